"""How each single-cell result shows in a notebook: its page, its plots and its DataFrame."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from obsdesign.cell.baselines import WARM_UP_S, Comparison
from obsdesign.cell.certificate import table_curves
from obsdesign.cell.check import Verdict, verify
from obsdesign.cell.replay import Replay
from obsdesign.cell.report import frames
from obsdesign.cell.report.plots import bounds, schedule
from obsdesign.cell.report.plots.tradeoff import draw_trade_off
from obsdesign.cell.report.sections import claim
from obsdesign.cell.report.sections.bound import bound_picture
from obsdesign.cell.report.sections.schedule import regions_table
from obsdesign.cell.report.tradeoff import TradeOff
from obsdesign.cell.stress import StressResult
from obsdesign.cell.table import GainTable
from obsdesign.core.arrays import Array
from obsdesign.core.errors import InputError, NoCertificateError
from obsdesign.core.formats import duration
from obsdesign.model.cell import Cell, Model
from obsdesign.model.floor import find_floor
from obsdesign.model.lookup import build_lookup
from obsdesign.regions.partition import MonotonicPartition
from obsdesign.reports.certificate import verdict_blocks
from obsdesign.reports.document import Block, Table
from obsdesign.reports.plots import curves, runs
from obsdesign.reports.registry import EVIDENCE, Draw, View, one_plot, view
from obsdesign.reports.sections import checks, evidence
from obsdesign.reports.sections.cell import parameters
from obsdesign.reports.wording import bound_points, plain_points, span

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_AT_REST = "Each output at rest, and its slope."


def _curve_plots(shown: curves.Curves, output: str) -> dict[str, Draw]:
    if output not in shown.names:
        raise InputError(f"output: none is named {output!r}; use one of {list(shown.names)}.")
    index = shown.names.index(output)
    return {
        "curve": lambda ax: curves.draw_curve(ax, shown, index),
        "slope": lambda ax: curves.draw_slope(ax, shown, index),
    }


@view.register
def _cell(cell: Cell) -> View:
    shown = curves.Curves.of_cell(cell)
    return View(
        lambda: [parameters(cell), curves.curves_picture(shown, _AT_REST)],
        partial(_curve_plots, shown),
        lambda: frames.curves_frame(shown),
    )


@view.register
def _model(model: Model) -> View:
    lookup = build_lookup(model)
    shown = curves.Curves.of_model(model, lookup)
    floor: dict[str, Draw] = {"floor": lambda ax: curves.draw_floor(ax, find_floor(model, lookup))}
    return View(
        lambda: [
            replace(parameters(model), caption=getattr(model, "name", "")),
            curves.curves_picture(shown, _AT_REST),
        ],
        lambda output: _curve_plots(shown, output) | floor,
        lambda: frames.curves_frame(shown),
    )


@view.register
def _partition(partition: MonotonicPartition) -> View:
    model, regions = partition.model, partition.regions
    shown = curves.Curves.of_model(model, build_lookup(model), [region.soc for region in regions])
    rows = []
    for number, region in enumerate(regions, start=1):
        inside = [p for p in partition.turning_points if region.soc[0] <= p.soc <= region.soc[1]]
        turns = ", ".join(sorted({f"{point.output} at {point.soc:.4f}" for point in inside}))
        rows.append([str(number), span(*region.soc), turns or "none"])
    caption = f"{_AT_REST} Every second region is shaded; orange marks each one's extreme slopes."
    return View(
        lambda: [
            Table(["region", "SOC", "turning points"], rows, words=(2,)),
            curves.curves_picture(shown, caption),
        ],
        partial(_curve_plots, shown),
        lambda: frames.partition_frame(partition),
    )


def _verdict_plots(verdict: Verdict, output: str) -> dict[str, Draw]:
    table, shapes = verdict.table, _curve_plots(table_curves(verdict), output)
    index = table.model.output_names.index(output)
    proved = {
        "bound": bounds.draw_over_soc,
        "time": bounds.draw_over_time,
        "budget": bounds.draw_budget,
    }

    def draw(kind: str, ax: "Axes") -> None:
        verdict.require()
        if kind == "budget" and verdict.soc_error_bound is None:
            raise NoCertificateError("This table claims no bound, so it has no error budget.")
        proved[kind](ax, verdict)

    return {
        **{kind: partial(draw, kind) for kind in proved},
        "gains": lambda ax: schedule.draw_gains(ax, table, index),
        "switching": lambda ax: schedule.draw_switching(ax, table),
        **shapes,
    }


def _verdict_blocks(verdict: Verdict, details: Callable[[], list[Block]]) -> list[Block]:
    return verdict_blocks(
        verdict, lambda: [*claim.warnings(verdict), bound_picture(verdict), *details()]
    )


@view.register
def _verdict(verdict: Verdict) -> View:
    def details() -> list[Block]:
        return [claim.conditions(verdict), checks.summary_table(verdict)]

    return View(
        lambda: _verdict_blocks(verdict, details),
        partial(_verdict_plots, verdict),
        lambda: frames.checks_frame(verdict),
    )


@view.register
def _table(table: GainTable) -> View:
    def blocks() -> list[Block]:
        verdict = verify(table)  # a loaded table's claim may be false
        return _verdict_blocks(verdict, lambda: [regions_table(verdict)])

    return View(
        blocks,
        lambda output: _verdict_plots(verify(table), output),
        lambda: frames.gains_frame(table),
    )


@view.register
def _replay(replay: Replay) -> View:
    return _runs_view(replay, {"estimate": replay.soc}, lambda: [], replay.to_pandas)


@view.register
def _comparison(comparison: Comparison) -> View:
    replay = comparison.observer
    estimates = {"observer": replay.soc, "EKF": comparison.ekf, "counter": comparison.coulomb}

    def errors() -> list[Block]:
        if replay.reference_soc is None or not np.isfinite(replay.reference_soc).any():
            return []
        pairs = zip(estimates, comparison.errors().to_numpy(), strict=True)
        rows = [[name, *map(plain_points, figures)] for name, figures in pairs]
        caption = f"Error in points, after the first {WARM_UP_S:g} s of a longer log"
        return [Table(["method", "RMS", "peak"], rows, words=(0,), caption=caption)]

    return _runs_view(replay, estimates, errors, comparison.to_pandas)


def _runs_view(
    replay: Replay,
    estimates: dict[str, Array],
    errors: Callable[[], list[Block]],
    frame: Callable[[], "pd.DataFrame"],
) -> View:
    return View(
        lambda: [
            *errors(),
            Table(["replay", "result"], evidence.replay_rows(replay), words=(0, 1)),
            evidence.replay_picture(replay, estimates, "replay"),
        ],
        lambda _: {
            "soc": lambda ax: runs.draw_soc(ax, replay, estimates),
            "error": lambda ax: runs.draw_error(ax, replay, estimates),
        },
        frame,
    )


@view.register
def _stress(result: StressResult) -> View:
    draw = partial(runs.draw_stress, result=result)
    return View(
        lambda: [EVIDENCE, evidence.stress_table(result), one_plot("stress", draw, 1.3)],
        lambda _: {"stress": draw},
        lambda: frames.stress_frame(result),
    )


@view.register
def _trade_off(result: TradeOff) -> View:
    draw = partial(draw_trade_off, result=result)
    rows = [
        [duration(point.settling_time_s), bound_points(point.soc_error_bound), point.refusal]
        for point in result.points
    ]
    table = Table(["settling time", "bound / points", ""], rows, words=(2,))
    return View(
        lambda: [one_plot("trade-off", draw), table],
        lambda _: {"trade-off": draw},
        lambda: frames.trade_off_frame(result),
    )
