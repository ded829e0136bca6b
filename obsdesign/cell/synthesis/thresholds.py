"""Hysteresis that is wide enough for the stated noise. No claim rests on it."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import product

import numpy as np

from obsdesign.cell.synthesis.lmi import transitions
from obsdesign.cell.synthesis.plan import Plan
from obsdesign.cell.synthesis.problem import Problem
from obsdesign.core.arrays import Array
from obsdesign.core.errors import NoCertificateError
from obsdesign.core.formats import round_up

_GAP_IN_DEVIATIONS = 3.0
_SPARE = 1.1  # a wider gap changes the gains a little
_WIDEST_GAP = 0.02  # beyond it a gain acts far from the slopes that it suits
_HORIZON_S = 1000.0  # on a plateau the estimate wanders without end
_CHORD = 0.01


def with_quiet_thresholds(
    problem: Problem, method: Callable[[Problem], Iterator[Plan]]
) -> Iterator[Plan]:
    """A method's plans; it runs again with a wider gap if its first one would chatter."""
    plans = method(problem)
    first = next(plans, None)
    if first is None:
        return
    needed = gap_for_noise(problem, first)
    wider = min(_WIDEST_GAP, round_up(_SPARE * needed, 2))
    if first.partition.gap < min(needed, wider):
        problem.progress("Widening the hysteresis for the stated noise")
        problem.gap, narrow = wider, problem.gap
        with suppress(NoCertificateError):
            for plan in method(problem):
                if _claims_less(plan, first):
                    break
                yield _noted(problem, plan)
        problem.gap = narrow
    yield _noted(problem, first)
    for plan in plans:
        yield _noted(problem, plan)


def gap_for_noise(problem: Problem, plan: Plan) -> float:
    """Three times the RMS by which the stated noise moves the estimate, at the worst edge."""
    if not problem.spec.states_noise:
        return 0.0
    modes, deviation = plan.stages[-1].modes, 0.0
    inner_edges = enumerate(plan.partition.edges[1:-1])
    for band, (below, edge) in product(range(problem.lookup.bands), inner_edges):
        for region in (below, below + 1):
            deviation = max(deviation, _deviation(problem, band, edge, modes[band, region].gain))
    return _GAP_IN_DEVIATIONS * deviation


def _deviation(problem: Problem, band: int, soc: float, gain: Array) -> float:
    """Of the SOC estimate, after white noise has driven the linearised observer for the horizon."""
    budget, states = problem.budget, len(gain)
    ends = max(0.0, soc - _CHORD), min(1.0, soc + _CHORD)
    curves = budget.outputs[:, problem.lookup.band_rows(band)].mean(axis=1)
    seen = np.zeros((len(curves), states))
    seen[0, :-1] = -1
    seen[:, -1] = [np.diff(np.interp(ends, budget.soc, row))[0] / np.ptp(ends) for row in curves]
    step = transitions(problem)[-1][-states:, -states:] - gain @ seen
    # A stretch that pushes the estimate away is short, or there would be no certificate.
    step /= max(1.0, float(np.abs(np.linalg.eigvals(step)).max()))
    pushes = gain * problem.spec.output_noises
    covariance, covered_s = pushes @ pushes.T, problem.step_s
    while covered_s < _HORIZON_S:
        covariance = covariance + step @ covariance @ step.T
        step, covered_s = step @ step, 2 * covered_s
    return float(np.sqrt(covariance[-1, -1]))


def _claims_less(plan: Plan, other: Plan) -> bool:
    """A quiet region is not worth the error bound, or any of the starts that it covers."""
    loses_bound = plan.error_free and not other.error_free
    return loses_bound or plan.initial_soc_error < other.initial_soc_error


def _noted(problem: Problem, plan: Plan) -> Plan:
    needed = gap_for_noise(problem, plan)
    if needed <= plan.partition.gap:
        return plan
    note = (
        f"The stated noise may switch regions back and forth: it needs a hysteresis gap of "
        f"{round_up(needed, 2):g} in SOC, and the gap is {plan.partition.gap:.2g}. The claim holds "
        "all the same; slower gains would calm it."
    )
    return replace(plan, notes=(*plan.notes, note))
