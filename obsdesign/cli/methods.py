"""`obsdesign methods`."""

import json

import typer
from rich import box
from rich.table import Table

from obsdesign.cli.console import (
    DesignArgument,
    JsonOption,
    SolverOption,
    out,
    print_json,
    progress,
    say,
)

# Per column: its header, and the factor to the unit in that header.
_COLUMNS = {
    "soc_error_bound": ("bound\npoints", 100),
    "settling_time_s": ("settles\ns", 1),
    "initial_soc_error": ("start within\npoints", 100),
    "noise_gain": ("noise gain\npoints RMS", 100),
    "dwell_time_s": ("dwell\ns", 1),
    "regions": ("regions", 1),
}


def methods(
    design_file: DesignArgument, solver: SolverOption = None, as_json: JsonOption = False
) -> None:
    """Design with every method, and compare bound, settling time, noise gain and dwell time."""
    from obsdesign.cell.methods import compare_methods

    with progress() as report:
        frame = compare_methods(design_file, solver=solver, progress=report)
    rows = json.loads(frame.reset_index().to_json(orient="records", double_precision=15))
    if as_json:
        print_json(rows)
    else:
        table = Table("method", box=box.SIMPLE_HEAD, pad_edge=False)
        for header, _ in _COLUMNS.values():
            table.add_column(header, justify="right", overflow="fold")
        for row in rows:
            cells = [_figure(row[key], factor) for key, (_, factor) in _COLUMNS.items()]
            cells[0] = cells[0] if row["verified"] else "failed"
            table.add_row(row["method"], *cells)
        out.print(table)
        for row in rows:
            if row["note"]:
                say(f"{row['method']}: {row['note']}")
    raise typer.Exit(int(not frame["verified"].any()))


def _figure(value: float | None, factor: float) -> str:
    return "-" if value is None else f"{float(f'{factor * value:.3g}'):g}"
