"""The logs of a fit as one set of samples, each with its SOC and its weight."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from obsdesign.core.arrays import Array
from obsdesign.files.logs import Log
from obsdesign.fitting.surface import hats

LOADED_C_RATE = 0.02
_AFTERMATH_S = 30.0  # a rest counts in full for this long
_REST_WEIGHT = 0.02
_LONGEST_IN_FULL_S = 3000.0  # a longer log weighs no more than one of this length
_UNLOGGED_SOC = 0.004
_FORGETTING_S = 600.0
_TEMPERATURE_HOLDS_S = 60.0


@dataclass(frozen=True)
class Samples:
    """Rows at most one sample time apart are averaged. Positive current discharges."""

    log: NDArray[np.intp]  # which log each row is from
    time_s: Array
    current_a: Array
    outputs: Array  # [row, output], voltage first; NaN where missing
    temperature_c: Array
    soc: Array
    weight_s: Array  # the time that a row stands for, less in long rests; 0 if it is unusable
    active: NDArray[np.bool_]  # under load, or soon after
    counted: NDArray[np.bool_]  # the SOC is our count of charge, not the log's reference
    readable: NDArray[np.bool_]  # it has a current, voltage, SOC and temperature
    since_unknown_s: Array  # since charge that the log leaves out; infinite if there was none

    @classmethod
    def joined(cls, parts: Sequence["Samples"]) -> "Samples":
        return cls(*(np.concatenate([vars(p)[name] for p in parts]) for name in vars(parts[0])))

    def __len__(self) -> int:
        return len(self.time_s)

    @property
    def elapsed_s(self) -> Array:
        """The time since the row before; infinite where a log begins."""
        begins = np.diff(self.log, prepend=-1) != 0
        return np.where(begins, np.inf, np.diff(self.time_s, prepend=0.0))

    def shows_resistance(self, rows: NDArray[np.bool_], capacity_ah: float) -> bool:
        """Whether the current of these rows steps often enough to tell resistance from the OCV."""
        jumps = np.abs(np.diff(self.current_a[rows])) > LOADED_C_RATE * capacity_ah
        return bool(np.sum(jumps & (np.diff(self.log[rows]) == 0)) >= 4)

    def rough_ohm(self) -> float:
        """The scale of the resistances, for a first pass."""
        usable = self.weight_s > 0
        steps_a, steps_v = np.diff(self.current_a[usable]), np.diff(self.outputs[usable, 0])
        return max(1e-7, 2 * abs(float(steps_a @ steps_v / (steps_a @ steps_a))))

    def exponential_trend(self, knots_c: Array, values: Array) -> Array:
        """Through values at these temperatures, each weighed by the samples near it."""
        support, logs = np.sqrt(hats(knots_c, self.temperature_c).T @ self.weight_s), np.log(values)
        trend = np.polyfit(knots_c, logs, 1, w=support) if len(knots_c) > 1 else logs
        return np.asarray(np.exp(np.polyval(trend, knots_c)))


def sample_log(
    index: int, log: Log, soc: Array, temperature_c: Array, step_s: float, capacity_ah: float
) -> Samples:
    since_s = log.time_s - log.time_s[0]
    # The small shift keeps stamps that jitter about a whole step in their own bins.
    bins = np.unique(np.floor(since_s / step_s + 0.05), return_inverse=True)[1]
    time_s = since_s[np.flatnonzero(np.diff(bins, prepend=-1))]
    unknown = np.bincount(bins, _follows_unlogged_charge(log, soc, capacity_ah)) > 0
    current_a, soc, temperature_c, *outputs = (
        _means(bins, column) for column in (log.current_a, soc, temperature_c, *log.measurements.T)
    )
    readable = np.isfinite(current_a + soc + outputs[0])
    readable &= _since_s(time_s, np.isfinite(temperature_c)) <= _TEMPERATURE_HOLDS_S
    current_a, soc, temperature_c = (_bridged(time_s, x) for x in (current_a, soc, temperature_c))
    loaded = np.abs(current_a) > LOADED_C_RATE * capacity_ah
    # The RC voltages are unknown after charge that the log leaves out, or a start under load.
    unknown[0] |= loaded[0] and soc[0] < 0.99
    since_unknown_s = _since_s(time_s, unknown)
    usable = readable & (since_unknown_s >= min(_FORGETTING_S, time_s[-1] / 10))
    active = _since_s(time_s, loaded) < _AFTERMATH_S
    spans_s = np.clip(np.diff(time_s, append=time_s[-1]), step_s, _AFTERMATH_S + step_s)
    weight_s = spans_s * np.where(active, 1.0, _REST_WEIGHT) * usable
    return Samples(
        log=np.full(len(time_s), index),
        time_s=time_s,
        current_a=current_a,
        outputs=np.column_stack(outputs),
        temperature_c=temperature_c,
        soc=soc,
        weight_s=weight_s / max(1.0, weight_s.sum() / _LONGEST_IN_FULL_S),
        active=active,
        counted=np.full(len(time_s), log.reference_soc is None),
        readable=readable,
        since_unknown_s=since_unknown_s,
    )


def _follows_unlogged_charge(log: Log, soc: Array, capacity_ah: float) -> NDArray[np.bool_]:
    held_soc = _bridged(log.time_s, log.current_a)[:-1] * np.diff(log.time_s) / 3600 / capacity_ah
    apart = np.abs(np.diff(_bridged(log.time_s, soc)) + held_soc)
    return np.append(False, apart > _UNLOGGED_SOC + 0.2 * np.abs(held_soc))


def _means(bins: NDArray[np.intp], values: Array) -> Array:
    known = np.isfinite(values)
    with np.errstate(invalid="ignore"):
        return np.asarray(np.bincount(bins, np.where(known, values, 0)) / np.bincount(bins, known))


def _bridged(time_s: Array, values: Array) -> Array:
    known = np.isfinite(values)
    return np.asarray(np.interp(time_s, time_s[known], values[known]))


def _since_s(time_s: Array, event: NDArray[np.bool_]) -> Array:
    return np.asarray(time_s - np.maximum.accumulate(np.where(event, time_s, -np.inf)))
