"""From each stage's recursion to the bound over time, under the worst pattern of pauses."""

import math
from dataclasses import dataclass
from fractions import Fraction

from obsdesign.cell.table import GainTable
from obsdesign.model.enclosures import remaining_share

# The runtime tracks its bound in float32, and must never find it above a stage's limit.
RUNTIME_MARGIN = 1 + 2.0**-16


@dataclass(frozen=True)
class StageSpan:
    """After n of its corrections the bound is below `settled + excess (1 - rate)^n + burst`."""

    first_correction: int
    rate: float
    settled: float
    excess: float
    burst: float

    def steady(self, corrections: int) -> float:
        return self.settled + self.excess * remaining_share(self.rate, corrections)


@dataclass(frozen=True)
class Timeline:
    """The proved SOC error as a function of the time since the start."""

    spans: tuple[StageSpan, ...]
    cap: float
    longest_step_s: float
    pause_samples: int
    correcting_share: Fraction

    def peak(self, span: StageSpan, corrections: int = 0) -> float:
        return min(self.cap, RUNTIME_MARGIN * (span.steady(corrections) + span.burst))

    def bound_from(self, time_s: float) -> float:
        """A bound on the SOC error at every sample from `time_s` on."""
        samples = math.floor(time_s / self.longest_step_s * (1 - 1e-12))
        done = max(0, math.floor((samples - self.pause_samples) * self.correcting_share))
        current = max(i for i, span in enumerate(self.spans) if span.first_correction <= done)
        return max(self.peak(s, max(0, done - s.first_correction)) for s in self.spans[current:])

    @property
    def final_bound(self) -> float:
        """What `bound_from` tends to."""
        last = self.spans[-1]
        return min(self.cap, RUNTIME_MARGIN * (last.settled + last.burst))

    @property
    def decay_rate_per_s(self) -> float:
        """The least exponential rate at which the last stage closes in on its bound."""
        per_correction = -math.log1p(-self.spans[-1].rate)
        return per_correction * float(self.correcting_share) / self.longest_step_s


def trace(table: GainTable) -> Timeline:
    """Chain the stages; docs/mathematics.md proves the allowance for pauses."""
    observer, duty = table.observer, table.observer.duty
    pause = duty.pause_samples if duty else 0
    share = Fraction(duty.correcting_samples, duty.period_samples) if duty else Fraction(1)
    spans: list[StageSpan] = []
    level, corrections, burst = observer.initial_envelope, 0, 0.0
    for stage in observer.stages:
        recursion = stage.envelope
        growth = recursion.pause_growth or 0.0
        level += max(0.0, burst - growth * pause)
        burst = growth * pause
        settled = recursion.target + growth * float(1 / share - 1) / recursion.rate
        excess = max(0.0, min(level, observer.envelope_cap) - settled)
        spans.append(StageSpan(corrections, recursion.rate, settled, excess, burst))
        corrections += stage.samples or 0
        level = spans[-1].steady(stage.samples or 0)
    operation = table.model.operation
    longest_step_s = operation.sample_time_s * (1 + operation.timing_jitter)
    return Timeline(tuple(spans), observer.envelope_cap, longest_step_s, pause, share)
