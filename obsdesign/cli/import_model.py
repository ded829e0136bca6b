"""`obsdesign import`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from obsdesign.cli.console import FolderOption, say
from obsdesign.core.errors import InputError

if TYPE_CHECKING:
    from obsdesign.importers.conditions import Keywords

Span = tuple[float, float] | None


def _option(text: str, default: str, metavar: str = "NUMBER") -> Any:
    panel = "Limits and errors, which the file does not hold"
    return typer.Option(help=text, show_default=default, metavar=metavar, rich_help_panel=panel)


def import_model(
    file: Annotated[
        Path,
        typer.Argument(
            help="An ESC model (.mat), or PyBOP or PyBaMM values (.json).", readable=False
        ),
    ],
    output: FolderOption,
    ocv: Annotated[
        Path | None, typer.Option(help="An OCV table, for a .json that has none.", readable=False)
    ] = None,
    rc_pairs: Annotated[
        int | None, typer.Option(help="How many of a .json's RC pairs to use.", show_default="all")
    ] = None,
    name: Annotated[str | None, typer.Option(help="The cell's name.")] = None,
    plain: Annotated[
        bool, typer.Option("--plain", help="No hysteresis or polarisation, as in version 1.")
    ] = False,
    force: Annotated[bool, typer.Option("--force", help="Replace existing files.")] = False,
    soc_range: Annotated[Span, _option("Where the SOC stays.", "0.05 0.95", "LOW HIGH")] = None,
    temperature_range_c: Annotated[
        Span, _option("Where the cell's temperature stays.", "10 40", "LOW HIGH")
    ] = None,
    max_discharge_a: Annotated[float | None, _option("The largest discharge.", "1C")] = None,
    max_charge_a: Annotated[float | None, _option("The largest charge.", "1C")] = None,
    sample_time_s: Annotated[float | None, _option("The observer's step.", "1")] = None,
    voltage_error_v: Annotated[
        float | None, _option("The sensor's error plus the model's own.", "0.01")
    ] = None,
    current_error_a: Annotated[
        float | None, _option("The current sensor's error.", "0.5 % of the limit")
    ] = None,
    temperature_error_c: Annotated[
        float | None, _option("The temperature sensor's error.", "1")
    ] = None,
) -> None:
    """Write a design file from another tool's cell model."""
    from obsdesign.importers.esc import from_esc
    from obsdesign.importers.pybamm_values import from_pybamm

    conditions: Keywords = {
        "name": name,
        "soc_range": soc_range,
        "temperature_range_c": temperature_range_c,
        "max_discharge_a": max_discharge_a,
        "max_charge_a": max_charge_a,
        "sample_time_s": sample_time_s,
        "voltage_error_v": voltage_error_v,
        "current_error_a": current_error_a,
        "temperature_error_c": temperature_error_c,
        "plain": plain or None,
    }
    suffix = file.suffix.lower()
    if suffix == ".json":
        imported = from_pybamm(file, ocv=ocv, rc_pairs=rc_pairs, **conditions)
    elif suffix == ".mat" and ocv is None and rc_pairs is None:
        imported = from_esc(file, **conditions)
    elif suffix == ".mat":
        raise InputError(
            f"{file}: an ESC model has its own OCV and pairs; drop --ocv and --rc-pairs."
        )
    elif suffix in (".yaml", ".yml"):
        raise InputError(
            f"{file}: YAML models are never read, as thevenin's hold code. In Python, pass "
            "thevenin.Simulation(path) to obsdesign.from_thevenin."
        )
    else:
        raise InputError(
            f"{file}: give an ESC model (.mat), or PyBOP or PyBaMM values (.json). A design file "
            'reads a table as it is, with { file = "ocv.csv" }.'
        )
    path = imported.save(output, force=force)
    for note in imported.notes:
        say(f"Note: {note}")
    say(f"Wrote {path}. Check its limits and errors, then run: obsdesign design {path} -o out")
