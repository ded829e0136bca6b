"""Notebook display for results.

The drawing code lies above the results that it draws, so the package's `__init__` hands it down.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, ClassVar

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

    from obsdesign.reports.registry import View


class Views:
    of: ClassVar["Callable[[object], View]"]  # set by obsdesign/__init__.py


class Displayed:
    """Gives a result an HTML display, `plot` and `to_pandas`; docs/jupyter.md lists them."""

    def _repr_html_(self) -> str:
        return Views.of(self).to_html()

    def plot(
        self, ax: "Axes | None" = None, *, kind: str | None = None, output: str = "voltage"
    ) -> "Axes":
        """Draw on `ax`, or on a new figure, and return the axes.

        `kind` picks another plot than the default, and `output` the sensor where there is a choice.
        """
        return Views.of(self).plot(ax, kind, output)

    def to_pandas(self) -> "pd.DataFrame":
        """The result as a table, with SOC as a fraction."""
        return Views.of(self).frame()
