"""Certificates and notebook views, of any family."""

import hashlib
import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from obsdesign.api import actions, families
from obsdesign.core.errors import InputError, NoCertificateError
from obsdesign.files.logs import LogSource
from obsdesign.files.options import ReadOptions
from obsdesign.proof.table import AnyTable, BaseTable
from obsdesign.proof.verdict import BaseVerdict
from obsdesign.reports import registry
from obsdesign.reports.certificate import Evidence
from obsdesign.reports.document import Document
from obsdesign.reports.writing import write_document

if TYPE_CHECKING:
    from obsdesign.cell.check import Verdict

_SUFFIXES = (".html", ".htm", ".md")


def report(
    table: AnyTable,
    path: str | os.PathLike[str],
    *,
    stress: bool = False,
    logs: Sequence[LogSource] = (),
    initial_soc: float | None = None,
    options: ReadOptions | None = None,
    progress: Callable[[str], None] | None = None,
) -> "Verdict | Any":
    """Verify a gain table, and write its certificate.

    Parameters
    ----------
    table : gain table or path
        Of any family. A refuted one gets a report that says so.
    path : path
        The file to write, ending in `.html` or `.md`.
    stress : bool, default False
        Add a search for the worst case, as evidence.
    logs : list of path or pandas.DataFrame, optional
        Add a replay of each, as evidence.
    initial_soc : float, optional
        The first estimate of those replays, from 0 to 1.
    options : ReadOptions or dict, optional
        Settles what a file leaves open, such as its units or the sign of its current.
    progress : callable, optional
        Called with a line of text at each step of the search.

    Returns
    -------
    Verdict
        As from `verify`.

    Raises
    ------
    InputError
        If an argument is unusable, or `path` is one of the inputs.
    NoCertificateError
        If a stress run breaks a verified claim. The report is written first.

    Examples
    --------
    With `table` from `help(obsdesign)`:

    >>> import obsdesign
    >>> obsdesign.report(table, "certificate.md").verified
    True
    """
    path = Path(path)
    if not isinstance(logs, list | tuple):
        raise InputError("logs: give a list of paths or DataFrames.")
    if initial_soc is not None and not logs:
        raise InputError("initial_soc: it is the first estimate of a replay; give a log too.")
    if options is not None and not logs:
        raise InputError("options: they say how to read a log for a replay; give a log too.")
    check_report_path(path, [table, *logs])
    verdict = actions.verify(table)
    evidence: Evidence[Any, Any] = Evidence()
    if verdict.verified and (stress or logs):
        evidence = _gather(verdict.table, stress, logs, initial_soc, options, progress)
    write_certificate(table, verdict, evidence, path)
    if evidence.stress is not None and evidence.stress.broken:
        raise NoCertificateError(f"A stress run broke the claim; {path} describes it.")
    return verdict


def check_report_path(path: Path, inputs: Sequence[object]) -> None:
    if path.suffix.lower() not in _SUFFIXES:
        raise InputError(f"{path}: end the report's name in .html or .md.")
    sources = [Path(item) for item in inputs if isinstance(item, str | os.PathLike)]
    if any(path.resolve() == source.resolve() for source in sources):
        raise InputError(f"{path}: this is one of the inputs; choose another name.")


def write_certificate(
    table: AnyTable, verdict: BaseVerdict[Any], evidence: Evidence[Any, Any], path: Path
) -> None:
    """`table` is as the caller gave it, so that the record can name its file."""
    file_name, file_sha256 = "gains.json", None
    if not isinstance(table, BaseTable):
        file_name = Path(table).name
        # A pipe cannot be read a second time.
        if Path(table).is_file():
            file_sha256 = hashlib.sha256(Path(table).read_bytes()).hexdigest()
    write_document(certificate(verdict, file_name, file_sha256, evidence), path)


def _gather(
    table: BaseTable,
    stress: bool,
    logs: Sequence[LogSource],
    initial_soc: float | None,
    options: ReadOptions | None,
    progress: Callable[[str], None] | None,
) -> Evidence[Any, Any]:
    """The runs are made here, so that they cannot be another table's."""
    replays = [
        (
            Path(log).name if isinstance(log, str | os.PathLike) else f"log {number}",
            actions.replay(table, log, initial_soc=initial_soc, options=options),
        )
        for number, log in enumerate(logs, start=1)
    ]
    return Evidence(actions.stress(table, progress=progress) if stress else None, replays)


def certificate(
    verdict: BaseVerdict[Any],
    file_name: str = "gains.json",
    file_sha256: str | None = None,
    evidence: Evidence[Any, Any] | None = None,
) -> Document:
    parts = families.of_table(verdict.table).certificate()
    return parts.document(verdict, file_name, file_sha256, evidence or Evidence())


def view_of(result: object) -> registry.View:
    """A family's views load its runtime, so they are registered only until one fits."""
    from obsdesign.reports import views  # noqa: F401

    for family in families.FAMILIES.values():
        if not registry.has_view(result):
            family.register_views()
    return registry.view(result)
