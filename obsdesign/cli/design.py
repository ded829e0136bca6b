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
    replaced = None if force else _what_is_replaced(gains_path, family, spec)
    try:
        with progress() as report:
            table = family.design(spec, report)
            report("Writing the certificate")
            verdict = verify(table)
            page = _certificate_page(verdict)
    except NoCertificateError as error:
        _report_failure(family, spec, error, output)
        raise
    if replaced and _holds(gains_path, table.to_json()):
        replaced = None  # the design adjusted its model, as it did before
    if page is None:
        write_together({gains_path: table.to_json()})
        certificate_path.unlink(missing_ok=True)  # it is an earlier table's
    else:
        write_together({gains_path: table.to_json(), certificate_path: page})
    if replaced:
        complain("Note", f"{gains_path} held {replaced}, which is now replaced.")
    _remove_old_failure(output / _FAILURE)
    show_design(family.describe_design(verdict))
    show_verdict(verdict)
    say(wrote(gains_path, certificate_path))


def _what_is_replaced(path: Path, family: AnyFamily, spec: Any) -> str | None:
    """None for a plain redesign. A cell is another if both its name and its values differ."""
    from obsdesign.api.inputs import load

    if not path.is_file():
        return None
    try:
        old: Any = load(path)
    except InputError:
        return "no table that this release can read"
    # A general model has no `cell`.
    before, after = (
        getattr(model, "cell", model).model_dump() for model in (old.model, spec.model)
    )
    if before != after and old.name != spec.name:
        raise InputError(
            f"{path}: it holds the table of {old.name!r}, and this design is of {spec.name!r}; "
            "choose another folder, or pass --force."
        )
    if old.family != family.name:
        return f"a {old.family} table"
    return None if before == after else f"a table for other values of {old.name!r}"


def _holds(path: Path, text: str) -> bool:
    try:
        return path.read_bytes() == text.encode()
    except OSError:
        return False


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
