"""A search for the worst case of a general model's table.

The user's functions are not at hand, so an adversary stands in for all that the bounds allow. At
each sample it picks the slopes, remainders and disturbances that push the error furthest in some
direction, within the bounds of the regions that lie between the estimate and the truth.
"""

import math
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from obsdesign.core.arrays import Array
from obsdesign.core.display import Displayed
from obsdesign.core.family import Progress
from obsdesign.lipschitz.estimator import SystemEstimator
from obsdesign.lipschitz.sentences import rounded_up
from obsdesign.lipschitz.spec import Remainder
from obsdesign.lipschitz.table import SystemTable

_SAMPLES_IN_ALL = 20_000  # by default
_LONGEST_RUN = 50_000
_SHORTEST_RUN = 200


@dataclass(frozen=True)
class SystemStress(Displayed):
    """The worst errors found, by state, beside the claim. `worst_errors` are once settled."""

    runs: int
    samples: int  # of each run
    worst_errors: dict[str, float]  # empty if the runs are too short to settle
    error_bounds: dict[str, float]
    largest_errors: dict[str, float]
    error_limits: dict[str, float]
    switches: int
    shortest_stay_s: float | None
    flagged: bool  # a guard tripped, which the assumptions should rule out

    @property
    def broken(self) -> bool:
        pairs = ((self.worst_errors, self.error_bounds), (self.largest_errors, self.error_limits))
        passed = (error > claims[name] for found, claims in pairs for name, error in found.items())
        return self.flagged or any(passed)

    def lines(self) -> list[str]:
        lines = [f"{self.runs} runs of {self.samples} samples, with {self.switches} switches."]
        if self.shortest_stay_s is not None:
            lines.append(f"The shortest stay between two switches was {self.shortest_stay_s:g} s.")
        for name, largest in self.largest_errors.items():
            text = f"{largest:.3g} at any time (limit {rounded_up(self.error_limits[name])})"
            if self.worst_errors:
                bound = rounded_up(self.error_bounds[name])
                text = f"{self.worst_errors[name]:.3g} once settled (bound {bound}), and {text}"
            lines.append(f"Worst error of {name}: {text}.")
        if not self.worst_errors:
            lines.append("The runs end before the settling time, so only the limits were tested.")
        if self.flagged:
            lines.append("The observer flagged a sample that met the assumptions.")
        return lines

    def to_dict(self) -> dict[str, Any]:
        return asdict(self) | {"broken": self.broken}


