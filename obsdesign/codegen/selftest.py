"""The cases of the C self-test. Each starts from a saved state, so a few samples reach any path."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from obsdesign.core.arrays import Array
from obsdesign.core.rounding import to_float32
from obsdesign.runtime.estimator import Estimator


class Sample(NamedTuple):
    """`readings` are the last ones; any before them repeat the first that is listed."""

    elapsed_s: float
    current_a: float
    readings: Sequence[float]
    temperature_c: float = math.nan
    repeats: int = 1

    def all_readings(self, count: int) -> Array:
        """As float32 holds them."""
        unlisted = [self.readings[0]] * (count - len(self.readings))
        return np.array([*unlisted, *self.readings], np.float32).astype(float)


class Step(NamedTuple):
    """What the reference runtime made of one sample."""

    estimate: dict[str, Any]  # with the flags
    before: Any
    after: Any


class Trial:
    """Saves a state, restores it after `rest_s`, and takes the samples in the reference runtime."""

    def __init__(
        self,
        estimator: Estimator[Any, Any],
        state: Any,
        rest_s: float | None,
        samples: Sequence[Sample],
        reading_count: int,
    ) -> None:
        self.saved, self.samples = estimator.save(state), samples
        self.rest_s = None if rest_s is None else to_float32(rest_s)
        self.steps: list[Step] = []
        self.flags = 0  # of all the samples together
        state = estimator.restore(self.saved, self.rest_s)
        for sample in samples:
            for _ in range(sample.repeats):
                before = state.copy()
                estimate = self.take(estimator, state, sample, reading_count)
                self.steps.append(Step(estimate, before, state.copy()))
                self.flags |= estimate["flags"]

    def take(self, estimator: Any, state: Any, sample: Sample, count: int) -> dict[str, Any]:
        """One step, with the sample as float32 holds it."""
        elapsed_s, current_a = to_float32(sample.elapsed_s), to_float32(sample.current_a)
        readings, celsius = sample.all_readings(count), to_float32(sample.temperature_c)
        columns = estimator.run(state, elapsed_s, current_a, [readings], celsius)
        return {name: column.item() for name, column in columns.items()}


@dataclass(frozen=True)
class Case:
    """`ranges` are for the end of the trial, by "estimate.field" or "state.field"."""

    name: str
    trial: Trial
    ranges: dict[str, tuple[float, float]]
    ignored_flags: int = 0


def around(value: float, tolerance: float) -> tuple[float, float]:
    return value - tolerance, value + tolerance
