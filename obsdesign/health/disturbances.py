"""Bounds on the disturbances of any cell the model allows: docs/health-proof.md, lemmas 1 to 5."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from flint import arb

from obsdesign.core.arrays import Array
from obsdesign.health.spec import HealthModel
from obsdesign.health.table import Adaptation
from obsdesign.model.curves import Curve, as_curve
from obsdesign.model.enclosures import DOUBLE_SLACK, table_distance, upper
from obsdesign.model.lookup import Lookup

TAU_ROUNDING = 1e-6  # how far, relatively, a tabulated time constant may be from the model's
UP = 1 + 1e-12  # the terms are non-negative, so their own rounding is relative
_KNOT_SLACK = 1e-6  # a float32 SOC range may stick out of the true one


def pulse_shares(
    model: HealthModel, rate_factors: tuple[float, float]
) -> list[tuple[float, float]]:
    """Per pair: the mean, and half the gap, of what the slow and the fast lag reach in a pulse."""
    lengths = [model.health.pulse_s / pair.time_constant_s for pair in model.cell.rc]
    reached = -np.expm1(-np.outer(lengths, rate_factors))
    return [((fast + slow) / 2, (fast - slow) / 2) for slow, fast in reached.tolist()]


def ratio_weights(model: HealthModel, rate_factors: tuple[float, float]) -> list[float]:
    """What each factor adds to the resistance of a pulse, over the new cell's."""
    r0_ohm, *rc_ohm = model.reference_ohms
    new_ohm = r0_ohm + np.dot(rc_ohm, [mean for mean, _ in pulse_shares(model, (1.0, 1.0))])
    built_ohm = np.array(rc_ohm) @ np.reshape(pulse_shares(model, rate_factors), (-1, 2))
    return [float(ohm / new_ohm) for ohm in (r0_ohm, *built_ohm)]


