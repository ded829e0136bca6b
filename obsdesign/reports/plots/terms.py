"""A cell's resistances, hysteresis and block errors over SOC."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from obsdesign.core.arrays import Array
from obsdesign.model.cell import Cell, Model
from obsdesign.model.curves import Curve, as_curve
from obsdesign.reports.document import Picture
from obsdesign.reports.plots import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_COLOURS = (style.BLUE, style.ORANGE, style.GREEN, style.RED, style.GREY)


def _draw(ax: "Axes", subject: Model | Cell, terms: dict[str, float | Curve], label: str) -> None:
    """In thousandths of their unit. A band spans the temperatures."""
    cell = subject.cell if isinstance(subject, Model) else subject
    low, high = cell.soc_range
    for (name, value), colour in zip(terms.items(), _COLOURS, strict=False):
        curve = as_curve(value)
        soc = np.unique(np.clip([low, *(curve.soc or ()), high], low, high))
        degrees = subject.temperature_knots_c if isinstance(subject, Model) else curve.temperature_c
        rows: Array = 1000 * np.array([curve(soc, t) for t in degrees or (25.0,)])
        ax.plot(soc, rows.max(axis=0), color=colour, linewidth=1.3, label=name)
        if np.ptp(rows, axis=0).any():
            ax.fill_between(soc, rows.min(axis=0), rows.max(axis=0), color=colour, alpha=0.2, lw=0)
    peaks = np.concatenate([np.asarray(line.get_ydata()) for line in ax.lines])
    if 0 < 8 * (usual := float(np.median(peaks))) < peaks.max():  # a knee would hide the rest
        ax.set_yscale("symlog", linthresh=10 ** np.floor(np.log10(usual)), linscale=0.5)
        ax.yaxis.set_major_formatter("{x:g}")
    ax.set(xlim=(0, 1), xlabel="SOC", ylabel=label, ylim=(0, 1.15 * peaks.max() or 1))
    style.legend(ax)


def term_plots(subject: Model | Cell) -> dict[str, style.Draw]:
    """A plot for each of these that the cell has."""
    cell = subject.cell if isinstance(subject, Model) else subject
    block = subject.errors.block if isinstance(subject, Model) else None
    found: dict[str, tuple[dict[str, float | Curve], str]] = {}
    if cell.polarisation:
        terms = {f"R{k}, {t.tau_s:.3g} s": t.r_ohm for k, t in enumerate(cell.polarisation, 1)}
        found["polarisation"] = {"R0": cell.r0_ohm, **terms}, "resistance / mΩ"
    if cell.hysteresis:
        found["hysteresis"] = {"half the gap": cell.hysteresis.voltage_v}, "hysteresis / mV"
    if block:
        found["errors"] = {"below": block.below_v, "above": block.above_v}, "error at rest / mV"
        loaded = {"below": block.below_v_per_a, "above": block.above_v_per_a}
        if any(loaded.values()):
            found["load-errors"] = loaded, "error of load / mV per A"
    return {
        kind: partial(_draw, subject=subject, terms=terms, label=label)
        for kind, (terms, label) in found.items()
    }


def terms_pictures(subject: Model | Cell) -> list[Picture]:
    """One picture, or none for a cell with no such term."""
    plots = term_plots(subject)
    rows = (len(plots) + 1) // 2

    def draw(figure: "Figure") -> None:
        axes = style.panels(figure, rows, min(2, len(plots)), down_in=0.75)
        for ax, plot in zip(axes, plots.values(), strict=False):
            plot(ax)
        for ax in axes[len(plots) :]:
            ax.remove()

    caption = "The model's further terms. Where one varies with temperature, the line is its "
    caption += "largest value and the band reaches its least."
    if "errors" in plots:
        caption += " The errors say how far a block's mean voltage may lie from the model."
    return [Picture("terms", caption, draw, 0.15 + 2.25 * rows)] if plots else []
