"""The part of the kernel that finds the extreme cells, and reads a SOC off the OCV table."""

from typing import NamedTuple

from obsdesign.core.arrays import Array
from obsdesign.pack.arrays import PackArrays
from obsdesign.pack.state import State
from obsdesign.runtime.compiled import inlined
from obsdesign.runtime.primitives import clamp_fraction, unrolled, within
from obsdesign.runtime.sampling import LARGEST


class Ranking(NamedTuple):
    """The cells with the lowest and the highest OCV estimate, counted from 0."""

    lowest: int
    highest: int
    usable: bool


@inlined
def cell_ocv(table: PackArrays, state: State, voltages_v: Array, cell: int) -> float:
    """A cell's voltage with its load taken off."""
    drop_v: float = table.resistances_ohm[cell][0] * state.current_a
    for pair in unrolled(len(table.tau_s)):
        drop_v += table.resistances_ohm[cell][pair + 1] * state.filtered_a[pair]
    return float(voltages_v[cell] + drop_v)


@inlined
def rank(table: PackArrays, state: State, voltages_v: Array) -> Ranking:
    """One implausible voltage makes the whole sample unusable."""
    lowest = 0
    highest = 0
    lowest_v = LARGEST
    highest_v = -LARGEST
    for cell in range(len(voltages_v)):
        if not within(voltages_v[cell], *table.plausible_range_v):
            return Ranking(0, 0, False)
        ocv_v = cell_ocv(table, state, voltages_v, cell)
        if table.tracks_min and ocv_v < lowest_v:
            lowest = cell
            lowest_v = ocv_v
        if table.tracks_max and ocv_v > highest_v:
            highest = cell
            highest_v = ocv_v
    return Ranking(lowest, highest, True)


@inlined
def leader_of(table: PackArrays, ranking: Ranking, side: int) -> int:
    if table.signs[side] > 0.0:
        return ranking.lowest
    return ranking.highest


@inlined
def _miss(table: PackArrays, knot: int, keep: float, soc: float, gain: float, to_v: float) -> float:
    return float(keep * (table.soc[knot] - soc) + gain * (table.ocv_v[knot] - to_v))


@inlined
def solve(table: PackArrays, keep: float, soc: float, gain: float, to_v: float) -> float:
    """s - soc, for the s from 0 to 1 nearest to keep (s - soc) + gain (OCV(s) - to_v) = 0."""
    low = 0
    high = len(table.soc) - 1
    below = _miss(table, low, keep, soc, gain, to_v)
    above = _miss(table, high, keep, soc, gain, to_v)
    if below > 0.0:
        return -soc
    if above <= 0.0:
        return 1.0 - soc
    while high - low > 1:
        middle = (low + high) // 2
        here = _miss(table, middle, keep, soc, gain, to_v)
        if here > 0.0:
            high = middle
            above = here
        else:
            low = middle
            below = here
    share = below / (below - above)
    return float(table.soc[low] - soc + (table.soc[high] - table.soc[low]) * share)


@inlined
def soc_at(table: PackArrays, ocv_v: float) -> float:
    return clamp_fraction(solve(table, 0.0, 0.0, 1.0, ocv_v))
