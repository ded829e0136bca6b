"""The part of the kernel that starts a state, checks a saved one, and goes on after a rest."""

from obsdesign.cell.arrays import Arrays
from obsdesign.cell.block import open_block
from obsdesign.cell.capacity import age, is_possible_capacity, keep_capacity, start_capacity
from obsdesign.cell.faults import after_rest
from obsdesign.cell.interval import place
from obsdesign.cell.proof.counting import CUT_ROUNDING
from obsdesign.cell.running_bound import widen
from obsdesign.cell.schedule import choose_stage
from obsdesign.cell.state import NO_REGION, State
from obsdesign.runtime.primitives import (
    UNKNOWN,
    clamp_fraction,
    decayed_share,
    within,
)
from obsdesign.runtime.sampling import (
    COLDEST_READING_C,
    FIRST_SAMPLE,
    HOTTEST_READING_C,
    LARGEST,
    NO_SOC,
    RUNNING,
    time_off_s,
)

ROUNDED_ONE = 1.001  # a lag may pass its target by rounding
LARGEST_LAG_SCALE = 101.0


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
    if table.allows_for_past:
        state.lag_scale = table.initial_lag_scale
    if table.learns_capacity:
        start_capacity(table, state)
    state.radius = table.initial_radius
    open_block(table, state)


def start(table: Arrays, state: State, soc: float) -> None:
    """Fill a zeroed state. With a SOC outside 0 to 1, the first valid sample gives the estimate."""
    state.temperature_c = 0.5 * (table.temperature_range_c[0] + table.temperature_range_c[1])
    state.region = NO_REGION
    if table.timer_corrections > 0:
        state.held_region = NO_REGION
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
    if table.learns_capacity:
        keep_capacity(table, state, before)


def _is_size(value: float) -> bool:
    return within(value, 0.0, LARGEST)


def _is_possible_interval(table: Arrays, state: State) -> bool:
    """No margin is negative, as that would narrow the interval."""
    sound = state.low <= state.high and state.low <= 1.0 and state.high >= 0.0
    sound = sound and state.samples < table.block_samples and state.drift >= table.block_rounding
    sound = (
        sound
        and within(state.radius, table.radius_in_service, table.radius_in_doubt)
        and _is_size(state.variance)
    )
    if table.capacity_share > 0.0:
        sound = sound and state.anchor_low <= state.anchor_high
    for lag in range(len(table.stale_ohm)):
        sound = sound and _is_size(state.stale_a[lag])
    if table.has_hysteresis:
        sound = sound and within(state.hysteresis_error, 0.0, 2.0)
    if table.averages:
        sound = sound and _is_size(state.load_a) and _is_size(state.mean_load_a)
    if table.allows_for_past:
        sound = sound and within(state.lag_scale, 1.0, LARGEST_LAG_SCALE)
    if table.full_soc > 0.0:
        sound = sound and _is_size(state.drift_since_full) and _is_size(state.blocks_since_full)
    if table.learns_capacity:
        sound = sound and is_possible_capacity(table, state)
    return sound


def _is_possible_model(table: Arrays, state: State) -> bool:
    sound = abs(state.current_a) <= table.plausible_current_a
    sound = sound and within(state.temperature_c, COLDEST_READING_C, HOTTEST_READING_C)
    for term in range(len(table.polarisation_tau_s)):
        sound = sound and abs(state.filtered_a[term]) <= ROUNDED_ONE * table.plausible_current_a
    if table.has_hysteresis:
        sound = sound and abs(state.hysteresis) <= ROUNDED_ONE
    return sound


def _is_region(table: Arrays, region: int) -> bool:
    return region < len(table.regions) or region == NO_REGION


def is_possible(table: Arrays, state: State) -> bool:
    """Whether this table's observer can have saved a state."""
    if not table.has_bound and not state.unproved:
        return False
    if table.is_version_2 and not _is_possible_model(table, state):
        return False
    if table.has_interval and not _is_possible_interval(table, state):
        return False
    if table.timer_corrections > 0 and not _is_region(table, state.held_region):
        return False
    return state.region < len(table.regions) or state.region == NO_REGION


def rest(table: Arrays, state: State, rest_s: float) -> None:
    """A rest is a long pause at zero current. The stage stays if it can, so the SOC does."""
    off_s = time_off_s(rest_s)
    if state.phase == NO_SOC:
        if table.learns_capacity:  # a carried capacity ages on the shelf
            if within(rest_s, 0.0, LARGEST):
                state.aged += table.aged_per_s * off_s
            else:
                state.aged += table.aged_per_unknown_rest
            age(table, state)
        return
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
    relax(table, state, off_s)


def relax(table: Arrays, state: State, off_s: float) -> None:
    """Move the model on by a time without current."""
    for pair in range(len(table.rc_tau_s)):
        state.rc_v[pair] -= decayed_share(off_s / table.rc_tau_s[pair]) * state.rc_v[pair]
    for term in range(len(table.polarisation_tau_s)):
        share = decayed_share(off_s / table.polarisation_tau_s[term])
        state.filtered_a[term] -= share * state.filtered_a[term]
    if not table.has_interval:
        state.since_correction_s += off_s
    state.current_a = 0.0
    state.phase = FIRST_SAMPLE
