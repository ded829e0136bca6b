"""`obsdesign design`."""

import warnings
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from obsdesign.cli.console import (
    DesignArgument,
    FolderOption,
    SolverOption,
    complain,
    progress,
    say,
    wrote,
)
from obsdesign.cli.summary import show_design, show_verdict
from obsdesign.core.errors import InputError, InstallationWarning, NoCertificateError
from obsdesign.core.family import AnyFamily

if TYPE_CHECKING:
    from obsdesign.proof.verdict import BaseVerdict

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
    force: Annotated[bool, typer.Option("--force", help="Replace another cell's table.")] = False,
) -> None:
    """Design and verify an observer; write DIR/gains.json and DIR/certificate.html."""
    from obsdesign.api.actions import prepare, verify
    from obsdesign.api.unit_notes import unit_notes
    from obsdesign.files.curve_tables import recorded_assumptions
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
    replaces = not force and gains_path.is_file()
    old = _earlier_table(gains_path, spec) if replaces else None
    try:
        with progress() as report:
            table = family.design(spec, report)
            report("Writing the certificate")
            verdict = verify(table)
            page = _certificate_page(verdict)
    except NoCertificateError as error:
        _report_failure(family, spec, error, output)
        raise
    if page is None:
        write_together({gains_path: table.to_json()})
        certificate_path.unlink(missing_ok=True)  # it is an earlier table's
    else:
        write_together({gains_path: table.to_json(), certificate_path: page})
    if replaces and (replaced := _what_was_replaced(old, table)):
        complain("Note", f"{gains_path} held {replaced}, which is now replaced.")
    _remove_old_failure(output / _FAILURE)
    show_design(family.describe_design(verdict))
    show_verdict(verdict)
    say(wrote(gains_path, certificate_path))


def _earlier_table(path: Path, spec: Any) -> Any:
    """None if it cannot be read. Another cell's is refused: both its name and its values differ."""
    from obsdesign.api.inputs import load

    try:
        old = load(path)
    except InputError:
        return None
    if old.name != spec.name and _values(old) != _values(spec):
        raise InputError(
            f"{path}: it holds the table of {old.name!r}, and this design is of {spec.name!r}; "
            "choose another folder, or pass --force."
        )
    return old


def _what_was_replaced(old: Any, table: Any) -> str | None:
    """None for a plain redesign. It compares tables, as a design may adjust its spec's model."""
    if old is None:
        return "no table that this release can read"
    if old.family != table.family:
        return f"a {old.family} table"
    return None if _values(old) == _values(table) else f"a table for other values of {old.name!r}"


def _values(spec_or_table: Any) -> Any:
    model = spec_or_table.model
    return getattr(model, "cell", model).model_dump()  # a general model has no `cell`


def _certificate_page(verdict: "BaseVerdict[Any]") -> str | None:
    """No fault in the report may cost the table."""
    try:
        from obsdesign.api.reporting import certificate
        from obsdesign.reports.html import render_page

        return render_page(certificate(verdict))
    except Exception as error:
        warnings.warn(
            f"The table is verified, but has no certificate ({type(error).__name__}: {error}). "
            "`obsdesign verify` shows its claim, and `obsdesign report` tries again.",
            InstallationWarning,
            stacklevel=1,
        )
        return None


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
