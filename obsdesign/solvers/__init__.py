"""Convex programs and their back ends. Nothing here is trusted."""
