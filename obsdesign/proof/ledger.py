"""The record of each inequality that was decided."""

import math
from dataclasses import dataclass, field
from fractions import Fraction


@dataclass(frozen=True)
class Check:
    """One inequality. `margin` is its relative slack, for display only."""

    kind: str
    where: str
    holds: bool
    margin: float | None
    detail: str

    def __str__(self) -> str:
        return f"{self.kind}, {self.where}: {self.detail}"


@dataclass
class Ledger:
    checks: list[Check] = field(default_factory=list)

    def require(
        self, kind: str, where: str, holds: bool, detail: str, margin: float | None = None
    ) -> bool:
        """Record a condition; `detail` says what must be true."""
        self.checks.append(Check(kind, where, bool(holds), margin, detail))
        return holds

    def at_most(
        self,
        kind: str,
        where: str,
        value: tuple[str, float | Fraction],
        limit: tuple[str, float | Fraction],
    ) -> bool:
        """Record `value <= limit`, each given with its name. NaN fails."""
        left, right = float(value[1]), float(limit[1])
        size = max(abs(left), abs(right))
        margin = (right - left) / size if 0 < size < math.inf else None
        detail = f"{value[0]} ({left:.6g}) must not exceed {limit[0]} ({right:.6g})"
        return self.require(kind, where, value[1] <= limit[1], detail, margin)

    @property
    def clean(self) -> bool:
        return all(check.holds for check in self.checks)
