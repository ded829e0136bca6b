"""`obsdesign replay`."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer

from obsdesign.cli.console import GainsArgument, complain, err, plain, say
from obsdesign.cli.reading import with_read_options
from obsdesign.core.errors import InputError
from obsdesign.core.family import Replaying, ReplayRequest, require_single_cell

_PIECE_ROWS = 2**17


@with_read_options()
def replay(
    gains: GainsArgument,
    log: Annotated[
        Path,
        typer.Argument(metavar="LOG", help="A log as text, xlsx, MAT or Parquet.", readable=False),
    ],
    output: Annotated[
        Path, typer.Option("-o", "--output", metavar="OUT.csv", help="Where to write.")
    ],
    initial_soc: Annotated[
        float | None,
        typer.Option(help="The first estimate, from 0 to 1; by default from the first row."),
    ] = None,
    baselines: Annotated[
        bool, typer.Option("--baselines", help="Run an EKF and a coulomb counter too.")
    ] = False,
    tune_on: Annotated[
        list[Path] | None,
        typer.Option(
            metavar="LOG", help="A log with a reference SOC to tune the EKF on; repeatable."
        ),
    ] = None,
    options: Any = None,
) -> None:
    """Run a table over a log; write the SOC, its proved bound and interval, and flags per row."""
    from obsdesign.api import families
    from obsdesign.api.inputs import load
    from obsdesign.files.csv_output import csv_output

    if any(output.resolve() == path.resolve() for path in (gains, log, *(tune_on or ()))):
        raise InputError(f"{output}: this is one of the inputs; choose another name for -o.")
    table = load(gains)
    with _progress_bar() as stage:
        request = ReplayRequest(log, initial_soc, options, stage(f"Reading {log.name}"))
        run: Replaying[Any]
        if baselines or tune_on:
            require_single_cell(table.family, str(gains), "--baselines or --tune-on")
            from obsdesign.cell.baselines import BaselineReplayer

            run = BaselineReplayer(table, request, tune_on or ())
        else:
            run = families.of_table(table).runtime().replayer(table, request)
        advance, done = stage("Replaying"), 0
        with csv_output(output) as append:
            for columns in run.pieces(_PIECE_ROWS):
                append(columns)
                done += len(columns["soc"])
                advance(done / run.rows)
    for note in run.notes():
        complain("Note", note)
    for line in run.lines():
        say(line)
    say(f"Wrote {output}")


@contextmanager
def _progress_bar() -> Iterator[Callable[[str], Callable[[float], None]]]:
    """Yield a function that starts a named bar and returns how to fill it. Terminals only."""
    from rich import progress

    columns = (
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeRemainingColumn(),
    )
    with progress.Progress(
        *columns, console=err, transient=True, disable=not err.is_terminal
    ) as bars:

        def stage(name: str) -> Callable[[float], None]:
            task = bars.add_task(plain(name).plain, total=1.0)
            return lambda share: bars.update(task, completed=share)

        yield stage
