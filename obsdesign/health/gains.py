"""The estimator's constants, from the parameter ranges and the sensor errors."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from obsdesign.core.formats import round_up
from obsdesign.core.records import R
from obsdesign.core.rounding import float32_outward, to_float32
from obsdesign.health.disturbances import LeastDisturbances, pulse_shares, ratio_weights
from obsdesign.health.sentences import tolerance_of
from obsdesign.health.spec import HealthModel
from obsdesign.health.table import Adaptation, DisturbanceBounds, HealthClaim, HealthTables, Kalman
from obsdesign.health.voltage import VoltageBounds
from obsdesign.model.lookup import Lookup

_PRIOR_SHARE = 0.05  # the pull towards the last identified factors, as a share of the voltage error
_SLOPE_SPAN = 0.02  # of SOC either way: a measured table's own slopes are noisy
_GATE_MARGIN = 1.1
_BIAS_TIME_S = 3600.0  # how long a current error is taken to last
_OFFSET_TIME_S = 300.0  # and a voltage error


def above(value: Any) -> Any:
    """Float32 values that are no smaller."""
    exact = np.asarray(value, dtype=float)
    near = exact.astype(np.float32)
    return np.where(near < exact, np.nextafter(near, np.float32(np.inf)), near).tolist()


def revised(record: R, **fields: object) -> R:
    """A copy that is validated, and so rounded to float32 where it must be."""
    return type(record)(**dict(record) | fields)


def build(
    model: HealthModel, lookup: Lookup, *, memory_s: float, filter_s: float
) -> tuple[HealthTables, HealthClaim]:
    """The tables for these two times, and what holds for them without excitation."""
    step_s, jitter = model.operation.sample_time_s, model.operation.timing_jitter
    step_range_s = float32_outward(step_s * (1 - jitter), step_s * (1 + jitter))
    adaptation = _adaptation(model, lookup, memory_s, filter_s)
    least = LeastDisturbances(model, lookup, adaptation, step_range_s)
    # The margin keeps the table verifiable where another machine rounds differently.
    stored = DisturbanceBounds(
        **{
            name: above(np.multiply(getattr(least, name), 1 + 1e-9))
            for name in DisturbanceBounds.model_fields
        }
    )
    bounds = VoltageBounds(least, stored)
    # A slow pair's error hardly passes the filter; a fast one's is better bounded before it.
    rc_weights = above(np.minimum(1.0, 2 * bounds.passed_shares))
    settled_v = float(bounds.settled_rc_v @ np.array(rc_weights))
    gate_v = above(_GATE_MARGIN * settled_v + model.errors.voltage_v / 2)
    # Below this, the current sensor's own error could pass for excitation.
    dead_zone_v = max(model.errors.voltage_v, 3 * least.largest_r0_ohm * model.errors.current_a)
    adaptation = revised(adaptation, gate_v=gate_v, dead_zone_v=dead_zone_v, rc_weights=rc_weights)
    bounds = VoltageBounds(replace(least, adaptation=adaptation), stored)
    claim = HealthClaim(
        resistance_error_bound=None,
        voltage_error_bound_v=round_up(bounds.error_v * (1 + 1e-9)),
        voltage_rms_bound_v=round_up(bounds.rms_v * (1 + 1e-9)),
        warm_up_s=round_up(_decay_time_s(bounds) + 2.001 * step_range_s[1]),
    )
    (low_c, high_c), error_c = model.temperature_range_c, model.errors.temperature_c
    low_v, high_v = bounds.readings_v
    tables = HealthTables(
        sample_time_s=step_s,
        step_range_s=step_range_s,
        current_range_a=float32_outward(*model.measured_current_range_a),
        temperature_range_c=float32_outward(low_c - error_c, high_c + error_c),
        voltage_range_v=float32_outward(low_v - 1e-6, high_v + 1e-6),
        soc_range=model.cell.soc_range,
        reads_temperature=model.reads_temperature,
        operating_temperature_c=model.operating_temperature_c,
        innovation_limit_v=above(claim.voltage_error_bound_v),
        required_excitation=None,
        end_of_life=model.health.end_of_life,
        resistance_tolerance=tolerance_of(model),
        lookup=lookup,
        adaptation=adaptation,
        kalman=_kalman(model, lookup),
        doubts=stored,
    )
    return tables, claim


def _adaptation(model: HealthModel, lookup: Lookup, memory_s: float, filter_s: float) -> Adaptation:
    health, step_s = model.health, model.operation.sample_time_s
    quickest, slowest = health.time_constant_range
    rates = math.nextafter(1 / slowest, 0), math.nextafter(1 / quickest, math.inf)
    slow, fast = float32_outward(*rates)
    low, high = float32_outward(*health.resistance_range)
    ranges = ((low, high), (low, high), (-high, high))
    shares = pulse_shares(model, (slow, fast))
    pull_v2 = (_PRIOR_SHARE * model.errors.voltage_v) ** 2 / 3
    filter_share = to_float32(-math.expm1(-step_s / filter_s))
    return Adaptation(
        factor_ranges=ranges,
        new_factors=(1.0, 1.0, 2 * (1 - slow) / (fast - slow) - 1),
        ratio_weights=ratio_weights(model, (slow, fast)),
        prior_v2=np.divide(pull_v2, np.ptp(ranges, axis=1) ** 2).tolist(),
        rate_factors=(slow, fast),
        forgetting=min(-math.expm1(-step_s / memory_s), filter_share / 2),
        filter_share=filter_share,
        dead_zone_v=0.0,
        gate_v=0.0,
        rc_weights=(1.0,) * len(shares),
        range_weights=(0.0, 0.0, 0.0),
        ocv_slopes_v=_smooth_slopes(lookup),
        pulse_shares=tuple(shares),
    )


def _smooth_slopes(lookup: Lookup) -> tuple[float, ...]:
    knots, ocv_v = np.array(lookup.soc), np.mean(lookup.outputs[0], axis=0)
    middles = (knots[:-1] + knots[1:]) / 2
    low = np.minimum(knots[:-1], np.maximum(middles - _SLOPE_SPAN, 0))
    high = np.maximum(knots[1:], np.minimum(middles + _SLOPE_SPAN, 1))
    return tuple((np.interp(high, knots, ocv_v) - np.interp(low, knots, ocv_v)) / (high - low))


def _kalman(model: HealthModel, lookup: Lookup) -> Kalman:
    """Each error is taken as a third of its bound, and as lasting."""
    noise_v = model.output_noises[0]
    usual_a = float(np.ptp(model.measured_current_range_a)) / 10
    miscounted_a = model.errors.current_a + (model.tolerances.capacity + 1e-3) * usual_a
    per_s = miscounted_a / 3 / (3600 * min(lookup.capacity_ah))
    return Kalman(
        initial_soc_variance=0.1,
        soc_variance_per_s=max(per_s**2 * _BIAS_TIME_S, 1e-20),
        noise_v2=noise_v**2,
        offset_v2=noise_v**2 + (model.tolerances.hysteresis_v / 3) ** 2,
        offset_time_s=_OFFSET_TIME_S,
    )


def _decay_time_s(bounds: VoltageBounds) -> float:
    """The time after which the bound on the RC voltages' error is sure to be under the gate."""
    limit_v = bounds.least.adaptation.gate_v * (1 - 1e-6)
    if bounds.rc_error_v(0.0) <= limit_v:
        return 0.0
    early_s, late_s = 0.0, 1e10
    for _ in range(50):
        middle_s = (early_s + late_s) / 2
        passed = bounds.rc_error_v(middle_s) <= limit_v
        early_s, late_s = (early_s, middle_s) if passed else (middle_s, late_s)
    return late_s
