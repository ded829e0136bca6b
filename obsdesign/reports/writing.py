"""Write a table's certificate to a file."""

import hashlib
import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from obsdesign import api as dispatch
from obsdesign.cell.check import Verdict
from obsdesign.core.errors import InputError, NoCertificateError
from obsdesign.files.logs import LogSource
from obsdesign.files.options import ReadOptions
from obsdesign.files.text import write_atomically
from obsdesign.proof.table import AnyTable, BaseTable
from obsdesign.reports.certificate import certificate
from obsdesign.reports.document import Document, Picture
from obsdesign.reports.markdown import render_markdown
from obsdesign.reports.sections.evidence import Evidence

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
) -> Verdict | Any:
    """Verify a table, write its certificate as `.html` or `.md`, and return the verdict.

    A refuted table gets a report that says so. `stress` adds a search for the worst case, and
    `logs` a replay of each from `initial_soc`, read with `options`, as evidence. If a stress run
    breaks a verified claim, the report is written and `NoCertificateError` is raised.
    """
    path = Path(path)
    if path.suffix.lower() not in _SUFFIXES:
        raise InputError(f"{path}: end the report's name in .html or .md.")
    if not isinstance(logs, list | tuple):
        raise InputError("logs: give a list of paths or DataFrames.")
    if initial_soc is not None and not logs:
        raise InputError("initial_soc: it is the first estimate of a replay; give a log too.")
    if options is not None and not logs:
        raise InputError("options: they say how to read a log for a replay; give a log too.")
    sources = [Path(item) for item in (table, *logs) if isinstance(item, str | os.PathLike)]
    if any(path.resolve() == source.resolve() for source in sources):
        raise InputError(f"{path}: this is one of the inputs; choose another name.")
    verdict, evidence = dispatch.verify(table), Evidence()
    if verdict.verified and (stress or logs):
        evidence = _gather(verdict.table, stress, logs, initial_soc, options, progress)
    file_name, file_sha256 = "gains.json", None
    if not isinstance(table, BaseTable):
        file_name = Path(table).name
        # A pipe cannot be read a second time.
        if Path(table).is_file():
            file_sha256 = hashlib.sha256(Path(table).read_bytes()).hexdigest()
    write_document(certificate(verdict, file_name, file_sha256, evidence), path)
    if evidence.stress is not None and evidence.stress.broken:
        raise NoCertificateError(f"A stress run broke the claim; {path} describes it.")
    return verdict


def _gather(
    table: BaseTable,
    stress: bool,
    logs: Sequence[LogSource],
    initial_soc: float | None,
    options: ReadOptions | None,
    progress: Callable[[str], None] | None,
) -> Evidence:
    """The runs are made here, so that they cannot be another table's."""
    replays = [
        (
            Path(log).name if isinstance(log, str | os.PathLike) else f"log {number}",
            dispatch.replay(table, log, initial_soc=initial_soc, options=options),
        )
        for number, log in enumerate(logs, start=1)
    ]
    return Evidence(dispatch.stress(table, progress=progress) if stress else None, replays)


def figure_folder(path: Path) -> Path:
    return path.with_name(f"{path.stem}-figures")


def write_document(document: Document, path: Path) -> None:
    from obsdesign.reports.html import render_page
    from obsdesign.reports.svg import picture_svg

    if path.suffix.lower() != ".md":
        write_together({path: render_page(document)})
        return
    folder = figure_folder(path)
    files = {
        folder / f"{block.name}.svg": picture_svg(block, document.identity)
        for block in document.blocks
        if isinstance(block, Picture)
    }
    write_together(files | {path: render_markdown(document, folder.name)})


def write_together(files: dict[Path, str]) -> None:
    """Write files that belong together, after ruling out a folder in the place of any."""
    for path in files:
        if path.exists() and not path.is_file():
            raise InputError(f"{path}: this is a folder or a device; give the path of a file.")
    for path, text in files.items():
        write_atomically(path, text)
