"""The part of the kernel that encloses the SOC, only to know where to read the resistances."""

from obsdesign.health.arrays import HealthArrays
from obsdesign.health.ends import Ends, Slices, ohms, plus, size_of, times, true_current
from obsdesign.health.state import State
from obsdesign.runtime.compiled import inlined
from obsdesign.runtime.interpolation import locate, locate_temperature

SOC_ROUNDING = 2.0**-22  # of an end, in one step


@inlined
def slices_of(table: HealthArrays, low: float, high: float) -> Slices:
    return Slices(locate(table.slice_soc, low).knot, locate(table.slice_soc, high).knot)


@inlined
def forget_soc(table: HealthArrays, state: State) -> None:
    state.least_soc = table.slice_soc[0]
    state.most_soc = table.slice_soc[len(table.slice_soc) - 1]


@inlined
def count_charge(table: HealthArrays, state: State, current_a: Ends, elapsed_s: float) -> float:
    """Move the SOC's ends on. Returns how far the SOC can have moved."""
    spent = times(current_a, Ends(table.low_soc_per_as, table.high_soc_per_as))
    state.least_soc -= spent.high * elapsed_s + SOC_ROUNDING
    state.most_soc -= spent.low * elapsed_s - SOC_ROUNDING
    state.least_soc = max(state.least_soc, table.slice_soc[0])
    state.most_soc = min(state.most_soc, table.slice_soc[len(table.slice_soc) - 1])
    return size_of(spent) * elapsed_s


@inlined
def begin_block(table: HealthArrays, state: State, load_a: float) -> None:
    """`load_a` bounds the load of the block before."""
    state.load_a = load_a
    state.block_count = 0
    state.block_travel = 0.0
    state.block_v = 0.0
    state.block_c = 0.0
    state.block_load_a = 0.0
    state.block_low_a = 0.0
    state.block_high_a = 0.0
    for lag in range(len(table.rc_tau_s)):
        state.block_lag_low_a[lag] = 0.0
        state.block_lag_high_a[lag] = 0.0


@inlined
def _could_be_in(table: HealthArrays, state: State, index: int, load_a: float) -> bool:
    """Whether a cell of any age, with its mean SOC in this slice, can give the block's means."""
    temperature = locate_temperature(table.slice_temperature_c, state.block_c)
    here = Slices(index, index)
    factors = Ends(table.low_factor, table.high_factor)
    r0_v = times(ohms(table, 0, temperature, here), Ends(state.block_low_a, state.block_high_a))
    lags_v = Ends(0.0, 0.0)
    for lag in range(len(table.rc_tau_s)):
        lag_a = Ends(state.block_lag_low_a[lag], state.block_lag_high_a[lag])
        lags_v = plus(lags_v, times(ohms(table, lag + 1, temperature, here), lag_a))
    drop_v = plus(times(factors, r0_v), times(factors, lags_v))
    most_v = state.block_v + drop_v.high + table.error_below_ohm[index] * load_a
    least_v = state.block_v + drop_v.low - table.error_above_ohm[index] * load_a
    rest_v = Ends(table.low_rest_v[index], table.high_rest_v[index])
    return rest_v.low <= float(most_v) and float(least_v) <= rest_v.high


@inlined
def _end_block(table: HealthArrays, state: State) -> bool:
    load_a = max(state.block_load_a, table.error_load_kept * state.load_a)
    travel = state.block_travel
    reach = slices_of(table, state.least_soc - travel, state.most_soc + travel)
    low = 2.0
    high = -1.0
    index = reach.first
    while index <= reach.last:
        if _could_be_in(table, state, index, load_a):
            low = min(low, table.slice_soc[index] - travel)
            high = table.slice_soc[index + 1] + travel
        index += 1
    state.least_soc = max(state.least_soc, low)
    state.most_soc = min(state.most_soc, high)
    begin_block(table, state, load_a)
    return state.least_soc <= state.most_soc


@inlined
def add_to_block(
    table: HealthArrays, state: State, moved: float, current_a: float, voltage_v: float, at_c: float
) -> bool:
    """Add a sample to the means, and cut the SOC's ends by a whole block. False if none is left."""
    true_a = true_current(table, current_a)
    state.block_travel += moved + SOC_ROUNDING
    state.block_v += table.block_share * voltage_v
    if len(table.slice_temperature_c) > 1:
        state.block_c += table.block_share * at_c
    state.block_load_a += table.block_share * size_of(true_a)
    state.block_low_a += table.block_share * true_a.low
    state.block_high_a += table.block_share * true_a.high
    for lag in range(len(table.rc_tau_s)):
        low_a = table.high_lag_a
        high_a = table.low_lag_a
        for speed in range(len(table.low_rc_share)):
            low_a = min(low_a, state.lag_low_a[speed * len(table.rc_tau_s) + lag])
            high_a = max(high_a, state.lag_high_a[speed * len(table.rc_tau_s) + lag])
        state.block_lag_low_a[lag] += table.block_share * low_a
        state.block_lag_high_a[lag] += table.block_share * high_a
    state.block_count += 1
    if state.block_count < table.block_samples:
        return True
    return _end_block(table, state)
