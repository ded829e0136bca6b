"""One step of a pack with an interval, as docs/pack-interval.md states it.

Every export is printed from it. `readings` are the cells' voltages, and then the temperatures if
there are several.
"""

from obsdesign.cell.block import skip
from obsdesign.cell.faults import after_bad_sample, after_bad_step, count_rest, decay_in_rest
from obsdesign.cell.interval_estimate import report
from obsdesign.cell.kernel import hold_temperature, predict, screen
from obsdesign.cell.lifecycle import is_possible, relax, start
from obsdesign.cell.state import NO_REGION
from obsdesign.core.arrays import Array
from obsdesign.pack.interval.arrays import IntervalPackArrays
from obsdesign.pack.interval.estimates import (
    choose_stages,
    correct_side,
    grow_variances,
    name_first_cells,
    share_count,
)
from obsdesign.pack.interval.extremes import (
    end_pack_block,
    gather_cells,
    keep_interval,
    share_forgetting,
)
from obsdesign.pack.interval.state import FLAG_MEANINGS, HIGHEST, LOWEST, Estimate, State
from obsdesign.runtime.compiled import inlined
from obsdesign.runtime.estimator import Kernel
from obsdesign.runtime.flags import BAD_CURRENT, BAD_READING, OUT_OF_LIMITS, PAUSED, UNPROVED
from obsdesign.runtime.primitives import UNKNOWN, clamp_fraction, exceeds, within
from obsdesign.runtime.sampling import (
    FIRST_SAMPLE,
    LARGEST,
    NO_SOC,
    RUNNING,
    screen_step,
    time_off_s,
    usable_step_s,
)


@inlined
def screen_pack(
    table: IntervalPackArrays, current_a: float, readings: Array, temperature_c: float
) -> int:
    """A fault in one cell's readings is a fault of the whole sample."""
    flags = 0
    if len(table.group_cells) == 1:
        flags = screen(table, current_a, table.usual_readings, temperature_c)
    else:
        for sensor in range(len(table.group_cells)):
            own_c = readings[len(table.listed) + sensor]
            flags |= screen(table, current_a, table.usual_readings, own_c)
    plausible = table.plausible_ranges[0]
    for cell in range(len(table.listed)):
        if not within(readings[cell], plausible[0], plausible[1]):
            return flags | BAD_READING | PAUSED
    return flags


@inlined
def _report_side(table: IntervalPackArrays, state: State, side: int, estimate: Estimate) -> int:
    if state.phase == NO_SOC:
        estimate.soc = 0.5
        estimate.soc_error_bound = 1.0
        estimate.soc_low = 0.0
        estimate.soc_high = 1.0
        return UNPROVED
    state.low = state.side_low[side]
    state.high = state.side_high[side]
    flags = report(table, state, state.side_soc[side], estimate)
    if estimate.soc != state.side_soc[side]:
        state.side_soc[side] = estimate.soc
    return flags


@inlined
def report_pack(table: IntervalPackArrays, state: State, estimate: Estimate) -> int:
    """Keep each estimate near its interval, and fill in those tracked. Returns lasting flags."""
    if not table.tracks_min:
        _report_side(table, state, LOWEST, estimate)
    flags = _report_side(table, state, HIGHEST, estimate)
    if table.tracks_max:
        estimate.soc_max = estimate.soc
        estimate.cell_max = state.cell[HIGHEST]
    if not table.tracks_min:
        return flags
    highest_bound = estimate.soc_error_bound
    if table.tracks_max:
        estimate.soc_max_low = estimate.soc_low
        estimate.soc_max_high = estimate.soc_high
    _report_side(table, state, LOWEST, estimate)
    if table.tracks_max:
        # Putting the two in order keeps each within a bound that holds for both.
        lowest = min(estimate.soc, estimate.soc_max)
        estimate.soc_max = max(estimate.soc, estimate.soc_max)
        estimate.soc = lowest
        estimate.soc_error_bound = max(estimate.soc_error_bound, highest_bound)
    estimate.soc_min = estimate.soc
    estimate.cell_min = state.cell[LOWEST]
    return flags


