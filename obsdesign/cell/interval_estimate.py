"""The part of the kernel that shows the interval, and keeps the estimate near both its ends."""

from obsdesign.cell.arrays import Arrays
from obsdesign.cell.capacity import show_capacity
from obsdesign.cell.cut import Span
from obsdesign.cell.interval import spread, true_change
from obsdesign.cell.state import Estimate, State
from obsdesign.runtime.compiled import inlined
from obsdesign.runtime.flags import LONG_PAUSE, UNPROVED
from obsdesign.runtime.primitives import EPSILON, clamp_fraction, exceeds, is_fraction


@inlined
def _near_both_ends(soc: float, ends: Span, radius: float) -> float:
    """The nearest SOC that is within the radius of both ends, if there is one."""
    if 0.5 * (ends.high - ends.low) <= radius:
        return min(max(soc, ends.high - radius), ends.low + radius)
    return soc


@inlined
def _show(estimate: Estimate, soc: float, ends: Span, distance: float) -> None:
    estimate.soc = soc
    estimate.soc_error_bound = distance + EPSILON
    estimate.soc_low = ends.low
    estimate.soc_high = ends.high


@inlined
def _show_nearest(table: Arrays, state: State, soc: float, wide: Span, estimate: Estimate) -> None:
    ends = Span(clamp_fraction(wide.low), clamp_fraction(wide.high))
    if table.averages:
        soc = min(max(ends.low, soc), ends.high)
    if not table.averages:
        soc = clamp_fraction(soc)
    soc = _near_both_ends(soc, ends, state.radius)
    _show(estimate, soc, ends, max(soc - ends.low, ends.high - soc))
    if not table.averages:
        estimate.soc_low = min(ends.low, soc)
        estimate.soc_high = max(ends.high, soc)
    estimate.soc_error_bound = min(estimate.soc_error_bound, 1.0)


@inlined
def _lapsed_use(table: Arrays, state: State) -> int:
    """The flag for a light block or a full charge that is overdue."""
    if table.light_blocks > 0 and state.heavy_blocks == table.light_blocks:
        # Until the radius has fallen the claim is not due, and the unknown first load still counts.
        is_due = not exceeds(state.radius, table.radius)
        if is_due:
            return LONG_PAUSE
    if table.full_soc > 0.0 and state.overdue:
        return LONG_PAUSE
    return 0


@inlined
def report(table: Arrays, state: State, soc: float, estimate: Estimate) -> int:
    """Fill in the estimate nearest to `soc` that the claim allows. Returns the lasting flags."""
    if table.learns_capacity:
        show_capacity(table, state, estimate)
    change = true_change(table, state, state.moved)
    margin = spread(table, state, state.moved)
    ends = Span(state.low + (change - margin), state.high + (change + margin))
    flags = _lapsed_use(table, state)
    if not table.averages and not state.unproved:
        # Mostly nothing needs to move. With block errors, the code is worth more than the time.
        below = soc - ends.low
        above = ends.high - soc
        is_inside = is_fraction(below) and is_fraction(above)
        if is_inside and is_fraction(ends.low) and is_fraction(ends.high):
            if exceeds(above, below):
                below = above
            if exceeds(state.radius, below):
                _show(estimate, soc, ends, below)
                return flags
    _show_nearest(table, state, soc, ends, estimate)
    if state.unproved:
        estimate.soc_error_bound = 1.0
        flags |= UNPROVED
    return flags
