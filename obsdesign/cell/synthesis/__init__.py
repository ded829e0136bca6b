"""Searches for gains and their evidence. Nothing here is trusted."""
