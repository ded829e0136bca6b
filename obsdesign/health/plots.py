"""Plots of a health table, a replay and a stress search."""

from typing import TYPE_CHECKING

import numpy as np

from obsdesign.core.arrays import Array
from obsdesign.health.table import HealthTable
from obsdesign.model.curves import as_curve
from obsdesign.reports.plots import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from obsdesign.health.replay import HealthReplay
    from obsdesign.health.stress import HealthStress

_SHARES = (0.1, 0.25, 0.5, 1.0)
_MOST_POINTS = 1500
_ERROR_LABEL = "resistance error / points"


def _thinned(count: int) -> slice:
    return slice(None, None, max(1, count // _MOST_POINTS))


def _minutes(ax: "Axes", time_s: Array) -> Array:
    ax.set_xlabel("time / min")
    ax.margins(x=0.01)
    return np.asarray((time_s - time_s[0]) / 60)


def draw_convergence(ax: "Axes", table: HealthTable) -> None:
    """The running bound under pulses of several sizes."""
    from obsdesign.health.pulses import try_pulses, try_steps

    for share, colour in zip(_SHARES, style.temperature_colours(len(_SHARES)), strict=True):
        if table.claim.warm_up_s is None:
            trial = try_steps(table.model, table.observer, share)
        else:
            trial = try_pulses(table.model, table.observer, table.claim.warm_up_s, share)
        rows, label = _thinned(len(trial.bound)), f"{np.ptp(trial.currents_a):.3g} A steps"
        ax.plot(
            _minutes(ax, trial.time_s)[rows], 100 * trial.bound[rows], color=colour, label=label
        )
    if table.claim.resistance_error_bound is not None:
        ax.axhline(
            100 * table.claim.resistance_error_bound, color="k", ls="--", lw=1, label="claim"
        )
    ax.set(ylabel=f"proved {_ERROR_LABEL}", ylim=(0, None))
    style.legend(ax)


def draw_new_resistance(ax: "Axes", table: HealthTable) -> None:
    """What health is measured against."""
    model = table.model
    soc, knots_c = np.linspace(*model.cell.soc_range, 200), model.temperature_knots_c
    middle_c = model.reference_temperature_c if model.uses_temperature else knots_c[0]
    shown_c = sorted({knots_c[0], middle_c, knots_c[-1]})
    for celsius, colour in zip(shown_c, style.temperature_colours(len(shown_c)), strict=True):
        ohm = as_curve(model.cell.r0_ohm)(soc, celsius)
        for lag in model.lags:
            reached = -np.expm1(-model.health.pulse_s / lag.tau_s)
            ohm = ohm + reached * as_curve(lag.r_ohm)(soc, celsius)
        label = f"{celsius:g} °C" if model.uses_temperature else "new"
        ax.plot(soc, 1000 * ohm, color=colour, label=label)
    ax.set(xlabel="SOC", ylabel=f"{model.health.pulse_s:g} s resistance / mΩ", xlim=(0, 1))
    style.make_room(ax, ax.dataLim.y1)
    style.legend(ax)


def draw_resistance(ax: "Axes", replay: "HealthReplay") -> None:
    rows, observer = _thinned(len(replay.soc)), replay.table.observer
    time, ratio = _minutes(ax, replay.time_s)[rows], 100 * replay.resistance_ratio[rows]
    bound = 100 * replay.resistance_ratio_bound[rows]
    least, most = ratio - bound, ratio + bound
    if replay.resistance_ratio_low is not None and replay.resistance_ratio_high is not None:
        least, most = (
            100 * replay.resistance_ratio_low[rows],
            100 * replay.resistance_ratio_high[rows],
        )
    ax.fill_between(time, least, most, color=style.BLUE, alpha=0.15, lw=0, label="bound")
    ax.plot(time, ratio, color=style.GREY, lw=1, label="not identifiable")
    identified = np.where(replay.identifiable[rows], ratio, np.nan)
    ax.plot(time, identified, color=style.BLUE, label="identified")
    ax.axhline(100 * observer.end_of_life, color=style.RED, ls="--", lw=1, label="end of life")
    if observer.resistance_tolerance is not None:
        edges = 100 * (1 + observer.resistance_tolerance * np.array([-1, 1]))
        ax.hlines(
            edges, time[0], time[-1], color=style.ORANGE, linestyles=":", label="SOC tolerance"
        )
    low, high = replay.table.model.health.resistance_range
    ax.set(ylabel="resistance / % of new", ylim=(100 * low - 10, 100 * high + 10))
    style.legend(ax)


def draw_excitation(ax: "Axes", replay: "HealthReplay") -> None:
    rows, required = _thinned(len(replay.soc)), replay.table.observer.required_excitation
    time = _minutes(ax, replay.time_s)[rows]
    ax.plot(time, replay.excitation[rows], color=style.BLUE, label="measured")
    if required is not None:
        ax.axhline(required, color="k", ls="--", lw=1, label="required")
    ax.set_ylabel("excitation")
    style.make_room(ax, max(replay.excitation.max(), required or 0))
    style.legend(ax)


def draw_soc(ax: "Axes", replay: "HealthReplay") -> None:
    rows = _thinned(len(replay.soc))
    time = _minutes(ax, replay.time_s)[rows]
    ax.plot(time, replay.soc[rows], color=style.BLUE, label="Kalman filter")
    if replay.reference_soc is not None:
        ax.plot(time, replay.reference_soc[rows], "k--", lw=1, label="reference")
    ax.set(ylabel="SOC", ylim=(-0.02, 1.02))
    style.legend(ax)


def draw_stress(ax: "Axes", result: "HealthStress") -> None:
    runs = [run for run in result.runs if run.identifiable_rows]
    bound = result.table.claim.resistance_error_bound
    errors = [100 * run.resistance_error for run in runs]
    ax.plot(
        [run.r0_factor for run in runs], errors, ".", color=style.BLUE, label="identifiable runs"
    )
    if bound is not None:
        ax.axhline(100 * bound, color=style.RED, label="bound")
    ax.set(xlabel="true R0 over the new cell's", ylabel=f"worst {_ERROR_LABEL}")
    style.make_room(ax, max([*errors, 100 * (bound or 0.01)]))
    style.legend(ax)
