"""What the health kernel remembers, and what it reports."""

from enum import IntFlag
from typing import Annotated, Any

from obsdesign.core.arrays import Array
from obsdesign.health.table import MOST_SPEEDS
from obsdesign.runtime.sampling import RUNNING
from obsdesign.runtime.saved_bytes import Slot
from obsdesign.runtime.structs import ROOM, Field, Struct


class HealthFlag(IntFlag):
    """What happened at a sample, as a sum of bits. The first six have the values of `Flag`'s.

    Attributes
    ----------
    PAUSED
        Nothing was learnt: a fault, or the warm-up after one.
    BAD_READING
        The voltage or temperature is missing or implausible.
    BAD_CURRENT
        The current is missing or implausible, and was taken as zero.
    TIME_STEP
        The elapsed time is outside the certified range.
    OUT_OF_LIMITS
        The current or temperature is outside the certified range.
    CONTRADICTION
        No cell within the assumptions explains the readings.
    NOT_IDENTIFIABLE
        Too little excitation, or a contradiction.
    OUT_OF_TOLERANCE
        The resistance has left the SOC certificate's tolerance.
    END_OF_LIFE
        The resistance has reached its end of life.

    Examples
    --------
    With `table` from `help(obsdesign.health)`:

    >>> from obsdesign import health
    >>> at_rest = health.HealthObserver(table).step(current_a=0.0, voltage_v=3.7)
    >>> health.HealthFlag.NOT_IDENTIFIABLE in at_rest.flags
    True
    """

    PAUSED = 1
    BAD_READING = 2
    BAD_CURRENT = 4
    TIME_STEP = 8
    OUT_OF_LIMITS = 16
    CONTRADICTION = 32
    NOT_IDENTIFIABLE = 64
    OUT_OF_TOLERANCE = 128
    END_OF_LIFE = 256


NOT_IDENTIFIABLE = HealthFlag.NOT_IDENTIFIABLE.value
OUT_OF_TOLERANCE = HealthFlag.OUT_OF_TOLERANCE.value
END_OF_LIFE = HealthFlag.END_OF_LIFE.value

FLAG_MEANINGS = {
    HealthFlag.PAUSED: "nothing was learnt: a fault, or the warm-up after one",
    HealthFlag.BAD_READING: "the voltage or temperature is missing or implausible",
    HealthFlag.BAD_CURRENT: "the current is missing or implausible; taken as zero",
    HealthFlag.TIME_STEP: "the elapsed time is outside the certified range",
    HealthFlag.OUT_OF_LIMITS: "the current or temperature is outside the certified range",
    HealthFlag.CONTRADICTION: "no cell within the assumptions explains the readings",
    HealthFlag.NOT_IDENTIFIABLE: "too little excitation, or a contradiction",
    HealthFlag.OUT_OF_TOLERANCE: "the resistance has left the SOC certificate's tolerance",
    HealthFlag.END_OF_LIFE: "the resistance has reached its end of life",
}


def _by_steps(meaning: str, length: str | int | None = None, **options: Any) -> Field:
    return Field(meaning, length, only_if=lambda t: t.has_steps, saved_if_absent=False, **options)


