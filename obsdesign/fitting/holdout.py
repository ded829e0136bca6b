"""Errors on samples that the fit did not see."""

from collections.abc import Iterable, Iterator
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
class Fold:
    """A fit without the samples `left_out` predicts those that are `judged`."""

    left_out: Mask
    judged: Mask
    decides: Mask  # judged here, and by no sterner fold
    whole_logs: bool


@dataclass(frozen=True)
class HeldOut:
    """Measured minus predicted, per sample and output; NaN where no prediction was possible."""

    errors: Array
    by_other_logs: Mask  # predicted without any of its own log
    within_logs: Array  # the errors when only stretches are left out


def make_folds(samples: Samples, capacity_ah: float, *, over_temperature: bool) -> list[Fold]:
    """A whole log is left out where others visit the same SOC and temperature.

    Elsewhere only stretches of it can be, which does not show how one run differs from the next.
    """
    usable, folds = samples.weight_s > 0, []
    undecided = np.ones(len(samples), bool)

    def add(left_out: Mask, wanted: Mask, *, whole_logs: bool) -> None:
        seen = samples.soc[usable & ~left_out]
        low, high = seen.min(initial=np.inf) - 1e-3, seen.max(initial=-np.inf) + 1e-3
        rows = left_out & usable & wanted & (low <= samples.soc) & (samples.soc <= high)
        if rows.any():
            folds.append(Fold(left_out, rows, rows & undecided, whole_logs))
            undecided[rows] = False

    for fold in range(min(_LOG_FOLDS, int(samples.log.max()) + 1)):
        left_out = samples.log % _LOG_FOLDS == fold
        others = usable & ~left_out
        # A steady discharge alone gives no circuit, so its errors would be those of no fit.
        if samples.shows_resistance(others, capacity_ah):
            add(left_out, _visited(samples, others, over_temperature), whole_logs=True)
    for left_out in _stretch_folds(samples):
        add(left_out, usable, whole_logs=False)
    return folds


def held_out_errors(samples: Samples, folds: list[Fold], predictions: Iterable[Array]) -> HeldOut:
    """`predictions` holds every sample's outputs, by the fit of each fold."""
    between, within = np.full((2, *samples.outputs.shape), np.nan)
    for fold, predicted in zip(folds, predictions, strict=True):
        errors = between if fold.whole_logs else within
        errors[fold.judged] = (samples.outputs - predicted)[fold.judged]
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
