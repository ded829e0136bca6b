"""Choose a pack estimator's gain, thresholds and timer, and return its verified table."""

import math
from bisect import bisect_left
from dataclasses import dataclass
from fractions import Fraction
from statistics import NormalDist

import numpy as np

from obsdesign.core.arrays import Array
from obsdesign.core.errors import NoCertificateError
from obsdesign.core.family import Progress
from obsdesign.core.formats import points, round_down, round_up
from obsdesign.core.rounding import float32_above, float32_below, to_float32
from obsdesign.pack import bounds
from obsdesign.pack.budget import PackBudget
from obsdesign.pack.check import verify
from obsdesign.pack.lookup import build_pack_lookup
from obsdesign.pack.spec import USUAL_DWELL_S, PackSpec
from obsdesign.pack.table import PackClaim, PackErrorBound, PackProof, PackTable, PackTables
from obsdesign.proof.table import Origin
from obsdesign.version import __version__

_SETTLING_S, _MU = 600.0, 0.95  # without a wish
_MARGIN_SHARE = 0.25  # of the OCV estimates' error, likewise
_MARGINS_V = np.geomspace(1e-6, 1.0, 1400)
_SLOPES_V = np.geomspace(1e-4, 1e3, 4000)
_NEAR_FINAL = 1.05
_LATEST_SAMPLE = 2**40


@dataclass(frozen=True)
class _Tuning:
    observer: PackTables
    proof: PackProof
    settling_time_s: float
    soc_error_bound: float


def design(spec: PackSpec, progress: Progress) -> PackTable:
    progress("Bounding each cell's errors")
    tuner = _Tuner(spec)
    progress("Choosing the gain and the thresholds")
    tuning = tuner.choose()
    observer, budget = tuning.observer, tuner.budget
    samples = bounds.samples_by(observer.lookup, tuning.settling_time_s)
    stay_s = observer.dwell_samples * observer.lookup.step_range_s[0]
    stay_s = max(round_down(stay_s * (1 - 1e-12), 6), spec.design.dwell_time_s or USUAL_DWELL_S)
    table = PackTable(
        format="obsdesign.gains",
        format_version=1,
        family="pack",
        name=spec.name,
        origin=Origin(
            generator=f"obsdesign {__version__}",
            method="limiting cell",
            solvers=(),
            notes=(_describe(observer),),
        ),
        claim=PackClaim(
            soc_error_bound=tuning.soc_error_bound,
            settling_time_s=tuning.settling_time_s,
            cell_error_bound=_stated(
                bounds.cell_error_from(observer, tuning.proof, budget, samples)
            ),
            dwell_time_s=stay_s,
            initial_rc_share=spec.design.initial_rc_share,
        ),
        model=budget.model,
        observer=observer,
        proof=tuning.proof,
    )
    progress("Verifying")
    verify(table).require()
    return table


