"""Charge and SOC along a log."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from obsdesign.core.arrays import Array
from obsdesign.files.logs import Log
from obsdesign.model.curves import Curve
from obsdesign.runtime.log_charge import discharged_ah, is_gap

_NEAR_FULL_V = 0.04
_CLOSED_V = 0.05
_LARGEST_LOSS = 0.1


@dataclass(frozen=True)
class Gap:
    row: int  # the last before it
    from_s: float
    to_s: float
    current_a: float

    @property
    def held_ah(self) -> float:
        return abs(self.current_a) * (self.to_s - self.from_s) / 3600

    def __str__(self) -> str:
        return (
            f"it has a gap from {self.from_s:.10g} s to {self.to_s:.10g} s, which begins under a "
            f"load of {abs(self.current_a):.3g} A"
        )


def widest_gap_under_load(log: Log) -> Gap | None:
    """The one over which the held current moves the most charge, if no counter tells better."""
    held_as = np.abs(np.nan_to_num(log.current_a[:-1])) * np.diff(log.time_s) * is_gap(log)
    if not held_as.any():
        return None
    row = int(held_as.argmax())
    return Gap(row, log.time_s[row], log.time_s[row + 1], log.current_a[row])


def closing_efficiency(parts: Sequence[Log]) -> float | None:
    """Charge out over charge in, for parts that end at the voltage where they began."""
    first_v, last_v = parts[0].measurements[0, 0], parts[-1].measurements[-1, 0]
    steps_ah = np.concatenate([np.diff(discharged_ah(part)) for part in parts])
    out_ah, in_ah = steps_ah[steps_ah > 0].sum(), -steps_ah[steps_ah < 0].sum()
    closed = len(parts) > 1 and abs(first_v - last_v) <= _CLOSED_V
    return float(out_ah / in_ah) if closed and abs(out_ah - in_ah) < _LARGEST_LOSS * in_ah else None


def count_soc(log: Log, capacity_ah: float, start: float | None, efficiency: float) -> Array:
    """Count from `start`; with None, the log's fullest moment is SOC 1."""
    steps_ah = np.diff(discharged_ah(log), prepend=0.0)
    used = np.cumsum(np.where(steps_ah < 0, efficiency * steps_ah, steps_ah)) / capacity_ah
    return np.asarray((1 + used.min() if start is None else start) - used)


def rests_full(log: Log, capacity_ah: float, ocv: Curve | None) -> bool:
    """Whether the cell rests at the top of the OCV when it is fullest."""
    if ocv is None or ocv.soc is None or ocv.soc[-1] < 0.99:
        return False
    used = discharged_ah(log) / capacity_ah
    resting = (used <= used.min() + 0.002) & (np.abs(log.current_a) < 0.02 * capacity_ah)
    voltage_v = log.measurements[resting & np.isfinite(log.measurements[:, 0]), 0]
    # On a flat top, the voltage cannot tell full from nearly full.
    least_v = max(float(ocv(1.0)) - _NEAR_FULL_V, float(ocv(0.95)) + _NEAR_FULL_V / 2)
    return len(voltage_v) > 0 and float(np.median(voltage_v)) >= least_v
