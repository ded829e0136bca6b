"""The part of the kernel that encloses the capacity. docs/capacity-proof.md has the proof.

The *scale* is the true change of SOC over the counted one. A *mark* is one end of an earlier
interval: `side * SOC >= mark_soc + scale * mark_moved`, where the side is 1 for a lower end and -1
for an upper one. The first two marks are kept to test the least scale, and the others the greatest.
"""

from obsdesign.cell.arrays import Arrays
from obsdesign.cell.proof.ageing import LONGEST_COUNT, SCALE_ROUNDING, WIDENING_ROUNDING
from obsdesign.cell.proof.counting import CUT_ROUNDING
from obsdesign.cell.state import Estimate, State
from obsdesign.runtime.compiled import inlined
from obsdesign.runtime.primitives import within
from obsdesign.runtime.sampling import LARGEST

SHORTEST_COUNT = 0.001  # it proves nothing, and a division by less could overflow
LEAST_GAIN = 2.0**-15  # an end that only ties with a mark must not replace it by rounding


@inlined
def forget_capacity(table: Arrays, state: State) -> None:
    """Nothing is known but the tolerance. The estimate stays."""
    state.scale_low = table.scale_range[0]
    state.scale_high = table.scale_range[1]


@inlined
def forget_marks(table: Arrays, state: State) -> None:
    for mark in range(len(table.mark_sides)):
        state.mark_soc[mark] = -1.0
        state.mark_moved[mark] = 0.0


@inlined
def age(table: Arrays, state: State) -> None:
    """Widen the scale's interval by what has aged since the last time."""
    change = state.aged + WIDENING_ROUNDING
    state.scale_low = max(table.scale_range[0], state.scale_low - change)
    state.scale_high = min(table.scale_range[1], state.scale_high + change)
    state.aged = 0.0


@inlined
def move_marks(table: Arrays, state: State) -> None:
    """Bring the marks to the block's end, and cut the interval to what they allow."""
    for mark in range(len(table.mark_sides)):
        state.mark_soc[mark] -= state.drift
        state.mark_moved[mark] += table.mark_sides[mark] * state.moved
        moved = state.mark_moved[mark]
        least = min(state.scale_low * moved, state.scale_high * moved)
        least += state.mark_soc[mark] - CUT_ROUNDING
        if table.mark_sides[mark] > 0.0:
            state.low = max(state.low, least)
        else:
            state.high = min(state.high, -least)


@inlined
def cut_scale(table: Arrays, state: State) -> None:
    """Rule out the scales at which a mark would lie beyond the interval's other end."""
    for mark in range(len(table.mark_sides)):
        room = max(table.mark_sides[mark] * state.low, table.mark_sides[mark] * state.high)
        room -= state.mark_soc[mark]
        moved = state.mark_moved[mark]
        if moved > SHORTEST_COUNT:
            state.scale_high = min(state.scale_high, room / moved + SCALE_ROUNDING)
        elif moved < -SHORTEST_COUNT:
            state.scale_low = max(state.scale_low, room / moved - SCALE_ROUNDING)


@inlined
def renew_marks(table: Arrays, state: State) -> None:
    """An end of the interval replaces a mark if it says more, at the scale that the mark tests."""
    for mark in range(len(table.mark_sides)):
        end = min(table.mark_sides[mark] * state.low, table.mark_sides[mark] * state.high)
        tested = state.scale_high
        if mark < 2:
            tested = state.scale_low
        earlier = state.mark_soc[mark]
        moved = state.mark_moved[mark]
        is_far = abs(moved) >= LONGEST_COUNT or earlier <= -LONGEST_COUNT
        if is_far or end > earlier + tested * moved + LEAST_GAIN:
            state.mark_soc[mark] = end
            state.mark_moved[mark] = 0.0


@inlined
def centre_scale(table: Arrays, state: State) -> None:
    """The narrower the capacity's interval, the nearer to its middle the estimate must be."""
    low = state.scale_low
    high = state.scale_high
    middle = 2.0 * low * high / (low + high)
    freedom = (high - low) / (table.scale_range[1] - table.scale_range[0])
    freedom *= freedom
    least = middle - freedom * (middle - low)
    most = middle + freedom * (high - middle)
    scale = min(max(state.scale, least), most)
    state.scale = min(max(scale, low), high)  # which rounding could pass


@inlined
def show_capacity(table: Arrays, state: State, estimate: Estimate) -> None:
    least = max(table.scale_range[0], state.scale_low - state.aged) - SCALE_ROUNDING
    most = min(table.scale_range[1], state.scale_high + state.aged) + SCALE_ROUNDING
    estimate.capacity_ah = table.scaled_capacity_ah / state.scale
    estimate.capacity_low_ah = table.scaled_capacity_ah / most
    estimate.capacity_high_ah = table.scaled_capacity_ah / least


def start_capacity(table: Arrays, state: State) -> None:
    forget_capacity(table, state)
    forget_marks(table, state)
    state.scale = table.nominal_scale


def keep_capacity(table: Arrays, state: State, before: State) -> None:
    """For a new start, which does not know how long ago the last sample was."""
    state.scale_low = before.scale_low
    state.scale_high = before.scale_high
    state.scale = before.scale
    state.aged = before.aged + table.aged_per_unknown_rest
    age(table, state)


def carry_capacity(table: Arrays, state: State, low_ah: float, high_ah: float) -> bool:
    """Take what was known of the capacity before a time off of unknown length, if it can be so."""
    if not within(low_ah, 0.001 * table.scaled_capacity_ah, high_ah):
        return False
    if not within(high_ah, low_ah, LARGEST):
        return False
    margin = table.aged_per_unknown_rest + SCALE_ROUNDING
    low = max(state.scale_low, table.scaled_capacity_ah / high_ah - margin)
    high = min(state.scale_high, table.scaled_capacity_ah / low_ah + margin)
    if low > high:
        return False
    state.scale_low = low
    state.scale_high = high
    centre_scale(table, state)
    return True


def is_possible_capacity(table: Arrays, state: State) -> bool:
    sound = within(state.scale_low, table.scale_range[0], state.scale_high)
    sound = sound and within(state.scale_high, state.scale_low, table.scale_range[1])
    sound = sound and within(state.scale, table.scale_range[0], table.scale_range[1])
    for mark in range(len(table.mark_sides)):
        sound = sound and within(state.mark_soc[mark], -LONGEST_COUNT, 1.0)
        sound = sound and within(state.mark_moved[mark], -LONGEST_COUNT, LONGEST_COUNT)
    return sound and within(state.aged, 0.0, LARGEST)
