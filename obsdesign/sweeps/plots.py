"""A sweep's bounds as lines over one key, or as a map."""

import math
from collections import defaultdict
from typing import TYPE_CHECKING, Any

import numpy as np

from obsdesign.reports.document import printable
from obsdesign.reports.plots import style
from obsdesign.reports.wording import NONE, bound_points
from obsdesign.sweeps.result import DESIGN, WITHOUT_FULL_CHARGE, Sweep, SweepPoint
from obsdesign.sweeps.values import is_number, show

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_LINES = 6
_COLOURS = (style.BLUE, style.ORANGE, "#7b4fa3", "#0f9bb0", "#8a6237", "#d05fa2")
_MAX_TICKS = 12
_MAX_ROW_LABELS = 40
_MAX_CHARACTERS = 32
_MET, _MISSED = "#bfe3cf", "#f6e3d3"


def _label(text: str) -> str:
    """Users' text, short and with no mathematics in it."""
    if len(text) > _MAX_CHARACTERS:
        text = "\N{HORIZONTAL ELLIPSIS}" + text[1 - _MAX_CHARACTERS :]
    return printable(text).replace("$", r"\$")


class Layout:
    """One key runs across: the first tolerance, else the first with numbers, else none."""

    def __init__(self, sweep: Sweep) -> None:
        numeric = [k for k in sweep.varied if k != DESIGN and all(map(is_number, sweep.axes[k]))]
        self.key = next(iter([*sweep.tolerances, *numeric]), None)
        self.columns: list[Any] = sorted(sweep.axes[self.key]) if self.key else [None]
        self.others = [key for key in sweep.varied if key != self.key] or [DESIGN]
        rows: dict[tuple[str, ...], list[SweepPoint]] = defaultdict(list)
        for point in sweep.points:
            rows[tuple(show(point.at(key)) for key in self.others)].append(point)
        self.names = [_label(", ".join(name)) for name in rows]
        self.rows = [
            sorted(row, key=lambda point: point.at(self.key or DESIGN)) for row in rows.values()
        ]

    @property
    def suits_lines(self) -> bool:
        return self.key is not None and len(self.rows) <= MAX_LINES


def _every(amount: int, most: int) -> slice:
    return slice(None, None, math.ceil(amount / most))


def draw_bounds(ax: "Axes", sweep: Sweep) -> None:
    """The lines join designs; nothing is proved between them."""
    layout, loosest = Layout(sweep), set(map(id, sweep.loosest))
    if layout.key is None:
        _draw_bars(ax, sweep, layout)
        return
    x = np.array(layout.columns, float)
    levels = [100 * (sweep.target or math.nan)]
    for index, (name, row) in enumerate(zip(layout.names, layout.rows, strict=True)):
        colour = _COLOURS[index % len(_COLOURS)]
        y = np.array([100 * (point.soc_error_bound or math.nan) for point in row])
        # A leading space keeps a name that starts with an underscore in the legend.
        ax.plot(x, y, "o-", color=colour, markersize=3.5, label=f" {name}")
        ring = [id(point) in loosest for point in row]
        ax.plot(x[ring], y[ring], "o", markersize=10, fillstyle="none", color=style.GREEN)
        top = np.full(np.isnan(y).sum(), 0.97 - 0.035 * (index % MAX_LINES))
        ax.plot(x[np.isnan(y)], top, "x", color=colour, transform=ax.get_xaxis_transform())
        levels += y.tolist()
    if len(layout.rows) == 1 and not any(WITHOUT_FULL_CHARGE in p.figures for p in sweep.points):
        floor = [100 * (point.figures.get("floor") or math.nan) for point in layout.rows[0]]
        if np.isfinite(floor).any():
            ax.plot(x, floor, ":", color=style.GREY, label="floor")
            levels += floor
    if sweep.target is not None:
        ax.axhline(100 * sweep.target, color=style.GREEN, linewidth=1, label="target")
    if loosest:
        ax.plot([], [], "o", markersize=9, fillstyle="none", color=style.GREEN, label="loosest")
    gaps = any(point.soc_error_bound is None for point in sweep.points)
    if gaps:
        ax.plot([], [], "x", color=style.GREY, label="no bound")
    shown = [level for level in levels if level > 0] or [1.0, 100.0]
    style.log_errors(ax, 0.6 * min(shown), (2.4 if gaps else 1.6) * max(shown))
    if x[0] > 0 and np.ptp(np.diff(np.log(x))) < np.ptp(np.diff(x)) / np.ptp(x) * np.log(
        x[-1] / x[0]
    ):
        ax.set_xscale("log")
    ticks = x[_every(len(x), _MAX_TICKS - 4)]
    ax.set_xticks(ticks, [f"{tick:.4g}" for tick in ticks])
    ax.set_xticks([], minor=True)
    ax.set(xlabel=layout.key, ylabel=f"proved {style.ERROR_LABEL}")
    title = "\n".join(layout.others) if layout.others != [DESIGN] else None
    ax.legend(title=title, loc="upper left", bbox_to_anchor=(1, 1), frameon=False, alignment="left")


