"""LMIs for a general model: one per corner of the Jacobian bounds, for a free or a given gain.

With `Y = PL`, a step `d` (0 in continuous time) and the error's rate of change `N (e, r)`:

    2 e'P N + d N'P N + decay e'Pe + sum(t (radius^2 |e|^2 - |r|^2)) <= 0

For a sampled model `N` is the delta operator, so both kinds of time share one formula.
"""

import math
from typing import Any

import numpy as np

from obsdesign.core.arrays import Array
from obsdesign.lipschitz.contraction import GainCertificate
from obsdesign.lipschitz.spec import System
from obsdesign.solvers.solver import Solvers

_RATE_MARGIN = 1.02  # with the next, it pays for the solver's tolerance
_RADIUS_MARGIN = 1.001


def _rate_matrix(system: System, jacobian: Array | float = 0.0) -> Array:
    if system.sample_time_s is None:
        return system.a + jacobian
    return (system.a - np.eye(len(system.a)) + jacobian) / system.sample_time_s


def own_speed(system: System) -> float:
    """A rate per second that is typical of the model, whatever the units of its states."""
    step_s = system.sample_time_s
    sizes = np.abs(_rate_matrix(system)) + system.dynamics.largest / (step_s or 1)
    speed = float(np.abs(np.linalg.eigvals(sizes)).max()) + system.dynamics.radius / (step_s or 1)
    return min(speed or math.inf, 1 / step_s) if step_s else speed or 1.0


def natural_units(system: System) -> Array:
    """Units for the states, in which each has about the same effect on the outputs."""
    spread = np.abs(_rate_matrix(system)) + system.dynamics.largest / (system.sample_time_s or 1)
    seen = np.abs(system.c) + system.outputs.largest
    shown = np.zeros(len(spread))
    for _ in spread:
        shown = np.where(shown > 0, shown, seen.max(axis=0))
        seen = seen @ spread / own_speed(system)
    units = 1 / np.where(shown > 0, shown, shown.max() or 1.0)
    return np.asarray(units / units.max())


class VertexLmis:
    """The LMIs of one system on the variable `lyapunov`, for states measured in `units`."""

    def __init__(
        self, system: System, rate_per_s: float, gain: Array | None, units: Array, lyapunov: Any
    ) -> None:
        import cvxpy as cp

        self._system, self._rate_per_s, self._gain, self._units = system, rate_per_s, gain, units
        step_s, (outputs, states) = system.sample_time_s, system.c.shape
        decay = 2 * _RATE_MARGIN * rate_per_s
        decay = -math.expm1(-decay * step_s) / step_s if step_s else decay
        speed = math.sqrt(decay * max(decay, own_speed(system)))
        self._per_step = per_step = 1 / (speed * (step_s or 1))
        sizes = np.linalg.norm((np.abs(system.c) + system.outputs.largest) * units, axis=1)
        sizes = np.where(sizes > 0, sizes, 1.0)
        self._to_gain = units[:, None] / sizes / per_step

        self.lyapunov = lyapunov
        if gain is None:
            self.weighted = cp.Variable((states, outputs))
        else:
            self.weighted = lyapunov @ (gain / self._to_gain)
        #: `P L`, for states in `units` and outputs in their own.
        self.weighted_gain = self.weighted @ np.diag(1 / sizes / per_step)
        # Each remainder is its radius times a vector no longer than the error.
        self._radii = system.dynamics.radius, system.outputs.radius
        entries = lyapunov @ np.diag(per_step / units), -self.weighted @ np.diag(1 / sizes)
        self._multipliers: dict[int, Any] = {}
        pushes, allowances = [], []
        for index, (radius, entry) in enumerate(zip(self._radii, entries, strict=True)):
            if radius:
                self._multipliers[index] = cp.Variable(nonneg=True)
                pushes.append(_RADIUS_MARGIN * radius * entry)
                allowances.append(self._multipliers[index] * np.ones(entry.shape[1]))
        spent = decay / speed * lyapunov + sum(self._multipliers.values()) * np.diag(units**2)
        self.constraints: list[Any] = []
        for of_f, of_h in system.vertices():
            moved = lyapunov @ (_rate_matrix(system, of_f) * units / units[:, None] / speed)
            moved -= self.weighted @ ((system.c + of_h) * units / sizes[:, None])
            block = -moved - moved.T - spent
            if pushes:
                pushed = cp.hstack(pushes)
                block = cp.bmat([[block, -pushed], [-pushed.T, cp.diag(cp.hstack(allowances))]])
            if step_s:
                whole = math.sqrt(speed * step_s) * cp.hstack([moved, *pushes])
                block = cp.bmat([[block, whole.T], [whole, lyapunov]])
            self.constraints.append((block + block.T) / 2 >> 0)

    def certificate(self, solvers: Solvers) -> GainCertificate | None:
        """What the solver found, in the system's own units. Unchecked."""
        solved = (self.lyapunov.value + self.lyapunov.value.T) / 2
        if np.linalg.eigvalsh(solved)[0] <= 0:
            return None
        multipliers = [0.0, 0.0]
        for index, variable in self._multipliers.items():
            multiplier = max(0.0, float(variable.value)) / self._per_step
            multipliers[index] = multiplier / self._radii[index] ** 2 / _RADIUS_MARGIN
        gain = self._gain
        if gain is None:
            gain = np.linalg.solve(solved, self.weighted.value) * self._to_gain
        return GainCertificate(
            self._system,
            gain,
            self._rate_per_s,
            solved / np.outer(self._units, self._units),
            (multipliers[0], multipliers[1]),
            tuple(solvers.used),
        )


