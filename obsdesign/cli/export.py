"""`obsdesign export`."""

import warnings
from typing import Annotated

import typer

from obsdesign.cli.console import FolderOption, GainsArgument, complain, progress, say


def export(
    gains: GainsArgument,
    to: Annotated[str, typer.Option(metavar="c|python|matlab|csv|fmu", help="What to write.")],
    output: FolderOption,
    prefix: Annotated[
        str, typer.Option(metavar="NAME", help="Starts the name of every file and function.")
    ] = "soc",
) -> None:
    """Verify a table, then write it as C99, dependency-free Python, MATLAB/Octave, CSV or FMU."""
    from obsdesign.api import actions

    with progress() as report, warnings.catch_warnings(record=True) as notes:
        report(f"Verifying and exporting {gains.name}")
        paths = actions.export(gains, output, to=to, prefix=prefix)
    for path in paths:
        say(f"Wrote {path}")
    for note in notes:
        say(f"Note: {note.message}", "yellow")
    if to.lower() == "c":
        if not any(path.name == "CMakeLists.txt" for path in paths):
            complain("Note", f"{output} has build files of your own, so none were written.")
        say("To test it, run in that folder: cc *.c -lm && ./a.out")
