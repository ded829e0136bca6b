"""The C self-test's cases for a table with an interval: cuts, contradictions, faults and rests.

A cut on a flat curve moves far with the last bit of a reading. So each case is also run with its
readings nudged by what float32 can do to them, and any answer between those runs passes.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from obsdesign.cell.arrays import Arrays
from obsdesign.cell.capacity import carry_capacity
from obsdesign.cell.faults import LONGEST_GAP_S
from obsdesign.cell.scenes import FIRST_ESTIMATE_TOLERANCE, Scene, readings_of
from obsdesign.cell.state import CAPACITY_FIELDS, State
from obsdesign.codegen.selftest import Case, Sample, Trial
from obsdesign.core.arrays import Array
from obsdesign.core.rounding import ROUNDOFF, to_float32
from obsdesign.runtime.estimator import Estimator
from obsdesign.runtime.sampling import RUNNING

_TOLERANCE = 32 * ROUNDOFF  # of a SOC, or of another number's usual size


def interval_cases(
    estimator: Estimator[Arrays, State], usual: Scene, scenes: list[Scene]
) -> list[Case]:
    scenes = [*scenes, *_cuts(estimator.table, usual), *_use(estimator.table, usual)]
    if estimator.table.learns_capacity:
        scenes += _learning(estimator.table, usual)
    return [case for scene in scenes for case in _answer(estimator, scene)]


def _cuts(t: Arrays, usual: Scene) -> Iterator[Scene]:
    """Each ends a block with its second sample."""
    low, high = t.soc_range
    wide = {"samples": max(0, t.block_samples - 2), "low": low, "high": high}
    cut = replace(usual, current_a=0.02 * usual.current_a, state=wide, repeats=3)
    for index, share in enumerate((0.03, 0.11, 0.31, 0.52, 0.73, 0.91, 0.995)):
        soc, current_a = low + share * (high - low), (-1) ** index * cut.current_a
        yield replace(cut, name=f"a cut at SOC {soc:.3g}", soc=soc, current_a=current_a)
    yield replace(cut, name="a cut under load", current_a=usual.current_a)
    quiet = wide | {"mean_current_a": 0.5 * cut.current_a}
    yield replace(cut, name="a cut after a quieter sample", state=quiet)
    yield replace(cut, name="a cut after no bound", state=wide | {"unproved": True})
    yield replace(cut, name="a cut near an anchor", state={"samples": wide["samples"]})
    yield replace(cut, name="a block that lacks a reading", readings={0: math.nan})
    yield replace(cut, name="a block at the largest current", current_a=t.current_range_a[1])
    yield replace(cut, name="a block with a late sample", elapsed_s=3 * t.step_range_s[1])
    for name, soc, plausible in (("low", 0.1, 1), ("high", 0.9, 0)):
        soc = low + soc * (high - low)
        narrow = wide | {"low": soc - 0.01, "high": soc + 0.01}
        readings = {0: float(t.plausible_ranges[0, plausible])}
        name = f"a contradiction of a {name} interval"
        yield replace(cut, name=name, soc=soc, state=narrow, readings=readings)
    outside = wide | {"low": high, "high": high}
    yield replace(usual, name="a count beyond full", state=outside, current_a=-usual.current_a)
    whole = {"low": 0.0, "high": 1.0, "radius": 1.0}
    yield replace(usual, name="nothing known at empty", soc=-0.01, state=whole, repeats=1)
    leap_s = 0.15 * 3600 * float(t.capacity_ah.min()) / max(usual.current_a, 1e-3)
    leaps = replace(usual, soc=0.98, state=whole, elapsed_s=leap_s, repeats=8)
    yield replace(leaps, name="long steps down the grid")
    rested = replace(cut, state={}, current_a=0.0, repeats=t.block_samples + 1)
    yield replace(rested, name="a cut after a rest", rest_s=600.0)
    yield replace(rested, name="a cut after an unknown time off", rest_s=None)
    # Each step is a third of what a plain float32 sum could register.
    tiny_a = 1e-8 * 3600 * float(t.capacity_ah.min()) / t.sample_time_s
    paused = replace(usual, readings={0: math.nan}, state={"radius": 1.0})
    yield replace(paused, name="a small current", soc=0.75, current_a=tiny_a, repeats=400)


def _use(t: Arrays, usual: Scene) -> Iterator[Scene]:
    """The premises about use, as they lapse and as they are met again."""
    ending = {"samples": max(0, t.block_samples - 2)}
    if t.light_blocks:
        late = replace(usual, state=ending | {"heavy_blocks": t.light_blocks - 1})
        yield replace(late, name="no light load", readings={0: math.nan}, repeats=3)
        yield replace(late, name="a heavy load", current_a=t.current_range_a[1])
        yield replace(late, name="a light load", current_a=0.0)
    if t.full_soc:
        for name in ("blocks_since_full", "drift_since_full"):
            lapsed = ending | {
                name: 1.5 * getattr(t, f"most_{name}"),
                "radius": t.radius_in_service,
            }
            yield replace(usual, name=f"too large {name}", state=lapsed)
        full = (t.full_soc + t.soc_range[1]) / 2
        state = lapsed | {"low": full, "high": t.soc_range[1]}
        yield replace(usual, name="a full charge", soc=full, current_a=0.0, state=state)


def _learning(t: Arrays, usual: Scene) -> Iterator[Scene]:
    """Blocks that end far from the marks, and long times in which the capacity may change."""
    low, high = t.soc_range
    for name, share, counted in (("discharge", 0.2, -0.6), ("charge", 0.6, 0.5)):
        state = {"samples": max(0, t.block_samples - 2), "since_marks": counted * (high - low)}
        soc = low + share * (high - low)
        yield replace(usual, name=f"a capacity after a {name}", soc=soc, current_a=0.0, state=state)
    yield replace(usual, name="a capacity after a long gap", elapsed_s=2 * LONGEST_GAP_S)
    shelved = replace(usual, knows_soc=False, state={"carried_ah": t.scaled_capacity_ah})
    yield replace(shelved, name="a carried capacity after a rest", rest_s=1e6)
    yield replace(shelved, name="a carried capacity after an unknown time off", rest_s=None)


def _place_marks(t: Arrays, state: State, counted: float) -> None:
    """They are the ends of a narrow interval, so long ago that this change was counted since."""
    state.scale_low += 0.2 * (1 - state.scale_low)
    state.scale_high += 0.1 * (1 - state.scale_high)
    state.mark_moved[:] = t.mark_sides * counted
    state.mark_soc[:] = t.mark_sides * (state.soc - counted) - 0.045


def _state_of(estimator: Estimator[Arrays, State], scene: Scene, readings: Array) -> State:
    """A settled state, in a block whose samples so far were all like the scene's."""
    t, state = estimator.table, estimator.start(0.5 if scene.knows_soc else None)
    if carried_ah := scene.state.get("carried_ah"):
        carry_capacity(t, state, carried_ah, carried_ah)
    if not scene.knows_soc:
        return state
    state.soc, state.phase, state.radius = scene.soc, RUNNING, t.radius
    state.low, state.high = max(0.0, scene.soc - 0.04), min(1.0, scene.soc + 0.03)
    state.variance = 0.8 / t.precisions[int(scene.state.get("stage", 0))]
    state.current_a = _held_a(t, scene)
    state.rc_v[:] = 0.1 * t.error_v.min()
    state.filtered_a[:] = state.mean_filtered_a[:] = 0.05 * state.current_a
    state.stale_a[:] *= 0.01
    state.hysteresis, state.hysteresis_error, state.load_a = 0.1, 0.5, 0.0
    for name, value in scene.state.items():
        if name != "since_marks":
            setattr(state, name, value)
    if t.learns_capacity and "since_marks" in scene.state:
        _place_marks(t, state, scene.state["since_marks"])
    state.anchor_low, state.anchor_high = state.low - 0.02, state.high - 0.02
    state.since_anchor = 0.02
    if state.samples:
        share = state.samples / t.block_samples if t.averages else 1.0
        state.mean_readings[: len(readings)] = share * np.nan_to_num(readings)
        state.mean_temperature_c = share * scene.temperature_c
        state.mean_hysteresis = share * state.hysteresis
        state.mean_current_a = share * state.current_a
        state.mean_load_a = abs(state.mean_current_a)
        state.mean_current_a = scene.state.get("mean_current_a", state.mean_current_a)
    return state


