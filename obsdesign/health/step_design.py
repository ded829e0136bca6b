"""The tables of a proof by steps."""

from typing import Any

import numpy as np

from obsdesign.core.rounding import float32_outward
from obsdesign.health.gains import above, revised
from obsdesign.health.spec import HealthModel
from obsdesign.health.step_bounds import StepBounds
from obsdesign.health.table import HealthTables, StepEnds, StepErrorBounds, Steps
from obsdesign.model.cell import Errors, Operation, RcPair
from obsdesign.model.curves import Curve, as_curve

_NOISES_IN_AN_ERROR = 3
_MARGIN = 1e-9  # keeps the table verifiable where another machine rounds differently


def plain_model(model: HealthModel) -> HealthModel:
    """The nearest cell that the least-squares fit takes. It only tunes the estimate."""
    cell, errors, operation = model.cell, model.errors, model.operation
    knots_c, pairs = model.temperature_knots_c, list(cell.rc)
    for term in cell.polarisation or ():
        ohm = np.maximum(as_curve(term.r_ohm)(model.reference_soc, knots_c), 1e-9).tolist()
        r_ohm = Curve(temperature_c=tuple(knots_c), values=ohm) if len(ohm) > 1 else ohm[0]
        pairs.append(RcPair(r_ohm=r_ohm, tau_s=term.tau_s))
    usual_v = _NOISES_IN_AN_ERROR * model.output_noises[0] if errors.block else errors.voltage_v
    hysteresis_v = model.tolerances.hysteresis_v
    if cell.hysteresis:
        at = (model.reference_soc, model.reference_temperature_c)
        hysteresis_v += float(as_curve(cell.hysteresis.voltage_v)(*at))
    return HealthModel(
        cell=revised(cell, rc=pairs, polarisation=None, hysteresis=None),
        operation=Operation(
            **dict(operation)
            | {"max_load_a": None, "tested_temperature_c": None}
            | ({"temperature_range_c": model.temperature_range_c} if model.uses_temperature else {})
        ),
        errors=Errors(
            voltage_v=min(usual_v, errors.voltage_v),
            voltage_noise_v=errors.voltage_noise_v,
            current_a=errors.current_error_a(model.peak_current_a / 10),
            temperature_c=errors.temperature_c,
        ),
        tolerances=revised(
            model.tolerances, hysteresis_v=hysteresis_v, capacity=model.capacity_tolerance
        ),
        health=revised(model.health, proof="least-squares"),
    )


def with_steps(model: HealthModel, tables: HealthTables) -> HealthTables:
    """The plain model's tables, with the guards and the proof of the whole model."""
    spare_v, (low_v, high_v) = model.errors.voltage_v, tables.voltage_range_v
    # Near the ends of the SOC range a polarisation can be far larger than at the reference.
    for term in model.cell.polarisation or ():
        largest_ohm = np.max(np.array(as_curve(term.r_ohm).values or term.r_ohm))
        spare_v += model.health.resistance_range[1] * largest_ohm * model.max_load_a
    range_v = float32_outward(min(low_v, max(low_v - spare_v, 1e-3)), high_v + spare_v)
    needed = StepBounds(model, tables.lookup, range_v)

    def beyond(value: Any, side: int) -> Any:
        outward = side * np.asarray(value) + _MARGIN * np.abs(value)
        return (side * np.array(above(outward)) + 0.0).tolist()

    steps = Steps(
        **needed.settings,
        low=StepEnds(**{name: beyond(low, -1) for name, (low, _) in needed.ends.items()}),
        high=StepEnds(**{name: beyond(high, 1) for name, (_, high) in needed.ends.items()}),
        error=StepErrorBounds(**{name: beyond(least, 1) for name, least in needed.errors.items()}),
    )
    return revised(
        tables,
        current_range_a=float32_outward(*model.measured_current_range_a),
        temperature_range_c=float32_outward(*model.allowed_temperature_readings_c),
        voltage_range_v=range_v,
        reads_temperature=model.reads_temperature,
        operating_temperature_c=model.operating_temperature_c,
        steps=steps,
    )
