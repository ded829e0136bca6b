"""One step of the observer, as docs/table-format.md states it. Every export is printed from it."""

from obsdesign.cell.arrays import Arrays
from obsdesign.cell.block import gather, skip
from obsdesign.cell.block_end import end_block
from obsdesign.cell.capacity import show_capacity
from obsdesign.cell.correction import correct, select_region
from obsdesign.cell.faults import after_bad_sample, after_bad_step
from obsdesign.cell.first_estimate import first_estimate, saturated_a
from obsdesign.cell.interval import count
from obsdesign.cell.interval_estimate import report
from obsdesign.cell.lifecycle import is_possible, rest, restart, start
from obsdesign.cell.running_bound import after_correction, after_pause, reported_bound
from obsdesign.cell.schedule import choose_stage, grow_variance
from obsdesign.cell.state import FLAG_MEANINGS, Estimate, State
from obsdesign.cell.timer import run_timer
from obsdesign.core.arrays import Array
from obsdesign.runtime.compiled import inlined
from obsdesign.runtime.estimator import Kernel
from obsdesign.runtime.flags import (
    BAD_CURRENT,
    BAD_READING,
    OUT_OF_LIMITS,
    PAUSED,
    UNPROVED,
)
from obsdesign.runtime.interpolation import Position, at_temperature, locate_temperature
from obsdesign.runtime.primitives import (
    EPSILON,
    clamp_fraction,
    decayed_share,
    exceeds,
    is_fraction,
    unrolled,
    within,
)
from obsdesign.runtime.sampling import (
    COLDEST_READING_C,
    HOTTEST_READING_C,
    NO_SOC,
    RUNNING,
    ends_the_proof,
    screen_current,
    screen_step,
    stored_current_a,
    usable_step_s,
)


@inlined
def counted_soc(table: Arrays, temperature: Position, current_a: float, elapsed_s: float) -> float:
    """The SOC that a current removes."""
    stored_a = stored_current_a(table, current_a)
    if len(table.temperature_c) == 1 or (table.has_interval and not table.capacity_varies):
        return stored_a * table.soc_per_as * elapsed_s
    return stored_a / (3600.0 * at_temperature(table.capacity_ah, temperature)) * elapsed_s


@inlined
def predict(table: Arrays, state: State, elapsed_s: float) -> None:
    """Move the model on, under the held current and temperature."""
    temperature = locate_temperature(table.temperature_c, state.temperature_c)
    for pair in unrolled(len(table.rc_tau_s)):
        share = table.rc_nominal_share[pair]
        if elapsed_s != table.sample_time_s:
            share = decayed_share(elapsed_s / table.rc_tau_s[pair])
        settled_v = at_temperature(table.rc_r_ohm[pair], temperature) * state.current_a
        state.rc_v[pair] += share * (settled_v - state.rc_v[pair])
    for term in range(len(table.polarisation_tau_s)):
        share = table.polarisation_nominal_share[term]
        if elapsed_s != table.sample_time_s:
            share = decayed_share(elapsed_s / table.polarisation_tau_s[term])
        settled_a = saturated_a(table, term, state.current_a)
        state.filtered_a[term] += share * (settled_a - state.filtered_a[term])
    if table.has_hysteresis:
        branch = 1.0
        if exceeds(state.current_a, 0.0):
            branch = -1.0
        share = decayed_share(abs(state.current_a) * table.hysteresis_per_as * elapsed_s)
        state.hysteresis += share * (branch - state.hysteresis)
    counted = counted_soc(table, temperature, state.current_a, elapsed_s)
    if table.learns_capacity:
        state.soc -= table.count_scale * state.scale * counted
    else:
        state.soc -= counted
    if table.has_interval:
        count(table, state, counted, elapsed_s)


@inlined
def screen(table: Arrays, current_a: float, readings: Array, temperature_c: float) -> int:
    """Flag what is wrong with a sample, and pause if that rules out a correction."""
    flags = 0
    if not within(current_a, *table.usual_current_a):
        flags = screen_current(table, current_a)
        if flags == BAD_CURRENT or not within(current_a, *table.current_window_a):
            flags |= PAUSED
    for output in unrolled(len(readings)):
        plausible = table.plausible_ranges[output]
        if not within(readings[output], plausible[0], plausible[1]):
            flags |= BAD_READING | PAUSED
    if len(table.temperature_c) > 1:
        if not within(temperature_c, *table.temperature_range_c):
            flags |= OUT_OF_LIMITS
            if not within(temperature_c, COLDEST_READING_C, HOTTEST_READING_C):
                flags |= BAD_READING | PAUSED
    elif table.watches_temperature:
        # Nothing is scheduled on it, so a missing temperature is no fault.
        is_given = within(temperature_c, COLDEST_READING_C, HOTTEST_READING_C)
        if is_given and not within(temperature_c, *table.temperature_range_c):
            flags |= OUT_OF_LIMITS
    return flags


