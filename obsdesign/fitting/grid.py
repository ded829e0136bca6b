"""The one SOC grid of a fitted cell's tables."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from obsdesign.core.arrays import Array

_MOST_POINTS, _FINEST_STEP = 45, 0.02
_JUST_BEYOND = 0.01


def stretched(soc: ArrayLike) -> Array:
    """SOC with the knees drawn out: a cell changes about evenly along this scale."""
    soc = np.asarray(soc, float)
    near_full = 0.15 * np.exp((soc - 1) / 0.015) + 0.1 * np.exp((soc - 1) / 0.06)
    return np.asarray(soc - 0.2 * np.exp(-soc / 0.04) + near_full)


@dataclass(frozen=True)
class SocGrid:
    measured: Array  # the points from the least SOC of the logs to the greatest
    points: Array  # those, and a few more out to the ends of the cell's range

    @classmethod
    def spanning(cls, covered: tuple[float, float], soc_range: tuple[float, float]) -> "SocGrid":
        (low, high), (least, most) = covered, soc_range
        beyond = np.round([least, low - _JUST_BEYOND, high + _JUST_BEYOND, most], 6).clip(
            *soc_range
        )
        ends, fine = stretched(covered), np.linspace(low, high, 2001)
        room = _MOST_POINTS - len(np.setdiff1d(beyond, covered))
        count = int(np.clip(np.ptp(ends) / _FINEST_STEP + 1, 3, room))
        inner = np.interp(np.linspace(ends[0], ends[1], count)[1:-1], stretched(fine), fine)
        measured = np.union1d(np.round(inner, 3), covered)
        return cls(measured, np.union1d(measured, beyond))

    @property
    def coarse(self) -> Array:
        """About every third point, for what must be smooth."""
        last = len(self.measured) - 1
        chosen = np.linspace(0, last, max(2, last // 3 + 1)).round().astype(int)
        return np.asarray(self.measured[chosen])
