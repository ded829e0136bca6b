"""The pack's part in pacing a log. docs/irregular-proof.md proves its bound."""

from typing import Any

from obsdesign.pack.arrays import PackArrays
from obsdesign.pack.kernel import count_charge, report, update, widen
from obsdesign.pack.ranking import rank
from obsdesign.pack.state import Estimate, State
from obsdesign.runtime.compiled import inlined
from obsdesign.runtime.flags import BAD_CURRENT, BAD_READING, PAUSED, UNPROVED
from obsdesign.runtime.pacing import Pace, Pacing, Rows, Sample
from obsdesign.runtime.sampling import RUNNING, ends_the_proof, screen_current, screen_step


@inlined
def is_usable(table: PackArrays, state: State, log: Rows, row: int) -> bool:
    has_current = screen_current(table, log.current_a[row]) != BAD_CURRENT
    return has_current and rank(table, state, log.readings[row]).usable


@inlined
def follow(
    table: PackArrays, state: State, _: Pace, shown: Estimate, current_a: float, interval_s: float
) -> None:
    state.current_a = current_a
    count_charge(table, state, interval_s)


@inlined
def beat(
    table: PackArrays, state: State, pace: Pace, shown: Estimate, sample: Sample, corrections: int
) -> int:
    flags = 0
    if sample.is_early:  # less than a step has passed, so the transient stays
        state.error_bound = min(1.0, state.error_bound + table.drift)
    elif state.phase == RUNNING:
        flags = screen_step(table, sample.since_s)
        widen(table, state, sample.since_s)
    if pace.unknown_as > 0:  # or the readings after the gap would be set aside as glitches
        state.error_bound = min(1.0, state.error_bound + pace.unknown_as * table.soc_per_as[0])
    for _ in range(corrections):
        state.since_correction_s = table.sample_time_s  # no beat is too early
        flags = update(table, state, flags, sample.current_a, sample.readings, shown)
        if flags & PAUSED != 0:
            break
    return flags


@inlined
def between(
    table: PackArrays, state: State, pace: Pace, shown: Estimate, sample: Sample, _: Any
) -> int:
    flags = PAUSED | screen_current(table, sample.current_a)
    if not rank(table, state, sample.readings).usable:
        flags |= BAD_READING
    report(table, state, shown)
    drift = table.drift * sample.since_s / table.step_range_s[0]
    shown.soc_error_bound = min(1.0, state.error_bound + drift)
    if state.unproved or ends_the_proof(flags):
        state.unproved = True
        shown.soc_error_bound = 1.0
        flags |= UNPROVED
    return flags


PACING = Pacing(Pace, Estimate, UNPROVED, is_usable, follow, beat, between)
