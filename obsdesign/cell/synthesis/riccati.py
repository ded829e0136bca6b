"""The `riccati` method: a Lipschitz observer per region, on the ordinary circuit states.

In a region the weighted output is a line of slope `alpha` plus a remainder with the Lipschitz
constant `gamma`, both from the secants to every SOC within reach, plus a bounded residual:

    de/dt = (A - LC) e - L r,    C = [-w0 ... -w0  alpha],    |r| <= gamma |e_z|

A gain must pass the Hamiltonian and Riccati tests. It is then sampled and proved like any other.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice, pairwise

import numpy as np

from obsdesign.cell.synthesis.ellipsoid import half_precision
from obsdesign.cell.synthesis.given import NEARBY_STARTS, STEEPEST_STEP, certify_gains, hold_times_s
from obsdesign.cell.synthesis.ladder import proving_rate
from obsdesign.cell.synthesis.lines import best_line, joint_weights
from obsdesign.cell.synthesis.lmi import state_units
from obsdesign.cell.synthesis.plan import Line, Plan
from obsdesign.cell.synthesis.problem import ModeConditions, Problem
from obsdesign.cell.synthesis.tuning import Tuner
from obsdesign.cell.table import MAX_REGIONS
from obsdesign.core.arrays import Array
from obsdesign.core.errors import NoCertificateError
from obsdesign.core.rounding import float32_above
from obsdesign.lipschitz.conditions import Feedback
from obsdesign.lipschitz.gains import filter_gain, place_gain
from obsdesign.lipschitz.spec import System

_FINEST_WIDTH = 1 / 32
# Against the finest regions: in the size of the gain, the static error, and the overshoot.
_ALLOWED_LOSS = np.array([2.0, 1.15, 1.3])
_HEADROOM = 1.001  # on gamma, so that the tests pass clear of their boundary
_LEAST_CONSTANT = 0.05  # of alpha: the equation is singular for a straight line
_SLOWINGS = 0.7 ** np.arange(40)

_Span = tuple[float, float]


@dataclass(frozen=True)
class _Gain:
    """One mode's sampled gain `[state, output]`, which has passed the tests."""

    gain: Array
    usage: float  # the Lipschitz constant over the distance to instability
    costs: Array  # as in _ALLOWED_LOSS


def design_riccati(problem: Problem) -> Iterator[Plan]:
    """Design for any start, and failing that for ever nearer ones."""
    options, tuner, largest = problem.options, Tuner(problem), problem.spec.largest_soc_error
    speed_first = options.settling_time_s is not None and options.poles_per_s is None
    rates = sorted(
        {tuner.tracking_rate(speedup) for speedup in ((1, 3, 9) if speed_first else (1,))}
    )
    starts = [options.initial_soc_error] if options.initial_soc_error else [1.0, *NEARBY_STARTS]
    limits = {min(largest, max(1.25 * start, 2 * problem.floor)) for start in starts}
    for limit in sorted(limits, reverse=True):
        refusals, tested = [], False
        for rate in rates:
            try:
                plans = _Designer(problem, rate, float32_above(limit)).plans()
                tested = True
                yield from islice(plans, 1) if speed_first else plans
            except NoCertificateError as error:
                refusals.append(error)
        # The proof tries nearer starts itself. New gains help only by weighting sensors anew.
        if len(refusals) < len(rates) or (tested and not problem.spec.sensors):
            break
    if refusals:
        raise refusals[0]


