"""Gains and Lyapunov matrices for the tightest error bounds, at one decay rate. Unchecked.

The matrices are scaled so that the disturbances alone keep the radius `sqrt(e'Pe)` within 1. The
bounds are then the widths of that ellipsoid, and the error limits those of a larger one.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import permutations, product
from typing import Any

import numpy as np

from obsdesign.core.arrays import Array
from obsdesign.core.rounding import ROUNDOFF
from obsdesign.lipschitz.contraction import GainCertificate
from obsdesign.lipschitz.model import SystemModel, SystemSpec
from obsdesign.lipschitz.vertex import VertexLmis
from obsdesign.solvers.solver import Solvers

_LIMIT_SHARE = 0.98  # leaves room for the solver's tolerance, and for rounding the limits up
_LARGEST_RADIUS = 1e3  # keeps P finite where nothing disturbs a state
_QUIET = 1e-2  # the weight of the disturbances in regions that do not set the bound


@dataclass(frozen=True)
class Plan:
    """What one solve is to prove."""

    rate_per_s: float
    jump: float  # 1 for a common Lyapunov matrix
    settled_radius: float  # what switching makes of the radius 1
    limits: Array  # of each state's error
    reaches: tuple[range, ...]  # the regions that each gain must serve


def solve_plan(
    spec: SystemSpec, plan: Plan, gains: Mapping[range, Array], units: Array, solvers: Solvers
) -> list[GainCertificate] | None:
    """One certificate per region. Gains that are not given are found."""
    import cvxpy as cp

    model, shape = spec.system, (len(units), len(units))
    reaches = list(dict.fromkeys(plan.reaches))
    matrices = [cp.Variable(shape, symmetric=True) for _ in (reaches if plan.jump > 1 else [0])]
    squared_widths, squared_limit = cp.Variable(len(units)), cp.Variable()
    constraints = [squared_limit >= plan.settled_radius**2, squared_limit <= _LARGEST_RADIUS**2]
    constraints += [plan.jump**2 * old >> new for old, new in permutations(matrices, 2)]
    for lyapunov in matrices:
        constraints += _shape(model, plan, units, lyapunov, squared_widths, squared_limit)

    lmis, pushes = {}, []
    for index, reach in enumerate(reaches):
        lyapunov = matrices[index] if plan.jump > 1 else matrices[0]
        system = model.system_over(reach)
        lmis[reach] = VertexLmis(system, plan.rate_per_s, gains.get(reach), units, lyapunov)
        push, bounded = _push(model, plan, units, lmis[reach])
        constraints += [*lmis[reach].constraints, bounded, push <= 1]
        pushes.append(push)

    weights = (units * spec.error_weights) ** 2
    objective = weights / weights.sum() @ squared_widths + _QUIET * sum(pushes) / len(pushes)
    if not solvers.solve(cp.Problem(cp.Minimize(objective), constraints)):
        return None
    found = [lmis[reach].certificate(solvers) for reach in plan.reaches]
    certificates = [certificate for certificate in found if certificate is not None]
    return certificates if len(certificates) == len(found) else None


def _shape(
    model: SystemModel,
    plan: Plan,
    units: Array,
    lyapunov: Any,
    squared_widths: Any,
    squared_limit: Any,
) -> list[Any]:
    """The ellipsoid at the limit holds every first error, and lies within the error limits."""
    import cvxpy as cp

    first = [state.first_error for state in model.states] / units
    corners = np.array([(1, *signs) for signs in product((1, -1), repeat=len(units) - 1)]) * first
    constraints = [cp.sum(cp.multiply(corners @ lyapunov, corners), axis=1) <= squared_limit]
    for index, axis in enumerate(np.eye(len(units))):
        limit = _LIMIT_SHARE * plan.limits[index] / units[index]
        constraints.append(lyapunov >> squared_limit * np.outer(axis, axis) / limit**2)
        width = cp.reshape(squared_widths[index], (1, 1), order="C")
        constraints.append(cp.bmat([[width, axis[None]], [axis[:, None], lyapunov]]) >> 0)
    return constraints


def _push(model: SystemModel, plan: Plan, units: Array, lmis: VertexLmis) -> tuple[Any, Any]:
    """The square of the radius that the disturbances sustain, and the LMI that makes it so."""
    import cvxpy as cp

    sizes = np.abs([state.range for state in model.states]).max(axis=1) + plan.limits
    own = [state.disturbance for state in model.states] + 4 * ROUNDOFF * sizes
    sensed = np.diag([output.disturbance for output in model.outputs])
    columns = cp.hstack([lmis.lyapunov @ np.diag(own / units), lmis.weighted_gain @ sensed])
    columns = columns / -math.expm1(-plan.rate_per_s * model.sample_time_s)
    shares = cp.Variable(columns.shape[1])
    block = cp.bmat([[cp.diag(shares), columns.T], [columns, lmis.lyapunov]])
    return cp.sum(shares), (block + block.T) / 2 >> 0
