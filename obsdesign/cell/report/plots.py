"""The plots of a verified bound, of a table's gains and switching, and of a trade-off."""

from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from obsdesign.cell.check import Verdict
from obsdesign.cell.proof.interval_breakdown import IntervalBreakdown
from obsdesign.cell.report import interval_plots
from obsdesign.cell.table import GainTable
from obsdesign.core.arrays import Array
from obsdesign.core.formats import duration, points
from obsdesign.reports.plots import style
from obsdesign.reports.plots.curves import axis_unit, draw_floor
from obsdesign.reports.wording import bound_points

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from obsdesign.cell.report.tradeoff import TradeOff


def draw_over_soc(ax: "Axes", verdict: Verdict) -> None:
    if isinstance(verdict.breakdown, IntervalBreakdown):
        interval_plots.draw_over_soc(ax, verdict.breakdown)
        return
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
    if isinstance(verdict.breakdown, IntervalBreakdown):
        interval_plots.draw_over_time(ax, verdict.breakdown)
        return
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


def band_name(table: GainTable, band: int) -> str:
    grid_c = table.observer.lookup.temperature_c
    return f"{grid_c[band]:g} to {grid_c[band + 1]:g} °C"


def draw_gains(ax: "Axes", table: GainTable, output: int) -> None:
    """The last stage's gain from one output on SOC, per temperature band."""
    observer, model = table.observer, table.model
    spans, bands = [region.enter for region in observer.regions], observer.lookup.bands
    gains = np.array(observer.stages[-1].gains)[:, :, -1, output]
    for band, colour in enumerate(style.temperature_colours(bands)):
        label = band_name(table, band) if bands > 1 and band in (0, bands - 1) else None
        ax.plot(np.ravel(spans), np.repeat(gains[band], 2), color=colour, label=label)
    ax.axhline(0, color=style.GREY, linewidth=0.7)
    style.shade_regions(ax, spans)
    ax.yaxis.set_major_formatter("{x:.3g}")
    unit = axis_unit(model.output_units[output])
    ax.set_ylabel(f"{model.output_names[output]} gain\nSOC per {unit}", parse_math=False)
    ax.set_xlabel("SOC estimate")
    if bands > 1:
        style.legend(ax)


def draw_switching(ax: "Axes", table: GainTable) -> None:
    """The region over the estimate, as it rises and as it falls."""
    regions = table.observer.regions
    levels = np.repeat(np.arange(1, len(regions) + 1), 2)
    rising = [0, *np.repeat([region.leave[1] for region in regions[:-1]], 2), 1]
    falling = [0, *np.repeat([region.leave[0] for region in regions[1:]], 2), 1]
    ax.plot(rising, levels, color=style.BLUE, linewidth=1.6, label="rising")
    ax.plot(falling, levels, "--", color=style.ORANGE, linewidth=1.2, label="falling")
    style.shade_regions(ax, [region.enter for region in regions])
    ax.set_yticks(range(1, len(regions) + 1, 1 + len(regions) // 12))
    ax.set(xlabel="SOC estimate", ylabel="region")
    style.legend(ax)


def draw_narrowest_switch(ax: "Axes", table: GainTable) -> None:
    """One loop of the switching diagram, enlarged, with its thresholds and dwell times."""
    regions = table.observer.regions
    index = int(np.argmin([round(a.leave[1] - b.leave[0], 6) for a, b in pairwise(regions)]))
    down, up = regions[index + 1].leave[0], regions[index].leave[1]
    room = max(up - down, 1e-5)
    ends = down - room, up + room
    ax.plot([ends[0], up, up, ends[1]], [0, 0, 1, 1], color=style.BLUE, linewidth=1.6)
    ax.plot([ends[0], down, down, ends[1]], [0, 0, 1, 1], "--", color=style.ORANGE, linewidth=1.2)
    ax.plot(up, 0.5, "^", color=style.BLUE)
    ax.plot(down, 0.5, "v", color=style.ORANGE)
    for level, region in enumerate(regions[index : index + 2]):
        dwell = region.dwell_samples
        text = f"dwell {dwell} samples or more" if dwell > 1 else "no dwell time needed"
        if table.observer.dwell_timer:
            text = f"a timer holds it for {dwell} corrections"
        ax.text((down + up) / 2, 1.3 * level - 0.15, text, ha="center", va="center")
    ax.set_xticks([down, up], [f"{down:.5f}", f"{up:.5f}"])
    ax.set_yticks([0, 1], [str(index + 1), str(index + 2)])
    ax.set(xlim=ends, ylim=(-0.35, 1.35), xlabel="SOC estimate", ylabel="region")
    ax.set_title("the narrowest loop, enlarged")


def draw_trade_off(ax: "Axes", result: "TradeOff") -> None:
    proved = {p.settling_time_s: p.soc_error_bound for p in result.points if p.soc_error_bound}
    refused = [p.settling_time_s for p in result.points if p.table is None]
    heights = [100 * bound for bound in proved.values()]
    # A bound also holds at every later time, so steps are true where slopes would not be.
    ax.plot(list(proved), heights, "o-", drawstyle="steps-post", color=style.BLUE, label="proved")
    for time_s, bound in proved.items():
        ax.annotate(bound_points(bound), (time_s, 100 * bound), (4, 4), textcoords="offset points")
    if refused:
        ax.plot(refused, [100] * len(refused), "x", color=style.RED, label="no certificate")
    floor = max(100 * result.floor, 1e-3)
    ax.axhline(floor, color=style.GREY, linewidth=1, label="floor")
    levels = [floor, *heights, *[100] * len(refused)]
    style.log_errors(ax, 0.7 * min(levels), 1.6 * max(levels))
    times_s = result.points[0].settling_time_s, result.points[-1].settling_time_s
    style.log_times(ax, (times_s[0] or 0.1) / 1.3, 1.5 * times_s[1])
    ax.set_xlabel("settling time")
    style.legend(ax)
