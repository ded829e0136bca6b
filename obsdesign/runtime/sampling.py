"""The parts of a step that every kernel shares: screening a sample, and counting its charge."""

from typing import Protocol

from obsdesign.runtime.compiled import inlined
from obsdesign.runtime.flags import BAD_CURRENT, CONTRADICTION, OUT_OF_LIMITS, TIME_STEP
from obsdesign.runtime.primitives import exceeds, within

# The phases of a state.
NO_SOC = 0  # the first valid sample will give the first estimate
FIRST_SAMPLE = 1  # the next sample follows no prediction
RUNNING = 2

# A temperature beyond these is a fault of its sensor.
COLDEST_READING_C = -100.0
HOTTEST_READING_C = 200.0
LARGEST = 3.4028234663852886e38  # of float32
LONG_AGO_S = 1e20  # stands for an unknown time off
NEGLIGIBLE = 1e-12  # a decay stops at this, which keeps subnormal numbers out


class Sampled(Protocol):
    """What every kernel's table states."""

    @property
    def sample_time_s(self) -> float: ...
    @property
    def step_range_s(self) -> tuple[float, float]: ...
    @property
    def current_range_a(self) -> tuple[float, float]: ...
    @property
    def plausible_current_a(self) -> float: ...
    @property
    def coulombic_efficiency(self) -> float: ...


def plausible_current_a(current_range_a: tuple[float, float]) -> float:
    """A current beyond this, either way, is a fault of its sensor."""
    return 4.0 * max(-current_range_a[0], current_range_a[1])


@inlined
def screen_current(table: Sampled, current_a: float) -> int:
    """The flag for a current that is not certified."""
    if within(current_a, *table.current_range_a):
        return 0
    if within(current_a, -table.plausible_current_a, table.plausible_current_a):
        return OUT_OF_LIMITS
    return BAD_CURRENT


@inlined
def screen_step(table: Sampled, elapsed_s: float) -> int:
    """The flag for a time step that is not certified."""
    if within(elapsed_s, *table.step_range_s):
        return 0
    return TIME_STEP


@inlined
def usable_step_s(table: Sampled, elapsed_s: float) -> float:
    """A time step that is negative or not finite counts as a nominal one."""
    if within(elapsed_s, 0.0, LARGEST):
        return elapsed_s
    return table.sample_time_s


@inlined
def stored_current_a(table: Sampled, current_a: float) -> float:
    """The part of a current that changes the SOC."""
    if table.coulombic_efficiency != 1.0 and exceeds(-current_a, 0.0):
        return current_a * table.coulombic_efficiency
    return current_a


@inlined
def ends_the_proof(flags: int) -> bool:
    return flags & (BAD_CURRENT | TIME_STEP | OUT_OF_LIMITS | CONTRADICTION) != 0


@inlined
def time_off_s(rest_s: float) -> float:
    """An unknown time off counts as long enough for every RC voltage to decay."""
    if within(rest_s, 0.0, LONG_AGO_S):
        return rest_s
    return LONG_AGO_S
