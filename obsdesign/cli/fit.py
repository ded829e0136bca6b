"""`obsdesign fit`."""

import os
import shlex
import subprocess
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from obsdesign.cli.console import FolderOption, complain, progress, say, wrote
from obsdesign.cli.reading import with_read_options
from obsdesign.cli.summary import show_table
from obsdesign.core.errors import InputError

if TYPE_CHECKING:
    from obsdesign.files.options import ReadOptions
    from obsdesign.fitting.result import Fit


@with_read_options(tables=True)
def fit(
    logs: Annotated[
        list[Path],
        typer.Argument(metavar="LOG...", help="Pulse tests or drive cycles.", readable=False),
    ],
    output: FolderOption,
    ocv: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A slow test, or a table of OCV over SOC.")
    ] = None,
    capacity_ah: Annotated[
        float | None,
        typer.Option(metavar="Q", help="By default from the reference SOC or the slow test."),
    ] = None,
    initial_soc: Annotated[
        list[str] | None,
        typer.Option(
            metavar="[NAME=]Z",
            help="The first SOC of logs with no reference SOC, or `full` if their fullest moment "
            "is SOC 1. NAME is part of a file's name; repeatable.",
        ),
    ] = None,
    temperature_c: Annotated[
        list[str] | None,
        typer.Option(
            metavar="[NAME=]T", help="The temperature of logs that have none; repeatable."
        ),
    ] = None,
    soc_range: Annotated[
        tuple[float, float] | None,
        typer.Option(metavar="LOW HIGH", help="By default a little more than the logs cover."),
    ] = None,
    rc_pairs: Annotated[int, typer.Option(metavar="N", help="Of a plain circuit: 0 to 4.")] = 2,
    sample_time_s: Annotated[
        float | None, typer.Option(metavar="S", help="The observer's step; by default the logs'.")
    ] = None,
    current_error_a: Annotated[
        float | None, typer.Option(metavar="A", help="Your current sensor's; by default C/50.")
    ] = None,
    current_error_share: Annotated[
        float | None,
        typer.Option(metavar="S", help="The sensor's error is A plus this share of the current."),
    ] = None,
    capacity_tolerance: Annotated[
        float | None,
        typer.Option(metavar="S", help="A share, either way; by default how the logs differ."),
    ] = None,
    full_charge_every_h: Annotated[
        float | None,
        typer.Option(metavar="H", help="The longest time between full charges in service."),
    ] = None,
    learn_capacity: Annotated[
        bool, typer.Option("--learn-capacity", help="Enclose it in service, within its tolerance.")
    ] = False,
    plain: Annotated[
        bool, typer.Option("--plain", help="RC pairs and one voltage error, as in version 1.")
    ] = False,
    coverage: Annotated[
        float,
        typer.Option(metavar="SHARE", help="Of held-out samples within a plain circuit's errors."),
    ] = 0.99,
    keep_ocv: Annotated[
        bool, typer.Option("--keep-ocv", help="Do not adjust the OCV to the logs.")
    ] = False,
    no_sensors: Annotated[
        bool, typer.Option("--no-sensors", help="Ignore force, thickness and the like.")
    ] = False,
    name: Annotated[
        str | None, typer.Option(help="The cell's; by default the first log's.")
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace existing files.")] = False,
    *,
    options: "ReadOptions",
) -> None:
    """Fit a cell to cycler logs; write DIR/design.toml, its tables and DIR/fit.png."""
    from obsdesign.fitting import driver
    from obsdesign.fitting.result import PLOT_FILE

    if output.exists() and not output.is_dir():
        raise InputError(f"{output}: this is a file; -o takes a folder.")
    with progress() as report:
        result = driver.fit(
            logs,
            ocv=ocv,
            capacity_ah=capacity_ah,
            initial_soc=_per_log("--initial-soc", initial_soc),
            temperature_c=_per_log("--temperature-c", temperature_c),
            soc_range=soc_range,
            rc_pairs=rc_pairs,
            sample_time_s=sample_time_s,
            current_error_a=current_error_a,
            current_error_share=current_error_share,
            capacity_tolerance=capacity_tolerance,
            full_charge_every_h=full_charge_every_h,
            learn_capacity=learn_capacity,
            plain=plain,
            coverage=coverage,
            keep_ocv=keep_ocv,
            sensors=not no_sensors,
            name=name,
            options=options,
            progress=report,
        )
        report("Drawing the fit")
        path = result.save(output, force=force)
    for note in result.notes:
        complain("Note", note)
    _show(result)
    if current_error_a is None:
        say(f"The current error is assumed to be {result.spec.errors.current_a:g} A (C/50).")
    say(f"{wrote(path, output / PLOT_FILE)}. Check its [errors], then run:")
    join = subprocess.list2cmdline if os.name == "nt" else shlex.join
    say("  " + join(["obsdesign", "design", str(path), "-o", str(output)]))


def _per_log(flag: str, texts: list[str] | None) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for text in texts or ():
        key, _, value = (part.strip() for part in text.rpartition("="))
        if key in values:
            raise InputError(f"{flag} {text}: give one value for all logs, or NAME=VALUE for each.")
        try:
            values[key] = value if value == "full" and flag == "--initial-soc" else float(value)
        except ValueError:
            raise InputError(
                f"{flag} {text}: give a number with no unit, or NAME=NUMBER."
            ) from None
    return values


def _show(result: "Fit") -> None:
    from obsdesign.fitting.wording import SPREAD_HEADERS, block_table, describe, spread_rows

    say(describe(result.spec))
    rows = spread_rows(result.spec, result._workings.spreads)
    show_table("\nErrors on samples that were left out of the fit", SPREAD_HEADERS, rows)
    if summary := block_table(result.spec, result._workings.misses):
        show_table(*summary)
    design = result.spec.design
    if design.light_load_a is not None:
        say(
            f"The fixed bound will assume a load within {design.light_load_a:g} A at least once "
            f"in any {design.longest_pause_s:g} s, as in the logs."
        )
