"""Settling time against proved error."""

from typing import TYPE_CHECKING

from obsdesign.reports.plots import style
from obsdesign.reports.wording import bound_points

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from obsdesign.cell.report.tradeoff import TradeOff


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
