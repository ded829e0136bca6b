"""One step of the observer, as docs/table-format.md states it. Every export is printed from it."""

from obsdesign.cell.arrays import Arrays
from obsdesign.cell.faults import after_bad_sample, after_bad_step, after_rest
from obsdesign.cell.first_estimate import first_estimate, saturated_a
from obsdesign.cell.interval import begin_block, count, end_block, gather, place, report, skip
from obsdesign.cell.proof.counting import CUT_ROUNDING
from obsdesign.cell.running_bound import after_correction, after_pause, reported_bound, widen
from obsdesign.cell.schedule import choose_stage, gain_scale, grow_variance
from obsdesign.cell.state import FLAG_MEANINGS, NO_REGION, Estimate, State
from obsdesign.core.arrays import Array
from obsdesign.runtime.compiled import inlined
from obsdesign.runtime.estimator import Kernel
from obsdesign.runtime.flags import (
    BAD_CURRENT,
    BAD_READING,
    CONTRADICTION,
    OUT_OF_LIMITS,
    PAUSED,
    UNPROVED,
)
from obsdesign.runtime.interpolation import Position, across, at_temperature, locate_temperature
from obsdesign.runtime.primitives import (
    UNKNOWN,
    as_float32,
    clamp_fraction,
    decayed_share,
    exceeds,
    is_fraction,
    unrolled,
    within,
)
from obsdesign.runtime.sampling import (
    COLDEST_READING_C,
    FIRST_SAMPLE,
    HOTTEST_READING_C,
    LARGEST,
    NO_SOC,
    RUNNING,
    ends_the_proof,
    screen_current,
    screen_step,
    stored_current_a,
    time_off_s,
    usable_step_s,
)


@inlined
def counted_soc(table: Arrays, temperature: Position, current_a: float, elapsed_s: float) -> float:
    """The SOC that a current removes."""
    stored_a = stored_current_a(table, current_a)
    if len(table.temperature_c) == 1:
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
    for term in unrolled(len(table.polarisation_tau_s)):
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
def _select_region(table: Arrays, state: State, soc: float) -> None:
    """Keep the region while the SOC is within its leave thresholds."""
    if len(table.regions) == 1:
        state.region = 0
        return
    if state.region < len(table.regions):
        held = table.regions[state.region]
        if not exceeds(held.leave_low, soc) and not exceeds(soc, held.leave_high):
            return
    region = 0
    rounded = as_float32(soc)  # a start on an edge, such as 0.1, must choose alike everywhere
    while region + 1 < len(table.regions) and rounded >= table.regions[region].enter_high:
        region += 1
    state.region = region


@inlined
def _locate_soc(table: Arrays, state: State, soc: float) -> Position:
    """The SOC seldom leaves its segment, so the search starts there."""
    while exceeds(table.soc[state.segment], soc):
        state.segment -= 1
    while exceeds(soc, table.soc[state.segment + 1]):
        state.segment += 1
    low = table.soc[state.segment]
    return Position(state.segment, (soc - low) / (table.soc[state.segment + 1] - low))


@inlined
def _correct(
    table: Arrays, state: State, temperature: Position, soc: float, readings: Array
) -> int:
    """Add the gains times the innovations. Returns the flag for one that had to be limited."""
    gains = table.gains[state.stage][temperature.knot][state.region]
    position = _locate_soc(table, state, soc)
    drop_v = across(table.r0_ohm, temperature, position) * state.current_a
    for pair in unrolled(len(table.rc_tau_s)):
        drop_v += state.rc_v[pair]
    for term in range(len(table.polarisation_tau_s)):
        r_ohm = across(table.polarisation_ohm[term], temperature, position)
        drop_v += r_ohm * state.filtered_a[term]
    flags = 0
    change = -0.0  # adding to minus zero costs no instruction
    for output in unrolled(len(readings)):
        innovation = readings[output] - across(table.outputs[output], temperature, position)
        if output == 0:
            innovation += drop_v
            if table.has_hysteresis:
                innovation -= across(table.hysteresis_v, temperature, position) * state.hysteresis
        if table.corrects_rc:
            # Beyond 0 and 1 each output continues along its chord.
            innovation -= (state.soc - soc) * at_temperature(table.chords[output], temperature)
        if not table.has_interval:
            limit = table.innovation_limits[state.stage][state.region][output]
            if not abs(innovation) <= limit:
                innovation = min(limit, max(-limit, innovation))
                flags = CONTRADICTION
        for pair in unrolled(len(gains) - 1):
            state.rc_correction_v[pair] += gains[pair][output] * innovation
        change += gains[len(gains) - 1][output] * innovation
    if table.has_interval:
        scale = gain_scale(table, state, temperature.knot, drop_v)
        state.soc += change * scale
        return flags
    least_scale = table.stages[state.stage].least_gain_scale
    if table.scales_gains and exceeds(1.0, least_scale):
        # Under load the errors of the resistances dominate, so the gains shrink.
        load = drop_v / table.half_gain_v
        change *= max(least_scale, 1.0 / (1.0 + load * load))
    state.soc += change
    state.since_correction_s = 0.0
    return flags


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
    soc = clamp_fraction(state.soc)
    flags |= report(table, state, soc, estimate)
    if estimate.soc != state.soc:
        state.soc = estimate.soc
    if ends_block:
        choose_stage(table, state, estimate.soc_error_bound)
    _select_region(table, state, estimate.soc)
    if flags & PAUSED == 0:
        _correct(table, state, temperature, estimate.soc, readings)
    return flags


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
    flags |= screen(table, current_a, readings, temperature_c)
    state.current_a = current_a
    if flags & BAD_CURRENT != 0:
        state.current_a = 0.0
    hold_temperature(table, state, temperature_c)
    temperature = locate_temperature(table.temperature_c, state.temperature_c)
    if state.phase == NO_SOC:
        if flags & (BAD_READING | BAD_CURRENT) != 0:
            estimate.soc = 0.5
            estimate.soc_error_bound = 1.0
            if table.has_interval:
                estimate.soc_low = 0.0
                estimate.soc_high = 1.0
            return flags | UNPROVED
        state.soc = first_estimate(table, temperature, current_a, readings)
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

    _select_region(table, state, soc)
    if exceeds(table.step_range_s[0], state.since_correction_s):
        flags |= PAUSED
    if table.has_counting_regions and table.counting[state.stage][state.region]:
        flags |= PAUSED
    if flags & PAUSED != 0:
        flags |= after_pause(table, state)
    else:
        flags |= _correct(table, state, temperature, soc, readings)
        after_correction(table, state)

    if state.unproved or ends_the_proof(flags):
        state.unproved = True
        estimate.soc_error_bound = 1.0
        flags |= UNPROVED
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
            usable_s = usable_step_s(table, elapsed_s)
        predict(table, state, usable_s)
        if not table.has_interval:
            state.since_correction_s += usable_s
        elif flags != 0:
            after_bad_step(table, state, elapsed_s, state.current_a)
    return update(table, state, flags, current_a, readings, temperature_c, estimate)


