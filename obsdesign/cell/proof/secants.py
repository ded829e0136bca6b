"""How the outputs differ between a true SOC and its estimate.

The tables are linear between knots, and affine in current and temperature. So any bound that is
linear in `|z - zhat|` holds everywhere once it holds at the finitely many corners listed here.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from obsdesign.core.arrays import Array
from obsdesign.core.rounding import ROUNDOFF
from obsdesign.model.budget import Budget
from obsdesign.model.enclosures import DOUBLE_SLACK

_NEAR = 1e-12  # corners are kept when in doubt


@dataclass(frozen=True)
class Secants:
    """The corners of one mode. Corner 0 is `z = zhat`."""

    true_soc: Array
    estimate: Array
    distance: Array
    rise: Array  # [corner, output]: the output at the higher SOC minus that at the lower
    segment_slopes: Array  # [segment, output], over every segment that a secant can span
    rise_slack: Array  # per output, a bound on the rounding in `rise`
    slope_slack: Array  # likewise in `segment_slopes`
    true_span: tuple[float, float]

    def excess(self, weights: Array, low: float, high: float) -> Array:
        """Per corner, an upper bound on how far `weights @ rise` leaves the cone `[low, high]`."""
        weighted = self.rise @ weights
        slack = np.abs(weights) @ self.rise_slack
        slack += DOUBLE_SLACK * (abs(low) + abs(high)) * (1 + self.distance.max())
        beyond = np.maximum(low * self.distance - weighted, weighted - high * self.distance)
        return np.asarray(beyond + slack)

    def slope_range(self, weights: Array) -> tuple[float, float]:
        """Bounds on every secant slope of the weighted output, with no residual."""
        slopes, slack = self.segment_slopes @ weights, float(np.abs(weights) @ self.slope_slack)
        return float(slopes.min()) - slack, float(slopes.max()) + slack

    @property
    def largest_rise(self) -> Array:
        return np.asarray(np.abs(self.rise).max(axis=0) + self.rise_slack)


def held_estimates(leave: tuple[float, float], *, clamped: bool) -> tuple[float, float]:
    """The estimates at which a region can be held. It is chosen from the SOC cut to [0, 1]."""
    beyond = 0.0 if clamped else math.inf
    return -beyond if leave[0] <= 0 else leave[0], 1 + beyond if leave[1] >= 1 else leave[1]


def find_secants(
    budget: Budget,
    band: int,
    estimates: tuple[float, float],
    error_limit: float,
    current_a: tuple[float, float] | None,
) -> Secants | None:
    """List the corners for estimates in a span, or return None if the error limit excludes it.

    The span may pass 0 and 1, beyond which each output continues along its chord. Without
    currents the cell is at rest, and its polarisation has decayed.
    """
    true_low, true_high = budget.model.cell.soc_range
    # A float32 runtime selects the mode from a rounded estimate.
    low = max(estimates[0] - 4 * ROUNDOFF, true_low - error_limit - _NEAR)
    high = min(estimates[1] + 4 * ROUNDOFF, true_high + error_limit + _NEAR)
    if low > high:
        return None
    true_low = min(true_high, max(true_low, low - error_limit))
    true_high = max(true_low, min(true_high, high + error_limit))
    truths = np.unique(np.clip(budget.soc, true_low, true_high))
    guesses = np.unique(np.clip(np.concatenate([[low], budget.soc, [high]]), low, high))
    # A corner pairs a truth with a guess, or one of them with a point at the error limit from it.
    both = np.concatenate([truths, guesses])
    points = np.concatenate([both, both - error_limit, both + error_limit])
    places = np.arange(len(points)).reshape(3, -1)
    truth, *off_truth = places[:, : len(truths)]
    guess, *off_guess = places[:, len(truths) :]
    first = np.concatenate([truth.repeat(len(guess)), truth, truth, *off_guess])
    second = np.concatenate([np.tile(guess, len(truth)), *off_truth, guess, guess])
    true_soc, estimate = points[first], points[second]
    allowed = np.abs(true_soc - estimate) <= error_limit + _NEAR
    allowed &= (true_soc >= true_low - _NEAR) & (true_soc <= true_high + _NEAR)
    allowed &= (estimate >= low - _NEAR) & (estimate <= high + _NEAR)
    first, second = np.append(0, first[allowed]), np.append(0, second[allowed])
    true_soc, estimate = points[first], points[second]

    knots, tables, slopes, size = _loaded_tables(
        budget, band, current_a or (0.0, 0.0), 1 + error_limit
    )
    values = np.array([[np.interp(points, knots, row) for row in rows] for rows in tables])
    rise = (values.take(first, axis=2) - values.take(second, axis=2)) * np.sign(true_soc - estimate)
    spanned = (knots[1:] >= min(low, true_low)) & (knots[:-1] <= max(high, true_high))
    segment_slopes = slopes[:, :, spanned]
    if budget.polarisation or budget.lookup.hysteresis:
        # Each further term moves the voltage's rise either way, by as much as its state allows.
        terms = _term_tables(budget, band)
        if current_a is None:
            terms = terms[-1:]
        at_points = np.array([[np.interp(points, budget.soc, r) for r in rows] for rows in terms])
        rise = _swung(rise, at_points.take(first, axis=2) - at_points.take(second, axis=2))
        term_slopes = np.pad(np.diff(terms) / np.diff(budget.soc), ((0, 0), (0, 0), (1, 1)))
        segment_slopes = _swung(segment_slopes, term_slopes[:, :, spanned])
        size = size + np.abs(terms).max(axis=(1, 2)).sum() + np.abs(term_slopes).sum(axis=0).max()
    extremes = rise.shape[1]
    return Secants(
        true_soc=np.tile(true_soc, extremes),
        estimate=np.tile(estimate, extremes),
        distance=np.tile(np.abs(true_soc - estimate), extremes),
        rise=rise.reshape(len(tables), -1).T,
        segment_slopes=segment_slopes.reshape(len(tables), -1).T,
        rise_slack=DOUBLE_SLACK * (size + np.abs(slopes).max(axis=(1, 2))),
        slope_slack=DOUBLE_SLACK * size / np.diff(knots)[spanned].min(),
        true_span=(true_low, true_high),
    )


def _term_tables(budget: Budget, band: int) -> Array:
    """`[term, temperature, knot]`: each polarisation, then hysteresis, at its largest, in volts."""
    rows = budget.lookup.band_rows(band)
    return np.array([table[rows] * factor for table, factor in budget.load_terms[1:]])


def _swung(values: Array, changes: Array) -> Array:
    """`[output, extreme, place]` twice, with the voltage less and plus the sum of the |changes|."""
    by_row = np.abs(changes).sum(axis=0)
    swing = np.zeros_like(values)
    swing[0] = by_row.repeat(values.shape[1] // len(by_row), axis=0)
    return np.concatenate([values - swing, values + swing], axis=1)


@lru_cache(maxsize=16)
def _loaded_tables(
    budget: Budget, band: int, current_a: tuple[float, float], reach: float
) -> tuple[Array, Array, Array, Array]:
    """Knots, `[output, extreme of temperature and current, knot]`, its slopes, and its sizes."""
    tables = []
    for row in budget.lookup.band_rows(band):
        rest, r0_ohm = budget.outputs[:, row], budget.r0_ohm[row]
        chord = reach * (rest[:, -1] - rest[:, 0])
        for current in current_a if np.ptp(r0_ohm) > 0 else (0.0,):
            loaded = rest.copy()
            loaded[0] -= r0_ohm * current
            tables.append(np.column_stack([loaded[:, 0] - chord, loaded, loaded[:, -1] + chord]))
    knots, stacked = np.concatenate([[-reach], budget.soc, [1 + reach]]), np.stack(tables, axis=1)
    size = np.abs(stacked).max(axis=(1, 2))
    size[0] += np.abs(budget.outputs[0]).max()  # the load may cancel the OCV
    return knots, stacked, np.diff(stacked) / np.diff(knots), size
