"""How far a pair that varies with SOC and temperature can be from the runtime's fixed pair.

docs/mathematics.md proves the bound, under "RC pairs that vary".
"""

from dataclasses import dataclass
from itertools import combinations_with_replacement, product

import numpy as np

from obsdesign.core.arrays import Array
from obsdesign.model.cell import Model, RcPair
from obsdesign.model.curves import Curve, as_curve
from obsdesign.model.enclosures import DOUBLE_SLACK

_SOC_CUTS, _TEMPERATURE_CUTS = 64, 16  # besides the tables' own points
# Any weights `k` give a true bound; these are in units of one over the largest voltage.
_WEIGHTS = 2.0 ** np.arange(-7, 3)
_UP = 1 + 1e-9  # covers the rounding of `exp` and of sums of non-negative terms


@dataclass(frozen=True)
class Variation:
    """Figures that hold within the model's SOC and temperature ranges."""

    soc: Array  # the edges of the cells
    error_v: Array  # per cell, the distance between the two voltages if both start at zero
    largest_ohm: float
    longest_tau_s: float
    start_share: float  # of a common first voltage, the most by which its two decays differ

    def within(self, span: tuple[float, float]) -> float:
        """The largest distance while the true SOC is in `span`."""
        low, high = np.clip(span, self.soc[0], self.soc[-1])
        return float(self.error_v[(self.soc[1:] >= low) & (self.soc[:-1] <= high)].max())


def bound_variation(
    model: Model, pair: RcPair, knots_c: Array, fixed_ohm: Array, fixed_tau_s: float
) -> Variation:
    """Compare `pair` with one of `fixed_ohm` at the temperatures `knots_c`, and `fixed_tau_s`."""
    soc, degrees = pair_grid(model, pair, knots_c)
    ohm = _corners(as_curve(pair.r_ohm)(soc, degrees[:, None]))
    fixed = _corners(np.outer(np.interp(degrees, knots_c, fixed_ohm), np.ones(len(soc))))
    shortest_s, longest_s = _time_constants(pair, soc, degrees, ohm)
    operation, share = model.operation, model.tolerances.resistance
    # A resistance that is off by some share acts as a current that is.
    drives_a = np.outer(
        [-operation.max_charge_a, operation.max_discharge_a], [1 - share, 1 + share]
    )
    drives_a = np.array([drives_a.min(), drives_a.max()])
    travel_s = _travel_times(model, soc)
    # Interpolation rounds in proportion to the largest entry of a table, even one out of range.
    entry_ohm = max(_extremes(pair.r_ohm)[1], float(np.abs(fixed_ohm).max()))
    most_ohm = ohm.max(axis=(0, 1)) + DOUBLE_SLACK * entry_ohm
    reach_ohm = _fading_mean(most_ohm, travel_s, float(longest_s.max()))
    low_v, high_v = np.outer(drives_a, reach_ohm)
    peak_v = float(max(-low_v.min(), high_v.max()))
    # Axes from here on: speed, drive, corner, temperature, SOC.
    speed = fixed_tau_s / np.array([longest_s, shortest_s])[:, None, None]
    settled_v, fixed_v = (drives_a[:, None, None, None] * r for r in (ohm, fixed))
    size_v = (1 + speed.max()) * entry_ohm * np.abs(drives_a).max()
    centres_v = {0.0, float(np.median(low_v + high_v)) / 2}
    trials = [(0.0, 0.0), *product(_WEIGHTS / max(peak_v, 1e-12), centres_v)]
    sides = []
    for sign in (-1, 1):
        offset_v, slope = sign * (speed * settled_v - fixed_v), sign * (1 - speed)
        bounds = []
        for weight, centre_v in trials:
            # F of the proof, as a quadratic in `x = V - centre`.
            supply_v = _largest(
                offset_v + slope * centre_v,
                slope + 2 * weight * speed * (settled_v - centre_v),
                weight * (1 - 2 * speed),
                (low_v - centre_v, high_v - centre_v),
            ).max(axis=(0, 1, 2, 3))
            supply_v = np.maximum(supply_v, weight * centre_v**2) + 256 * DOUBLE_SLACK * size_v
            bounds.append(_fading_mean(supply_v, travel_s, fixed_tau_s))
        sides.append(np.min(bounds, axis=0))
    ratio = min(float(speed.min()), 1 / float(speed.max()))
    return Variation(
        soc,
        np.max(sides, axis=0),
        largest_ohm=float(most_ohm.max()),
        longest_tau_s=float(longest_s.max()),
        start_share=_UP * (1 - ratio) * ratio ** (ratio / (1 - ratio)) + DOUBLE_SLACK,
    )


