"""Search for the strongest single-stage certificate over all states.

In order: a bound from any start, a bound from a nearby start, then convergence without errors.
Each is tried with a common Lyapunov matrix before one matrix per region.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from obsdesign.cell.synthesis.ellipsoid import Ellipsoids, solve_ellipsoids
from obsdesign.cell.synthesis.failures import Cause, Failure, diagnose_lmi, explain, is_feasible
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
_JUMPS = (1.003, 1.03, 1.2, 2.0)
_WIDEST_GAP = 0.3


@dataclass(frozen=True)
class GainSearch:
    """What to search over: the regions, each mode's feedback loop, and the gains if given."""

    partition: Partition
    loops: Callable[[list[ModeConditions], float], list[Loop]]
    gains: Array | None = None  # [band, region, state, output]
    free_rate: float = 0.0  # per sample, when the gains are free
    notes: tuple[str, ...] = ()


def search(problem: Problem, candidates: GainSearch) -> Iterator[Plan]:
    """Yield plans from the strongest claim down; in the end, raise the nearest failure."""
    options, failures = problem.options, list[Failure]()
    kinds = {"auto": (False, True), "common": (False,), "per-region": (True,)}[options.lyapunov]
    if problem.pause_samples or len(candidates.partition.enter) == 1:
        if options.lyapunov == "per-region":
            raise NoCertificateError(
                "One Lyapunov matrix per region needs two or more regions and corrections at every "
                "current. Give design.region_edges and a full design.current_window_a, or leave "
                "design.lyapunov out."
            )
        kinds = (False,)
    for error_free in (False, True) if candidates.gains is not None else (False,):
        least = max(options.initial_soc_error or 0, 0 if error_free else problem.floor)
        for per_region in kinds:
            limits = [limit for limit in _NEARBY_LIMITS if limit > least]
            if not per_region:
                limits.insert(0, _ANY_START)
            for limit in limits:
                problem.progress(f"Solving the LMI for errors up to {100 * min(1, limit):g} points")
                attempt = _Attempt(problem, candidates, float32_above(limit), error_free, failures)
                plan = attempt.switched() if per_region else attempt.common()
                if plan is not None:
                    yield plan
    raise NoCertificateError(explain(problem, failures))


