"""Runs a kernel at the table's pace over a log that keeps another.

A row at which the kernel takes a sample is a beat. Rows between beats only count charge; a row that
comes late stands for several corrections. The beats follow the rows that have usable readings.
docs/files.md has the rules.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any, Generic, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from obsdesign.core.arrays import Array
from obsdesign.runtime.compiled import by_reference, compiled, inlined
from obsdesign.runtime.estimator import S, T
from obsdesign.runtime.flags import BAD_CURRENT, BAD_READING
from obsdesign.runtime.primitives import within
from obsdesign.runtime.sampling import RUNNING, Sampled
from obsdesign.runtime.structs import Counts, Field, Struct

# What can befall a row. The last is left to a family.
REPEATED, BETWEEN, EARLY, OFF_BEAT, GAP, UNKNOWN_GAP, COUNTED, HELD, ZEROED = range(9)
GUESSED, OWN_EVENT = 9, 10
UNUSABLE = BAD_READING | BAD_CURRENT  # no family corrects on a row with one of these
GAP_RATIO = 3.0  # an interval this much longer than the table's and both its neighbours is a gap
HELD_INTERVALS = 10  # for how long the last current stands in for a missing one
MAX_CORRECTIONS = 4096  # per row, so that time stays linear in rows


class Pace(Struct):
    beat_s: Annotated[float, Field("the time of the last beat")]
    owed: Annotated[float, Field("the fraction of a correction that is due")]
    missed: Annotated[int, Field("the last beat's corrections, if its readings were unusable")]
    awaited_row: Annotated[int, Field("what `_is_awaited` last found since that beat")]
    next_guess: Annotated[int, Field("the first of `Rows.guessed_rows` that has not passed")]
    interval_s: Annotated[float, Field("the last one that was not zero")]
    current_a: Annotated[float, Field("the last valid one")]
    current_s: Annotated[float, Field("its time")]
    flags: Annotated[int, Field("of the last row")]
    unknown_as: Annotated[float, Field("the charge that a gap before this row may have hidden")]
    counts: Annotated[Counts, Field("per event, the rows that it befell", OWN_EVENT + 1)]
    first_rows: Annotated[Counts, Field("and the first of them", OWN_EVENT + 1)]
    longest_gap_s: Annotated[float, Field("so far")]


P = TypeVar("P", bound=Pace)


class Rows(NamedTuple):
    time_s: Array
    current_a: Array
    readings: Array
    temperature_c: Array
    charge_ah: Array  # empty without a counter
    counter_step_ah: float  # the counter's resolution
    guessed_rows: NDArray[np.intp]  # they follow a gap in which the last current did not hold
    guessed_a: Array  # [gap, part]: the current in each part of those gaps
    guessed_s: Array  # and its length


class Sample(NamedTuple):
    row: int
    since_s: float  # since the last beat; 0 at the first
    current_a: float
    readings: Array
    temperature_c: float
    is_early: bool  # a beat before its time, in place of one whose readings were unusable


@dataclass(frozen=True)
class Pacing(Generic[T, S, P]):
    """A family's part. The last three take the table, the state, the pace and what a row shows."""

    pace: type[P]
    shown: type[Struct]  # it keeps its values from row to row
    unproved_flag: int  # marks a proof that has ended for good; 0 if none does
    #: Takes the table, the state, the log and a row; whether that has no flag of UNUSABLE.
    is_usable: Callable[[T, S, Rows, int], bool]
    #: Follows the interval before a row, given its current and its length.
    follow: Callable[[T, S, P, Any, float, float], None]
    #: Takes a sample that stands for some number of corrections; returns the flags.
    beat: Callable[[T, S, P, Any, Sample, int], int]
    #: Takes any other row, given an array with room for a state; returns the flags.
    between: Callable[[T, S, P, Any, Sample, Any], int]

    @cached_property
    def run(self) -> Callable[..., None]:
        follow, beat, between, unproved = self.follow, self.beat, self.between, self.unproved_flag
        is_usable = self.is_usable

        def run(
            arrays: T, state: Any, pace: P, shown: Any, spare: Any, log: Rows, start: int, out: Any
        ) -> None:
            """Fill `out`, the estimates and the flags, from the row `start` on."""
            table = by_reference(arrays)
            estimates, flags = out
            for at in range(len(flags)):
                row, corrections, since_s = start + at, 1, 0.0
                is_early = False
                time_s, current_a = log.time_s[row], log.current_a[row]
                if state.phase == RUNNING:
                    interval_s = _snapped(table, time_s - log.time_s[row - 1], time_s)
                    since_s = _snapped(table, time_s - pace.beat_s, time_s)
                    if interval_s != 0:
                        flowing_a = _interval_current_a(table, pace, log, row, interval_s)
                        is_guessed, part_s = _is_guessed(pace, log, row), interval_s
                        for part in range(log.guessed_s.shape[1] if is_guessed else 1):
                            if is_guessed:
                                flowing_a = log.guessed_a[pace.next_guess, part]
                                part_s = log.guessed_s[pace.next_guess, part]
                            follow(table, state, pace, shown, flowing_a, part_s)
                    if within(since_s, *table.step_range_s):
                        nearest = interval_s == since_s or _is_nearest(table, log, row, since_s)
                        if _is_awaited(table, state, pace, log, row, is_usable):
                            corrections = int(nearest and is_usable(table, state, log, row))
                        else:
                            corrections = int(nearest or is_usable(table, state, log, row))
                    else:
                        proved = pace.flags & unproved == 0
                        corrections = _due(table, pace, log, row, interval_s, since_s, proved)
                        if corrections == 0 and pace.missed and is_usable(table, state, log, row):
                            is_early = not _is_awaited(table, state, pace, log, row, is_usable)
                    if is_early:
                        corrections = pace.missed
                        tally(pace, EARLY, row)
                    elif corrections == 0:
                        tally(pace, REPEATED if interval_s == 0 else BETWEEN, row)
                    pace.interval_s = interval_s or pace.interval_s
                readings, temperature_c = log.readings[row], log.temperature_c[row]
                sample = Sample(row, since_s, current_a, readings, temperature_c, is_early)
                if corrections == 0:
                    pace.flags = between(table, state, pace, shown, sample, spare)
                else:
                    pace.flags = beat(table, state, pace, shown, sample, corrections)
                    pace.beat_s, pace.unknown_as, pace.awaited_row = time_s, 0.0, 0
                    pace.missed = corrections if pace.flags & UNUSABLE else 0
                if pace.flags & BAD_CURRENT == 0:
                    pace.current_a, pace.current_s = current_a, time_s
                estimates[at], flags[at] = shown, pace.flags

        return compiled(run, around=beat, allocates=False)


