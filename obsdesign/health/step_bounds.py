"""The constants of the proof by steps, from the model alone. docs/health-steps.md derives them."""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from flint import arb

from obsdesign.core.arrays import Array
from obsdesign.core.rounding import ROUNDOFF, float32_outward, to_float32
from obsdesign.health.spec import HealthModel
from obsdesign.health.table import MOST_SPEEDS
from obsdesign.model.curves import Curve, as_curve
from obsdesign.model.enclosures import DOUBLE_SLACK, decay_factor, lower, table_distance, upper
from obsdesign.model.lookup import Lookup

_SLICES = 38
_UP = 1 + 2.0**-12  # outweighs the float32 rounding of a sum of 1000 terms of one sign
_FINE = 2.0**-18  # and this that of an interpolation, or of a few products
_FORGOTTEN = 20.0  # time constants, after which a lag's past no longer counts
_LEAST_STEP = 1e-3  # of the largest current; nothing is divided by a smaller one


@dataclass(frozen=True)
class _Sliced:
    """A bilinear table's extremes as [temperature, slice], and its steepest slopes."""

    low: Array
    high: Array
    per_soc: Array  # [slice]
    per_k: Array  # [band, slice], with one band of zeros if there is one temperature
    miss: float  # of the true curve from the table

    @property
    def peak(self) -> float:
        return float(np.abs([self.low, self.high]).max()) + self.miss


