"""The plots of a pack, of its proved bound, and of its replays."""

from typing import TYPE_CHECKING

import numpy as np

from obsdesign.pack import bounds
from obsdesign.pack.check import PackVerdict
from obsdesign.pack.model import PackModel
from obsdesign.reports.plots import runs, style

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from obsdesign.pack.replay import PackReplay

_COLOURS = {"min": style.BLUE, "max": style.ORANGE}


def draw_cells(ax: "Axes", model: PackModel) -> None:
    cells = model.cells
    ax.plot(cells.capacity_ah, 1000 * cells.resistances_ohm.sum(axis=0), ".", color=style.BLUE)
    ax.set(xlabel="listed capacity / Ah", ylabel="total resistance / mΩ")


def draw_over_time(ax: "Axes", verdict: PackVerdict) -> None:
    verdict.require()
    claim, observer = verdict.table.claim, verdict.table.observer
    step_s = observer.lookup.step_range_s[1]
    time_s = np.geomspace(step_s, max(10 * claim.settling_time_s, 100 * step_s), 120)
    samples = [bounds.samples_by(observer.lookup, time) for time in time_s.tolist()]
    proved = [100 * float(bounds.error_from(observer.envelope, count)) for count in samples]
    ax.plot(time_s, proved, color=style.BLUE, label="proved")
    claimed_s = [max(step_s, claim.settling_time_s), time_s[-1]]
    ax.plot(claimed_s, [100 * claim.soc_error_bound] * 2, "--", color=style.RED, label="claimed")
    style.log_times(ax, time_s[0], time_s[-1])
    style.log_errors(ax, 0.5 * min(proved), 140)
    ax.set_xlabel("time since the start")
    style.legend(ax)


def draw_budget(ax: "Axes", verdict: PackVerdict) -> None:
    verdict.require()
    style.budget_bars(ax, verdict.error_budget, 0.15)


def draw_socs(ax: "Axes", replay: "PackReplay") -> None:
    time = runs.clock(ax, replay)
    for side, soc in replay.socs.items():
        rows = runs.extremes(soc)
        band = np.clip(soc[rows] + np.outer([-1, 1], replay.soc_error_bound[rows]), 0, 1)
        if side in replay.intervals:
            band = np.array(replay.intervals[side])[:, rows]
        ax.fill_between(time[rows], *band, color=_COLOURS[side], alpha=0.15, linewidth=0)
        ax.plot(time[rows], soc[rows], color=_COLOURS[side], linewidth=1.2, label=side)
    if replay.reference_soc is not None:
        rows = runs.extremes(replay.reference_soc)
        ax.plot(time[rows], replay.reference_soc[rows], "k--", linewidth=1, label="reference")
    ax.set(ylabel="SOC", ylim=(-0.02, 1.02))
    style.legend(ax)


def draw_chosen(ax: "Axes", replay: "PackReplay") -> None:
    time = runs.clock(ax, replay)
    for side, cell in replay.cells.items():
        rows = np.flatnonzero(np.diff(cell, prepend=-1, append=-1)).clip(max=len(cell) - 1)
        rows = rows[cell[rows] > 0]
        ax.step(time[rows], cell[rows], where="post", color=_COLOURS[side], lw=1, label=side)
    ax.set_ylabel("chosen cell")
    ax.locator_params(axis="y", integer=True)
    style.legend(ax)
