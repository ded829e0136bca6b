"""What the single cell's kernel remembers, and what it reports. The order is the saved one."""

from collections.abc import Callable
from typing import Annotated, Any

from obsdesign.core.arrays import Array
from obsdesign.runtime.flags import Flag
from obsdesign.runtime.sampling import RUNNING
from obsdesign.runtime.structs import Field, Struct

NO_REGION = 255
CAPACITY_FIELDS = ("capacity_ah", "capacity_low_ah", "capacity_high_ah")

FLAG_MEANINGS = {
    Flag.PAUSED: "no correction; charge was counted",
    Flag.BAD_READING: "a reading is missing or implausible",
    Flag.BAD_CURRENT: "the current is missing or implausible; taken as zero",
    Flag.TIME_STEP: "the elapsed time is outside the certified range",
    Flag.OUT_OF_LIMITS: "the current or temperature is outside the certified range",
    Flag.CONTRADICTION: "the readings contradict the assumptions",
    Flag.LONG_PAUSE: "corrections, light loads or full charges are rarer than the claim assumes",
    Flag.UNPROVED: "no bound is proved at present; it is given as 1",
}


def _in_version_2(meaning: str, only_if: Callable[[Any], bool], **options: Any) -> Field:
    return Field(meaning, only_if=only_if, saved_if_absent=False, **options)


def _in_interval(
    meaning: str, only_if: Callable[[Any], bool] = lambda _: True, **options: Any
) -> Field:
    return _in_version_2(meaning, lambda t: t.has_interval and only_if(t), **options)


def _has_no_interval(table: Any) -> bool:
    return not table.has_interval


def _is_version_2(table: Any) -> bool:
    return bool(table.is_version_2)


def _has_timer(table: Any) -> bool:
    return bool(table.timer_corrections > 0)


def _has_anchor(table: Any) -> bool:
    return bool(table.capacity_share > 0)


def _learnt(meaning: str, **options: Any) -> Field:
    return _in_version_2(meaning, lambda t: t.learns_capacity, **options)


