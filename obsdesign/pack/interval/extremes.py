"""The part of the kernel that keeps an interval around each extreme SOC. The bounds rest on it."""

from obsdesign.cell.block import begin_block, gather, joined, sample_load_a
from obsdesign.cell.block_end import (
    can_cut,
    cut_interval,
    decay_unknowns,
    fade_load,
    move_interval,
    renew_anchor,
    watch_use,
    widen_hysteresis,
)
from obsdesign.cell.cut import FAR, block_load_a
from obsdesign.cell.interval import forget, place
from obsdesign.core.arrays import Array
from obsdesign.pack.interval.arrays import IntervalPackArrays
from obsdesign.pack.interval.estimates import name_cells
from obsdesign.pack.interval.state import HIGHEST, LOWEST, State
from obsdesign.runtime.compiled import inlined
from obsdesign.runtime.flags import CONTRADICTION
from obsdesign.runtime.primitives import unrolled


@inlined
def take_interval(table: IntervalPackArrays, state: State, side: int) -> None:
    state.low = state.side_low[side]
    state.high = state.side_high[side]
    if table.capacity_share > 0.0:
        state.anchor_low = state.side_anchor_low[side]
        state.anchor_high = state.side_anchor_high[side]
        state.since_anchor = state.side_since_anchor[side]


@inlined
def keep_interval(table: IntervalPackArrays, state: State, side: int) -> None:
    state.side_low[side] = state.low
    state.side_high[side] = state.high
    if table.capacity_share > 0.0:
        state.side_anchor_low[side] = state.anchor_low
        state.side_anchor_high[side] = state.anchor_high
        state.side_since_anchor[side] = state.since_anchor


@inlined
def gather_cells(table: IntervalPackArrays, state: State, readings: Array) -> None:
    """Add a sound sample to its block, with the single cell's own operations for each cell."""
    if not table.averages and sample_load_a(table, state) > block_load_a(table, state):
        return
    gather(table, state, table.usual_readings)
    for cell in range(len(table.listed)):
        reading = readings[cell]
        for pair in unrolled(len(table.rc_tau_s)):
            reading += state.rc_v[pair]
        state.mean_v[cell] = joined(table, state.mean_v[cell], reading)
    if len(table.group_cells) > 1 and len(table.temperature_c) > 1:
        for sensor in range(len(table.group_cells)):
            temperature_c = readings[len(table.listed) + sensor]
            state.mean_c[sensor] = joined(table, state.mean_c[sensor], temperature_c)


@inlined
def _cut_cells(table: IntervalPackArrays, state: State) -> None:
    """Each cell's cut encloses its SOC. The least of their ends enclose the lowest, and so on."""
    least_low = FAR
    least_high = FAR
    most_low = -FAR
    most_high = -FAR
    for cell in range(len(table.listed)):
        state.low = state.side_low[LOWEST]
        state.high = state.side_high[HIGHEST]
        state.mean_readings[0] = state.mean_v[cell]
        if len(table.group_cells) > 1 and len(table.temperature_c) > 1:
            state.mean_temperature_c = state.mean_c[table.listed[cell].sensor]
        cut_interval(table, state)
        if state.low > state.high:
            state.side_high[LOWEST] = -FAR  # one cell that no SOC explains is a contradiction
            return
        least_low = min(least_low, state.low)
        least_high = min(least_high, state.high)
        most_low = max(most_low, state.low)
        most_high = max(most_high, state.high)
    state.side_low[LOWEST] = least_low
    state.side_high[LOWEST] = min(state.side_high[LOWEST], least_high)
    state.side_low[HIGHEST] = max(state.side_low[HIGHEST], most_low)
    state.side_high[HIGHEST] = most_high


@inlined
def _is_empty(state: State, side: int) -> bool:
    return float(state.side_low[side]) > float(state.side_high[side])


@inlined
def _clear_means(table: IntervalPackArrays, state: State) -> None:
    for cell in range(len(table.listed)):
        state.mean_v[cell] = 0.0
    if len(table.group_cells) > 1 and len(table.temperature_c) > 1:
        for sensor in range(len(table.group_cells)):
            state.mean_c[sensor] = 0.0


@inlined
def end_pack_block(table: IntervalPackArrays, state: State) -> int:
    """Move both intervals on and cut them. Returns the flag for an overload or a contradiction."""
    for side in range(2):
        take_interval(table, state, side)
        move_interval(table, state)
        keep_interval(table, state, side)
    widen_hysteresis(table, state)
    flags = 0
    if table.averages:
        flags = fade_load(table, state)
    is_cut = can_cut(table, state)
    if is_cut:
        _cut_cells(table, state)
        name_cells(table, state)
    state.side_low[HIGHEST] = max(state.side_low[HIGHEST], state.side_low[LOWEST])
    state.side_high[LOWEST] = min(state.side_high[LOWEST], state.side_high[HIGHEST])
    if _is_empty(state, LOWEST) or _is_empty(state, HIGHEST):
        forget(table, state)
        share_forgetting(table, state)
        state.radius = table.radius_in_doubt
        flags |= CONTRADICTION
    take_interval(table, state, LOWEST)  # a full charge must have lifted every cell
    watch_use(table, state, is_cut)
    if table.capacity_share > 0.0:
        for side in range(2):
            take_interval(table, state, side)
            renew_anchor(table, state)
            keep_interval(table, state, side)
    if not state.spoilt:
        decay_unknowns(table, state)
    begin_block(table, state)
    _clear_means(table, state)
    return flags


@inlined
def share_forgetting(table: IntervalPackArrays, state: State) -> None:
    """The single cell's `forget` leaves a drift of 1, but places only the workplace's interval."""
    if state.drift >= 1.0:
        place(table, state, 0.0, 1.0)
        for side in range(2):
            keep_interval(table, state, side)
