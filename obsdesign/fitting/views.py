"""How a fit shows in a notebook."""

from dataclasses import asdict
from typing import TYPE_CHECKING

from obsdesign.core.errors import InputError
from obsdesign.fitting import pictures
from obsdesign.fitting.result import Fit
from obsdesign.fitting.wording import SPREAD_HEADERS, block_table, spread_rows
from obsdesign.reports.document import Block, Lists, Picture, Table
from obsdesign.reports.plots import style
from obsdesign.reports.registry import Draw, View, view
from obsdesign.reports.sections.cell import parameters

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


@view.register
def _fit(result: Fit) -> View:
    spec, workings = result.spec, result._workings

    def plots(output: str) -> dict[str, Draw]:
        if output not in spec.output_names:
            raise InputError(f"output: none is named {output!r}; use one of {spec.output_names}.")
        return pictures.plots(spec, workings, spec.output_names.index(output))

    def draw(figure: "Figure") -> None:
        kinds = "curve", "blocks" if spec.errors.block else "resistance"
        for ax, kind in zip(style.panels(figure, columns=2), kinds, strict=True):
            plots("voltage")[kind](ax)

    def blocks() -> list[Block]:
        caption = "Errors on samples that were left out of the fit."
        shown: list[Block] = [
            parameters(spec),
            Picture("fit", "", draw),
            Table(SPREAD_HEADERS, spread_rows(spec, workings.spreads), (0, 1), caption),
        ]
        if summary := block_table(spec, workings.misses):
            caption, headers, rows = summary
            shown.append(Table(headers, rows, (), f"{caption}."))
        if result.notes:
            shown.append(Lists({"Notes": result.notes}))
        return shown

    def frame() -> "pd.DataFrame":
        import pandas as pd

        return pd.DataFrame(map(asdict, workings.spreads))

    return View(blocks, plots, frame)
