"""Interval arithmetic for the kernel. The tables' margins cover its rounding."""

from typing import NamedTuple

from obsdesign.core.arrays import Array
from obsdesign.health.arrays import HealthArrays
from obsdesign.runtime.compiled import inlined
from obsdesign.runtime.interpolation import Position, at_knot


class Ends(NamedTuple):
    """The least and the greatest that a quantity can be."""

    low: float
    high: float


class Slices(NamedTuple):
    """The first and the last of some neighbouring slices of the SOC range."""

    first: int
    last: int


@inlined
def plus(one: Ends, other: Ends) -> Ends:
    return Ends(one.low + other.low, one.high + other.high)


@inlined
def scaled(ends: Ends, factor: float) -> Ends:
    from_low = factor * ends.low
    from_high = factor * ends.high
    return Ends(min(from_low, from_high), max(from_low, from_high))


@inlined
def times(one: Ends, other: Ends) -> Ends:
    by_low = scaled(one, other.low)
    by_high = scaled(one, other.high)
    return Ends(min(by_low.low, by_high.low), max(by_low.high, by_high.high))


@inlined
def size_of(ends: Ends) -> float:
    return max(-ends.low, ends.high)


@inlined
def largest(row: Array, slices: Slices) -> float:
    found = float(row[slices.first])
    index = slices.first
    while index < slices.last:
        index += 1
        found = max(found, row[index])
    return found


@inlined
def ohms(table: HealthArrays, term: int, temperature: Position, slices: Slices) -> Ends:
    """The new cell's resistance anywhere in these slices. Term 0 is R0, and the lags follow."""
    index = slices.first
    low = at_knot(table.low_ohm[term], temperature, index)
    high = at_knot(table.high_ohm[term], temperature, index)
    while index < slices.last:
        index += 1
        low = min(low, at_knot(table.low_ohm[term], temperature, index))
        high = max(high, at_knot(table.high_ohm[term], temperature, index))
    return Ends(low, high)


@inlined
def true_current(table: HealthArrays, reading_a: float) -> Ends:
    error_a = table.error_current_a + table.error_current_share * abs(reading_a)
    return Ends(reading_a - error_a, reading_a + error_a)
