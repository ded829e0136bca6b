"""Why a search found no certificate: of all its attempts, the one that came nearest."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import partial

from obsdesign.cell.synthesis.ellipsoid import solve_ellipsoids
from obsdesign.cell.synthesis.lmi import Loop, Request
from obsdesign.cell.synthesis.problem import Problem
from obsdesign.solvers.solver import SolverFailedError


class Cause(IntEnum):
    """What stopped an attempt. One that got further has ruled the earlier causes out."""

    UNSTABLE = 0
    SOLVER = 1
    TOO_WIDE = 2
    TOO_SLOW = 3
    INFEASIBLE = 4
    DWELL = 5


@dataclass(frozen=True)
class Failure:
    cause: Cause
    shortfall: float  # orders failures of one cause
    text: str | Callable[[], str]  # a function, where finding out takes more solves


def explain(problem: Problem, failures: list[Failure]) -> str:
    """Describe the nearest failure; of equals the last, as later attempts claim less."""
    if not failures:
        return "Every attempt gave a candidate, but none was accepted. Try another solver."
    best = max(reversed(failures), key=lambda failure: (failure.cause, -failure.shortfall))
    problem.progress("Finding out why there is no certificate")
    text = best.text if isinstance(best.text, str) else best.text()
    if best.cause != Cause.SOLVER and any(failure.cause == Cause.SOLVER for failure in failures):
        text += " The solvers failed on another attempt, so a certificate may still exist."
    return text


def is_feasible(
    problem: Problem, loops: list[Loop], request: Request, regions: int, *, capped: bool = True
) -> bool:
    try:
        return solve_ellipsoids(problem, loops, request, regions, capped=capped) is not None
    except SolverFailedError:
        return False


def diagnose_lmi(problem: Problem, loops: list[Loop], request: Request, regions: int) -> str:
    """Find the regions that make the LMI infeasible, and a change that is seen to help."""
    feasible = partial(is_feasible, problem, request=request, regions=regions)
    alone = next((loop for loop in loops if not feasible([loop])), None)
    culprits = loops if alone is None else [alone]
    where = "Each region has a Lyapunov matrix, but they do not fit together"
    if alone is not None:
        where = f"The LMI is infeasible in {alone.mode}"
    options = problem.options
    if options.max_gain and loops[0].directions is None and feasible(culprits, capped=False):
        return f"{where}: it needs larger gains than design.max_gain allows. Raise that cap."
    any_start = replace(request, initial_soc_error=None)
    if options.initial_soc_error and feasible(culprits, request=any_start):
        at_rest = "" if options.initial_rc_share == 0 else ", or set design.initial_rc_share = 0"
        return (
            f"{where}: from the first error, the error may pass the limit of the slope bounds. "
            f"Lower design.initial_soc_error{at_rest}."
        )
    for share in (0.3, 0.1, 0.01) if options.decay_rate_per_s else ():
        dwell = int(request.dwell_samples / share)
        slower = replace(request, rate=share * request.rate, dwell_samples=dwell)
        if feasible(culprits, request=slower):
            wish = share * (options.decay_rate_per_s or 0)
            return f"{where} at this decay rate. Try design.decay_rate_per_s = {wish:.2g}."
    change = "Give more regions there" if alone else "Use gains that differ less between regions"
    if alone is None and options.lyapunov == "common":
        change = "Leave design.lyapunov out"
    if alone is None and options.lyapunov_jump:
        change = "Raise design.lyapunov_jump"
    return f"{where}. {change}, or use gains on SOC alone (the default design)."
