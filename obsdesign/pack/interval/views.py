"""How the results of a pack with an interval show in a notebook."""

from functools import partial

import pandas as pd

from obsdesign.cell.report import plots
from obsdesign.model.cell import VOLTAGE
from obsdesign.pack.interval import certificate
from obsdesign.pack.interval.blocks import pack_blocks
from obsdesign.pack.interval.certificate import CERTIFICATE
from obsdesign.pack.interval.check import IntervalPackVerdict, verify
from obsdesign.pack.interval.model import IntervalPackModel
from obsdesign.pack.interval.table import IntervalPackTable
from obsdesign.reports.plots import curves
from obsdesign.reports.plots.style import Draw
from obsdesign.reports.plots.terms import term_plots
from obsdesign.reports.registry import View, view
from obsdesign.reports.views import curve_plots, verdict_view


def _cells_frame(model: IntervalPackModel) -> pd.DataFrame:
    cells = model.cells
    columns = {"sensor": cells.sensor, "capacity_factor": cells.capacity_factors}
    columns |= {f"r{j}_factor": row for j, row in enumerate(cells.resistance_factors)}
    return pd.DataFrame({"cell": range(1, cells.count + 1), **columns})


def _model_plots(model: IntervalPackModel) -> dict[str, Draw]:
    return curve_plots(curves.Curves.of_cell(model.cell), VOLTAGE) | term_plots(model.nominal)


def _verdict_plots(verdict: IntervalPackVerdict) -> dict[str, Draw]:
    verdict.require()
    assert verdict.cell is not None
    drawn = {"time": plots.draw_over_time, "soc": plots.draw_over_soc, "budget": plots.draw_budget}
    own: dict[str, Draw] = {k: partial(draw, verdict=verdict.cell) for k, draw in drawn.items()}
    return own | _model_plots(verdict.table.model)


@view.register
def _model(model: IntervalPackModel) -> View:
    return View(
        lambda: pack_blocks(model), lambda _: _model_plots(model), lambda: _cells_frame(model)
    )


@view.register
def _table(table: IntervalPackTable) -> View:
    # A loaded table's claim may be false.
    return View(
        lambda: CERTIFICATE.verdict_blocks(verify(table), list),
        lambda _: _verdict_plots(verify(table)),
        lambda: _cells_frame(table.model),
    )


@view.register
def _verdict(verdict: IntervalPackVerdict) -> View:
    conditions = certificate.conditions(verdict)
    return verdict_view(CERTIFICATE, verdict, conditions, lambda _: _verdict_plots(verdict))
