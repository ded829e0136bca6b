"""Cases for the C self-test, answered by the reference runtime.

Each starts from a saved state, so a few samples reach any stage, region or fault.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import product

import numpy as np

from obsdesign.cell import kernel
from obsdesign.cell.arrays import Arrays, State, initial_state, to_arrays
from obsdesign.cell.saved import SavedStates
from obsdesign.cell.table import GainTable
from obsdesign.core.rounding import ROUNDOFF, to_float32

_LOOSEST = 1e-4


@dataclass(frozen=True)
class Case:
    """Restore `saved`, take one sample `repeats` times, and expect the rest."""

    name: str
    saved: bytes
    rest_s: float | None
    repeats: int
    inputs: list[float]  # elapsed time, current, each reading, and the temperature if it is used
    soc: float
    tolerance: float
    soc_error_bound: float
    flags: int  # of all the samples together
    region: int
    stage: int


@dataclass(frozen=True)
class _Scene:
    name: str
    soc: float
    temperature_c: float
    elapsed_s: float
    current_a: float
    state: dict[str, float] = field(default_factory=dict)  # what differs from a running stage 0
    readings: dict[int, float] = field(default_factory=dict)  # what differs from the model's
    repeats: int = 4
    rest_s: float | None = 0.0


def list_cases(table: GainTable, saved: SavedStates) -> list[Case]:
    t = to_arrays(table)
    centres = [0.53 * low + 0.47 * high for low, high in (r.enter for r in table.observer.regions)]
    correcting = int(np.argmin(t.counting.any(axis=0)))
    low_a, high_a = np.clip(t.current_window_a, *t.current_range_a)
    usual = _Scene("", centres[correcting], _warmth_c(t, 0), t.sample_time_s, 0.3 * high_a)
    scenes = [
        *_modes(t, usual, centres, 0.3 * low_a),
        *_ladder(t, usual),
        *_faults(t, usual),
        *_starts(t, usual),
    ]
    return [_answer(t, saved, scene) for scene in scenes]


def _warmth_c(t: Arrays, band: int) -> float:
    knots_c = t.temperature_c
    return float(np.interp(band % max(1, len(knots_c) - 1) + 0.4, range(len(knots_c)), knots_c))


def _modes(t: Arrays, usual: _Scene, centres: list[float], charge_a: float) -> Iterator[_Scene]:
    for stage, (region, soc) in product(range(len(t.envelopes)), enumerate(centres)):
        yield replace(
            usual,
            name=f"stage {stage + 1}, region {region + 1}",
            soc=soc,
            temperature_c=_warmth_c(t, stage + region),
            current_a=charge_a if (stage + region) % 2 else usual.current_a,
            state={"stage": stage},
        )
    for band in range(len(t.temperature_c) - 1):
        yield replace(usual, name=f"temperature band {band + 1}", temperature_c=_warmth_c(t, band))
    for region, (edge, _, leave) in enumerate(t.thresholds[:-1].tolist()):
        held = replace(usual, state={"region": region}, repeats=1)
        yield replace(held, name=f"region {region + 1} is held", soc=to_float32((edge + leave) / 2))
        yield replace(held, name=f"region {region + 1} is left", soc=to_float32(leave + 1e-3))
    if usual.current_a > 0:
        leap_s = 0.3071 * 3600 * float(t.capacity_ah.min()) / usual.current_a
        yield replace(usual, name="leaps down the grid", soc=0.953, elapsed_s=leap_s, repeats=3)
    yield replace(usual, name="beyond full", soc=1.01, repeats=2)
    yield replace(usual, name="beyond empty", soc=-0.01, repeats=2)


def _ladder(t: Arrays, usual: _Scene) -> Iterator[_Scene]:
    paused = replace(usual, readings={0: math.nan})
    for stage, (limit, _, target, _, samples) in enumerate(t.envelopes.tolist()):
        name, top = f"stage {stage + 1}", min(limit, t.envelope_cap)
        yield replace(paused, name=f"{name} is outgrown", state={"stage": stage, "envelope": top})
        state = {"stage": stage, "envelope": target / 2}
        if not math.isnan(samples):
            state["corrections"] = samples - 1
        yield replace(usual, name=f"{name} ends", state=state, repeats=2)
    most_debt = t.correcting_samples * t.pause_samples
    yield replace(paused, name="a long pause", state={"pause_debt": most_debt})
    yield replace(usual, name="after a long pause", state={"pause_debt": most_debt})
    # Each step is a third of what a plain float32 sum could register.
    tiny_a = 1e-8 * 3600 * float(t.capacity_ah.min()) / t.sample_time_s
    yield replace(paused, name="a small current", soc=0.75, current_a=tiny_a, repeats=2000)


def _faults(t: Arrays, usual: _Scene) -> Iterator[_Scene]:
    shortest_s, longest_s = t.step_range_s
    slow = replace(usual, current_a=usual.current_a / 100)
    for elapsed_s in (shortest_s, longest_s, 0.0, 0.4 * shortest_s, 30 * longest_s, -1.0, math.nan):
        yield replace(slow, name=f"a step of {elapsed_s:.3g} s", elapsed_s=elapsed_s)
    peak_a = max(map(abs, t.current_range_a))
    for current_a in (*t.current_range_a, 1.5 * peak_a, -1.5 * peak_a, 5 * peak_a, math.nan):
        yield replace(usual, name=f"a current of {current_a:.3g} A", current_a=current_a, repeats=2)
    last = replace(usual, state={"stage": len(t.envelopes) - 1}, repeats=2)
    for output, (low, high) in enumerate(t.plausible_ranges.tolist()):
        for value in (math.nan, math.inf, 2 * low - high, low, high):
            name = f"reading {output + 1} at {value:.3g}"
            yield replace(last, name=name, readings={output: value})
    if len(t.temperature_c) > 1:
        low_c, high_c = t.temperature_range_c
        for value in (low_c - 5, high_c + 5, 300.0, math.nan):
            yield replace(usual, name=f"a temperature of {value:.3g} degC", temperature_c=value)


def _starts(t: Arrays, usual: _Scene) -> Iterator[_Scene]:
    # On the steepest segment, where rounding moves the first estimate least.
    steepest = int(np.argmax(np.abs(np.diff(t.outputs[0, 0]) / np.diff(t.soc))))
    soc = float(t.soc[steepest : steepest + 2].mean())
    unknown = replace(usual, soc=soc, state={"soc": math.nan, "started": False}, repeats=1)
    yield replace(unknown, name="the first estimate")
    yield replace(unknown, name="no first estimate", readings={0: math.nan})
    late = replace(usual, state={"stage": len(t.envelopes) - 1})
    yield replace(late, name="a rest after a save under load", rest_s=60.0)
    for rest_s in (2.5 * t.sample_time_s, 3e4, 1e9, None):
        name = "an unknown time off" if rest_s is None else f"a rest of {rest_s:.3g} s"
        yield replace(late, name=name, current_a=0.0, rest_s=rest_s and to_float32(rest_s))


def _start(t: Arrays, scene: _Scene) -> State:
    state = initial_state(t, scene.soc)
    limit, _, target = t.envelopes[int(scene.state.get("stage", 0)), :3]
    state["envelope"] = min((limit + target) / 2, 0.99 * limit, t.envelope_cap)
    state["started"], state["rc_v"] = True, 0.1 * t.output_errors[0]
    if abs(scene.current_a) <= max(map(abs, t.current_range_a)):
        state["current_a"] = scene.current_a
    for name, value in scene.state.items():
        state[name] = value
    if math.isnan(state["soc"]):  # as after an init with no SOC
        state["lapsed"] |= initial_state(t, None)["lapsed"]
    return state


def _answer(t: Arrays, saved: SavedStates, scene: _Scene) -> Case:
    before = saved.save(_start(t, scene))
    state = saved.restore(before, scene.rest_s)
    elapsed_s, current_a, temperature_c = map(
        to_float32, (scene.elapsed_s, scene.current_a, scene.temperature_c)
    )
    warmth = kernel.locate(t.temperature_c, float(np.nan_to_num(temperature_c)))
    charge, held_a = kernel.locate(t.soc, scene.soc), float(state["current_a"])
    # Each reading is off by a part of its error bound, so that every gain shows in the SOC.
    modelled = [
        kernel.output_at(t, output, warmth, charge, held_a) + 0.6 * error
        for output, error in enumerate(t.output_errors)
    ]
    readings = np.array([to_float32(scene.readings.get(o, y)) for o, y in enumerate(modelled)])
    rounding = 16 * ROUNDOFF * np.abs(t.plausible_ranges).max(axis=1)
    tolerance, seen = _LOOSEST if math.isnan(state["soc"]) else 8 * ROUNDOFF, 0
    for _ in range(scene.repeats):
        stage = state["stage"]
        soc, bound, flags = kernel.step(t, state, elapsed_s, current_a, readings, temperature_c)
        seen |= flags
        if not flags & kernel.PAUSED:
            tolerance += float((np.abs(t.gains[stage, :, state["region"], -1]) @ rounding).max())
    return Case(
        name=scene.name,
        saved=before,
        rest_s=scene.rest_s,
        repeats=scene.repeats,
        inputs=[elapsed_s, current_a, *readings.tolist(), *[temperature_c] * (warmth[1] > 0)],
        soc=soc,
        tolerance=tolerance,
        soc_error_bound=bound,
        flags=seen,
        region=int(state["region"]) % 256,
        stage=int(state["stage"]),
    )
