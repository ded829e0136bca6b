"""A general model's cases for the C self-test: every region, switch and fault.

They give the results of the user's functions as numbers, so the test needs none of that code.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from obsdesign.codegen.selftest import Case, Sample, Trial, around
from obsdesign.core.rounding import ROUNDOFF
from obsdesign.lipschitz.arrays import SystemArrays
from obsdesign.lipschitz.estimator import SystemEstimator


@dataclass(frozen=True)
class _Scene:
    name: str
    value: float  # of the scheduling state's estimate
    state: dict[str, float]  # what differs from a start
    faults: dict[str, float] = field(default_factory=dict)  # the last item of these arguments
    rest_s: float | None = 0.0
    repeats: int = 1


class _SystemTrial(Trial):
    """A sample's `readings` are all four arguments of the step, one after the other."""

    def take(self, estimator: Any, state: Any, sample: Sample, count: int) -> dict[str, Any]:
        table = estimator.table
        lengths = [len(table.input_ranges), len(table.innovation_limits), len(table.middles)]
        return dict(
            estimator.take(state, *np.split(sample.all_readings(count), np.cumsum(lengths)))
        )


def list_cases(estimator: SystemEstimator) -> list[Case]:
    return [_answer(estimator, scene) for scene in _scenes(estimator.table)]


def _scenes(t: SystemArrays) -> Iterator[_Scene]:
    for region, (enter, leave) in enumerate(zip(t.enter, t.leave, strict=True)):
        name, free = f"region {region + 1}", {"region": region, "timer": 0.0}
        yield _Scene(name, enter.mean(), free)
        for side, end, outward in (("low", leave[0], -np.inf), ("high", leave[1], np.inf)):
            past = float(np.nextafter(np.float32(end), np.float32(outward)))
            yield _Scene(f"{name} at its {side} threshold", end, free)
            yield _Scene(f"{name} past its {side} threshold", past, free)
            if t.dwell_samples[region]:
                yield _Scene(f"{name} is held {side}", past, free | {"timer": 1.0})
    usual = _Scene("", t.enter[0].mean(), {})
    for samples_left in (1, 2):
        age = max(0, t.settling_samples - samples_left)
        yield replace(usual, name=f"from sample {age}", state={"age": age}, repeats=2)
    arguments = ["readings", "predicted", "expected"]
    if len(t.input_ranges):
        arguments.append("inputs")
    for argument in arguments:
        for value in (math.nan, -math.inf, 1e35):
            yield replace(usual, name=f"{argument} with {value:g}", faults={argument: value})
    yield replace(usual, name="after a fault", state={"unproved": True})
    yield replace(usual, name="an unknown time off", rest_s=None)
    yield replace(usual, name="a time off", rest_s=60.0)


def _answer(estimator: SystemEstimator, scene: _Scene) -> Case:
    t: SystemArrays = estimator.table
    state: Any = estimator.start(t.middles)
    state.x[t.scheduling] = scene.value
    for name, value in scene.state.items():
        state[name] = value
    state.timer = min(state.timer, t.dwell_samples[state.region])
    shares = np.linspace(0.5, -0.25, len(t.innovation_limits))  # of each limit, all different
    arguments = {
        "inputs": t.input_ranges.mean(axis=1),
        "readings": (1 + shares) * t.innovation_limits,
        "predicted": t.middles + 0.1 * t.error_limits,
        "expected": t.innovation_limits.copy(),
    }
    for name, value in scene.faults.items():
        arguments[name][-1] = value
    values = np.concatenate(list(arguments.values())).tolist()
    sample = Sample(0.0, 0.0, values, repeats=scene.repeats)
    trial = _SystemTrial(estimator, state, scene.rest_s, [sample], len(values))

    estimate, _, after = trial.steps[-1]
    sizes = (
        np.abs(t.plausible_states).max(axis=1) + np.abs(t.gain[after.region]) @ t.innovation_limits
    )
    ranges = {
        "estimate.region": around(float(estimate["region"]), 0.0),
        "state.timer": around(float(after.timer), 0.0),
    }
    for i, tolerance in enumerate((8 * ROUNDOFF * sizes).tolist()):
        ranges[f"estimate.x[{i}]"] = around(float(estimate["x"][i]), tolerance)
        ranges[f"estimate.error_bounds[{i}]"] = around(float(estimate["error_bounds"][i]), 0.0)
        ranges[f"state.x[{i}]"] = around(float(after.x[i]), tolerance)
    return Case(scene.name, trial, ranges)
