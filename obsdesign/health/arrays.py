"""A health table's numbers as the kernel reads them."""

from typing import Annotated, Any, NamedTuple

import numpy as np

from obsdesign.core.arrays import Array
from obsdesign.core.rounding import to_float32
from obsdesign.health.table import HealthTable, HealthTables, Steps
from obsdesign.runtime.sampling import plausible_current_a
from obsdesign.runtime.structs import table_axes

NEVER = 2.0**100  # in place of a threshold that the table leaves null


class HealthArrays(NamedTuple):
    """The fields of `HealthTables`, flattened; docs/health-proof.md explains them."""

    sample_time_s: float
    step_range_s: tuple[float, float]
    current_range_a: tuple[float, float]
    plausible_current_a: float
    temperature_range_c: tuple[float, float]
    voltage_range_v: tuple[float, float]
    soc_range: tuple[float, float]
    reads_temperature: bool
    operating_temperature_c: float
    innovation_limit_v: float
    required_excitation: float
    end_of_life_ratio: float
    resistance_tolerance: float
    coulombic_efficiency: float
    rate_factors: tuple[float, float]
    forgetting: float
    filter_share: float
    dead_zone_v: float
    gate_v: float
    initial_soc_variance: float
    soc_variance_per_s: float
    noise_v2: float
    offset_v2: float
    offset_time_s: float
    disturbance_voltage_v: float
    disturbance_drift_v: float
    disturbance_ocv_v_per_s: float
    disturbance_rc_spread: float
    disturbance_filter_gain: float
    disturbance_start_weight: float
    disturbance_ratio: float
    factor_ranges: Annotated[Array, "factors", "ends"]
    new_factors: Annotated[Array, "factors"]
    ratio_weights: Annotated[Array, "factors"]
    prior_v2: Annotated[Array, "factors"]
    range_weights: Annotated[Array, "factors"]
    temperature_c: Annotated[Array, "temperatures"]
    capacity_ah: Annotated[Array, "temperatures"]
    rc_r_ohm: Annotated[Array, "pairs", "temperatures"]
    rc_tau_s: Annotated[Array, "pairs"]
    rc_weights: Annotated[Array, "pairs"]
    pulse_shares: Annotated[Array, "pairs", "ends"]
    disturbance_rc_ohm: Annotated[Array, "pairs", "bands"]
    disturbance_rc_v: Annotated[Array, "pairs"]
    disturbance_rc_bend: Annotated[Array, "pairs"]
    disturbance_rc_peak_v: Annotated[Array, "pairs"]
    soc: Annotated[Array, "knots"]
    ocv_v: Annotated[Array, "temperatures", "knots"]
    r0_ohm: Annotated[Array, "temperatures", "knots"]
    ocv_slopes_v: Annotated[Array, "segments"]
    disturbance_r0_ohm: Annotated[Array, "bands", "segments"]
    disturbance_ocv_v_per_as: Annotated[Array, "segments"]
    # The proof by steps. Without it, these are zero.
    has_steps: bool
    has_windows: bool
    window_steps: int
    block_samples: int
    window_length: float
    block_share: float
    filter_kept: float
    low_r0_share: float
    high_r0_share: float
    low_ratio: float
    high_ratio: float
    low_factor: float
    high_factor: float
    low_soc_per_as: float
    high_soc_per_as: float
    low_lag_a: float
    high_lag_a: float
    error_current_a: float
    error_current_share: float
    error_load_kept: float
    error_heating_v: float
    error_spare_v: float
    error_least_a2: float
    error_ageing_per_s: float
    error_rounding_share: float
    error_ratio_rounding: float
    error_lag_rounding_a: float
    slice_soc: Annotated[Array, "slice_edges"]
    slice_temperature_c: Annotated[Array, "slice_temperatures"]
    saturation_per_a: Annotated[Array, "pairs"]
    low_ohm: Annotated[Array, "terms", "slice_temperatures", "slices"]
    high_ohm: Annotated[Array, "terms", "slice_temperatures", "slices"]
    low_drive: Annotated[Array, "pairs", "slice_temperatures"]
    high_drive: Annotated[Array, "pairs", "slice_temperatures"]
    low_rate_per_s: Annotated[Array, "speeds", "pairs"]
    high_rate_per_s: Annotated[Array, "speeds", "pairs"]
    low_rc_share: Annotated[Array, "speeds"]
    high_rc_share: Annotated[Array, "speeds"]
    low_rest_v: Annotated[Array, "slices"]
    high_rest_v: Annotated[Array, "slices"]
    error_below_ohm: Annotated[Array, "slices"]
    error_above_ohm: Annotated[Array, "slices"]
    error_v_per_soc: Annotated[Array, "slices"]
    error_ohm_per_soc: Annotated[Array, "slices"]
    error_ohm: Annotated[Array, "slices"]
    error_window_ohm: Annotated[Array, "slices"]


def to_arrays(table: HealthTable) -> HealthArrays:
    return observer_arrays(table.observer)


def _step_fields(steps: Steps) -> dict[str, Any]:
    fields = dict(steps) | {"has_steps": True, "window_length": float(steps.window_steps)}
    fields["block_share"] = to_float32(1 / steps.block_samples)
    for part in ("low", "high", "error"):
        fields |= {f"{part}_{name}": value for name, value in getattr(steps, part)}
    return fields


def observer_arrays(observer: HealthTables) -> HealthArrays:
    lookup = observer.lookup
    fields = dict(observer) | dict(lookup) | dict(observer.adaptation) | dict(observer.kalman)
    fields |= {f"disturbance_{name}": value for name, value in observer.doubts}
    fields["ocv_v"] = lookup.outputs[0]
    fields["end_of_life_ratio"] = observer.end_of_life
    fields["plausible_current_a"] = plausible_current_a(observer.current_range_a)
    # With no pair, a row for each would not tell its own length.
    lengths = {"temperatures": len(lookup.temperature_c), "ends": 2, "bands": lookup.bands}
    if observer.steps:
        fields |= _step_fields(observer.steps)
    lengths["slice_temperatures"] = len(fields.get("slice_temperature_c", [0.0]))
    for name, axes in table_axes(HealthArrays).items():
        if name not in fields:
            shape = [len(lookup.rc_tau_s) if axis == "pairs" else 1 for axis in axes]
            fields[name] = np.zeros(shape) if axes else HealthArrays.__annotations__[name]()
        elif fields[name] is None:
            fields[name] = NEVER
        elif axes:
            fields[name] = np.array(fields[name], float)
            if len(axes) == 2 and axes[0] == "pairs":
                fields[name] = fields[name].reshape(len(lookup.rc_tau_s), lengths[axes[1]])
    return HealthArrays(**{name: fields[name] for name in HealthArrays._fields})
