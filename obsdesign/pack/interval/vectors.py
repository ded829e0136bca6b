"""The cases of the C self-test. Each crosses the end of a block, after a few steady ones.

To keep a large pack's test small, every cell but the last reads the same voltage.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from obsdesign.codegen.selftest import Case, Sample, Trial
from obsdesign.core.rounding import ROUNDOFF
from obsdesign.pack.interval.arrays import IntervalPackArrays
from obsdesign.pack.interval.state import State
from obsdesign.runtime.estimator import Estimator

_TOLERANCE = 2e-5
_STEADY_BLOCKS = 3


@dataclass(frozen=True)
class _Scene:
    name: str
    soc: float  # whose voltage at rest the cells read
    last_soc: float  # likewise the last cell
    elapsed_s: float
    current_a: float = 0.0
    jump_v: float = 0.0  # of the last cell, once the trial begins
    warming_c: float = 0.0  # likewise
    rest_s: float | None = 0.0
    is_start: bool = False


def list_cases(estimator: Estimator[IntervalPackArrays, State], readings: int) -> list[Case]:
    scenes = _scenes(estimator.table)
    return [case for scene in scenes for case in _answer(estimator, scene, readings)]


def _scenes(t: IntervalPackArrays) -> Iterator[_Scene]:
    def at(share: float) -> float:
        return t.soc_range[0] + share * (t.soc_range[1] - t.soc_range[0])

    usual, peak_a = _Scene("", at(0.63), at(0.55), t.sample_time_s), t.current_range_a[1]
    for share in (0.07, 0.33, 0.61, 0.93):
        yield replace(usual, name=f"the last cell at {at(share):.2f}", last_soc=at(share))
    yield replace(usual, name="all cells full", soc=at(0.999), last_soc=at(0.998))
    yield replace(usual, name="the first estimate", is_start=True)
    yield replace(usual, name="no first estimate", is_start=True, jump_v=math.nan)
    for jump_v in (-0.3, 0.3, math.nan, 1e3):
        yield replace(usual, name=f"a jump of {jump_v:g} V", jump_v=jump_v)
    for current_a in (0.02 * peak_a, 0.3 * t.current_range_a[0], 1.5 * peak_a, math.nan):
        yield replace(usual, name=f"a current of {current_a:.3g} A", current_a=current_a)
    for elapsed_s in (t.step_range_s[1], 0.0, 30 * t.sample_time_s, math.nan):
        yield replace(usual, name=f"a step of {elapsed_s:.3g} s", elapsed_s=elapsed_s)
    for warming_c in (90.0, math.nan):
        yield replace(usual, name=f"a warming of {warming_c:g} K", warming_c=warming_c)
    yield replace(usual, name="a rest", rest_s=3e4)
    yield replace(usual, name="an unknown time off", rest_s=None)


def _steady_sample(t: IntervalPackArrays, scene: _Scene, nudges_v: tuple[float, float]) -> Sample:
    """The sensors read from a third to two thirds of the way up their range."""
    sensors = len(t.group_cells)
    read_c = np.interp(np.linspace(1, 2, sensors), [0, 3], t.temperature_range_c).tolist()
    ocv_v = [np.interp(read_c[0], t.temperature_c, column) for column in t.outputs[0].T]
    voltages_v = (np.interp([scene.soc, scene.last_soc], t.soc, ocv_v) + nudges_v).tolist()
    readings = voltages_v[-len(t.listed) :] + (read_c if sensors > 1 else [])
    return Sample(t.sample_time_s, 0.0, readings, read_c[0])


def _trial(
    estimator: Estimator[IntervalPackArrays, State],
    scene: _Scene,
    count: int,
    nudges_v: tuple[float, float],
) -> tuple[Trial, dict[str, float]]:
    t, state = estimator.table, estimator.start(None)
    steady = _steady_sample(t, scene, nudges_v)
    for block in range(0 if scene.is_start else _STEADY_BLOCKS):
        rows = max(1, t.block_samples - 2 * (block == 0))
        readings = np.tile(steady.all_readings(count), (rows, 1))
        estimator.run(state, t.sample_time_s, 0.0, readings, steady.temperature_c)
    listed, last = list(steady.readings), min(2, len(t.listed)) - 1
    listed[last] += scene.jump_v
    if len(t.group_cells) > 1:
        listed[-1] += scene.warming_c
    sample = Sample(
        scene.elapsed_s, scene.current_a, listed, steady.temperature_c + scene.warming_c
    )
    trial = Trial(estimator, state, scene.rest_s, [sample._replace(repeats=4)], count)
    estimate = trial.steps[-1].estimate
    trial.steps.clear()  # each holds two large states
    return trial, estimate


def _answer(
    estimator: Estimator[IntervalPackArrays, State], scene: _Scene, count: int
) -> Iterator[Case]:
    """No case, if rounding alone could change its flags."""
    t = estimator.table
    nudge_v = 64 * ROUNDOFF * float(np.abs(t.plausible_ranges).max())
    nudges_v = [(0.0, 0.0), *((a, b) for a in (-nudge_v, nudge_v) for b in (-nudge_v, nudge_v))]
    trials, estimates = zip(*(_trial(estimator, scene, count, n) for n in nudges_v), strict=True)
    if len({trial.flags for trial in trials}) > 1:
        return
    ranges = {}
    for name, field in estimator.kernel.estimate.fields().items():
        if field.only_if(t):
            values = [float(estimate[name]) for estimate in estimates]
            ranges[f"estimate.{name}"] = min(values) - _TOLERANCE, max(values) + _TOLERANCE
    yield Case(scene.name, trials[0], ranges)