@inlined
def hold_temperature(table: Arrays, state: State, temperature_c: float) -> None:
    if len(table.temperature_c) > 1 and within(temperature_c, COLDEST_READING_C, HOTTEST_READING_C):
        state.temperature_c = temperature_c


@inlined
def _update_with_interval(
    table: Arrays,
    state: State,
    flags: int,
    temperature: Position,
    readings: Array,
    estimate: Estimate,
) -> int:
    if flags & (BAD_READING | BAD_CURRENT | OUT_OF_LIMITS) == 0:
        gather(table, state, readings)
    else:
        skip(table, state)
    state.samples += 1
    ends_block = state.samples >= table.block_samples
    if ends_block:
        grow_variance(table, state)
        flags |= end_block(table, state)
    flags |= report(table, state, state.soc, estimate)
    if estimate.soc != state.soc:
        state.soc = estimate.soc
    if ends_block:
        choose_stage(table, state, estimate.soc_error_bound)
    select_region(table, state, estimate.soc)
    if flags & PAUSED == 0:
        correct(table, state, temperature, estimate.soc, readings)
    return flags


@inlined
def _show_no_soc(table: Arrays, state: State, estimate: Estimate) -> None:
    estimate.soc = 0.5
    estimate.soc_error_bound = 1.0
    if table.is_version_2:
        estimate.soc_low = 0.0
        estimate.soc_high = 1.0
    if table.learns_capacity:
        show_capacity(table, state, estimate)


@inlined
def update(
    table: Arrays,
    state: State,
    flags: int,
    current_a: float,
    readings: Array,
    temperature_c: float,
    estimate: Estimate,
) -> int:
    """Take a sample at the predicted instant. `flags` are those of the prediction."""
    if table.corrects_rc:
        for pair in unrolled(len(table.rc_tau_s)):
            state.rc_v[pair] += state.rc_correction_v[pair]
            state.rc_correction_v[pair] = 0.0
    hold_temperature(table, state, temperature_c)
    temperature = locate_temperature(table.temperature_c, state.temperature_c)
    flags |= screen(table, current_a, readings, temperature_c)
    state.current_a = current_a
    if flags & BAD_CURRENT != 0:
        state.current_a = 0.0
    if state.phase != RUNNING:
        if state.phase == NO_SOC:
            if flags & (BAD_READING | BAD_CURRENT) != 0:
                _show_no_soc(table, state, estimate)
                return flags | UNPROVED
            state.soc = first_estimate(table, temperature, current_a, readings)
        if table.allows_for_past and not exceeds(abs(current_a), table.loaded_above_a):
            state.lag_scale = 1.0
        state.phase = RUNNING
    if table.has_interval:
        flags = _update_with_interval(table, state, flags, temperature, readings, estimate)
        if flags & (BAD_CURRENT | OUT_OF_LIMITS) != 0:
            after_bad_sample(table, state, current_a)
        return flags

    soc = state.soc
    # With RC gains only the report is clamped, as a clamp could raise the Lyapunov function.
    if not is_fraction(soc):
        soc = clamp_fraction(soc)
        if not table.corrects_rc:
            state.soc = soc
    estimate.soc = soc
    estimate.soc_error_bound = reported_bound(table, state)

    select_region(table, state, soc)
    if exceeds(table.step_range_s[0], state.since_correction_s):
        flags |= PAUSED
    if table.has_counting_regions and table.counting[state.stage][state.region]:
        flags |= PAUSED
    if flags & PAUSED != 0:
        flags |= after_pause(table, state)
    else:
        if table.timer_corrections > 0:
            run_timer(table, state)
        flags |= correct(table, state, temperature, soc, readings)
        after_correction(table, state)

    if state.unproved or ends_the_proof(flags):
        state.unproved = True
        estimate.soc_error_bound = 1.0
        flags |= UNPROVED
    if table.is_version_2:
        estimate.soc_low = clamp_fraction(soc - (estimate.soc_error_bound + EPSILON))
        estimate.soc_high = clamp_fraction(soc + (estimate.soc_error_bound + EPSILON))
    return flags


@inlined
def step(
    table: Arrays,
    state: State,
    elapsed_s: float,
    current_a: float,
    readings: Array,
    temperature_c: float,
    estimate: Estimate,
) -> int:
    """Take one sample, fill in the estimate for its instant, and return the flags."""
    flags = 0
    if state.phase == RUNNING:
        usable_s = elapsed_s
        if elapsed_s != table.sample_time_s:
            flags = screen_step(table, elapsed_s)
        if flags != 0:
            usable_s = usable_step_s(table, elapsed_s)
        predict(table, state, usable_s)
        if not table.has_interval:
            state.since_correction_s += usable_s
        elif flags != 0:
            after_bad_step(table, state, elapsed_s, state.current_a)
    return update(table, state, flags, current_a, readings, temperature_c, estimate)


KERNEL = Kernel(State, Estimate, FLAG_MEANINGS, b"OBS\x01", start, step, restart, is_possible, rest)
