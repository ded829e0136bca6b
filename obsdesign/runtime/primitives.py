"""The operations that each export implements in its own way; a kernel is built from these.

Here they act on doubles. The C versions act on float32, and docs/mathematics.md budgets that.
"""

import math

import numpy as np

from obsdesign.runtime.compiled import inlined

#: The spacing of the target's numbers just above 1. The verifier's margins cover that of doubles.
EPSILON = 0.0
#: A value that is not known, and fails every range test of a fraction or a time. It is -1 in C.
UNKNOWN = math.nan
#: `range`, but the exports repeat the loop's body, with its counter as a constant.
unrolled = range


@inlined
def within(value: float, low: float, high: float) -> bool:
    """False for NaN."""
    return value >= low and value <= high


@inlined
def exceeds(value: float, level: float) -> bool:
    """For two numbers of which one is above zero, or `level` is plus zero. C compares bits."""
    return value > level


@inlined
def is_fraction(value: float) -> bool:
    """From 0 to 1. In C it is false for minus zero, which `clamp_fraction` makes plus zero."""
    return value >= 0.0 and value <= 1.0


@inlined
def clamp_fraction(value: float) -> float:
    """The nearest number from 0 to 1. NaN becomes one of the ends."""
    if value > 1.0:
        return 1.0
    if value >= 0.0:
        return value
    return 0.0


@inlined
def excess(total: float, level: float) -> float:
    """`total - level` for a compensated sum, with what rounding left out of it."""
    return total - level


@inlined
def decayed_share(time_constants: float) -> float:
    """`1 - exp(-x)` for x of zero or more. In C its relative error is under 1e-6."""
    return -math.expm1(-time_constants)


@inlined
def as_float32(value: float) -> float:
    """For a choice that must fall as it does in firmware."""
    return float(np.float32(value))
