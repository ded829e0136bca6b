"""The `obsdesign` command. Exit status: 0 done, 1 no certificate or refuted, 2 bad input."""

import atexit
import gc
import io
import sys
from typing import Annotated

import typer

from obsdesign.cli import (
    design,
    export,
    fit,
    import_model,
    init,
    inspect,
    interrupts,
    methods,
    replay,
    report,
    sample_logs,
    stress,
    sweep,
    validate,
    verify,
)
from obsdesign.cli.console import complain, warnings_as_notes
from obsdesign.core.errors import InputError, NoCertificateError
from obsdesign.version import __version__

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
for command in (
    init.init,
    sample_logs.sample_logs,
    fit.fit,
    inspect.inspect,
    design.design,
    verify.verify,
    validate.validate,
    replay.replay,
    stress.stress,
    methods.methods,
    sweep.sweep,
    report.report,
    export.export,
):
    app.command()(command)
app.command("import")(import_model.import_model)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"obsdesign {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Design battery state-of-charge observers with a proved error bound.

    Exit status: 0 done or verified; 1 no certificate, or it is refuted or broken; 2 bad input.
    """


def main(arguments: list[str] | None = None) -> None:
    if arguments is None:  # the process is ours
        interrupts.watch()
        # Searching the big libraries' objects for cycles, as they load and at exit, costs 0.7 s.
        gc.set_threshold(50_000)
        atexit.register(gc.freeze)
        if isinstance(sys.stdout, io.TextIOWrapper):  # a name may not fit the locale
            sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with warnings_as_notes():
            app(arguments, prog_name="obsdesign")
    except InputError as error:
        complain("Error", str(error))
        sys.exit(2)
    except OSError as error:  # a path that the system refuses even to look at
        complain("Error", f"{error.filename or 'a file'}: {error.strerror}; choose another path.")
        sys.exit(2)
    except NoCertificateError as error:
        complain("No certificate", str(error))
        sys.exit(1)
