"""Rounding to float32: to the nearest, or in a chosen direction."""

import numpy as np

ROUNDOFF = 2.0**-24  # float32


def to_float32(value: float) -> float:
    return float(np.float32(value))


def float32_above(value: float) -> float:
    rounded = np.float32(value)
    return float(rounded if float(rounded) >= value else np.nextafter(rounded, np.float32("inf")))


def float32_below(value: float) -> float:
    return 0.0 - float32_above(-value)


def float32_outward(low: float, high: float) -> tuple[float, float]:
    return float32_below(low), float32_above(high)