def _held_a(t: Arrays, scene: Scene) -> float:
    """A float32, so that the quietest of equal samples is the same one in every runtime."""
    is_allowed = abs(scene.current_a) <= max(map(abs, t.current_range_a))
    return to_float32(scene.current_a) if is_allowed else 0.0


def _trial(estimator: Estimator[Arrays, State], scene: Scene, readings: Array) -> Trial:
    state, listed = _state_of(estimator, scene, readings), readings.tolist()
    sample = Sample(scene.elapsed_s, scene.current_a, listed, scene.temperature_c, scene.repeats)
    return Trial(estimator, state, scene.rest_s, [sample], len(listed))


def _checked(t: Arrays, trial: Trial, soc_tolerance: float) -> dict[str, tuple[float, float]]:
    """Each number that a case checks, and how far its own rounding may move it."""
    estimate, _, state = trial.steps[-1]
    names = ("soc", "soc_error_bound", "soc_low", "soc_high")
    checked = {f"estimate.{name}": (estimate[name], soc_tolerance) for name in names}
    checked |= {f"state.{name}": (float(getattr(state, name)), 0.0) for name in ("region", "stage")}
    if len(t.stale_ohm):
        checked["state.stale_a[0]"] = state.stale_a[0], 4 * _TOLERANCE * t.plausible_current_a
    if t.averages:
        checked["state.load_a"] = state.load_a, 4 * _TOLERANCE * t.plausible_current_a
    if t.has_hysteresis:
        checked["state.hysteresis_error"] = state.hysteresis_error, 8 * _TOLERANCE
    for name in CAPACITY_FIELDS if t.learns_capacity else ():
        checked[f"estimate.{name}"] = estimate[name], 8 * _TOLERANCE * estimate[name]
    return checked


