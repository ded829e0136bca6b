"""Search for the run that comes closest to breaking a table's claim."""

import math
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from obsdesign.cell.adversary import Scenario, build_plant, play
from obsdesign.cell.arrays import to_arrays
from obsdesign.cell.kernel import KERNEL
from obsdesign.cell.proof.timeline import trace
from obsdesign.cell.state import Estimate
from obsdesign.cell.table import GainTable
from obsdesign.core.display import Displayed
from obsdesign.core.errors import InputError
from obsdesign.core.family import Progress
from obsdesign.core.formats import duration, points
from obsdesign.model.floor import find_floor
from obsdesign.runtime.estimator import Estimator

_SAMPLE_BUDGET = 20_000_000
_MAX_SAMPLES_PER_RUN = 200_000_000
_ROUNDING = 1e-9
_CALM = Scenario(*[0.0] * len(Scenario._fields))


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

    @property
    def broken(self) -> bool:
        return max(self.worst_error - self.bound, self.running_bound_excess) > _ROUNDING

    def describe_worst_case(self) -> str:
        case = self.worst_case
        motion = f"driven between SOC {case.start_soc:.3f} and {case.far_soc:.3f}"
        if abs(case.far_soc - case.start_soc) < 0.001:
            motion = f"held at SOC {case.start_soc:.3f}"
        if case.charge == case.discharge == 0:
            motion = f"resting at SOC {case.start_soc:.3f}"
        push = "swinging" if case.reversals else "reading high" if case.push >= 0 else "reading low"
        pauses = ", with the longest pauses allowed" if case.pauses > 0 else ""
        start = f"first estimate off by {100 * case.first_error:+.1f} points"
        return f"{motion}, {start}, sensors {push}{pauses}"

    def lines(self) -> list[str]:
        start, overrun = duration(self.settling_time_s), self.running_bound_excess > _ROUNDING
        return [
            f"Worst of {self.runs} runs, from {start} on: {100 * self.worst_error:.3g} points",
            f"Bound: {points(self.bound)}" + " (without errors)" * self.error_free,
            f"Worst case: {self.describe_worst_case()}.",
            *["An error passed the runtime's own bound."] * overrun,
        ]

    def to_dict(self) -> dict[str, Any]:
        return {**vars(self), "worst_case": self.worst_case._asdict(), "broken": self.broken}


