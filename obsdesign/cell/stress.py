"""Search for the run that comes closest to breaking a table's claim."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from obsdesign.cell.adversary import Scenario, build_plant
from obsdesign.cell.arrays import to_arrays
from obsdesign.cell.kernel import KERNEL
from obsdesign.cell.play import Trial, play
from obsdesign.cell.premises import find_premises
from obsdesign.cell.proof.timeline import trace
from obsdesign.cell.scenarios import plan, vary, within_assumptions
from obsdesign.cell.table import GainTable
from obsdesign.core.display import Displayed
from obsdesign.core.errors import InputError
from obsdesign.core.family import Progress
from obsdesign.core.formats import duration, points
from obsdesign.runtime.estimator import Estimator

_SAMPLE_BUDGET = 20_000_000
_INTERVAL_SAMPLE_BUDGET = 4_000_000  # for each claim
_SPELL_SAMPLES = 5000
_MAX_SAMPLES_PER_RUN = 200_000_000
_ROUNDING = 1e-9


@dataclass(frozen=True)
class StressResult(Displayed):
    """The worst error found from `settling_time_s` on, beside the bound that it must respect."""

    worst_error: float
    bound: float
    settling_time_s: float
    running_bound_excess: float  # positive if an error ever passed the runtime's own bound
    worst_case: Scenario
    runs: int
    error_free: bool = False  # the table claims convergence only, so the runs had no errors
    # Only for a table with an interval:
    interval_excess: float | None = None  # positive if the SOC or capacity ever left it
    premises_kept: bool | None = None  # whether any run could keep the premises about use
    without_full_charge: "StressResult | None" = None  # the search against that claim

    @property
    def broken(self) -> bool:
        excesses = self.worst_error - self.bound, self.running_bound_excess, self.interval_excess
        other = self.without_full_charge
        return max(excess or 0.0 for excess in excesses) > _ROUNDING or bool(other and other.broken)

    def describe_worst_case(self) -> str:
        case = self.worst_case
        motion = f"driven between SOC {case.start_soc:.3f} and {case.far_soc:.3f}"
        if abs(case.far_soc - case.start_soc) < 0.001:
            motion = f"held at SOC {case.start_soc:.3f}"
        if case.charge == case.discharge == 0:
            motion = f"resting at SOC {case.start_soc:.3f}"
        push = "swinging" if case.reversals else "reading high" if case.push >= 0 else "reading low"
        pauses = ", with the longest pauses allowed" if case.pauses > 0 else ""
        pauses += ", with the latest full charges allowed" if self.without_full_charge else ""
        start = f"first estimate off by {100 * case.first_error:+.1f} points"
        return f"{motion}, {start}, sensors {push}{pauses}"

    def lines(self) -> list[str]:
        start, overrun = duration(self.settling_time_s), self.running_bound_excess > _ROUNDING
        missed, other = (self.interval_excess or 0.0) > _ROUNDING, self.without_full_charge
        return [
            f"Worst of {self.runs} runs, from {start} on: {100 * self.worst_error:.3g} points",
            f"Bound: {points(self.bound)}" + " (without errors)" * self.error_free,
            f"Worst case: {self.describe_worst_case()}.",
            *["An error passed the runtime's own bound."] * overrun,
            *["The truth left its interval."] * missed,
            *["No run could keep the premises about use, so the bound went untested."]
            * (self.premises_kept is False),
            *(["Without full charges:", *(f"  {line}" for line in other.lines())] if other else []),
        ]

    def to_dict(self) -> dict[str, Any]:
        figures = {name: value for name, value in vars(self).items() if value is not None}
        case = self.worst_case._asdict()
        if not self.worst_case.hysteresis:
            del case["hysteresis"]
        if self.without_full_charge:
            figures["without_full_charge"] = self.without_full_charge.to_dict()
        return {**figures, "worst_case": case, "broken": self.broken}


def stress(table: GainTable, runs: int | None, seed: int, progress: Progress) -> StressResult:
    """Play the table against cells whose errors sit at their limits. It need not be verified.

    The runs are long stays where the readings say least, starts and chatter at region edges,
    random cases, and then variations of the worst so far. A claim in service and the one without
    full charges each get `runs` of their own.
    """
    if not all(0 < stage.envelope.rate < 1 for stage in table.observer.stages):
        raise InputError("observer.stages: each envelope's rate must lie between 0 and 1.")
    if table.claim.without_full_charge is None:
        return _search(table, runs, seed, progress, in_service=False)
    general = _search(table, runs, seed, progress, in_service=False)
    in_service = _search(table, runs, seed, progress, in_service=True)
    return replace(in_service, without_full_charge=general)


def _search(
    table: GainTable, runs: int | None, seed: int, progress: Progress, *, in_service: bool
) -> StressResult:
    estimator, has_interval = Estimator(KERNEL, to_arrays(table)), bool(table.observer.interval)
    bound, settling_s, samples = _horizon(table, in_service=in_service)
    premises = find_premises(table, estimator.table, in_service=in_service)
    trial = Trial(premises, settling_s, samples)
    budget = _INTERVAL_SAMPLE_BUDGET if has_interval else _SAMPLE_BUDGET
    runs = runs or int(np.clip(budget // samples, 12, 400))
    plant, random = build_plant(table), np.random.default_rng(seed)
    planned = plan(table, premises, random)[: max(1, runs // 2)]
    worst_error, excess, miss, worst_case = -math.inf, -math.inf, -math.inf, planned[0]
    for index in range(runs):
        progress(
            f"Run {index + 1} of {runs}: the worst error is {100 * max(0, worst_error):.2f} points"
        )
        case = (
            planned[index]
            if index < len(planned)
            else vary(table, worst_case, random, 1.0 if index % 3 == 0 else 0.2)
        )
        case = within_assumptions(table, case)
        # Rounding must not carry the first estimate past an end, where it would count as unknown.
        state = estimator.start(min(1.0, max(0.0, case.start_soc + case.first_error)))
        outcome = play(estimator.table, state, plant, case, trial)
        excess, miss = max(excess, outcome.overrun), max(miss, outcome.miss)
        if outcome.error > worst_error:
            worst_error, worst_case = outcome.error, case
    return StressResult(
        max(0.0, worst_error),
        bound,
        settling_s,
        excess,
        worst_case,
        runs,
        error_free=table.claim.soc_error_bound is None,
        interval_excess=miss if has_interval else None,
        premises_kept=worst_error >= 0 if has_interval else None,
    )


def _horizon(table: GainTable, *, in_service: bool = False) -> tuple[float, float, int]:
    """The bound to test, the time from which it applies, and the samples per run."""
    claim, operation, interval = table.claim, table.model.operation, table.observer.interval
    stated = claim if in_service else claim.without_full_charge or claim
    bound, settling_s = stated.soc_error_bound, stated.settling_time_s
    if interval is None:
        timeline = trace(table)
        time_constant_s = 1 / timeline.decay_rate_per_s
        settling_s = 4 * time_constant_s if settling_s is None else settling_s
        bound = timeline.bound_from(settling_s) if bound is None else bound
        run_s = 1.1 * settling_s + 3 * time_constant_s
    elif bound is None or settling_s is None:
        raise InputError("claim.soc_error_bound: an interval needs one; design again.")
    elif in_service and interval.full_charge:
        run_s = settling_s + interval.full_charge.every_s
    else:
        light_s = interval.light_load.every_s if interval.light_load else 0.0
        run_s = 1.1 * settling_s + max(3 * light_s, _SPELL_SAMPLES * operation.sample_time_s)
    samples = math.ceil(run_s / operation.sample_time_s / (1 - operation.timing_jitter)) + 10
    if samples > _MAX_SAMPLES_PER_RUN:
        raise InputError(
            f"claim.settling_time_s: one run would take {samples:.2g} samples, over the limit of "
            f"{_MAX_SAMPLES_PER_RUN:.0g}; design for a longer sample time or a shorter settling "
            "time."
        )
    return bound, settling_s, samples
