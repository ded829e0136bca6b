"""Convex programs and their back ends. Nothing here is trusted."""

from typing import Literal

Solver = Literal["clarabel", "scs", "picos"]
