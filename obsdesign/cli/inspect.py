"""`obsdesign inspect`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from obsdesign.cli.console import JsonOption, print_json, progress, say
from obsdesign.cli.reading import with_read_options


@with_read_options(tables=True)
def inspect(
    file: Annotated[
        Path,
        typer.Argument(
            metavar="FILE", help="A table or a log, in any format that is read.", readable=False
        ),
    ],
    as_json: JsonOption = False,
    options: Any = None,
) -> None:
    """Show how a table or a log is read, and what is still to be stated about it."""
    from obsdesign.files import inspection

    with progress() as report:
        report(f"Reading {file.name}")
        result = inspection.inspect(file, options=options)
    if as_json:
        print_json(result.to_dict())
    else:
        say(str(result))
