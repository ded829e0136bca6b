"""Turn fitted tables into the sections of a spec, with the digits that they deserve."""

from typing import Any

import numpy as np

from obsdesign.core.arrays import Array
from obsdesign.core.errors import InputError
from obsdesign.core.formats import round_up
from obsdesign.fitting.conditions import Conditions
from obsdesign.fitting.holdout import Mask
from obsdesign.fitting.request import Request
from obsdesign.fitting.sources import Sources
from obsdesign.model.curves import Curve

_ASSUMED_CURRENT_ERROR_C = 0.02


def table(values: Array, soc: Array | None, temperatures_c: Array, digits: int) -> Any:
    """A curve's keys from a row per temperature, or a plain number if it has no axis."""
    rounded = np.array([float(f"{v:.{digits}g}") for v in values.flat]).reshape(values.shape)
    keys: dict[str, Any] = {} if soc is None else {"soc": soc.tolist()}
    if len(temperatures_c) > 1:
        return keys | {"temperature_c": temperatures_c.tolist(), "values": rounded.tolist()}
    return keys | {"values": rounded[0].tolist()} if keys else float(rounded[0])


def operation_keys(conditions: Conditions, rows: Mask, margin: float) -> dict[str, Any]:
    current_a = margin * conditions.samples.current_a[rows]
    return {
        "sample_time_s": conditions.step_s,
        "max_discharge_a": round_up(max(0.0, float(current_a.max())), 2),
        "max_charge_a": round_up(max(0.0, -float(current_a.min())), 2),
    }


def current_error_a(request: Request, conditions: Conditions) -> float:
    if request.current_error_a is not None:
        return request.current_error_a
    return round_up(_ASSUMED_CURRENT_ERROR_C * conditions.capacity_ah, 2)


def ocv_shift_v(ocv: Curve, drop_v: Array, sources: Sources, conditions: Conditions) -> float:
    """How far the logs moved the given OCV. A large move means that they are of another cell."""
    if sources.ocv is None:
        return 0.0
    samples = conditions.samples
    apart_v = samples.outputs[:, 0] + drop_v - sources.ocv(samples.soc)
    usual_v = float(np.median(np.abs(apart_v[samples.weight_s > 0])))
    if usual_v > 0.05 * float(sources.ocv(0.5)):
        raise InputError(
            f"{sources.ocv_origin}: the logs lie {usual_v:.2g} V from this OCV; check that both "
            "are of one cell, and check the logs' reference SOC or --initial-soc."
        )
    soc, (low, high) = np.array(ocv.soc), conditions.covered_soc
    soc = soc[(soc >= low) & (soc <= high)]
    shifts_v = [ocv(soc, t) - sources.ocv(soc, t) for t in conditions.temperatures_c]
    return float(np.abs(shifts_v).max(initial=0.0))
