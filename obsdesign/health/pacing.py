"""The health estimator's part in pacing a log.

Every row shows what `kernel.step` gave for it, so the claim holds as it stands. A row between beats
is a sample without a voltage. If it brings no news its step is not kept, and the beat is on time.
"""

from typing import Annotated, Any

from obsdesign.core.arrays import Array
from obsdesign.health.arrays import HealthArrays
from obsdesign.health.kernel import screen, step
from obsdesign.health.state import Estimate, State
from obsdesign.runtime.compiled import inlined
from obsdesign.runtime.flags import BAD_READING, TIME_STEP
from obsdesign.runtime.pacing import UNUSABLE, Pace, Pacing, Rows, Sample
from obsdesign.runtime.primitives import UNKNOWN, within
from obsdesign.runtime.structs import Field


class HealthPace(Pace):
    stepped_s: Annotated[float, Field("from the last beat to the last step that was kept")]
    followed_s: Annotated[float, Field("since that step")]
    no_voltage: Annotated[Array, Field("the readings of a row between beats", 1)]
    learns_nothing: Annotated[bool, Field("the log's times or sign cannot be relied on")]


@inlined
def is_usable(table: HealthArrays, _: State, log: Rows, row: int) -> bool:
    flags = screen(table, log.current_a[row], log.temperature_c[row])
    return flags & UNUSABLE == 0 and within(log.readings[row, 0], *table.voltage_range_v)


@inlined
def follow(
    table: HealthArrays, state: State, pace: HealthPace, _: Any, current_a: float, interval_s: float
) -> None:
    pace.followed_s += interval_s
    if current_a != state.current_a:  # a guess, or the counter's: the mean keeps the charge
        state.current_a += (current_a - state.current_a) * interval_s / pace.followed_s
        state.held_is_valid = False
    if pace.learns_nothing:
        state.held_is_valid = False


@inlined
def beat(
    table: HealthArrays, state: State, pace: HealthPace, shown: Estimate, sample: Sample, _: int
) -> int:
    elapsed_s = sample.since_s - pace.stepped_s
    pace.stepped_s, pace.followed_s = 0.0, 0.0
    return step(
        table, state, elapsed_s, sample.current_a, sample.readings, sample.temperature_c, shown
    )


@inlined
def between(
    table: HealthArrays, state: State, pace: HealthPace, shown: Estimate, sample: Sample, spare: Any
) -> int:
    current_a, celsius = sample.current_a, sample.temperature_c
    elapsed_s = sample.since_s - pace.stepped_s
    same_temperature = celsius == state.temperature_c or not table.reads_temperature
    if state.held_is_valid and current_a == state.current_a and same_temperature:
        spare[0] = state
        stepped = spare[0]
    else:
        stepped = state
        pace.stepped_s, pace.followed_s = sample.since_s, 0.0
    pace.no_voltage[0] = UNKNOWN
    flags = step(table, stepped, elapsed_s, current_a, pace.no_voltage[:], celsius, shown)
    # The row itself is not at fault for its time, or for the voltage that was withheld.
    flags = flags & ~(TIME_STEP | BAD_READING) | screen(table, current_a, celsius)
    if not within(sample.readings[0], *table.voltage_range_v):
        flags |= BAD_READING
    return flags


PACING = Pacing(HealthPace, Estimate, 0, is_usable, follow, beat, between)
