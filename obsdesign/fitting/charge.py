"""Charge and SOC along a log."""

from collections.abc import Sequence

import numpy as np

from obsdesign.core.arrays import Array
from obsdesign.files.logs import Log
from obsdesign.model.curves import Curve

_NEAR_FULL_V = 0.04
_CLOSED_V = 0.05
_LARGEST_LOSS = 0.1
_GAP_IN_STEPS = 10


def discharged_ah(log: Log) -> Array:
    """Net charge out since the first row. The cycler's counter sees what the rows leave out."""
    if log.charge_ah is not None:
        return log.charge_ah
    known = np.isfinite(log.current_a)
    current_a = np.interp(log.time_s, log.time_s[known], log.current_a[known])
    return np.cumsum(np.append(0.0, current_a[:-1] * np.diff(log.time_s) / 3600))


def miscount_ah(log: Log) -> Array:
    """Per step, how far the count may be off for a missing current, or for a gap in time."""
    elapsed_h = np.diff(log.time_s) / 3600
    if log.charge_ah is not None or not elapsed_h.any():
        return 0 * elapsed_h
    is_gap = elapsed_h > _GAP_IN_STEPS * np.median(elapsed_h[elapsed_h > 0])
    # A rest that is logged sparsely ends with a step of current, and loses nothing.
    held_a = np.abs(log.current_a[:-1])
    unsure_a = np.clip(np.abs(np.diff(log.current_a)), 0.01 * held_a, held_a)
    missing = np.isnan(log.current_a[:-1])
    unsure_a = np.where(missing, np.nanstd(log.current_a), np.nan_to_num(unsure_a) * is_gap)
    return np.asarray(unsure_a * elapsed_h)


def closing_efficiency(parts: Sequence[Log]) -> float | None:
    """Charge out over charge in, for parts that end at the voltage where they began."""
    first_v, last_v = parts[0].measurements[0, 0], parts[-1].measurements[-1, 0]
    steps_ah = np.concatenate([np.diff(discharged_ah(part)) for part in parts])
    out_ah, in_ah = steps_ah[steps_ah > 0].sum(), -steps_ah[steps_ah < 0].sum()
    closed = len(parts) > 1 and abs(first_v - last_v) <= _CLOSED_V
    return float(out_ah / in_ah) if closed and abs(out_ah - in_ah) < _LARGEST_LOSS * in_ah else None


def count_soc(log: Log, capacity_ah: float, start: float | None, efficiency: float) -> Array:
    """Count from `start`; with None, the log's fullest moment is SOC 1."""
    steps_ah = np.diff(discharged_ah(log), prepend=0.0)
    used = np.cumsum(np.where(steps_ah < 0, efficiency * steps_ah, steps_ah)) / capacity_ah
    return np.asarray((1 + used.min() if start is None else start) - used)


def rests_full(log: Log, capacity_ah: float, ocv: Curve | None) -> bool:
    """Whether the cell rests at the top of the OCV when it is fullest."""
    if ocv is None or ocv.soc is None or ocv.soc[-1] < 0.99:
        return False
    used = discharged_ah(log) / capacity_ah
    resting = (used <= used.min() + 0.002) & (np.abs(log.current_a) < 0.02 * capacity_ah)
    voltage_v = log.measurements[resting & np.isfinite(log.measurements[:, 0]), 0]
    # On a flat top, the voltage cannot tell full from nearly full.
    least_v = max(float(ocv(1.0)) - _NEAR_FULL_V, float(ocv(0.95)) + _NEAR_FULL_V / 2)
    return len(voltage_v) > 0 and float(np.median(voltage_v)) >= least_v


def reference_capacity_ah(log: Log) -> float | None:
    """The capacity at which the log's charge matches its reference SOC."""
    if log.reference_soc is None:
        return None
    known = np.isfinite(log.reference_soc)
    sure = np.diff(np.cumsum(np.append(0.0, miscount_ah(log)))[known]) == 0
    soc, out_ah = (
        np.cumsum(np.append(0.0, np.diff(values[known])[sure]))
        for values in (log.reference_soc, discharged_ah(log))
    )
    return -float(np.polyfit(soc, out_ah, 1)[0]) if np.ptp(soc) >= 0.05 else None
