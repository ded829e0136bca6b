"""A table's numbers as the kernel reads them. Those that follow from a proof come from its core."""

import math
from collections.abc import Sequence
from typing import Annotated, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from obsdesign.cell.interval_arrays import interval_arrays
from obsdesign.cell.proof.limits import Limits
from obsdesign.cell.table import GainTable
from obsdesign.core.arrays import Array
from obsdesign.runtime.sampling import plausible_current_a
from obsdesign.runtime.structs import Field, Struct, table_axes

NOT_COVERED = -1.0  # in place of a growth of the bound that nothing proves


class Region(Struct):
    enter_high: Annotated[float, Field("it is chosen below this SOC, unless an earlier one is")]
    leave_low: Annotated[float, Field("it is held from this SOC")]
    leave_high: Annotated[float, Field("to this one")]


class Stage(Struct):
    limit: Annotated[float, Field("the largest error for which the stage is proved")]
    rate: Annotated[float, Field("a correction removes this share of the excess over the target")]
    target: Annotated[float, Field("what the running bound settles at")]
    pause_growth: Annotated[float, Field("what a pause adds; negative if it ends the proof")]
    least_gain_scale: Annotated[float, Field("under load the gains shrink to this share")]
    samples: Annotated[int, Field("corrections until the next stage; 0 in the last")]


class Arrays(NamedTuple):
    """docs/table-format.md explains those that the table stores."""

    sample_time_s: float
    step_range_s: tuple[float, float]
    current_range_a: tuple[float, float]
    plausible_current_a: float
    current_window_a: tuple[float, float]
    usual_current_a: tuple[float, float]  # within both the range and the window
    temperature_range_c: tuple[float, float]
    coulombic_efficiency: float
    soc_per_as: float  # at the first temperature
    half_gain_v: float
    scales_gains: bool
    corrects_rc: bool
    has_counting_regions: bool
    has_bound: bool
    covers_any_start: bool
    initial_error_bound: float
    error_bound_cap: float
    pause_samples: int
    correcting_samples: int
    most_pause_debt: int
    drift: float
    stray_drift: float
    rest_current_a: float
    rest_growth_per_s: float
    timer_corrections: int  # the dwell time, if a timer enforces it; else 0
    # The terms of format version 2.
    is_version_2: bool
    watches_temperature: bool  # though nothing is scheduled on it
    saturates: bool
    has_hysteresis: bool
    hysteresis_per_as: float
    # The interval; cell/proof/counting.py derives most of these.
    has_interval: bool
    averages: bool  # a block is its means; otherwise its quietest sample
    capacity_varies: bool
    block_samples: int
    light_blocks: int  # of any so many, one is under light load; 0 if that is not assumed
    soc_range: tuple[float, float]
    sample_weight: float
    longest_block_s: float
    longest_lag_s: float
    count_scale: float
    capacity_share: float
    drift_per_s: float
    drift_per_as: float
    block_rounding: float
    largest_soc_per_as: float
    peak_reading_a: float
    stale_per_a: float
    hysteresis_per_drift: float
    hysteresis_per_soc: float
    hysteresis_rounding: float
    initial_load_a: float
    largest_load_a: float
    load_kept: float
    load_rate_per_s: float
    light_load_a: float
    full_soc: float  # 0 if no full charge is assumed
    most_blocks_since_full: float
    most_drift_since_full: float
    initial_radius: float
    radius: float
    radius_step: float
    radius_in_service: float
    radius_in_doubt: float  # after a contradiction
    initial_variance: float
    usual_spread: float  # the most that a block without a fault adds to each end
    least_gain_scale: float
    allows_for_past: bool  # after a start under load
    slowest_lag: int
    loaded_above_a: float
    initial_lag_scale: float
    unseen_variance: float
    # The learnt capacity; cell/proof/ageing.py derives these.
    learns_capacity: bool
    scale_range: tuple[float, float]
    nominal_scale: float
    scaled_capacity_ah: float  # at a scale of 1
    aged_per_s: float
    aged_per_as: float
    aged_per_unknown_rest: float
    mark_sides: Annotated[Array, "marks"]
    plausible_ranges: Annotated[Array, "outputs", "ends"]
    output_errors: Annotated[Array, "outputs"]
    temperature_c: Annotated[Array, "temperatures"]
    capacity_ah: Annotated[Array, "temperatures"]
    rc_r_ohm: Annotated[Array, "pairs", "temperatures"]
    rc_tau_s: Annotated[Array, "pairs"]
    rc_nominal_share: Annotated[Array, "pairs"]  # that decays in a nominal step
    chords: Annotated[Array, "outputs", "temperatures"]  # each output's rise from empty to full
    stages: Annotated[Sequence[Stage], "stages"]
    regions: Annotated[Sequence[Region], "regions"]
    counting: Annotated[NDArray[np.bool_], "stages", "regions"]
    soc: Annotated[Array, "knots"]
    r0_ohm: Annotated[Array, "temperatures", "knots"]
    outputs: Annotated[Array, "outputs", "temperatures", "knots"]
    innovation_limits: Annotated[Array, "stages", "regions", "outputs"]
    gains: Annotated[Array, "stages", "bands", "regions", "corrected_states", "outputs"]
    polarisation_tau_s: Annotated[Array, "terms"]
    polarisation_nominal_share: Annotated[Array, "terms"]
    saturation_per_a: Annotated[Array, "terms"]
    polarisation_ohm: Annotated[Array, "terms", "temperatures", "knots"]
    hysteresis_v: Annotated[Array, "temperatures", "knots"]
    initial_stale_a: Annotated[Array, "lags"]
    stale_ohm: Annotated[Array, "lags"]
    stale_kept: Annotated[Array, "lags"]
    lag_tau_s: Annotated[Array, "lags"]
    lag_rate_per_s: Annotated[Array, "lags"]
    cut_errors: Annotated[Array, "outputs"]  # of the sensors; the voltage's is 0
    error_v: Annotated[Array, "sides", "temperatures", "knots"]  # one side, if both are alike
    error_v_per_a: Annotated[Array, "sides", "temperatures", "knots"]
    precisions: Annotated[Array, "stages"]  # 1 / variance
    growths: Annotated[Array, "stages"]
    shares: Annotated[Array, "stages", "bands", "regions"]


