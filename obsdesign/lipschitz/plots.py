"""The plots of a general model's table."""

from typing import TYPE_CHECKING

import numpy as np

from obsdesign.lipschitz.bounds import reached_regions
from obsdesign.lipschitz.check import SystemVerdict
from obsdesign.lipschitz.table import SystemTable
from obsdesign.reports.plots import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def draw_over_time(ax: "Axes", verdict: SystemVerdict) -> None:
    """Every state's bound is the same radius times its own width, so one curve shows them all."""
    verdict.require()
    assert verdict.radii is not None
    claim, model = verdict.table.claim, verdict.table.model
    state, index, step_s = model.states[model.scheduled], model.scheduled, model.sample_time_s
    samples = np.unique(np.linspace(0, max(2 * claim.settling_samples, 100), 120).astype(int))
    proved = [verdict.radii.errors_from(count)[index] for count in samples.tolist()]
    ax.plot(samples * step_s, proved, color=style.BLUE, label="proved")
    times_s = [0, verdict.table.settling_time_s, samples[-1] * step_s]
    claimed = [claim.error_limits[index], claim.error_bounds[index], claim.error_bounds[index]]
    ax.step(times_s, claimed, "--", where="post", color=style.RED, label="claimed")
    ax.set(xlabel="time since the start / s", xmargin=0, ylim=(0, 1.08 * max(claimed)))
    ax.set_ylabel(f"error of {state.label}", parse_math=False)
    style.legend(ax)


def draw_regions(ax: "Axes", table: SystemTable) -> None:
    model, modes = table.model, table.observer.regions
    limit = abs(table.claim.error_limits[model.scheduled])
    for index, mode in enumerate(modes):
        reached = reached_regions(model, modes, index, limit)
        served = model.regions[reached[0]].range[0], model.regions[reached[-1]].range[1]
        for label, (low, high), height, colour in (
            ("bounds served", served, 0.8, "#d5dae1"),
            ("leave", mode.leave, 0.45, style.ORANGE),
            ("enter", mode.enter, 0.45, style.BLUE),
        ):
            ax.barh(
                index + 1, high - low, height, low, color=colour, label=None if index else label
            )
    ax.set(ylabel="gain of region", yticks=range(1, len(modes) + 1))
    ax.set_xlabel(model.states[model.scheduled].label, parse_math=False)
    style.legend(ax)