@dataclass
class _Attempt:
    problem: Problem
    candidates: GainSearch
    limit: float
    error_free: bool
    failures: list[Failure]

    def common(self) -> Plan | None:
        partition = self.candidates.partition
        loops = self._loops(partition)
        for rate in self._rates(loops):
            plan = self._solve(partition, loops, self._request(rate))
            if plan is not None:
                return plan
        return None

    def switched(self) -> Plan | None:
        """Spend half the decay on the jumps, and widen the gap until it enforces the dwell."""
        for jump in _JUMPS:
            partition = self.candidates.partition
            for _ in range(4):
                loops = self._loops(partition)
                rates = self._rates(loops)
                if not rates:
                    return None
                rate = (
                    rates[0]
                    if self.problem.options.decay_rate_per_s
                    else float32_above(rates[0] / 2)
                )
                if jump == _JUMPS[1] and not self._each_is_feasible(loops, rate):
                    return None
                dwell = math.ceil(math.log(jump) / rate)
                partition = replace(partition, dwell_samples=dwell)
                plan = self._solve(
                    partition, loops, replace(self._request(rate), jump=jump, dwell_samples=dwell)
                )
                if plan is None:
                    break
                travel = 1.01 * dwell * self._largest_step(plan, loops)
                if travel <= partition.gap:
                    return plan
                if travel > _WIDEST_GAP:
                    self._gap_too_wide(dwell, travel)
                    return None
                partition = replace(partition, gap=1.15 * travel)
        return None

    def _fail(self, cause: Cause, text: str | Callable[[], str], shortfall: float = 0.0) -> None:
        self.failures.append(Failure(cause, shortfall, text))

    def _gap_too_wide(self, dwell: int, travel: float) -> None:
        options, dwell_s = self.problem.options, dwell * self.problem.step_s
        text = (
            f"With one Lyapunov matrix per region, a dwell time of {dwell_s:.3g} s needs a "
            f"hysteresis gap of {travel:.2f} in SOC, which is too wide"
        )
        text += (
            ". Leave design.lyapunov out, or use"
            if options.lyapunov == "per-region"
            else ", and no common matrix was found. Use"
        )
        slower = "slower design.poles_per_s" if options.poles_per_s else "lower gains"
        self._fail(Cause.DWELL, f"{text} {slower}.", travel)

    def _too_wide(self, mode: ModeConditions, bound: float) -> None:
        limit = min(self.limit, self.problem.spec.largest_soc_error)
        self._fail(
            Cause.TOO_WIDE,
            f"In {mode} the errors can hold the estimate {100 * bound:.3g} points off, more "
            f"than the {100 * limit:.3g} for which its slopes were bounded. State smaller errors, "
            "give more regions there, or use gains on SOC alone (the default design).",
            bound / limit,
        )

    def _each_is_feasible(self, loops: list[Loop], rate: float) -> bool:
        """No jump can help a region that fails alone, and small LMIs show that much sooner."""
        return all(is_feasible(self.problem, [loop], self._request(rate), 1) for loop in loops)

    def _loops(self, partition: Partition) -> list[Loop]:
        conditions = self.problem.mode_conditions(
            partition.leave, self.limit, corrects_rc=True, error_free=self.error_free
        )
        return self.candidates.loops(conditions, self.limit)

    def _request(self, rate: float) -> Request:
        options, anywhere = self.problem.options, self.limit == _ANY_START
        rc_share = options.initial_rc_share
        if rc_share is None:
            rc_share = 1.0 if anywhere else 0.0
        soc_error = options.initial_soc_error or (1.0 if anywhere else None)
        return Request(
            rate, self.limit, soc_error, self.problem.initial_rc_v(rc_share), self.error_free
        )

    def _rates(self, loops: list[Loop]) -> list[float]:
        """Rates worth a solve; none if a corner alone rules the attempt out."""
        problem, wish = self.problem, self.problem.options.decay_rate_per_s
        rates = [self.candidates.free_rate]
        if self.candidates.gains is not None:
            fastest, slowest = min(
                ((self._fastest_rate(loop), loop) for loop in loops), key=lambda pair: pair[0]
            )
            rates = [share * fastest for share in (0.5, 0.1, 0.02)] if fastest > 0 else []
            if wish and 0 < fastest <= problem.per_correction(wish):
                self._fail(
                    Cause.TOO_SLOW,
                    f"In {slowest.mode} the gain lets the error decay at only "
                    f"{fastest / problem.per_correction(wish) * wish:.3g}/s. Set "
                    "design.decay_rate_per_s to half of that or less, or use a larger gain there.",
                    -fastest,
                )
                return []
        elif blind := [loop for loop in loops if all(line.low <= 0 for line in loop.lines)]:
            self._fail(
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
                self._fail(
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

    def _solve(self, partition: Partition, loops: list[Loop], request: Request) -> Plan | None:
        try:
            found = solve_ellipsoids(self.problem, loops, request, len(partition.enter))
        except SolverFailedError as error:
            self._fail(Cause.SOLVER, str(error))
            return None
        if found is None:
            diagnosis = partial(diagnose_lmi, self.problem, loops, request, len(partition.enter))
            self._fail(Cause.INFEASIBLE, diagnosis)
            return None
        soc_error = request.initial_soc_error or self._largest_start(found, request)
        if found.target > min(self.limit, self.problem.spec.largest_soc_error) or soc_error <= 0:
            worst = max(loops, key=lambda loop: sum(found.modes[loop.mode.key].multipliers))
            bound = found.target if soc_error > 0 else max(found.target, self.limit)
            self._too_wide(worst.mode, bound)
            return None
        stage = StagePlan(
            None, self.limit, request.rate, found.target, self._all_modes(partition, found)
        )
        return Plan(
            partition,
            (stage,),
            soc_error,
            request.initial_rc_v,
            self.error_free,
            found.lyapunov,
            request.jump,
            self.candidates.notes,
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
        self, partition: Partition, found: Ellipsoids
    ) -> dict[tuple[int, int], ModePlan]:
        """Regions out of the estimate's reach keep their given gain, or borrow the nearest."""
        modes = dict(found.modes)
        for band in range(self.problem.lookup.bands):
            solved = [region for b, region in found.modes if b == band]
            for region in set(range(len(partition.enter))) - set(solved):
                if self.candidates.gains is None:
                    nearest = solved[int(np.abs(np.array(solved) - region).argmin())]
                    gain = found.modes[band, nearest].gain
                else:
                    gain = self.candidates.gains[band, region]
                modes[band, region] = ModePlan(gain, (), (0.0,) * len(gain))
        return modes

    def _largest_step(self, plan: Plan, loops: list[Loop]) -> float:
        assert plan.lyapunov is not None
        steps = []
        for mode in (loop.mode for loop in loops):
            rc_sum_v = (
                max(0.0, np.linalg.inv(plan.lyapunov[mode.region])[:-1, :-1].sum()) ** 0.5
                * self.limit
            )
            soc_gain = np.abs(plan.stages[0].modes[mode.key].gain[-1])
            steps.append(
                soc_gain @ (mode.secants.largest_rise + mode.errors) + soc_gain[0] * rc_sum_v
            )
        return float(max(steps)) + self.problem.budget.largest_soc_step
