"""One step of a general model's observer, as docs/general-models-proof.md states it.

Every export is printed from it. Its caller runs the user's functions at `state.x`, and hands over
`predicted = advance(x, u)` and `expected = measure(x, u)`. So it is not compiled.
"""

from typing import Any

from obsdesign.core.arrays import Array
from obsdesign.lipschitz.arrays import SystemArrays
from obsdesign.lipschitz.state import FLAG_MEANINGS, Estimate, State
from obsdesign.runtime.estimator import Kernel
from obsdesign.runtime.flags import BAD_READING, CONTRADICTION, OUT_OF_LIMITS, PAUSED, UNPROVED
from obsdesign.runtime.primitives import within
from obsdesign.runtime.sampling import LARGEST


def _is_plausible(table: SystemArrays, x: Array) -> bool:
    for i in range(len(table.plausible_states)):
        if not within(x[i], table.plausible_states[i][0], table.plausible_states[i][1]):
            return False
    return True


def _region_of(table: SystemArrays, value: float) -> int:
    region = 0
    for candidate in range(len(table.enter)):
        if value >= table.enter[candidate][0]:
            region = candidate
    return region


def _switch(table: SystemArrays, state: State) -> None:
    """Change region once the timer has run out and the estimate has passed a threshold."""
    value = state.x[table.scheduling]
    if state.timer > 0.0:
        return
    if within(value, table.leave[state.region][0], table.leave[state.region][1]):
        return
    region = _region_of(table, value)
    if region != state.region:
        state.region = region
        state.timer = table.dwell_samples[region]


def _screen(table: SystemArrays, inputs: Array, readings: Array, expected: Array) -> int:
    """The flags for a sample that the assumptions rule out."""
    flags = 0
    for i in range(len(table.input_ranges)):
        if not within(inputs[i], table.input_ranges[i][0], table.input_ranges[i][1]):
            flags |= OUT_OF_LIMITS
    for j in range(len(table.innovation_limits)):
        if not abs(readings[j]) <= LARGEST:
            flags |= BAD_READING
        elif not abs(expected[j]) <= LARGEST:
            flags |= OUT_OF_LIMITS
        elif abs(readings[j] - expected[j]) > table.innovation_limits[j]:
            flags |= CONTRADICTION
    return flags


def _report(table: SystemArrays, state: State, estimate: Estimate) -> None:
    estimate.region = state.region + 1
    for i in range(len(table.error_bounds)):
        estimate.x[i] = state.x[i]
        if state.unproved:
            estimate.error_bounds[i] = LARGEST
        elif state.age == table.settling_samples:
            estimate.error_bounds[i] = table.error_bounds[i]
        else:
            estimate.error_bounds[i] = table.error_limits[i]


def step(
    table: SystemArrays,
    state: State,
    inputs: Array,
    readings: Array,
    predicted: Array,
    expected: Array,
    estimate: Estimate,
) -> int:
    """Report the estimate for this sample, move on to the next, and return the flags."""
    _switch(table, state)
    flags = _screen(table, inputs, readings, expected)
    can_predict = _is_plausible(table, predicted)
    if not can_predict:
        flags |= OUT_OF_LIMITS
    if flags != 0:
        flags |= PAUSED
        state.unproved = True
    _report(table, state, estimate)

    # Without a plausible prediction the estimate stays, so that it is always a number.
    if can_predict:
        for i in range(len(table.error_bounds)):
            correction = 0.0
            if flags == 0:
                for j in range(len(table.innovation_limits)):
                    correction += table.gain[state.region][i][j] * (readings[j] - expected[j])
            state.x[i] = predicted[i] + correction
    state.timer = max(0.0, state.timer - 1.0)
    if state.age != table.settling_samples:
        state.age += 1
    if state.unproved:
        flags |= UNPROVED
    return flags


def start(table: SystemArrays, state: State, first: Array) -> None:
    """Fill a zeroed state. An implausible first estimate gives way to the ranges' middles."""
    state.unproved = not _is_plausible(table, first)
    for i in range(len(table.middles)):
        if state.unproved:
            state.x[i] = table.middles[i]
        else:
            state.x[i] = first[i]
    state.region = _region_of(table, state.x[table.scheduling])
    state.timer = table.dwell_samples[state.region]


def restart(table: SystemArrays, state: State, before: State) -> None:
    """Start from the estimate that an earlier state had reached."""
    start(table, state, before.x)


def is_possible(table: SystemArrays, state: State) -> bool:
    """Whether this table's observer can have saved a state."""
    return within(state.timer, 0.0, table.dwell_samples[state.region])


def rest(table: SystemArrays, state: State, rest_s: float) -> None:
    """Nothing is known of what the system did while the observer was off."""
    state.unproved = True


KERNEL: Kernel[Any, State] = Kernel(
    State, Estimate, FLAG_MEANINGS, b"OBG\x01", start, step, restart, is_possible, rest
)
