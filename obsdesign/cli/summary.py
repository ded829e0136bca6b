"""A verdict as a terminal summary."""

from typing import TYPE_CHECKING, Any

from rich import box
from rich.table import Table

from obsdesign.cli.console import out, plain, say

if TYPE_CHECKING:
    from obsdesign.cell.check import Verdict
    from obsdesign.proof.verdict import BaseVerdict

_MAX_FAILURES_SHOWN = 10


def show_verdict(verdict: "BaseVerdict[Any]") -> None:
    """The claim, its assumptions and what the bound is made of; or what fails."""
    if not verdict.verified:
        say(f"REFUTED  {verdict.table.name}", "bold red")
        say(verdict.summary)
        for failure in verdict.failures[:_MAX_FAILURES_SHOWN]:
            say(f"  - {failure}")
        return
    say(f"VERIFIED  {verdict.table.name}  ({len(verdict.checks)} checks)", "bold green")
    say(verdict.summary, "bold")
    for line in verdict.lines():
        say(line)
    say("Assumptions:")
    for sentence in verdict.assumptions:
        say(f"  - {sentence}")


def show_design(verdict: "BaseVerdict[Any]") -> None:
    """A verified table's notes, and a single cell's turning points, regions, gains and stages."""
    from obsdesign.cell.check import Verdict
    from obsdesign.regions.turning import find_turning_points

    if not isinstance(verdict, Verdict):
        for note in verdict.table.origin.notes:
            say(note)
        return
    table = verdict.table
    points = find_turning_points(table.model)
    for name in table.model.output_names:
        turns = sorted({f"{point.soc:.4f}" for point in points if point.output == name})
        say(
            f"The {name} "
            + (f"turns at SOC {', '.join(turns)}." if turns else "has no turning point.")
        )
    for note in table.origin.notes:
        say(note)
    out.print(_region_table(verdict))
    if len(table.observer.stages) > 1:
        out.print(_stage_table(verdict))


def new_table(title: str, headers: list[str]) -> Table:
    table = Table(
        title=plain(title),
        title_justify="left",
        box=box.SIMPLE_HEAD,
        pad_edge=False,
        collapse_padding=True,
    )
    for header in headers:
        table.add_column(plain(header), justify="right", overflow="fold")
    return table


def _region_table(verdict: "Verdict") -> Table:
    from obsdesign.core.formats import round_up

    assert verdict.breakdown is not None
    model, observer = verdict.table.model, verdict.table.observer
    band, grid_c = observer.lookup.bands // 2, observer.lookup.temperature_c
    title = "\nRegions, with the tracking gains on SOC per sample"
    if len(grid_c) > 1:
        title += f" from {grid_c[band]:g} to {grid_c[band + 1]:g} degC"
    gains = [
        f"{name}\nper {unit}"
        for name, unit in zip(model.output_names, model.output_units, strict=True)
    ]
    table = new_table(
        title, ["", "enter", "leave", "dwell\ns", *gains, "floor\npoints", "bound\npoints"]
    )
    rows = zip(
        observer.regions, observer.stages[-1].gains[band], verdict.breakdown.regions, strict=True
    )
    for number, (region, gain, figures) in enumerate(rows, start=1):
        table.add_row(
            str(number),
            "{:.3f}-{:.3f}".format(*region.enter),
            "{:.3f}-{:.3f}".format(*region.leave),
            f"{region.dwell_samples * observer.sample_time_s:.4g}",
            *(f"{value:.3g}" for value in gain[-1]),
            f"{100 * figures.floor:.2f}" if figures.floor else "-",
            "-" if figures.bound is None else f"{round_up(100 * figures.bound):g}",
        )
    return table


def _stage_table(verdict: "Verdict") -> Table:
    from obsdesign.core.formats import round_up

    observer = verdict.table.observer
    table = new_table("Stages", ["", "lasts\ns of correcting", "error at most\npoints"])
    for number, stage in enumerate(observer.stages, start=1):
        lasts = (
            "for ever" if stage.samples is None else f"{stage.samples * observer.sample_time_s:.0f}"
        )
        table.add_row(str(number), lasts, f"{round_up(100 * min(1, stage.envelope.limit)):g}")
    return table
