"""Where a bound on the resistance comes from, and what would narrow it."""

import numpy as np

from obsdesign.health.spec import HealthModel
from obsdesign.health.table import HealthTables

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


def advise(model: HealthModel, tables: HealthTables) -> str:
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
