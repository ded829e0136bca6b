"""The part of the kernel that widens the interval by what a fault or a rest may have hidden."""

from obsdesign.cell.arrays import Arrays
from obsdesign.cell.block_end import end_block
from obsdesign.cell.capacity import forget_capacity
from obsdesign.cell.interval import forget, lose_count, lose_lags
from obsdesign.cell.proof.counting import WIDE_RADIUS
from obsdesign.cell.state import State
from obsdesign.runtime.compiled import inlined
from obsdesign.runtime.primitives import decayed_share, within
from obsdesign.runtime.sampling import LONG_AGO_S

DECAY_ROUNDING = 4e-6  # outweighs the error of `decayed_share`
LONGEST_GAP_S = 1e6  # after a longer step nothing is left to know, and sums could overflow


@inlined
def after_bad_sample(table: Arrays, state: State, current_a: float) -> None:
    """Its current or temperature is missing or beyond the limits, during the step that follows."""
    if table.capacity_varies or not within(current_a, *table.current_range_a):
        reading_a = state.current_a
        if abs(current_a) > table.plausible_current_a:  # it was not counted, but it may be true
            reading_a = table.plausible_current_a
        lose_count(table, state, reading_a, table.step_range_s[1])
    else:
        lose_lags(table, state, table.peak_reading_a, table.step_range_s[1])


@inlined
def after_bad_step(table: Arrays, state: State, elapsed_s: float, held_a: float) -> None:
    """The step just predicted was too short or too long for its current to be trusted."""
    if within(elapsed_s, 0.0, LONGEST_GAP_S):
        lose_count(table, state, held_a, elapsed_s)
    else:
        forget(table, state)
        if table.learns_capacity and elapsed_s > 0.0:  # it may have been cycled all that time
            forget_capacity(table, state)


def after_rest(table: Arrays, state: State, off_s: float, is_known: bool) -> None:
    """Close the block, which is cut short, and let what was unknown decay."""
    count_rest(table, state, off_s, is_known)
    end_block(table, state)
    decay_in_rest(table, state, off_s)


@inlined
def count_rest(table: Arrays, state: State, off_s: float, is_known: bool) -> None:
    if not is_known:
        forget(table, state)
    elif abs(state.current_a) > table.rest_current_a:
        lose_count(table, state, state.current_a, table.step_range_s[1])
    state.drift += table.drift_per_s * off_s
    if table.learns_capacity and (is_known or off_s < LONG_AGO_S):
        state.aged += table.aged_per_s * off_s
    state.spoilt = True
    state.radius = max(state.radius, WIDE_RADIUS)
    if table.full_soc > 0.0:
        state.blocks_since_full += off_s / table.longest_block_s


@inlined
def decay_in_rest(table: Arrays, state: State, off_s: float) -> None:
    # The last decay counted on a whole step until the next sample.
    state.spoilt = off_s < table.step_range_s[0]
    if state.unproved:
        return
    calm_s = max(0.0, off_s - table.step_range_s[1])  # the first step may belong to a fault
    for lag in range(len(table.stale_ohm)):
        state.stale_a[lag] *= 1.0 + DECAY_ROUNDING - decayed_share(calm_s / table.lag_tau_s[lag])
    if table.averages:
        # The next blocks begin at other samples, so those before the rest may hold any load.
        memories = max(0.0, off_s - 2.0 * table.longest_block_s) * table.load_rate_per_s
        state.load_a = max(state.load_a, table.largest_load_a)
        state.load_a *= 1.0 + DECAY_ROUNDING - decayed_share(memories)
