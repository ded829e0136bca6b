"""A further sensor's curve over SOC and temperature, by smoothed least squares."""

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, sparse

from obsdesign.core.arrays import Array
from obsdesign.fitting.least_squares import CORRELATION_S
from obsdesign.fitting.samples import Samples
from obsdesign.fitting.screening import widest_gap
from obsdesign.fitting.surface import Surface, bends, steps

# Standard deviations, as shares of the sensor's span.
_BEND, _OVER_T, _SLOPE_OVER_T, _BEND_OVER_T, _FIRST_NOISE = 5.0, 0.1, 0.05, 2e-4, 0.015
_WIDER_GAP = 0.05  # of SOC, beyond the voltage's own


def why_unfit(
    samples: Samples, output: int, soc_range: tuple[float, float], logs: list[str]
) -> str | None:
    """Why no error bound of this sensor could be trusted over the SOC range, if so."""
    readings, usable = samples.outputs[:, output], samples.weight_s > 0
    read = usable & np.isfinite(readings)
    low, high = widest_gap(samples.soc[read], soc_range)
    allowed = np.ptp(widest_gap(samples.soc[usable], soc_range)) + _WIDER_GAP
    if high - low > allowed or not read.any():
        return f"it has no reading from SOC {low:.2f} to {high:.2f}"
    for log in np.unique(samples.log[usable]):
        if len(np.unique(readings[read & (samples.log == log)])) < 2:
            return f"it never changes in {logs[log]}"
    return None


class SensorFit:
    """`solve` fits any subset of the samples."""

    def __init__(self, samples: Samples, output: int, surface: Surface) -> None:
        readings = samples.outputs[:, output]
        self.surface = surface
        self._columns = surface.basis(samples.soc, samples.temperature_c)
        self._worth = samples.weight_s * np.isfinite(readings) / CORRELATION_S
        self._level = float(np.nanmean(readings))
        self._span = float(np.ptp(np.nanquantile(readings, [0.001, 0.999]))) or 1.0
        self._target = np.nan_to_num((readings - self._level) / self._span)
        priors = np.vstack(
            [
                surface.in_each_row(bends(surface.soc)) / _BEND,
                surface.over_temperature(steps) / _OVER_T,
                surface.over_temperature(steps, steps(surface.soc)) / _SLOPE_OVER_T,
                surface.over_temperature(bends) / _BEND_OVER_T,
            ]
        )
        self._priors, self._noise = priors.T @ priors, _FIRST_NOISE
        misses = np.nan_to_num(readings - self.solve()[1]) / self._span
        self._noise = max(1e-4, float(np.sqrt(np.average(misses**2, weights=self._worth))))

    def solve(self, left_out: NDArray[np.bool_] | None = None) -> tuple[Array, Array]:
        """The table, a row per temperature, and its reading for each sample."""
        worth = self._worth if left_out is None else np.where(left_out, 0.0, self._worth)
        weighted = sparse.diags_array(worth / self._noise**2) @ self._columns
        gram = (
            (weighted.T @ self._columns).toarray() + self._priors + 1e-6 * np.eye(len(self._priors))
        )
        factor = linalg.cho_factor(gram)
        values = self._level + self._span * linalg.cho_solve(factor, weighted.T @ self._target)
        return values.reshape(self.surface.shape), self._columns @ values
