"""How far a block's readings can lie from the runtime's tables, at each knot.

Each term is linear or convex between knots, so the line through its values at the knots bounds it.
"""

from dataclasses import dataclass

import numpy as np

from obsdesign.core.arrays import Array
from obsdesign.core.rounding import ROUNDOFF
from obsdesign.model.budget import (
    CURRENT,
    HYSTERESIS,
    NUMERICS,
    RESISTANCE,
    TEMPERATURE,
    VARIATION,
    Budget,
)
from obsdesign.model.curves import Curve, as_curve
from obsdesign.model.mismatch import find_mismatch

VOLTAGE_ERROR = "voltage error"
_UP = 1 + 2.0**-13  # outweighs the rounding of the load, by which the errors are multiplied


@dataclass(frozen=True)
class CutErrors:
    """Arrays are `[below or above, temperature, knot]`, and by source where they are a dict."""

    items_v: dict[str, Array]
    items_v_per_a: dict[str, Array]
    sensors: Array
    rounding: Array  # per output; it is among the errors, and can widen a cut by as much again

    @property
    def error_v(self) -> Array:
        return np.asarray(_UP * np.sum(list(self.items_v.values()), axis=0))

    @property
    def error_v_per_a(self) -> Array:
        return np.asarray(_UP * np.sum(list(self.items_v_per_a.values()), axis=0))


def find_cut_errors(budget: Budget) -> CutErrors:
    model = budget.model
    errors, tolerance, block = model.errors, model.tolerances.resistance, model.errors.block
    zero = np.zeros((2, *budget.r0_ohm.shape))
    sources = (VOLTAGE_ERROR, HYSTERESIS, CURRENT, RESISTANCE, TEMPERATURE, NUMERICS, VARIATION)
    fixed = {source: zero.copy() for source in sources}
    per_a = {source: zero.copy() for source in sources}

    def add_per_true_a(source: str, volts_per_a: Array | float) -> None:
        fixed[source] += volts_per_a * errors.largest_true_a(0.0)
        per_a[source] += volts_per_a / (1 - (errors.current_share or 0.0))

    if block is None:
        fixed[VOLTAGE_ERROR] += errors.voltage_v
    else:
        fixed[VOLTAGE_ERROR] += _above(budget, block.below_v, block.above_v)
        add_per_true_a(VOLTAGE_ERROR, _above(budget, block.below_v_per_a, block.above_v_per_a))
    fixed[HYSTERESIS] += model.tolerances.hysteresis_v
    for mismatch in (budget.output_mismatch[0], budget.hysteresis_mismatch):
        fixed[NUMERICS] += mismatch.table
        fixed[TEMPERATURE] += mismatch.temperature_by_knot

    r0_ohm, mismatch = np.abs(budget.r0_ohm), budget.r0_mismatch
    fixed[CURRENT] += r0_ohm * errors.current_a
    add_per_true_a(CURRENT, r0_ohm * (errors.current_share or 0.0))
    add_per_true_a(RESISTANCE, tolerance * (r0_ohm + mismatch.by_knot))
    add_per_true_a(TEMPERATURE, mismatch.temperature_by_knot)
    add_per_true_a(NUMERICS, mismatch.table)
    for term in budget.polarisation:
        largest_ohm = term.r_ohm + term.mismatch.by_knot
        fixed[CURRENT] += (1 + tolerance) * largest_ohm * term.error_a
        per_a[RESISTANCE] += tolerance * largest_ohm
        per_a[TEMPERATURE] += term.mismatch.temperature_by_knot
        per_a[NUMERICS] += term.mismatch.table
    for source, settled_v in budget.rc_items.items():
        fixed[source] += settled_v.sum()
    fixed[VARIATION] += _variation_v(budget)

    stated = [sensor.block_error or sensor.error for sensor in model.sensors.values()]
    sensors = np.add(stated, [mismatch.total() for mismatch in budget.output_mismatch[1:]])
    largest_v = sum(fixed.values(), zero) + sum(per_a.values(), zero) * budget.peak_reading_a
    rounding = _rounding(budget, largest_v, sensors)
    fixed[NUMERICS] += rounding[0]
    return CutErrors(fixed, per_a, _UP * (sensors + rounding[1:]), rounding)


def _above(budget: Budget, *curves: float | Curve) -> Array:
    """Rows that are nowhere under these curves, at any true temperature."""
    sides = []
    for curve in curves:
        rows = np.array([as_curve(curve)(budget.soc, t) for t in budget.lookup.temperature_c])
        sides.append(rows + find_mismatch(budget.model, budget.lookup, curve, rows).by_knot)
    return np.array(sides)


def _variation_v(budget: Budget) -> Array:
    """Per knot, over both its segments; over all SOCs for a mean of many samples."""
    model, soc = budget.model, np.clip(budget.soc, *budget.model.cell.soc_range).tolist()
    spans = list(zip([soc[0], *soc[:-1]], [*soc[1:], soc[-1]], strict=True))
    if model.errors.block:
        spans = [model.cell.soc_range] * len(soc)
    pairs = budget.rc_variation.values()
    return np.array([sum(variation.within(span) for variation in pairs) for span in spans], float)


def _rounding(budget: Budget, largest_v: Array, sensors: Array) -> Array:
    """Per output, what float32 adds to a reading's excess; docs/interval.md counts it."""
    widths = np.diff(budget.soc)
    size = np.abs(budget.outputs).max(axis=(1, 2)) + np.array([largest_v.max(), *sensors])
    slope = np.abs(np.diff(budget.outputs) / widths).max(axis=(1, 2))
    size[0] += 2 * budget.rc_peak_v.sum()
    slope[0] += np.abs(np.diff(largest_v) / widths).max()
    for rows, factor in budget.load_terms:
        size[0] += 2 * np.abs(rows).max() * factor
        slope[0] += np.abs(np.diff(rows) / widths).max() * factor
    return np.asarray(ROUNDOFF * ((2 * budget.model.block_samples + 32) * size + 16 * slope))
