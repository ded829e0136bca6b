"""How each of a pack's results shows in a notebook: its page, its plots and its DataFrame."""

from functools import partial

import pandas as pd

from obsdesign.model.cell import VOLTAGE
from obsdesign.pack import certificate, plots
from obsdesign.pack.certificate import CERTIFICATE
from obsdesign.pack.check import PackVerdict, verify
from obsdesign.pack.interval.stress import IntervalPackStress
from obsdesign.pack.model import PackModel
from obsdesign.pack.replay import PackReplay
from obsdesign.pack.spec import PackSpec
from obsdesign.pack.stress import PackStress
from obsdesign.pack.table import PackTable
from obsdesign.reports.document import Lists, Notice, Paragraph
from obsdesign.reports.plots import curves, runs
from obsdesign.reports.plots.style import Draw, one_plot, stacked
from obsdesign.reports.registry import EVIDENCE, View, view
from obsdesign.reports.views import curve_plots, verdict_view


def _cells_frame(model: PackModel) -> pd.DataFrame:
    """In the columns that `pack.file` reads."""
    cells = model.cells
    frame = pd.DataFrame({"capacity_ah": cells.capacity_ah, "r0_ohm": cells.r0_ohm})
    frame.insert(0, "cell", frame.index + 1)
    for pair in range(cells.pairs):
        frame[f"r{pair + 1}_ohm"] = cells.rc_r_ohm[pair]
        frame[f"tau{pair + 1}_s"] = cells.rc_tau_s[pair]
    return frame


def _model_plots(model: PackModel) -> dict[str, Draw]:
    shapes = curve_plots(curves.Curves.of_cell(model.cell), VOLTAGE)
    return {"cells": partial(plots.draw_cells, model=model), **shapes}


def _verdict_plots(verdict: PackVerdict) -> dict[str, Draw]:
    return {
        "time": partial(plots.draw_over_time, verdict=verdict),
        "budget": partial(plots.draw_budget, verdict=verdict),
        **_model_plots(verdict.table.model),
    }


@view.register
def _spec(spec: PackSpec) -> View:
    return view(spec.model)


@view.register
def _model(model: PackModel) -> View:
    return View(
        lambda: certificate.pack_blocks(model),
        lambda _: _model_plots(model),
        lambda: _cells_frame(model),
    )


@view.register
def _table(table: PackTable) -> View:
    # A loaded table's claim may be false.
    return View(
        lambda: CERTIFICATE.verdict_blocks(
            verify(table), lambda: [certificate.constants_table(table)]
        ),
        lambda _: _verdict_plots(verify(table)),
        lambda: _cells_frame(table.model),
    )


@view.register
def _verdict(verdict: PackVerdict) -> View:
    conditions = certificate.conditions(verdict)
    return verdict_view(CERTIFICATE, verdict, conditions, lambda _: _verdict_plots(verdict))


@view.register
def _replay(replay: PackReplay) -> View:
    drawn: dict[str, Draw] = {
        "soc": partial(plots.draw_socs, replay=replay),
        "cells": partial(plots.draw_chosen, replay=replay),
        "error": lambda ax: runs.draw_error(ax, replay, {"error": replay.soc}),
    }
    caption = "The band is the runtime's own bound; it is 100 points where none is proved."
    return View(
        lambda: [
            *map(Paragraph, replay.lines()),
            *([Lists({"Notes": replay.notes})] if replay.notes else []),
            stacked("replay", caption, list(drawn.values()), 5.4),
        ],
        lambda _: drawn,
        replay.to_pandas,
    )


@view.register
def _stress(result: PackStress | IntervalPackStress) -> View:
    draw = partial(runs.draw_stress, result=result)
    broken = [Notice("bad", "BROKEN.", "A run contradicted the claim.")] if result.broken else []
    return View(
        lambda: [EVIDENCE, *broken, *map(Paragraph, result.lines()), one_plot("stress", draw, 1.3)],
        lambda _: {"stress": draw},
        lambda: pd.json_normalize(result.to_dict()),
    )
