"""Joint sensor weights, by convex programming.

With SOC the only corrected state, the invariant-ellipsoid LMI is one linear inequality per corner:

    weights @ rise - |weights| @ errors - drift >= rate * (distance - bound)

Only a few corners bind, so the programs start from a sample and add those that are violated.
"""

import numpy as np

from obsdesign.cell.synthesis.problem import ModeConditions, Problem
from obsdesign.cell.synthesis.tuning import Preference
from obsdesign.core.arrays import Array
from obsdesign.solvers.program import Indices, Program, Unknowns

_DISTANCE_BINS = 10
_ROUNDS = 6
_TOLERANCE = 2e-3  # of the floor


class WeightProgram:
    """Solves for many modes' weights at once, scaled by the floor to keep numbers near one."""

    def __init__(self, problem: Problem, conditions: list[ModeConditions], rate: float) -> None:
        self.problem, self.rate = problem, rate
        unit = problem.floor
        self._to_weights = np.array([rate * unit / mode.errors for mode in conditions])
        drift = problem.budget.drift(problem.peak_a)
        self._drift = (drift + problem.pauses_per_correction * problem.budget.drift()) / rate / unit
        self._corners = [_Corners(mode, unit, rate, self._drift) for mode in conditions]

    def tightest(self) -> tuple[Array, Array]:
        """Per mode, the weights with the least bound at this rate, and that bound."""
        from obsdesign.cell.synthesis import constraints

        solution, reached = np.zeros_like(self._to_weights), np.zeros(len(self._corners))
        # The modes share nothing here, so only those that gained a corner are solved again.
        unsettled = np.arange(len(self._corners))
        for _ in range(_ROUNDS):
            program = Program()
            bounds = program.unknowns(len(unsettled))
            scaled = self._constrain(program, unsettled, 1.0, bounds)
            program.add(constraints.cost, value=bounds, price=1.0)
            if not self.problem.solvers.solve(program):
                return np.zeros_like(solution), np.full(len(solution), np.inf)
            solution[unsettled], grown = program.value(scaled), []
            for index, bound in zip(unsettled, program.value(bounds), strict=True):
                reached[index], added = self._corners[index].review(solution[index], 1.0, bound)
                grown.append(added)
            unsettled = unsettled[grown]
            if not len(unsettled):
                break
        return self._weights(solution), reached * self.problem.floor

    def nearest(
        self, preferences: list[Preference], preferred_rate: float, bound: float, least_rate: float
    ) -> Array | None:
        """The weights nearest to the preferred ones that prove `bound`, if any do."""
        from obsdesign.cell.synthesis import constraints

        price = np.array([p.price for p in preferences]) * self._to_weights / preferred_rate
        wanted = preferred_rate * np.array([p.weights for p in preferences]) / self._to_weights
        bounds = np.full(len(self._corners), bound / self.problem.floor)
        least_speed = np.array([least_rate / self.rate])
        for _ in range(_ROUNDS):
            program = Program()
            speed = program.unknowns(1)
            scaled = self._constrain(program, np.arange(len(bounds)), speed, bounds)
            program.add(constraints.at_most, value=speed, factors=-1.0, limit=-least_speed)
            program.add(
                constraints.priced_distance, value=scaled, price=price, priced_target=price * wanted
            )
            if not self.problem.solvers.solve(program):
                return None
            solution, found = program.value(scaled), float(program.value(speed)[0])
            rows = zip(self._corners, solution, strict=True)
            grown = [corners.review(row, found, bounds[0])[1] for corners, row in rows]
            if not any(grown):
                break
        return self._weights(solution)

    def _weights(self, solution: Array) -> Array:
        caps = self.problem.gain_caps * (1 - 1e-6)
        weights = np.where(np.abs(solution) < 1e-5, 0, solution) * self._to_weights
        return np.asarray(np.clip(weights, -caps, caps))

    def _constrain(
        self, program: Program, chosen: Indices, speed: Unknowns | float, bounds: Unknowns | Array
    ) -> Unknowns:
        """Add the scaled weights of the chosen modes, under their corners so far."""
        from obsdesign.cell.synthesis import constraints

        corners, caps = [self._corners[index] for index in chosen], self.problem.gain_caps
        scaled, sizes = (program.unknowns(len(chosen), len(caps)) for _ in range(2))
        program.add(constraints.within, value=scaled, size=sizes)
        owner = np.repeat(np.arange(len(chosen)), [len(c.pulls) for c in corners])
        program.add(
            constraints.pull,
            weights=scaled[owner],
            sizes=sizes[owner],
            speed=speed,
            bound=bounds[owner],
            rise=np.concatenate([c.rise[:, c.pulls] for c in corners], axis=1).T,
            distance=np.concatenate([c.distance[c.pulls] for c in corners]),
            drift=np.array([self._drift]),
        )
        owner = np.repeat(np.arange(len(chosen)), [len(c.overshoots) for c in corners])
        steepness = np.concatenate([c.steepness[:, c.overshoots] for c in corners], axis=1).T
        # The slope may not remove more than the whole error in one step.
        program.add(constraints.at_most, value=scaled[owner], factors=steepness, limit=1.0)
        if (capped := np.isfinite(caps)).any():
            allowed = caps[capped] / self._to_weights[chosen][:, capped]
            program.add(constraints.within, value=scaled[:, capped], size=allowed)
        return scaled


class _Corners:
    """One mode's corners in bins of distance, and those that the programs have met so far."""

    def __init__(self, mode: ModeConditions, unit: float, rate: float, drift: float) -> None:
        distance, self._drift = mode.secants.distance / unit, drift
        bins = np.ceil(_DISTANCE_BINS * np.sqrt(distance / max(distance.max(), 1e-12)))
        order = np.argsort(bins.astype(np.int8), kind="stable")  # corner 0 stays first
        ends = np.unique(np.bincount(bins.astype(np.intp)).cumsum()).tolist()
        self._bins = list(zip([0, *ends], ends, strict=False))
        self.distance = distance[order]
        #: Like `steepness`, by output and corner.
        self.rise = mode.secants.rise.T.take(order, axis=1) / mode.errors[:, None]
        self.steepness = rate * self.rise / np.maximum(self.distance, 1e-6)
        extremes = [*-self.rise, *self.rise] if len(self.rise) > 1 else -self.rise
        self.pulls = sorted({0, *(corner for row in extremes for corner in self._peaks(row))})
        self.overshoots = sorted(
            {*self.steepness.argmin(axis=1).tolist(), *self.steepness.argmax(axis=1).tolist()}
        )

    def review(self, scaled: Array, speed: float, bound: float) -> tuple[float, bool]:
        """Add the worst violated corners; return `speed * bound` as reached, and if any was new."""
        pushes = float(np.abs(scaled).sum()) + self._drift
        needed = speed * self.distance - scaled @ self.rise + pushes
        reached, allowed = float(needed.max()), speed * (bound + _TOLERANCE)
        steepness, before = scaled @ self.steepness, len(self.pulls) + len(self.overshoots)
        if reached > allowed:
            violated = (corner for corner in self._peaks(needed) if needed[corner] > allowed)
            self.pulls = sorted({*self.pulls, *violated})
        if steepness.max() > 1.2:
            self.overshoots = sorted({*self.overshoots, int(steepness.argmax())})
        return reached, len(self.pulls) + len(self.overshoots) > before

    def _peaks(self, values: Array) -> list[int]:
        return [start + int(values[start:end].argmax()) for start, end in self._bins]
