"""A source's hysteresis and pairs as terms that the observer follows, and what is then left."""

from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from obsdesign.core.arrays import Array
from obsdesign.importers import lags
from obsdesign.importers.misfit import MARGIN
from obsdesign.importers.source import Source
from obsdesign.importers.tabulation import checked
from obsdesign.model.cell import Hysteresis, Model, Polarisation, RcPair
from obsdesign.model.curves import as_curve
from obsdesign.model.nominal import nominal_pair
from obsdesign.model.variation import bound_variation, pair_grid

T = TypeVar("T")


@dataclass(frozen=True)
class Followed(Generic[T]):
    term: T
    left_v: float  # the most by which its voltage differs from what it stands for


def largest_hysteresis_v(source: Source, soc: Array, degrees: Array) -> float:
    """Of both its parts together."""
    lagging, instant = _hysteresis_v(source, soc, degrees)
    return float(np.max(np.abs(lagging) + np.abs(instant)))


def _hysteresis_v(source: Source, soc: Array, degrees: Array) -> tuple[Array, Array]:
    parts = source.hysteresis_v, source.instant_hysteresis_v
    lagging, instant = (checked(source, part, soc, degrees)[0] for part in parts)
    return lagging, instant


def follow_hysteresis(
    source: Source, half_gap_v: object, degrees: Array
) -> Followed[Hysteresis] | None:
    """`half_gap_v` is the source's, as a table. None unless following it leaves less."""
    # Hysteresis built up at any SOC can last into the range.
    soc = np.linspace(0, 1, lags.SOC_POINTS)
    rate, capacity_ah, efficiency = (
        np.abs(checked(source, part, soc[:1], degrees))
        for part in (source.hysteresis_rate, source.capacity_ah, source.efficiency)
    )
    # Both sources drive it with the share of a charging current that is stored.
    per_ah = np.array([rate / capacity_ah, rate * efficiency / capacity_ah])
    slowest, fastest = float(per_ah.min()), float(per_ah.max())
    if not half_gap_v or not 1e-8 < slowest <= fastest < 1e8:
        return None
    charge_ah = float(f"{(slowest * fastest) ** -0.5:.7g}")
    term = Hysteresis.model_validate({"voltage_v": half_gap_v, "charge_ah": charge_ah})
    lagging, instant = _hysteresis_v(source, soc, degrees)
    held = as_curve(term.voltage_v)(soc, degrees[:, None])
    reach = charge_ah * max(1.0, float(efficiency.max())) / float(capacity_ah.min())
    left_v = MARGIN * (
        lags.trailing_miss(lagging, lagging, held, reach)
        + lags.rate_miss(slowest, fastest) * float(np.abs(lagging).max())
    )
    left_v += float(np.abs(instant).max())
    return Followed(term, left_v) if left_v < largest_hysteresis_v(source, soc, degrees) else None


def follow_pair(model: Model, pair: RcPair) -> Followed[Polarisation] | None:
    """As a polarisation, if that leaves less than the design would charge for its variation."""
    r_ohm = as_curve(pair.r_ohm)
    if r_ohm.soc is None:
        return None
    knots_c, operation = np.array(model.temperature_knots_c), model.operation
    degrees = pair_grid(model, pair, knots_c)[1][:, None]
    low, high = model.cell.soc_range
    soc = np.linspace(low, high, lags.SOC_POINTS)
    ohm, taus_s = r_ohm(soc, degrees), pair.time_constant_at(soc, degrees)
    tau_s = float(f"{np.sqrt(taus_s.min() * taus_s.max()):.7g}")
    if not 1e-3 <= tau_s <= 1e6:
        return None
    least_as = 3600 * as_curve(model.cell.capacity_ah)(0.0, knots_c).min()
    reach = model.peak_current_a * tau_s / (least_as * (1 - model.tolerances.capacity))
    # A pair's voltage remembers earlier resistances, and the temperature may have been any.
    trailing_ohm = lags.trailing_miss(ohm.min(axis=0), ohm.max(axis=0), ohm, reach / (high - low))
    half_span_v = ohm.max() * (operation.max_discharge_a + operation.max_charge_a) / 2
    timing_v = lags.rate_miss(1 / taus_s.max(), 1 / taus_s.min()) * half_span_v
    left_v = MARGIN * float(trailing_ohm * model.peak_current_a + timing_v)
    fixed_ohm, fixed_s = nominal_pair(model, pair, knots_c)
    variation = bound_variation(model, pair, knots_c, np.array(fixed_ohm), fixed_s)
    # The variation is charged SOC by SOC, and this everywhere.
    if left_v >= np.average(variation.error_v, weights=np.diff(variation.soc)):
        return None
    return Followed(Polarisation(r_ohm=pair.r_ohm, tau_s=tau_s), left_v)
