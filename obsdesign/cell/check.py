"""Run every check on a table and state the result."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

from obsdesign.cell.proof import contraction, settings, switching
from obsdesign.cell.proof.interval import IntervalProof, check_interval
from obsdesign.cell.proof.modes import Mode, check_slopes, each_mode, split_gain
from obsdesign.cell.proof.size import require_checkable
from obsdesign.cell.proof.stability import check_stability
from obsdesign.cell.proof.timeline import Timeline, trace
from obsdesign.cell.sentences import list_assumptions, state_claim
from obsdesign.cell.table import GainTable
from obsdesign.model.budget import Budget
from obsdesign.proof.ledger import Ledger
from obsdesign.proof.verdict import BaseVerdict, Caution, run_checks

if TYPE_CHECKING:
    from obsdesign.cell.proof.breakdown import Breakdown
    from obsdesign.cell.proof.interval_breakdown import IntervalBreakdown


@dataclass(frozen=True)
class Verdict(BaseVerdict[GainTable]):
    """The outcome of `verify`; true if the claim is proved. A refuted table has no figures."""

    decay_rate_per_s: float | None = None
    #: Of a table whose claim rests on its gains, and of one whose claim rests on its interval.
    timeline: Timeline | None = field(default=None, repr=False)
    interval: IntervalProof | None = field(default=None, repr=False)
    _tracking: tuple[Budget, list[Mode]] | None = field(default=None, repr=False)

    @cached_property
    def breakdown(self) -> "Breakdown | IntervalBreakdown | None":
        """What the bound is made of. It explains the claim, so the proof does not load it."""
        from obsdesign.cell.proof.breakdown import Breakdown
        from obsdesign.cell.proof.interval_breakdown import IntervalBreakdown

        if self.interval is not None:
            return IntervalBreakdown(self.interval)
        if self._tracking is None or self.timeline is None:
            return None
        return Breakdown(self.table, *self._tracking, self.timeline)

    def lines(self) -> list[str]:
        if self.breakdown is None:
            return []
        shares = self.breakdown.error_budget.items()
        parts = [f"{name} {100 * part:.2f}" for name, part in shares if part >= 5e-5]
        lines = [
            f"Floor: {100 * self.breakdown.floor:.3g} points. SOCs that far apart can give the "
            "same readings at rest.",
        ]
        if parts:
            lines.append(f"The bound is made of, in points: {', '.join(parts)}.")
        return lines

    @cached_property
    def _cautions(self) -> list[Caution]:
        from obsdesign.cell.advice.cautions import list_cautions

        return [] if self.breakdown is None else list_cautions(self.table, self.breakdown)

    def cautions(self) -> list[Caution]:
        return list(self._cautions)

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | {"cautions": [" ".join(c) for c in self.cautions()]}

    def figures(self) -> dict[str, Any]:
        return {
            "decay_rate_per_s": self.decay_rate_per_s,
            "soc_range": list(self.table.model.cell.soc_range),
            **(self.breakdown.to_dict() if self.breakdown else {}),
        }


def verify(table: GainTable) -> Verdict:
    """Recompute the table's claim from the model in it, exactly and with no solver."""
    proved, checks = run_checks(table, _prove)
    if proved is None:
        return Verdict.refuted(table, checks)
    budget, tracking, basis = proved
    slowest = min(stage.envelope.rate for stage in table.observer.stages)
    decay_rate_per_s = -math.log1p(-slowest) / budget.longest_step_s
    timeline = basis if isinstance(basis, Timeline) else None
    interval = basis if isinstance(basis, IntervalProof) else None
    return Verdict(
        table,
        checks,
        verified=True,
        soc_error_bound=table.claim.soc_error_bound,
        settling_time_s=table.claim.settling_time_s,
        initial_soc_error=table.claim.initial_soc_error,
        decay_rate_per_s=timeline.decay_rate_per_s if timeline else decay_rate_per_s,
        summary=state_claim(table, basis),
        assumptions=tuple(list_assumptions(table, interval)),
        timeline=timeline,
        interval=interval,
        _tracking=(budget, tracking),
    )


def _prove(
    table: GainTable, ledger: Ledger
) -> tuple[Budget, list[Mode], Timeline | IntervalProof] | None:
    settings.check_settings(table, ledger)
    settings.check_duty(table, ledger)
    switching.check_coverage(table, ledger)
    contraction.check_lyapunov(table, ledger)
    if not ledger.clean:
        return None
    observer = table.observer
    budget = Budget(table.model, observer.lookup, error_free=table.claim.soc_error_bound is None)
    settings.check_guards(table, budget, ledger)
    if budget.error_free:
        settings.check_lookup(budget, ledger)
    if observer.interval is not None:
        require_checkable(table)
        interval = IntervalProof(table, budget)
        check_interval(interval, ledger)
        if ledger.clean:
            check_stability(table, budget, ledger)
        return budget, [], interval
    tracking = []
    for mode in each_mode(table, budget):
        _check_mode(table, budget, mode, ledger)
        if mode.stage == len(observer.stages) - 1:
            tracking.append(mode)
    timeline = trace(table)
    _check_running_bound(table, budget, timeline, ledger)
    return budget, tracking, timeline


def _check_mode(table: GainTable, budget: Budget, mode: Mode, ledger: Ledger) -> None:
    stage = table.observer.stages[mode.stage]
    check_slopes(mode, ledger)
    channels = split_gain(mode, ledger)
    if channels is not None and table.observer.corrects_rc:
        contraction.check_matrix_step(table, budget, mode, channels, ledger)
    elif channels is not None:
        contraction.check_scalar_step(mode, channels, stage, ledger)
    innovations = contraction.largest_innovations(table, mode)
    limits = stage.innovation_limits[mode.region]
    for name, needed, limit in zip(table.model.output_names, innovations, limits, strict=True):
        largest = (f"the largest {name} innovation", needed)
        ledger.at_most("guards", mode.name, largest, ("its limit", limit))
    switching.check_dwell(table, budget, mode, innovations, ledger)


def _check_running_bound(
    table: GainTable, budget: Budget, timeline: Timeline, ledger: Ledger
) -> None:
    observer, claim = table.observer, table.claim
    first = ("the largest first error", contraction.initial_error_bound(table))
    ledger.at_most("running bound", "start", first, ("initial_envelope", observer.initial_envelope))
    growth = contraction.pause_growth(table, budget)
    for index, (stage, span) in enumerate(
        zip(observer.stages, timeline.spans, strict=True), start=1
    ):
        where, recursion = f"stage {index}", stage.envelope
        peak = ("the largest error in the stage", timeline.peak(span))
        ledger.at_most(
            "running bound", where, peak, ("the error it is proved for", recursion.limit)
        )
        if recursion.pause_growth is not None:
            drift = ("the error added by a pause", math.inf if growth is None else growth)
            ledger.at_most("running bound", where, drift, ("pause_growth", recursion.pause_growth))
    if claim.soc_error_bound is None or claim.settling_time_s is None:
        last = timeline.spans[-1]
        ledger.at_most("claim", "convergence", ("the final error", last.settled), ("zero", 0.0))
    else:
        proved = (
            "the error proved from settling_time_s on",
            timeline.bound_from(claim.settling_time_s),
        )
        ledger.at_most("claim", "bound", proved, ("soc_error_bound", claim.soc_error_bound))
