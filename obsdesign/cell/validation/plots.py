"""A checked log's errors within their envelopes, and its reference within the bound."""

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from obsdesign.cell.validation.bounds import outside_interval
from obsdesign.cell.validation.outputs import Residuals
from obsdesign.cell.validation.result import CheckedLog
from obsdesign.cell.validation.samples import Range
from obsdesign.core.arrays import Array
from obsdesign.reports.document import Picture
from obsdesign.reports.plots import runs, style

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_BINS = 300
_BAND: dict[str, Any] = {"color": style.GREY, "alpha": 0.22, "linewidth": 0}


def _binned(x: Array, *series: Array) -> tuple[Array, list[Range]]:
    """The middles of equal bins of `x`, and each series' range in them; NaN if it has none."""
    count = min(_BINS, max(1, len(x) // 4))
    edges = np.linspace(x.min(), x.max(), count + 1)
    bins, ranges = np.clip(np.searchsorted(edges, x, "right") - 1, 0, count - 1), []
    for values in series:
        low, high = np.full((2, count), np.nan)
        np.fmin.at(low, bins, values)
        np.fmax.at(high, bins, values)
        ranges.append(Range(low, high))
    return (edges[:-1] + edges[1:]) / 2, ranges


def _mark(ax: "Axes", x: Array, y: Array, outside: Array) -> None:
    rows = np.flatnonzero(outside > 0)
    if len(rows):
        rows = np.append(rows[:: 1 + len(rows) // _BINS], rows[outside[rows].argmax()])
        ax.plot(x[rows], y[rows], ".", color=style.RED, markersize=3, label="outside", zorder=4)


def _scale_errors(ax: "Axes", error: Array, sides: list[Array]) -> None:
    """At a knee the errors are far larger than elsewhere, and must not flatten all the rest."""
    usual = [1.5 * np.nanmedian(side) for side in sides]
    low, high = min(np.nanmin(error), usual[0]), max(np.nanmax(error), usual[1])
    ax.set_ylim(low - 0.06 * (high - low), high + 0.06 * (high - low))
    linear = float(f"{max(np.abs(usual)):.0e}")
    if max(-low, high) > 4 * linear > 0:
        ax.set_yscale("symlog", linthresh=linear, linscale=0.7)
        ticks = linear * np.array([-100, -10, -1, 0, 1, 10, 100])
        ax.set_yticks(ticks, [f"{tick:g}".replace("-", "\N{MINUS SIGN}") for tick in ticks])
        ax.set_yticks([], minor=True)
        ax.set_ylim(1.5 * min(low, -linear), 1.5 * max(high, linear))


def _draw_errors(ax: "Axes", x: Array, residuals: Residuals) -> None:
    scale, unit = (1000, "mV") if residuals.unit == "V" else (1, residuals.unit)
    error = scale * residuals.error
    sides = [np.where(np.isnan(error), np.nan, scale * side) for side in residuals.allowed]
    middles, (errors, below, above) = _binned(x, error, *sides)
    ax.fill_between(middles, below.low, above.high, label="allowed", **_BAND)
    ax.fill_between(middles, below.high, above.low, **_BAND)
    ax.fill_between(middles, *errors, color=style.BLUE, linewidth=0.7, label="error")
    _mark(ax, x, error, residuals.outside)
    if np.isfinite(error).any():
        _scale_errors(ax, error, sides)
    what = "block error" if residuals.of_blocks else "error"
    ax.set_ylabel(f"{residuals.output} {what} / {unit}")
    style.legend(ax)


def draw_over_time(ax: "Axes", log: CheckedLog, residuals: Residuals) -> None:
    _draw_errors(ax, runs.clock(ax, log.replay), residuals)


def draw_over_soc(ax: "Axes", log: CheckedLog, residuals: Residuals) -> None:
    _draw_errors(ax, log.samples.soc, residuals)
    ax.set(xlabel="SOC", xmargin=0.01)


def draw_interval(ax: "Axes", log: CheckedLog, *, from_reference: bool = False) -> None:
    """The observer's bound around the reference: as SOC, or as points from the reference."""
    replay, soc = log.replay, log.samples.soc
    time, outside = runs.clock(ax, replay), outside_interval(log.samples, replay)
    stated = np.where(np.isnan(outside), np.nan, [replay.soc_low, replay.soc_high])
    series = [*stated, replay.soc, soc]
    if from_reference:
        series = [100 * (values - soc) for values in series]
    low, high, estimate, reference = series
    middles, (lows, highs) = _binned(time, low, high)
    ax.fill_between(middles, lows.low, highs.high, label="bound", **_BAND)
    rows = runs.extremes(estimate)
    ax.plot(time[rows], estimate[rows], color=style.BLUE, linewidth=1.1, label="estimate")
    rows = runs.extremes(reference)
    ax.plot(time[rows], reference[rows], "k--", linewidth=0.9, label="reference")
    _mark(ax, time, reference, outside)
    if from_reference:
        shown = np.nan_to_num(np.abs([low, high, estimate]))
        reach = 1.3 * np.percentile(shown, 80, axis=1).max()
        ax.set(ylabel="from the reference / points", ylim=(-reach - 0.1, reach + 0.1))
    else:
        ax.set(ylabel="SOC", ylim=(-0.02, 1.02))
    style.legend(ax)


def plots(log: CheckedLog, output: str) -> dict[str, style.Draw]:
    """The blocks' errors where the table bounds them, as they are the tighter test."""
    samples, *blocks = (found for found in log.residuals if found.output == output)
    tightest = blocks[0] if blocks else samples
    return {
        "time": partial(draw_over_time, log=log, residuals=tightest),
        "soc": partial(draw_over_soc, log=log, residuals=tightest),
        "samples": partial(draw_over_time, log=log, residuals=samples),
        "bound": partial(draw_interval, log=log),
        "error": partial(draw_interval, log=log, from_reference=True),
    }


def pictures(log: CheckedLog, name: str) -> list[Picture]:
    def draw(figure: "Figure") -> None:
        axes = style.panels(figure, len(log.residuals), 2).reshape(-1, 2)
        for (left, right), residuals in zip(axes, log.residuals, strict=True):
            draw_over_time(left, log, residuals)
            draw_over_soc(right, log, residuals)
        for ax in axes[1:].ravel():
            ax.get_legend().remove()

    errors = (
        "Blue spans the readings less the model. Grey is what the premises allow, tolerances and "
        "unknown start included: dark for every sample there, and pale for some. Where ticks "
        "grow tenfold, the axis is linear only up to the first."
    )
    bound = "The running bound, where one is proved, from the observer's usual start."
    views = [partial(draw_interval, log=log, from_reference=on) for on in (False, True)]
    return [
        Picture(f"{name}-errors", errors, draw, 0.3 + 2.2 * len(log.residuals)),
        style.side_by_side(f"{name}-bound", bound, views, 2.5),
    ]