@inlined
def tally(pace: Pace, event: int, row: int) -> None:
    if pace.counts[event] == 0:
        pace.first_rows[event] = row
    pace.counts[event] += 1


@inlined
def _snapped(table: Sampled, elapsed_s: float, time_s: float) -> float:
    """An interval with the rounding of large timestamps removed."""
    nearest_s = min(max(elapsed_s, table.step_range_s[0]), table.step_range_s[1])
    rounding_s = 2.0**-50 * abs(time_s) + 1e-7 * table.sample_time_s
    return nearest_s if abs(elapsed_s - nearest_s) <= rounding_s else elapsed_s


@inlined
def _next_interval_s(time_s: Array, row: int) -> float:
    for later in range(row + 1, len(time_s)):
        if time_s[later] > time_s[row]:
            return float(time_s[later] - time_s[row])
    return 0.0


@inlined
def _interval_current_a(
    table: Sampled, pace: Pace, log: Rows, row: int, interval_s: float
) -> float:
    """The current since the row before: that row's, unless the log knows better."""
    current_a, missing = pace.current_a, pace.flags & BAD_CURRENT != 0
    if missing:
        recent_s = HELD_INTERVALS * max(table.sample_time_s, pace.interval_s)
        recent = log.time_s[row] - pace.current_s <= recent_s + pace.interval_s
        current_a = current_a if recent else 0.0
    if len(log.charge_ah) and (missing or interval_s > table.step_range_s[1]):
        moved_ah = log.charge_ah[row] - log.charge_ah[row - 1]
        if abs(moved_ah - current_a * interval_s / 3600) > 1.5 * log.counter_step_ah:
            tally(pace, COUNTED, row)
            return float(3600 * moved_ah / interval_s)
    if missing:
        tally(pace, HELD if recent else ZEROED, row - 1)
    return current_a


