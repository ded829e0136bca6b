"""The numbers that the runtime derives from a table and that a bound rests on.

The verifier takes them from here too, so the two cannot read a table differently.
"""

import math
from functools import cached_property

from obsdesign.cell.table import GainTable
from obsdesign.core.rounding import to_float32
from obsdesign.model.budget import Budget

_UP = 1 + 2.0**-20  # outweighs the float32 rounding of a constant and of its use


class Limits:
    """Each number is computed when first asked for. `budget` saves building the table's again."""

    def __init__(self, table: GainTable, budget: Budget | None = None) -> None:
        self._table, self._given_budget = table, budget

    @cached_property
    def _budget(self) -> Budget:
        return self._given_budget or Budget(self._table.model, self._table.observer.lookup)

    @property
    def correcting_currents_a(self) -> tuple[float, float]:
        """The readings at which corrections are proved: the window, cut to the current limits."""
        allowed_a = self._table.model.measured_current_range_a
        window_a = self._table.observer.current_window_a
        return max(allowed_a[0], window_a[0]), min(allowed_a[1], window_a[1])

    @cached_property
    def drift(self) -> float:
        """The most SOC that one step miscounts, at any allowed current."""
        return self._budget.drift()

    @cached_property
    def correcting_drift(self) -> float:
        """The most SOC that one step miscounts after a correction, whose budget includes it."""
        return self._budget.drift(max(map(abs, self.correcting_currents_a)))

    @property
    def stray_drift(self) -> float:
        """What to add if the current leaves the window between a correction and the next step."""
        return self.drift - self.correcting_drift

    @property
    def rest_current_a(self) -> float:
        """The largest reading that a cell without current can give, as a float32."""
        return to_float32(_UP * self._table.model.errors.current_a)

    @cached_property
    def rest_growth_per_s(self) -> float:
        """What a second at rest adds to the running bound, as a float32; NaN if not proved."""
        if self._table.observer.corrects_rc or self._table.claim.soc_error_bound is None:
            return math.nan
        return to_float32(_UP * self._budget.drift(0.0) / self._budget.longest_step_s)
