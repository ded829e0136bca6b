"""A table's `observer` section, and the observer's state, as plain arrays for compiled code."""

import math
from enum import IntFlag
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from obsdesign.cell.table import GainTable
from obsdesign.core.arrays import Array


class Flag(IntFlag):
    """What happened at a sample."""

    PAUSED = 1  # no correction; charge was counted
    BAD_READING = 2  # a voltage or sensor reading is missing or implausible
    BAD_CURRENT = 4  # the current is missing or implausible, and was taken as zero
    TIME_STEP = 8  # the elapsed time is outside the certified jitter
    OUT_OF_LIMITS = 16  # the current or temperature is outside the certified range, or missing
    CONTRADICTION = 32  # the readings are further from the estimate than the assumptions allow
    LONG_PAUSE = 64  # corrections have been rarer than the claim assumes
    UNPROVED = 128  # no bound is proved: an assumption has been broken since the start


class Arrays(NamedTuple):
    """The fields of `ObserverTables`. NaN stands for null."""

    sample_time_s: float
    step_range_s: tuple[float, float]
    current_range_a: tuple[float, float]
    current_window_a: tuple[float, float]
    temperature_range_c: tuple[float, float]
    coulombic_efficiency: float
    half_trust_v: float
    corrects_rc: bool
    has_bound: bool
    covers_any_start: bool
    initial_envelope: float
    envelope_cap: float
    pause_samples: int
    correcting_samples: int
    soc: Array
    temperature_c: Array
    outputs: Array
    r0_ohm: Array
    rc_r_ohm: Array
    rc_tau_s: Array
    capacity_ah: Array
    plausible_ranges: Array
    output_errors: Array
    thresholds: Array  # [region]: enter high, leave low, leave high
    envelopes: Array  # [stage]: limit, rate, target, pause growth, samples
    least_trust: Array  # [stage]
    counting: NDArray[np.bool_]  # [stage, region]
    gains: Array
    innovation_limits: Array


STATE = np.dtype(
    [
        ("soc", "f8"),  # NaN until the first estimate
        ("rc_v", "f8", 4),
        ("rc_correction_v", "f8", 4),  # added after the next prediction
        ("current_a", "f8"),
        ("temperature_c", "f8"),
        ("since_correction_s", "f8"),
        ("envelope", "f8"),
        ("region", "i8"),
        ("stage", "i8"),
        ("corrections", "i8"),
        ("pause_debt", "i8"),
        ("started", "?"),
        ("lapsed", "?"),
    ],
    align=True,
)
State = Any  # one record of dtype STATE


def to_arrays(table: GainTable) -> Arrays:
    observer, lookup, duty = table.observer, table.observer.lookup, table.observer.duty
    stages, regions = observer.stages, observer.regions
    envelopes = [
        (s.envelope.limit, s.envelope.rate, s.envelope.target, s.envelope.pause_growth, s.samples)
        for s in stages
    ]
    return Arrays(
        sample_time_s=observer.sample_time_s,
        step_range_s=observer.step_range_s,
        current_range_a=observer.current_range_a,
        current_window_a=observer.current_window_a,
        temperature_range_c=observer.temperature_range_c,
        coulombic_efficiency=lookup.coulombic_efficiency,
        half_trust_v=observer.half_trust_v,
        corrects_rc=observer.corrects_rc,
        has_bound=table.claim.soc_error_bound is not None,
        covers_any_start=table.covers_any_start,
        initial_envelope=observer.initial_envelope,
        envelope_cap=observer.envelope_cap,
        pause_samples=duty.pause_samples if duty else 0,
        correcting_samples=duty.correcting_samples if duty else 0,
        soc=np.array(lookup.soc),
        temperature_c=np.array(lookup.temperature_c),
        outputs=np.array(lookup.outputs),
        r0_ohm=np.array(lookup.r0_ohm),
        rc_r_ohm=np.array(lookup.rc_r_ohm).reshape(len(lookup.rc_tau_s), len(lookup.temperature_c)),
        rc_tau_s=np.array(lookup.rc_tau_s),
        capacity_ah=np.array(lookup.capacity_ah),
        plausible_ranges=np.array(observer.plausible_ranges),
        output_errors=np.array(observer.output_errors),
        thresholds=np.array([(region.enter[1], *region.leave) for region in regions]),
        envelopes=np.array(envelopes, dtype=np.float64),
        least_trust=np.array([stage.least_trust for stage in stages]),
        counting=np.array([[r in s.counting_regions for r in range(len(regions))] for s in stages]),
        gains=np.array([stage.gains for stage in stages]),
        innovation_limits=np.array([stage.innovation_limits for stage in stages]),
    )


def initial_state(arrays: Arrays, soc: float | None) -> State:
    state: State = np.zeros(1, dtype=STATE)[0]
    state["soc"] = math.nan if soc is None else soc
    state["temperature_c"] = sum(arrays.temperature_range_c) / 2
    state["since_correction_s"] = arrays.sample_time_s
    state["envelope"] = arrays.initial_envelope
    state["region"] = -1
    # Nothing proves that an estimate from the readings meets a narrowed initial_soc_error.
    state["lapsed"] = not arrays.has_bound or (soc is None and not arrays.covers_any_start)
    return state
