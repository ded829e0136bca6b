"""The single cell's part in pacing a log. docs/irregular-proof.md proves its bound."""

from typing import Annotated, Any

from obsdesign.cell.arrays import Arrays
from obsdesign.cell.faults import after_bad_sample, after_bad_step
from obsdesign.cell.interval import lose_count
from obsdesign.cell.interval_estimate import report
from obsdesign.cell.kernel import hold_temperature, predict, screen, update
from obsdesign.cell.running_bound import widen
from obsdesign.cell.state import Estimate, State
from obsdesign.core.arrays import Array
from obsdesign.runtime.compiled import inlined
from obsdesign.runtime.flags import BAD_CURRENT, OUT_OF_LIMITS, PAUSED, UNPROVED
from obsdesign.runtime.pacing import OWN_EVENT, UNUSABLE, Pace, Pacing, Rows, Sample, tally
from obsdesign.runtime.primitives import clamp_fraction, within
from obsdesign.runtime.sampling import RUNNING, ends_the_proof, screen_step
from obsdesign.runtime.structs import Field

STRAYED = OWN_EVENT


class CellPace(Pace):
    bound: Annotated[float, Field("as the last beat showed it")]
    temperature_c: Annotated[float, Field("as the last beat held it")]
    rc_v: Annotated[Array, Field("at the last beat's first correction", "pairs")]
    corrected: Annotated[bool, Field("at the last beat")]
    largest_a: Annotated[float, Field("of the currents that were followed since then")]
    strayed: Annotated[bool, Field("from the current window, since then")]


class Shown(Estimate):
    region: Annotated[int, Field("after the row")]
    stage: Annotated[int, Field("whose gains the row met")]


@inlined
def is_usable(table: Arrays, _: State, log: Rows, row: int) -> bool:
    flags = screen(table, log.current_a[row], log.readings[row], log.temperature_c[row])
    return flags & UNUSABLE == 0


@inlined
def follow(
    table: Arrays, state: State, pace: CellPace, shown: Shown, current_a: float, interval_s: float
) -> None:
    before = state.soc
    state.current_a = current_a
    predict(table, state, interval_s)
    shown.soc = clamp_fraction(shown.soc + (state.soc - before))
    if table.has_interval and pace.flags & BAD_CURRENT != 0:  # this current is only a guess
        lose_count(table, state, current_a, interval_s)
    pace.largest_a = max(pace.largest_a, abs(current_a))
    if not within(current_a, *table.current_window_a):
        pace.strayed = True


@inlined
def catch_up(table: Arrays, state: State, pace: CellPace, sample: Sample) -> int:
    """Account for the time since the last beat, and return its flag."""
    state.temperature_c = pace.temperature_c  # what the kernel keeps if this row has none
    flags = screen_step(table, sample.since_s)
    if sample.is_early and not table.corrects_rc:  # the pause before it allowed for a whole step
        flags = 0
    if table.has_interval:
        # A block counts on the time that its steps take.
        if sample.is_early and not table.averages and state.samples > 0:
            state.samples -= 1  # it takes the place of the sample that had no readings
        else:
            state.spoilt |= sample.is_early
        if flags != 0:
            after_bad_step(table, state, sample.since_s, pace.largest_a)
        state.variance += min(1.0, pace.unknown_as * table.soc_per_as) ** 2
        pace.largest_a = 0.0
        return flags
    if pace.unknown_as > 0:
        widen(table, state, pace.unknown_as * table.soc_per_as)
    if pace.strayed and pace.corrected and table.stray_drift > 0:
        tally(pace, STRAYED, sample.row)
        if table.corrects_rc:  # its bound measures the RC errors too, in which a drift weighs more
            state.unproved = True
        widen(table, state, table.stray_drift)
    pace.strayed = False
    return flags


@inlined
def beat(
    table: Arrays, state: State, pace: CellPace, shown: Shown, sample: Sample, corrections: int
) -> int:
    flags = catch_up(table, state, pace, sample) if state.phase == RUNNING else 0
    shown.stage = state.stage
    for count in range(corrections):
        if count > 0:
            # The cell stands still, while the corrections of its RC voltages decay as in a step.
            for pair in range(len(table.rc_tau_s)):
                if count == 1:
                    pace.rc_v[pair] = state.rc_v[pair]
                away_v = state.rc_v[pair] - pace.rc_v[pair]
                state.rc_v[pair] -= table.rc_nominal_share[pair] * away_v
            state.spoilt = True  # no time passes, so nothing that is unknown may decay
        state.since_correction_s = table.sample_time_s  # no beat is too early
        flags = update(
            table, state, flags, sample.current_a, sample.readings, sample.temperature_c, shown
        )
        if flags & PAUSED != 0:
            break
    shown.region = state.region
    if table.timer_corrections > 0:
        shown.region, shown.stage = state.held_region, state.stage
    pace.bound, pace.temperature_c = shown.soc_error_bound, state.temperature_c
    pace.corrected = flags & PAUSED == 0
    return flags


@inlined
def between(
    table: Arrays, state: State, pace: CellPace, shown: Shown, sample: Sample, _: Any
) -> int:
    hold_temperature(table, state, sample.temperature_c)
    flags = PAUSED | screen(table, sample.current_a, sample.readings, sample.temperature_c)
    shown.stage = state.stage
    if table.has_interval:
        flags |= report(table, state, shown.soc, shown)
        if flags & (BAD_CURRENT | OUT_OF_LIMITS) != 0:
            state.current_a = 0.0 if flags & BAD_CURRENT else sample.current_a
            after_bad_sample(table, state, sample.current_a)
        if sample.since_s > table.step_range_s[1]:  # the next beat will find its step late
            shown.soc_error_bound, shown.soc_low, shown.soc_high = 1.0, 0.0, 1.0
        return flags
    drift = table.drift * sample.since_s / table.step_range_s[0]
    shown.soc_error_bound = min(1.0, pace.bound + drift)
    if state.unproved or ends_the_proof(flags):
        state.unproved = True
        shown.soc_error_bound = 1.0
        flags |= UNPROVED
    return flags


PACING = Pacing(CellPace, Shown, UNPROVED, is_usable, follow, beat, between)
