"""The part of the kernel that keeps an interval around the true SOC.

`state.low` and `state.high` are for the end of the last block. Since then the count has moved the
SOC by `state.moved`, which is off by at most `state.drift` plus the capacity's share of it.
"""

from obsdesign.cell.arrays import Arrays
from obsdesign.cell.cut import Span, block_load_a, hull
from obsdesign.cell.proof.counting import CUT_ROUNDING
from obsdesign.cell.state import Estimate, State
from obsdesign.core.arrays import Array
from obsdesign.runtime.compiled import inlined
from obsdesign.runtime.flags import CONTRADICTION, LONG_PAUSE, UNPROVED
from obsdesign.runtime.primitives import (
    EPSILON,
    clamp_fraction,
    decayed_share,
    exceeds,
    unrolled,
)
from obsdesign.runtime.sampling import NEGLIGIBLE

NO_SAMPLE_A = 1e30


@inlined
def spread(table: Arrays, state: State, moved: float) -> float:
    """How far the truth may be from a change of SOC that was counted within this block."""
    if table.capacity_share > 0.0:
        return state.drift + table.capacity_share * abs(moved)
    return state.drift


@inlined
def count(table: Arrays, state: State, counted: float, elapsed_s: float) -> None:
    """Follow a step that removed `counted` from the estimate."""
    if table.capacity_share > 0.0:
        state.moved -= table.count_scale * counted
    else:
        state.moved -= counted
    state.drift += (table.drift_per_s + table.drift_per_as * abs(state.current_a)) * elapsed_s


@inlined
def begin_block(table: Arrays, state: State) -> None:
    state.moved = 0.0
    state.drift = table.block_rounding
    state.samples = 0
    state.spoilt = False
    if not table.averages:
        state.mean_current_a = NO_SAMPLE_A  # any sample is quieter
        return
    state.mean_moved = 0.0
    state.mean_current_a = 0.0
    state.mean_load_a = 0.0
    for output in range(len(table.outputs)):
        state.mean_readings[output] = 0.0
    for term in range(len(table.polarisation_tau_s)):
        state.mean_filtered_a[term] = 0.0
    if len(table.temperature_c) > 1:
        state.mean_temperature_c = 0.0
    if table.has_hysteresis:
        state.mean_hysteresis = 0.0


@inlined
def _joined(table: Arrays, mean: float, value: float) -> float:
    """Without block errors, a block's quietest sample stands for it."""
    if table.averages:
        return mean + table.sample_weight * value
    return value


@inlined
def gather(table: Arrays, state: State, readings: Array) -> None:
    """Add a sound sample to its block."""
    if table.averages:
        state.mean_load_a += table.sample_weight * abs(state.current_a)
    elif abs(state.current_a) > abs(state.mean_current_a):
        return
    state.mean_moved = _joined(table, state.mean_moved, state.moved)
    state.mean_current_a = _joined(table, state.mean_current_a, state.current_a)
    for output in unrolled(len(readings)):
        reading = readings[output]
        if output == 0:
            for pair in unrolled(len(table.rc_tau_s)):
                reading += state.rc_v[pair]
        state.mean_readings[output] = _joined(table, state.mean_readings[output], reading)
    for term in range(len(table.polarisation_tau_s)):
        filtered_a = state.filtered_a[term]
        state.mean_filtered_a[term] = _joined(table, state.mean_filtered_a[term], filtered_a)
    if len(table.temperature_c) > 1:
        state.mean_temperature_c = _joined(table, state.mean_temperature_c, state.temperature_c)
    if table.has_hysteresis:
        state.mean_hysteresis = _joined(table, state.mean_hysteresis, state.hysteresis)


@inlined
def skip(table: Arrays, state: State) -> None:
    """Likewise for a sample that lacks a reading or is beyond the limits. A mean needs all."""
    if table.averages:
        state.mean_load_a += table.sample_weight * abs(state.current_a)
        state.spoilt = True