def stress(table: GainTable, runs: int | None, seed: int, progress: Progress) -> StressResult:
    """Play the table against cells whose errors sit at their limits. It need not be verified.

    The runs are rests on plateaus, starts and chatter at region edges, random cases, and then
    variations of the worst so far.
    """
    bound, settling_s, samples = _horizon(table)
    runs = runs or int(np.clip(_SAMPLE_BUDGET // samples, 12, 400))
    estimator = Estimator(KERNEL, to_arrays(table))
    plant, random = build_plant(table), np.random.default_rng(seed)
    planned = _planned(table, random)[: max(1, runs // 2)]
    worst_error, excess, worst_case = -1.0, -math.inf, planned[0]
    for index in range(runs):
        progress(
            f"Run {index + 1} of {runs}: the worst error is {100 * max(0, worst_error):.2f} points"
        )
        case = (
            planned[index]
            if index < len(planned)
            else _vary(worst_case, random, 1.0 if index % 3 == 0 else 0.2)
        )
        case = _within_assumptions(table, case)
        # Rounding must not carry the first estimate past an end, where it would count as unknown.
        state = estimator.start(min(1.0, max(0.0, case.start_soc + case.first_error)))
        error, overrun, _ = play(
            estimator.table, state, Estimate.zeroed(), plant, case, settling_s, samples
        )
        excess = max(excess, overrun)
        if error > worst_error:
            worst_error, worst_case = error, case
    error_free = table.claim.soc_error_bound is None
    return StressResult(worst_error, bound, settling_s, excess, worst_case, runs, error_free)


def _horizon(table: GainTable) -> tuple[float, float, int]:
    """The bound to test, the time from which it applies, and the samples per run."""
    claim, step_s = table.claim, table.model.operation.sample_time_s
    if not all(0 < stage.envelope.rate < 1 for stage in table.observer.stages):
        raise InputError("observer.stages: each envelope's rate must lie between 0 and 1.")
    timeline = trace(table)
    time_constant_s = 1 / timeline.decay_rate_per_s
    settling_s = 4 * time_constant_s if claim.settling_time_s is None else claim.settling_time_s
    bound = (
        timeline.bound_from(settling_s) if claim.soc_error_bound is None else claim.soc_error_bound
    )
    samples = (
        math.ceil(
            (1.1 * settling_s + 3 * time_constant_s)
            / step_s
            / (1 - table.model.operation.timing_jitter)
        )
        + 10
    )
    if samples > _MAX_SAMPLES_PER_RUN:
        raise InputError(
            f"claim.settling_time_s: one run would take {samples:.2g} samples, over the limit of "
            f"{_MAX_SAMPLES_PER_RUN:.0g}; design for a longer sample time or a shorter settling "
            "time."
        )
    return bound, settling_s, samples


def _planned(table: GainTable, random: np.random.Generator) -> list[Scenario]:
    """The floor's worst pairs first, then the region edges in random order."""
    plateaus, lookup = [], table.observer.lookup
    low_a, high_a = table.observer.current_window_a
    pausing = {"pauses": 1e-3}
    loads = [(0.0, {}), (0.0, pausing), (0.0, {"charge": 0.1, "discharge": 0.1, **pausing})]
    loads += [(low_a, {"charge": 1.0, "discharge": 0.5, **pausing})]
    loads += [(high_a, {"charge": 0.5, "discharge": 1.0, **pausing})]
    for current_a, load in loads:
        truth, estimate = find_floor(table.model, lookup, current_a).worst_pair
        for (soc, miss), sign in product(
            [(truth, estimate - truth), (estimate, truth - estimate)], (1.0, -1.0)
        ):
            plateaus += [
                _CALM._replace(
                    start_soc=soc,
                    far_soc=soc,
                    first_error=2 * miss,
                    push=miss,
                    current_error=sign,
                    temperature=cold,
                    temperature_error=sign,
                    capacity=sign,
                    resistance=-sign,
                    **load,
                )
                for cold in ((0.0, 1.0) if len(lookup.temperature_c) > 1 else (0.0,))
            ]
    edges = [
        _vary(_CALM, random, 1.0)._replace(
            start_soc=edge - sign * width, far_soc=edge + sign * width, first_error=sign, push=sign
        )
        for edge in (
            *table.model.cell.soc_range,
            *(region.enter[0] for region in table.observer.regions[1:]),
        )
        for sign, width in product((1.0, -1.0), (0.0, 0.01))
    ]
    return plateaus + [edges[index] for index in random.permutation(len(edges))]


def _vary(case: Scenario, random: np.random.Generator, share: float) -> Scenario:
    """Redraw about `share` of the fields, and nudge the SOCs."""
    start = case.start_soc + random.normal(0, 0.02) if share < 1 else random.uniform()
    fresh = {name: random.choice([-1.0, 1.0]) for name in Scenario._fields}
    fresh |= {
        name: random.choice([0.0, 1.0, random.uniform()])
        for name in ("discharge", "charge", "temperature")
    }
    fresh |= {
        "start_soc": start,
        "far_soc": random.choice([start, start + random.normal(0, 0.05), random.uniform()]),
        "first_error": random.choice([-1.0, 1.0, random.normal(0, 0.2)]),
        "reversals": random.choice([0.0, 0.0, 0.0, random.uniform(0.1, 1)]),
        "pauses": random.choice([0.0, 1e-3, 1.0]),
    }
    shifted = case._replace(start_soc=start, far_soc=case.far_soc + start - case.start_soc)
    return shifted._replace(
        **{name: value for name, value in fresh.items() if random.uniform() < share}
    )


def _within_assumptions(table: GainTable, case: Scenario) -> Scenario:
    low, high = table.model.cell.soc_range
    start, limit = min(high, max(low, case.start_soc)), table.claim.initial_soc_error
    estimate = np.clip(start + np.clip(case.first_error, -limit, limit), 0, 1)
    case = case._replace(
        start_soc=start,
        far_soc=min(high, max(low, case.far_soc)),
        first_error=float(estimate - start),
        pauses=case.pauses if table.observer.duty else 0.0,
    )
    return Scenario(*map(float, case))