def _answer(estimator: Estimator[Arrays, State], scene: Scene) -> Iterator[Case]:
    """No case, if rounding alone could change its flags."""
    t = estimator.table
    misses = 0.6 * np.array([t.error_v.min(), *t.cut_errors[1:]])
    held_a = _held_a(t, scene) if scene.rest_s == 0 else 0.0
    readings = np.array(readings_of(t, scene, held_a, misses))
    # A mean gathers a rounding with each sample that the case adds to it.
    roundings = 32 + (2 * min(scene.repeats, t.block_samples) if t.averages else 0)
    nudges = np.diag(roundings * ROUNDOFF * np.abs(t.plausible_ranges).max(axis=1))
    low, high = t.plausible_ranges.T
    is_plausible = (low <= readings) & (readings <= high)
    trials = [_trial(estimator, scene, readings)]
    for nudge in (*nudges, *-nudges) if is_plausible.all() else ():
        trials.append(_trial(estimator, scene, np.clip(readings + nudge, low, high)))
    if len({trial.flags for trial in trials}) > 1:
        return
    tolerance = _TOLERANCE if scene.knows_soc else FIRST_ESTIMATE_TOLERANCE
    tolerance += t.block_rounding * (scene.repeats // t.block_samples)
    answers, ranges = [_checked(t, trial, tolerance) for trial in trials], {}
    for name, (_, margin) in answers[0].items():
        values = [float(answer[name][0]) for answer in answers]
        ranges[name] = min(values) - margin, max(values) + margin
    yield Case(scene.name, trials[0], ranges)