class State(Struct):
    soc: Annotated[float, Field("the Kalman filter's estimate", compensated=True)]
    products: Annotated[
        Array, Field("the memory: the lower triangle of `filtered` squared", 10, compensated=True)
    ]
    bounded_v2: Annotated[float, Field("its disturbance's bounded part", compensated=True)]
    creep_v2: Annotated[float, Field("and the creeping part", compensated=True)]
    soc_variance: Annotated[float, Field("of the Kalman filter")]
    covariance: Annotated[float, Field("of its SOC and its offset")]
    offset_variance: Annotated[float, Field("of its offset")]
    offset_v: Annotated[float, Field("a slow offset that stands for model error")]
    current_a: Annotated[float, Field("held until the next sample")]
    temperature_c: Annotated[float, Field("likewise")]
    segment: Annotated[int, Field("of the SOC grid, likewise", most=lambda t: len(t.soc) - 2)]
    phase: Annotated[int, Field("0: no SOC, 1: no sample yet, 2: running", most=lambda _: RUNNING)]
    held_is_valid: Annotated[bool, Field("the held values are good for the coming step")]
    linked: Annotated[bool, Field("the filters hold the last sample")]
    identified: Annotated[bool, Field("the excitation has sufficed at least once")]
    factors: Annotated[Array, Field("of R0, of the RC resistances, and of their speed", 3)]
    anchor: Annotated[Array, Field("the factors as last identified", 3)]
    last: Annotated[Array, Field("the three regressors and the drop at the last sample", 4)]
    filtered: Annotated[Array, Field("the same through the high-pass filter", 4)]
    creep_v: Annotated[float, Field("a bound on the creep that the filter has let through")]
    slow_v: Annotated[Array, Field("each pair's voltage at its slowest", "pairs")]
    fast_v: Annotated[Array, Field("and at its fastest", "pairs")]
    rc_error_v: Annotated[Array, Field("a bound on each pair's error", "pairs")]
    least_ratio: Annotated[float, _by_steps("the true ratio is at least this, less `aged`")]
    most_ratio: Annotated[float, _by_steps("and at most this, plus `aged`")]
    aged: Annotated[float, _by_steps("ageing that these ends have yet to take up")]
    identified_ratio: Annotated[float, _by_steps("as last identified")]
    finest: Annotated[float, _by_steps("the narrowest that one window has allowed, since aged")]
    telling: Annotated[bool, _by_steps("the window that has just ended came near that")]
    doubted_s: Annotated[float, _by_steps("until a contradiction is forgotten")]
    overstepped: Annotated[bool, _by_steps("a limit was passed since the start")]
    least_soc: Annotated[float, _by_steps("the true SOC is at least this")]
    most_soc: Annotated[float, _by_steps("and at most this")]
    voltage_v: Annotated[float, _by_steps("of the last sample")]
    has_voltage: Annotated[bool, _by_steps("that sample was sound")]
    lag_low_a: Annotated[Array, _by_steps("each lag's least, speed by speed", MOST_SPEEDS * ROOM)]
    lag_high_a: Annotated[Array, _by_steps("and its greatest", MOST_SPEEDS * ROOM)]
    window_count: Annotated[int, _by_steps("steps in this window", most=lambda t: t.window_steps)]
    window_ohm: Annotated[float, _by_steps("its error, at the worst SOC so far")]
    largest_v: Annotated[float, _by_steps("its largest step, which sets the rounding")]
    passed: Annotated[Array, _by_steps("filtered: current, fall, R0's ends and the slack", 5)]
    passed_low_v: Annotated[Array, _by_steps("filtered: the lags' least drop", "speeds")]
    passed_high_v: Annotated[Array, _by_steps("and their greatest", "speeds")]
    sums: Annotated[Array, _by_steps("of each times the filtered current", 5, compensated=True)]
    sum_low_w: Annotated[Array, _by_steps("likewise", "speeds", compensated=True)]
    sum_high_w: Annotated[Array, _by_steps("likewise", "speeds", compensated=True)]
    block_count: Annotated[int, _by_steps("samples in this block", most=lambda t: t.block_samples)]
    load_a: Annotated[float, _by_steps("of the block before")]
    block_travel: Annotated[float, _by_steps("how far the SOC can have moved in this one")]
    block_v: Annotated[float, _by_steps("its mean voltage so far")]
    block_c: Annotated[float, _by_steps("temperature")]
    block_load_a: Annotated[float, _by_steps("|current|, at most")]
    block_low_a: Annotated[float, _by_steps("current, at least")]
    block_high_a: Annotated[float, _by_steps("and at most")]
    block_lag_low_a: Annotated[Array, _by_steps("each lag, at least", "pairs")]
    block_lag_high_a: Annotated[Array, _by_steps("and at most", "pairs")]


def saved_order(slot: Slot) -> tuple[bool, int]:
    """The pairs are saved one after the other, and the remainders of the sums come last."""
    if slot.field in ("slow_v", "fast_v", "rc_error_v") and slot.item is not None:
        return False, slot.item
    return slot.part == "remainder", -1


class Estimate(Struct):
    soc: Annotated[float, Field("the Kalman filter's, from 0 to 1; no bound is proved")]
    ocv_v: Annotated[float, Field("at that SOC")]
    resistance_ohm: Annotated[float, Field("of a pulse at that SOC and the present temperature")]
    resistance_ratio: Annotated[float, Field("over the new cell's, at equal SOC and temperature")]
    resistance_ratio_bound: Annotated[float, Field("on its error; proved under the assumptions")]
    state_of_health: Annotated[float, Field("1 when new, 0 at the end of life; as last identified")]
    excitation: Annotated[float, Field("signal over disturbance, as the proof needs it")]
    r0_factor: Annotated[float, Field("R0 over the new cell's")]
    rc_factor: Annotated[float, Field("the RC resistances over the new cell's")]
    tau_factor: Annotated[float, Field("the time constants over the new cell's")]
    voltage_error_v: Annotated[float, Field("the reading less its prediction; 0 while paused")]
    voltage_rms_v: Annotated[float, Field("of the fit over the memory")]
    voltage_rms_bound_v: Annotated[float, Field("on that, unless the proof is by steps")]
    resistance_ratio_low: Annotated[float, _by_steps("the true ratio is at least this")]
    resistance_ratio_high: Annotated[float, _by_steps("and at most this")]
