"""A candidate observer, before it is turned into a table and verified."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from obsdesign.cell.table import Schedule
from obsdesign.core.arrays import Array
from obsdesign.core.rounding import float32_above, float32_below, to_float32


def as_float32(values: Array) -> Array:
    return values.astype(np.float32).astype(np.float64)


@dataclass(frozen=True)
class Partition:
    """Region edges from 0 to 1. A region is held until the estimate is `gap` beyond its edges."""

    edges: tuple[float, ...]
    gap: float
    dwell_samples: int = 0

    @property
    def enter(self) -> list[tuple[float, float]]:
        return list(pairwise(map(to_float32, self.edges)))

    @property
    def leave(self) -> list[tuple[float, float]]:
        return [self.widen(span) for span in self.enter]

    def widen(self, span: tuple[float, float]) -> tuple[float, float]:
        low = float32_below(span[0] - self.gap) if span[0] > 0 else 0.0
        high = float32_above(span[1] + self.gap) if span[1] < 1 else 1.0
        return low, high


@dataclass(frozen=True)
class Line:
    """Slope-plus-residual bounds on a weighted sum of the outputs."""

    weights: Array
    low: float
    high: float
    residual: float


@dataclass(frozen=True)
class ModePlan:
    gain: Array  # [corrected state, output]
    lines: tuple[Line, ...] = ()
    multipliers: tuple[float, ...] = ()


@dataclass(frozen=True)
class StagePlan:
    samples: int | None
    limit: float
    rate: float
    target: float
    modes: dict[tuple[int, int], ModePlan]  # by band and region
    least_gain_scale: float = 1.0
    counting_regions: tuple[int, ...] = ()


@dataclass(frozen=True)
class Plan:
    partition: Partition
    stages: tuple[StagePlan, ...]
    initial_soc_error: float
    initial_rc_v: tuple[float, ...]
    error_free: bool = False
    lyapunov: tuple[Array, ...] | None = None  # None: only SOC is corrected
    jump: float = 1.0
    notes: tuple[str, ...] = ()
    initial_share: float = 0.0  # of the largest polarisation currents and load
    schedule: Schedule | None = None  # with an interval
    half_gain_v: float | None = None  # None: from the stated noise
    bridging_lyapunov: Array | None = None  # with a dwell timer
