"""Every check of a table on each of its logs."""

import numbers
import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from obsdesign.cell.check import verify
from obsdesign.cell.table import GainTable
from obsdesign.cell.validation.bounds import check_bounds, replays
from obsdesign.cell.validation.count import check_count
from obsdesign.cell.validation.findings import Finding
from obsdesign.cell.validation.limits import check_limits
from obsdesign.cell.validation.outputs import check_residuals, find_residuals
from obsdesign.cell.validation.result import CheckedLog, Validation
from obsdesign.cell.validation.samples import Samples, sample_log
from obsdesign.cell.validation.use import check_use
from obsdesign.cell.validation.windows import window_notes
from obsdesign.core.errors import InputError
from obsdesign.files.logs import LogSource, read_log
from obsdesign.files.options import ReadOptions
from obsdesign.runtime.observer import check_initial_soc

_MAX_REFERENCE_ERROR = 0.1
_NOTED_DOUBT = 0.005  # what a count must add to the reference's error to be worth a note


def validate_logs(
    table: GainTable,
    logs: Sequence[LogSource],
    initial_soc: float | Sequence[float | None] | None,
    reference_error: float,
    options: ReadOptions | None,
) -> Validation:
    starts = _starts(initial_soc, len(logs))
    if not (
        isinstance(reference_error, numbers.Real) and 0 <= reference_error <= _MAX_REFERENCE_ERROR
    ):
        raise InputError(
            f"reference error: give a fraction from 0 to {_MAX_REFERENCE_ERROR} (got "
            f"{reference_error!r}); half a point is 0.005."
        )
    model, verdict, checked = table.model, verify(table), []
    for name, source, start in zip(_names(logs), logs, starts, strict=True):
        log = read_log(
            source, model.output_columns, needs_temperature=model.uses_temperature, options=options
        )
        samples = sample_log(model, name, log, start, reference_error)
        if verdict.verified:
            checked.append(_check_log(table, samples, start))
    return Validation(verdict, float(reference_error), tuple(checked))


def _starts(initial_soc: float | Sequence[float | None] | None, logs: int) -> list[float | None]:
    if logs == 0:
        raise InputError("logs: give at least one.")
    starts: list[Any] = (
        list(initial_soc) if isinstance(initial_soc, list | tuple) else [initial_soc]
    )
    if len(starts) not in (1, logs):
        raise InputError(f"initial SOC: give one, or one per log (got {len(starts)} for {logs}).")
    for start in starts:
        check_initial_soc(start)
    return starts * (logs // len(starts))


def _names(logs: Sequence[LogSource]) -> list[str]:
    """Each file's name, or its whole path where two share a name."""
    paths = [Path(log) if isinstance(log, str | os.PathLike) else None for log in logs]
    names = [path.name if path else f"log {n}" for n, path in enumerate(paths, start=1)]
    return [
        str(path) if path and names.count(name) > 1 else name
        for path, name in zip(paths, names, strict=True)
    ]


def _check_log(table: GainTable, samples: Samples, initial_soc: float | None) -> CheckedLog:
    runs = replays(table, samples)  # first, as a replay refuses a log in the wrong units
    residuals = list(find_residuals(table, samples))
    findings = [*check_limits(table.model, samples), check_count(table, samples)]
    findings += [finding for found in residuals for finding in check_residuals(samples, found)]

    by_start = [
        [
            replace(finding, detail=finding.detail + start) if finding.mend else finding
            for check in (check_use, check_bounds)
            for finding in check(table, samples, replay)
        ]
        for start, replay in runs.items()
    ]
    findings += map(_first_broken, zip(*by_start, strict=True))
    usual = next(iter(runs.values()))
    notes = _notes(samples, initial_soc) + window_notes(table.model, samples, residuals[0].error)
    return CheckedLog(samples, residuals, usual, findings, notes)


def _first_broken(findings: tuple[Finding, ...]) -> Finding:
    """Of the replays' findings on one check; the usual run's if none is broken."""
    return next((finding for finding in findings if finding.status == "broken"), findings[0])


def _notes(samples: Samples, initial_soc: float | None) -> list[str]:
    notes = list(samples.log.notes)
    if samples.log.reference_soc is not None and initial_soc is not None:
        notes.append("It has a reference SOC, so the initial SOC was not used.")
    doubt = samples.soc_range.half_width.max()
    if doubt > samples.reference_error + _NOTED_DOUBT:
        notes.append(
            f"Where it has no reference, the SOC was counted, and may be {100 * doubt:.3g} points "
            "off within the table's errors. Every check allows for that, so a reference SOC "
            "would test more."
        )
    return notes
