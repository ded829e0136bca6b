"""What flowed in a gap under load, judged by the voltages to either side of it.

This is a guess for the estimate alone. Every family's bound allows for any current in a gap.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from obsdesign.core.arrays import Array
from obsdesign.files.sheet import overlapping_slices
from obsdesign.model.cell import Model
from obsdesign.model.curves import as_curve
from obsdesign.runtime.pacing import GAP_RATIO, Rows
from obsdesign.runtime.sampling import plausible_current_a

_NOTABLE_SOC = 0.005  # a held current that moves less is left as it is
_SHARE_OF_DROP = 0.25  # by which the resistances may be off, as in an aged cell
_FITTING = 4.0  # the misfit of a guess that the voltages allow, in squared errors
_FAVOUR = 0.25  # for the guess that is likelier without the voltages
_LIKELY_SOC = 0.1  # a load that moves less may well have lasted, whatever flows after it
_USUAL_MOVE_SOC = 0.5
_NEAR_ROWS, _AGES, _GAPS_AT_ONCE, _POINTS = 16, 16, 256, 501
_Rows = NDArray[np.intp]


class _Side(NamedTuple):
    """A row beside each gap; each field is a column."""

    voltage_v: Array
    current_a: Array
    temperature_c: Array


def with_guessed_gaps(model: Model, log: Rows, usual_s: float) -> Rows:
    """The log with currents for each gap in which the last current did not hold."""
    rows = _after_gaps(model, log, usual_s)
    if len(rows) == 0:
        return log
    moved_as = np.nan_to_num(log.current_a[:-1], posinf=0, neginf=0) * np.diff(log.time_s)
    out_as = np.append(0.0, np.cumsum(moved_as))
    parts = np.array_split(rows, 1 + len(rows) // _GAPS_AT_ONCE)
    guesses = [_Gaps(model, log, out_as, part).guess() for part in parts]
    rows, currents_a, lengths_s = (np.concatenate(each) for each in zip(*guesses, strict=True))
    return log._replace(guessed_rows=rows, guessed_a=currents_a, guessed_s=lengths_s)


def _after_gaps(model: Model, log: Rows, usual_s: float) -> _Rows:
    if len(log.charge_ah):  # the counter knows
        return np.empty(0, np.intp)
    least_s = GAP_RATIO * max(usual_s, model.operation.sample_time_s)
    found = [
        part.start + 1 + np.flatnonzero(np.diff(log.time_s[part]) > least_s)
        for part in overlapping_slices(len(log.time_s))
    ]
    rows = np.concatenate([np.empty(0, np.intp), *found])
    held_a = np.abs(log.current_a[rows - 1])
    rows = rows[held_a <= plausible_current_a(model.measured_current_range_a)]
    held_ah = np.abs(log.current_a[rows - 1]) * (log.time_s[rows] - log.time_s[rows - 1]) / 3600
    return np.asarray(rows[held_ah > _NOTABLE_SOC * as_curve(model.cell.capacity_ah)(0.5)])


class _Gaps:
    """Arrays are [gap, SOC before it]."""

    def __init__(self, model: Model, log: Rows, out_as: Array, rows: _Rows) -> None:
        self._model, self._log, self._rows, cell = model, log, rows, model.cell
        self._soc = np.linspace(0, 1, _POINTS)
        self._before, self._after = self._side(rows - 1, -1), self._side(rows, 1)
        self._held_a = log.current_a[rows - 1, None]
        began_s = log.time_s[rows - 1, None]
        self._length_s = log.time_s[rows, None] - began_s
        celsius = self._before.temperature_c
        self._soc_per_a = self._length_s / 3600 / as_curve(cell.capacity_ah)(0.5, celsius)
        self._taus_s = [float(pair.time_constant_at(0.5, 25.0)) for pair in cell.rc]
        self._taus_s += [term.tau_s for term in cell.polarisation or ()]
        # A filtered current is the mean over stretches of the past that weigh alike in it.
        ages = -np.log(np.maximum(1 - np.arange(_AGES + 1) / _AGES, 0.25 / _AGES))
        self._lags_a = []
        for tau_s in self._taus_s:
            past_as = np.interp(began_s - tau_s * ages, log.time_s, out_as)
            means_a = -np.diff(past_as) / (tau_s * np.diff(ages))
            self._lags_a.append(means_a.mean(axis=1, keepdims=True))
        self._first_v, self._error_v = self._miss_v(self._before, self._soc, self._lags_a)

    def guess(self) -> tuple[_Rows, Array, Array]:
        """The load went on, or it ended with the log, or else the voltages say how much flowed.

        The last reading keeps its own step, so that a bound which rests on it still allows for it.
        The gap's end is a part of its own, since that sets the RC voltages.
        """
        held_a, length_s = self._held_a.ravel(), self._length_s.ravel()
        is_likely = self._log.current_a[self._rows] / held_a >= 0.5
        is_likely |= np.abs(held_a * self._soc_per_a.ravel()) < _LIKELY_SOC
        held, rested = self._misfit(self._held_a), self._misfit(0 * self._held_a)
        holds = held + np.where(is_likely, -_FAVOUR, _FAVOUR) < rested
        is_other = np.minimum(held, rested) > _FITTING
        first_s = np.full(len(held_a), self._model.operation.sample_time_s)
        last_s = np.minimum(length_s / 2, 5 * max(self._taus_s, default=first_s[0]))
        middle_s, last_a = length_s - first_s - last_s, self._after.current_a.ravel() / 2
        middle_as = self._by_voltages_a() * length_s - held_a * first_s - last_a * last_s
        middle_a = middle_as / middle_s
        currents_a = np.column_stack([held_a, middle_a * is_other, last_a * is_other])
        kept = is_other | ~holds
        return (
            self._rows[kept],
            currents_a[kept],
            np.column_stack([first_s, middle_s, last_s])[kept],
        )

    def _misfit(self, mean_a: Array) -> Array:
        """Of the SOC that best explains both sides. What the model misses on both counts once."""
        soc = self._soc - mean_a * self._soc_per_a
        last_v, error_v = self._miss_v(self._after, soc, self._lags_after_a(mean_a))
        misfit = self._first_v**2 + (last_v - self._first_v) ** 2
        misfit = np.nan_to_num(misfit / np.maximum(error_v, self._error_v) ** 2)
        return np.asarray(np.where((soc >= 0) & (soc <= 1), misfit, np.inf).min(axis=1))

    def _by_voltages_a(self) -> Array:
        """Where the OCV is flat, the least move that explains them."""
        first = self._soc[np.nan_to_num(np.abs(self._first_v)).argmin(axis=1), None]
        lags_a = self._lags_after_a(self._after.current_a / 2)
        last_v, error_v = self._miss_v(self._after, self._soc, lags_a)
        misfit = np.nan_to_num(last_v / error_v) ** 2 + ((self._soc - first) / _USUAL_MOVE_SOC) ** 2
        mean_a = (first - self._soc[misfit.argmin(axis=1), None]) / self._soc_per_a
        return np.asarray(np.clip(mean_a.ravel(), *self._model.measured_current_range_a))

    def _lags_after_a(self, mean_a: Array) -> list[Array]:
        pairs = zip(self._lags_a, self._taus_s, strict=True)
        return [mean_a + (lag_a - mean_a) * np.exp(-self._length_s / tau) for lag_a, tau in pairs]

    def _miss_v(self, side: _Side, soc: Array, lags_a: list[Array]) -> tuple[Array, Array]:
        """The voltage less the model's, and how large that may be."""
        cell, errors = self._model.cell, self._model.errors
        at, pairs = (np.clip(soc, 0, 1), side.temperature_c), len(cell.rc)
        drop_v = as_curve(cell.r0_ohm)(*at) * side.current_a
        for pair, lag_a in zip(cell.rc, lags_a, strict=False):
            drop_v = drop_v + as_curve(pair.r_ohm)(*at) * lag_a
        for term, lag_a in zip(cell.polarisation or (), lags_a[pairs:], strict=True):
            drop_v = drop_v + as_curve(term.r_ohm)(*at) * term.saturated_a(lag_a)
        error_v = np.minimum(*errors.block.limits_v(*at, 0.0)) if errors.block else errors.voltage_v
        gap_v = as_curve(cell.hysteresis.voltage_v if cell.hysteresis else 0.0)(*at)
        error_v = error_v + gap_v + self._model.tolerances.hysteresis_v
        miss_v = side.voltage_v - cell.ocv(*at) + drop_v
        return miss_v, np.maximum(error_v + _SHARE_OF_DROP * np.abs(drop_v), 1e-3)

    def _side(self, rows: _Rows, direction: int) -> _Side:
        """The nearest row that has readings; without one the voltage is NaN, and fits any guess."""
        log, model = self._log, self._model
        near = np.clip(rows[:, None] + direction * np.arange(_NEAR_ROWS), 0, len(log.time_s) - 1)
        cells = log.readings[near][..., : 1 if model.sensors else None]
        voltage_v, ocv_v = cells.mean(axis=2), model.cell.ocv(self._soc)
        sound = (voltage_v > ocv_v.min() / 2) & (voltage_v < 1.5 * ocv_v.max())
        sound &= np.abs(log.current_a[near]) <= plausible_current_a(model.measured_current_range_a)
        place = np.arange(len(rows)), sound.argmax(axis=1)
        found = sound[place]
        celsius = np.nan_to_num(log.temperature_c[near[place]], nan=25.0)
        return _Side(
            np.where(found, voltage_v[place], np.nan)[:, None],
            np.where(found, log.current_a[near[place]], 0.0)[:, None],
            celsius[:, None],
        )
