"""How each single-cell result shows in a notebook: its page, its plots and its DataFrame."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from obsdesign.cell.baselines import Comparison
from obsdesign.cell.certificate import CERTIFICATE, table_curves
from obsdesign.cell.check import Verdict, verify
from obsdesign.cell.replay import WARM_UP_S, Replay
from obsdesign.cell.report import plots
from obsdesign.cell.report.sections import claim, evidence
from obsdesign.cell.report.sections.schedule import regions_table
from obsdesign.cell.report.tradeoff import TradeOff
from obsdesign.cell.stress import StressResult
from obsdesign.cell.table import GainTable
from obsdesign.core.arrays import Array
from obsdesign.core.errors import NoCertificateError
from obsdesign.core.formats import duration
from obsdesign.reports.document import Block, Table
from obsdesign.reports.plots import runs
from obsdesign.reports.plots.style import Draw, one_plot
from obsdesign.reports.plots.terms import term_plots
from obsdesign.reports.registry import EVIDENCE, View, view
from obsdesign.reports.views import curve_plots, verdict_view
from obsdesign.reports.wording import bound_points, plain_points

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _verdict_plots(verdict: Verdict, output: str) -> dict[str, Draw]:
    table, shapes = verdict.table, curve_plots(table_curves(verdict), output)
    index = table.model.output_names.index(output)
    proved = {
        "bound": plots.draw_over_soc,
        "time": plots.draw_over_time,
        "budget": plots.draw_budget,
    }

    def draw(kind: str, ax: "Axes") -> None:
        verdict.require()
        if kind == "budget" and verdict.soc_error_bound is None:
            raise NoCertificateError("This gain table claims no bound, so it has no error budget.")
        proved[kind](ax, verdict)

    return {
        **{kind: partial(draw, kind) for kind in proved},
        "gains": lambda ax: plots.draw_gains(ax, table, index),
        "switching": lambda ax: plots.draw_switching(ax, table),
        **shapes,
        **term_plots(table.model),
    }


def _gains_frame(table: GainTable) -> pd.DataFrame:
    observer = table.observer
    states = [*(f"v{pair + 1}" for pair in range(table.corrected_states - 1)), "soc"]
    return pd.DataFrame(
        {
            "stage": stage + 1,
            "band": band + 1,
            "region": region + 1,
            "soc_low": observer.regions[region].enter[0],
            "soc_high": observer.regions[region].enter[1],
            "state": state,
        }
        | {f"gain_{name}": gain for name, gain in zip(table.model.output_names, row, strict=True)}
        for stage, band, region in np.ndindex(
            len(observer.stages), observer.lookup.bands, len(observer.regions)
        )
        for state, row in zip(states, observer.stages[stage].gains[band][region], strict=True)
    )


@view.register
def _verdict(verdict: Verdict) -> View:
    drawn = partial(_verdict_plots, verdict)
    return verdict_view(CERTIFICATE, verdict, claim.conditions(verdict), drawn)


@view.register
def _table(table: GainTable) -> View:
    def blocks() -> list[Block]:
        verdict = verify(table)  # a loaded table's claim may be false
        return CERTIFICATE.verdict_blocks(verdict, lambda: [regions_table(verdict)])

    return View(
        blocks,
        lambda output: _verdict_plots(verify(table), output),
        lambda: _gains_frame(table),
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
    frame: Callable[[], pd.DataFrame],
) -> View:
    return View(
        lambda: [
            *errors(),
            Table(["replay", "result"], evidence.replay_rows(replay), words=(0, 1)),
            evidence.replay_picture(replay, estimates, "replay"),
        ],
        lambda _: evidence.replay_plots(replay, estimates),
        frame,
    )


@view.register
def _stress(result: StressResult) -> View:
    draw = partial(runs.draw_stress, result=result)
    return View(
        lambda: [EVIDENCE, evidence.stress_table(result), one_plot("stress", draw, 1.3)],
        lambda _: {"stress": draw},
        lambda: pd.DataFrame([result.to_dict() | {"worst_case": result.describe_worst_case()}]),
    )


@view.register
def _trade_off(result: TradeOff) -> View:
    draw = partial(plots.draw_trade_off, result=result)
    rows = [
        [duration(point.settling_time_s), bound_points(point.soc_error_bound), point.remark]
        for point in result.points
    ]
    in_service = any(p.table and p.table.claim.without_full_charge for p in result.points)
    caption = "Without full charges, whose claim starts with the first one" if in_service else ""
    table = Table(["settling time", "bound / points", ""], rows, (2,), caption)
    names = ("settling_time_s", "soc_error_bound", "refusal")
    records = [{name: getattr(point, name) for name in names} for point in result.points]
    return View(
        lambda: [one_plot("trade-off", draw), table],
        lambda _: {"trade-off": draw},
        lambda: pd.DataFrame(records).astype({"soc_error_bound": float}),
    )
