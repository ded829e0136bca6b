"""Colours, scales and layout that the plots share."""

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from obsdesign.reports.document import Picture
from obsdesign.reports.wording import bound_points

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Draw = Callable[["Axes"], None]
BLUE, ORANGE, GREEN, RED = "#1f5fa8", "#d9730d", "#1a8a5a", "#c22f3b"
GREY, PALE = "#7a828c", "#eef1f5"
ERROR_LABEL = "SOC error / points"
_TIMES_S = {"0.1 s": 0.1, "1 s": 1, "10 s": 10, "1 min": 60, "10 min": 600, "1 h": 3600}
_TIMES_S |= {"6 h": 21600, "1 d": 86400, "10 d": 864000, "100 d": 8640000}


def panels(
    figure: "Figure",
    rows: int = 1,
    columns: int = 1,
    left_in: float = 0.75,
    gap_in: float = 0.85,
    down_in: float = 0.5,
) -> Any:
    """A flat array of axes with fixed margins: automatic layout would draw everything twice."""
    width, height = figure.get_size_inches()
    top, bottom, right, down = 0.3, 0.48, 0.2, down_in
    panel_width = (width - left_in - right - gap_in * (columns - 1)) / columns
    panel_height = (height - top - bottom - down * (rows - 1)) / rows
    margins = {
        "left": left_in / width,
        "right": 1 - right / width,
        "bottom": bottom / height,
        "top": 1 - top / height,
        "wspace": gap_in / panel_width,
        "hspace": down / panel_height,
    }
    return figure.subplots(rows, columns, squeeze=False, gridspec_kw=margins).ravel()


def one_plot(name: str, draw: Draw, height_in: float = 2.7, caption: str = "") -> Picture:
    return side_by_side(name, caption, [draw], height_in)


def side_by_side(
    name: str, caption: str, plots: Sequence[Draw], height_in: float = 2.7, **margins_in: float
) -> Picture:
    """A picture with a panel for each plot. The margins are those that `panels` takes."""

    def draw(figure: "Figure") -> None:
        for ax, plot in zip(panels(figure, 1, len(plots), **margins_in), plots, strict=True):
            plot(ax)

    return Picture(name, caption, draw, height_in)


def stacked(name: str, caption: str, plots: Sequence[Draw], height_in: float) -> Picture:
    """A picture of plots over one x axis, which only the lowest labels."""

    def draw(figure: "Figure") -> None:
        for ax, plot in zip(panels(figure, rows=len(plots)), plots, strict=True):
            plot(ax)
        for ax in figure.axes[:-1]:
            ax.set_xlabel("")

    return Picture(name, caption, draw, height_in)


def legend(ax: "Axes") -> None:
    """Above the axes, where it covers no data."""
    ax.legend(
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=5,
        frameon=False,
        borderaxespad=0,
        handlelength=1.4,
        handletextpad=0.5,
        columnspacing=1.2,
    )


def shade_regions(ax: "Axes", spans: Sequence[tuple[float, float]]) -> None:
    ax.broken_barh(
        [(low, high - low) for low, high in np.clip(np.reshape(spans, (-1, 2)), 0, 1)[1::2]],
        (0, 1),
        transform=ax.get_xaxis_transform(),
        facecolor=PALE,
        zorder=0,
    )
    ax.set_xlim(0, 1)


def budget_bars(ax: "Axes", parts: Mapping[str, float], margin: float) -> None:
    """What a bound is made of, the first part on top. `margin` makes room for the labels."""
    bars = ax.barh(list(parts), [100 * part for part in parts.values()], 0.62, color=BLUE)
    ax.bar_label(bars, [bound_points(part) for part in parts.values()], padding=3)
    ax.set(xlabel="share of the bound / points", xmargin=margin)
    ax.yaxis.set_inverted(True)


def make_room(ax: "Axes", height: float) -> None:
    """Show zero to `height`, and whatever an earlier plot on these or shared axes showed."""
    siblings = ax.get_shared_y_axes().get_siblings(ax)
    fixed = [other.get_ylim()[1] for other in siblings if not other.get_autoscaley_on()]
    ax.set_ylim(0, max([1.12 * height, *fixed]))


def log_errors(ax: "Axes", low: float, high: float) -> None:
    """A logarithmic y axis from `low` to `high` points, with plain numbers."""
    steps = (1, 2, 5) if high < 300 * low else (1,)
    ticks = [step * 10.0**power for power in range(-9, 4) for step in steps]
    ticks = [tick for tick in ticks if low <= tick <= high]
    ax.set(yscale="log", ylabel=ERROR_LABEL, ylim=(low, high))
    ax.set_yticks(ticks, [f"{tick:g}" for tick in ticks])
    ax.set_yticks([], minor=True)
    ax.grid(axis="y", color=PALE)
    ax.set_axisbelow(True)


def log_times(ax: "Axes", low_s: float, high_s: float) -> None:
    ticks = {label: time_s for label, time_s in _TIMES_S.items() if low_s <= time_s <= high_s}
    if len(ticks) < 2:
        ticks = {f"{time_s:.3g} s": time_s for time_s in (low_s, high_s)}
    ax.set(xscale="log", xlim=(low_s, high_s))
    ax.set_xticks(list(ticks.values()), list(ticks))
    ax.set_xticks([], minor=True)


def temperature_colours(amount: int) -> list[Any]:
    """From cold to warm."""
    from matplotlib.colors import to_rgb

    shares = np.linspace(0, 1, amount)[:, None]
    return list((1 - shares) * to_rgb(BLUE) + shares * to_rgb(RED))
