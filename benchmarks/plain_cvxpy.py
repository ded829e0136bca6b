"""The design's convex problems as one would first write them: in cvxpy, built anew for each solve.

Each function returns the optimal value. They use the solver and the settings that obsdesign uses.
"""

from itertools import product

import cvxpy as cp
import numpy as np
from scipy import sparse

from obsdesign.cell.synthesis import lmi


def solve(cost, constraints):
    problem = cp.Problem(cp.Minimize(cost), constraints)
    problem.solve(solver="CLARABEL", max_iter=100, chordal_decomposition_enable=False)
    return problem.value


def sensor_weights(regions, drift, wish=None):
    """Per region, `(rise, distance, steepness)` at its corners; one constraint per region.

    Without a `wish` this is the LP for the least bounds. With `(price, wanted, bound, least
    speed)` it is the QP for the weights nearest to the wanted ones.
    """
    weights = cp.Variable((len(regions), regions[0][0].shape[1]))
    speed, offsets, cost, constraints = _goal(weights, wish)
    for index, (rise, distance, steepness) in enumerate(regions):
        own = weights[index]
        constraints += [
            rise @ own - cp.norm1(own) - drift >= speed * distance - offsets[index],
            steepness @ own <= 1,
        ]
    return solve(cost, constraints)


def stacked_sensor_weights(regions, drift, wish=None):
    """The same, with all regions stacked by hand into two sparse constraints."""
    rises, distances, steepnesses = zip(*regions, strict=True)
    weights = cp.Variable((len(regions), rises[0].shape[1]))
    speed, offsets, cost, constraints = _goal(weights, wish)
    flat, owner = cp.vec(weights, "C"), np.repeat(range(len(regions)), list(map(len, rises)))
    spare = (offsets - cp.sum(cp.abs(weights), axis=1))[owner]
    constraints += [
        sparse.block_diag(rises) @ flat + spare - drift >= speed * np.concatenate(distances),
        sparse.block_diag(steepnesses) @ flat <= 1,
    ]
    return solve(cost, constraints)


def _goal(weights, wish):
    if wish is None:
        bounds = cp.Variable(weights.shape[0])
        return 1.0, bounds, cp.sum(bounds), []
    price, wanted, bound, least_speed = wish
    speed, cost = cp.Variable(), cp.sum_squares(cp.multiply(price, weights - wanted))
    return speed, speed * np.full(weights.shape[0], bound), cost, [speed >= least_speed]


def invariant_ellipsoid(problem, loops, request):
    """One `P` for all regions, with no pauses and no cap on the gain: one LMI per corner."""
    units, tick = lmi.state_units(problem), 1 - request.shrink**2
    states, identity = len(units), np.eye(len(units))
    fastest, *_, slowest = lmi.transitions(problem)
    delta, radius = ((fastest + slowest) / 2 - identity) / tick, (slowest - fastest) / 2 / tick
    pushes = lmi.state_pushes(problem, error_free=request.error_free)
    pushes = pushes / units[:, None] / tick / problem.floor

    lyapunov = cp.Variable((states, states), symmetric=True)
    squared_bound, squared_start = cp.Variable(), cp.Variable()
    constraints = [lyapunov >> np.diag([1e-4] * (states - 1) + [1.0])]
    first_error = request.initial_soc_error or 0.3 * request.limit
    for corner in product(*((-v, v) for v in request.initial_rc_v), [first_error]):
        start = np.array(corner) / units / request.limit
        constraints.append(start @ lyapunov @ start <= squared_start)
    if request.initial_soc_error is not None:
        constraints.append(squared_start <= 0.97)
    for loop in loops:
        scale = lmi.line_scales(loop)
        if loop.directions is None:
            weighted = cp.Variable((states, len(scale)))
        else:
            weighted = lyapunov @ (loop.directions * scale / units[:, None] / tick)
        multipliers, jitter = cp.Variable(len(scale) + states), cp.Variable(states)
        constraints.append(cp.sum(multipliers) <= squared_bound)
        misread = weighted @ np.diag(loop.disturbances / scale / problem.floor)
        pushed = cp.hstack([-misread, lyapunov @ pushes, lyapunov @ radius**0.5])
        for output_matrix in loop.output_matrices(states):
            seen = output_matrix * units / scale[:, None]
            moved = lyapunov @ delta - weighted @ seen
            spare = -moved - moved.T - 1.03 * lyapunov - cp.diag(jitter) @ radius
            block = cp.bmat(
                [
                    [spare, -pushed, tick**0.5 * moved.T],
                    [-pushed.T, cp.diag(cp.hstack([multipliers, jitter])), tick**0.5 * pushed.T],
                    [tick**0.5 * moved, tick**0.5 * pushed, lyapunov],
                ]
            )
            # Unscaled, Clarabel fails on it.
            speeds = np.abs(np.diag(delta)) + identity[-1] * np.abs(seen[:, -1]).sum()
            balance = np.diag([*(1 + speeds) ** -0.5, *np.ones(block.shape[0] - states)])
            constraints.append(balance @ block @ balance >> 0)
    start_price = 1.0 if request.error_free else 1e-3
    cost = squared_bound + start_price * squared_start + 1e-6 * cp.trace(lyapunov)
    return solve(cost, constraints)
