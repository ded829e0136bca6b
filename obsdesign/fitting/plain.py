"""The plain kind of fit: RC pairs, and one bound on the voltage's error."""

from typing import Any

import numpy as np

from obsdesign.cell.spec import Spec
from obsdesign.core.arrays import Array
from obsdesign.core.formats import round_up
from obsdesign.core.records import parse
from obsdesign.fitting import assembly
from obsdesign.fitting.circuit import Circuit, CircuitFit
from obsdesign.fitting.conditions import Conditions
from obsdesign.fitting.holdout import Fold
from obsdesign.fitting.notes import Notes
from obsdesign.fitting.request import Request
from obsdesign.fitting.residuals import Residuals
from obsdesign.fitting.slow_test import CORE_SOC
from obsdesign.fitting.sources import Sources
from obsdesign.fitting.surface import Surface
from obsdesign.model.cell import Cell
from obsdesign.model.curves import as_curve

_NEGLIGIBLE = 2e-3  # of the total resistance


class PlainFit:
    """It has the attributes and methods of `FullFit`."""

    misses = None

    def __init__(
        self, sources: Sources, conditions: Conditions, request: Request, _folds: list[Fold]
    ) -> None:
        self._sources, self._conditions, self._request = sources, conditions, request
        self._fit = CircuitFit(
            conditions.samples,
            conditions.temperatures_c,
            ocv=sources.ocv,
            keep_ocv=request.keep_ocv,
            pairs=request.rc_pairs,
            step_s=conditions.step_s,
        )
        circuit = self._fit.solve()
        self.voltage_v, self.drop_v = circuit.voltage_v, circuit.drop_v
        self.cell = parse(Cell, self._cell_keys(circuit), "the fitted cell")
        self.sensor_surface = Surface(np.arange(41) / 40, conditions.temperatures_c)

    def predict(self, fold: Fold) -> Array:
        return self._fit.solve(fold.left_out).voltage_v

    def bound(self, residuals: Residuals, output: int, name: str, _predicted: Array) -> float:
        return residuals.bound(output, name, self._request.coverage)

    def complete(
        self, keys: dict[str, Any], _residuals: Residuals, _predicted: Array, notes: Notes
    ) -> Spec:
        conditions, request = self._conditions, self._request
        if len(self.cell.rc) < request.rc_pairs:
            notes.add(
                f"The logs show {len(self.cell.rc)} of the {request.rc_pairs} RC pairs asked for."
            )
        keys["operation"] = assembly.operation_keys(conditions, conditions.samples.weight_s > 0, 1)
        keys["tolerances"] = {
            "hysteresis_v": round_up(self._hysteresis_v(), 2),
            "capacity": request.capacity_tolerance or 0.0,
        }
        return parse(Spec, keys | {"design": request.design_keys}, "the fitted cell")

    def _cell_keys(self, circuit: Circuit) -> dict[str, Any]:
        knots_c, digits = self._conditions.temperatures_c, 17 if self._request.keep_ocv else 6
        total_ohm = np.median(circuit.r0_ohm, axis=1) + circuit.rc_ohm.sum(axis=0)
        r0_ohm = np.column_stack([circuit.r0_ohm[:, 0], circuit.r0_ohm])
        return {
            "capacity_ah": self._conditions.capacity_ah,
            "soc_range": self._conditions.soc_range,
            "ocv": assembly.table(circuit.ocv_v, circuit.ocv_soc, knots_c, digits),
            "r0_ohm": assembly.table(r0_ohm, np.array([0.0, *circuit.r0_soc]), knots_c, 4),
            "rc": [
                {
                    "r_ohm": assembly.table(np.maximum(r_ohm, 1e-5 * total_ohm), None, knots_c, 4),
                    "tau_s": float(f"{tau_s:.4g}"),
                }
                for r_ohm, tau_s in zip(circuit.rc_ohm, circuit.tau_s, strict=True)
                if (r_ohm > _NEGLIGIBLE * total_ohm).any()
            ],
        }

    def _hysteresis_v(self) -> float:
        cell, test = self.cell, self._sources.slow_test
        if branches := self._sources.branches:
            soc = np.linspace(*cell.soc_range, 201).clip(*CORE_SOC)
            return float(np.abs([branch(soc) - cell.ocv(soc) for branch in branches]).max())
        if test is None or len(test.branches) < 2:
            return 0.0
        at_c = float(np.nan_to_num(test.branches[0].temperature_c, nan=25.0))
        resistances = [cell.r0_ohm, *(pair.r_ohm for pair in cell.rc)]
        total_ohm = np.sum([as_curve(r_ohm)(test.soc, at_c) for r_ohm in resistances], axis=0)
        return test.hysteresis_v(cell.ocv(test.soc, at_c), total_ohm, cell.soc_range)