class _Designer:
    """Gains for one decay rate per correction, and for errors up to one limit."""

    def __init__(self, problem: Problem, rate: float, limit: float) -> None:
        self.problem, self.rate, self.limit = problem, rate, limit
        self.units = state_units(problem)
        self.dynamics = np.diag([*(-1 / tau_s for tau_s in problem.budget.rc_tau_s), 0.0])
        self._found: dict[_Span, list[_Gain] | str] = {}  # per band, or why there is no gain

    def plans(self) -> Iterator[Plan]:
        problem, edges = self.problem, self._edges()
        spans = list(pairwise(edges))
        self._design(spans)
        found = {}
        for region, span in enumerate(spans):
            outcome = self._found[span]
            if isinstance(outcome, str):
                where = f"region {region + 1} (SOC {span[0]:.3f} to {span[1]:.3f})"
                raise NoCertificateError(f"In {where} {outcome}")
            if outcome:
                found[region] = outcome
        nearest = np.clip(np.arange(len(spans)), min(found), max(found))
        gains = np.array([[each.gain for each in found[region]] for region in nearest])
        usage = max(each.usage for outcome in found.values() for each in outcome)
        note = (
            "The Hamiltonian and Riccati tests pass in every region, for errors up to "
            f"{100 * self.limit:.3g} points: the Lipschitz constant is at most {100 * usage:.3g} % "
            "of the distance to instability."
        )
        return certify_gains(problem, problem.partition(edges), gains.swapaxes(0, 1), (note,))

    def _edges(self) -> list[float]:
        """The user's edges, or else halve each region that fails or does much worse than parts."""
        problem, options = self.problem, self.problem.options
        if options.inner_edges is not None:
            return problem.starting_edges
        edges = problem.starting_edges if options.count_in_bands else [0.0, 1.0]
        if options.lyapunov == "per-region" and len(edges) == 2:
            edges = [0.0, 0.5, 1.0]
        finest = [part for span in pairwise(edges) for part in _finest_parts(span)]
        self._design(finest)
        while True:
            problem.progress(f"Solving the Riccati equation in {len(edges) - 1} regions")
            spans = [span for span in pairwise(edges) if span not in finest]
            self._design(spans)
            cuts = [_middle(span) for span in spans if self._is_worth_halving(span)]
            if not cuts or len(edges) + len(cuts) > MAX_REGIONS + 1:
                return edges
            edges = sorted([*edges, *cuts])

    def _is_worth_halving(self, span: _Span) -> bool:
        whole = self._found[span]
        if isinstance(whole, str) or not whole:
            return bool(whole)
        if any(isinstance(self._found[part], str) for part in _finest_parts(span)):
            return False
        # Outside the SOC range the estimate only has to find its way back.
        low, high = self.problem.spec.cell.soc_range
        inside = [part for part in _finest_parts(span) if part[1] > low and part[0] < high]
        parts = _worst_costs([self._found[part] for part in inside])
        overall = _worst_costs([self._found[part] for part in self._found if _is_finest(part)])
        if not len(parts):
            return False
        attainable = np.array([parts[:, 0].min(), *overall[:, 1:].max(axis=0)])
        return bool((_worst_costs([whole])[0] > _ALLOWED_LOSS * attainable).any())

    def _design(self, spans: list[_Span]) -> None:
        problem, spans = self.problem, [span for span in spans if span not in self._found]
        held = [problem.partition([]).widen(span) for span in spans]
        conditions = problem.mode_conditions(held, self.limit)
        weights = joint_weights(problem, conditions, proving_rate(problem, self.rate))
        for index, span in enumerate(spans):
            try:
                self._found[span] = [
                    self._gain(mode, best_line(mode, row, self.limit))
                    for mode, row in zip(conditions, weights, strict=True)
                    if mode.region == index
                ]
            except NoCertificateError as error:
                self._found[span] = str(error)

    def _gain(self, mode: ModeConditions, line: Line) -> _Gain:
        problem, options = self.problem, self.problem.options
        split = ""
        if options.inner_edges is not None:
            split = "Give narrower regions, or let them be found. "
        alpha, gamma = (line.high + line.low) / 2, (line.high - line.low) / 2
        if line.low <= 0:
            raise NoCertificateError(
                f"the outputs are too flat or turn: a line of slope {alpha:.4g} leaves a remainder "
                f"with the Lipschitz constant {gamma:.4g}, and no gain tolerates one as large as "
                f"the slope. {split}Narrow cell.soc_range, add a sensor, or use --method lmi."
            )
        # Scaled so that the line's slope is 1 and the remainder's constant is below 1.
        seen = np.array([[*(-line.weights[0] * self.units[:-1] / alpha), 1.0]])
        constant = max(_LEAST_CONSTANT, min(_HEADROOM * gamma / alpha, (1 + gamma / alpha) / 2))
        to_sampled = self.units * hold_times_s(problem) / alpha
        may_slow = not (options.decay_rate_per_s or options.poles_per_s)
        for slowing in _SLOWINGS if may_slow else [1.0]:
            continuous = self._continuous_gain(seen, constant, slowing)
            # Twelve bits each make the product exactly of rank one in float32.
            gain = np.outer(half_precision(continuous[:, 0] * to_sampled), line.weights)
            step = float(np.abs(gain[-1]).max() * line.high)
            capped = bool((np.abs(gain[-1]) > problem.gain_caps).any())
            if step <= STEEPEST_STEP and not capped:
                break
        wish = "design.poles_per_s" if options.poles_per_s else "design.decay_rate_per_s"
        if capped:
            raise NoCertificateError(
                f"the gain exceeds design.max_gain. Raise the cap, or slow {wish}."
            )
        loop = Feedback(self.dynamics - continuous @ seen, continuous, np.eye(len(gain))[-1:])
        tolerated = alpha * loop.distance()
        if gamma >= tolerated or loop.riccati_solution(gamma / alpha) is None:
            raise NoCertificateError(
                f"the gain fails the Lipschitz test: it tolerates a constant of "
                f"{tolerated:.4g}, and the remainder of a line of slope {alpha:.4g} "
                f"has {gamma:.4g}. {split}Choose {wish} nearer to the cell's own poles, with one "
                "slow pole for SOC, or leave it out."
            )
        noise = float(np.abs(line.weights) @ mode.errors)
        costs = [np.abs(gain[-1]) @ mode.errors, (noise + line.residual) / line.low]
        return _Gain(gain, gamma / tolerated, np.array([*costs, max(step, STEEPEST_STEP)]))

    def _continuous_gain(self, seen: Array, constant: float, slowing: float) -> Array:
        options, states = self.problem.options, len(self.units)
        if options.poles_per_s is not None:
            try:
                return place_gain(System(self.dynamics, seen), options.poles_per_s)
            except NoCertificateError:
                raise NoCertificateError(
                    "the poles cannot be placed: that needs the voltage among the outputs used, "
                    "and distinct time constants. Leave design.poles_per_s out."
                ) from None
        decay = slowing * self.rate / self.problem.step_s
        if (options.correct_rc or options.lyapunov == "per-region") and states > 1:
            # Unless asked, do not outrun the slowest RC pair: that takes large gains.
            decay = min(decay, -0.25 * slowing * self.dynamics.diagonal()[:-1].max())
            decay = max(decay, 2 * (options.decay_rate_per_s or 0))
        first = 0 if options.correct_rc else states - 1
        shifted = (self.dynamics / decay + np.eye(states))[first:, first:]
        # A little process noise keeps the solution definite; a fast state forgets more of it.
        noise = 0.1 * constant**2 * np.diag(np.maximum(1, np.abs(shifted.diagonal())))
        soc = np.eye(len(shifted))[-1:]
        gain = filter_gain(shifted, seen[:, first:], soc, noise, constant**2)
        if gain is None:
            raise NoCertificateError(
                f"the Riccati equation has no solution for a decay rate of {decay:.3g}/s. Lower "
                "design.decay_rate_per_s, or leave design.correct_rc out."
            )
        return np.vstack([np.zeros((first, 1)), decay * gain])


def _worst_costs(outcomes: list[list[_Gain] | str]) -> Array:
    """Per outcome that has gains, the costs in its worst band."""
    gains = [outcome for outcome in outcomes if outcome and not isinstance(outcome, str)]
    return np.array([np.max([each.costs for each in bands], axis=0) for bands in gains])


def _middle(span: _Span) -> float:
    return round(sum(span) / 2, 3)


def _is_finest(span: _Span) -> bool:
    return span[1] - span[0] < 1.5 * _FINEST_WIDTH


def _finest_parts(span: _Span) -> list[_Span]:
    if _is_finest(span):
        return [span]
    return [*_finest_parts((span[0], _middle(span))), *_finest_parts((_middle(span), span[1]))]
