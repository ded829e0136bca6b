"""`obsdesign design`."""

from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from obsdesign.cli.console import (
    DesignArgument,
    FolderOption,
    SolverOption,
    complain,
    progress,
    say,
)
from obsdesign.cli.summary import show_design, show_verdict
from obsdesign.core.errors import InputError, NoCertificateError
from obsdesign.core.family import AnyFamily

_GAINS, _CERTIFICATE, _FAILURE = "gains.json", "certificate.html", "failed-design.html"


def design(
    design_file: DesignArgument,
    output: FolderOption,
    method: Annotated[
        str | None,
        typer.Option(
            metavar="lmi|sector|riccati",
            help="lmi (default) proves the tightest bound; sector is LMI 16 of Movahedi et al.; "
            "riccati is the Lipschitz observer of Kim et al.",
        ),
    ] = None,
    solver: SolverOption = None,
) -> None:
    """Design and verify an observer; write DIR/gains.json and DIR/certificate.html."""
    from obsdesign.api.actions import prepare, verify
    from obsdesign.api.reporting import certificate
    from obsdesign.api.unit_notes import unit_notes
    from obsdesign.files.curve_tables import recorded_assumptions
    from obsdesign.reports.html import render_page
    from obsdesign.reports.writing import write_together

    if output.exists() and not output.is_dir():
        raise InputError(f"{output}: this is a file; -o takes a folder.")
    gains_path, certificate_path = output / _GAINS, output / _CERTIFICATE
    with recorded_assumptions() as notes:
        try:
            family, spec = prepare(design_file, method, solver)
        finally:  # what was assumed in reading the tables may be why a design fails, too
            for note in dict.fromkeys(notes):
                complain("Note", note)
    for note in unit_notes(spec):
        complain("Note", f"{design_file}: {note}")
    try:
        with progress() as report:
            table = family.design(spec, report)
            report("Writing the certificate")
            verdict = verify(table)
            page = render_page(certificate(verdict))
    except NoCertificateError as error:
        _report_failure(family, spec, error, output)
        raise
    write_together({gains_path: table.to_json(), certificate_path: page})
    _remove_old_failure(output / _FAILURE)
    show_design(family.describe_design(verdict))
    show_verdict(verdict)
    say(f"Wrote {gains_path} and {certificate_path}")


def _report_failure(
    family: AnyFamily, spec: object, error: NoCertificateError, output: Path
) -> None:
    """A certificate.html always describes the gains.json beside it, if there is one."""
    from obsdesign.reports.writing import write_document

    path = output / _CERTIFICATE
    if (output / _GAINS).exists():
        complain("Note", f"{output / _GAINS} is from an earlier design, and is left as it was.")
        path = output / _FAILURE
    try:
        write_document(family.certificate().failure_report(spec, error), path)
    except InputError as problem:
        complain("Note", f"The failure has no report. {problem}")
        return
    if path.name != _FAILURE:
        _remove_old_failure(output / _FAILURE)
    complain("Note", f"{path} shows where and why the design failed.")


def _remove_old_failure(path: Path) -> None:
    with suppress(OSError):
        if path.is_file() and b'name="generator" content="obsdesign"' in path.read_bytes():
            path.unlink()
