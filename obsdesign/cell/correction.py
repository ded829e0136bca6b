"""The part of the kernel that chooses a region and corrects the estimate with its gains."""

from obsdesign.cell.arrays import Arrays
from obsdesign.cell.schedule import gain_scale, with_past
from obsdesign.cell.state import State
from obsdesign.core.arrays import Array
from obsdesign.runtime.compiled import inlined
from obsdesign.runtime.flags import CONTRADICTION
from obsdesign.runtime.interpolation import Position, across, at_temperature
from obsdesign.runtime.primitives import as_float32, exceeds, unrolled


@inlined
def select_region(table: Arrays, state: State, soc: float) -> None:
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
def correct(table: Arrays, state: State, temperature: Position, soc: float, readings: Array) -> int:
    """Add the gains times the innovations. Returns the flag for one that had to be limited."""
    gains = table.gains[state.stage][temperature.knot][state.region]
    position = _locate_soc(table, state, soc)
    drop_v = across(table.r0_ohm, temperature, position) * state.current_a
    for pair in unrolled(len(table.rc_tau_s)):
        drop_v += with_past(table, state, len(table.polarisation_tau_s) + pair, state.rc_v[pair])
    for term in range(len(table.polarisation_tau_s)):
        r_ohm = across(table.polarisation_ohm[term], temperature, position)
        drop_v += r_ohm * with_past(table, state, term, state.filtered_a[term])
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