@dataclass(frozen=True)
class LeastDisturbances:
    """The least valid value of each field of `DisturbanceBounds`, as a property of that name.

    They hold only for a table whose settings, gains and ranges have passed `check`.
    """

    model: HealthModel
    lookup: Lookup
    adaptation: Adaptation
    step_range_s: tuple[float, float]

    @property
    def _largest_factor(self) -> float:
        return self.model.health.resistance_range[1]

    @property
    def _peak_a(self) -> float:
        return max(self.model.operation.max_discharge_a, self.model.operation.max_charge_a)

    @cached_property
    def _soc(self) -> Array:
        return np.array(self.lookup.soc)

    @cached_property
    def _temperature_error_c(self) -> float:
        """How far the true temperature can be from the one at which the tables are read."""
        if self.model.reads_temperature:
            return self.model.errors.temperature_c
        read_c = float(np.float32(self.model.operating_temperature_c))
        return max(abs(end_c - read_c) for end_c in self.model.temperature_range_c)

    def _distance(self, source: float | Curve, rows: Array) -> float:
        grid, model = (self._soc, np.array(self.lookup.temperature_c)), self.model
        return table_distance(
            as_curve(source), grid, rows, model.cell.soc_range, model.temperature_knots_c
        )

    def _extremes(self, rows: Array, span: tuple[float, float]) -> tuple[Array, Array]:
        """Per row, its least and greatest value over a span of SOC."""
        points = np.unique(np.clip(self._soc, *span))
        values = np.array([np.interp(points, self._soc, row) for row in rows])
        slack = DOUBLE_SLACK * np.abs(rows).max()
        return values.min(axis=1) - slack, values.max(axis=1) + slack

    def _change_per_kelvin(self, rows: Array, span: tuple[float, float]) -> Array:
        """Per band, the most that a table changes per kelvin over a span of SOC."""
        if len(rows) == 1:
            return np.zeros(1)
        low, high = self._extremes(np.diff(rows, axis=0), span)
        return np.asarray(np.maximum(-low, high) / np.diff(self.lookup.temperature_c))

    def _temperature_error(self, rows: Array, span: tuple[float, float]) -> Array:
        """Per band, how far a table is off for being read at the wrong temperature."""
        knots_c, error_c = np.array(self.lookup.temperature_c), self._temperature_error_c
        if len(rows) == 1:
            return np.zeros(1)
        near = knots_c[None, 1:] >= knots_c[:-1, None] - error_c - 1e-9
        by_slope = error_c * np.max((near & near.T) * self._change_per_kelvin(rows, span), axis=1)
        low, high = self._extremes(rows, span)
        return np.asarray(np.minimum(by_slope, high.max() - low.min()))

    def _flat(self, source: float | Curve, row: tuple[float, ...]) -> tuple[float, Array]:
        """For a table over temperature alone: its largest true value, and its error per band."""
        rows = np.outer(row, np.ones(len(self._soc)))
        distance = self._distance(source, rows)
        return max(row) + distance, distance + self._temperature_error(rows, (0.0, 1.0))

    @cached_property
    def _pairs(self) -> list[tuple[float, Array]]:
        pairs = zip(self.model.cell.rc, self.lookup.rc_r_ohm, strict=True)
        return [self._flat(pair.r_ohm, row) for pair, row in pairs]

    @cached_property
    def _capacity_ratios(self) -> tuple[float, float]:
        """The least and the greatest ratio of the capacity that is read to the true one."""
        error_ah = self._flat(self.model.cell.capacity_ah, self.lookup.capacity_ah)[1].max()
        share, fade = error_ah / min(self.lookup.capacity_ah), self.model.tolerances.capacity
        if share >= 1:
            raise OverflowError
        return 1 / ((1 + share) * (1 + fade)), 1 / ((1 - share) * (1 - fade))

    @property
    def _soc_per_as(self) -> float:
        return 1 / (3600 * min(self.lookup.capacity_ah))

    @cached_property
    def _spans(self) -> list[tuple[tuple[float, float], tuple[float, float]]]:
        """Per segment: where in it the tables can be read, and where the true SOC can then be."""
        low, high = self.model.cell.soc_range
        moved = self._peak_a * self.step_range_s[1] * self._soc_per_as * self._capacity_ratios[1]
        reach = (self.model.health.assumed_soc_error or 1.0) + moved + 2 * _KNOT_SLACK
        ends = np.clip(self._soc, low - _KNOT_SLACK, high + _KNOT_SLACK).tolist()
        return [
            ((left, right), (max(low, left - reach), min(high, right + reach)))
            for left, right in pairwise(ends)
        ]

    @cached_property
    def _r0_rows(self) -> Array:
        return np.array(self.lookup.r0_ohm)

    @cached_property
    def _r0_distance_ohm(self) -> float:
        return self._distance(self.model.cell.r0_ohm, self._r0_rows)

    @cached_property
    def largest_r0_ohm(self) -> float:
        """Of the new cell, in truth or as read."""
        low, high = self.model.cell.soc_range
        span = (low - _KNOT_SLACK, high + _KNOT_SLACK)
        return float(self._extremes(self._r0_rows, span)[1].max()) + self._r0_distance_ohm

    def _slopes(self, span: tuple[float, float]) -> Array:
        """The least and the greatest slope of the tabulated OCV over a span of SOC."""
        slopes = np.diff(self.lookup.outputs[0]) / np.diff(self._soc)
        met = slopes[:, (self._soc[1:] >= span[0]) & (self._soc[:-1] <= span[1])]
        return np.array([met.min(), met.max()])

    @cached_property
    def ocv_distance_v(self) -> float:
        return self._distance(self.model.cell.ocv, np.array(self.lookup.outputs[0]))

    @property
    def voltage_v(self) -> float:
        errors = self.model.errors
        current_v = self._largest_factor * self.largest_r0_ohm * errors.current_a
        return UP * (
            errors.voltage_v + self.model.tolerances.hysteresis_v + self.ocv_distance_v + current_v
        )

    @property
    def r0_ohm(self) -> Array:
        rows, columns = self._r0_rows, []
        for read, true in self._spans:
            (read_low, read_high), (low, high) = (self._extremes(rows, s) for s in (read, true))
            misplaced = np.maximum(high - read_low, read_high - low)
            if len(rows) > 1:
                misplaced = np.maximum(misplaced[:-1], misplaced[1:])
            columns.append(misplaced + self._temperature_error(rows, true) + self._r0_distance_ohm)
        return UP * self._largest_factor * np.transpose(columns)

    @property
    def ocv_v_per_as(self) -> Array:
        efficiency = abs(self.lookup.coulombic_efficiency - self.model.cell.coulombic_efficiency)
        misses = []
        for (_, true), used in zip(self._spans, self.adaptation.ocv_slopes_v, strict=True):
            corners = np.outer(self._slopes(true), self._capacity_ratios)
            rounding = (efficiency + DOUBLE_SLACK) * np.abs(corners).max()
            misses.append(np.abs(corners - used).max() + rounding)
        return np.asarray(UP * self._soc_per_as * np.array(misses))

    @property
    def ocv_v_per_s(self) -> float:
        model, soc_range = self.model, self.model.cell.soc_range
        steepest = np.abs(self._slopes(soc_range)).max() * self._capacity_ratios[1]
        per_kelvin = self._change_per_kelvin(np.array(self.lookup.outputs[0]), soc_range).max()
        miscounted = steepest * self._soc_per_as * model.errors.current_a
        return UP * float(miscounted + per_kelvin * model.health.max_heating_c_per_s)

    @property
    def rc_ohm(self) -> Array:
        errors_ohm = [error_ohm for _, error_ohm in self._pairs]
        return (
            UP * self._largest_factor * np.reshape(errors_ohm, (len(errors_ohm), self.lookup.bands))
        )

    @property
    def rc_peak_v(self) -> Array:
        return np.asarray(
            UP
            * self._largest_factor
            * self._peak_a
            * np.array([largest for largest, _ in self._pairs])
        )

    @property
    def rc_v(self) -> Array:
        share = self.model.errors.current_a / self._peak_a + 8 * TAU_ROUNDING
        return UP * share * self.rc_peak_v

    @property
    def rc_bend(self) -> Array:
        slow, fast = map(arb, self.adaptation.rate_factors)
        shortest_s, longest_s = self.step_range_s
        bends = []
        for tau_s in self.lookup.rc_tau_s:
            curvature = ((fast - slow) * longest_s / tau_s) ** 2 / 8
            bend = curvature / (slow * shortest_s / tau_s).expm1()
            bends.append(min(upper(bend), upper(fast / slow - 1)))
        return np.asarray(UP * self._largest_factor * np.array(bends))

    @property
    def rc_spread(self) -> float:
        slow, fast = (arb(rate).sqrt() for rate in self.adaptation.rate_factors)
        return upper(self._largest_factor * (fast - slow) / (fast + slow))

    @property
    def filter_gain(self) -> float:
        fade, kept = (1 - arb(self.adaptation.forgetting)).sqrt(), self._kept
        return max(upper((1 + fade) / (fade + kept)), upper((1 - fade) / (fade - kept)))

    @property
    def _kept(self) -> Any:
        return 1 - arb(self.adaptation.filter_share)

    @property
    def start_weight(self) -> float:
        return upper(1 + (1 + self._kept) / (1 - self._kept))

    @property
    def drift_v(self) -> float:
        health = self.model.health
        quickest, slowest = health.time_constant_range
        age_s = 2 * self.step_range_s[1] / self.adaptation.forgetting
        moved_v = self.largest_r0_ohm * self._peak_a * age_s
        for peak_v, pair in zip(self.rc_peak_v.tolist(), self.model.cell.rc, strict=True):
            lag_s = slowest * pair.time_constant_s
            moved_v += peak_v * (1 / self._largest_factor + 2 / quickest) * (age_s + lag_s)
        gain = self.filter_gain * upper(arb(self.start_weight).sqrt())
        return UP * max(2.0, gain) * health.ageing_per_day / 86400 * moved_v

    @property
    def ratio(self) -> float:
        r0_ohm, *rc_ohm = (arb(ohm) * arb(1, DOUBLE_SLACK) for ohm in self.model.reference_ohms)
        r0_ohm += arb(0, max(as_curve(self.model.cell.r0_ohm).sampling_error or (0.0,)))
        pulses = [
            (ohm, self.model.health.pulse_s / (arb(pair.time_constant_s) * arb(1, DOUBLE_SLACK)))
            for ohm, pair in zip(rc_ohm, self.model.cell.rc, strict=True)
        ]

        def built_ohm(rate: Any) -> Any:
            return sum((-ohm * (-rate * length).expm1() for ohm, length in pulses), arb(0))

        slow, fast = map(arb, self.adaptation.rate_factors)
        new_ohm, low, high = r0_ohm + built_ohm(arb(1)), built_ohm(slow), built_ohm(fast)
        exact = (r0_ohm, (high + low) / 2, (high - low) / 2)
        weights = zip(exact, self.adaptation.ratio_weights, strict=True)
        miss = sum((abs(ohm / new_ohm - weight) for ohm, weight in weights), arb(0))
        for ohm, length in pulses:
            miss += ohm / new_ohm * ((fast - slow) * length) ** 2 / 8 * (-slow * length).exp()
        return upper(self._largest_factor * miss)
