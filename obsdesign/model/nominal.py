"""The fixed pair that the runtime holds in place of one that varies. No choice here is trusted."""

import numpy as np

from obsdesign.core.arrays import Array
from obsdesign.core.rounding import to_float32
from obsdesign.model.cell import Model, RcPair
from obsdesign.model.curves import as_curve
from obsdesign.model.variation import bound_variation, pair_grid

_SECANT_REACH = 0.05
_FLATTEST = 0.1  # of the mean slope


def nominal_pair(model: Model, pair: RcPair, knots_c: Array) -> tuple[tuple[float, ...], float]:
    """Resistances at `knots_c` and a time constant that keep the worst SOC error small."""
    if not pair.varies:
        return tuple(float(as_curve(pair.r_ohm)(0.0, t)) for t in knots_c), pair.time_constant_s
    soc, degrees = pair_grid(model, pair, knots_c)
    weights = _soc_per_volt(model, soc)
    fixed_ohm = np.array([_centre(as_curve(pair.r_ohm)(soc, t), weights) for t in knots_c])

    def cost(tau_s: float) -> float:
        error_v = bound_variation(model, pair, knots_c, fixed_ohm, tau_s).error_v
        return float(np.max(error_v * np.maximum(weights[:-1], weights[1:])))

    taus_s = pair.time_constant_at(soc, degrees[:, None])
    low_s, high_s = float(taus_s.min()), float(taus_s.max())
    while high_s > 1.03 * low_s:  # bisect on the sign of the cost's slope
        middle_s = (low_s * high_s) ** 0.5
        rising = cost(1.01 * middle_s) > cost(middle_s / 1.01)
        low_s, high_s = (low_s, middle_s) if rising else (middle_s, high_s)
    return tuple(fixed_ohm.tolist()), to_float32((low_s * high_s) ** 0.5)


def _soc_per_volt(model: Model, soc: Array) -> Array:
    """What a volt of error costs at each SOC, up to a common factor."""
    ends = np.clip([soc - _SECANT_REACH, soc + _SECANT_REACH], *model.cell.soc_range)
    rise_v = np.diff(model.cell.ocv(ends, float(np.mean(model.temperature_range_c))), axis=0)
    slopes = np.abs(rise_v / np.diff(ends, axis=0))[0]
    return np.asarray(1 / np.maximum(slopes, _FLATTEST * slopes.mean() + 1e-9))


def _centre(values: Array, weights: Array) -> float:
    """The number whose largest weighted distance from `values` is least."""
    trials = np.linspace(values.min(), values.max(), 201)
    return float(trials[np.argmin((np.abs(trials[:, None] - values) * weights).max(axis=1))])
