"""Linear interpolation over SOC and temperature, for kernels."""

from typing import NamedTuple

from obsdesign.core.arrays import Array
from obsdesign.runtime.compiled import inlined
from obsdesign.runtime.primitives import clamp_fraction


class Position(NamedTuple):
    """A share of the way from a knot of a grid to the next."""

    knot: int
    share: float


@inlined
def locate(grid: Array, point: float) -> Position:
    """Beyond the grid, the position is that of its end."""
    low = 0
    high = len(grid) - 1
    while high - low > 1:
        middle = (low + high) // 2
        if point < grid[middle]:
            high = middle
        else:
            low = middle
    return Position(low, clamp_fraction((point - grid[low]) / (grid[high] - grid[low])))


@inlined
def locate_temperature(grid_c: Array, temperature_c: float) -> Position:
    if len(grid_c) == 1:
        return Position(0, 0.0)
    return locate(grid_c, temperature_c)


@inlined
def mix(start: float, end: float, share: float) -> float:
    return start + share * (end - start)


@inlined
def along(row: Array, position: Position) -> float:
    return mix(row[position.knot], row[position.knot + 1], position.share)


@inlined
def at_temperature(values: Array, temperature: Position) -> float:
    """A quantity that is given at each temperature of the grid."""
    if len(values) == 1:
        return float(values[0])
    return along(values, temperature)


@inlined
def at_knot(rows: Array, temperature: Position, knot: int) -> float:
    """A curve that is given as a row for each temperature, at a knot of the SOC grid."""
    if len(rows) == 1:
        return float(rows[0][knot])
    return mix(rows[temperature.knot][knot], rows[temperature.knot + 1][knot], temperature.share)


@inlined
def across(rows: Array, temperature: Position, soc: Position) -> float:
    """A curve that is given as a row for each temperature, at any SOC."""
    if len(rows) == 1:
        return along(rows[0], soc)
    cold = along(rows[temperature.knot], soc)
    return mix(cold, along(rows[temperature.knot + 1], soc), temperature.share)
