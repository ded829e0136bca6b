"""`obsdesign init`."""

from pathlib import Path
from typing import Annotated

import typer

from obsdesign.api.families import FAMILIES
from obsdesign.cli.console import say
from obsdesign.core.errors import InputError
from obsdesign.core.family import SINGLE_CELL


def init(
    path: Annotated[
        Path, typer.Argument(help="The file to write, or a folder for design.toml.")
    ] = Path("design.toml"),
    force: Annotated[bool, typer.Option("--force", help="Replace an existing file.")] = False,
    family: Annotated[
        str,
        typer.Option(
            metavar="|".join(FAMILIES),
            help="One cell's SOC, a series pack's limiting cell, resistance and health, or your "
            "own state-space model.",
        ),
    ] = SINGLE_CELL,
) -> None:
    """Write a commented design file to start from."""
    from obsdesign.files.text import write_atomically

    if family not in FAMILIES:
        raise InputError(f"--family: choose one of {', '.join(FAMILIES)} (got {family!r}).")
    target = path if path.suffix.lower() == ".toml" and not path.is_dir() else path / "design.toml"
    if target.exists() and not force:
        raise InputError(f"{target}: it exists already; choose another path, or pass --force.")
    write_atomically(target, FAMILIES[family].starter())
    say(f"Wrote {target}. Put in your own values, then run: obsdesign design {target} -o out")