def solve_vertices(
    system: System, rate_per_s: float, gain: Array | None, units: Array, solvers: Solvers
) -> GainCertificate | None:
    """Find `P`, and a small gain if none is given, in states measured in `units`. Unchecked."""
    import cvxpy as cp

    lyapunov = cp.Variable(system.a.shape, symmetric=True)
    lmis = VertexLmis(system, rate_per_s, gain, units, lyapunov)
    objective = cp.trace(lyapunov)
    if gain is None:
        objective = cp.norm(lmis.weighted, "fro") + 1e-2 * objective
    constraints = [lyapunov >> np.eye(len(system.a)), *lmis.constraints]
    if not solvers.solve(cp.Problem(cp.Minimize(objective), constraints)):
        return None
    return lmis.certificate(solvers)


def largest_constant(a: Array, free: Array, solvers: Solvers) -> float:
    """The largest `constant` with `N'(A'P + PA + constant^2 PP + I) N < 0` for some `P > 0`.

    With `N` the identity this is the distance to instability. With `N` the null space of `C`, a
    gain can make up the rest (Finsler's lemma), so it is the most that any gain tolerates.
    """
    import cvxpy as cp

    # No constant above the one at frequency 0 can pass, so this scale puts the answer within 1.
    speed, states = float(np.linalg.norm(a @ free, -2)), len(a)
    if speed <= 1e-14 * np.abs(a).max():
        return 0.0
    for _ in range(3):
        lyapunov, squared = cp.Variable((states, states), symmetric=True), cp.Variable()
        moved, seen = free.T @ lyapunov @ a @ free / speed, lyapunov @ free
        block = cp.bmat(
            [
                [moved + moved.T + squared * np.eye(free.shape[1]), seen.T],
                [seen, -np.eye(states)],
            ]
        )
        constraints = [lyapunov >> 0, (block + block.T) / 2 << 0]
        if not solvers.solve(cp.Problem(cp.Maximize(squared), constraints)):
            return 0.0
        share = math.sqrt(max(0.0, float(squared.value)))
        constant = speed * share
        if not 1e-5 < share < 0.1:
            break
        speed *= share  # solve again where the answer is about 1
    return constant if share > 1e-5 else 0.0