@inlined
def lose_lags(table: Arrays, state: State, unknown_a: float, duration_s: float) -> None:
    """For this long the RC voltages and polarisation may have followed any current up to this."""
    most_a = table.stale_per_a * unknown_a
    for lag in range(len(table.stale_ohm)):
        risen_a = state.stale_a[lag] + min(1.0, duration_s * table.lag_rate_per_s[lag]) * most_a
        state.stale_a[lag] = max(state.stale_a[lag], min(most_a, (1.0 + 2.0 * EPSILON) * risen_a))
    if table.averages:
        state.load_a = max(state.load_a, unknown_a)
    state.spoilt = True
    state.radius = 1.0


@inlined
def lose_count(table: Arrays, state: State, reading_a: float, duration_s: float) -> None:
    """For this long the true current was within the limits, or within twice the reading."""
    unknown_a = max(table.peak_reading_a, 2.0 * abs(reading_a))
    state.drift += (unknown_a + abs(reading_a)) * table.largest_soc_per_as * duration_s
    lose_lags(table, state, unknown_a, duration_s)


@inlined
def place(table: Arrays, state: State, low: float, high: float) -> None:
    """Set the interval anew, with no regard to what went before."""
    state.low = low
    state.high = high
    if table.capacity_share > 0.0:
        state.anchor_low = low
        state.anchor_high = high
        state.since_anchor = 0.0


@inlined
def forget(table: Arrays, state: State) -> None:
    """Nothing is known but the limits. The estimate stays, and the readings must prove it again."""
    place(table, state, 0.0, 1.0)
    state.moved = 0.0
    state.drift = 1.0  # whatever the rest of this block counts
    if table.has_hysteresis:
        state.hysteresis_error = 2.0
    lose_lags(table, state, table.peak_reading_a, table.longest_lag_s)
    state.unproved = True


@inlined
def _renew_anchor(table: Arrays, state: State) -> None:
    """The anchor is the narrowest interval so far, counting the drift since."""
    if state.high - state.low <= state.anchor_high - state.anchor_low:
        place(table, state, state.low, state.high)


@inlined
def _hysteresis_drift(table: Arrays, state: State) -> float:
    return table.hysteresis_per_drift * state.drift + table.hysteresis_rounding


@inlined
def _move(table: Arrays, state: State) -> None:
    """Bring the interval to the block's end."""
    margin = spread(table, state, state.moved)
    state.low = max(table.soc_range[0], state.low + (state.moved - margin))
    state.high = min(table.soc_range[1], state.high + (state.moved + margin))
    if table.capacity_share > 0.0:
        # The capacity is constant, so it costs its share of the net charge since the anchor.
        state.anchor_low -= state.drift
        state.anchor_high += state.drift
        state.since_anchor += state.moved
        margin = table.capacity_share * abs(state.since_anchor) + CUT_ROUNDING
        state.low = max(state.low, state.anchor_low + (state.since_anchor - margin))
        state.high = min(state.high, state.anchor_high + (state.since_anchor + margin))
    if table.has_hysteresis:
        state.hysteresis_error = min(2.0, state.hysteresis_error + _hysteresis_drift(table, state))


@inlined
def _cut(table: Arrays, state: State) -> None:
    """The readings are for the block's mean SOC, which is about `shift` before its end."""
    shift = state.moved - state.mean_moved
    margin = spread(table, state, shift) + CUT_ROUNDING
    low = max(table.soc_range[0], state.low - shift - margin)
    high = min(table.soc_range[1], state.high - shift + margin)
    allowed = hull(table, state, Span(low, high))
    if allowed.low > allowed.high:
        state.low = 1.0
        state.high = 0.0
        return
    state.low = max(state.low, allowed.low + (shift - margin))
    state.high = min(state.high, allowed.high + (shift + margin))
    state.unproved = False


@inlined
def _fade_load(table: Arrays, state: State) -> None:
    if exceeds(state.mean_load_a, table.largest_load_a):
        # The excess may have begun in the block before.
        lose_lags(table, state, table.peak_reading_a, 2.0 * table.longest_block_s)
    # A spoilt block may have raised the load, which must then last into the next.
    if not state.spoilt and exceeds(state.load_a, NEGLIGIBLE):
        state.load_a *= table.load_kept
    state.load_a = max(state.load_a, state.mean_load_a)


