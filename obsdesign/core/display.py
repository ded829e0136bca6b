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
        """Draw a plot.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default on a new figure.
        kind : str, optional
            Another plot than the default. An unknown kind is refused with a list of the known.
        output : str, default "voltage"
            The sensor to show, where there is a choice.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Raises
        ------
        InputError
            If there is no such plot or output.
        NoCertificateError
            If the plot shows a claim that is refuted.
        """
        return Views.of(self).plot(ax, kind, output)

    def to_pandas(self) -> "pd.DataFrame":
        """Give the numbers as a DataFrame.

        Returns
        -------
        pandas.DataFrame
            With SOC as a fraction. docs/jupyter.md says what a row is.
        """
        return Views.of(self).frame()