def pair_grid(model: Model, pair: RcPair, knots_c: Array) -> tuple[Array, Array]:
    """SOCs and temperatures between which the pair's tables, and one at `knots_c`, are bilinear."""
    (low, high), (cold, hot) = model.cell.soc_range, model.temperature_range_c
    soc = [z for table in pair.tables.values() for z in table.soc or ()]
    soc = [*soc, *np.linspace(low, high, _SOC_CUTS + 1)]
    degrees = [*knots_c, *model.temperature_knots_c, *np.linspace(cold, hot, _TEMPERATURE_CUTS + 1)]
    inside_c = np.unique(np.clip(degrees, cold, hot))
    return np.unique(np.clip(soc, low, high)), np.resize(inside_c, max(2, len(inside_c)))


def _corners(values: Array) -> Array:
    """`[corner, temperature, soc]`: the values at the four corners of each cell."""
    return np.array([values[:-1, :-1], values[:-1, 1:], values[1:, :-1], values[1:, 1:]])


def _time_constants(pair: RcPair, soc: Array, degrees: Array, ohm: Array) -> tuple[Array, Array]:
    """Per cell, the least and the greatest time constant."""
    if pair.tau_s is not None:
        hull = _corners(as_curve(pair.tau_s)(soc, degrees[:, None]))
    else:
        farad = _corners(as_curve(pair.c_farad or 0.0)(soc, degrees[:, None]))
        # Within a cell, R C is a weighted mean of these.
        pairs = combinations_with_replacement(range(4), 2)
        hull = np.array([(ohm[i] * farad[j] + ohm[j] * farad[i]) / 2 for i, j in pairs])
    factors = [pair.tau_s] if pair.c_farad is None else [pair.r_ohm, pair.c_farad]
    margin = _UP + DOUBLE_SLACK * sum(most / least for least, most in map(_extremes, factors))
    return hull.min(axis=0) / margin, hull.max(axis=0) * margin


def _extremes(given: float | Curve | None) -> tuple[float, float]:
    values = np.array(given.values if isinstance(given, Curve) else given)
    return float(values.min()), float(values.max())


def _travel_times(model: Model, soc: Array) -> Array:
    """The least time from cell to cell, less one step, so that parameters may lag by a sample."""
    operation, capacity = model.operation, as_curve(model.cell.capacity_ah)
    least_ah = float(capacity(0.0, model.temperature_knots_c).min())
    peak_a = max(operation.max_discharge_a, operation.max_charge_a)
    whole_s = 3600 * least_ah * (1 - model.tolerances.capacity) / peak_a / _UP
    gap = soc[None, :-1] - soc[1:, None]
    step_s = operation.sample_time_s * (1 + operation.timing_jitter)
    return np.asarray(np.maximum(0.0, np.maximum(gap, gap.T) * whole_s - step_s))


def _fading_mean(levels: Array, travel_s: Array, tau_s: float) -> Array:
    """Per cell, the largest fading mean of `levels` along any path that ends there."""
    order = np.argsort(-levels)
    rises = -np.diff(levels[order], append=0.0)
    soonest_s = np.minimum.accumulate(travel_s[:, order], axis=1)  # to a level at least that high
    return np.asarray(_UP * np.exp(-np.minimum(soonest_s / tau_s, 50.0)) @ rises)


def _largest(constant: Array, linear: Array, square: Array, span: tuple[Array, Array]) -> Array:
    """The maximum of a quadratic over `span`: at an end, or at its top if it has one."""
    top = np.clip(linear / np.maximum(-2 * square, 1e-100), *span)
    return np.asarray(constant + np.max([x * (linear + square * x) for x in (*span, top)], axis=0))
