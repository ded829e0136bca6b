"""How the interval widens between cuts, as the float32 numbers that the runtime holds.

The verifier takes them from here too, so the two cannot differ. docs/interval.md derives each.
"""

import math
from typing import NamedTuple

from obsdesign.cell.proof.ageing import SCALE_ROUNDING, ScaleLimits
from obsdesign.cell.table import Ageing
from obsdesign.core.rounding import ROUNDOFF, float32_above, float32_below, to_float32
from obsdesign.model.budget import Budget
from obsdesign.model.enclosures import decay_factor

CUT_ROUNDING = 2.0**-20  # of an end of the interval, between the readings and the state
WIDE_RADIUS = 2.0  # it leaves the estimate free, also for the first half of its fall
_UP = 1 + 2.0**-13  # outweighs the rounding of a constant, of its use, and of a block's sum
_AT_ONCE_PER_S = 1e9


def _up(value: float) -> float:
    return float32_above(_UP * value)


class Lag(NamedTuple):
    """A polarisation term or an RC pair, whose unknown part is kept as a current."""

    ohm: float  # turns that into volts; a polarisation's own table comes on top
    tau_s: float  # the slowest at which it decays
    rate_per_s: float  # the fastest at which it builds up
    kept: float  # the share that outlasts a block


class Counting:
    """For blocks of `samples` samples."""

    def __init__(self, budget: Budget, samples: int, ageing: Ageing | None = None) -> None:
        self.budget, self.samples = budget, samples
        model = budget.model
        errors, tolerance = model.errors, model.tolerances.capacity
        self.longest_block_s = _up(samples * budget.longest_step_s)
        self.peak_reading_a = _up(budget.peak_reading_a)
        self.stale_per_a = _up(2 * (1 + model.tolerances.resistance))
        self.lags = self._list_lags()

        # The true change of SOC is the counted one times a constant between these.
        least_scale, most_scale = 1 / (1 + tolerance), 1 / (1 - tolerance)
        self.count_scale = to_float32((least_scale + most_scale) / 2)
        self.capacity_share = _up(tolerance)
        self.block_rounding = _up(4 * ROUNDOFF * most_scale)
        table_ah, mismatch_ah = min(budget.lookup.capacity_ah), budget.capacity_mismatch.total()
        if mismatch_ah >= table_ah:
            raise OverflowError("the capacity may be zero")
        self._soc_per_as = most_scale / (3600 * table_ah)
        wrong_share = mismatch_ah / (table_ah - mismatch_ah)
        self.largest_soc_per_as = _up(self._soc_per_as * (1 + wrong_share))
        share, offset_a = errors.current_share or 0.0, errors.largest_true_a(0.0)
        per_a = (share + wrong_share) / (1 - share) + 2 * (samples + 64) * ROUNDOFF
        self.drift_per_s = _up(self._soc_per_as * offset_a * (1 + wrong_share))
        self.drift_per_as = _up(self._soc_per_as * per_a)
        self.scale: ScaleLimits | None = None
        if ageing:
            self._allow_for(ageing)

        charge_ah = model.cell.hysteresis.charge_ah if model.cell.hysteresis else math.inf
        self.hysteresis_per_drift = _up(2 * table_ah / charge_ah)
        self.hysteresis_per_soc = float32_below(table_ah / (charge_ah * self.count_scale * _UP))
        self.hysteresis_rounding = (4 * samples + 128) * ROUNDOFF

        self.largest_load_a, self.load_kept, self.load_rate_per_s = self.peak_reading_a, 0.0, 0.0
        if block := errors.block:
            self.largest_load_a = _up(model.max_load_a + errors.current_error_a(model.max_load_a))
            kept = decay_factor(block.duration_s, block.load_memory_s)[1]
            self.load_kept = min(1.0, _up(kept + 1e-12))
            memories_per_s = block.duration_s / block.load_memory_s / self.longest_block_s
            self.load_rate_per_s = float32_below(memories_per_s / _UP)

    def _allow_for(self, ageing: Ageing) -> None:
        """A change of the scale makes what was counted since an anchor or a mark that much off."""
        cycle_ah = max(self.budget.lookup.capacity_ah)
        self.scale = scale = ScaleLimits(self.budget.model, ageing, self.count_scale, cycle_ah)
        in_a_block = self._soc_per_as * self.peak_reading_a * self.longest_block_s
        counted = scale.longest_count + _UP * in_a_block
        self.drift_per_s = _up(self.drift_per_s + counted * scale.per_s)
        self.drift_per_as = _up(self.drift_per_as + counted * scale.per_as)
        self.largest_soc_per_as = _up(self.largest_soc_per_as + counted * scale.per_as)
        # So the learnt share, with its rounding, never costs more than this one.
        self.capacity_share = _up(self.capacity_share + 4 * SCALE_ROUNDING)

    def _list_lags(self) -> list[Lag]:
        budget, lags = self.budget, []

        def add(ohm: float, tau_s: float, rate_per_s: float) -> None:
            kept = decay_factor(self.samples * budget.shortest_step_s, tau_s)[1]
            kept = min(1.0, float32_above(kept * (1 + 4 * ROUNDOFF) + 1e-12))
            lags.append(Lag(_up(ohm), _up(tau_s), _up(rate_per_s), kept))

        for term in budget.polarisation:
            add(
                term.mismatch.total() + 32 * ROUNDOFF * term.r_ohm.max(), term.tau_s, 1 / term.tau_s
            )
        for j, peak_v in enumerate(budget.rc_peak_v.tolist()):
            ohm, tau_s = peak_v / budget.peak_current_a, budget.rc_tau_s[j]
            if j in budget.rc_variation:
                # Its variation is bounded from a start, so a fault is a new start.
                add(2 * ohm, max(tau_s, budget.rc_longest_tau_s[j]), _AT_ONCE_PER_S)
            else:
                add(ohm, tau_s, 1 / tau_s)
        return lags

    def initial_stale_a(
        self, polarisation_a: tuple[float, ...], rc_v: tuple[float, ...]
    ) -> list[float]:
        """Per lag, from the claim's first errors."""
        scale = 1 + self.budget.model.tolerances.resistance
        pairs = zip(rc_v, self.lags[len(polarisation_a) :], strict=True)
        return [*(_up(scale * a) for a in polarisation_a), *(_up(v / lag.ohm) for v, lag in pairs)]

    @property
    def largest_unknown_a(self) -> float:
        """What the worst fault may hide: twice a reading that is only just plausible."""
        return _up(8 * self.peak_reading_a)

    def drift(self, duration_s: float, charge_as: float) -> float:
        """What whole blocks add to each end, while the readings move this charge."""
        blocks = duration_s / (self.samples * self.budget.shortest_step_s)
        added = self.drift_per_s * duration_s + self.drift_per_as * charge_as
        # Its own rounding may widen an end once more.
        return _UP * (added + 2 * self.block_rounding * blocks)

    @property
    def block_spread(self) -> float:
        """The most that one block adds to each end, with the capacity's share."""
        charge_as = self.largest_load_a * self.longest_block_s
        moved = _UP * self._soc_per_as * charge_as
        return self.drift(self.longest_block_s, charge_as) + self.capacity_share * moved
