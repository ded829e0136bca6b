"""`fit`: the steps from logs to a spec."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from obsdesign.cell.spec import Spec
from obsdesign.core.arrays import Array
from obsdesign.core.errors import InputError
from obsdesign.core.formats import round_up
from obsdesign.core.records import parse
from obsdesign.files.logs import LogSource
from obsdesign.files.options import ReadOptions, as_options
from obsdesign.fitting import assembly, views, wording  # noqa: F401  (`views` registers itself)
from obsdesign.fitting.circuit import Circuit, CircuitFit
from obsdesign.fitting.conditions import Conditions, settle_conditions
from obsdesign.fitting.holdout import Mask, held_out_errors
from obsdesign.fitting.notes import Notes
from obsdesign.fitting.request import Request, per_log
from obsdesign.fitting.residuals import Residuals
from obsdesign.fitting.result import Fit, Workings
from obsdesign.fitting.sensors import SensorFit, why_unfit
from obsdesign.fitting.sources import Sources, open_sources
from obsdesign.model.cell import Cell
from obsdesign.model.curves import Curve, as_curve

_ASSUMED_CURRENT_ERROR_C = 0.02


def fit(
    logs: "LogSource | Sequence[LogSource]",
    *,
    ocv: "LogSource | Curve | None" = None,
    capacity_ah: float | None = None,
    initial_soc: float | str | Mapping[str, float | str] | None = None,
    temperature_c: float | Mapping[str, float] | None = None,
    soc_range: tuple[float, float] | None = None,
    rc_pairs: int = 2,
    sample_time_s: float | None = None,
    current_error_a: float | None = None,
    coverage: float = 0.99,
    keep_ocv: bool = False,
    sensors: bool = True,
    name: str | None = None,
    options: ReadOptions | None = None,
    progress: Callable[[str], None] | None = None,
) -> Fit:
    """Fit a cell to pulse tests or drive cycles, and measure its errors on samples left out.

    `ocv` is a table, a curve or a slow test. `initial_soc` and `temperature_c` serve logs that
    hold neither: one value for all, or a mapping from parts of file names. The error bounds cover
    the share `coverage` of the held-out samples. docs/fitting.md explains the rest.
    """
    logs = list(logs) if isinstance(logs, list | tuple) else [logs]  # type: ignore[list-item]
    first = Path(logs[0]).stem if logs and isinstance(logs[0], str | os.PathLike) else ""
    stated = {
        "name": (first[:200] or "cell") if name is None else name,
        "capacity_ah": capacity_ah,
        "initial_soc": per_log(initial_soc),
        "temperature_c": per_log(temperature_c),
        "soc_range": soc_range,
        "rc_pairs": rc_pairs,
        "sample_time_s": sample_time_s,
        "current_error_a": current_error_a,
        "coverage": coverage,
        "keep_ocv": keep_ocv,
        "sensors": sensors,
    }
    if progress is not None and not callable(progress):
        raise InputError("progress: give a function that takes one line of text.")
    request, tell = parse(Request, stated, "fit"), progress or (lambda _: None)
    notes = Notes()
    tell("Reading the logs")
    sources = open_sources(logs, ocv, as_options(options), notes, with_sensors=sensors)
    if keep_ocv and sources.ocv is None:
        raise InputError("--keep-ocv: there is no OCV to keep; give one with --ocv.")
    conditions = settle_conditions(sources, request, notes)
    return _fit(*_without_unfit_sensors(sources, conditions, notes), request, notes, tell)


def _without_unfit_sensors(
    sources: Sources, conditions: Conditions, notes: Notes
) -> tuple[Sources, Conditions]:
    samples, columns, kept = conditions.samples, [0], {}
    logs = [source.name for source in sources.dynamic]
    for column, (name, unit) in enumerate(sources.sensors.items(), 1):
        if reason := why_unfit(samples, column, conditions.soc_range, logs):
            notes.add(f"The sensor {name!r} is not fitted: {reason}.")
        else:
            columns.append(column)
            kept[name] = unit
    samples = replace(samples, outputs=samples.outputs[:, columns])
    return replace(sources, sensors=kept), replace(conditions, samples=samples)


def _fit(
    sources: Sources,
    conditions: Conditions,
    request: Request,
    notes: Notes,
    tell: Callable[[str], None],
) -> Fit:
    samples, knots_c = conditions.samples, conditions.temperatures_c
    tell("Fitting the circuit")
    circuit_fit = CircuitFit(
        samples,
        knots_c,
        ocv=sources.ocv,
        keep_ocv=request.keep_ocv,
        pairs=request.rc_pairs,
        step_s=conditions.step_s,
    )
    sensor_fits = [SensorFit(samples, 1 + index, knots_c) for index in range(len(sources.sensors))]

    def predict(left_out: Mask) -> Array:
        readings = [sensor.solve(left_out)[1] for sensor in sensor_fits]
        return np.column_stack([circuit_fit.solve(left_out).voltage_v, *readings])

    circuit, fitted = circuit_fit.solve(), [sensor.solve() for sensor in sensor_fits]
    shift_v = _ocv_shift_v(circuit, sources, conditions)
    cell_keys = assembly.cell_keys(circuit, conditions, keep_ocv=request.keep_ocv)
    cell = parse(Cell, cell_keys, "the fitted cell")
    if len(cell.rc) < request.rc_pairs:
        notes.add(f"The logs show {len(cell.rc)} of the {request.rc_pairs} RC pairs asked for.")
    tell("Predicting the samples left out")
    held = held_out_errors(samples, predict, over_temperature=len(knots_c) > 1)
    residuals = Residuals(samples, held, conditions.soc_range)
    names, logs = ["voltage", *sources.sensors], [source.name for source in sources.dynamic]
    bounds = [residuals.bound(index, name, request.coverage) for index, name in enumerate(names)]
    spreads = [s for i, n in enumerate(names) for s in residuals.spreads(i, n, bounds[i], logs)]
    current_error_a = request.current_error_a
    if current_error_a is None:
        current_error_a = round_up(_ASSUMED_CURRENT_ERROR_C * conditions.capacity_ah, 2)
    keys = {
        "name": request.name,
        "cell": cell,
        "sensors": {
            name: {
                "unit": sources.sensors[name],
                "curve": assembly.table(fitted[index - 1][0], sensor.surface.soc, knots_c, 7),
                "error": bounds[index],
                "noise": residuals.noise(index, bounds[index]),
            }
            for index, (name, sensor) in enumerate(zip(names[1:], sensor_fits, strict=True), 1)
        },
        "operation": assembly.operation_keys(conditions),
        "errors": {
            "voltage_v": bounds[0],
            "voltage_noise_v": residuals.noise(0, bounds[0], circuit.drop_v),
            "current_a": current_error_a,
        },
        "tolerances": {"hysteresis_v": _hysteresis_v(cell, sources)},
    }
    workings = Workings(
        logs=logs,
        samples=samples,
        predicted=np.column_stack([circuit.voltage_v, *(readings for _, readings in fitted)]),
        residuals=residuals,
        spreads=spreads,
        slow_test=sources.slow_test,
        header=wording.header(sources, notes.sentences),
        comments=wording.comments(sources, conditions, request, spreads, shift_v),
    )
    return Fit(parse(Spec, keys, "the fitted cell"), notes.sentences, workings)


def _ocv_shift_v(circuit: Circuit, sources: Sources, conditions: Conditions) -> float:
    """How far the logs moved the given OCV. A large move means that they are of another cell."""
    if sources.ocv is None:
        return 0.0
    samples = conditions.samples
    rows = samples.weight_s > 0
    apart_v = samples.outputs[:, 0] + circuit.drop_v - sources.ocv(samples.soc)
    usual_v = float(np.median(np.abs(apart_v[rows])))
    if usual_v > 0.05 * float(sources.ocv(0.5)):
        raise InputError(
            f"{sources.ocv_origin}: the logs lie {usual_v:.2g} V from this OCV; check that both "
            "are of one cell, and check --initial-soc."
        )
    low, high = conditions.soc_range
    inside = (circuit.ocv_soc >= low) & (circuit.ocv_soc <= high)
    given_v = [sources.ocv(circuit.ocv_soc, t) for t in conditions.temperatures_c]
    return float(np.abs(circuit.ocv_v - given_v)[:, inside].max(initial=0.0))


def _hysteresis_v(cell: Cell, sources: Sources) -> float:
    test = sources.slow_test
    if test is None or len(test.branches) < 2:
        return 0.0
    at_c = float(np.nan_to_num(test.branches[0].temperature_c, nan=25.0))
    resistances = [cell.r0_ohm, *(pair.r_ohm for pair in cell.rc)]
    total_ohm = np.sum([as_curve(r_ohm)(test.soc, at_c) for r_ohm in resistances], axis=0)
    return round_up(test.hysteresis_v(cell.ocv(test.soc, at_c), total_ohm, cell.soc_range), 2)
