"""The part of the kernel that keeps the ends of the resistance ratio, and cuts them."""

import math

from obsdesign.health.arrays import HealthArrays
from obsdesign.health.ends import Ends
from obsdesign.health.state import State
from obsdesign.runtime.compiled import inlined
from obsdesign.runtime.sampling import NEGLIGIBLE

# A step's ageing is below float32's resolution of an end, so it is gathered up to this.
GATHERED = 2.0**-13
GATHERING_ROUNDING = 2.0**-35
TELLING = 1.25  # only after a window this near the best is the estimate renewed
# The places of the signals in `passed` and `sums`.
CURRENT = 0
FALL = 1
R0_LOW = 2
R0_HIGH = 3
SLACK = 4


@inlined
def forget_ratio(table: HealthArrays, state: State) -> None:
    state.least_ratio = table.low_ratio
    state.most_ratio = table.high_ratio
    state.finest = table.high_ratio - table.low_ratio
    state.aged = 0.0


@inlined
def ratio_ends(table: HealthArrays, state: State) -> Ends:
    spare = state.aged + table.error_ratio_rounding
    low = max(table.low_ratio, state.least_ratio - spare)
    return Ends(low, min(table.high_ratio, state.most_ratio + spare))


@inlined
def age(table: HealthArrays, state: State, elapsed_s: float) -> None:
    state.doubted_s = max(0.0, state.doubted_s - elapsed_s)
    state.aged += table.error_ageing_per_s * elapsed_s + GATHERING_ROUNDING
    if state.aged > GATHERED:
        ends = ratio_ends(table, state)
        state.least_ratio = ends.low
        state.most_ratio = ends.high
        state.finest = min(state.finest + 2.0 * state.aged, table.high_ratio - table.low_ratio)
        state.aged = 0.0


@inlined
def begin_window(table: HealthArrays, state: State) -> None:
    state.window_count = 0
    state.window_ohm = 0.0
    state.largest_v = 0.0
    for signal in range(len(state.passed)):
        state.passed[signal] = 0.0
        state.sums[signal] = 0.0
    for speed in range(len(table.low_rc_share)):
        state.passed_low_v[speed] = 0.0
        state.passed_high_v[speed] = 0.0
        state.sum_low_w[speed] = 0.0
        state.sum_high_w[speed] = 0.0


@inlined
def _allowed(table: HealthArrays, state: State, speed: int, rc_factor: float) -> Ends:
    """The ratios that explain the window, with the lags at one speed and one factor."""
    spare_v = table.error_spare_v + table.error_rounding_share * state.largest_v
    slack_w = state.sums[SLACK] + spare_v * math.sqrt(table.window_length * state.sums[CURRENT])
    misfit_w = state.window_ohm * state.sums[CURRENT]
    low = table.low_factor
    high = table.high_factor
    if state.sums[R0_HIGH] + misfit_w > NEGLIGIBLE:
        left_w = state.sums[FALL] - rc_factor * state.sum_high_w[speed] - slack_w
        low = left_w / (state.sums[R0_HIGH] + misfit_w)
    if state.sums[R0_LOW] - misfit_w > NEGLIGIBLE:
        left_w = state.sums[FALL] - rc_factor * state.sum_low_w[speed] + slack_w
        high = left_w / (state.sums[R0_LOW] - misfit_w)
    return Ends(
        table.low_r0_share * low + rc_factor * table.low_rc_share[speed],
        table.high_r0_share * high + rc_factor * table.high_rc_share[speed],
    )


@inlined
def cut_ratio(table: HealthArrays, state: State) -> bool:
    """Cut the ends to what a whole window allows. False if nothing is left."""
    if state.sums[CURRENT] < table.error_least_a2:
        return True
    known = ratio_ends(table, state)
    low = table.high_ratio
    high = table.low_ratio
    possible = False
    for speed in range(len(table.low_rc_share)):
        # Both ends are linear in the lags' factor, so its own ends decide.
        young = _allowed(table, state, speed, table.low_factor)
        old = _allowed(table, state, speed, table.high_factor)
        least = min(young.low, old.low) - table.error_ratio_rounding
        most = max(young.high, old.high) + table.error_ratio_rounding
        if max(least, known.low) <= min(most, known.high):
            low = min(low, least)
            high = max(high, most)
            possible = True
    state.least_ratio = max(state.least_ratio, low)
    state.most_ratio = min(state.most_ratio, high)
    if possible:
        state.finest = min(state.finest, high - low)
        state.telling = high - low <= TELLING * state.finest
    return possible
