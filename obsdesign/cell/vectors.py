"""The single cell's cases for the C self-test, with a ladder's answers."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from obsdesign.cell.arrays import Arrays
from obsdesign.cell.interval_vectors import interval_cases
from obsdesign.cell.scenes import FIRST_ESTIMATE_TOLERANCE, Scene, list_scenes, readings_of
from obsdesign.cell.state import State
from obsdesign.cell.table import BRIDGING_STAGE, OWN_STAGE, GainTable
from obsdesign.codegen.selftest import Case, Sample, Trial, around
from obsdesign.core.rounding import ROUNDOFF
from obsdesign.runtime.estimator import Estimator
from obsdesign.runtime.flags import PAUSED
from obsdesign.runtime.sampling import NO_SOC, RUNNING


def list_cases(table: GainTable, estimator: Estimator[Arrays, State]) -> list[Case]:
    usual, scenes = list_scenes(table, estimator.table)
    if estimator.table.has_interval:
        return interval_cases(estimator, usual, scenes)
    scenes += [*_ladder(estimator.table, usual), *_timer(table, usual)]
    return [_answer(estimator, scene) for scene in scenes]


def _timer(table: GainTable, usual: Scene) -> Iterator[Scene]:
    if not table.observer.dwell_timer:
        return
    left = min(3, table.timer_corrections)
    for index, region in enumerate(table.observer.regions):
        inside = replace(usual, soc=0.53 * region.enter[0] + 0.47 * region.enter[1], repeats=1)
        other = (index + 1) % len(table.observer.regions)
        state = {"stage": OWN_STAGE, "held_region": other, "dwell_left": left}
        yield replace(inside, name=f"region {index + 1} comes too soon", state=state, repeats=left)
    state = {"stage": OWN_STAGE, "held_region": 1, "dwell_left": left}
    yield replace(usual, name="the timer runs out", state=state, repeats=left + 1)
    yield replace(usual, name="a pause stops the timer", state=state, readings={0: math.nan})
    state = {"stage": BRIDGING_STAGE, "held_region": 0, "dwell_left": left}
    yield replace(usual, name="a return to the held region", state=state, repeats=left)


def _ladder(t: Arrays, usual: Scene) -> Iterator[Scene]:
    paused = replace(usual, readings={0: math.nan})
    for index, stage in enumerate(t.stages):
        name = f"stage {index + 1}"
        state = {"stage": index, "error_bound": min(stage.limit, t.error_bound_cap)}
        yield replace(paused, name=f"{name} is outgrown", state=state)
        last = max(0, stage.samples - 1)
        state = {"stage": index, "error_bound": stage.target / 2, "corrections": last}
        yield replace(usual, name=f"{name} ends", state=state, repeats=2)
    yield replace(paused, name="a long pause", state={"pause_debt": t.most_pause_debt})
    yield replace(usual, name="after a long pause", state={"pause_debt": t.most_pause_debt})
    # Each step is a third of what a plain float32 sum could register.
    tiny_a = 1e-8 * 3600 * float(t.capacity_ah.min()) / t.sample_time_s
    yield replace(paused, name="a small current", soc=0.75, current_a=tiny_a, repeats=2000)


def _state_of(estimator: Estimator[Arrays, State], scene: Scene) -> State:
    t, state = estimator.table, estimator.start(0.5 if scene.knows_soc else None)
    if scene.knows_soc:
        state.soc, state.phase = scene.soc, RUNNING
    stage = t.stages[int(scene.state.get("stage", 0))]
    state.error_bound = min((stage.limit + stage.target) / 2, 0.99 * stage.limit, t.error_bound_cap)
    state.rc_v[:] = 0.1 * t.output_errors[0]
    if abs(scene.current_a) <= max(map(abs, t.current_range_a)):
        state.current_a = scene.current_a
    for name, value in scene.state.items():
        setattr(state, name, value)
    return state


def _answer(estimator: Estimator[Arrays, State], scene: Scene) -> Case:
    t, state = estimator.table, _state_of(estimator, scene)
    held_a = state.current_a if scene.rest_s == 0 else 0.0
    readings = readings_of(t, scene, held_a, 0.6 * t.output_errors)
    sample = Sample(scene.elapsed_s, scene.current_a, readings, scene.temperature_c, scene.repeats)
    trial = Trial(estimator, state, scene.rest_s, [sample], len(readings))
    rounding = 16 * ROUNDOFF * np.abs(t.plausible_ranges).max(axis=1)
    tolerance = FIRST_ESTIMATE_TOLERANCE if state.phase == NO_SOC else 8 * ROUNDOFF
    for estimate, before, after in trial.steps:
        if not estimate["flags"] & PAUSED:
            used = after.stage if t.timer_corrections else before.stage
            tolerance += float((np.abs(t.gains[used, :, after.region, -1]) @ rounding).max())
    estimate, _, after = trial.steps[-1]
    ranges = {
        "estimate.soc": around(estimate["soc"], tolerance),
        "estimate.soc_error_bound": (
            estimate["soc_error_bound"],
            estimate["soc_error_bound"] + 2e-6,
        ),
        "state.region": around(float(after.region), 0.0),
        "state.stage": around(float(after.stage), 0.0),
    }
    if t.timer_corrections:
        ranges["state.held_region"] = around(float(after.held_region), 0.0)
        ranges["state.dwell_left"] = around(float(after.dwell_left), 0.0)
    return Case(scene.name, trial, ranges)