def to_arrays(table: GainTable) -> Arrays:
    observer, lookup, limits = table.observer, table.observer.lookup, Limits(table)
    stages, regions = observer.stages, observer.regions
    pause_samples, correcting_samples = 0, 0
    if observer.duty:
        pause_samples = observer.duty.pause_samples
        correcting_samples = observer.duty.correcting_samples
    outputs, rc_tau_s = np.array(lookup.outputs), np.array(lookup.rc_tau_s)
    counting = np.array([[r in s.counting_regions for r in range(len(regions))] for s in stages])
    lows_a, highs_a = zip(observer.current_range_a, observer.current_window_a, strict=True)
    rest_growth_per_s = limits.rest_growth_per_s
    shape = (len(stages), len(regions), len(outputs))
    innovation_limits = np.array([s.innovation_limits or np.zeros(shape[1:]) for s in stages])
    return Arrays(
        sample_time_s=observer.sample_time_s,
        step_range_s=observer.step_range_s,
        current_range_a=observer.current_range_a,
        plausible_current_a=plausible_current_a(observer.current_range_a),
        current_window_a=observer.current_window_a,
        usual_current_a=(max(lows_a), min(highs_a)),
        temperature_range_c=observer.temperature_range_c,
        coulombic_efficiency=lookup.coulombic_efficiency,
        soc_per_as=1 / (3600 * lookup.capacity_ah[0]),
        half_gain_v=observer.half_trust_v,
        scales_gains=any(stage.least_trust < 1 for stage in stages),
        corrects_rc=observer.corrects_rc,
        has_counting_regions=bool(counting.any()),
        has_bound=table.claim.soc_error_bound is not None,
        covers_any_start=table.covers_any_start,
        initial_error_bound=observer.initial_envelope,
        error_bound_cap=observer.envelope_cap,
        pause_samples=pause_samples,
        correcting_samples=correcting_samples,
        most_pause_debt=pause_samples * correcting_samples,
        drift=limits.drift,
        stray_drift=limits.stray_drift,
        rest_current_a=limits.rest_current_a,
        rest_growth_per_s=NOT_COVERED if math.isnan(rest_growth_per_s) else rest_growth_per_s,
        timer_corrections=table.timer_corrections,
        plausible_ranges=np.array(observer.plausible_ranges),
        output_errors=np.array(observer.output_errors),
        temperature_c=np.array(lookup.temperature_c),
        capacity_ah=np.array(lookup.capacity_ah),
        rc_r_ohm=np.array(lookup.rc_r_ohm).reshape(len(rc_tau_s), len(lookup.temperature_c)),
        rc_tau_s=rc_tau_s,
        rc_nominal_share=-np.expm1(-observer.sample_time_s / rc_tau_s),
        chords=outputs[:, :, -1] - outputs[:, :, 0],
        stages=Stage.rows([_stage_row(table, index) for index in range(len(stages))]),
        regions=Region.rows([(region.enter[1], *region.leave) for region in regions]),
        counting=counting,
        soc=np.array(lookup.soc),
        r0_ohm=np.array(lookup.r0_ohm),
        outputs=outputs,
        innovation_limits=innovation_limits,
        gains=np.array([stage.gains for stage in stages]),
        **_term_arrays(table),
        **(_unused_interval(table) | interval_arrays(table)),
    )


