"""Solve a program with PICOS and CVXOPT, which are an optional extra.

cvxpy reduces the problem to `min c'x` with `b - Ax` in a product of cones, in the layout that SCS
documents. PICOS is given those cones, so that no program is written twice.
"""

from collections.abc import Iterator
from importlib import import_module
from typing import Any

import numpy as np

from obsdesign.core.errors import InputError
from obsdesign.solvers.cones import FAILURE, Answer, Cones, Sizes

# CVXOPT can stall just short of a tight tolerance, and its fast factorisation needs full rank.
_ATTEMPTS = (("chol", 1e-7), ("ldl", 1e-6), ("ldl", 1e-4))
_MAX_ITERATIONS = 60


def require_picos() -> None:
    try:
        import_module("picos")
        import_module("cvxopt")
    except ImportError:
        raise InputError(
            "solver: picos needs the optional packages PICOS and CVXOPT. Install them with "
            '`pip install ".[picos]"` in the obsdesign source folder, or use clarabel or scs.'
        ) from None


def solve_cvxpy_with_picos(problem: Any) -> str:
    """Return the status in cvxpy's words; if it is optimal, the variables hold the answer."""
    data, chain, inverse = problem.get_problem_data("SCS", solver_opts={"use_quad_obj": False})
    status, point = solve_with_picos(Cones(None, data["c"], data["A"], data["b"], Sizes.of(data)))
    if point is not None:
        info = {"status_val": 1, "pobj": data["c"] @ point}
        info |= dict.fromkeys(["solve_time", "setup_time", "iter"], 0)
        answer = {"x": point, "y": np.zeros(len(data["b"])), "info": info}
        problem.unpack_results(answer, chain, inverse)
    return status


def solve_with_picos(cones: Cones) -> Answer:
    """The cost must be linear."""
    import picos

    unknowns, program = picos.RealVariable("x", len(cones.cost)), picos.Problem()
    program.set_objective("min", picos.Constant(cones.cost).T * unknowns)
    for constraint in _constraints(cones, unknowns):
        program.add_constraint(constraint)
    for factorisation, tolerance in _ATTEMPTS:
        try:
            answer = program.solve(
                solver="cvxopt",
                primals=None,
                duals=False,
                max_iterations=_MAX_ITERATIONS,
                cvxopt_kktsolver=factorisation,
                **{"*_tol": tolerance},
            )
        except (ArithmeticError, ValueError, picos.SolutionFailure):
            continue
        if answer.problemStatus in ("infeasible", "unbounded"):
            return str(answer.problemStatus), None
        if answer.claimedStatus == "optimal":
            return "optimal", np.array(unknowns.value).ravel()
    return FAILURE, None


def _constraints(cones: Cones, unknowns: Any) -> Iterator[Any]:
    import cvxopt
    import picos
    from scipy import sparse

    matrix, offset, sizes = sparse.csr_array(cones.matrix), cones.offset, cones.sizes

    def slack(rows: Any, scale: Any = 1.0) -> Any:
        part = sparse.coo_array(sparse.diags_array(scale * np.ones(len(rows))) @ matrix[rows])
        entries = part.data.tolist(), part.row.tolist(), part.col.tolist()
        linear = picos.Constant(cvxopt.spmatrix(*entries, part.shape))
        return picos.Constant(scale * offset[rows]) - linear * unknowns

    if sizes.zero:
        yield slack(np.arange(sizes.zero)) == 0
    if sizes.nonneg:
        yield slack(sizes.zero + np.arange(sizes.nonneg)) >= 0
    start = sizes.zero + sizes.nonneg
    for size in sizes.soc:
        yield abs(slack(start + np.arange(1, size))) <= slack([start])
        start += size
    for size in sizes.psd:
        # Stored as the lower triangle by columns, with sqrt(2) on the entries off the diagonal.
        upper, place = np.triu_indices(size), np.zeros((size, size), dtype=int)
        place[upper] = place[upper[::-1]] = np.arange(len(upper[0]))
        scale = np.where(np.eye(size), 1.0, 0.5**0.5)
        yield slack(start + place.ravel(), scale.ravel()).reshaped((size, size)) >> 0
        start += len(upper[0])
