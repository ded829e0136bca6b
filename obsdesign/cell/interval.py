"""The part of the kernel that keeps an interval around the true SOC.

`state.low` and `state.high` are for the end of the last block. Since then the count has moved the
SOC by `state.moved`, which is off by at most `state.drift` plus the capacity's share of it.
"""

from obsdesign.cell.arrays import Arrays
from obsdesign.cell.proof.counting import WIDE_RADIUS
from obsdesign.cell.state import State
from obsdesign.runtime.compiled import inlined
from obsdesign.runtime.primitives import EPSILON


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
def lose_lags(table: Arrays, state: State, unknown_a: float, duration_s: float) -> None:
    """For this long the RC voltages and polarisation may have followed any current up to this."""
    most_a = table.stale_per_a * unknown_a
    for lag in range(len(table.stale_ohm)):
        risen_a = state.stale_a[lag] + duration_s * table.lag_rate_per_s[lag] * most_a
        state.stale_a[lag] = max(min((1.0 + 2.0 * EPSILON) * risen_a, most_a), state.stale_a[lag])
    if table.averages:
        state.load_a = max(state.load_a, unknown_a)
    state.spoilt = True
    state.radius = max(state.radius, WIDE_RADIUS)


@inlined
def lose_count(table: Arrays, state: State, reading_a: float, duration_s: float) -> None:
    """For this long the true current was within the limits, or within twice the reading."""
    unknown_a = max(2.0 * abs(reading_a), table.peak_reading_a)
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
