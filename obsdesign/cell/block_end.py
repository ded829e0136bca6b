"""The part of the kernel that moves the interval to a block's end, and cuts it there."""

from obsdesign.cell.arrays import Arrays
from obsdesign.cell.block import NO_SAMPLE_A, begin_block
from obsdesign.cell.capacity import (
    age,
    centre_scale,
    cut_scale,
    forget_capacity,
    move_marks,
    renew_marks,
)
from obsdesign.cell.cut import Span, block_load_a, hull
from obsdesign.cell.interval import capacity_share, forget, lose_lags, place, spread, true_change
from obsdesign.cell.proof.counting import CUT_ROUNDING
from obsdesign.cell.state import State
from obsdesign.runtime.compiled import inlined
from obsdesign.runtime.flags import CONTRADICTION, OUT_OF_LIMITS
from obsdesign.runtime.primitives import decayed_share, exceeds
from obsdesign.runtime.sampling import NEGLIGIBLE


@inlined
def renew_anchor(table: Arrays, state: State) -> None:
    """The anchor is the narrowest interval so far, counting the drift since."""
    if state.high - state.low <= state.anchor_high - state.anchor_low:
        place(table, state, state.low, state.high)


@inlined
def _hysteresis_drift(table: Arrays, state: State) -> float:
    return table.hysteresis_per_drift * state.drift + table.hysteresis_rounding


@inlined
def move_interval(table: Arrays, state: State) -> None:
    """Bring the interval to the block's end."""
    change = true_change(table, state, state.moved)
    margin = spread(table, state, state.moved)
    state.low = max(table.soc_range[0], state.low + (change - margin))
    state.high = min(table.soc_range[1], state.high + (change + margin))
    if table.capacity_share > 0.0:
        # The capacity is constant, so it costs its share of the net charge since the anchor.
        state.anchor_low -= state.drift
        state.anchor_high += state.drift
        state.since_anchor += state.moved
        change = true_change(table, state, state.since_anchor)
        margin = capacity_share(table, state) * abs(state.since_anchor) + CUT_ROUNDING
        state.low = max(state.low, state.anchor_low + (change - margin))
        state.high = min(state.high, state.anchor_high + (change + margin))
    if table.learns_capacity:
        move_marks(table, state)


@inlined
def widen_hysteresis(table: Arrays, state: State) -> None:
    if table.has_hysteresis:
        state.hysteresis_error = min(2.0, state.hysteresis_error + _hysteresis_drift(table, state))


@inlined
def cut_interval(table: Arrays, state: State) -> None:
    """The readings are for the block's mean SOC, which is about `shift` before its end."""
    counted = state.moved - state.mean_moved
    shift = true_change(table, state, counted)
    margin = spread(table, state, counted) + CUT_ROUNDING
    low = max(table.soc_range[0], state.low - shift - margin)
    high = min(table.soc_range[1], state.high - shift + margin)
    allowed = hull(table, state, Span(low, high))
    state.low = max(state.low, allowed.low + (shift - margin))
    state.high = min(state.high, allowed.high + (shift + margin))
    state.unproved = False


@inlined
def fade_load(table: Arrays, state: State) -> int:
    """Returns the flag for a load over its limit."""
    flags = 0
    if exceeds(state.mean_load_a, table.largest_load_a):
        flags = OUT_OF_LIMITS
        # The excess may have begun in the block before.
        lose_lags(table, state, table.peak_reading_a, 2.0 * table.longest_block_s)
    # A spoilt block may have raised the load, which must then last into the next.
    if not state.spoilt:
        state.load_a *= table.load_kept
    if exceeds(state.mean_load_a, state.load_a):
        state.load_a = state.mean_load_a
    return flags


@inlined
def _has_readings(table: Arrays, state: State) -> bool:
    """Of a block that is not spoilt."""
    return table.averages or abs(state.mean_current_a) < 0.5 * NO_SAMPLE_A


@inlined
def can_cut(table: Arrays, state: State) -> bool:
    if state.spoilt:
        return False
    if table.averages:
        return not exceeds(state.load_a, table.largest_load_a)
    return _has_readings(table, state)


@inlined
def watch_use(table: Arrays, state: State, is_cut: bool) -> None:
    """Count towards the next light block and the next full charge that the claim assumes."""
    if table.light_blocks > 0:
        if is_cut and block_load_a(table, state) <= table.light_load_a:
            state.heavy_blocks = 0
        elif state.heavy_blocks < table.light_blocks:
            state.heavy_blocks += 1
    if table.full_soc > 0.0:
        state.drift_since_full += state.drift
        state.blocks_since_full += 1.0
        if not exceeds(table.full_soc, state.low):
            state.drift_since_full = 0.0
            state.blocks_since_full = 0.0
            state.radius = table.radius_in_service
        is_late = exceeds(state.blocks_since_full, table.most_blocks_since_full)
        state.overdue = is_late or exceeds(state.drift_since_full, table.most_drift_since_full)
        if state.overdue and exceeds(table.radius, state.radius):
            state.radius = table.radius


@inlined
def decay_unknowns(table: Arrays, state: State) -> None:
    """What was unknown at this block's start is smaller at the next one's."""
    if table.has_hysteresis:
        # What this block added does not decay yet, as it may have come last.
        older = max(0.0, state.hysteresis_error - _hysteresis_drift(table, state))
        state.hysteresis_error -= decayed_share(table.hysteresis_per_soc * abs(state.moved)) * older
    for lag in range(len(table.stale_ohm)):
        state.stale_a[lag] = max(NEGLIGIBLE, state.stale_a[lag] * table.stale_kept[lag])
    # Without readings the radius would drag the estimate to the middle of a wide interval.
    if exceeds(state.radius, table.radius) and _has_readings(table, state):
        state.radius = max(table.radius, state.radius - table.radius_step)


@inlined
def end_block(table: Arrays, state: State) -> int:
    """Move the interval on and cut it. Returns the flag for an overload or a contradiction."""
    if table.learns_capacity:
        age(table, state)
    move_interval(table, state)
    widen_hysteresis(table, state)
    flags = 0
    if table.averages:
        flags = fade_load(table, state)
    is_cut = can_cut(table, state)
    if is_cut:
        cut_interval(table, state)  # an empty interval stays empty
    if table.learns_capacity:
        cut_scale(table, state)
    if state.low > state.high or (table.learns_capacity and state.scale_low > state.scale_high):
        forget(table, state)
        if table.learns_capacity:
            forget_capacity(table, state)
        # A premise has failed and may fail again, so the estimate is left alone for longer.
        state.radius = table.radius_in_doubt
        flags |= CONTRADICTION
    watch_use(table, state, is_cut)
    if table.capacity_share > 0.0:
        renew_anchor(table, state)
    if table.learns_capacity:
        renew_marks(table, state)
        centre_scale(table, state)
    if not state.spoilt:
        decay_unknowns(table, state)
    begin_block(table, state)
    return flags
