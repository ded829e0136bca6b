"""The part of the kernel that gathers a block's samples, as their means or the quietest one."""

from obsdesign.cell.arrays import Arrays
from obsdesign.cell.cut import block_load_a
from obsdesign.cell.state import State
from obsdesign.core.arrays import Array
from obsdesign.runtime.compiled import inlined
from obsdesign.runtime.primitives import unrolled
from obsdesign.runtime.sampling import NEGLIGIBLE

NO_SAMPLE_A = 1e30


@inlined
def open_block(table: Arrays, state: State) -> None:
    """Set what does not begin a block at zero."""
    state.drift = table.block_rounding
    if not table.averages:
        state.mean_current_a = NO_SAMPLE_A  # any sample is quieter


@inlined
def begin_block(table: Arrays, state: State) -> None:
    open_block(table, state)
    state.moved = 0.0
    state.samples = 0
    state.spoilt = False
    if not table.averages:
        return
    state.mean_moved = 0.0
    state.mean_current_a = 0.0
    state.mean_load_a = NEGLIGIBLE  # so that the load never fades to a subnormal number
    for output in range(len(table.outputs)):
        state.mean_readings[output] = 0.0
    for term in range(len(table.polarisation_tau_s)):
        state.mean_filtered_a[term] = 0.0
    if len(table.temperature_c) > 1:
        state.mean_temperature_c = 0.0
    if table.has_hysteresis:
        state.mean_hysteresis = 0.0


@inlined
def joined(table: Arrays, mean: float, value: float) -> float:
    """Without block errors, a block's quietest sample stands for it."""
    if table.averages:
        return mean + table.sample_weight * value
    return value


@inlined
def sample_load_a(table: Arrays, state: State) -> float:
    load_a = abs(state.current_a)
    for term in range(len(table.polarisation_tau_s)):
        load_a = max(load_a, abs(state.filtered_a[term]))
    return load_a


@inlined
def gather(table: Arrays, state: State, readings: Array) -> None:
    """Add a sound sample to its block."""
    if table.averages:
        state.mean_load_a += table.sample_weight * abs(state.current_a)
    elif sample_load_a(table, state) > block_load_a(table, state):
        return
    state.mean_moved = joined(table, state.mean_moved, state.moved)
    state.mean_current_a = joined(table, state.mean_current_a, state.current_a)
    for output in unrolled(len(readings)):
        reading = readings[output]
        if output == 0:
            for pair in unrolled(len(table.rc_tau_s)):
                reading += state.rc_v[pair]
        state.mean_readings[output] = joined(table, state.mean_readings[output], reading)
    for term in range(len(table.polarisation_tau_s)):
        filtered_a = state.filtered_a[term]
        state.mean_filtered_a[term] = joined(table, state.mean_filtered_a[term], filtered_a)
    if len(table.temperature_c) > 1:
        state.mean_temperature_c = joined(table, state.mean_temperature_c, state.temperature_c)
    if table.has_hysteresis:
        state.mean_hysteresis = joined(table, state.mean_hysteresis, state.hysteresis)


@inlined
def skip(table: Arrays, state: State) -> None:
    """Likewise for a sample that lacks a reading or is beyond the limits. A mean needs all."""
    if table.averages:
        state.mean_load_a += table.sample_weight * abs(state.current_a)
        state.spoilt = True
