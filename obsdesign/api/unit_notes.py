"""Values of a design file that are allowed, but look as if they were in another unit."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from obsdesign.core.records import Record
from obsdesign.model.cell import Cell, Errors, Operation
from obsdesign.model.curves import Curve, as_curve

_SLOWEST_C_RATE, _FASTEST_C_RATE = 0.01, 200.0
_HIGHEST_OCV_V = 1500.0  # of a whole battery that is modelled as one cell
_LONGEST_TAU_S, _HOTTEST_C = 1e4, 90.0
_UNLIKE = 100.0  # a cell of a pack against the nominal one
_Doubt = tuple[str, float, str, str, float]  # the key, its value, why, the unit and its size


def unit_notes(spec: Record) -> list[str]:
    """A sentence for each; none for a model that is no cell."""
    sections: dict[str, Any] = dict(spec)
    if not isinstance(cell := sections.get("cell"), Cell):
        return []
    doubts = [*_of_cell(cell, sections["operation"]), *_of_errors(sections), *_of_pack(sections)]
    notes = [
        f"{key} is {value:.6g}, {why}. If that is in {unit}, write {value * size:.6g}."
        for key, value, why, unit, size in doubts
    ]
    for key in ("temperature_range_c", "tested_temperature_c"):
        span = getattr(sections["operation"], key)
        if span and span[1] > _HOTTEST_C:
            notes.append(f"operation.{key} reaches {span[1]:g} degC. Is it in degF?")
    empty_v, full_v = cell.ocv(cell.soc_range)
    if full_v < empty_v:
        notes.append(
            f"cell.ocv falls from {empty_v:.4g} V to {full_v:.4g} V as the SOC rises. If its table "
            "is over the depth of discharge, give it over 1 minus that."
        )
    return notes


def _middle(value: float | Curve) -> float:
    return float(as_curve(value)(0.5))


def _of_cell(cell: Cell, operation: Operation) -> Iterator[_Doubt]:
    capacity_ah, ocv_v = _middle(cell.capacity_ah), abs(_middle(cell.ocv))
    limits_a = {key: getattr(operation, key) for key in ("max_discharge_a", "max_charge_a")}
    peak_a = max(limits_a.values())
    if ocv_v > _HIGHEST_OCV_V:
        yield "cell.ocv at SOC 0.5", ocv_v, "more than a battery gives", "mV", 1e-3
    if peak_a < _SLOWEST_C_RATE * capacity_ah:
        why = f"which the largest current, {peak_a:g} A, takes {capacity_ah / peak_a:.3g} h to move"
        yield "cell.capacity_ah", capacity_ah, why, "mAh", 1e-3
    for key, limit_a in limits_a.items():
        if limit_a > _FASTEST_C_RATE * capacity_ah:
            why = (
                f"which moves the cell's {capacity_ah:g} Ah in {3600 * capacity_ah / limit_a:.2g} s"
            )
            yield f"operation.{key}", limit_a, why, "mA", 1e-3
    if peak_a > _FASTEST_C_RATE * capacity_ah:
        return  # the rest is judged by the current
    resistances = {"cell.r0_ohm": cell.r0_ohm}
    lags: dict[str, Any] = {"rc": cell.rc, "polarisation": cell.polarisation or ()}
    for name, terms in lags.items():
        for index, term in enumerate(terms):
            resistances[f"cell.{name}[{index}].r_ohm"] = term.r_ohm
            if (tau_s := _middle(term.tau_s or 0.0)) > _LONGEST_TAU_S:
                why = f"or {tau_s / 3600:.3g} h"
                yield f"cell.{name}[{index}].tau_s", tau_s, why, "ms", 1e-3
    for key, value in resistances.items():
        if (drop_v := _middle(value) * peak_a) > 0.5 * ocv_v:
            why = f"so {peak_a:g} A would drop {drop_v:.3g} V of the cell's {ocv_v:.3g} V"
            yield key, _middle(value), why, "milliohms", 1e-3
    step_s = operation.sample_time_s
    if step_s >= 100 and (moved := peak_a * step_s / 3600 / capacity_ah) > 0.02:
        why = f"in which {peak_a:g} A moves {100 * moved:.3g} points of SOC"
        yield "operation.sample_time_s", step_s, why, "ms", 1e-3


def _of_errors(sections: dict[str, Any]) -> Iterator[_Doubt]:
    cell, operation, tolerances = sections["cell"], sections["operation"], sections["tolerances"]
    errors: Errors = sections["errors"]
    ocv_v = abs(_middle(cell.ocv))
    voltages = {
        # Beside block errors it covers single samples at a knee, and may truly be large.
        "errors.voltage_v": errors.voltage_v if not errors.block or errors.voltage_v > ocv_v else 0,
        "errors.voltage_noise_v": errors.voltage_noise_v or 0.0,
        "errors.block.below_v": errors.block.below_v if errors.block else 0.0,
        "errors.block.above_v": errors.block.above_v if errors.block else 0.0,
        "tolerances.hysteresis_v": tolerances.hysteresis_v,
        "cell.hysteresis.voltage_v": cell.hysteresis.voltage_v if cell.hysteresis else 0.0,
    }
    for key, value in voltages.items():
        # A fit's errors are large beyond the SOC of its logs, so the least is judged.
        least_v = float(as_curve(value)(np.linspace(0, 1, 101)).min())
        if least_v > 0.2 * ocv_v:
            yield key, least_v, f"for a cell of {ocv_v:.3g} V", "mV", 1e-3
    peak_a = max(operation.max_discharge_a, operation.max_charge_a)
    if errors.current_a >= 0.2 * peak_a:
        yield (
            "errors.current_a",
            errors.current_a,
            f"for currents of up to {peak_a:g} A",
            "mA",
            1e-3,
        )
    for key, least in (("capacity", 0.5), ("resistance", 1.0)):
        if (share := getattr(tolerances, key)) >= least:
            yield f"tolerances.{key}", share, f"which means {100 * share:g} %", "per cent", 0.01


def _of_pack(sections: dict[str, Any]) -> Iterator[_Doubt]:
    cell = sections["cell"]
    nominal = {"capacity_ah": (cell.capacity_ah, "mAh"), "r0_ohm": (cell.r0_ohm, "milliohms")}
    nominal |= {f"r{n}_ohm": (pair.r_ohm, "milliohms") for n, pair in enumerate(cell.rc, 1)}
    for key, (value, unit) in nominal.items():
        column = getattr(sections.get("pack"), key, None)
        if column and max(column) > _UNLIKE * _middle(value) > 0:
            why = f"and [cell] has {_middle(value):g}"
            yield f"pack.{key}[{np.argmax(column)}]", max(column), why, unit, 1e-3