@inlined
def _can_cut(table: Arrays, state: State) -> bool:
    if state.spoilt:
        return False
    if table.averages:
        return not exceeds(state.load_a, table.largest_load_a)
    return abs(state.mean_current_a) < 0.5 * NO_SAMPLE_A


@inlined
def _is_full_charge_late(table: Arrays, state: State) -> bool:
    if exceeds(state.blocks_since_full, table.most_blocks_since_full):
        return True
    return exceeds(state.drift_since_full, table.most_drift_since_full)


@inlined
def _watch_use(table: Arrays, state: State, is_cut: bool) -> None:
    """Count towards the next light block and the next full charge that the claim assumes."""
    if table.light_blocks > 0:
        is_light = is_cut and block_load_a(table, state) <= table.light_load_a
        if is_light or exceeds(state.radius, table.radius):
            state.heavy_blocks = 0
        elif state.heavy_blocks < table.light_blocks:
            state.heavy_blocks += 1
    if table.full_soc > 0.0:
        state.drift_since_full += state.drift
        state.blocks_since_full += 1.0
        if state.low >= table.full_soc:
            state.drift_since_full = 0.0
            state.blocks_since_full = 0.0
            state.radius = table.radius_in_service
        elif _is_full_charge_late(table, state):
            state.radius = max(state.radius, table.radius)


@inlined
def _decay(table: Arrays, state: State) -> None:
    """What was unknown at this block's start is smaller at the next one's."""
    if table.has_hysteresis:
        # What this block added does not decay yet, as it may have come last.
        older = max(0.0, state.hysteresis_error - _hysteresis_drift(table, state))
        state.hysteresis_error -= decayed_share(table.hysteresis_per_soc * abs(state.moved)) * older
    for lag in range(len(table.stale_ohm)):
        if exceeds(state.stale_a[lag], NEGLIGIBLE):
            state.stale_a[lag] *= table.stale_kept[lag]
    if exceeds(state.radius, table.radius):
        state.radius = max(table.radius, state.radius - table.radius_step)


@inlined
def end_block(table: Arrays, state: State) -> int:
    """Move the interval on and cut it. Returns the flag for a contradiction."""
    _move(table, state)
    if table.averages:
        _fade_load(table, state)
    is_cut = state.low <= state.high and _can_cut(table, state)
    if is_cut:
        _cut(table, state)
    flags = 0
    if state.low > state.high:
        forget(table, state)
        flags = CONTRADICTION
    _watch_use(table, state, is_cut)
    if table.capacity_share > 0.0:
        _renew_anchor(table, state)
    if not state.spoilt:
        _decay(table, state)
    begin_block(table, state)
    return flags


@inlined
def report(table: Arrays, state: State, soc: float, estimate: Estimate) -> int:
    """Fill in the estimate nearest to `soc` that the claim allows. Returns the lasting flags."""
    margin = spread(table, state, state.moved)
    low = clamp_fraction(state.low + (state.moved - margin))
    high = clamp_fraction(state.high + (state.moved + margin))
    if table.averages:
        soc = min(high, max(low, soc))
    radius = state.radius
    bound = max(soc - low, high - soc)
    if bound > radius and high - low <= 2.0 * radius:
        soc = min(low + radius, max(high - radius, soc))
        bound = max(soc - low, high - soc)
    estimate.soc = soc
    estimate.soc_error_bound = bound + EPSILON
    estimate.soc_low = min(low, soc)
    estimate.soc_high = max(high, soc)
    flags = 0
    if table.light_blocks > 0 and state.heavy_blocks == table.light_blocks:
        flags = LONG_PAUSE
    if table.full_soc > 0.0 and _is_full_charge_late(table, state):
        flags = LONG_PAUSE
    if state.unproved or exceeds(estimate.soc_error_bound, 1.0):
        estimate.soc_error_bound = 1.0
    if state.unproved:
        flags |= UNPROVED
    return flags