def capacity_range_ah(arrays: Arrays) -> tuple[float, float]:
    """What the tolerance allows, for a table that learns the capacity."""
    least, most = arrays.scale_range
    return arrays.scaled_capacity_ah / most, arrays.scaled_capacity_ah / least


def _term_arrays(table: GainTable) -> dict[str, Any]:
    lookup, grid = table.observer.lookup, np.shape(table.observer.lookup.r0_ohm)
    terms, hysteresis = lookup.polarisation or (), lookup.hysteresis
    tau_s = np.array([term.tau_s for term in terms])
    return {
        "is_version_2": table.format_version == 2,
        "watches_temperature": table.model.operation.tested_temperature_c is not None,
        "saturates": any(term.saturation_a for term in terms),
        "saturation_per_a": np.array([1 / (term.saturation_a or math.inf) for term in terms]),
        "polarisation_tau_s": tau_s,
        "polarisation_nominal_share": -np.expm1(-table.observer.sample_time_s / tau_s),
        "polarisation_ohm": np.array([term.r_ohm for term in terms]).reshape(len(terms), *grid),
        "has_hysteresis": hysteresis is not None,
        "hysteresis_per_as": 1 / (3600 * hysteresis.charge_ah) if hysteresis else 0.0,
        "hysteresis_v": np.array(hysteresis.voltage_v) if hysteresis else np.zeros(grid),
    }


def _names(first: str, last: str) -> tuple[str, ...]:
    return Arrays._fields[Arrays._fields.index(first) : Arrays._fields.index(last) + 1]


def placeholders(arrays: Arrays) -> set[str]:
    """The entries for a part that this table lacks."""
    names: set[str] = set()
    if not arrays.has_interval:
        names |= {*_names("has_interval", "unseen_variance"), *_names("initial_stale_a", "shares")}
    if not arrays.learns_capacity:
        names |= {*_names("learns_capacity", "mark_sides")}
    if arrays.timer_corrections == 0:
        names.add("timer_corrections")
    if not arrays.is_version_2:
        names |= {*_names("is_version_2", "hysteresis_per_as")}
        names |= {*_names("polarisation_tau_s", "hysteresis_v")}
    return names


def _unused_interval(table: GainTable) -> dict[str, Any]:
    """Zeros for a table without one. Numba compiles the kernel once, so the types must not vary."""
    observer, lookup = table.observer, table.observer.lookup
    lengths = {"stages": len(observer.stages), "regions": len(observer.regions), "lags": 0}
    lengths |= {"temperatures": len(lookup.temperature_c), "knots": len(lookup.soc), "sides": 0}
    lengths |= {"bands": lookup.bands, "outputs": len(lookup.outputs), "marks": 0}
    axes, numbers = table_axes(Arrays), _names("has_interval", "aged_per_unknown_rest")
    arrays = "mark_sides", *_names("initial_stale_a", "shares")
    zeros = {name: Arrays.__annotations__[name]() for name in numbers}
    zeros |= {"soc_range": (0.0, 0.0), "scale_range": (0.0, 0.0)}
    return zeros | {name: np.zeros([lengths[axis] for axis in axes[name]]) for name in arrays}


def _stage_row(table: GainTable, index: int) -> tuple[float, ...]:
    stage = table.observer.stages[index]
    bound = stage.envelope
    growth = NOT_COVERED if bound.pause_growth is None else bound.pause_growth
    return bound.limit, bound.rate, bound.target, growth, stage.least_trust, stage.samples or 0