def stress(table: SystemTable, runs: int | None, seed: int, progress: Progress) -> SystemStress:
    claim, names = table.claim, [state.name for state in table.model.states]
    dwell = max(mode.dwell_samples for mode in table.observer.regions)
    samples = min(_LONGEST_RUN, max(_SHORTEST_RUN, 2 * claim.settling_samples + 4 * dwell))
    runs = runs or max(len(names), _SAMPLES_IN_ALL // samples)
    adversary = _Adversary(table, np.random.default_rng(seed))
    largest = np.zeros((samples, len(names)))
    switches, stays = 0, list[int]()
    for run in range(runs):
        progress(f"Run {run + 1} of {runs}")
        errors, regions = adversary.play(run, samples)
        largest = np.maximum(largest, errors)
        changes = np.flatnonzero(np.diff(regions))
        switches += len(changes)
        stays += np.diff(changes).tolist()
    settled = largest[claim.settling_samples :]

    def by_name(values: Any) -> dict[str, float]:
        return dict(zip(names, map(float, values), strict=True))

    return SystemStress(
        runs=runs,
        samples=samples,
        worst_errors=by_name(settled.max(axis=0)) if len(settled) else {},
        error_bounds=by_name(claim.error_bounds),
        largest_errors=by_name(largest.max(axis=0)),
        error_limits=by_name(claim.error_limits),
        switches=switches,
        shortest_stay_s=min(stays) * table.model.sample_time_s if stays else None,
        flagged=adversary.flagged,
    )


class _Adversary:
    def __init__(self, table: SystemTable, random: np.random.Generator) -> None:
        self._model, self._random = table.model, random
        self._estimator = SystemEstimator.of(table)
        self._systems = [self._model.system_over([i]) for i in range(len(self._model.regions))]
        self._edges = [-math.inf, *(r.range[0] for r in self._model.regions[1:]), math.inf]
        self._matrices = np.array([evidence.lyapunov for evidence in table.proof.regions])
        self._own = np.array([state.disturbance for state in self._model.states])
        self._sensed = np.array([output.disturbance for output in self._model.outputs])
        self.flagged = False

    def play(self, run: int, samples: int) -> tuple[Array, list[int]]:
        """The size of each error, and the region, at each sample. Runs take turns at the states."""
        model, random, arrays = self._model, self._random, self._estimator.table
        count, inputs = len(model.states), arrays.input_ranges.mean(axis=1)
        truth = np.tile([sum(state.range) / 2 for state in model.states], (samples + 1, 1))
        truth[:, model.scheduled] = self._path(samples + 1)
        first = random.choice([-1, 1], count) * [state.first_error for state in model.states]
        state = self._estimator.start(truth[0] + first * (1 - 1e-9))
        aim = run % (count + 1)  # the last turn aims at the radius
        errors, regions = np.empty((samples, count)), []
        for sample in range(samples):
            error = state.x[:count] - truth[sample]
            direction = self._matrices[state.region] @ error
            if aim < count:
                direction = np.where(np.arange(count) == aim, error, 0.0)
                direction += 1e-6 * np.abs(error[aim]) * np.sign(error)
            moved, seen = self._push(error, truth[sample], direction, arrays.gain[state.region])
            predicted, readings = truth[sample + 1] + moved, np.zeros_like(seen)
            estimate = self._estimator.take(state, inputs, readings, predicted, seen)
            errors[sample] = np.abs(error)
            regions.append(estimate["region"])
            self.flagged |= estimate["flags"] != 0
        return errors, regions

    def _path(self, samples: int) -> Array:
        """The true scheduling state goes to and fro, as fast as it may or much more slowly."""
        model = self._model
        state = model.states[model.scheduled]
        step = state.width
        if model.scheduling_rate_per_s is not None:
            step = min(step, model.scheduling_rate_per_s * model.sample_time_s)
        step *= self._random.choice([1.0, 0.3, 1e-2, 1e-3, 0.0])
        # It passes an edge of some region, upward or downward, at a random sample.
        edge = self._random.choice([region.range[1] for region in model.regions]) - state.range[0]
        sample = np.arange(samples) - self._random.integers(samples)
        travelled = state.width + edge + self._random.choice([-1, 1]) * step * sample
        return np.asarray(state.range[0] + np.abs(travelled % (2 * state.width) - state.width))

    def _push(
        self, error: Array, truth: Array, direction: Array, gain: Array
    ) -> tuple[Array, Array]:
        """How far the predictions of the next state and of the readings are from the truth."""
        on_outputs = -gain.T @ direction
        linear = self._systems[0]
        moved = linear.a @ error + np.sign(direction) * self._own
        seen = linear.c @ error + np.sign(on_outputs) * self._sensed
        start = truth[self._model.scheduled]
        low, high = sorted((start, start + error[self._model.scheduled]))
        for system, left, right in zip(self._systems, self._edges, self._edges[1:], strict=False):
            share = float(left <= low < right)
            if high > low:
                share = (min(high, right) - max(low, left)) / (high - low)
            if share > 0:
                moved += share * _furthest(system.dynamics, error, direction)
                seen += share * _furthest(system.outputs, error, on_outputs)
        return moved, seen


def _furthest(remainder: Remainder, error: Array, direction: Array) -> Array:
    """The change of a remainder over `error` that goes furthest along `direction`."""
    change = np.where(np.outer(direction, error) > 0, remainder.high, remainder.low) @ error
    if remainder.radius and direction.any():
        change += remainder.radius * math.hypot(*error) * direction / math.hypot(*direction)
    return np.asarray(change)
