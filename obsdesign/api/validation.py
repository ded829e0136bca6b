"""`validate`: a single cell's table against logs whose SOC is known."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

from obsdesign.api.inputs import any_table
from obsdesign.api.reporting import check_report_path, write_certificate
from obsdesign.cell.validation.driver import validate_logs
from obsdesign.cell.validation.result import Validation
from obsdesign.cell.validation.views import log_checks
from obsdesign.core.family import require_single_cell
from obsdesign.files.logs import LogSource
from obsdesign.files.options import ReadOptions
from obsdesign.proof.table import AnyTable
from obsdesign.reports.certificate import Evidence

if TYPE_CHECKING:
    from obsdesign.cell.table import GainTable


def validate(
    table: AnyTable,
    logs: "LogSource | Sequence[LogSource]",
    *,
    initial_soc: float | Sequence[float | None] | None = None,
    reference_error: float = 0.005,
    options: ReadOptions | None = None,
    certificate: str | os.PathLike[str] | None = None,
) -> Validation:
    """Check each premise of a single cell's table, and its bounds, on logs: paths or DataFrames.

    A log needs a reference SOC, or `initial_soc`: the true SOC of its first row, for all logs or
    per log. Either may be off by `reference_error`. `certificate` names an `.html` or `.md` file
    for the table's certificate, with the findings as evidence. The result is true if the table
    verifies and nothing is broken.
    """
    if isinstance(logs, str) or not isinstance(logs, Sequence):
        logs = [logs]
    if certificate is not None:
        check_report_path(Path(certificate), [table, *logs])
    loaded = any_table(table)
    source = str(table) if isinstance(table, str | os.PathLike) else "table"
    require_single_cell(loaded.family, source, "validate")
    result = validate_logs(cast("GainTable", loaded), logs, initial_soc, reference_error, options)
    if certificate is not None:
        evidence: Evidence[Any, Any] = Evidence(log_checks=log_checks(result))
        write_certificate(table, result.verdict, evidence, Path(certificate))
    return result
