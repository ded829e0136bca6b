"""The OCV and its hysteresis from a slow discharge and charge."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from obsdesign.core.arrays import Array
from obsdesign.core.errors import InputError
from obsdesign.files.logs import Log
from obsdesign.model.curves import Curve
from obsdesign.runtime.log_charge import discharged_ah

_SHORTEST_BRANCH_H = 5.0
_SOC = np.arange(201) / 200
CORE_SOC = (0.1, 0.9)  # beyond, a small slip in SOC looks like a large voltage


@dataclass(frozen=True)
class Branch:
    """One slow sweep between the voltage limits, over its own charge."""

    voltage_v: Array  # at `_SOC`
    current_a: float
    charge_ah: float
    temperature_c: float


@dataclass(frozen=True)
class SlowTest:
    source: str
    branches: tuple[Branch, ...]  # the discharge first, if there is one
    soc = _SOC

    @property
    def capacity_ah(self) -> float:
        return self.branches[0].charge_ah

    @property
    def ocv(self) -> Curve:
        mean_v = np.mean([branch.voltage_v for branch in self.branches], axis=0)
        return Curve(soc=_SOC.tolist(), values=mean_v.tolist())

    def half_gap_v(self, soc: Array, r_ohm: float) -> Array:
        """Half the distance between the two branches, once their voltage drop is taken out."""
        lower_v, upper_v = (b.voltage_v + r_ohm * b.current_a for b in self.branches)
        return np.maximum(0.0, np.interp(np.clip(soc, *CORE_SOC), _SOC, upper_v - lower_v) / 2)

    def hysteresis_v(
        self, ocv_v: Array, resistance_ohm: Array, soc_range: tuple[float, float]
    ) -> float:
        """How far the branches lie from an OCV, once their voltage drop is taken out."""
        rested_v = [b.voltage_v + resistance_ohm * b.current_a for b in self.branches]
        low, high = np.clip(soc_range, *CORE_SOC)
        core = (low - 0.005 < _SOC) & (high + 0.005 > _SOC)
        return float(np.abs(np.array(rested_v) - ocv_v)[:, core].max())


def find_slow_test(source: str, parts: Sequence[Log]) -> SlowTest | None:
    """The longest steady discharge and charge of five hours or more, if the log has any."""
    found = [_longest(parts, direction) for direction in (1, -1)]
    branches = [branch for branch in found if branch is not None]
    if not branches:
        return None
    most_ah = max(branch.charge_ah for branch in branches)
    # A branch that stops early, or is a top-up, does not span the same SOC.
    test = SlowTest(source, tuple(b for b in branches if b.charge_ah > 0.8 * most_ah))
    if any(branch.voltage_v[-1] <= branch.voltage_v[0] for branch in test.branches):
        raise InputError(
            f"{source}: the voltage falls as the cell charges; state the current's sign with "
            "--positive-current."
        )
    return test


def _longest(parts: Sequence[Log], direction: int) -> Branch | None:
    sweeps = [_sweep(part, direction) for part in parts]
    return max(filter(None, sweeps), key=lambda branch: branch.charge_ah, default=None)


def _sweep(log: Log, direction: int) -> Branch | None:
    known = np.isfinite(log.current_a + log.measurements[:, 0])
    time_s, current_a = log.time_s[known], direction * log.current_a[known]
    if not (current_a > 0).any():
        return None
    spans_s = np.diff(time_s, append=time_s[-1])
    charge = np.maximum(current_a, 0) * spans_s
    order = np.argsort(current_a)
    usual_a = current_a[order][np.searchsorted(np.cumsum(charge[order]), charge.sum() / 2)]
    steady = np.abs(current_a - usual_a) <= 0.15 * usual_a
    starts, ends = np.flatnonzero(np.diff(steady, prepend=False, append=False)).reshape(-1, 2).T
    if not len(starts):
        return None
    longest = np.argmax(time_s[ends - 1] - time_s[starts])
    rows = slice(starts[longest], ends[longest])
    if np.ptp(time_s[rows]) < 3600 * _SHORTEST_BRANCH_H or len(time_s[rows]) < 20:
        return None
    moved_ah = direction * discharged_ah(log)[known][rows]
    share = np.maximum.accumulate(moved_ah - moved_ah[0]) / np.ptp(moved_ah)
    temperatures_c = log.temperature_c[known][rows]
    return Branch(
        voltage_v=_averaged(share, log.measurements[known, 0][rows])[::-direction],
        current_a=direction * float(usual_a),
        charge_ah=float(np.ptp(moved_ah)),
        temperature_c=float(np.median(temperatures_c)),
    )


def _averaged(share: Array, voltage_v: Array) -> Array:
    """Means over narrow bins remove the noise and the steps of a coarse voltmeter."""
    bins = np.unique(np.round(share * 800), return_inverse=True)[1]
    counts = np.bincount(bins)
    shares = np.concatenate([[0.0], np.bincount(bins, share) / counts, [1.0]])
    means_v = np.concatenate([voltage_v[:1], np.bincount(bins, voltage_v) / counts, voltage_v[-1:]])
    return np.asarray(np.interp(_SOC, shares, means_v))
