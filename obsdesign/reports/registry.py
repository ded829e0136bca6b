"""The notebook view of each kind of result. Register one with `@view.register`."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import singledispatch
from typing import TYPE_CHECKING

from obsdesign.core.errors import InputError
from obsdesign.reports.document import Block, Notice
from obsdesign.reports.plots.style import Draw as Draw

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

EVIDENCE = Notice("caution", "Evidence, not proof.", "The proof is obsdesign.verify(table).")


@dataclass(frozen=True)
class View:
    """`plots` gives the plots by kind for an output's name, the default first."""

    blocks: Callable[[], list[Block]]
    plots: Callable[[str], dict[str, Draw]]
    frame: Callable[[], "pd.DataFrame"]

    def to_html(self) -> str:
        from obsdesign.reports.html import render_fragment

        return render_fragment(self.blocks())

    def plot(self, ax: "Axes | None", kind: str | None, output: str) -> "Axes":
        if isinstance(ax, str):
            raise InputError(f"ax: expected matplotlib axes; to pick a plot, write kind={ax!r}.")
        plots = self.plots(output)
        if kind is not None and kind not in plots:
            raise InputError(f"kind: there is no plot {kind!r} here; use one of {list(plots)}.")
        if ax is None:
            from matplotlib import pyplot

            ax = pyplot.subplots(figsize=(7, 3.4), layout="constrained")[1]
        plots[kind or next(iter(plots))](ax)
        return ax


@singledispatch
def view(result: object) -> View:
    raise TypeError(f"{type(result).__name__} has no display")


def has_view(result: object) -> bool:
    return view.dispatch(type(result)) is not view.dispatch(object)
