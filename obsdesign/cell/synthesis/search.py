"""Search for the strongest single-stage certificate over all states.

In order: a bound from any start, a bound from a nearby start, then convergence without errors.
Unless one is asked for, a common Lyapunov matrix is tried before one matrix per region.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from obsdesign.cell.synthesis import dwell
from obsdesign.cell.synthesis.ellipsoid import Ellipsoids, solve_ellipsoids
from obsdesign.cell.synthesis.failures import Cause, Failure, diagnose_lmi, explain
from obsdesign.cell.synthesis.lmi import Loop, Request, initial_corners, state_pushes, transitions
from obsdesign.cell.synthesis.plan import ModePlan, Partition, Plan, StagePlan
from obsdesign.cell.synthesis.problem import ModeConditions, Problem
from obsdesign.core.arrays import Array
from obsdesign.core.errors import NoCertificateError
from obsdesign.core.rounding import float32_above
from obsdesign.solvers.solver import SolverFailedError

# Nothing clamps the estimate here, so from any start the error may first grow well beyond 1.
_ANY_START = 16.0
_NEARBY_LIMITS = (0.5, 0.25, 0.125, 0.0625, 0.04, 0.02, 0.01)


@dataclass(frozen=True)
class GainSearch:
    """What to search over: the regions, each mode's feedback loop, and the gains if given."""

    partition: Partition
    loops: Callable[[list[ModeConditions], float], list[Loop]]
    gains: Array | None = None  # [band, region, state, output]
    free_rate: float = 0.0  # per sample, when the gains are free
    notes: tuple[str, ...] = ()


Way = Callable[["Attempt"], Plan | None]


def search(problem: Problem, candidates: GainSearch) -> Iterator[Plan]:
    """Yield plans from the strongest claim down; in the end, raise the nearest failure."""
    failures = list[Failure]()
    for error_free in (False, True) if candidates.gains is not None else (False,):
        least = max(problem.options.initial_soc_error or 0, 0 if error_free else problem.floor)
        nearby = [limit for limit in _NEARBY_LIMITS if limit > least]
        for limit, ways in _order(problem, candidates, nearby):
            problem.progress(f"Solving the LMI for errors up to {100 * min(1, limit):g} points")
            attempt = Attempt(problem, candidates, float32_above(limit), error_free, failures)
            for way in ways:
                plan = way(attempt)
                if plan is not None:
                    yield plan
                    break
    raise NoCertificateError(explain(problem, failures))


def _order(
    problem: Problem, candidates: GainSearch, nearby: list[float]
) -> list[tuple[float, list[Way]]]:
    """Each error limit, with the ways to a certificate that are tried for it."""
    options, is_single = problem.options, len(candidates.partition.enter) == 1
    # No gap holds the estimate through a pause, or while it may be anywhere.
    by_gap: list[Way] = [] if problem.pause_samples or is_single else [dwell.by_gap]
    if options.lyapunov != "per-region" or is_single:
        order: list[tuple[float, list[Way]]] = [
            (limit, [Attempt.common]) for limit in (_ANY_START, *nearby)
        ]
        if options.lyapunov == "auto" and by_gap:
            order += [(limit, by_gap) for limit in nearby]
        return order
    ways: list[Way] = [dwell.by_timer, dwell.by_each_correction, _shared_after_all]
    if candidates.gains is not None:  # a timer would add gains to those that were asked for
        ways = [dwell.by_each_correction, _shared_after_all, dwell.by_timer]
    if options.lyapunov_jump:
        ways = [dwell.by_timer]
    anywhere, near = [(_ANY_START, ways)], [(limit, by_gap + ways) for limit in nearby]
    if options.initial_soc_error and by_gap:  # the start is settled, so avoid a timer
        return [*((limit, by_gap) for limit in nearby), *anywhere, *((n, ways) for n in nearby)]
    return anywhere + near


