"""From the solver's answer to the LMI over all states, to rounded gains and their evidence."""

from dataclasses import dataclass
from itertools import permutations, product

import numpy as np

from obsdesign.cell.synthesis.lmi import (
    Loop,
    Request,
    line_scales,
    solve_lmi,
    state_pushes,
    state_units,
    transitions,
)
from obsdesign.cell.synthesis.plan import ModePlan, as_float32
from obsdesign.cell.synthesis.problem import Problem
from obsdesign.core.arrays import Array
from obsdesign.core.rounding import float32_above

_MARGIN = 1 + 1e-4


@dataclass(frozen=True)
class Ellipsoids:
    lyapunov: tuple[Array, ...]  # with a timer, the last is the bridging one
    modes: tuple[ModePlan, ...]  # one for each loop
    target: float


def solve_ellipsoids(
    problem: Problem, loops: list[Loop], request: Request, regions: int, *, capped: bool = True
) -> Ellipsoids | None:
    """Minimise the bound; return None if the LMI is infeasible or its answer does not hold up."""
    matrices = regions if request.jump > 1 else 1
    if request.has_timer:
        matrices += 1
    answer = solve_lmi(problem, loops, request, matrices, capped=capped)
    if answer is None:
        return None
    units, tick = state_units(problem), 1 - request.shrink**2
    solved, per_loop = answer
    if problem.pause_samples:
        solved[:, -1, :-1] = solved[:, :-1, -1] = 0
    if min(np.linalg.eigvalsh(p)[0] for p in solved) <= 0:
        return None
    for first, second in permutations(solved, 2):  # a tiny jump is within the solver's tolerance
        if np.linalg.eigvalsh(request.jump**2 * first - second)[0] <= 0:
            return None
    directions = [
        _rounded_directions(loop, solved[loop.matrix(matrices)], y, tick * units)
        for loop, (y, _) in zip(loops, per_loop, strict=True)
    ]
    lyapunov_matrices = _normalised([p / np.outer(units, units) for p in solved])
    modes = []
    for loop, direction, (_, guess) in zip(loops, directions, per_loop, strict=True):
        matrix = lyapunov_matrices[loop.matrix(matrices)]
        proved = _least_multipliers(problem, loop, direction, matrix, request, guess)
        if proved is None:
            return None
        modes.append(ModePlan(direction @ loop.weights, loop.lines, proved))
    total = max(sum(mode.multipliers) for mode in modes)
    target = _MARGIN * request.jump * (total / (1 - (1 - request.rate) ** 2)) ** 0.5
    return Ellipsoids(tuple(lyapunov_matrices), tuple(modes), float32_above(target))


def half_precision(values: Array) -> Array:
    """Round to 12 bits, so that the product of two such numbers is exactly a float32."""
    mantissas, exponents = np.frexp(values)
    return np.asarray(np.ldexp(np.round(mantissas * 2**12) / 2**12, exponents))


def _rounded_directions(loop: Loop, lyapunov: Array, weighted: Array, units: Array) -> Array:
    if loop.directions is not None:
        return loop.directions
    directions = np.linalg.solve(lyapunov, weighted) * units[:, None] / line_scales(loop)
    joint = (
        np.count_nonzero(loop.weights) > len(loop.lines)
        or (np.abs(loop.weights).sum(axis=1) != 1).any()
    )
    return half_precision(directions) if joint else as_float32(directions)


def _normalised(matrices: list[Array]) -> list[Array]:
    """Scale all alike, so that the largest `sqrt(e'Pe) = 1` ellipsoid just reaches `e_z = 1`."""
    reach = max(np.linalg.inv(p)[-1, -1] for p in matrices)
    return [p * reach * (1 + 1e-7) for p in matrices]


def _least_multipliers(
    problem: Problem, loop: Loop, directions: Array, lyapunov: Array, request: Request, guess: Array
) -> tuple[float, ...] | None:
    """Scale a guess at the multipliers until it holds for the rounded gain at every corner."""
    pushes = np.hstack(
        [-directions * loop.disturbances, state_pushes(problem, error_free=request.error_free)]
    )
    needed = []
    for transition, seen in product(transitions(problem), loop.output_matrices(len(lyapunov))):
        step = transition - directions @ seen
        spare = request.shrink**2 * lyapunov - step.T @ lyapunov @ step
        if np.linalg.eigvalsh(spare)[0] <= 0:
            return None
        cross = step.T @ lyapunov @ pushes
        needed.append(pushes.T @ lyapunov @ pushes + cross.T @ np.linalg.solve(spare, cross))

    def scaled(shape: Array) -> Array:
        shape = np.maximum(shape, 1e-6 * shape.max() + 1e-12)
        factor = np.linalg.eigvalsh(needed / np.sqrt(np.outer(shape, shape))).max()
        return np.asarray(_MARGIN * max(0.0, factor) * shape)

    # The solver's proportions suit its own, faster rate. Row sums often suit the true one better.
    sums = np.abs(needed).sum(axis=2).max(axis=0)
    return tuple(min(scaled(guess), scaled(sums / (sums.max() or 1.0)), key=np.sum).tolist())
