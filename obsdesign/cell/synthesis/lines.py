"""Slope-plus-residual bounds for the LMI over all states."""

import numpy as np

from obsdesign.cell.synthesis.ellipsoid import half_precision
from obsdesign.cell.synthesis.plan import Line
from obsdesign.cell.synthesis.problem import Problem, Setting
from obsdesign.cell.synthesis.weights import WeightProgram
from obsdesign.core.arrays import Array
from obsdesign.core.rounding import float32_above, float32_below
from obsdesign.model.frontier import highest


def exact_line(setting: Setting, weights: Array) -> Line:
    """Bounds on every secant, with no residual."""
    low, high = setting.secants.slope_range(weights)
    return Line(weights, float32_below(low), float32_above(high), 0.0)


def fixed_line(setting: Setting, weights: Array, low: float, high: float) -> Line:
    """Given slopes, with the residual that secants reaching outside the region need."""
    low, high = float32_below(low), float32_above(high)
    residual = float(setting.secants.excess(weights, low, high).max())
    return Line(weights, low, high, float32_above(1.00001 * residual + 1e-30))


def best_line(setting: Setting, weights: Array, limit: float, least_ratio: float = 1e-5) -> Line:
    """The lower slope with the least static error, or exact bounds if none is of use."""
    exact, noise = exact_line(setting, weights), float(np.abs(weights) @ setting.errors)
    secants = setting.secants
    pull = secants.rise @ weights
    high = float(np.max(pull / np.maximum(secants.distance, 1e-9)))
    if high <= 0 or noise == 0:
        return exact
    slopes = high * np.geomspace(least_ratio, 1, 160)
    errors = (highest(slopes, secants.distance, -pull) + noise) / slopes
    if errors.min() > limit:
        return exact
    return fixed_line(setting, weights, float(slopes[errors.argmin()]), high)


def joint_weights(problem: Problem, settings: list[Setting], rate: float) -> list[Array]:
    """Per setting, the weights on the outputs with the least bound; the largest is 1."""
    if not settings or not problem.spec.sensors:
        return [rising_unit(setting, 0) for setting in settings]
    tightest = WeightProgram(problem, settings, rate).tightest()[0]
    return [
        half_precision(row / np.abs(row).max()) if row.any() else rising_unit(setting, 0)
        for setting, row in zip(settings, tightest, strict=True)
    ]


def rising_unit(setting: Setting, output: int) -> Array:
    """Weights that pick one output, signed so that it mostly rises."""
    secants = setting.secants
    sign = -1.0 if (secants.rise[:, output] / (secants.distance + 0.01)).sum() < 0 else 1.0
    return np.asarray(sign * np.eye(len(setting.errors))[output])
