"""The `lmi` method with gains on the RC voltages too: one stage, from the LMI over all states."""

from collections.abc import Iterator

import numpy as np

from obsdesign.cell.synthesis.lines import best_line, fixed_line, joint_weights
from obsdesign.cell.synthesis.lmi import Loop
from obsdesign.cell.synthesis.plan import Line, Plan
from obsdesign.cell.synthesis.problem import ModeConditions, Problem
from obsdesign.cell.synthesis.refine import choose_partition
from obsdesign.cell.synthesis.search import GainSearch, search
from obsdesign.cell.synthesis.tuning import Tuner
from obsdesign.core.errors import NoCertificateError


def design_with_rc_gains(problem: Problem) -> Iterator[Plan]:
    tuner, options = Tuner(problem), problem.options
    rate = tuner.tracking_rate()
    partition = choose_partition(problem, tuner, rate)
    if (
        options.lyapunov == "per-region"
        and options.inner_edges is None
        and len(partition.enter) == 1
    ):
        partition = problem.partition([0.0, sum(problem.spec.cell.soc_range) / 2, 1.0])

    def loops(conditions: list[ModeConditions], limit: float) -> list[Loop]:
        found = []
        for mode, weights in zip(conditions, joint_weights(problem, conditions, rate), strict=True):
            # A gain that is fast enough at the lower slope must not overshoot at the upper one.
            line = best_line(mode, weights, limit, least_ratio=rate)
            found.append(Loop(mode, _given_lines(problem, mode, limit) or (line,)))
        return found

    # Unless asked, do not outrun the slowest RC pair: that takes large gains, which amplify noise.
    free_rate = rate / 2
    if options.settling_time_s is None:
        free_rate = min([free_rate, *(0.5 * (1 - most) for _, most in problem.budget.rc_decay)])
    if options.max_gain:
        anywhere = problem.mode_conditions(partition.leave, 1.0, corrects_rc=True)
        free_rate = min(
            free_rate, *(0.4 * _capped_rate(problem, loop) for loop in loops(anywhere, 1.0))
        )
    return search(problem, GainSearch(partition, loops, free_rate=free_rate))


def _capped_rate(problem: Problem, loop: Loop) -> float:
    """The share of the error that the largest allowed gain removes in a step, if it removes any."""
    rates = [
        line.low * cap / abs(weight)
        for line in loop.lines
        for cap, weight in zip(problem.gain_caps, line.weights, strict=True)
        if weight != 0 and line.low > 0
    ]
    return float(min(rates, default=np.inf))


def _given_lines(problem: Problem, mode: ModeConditions, limit: float) -> tuple[Line, ...]:
    """One line per output for which the user gave Jacobian bounds of one sign."""
    given = problem.options.regions[mode.region].slopes if problem.options.regions else {}
    lines = []
    for output, name in enumerate(problem.spec.output_names):
        low, high = given.get(name, (0.0, 0.0))
        if low * high > 0:
            weights = np.sign(low) * np.eye(len(mode.errors))[output]
            low, high = sorted((abs(low), abs(high)))
            # The true SOC may lie outside the region, where the given bounds need not hold.
            reach = best_line(mode, weights, limit)
            if reach.low > 0:
                low, high = min(low, reach.low), max(high, reach.high)
            lines.append(fixed_line(mode, weights, low, high))
    if given and not lines:
        raise NoCertificateError(
            f"In {mode} every given slope bound includes zero, so no output shows which way the "
            "SOC is off. Give bounds of one sign for some output, or leave `slopes` out there.",
            soc=mode.span,
        )
    return tuple(lines)
