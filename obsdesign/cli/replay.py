"""`obsdesign replay`."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from obsdesign.cli.console import GainsArgument, complain, err, plain, say
from obsdesign.cli.family_replay import replay_family
from obsdesign.cli.reading import with_read_options
from obsdesign.core.errors import InputError
from obsdesign.core.family import SINGLE_CELL, require_single_cell

if TYPE_CHECKING:
    from obsdesign.cell.table import GainTable

_PIECE_ROWS = 2**17
_METHODS = {"soc": "observer", "soc_ekf": "EKF", "soc_coulomb": "coulomb counter"}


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
    """Run a table over a log; write the SOC, its proved bound and flags per row."""
    from obsdesign.api.inputs import load

    if any(output.resolve() == path.resolve() for path in (gains, log, *(tune_on or ()))):
        raise InputError(f"{output}: this is one of the inputs; choose another name for -o.")
    table = load(gains)
    if baselines or tune_on:
        require_single_cell(table.family, str(gains), "--baselines or --tune-on")
    if table.family == SINGLE_CELL:
        _replay_cell(
            table, log, output, initial_soc, tune_on or ([] if baselines else None), options
        )
    else:
        stated = options if options.model_fields_set else None
        replay_family(table, log, output, initial_soc=initial_soc, options=stated)


def _replay_cell(
    table: "GainTable",
    log: Path,
    output: Path,
    initial_soc: float | None,
    tune_on: list[Path] | None,
    options: Any,
) -> None:
    """With `tune_on`, even an empty one, the baselines run too."""
    from obsdesign.cell.baselines import WARM_UP_S, compare
    from obsdesign.cell.observer import check_initial_soc
    from obsdesign.cell.replay import Replayer, columns_of, read_log_for
    from obsdesign.files.csv_output import csv_output

    check_initial_soc(initial_soc)
    with _progress_bar() as stage:
        data = read_log_for(table.model, log, options, stage(f"Reading {log.name}"))
        advance, rows = stage("Replaying"), len(data.time_s)
        others = {}
        if tune_on is None:
            pieces = Replayer(table, data, initial_soc=initial_soc).pieces(_PIECE_ROWS)
        else:
            training = [read_log_for(table.model, path, options) for path in tune_on]
            comparison = compare(table, data, initial_soc=initial_soc, tune_on=training)
            pieces = iter([comparison.observer])
            others = {"soc_ekf": comparison.ekf, "soc_coulomb": comparison.coulomb}
        scores, done, first_soc = _Scores(data.time_s[0] + WARM_UP_S), 0, None
        with csv_output(output) as append:
            for piece in pieces:
                columns = columns_of(piece) | others
                append(columns)
                scores.add(columns)
                first_soc = piece.soc[0] if first_soc is None else first_soc
                done += len(piece.soc)
                advance(done / rows)
    for note in piece.notes:
        complain("Note", note)
    say(f"{rows} rows; the SOC goes from {first_soc:.3f} to {piece.soc[-1]:.3f}.")
    if lines := scores.lines():
        say("\n".join([f"Error against the reference after {WARM_UP_S:g} s, in points:", *lines]))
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


class _Scores:
    """Each method's RMS and peak error after the warm-up, or in all of a shorter log."""

    def __init__(self, warm_s: float) -> None:
        self._warm_s = warm_s
        # By whether the rows are past the warm-up, then by method: rows, squares and peak.
        self._sums: dict[bool, dict[str, tuple[int, float, float]]] = {True: {}, False: {}}

    def add(self, columns: Mapping[str, Any]) -> None:
        import numpy as np

        if "reference_soc" not in columns:
            return
        known, warm = np.isfinite(columns["reference_soc"]), columns["time_s"] >= self._warm_s
        for late, sums in self._sums.items():
            rows = known & (warm == late)
            for name in [name for name in _METHODS if name in columns and rows.any()]:
                error = np.abs(columns[name][rows] - columns["reference_soc"][rows])
                count, squares, peak = sums.get(name, (0, 0.0, 0.0))
                sums[name] = count + len(error), squares + error @ error, max(peak, error.max())

    def lines(self) -> list[str]:
        sums = self._sums[True] or self._sums[False]
        return [
            f"  {_METHODS[name]:16} {100 * (total / count) ** 0.5:6.2f} RMS {100 * peak:6.2f} peak"
            for name, (count, total, peak) in sums.items()
        ]
