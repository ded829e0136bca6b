"""What every family's verdict has, and the rule that one failed check refutes a table."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Generic, NamedTuple, Self, TypeVar

import numpy as np

from obsdesign.core.display import Displayed
from obsdesign.core.errors import NoCertificateError
from obsdesign.proof.ledger import Check, Ledger
from obsdesign.proof.remembered import remember_verified
from obsdesign.proof.table import BaseTable

T = TypeVar("T", bound=BaseTable)
Proved = TypeVar("Proved")


class Caution(NamedTuple):
    lead: str
    text: str


@dataclass(frozen=True)
class BaseVerdict(Displayed, Generic[T]):
    """True if the claim is proved. A figure is None if refuted, or if no part of the claim."""

    table: T = field(repr=False)
    checks: tuple[Check, ...] = field(repr=False)
    verified: bool = False
    soc_error_bound: float | None = None
    settling_time_s: float | None = None
    initial_soc_error: float | None = None
    summary: str = field(default="", repr=False)
    assumptions: tuple[str, ...] = field(default=(), repr=False)

    @classmethod
    def refuted(cls, table: T, checks: tuple[Check, ...]) -> Self:
        failed = sum(not check.holds for check in checks)
        summary = f"Refuted: {failed} of {len(checks)} checks fail, so the table proves nothing."
        return cls(table, checks, summary=summary)

    def __bool__(self) -> bool:
        return self.verified

    @property
    def failures(self) -> list[str]:
        return [str(check) for check in self.checks if not check.holds]

    def require(self) -> None:
        """Raise `NoCertificateError` unless the table is verified."""
        if not self.verified:
            raise NoCertificateError(f"{self.summary} First: {self.failures[0]}.")

    def lines(self) -> list[str]:
        """What a terminal shows between a verified claim and its assumptions."""
        return []

    def cautions(self) -> list[Caution]:
        """What a reader must know beside a verified claim, such as that it is too wide."""
        return []

    def figures(self) -> dict[str, Any]:
        """The family's own entries of `to_dict`. A sweep tabulates those that are numbers."""
        return {}

    def to_dict(self) -> dict[str, Any]:
        """What `obsdesign verify --json` prints."""
        names = ["verified", "soc_error_bound", "settling_time_s", "initial_soc_error", "summary"]
        return {
            "name": self.table.name,
            "family": self.table.family,
            **{name: getattr(self, name) for name in names},
            "assumptions": list(self.assumptions),
            **self.figures(),
            "checks": len(self.checks),
            "failures": self.failures,
        }


def run_checks(
    table: T, prove: Callable[[T, Ledger], Proved | None]
) -> tuple[Proved | None, tuple[Check, ...]]:
    """What `prove` returns, or None unless it ran to its end and every check held."""
    ledger = Ledger()
    try:
        with np.errstate(over="raise", invalid="raise", divide="raise"):
            proved = prove(table, ledger)
    except ArithmeticError:
        proved = None
        ledger.require("arithmetic", "table", False, "its numbers must give finite bounds")
    if ledger.clean and (proved is None or not ledger.checks):
        ledger.require("claim", "table", False, "the checks must reach the claim")
    if not ledger.clean:
        return None, tuple(ledger.checks)
    remember_verified(table)
    return proved, tuple(ledger.checks)
