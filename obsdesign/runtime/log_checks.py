"""What a replay refuses in a log, and what it says about the rest."""

import numpy as np
from numpy.typing import NDArray

from obsdesign.cell.arrays import Arrays, Flag
from obsdesign.core.arrays import Array
from obsdesign.core.errors import InputError
from obsdesign.files.logs import Log
from obsdesign.files.options import stating
from obsdesign.model.cell import Model
from obsdesign.runtime import pacing

_SAMPLED_ROWS = 2**14
_EVENT_NOTES = {
    pacing.REPEATED: "repeat the time before; the last current of each time holds",
    pacing.BETWEEN: "lie between the table's samples; their charge was counted",
    pacing.OFF_BEAT: "come at another interval than the table's; charge was counted over the "
    "actual time, with one correction for each table interval",
    pacing.GAP: "follow a gap (the longest is {gap_s:g} s), which ends the proof",
    pacing.UNKNOWN_GAP: "follow a gap under load; the last current was held across it, and the "
    "gains were raised to make up for what it may have missed",
    pacing.COUNTED: "took their charge from the cycler's counter, as the current missed some",
    pacing.HELD: "have a missing or implausible current; the last valid one was held",
    pacing.ZEROED: "have had no valid current for too long to hold one; it was taken as zero",
    pacing.STRAYED: "follow current that left the current window since a correction; the claim "
    "does not cover that, so go by the running bound",
}
_FLAG_NOTES = {
    Flag.BAD_READING: "have a missing or implausible reading; only charge was counted",
    Flag.BAD_CURRENT: "have no valid current, which ends the proof",
    Flag.OUT_OF_LIMITS: "have a current or temperature outside the certified range",
    Flag.CONTRADICTION: "contradict the stated errors or SOC range; corrections were limited",
    Flag.LONG_PAUSE: "follow fewer corrections than the claim assumes; the running bound grows",
    Flag.UNPROVED: "have no proved bound, which is shown as 1",
}


def sampled_intervals_s(time_s: Array) -> tuple[NDArray[np.intp], Array]:
    """Rows from all over the log, and the interval after each."""
    rows = np.arange(len(time_s) - 1 if len(time_s) <= _SAMPLED_ROWS else 0)
    if len(time_s) > _SAMPLED_ROWS:  # in runs, since a fixed stride can lock on to a pattern
        starts = np.linspace(0, len(time_s) - 129, _SAMPLED_ROWS // 128).astype(np.intp)
        rows = (starts[:, None] + np.arange(128)).ravel()
    return rows, time_s[rows + 1] - time_s[rows]


def usual_interval_s(arrays: Arrays, time_s: Array) -> float:
    _, intervals_s = sampled_intervals_s(time_s)
    intervals_s = intervals_s[intervals_s > 0]
    return float(np.median(intervals_s)) if len(intervals_s) else arrays.sample_time_s


def refuse_wrong_units(model: Model, arrays: Arrays, log: Log, usual_s: float) -> None:
    def refuse(role: str, label: str, problem: str) -> InputError:
        label, unit = log.columns.get(role, (label, "UNIT"))
        return InputError(
            f"{log.source}, column {label!r}: read in {unit}, {problem}; check the unit, and that "
            f"the log is of this cell. {stating('units', 'UNIT', role)} states another."
        )

    for role, label, readings, (low, high) in zip(
        model.output_names,
        model.output_columns,
        log.measurements.T,
        arrays.plausible_ranges,
        strict=True,
    ):
        if not ((readings >= low) & (readings <= high)).any():
            problem = f"no value lies between {low:.4g} and {high:.4g}, where this cell's must"
            raise refuse(role, label, problem)
    peak_a = max(np.abs(arrays.current_range_a))
    size_a = np.abs(log.current_a[:: 1 + len(log.time_s) // _SAMPLED_ROWS])
    size_a = size_a[np.isfinite(size_a) & (size_a > 0)]
    if len(size_a) > 10 and np.median(size_a) > 4 * peak_a:
        raise refuse("current", "current", f"it is mostly far beyond the cell's {peak_a:.4g} A")
    if usual_s > 100 * arrays.sample_time_s:
        moved_ah = np.cumsum(np.nan_to_num(log.current_a[:-1]) * np.diff(log.time_s)) / 3600
        if (swing := np.ptp(moved_ah) / arrays.capacity_ah.max()) > 3:
            raise refuse("time", "time", f"the current moves {swing:.3g} times the capacity")


def rate_notes(arrays: Arrays, usual_s: float) -> list[str]:
    low_s, high_s = arrays.step_range_s
    if low_s * (1 - 1e-5) <= usual_s <= high_s * (1 + 1e-5):
        return []
    note = (
        f"The log's usual interval is {usual_s:g} s and the table's is {arrays.sample_time_s:g} s"
    )
    if usual_s < low_s:
        return [f"{note}, so it was corrected at the table's rate."]
    return [f"{note}. For a proved bound, design for that sample_time_s; check the time's unit."]


class Tally:
    """Counts the flags of a replay, piece by piece."""

    def __init__(self, time_s: Array) -> None:
        self._time_s = time_s
        self._flagged: dict[Flag, tuple[int, int]] = {}  # how many rows, and the first

    def add(self, start: int, flags: NDArray[np.uint8]) -> None:
        raised = int(np.bitwise_or.reduce(flags))
        for flag in _FLAG_NOTES:
            if raised & flag:
                rows = np.flatnonzero(flags & flag.value)
                count, first = self._flagged.get(flag, (0, start + int(rows[0])))
                self._flagged[flag] = count + len(rows), first

    def notes(self, pace: pacing.Pace) -> list[str]:
        found = [
            (pace["counts"][event], pace["first_rows"][event], text)
            for event, text in _EVENT_NOTES.items()
        ] + [(*self._flagged.get(flag, (0, 0)), text) for flag, text in _FLAG_NOTES.items()]
        return [
            f"{count} of {len(self._time_s)} rows, the first at {self._time_s[first]:.10g} s, "
            f"{text.format(gap_s=pace['longest_gap_s'])}."
            for count, first, text in found
            if count
        ]
