"""Turn fitted tables into the sections of a spec, with the digits that they deserve."""

from typing import Any

import numpy as np

from obsdesign.core.arrays import Array
from obsdesign.core.formats import round_up
from obsdesign.fitting.circuit import Circuit
from obsdesign.fitting.conditions import Conditions

_NEGLIGIBLE = 2e-3  # of the total resistance


def table(values: Array, soc: Array | None, temperatures_c: Array, digits: int) -> Any:
    """A curve's keys from a row per temperature, or a plain number if it has no axis."""
    rounded = np.array([float(f"{v:.{digits}g}") for v in values.flat]).reshape(values.shape)
    keys: dict[str, Any] = {} if soc is None else {"soc": soc.tolist()}
    if len(temperatures_c) > 1:
        return keys | {"temperature_c": temperatures_c.tolist(), "values": rounded.tolist()}
    return keys | {"values": rounded[0].tolist()} if keys else float(rounded[0])


def cell_keys(circuit: Circuit, conditions: Conditions, *, keep_ocv: bool) -> dict[str, Any]:
    knots_c = conditions.temperatures_c
    total_ohm = np.median(circuit.r0_ohm, axis=1) + circuit.rc_ohm.sum(axis=0)
    r0_ohm = np.column_stack([circuit.r0_ohm[:, 0], circuit.r0_ohm])
    return {
        "capacity_ah": conditions.capacity_ah,
        "soc_range": conditions.soc_range,
        "ocv": table(circuit.ocv_v, circuit.ocv_soc, knots_c, 17 if keep_ocv else 6),
        "r0_ohm": table(r0_ohm, np.array([0.0, *circuit.r0_soc]), knots_c, 4),
        "rc": [
            {
                "r_ohm": table(np.maximum(r_ohm, 1e-5 * total_ohm), None, knots_c, 4),
                "tau_s": float(f"{tau_s:.4g}"),
            }
            for r_ohm, tau_s in zip(circuit.rc_ohm, circuit.tau_s, strict=True)
            if (r_ohm > _NEGLIGIBLE * total_ohm).any()
        ],
    }


def operation_keys(conditions: Conditions) -> dict[str, float]:
    current_a = conditions.samples.current_a[conditions.samples.weight_s > 0]
    return {
        "sample_time_s": conditions.step_s,
        "max_discharge_a": round_up(max(0.0, float(current_a.max())), 2),
        "max_charge_a": round_up(max(0.0, -float(current_a.min())), 2),
    }
