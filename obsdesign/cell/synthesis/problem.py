"""What every design method starts from."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from obsdesign.cell.proof.secants import Secants, find_secants, held_estimates
from obsdesign.cell.proof.settings import window_is_usable
from obsdesign.cell.spec import Spec
from obsdesign.cell.synthesis.plan import Partition
from obsdesign.core.arrays import Array
from obsdesign.core.errors import InputError, NoCertificateError
from obsdesign.core.formats import round_up
from obsdesign.core.rounding import float32_above, float32_below
from obsdesign.model.budget import Budget
from obsdesign.model.floor import find_floor
from obsdesign.model.lookup import build_lookup
from obsdesign.regions.turning import monotonic_regions
from obsdesign.regions.window import choose_window
from obsdesign.solvers.solver import Solvers

_BLIND_SHARE_OF_RANGE = 0.99
_LARGEST_DEFAULT_GAP = 0.002
_FASTEST_DECAY_PER_SAMPLE = 0.5


@dataclass(frozen=True, eq=False)
class ModeConditions:
    """The slopes and errors that one gain must handle, in its temperature band and region."""

    band: int
    region: int
    span: tuple[float, float]
    secants: Secants
    errors: Array

    @property
    def key(self) -> tuple[int, int]:
        return self.band, self.region

    def __str__(self) -> str:
        return f"region {self.region + 1} (SOC {self.span[0]:.3f} to {self.span[1]:.3f})"


class Problem:
    """A spec with its tables, error budget, floor and current window."""

    def __init__(self, spec: Spec, progress: Callable[[str], None]) -> None:
        self.spec, self.options, self.progress = spec, spec.design, progress
        self.step_s = spec.operation.sample_time_s
        self.solvers = Solvers(spec.design.solver)
        if (self.options.decay_rate_per_s or 0) * self.step_s > _FASTEST_DECAY_PER_SAMPLE:
            raise NoCertificateError(
                f"A sample every {self.step_s:g} s is too slow for this decay rate. Lower "
                f"design.decay_rate_per_s below {_FASTEST_DECAY_PER_SAMPLE / self.step_s:.3g}, or "
                "sample faster."
            )
        self.lookup = build_lookup(spec)
        self.budget = Budget(spec, self.lookup)
        at_rest = find_floor(spec, self.lookup)
        self.floor = max(at_rest.worst, 1e-5)
        #: How far a region is held beyond its edges, unless the noise turns out to need more.
        self.gap = min(_LARGEST_DEFAULT_GAP, 0.03 * self.floor)
        # A fitted cell still gets its interval, which says how little its logs allow.
        is_fitted = spec.errors.block is not None and self.options.has_interval
        if self.floor >= _BLIND_SHARE_OF_RANGE * np.ptp(spec.cell.soc_range) and not is_fitted:
            low, high = sorted(at_rest.worst_pair)
            raise NoCertificateError(
                f"No observer can work here: at rest, SOC {low:.3f} and {high:.3f} give the same "
                "outputs within the error bounds. The curves are too flat, or turn back too far, "
                "to tell an empty cell from a full one. Check the OCV curve, state smaller "
                "errors, or add a sensor.",
                soc=(low, high),
            )
        allowed_a = spec.measured_current_range_a
        low_a, high_a = allowed_a
        if not self.options.has_interval:
            given_a = self.options.current_window_a
            low_a, high_a = choose_window(spec, self.lookup, self.floor, given_a)
        self.window_a = float32_below(low_a), float32_above(high_a)
        if not window_is_usable(spec, self.window_a):
            raise InputError(
                f"design.current_window_a: no current is sure to be read between {low_a:g} and "
                f"{high_a:g} A, so the observer might never correct. Give a window that reaches "
                f"more than errors.current_a ({spec.errors.current_a:g} A) either side of zero."
            )
        self.currents_a = max(self.window_a[0], allowed_a[0]), min(self.window_a[1], allowed_a[1])
        self.peak_a = max(map(abs, self.currents_a))
        self.monotonic = monotonic_regions(spec)
        counts = self.options.count_in_bands and any(region.turning for region in self.monotonic)
        #: The longest pause in samples, and the corrections that must go with it.
        self.pause_samples, self.correcting_samples = 0, 1
        if self.currents_a != allowed_a or counts:
            share = self.options.correcting_share
            self.pause_samples = math.ceil(self.options.longest_pause_s / self.step_s - 1e-9)
            self.correcting_samples = max(
                1, math.floor(self.pause_samples * share / (1 - share) + 1e-9)
            )
        self.pauses_per_correction = self.pause_samples / self.correcting_samples

    @cached_property
    def exact_budget(self) -> Budget:
        return Budget(self.spec, self.lookup, error_free=True)

    def partition(self, edges: list[float]) -> Partition:
        return Partition(tuple(edges), self.gap)

    @property
    def starting_edges(self) -> list[float]:
        """The user's edges, or else those of the monotonic regions."""
        given = self.options.inner_edges
        return [0.0, *([r.soc[0] for r in self.monotonic[1:]] if given is None else given), 1.0]

    @property
    def gain_caps(self) -> Array:
        """Per output, the largest SOC gain per sample."""
        caps = [self.options.max_gain.get(name, math.inf) for name in self.spec.output_names]
        return np.array([cap * self.step_s for cap in caps])

    def per_correction(self, rate_per_s: float) -> float:
        """The rate per correction that yields `rate_per_s` despite pauses and jitter."""
        seconds = self.budget.longest_step_s * (1 + self.pauses_per_correction)
        return -math.expm1(-rate_per_s * seconds)

    def initial_rc_v(self, share: float) -> tuple[float, ...]:
        return tuple(float(f"{1.001 * share * peak_v:.4g}") for peak_v in self.budget.rc_peak_v)

    def initial_polarisation_a(self, share: float) -> tuple[float, ...]:
        return tuple(round_up(share * term.largest_a, 4) for term in self.budget.polarisation)

    def mode_conditions(
        self,
        spans: list[tuple[float, float]],
        limit: float,
        *,
        corrects_rc: bool = False,
        error_free: bool = False,
    ) -> list[ModeConditions]:
        """The conditions in each band and span of estimates, except those that cannot occur."""
        budget = self.exact_budget if error_free else self.budget
        found = []
        for band in range(self.lookup.bands):
            for region, (low, high) in enumerate(spans):
                reach = held_estimates((low, high), clamped=not corrects_rc)
                secants = find_secants(budget, band, reach, limit, self.currents_a)
                if secants is not None:
                    span = secants.true_span
                    errors = budget.output_errors(band, span, self.peak_a, with_rc=not corrects_rc)
                    found.append(ModeConditions(band, region, (low, high), secants, errors))
        return found