@inlined
def _is_guessed(pace: Pace, log: Rows, row: int) -> bool:
    while pace.next_guess < len(log.guessed_rows):
        if log.guessed_rows[pace.next_guess] > row:
            return False
        if log.guessed_rows[pace.next_guess] == row:
            tally(pace, GUESSED, row)
            return True
        pace.next_guess += 1
    return False


@inlined
def _is_nearest(table: Sampled, log: Rows, row: int, since_s: float) -> bool:
    """For a row that is on time, whether no later one lies nearer to the beat."""
    next_s = _next_interval_s(log.time_s, row)
    later_fits = within(_snapped(table, since_s + next_s, log.time_s[row]), *table.step_range_s)
    return not (next_s > 0 and later_fits and since_s + next_s / 2 < table.sample_time_s)


@inlined
def _is_awaited(
    table: Sampled, state: Any, pace: Pace, log: Rows, row: int, is_usable: Callable[..., bool]
) -> bool:
    """Whether a later row is on time for the coming beat, and has usable readings."""
    rows, (low_s, high_s) = len(log.time_s), table.step_range_s
    if pace.awaited_row <= row:  # each answer is kept, so that time stays linear in rows
        pace.awaited_row = rows
        for later in range(row + 1, rows):
            since_s = _snapped(table, log.time_s[later] - pace.beat_s, log.time_s[later])
            if since_s > high_s:
                break
            if since_s >= low_s and is_usable(table, state, log, later):
                pace.awaited_row = later
                break
    return pace.awaited_row < rows


@inlined
def _due(
    table: Sampled, pace: Pace, log: Rows, row: int, interval_s: float, since_s: float, proved: bool
) -> int:
    """How many corrections a row that is not on time stands for; 0 if a later one does better."""
    if interval_s == 0:
        return 0
    low_s, high_s = table.step_range_s
    next_s = _next_interval_s(log.time_s, row)
    due = since_s / table.sample_time_s + pace.owed
    ahead = (next_s or interval_s) / table.sample_time_s
    later_fits = low_s <= _snapped(table, since_s + next_s, log.time_s[row]) <= high_s
    if since_s < low_s and (proved or later_fits or due + ahead / 2 < 1):
        return 0
    usual_s = max(pace.interval_s, next_s, table.sample_time_s)
    if interval_s > GAP_RATIO * usual_s:
        # One reading after a gap must not weigh as much as all those that were missed.
        due = usual_s / table.sample_time_s
        tally(pace, GAP, row)
        pace.longest_gap_s = max(pace.longest_gap_s, interval_s)
        peak_a = max(-table.current_range_a[0], table.current_range_a[1])
        at_rest = max(abs(pace.current_a), abs(log.current_a[row])) <= 0.005 * peak_a
        if len(log.charge_ah) == 0 and not at_rest:
            tally(pace, UNKNOWN_GAP, row)
            pace.unknown_as = peak_a * interval_s
    elif due >= 0.5:
        tally(pace, OFF_BEAT, row)
    else:
        return 0
    due = min(due, MAX_CORRECTIONS)
    pace.owed = due - int(due + 0.5)
    return int(due + 0.5)
