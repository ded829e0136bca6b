"""The part of the kernel that names a cell for each extreme, and follows it with the cell's gains.

No bound rests on it, as each estimate is kept near its interval.
"""

from obsdesign.cell.correction import select_region
from obsdesign.cell.first_estimate import first_estimate
from obsdesign.cell.schedule import choose_stage, gain_scale, grow_variance, with_past
from obsdesign.core.arrays import Array
from obsdesign.pack.interval.arrays import IntervalPackArrays
from obsdesign.pack.interval.state import HIGHEST, LOWEST, State
from obsdesign.runtime.compiled import inlined
from obsdesign.runtime.interpolation import Position, across, locate, locate_temperature
from obsdesign.runtime.primitives import unrolled
from obsdesign.runtime.sampling import NO_SOC


@inlined
def share_count(table: IntervalPackArrays, state: State) -> None:
    """Give each estimate the change of SOC that was counted in the workplace, from zero."""
    for side in range(2):
        cell = 0
        if state.cell[side] > 0:
            cell = state.cell[side] - 1
        state.side_soc[side] += table.listed[cell].count_factor * state.soc


@inlined
def _temperature_of(
    table: IntervalPackArrays, state: State, readings: Array, cell: int
) -> Position:
    if len(table.group_cells) > 1:
        temperature_c = readings[len(table.listed) + table.listed[cell].sensor]
        return locate_temperature(table.temperature_c, temperature_c)
    return locate_temperature(table.temperature_c, state.temperature_c)


@inlined
def name_first_cells(table: IntervalPackArrays, state: State, readings: Array) -> None:
    """By one sample's voltages. Without a SOC so far, these cells give the first estimates."""
    lowest = 0
    highest = 0
    for cell in range(len(table.listed)):
        if readings[cell] < readings[lowest]:
            lowest = cell
        if readings[cell] > readings[highest]:
            highest = cell
    state.cell[LOWEST] = lowest + 1
    state.cell[HIGHEST] = highest + 1
    for side in range(2):
        state.held[side] = 0
        if state.phase == NO_SOC:
            state.mean_readings[0] = readings[state.cell[side] - 1]
            temperature = _temperature_of(table, state, readings, state.cell[side] - 1)
            soc = first_estimate(table, temperature, state.current_a, state.mean_readings)
            state.side_soc[side] = soc


@inlined
def _block_miss_v(table: IntervalPackArrays, state: State, soc: Position, cell: int) -> float:
    """How far a cell's mean voltage is above that of a cell like it with this SOC."""
    temperature_c = 0.0
    if len(table.temperature_c) > 1:
        temperature_c = state.mean_temperature_c
        if len(table.group_cells) > 1:
            temperature_c = state.mean_c[table.listed[cell].sensor]
    temperature = locate_temperature(table.temperature_c, temperature_c)
    r0_ohm = table.listed[cell].r0_factor * across(table.r0_ohm, temperature, soc)
    miss_v = state.mean_v[cell] - across(table.outputs[0], temperature, soc)
    miss_v += r0_ohm * state.mean_current_a
    for term in range(len(table.polarisation_tau_s)):
        r_ohm = across(table.polarisation_ohm[term], temperature, soc)
        miss_v += r_ohm * state.mean_filtered_a[term]
    if table.has_hysteresis:
        miss_v -= across(table.hysteresis_v, temperature, soc) * state.mean_hysteresis
    return float(miss_v)


@inlined
def _find_leader(table: IntervalPackArrays, state: State, side: int) -> int:
    """From 1. Of equal cells, the one that is named stays."""
    sign = 1.0
    if side == HIGHEST:
        sign = -1.0
    soc = locate(table.soc, state.side_soc[side])
    leader: int = state.cell[side]
    least_v = sign * _block_miss_v(table, state, soc, leader - 1)
    for cell in range(len(table.listed)):
        miss_v = sign * _block_miss_v(table, state, soc, cell)
        if miss_v < least_v:
            least_v = miss_v
            leader = cell + 1
    return leader


@inlined
def name_cells(table: IntervalPackArrays, state: State) -> None:
    """At the end of a sound block, where the timer allows a change."""
    for side in range(2):
        if state.cell[side] > 0 and state.held[side] == table.dwell_samples:
            leader = _find_leader(table, state, side)
            if leader != state.cell[side]:
                state.cell[side] = leader
                state.held[side] = 0


@inlined
def grow_variances(table: IntervalPackArrays, state: State) -> None:
    lag_scale = 1.0
    if table.allows_for_past:
        lag_scale = state.lag_scale
    for side in range(2):
        if table.allows_for_past:
            state.lag_scale = lag_scale  # the sides share it, so it fades only once
        state.variance = state.side_variance[side]
        state.stage = state.side_stage[side]
        grow_variance(table, state)
        state.side_variance[side] = state.variance


@inlined
def choose_stages(table: IntervalPackArrays, state: State) -> None:
    for side in range(2):
        soc = state.side_soc[side]
        state.variance = state.side_variance[side]
        choose_stage(table, state, max(soc - state.side_low[side], state.side_high[side] - soc))
        state.side_variance[side] = state.variance
        state.side_stage[side] = state.stage


@inlined
def correct_side(table: IntervalPackArrays, state: State, readings: Array, side: int) -> None:
    """The single cell's correction, from the named cell's voltage and temperature."""
    cell = state.cell[side] - 1
    state.variance = state.side_variance[side]
    state.stage = state.side_stage[side]
    state.region = state.side_region[side]
    select_region(table, state, state.side_soc[side])
    temperature = _temperature_of(table, state, readings, cell)
    soc = locate(table.soc, state.side_soc[side])
    drop_v = table.listed[cell].r0_factor * across(table.r0_ohm, temperature, soc) * state.current_a
    for pair in unrolled(len(table.rc_tau_s)):
        drop_v += with_past(table, state, len(table.polarisation_tau_s) + pair, state.rc_v[pair])
    for term in range(len(table.polarisation_tau_s)):
        r_ohm = across(table.polarisation_ohm[term], temperature, soc)
        drop_v += r_ohm * with_past(table, state, term, state.filtered_a[term])
    innovation = readings[cell] - across(table.outputs[0], temperature, soc) + drop_v
    if table.has_hysteresis:
        innovation -= across(table.hysteresis_v, temperature, soc) * state.hysteresis
    scale = gain_scale(table, state, temperature.knot, drop_v)
    gain = table.gains[state.stage][temperature.knot][state.region][0][0]
    state.side_soc[side] += gain * innovation * scale
    state.side_variance[side] = state.variance
    state.side_region[side] = state.region
