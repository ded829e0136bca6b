"""What happened in replays and stress runs."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Protocol

import numpy as np

from obsdesign.core.arrays import Array
from obsdesign.reports.plots import style
from obsdesign.reports.wording import bound_points, plain_points

if TYPE_CHECKING:
    from matplotlib.axes import Axes


_BUCKETS = 400
_COLOURS = (style.BLUE, style.ORANGE, style.GREEN)


class Run(Protocol):
    """A replay of any family."""

    @property
    def time_s(self) -> Array: ...
    @property
    def soc(self) -> Array: ...
    @property
    def soc_error_bound(self) -> Array: ...
    @property
    def reference_soc(self) -> Array | None: ...


class EnclosedRun(Run, Protocol):
    """A replay that says between which SOCs the truth lies."""

    @property
    def soc_low(self) -> Array: ...
    @property
    def soc_high(self) -> Array: ...


class Search(Protocol):
    """A stress result of any family."""

    @property
    def worst_error(self) -> float: ...
    @property
    def bound(self) -> float: ...
    @property
    def broken(self) -> bool: ...


def extremes(values: Array) -> list[int]:
    """The rows to draw of a long series: the lowest and highest of each stretch."""
    rows, known = {0, len(values) - 1}, np.nan_to_num(values)
    for bucket in np.array_split(np.arange(len(values)), min(_BUCKETS, len(values))):
        rows |= {int(bucket[known[bucket].argmin()]), int(bucket[known[bucket].argmax()])}
    return sorted(rows)


def clock(ax: "Axes", replay: Run) -> Array:
    elapsed_s = replay.time_s - replay.time_s[0]
    unit, seconds = ("h", 3600) if elapsed_s[-1] > 3 * 3600 else ("min", 60)
    ax.set_xlabel(f"time / {unit}")
    ax.margins(x=0.01)
    return np.asarray(elapsed_s / seconds)


def draw_soc(ax: "Axes", replay: EnclosedRun, estimates: Mapping[str, Array]) -> None:
    time, rows = clock(ax, replay), sorted({*extremes(replay.soc_low), *extremes(replay.soc_high)})
    low, high = replay.soc_low[rows], replay.soc_high[rows]
    ax.fill_between(time[rows], low, high, color=style.BLUE, alpha=0.2, lw=0, label="interval")
    if replay.reference_soc is not None:
        rows = extremes(replay.reference_soc)
        ax.plot(time[rows], replay.reference_soc[rows], "k--", lw=1, label="reference", zorder=3)
    for (name, values), colour in zip(estimates.items(), _COLOURS, strict=False):
        rows = extremes(values)
        ax.plot(time[rows], values[rows], color=colour, linewidth=1.2, label=name)
    ax.set(ylabel="SOC", ylim=(-0.02, 1.02))
    style.legend(ax)


def draw_capacity(
    ax: "Axes", replay: Run, estimate_ah: Array, low_ah: Array, high_ah: Array
) -> None:
    time, rows = clock(ax, replay), sorted({*extremes(low_ah), *extremes(high_ah)})
    ends = low_ah[rows], high_ah[rows]
    ax.fill_between(time[rows], *ends, color=style.BLUE, alpha=0.2, lw=0, label="interval")
    ax.plot(time[rows], estimate_ah[rows], color=style.BLUE, linewidth=1.2, label="estimate")
    ax.set_ylabel("capacity / Ah")
    style.legend(ax)


def draw_error(ax: "Axes", replay: Run, estimates: Mapping[str, Array]) -> None:
    """The running bound, and each estimate's distance from the reference if the log has one."""
    time, rows = clock(ax, replay), extremes(replay.soc_error_bound)
    ax.plot(time[rows], 100 * replay.soc_error_bound[rows], color=style.RED, label="bound")
    if replay.reference_soc is not None:
        for (name, values), colour in zip(estimates.items(), _COLOURS, strict=False):
            error = 100 * np.abs(values - replay.reference_soc)
            rows = extremes(error)
            ax.plot(time[rows], error[rows], color=colour, linewidth=0.8, label=name)
    style.log_errors(ax, 0.01, 140)
    style.legend(ax)


def draw_stress(ax: "Axes", result: Search) -> None:
    sizes = [100 * result.worst_error, 100 * result.bound]
    colours = [style.RED if result.broken else style.BLUE, style.GREY]
    bars = ax.barh(["worst run", "bound"], sizes, 0.6, color=colours)
    ax.bar_label(bars, [plain_points(result.worst_error), bound_points(result.bound)], padding=3)
    ax.margins(x=0.12)
    ax.set_xlabel(style.ERROR_LABEL)
