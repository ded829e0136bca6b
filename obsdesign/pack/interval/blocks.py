"""How the model of a pack with an interval is shown."""

from dataclasses import replace

import numpy as np

from obsdesign.model.lookup import build_lookup
from obsdesign.pack.interval.model import IntervalPackModel
from obsdesign.reports import document as d
from obsdesign.reports.plots import curves
from obsdesign.reports.plots.terms import terms_pictures
from obsdesign.reports.sections.cell import parameters
from obsdesign.reports.wording import count


def pack_blocks(model: IntervalPackModel) -> list[d.Block]:
    cells, nominal = model.cells, model.nominal
    columns = {"capacity": cells.capacity_factors}
    columns |= {f"R{j}": row for j, row in enumerate(cells.resistance_factors)}
    rows = [
        [name, *(f"{figure:.4g}" for figure in (min(values), np.mean(values), max(values)))]
        for name, values in columns.items()
    ]
    caption = f"{count(cells.count, 'cell')}, each within {100 * cells.spread:g} % of its listing"
    if cells.sensors > 1:
        caption += f", with {cells.sensors} temperature sensors"
    shown = curves.Curves.of_model(nominal, build_lookup(nominal))
    return [
        replace(parameters(nominal), caption="The nominal cell"),
        d.Table(
            ["listed, over the nominal value", "least", "mean", "greatest"], rows, (0,), caption
        ),
        curves.curves_picture(shown, "The OCV that all cells share, and its slope."),
        *terms_pictures(nominal),
    ]
