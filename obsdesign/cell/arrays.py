"""A table's numbers as the kernel reads them. Those that follow from a proof come from its core."""

import math
from collections.abc import Sequence
from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import NDArray

from obsdesign.cell.proof.limits import Limits
from obsdesign.cell.table import GainTable
from obsdesign.core.arrays import Array
from obsdesign.runtime.sampling import plausible_current_a
from obsdesign.runtime.structs import Field, Struct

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
        innovation_limits=np.array([stage.innovation_limits for stage in stages]),
        gains=np.array([stage.gains for stage in stages]),
    )


def _stage_row(table: GainTable, index: int) -> tuple[float, ...]:
    stage = table.observer.stages[index]
    bound = stage.envelope
    growth = NOT_COVERED if bound.pause_growth is None else bound.pause_growth
    return bound.limit, bound.rate, bound.target, growth, stage.least_trust, stage.samples or 0
