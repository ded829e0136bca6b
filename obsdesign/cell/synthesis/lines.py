"""Slope-plus-residual bounds for the LMI over all states."""

import numpy as np

from obsdesign.cell.synthesis.ellipsoid import half_precision
from obsdesign.cell.synthesis.plan import Line
from obsdesign.cell.synthesis.problem import ModeConditions, Problem
from obsdesign.cell.synthesis.weights import WeightProgram
from obsdesign.core.arrays import Array
from obsdesign.core.rounding import float32_above, float32_below
from obsdesign.model.frontier import highest


def exact_line(mode: ModeConditions, weights: Array) -> Line:
    """Bounds on every secant, with no residual."""
    low, high = mode.secants.slope_range(weights)
    return Line(weights, float32_below(low), float32_above(high), 0.0)


def fixed_line(mode: ModeConditions, weights: Array, low: float, high: float) -> Line:
    """Given slopes, with the residual that secants reaching outside the region need."""
    low, high = float32_below(low), float32_above(high)
    residual = float(mode.secants.excess(weights, low, high).max())
    return Line(weights, low, high, float32_above(1.00001 * residual + 1e-30))


def best_line(
    mode: ModeConditions, weights: Array, limit: float, least_ratio: float = 1e-5
) -> Line:
    """The lower slope with the least static error, or exact bounds if none is of use."""
    exact, noise = exact_line(mode, weights), float(np.abs(weights) @ mode.errors)
    secants = mode.secants
    pull = secants.rise @ weights
    high = float(np.max(pull / np.maximum(secants.distance, 1e-9)))
    if high <= 0 or noise == 0:
        return exact
    slopes = high * np.geomspace(least_ratio, 1, 160)
    errors = (highest(slopes, secants.distance, -pull) + noise) / slopes
    if errors.min() > limit:
        return exact
    return fixed_line(mode, weights, float(slopes[errors.argmin()]), high)


def joint_weights(problem: Problem, conditions: list[ModeConditions], rate: float) -> list[Array]:
    """Per mode, the weights on the outputs with the least bound; the largest is 1."""
    if not conditions or not problem.spec.sensors:
        return [rising_unit(mode, 0) for mode in conditions]
    tightest = WeightProgram(problem, conditions, rate).tightest()[0]
    return [
        half_precision(row / np.abs(row).max()) if row.any() else rising_unit(mode, 0)
        for mode, row in zip(conditions, tightest, strict=True)
    ]


def rising_unit(mode: ModeConditions, output: int) -> Array:
    """Weights that pick one output, signed so that it mostly rises."""
    secants = mode.secants
    sign = -1.0 if (secants.rise[:, output] / (secants.distance + 0.01)).sum() < 0 else 1.0
    return np.asarray(sign * np.eye(len(mode.errors))[output])
