"""The model that a claim is about."""

import numpy as np

from obsdesign.model.cell import Cell, Model, RcPair
from obsdesign.model.curves import Curve, as_curve
from obsdesign.reports.document import Table
from obsdesign.reports.wording import span


def _amount(value: float | Curve, unit: str) -> str:
    curve = as_curve(value)
    if curve.values is None:
        return f"{float(curve(0.0)):g} {unit}"
    return f"{span(np.min(np.array(curve.values)), np.max(np.array(curve.values)))} {unit}"


def _form(value: float | Curve) -> str:
    if not isinstance(value, Curve):
        return ""
    if not value.is_table:
        return "formula"
    axes = {"SOCs": value.soc, "temperatures": value.temperature_c}
    sizes = " and ".join(f"{len(grid)} {name}" for name, grid in axes.items() if grid)
    return f"{'table' if value.sampling_error is None else 'function, sampled'} at {sizes}"


def _curve_row(name: str, curve: Curve, unit: str, cell: Cell) -> list[str]:
    soc = np.linspace(*cell.soc_range, 1001)
    values = np.array([curve(soc, t) for t in curve.temperature_c or (25.0,)])
    return [name, f"{span(values.min(), values.max(), 5)} {unit}", _form(curve)]


def _pair_rows(name: str, pair: RcPair) -> list[list[str]]:
    if not pair.varies:
        value = f"{_amount(pair.r_ohm, 'Ω')}, {pair.time_constant_s:.4g} s"
        return [[name, value, _form(pair.r_ohm)]]
    parts = ("R", pair.r_ohm, "Ω"), ("time constant", pair.tau_s, "s"), ("C", pair.c_farad, "F")
    return [
        [f"{name}, {part}", _amount(given, unit), _form(given)]
        for part, given, unit in parts
        if given is not None
    ]


def _term_rows(cell: Cell) -> list[list[str]]:
    rows = []
    for number, term in enumerate(cell.polarisation or (), start=1):
        value = f"{_amount(term.r_ohm, 'Ω')}, {term.tau_s:.4g} s"
        if term.saturation_a:
            value += f", saturating at {term.saturation_a:.4g} A"
        rows.append([f"polarisation {number}", value, _form(term.r_ohm)])
    if hysteresis := cell.hysteresis:
        value = f"{_amount(hysteresis.voltage_v, 'V')} each way, over {hysteresis.charge_ah:g} Ah"
        rows.append(["hysteresis", value, _form(hysteresis.voltage_v)])
    return rows


def _block_rows(model: Model) -> list[list[str]]:
    block = model.errors.block
    if block is None:
        return []
    rows = [["block", f"{block.duration_s:g} s; its load fades in {block.load_memory_s:g} s", ""]]
    for key, value in block.curves.items():
        unit = "V per A" if key.endswith("_per_a") else "V"
        name = f"block error {key.partition('_')[0]}{', of load' * (unit != 'V')}"
        rows.append([name, _amount(value, unit), _form(value)])
    if block.steps:
        error_ohm = block.steps.error_ohm
        rows.append(["error that follows steps", _amount(error_ohm, "Ω"), _form(error_ohm)])
    for name, sensor in model.sensors.items():
        rows.append([f"{name} block error", f"{sensor.block_error:g} {sensor.unit}", ""])
    return rows


def parameters(subject: Model | Cell) -> Table:
    cell = subject.cell if isinstance(subject, Model) else subject
    rows = [
        ["capacity", _amount(cell.capacity_ah, "Ah"), _form(cell.capacity_ah)],
        ["SOC range", span(*cell.soc_range, 6), ""],
        _curve_row("OCV", cell.ocv, "V", cell),
        ["R0", _amount(cell.r0_ohm, "Ω"), _form(cell.r0_ohm)],
    ]
    for number, pair in enumerate(cell.rc, start=1):
        rows += _pair_rows(f"RC pair {number}", pair)
    rows += _term_rows(cell)
    rows.append(["coulombic efficiency", f"{cell.coulombic_efficiency:g}", ""])
    if isinstance(subject, Model):
        rows += [_curve_row(name, s.curve, s.unit, cell) for name, s in subject.sensors.items()]
        outputs = subject.output_names, subject.output_errors, subject.output_units
        rows += [[f"{n} error", f"{e:g} {unit}", ""] for n, e, unit in zip(*outputs, strict=True)]
        rows += _block_rows(subject)
        share = subject.errors.current_share
        current = f"{subject.errors.current_a:g} A" + (f" plus {100 * share:g} %" if share else "")
        rows.append(["current error", current, ""])
        rows.append(["sample time", f"{subject.operation.sample_time_s:g} s", ""])
    return Table(["quantity", "value", "given as"], rows, words=(0, 1, 2))
