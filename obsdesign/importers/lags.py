"""How far two first-order lags can part, under any input within its limits."""

import numpy as np

from obsdesign.core.arrays import Array

SOC_POINTS = 1001  # of the even grid that `trailing_miss` takes
_AGES = np.geomspace(0.05, 16, 40)  # in time constants


def rate_miss(slowest: float, fastest: float) -> float:
    """For inputs within +-1: one lag's rate is anywhere in this span, the other's at its centre.

    The centre is the geometric one. The worst input chatters, so that the first lag rises at the
    fastest rate and falls at the slowest.
    """
    ratio = float(np.sqrt(fastest / slowest))
    return 2 * (ratio - 1) / (ratio + 1)


def trailing_miss(least: Array, most: Array, held: Array, reach: float) -> float:
    """Between `held` at the present SOC, and a fading mean of values along the path to it.

    The arrays are `[..., soc]` on an even grid, and each value lies between `least` and `most`. In
    one time constant the SOC crosses at most `reach` of the grid.
    """
    from scipy.ndimage import maximum_filter1d, minimum_filter1d

    weights = -np.diff(np.exp(-np.concatenate([[0.0], _AGES[:-1], [np.inf]])))
    points, total = held.shape[-1], np.zeros(held.shape)
    for weight, age in zip(weights, _AGES, strict=True):
        size = 1 + 2 * int(min(points, np.ceil(age * reach * (points - 1))))
        above = maximum_filter1d(most, size, mode="nearest") - held
        total += weight * np.maximum(above, held - minimum_filter1d(least, size, mode="nearest"))
    return float(total.max())
