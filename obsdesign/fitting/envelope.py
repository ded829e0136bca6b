"""`errors.block`: the least envelope `a + b * load` over the blocks' errors, with a margin.

Each point of the tables covers every block out to its neighbours in SOC and in temperature. What
is interpolated between points then covers a block wherever in that span it recurs, and the linear
program falls apart into one of two unknowns per point.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import optimize

from obsdesign.core.arrays import Array
from obsdesign.fitting.grid import SocGrid
from obsdesign.fitting.holdout import Mask
from obsdesign.fitting.regression import Tables
from obsdesign.fitting.surface import hats

MARGIN, LEAST_V = 2.0, 0.008
MARGIN_WITHIN_LOG = 3.0  # where no other log shows how one run differs from the next
# So that a load above those of the logs is never free.
_LEAST_SHARE_OF_RESISTANCE = 0.05
_LEAST_REACH_SOC, _NEAR_C = 0.004, 3.0
_SLIP_SOC = 0.005
_TAPER_SOC, _TAPER_SHARE = 0.95, 0.1
_UNKNOWN_SHARE_OF_OCV = 0.25


@dataclass(frozen=True)
class BlockMisses:
    """The worst error of each block, over the fits that predicted it."""

    log: NDArray[np.intp]
    soc: Array
    temperature_c: Array
    load_a: Array
    charging: Mask  # in a charge, not just a pulse of one
    by_other_logs: Mask
    sides_v: Array  # [below or above, block]; negative where it is on the other side

    @property
    def usual_load_a(self) -> float:
        return float(np.sqrt(np.mean(self.load_a**2)))


def envelope(misses: BlockMisses, tables: Tables, ocv_v: Array, grid: SocGrid) -> Array:
    """As [below or above, `a` or `b`, temperature, SOC], with the margin."""
    soc, knots_c = tables.surface.soc, tables.surface.temperature_c
    found = np.zeros((2, 2, len(knots_c), len(soc)))
    usual_a = misses.usual_load_a
    total_ohm, measured = tables.total_ohm, np.flatnonzero(np.isin(soc, grid.measured))
    sides_v = misses.sides_v * np.where(misses.by_other_logs, 1, MARGIN_WITHIN_LOG / MARGIN)
    for column in measured.tolist():
        near = _near_in_soc(misses.soc, soc, column)
        own_ohm = hats(knots_c, misses.temperature_c[near]) @ total_ohm[:, column]
        for row, r_ohm in enumerate(total_ohm[:, column]):
            chosen, borrowed = _near_in_temperature(misses, near, knots_c, row)
            # What is only known from a warmer log grows as the resistance does.
            scale = np.where(borrowed, np.maximum(1, r_ohm / np.maximum(own_ohm, 1e-12)), 1.0)
            for side, errors_v in enumerate(sides_v[:, near] * scale):
                least_ohm = _LEAST_SHARE_OF_RESISTANCE * r_ohm
                # A full charge is recognised as its current tapers, by a voltage too high for less.
                tapers = side == 1 and soc[column] > _TAPER_SOC
                at_a = _TAPER_SHARE * usual_a if tapers else usual_a
                line = least_line(misses.load_a[near][chosen], errors_v[chosen], at_a, least_ohm)
                found[side, :, row, column] = MARGIN * np.array(line)
    _allow_for_slip(found, ocv_v, soc)
    _extend(found, ocv_v, tables.values[1], measured[0], measured[-1])
    return found


def least_line(
    load_a: Array, errors_v: Array, usual_a: float, least_ohm: float
) -> tuple[float, float]:
    """The `a` and `b` that cover every error, with the least `a + b * usual_a`."""
    order = np.argsort(load_a)
    load_a, errors_v = load_a[order], errors_v[order]
    # An error binds only if it exceeds all those at lighter loads.
    binding = (errors_v >= np.maximum.accumulate(errors_v)) & (
        errors_v > LEAST_V + least_ohm * load_a
    )
    load_a, errors_v = load_a[binding], errors_v[binding]
    if not binding.any():
        return LEAST_V, least_ohm
    rows = -np.column_stack([np.ones(len(load_a)), load_a])
    solved = optimize.linprog(
        [1, usual_a], rows, -errors_v, bounds=[(LEAST_V, None), (least_ohm, None)]
    )
    per_a = max(least_ohm, float(solved.x[1])) if solved.x is not None else least_ohm
    # Taken from the errors themselves, so that the solver's tolerance uncovers none.
    return max(LEAST_V, float(np.max(errors_v - per_a * load_a))), per_a


def _near_in_soc(block_soc: Array, soc: Array, column: int) -> NDArray[np.intp]:
    """Out to the neighbouring points, and across a gap in the logs to the blocks beyond it."""
    here = soc[column]
    low = min(soc[max(column - 1, 0)], here - _LEAST_REACH_SOC)
    high = max(soc[min(column + 1, len(soc) - 1)], here + _LEAST_REACH_SOC)
    lower, higher = block_soc[block_soc <= here], block_soc[block_soc >= here]
    if len(lower) and lower.max() < low:
        low = lower.max() - (here - low)
    if len(higher) and higher.min() > high:
        high = higher.min() + (high - here)
    return np.flatnonzero((block_soc >= low) & (block_soc <= high))


def _near_in_temperature(
    misses: BlockMisses, near: NDArray[np.intp], knots_c: Array, row: int
) -> tuple[Mask, Mask]:
    """The blocks that count, and those of them that stand in for a test that was not run here."""
    degrees_c = np.clip(misses.temperature_c[near], knots_c[0], knots_c[-1])
    low_c, high_c = knots_c[max(row - 1, 0)], knots_c[min(row + 1, len(knots_c) - 1)]
    own = (degrees_c >= low_c) & (degrees_c <= high_c)
    borrowed, apart_c = np.zeros(len(near), bool), np.abs(degrees_c - knots_c[row])
    for kind in (misses.charging[near], ~misses.charging[near]):
        if not (kind & own).any():
            for side in (kind & (degrees_c < low_c), kind & (degrees_c > high_c)):
                borrowed |= side & (apart_c <= apart_c[side].min(initial=np.inf) + _NEAR_C)
    return own | borrowed, borrowed


def _allow_for_slip(found: Array, ocv_v: Array, soc: Array) -> None:
    """A knee is never at quite the same SOC twice, however well the logs agree."""
    for side, slip in enumerate((-_SLIP_SOC, _SLIP_SOC)):
        slipped_v = np.array([np.interp(soc + slip, soc, row) for row in ocv_v])
        found[side, 0] = np.maximum(found[side, 0], np.abs(slipped_v - ocv_v))


def _extend(found: Array, ocv_v: Array, gap_v: Array, first: int, last: int) -> None:
    """Beyond the logs, only this is assumed: an emptier cell has no higher voltage."""
    for edge, beyond, outer in ((first, slice(first), 0), (last, slice(last + 1, None), 1)):
        found[..., beyond] = found[..., [edge]]
        found[outer, 0, :, beyond] += _UNKNOWN_SHARE_OF_OCV * np.abs(ocv_v[:, [edge]])
        for table_v in (ocv_v, gap_v):
            found[1 - outer, 0, :, beyond] += np.abs(table_v[:, beyond] - table_v[:, [edge]])
