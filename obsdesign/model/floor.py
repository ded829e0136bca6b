"""The floor: the largest distance between two SOCs that the sensors cannot tell apart.

It is found by search, so it is an attained figure and no part of any proof.
"""

from dataclasses import dataclass

import numpy as np

from obsdesign.core.arrays import Array
from obsdesign.model.cell import Model
from obsdesign.model.lookup import Lookup

_DISTANCES = np.unique(np.concatenate([np.geomspace(1e-5, 0.05, 60), np.arange(0.05, 1, 0.002)]))


@dataclass(frozen=True)
class Floor:
    """Per estimate on a grid, the offset to the furthest true SOC that explains the outputs."""

    estimate: Array
    offset: Array

    @property
    def worst(self) -> float:
        return float(np.abs(self.offset).max())

    @property
    def worst_pair(self) -> tuple[float, float]:
        """The true SOC and the estimate that are furthest apart."""
        index = int(np.argmax(np.abs(self.offset)))
        return float(self.estimate[index] + self.offset[index]), float(self.estimate[index])

    def within(self, low: float, high: float) -> float:
        near = (self.estimate >= low) & (self.estimate <= high)
        return float(np.abs(self.offset[near]).max(initial=0.0))


def find_floor(model: Model, lookup: Lookup, current_a: float = 0.0, *, points: int = 901) -> Floor:
    """Search all temperatures for SOCs whose outputs agree within the error bounds."""
    estimate = np.linspace(*model.cell.soc_range, points)
    offsets = np.array(
        [
            side * _furthest(model, lookup, row, current_a, estimate, side)
            for row in range(len(lookup.temperature_c))
            for side in (-1, 1)
        ]
    )
    return Floor(estimate, offsets[np.abs(offsets).argmax(axis=0), np.arange(len(estimate))])


def _furthest(
    model: Model, lookup: Lookup, row: int, current_a: float, estimate: Array, side: int
) -> Array:
    knots, r0_ohm = np.array(lookup.soc), np.array(lookup.r0_ohm[row])
    tables = np.array([rows[row] for rows in lookup.outputs])
    tables[0] -= r0_ohm * current_a
    predicted = [np.interp(estimate, knots, table) for table in tables]
    total_ohm = r0_ohm + sum(pair[row] for pair in lookup.rc_r_ohm)
    total_ohm += sum(np.array(term.r_ohm[row]) for term in lookup.polarisation or ())
    extra_v = total_ohm * model.errors.current_a + model.tolerances.hysteresis_v
    if lookup.hysteresis:
        extra_v += lookup.hysteresis.voltage_v[row]
    below_v = above_v = extra_v + model.errors.voltage_v
    if block := model.errors.block:
        limits_v = block.limits_v(knots, lookup.temperature_c[row], abs(current_a))
        below_v, above_v = (extra_v + limit_v for limit_v in limits_v)
    sensor_errors = [sensor.block_error or sensor.error for sensor in model.sensors.values()]
    room = np.abs(model.cell.soc_range[side > 0] - estimate)

    def agree(distance: Array) -> Array:
        truth = estimate + side * distance
        gaps = [p - np.interp(truth, knots, t) for t, p in zip(tables, predicted, strict=True)]
        agrees = -np.interp(truth, knots, below_v) <= gaps[0]
        agrees &= gaps[0] <= np.interp(truth, knots, above_v)
        for gap, error in zip(gaps[1:], sensor_errors, strict=True):
            agrees &= np.abs(gap) <= error
        return np.asarray(agrees)

    # Past the last knot whose voltage is still near, no SOC agrees; so those need no trial.
    lowest_ahead = np.minimum.accumulate(side * tables[0][::-side])[::-1]
    near_v = side * predicted[0] + (1 + 1e-9) * max(below_v.max(), above_v.max())
    past = np.minimum(np.searchsorted(lowest_ahead, near_v, side="right"), len(knots) - 1)
    horizon = np.max(side * (knots[::side][past] - estimate))
    trials = np.minimum(_DISTANCES[: np.searchsorted(_DISTANCES, horizon) + 1, None], room)
    found = np.max(trials * agree(trials), axis=0)
    step = 0.1 * found + 1e-5
    for _ in range(12):
        trial = np.minimum(found + step, room)
        found, step = np.where(agree(trial), trial, found), step / 2
    return np.asarray(found)
