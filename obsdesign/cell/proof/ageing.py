"""How fast a learnt capacity may change, as the float32 numbers that the runtime holds.

The runtime encloses the *scale*: the true change of SOC over the counted. docs/capacity-proof.md
derives each number.
"""

from obsdesign.cell.table import Ageing
from obsdesign.core.rounding import ROUNDOFF, float32_above, float32_outward
from obsdesign.model.cell import Model
from obsdesign.model.curves import as_curve

SCALE_ROUNDING = 2.0**-21  # of a scale, which is at most 1.5, after a few operations
WIDENING_ROUNDING = 2.0**-23  # of an end of the scale's interval, once a block
LONGEST_COUNT = 2.0  # a mark is dropped beyond this net change of SOC
LEAST_TOLERANCE, LARGEST_TOLERANCE = 0.001, 0.5
REFERENCE_C = 25.0
YEAR_S = 365 * 86400
_UP = 1 + 2.0**-13


def can_learn(tolerance: float) -> bool:
    """The rounding is counted for such tolerances of the capacity."""
    return LEAST_TOLERANCE <= tolerance <= LARGEST_TOLERANCE


def reference_c(model: Model) -> float:
    """The capacity is reported at 25 degC, or at the nearest temperature that the model covers."""
    knots_c = model.temperature_knots_c
    return float(min(max(REFERENCE_C, knots_c[0]), knots_c[-1]))


def reference_capacity_ah(model: Model) -> float:
    return float(as_curve(model.cell.capacity_ah)(0.0, reference_c(model)))


class ScaleLimits:
    """`count_scale` is that of `Counting`, and a cycle is twice `cycle_ah` in and out."""

    def __init__(self, model: Model, ageing: Ageing, count_scale: float, cycle_ah: float) -> None:
        tolerance, errors = model.tolerances.capacity, model.errors
        # The scale is 1 / (count_scale * q), for a capacity of q times the model's.
        self.range = float32_outward(1 - tolerance - 4 * ROUNDOFF, 1 + tolerance + 4 * ROUNDOFF)
        self.nominal = 1 / count_scale
        self.capacity_ah = reference_capacity_ah(model) / count_scale
        per_share = _UP / (count_scale * (1 - tolerance) ** 2)
        per_true_as = per_share * ageing.per_cycle / (2 * 3600 * cycle_ah)
        resting_a = errors.largest_true_a(0.0)
        self.per_s = float32_above(per_share * ageing.per_year / YEAR_S + per_true_as * resting_a)
        self.per_as = float32_above(per_true_as / (1 - (errors.current_share or 0.0)))
        self.per_unknown_rest = float32_above(per_share * ageing.per_unknown_rest)
        # The anchor is never wider than the SOC range, so this is as far as it can be counted from.
        self.longest_count = _UP * max(LONGEST_COUNT, 1.5 / (1 - tolerance))
