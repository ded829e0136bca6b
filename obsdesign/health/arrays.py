"""A health table's numbers as the kernel reads them."""

from typing import Annotated, NamedTuple

import numpy as np

from obsdesign.core.arrays import Array
from obsdesign.health.table import HealthTable, HealthTables
from obsdesign.runtime.sampling import plausible_current_a
from obsdesign.runtime.structs import table_axes

NEVER = 2.0**100  # in place of a threshold that the table leaves null


class HealthArrays(NamedTuple):
    """The fields of `HealthTables`, flattened; docs/health.md explains them."""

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


def to_arrays(table: HealthTable) -> HealthArrays:
    return observer_arrays(table.observer)


def observer_arrays(observer: HealthTables) -> HealthArrays:
    lookup = observer.lookup
    fields = dict(observer) | dict(lookup) | dict(observer.adaptation) | dict(observer.kalman)
    fields |= {f"disturbance_{name}": value for name, value in observer.doubts}
    fields["ocv_v"] = lookup.outputs[0]
    fields["end_of_life_ratio"] = observer.end_of_life
    fields["plausible_current_a"] = plausible_current_a(observer.current_range_a)
    # With no pair, a row for each would not tell its own length.
    lengths = {"temperatures": len(lookup.temperature_c), "ends": 2, "bands": lookup.bands}
    for name, axes in table_axes(HealthArrays).items():
        if fields[name] is None:
            fields[name] = NEVER
        elif axes:
            fields[name] = np.array(fields[name], float)
            if len(axes) == 2 and axes[0] == "pairs":
                fields[name] = fields[name].reshape(len(lookup.rc_tau_s), lengths[axes[1]])
    return HealthArrays(**{name: fields[name] for name in HealthArrays._fields})
