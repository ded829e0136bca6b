"""Where a bound on the resistance comes from, and what would narrow it."""

import numpy as np

from obsdesign.health.spec import HealthModel
from obsdesign.health.table import HealthTables, Steps

USUAL_SHARE = 0.5  # of the span between the current limits, for a usual step of current


def disturbances_v(model: HealthModel, tables: HealthTables) -> dict[str, float]:
    """The disturbance by its source, at the reference point and the usual pulses' current."""
    stored, lookup = tables.doubts, tables.lookup
    current_a = USUAL_SHARE * float(np.ptp(model.measured_current_range_a)) / 2
    read_c = (
        model.reference_temperature_c if model.reads_temperature else tables.operating_temperature_c
    )
    band = int(np.searchsorted(lookup.temperature_c[1:-1], read_c, side="right"))
    segment = int(np.searchsorted(lookup.soc[1:-1], model.reference_soc, side="right"))
    ocv_v_per_s = stored.ocv_v_per_as[segment] * current_a + stored.ocv_v_per_s
    pairs = zip(tables.adaptation.rc_weights, stored.rc_ohm, strict=True)
    rc_ohm = sum(weight * row[band] for weight, row in pairs)
    return {
        "sensors": stored.voltage_v,
        "resistance tables": current_a * (stored.r0_ohm[band][segment] + rc_ohm),
        "OCV slope": ocv_v_per_s * tables.sample_time_s / tables.adaptation.filter_share,
        "ageing": stored.drift_v,
    }


def step_widths(model: HealthModel, steps: Steps) -> dict[str, float]:
    """About what each source adds to half the ratio's range, for a new cell and a usual step."""
    step_a = USUAL_SHARE * float(np.ptp(model.measured_current_range_a))
    part = int(np.searchsorted(steps.slice_soc[1:-1], model.reference_soc, side="right"))
    row = int(
        np.argmin(np.abs(np.subtract(steps.slice_temperature_c, model.reference_temperature_c)))
    )
    low_ohm, high_ohm = steps.low.ohm[0][row][part], steps.high.ohm[0][row][part]
    error, per_ohm = steps.error, steps.high.r0_share / model.reference_ohms[0]
    moved = step_a / 2 * steps.high.soc_per_as * model.operation.sample_time_s
    slow_v = error.heating_v + error.v_per_soc[part] * moved
    slow_v += (error.ohm[part] + error.ohm_per_soc[part] * moved) * step_a / 2
    misread_a = 0.0 if steps.has_windows else 2 * error.current_a + error.current_share * step_a
    rc_shares = steps.high.factor * max(steps.high.rc_share) - steps.low.factor * min(
        steps.low.rc_share
    )
    return {
        "sensors": per_ohm
        * (error.window_ohm[part] + (error.spare_v + high_ohm * misread_a) / step_a),
        "resistance tables": per_ohm * (high_ohm - low_ohm) / 2,
        "slow changes": per_ohm * slow_v / (1 - steps.filter_kept) / step_a,
        "lags, at most": rc_shares / 2,
    }


def _advise_steps(model: HealthModel, steps: Steps) -> str:
    sources = step_widths(model, steps)
    sensors = "lower errors.voltage_v or errors.current_a"
    if model.errors.block:
        sensors = "lower errors.block.steps.error_ohm, with logs that fit can follow closely"
    if model.errors.block and not model.windows:
        sensors = "state errors.block.steps, which `fit` measures on logs with steps of current"
    return {
        "sensors": f"The voltage's and the current's errors weigh most: {sensors}.",
        "resistance tables": "How the resistance varies weighs most: lower errors.temperature_c, "
        "or without a temperature term narrow operation.temperature_range_c.",
        "slow changes": "What moves within a step weighs most: lower operation.sample_time_s, "
        "health.max_heating_c_per_s or health.ageing_per_day.",
        "lags, at most": "The lags weigh most: shorten health.pulse_s, or narrow "
        "health.resistance_range or health.time_constant_range.",
    }[max(sources, key=sources.__getitem__)]


def advise(model: HealthModel, tables: HealthTables) -> str:
    if tables.steps:
        return _advise_steps(model, tables.steps)
    sources = disturbances_v(model, tables)
    largest = max(sources, key=sources.__getitem__)
    known_soc = "narrow cell.soc_range, or state health.assumed_soc_error"
    known_temperature = (
        "lower errors.temperature_c"
        if model.reads_temperature
        else "narrow operation.temperature_range_c"
    )
    known_both = f"{known_soc}, or {known_temperature}" if model.uses_temperature else known_soc
    return {
        "sensors": "The sensor errors weigh most: lower errors.voltage_v or errors.current_a.",
        "resistance tables": "How the resistance varies with the unproved SOC, or with "
        f"temperature, weighs most: {known_both}.",
        "OCV slope": f"The OCV's unknown slope weighs most: {known_soc}.",
        "ageing": "Ageing within the memory weighs most: lower health.ageing_per_day or memory_s.",
    }[largest]
