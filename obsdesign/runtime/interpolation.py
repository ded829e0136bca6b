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
def _between_rows(rows: Array, row: int, knot: int, share: float) -> float:
    return mix(rows[row][knot], rows[row + 1][knot], share)


@inlined
def _bilinear(rows: Array, row: int, knot: int, row_share: float, share: float) -> float:
    cold = mix(rows[row][knot], rows[row][knot + 1], share)
    return mix(cold, mix(rows[row + 1][knot], rows[row + 1][knot + 1], share), row_share)


@inlined
def at_knot(rows: Array, temperature: Position, knot: int) -> float:
    """A curve that is given as a row for each temperature, at a knot of the SOC grid."""
    if len(rows) == 1:
        return float(rows[0][knot])
    return _between_rows(rows, temperature.knot, knot, temperature.share)


@inlined
def across(rows: Array, temperature: Position, soc: Position) -> float:
    """A curve that is given as a row for each temperature, at any SOC."""
    if len(rows) == 1:
        return along(rows[0], soc)
    return _bilinear(rows, temperature.knot, soc.knot, temperature.share, soc.share)
