"""A cycler's charge counters as one net count, checked against the current."""

from collections.abc import Iterator, Mapping

import numpy as np
from numpy.typing import NDArray

from obsdesign.core.arrays import Array
from obsdesign.files.sheet import overlapping_slices


def net_discharge_ah(
    time_s: Array, current_a: Array, counters: Mapping[str, Array]
) -> Array | None:
    """Ah discharged since the first row, or None if no counter follows the current.

    `counters` has `charge`, or `charged` and `discharged`. Cyclers count up or down, with or
    without a sign, and start again at a step or a cycle.
    """
    misses, total = np.zeros(1), 0.0
    for _, expected, steady, readings in _intervals(time_s, current_a, counters):
        sides = np.column_stack([steady & (expected > 0), steady & (expected < 0)])
        # NaN times zero is NaN, so a counter with a missing value fits nowhere.
        misses = misses + (readings - expected) @ sides.astype(np.float64)
        total += np.abs(expected) @ steady
    if total == 0:
        return None
    fitting = np.flatnonzero(np.abs(misses).sum(axis=1) <= 0.2 * total)
    if len(fitting) == 0:
        return None
    charge_ah = np.zeros(len(time_s))
    for rows, _, _, readings in _intervals(time_s, current_a, counters):
        charge_ah[rows][1:] = charge_ah[rows.start] + np.cumsum(readings[fitting[0]])
    return charge_ah


def counter_gain(time_s: Array, current_a: Array, counters: Mapping[str, Array]) -> float | None:
    """The counter's charge over the current's under steady loads; None if too little shows it."""
    counted, total, resolution = 0.0, 0.0, np.inf
    light_a = 0.1 * max(np.fmax.reduce(current_a), -np.fmin.reduce(current_a))
    for rows, expected, steady, readings in _intervals(time_s, current_a, counters):
        steady &= np.abs(current_a[rows][1:]) > light_a  # below it, a sensor's offset and noise
        moves = np.nan_to_num(np.abs(readings[0]))
        counted += float(moves @ steady)
        total += float(np.abs(expected) @ steady)
        resolution = min(resolution, moves.min(where=moves > 1e-12, initial=np.inf))
    return counted / total if total > 0 and counted > 20 * resolution else None


def _intervals(
    time_s: Array, current_a: Array, counters: Mapping[str, Array]
) -> Iterator[tuple[slice, Array, NDArray[np.bool_], Array]]:
    """Per interval: the Ah that the current moved, if that is sure, and each way to read them."""
    for rows in overlapping_slices(len(time_s)):
        hours = np.diff(time_s[rows]) / 3600
        flow_a = np.nan_to_num(current_a[rows], posinf=0, neginf=0)
        before, after = flow_a[:-1] * hours, flow_a[1:] * hours
        if "charge" in counters:
            steps = _steps(counters["charge"][rows], np.maximum(np.abs(before), np.abs(after)))
            readings = [-steps, steps, steps * np.sign(after + 1e-3 * before)]
        else:
            readings = [_rises(counters["discharged"][rows]) - _rises(counters["charged"][rows])]
        padded = np.pad(hours, 1)
        no_gap = hours <= 3 * np.maximum(padded[:-2], padded[2:])
        steady = no_gap & (np.abs(after - before) < 0.5 * np.abs(after))
        yield rows, after, steady, np.array(readings)


def _rises(counter: Array) -> Array:
    size = np.abs(counter)
    return np.where(size[1:] < 0.5 * size[:-1], size[1:], np.diff(size))


def _steps(counter: Array, reach: Array) -> Array:
    """A counter has started again if it is near zero, from further than the current reaches."""
    steps, size = np.diff(counter), np.abs(counter)
    restarted = (size[1:] <= 2 * reach) & (np.abs(steps) > 3 * reach) & (size[1:] < size[:-1])
    return np.where(restarted, counter[1:], steps)
