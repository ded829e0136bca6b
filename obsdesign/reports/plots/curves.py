"""The outputs over SOC, their slopes, and the floor that they leave."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

import numpy as np

from obsdesign.core.arrays import Array
from obsdesign.model.cell import VOLTAGE, Cell, Model
from obsdesign.model.curves import as_curve
from obsdesign.model.floor import Floor
from obsdesign.model.lookup import Lookup
from obsdesign.reports.document import Picture, printable
from obsdesign.reports.plots import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Span = tuple[float, float]
_LONGEST_UNIT = 12


@dataclass(frozen=True)
class Curves:
    """Each output at rest over the SOC range, with the regions to shade and stretches to mark."""

    names: Sequence[str]
    units: Sequence[str]
    errors: Sequence[float]
    soc: Array
    temperatures_c: Sequence[float]
    values: Array  # [output, temperature, soc]
    regions: Sequence[Span] = ()
    marked: Sequence[Span] = ()
    #: `[below or above, temperature, soc]`, in place of the voltage's one error.
    voltage_band: Array | None = None

    @classmethod
    def of_model(
        cls, model: Model, lookup: Lookup, regions: Sequence[Span] = (), marked: Sequence[Span] = ()
    ) -> Self:
        low, high = model.cell.soc_range
        soc = np.array([low, *(z for z in lookup.soc if low + 1e-6 < z < high - 1e-6), high])
        values = [[np.interp(soc, lookup.soc, row) for row in rows] for rows in lookup.outputs]
        outputs = model.output_names, model.output_units, model.output_errors
        grid_c, band = lookup.temperature_c, _voltage_band(model, soc, lookup.temperature_c)
        return cls(*outputs, soc, grid_c, np.array(values), regions, marked, band)

    @classmethod
    def of_cell(cls, cell: Cell) -> Self:
        soc, temperatures_c = np.linspace(*cell.soc_range, 401), cell.ocv.temperature_c or (25.0,)
        values = np.array([[cell.ocv(soc, t) for t in temperatures_c]])
        return cls([VOLTAGE], ["V"], [0.0], soc, temperatures_c, values)

    def slopes(self, output: int) -> Array:
        return np.asarray(np.diff(self.values[output]) / np.diff(self.soc))


def _voltage_band(model: Model, soc: Array, temperatures_c: Sequence[float]) -> Array | None:
    """At rest, with the hysteresis on either branch."""
    block, hysteresis = model.errors.block, model.cell.hysteresis
    if block is None and hysteresis is None:
        return None
    degrees = np.array(temperatures_c)[:, None]
    band = np.zeros((2, len(degrees), len(soc)))
    band += np.array(block.limits_v(soc, degrees, 0.0)) if block else model.errors.voltage_v
    return band + as_curve(hysteresis.voltage_v if hysteresis else 0.0)(soc, degrees)


def axis_unit(unit: str) -> str:
    """Short enough for an axis; the text gives it in full."""
    return printable(unit if len(unit) <= _LONGEST_UNIT else unit[: _LONGEST_UNIT - 1] + "…")


def draw_curve(ax: "Axes", curves: Curves, output: int) -> None:
    rows, error = curves.values[output], curves.errors[output]
    band = curves.voltage_band if output == 0 else None
    below, above = np.full(2, error) if band is None else band
    if np.max(below + above) > 0.008 * np.ptp(rows):  # a thinner band would hide behind the line
        low, high = (rows - below).min(axis=0), (rows + above).max(axis=0)
        ax.fill_between(curves.soc, low, high, color=style.BLUE, alpha=0.2, linewidth=0)
    _draw_rows(ax, curves, curves.soc, rows)
    if band is not None and band.max() > (room := 0.2 * np.ptp(rows)) > np.median(band):
        ax.set_ylim(rows.min() - room, rows.max() + room)  # or a knee would flatten the curve
    if np.ptp(rows, axis=0).any():
        style.legend(ax)
    ax.ticklabel_format(axis="y", useOffset=False)
    ax.set_ylabel(f"{curves.names[output]} / {axis_unit(curves.units[output])}", parse_math=False)


def draw_slope(ax: "Axes", curves: Curves, output: int) -> None:
    """The slope of every segment, and its least and greatest value in each region."""
    slopes, soc = curves.slopes(output), curves.soc
    _draw_rows(ax, curves, np.repeat(soc, 2)[1:-1], np.repeat(slopes, 2, axis=1), 0.9)
    extremes = []
    for low, high in np.clip(np.reshape(curves.regions, (-1, 2)), soc[0], soc[-1]):
        inside = slopes[:, (soc[1:] > low + 1e-6) & (soc[:-1] < high - 1e-6)]
        if inside.size:
            extremes += [(inside.min(), low, high), (inside.max(), low, high)]
    if extremes:
        levels, starts, ends = np.array(extremes).T
        ax.hlines(levels, starts, ends, color=style.ORANGE, linewidth=1.3, zorder=3)
    ax.axhline(0, color=style.GREY, linewidth=0.7)
    usual = float(np.median(np.abs(slopes)))
    if 0 < 8 * usual < np.abs(slopes).max():
        ax.set_yscale("symlog", linthresh=10 ** np.floor(np.log10(usual)))
        ax.yaxis.set_major_formatter("{x:g}")
        ax.set_yticks([], minor=True)
        ax.autoscale(axis="y")
    ax.set_ylabel(f"slope / {axis_unit(curves.units[output])} per SOC", parse_math=False)


def _draw_rows(ax: "Axes", curves: Curves, soc: Array, rows: Array, width: float = 1.4) -> None:
    rows = rows if np.ptp(rows, axis=0).any() else rows[:1]
    for index, colour in enumerate(style.temperature_colours(len(rows))):
        named = len(rows) > 1 and (len(rows) < 5 or index in (0, len(rows) - 1))
        label = f"{curves.temperatures_c[index]:g} °C" if named else None
        ax.plot(soc, rows[index], color=colour, linewidth=width, label=label)
    style.shade_regions(ax, curves.regions)
    mark(ax, curves.marked)
    ax.set_xlabel("SOC")


def mark(ax: "Axes", spans: Sequence[Span]) -> None:
    for low, high in np.clip(np.reshape(spans, (-1, 2)), 0, 1):
        ax.axvspan(low, high, facecolor=style.RED, alpha=0.14, linewidth=0)


def draw_floor(ax: "Axes", floor: Floor) -> None:
    # Each drawn point takes the highest of its neighbours, so thinning hides no peak.
    starts = np.arange(0, len(floor.estimate), 3)
    peaks = 100 * np.maximum.reduceat(np.abs(floor.offset), starts)
    soc = floor.estimate[starts]
    ax.fill_between(soc, peaks, color=style.GREY, alpha=0.45, linewidth=0, label="floor")
    ax.set(xlim=(0, 1), xlabel="SOC estimate", ylabel=style.ERROR_LABEL)
    style.make_room(ax, max(peaks.max(), 1e-3))


def curves_picture(curves: Curves, caption: str) -> Picture:
    """One row per output: the curve, and its slope."""

    def draw(figure: "Figure") -> None:
        rows = style.panels(figure, len(curves.names), 2).reshape(-1, 2)
        for output, (left, right) in enumerate(rows):
            draw_curve(left, curves, output)
            draw_slope(right, curves, output)
        for ax in rows[:-1].flat:
            ax.set_xlabel("")

    return Picture("curves", caption, draw, 0.5 + 1.95 * len(curves.names))
