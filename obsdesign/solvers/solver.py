"""Convex solvers behind one call, with a fallback."""

import io
import warnings
from contextlib import nullcontext, redirect_stdout
from dataclasses import dataclass, field
from typing import Any, get_args

import numpy as np

from obsdesign.core.errors import InputError, NoCertificateError
from obsdesign.solvers import Solver
from obsdesign.solvers.cones import (
    FAILURE,
    Answer,
    Cones,
    scs_status,
    solve_with_clarabel,
    solve_with_scs,
)
from obsdesign.solvers.picos_backend import require_picos, solve_cvxpy_with_picos, solve_with_picos
from obsdesign.solvers.program import Program

_LARGEST_ANSWER = 1e20  # every program is scaled to order one
_SETTINGS: dict[str, dict[str, Any]] = {
    # The cones are tiny, and splitting them further only costs accuracy.
    "clarabel": {"max_iter": 100, "chordal_decomposition_enable": False},
    "scs": {"eps_abs": 1e-6, "eps_rel": 1e-6, "max_iters": 5000},
}


class SolverFailedError(NoCertificateError):
    """No solver gave an answer, which says nothing about feasibility."""


@dataclass
class Solvers:
    """Tries the preferred solver, then the others, and records which ones answered.

    PICOS stands alone: a second opinion is worth nothing if the first may step in, and no result
    may depend on whether an extra is installed.
    """

    preferred: str
    used: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        if self.preferred not in get_args(Solver):
            names = ", ".join(get_args(Solver))
            raise InputError(f"solver: choose one of {names} (got {self.preferred!r}).")
        if self.preferred == "picos":
            require_picos()

    def solve(self, problem: Any) -> bool:
        """Solve a `Program` or a cvxpy problem.

        Return False if it is infeasible; raise if no solver can tell.
        """
        names = sorted(_SETTINGS, key=lambda name: name != self.preferred)
        outcomes = []
        for name in ["picos"] if self.preferred == "picos" else names:
            status = _run(name, problem)
            if status.startswith("optimal") and not _is_usable(problem):
                status = "an answer that is huge or not a number"
            if status.startswith(("optimal", "infeasible")):
                if name not in self.used:
                    self.used.append(name)
                return status.startswith("optimal")
            outcomes.append(f"{name} ended with {status}")
        raise SolverFailedError(
            f"The solvers failed ({'; '.join(outcomes)}), so a certificate may still exist. "
            "Check the model's units, or ask for a slower decay rate."
        )


def _run(name: str, problem: Any) -> str:
    import cvxpy as cp

    # SCS prints some warnings whatever its settings, which would spoil JSON on standard output.
    quiet = redirect_stdout(io.StringIO()) if name == "scs" else nullcontext()
    try:
        with quiet, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # inaccuracy is the verifier's to judge
            if isinstance(problem, Program):
                status, problem.solution = _solve_cones(name, problem.cones(name))
                return status
            if name == "picos":
                return solve_cvxpy_with_picos(problem)
            # The three steps of `problem.solve`, which would hide why SCS stopped.
            options = dict(_SETTINGS[name])
            data, chain, inverse = problem.get_problem_data(name.upper(), solver_opts=options)
            answer = chain.solve_via_data(problem, data, warm_start=True, solver_opts=options)
            if name == "scs":
                scs_status(answer)
            problem.unpack_results(answer, chain, inverse)
    except cp.SolverError:
        return FAILURE
    return str(problem.status)


def _solve_cones(name: str, cones: Cones) -> Answer:
    numbers = [cones.quadratic.data, cones.cost, cones.matrix.data, cones.offset]
    if not all(np.isfinite(part).all() for part in numbers):
        return FAILURE, None
    if name == "picos":
        return solve_with_picos(cones)
    return (solve_with_scs if name == "scs" else solve_with_clarabel)(cones, _SETTINGS[name])


def _is_usable(problem: Any) -> bool:
    if isinstance(problem, Program):
        values = [problem.solution]
    else:
        values = [variable.value for variable in problem.variables()]
    return all(value is not None and (np.abs(value) < _LARGEST_ANSWER).all() for value in values)
