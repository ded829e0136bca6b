"""Fit the running bound's rate and target to one stage's SOC gains, with their slope bounds."""

from dataclasses import dataclass

import numpy as np

from obsdesign.cell.synthesis.plan import Line, ModePlan
from obsdesign.cell.synthesis.problem import ModeConditions, Problem
from obsdesign.core.arrays import Array
from obsdesign.core.rounding import float32_above, float32_below

_MARGIN = 1 + 1e-5
_DISTANCE_BINS = 4000


@dataclass(frozen=True)
class Fit:
    """A correction takes the error `e` to at most `(1 - rate) e + rate * target`."""

    rate: float
    target: float
    settled: float  # the target, plus what pauses add on average
    least_gain_scale: float
    modes: dict[tuple[int, int], ModePlan]
    worst: ModeConditions

    def after(self, level: float, samples: int) -> float:
        return float(self.settled + max(0.0, level - self.settled) * (1 - self.rate) ** samples)


def fit_error_bound(
    problem: Problem,
    conditions: list[ModeConditions],
    gains: Array,
    startup_v: float,
    horizon: tuple[float, int],
    least_rate: float,
    least_gain_scale: float = 1.0,
) -> Fit:
    """Choose the rate that leaves the least error; `horizon` is (first error, samples to run)."""
    drift = problem.budget.drift(problem.peak_a) / least_gain_scale
    pauses = problem.pauses_per_correction * problem.budget.drift() * _MARGIN / least_gain_scale
    pushes = [
        float(np.abs(g) @ s.errors + abs(g[0]) * startup_v) + drift
        for s, g in zip(conditions, gains, strict=True)
    ]
    distance = np.concatenate([s.secants.distance for s in conditions])
    pull = np.concatenate([s.secants.rise @ g for s, g in zip(conditions, gains, strict=True)])
    push = np.repeat(pushes, [len(s.secants.distance) for s in conditions])
    level, samples = horizon

    # Only the worst corner at each distance matters, and the rate need not be chosen exactly.
    bins = np.round(_DISTANCE_BINS * np.sqrt(distance / distance.max())).astype(np.intp)
    distances = distance.max() * np.linspace(0, 1, _DISTANCE_BINS + 1) ** 2
    worst = np.full(len(distances), -np.inf)
    np.maximum.at(worst, bins, push + np.maximum(-pull, pull - 2 * distance))

    def outcome(rate: float) -> float:
        added = np.max(worst + rate * distances)
        settled = (added + pauses) / rate
        return float(settled + max(0.0, level - settled) * (1 - least_gain_scale * rate) ** samples)

    rates = np.geomspace(max(least_rate, 1e-9), max(least_rate, 0.9), 30)
    for _ in range(2):
        best = int(np.argmin([outcome(rate) for rate in rates]))
        rate = float32_above(float(rates[best]))
        rates = np.geomspace(rates[max(0, best - 1)], rates[min(len(rates) - 1, best + 1)], 21)

    lines = [_line(mode, gain, rate) for mode, gain in zip(conditions, gains, strict=True)]
    added = [line.residual + push for line, push in zip(lines, pushes, strict=True)]
    target = float32_above(_MARGIN * max(added) / rate)
    plans = {
        s.key: ModePlan(line.weights[None], (line,))
        for s, line in zip(conditions, lines, strict=True)
    }
    return Fit(
        float32_below(least_gain_scale * rate),
        target,
        target + pauses / rate,
        least_gain_scale,
        plans,
        conditions[int(np.argmax(added))],
    )


def _line(mode: ModeConditions, gain: Array, rate: float) -> Line:
    steepest = float32_above(_MARGIN * mode.secants.slope_range(gain)[1])
    high = min(max(steepest, rate), float32_below(2 - rate))
    residual = float(mode.secants.excess(gain, rate, high).max())
    return Line(gain, rate, high, float32_above(_MARGIN * residual + 1e-30))
