"""How a cell, a model and its partition show in a notebook, and what the families' views share."""

from collections.abc import Callable
from dataclasses import asdict, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from obsdesign.core.errors import InputError
from obsdesign.model.cell import Cell, Model
from obsdesign.model.floor import find_floor
from obsdesign.model.lookup import build_lookup
from obsdesign.proof.verdict import BaseVerdict
from obsdesign.regions.turning import MonotonicPartition
from obsdesign.reports.certificate import Certificate
from obsdesign.reports.document import Block, Lists, Table
from obsdesign.reports.plots import curves
from obsdesign.reports.plots.terms import term_plots, terms_pictures
from obsdesign.reports.registry import Draw, View, view
from obsdesign.reports.sections.cell import parameters
from obsdesign.reports.sections.checks import summary_table
from obsdesign.reports.wording import span

_AT_REST = "Each output at rest, and its slope."


def curve_plots(shown: curves.Curves, output: str) -> dict[str, Draw]:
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
        lambda: [parameters(cell), curves.curves_picture(shown, _AT_REST), *terms_pictures(cell)],
        lambda output: curve_plots(shown, output) | term_plots(cell),
        lambda: _curves_frame(shown),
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
            *terms_pictures(model),
        ],
        lambda output: curve_plots(shown, output) | floor | term_plots(model),
        lambda: _curves_frame(shown),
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
        partial(curve_plots, shown),
        lambda: _partition_frame(partition),
    )


def _curves_frame(shown: curves.Curves) -> pd.DataFrame:
    temperatures, points = len(shown.temperatures_c), len(shown.soc)
    columns = [("soc", np.tile(shown.soc, temperatures))]
    if temperatures > 1:
        columns.append(("temperature_c", np.repeat(shown.temperatures_c, points)))
    # A sensor's name has no space, so with its unit it cannot take another column's.
    labels = [f"{name} / {unit}" for name, unit in zip(shown.names, shown.units, strict=True)]
    columns += zip(labels, shown.values.reshape(len(labels), -1), strict=True)
    return pd.DataFrame(dict(columns))


def verdict_view(
    certificate: Certificate[Any, Any, Any, Any],
    verdict: BaseVerdict[Any],
    conditions: Lists,
    plots: Callable[[str], dict[str, Draw]],
) -> View:
    def details() -> list[Block]:
        return [conditions, summary_table(verdict, certificate.meanings)]

    return View(
        lambda: certificate.verdict_blocks(verdict, details),
        plots,
        lambda: pd.DataFrame(map(asdict, verdict.checks)).astype({"margin": float}),
    )


def _partition_frame(partition: MonotonicPartition) -> pd.DataFrame:
    return pd.DataFrame(
        {"region": n, "soc_low": r.soc[0], "soc_high": r.soc[1], "turning": ", ".join(r.turning)}
        for n, r in enumerate(partition.regions, start=1)
    )
