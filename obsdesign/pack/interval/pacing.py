"""The part of a pack with an interval in pacing a log. Its rules are the single cell's."""

from typing import Any

from obsdesign.cell import pacing as single
from obsdesign.cell.faults import after_bad_sample
from obsdesign.cell.kernel import hold_temperature
from obsdesign.cell.pacing import CellPace, catch_up
from obsdesign.cell.pacing import follow as follow_cell
from obsdesign.pack.interval.arrays import IntervalPackArrays
from obsdesign.pack.interval.estimates import share_count
from obsdesign.pack.interval.extremes import share_forgetting
from obsdesign.pack.interval.kernel import report_pack, screen_pack, update_pack
from obsdesign.pack.interval.state import Estimate, State
from obsdesign.runtime.compiled import inlined
from obsdesign.runtime.flags import BAD_CURRENT, OUT_OF_LIMITS, PAUSED, UNPROVED
from obsdesign.runtime.pacing import UNUSABLE, Pacing, Rows, Sample
from obsdesign.runtime.sampling import RUNNING


class Shown(Estimate, single.Shown):
    """What the single cell's part may write to, too."""


@inlined
def is_usable(table: IntervalPackArrays, _: State, log: Rows, row: int) -> bool:
    flags = screen_pack(table, log.current_a[row], log.readings[row], log.temperature_c[row])
    return flags & UNUSABLE == 0


@inlined
def follow(
    table: IntervalPackArrays,
    state: State,
    pace: CellPace,
    shown: Shown,
    current_a: float,
    interval_s: float,
) -> None:
    state.soc = 0.0
    follow_cell(table, state, pace, shown, current_a, interval_s)
    share_count(table, state)


@inlined
def beat(
    table: IntervalPackArrays,
    state: State,
    pace: CellPace,
    shown: Shown,
    sample: Sample,
    corrections: int,
) -> int:
    flags = 0
    if state.phase == RUNNING:
        state.variance = 0.0
        flags = catch_up(table, state, pace, sample)
        share_forgetting(table, state)
        for side in range(2):
            state.side_variance[side] += state.variance
    for count in range(corrections):
        if count > 0:
            state.spoilt = True  # no time passes, so nothing that is unknown may decay
        flags = update_pack(
            table, state, flags, sample.current_a, sample.readings, sample.temperature_c, shown
        )
        if flags & PAUSED != 0:
            break
    pace.temperature_c = state.temperature_c
    return flags


@inlined
def between(
    table: IntervalPackArrays, state: State, pace: CellPace, shown: Shown, sample: Sample, _: Any
) -> int:
    hold_temperature(table, state, sample.temperature_c)
    flags = PAUSED | screen_pack(table, sample.current_a, sample.readings, sample.temperature_c)
    flags |= report_pack(table, state, shown)
    if flags & (BAD_CURRENT | OUT_OF_LIMITS) != 0:
        state.current_a = 0.0 if flags & BAD_CURRENT else sample.current_a
        after_bad_sample(table, state, sample.current_a)
    if sample.since_s > table.step_range_s[1]:  # the next beat will find its step late
        shown.soc_error_bound, shown.soc_low, shown.soc_high = 1.0, 0.0, 1.0
        shown.soc_max_low, shown.soc_max_high = 0.0, 1.0
    return flags


PACING = Pacing(CellPace, Shown, UNPROVED, is_usable, follow, beat, between)
