"""Terminal output in which users' text stays text, and arguments that several commands share."""

import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer
from rich.console import Console
from rich.text import Text

GainsArgument = Annotated[
    Path, typer.Argument(metavar="GAINS.json", help="A gain table.", readable=False)
]
DesignArgument = Annotated[
    Path, typer.Argument(metavar="DESIGN.toml", help="The cell and its errors.", readable=False)
]
FolderOption = Annotated[
    Path, typer.Option("-o", "--output", metavar="DIR", help="Where to write.")
]
SolverOption = Annotated[
    str | None, typer.Option(metavar="clarabel|scs|picos", help="The solver; Clarabel by default.")
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]

out = Console(markup=False, highlight=False, emoji=False)
err = Console(markup=False, highlight=False, emoji=False, stderr=True)


def plain(text: str, style: str = "") -> Text:
    """Text with no control character that a terminal would act on."""
    return Text("".join(c if c.isprintable() or c == "\n" else "?" for c in text), style)


def say(text: str, style: str = "") -> None:
    out.print(plain(text, style), soft_wrap=True)


def complain(label: str, text: str) -> None:
    err.print(plain(f"{label}: ", "bold red") + plain(text), soft_wrap=True)


def print_json(data: object) -> None:
    print(json.dumps(data, indent=2, allow_nan=False))


@contextmanager
def progress() -> Iterator[Callable[[str], None]]:
    """A spinner with a line of text, on terminals only."""
    with err.status("Starting") as status:
        yield lambda text: status.update(plain(text))
