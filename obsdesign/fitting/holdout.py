"""Errors on samples that the fit did not see."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from obsdesign.core.arrays import Array
from obsdesign.fitting.samples import Samples

Mask = NDArray[np.bool_]

_LOG_FOLDS, _STRETCH_FOLDS = 8, 4
_STRETCH_S, _STRETCH_SOC = 300.0, 0.03
_SOC_BINS, _NEAR_C = 40, 3.0


@dataclass(frozen=True)
class HeldOut:
    """Measured minus predicted, per sample and output; NaN where no prediction was possible."""

    errors: Array
    by_other_logs: Mask  # predicted without any of its own log
    within_logs: Array  # the errors when only stretches are left out


def held_out_errors(
    samples: Samples, predict: Callable[[Mask], Array], *, over_temperature: bool
) -> HeldOut:
    """`predict` refits without the masked samples, and gives every sample's outputs.

    A whole log is left out where others visit the same SOC and temperature. Elsewhere only
    stretches of it can be, which does not show how one run differs from the next.
    """
    usable = samples.weight_s > 0

    def judge(errors: Array, left_out: Mask, wanted: Mask) -> None:
        seen = samples.soc[usable & ~left_out]
        low, high = seen.min(initial=np.inf) - 1e-3, seen.max(initial=-np.inf) + 1e-3
        rows = left_out & usable & wanted & (low <= samples.soc) & (samples.soc <= high)
        if rows.any():
            errors[rows] = (samples.outputs - predict(left_out))[rows]

    between, within = np.full((2, *samples.outputs.shape), np.nan)
    for fold in range(min(_LOG_FOLDS, int(samples.log.max()) + 1)):
        left_out = samples.log % _LOG_FOLDS == fold
        judge(between, left_out, _visited(samples, usable & ~left_out, over_temperature))
    for left_out in _stretch_folds(samples):
        judge(within, left_out, usable)
    by_other_logs = np.isfinite(between[:, 0])
    return HeldOut(np.where(by_other_logs[:, None], between, within), by_other_logs, within)


def _visited(samples: Samples, others: Mask, over_temperature: bool) -> Mask:
    """Whether `others` were under load near each sample's SOC, and at or around its temperature."""
    place = np.clip(samples.soc * _SOC_BINS, 0, _SOC_BINS - 1).astype(int)
    degrees_c = samples.temperature_c if over_temperature else np.zeros(len(place))
    coldest_c, warmest_c = np.full(_SOC_BINS, np.inf), np.full(_SOC_BINS, -np.inf)
    others = others & samples.active
    np.minimum.at(coldest_c, place[others], degrees_c[others])
    np.maximum.at(warmest_c, place[others], degrees_c[others])
    beyond_c = np.maximum(coldest_c[place] - degrees_c, degrees_c - warmest_c[place])
    return np.asarray(beyond_c <= _NEAR_C)


def _stretch_folds(samples: Samples) -> Iterator[Mask]:
    moved = np.abs(np.diff(samples.soc, prepend=samples.soc[0])) / _STRETCH_SOC
    stretch_s = min(_STRETCH_S, samples.weight_s.sum() / (5 * _STRETCH_FOLDS))
    progress = np.minimum(1.0, np.maximum(moved, samples.weight_s / stretch_s))
    stretch = np.cumsum(progress).astype(int)
    for fold in range(_STRETCH_FOLDS):
        yield stretch % _STRETCH_FOLDS == fold
