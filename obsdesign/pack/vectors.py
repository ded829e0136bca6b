"""Cases for the C self-test, answered by the reference runtime.

Each starts from a saved state, so a few samples reach any branch or fault. To keep a large pack's
test small, every cell reads the same voltage but one.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from obsdesign.core.rounding import ROUNDOFF, to_float32
from obsdesign.pack import kernel
from obsdesign.pack.arrays import PackArrays, initial_state
from obsdesign.pack.saved import SavedStates


@dataclass(frozen=True)
class Scene:
    name: str
    soc: float
    elapsed_s: float
    usual_v: float
    odd_v: float
    odd_cell: int  # from 0
    current_a: float = 0.0
    repeats: int = 3
    rest_s: float | None = 0.0
    state: dict[str, float] = field(default_factory=dict)  # what differs from a running one


@dataclass(frozen=True)
class Case:
    """Restore `saved`, take the scene's sample `repeats` times, and expect the rest."""

    scene: Scene
    saved: bytes
    soc: list[float]
    cells: list[int]  # -1 where rounding may decide
    tolerance: float
    soc_error_bound: float
    flags: int  # of all the samples together


def list_cases(t: PackArrays, saved: SavedStates) -> list[Case]:
    return [_answer(t, saved, scene) for scene in _scenes(t)]


def _scenes(t: PackArrays) -> Iterator[Scene]:
    # Where the table is steepest rounding moves an estimate least, and the ranking is clearest.
    centres, slopes = (t.soc[1:] + t.soc[:-1]) / 2, np.diff(t.ocv_v) / np.diff(t.soc)
    inner = np.abs(centres - 0.5) < 0.4
    soc = float(centres[np.argmax(slopes * np.where(inner, 1, 1e-3))])
    ocv_v, last = float(np.interp(soc, t.soc, t.ocv_v)), len(t.soc_per_as) - 1
    usual = Scene("", soc, t.sample_time_s, ocv_v, ocv_v, last)
    lead_v = 2.5 * t.eps_v
    for side, sign in (("low", -1), ("high", 1)):
        led = replace(usual, odd_v=ocv_v + sign * lead_v)
        yield replace(led, name=f"a {side} cell takes over", state={"held": t.dwell_samples})
        yield replace(led, name=f"a {side} cell waits for the timer")
        yield replace(led, name=f"a {side} cell is chosen first", state={"cell": 0})
        near_v = ocv_v + sign * 0.6 * t.switch_v
        yield replace(
            led, name=f"a {side} cell is too near", odd_v=near_v, state={"held": t.dwell_samples}
        )
        yield replace(led, name=f"the estimate is {side}", soc=min(1, max(0, soc + 0.05 * sign)))
        end_v = t.plausible_range_v[sign > 0]
        settled = {"envelope": t.radius + t.margin, "transient": 0.0}
        yield replace(usual, name=f"a {side} glitch", odd_v=end_v, state=settled, repeats=1)
        yield replace(usual, name=f"all cells beyond the {side} end", usual_v=end_v, odd_v=end_v)
    for knot in np.unique(np.linspace(0, len(slopes) - 1, 24).astype(int)):
        voltage_v = float(t.ocv_v[knot : knot + 2].mean())
        if slopes[knot] > 0:
            name = f"segment {knot + 1}"
            yield Scene(name, float(centres[knot]), t.sample_time_s, voltage_v, voltage_v, 0)
    yield from _faults(t, usual)
    unknown = {"soc": math.nan, "started": False, "cell": 0}
    yield replace(usual, name="the first estimate", state=unknown)
    yield replace(usual, name="no first estimate", state=unknown, odd_v=math.nan)
    charged = {"filtered_a": 0.2 * max(t.current_range_a, key=abs)}
    for rest_s in (2.5 * t.sample_time_s, 3e4, None):
        name = "an unknown time off" if rest_s is None else f"a rest of {rest_s:.3g} s"
        yield replace(usual, name=name, state=charged, rest_s=rest_s and to_float32(rest_s))
    for side, sign in (("low", -1), ("high", 1)):
        name = f"a {side} cell is chosen after a rest"
        yield replace(usual, name=name, odd_v=ocv_v + sign * lead_v, rest_s=3e4)
    loaded = {"current_a": max(t.current_range_a, key=abs)}
    yield replace(usual, name="a rest after a save under load", state=loaded, rest_s=60.0)


def _faults(t: PackArrays, usual: Scene) -> Iterator[Scene]:
    (shortest_s, longest_s), peak_a = t.step_range_s, max(map(abs, t.current_range_a))
    slow = replace(usual, current_a=peak_a / 100)
    for elapsed_s in (shortest_s, longest_s, 0.0, 0.4 * shortest_s, 30 * longest_s, -1.0, math.nan):
        yield replace(slow, name=f"a step of {elapsed_s:.3g} s", elapsed_s=elapsed_s, repeats=4)
    for current_a in (*t.current_range_a, 1.5 * peak_a, -1.5 * peak_a, 5 * peak_a, math.nan):
        yield replace(usual, name=f"a current of {current_a:.3g} A", current_a=current_a)
    for odd_v in (math.nan, math.inf, 2 * t.plausible_range_v[0] - t.plausible_range_v[1]):
        yield replace(slow, name=f"a voltage of {odd_v:.3g} V", odd_v=odd_v)
    # Each step is a third of what a plain float32 sum could register.
    tiny_a = 1e-8 / (t.soc_per_as[0] * t.sample_time_s)
    counting = replace(usual, odd_v=math.nan, odd_cell=0, soc=0.75, repeats=2000)
    yield replace(counting, name="a small current", current_a=tiny_a)


def _answer(t: PackArrays, saved: SavedStates, scene: Scene) -> Case:
    scene = replace(
        scene,
        elapsed_s=to_float32(scene.elapsed_s),
        usual_v=to_float32(scene.usual_v),
        odd_v=to_float32(scene.odd_v),
        current_a=to_float32(scene.current_a),
    )
    state = initial_state(t, scene.soc)
    for name, value in ({"started": True, "cell": 1} | scene.state).items():
        state[name] = value
    before = saved.save(state)
    state, seen = saved.restore(before, scene.rest_s), 0
    voltages_v = np.full(len(t.soc_per_as), scene.usual_v)
    voltages_v[scene.odd_cell] = scene.odd_v
    rounding_v, tolerance = 8 * ROUNDOFF * max(t.plausible_range_v), 8 * ROUNDOFF
    clear = np.ones(len(t.signs), bool)
    for _ in range(scene.repeats):
        *soc, bound, flags = kernel.step(t, state, scene.elapsed_s, scene.current_a, voltages_v)
        seen |= flags
        if flags & kernel.PAUSED:
            continue
        ocvs_v = np.array(
            [kernel.cell_ocv(t, state, voltages_v, i) for i in range(len(voltages_v))]
        )
        for side, sign in enumerate(t.signs):
            leader_v = (sign * ocvs_v).min()
            # Rounding may rank cells either way that are this close, and not equal.
            gaps_v = sign * ocvs_v - leader_v
            clear[side] &= not np.any((gaps_v > 0) & (gaps_v < rounding_v))
            for at_v in (sign * leader_v, sign * (leader_v + t.eps_v)):
                reach = kernel.soc_at(t, at_v + rounding_v) - kernel.soc_at(t, at_v - rounding_v)
                tolerance = max(tolerance, 32 * ROUNDOFF + 2 * reach)
    sides = len(t.signs)
    cells = np.where(clear, state["cell"][:sides], -1).tolist()
    return Case(scene, before, soc[:sides], cells, tolerance, bound, seen)
