"""How far the voltage's error follows the current's steps: `errors.block.steps`."""

import numpy as np

from obsdesign.core.arrays import Array
from obsdesign.core.formats import round_up
from obsdesign.fitting.envelope import MARGIN, MARGIN_WITHIN_LOG
from obsdesign.fitting.holdout import Mask
from obsdesign.fitting.samples import Samples
from obsdesign.model.cell import MAX_BLOCK_SAMPLES, StepErrors
from obsdesign.model.curves import Curve
from obsdesign.runtime.compiled import compiled

_WINDOW_S, _LEAST_WINDOW_STEPS = 300.0, 30
_FILTER_S, _MOST_FILTER_STEPS = 2.5, 10
_LEAST_C_RATE = 1 / 15
_REACH_SOC = 0.03  # beyond the next point of the grid
_LEAST_SHARE_OF_R0 = 0.02
_UNKNOWN_SHARE_OF_R0 = 2.0


@compiled
def _slopes(current_a: Array, error_v: Array, steps: int, kept: float, least_a: float) -> Array:
    """Per first row, the slope of its window; NaN where the current is too steady."""
    slopes = np.full(len(current_a), np.nan)
    for first in range(len(current_a) - steps):
        passed_a = passed_v = squares = products = 0.0
        for row in range(first + 1, first + steps + 1):
            passed_a = kept * passed_a + current_a[row] - current_a[row - 1]
            passed_v = kept * passed_v + error_v[row] - error_v[row - 1]
            squares += passed_a * passed_a
            products += passed_a * passed_v
        if squares >= steps * least_a * least_a:
            slopes[first] = products / squares
    return slopes


class StepMisses:
    """The worst slope of each window, at every alignment, over the fits that predicted it."""

    def __init__(self, samples: Samples, step_s: float, capacity_ah: float) -> None:
        steps = int(np.clip(round(_WINDOW_S / step_s), _LEAST_WINDOW_STEPS, MAX_BLOCK_SAMPLES))
        self._samples, self._steps, self._step_s = samples, steps, step_s
        self._premise = StepErrors(
            duration_s=float(f"{steps * step_s:.12g}"),
            filter_s=min(_FILTER_S, float(f"{_MOST_FILTER_STEPS * step_s:.12g}")),
            least_a=round_up(_LEAST_C_RATE * capacity_ah, 2),
            error_ohm=0.0,
        )
        rows = np.arange(len(samples))
        last = np.minimum(rows + steps, rows[-1])
        self._middle = (rows + last) // 2
        broken = np.cumsum(~samples.readable | (np.abs(samples.elapsed_s / step_s - 1) > 0.5))
        self._whole = samples.readable & (broken[last] == broken)
        summed = np.append(0.0, np.cumsum(samples.soc))
        self._soc = (summed[last + 1] - summed[rows]) / (last + 1 - rows)
        self._worst_ohm = np.full(len(samples), np.nan)

    def add(self, predicted_v: Array, judged: Mask | None = None) -> None:
        samples, premise = self._samples, self._premise
        error_v, kept = samples.outputs[:, 0] - predicted_v, premise.kept(self._step_s)
        slopes = _slopes(samples.current_a, error_v, self._steps, kept, premise.least_a)
        rows = self._whole if judged is None else self._whole & judged[self._middle]
        self._worst_ohm[rows] = np.fmax(self._worst_ohm, np.abs(slopes))[rows]

    def errors(
        self, soc: Array, r0_ohm: Array, by_other_logs: Mask, current_share: float
    ) -> StepErrors | None:
        """With the margin, given the largest R0 at each SOC. None if no window has such steps."""
        rows = np.isfinite(self._worst_ohm)
        if not rows.any():
            return None
        margins = np.where(by_other_logs[self._middle], MARGIN, MARGIN_WITHIN_LOG)
        at, needed_ohm = self._soc[rows], (margins * self._worst_ohm)[rows]
        beside = np.pad(soc, 1, mode="edge")
        found = np.full(len(soc), np.nan)
        for point, (left, right) in enumerate(zip(beside[:-2], beside[2:], strict=True)):
            near = (at >= left - _REACH_SOC) & (at <= right + _REACH_SOC)
            if near.any():
                found[point] = needed_ohm[near].max()
        # Timing errors come and go, so an SOC that was lucky in the logs gets the usual figure.
        found = np.maximum(found, np.maximum(np.nanmedian(found), _LEAST_SHARE_OF_R0 * r0_ohm))
        unknown_ohm = np.maximum(np.nanmax(found), _UNKNOWN_SHARE_OF_R0 * r0_ohm)
        found = np.where(np.isnan(found), unknown_ohm, found) + current_share * r0_ohm
        error_ohm = Curve(soc=soc.tolist(), values=[round_up(ohm) for ohm in found.tolist()])
        return self._premise.model_copy(update={"error_ohm": error_ohm})