def _start_interval(table: Arrays, state: State, is_given: bool) -> None:
    place(table, state, table.soc_range[0], table.soc_range[1])
    state.variance = table.initial_variance
    if not table.covers_any_start and is_given:
        margin = table.initial_error_bound + CUT_ROUNDING
        place(table, state, state.soc - margin, state.soc + margin)
        choose_stage(table, state, margin)
    for lag in range(len(table.stale_ohm)):
        state.stale_a[lag] = table.initial_stale_a[lag]
    if table.averages:
        state.load_a = table.initial_load_a
    if table.has_hysteresis:
        state.hysteresis_error = 1.0
    state.radius = table.initial_radius
    begin_block(table, state)


def start(table: Arrays, state: State, soc: float) -> None:
    """Fill a zeroed state. With a SOC outside 0 to 1, the first valid sample gives the estimate."""
    state.temperature_c = 0.5 * (table.temperature_range_c[0] + table.temperature_range_c[1])
    state.region = NO_REGION
    is_given = within(soc, 0.0, 1.0)
    if is_given:
        state.soc = soc
        state.phase = FIRST_SAMPLE
    if table.has_interval:
        _start_interval(table, state, is_given)
        return
    state.error_bound = table.initial_error_bound
    state.since_correction_s = table.sample_time_s
    # Nothing proves that an estimate from the readings is as near as the claim assumes.
    state.unproved = not table.has_bound or not (table.covers_any_start or is_given)


def restart(table: Arrays, state: State, before: State) -> None:
    """Start from the SOC that an earlier state had reached, if it had one."""
    soc = UNKNOWN
    if before.phase != NO_SOC:
        soc = clamp_fraction(before.soc)
    start(table, state, soc)


def is_possible(table: Arrays, state: State) -> bool:
    """Whether this table's observer can have saved a state."""
    if not table.has_bound and not state.unproved:
        return False
    return state.region < len(table.regions) or state.region == NO_REGION


def rest(table: Arrays, state: State, rest_s: float) -> None:
    """A rest is a long pause at zero current. The stage stays if it can, so the SOC does."""
    if state.phase == NO_SOC:
        return
    off_s = time_off_s(rest_s)
    # With no sample since the last restore, part of the rest may be counted already.
    is_known = within(rest_s, 0.0, LARGEST) and state.phase == RUNNING
    if table.has_interval:
        after_rest(table, state, off_s, is_known)
    elif (
        table.rest_growth_per_s >= 0.0 and is_known and abs(state.current_a) <= table.rest_current_a
    ):
        widen(table, state, table.rest_growth_per_s * off_s)
    else:
        state.unproved = True
    for pair in range(len(table.rc_tau_s)):
        state.rc_v[pair] -= decayed_share(off_s / table.rc_tau_s[pair]) * state.rc_v[pair]
    for term in range(len(table.polarisation_tau_s)):
        share = decayed_share(off_s / table.polarisation_tau_s[term])
        state.filtered_a[term] -= share * state.filtered_a[term]
    if not table.has_interval:
        state.since_correction_s += off_s
    state.current_a = 0.0
    state.phase = FIRST_SAMPLE


KERNEL = Kernel(State, Estimate, FLAG_MEANINGS, b"OBS\x01", start, step, restart, is_possible, rest)
