"""The charge that a log moves, and whether its current, voltage and reference agree on that."""

import numpy as np
from numpy.typing import NDArray

from obsdesign.core.arrays import Array
from obsdesign.files.logs import Log
from obsdesign.files.options import stating

_LIKE_CAPACITY = 1.5  # no cell's capacity differs from test to test by more than this factor
_GAP_IN_STEPS = 10
_MANY_STEPS = 10  # of current; fewer do not settle the resistance
_LOADED_SHARE = 0.05  # of the largest current


def discharged_ah(log: Log) -> Array:
    """Net charge out since the first row. The cycler's counter sees what the rows leave out."""
    if log.charge_ah is not None:
        return log.charge_ah
    known = np.isfinite(log.current_a)
    current_a = np.interp(log.time_s, log.time_s[known], log.current_a[known])
    return np.cumsum(np.append(0.0, current_a[:-1] * np.diff(log.time_s) / 3600))


def is_gap(log: Log) -> NDArray[np.bool_]:
    """Per step, whether it is far longer than usual, with no counter to cover it."""
    elapsed_s = np.diff(log.time_s)
    if log.charge_ah is not None or not elapsed_s.any():
        return np.zeros(len(elapsed_s), bool)
    return np.asarray(elapsed_s > _GAP_IN_STEPS * np.median(elapsed_s[elapsed_s > 0]))


def miscount_ah(log: Log) -> Array:
    """Per step, how far the count may be off for a missing current, or for a gap in time."""
    elapsed_h = np.diff(log.time_s) / 3600
    if log.charge_ah is not None:
        return 0 * elapsed_h
    # A rest that is logged sparsely ends with a step of current, and loses nothing.
    held_a = np.abs(log.current_a[:-1])
    unsure_a = np.clip(np.abs(np.diff(log.current_a)), 0.01 * held_a, held_a)
    missing = np.isnan(log.current_a[:-1])
    unsure_a = np.where(missing, np.nanstd(log.current_a), np.nan_to_num(unsure_a) * is_gap(log))
    return np.asarray(unsure_a * elapsed_h)


def reference_capacity_ah(log: Log) -> float | None:
    """The capacity at which the log's charge matches its reference SOC."""
    if log.reference_soc is None:
        return None
    known = np.abs(log.reference_soc) < 1e3
    if known.sum() < 2 or not np.isfinite(log.current_a).any():
        return None
    sure = np.diff(np.cumsum(np.append(0.0, miscount_ah(log)))[known]) == 0
    soc, out_ah = (
        np.cumsum(np.append(0.0, np.diff(values[known])[sure]))
        for values in (log.reference_soc, discharged_ah(log))
    )
    return -float(np.polyfit(soc, out_ah, 1)[0]) if np.ptp(soc) >= 0.05 else None


def is_like(one_ah: float, other_ah: float) -> bool:
    return 1 / _LIKE_CAPACITY < one_ah / other_ah < _LIKE_CAPACITY


def lost_sign(log: Log, voltage_v: Array) -> str:
    """What shows that a current of one sign flows both ways, and the cure; or else empty."""
    current_a = np.nan_to_num(log.current_a)
    least_a, most_a = current_a.min(), current_a.max()
    if least_a == most_a or min(-least_a, most_a) > 0.01 * max(-least_a, most_a):
        return ""
    size_a, cure = np.abs(log.current_a), "export it with its sign"
    if (most_a > -least_a) == (log.positive_current == "discharge"):  # a state signs only sizes
        state = stating("columns", "NAME", "state")
        cure += f", or name the column that tells charge from discharge with {state}"
    for witness, rows in (
        ("reference SOC", _reversals_of_reference(log, size_a)),
        ("voltage", _reversals_of_voltage(voltage_v, size_a)),
    ):
        if len(rows):
            return (
                f"current has lost its sign: it never changes direction, but the {witness} shows "
                f"both charge and discharge, as at {log.time_s[rows[0]]:.10g} s; {cure}"
            )
    return ""


def _reversals_of_reference(log: Log, size_a: Array) -> NDArray[np.intp]:
    """The steps in which it moves as fast as in the others, but the rarer way."""
    none = np.empty(0, np.intp)
    if log.reference_soc is None:
        return none
    moved_as, moved_soc = size_a[:-1] * np.diff(log.time_s), np.diff(log.reference_soc)
    loaded = np.minimum(size_a[:-1], size_a[1:]) > _LOADED_SHARE * np.nanmax(size_a)
    rows = np.flatnonzero(loaded & (moved_as > 0) & np.isfinite(moved_soc))
    rates = moved_soc[rows] / moved_as[rows]
    usual = np.median(np.abs(rates)) if len(rows) else 0.0
    counted = np.abs(np.abs(rates) - usual) < 0.3 * usual
    if counted.sum() <= 0.8 * len(rows):  # a noisy or coarse reference shows nothing
        return none
    rarer = min(rows[counted & (rates > 0)], rows[counted & (rates < 0)], key=len)
    return rarer if len(rarer) >= max(5, 0.01 * len(rows)) else none


def _reversals_of_voltage(voltage_v: Array, size_a: Array) -> NDArray[np.intp]:
    """The steps that it answers the rarer way round, or as if the current had passed zero."""
    steps_a, steps_v = np.diff(size_a), np.diff(voltage_v)
    least_a = _LOADED_SHARE * np.nanmax(size_a)
    large = (np.abs(steps_a) > least_a) & np.isfinite(steps_v)
    if not large.any():
        return np.empty(0, np.intp)
    usual_ohm = np.median(np.abs(steps_v[large] / steps_a[large]))

    def answers(change_a: Array) -> NDArray[np.bool_]:
        return np.asarray(
            np.abs(np.abs(steps_v) - usual_ohm * change_a) < 0.3 * usual_ohm * change_a
        )

    across_a = size_a[:-1] + size_a[1:]
    across = answers(across_a) & (across_a > 2 * least_a)
    fitting = large & (answers(np.abs(steps_a)) | across)
    if fitting.sum() <= 0.7 * large.sum():  # noise, or readings taken at other times
        return np.empty(0, np.intp)
    rarer = min(fitting & (steps_a * steps_v > 0), fitting & (steps_a * steps_v < 0), key=np.sum)
    # Under a steady load, noise or a knee may move the voltage as far, but not in one row alone.
    sizes_v = np.pad(np.abs(steps_v), 1)
    alone = 0.3 * sizes_v[1:-1] > np.maximum(sizes_v[:-2], sizes_v[2:])
    alone &= sizes_v[1:-1] > 5 * np.nanpercentile(np.append(sizes_v[1:-1][~large], 0), 75)
    passes_zero = across & alone & (across_a > 2.5 * np.abs(steps_a)) & (large.sum() >= _MANY_STEPS)
    rows = 1 + np.flatnonzero(rarer | passes_zero)
    return rows if len(rows) >= max(2, 0.05 * large.sum()) else rows[:0]