@dataclass(frozen=True)
class StepBounds:
    """`settings` are what a table must hold, `ends` what it must enclose, `errors` its least."""

    model: HealthModel
    lookup: Lookup  # only for an OCV that is a formula
    voltage_range_v: tuple[float, float]

    @cached_property
    def settings(self) -> dict[str, Any]:
        model, windows = self.model, self.model.windows
        step_s = model.operation.sample_time_s
        return {
            "has_windows": windows is not None,
            "window_steps": round(windows.duration_s / step_s) if windows else 1,
            "block_samples": model.block_samples,
            "filter_kept": to_float32(windows.kept(step_s)) if windows else 0.0,
            "slice_soc": tuple(self._edges.tolist()),
            "slice_temperature_c": tuple(map(to_float32, self._read_knots_c)),
            "saturation_per_a": tuple(to_float32(1 / lag.saturation_a) for lag in model.lags),
        }

    @cached_property
    def ends(self) -> dict[str, tuple[Any, Any]]:
        model, operation = self.model, self.model.operation
        capacity = self._sliced(model.cell.capacity_ah)
        fade, efficiency = model.capacity_tolerance, model.cell.coulombic_efficiency
        ohm = [self._at_a_reading(term, self._window_drift) for term in self._terms]
        drive = np.reshape(self._drives, (len(model.lags), 2, len(self._read_knots_c)))
        r0_share, rc_share = self._shares
        ratio = np.multiply(
            model.health.resistance_range, np.add(r0_share, (rc_share[0].min(), rc_share[1].max()))
        )
        return {
            "ohm": (np.array([low for low, _ in ohm]), np.array([high for _, high in ohm])),
            "drive": (drive[:, 0], drive[:, 1]),
            "rate_per_s": self._rates_per_s,
            "rc_share": rc_share,
            "r0_share": r0_share,
            "ratio": (ratio[0] - _FINE * ratio[1], ratio[1] * (1 + _FINE)),
            "factor": model.health.resistance_range,
            "soc_per_as": (
                efficiency / (3600 * capacity.peak * (1 + fade)) / _UP,
                _UP / (3600 * (capacity.low.min() - capacity.miss) * (1 - fade)),
            ),
            "lag_a": tuple(
                _UP * (1 + self._pair_drift) * limit_a
                for limit_a in (-operation.max_charge_a, operation.max_discharge_a)
            ),
            "rest_v": self._rest_v,
        }

    @cached_property
    def errors(self) -> dict[str, Any]:
        model, health, block = self.model, self.model.health, self.model.errors.block
        share, steps = model.errors.current_share or 0.0, self.settings["window_steps"]
        gain = 1 / (1 - self.settings["filter_kept"])
        rounding_share = ROUNDOFF * gain * (64 + 16 * gain)
        heated_k = health.max_heating_c_per_s * self._longest_s
        rest, terms = (self._ocv, self._hysteresis), self._terms
        ohm = self._most * heated_k * sum(term.per_k.max(axis=0) for term in terms)
        ohm += self._ageing_per_s * self._longest_s * sum(term.peak for term in terms)
        if hysteresis := model.cell.hysteresis:
            swing_v = 2 * self._hysteresis.high.max(axis=0)
            ohm += swing_v * self._longest_s / (3600 * hysteresis.charge_ah)
        least_a = max(model.windows.least_a if model.windows else 0, _LEAST_STEP * self._peak_a)
        # A bounded error of any shape passes the filter at most twice over.
        spare_v = 2 * (self._unmodelled_v + (0.0 if model.windows else model.errors.voltage_v))
        return {
            "current_a": model.errors.current_a / (1 - share) + _FINE * self._peak_a,
            "current_share": share / (1 - share),
            "below_ohm": _UP * self._most * self._worst(block.below_v_per_a if block else 0.0),
            "above_ohm": _UP * self._most * self._worst(block.above_v_per_a if block else 0.0),
            "load_kept": self._load_kept,
            "v_per_soc": _UP * sum(part.per_soc for part in rest),
            "ohm_per_soc": _UP * self._most * sum(term.per_soc for term in terms),
            "ohm": _UP * ohm,
            "heating_v": _UP * heated_k * sum(float(part.per_k.max()) for part in rest),
            "spare_v": _UP * (1 + rounding_share) * spare_v,
            "window_ohm": 1.001 * self._worst(model.windows.error_ohm if model.windows else 0.0),
            "least_a2": 1.001 * steps * least_a**2,
            "ageing_per_s": _UP * self._ratio_per_s,
            "rounding_share": rounding_share,
            "ratio_rounding": 32 * ROUNDOFF * self.ends["ratio"][1],
            "lag_rounding_a": 6 * ROUNDOFF * self._peak_a,
        }

    @property
    def least_radius(self) -> float:
        """Exact readings of the largest step leave at least this half width, or one of it."""
        ohm, errors = float(self.ends["ohm"][1][0].max()), self.errors
        swing_a = float(np.ptp(self.model.measured_current_range_a))
        misfit_ohm = self.model.health.resistance_range[0] * float(errors["window_ohm"].min())
        return float(self._shares[0][0] * (errors["spare_v"] / swing_a + misfit_ohm) / ohm / 2)

    @property
    def _most(self) -> float:
        return self.model.health.resistance_range[1]

    @property
    def _ageing_per_s(self) -> float:
        return self.model.health.ageing_per_day / 86400

    @property
    def _longest_s(self) -> float:
        return _UP * self.model.operation.step_range_s[1]

    @property
    def _peak_a(self) -> float:
        """The largest current, or lag, that the runtime can take the cell to have."""
        reading_a = float(np.abs(self.model.measured_current_range_a).max())
        return _UP**2 * (1 + self._pair_drift) * self.model.errors.largest_true_a(reading_a)

    @property
    def _load_kept(self) -> float:
        block = self.model.errors.block
        kept = decay_factor(block.duration_s, block.load_memory_s)[1] if block else 0.0
        return min(1.0, _UP * kept)

    @cached_property
    def _edges(self) -> Array:
        model, windows = self.model, self.model.windows
        curves = [model.cell.r0_ohm, *(lag.r_ohm for lag in model.lags)]
        varies = any(as_curve(c).soc for c in [*curves, windows.error_ohm if windows else 0.0])
        edges = np.linspace(*float32_outward(*model.cell.soc_range), 1 + (_SLICES if varies else 1))
        return edges.astype(np.float32).astype(float)

    @property
    def _read_knots_c(self) -> list[float]:
        model = self.model
        reads = model.uses_temperature and model.reads_temperature
        return model.temperature_knots_c if reads else [model.operating_temperature_c]

    def _sliced(self, source: float | Curve, miss: float = 0.0) -> _Sliced:
        """Between the knots a table is bilinear, so its extremes and slopes peak on them."""
        curve, knots_c = as_curve(source), np.array(self.model.temperature_knots_c)
        knots, soc_range = np.array(curve.soc or (0.0, 1.0)), self.model.cell.soc_range
        slopes = np.abs(np.diff([curve(knots, t) for t in knots_c]) / np.diff(knots)).max(axis=0)
        rounding = DOUBLE_SLACK * float(np.abs(np.array(curve.values or 0.0)).max())
        columns = []
        for left, right in pairwise(np.clip(self._edges, *soc_range)):
            soc = np.unique(np.clip([left, right, *knots], left, right))
            rows = np.array([curve(soc, t) for t in knots_c])
            per_k = (np.abs(np.diff(rows, axis=0)) + rounding) / np.diff(knots_c)[:, None]
            met = (knots[1:] > left) & (knots[:-1] < right)
            per_soc = (slopes + rounding / np.diff(knots))[met].max(initial=0.0)
            per_k = per_k.max(axis=1) if len(per_k) else np.zeros(1)
            columns.append((rows.min(axis=1), rows.max(axis=1), per_soc, per_k))
        low, high, per_soc, per_k = (np.array(part).T for part in zip(*columns, strict=True))
        miss += max(curve.sampling_error or (0.0,))
        return _Sliced(low - rounding, high + rounding, per_soc, per_k, miss)

    def _worst(self, source: float | Curve) -> Array:
        return np.asarray(self._sliced(source).high.max(axis=0))

    @cached_property
    def _ocv(self) -> _Sliced:
        model, soc, row = self.model, self.lookup.soc, self.lookup.outputs[0][0]
        if model.cell.ocv.is_table:
            return self._sliced(model.cell.ocv)
        grid = (np.array(soc), np.array([25.0]))
        miss = table_distance(model.cell.ocv, grid, np.array([row]), model.cell.soc_range, [25.0])
        return self._sliced(Curve(soc=soc, values=row), miss)

    @cached_property
    def _hysteresis(self) -> _Sliced:
        hysteresis = self.model.cell.hysteresis
        return self._sliced(hysteresis.voltage_v if hysteresis else 0.0)

    @cached_property
    def _terms(self) -> list[_Sliced]:
        """R0, and what turns each lag into volts: for an RC pair, its largest resistance."""
        terms = [self._sliced(self.model.cell.r0_ohm)]
        for lag in self.model.lags:
            term = self._sliced(lag.r_ohm)
            terms.append(self._sliced(term.peak) if lag.is_pair else term)
        return terms

    def _at_a_reading(self, term: _Sliced, drift: float) -> tuple[Array, Array]:
        """Rows whose interpolation at a temperature reading encloses the true value.

        Over a slice the least value is concave in temperature, and the greatest convex.
        """
        spare = term.miss + (_FINE + drift) * term.peak
        if len(self._read_knots_c) == 1:
            return term.low.min(axis=0)[None] - spare, term.high.max(axis=0)[None] + spare
        knots_c = np.array(self._read_knots_c)
        error_c = self.model.errors.temperature_c + 400 * ROUNDOFF * (self.model.block_samples + 16)
        beside_c = np.pad(knots_c, 1, mode="edge")
        near = (knots_c[1:] >= beside_c[:-2, None] - error_c) & (
            knots_c[:-1] <= beside_c[2:, None] + error_c
        )
        misread = error_c * (near[:, :, None] * term.per_k).max(axis=1)
        return term.low - misread - spare, term.high + misread + spare

    @property
    def _window_s(self) -> float:
        return float(max(self.settings["window_steps"], self.model.block_samples) * self._longest_s)

    @property
    def _window_drift(self) -> float:
        """The share by which a factor can move within a window or a block."""
        return self._ageing_per_s * self._window_s / self.model.health.resistance_range[0]

    @property
    def _moved_in_memory(self) -> float:
        """How far a factor can move in the time that the lags remember."""
        slowest_s = max((lag.tau_s for lag in self.model.lags), default=0.0)
        memory_s = _FORGOTTEN * slowest_s * self.model.health.time_constant_range[1]
        return _UP * self._ageing_per_s * (memory_s + self._window_s)

    @property
    def _pair_drift(self) -> float:
        if not self.model.cell.rc:
            return 0.0
        return min(self._moved_in_memory, self._most) / self.model.health.resistance_range[0]

    @property
    def _drives(self) -> list[tuple[Array, Array]]:
        ones, drives = np.ones(len(self._read_knots_c)), []
        for lag in self.model.lags:
            term = self._sliced(lag.r_ohm)
            low, high = self._at_a_reading(term, self._pair_drift)
            drives.append(
                (low[:, 0] / term.peak, high[:, 0] / term.peak) if lag.is_pair else (ones, ones)
            )
        return drives

    @cached_property
    def _speeds(self) -> Array:
        """The edges of the parts into which the factor on the time constants is split."""
        quickest, slowest = self.model.health.time_constant_range
        parts = MOST_SPEEDS if self.model.lags and quickest < slowest else 1
        edges = np.geomspace(quickest, slowest, parts + 1)
        edges[[0, -1]] = quickest, slowest
        return edges

    @property
    def _rates_per_s(self) -> tuple[Array, Array]:
        edges, moved = self._speeds, self._moved_in_memory
        tau_s = np.array([lag.tau_s for lag in self.model.lags])
        slowest = np.outer(np.minimum(edges[1:] + moved, edges[-1]), tau_s)
        quickest = np.outer(np.maximum(edges[:-1] - moved, edges[0]), tau_s)
        return (1 - _FINE) / slowest, (1 + _FINE) / quickest

    def _built_ohm(self, tau_factor: float) -> Any:
        """The new cell's lags at the end of the pulse, if their time constants were so scaled."""
        total, pulse_s = arb(0), self.model.health.pulse_s
        for lag, ohm in zip(self.model.lags, self._reference_ohms[1:], strict=True):
            total -= ohm * (-pulse_s / (arb(lag.tau_s) * arb(1, DOUBLE_SLACK) * tau_factor)).expm1()
        return total

    @cached_property
    def _reference_ohms(self) -> list[Any]:
        pairs = zip(self.model.reference_ohms, self._terms, strict=True)
        return [arb(ohm, term.miss + 64 * DOUBLE_SLACK * term.peak) for ohm, term in pairs]

    @property
    def _new_ohm(self) -> Any:
        return self._reference_ohms[0] + self._built_ohm(1.0)

    @cached_property
    def _shares(self) -> tuple[tuple[float, float], tuple[Array, Array]]:
        """What a unit of R0's factor adds to the ratio, and per speed, one of the lags' factor."""
        r0 = self._reference_ohms[0] / self._new_ohm
        built = [self._built_ohm(edge) / self._new_ohm for edge in self._speeds.tolist()]
        if not lower(r0) > 0:
            raise OverflowError
        low = np.maximum(0.0, [lower(share) for share in built[1:]])
        high = np.array([upper(share) for share in built[:-1]]) * bool(self.model.lags)
        return (lower(r0), upper(r0)), (low, high)

    @property
    def _ratio_per_s(self) -> float:
        """`x exp(-x)` is at most `1 - exp(-x)`, which bounds what the time constants do."""
        (_, r0_share), (_, rc_share) = self._shares
        by_speed = self._most / self.model.health.time_constant_range[0]
        return self._ageing_per_s * (r0_share + float(rc_share.max()) * (1 + by_speed))

    @property
    def _drop_v(self) -> float:
        return self._most * self._peak_a * sum(term.peak for term in self._terms)

    @property
    def _unmodelled_v(self) -> float:
        """What the tables leave out of a voltage, besides its stated error."""
        least = self.model.health.resistance_range[0]
        forgotten = 2 * math.exp(-_FORGOTTEN) * (1 + self._most / least)
        # The readings may have been rounded to float32 on their way in.
        rounded_v = 2 * ROUNDOFF * (max(map(abs, self.voltage_range_v)) + self._drop_v)
        missed_v = self._ocv.miss + self._most * self._peak_a * self._terms[0].miss
        return self.model.tolerances.hysteresis_v + missed_v + forgotten * self._drop_v + rounded_v

    @property
    def _rest_v(self) -> tuple[Array, Array]:
        """Per slice, the ends of a block's mean voltage without its drop and its load's error."""
        model, block, ocv = self.model, self.model.errors.block, self._ocv
        sides = (block.below_v, block.above_v) if block else (model.errors.voltage_v,) * 2
        below_v, above_v = (self._worst(side) for side in sides)
        size_v = max(map(abs, self.voltage_range_v)) + self._drop_v * 2
        spare_v = self._hysteresis.high.max(axis=0) + self._unmodelled_v
        spare_v += 2 * (model.block_samples + 32) * ROUNDOFF * size_v
        return ocv.low.min(axis=0) - below_v - spare_v, ocv.high.max(axis=0) + above_v + spare_v
