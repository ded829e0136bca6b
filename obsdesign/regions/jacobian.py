"""Bounds on each output's derivative over SOC."""

from dataclasses import dataclass

import numpy as np

from obsdesign.model.cell import Model
from obsdesign.regions.turning import probe_points


@dataclass(frozen=True)
class SlopeRange:
    """An output's least and greatest slope at rest, and the SOC of each."""

    low: float
    low_soc: float
    high: float
    high_soc: float


def slope_ranges(model: Model, span: tuple[float, float]) -> dict[str, SlopeRange]:
    """Slopes over the part of `span` inside the SOC range. Proofs use secants instead."""
    low, high = np.clip(span, *model.cell.soc_range).tolist()
    if high - low < 1e-6:
        return {}
    ranges = {}
    for name, curve in zip(model.output_names, model.output_curves, strict=True):
        soc = probe_points(curve, (low, high))
        if curve.soc is not None:
            soc = np.unique(np.clip(curve.soc, low, high))
        soc = soc[np.diff(soc, prepend=-1) > 1e-7]
        slopes = np.array(
            [np.diff(curve(soc, t)) / np.diff(soc) for t in model.temperature_knots_c]
        )
        least, greatest = slopes.min(axis=0), slopes.max(axis=0)
        middle = (soc[1:] + soc[:-1]) / 2
        ranges[name] = SlopeRange(
            float(least.min()),
            float(middle[least.argmin()]),
            float(greatest.max()),
            float(middle[greatest.argmax()]),
        )
    return ranges
