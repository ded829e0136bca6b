"""`obsdesign sweep`."""

from decimal import Decimal
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from rich import box
from rich.table import Table

from obsdesign.cli.console import JsonOption, complain, out, plain, print_json, progress, say, wrote
from obsdesign.core.errors import InputError

if TYPE_CHECKING:
    from obsdesign.sweeps.result import Sweep

_ROOMY_COLUMNS = 6


def sweep(
    design_files: Annotated[
        list[Path],
        typer.Argument(metavar="DESIGN.toml...", help="One or more design files.", readable=False),
    ],
    output: Annotated[
        Path,
        typer.Option("-o", "--output", metavar="DIR", help="Where to write, and to resume from."),
    ],
    vary: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY=VALUES",
            help="Such as errors.voltage_v=0.002,0.005; repeatable. KEY is any key of the design "
            "file, or error_scale, temperature_c, ageing or sample_time_s. A range is "
            "LOW:HIGH:COUNT, or LOW:HIGH:COUNT:log.",
        ),
    ] = None,
    target: Annotated[
        str | None,
        typer.Option(metavar="BOUND", help="Name the loosest values that meet it: 0.03, or 3%."),
    ] = None,
    workers: Annotated[
        int | None, typer.Option(metavar="N", help="Local processes; by default one per core.")
    ] = None,
    cluster: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler instead.")
    ] = None,
    timeout: Annotated[
        float, typer.Option(metavar="SECONDS", help="Give up on a design after this long.")
    ] = 600.0,
    as_json: JsonOption = False,
) -> None:
    """Design over many files and a grid of values; write DIR/summary.csv and DIR/summary.svg."""
    from obsdesign.sweeps import running

    try:
        with progress() as report:
            result = running.sweep(
                design_files,
                output,
                vary=_read_vary(vary or []),
                target=None if target is None else _read_target(target),
                workers=workers,
                cluster=cluster,
                timeout_s=timeout,
                progress=report,
            )
    except KeyboardInterrupt:
        complain("Interrupted", f"{output} holds what was finished; run the same command to go on.")
        raise typer.Exit(130) from None
    if as_json:
        print_json({"answer": result.answer, "reused": result.reused, "rows": result.rows()})
    else:
        _show(result)
        say(wrote(output / running.SUMMARY, output / running.PLOT))
    raise typer.Exit(_exit_status(result))


def _read_vary(options: list[str]) -> dict[str, str]:
    vary: dict[str, str] = {}
    for option in options:
        key, equals, values = (part.strip() for part in option.partition("="))
        if not equals:
            raise InputError(
                f"--vary {option}: write KEY=VALUES, such as errors.voltage_v=0.002,0.005."
            )
        if key in vary:
            raise InputError(f"--vary {key}: it is given twice; list all its values in one.")
        vary[key] = values
    return vary


def _read_target(text: str) -> float:
    try:
        return float(Decimal(text.removesuffix("%")) / (100 if text.endswith("%") else 1))
    except (ArithmeticError, ValueError):
        raise InputError(f"--target: write a bound as 0.03 or as 3% (got {text!r}).") from None


def _show(result: "Sweep") -> None:
    from obsdesign.sweeps.views import messages, summary_table

    summary = summary_table(result)
    table = Table(
        caption=summary.caption or None, box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True
    )
    for index, header in enumerate(summary.headers):
        lines = header.replace(" / ", "\n").replace(".", ".\n")
        if len(summary.headers) > _ROOMY_COLUMNS:
            lines = lines.replace("_", "_\n")
        words = index in summary.words
        table.add_column(plain(lines), justify="left" if words else "right", overflow="fold")
    for row in summary.rows:
        table.add_row(*map(plain, row))
    out.print(table)
    for line in messages(result):
        say(line)
    if result.reused:
        say(f"Stored results that were checked and reused: {result.reused}.")
    if result.redone:
        say(f"Stored results that were damaged, and so redone: {result.redone}.")
    say(result.answer, "bold")


def _exit_status(result: "Sweep") -> int:
    statuses = {point.status for point in result.points}
    if "invalid" in statuses:
        return 2
    found = "verified" in statuses if result.target is None else bool(result.loosest)
    return int("failed" in statuses or not found)
