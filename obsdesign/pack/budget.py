"""Every way in which a real pack may differ from the runtime's tables, cell by cell."""

from functools import cache

import numpy as np
from flint import arb

from obsdesign.core.arrays import Array
from obsdesign.core.rounding import ROUNDOFF
from obsdesign.model.budget import CAPACITY, CURRENT, HYSTERESIS, NUMERICS, RESISTANCE
from obsdesign.model.enclosures import DOUBLE_SLACK, decay_factor, table_distance, upper
from obsdesign.pack.model import PackModel
from obsdesign.pack.table import PackLookup

VOLTAGE = "voltage error"
TIME_CONSTANTS = "time constants"
R0_OVER_SOC = "R0 over SOC"
#: Covers the float32 rounding of an SOC, and of its running bound, in one step.
SOC_ROUNDING = 32 * ROUNDOFF
# Each term is a sum of products of non-negative numbers, so its own rounding is relative.
_UP = 1 + 1e-12


def response_gap(tau_s: Array, shared_s: Array, spread: float) -> Array:
    """Bound `|exp(-t / tau) - exp(-t / shared)|` over all `t`, as [pair, cell].

    Its derivative over `ln(tau)` is `x exp(-x) <= 1 / e`.
    """
    widest = [arb(side * spread).log1p() for side in (-1, 1)]
    euler = arb(1).exp()

    @cache
    def gap(tau: float, shared: float) -> float:
        distance = (arb(tau) / shared).log()
        return min(1.0, max(upper(abs(distance + side) / euler) for side in widest))

    rows = zip(tau_s.tolist(), shared_s.tolist(), strict=True)
    return np.reshape([[gap(tau, shared) for tau in row] for row, shared in rows], tau_s.shape)


class PackBudget:
    """The disturbances of docs/pack-proof.md. None is a sum over cells: each is the worst one's."""

    def __init__(self, model: PackModel, lookup: PackLookup) -> None:
        self.model, self.lookup = model, lookup
        cells, peak_a = model.cells, model.peak_current_a
        self._listed_ohm, self._stored_ohm = cells.resistances_ohm, np.array(lookup.resistances_ohm)
        self._reading_a = max(map(abs, lookup.current_range_a))
        largest_v = self._listed_ohm * (1 + model.resistance_share) * peak_a
        largest_v[0] += self._listed_ohm[0] * model.r0_share * peak_a
        #: The most that the current limits can build up in one cell's RC pairs.
        self.rc_peak_v = _UP * float(largest_v[1:].sum(axis=0).max())
        #: The greatest share of an RC voltage that outlasts a step.
        slowest_s = float(cells.time_constants_s.max(initial=1e-6)) * (1 + cells.spread)
        self.rc_decay = decay_factor(lookup.step_range_s[0], slowest_s)[1]

        self._table_v = self._ocv_distance()
        items = self._ocv_items()
        #: The index of the cell whose OCV estimate can be furthest off.
        self.worst_cell = int(np.argmax(np.sum(list(items.values()), axis=0)))
        #: By source, how far that estimate can be from the OCV table at the cell's true SOC.
        self.ocv_items = {name: _UP * float(item[self.worst_cell]) for name, item in items.items()}
        self.ocv_error_v = sum(self.ocv_items.values())

        beyond_v = float(largest_v.sum(axis=0).max()) + self._table_v
        beyond_v = _UP * (beyond_v + model.errors.voltage_v + model.tolerances.hysteresis_v)
        beyond_v += DOUBLE_SLACK * max(map(abs, lookup.ocv_v))
        #: The lowest and the highest cell voltage that the assumptions allow.
        self.reading_range_v = (min(lookup.ocv_v) - beyond_v, max(lookup.ocv_v) + beyond_v)

        #: By source, how differently any cell's SOC and the counted one can move in a step.
        self.drift_items, self.divergence = self._drifts()
        self.drift = sum(self.drift_items.values())

    def _ocv_distance(self) -> float:
        cell, grid = self.model.cell, (np.array(self.lookup.soc), np.array([25.0]))
        return table_distance(cell.ocv, grid, np.array([self.lookup.ocv_v]), cell.soc_range, [25.0])

    def _ocv_items(self) -> dict[str, Array]:
        model, lookup, listed_ohm = self.model, self.lookup, self._listed_ohm
        peak_a, stored_ohm = model.peak_current_a, np.abs(self._stored_ohm)
        swing_a = model.operation.max_discharge_a + model.operation.max_charge_a
        gaps = response_gap(
            model.cells.time_constants_s, np.array(lookup.tau_s), model.cells.spread
        )
        # One rounding a step is forgotten only as fast as the filtered current itself decays.
        kept = np.array([decay_factor(lookup.step_range_s[0], tau)[1] for tau in lookup.tau_s])
        filter_a = self._reading_a * ROUNDOFF * (64 + 4 / np.maximum(1 - kept, 1e-30))
        size_v = max(map(abs, (*lookup.plausible_range_v, *lookup.ocv_v)))
        size_v += stored_ohm.sum(axis=0) * self._reading_a + filter_a @ stored_ohm[1:]
        tables_v = self._table_v + np.abs(listed_ohm - self._stored_ohm).sum(axis=0) * peak_a
        each = np.ones(model.cells.count)
        return {
            VOLTAGE: each * model.errors.voltage_v,
            TIME_CONSTANTS: (listed_ohm[1:] * (gaps + DOUBLE_SLACK)).sum(axis=0) * swing_a,
            RESISTANCE: listed_ohm.sum(axis=0) * model.resistance_share * peak_a,
            R0_OVER_SOC: listed_ohm[0] * model.r0_share * peak_a,
            HYSTERESIS: each * model.tolerances.hysteresis_v,
            CURRENT: stored_ohm.sum(axis=0) * model.errors.current_a,
            NUMERICS: tables_v + filter_a @ stored_ohm[1:] + 32 * ROUNDOFF * size_v,
        }

    def _drifts(self) -> tuple[dict[str, float], float]:
        """The drift by source, and how far two cells' true SOCs can move apart in a step."""
        model, stored = self.model, self.lookup.soc_per_as
        step_s, (least, greatest) = _UP * self.lookup.step_range_s[1], model.capacity_factors
        fastest = (1 + DOUBLE_SLACK) / (3600 * least * min(model.cells.capacity_ah))
        slowest = (1 - DOUBLE_SLACK) / (3600 * greatest * max(model.cells.capacity_ah))
        largest, peak_as = max(map(abs, stored)), model.peak_current_a * step_s
        items = {
            CAPACITY: peak_as * max(fastest - min(stored), max(stored) - slowest),
            CURRENT: model.errors.current_a * step_s * largest,
            NUMERICS: SOC_ROUNDING + 16 * ROUNDOFF * self._reading_a * step_s * largest,
        }
        return items, peak_as * (fastest - slowest) + 2 * model.errors.current_a * step_s * fastest
