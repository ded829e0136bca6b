"""What a replay refuses in a log, and what it makes of the log's clock and counter."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from obsdesign.core.arrays import Array
from obsdesign.core.errors import InputError
from obsdesign.files.logs import Log
from obsdesign.files.options import stating
from obsdesign.files.sheet import overlapping_slices
from obsdesign.model.cell import Model
from obsdesign.runtime import log_charge
from obsdesign.runtime.compiled import compiled
from obsdesign.runtime.sampling import Sampled

_SAMPLED_ROWS = 2**14
_OPENING_ROWS = 2**16


def _sampled_intervals_s(time_s: Array) -> tuple[NDArray[np.intp], Array]:
    """Rows from all over the log, and the interval after each."""
    rows = np.arange(len(time_s) - 1 if len(time_s) <= _SAMPLED_ROWS else 0)
    if len(time_s) > _SAMPLED_ROWS:  # in runs, since a fixed stride can lock on to a pattern
        starts = np.linspace(0, len(time_s) - 129, _SAMPLED_ROWS // 128).astype(np.intp)
        rows = (starts[:, None] + np.arange(128)).ravel()
    return rows, time_s[rows + 1] - time_s[rows]


def usual_interval_s(table: Sampled, time_s: Array) -> float:
    _, intervals_s = _sampled_intervals_s(time_s)
    intervals_s = intervals_s[intervals_s > 0]
    return float(np.median(intervals_s)) if len(intervals_s) else table.sample_time_s


def _wrong_unit(log: Log, role: str, label: str, problem: str) -> InputError:
    label, unit = log.columns.get(role, (label, "UNIT"))
    return InputError(
        f"{log.source}, column {label!r}: read in {unit}, {problem}; check the unit, and that "
        f"the log is of this cell. {stating('units', 'UNIT', role)} states another."
    )


def refuse_wrong_outputs(model: Model, log: Log, ranges: Sequence[Sequence[float]]) -> None:
    for role, label, readings, (low, high) in zip(
        model.output_names, model.output_columns, log.measurements.T, ranges, strict=True
    ):
        if not ((readings >= low) & (readings <= high)).any():
            problem = f"no value lies between {low:.4g} and {high:.4g}, where this cell's must"
            raise _wrong_unit(log, role, label, problem)


def refuse_wrong_units(table: Sampled, log: Log, usual_s: float, capacity_ah: float) -> None:
    peak_a = max(np.abs(table.current_range_a))
    size_a = np.abs(log.current_a[:: 1 + len(log.time_s) // _SAMPLED_ROWS])
    size_a = size_a[np.isfinite(size_a) & (size_a > 0)]
    if len(size_a) > 10 and np.median(size_a) > table.plausible_current_a:
        problem = f"it is mostly far beyond the cell's {peak_a:.4g} A"
        raise _wrong_unit(log, "current", "current", problem)
    if usual_s > 100 * table.sample_time_s:
        moved_ah = np.cumsum(np.nan_to_num(log.current_a[:-1]) * np.diff(log.time_s)) / 3600
        if (swing := np.ptp(moved_ah) / capacity_ah) > 3:
            problem = f"the current moves {swing:.3g} times the capacity"
            raise _wrong_unit(log, "time", "time", problem)


def rate_notes(table: Sampled, usual_s: float) -> list[str]:
    low_s, high_s = table.step_range_s
    if low_s * (1 - 1e-5) <= usual_s <= high_s * (1 + 1e-5):
        return []
    note = f"The log's usual interval is {usual_s:g} s and the table's is {table.sample_time_s:g} s"
    if usual_s < low_s:
        return [f"{note}, so it was corrected at the table's rate."]
    return [f"{note}. For a proved bound, design for that sample_time_s; check the time's unit."]


def _opening(log: Log) -> Log:
    """Enough of a long log to judge its columns by."""
    series = {k: v[:_OPENING_ROWS] for k, v in vars(log).items() if isinstance(v, np.ndarray)}
    return replace(log, **series)  # type: ignore[arg-type]


def lost_sign_notes(log: Log, voltage_v: Array) -> list[str]:
    found = log_charge.lost_sign(_opening(log), voltage_v[:_OPENING_ROWS])
    return [f"The {found}. Until then no bound is proved."] if found else []


def capacity_notes(log: Log, capacity_ah: float) -> list[str]:
    if log.reference_soc is None:
        return []
    own_ah = log_charge.reference_capacity_ah(_opening(log))
    if own_ah is None or log_charge.is_like(own_ah, capacity_ah):
        return []
    if own_ah < 0:
        return ["The reference SOC rises as the cell discharges; is it a depth of discharge?"]
    return [
        f"By its reference SOC the log is of a cell of {own_ah:.4g} Ah, and the table is for "
        f"{capacity_ah:.4g} Ah; check the units of the log's time and current, and the design "
        "file's cell.capacity_ah."
    ]


def resolution_ah(charge_ah: Array) -> float:
    """The counter's smallest move, which is at least its resolution."""
    moves = (np.abs(np.diff(charge_ah[rows])) for rows in overlapping_slices(len(charge_ah)))
    return float(min((m.min(where=m > 1e-12, initial=np.inf) for m in moves), default=np.inf))


def spread_coarse_times(log: Log, voltage_v: Array) -> Array:
    """Where most rows share their time with other readings, space them out within it."""
    rows, intervals_s = _sampled_intervals_s(log.time_s)
    news = log.current_a[rows + 1] != log.current_a[rows]
    news |= voltage_v[rows + 1] != voltage_v[rows]
    hidden, ticks_s = np.sum(news & (intervals_s == 0)), intervals_s[intervals_s > 0]
    if hidden < max(10, 0.3 * news.sum()) or len(ticks_s) == 0:
        return log.time_s
    return _spread(np.require(log.time_s, float, ["C", "W"]), float(np.median(ticks_s)))


@compiled
def _spread(time_s: Array, tick_s: float) -> Array:
    """Space the rows of each time evenly over one tick of the clock."""
    result, first = np.empty(len(time_s)), 0
    for row in range(1, len(time_s) + 1):
        if row == len(time_s) or time_s[row] > time_s[first]:
            room_s = tick_s if row == len(time_s) else min(tick_s, time_s[row] - time_s[first])
            for shared in range(first, row):
                result[shared] = time_s[first] + room_s * (shared - first) / (row - first)
            first = row
    return result