def _shared_after_all(attempt: "Attempt") -> Plan | None:
    """The limit of ever smaller jumps, where the solver's tolerance hides what lies between."""
    plan = attempt.common()
    note = "The regions' Lyapunov matrices came out equal, so the table holds one for all."
    return plan and replace(plan, notes=(*plan.notes, note))


@dataclass
class Attempt:
    """The search for a certificate within one error limit."""

    problem: Problem
    candidates: GainSearch
    limit: float
    error_free: bool
    failures: list[Failure]

    def common(self) -> Plan | None:
        partition = self.candidates.partition
        loops = self.loops(partition)
        for rate in self.rates(loops):
            plan = self.solve(partition, loops, self.request(rate))
            if plan is not None:
                return plan
        return None

    def fail(self, cause: Cause, text: str | Callable[[], str], shortfall: float = 0.0) -> None:
        self.failures.append(Failure(cause, shortfall, text))

    def _too_wide(self, mode: ModeConditions, bound: float) -> None:
        limit = min(self.limit, self.problem.spec.largest_soc_error)
        first = (
            "Lower design.lyapunov_jump, state" if self.problem.options.lyapunov_jump else "State"
        )
        self.fail(
            Cause.TOO_WIDE,
            f"In {mode} the errors can hold the estimate {100 * bound:.3g} points off, more "
            f"than the {100 * limit:.3g} for which its slopes were bounded. {first} smaller "
            "errors, give more regions there, or use gains on SOC alone (the default design).",
            bound / limit,
        )

    def loops(self, partition: Partition) -> list[Loop]:
        conditions = self.problem.mode_conditions(
            partition.leave, self.limit, corrects_rc=True, error_free=self.error_free
        )
        return self.candidates.loops(conditions, self.limit)

    def request(self, rate: float) -> Request:
        options, anywhere = self.problem.options, self.limit == _ANY_START
        rc_share = options.initial_rc_share
        if rc_share is None:
            rc_share = 1.0 if anywhere else 0.0
        soc_error = options.initial_soc_error or (1.0 if anywhere else None)
        return Request(
            rate, self.limit, soc_error, self.problem.initial_rc_v(rc_share), self.error_free
        )

    def rates(self, loops: list[Loop]) -> list[float]:
        """Rates worth a solve; none if a corner alone rules the attempt out."""
        problem, wish = self.problem, self.problem.options.decay_rate_per_s
        rates = [self.candidates.free_rate]
        if self.candidates.gains is not None:
            fastest, slowest = min(
                ((self._fastest_rate(loop), loop) for loop in loops), key=lambda pair: pair[0]
            )
            rates = [share * fastest for share in (0.5, 0.1, 0.02)] if fastest > 0 else []
            if wish and 0 < fastest <= problem.per_correction(wish):
                self.fail(
                    Cause.TOO_SLOW,
                    f"In {slowest.mode} the gain lets the error decay at only "
                    f"{fastest / problem.per_correction(wish) * wish:.3g}/s. Set "
                    "design.decay_rate_per_s to half of that or less, or use a larger gain there.",
                    -fastest,
                )
                return []
        elif blind := [loop for loop in loops if all(line.low <= 0 for line in loop.lines)]:
            self.fail(
                Cause.UNSTABLE,
                f"In {blind[0].mode} the outputs are too flat, or turn, for errors of up to "
                f"{100 * min(1, self.limit):.3g} points. Give more regions, narrow "
                "cell.soc_range or add a sensor, or use gains on SOC alone (the default design).",
            )
            return []
        if wish and rates:
            rates = [1.0001 * problem.per_correction(wish)]
        return [float32_above(rate) for rate in rates]

    def _fastest_rate(self, loop: Loop) -> float:
        assert loop.directions is not None
        transition, states = transitions(self.problem)[-1], len(loop.directions)
        pushes = np.hstack(
            [
                loop.directions * loop.disturbances,
                state_pushes(self.problem, error_free=self.error_free),
            ]
        )
        rates = []
        for seen in loop.output_matrices(states):
            step = transition - loop.directions @ seen
            rates.append(1 - float(np.abs(np.linalg.eigvals(step)).max()))
            if rates[-1] <= 1e-9:
                slopes = ", ".join(f"{slope:.4g}" for slope in seen[:, -1]) or "none"
                self.fail(
                    Cause.UNSTABLE,
                    f"In {loop.mode} the gain does not make the error shrink when the slopes "
                    f"are ({slopes}): its spectral radius is {1 - rates[-1]:.6g}. Check the gain's "
                    "sign and size, and that each output it uses is monotonic there and a little "
                    "beyond.",
                )
                return 0.0
            static = np.abs(np.linalg.solve(np.eye(states) - step, pushes)[-1]).sum()
            if static > self.limit:
                self._too_wide(loop.mode, static)
                return 0.0
        return min(rates)

    def solve(self, partition: Partition, loops: list[Loop], request: Request) -> Plan | None:
        try:
            found = solve_ellipsoids(self.problem, loops, request, len(partition.enter))
        except SolverFailedError as error:
            self.fail(Cause.SOLVER, str(error))
            return None
        if found is None:
            diagnosis = partial(diagnose_lmi, self.problem, loops, request, len(partition.enter))
            self.fail(Cause.INFEASIBLE, diagnosis)
            return None
        soc_error = request.initial_soc_error or self._largest_start(found, request)
        if found.target > min(self.limit, self.problem.spec.largest_soc_error) or soc_error <= 0:
            worst = loops[int(np.argmax([sum(mode.multipliers) for mode in found.modes]))]
            bound = found.target if soc_error > 0 else max(found.target, self.limit)
            self._too_wide(worst.mode, bound)
            return None
        stages, regions = [], len(partition.enter)
        for bridges in (True, False) if request.has_timer else (False,):
            solved = zip(loops, found.modes, strict=True)
            modes = {loop.mode.key: mode for loop, mode in solved if loop.bridges == bridges}
            modes = self._all_modes(regions, modes)
            stages.append(StagePlan(None, self.limit, request.rate, found.target, modes))
        if request.jump > 1:
            partition = replace(partition, dwell_samples=request.dwell_samples)
        return Plan(
            partition,
            tuple(stages),
            soc_error,
            request.initial_rc_v,
            self.error_free,
            found.lyapunov[:regions],
            request.jump,
            self.candidates.notes,
            bridging_lyapunov=found.lyapunov[-1] if request.has_timer else None,
        )

    def _largest_start(self, found: Ellipsoids, request: Request) -> float:
        pauses = 0 if self.error_free else self.problem.pause_samples * self.problem.budget.drift()
        for soc_error in self.limit * np.geomspace(1, 0.01, 120):
            corners = initial_corners(request.initial_rc_v, float(f"{soc_error:.2g}"))
            worst = max(np.einsum("ci,ij,cj->c", corners, p, corners).max() for p in found.lyapunov)
            if request.jump * worst**0.5 + 2 * pauses < 0.999 * self.limit:
                return float(f"{soc_error:.2g}")
        return 0.0

    def _all_modes(
        self, regions: int, found: dict[tuple[int, int], ModePlan]
    ) -> dict[tuple[int, int], ModePlan]:
        """Regions out of the estimate's reach keep their given gain, or borrow the nearest."""
        modes = dict(found)
        for band in range(self.problem.lookup.bands):
            solved = [region for b, region in found if b == band]
            for region in set(range(regions)) - set(solved):
                if self.candidates.gains is None:
                    nearest = solved[int(np.abs(np.array(solved) - region).argmin())]
                    gain = found[band, nearest].gain
                else:
                    gain = self.candidates.gains[band, region]
                modes[band, region] = ModePlan(gain, (), (0.0,) * len(gain))
        return modes
