"""Terminal output in which users' text stays text, and arguments that several commands share."""

import json
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer
from rich.console import Console
from rich.text import Text

from obsdesign.cli.interrupts import stop_if_pressed
from obsdesign.core.errors import InstallationWarning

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


def wrote(*paths: Path) -> str:
    """A figure that could not be drawn has no file."""
    return "Wrote " + " and ".join(str(path) for path in paths if path.exists())


def print_json(data: object) -> None:
    print(json.dumps(data, indent=2, allow_nan=False))


@contextmanager
def progress() -> Iterator[Callable[[str], None]]:
    """A spinner with a line of text, on terminals only. Nothing follows it after Ctrl-C."""
    with err.status("Starting", spinner="line" if err.options.ascii_only else "dots") as status:

        def report(text: str) -> None:
            stop_if_pressed()
            status.update(plain(text))

        try:
            yield report
        finally:
            stop_if_pressed()


@contextmanager
def warnings_as_notes() -> Iterator[None]:
    """Say each of obsdesign's own warnings once, with no line of source."""
    usual, said = warnings.showwarning, set()

    def show(message: Warning | str, category: type[Warning], *rest: Any, **more: Any) -> None:
        if category is not InstallationWarning:
            usual(message, category, *rest, **more)
        elif str(message) not in said:
            said.add(str(message))
            complain("Note", str(message))

    with warnings.catch_warnings():
        warnings.showwarning = show
        yield
