"""The part of the kernel that moves the running bound on, and the stage with it."""

from obsdesign.cell.arrays import Arrays
from obsdesign.cell.state import State
from obsdesign.runtime.compiled import inlined
from obsdesign.runtime.flags import LONG_PAUSE
from obsdesign.runtime.primitives import EPSILON, exceeds, excess
from obsdesign.runtime.sampling import NEGLIGIBLE


@inlined
def upward(value: float) -> float:
    """Outweighs the roundings beside it, so that the bound errs upward only."""
    return (1.0 + 2.0 * EPSILON) * value


@inlined
def downward(value: float) -> float:
    """Likewise for what is taken from the bound."""
    return (1.0 - 3.0 * EPSILON) * value


@inlined
def reported_bound(table: Arrays, state: State) -> float:
    # The last term covers the rounding of the SOC that is reported.
    bound = upward(state.error_bound) + 0.5 * EPSILON
    if table.error_bound_cap > 0.999 and exceeds(bound, 1.0):
        return 1.0
    return bound


@inlined
def _is_above(state: State, level: float) -> bool:
    return exceeds(excess(state.error_bound, level), 0.0)


@inlined
def widen(table: Arrays, state: State, soc: float) -> None:
    """Add to the bound, and fall back to a stage that is proved for the larger error."""
    state.error_bound += upward(soc)
    if _is_above(state, table.error_bound_cap):
        state.error_bound = table.error_bound_cap
    while _is_above(state, table.stages[state.stage].limit):
        if len(table.stages) == 1 or state.stage == 0:
            state.unproved = True
            return
        state.stage -= 1
        state.corrections = table.stages[state.stage].samples


@inlined
def after_pause(table: Arrays, state: State) -> int:
    """Returns the flag for more pauses than the claim assumes."""
    growth = table.stages[state.stage].pause_growth
    if growth < 0.0:
        state.unproved = True
    else:
        widen(table, state, growth)
    if table.most_pause_debt > 0:
        if table.most_pause_debt - state.pause_debt < table.correcting_samples:
            state.pause_debt = table.most_pause_debt
            return LONG_PAUSE
        state.pause_debt += table.correcting_samples
    elif table.correcting_samples > 0:  # a duty that allows no pause
        return LONG_PAUSE
    return 0


@inlined
def after_correction(table: Arrays, state: State) -> None:
    """Shrink the bound, and go on to the next stage once it is due and proved."""
    stage = table.stages[state.stage]
    above = excess(state.error_bound, stage.target)
    if exceeds(above, NEGLIGIBLE):
        state.error_bound -= downward(stage.rate) * above
    elif above < 0.0:
        state.error_bound = min(stage.target, table.error_bound_cap)
    if len(table.stages) > 1 and stage.samples > 0:
        if state.corrections + 1 < stage.samples:
            state.corrections += 1
        elif _is_above(state, table.stages[state.stage + 1].limit):
            state.corrections = stage.samples
        else:
            state.stage += 1
            state.corrections = 0
    if table.most_pause_debt > 0:
        if state.pause_debt > table.pause_samples:
            state.pause_debt -= table.pause_samples
        else:
            state.pause_debt = 0
