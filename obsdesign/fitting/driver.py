"""`fit`: the steps from logs to a spec."""

import os
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from obsdesign.core.errors import InputError
from obsdesign.files.logs import LogSource
from obsdesign.files.options import ReadOptions, as_options
from obsdesign.fitting import assembly, views, wording  # noqa: F401  (`views` registers itself)
from obsdesign.fitting.conditions import Conditions, settle_conditions
from obsdesign.fitting.full import FullFit
from obsdesign.fitting.holdout import held_out_errors, make_folds
from obsdesign.fitting.notes import Notes
from obsdesign.fitting.plain import PlainFit
from obsdesign.fitting.request import USUAL_COVERAGE, USUAL_PAIRS, Request, parse_request, per_log
from obsdesign.fitting.residuals import Residuals
from obsdesign.fitting.result import Fit, Workings
from obsdesign.fitting.sensors import SensorFit, why_unfit
from obsdesign.fitting.sources import Sources, open_sources
from obsdesign.model.curves import Curve


def fit(
    logs: "LogSource | Sequence[LogSource]",
    *,
    ocv: "LogSource | Curve | None" = None,
    capacity_ah: float | None = None,
    initial_soc: float | str | Mapping[str, float | str] | None = None,
    temperature_c: float | Mapping[str, float] | None = None,
    soc_range: tuple[float, float] | None = None,
    rc_pairs: int = USUAL_PAIRS,
    sample_time_s: float | None = None,
    current_error_a: float | None = None,
    current_error_share: float | None = None,
    capacity_tolerance: float | None = None,
    full_charge_every_h: float | None = None,
    learn_capacity: bool = False,
    plain: bool = False,
    coverage: float = USUAL_COVERAGE,
    keep_ocv: bool = False,
    sensors: bool = True,
    name: str | None = None,
    options: ReadOptions | None = None,
    progress: Callable[[str], None] | None = None,
) -> Fit:
    """Fit a cell to pulse tests or drive cycles, and measure its errors on samples left out.

    docs/fitting.md explains the method, and what the logs must hold.

    Parameters
    ----------
    logs : path, pandas.DataFrame or list of them
        Pulse tests or drive cycles.
    ocv : path, pandas.DataFrame or Curve, optional
        A slow test, or a curve of OCV over SOC. Without it, the OCV comes from the logs.
    capacity_ah : float, optional
        In Ah; by default from the reference SOC, or else the slow test.
    initial_soc : float, "full" or dict, optional
        The first SOC of logs with no reference SOC; "full" makes a log's fullest moment SOC 1. One
        value for all, or a mapping from parts of file names.
    temperature_c : float or dict, optional
        Likewise the temperature of logs that have none, in degC.
    soc_range : (float, float), optional
        Where the claim is to hold; by default about what the logs cover.
    rc_pairs : int, default 2
        Of a plain circuit: 0 to 4. Changing it turns on `plain`.
    sample_time_s : float, optional
        The observer's step, in s; by default the slowest log's, at most 10.
    current_error_a : float, optional
        Your current sensor's error, in A, which no log shows; by default C/50 is assumed.
    current_error_share : float, optional
        That sensor's error is `current_error_a` plus this share of the current.
    capacity_tolerance : float, optional
        A share, either way; by default how far the logs' own capacities differ.
    full_charge_every_h : float, optional
        The longest time between full charges in service, in hours.
    learn_capacity : bool, default False
        Have the observer enclose the capacity in service. It needs `capacity_tolerance`.
    plain : bool, default False
        Fit RC pairs and one voltage error, as in format version 1.
    coverage : float, default 0.99
        The share of held-out samples within a plain circuit's errors. Changing it turns on `plain`.
    keep_ocv : bool, default False
        Take `ocv` as it is, and do not adjust it to the logs.
    sensors : bool, default True
        Fit force, thickness and the like too, if the logs have them.
    name : str, optional
        The cell's; by default the first log's.
    options : ReadOptions or dict, optional
        Settles what a file leaves open, such as its units or the sign of its current.
    progress : callable, optional
        Called with a line of text at each step.

    Returns
    -------
    Fit
        Its `spec` goes to `design`, its `notes` say what was assumed, and `save(folder)` writes a
        design file.

    Raises
    ------
    InputError
        If a log or an argument is unusable, or the logs do not settle the cell.

    Examples
    --------
    With `log` from `help(obsdesign)`:

    >>> import obsdesign
    >>> fitted = obsdesign.fit(log, current_error_a=0.03)
    >>> print(fitted.spec.cell.ocv(0.5).round(2))
    3.7
    """
    logs = list(logs) if isinstance(logs, list | tuple) else [logs]  # type: ignore[list-item]
    first = Path(logs[0]).stem if logs and isinstance(logs[0], str | os.PathLike) else ""
    first = re.sub("[\ud800-\udfff]", "\ufffd", first)  # a file name need not be valid text
    stated = {
        "name": (first[:200] or "cell") if name is None else name,
        "capacity_ah": capacity_ah,
        "initial_soc": per_log(initial_soc),
        "temperature_c": per_log(temperature_c),
        "soc_range": soc_range,
        "rc_pairs": rc_pairs,
        "sample_time_s": sample_time_s,
        "current_error_a": current_error_a,
        "current_error_share": current_error_share,
        "capacity_tolerance": capacity_tolerance,
        "full_charge_every_h": full_charge_every_h,
        "learn_capacity": learn_capacity,
        "plain": plain,
        "coverage": coverage,
        "keep_ocv": keep_ocv,
        "sensors": sensors,
    }
    if progress is not None and not callable(progress):
        raise InputError("progress: give a function that takes one line of text.")
    request, tell = parse_request(stated), progress or (lambda _: None)
    notes = Notes()
    if not plain and (request.rc_pairs, request.coverage) != (USUAL_PAIRS, USUAL_COVERAGE):
        request = parse_request(stated | {"plain": True})
        notes.add("--rc-pairs and --coverage describe a plain circuit, so that is what is fitted.")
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
        if reason := why_unfit(samples, column, conditions.covered_soc, logs):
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
    folds = make_folds(samples, conditions.capacity_ah, over_temperature=len(knots_c) > 1)
    tell("Fitting the circuit")
    kind = (PlainFit if request.plain else FullFit)(sources, conditions, request, folds)
    shift_v = assembly.ocv_shift_v(kind.cell.ocv, kind.drop_v, sources, conditions)
    names, logs = ["voltage", *sources.sensors], [source.name for source in sources.dynamic]
    sensor_fits = [SensorFit(samples, i, kind.sensor_surface) for i in range(1, len(names))]
    fitted = [sensor.solve() for sensor in sensor_fits]
    predicted = np.column_stack([kind.voltage_v, *(readings for _, readings in fitted)])
    tell("Predicting the samples left out")
    predictions = (
        np.column_stack([kind.predict(fold), *(s.solve(fold.left_out)[1] for s in sensor_fits)])
        for fold in folds
    )
    residuals = Residuals(
        samples, held_out_errors(samples, folds, predictions), conditions.soc_range
    )
    bounds = [kind.bound(residuals, index, name, predicted) for index, name in enumerate(names)]
    spreads = [s for i, n in enumerate(names) for s in residuals.spreads(i, n, bounds[i], logs)]
    keys = {
        "name": request.name,
        "cell": kind.cell,
        "sensors": {
            name: {
                "unit": unit,
                "curve": assembly.table(fitted[index - 1][0], kind.sensor_surface.soc, knots_c, 7),
                "error": bounds[index],
                "noise": residuals.noise(index),
            }
            for index, (name, unit) in enumerate(sources.sensors.items(), 1)
        },
        "errors": {
            "voltage_v": bounds[0],
            "voltage_noise_v": residuals.noise(0, kind.drop_v),
            "current_a": assembly.current_error_a(request, conditions),
        },
    }
    spec = kind.complete(keys, residuals, predicted, notes)
    workings = Workings(
        logs=logs,
        samples=samples,
        predicted=predicted,
        residuals=residuals,
        spreads=spreads,
        slow_test=sources.slow_test,
        branches=sources.branches,
        misses=kind.misses,
        header=wording.header(sources, notes.sentences),
        comments=wording.comments(spec, sources, conditions, request, spreads, shift_v),
    )
    return Fit(spec, notes.sentences, workings)
