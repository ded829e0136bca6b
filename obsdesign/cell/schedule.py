"""The part of the kernel that chooses the gains for accuracy, beside an interval.

A variance follows the estimate as in a scalar Kalman filter. Every stage is proved at every scale
that it can choose, so no claim rests on it.
"""

from obsdesign.cell.arrays import Arrays
from obsdesign.cell.interval import capacity_share
from obsdesign.cell.state import State
from obsdesign.runtime.compiled import inlined
from obsdesign.runtime.primitives import exceeds

VARIANCE_PER_SQUARED_BOUND = 0.33  # as if the error were uniform within its bound
CAPACITY_WEIGHT = 0.5  # a cell is seldom at the end of its tolerance


@inlined
def grow_variance(table: Arrays, state: State) -> None:
    """At a block's end. Counting errs the same way for long, so it is the deviation that grows."""
    miscounted = state.drift
    if table.capacity_share > 0.0:
        miscounted += CAPACITY_WEIGHT * capacity_share(table, state) * abs(state.moved)
    # A fault widens the interval by its worst case, which says little about the estimate.
    state.variance += table.growths[state.stage] * min(table.usual_spread, miscounted)
    if table.allows_for_past:
        unseen = table.stale_kept[table.slowest_lag] * (1.0 - 1.0 / state.lag_scale)
        state.lag_scale = 1.0 / (1.0 - unseen)
        state.variance = max(state.variance, table.unseen_variance * unseen * unseen)


@inlined
def with_past(table: Arrays, state: State, lag: int, value: float) -> float:
    """A lag starts at zero. After a start under load, the current before it was much the same."""
    if table.allows_for_past and lag == table.slowest_lag:
        return state.lag_scale * value
    return value


@inlined
def choose_stage(table: Arrays, state: State, bound: float) -> None:
    """The last stage whose gains are for at least this variance, which the bound limits."""
    state.variance = min(state.variance, VARIANCE_PER_SQUARED_BOUND * bound * bound)
    state.stage = 0
    while state.stage + 1 < len(table.stages):
        if exceeds(state.variance * table.precisions[state.stage + 1], 1.0):
            return
        state.stage += 1


@inlined
def gain_scale(table: Arrays, state: State, band: int, drop_v: float) -> float:
    """Under load the errors of the resistances dominate, so the gains shrink."""
    load = drop_v / table.half_gain_v
    scale = state.variance * table.precisions[state.stage] / (1.0 + load * load)
    scale = min(1.0, max(table.least_gain_scale, scale))
    state.variance -= scale * table.shares[state.stage][band][state.region] * state.variance
    return scale
