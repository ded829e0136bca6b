"""The ways to pay for a switch between Lyapunov matrices: a gap, a timer, or every correction."""

import math
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from obsdesign.cell.synthesis.failures import Cause, is_feasible
from obsdesign.cell.synthesis.lmi import Loop
from obsdesign.cell.synthesis.plan import Plan
from obsdesign.core.rounding import float32_above

if TYPE_CHECKING:
    from obsdesign.cell.synthesis.search import Attempt

_GAP_JUMPS = (1.003, 1.03, 1.2, 2.0)
_TIMER_JUMPS = (1.03, 1.2, 2.0)
_WIDEST_GAP = 0.3
_TIMER_IN_TIME_CONSTANTS = 0.5  # a longer dwell gives a tighter bound, but bridges more often
_BRIDGED = (
    "If the estimate leaves a region within its dwell time, the gains on SOC alone act until that "
    "time is up. The table's first stage holds them."
)


def by_gap(attempt: "Attempt") -> Plan | None:
    """Spend half the decay on the jumps, and widen the gap until it enforces the dwell."""
    problem, wish = attempt.problem, attempt.problem.options.lyapunov_jump
    for jump in (wish,) if wish else _GAP_JUMPS:
        partition = attempt.candidates.partition
        for _ in range(4):
            loops = attempt.loops(partition)
            rates = attempt.rates(loops)
            if not rates:
                return None
            rate = rates[0] if problem.options.decay_rate_per_s else float32_above(rates[0] / 2)
            request = attempt.request(rate)
            # No jump can help a region that fails alone, and small LMIs show that much sooner.
            if jump == _GAP_JUMPS[1] and not all(
                is_feasible(problem, [loop], request, 1) for loop in loops
            ):
                return None
            dwell = math.ceil(math.log(jump) / rate)
            plan = attempt.solve(partition, loops, replace(request, jump=jump, dwell_samples=dwell))
            if plan is None:
                break
            travel = 1.01 * dwell * _largest_step(attempt, plan, loops)
            if travel <= partition.gap:
                return plan
            if travel > _WIDEST_GAP:
                _gap_too_wide(attempt, dwell, travel)
                return None
            partition = replace(partition, gap=1.15 * travel)
    return None


def by_timer(attempt: "Attempt") -> Plan | None:
    """Each region gets its own gain and a bridging one: free, or a given one's part on SOC."""
    options, partition = attempt.problem.options, attempt.candidates.partition
    gains = attempt.candidates.gains
    own = attempt.loops(partition)
    loops = [*map(_bridging, own), *own]
    rates = attempt.rates(loops)
    for jump in (options.lyapunov_jump,) if options.lyapunov_jump else _TIMER_JUMPS:
        for rate in rates:
            if not options.decay_rate_per_s and not options.settling_time_s:
                # The gains stay as fast as they were, and the jumps take their share of that.
                rate = float32_above(rate / (1 + math.log(jump) / _TIMER_IN_TIME_CONSTANTS))
            dwell = math.ceil(_TIMER_IN_TIME_CONSTANTS / rate)
            request = replace(attempt.request(rate), jump=jump, dwell_samples=dwell, has_timer=True)
            plan = attempt.solve(partition, loops, request)
            if plan is not None:
                return plan if gains is None else replace(plan, notes=(*plan.notes, _BRIDGED))
    return None


def by_each_correction(attempt: "Attempt") -> Plan | None:
    """Matrices so alike that one correction pays for a switch, so nothing need enforce a stay."""
    partition = attempt.candidates.partition
    loops = attempt.loops(partition)
    for rate in attempt.rates(loops):
        plan = attempt.solve(partition, loops, replace(attempt.request(rate), jump=1 + rate / 8))
        if plan is not None:
            return plan
    return None


def _bridging(loop: Loop) -> Loop:
    if loop.directions is None:
        return replace(loop, bridges=True)
    directions = loop.directions.copy()
    directions[:-1] = 0
    return replace(loop, directions=directions, bridges=True)


def _largest_step(attempt: "Attempt", plan: Plan, loops: list[Loop]) -> float:
    assert plan.lyapunov is not None
    steps = []
    for mode in (loop.mode for loop in loops):
        squared = max(0.0, np.linalg.inv(plan.lyapunov[mode.region])[:-1, :-1].sum())
        rc_sum_v = squared**0.5 * attempt.limit
        soc_gain = np.abs(plan.stages[0].modes[mode.key].gain[-1])
        steps.append(soc_gain @ (mode.secants.largest_rise + mode.errors) + soc_gain[0] * rc_sum_v)
    return float(max(steps)) + attempt.problem.budget.largest_soc_step


def _gap_too_wide(attempt: "Attempt", dwell: int, travel: float) -> None:
    options = attempt.problem.options
    if options.lyapunov == "per-region":
        return  # the timer is tried next, and says what stops it
    slower = "slower design.poles_per_s" if options.poles_per_s else "lower gains"
    attempt.fail(
        Cause.DWELL,
        "No common Lyapunov matrix was found. With one per region, a dwell time of "
        f"{dwell * attempt.problem.step_s:.3g} s needs a hysteresis gap of {travel:.2f} in SOC, "
        f'which is too wide. Use {slower}, or allow a timer with design.lyapunov = "per-region".',
        travel,
    )