@inlined
def update_pack(
    table: IntervalPackArrays,
    state: State,
    flags: int,
    current_a: float,
    readings: Array,
    temperature_c: float,
    estimate: Estimate,
) -> int:
    """Take a sample at the predicted instant. `flags` are those of the prediction."""
    if len(table.group_cells) == 1:
        hold_temperature(table, state, temperature_c)
    flags |= screen_pack(table, current_a, readings, temperature_c)
    state.current_a = current_a
    if flags & BAD_CURRENT != 0:
        state.current_a = 0.0
    for side in range(2):
        if state.held[side] != table.dwell_samples:
            state.held[side] += 1
    is_usable = flags & (BAD_READING | BAD_CURRENT) == 0
    if is_usable and state.cell[LOWEST] == 0:
        name_first_cells(table, state, readings)
    if state.phase != RUNNING:
        if state.phase == NO_SOC and not is_usable:
            flags |= report_pack(table, state, estimate)
            return flags
        if table.allows_for_past and not exceeds(abs(current_a), table.loaded_above_a):
            state.lag_scale = 1.0
        state.phase = RUNNING

    if is_usable and flags & OUT_OF_LIMITS == 0:
        gather_cells(table, state, readings)
    else:
        skip(table, state)
    state.samples += 1
    ends_block = state.samples >= table.block_samples
    if ends_block:
        grow_variances(table, state)
        flags |= end_pack_block(table, state)
    flags |= report_pack(table, state, estimate)
    if ends_block:
        choose_stages(table, state)
    if flags & PAUSED == 0:
        for side in range(2):
            correct_side(table, state, readings, side)
    if flags & (BAD_CURRENT | OUT_OF_LIMITS) != 0:
        after_bad_sample(table, state, current_a)
    return flags


@inlined
def step_pack(
    table: IntervalPackArrays,
    state: State,
    elapsed_s: float,
    current_a: float,
    readings: Array,
    temperature_c: float,
    estimate: Estimate,
) -> int:
    """Take one sample, fill in the estimates for its instant, and return the flags."""
    flags = 0
    if state.phase == RUNNING:
        if elapsed_s != table.sample_time_s:
            flags = screen_step(table, elapsed_s)
        state.soc = 0.0
        predict(table, state, usable_step_s(table, elapsed_s))
        share_count(table, state)
        if flags != 0:
            after_bad_step(table, state, elapsed_s, state.current_a)
            share_forgetting(table, state)
    return update_pack(table, state, flags, current_a, readings, temperature_c, estimate)


def start_pack(table: IntervalPackArrays, state: State, soc: float) -> None:
    """Fill a zeroed state. With a SOC outside 0 to 1, the first valid sample gives the SOCs."""
    start(table, state, soc)
    for side in range(2):
        keep_interval(table, state, side)
        state.side_soc[side] = state.soc
        state.side_variance[side] = state.variance
        state.side_region[side] = NO_REGION


def restart_pack(table: IntervalPackArrays, state: State, before: State) -> None:
    """Start from the SOCs that an earlier state had reached, if it had any."""
    start_pack(table, state, UNKNOWN)
    if before.phase != NO_SOC:
        for side in range(2):
            state.side_soc[side] = clamp_fraction(before.side_soc[side])
        state.phase = FIRST_SAMPLE


def _is_possible_side(table: IntervalPackArrays, state: State, side: int) -> bool:
    sound: bool = state.side_low[side] <= min(1.0, state.side_high[side])
    sound = sound and state.side_high[side] >= 0.0
    if table.capacity_share > 0.0:
        sound = sound and state.side_anchor_low[side] <= state.side_anchor_high[side]
    region = state.side_region[side]
    sound = sound and (region < len(table.regions) or region == NO_REGION)
    return sound and within(state.side_variance[side], 0.0, LARGEST)


def is_possible_pack(table: IntervalPackArrays, state: State) -> bool:
    """Whether this table's estimator can have saved a state."""
    if state.cell[LOWEST] == 0:
        if state.cell[HIGHEST] != 0:
            return False
    elif state.cell[HIGHEST] == 0 or state.phase == NO_SOC:
        return False
    sound = _is_possible_side(table, state, LOWEST) and _is_possible_side(table, state, HIGHEST)
    return sound and is_possible(table, state)


def rest_pack(table: IntervalPackArrays, state: State, rest_s: float) -> None:
    """A rest widens both intervals by what any cell may have leaked."""
    if state.phase == NO_SOC:
        return
    off_s = time_off_s(rest_s)
    # With no sample since the last restore, part of the rest may be counted already.
    count_rest(table, state, off_s, within(rest_s, 0.0, LARGEST) and state.phase == RUNNING)
    share_forgetting(table, state)
    end_pack_block(table, state)
    decay_in_rest(table, state, off_s)
    relax(table, state, off_s)


KERNEL = Kernel(
    State,
    Estimate,
    FLAG_MEANINGS,
    b"OBP\x02",
    start_pack,
    step_pack,
    restart_pack,
    is_possible_pack,
    rest_pack,
)
