"""Notebook display for results. The drawing code is in `reports`, and loads on first use."""

from importlib import import_module
from typing import TYPE_CHECKING, Any, cast

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


def _views() -> Any:
    return import_module("obsdesign.reports.registry")


class Displayed:
    """Gives a result an HTML display, `plot` and `to_pandas`; docs/jupyter.md lists them."""

    def _repr_html_(self) -> str:
        return str(_views().to_html(self))

    def plot(
        self, ax: "Axes | None" = None, *, kind: str | None = None, output: str = "voltage"
    ) -> "Axes":
        """Draw on `ax`, or on a new figure, and return the axes.

        `kind` picks another plot than the default, and `output` the sensor where there is a choice.
        """
        return cast("Axes", _views().plot(self, ax, kind, output))

    def to_pandas(self) -> "pd.DataFrame":
        """The result as a table, with SOC as a fraction."""
        return cast("pd.DataFrame", _views().to_pandas(self))
