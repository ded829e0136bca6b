"""The pack's error bounds, in exact arithmetic. docs/pack-proof.md derives each."""

import math
from bisect import bisect_right
from fractions import Fraction

from obsdesign.core.rounding import ROUNDOFF
from obsdesign.model.enclosures import remaining_share
from obsdesign.pack.budget import SOC_ROUNDING, PackBudget
from obsdesign.pack.table import PackErrorBound, PackLookup, PackProof, PackTables


def least_residual(lookup: PackLookup, soc_range: tuple[float, float], slope_v: float) -> Fraction:
    """The furthest that the table's rise falls short of `slope_v` times the distance.

    One end lies in `soc_range`. The shortfall is linear between knots, so it peaks at a pair.
    """
    knots, values = list(map(Fraction, lookup.soc)), list(map(Fraction, lookup.ocv_v))
    low, high = map(Fraction, soc_range)

    def lead(soc: Fraction) -> Fraction:
        right = min(bisect_right(knots, soc), len(knots) - 1)
        share = (soc - knots[right - 1]) / (knots[right] - knots[right - 1])
        ocv_v = values[right - 1] + share * (values[right] - values[right - 1])
        return ocv_v - Fraction(slope_v) * soc

    residual, peak = Fraction(0), lead(knots[0])
    peak_inside: Fraction | None = None
    for soc in sorted({*knots, low, high}):
        here = lead(soc)
        peak = max(peak, here)
        if low <= soc <= high:
            residual = max(residual, peak - here)
            peak_inside = here if peak_inside is None else max(peak_inside, here)
        elif peak_inside is not None:
            residual = max(residual, peak_inside - here)
    return residual


def least_error_bound(
    budget: PackBudget, proof: PackProof, gain: float, eps_v: float, initial_rc_share: float
) -> dict[str, Fraction]:
    """The least valid value of each field of `PackErrorBound`; for `rate`, the greatest."""
    slope_v = Fraction(proof.slope_v)
    pull = Fraction(gain) * slope_v
    blind_v = Fraction(budget.ocv_error_v) + Fraction(proof.residual_v)
    return {
        "radius": blind_v / slope_v + Fraction(SOC_ROUNDING),
        "margin": Fraction(eps_v) / slope_v,
        "drift": Fraction(budget.drift),
        "rate": pull / (1 + pull),
        "transient": Fraction(initial_rc_share) * Fraction(budget.rc_peak_v) / slope_v,
        # A float32 runtime may round each product down.
        "transient_decay": Fraction(budget.rc_decay) * Fraction(1 + 2 * ROUNDOFF),
    }


def samples_by(lookup: PackLookup, time_s: float) -> int:
    """The fewest steps that can lie between the first sample and one `time_s` or more later."""
    return math.ceil(Fraction(time_s) / Fraction(lookup.step_range_s[1]))


def settled_error(recursion: PackErrorBound) -> Fraction:
    rate = Fraction(recursion.rate)
    lag = Fraction(recursion.drift) * (1 - rate) / rate
    return Fraction(recursion.radius) + max(Fraction(recursion.margin), lag)


def error_from(recursion: PackErrorBound, samples: int) -> Fraction:
    """A bound on the SOC error at every sample from this one on; the first is 0."""
    rate = Fraction(recursion.rate)
    # The RC transient enters through the correction, so it is bounded at a slower rate than that.
    slower = min(_fading(recursion), recursion.rate / 2)
    overshoot = (
        Fraction(recursion.transient) * rate * (1 - Fraction(slower)) / (rate - Fraction(slower))
    )
    fading = _left(recursion.rate, samples) + overshoot * _left(slower, samples)
    return min(Fraction(1), settled_error(recursion) + fading)


def cell_error_from(
    observer: PackTables, proof: PackProof, budget: PackBudget, samples: int
) -> Fraction:
    """A bound on how far the chosen cell's true SOC is from the extreme one, likewise."""
    recursion, held = observer.envelope, observer.dwell_samples - 1
    transient = Fraction(recursion.transient) * _left(_fading(recursion), max(0, samples - held))
    ranking = 2 * (Fraction(recursion.radius) + transient)
    lead = Fraction(observer.switch_v) / Fraction(proof.slope_v)
    return min(Fraction(1), ranking + lead + held * Fraction(budget.divergence))


def _fading(recursion: PackErrorBound) -> float:
    # Any smaller share is a bound too; this one keeps the subtraction exact.
    return 1 - max(recursion.transient_decay, 2.0**-20)


def _left(rate: float, samples: int) -> Fraction:
    return Fraction(remaining_share(rate, samples))
