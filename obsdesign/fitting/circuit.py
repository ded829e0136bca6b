"""The plain circuit by least squares: `V = OCV(z, T) - R0(z, T) I - sum(R_j(T) lag(I, tau_j))`.

Given the time constants this is linear in the tables' values. Each prior below is a standard
deviation: it decides only what the logs leave open.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, optimize, sparse

from obsdesign.core.arrays import Array
from obsdesign.fitting.least_squares import CORRELATION_S, NormalEquations
from obsdesign.fitting.samples import Samples
from obsdesign.fitting.surface import Surface, bends, hats, steps
from obsdesign.model.curves import Curve
from obsdesign.runtime.compiled import compiled

_OCV_SOC = np.concatenate([np.arange(39) / 40, [0.97, 0.98, 0.99, 0.995, 1.0]])
_R0_SOC = np.array([0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.55, 0.7, 0.85, 1.0])
# The error expected of a sample: a floor, plus a share of the voltage drop.
_FLOOR_V, _SHARE_OF_DROP, _SHARE_OF_MEAN_DROP = 0.005, 0.08, 0.06
# An observer follows the error's mean, and only steps of current tell R0 from the OCV.
_MEAN_S, _MEANS_WEIGHT, _STEPS_WEIGHT = 60.0, 2.0, 10.0
_OCV_SHIFT_OVER_SOC_V, _OCV_BEND_V = 0.015, 3.0
_OCV_OVER_T_V, _OCV_SLOPE_OVER_T_V, _OCV_BEND_OVER_T_V = 5e-3, 1e-2, 5e-5
# Resistances, as shares of an exponential trend over temperature.
_R0_OVER_SOC, _R_OVER_T, _R0_SLOPE_OVER_T, _R_BEND_OVER_T = 0.25, 0.05, 0.1, 2e-3
# A counted SOC drifts, so beside logs with a reference the counted ones may share an offset.
_OFFSET_SOC, _OFFSET_V = np.arange(21) / 20, 0.003
# A slower pair misleads an observer that starts under load, so it must halve the misfit.
_USUAL_LONGEST_TAU_S, _LONGEST_TAU_S = 300.0, 3000.0


@dataclass(frozen=True)
class Circuit:
    """Tables with a row per temperature, and the voltage that they give for each sample."""

    ocv_soc: Array
    ocv_v: Array
    r0_soc: Array
    r0_ohm: Array
    rc_ohm: Array  # [pair, temperature]
    tau_s: Array
    voltage_v: Array
    drop_v: Array


@compiled
def lag(elapsed_s: Array, inputs: Array, tau_s: float) -> Array:
    """First-order lags of inputs that are held from row to row; each log starts at rest."""
    states = np.zeros_like(inputs)
    for row in range(1, len(elapsed_s)):
        if elapsed_s[row] < np.inf:
            kept = np.exp(-elapsed_s[row] / tau_s)
            for column in range(inputs.shape[1]):
                held = inputs[row - 1, column]
                states[row, column] = held + kept * (states[row - 1, column] - held)
    return states


class CircuitFit:
    """Finds the weights and time constants once; `solve` then fits any subset of the samples."""

    def __init__(
        self,
        samples: Samples,
        temperatures_c: Array,
        *,
        ocv: Curve | None,
        keep_ocv: bool,
        pairs: int,
        step_s: float,
    ) -> None:
        self._samples, self._given, self._keep_ocv = samples, ocv, keep_ocv
        self._ocv = Surface(_OCV_SOC, temperatures_c)
        self._r0 = Surface(_R0_SOC, temperatures_c)
        self._rc = Surface(np.array([0.5]), temperatures_c)
        place, load = (samples.soc, samples.temperature_c), sparse.diags_array(-samples.current_a)
        self._r0_columns = load @ self._r0.basis(*place)
        ocv_columns = self._ocv.basis(*place) * (0.0 if keep_ocv else 1.0)
        counted = sparse.diags_array(1.0 * (samples.counted & ~samples.counted.all()))
        offsets = counted @ hats(_OFFSET_SOC, samples.soc)
        self._fixed = sparse.csr_array(sparse.hstack([offsets, ocv_columns, self._r0_columns]))
        self._rc_inputs = np.ascontiguousarray((load @ self._rc.basis(*place)).toarray())
        self._elapsed_s = samples.elapsed_s
        self._table = Surface(self._ocv_grid(), temperatures_c)
        self._table_columns = self._table.basis(*place)
        self._given_v = np.array(
            [
                0 * self._table.soc if ocv is None else ocv(self._table.soc, t)
                for t in temperatures_c
            ]
        )
        self._target_v = np.nan_to_num(
            samples.outputs[:, 0] - self._table_columns @ self._given_v.ravel()
        )
        self._drop_v, self._sharpness, self._strain = np.zeros(len(samples)), 1.0, 1.0
        self._trend_ohm = np.full(len(temperatures_c), samples.rough_ohm())
        self._tau_s = np.maximum(step_s, np.geomspace(4, 100, pairs) if pairs != 1 else [30.0])
        for search in (False, True, False, True):
            if search and pairs:
                self._search_time_constants(step_s)
            self._reweigh(self.solve())

    def solve(self, left_out: NDArray[np.bool_] | None = None) -> Circuit:
        values = self._equations(left_out).solve(self._lagged(self._tau_s))[1]
        sizes = np.cumsum([len(_OFFSET_SOC), self._ocv.size, self._r0.size])
        _, shift_v, r0_ohm, rc_ohm = np.split(values, sizes)
        ocv_v = self._given_v
        if not self._keep_ocv:
            shifts_v = shift_v.reshape(self._ocv.shape) @ hats(_OCV_SOC, self._table.soc).T
            ocv_v = np.array([optimize.isotonic_regression(row).x for row in ocv_v + shifts_v])
        drop_v = -(self._r0_columns @ r0_ohm + self._lagged(self._tau_s) @ rc_ohm)
        return Circuit(
            ocv_soc=self._table.soc,
            ocv_v=ocv_v,
            r0_soc=_R0_SOC,
            r0_ohm=r0_ohm.reshape(self._r0.shape),
            rc_ohm=rc_ohm.reshape(len(self._tau_s), self._rc.size),
            tau_s=self._tau_s,
            voltage_v=self._table_columns @ ocv_v.ravel() - drop_v,
            drop_v=drop_v,
        )

    def _equations(self, left_out: NDArray[np.bool_] | None) -> NormalEquations:
        weighing, free = self._weighing(left_out), len(_OFFSET_SOC) + self._ocv.size
        return NormalEquations(weighing, self._fixed, self._target_v, self._priors(), free=free)

    def _ocv_grid(self) -> Array:
        if self._given is None:
            return _OCV_SOC
        given = np.array(self._given.soc)
        inside = _OCV_SOC[(given[0] <= _OCV_SOC) & (given[-1] >= _OCV_SOC) & (not self._keep_ocv)]
        apart = np.abs(inside[:, None] - given).min(axis=1) > 1e-4
        return np.union1d(given, inside[apart])

    def _lagged(self, tau_s: Array) -> Array:
        lags = [lag(self._elapsed_s, self._rc_inputs, float(tau)) for tau in tau_s]
        return np.hstack([np.zeros((len(self._samples), 0)), *lags])

    def _search_time_constants(self, step_s: float) -> None:
        equations = self._equations(None)

        def misfit(logs: Array) -> float:
            return float(np.log(equations.solve(self._lagged(np.exp(logs)))[0]))

        def search(longest_s: float) -> tuple[float, Array]:
            found = optimize.minimize(
                misfit,
                np.log(self._tau_s),
                method="L-BFGS-B",
                bounds=[(np.log(step_s), np.log(max(longest_s, 5 * step_s)))] * len(self._tau_s),
                options={"maxiter": 25, "eps": 1e-4, "ftol": 1e-4},
            )
            return float(np.exp(found.fun)), np.sort(np.exp(found.x))

        cost, self._tau_s = search(_USUAL_LONGEST_TAU_S)
        if self._tau_s[-1] > 0.99 * _USUAL_LONGEST_TAU_S:
            slower_cost, slower_s = search(_LONGEST_TAU_S)
            self._tau_s = slower_s if slower_cost < cost / 2 else self._tau_s

    def _reweigh(self, circuit: Circuit) -> None:
        samples, knots_c = self._samples, self._rc.temperature_c
        was_weighed, self._drop_v = self._drop_v.any(), circuit.drop_v
        total_ohm = np.median(circuit.r0_ohm, axis=1) + circuit.rc_ohm.sum(axis=0)
        total_ohm = np.maximum(total_ohm, 1e-3 * self._trend_ohm)
        self._trend_ohm = samples.exponential_trend(knots_c, total_ohm)
        # Logs that the model fits closely need less help from the priors.
        misses = np.nan_to_num(samples.outputs[:, 0] - circuit.voltage_v) ** 2
        misfit = np.average(misses / self._variance(_SHARE_OF_DROP), weights=samples.weight_s)
        self._sharpness = 1 / float(np.clip(4 * misfit, 1e-4, 1.0))
        # A cold cell is not linear in the current. The larger the misfit, the less its steps say of
        # a sustained load, and the more a moving OCV would only stand in for the logs' own loads.
        self._strain = max(1.0, float(misfit)) if was_weighed and len(knots_c) > 1 else 1.0

    def _variance(self, share: float) -> Array:
        return _FLOOR_V**2 + (share * self._drop_v) ** 2

    def _weighing(self, left_out: NDArray[np.bool_] | None) -> sparse.csr_array:
        """The rows whose squares are minimised: errors, their means, and their jumps."""
        samples, rows = self._samples, np.arange(len(self._samples))
        worth = samples.weight_s * self._sharpness / CORRELATION_S / (1 + _MEANS_WEIGHT)
        worth = worth if left_out is None else np.where(left_out, 0.0, worth)
        each = worth / self._variance(_SHARE_OF_DROP)
        pooled = worth / self._variance(_SHARE_OF_MEAN_DROP)
        begins = self._elapsed_s == np.inf
        minute = np.cumsum(begins | (np.diff(samples.time_s // _MEAN_S, prepend=0) != 0)) - 1
        scale = np.sqrt(_MEANS_WEIGHT / np.maximum(np.bincount(minute, pooled), 1e-30))
        means = sparse.csr_array((pooled * scale[minute], (minute, rows)))
        steps_a = np.abs(np.diff(samples.current_a, prepend=0))
        after = np.flatnonzero((steps_a > 0.01 * np.ptp(samples.current_a)) & ~begins)
        single = sparse.eye_array(len(rows), format="csr")
        size = np.sqrt(_STEPS_WEIGHT / self._strain * np.minimum(each[after], each[after - 1]))
        jumps = sparse.diags_array(size) @ (single[after] - single[after - 1])
        return sparse.csr_array(sparse.vstack([sparse.diags_array(np.sqrt(each)), means, jumps]))

    def _priors(self) -> Array:
        ocv, r0, rc = self._ocv, self._r0, self._rc
        if self._given is None:
            inner = _OCV_SOC[1:-1, None]
            knees = np.select([inner > 0.94, inner < 0.1], [101, 11], 1)
            shape = bends(_OCV_SOC) / (_OCV_BEND_V * knees)
        else:
            shape = steps(_OCV_SOC) / _OCV_SHIFT_OVER_SOC_V
        on_ocv = [
            ocv.in_each_row(shape),
            ocv.over_temperature(steps) / _OCV_OVER_T_V * self._strain**2,
            ocv.over_temperature(steps, steps(_OCV_SOC)) / _OCV_SLOPE_OVER_T_V,
            ocv.over_temperature(bends) / _OCV_BEND_OVER_T_V,
        ]

        def on_resistance(surface: Surface, *more: Array) -> Array:
            trend = [
                surface.over_temperature(steps) / _R_OVER_T,
                surface.over_temperature(bends) / _R_BEND_OVER_T,
            ]
            scale_ohm = np.repeat(self._trend_ohm, len(surface.soc))
            return np.asarray(np.vstack([*trend, *more]) / scale_ohm)

        on_r0 = on_resistance(
            r0,
            r0.in_each_row(steps(_R0_SOC)) / _R0_OVER_SOC,
            r0.over_temperature(steps, steps(_R0_SOC)) / _R0_SLOPE_OVER_T,
        )
        blocks = [
            np.eye(len(_OFFSET_SOC)) / _OFFSET_V,
            np.vstack(on_ocv),
            on_r0,
            *[on_resistance(rc)] * len(self._tau_s),
        ]
        return np.asarray(linalg.block_diag(*(block.T @ block for block in blocks)))
