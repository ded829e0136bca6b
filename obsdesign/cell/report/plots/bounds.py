"""A verified bound: over SOC, over time, and by source."""

from typing import TYPE_CHECKING

import numpy as np

from obsdesign.cell.check import Verdict
from obsdesign.core.arrays import Array
from obsdesign.core.formats import duration, points
from obsdesign.reports.plots import style
from obsdesign.reports.plots.curves import draw_floor

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def draw_over_soc(ax: "Axes", verdict: Verdict) -> None:
    assert verdict.breakdown is not None
    regions, bound = verdict.breakdown.regions, verdict.soc_error_bound
    style.shade_regions(ax, [region.soc for region in regions])
    draw_floor(ax, verdict.breakdown.floor_curve)
    if bound is not None:
        local = [np.nan if region.bound is None else 100 * region.bound for region in regions]
        edges = [0.0, *(region.soc[1] for region in regions)]
        ax.stairs(local, edges, baseline=None, color=style.BLUE, linewidth=1.6, label="per region")
        ax.axhline(100 * bound, color=style.RED, linestyle="--", linewidth=1.2, label="claim")
        style.make_room(ax, 100 * bound)
    style.legend(ax)


def bound_over_time(verdict: Verdict) -> tuple[Array, Array]:
    """Times, and the bound that holds from each on."""
    timeline = verdict.timeline
    assert timeline is not None
    step_s = timeline.longest_step_s
    ladder_s = timeline.spans[-1].first_correction * step_s / float(timeline.correcting_share)
    end_s = 4 * (verdict.settling_time_s or 0.0) or ladder_s + 6 / timeline.decay_rate_per_s
    times_s = np.geomspace(step_s, float(np.clip(end_s, 100 * step_s, 1e15)), 160)
    times_s = np.union1d(times_s, [max(step_s, verdict.settling_time_s or 0.0)])
    return times_s, np.minimum(1.0, [timeline.bound_from(time_s) for time_s in times_s])


def draw_over_time(ax: "Axes", verdict: Verdict) -> None:
    assert verdict.breakdown is not None
    times_s, bounds = bound_over_time(verdict)
    bound, floor, lowest = verdict.soc_error_bound, verdict.breakdown.floor, bounds[-1]
    label = "proved, without errors" if bound is None else "proved"
    # The bound never rises, so steps stay on the safe side of it.
    ax.plot(times_s, 100 * bounds, drawstyle="steps-post", color=style.BLUE, label=label)
    if bound is not None:
        start_s = max(times_s[0], verdict.settling_time_s or 0.0)
        corner = [start_s, times_s[-1]], [100 * bound] * 2
        ax.plot(*corner, "o--", markevery=[0], ms=4, color=style.RED, lw=1.2, label="claim")
        ax.axhline(100 * bound, color=style.RED, linestyle=":", linewidth=0.6)
        ax.annotate(
            f"{points(bound)} from {duration(verdict.settling_time_s or 0.0)}",
            (times_s[0], 100 * bound),
            (4, 3),
            textcoords="offset points",
            color=style.RED,
            va="bottom",
        )
        if floor > 0:
            ax.axhline(100 * floor, color=style.GREY, linewidth=1, label="floor", zorder=1)
            lowest = min(lowest, floor)
    top = 100 * bounds[0] * (1.3 if bound is None else max(1.3, 2.2 * bound / (bounds[0] or 1)))
    style.log_errors(ax, max(60 * lowest, 1e-4), max(top, 1e-3))
    style.log_times(ax, times_s[0], times_s[-1])
    ax.set_xlabel("time since the start")
    style.legend(ax)


def draw_budget(ax: "Axes", verdict: Verdict) -> None:
    assert verdict.breakdown is not None
    style.budget_bars(ax, verdict.breakdown.error_budget, 0.12)