class State(Struct):
    soc: Annotated[float, Field("the estimate", compensated=True)]
    error_bound: Annotated[
        float, Field("the running bound", compensated=True, only_if=_has_no_interval)
    ]
    current_a: Annotated[float, Field("held until the next sample")]
    temperature_c: Annotated[float, Field("likewise")]
    since_correction_s: Annotated[
        float, Field("the time since the last correction", only_if=_has_no_interval)
    ]
    rc_v: Annotated[Array, Field("the voltage of each RC pair", "pairs")]
    rc_correction_v: Annotated[
        Array, Field("added after the next prediction", "pairs", only_if=lambda t: t.corrects_rc)
    ]
    filtered_a: Annotated[
        Array, _in_version_2("each polarisation's current", lambda _: True, length="terms")
    ]
    hysteresis: Annotated[float, _in_version_2("from -1 to 1", lambda t: t.has_hysteresis)]
    variance: Annotated[float, _in_interval("of the estimate; it chooses the gains")]
    lag_scale: Annotated[
        float, _in_interval("of the slowest lag, in a correction", lambda t: t.allows_for_past)
    ]
    low: Annotated[float, _in_interval("the least true SOC at the end of the last block")]
    high: Annotated[float, _in_interval("and the greatest")]
    moved: Annotated[float, _in_interval("the change of SOC counted since then")]
    drift: Annotated[float, _in_interval("what that may be off by, besides the capacity's share")]
    radius: Annotated[float, _in_interval("the estimate is kept this near to both ends")]
    anchor_low: Annotated[float, _in_interval("an earlier interval, with the drift", _has_anchor)]
    anchor_high: Annotated[float, _in_interval("since then", _has_anchor)]
    since_anchor: Annotated[float, _in_interval("the change of SOC since then", _has_anchor)]
    stale_a: Annotated[
        Array,
        _in_interval(
            "per polarisation and RC pair, what is left of an unknown current",
            length="lags",
            saved_upward=True,
        ),
    ]
    hysteresis_error: Annotated[float, _in_interval("at most", lambda t: t.has_hysteresis)]
    load_a: Annotated[float, _in_interval("of the last block", lambda t: t.averages)]
    mean_readings: Annotated[
        Array, _in_interval("this block's means so far, with the RC voltages", length="outputs")
    ]
    mean_moved: Annotated[float, _in_interval("likewise")]
    mean_current_a: Annotated[float, _in_interval("likewise")]
    mean_load_a: Annotated[float, _in_interval("of |current|", lambda t: t.averages)]
    mean_filtered_a: Annotated[Array, _in_interval("likewise", length="terms")]
    mean_hysteresis: Annotated[float, _in_interval("likewise", lambda t: t.has_hysteresis)]
    mean_temperature_c: Annotated[
        float, _in_interval("likewise", lambda t: len(t.temperature_c) > 1)
    ]
    drift_since_full: Annotated[float, _in_interval("the sum", lambda t: t.full_soc > 0)]
    blocks_since_full: Annotated[float, _in_interval("rests included", lambda t: t.full_soc > 0)]
    scale: Annotated[float, _learnt("the true change of SOC over the counted one, as estimated")]
    scale_low: Annotated[float, _learnt("the least that it was at the end of the last block")]
    scale_high: Annotated[float, _learnt("and the greatest")]
    aged: Annotated[float, _learnt("how far it may have changed since then", saved_upward=True)]
    mark_soc: Annotated[Array, _learnt("ends of earlier intervals, less the drift", length="marks")]
    mark_moved: Annotated[Array, _learnt("the change of SOC counted since each", length="marks")]
    corrections: Annotated[
        int, Field("in this stage, up to its samples", only_if=_has_no_interval, saved_as="I")
    ]
    pause_debt: Annotated[
        int,
        Field(
            "rises with each pause, and falls with each correction",
            most=lambda t: t.most_pause_debt,
            only_if=lambda t: t.most_pause_debt > 0,
            saved_as="Q",
        ),
    ]
    segment: Annotated[
        int,
        Field(
            "where the last search of the SOCs ended", most=lambda t: len(t.soc) - 2, saved_as=None
        ),
    ]
    region: Annotated[
        int, Field("from 0; 255 before the first estimate", most=lambda _: NO_REGION, saved_as="B")
    ]
    stage: Annotated[int, Field("from 0", most=lambda t: len(t.stages) - 1, saved_as="B")]
    phase: Annotated[
        int, Field("0: no SOC, 1: no sample yet, 2: running", most=lambda _: RUNNING, saved_as="B")
    ]
    unproved: Annotated[bool, Field("no bound is proved at present", saved_as="B")]
    spoilt: Annotated[bool, _in_interval("this block cannot cut the interval", saved_as="B")]
    overdue: Annotated[
        bool, _in_interval("a full charge is late", lambda t: t.full_soc > 0, saved_as="B")
    ]
    samples: Annotated[
        int, _in_interval("in this block", most=lambda t: t.block_samples, saved_as="H")
    ]
    heavy_blocks: Annotated[
        int,
        _in_interval(
            "since the last under light load",
            lambda t: t.light_blocks > 0,
            most=lambda t: t.light_blocks,
            saved_as="I",
        ),
    ]
    dwell_left: Annotated[
        int,
        _in_version_2(
            "corrections until the timer allows a switch",
            _has_timer,
            most=lambda t: t.timer_corrections,
            saved_as="I",
        ),
    ]
    held_region: Annotated[
        int,
        _in_version_2(
            "by the timer; 255 before the first correction",
            _has_timer,
            most=lambda _: NO_REGION,
            saved_as="B",
        ),
    ]


class Estimate(Struct):
    soc: Annotated[float, Field("at the instant of the sample, from 0 to 1")]
    soc_error_bound: Annotated[float, Field("proved under the assumptions; 1 when nothing is")]
    soc_low: Annotated[float, _in_version_2("the true SOC is at least this", _is_version_2)]
    soc_high: Annotated[float, _in_version_2("and at most this", _is_version_2)]
    capacity_ah: Annotated[float, _learnt("at 25 degC, or the nearest that the model covers")]
    capacity_low_ah: Annotated[float, _learnt("the true capacity is at least this")]
    capacity_high_ah: Annotated[float, _learnt("and at most this")]
