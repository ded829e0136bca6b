"""How the health family's results show in a notebook."""

from dataclasses import asdict
from functools import partial
from typing import TYPE_CHECKING

import pandas as pd

from obsdesign.health import certificate, plots
from obsdesign.health.certificate import CERTIFICATE
from obsdesign.health.check import HealthVerdict, verify
from obsdesign.health.replay import HealthReplay
from obsdesign.health.stress import HealthStress
from obsdesign.health.table import FACTORS, HealthTable
from obsdesign.reports.document import Block, Notice, Paragraph, Picture
from obsdesign.reports.plots import style
from obsdesign.reports.plots.style import Draw, one_plot
from obsdesign.reports.registry import EVIDENCE, View, view
from obsdesign.reports.views import verdict_view

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def _table_plots(verdict: HealthVerdict) -> dict[str, Draw]:
    def bound(ax: "Axes") -> None:
        verdict.require()
        plots.draw_convergence(ax, verdict.table)

    return {"bound": bound, "resistance": partial(plots.draw_new_resistance, table=verdict.table)}


@view.register
def _verdict(verdict: HealthVerdict) -> View:
    conditions = certificate.conditions(verdict)
    return verdict_view(CERTIFICATE, verdict, conditions, lambda _: _table_plots(verdict))


@view.register
def _table(table: HealthTable) -> View:
    verdict, adaptation = verify(table), table.observer.adaptation  # a loaded claim may be false

    def details() -> list[Block]:
        return [certificate.convergence_picture(table), certificate.gains_table(table)]

    def frame() -> pd.DataFrame:
        low, high = zip(*adaptation.factor_ranges, strict=True)
        ranges = pd.DataFrame({"factor": FACTORS, "low": low, "high": high})
        return ranges.assign(ratio_weight=adaptation.ratio_weights, prior_v2=adaptation.prior_v2)

    return View(
        lambda: CERTIFICATE.verdict_blocks(verdict, details),
        lambda _: _table_plots(verdict),
        frame,
    )


@view.register
def _replay(replay: HealthReplay) -> View:
    kinds = {
        "resistance": plots.draw_resistance,
        "excitation": plots.draw_excitation,
        "soc": plots.draw_soc,
    }
    draws: dict[str, Draw] = {kind: partial(draw, replay=replay) for kind, draw in kinds.items()}

    def all_three(figure: "Figure") -> None:
        for ax, draw in zip(style.panels(figure, rows=3), draws.values(), strict=True):
            draw(ax)
            ax.label_outer()

    return View(
        lambda: [
            Paragraph(" ".join(replay.lines())),
            *(Notice("caution", "Note.", note) for note in replay.notes),
            Picture("replay", "", all_three, height_in=6.2),
        ],
        lambda _: draws,
        replay.to_pandas,
    )


@view.register
def _stress(result: HealthStress) -> View:
    draw = partial(plots.draw_stress, result=result)
    return View(
        lambda: [EVIDENCE, Paragraph(" ".join(result.lines())), one_plot("stress", draw)],
        lambda _: {"stress": draw},
        lambda: pd.DataFrame([asdict(run) for run in result.runs]),
    )