class _Tuner:
    """Tunes by one number: the margin, in volts, that eps and the gain's lag may add."""

    def __init__(self, spec: PackSpec) -> None:
        self.options, self.model = spec.design, spec.limiting_model
        self.lookup = build_pack_lookup(self.model, self.options)
        self.budget = PackBudget(self.model, self.lookup)
        self.residuals_v = self._residuals()
        dwell_s = Fraction(self.options.dwell_time_s or USUAL_DWELL_S)
        self.dwell_samples = math.ceil(dwell_s / Fraction(self.lookup.step_range_s[0]))
        # Noise alone then swaps two equal cells about once in a dwell time.
        quantile = NormalDist().inv_cdf(1 - 1 / (self.dwell_samples + 3))
        self.quiet_v = math.sqrt(2) * self.model.nominal.output_noises[0] * quantile

    def _residuals(self) -> Array:
        """`bounds.least_residual` for every candidate slope at once, in floating point."""
        low, high = self.model.cell.soc_range
        soc = np.union1d(self.lookup.soc, [low, high])
        lead = np.interp(soc, self.lookup.soc, self.lookup.ocv_v) - np.outer(_SLOPES_V, soc)
        inside = (soc >= low) & (soc <= high)
        into = np.maximum.accumulate(lead, axis=1) - lead
        out_of = np.maximum.accumulate(np.where(inside, lead, -np.inf), axis=1) - lead
        return np.asarray(np.where(inside, into, out_of).max(axis=1))

    def choose(self) -> _Tuning:
        options, (low, high) = self.options, self.model.cell.soc_range
        # No estimator is needed to be within half the range.
        useless, wanted = (high - low) / 2, options.soc_error_bound
        if self.budget.rc_decay > 1 - 2.0**-21:
            raise NoCertificateError(
                "The slowest RC pair decays too little in a step for float32 to follow it. "
                "Lengthen operation.sample_time_s, or count that pair as voltage error."
            )
        if (least := self._line(0.0)[1]) >= useless:
            raise self._too_flat(least)
        margin_v = _MARGIN_SHARE * self.budget.ocv_error_v
        if options.dwell_time_s is not None:
            margin_v = max(margin_v, self.quiet_v / (options.mu or _MU))
        if wanted is None:
            tuning = self._tune(options.eps_v or min(margin_v, 1.0))
            tuning = tuning if tuning.soc_error_bound < useless else self._widest(0.999 * useless)
        else:
            tuning = self._widest(wanted)
        if tuning.soc_error_bound > (wanted or useless):
            raise self._out_of_reach(tuning, wanted)
        return tuning

    def _widest(self, wanted: float) -> _Tuning:
        """The least noisy estimator that meets `wanted`, or else the most accurate."""
        margins_v = _MARGINS_V[self.budget.ocv_error_v / 1000 <= _MARGINS_V].tolist() or [1.0]
        too_wide = bisect_left(
            margins_v, True, key=lambda v: self._tune(v).soc_error_bound > wanted
        )
        return self._tune(margins_v[max(0, too_wide - 1)])

    def _line(self, margin_v: float) -> tuple[float, float]:
        """The slope that proves the least error with this margin, and that error."""
        errors = (self.budget.ocv_error_v + margin_v + self.residuals_v) / _SLOPES_V
        return to_float32(_SLOPES_V[np.argmin(errors)]), float(errors.min())

    def _tune(self, margin_v: float) -> _Tuning:
        options, lookup, budget = self.options, self.lookup, self.budget
        step_s = self.model.operation.sample_time_s
        eps_v = to_float32(options.eps_v or margin_v)
        gain = options.gain_per_v_s * step_s if options.gain_per_v_s else self._gain(margin_v)
        gain = to_float32(min(max(gain, 1e-11), 1e6))
        slope_v = self._line(max(eps_v, budget.drift / gain))[0]
        residual_v = bounds.least_residual(lookup, self.model.cell.soc_range, slope_v)
        proof = PackProof(slope_v=slope_v, residual_v=_above(residual_v))
        least = bounds.least_error_bound(budget, proof, gain, eps_v, options.initial_rc_share)
        rounded = {name: _above(value) for name, value in least.items()}
        rounded["rate"] = -_above(-least["rate"])  # rounded down
        recursion = PackErrorBound(**rounded)
        mu = options.mu or (_MU if options.eps_v else min(_MU, max(0.01, self.quiet_v / eps_v)))
        observer = PackTables(
            track=options.track,
            sample_time_s=step_s,
            gain=gain,
            eps_v=eps_v,
            switch_v=float32_below(mu * eps_v),
            dwell_samples=self.dwell_samples,
            envelope=recursion,
            lookup=lookup,
        )
        settling_s = options.settling_time_s or self._settling_time_s(recursion)
        error = bounds.error_from(recursion, bounds.samples_by(lookup, settling_s))
        return _Tuning(observer, proof, settling_s, _stated(error))

    def _gain(self, margin_v: float) -> float:
        """The least gain that lags by no more than the margin, and forgets its start in time."""
        slope_v, error = self._line(margin_v)
        samples = bounds.samples_by(self.lookup, self.options.settling_time_s or _SETTLING_S)
        in_time = 2 * math.expm1(math.log(100 / min(error, 1.0)) / samples) / slope_v
        return max(self.budget.drift / margin_v, in_time)

    def _settling_time_s(self, recursion: PackErrorBound) -> float:
        near = _NEAR_FINAL * bounds.settled_error(recursion)
        samples = bisect_left(
            range(_LATEST_SAMPLE), True, key=lambda k: bounds.error_from(recursion, k) <= near
        )
        return min(round_up(samples * self.lookup.step_range_s[1], 2), 1e12)

    def _too_flat(self, least: float) -> NoCertificateError:
        """Names the longest stretch over which the OCV rises by less than its estimate's error."""
        lookup, error_v = self.lookup, self.budget.ocv_error_v
        soc = np.linspace(*self.model.cell.soc_range, 1001)
        ocv_v = np.interp(soc, lookup.soc, lookup.ocv_v)
        ends = soc[np.searchsorted(ocv_v, ocv_v + error_v, side="right") - 1]
        start = int(np.argmax(ends - soc))
        source = max(self.budget.ocv_items, key=self.budget.ocv_items.__getitem__)
        return NoCertificateError(
            f"The OCV is too flat to rank these cells. From SOC {soc[start]:.2f} to "
            f"{ends[start]:.2f} it rises by no more than the {1000 * error_v:.3g} mV by which a "
            f'cell\'s OCV estimate can be off, mostly from "{source}". The least bound is '
            f"{points(min(least, 1.0))}, no better than guessing the middle of cell.soc_range. "
            "Reduce that error, or narrow the range to where the OCV rises.",
            soc=(float(soc[start]), float(ends[start])),
        )

    def _out_of_reach(self, best: _Tuning, wanted: float | None) -> NoCertificateError:
        goal = f"design.soc_error_bound = {wanted:g}" if wanted else "A useful bound"
        fixed = ("settling_time_s", "gain_per_v_s", "eps_v", "tau_s", "time_constant")
        given = [f"design.{name}" for name in fixed if getattr(self.options, name)]
        return NoCertificateError(
            f"{goal} is out of reach: the least that can be proved is "
            f"{points(best.soc_error_bound)}. Reduce the errors, the spread or the current limits"
            + (f", or leave out {' or '.join(given)}." if given else ".")
        )


def _above(value: Fraction) -> float:
    return float32_above(math.nextafter(value, math.inf)) if value else 0.0


def _stated(bound: Fraction) -> float:
    return min(1.0, round_up(float(bound) * (1 + 1e-12), 4))


def _describe(observer: PackTables) -> str:
    shared = ", ".join(f"{tau_s:.4g} s" for tau_s in observer.lookup.tau_s) or "none"
    return (
        f"Gain {observer.gain / observer.sample_time_s:.3g} per volt and second, eps "
        f"{1000 * observer.eps_v:.3g} mV, mu {observer.switch_v / observer.eps_v:.3g}, a timer of "
        f"{observer.dwell_samples} samples; shared time constants: {shared}."
    )