def _label_rows(ax: "Axes", layout: Layout) -> None:
    rows = _every(len(layout.rows), _MAX_ROW_LABELS)
    ax.set_yticks(np.arange(len(layout.rows))[rows], layout.names[rows])
    ax.set(ylim=(len(layout.rows) - 0.5, -0.5), ylabel=",\n".join(layout.others))


def _draw_bars(ax: "Axes", sweep: Sweep, layout: Layout) -> None:
    points = [row[0] for row in layout.rows]
    widths = [100 * (point.soc_error_bound or 0.0) for point in points]
    colours = [style.GREEN if sweep.meets(point) else style.BLUE for point in points]
    bars = ax.barh(np.arange(len(points)), widths, 0.6, color=colours)
    if len(points) <= _MAX_ROW_LABELS:
        texts = [
            bound_points(p.soc_error_bound)
            if p.soc_error_bound is not None
            else p.status.replace("verified", "no SOC bound")
            for p in points
        ]
        ax.bar_label(bars, texts, padding=3, bbox={"color": "white", "pad": 0.5})
    if sweep.target is not None:
        ax.axvline(100 * sweep.target, color=style.GREEN, linewidth=1, label="target", zorder=0)
        style.legend(ax)
    _label_rows(ax, layout)
    widest = max(*widths, 100 * (sweep.target or 0.0)) or 1.0
    ax.set(xlim=(0, 1.12 * widest), xlabel=f"proved {style.ERROR_LABEL}")


def draw_map(ax: "Axes", sweep: Sweep) -> None:
    from matplotlib.colors import to_rgb
    from matplotlib.patches import Patch, Rectangle

    layout, loosest = Layout(sweep), set(map(id, sweep.loosest))
    bounds = np.array([[p.soc_error_bound or math.nan for p in row] for row in layout.rows])
    colours = np.full((*bounds.shape, 3), to_rgb(style.PALE))
    known = np.isfinite(bounds)
    if sweep.target is not None:
        colours[known] = np.where(
            bounds[known, None] <= sweep.target, to_rgb(_MET), to_rgb(_MISSED)
        )
        handles = [Patch(color=_MET, label=f"meets {100 * sweep.target:.12g} points")]
        handles += [Patch(color=_MISSED, label="misses")]
        handles += [Patch(fill=False, edgecolor=style.GREEN, linewidth=1.5, label="loosest")]
        ax.legend(handles=handles, loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    elif known.any():
        level = np.log(bounds[known, None])
        share = 0.1 + 0.5 * (level - level.min()) / (np.ptp(level) or 1.0)
        colours[known] = 1 - share * (1 - np.array(to_rgb(style.BLUE)))
    edges = [np.arange(size + 1) - 0.5 for size in bounds.shape[::-1]]
    legible = len(layout.columns) <= _MAX_TICKS and len(layout.rows) <= _MAX_ROW_LABELS
    ax.pcolormesh(*edges, colours, edgecolors="white" if legible else "face", linewidth=0.5)
    for y, row in enumerate(layout.rows):
        for x, point in enumerate(row):
            if legible:
                ax.text(x, y, bound_points(point.soc_error_bound), ha="center", va="center")
            if id(point) in loosest:
                box = Rectangle((x - 0.5, y - 0.5), 1, 1, fill=False, edgecolor=style.GREEN, lw=1.5)
                ax.add_patch(box).set_clip_on(False)
    columns = _every(len(layout.columns), _MAX_TICKS - 2)
    labels = ["" if value is None else f"{value:.4g}" for value in layout.columns[columns]]
    ax.set_xticks(np.arange(len(layout.columns))[columns], labels)
    _label_rows(ax, layout)
    title = f"Proved {style.ERROR_LABEL}"
    if not known.all():
        title += f" ({NONE} no bound)"
    ax.set(xlabel=layout.key or "", title=title)
