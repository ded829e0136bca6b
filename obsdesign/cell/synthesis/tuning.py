"""Gains for accuracy on typical data: the ladder's rates and a least-squares gain per region."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from obsdesign.cell.synthesis.problem import Problem
from obsdesign.core.arrays import Array

FIRST_RATE_PER_S = 0.08
TIME_CONSTANTS_PER_STAGE = 3.0
# Resistances are seldom known to better than 8 %, so a drop of 12 noises doubles the variance.
HALF_GAIN_IN_NOISES = 12.0
LARGEST_RATE = 0.4  # per sample
_FIRST_SPREAD = 0.1  # the RMS SOC error that the first stage is tuned for
_DRIFT_WEIGHT = 2.5  # tracking rate = this * current offset / noise, both in SOC
_FLAT_DAMPING = 0.3  # where slopes are far below typical, charge counting is better
_SLOWEST_RATE_PER_S = 1e-4
_WORST_CASE_RATE_PER_S = 0.005  # with no noise stated, settle within about an hour
_GRID = np.linspace(0, 1, 401)


@dataclass(frozen=True)
class Preference:
    """A gain per unit rate, and per output the price of departing from it."""

    weights: Array
    price: Array


class Linearised(NamedTuple):
    """Each is `[band, output]`, in units of the output's noise."""

    slopes: Array
    bends: Array  # the mean square of what the line misses
    size: Array  # the RMS innovation per RMS error of the SOC


class Tuner:
    """Weights each output by its slope over its noise variance."""

    def __init__(self, problem: Problem) -> None:
        self.problem, spec, lookup = problem, problem.spec, problem.lookup
        self.noise = np.array(spec.output_noises)
        curves = []
        for band in range(lookup.bands):
            rows = problem.budget.outputs[:, lookup.band_rows(band)].mean(axis=1)
            curves.append([np.interp(_GRID, lookup.soc, row) for row in rows])
        self._curves = np.array(curves) / self.noise[:, None]  # [band, output, soc]
        self._preferences: dict[tuple[tuple[float, float], float], list[Preference]] = {}
        low, high = spec.cell.soc_range
        inside = (low <= _GRID) & (high >= _GRID)
        slopes = np.linalg.norm(np.gradient(self._curves, _GRID, axis=2), axis=1)[:, inside]
        #: The SOC error that one RMS of noise typically causes.
        self.typical_error = min(problem.floor, 1 / max(float(np.median(slopes)), 1.0))

    def tracking_rate(self, speedup: float = 1.0) -> float:
        """The last stage's rate per correction; `speedup` scales the one for a settling time."""
        problem, options = self.problem, self.problem.options
        drift_per_s = problem.budget.drift(problem.peak_a) / problem.step_s
        rate_per_s = max(_SLOWEST_RATE_PER_S, _DRIFT_WEIGHT * drift_per_s / self.typical_error)
        if not problem.spec.states_noise and options.settling_time_s is None:
            rate_per_s = max(rate_per_s, _WORST_CASE_RATE_PER_S)
        wishes = [options.decay_rate_per_s or 0.0]
        if options.settling_time_s is not None:
            wishes.append(speedup * 16 / options.settling_time_s)
        rate = min(FIRST_RATE_PER_S, rate_per_s) * problem.step_s
        return min(LARGEST_RATE, max(rate, problem.per_correction(max(wishes))))

    def rates(self, tracking_rate: float) -> list[float]:
        """Halve the rate from stage to stage, down to the tracking rate."""
        rates = [max(tracking_rate, min(LARGEST_RATE, FIRST_RATE_PER_S * self.problem.step_s))]
        while rates[-1] > tracking_rate:
            rates.append(rates[-1] / 2 if rates[-1] / 2 > 1.3 * tracking_rate else tracking_rate)
        return rates

    def spread(self, rate: float) -> float:
        """The RMS error expected by the time the ladder is down to `rate`."""
        slowing = min(1.0, rate / (FIRST_RATE_PER_S * self.problem.step_s))
        return max(_FIRST_SPREAD * slowing**0.5, self.typical_error, 0.005)

    def prefer(self, band: int, span: tuple[float, float], spread: float) -> Preference:
        """The best linear gain if the true SOC is spread about an estimate in `span`."""
        if (span, spread) not in self._preferences:
            self._preferences[span, spread] = self._prefer_per_band(span, spread)
        return self._preferences[span, spread][band]

    def linearise(self, span: tuple[float, float], spread: float) -> Linearised:
        """The outputs as lines, if the true SOC is spread about an estimate in `span`."""
        curves = self._curves
        estimates = span[0] + (span[1] - span[0]) / 8 * np.arange(1, 9, 2)
        predicted = np.array([[np.interp(estimates, _GRID, c) for c in band] for band in curves])
        errors = (_GRID - estimates[:, None]).ravel()
        innovations = (curves[:, :, None] - predicted[..., None]).reshape(*curves.shape[:2], -1)
        low, high = self.problem.spec.cell.soc_range
        possible = (min(low, estimates[0]) - 0.003 <= _GRID) & (
            max(high, estimates[-1]) + 0.003 >= _GRID
        )
        chance = np.exp(-0.5 * (errors / spread) ** 2) * np.tile(possible, len(estimates))
        chance /= chance.sum()
        variance = float(chance @ errors**2)
        slopes = innovations @ (chance * errors) / variance
        bends = innovations - slopes[..., None] * errors
        size = np.sqrt((innovations**2 @ chance + 1) / variance)
        return Linearised(slopes, bends**2 @ chance, size)

    def _prefer_per_band(self, span: tuple[float, float], spread: float) -> list[Preference]:
        slopes, bends, size = self.linearise(span, spread)
        # A curve's bend within the spread misleads a linear gain just as noise does.
        direction = slopes / (1 + bends)
        strength = (slopes**2).sum(axis=1, keepdims=True) * self.typical_error**2
        pull = (direction * slopes).sum(axis=1, keepdims=True) + 1e-300
        weights = direction / pull * strength / (strength + _FLAT_DAMPING)
        return list(map(Preference, weights / self.noise, size * self.noise))
