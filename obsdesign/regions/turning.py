"""Turning points of the outputs, and the monotonic regions between them."""

from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from obsdesign.core.arrays import Array
from obsdesign.core.display import Displayed
from obsdesign.core.errors import InputError
from obsdesign.model.cell import Model
from obsdesign.model.curves import Curve

# Movahedi et al. use bands 0.1 wide; ours widen where the sensor stays ambiguous for longer.
_LEAST_BAND_HALF_WIDTH = 0.05
_NARROWEST_REGION = 0.01


@dataclass(frozen=True)
class TurningPoint:
    """A peak or trough deeper than the output's error bound, and the band around it."""

    output: str
    soc: float
    band: tuple[float, float]


@dataclass(frozen=True)
class MonotonicRegion:
    """A stretch of SOC; `turning` names the outputs that make it a band, if any do."""

    soc: tuple[float, float]
    turning: tuple[str, ...]


@dataclass(frozen=True)
class MonotonicPartition(Displayed):
    """Bands around the outputs' turning points, and the stretches between them."""

    model: Model = field(repr=False)
    regions: tuple[MonotonicRegion, ...]
    turning_points: tuple[TurningPoint, ...]


def find_turning_points(model: Model) -> list[TurningPoint]:
    """Find each output's peaks and troughs that are deeper than its error bound.

    Parameters
    ----------
    model : Spec or Model
        A single cell's spec, or a gain table's `model`; not a path.

    Returns
    -------
    list of TurningPoint
        Those within the SOC range, at every temperature of the curves, in order of SOC. Each has
        its `output`, its `soc`, and the `band` of SOC around it.

    Raises
    ------
    InputError
        If `model` is no single cell's.

    Examples
    --------
    With `spec` from `help(obsdesign)`:

    >>> import obsdesign
    >>> force = {"unit": "N", "curve": {"polynomial": [0, 100, -100]}, "error": 1}
    >>> with_force = obsdesign.Spec(**dict(spec) | {"sensors": {"force": force}})
    >>> [(p.output, round(p.soc, 2)) for p in obsdesign.find_turning_points(with_force)]
    [('force', 0.5)]
    """
    if not isinstance(model, Model):
        raise InputError("model: give a single cell's Spec, or a gain table's `model`.")
    found = set()
    for name, curve, error in zip(
        model.output_names, model.output_curves, model.output_errors, strict=True
    ):
        soc = probe_points(curve, model.cell.soc_range)
        for temperature_c in model.temperature_knots_c if curve.temperature_c else [25.0]:
            values = curve(soc, temperature_c)
            for index in _reversals(values, error):
                distinct = np.abs(values - values[index]) > error
                low = soc[distinct & (soc < soc[index])].max(initial=soc[0])
                high = soc[distinct & (soc > soc[index])].min(initial=soc[-1])
                band = (
                    float(min(low, soc[index] - _LEAST_BAND_HALF_WIDTH)),
                    float(max(high, soc[index] + _LEAST_BAND_HALF_WIDTH)),
                )
                found.add(TurningPoint(name, float(soc[index]), band))
    return sorted(found, key=lambda point: (point.soc, point.output, point.band))


def probe_points(curve: Curve, span: tuple[float, float]) -> Array:
    """A fine grid that includes every knot of a table."""
    knots = np.clip(curve.soc or (), *span)
    return np.unique(np.round([*knots, *np.linspace(*span, 1001 if curve.soc else 100_001)], 9))


def _reversals(values: Array, depth: float) -> list[int]:
    """Indices of extremes that the curve both reaches and leaves by more than `depth`."""
    steps = np.sign(np.diff(values))
    candidates = [*(np.flatnonzero(np.diff(steps)) + 1).tolist(), len(values) - 1]
    reversals: list[int] = []
    highest = lowest = direction = 0
    for index in candidates:
        highest = index if values[index] > values[highest] else highest
        lowest = index if values[index] < values[lowest] else lowest
        if direction >= 0 and values[highest] - values[index] > depth:
            if direction > 0:
                reversals.append(highest)
            direction, lowest = -1, index
        elif direction <= 0 and values[index] - values[lowest] > depth:
            if direction < 0:
                reversals.append(lowest)
            direction, highest = 1, index
    return reversals


def monotonic_regions(model: Model) -> list[MonotonicRegion]:
    """Partition SOC 0 to 1 into bands around the turning points and the stretches between."""
    points = find_turning_points(model)
    bands: list[list[float]] = []
    for low, high in sorted(point.band for point in points):
        if bands and low < bands[-1][1] + _NARROWEST_REGION:
            bands[-1][1] = max(bands[-1][1], high)
        else:
            bands.append([low, high])
    inner = [
        round(e, 3) for band in bands for e in band if _NARROWEST_REGION < e < 1 - _NARROWEST_REGION
    ]
    return [
        MonotonicRegion(
            (low, high), tuple(sorted({p.output for p in points if low <= p.soc <= high}))
        )
        for low, high in pairwise([0.0, *inner, 1.0])
    ]
