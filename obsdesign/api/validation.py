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
    """Check each premise of a single cell's gain table, and its bounds, on logs.

    Parameters
    ----------
    table : GainTable or path
        A single cell's gain table.
    logs : path, pandas.DataFrame or list of them
        Each needs a reference SOC, or else `initial_soc`.
    initial_soc : float or list of float, optional
        The true SOC of the first row, for all logs or per log.
    reference_error : float, default 0.005
        How far the reference SOC or `initial_soc` may be off, as a fraction.
    options : ReadOptions or dict, optional
        Settles what a file leaves open, such as its units or the sign of its current.
    certificate : path, optional
        An `.html` or `.md` file for the certificate, with the findings as evidence.

    Returns
    -------
    Validation
        True if the gain table verifies and nothing is broken. `summary` gives the outcome, and
        `findings` each check on each log.

    Raises
    ------
    InputError
        If a log is unusable or its SOC unknown, or the gain table is of another family.

    Examples
    --------
    With `table` and `log` from `help(obsdesign)`:

    >>> import obsdesign
    >>> bool(obsdesign.validate(table, log))
    True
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
