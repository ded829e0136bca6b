"""The pack's cases for the C self-test: every branch and fault.

To keep a large pack's test small, every cell but the last reads the same voltage.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from obsdesign.codegen.selftest import Case, Sample, Trial, around
from obsdesign.core.rounding import ROUNDOFF
from obsdesign.pack.arrays import PackArrays
from obsdesign.pack.ranking import soc_at
from obsdesign.pack.state import State
from obsdesign.runtime.estimator import Estimator
from obsdesign.runtime.flags import PAUSED
from obsdesign.runtime.sampling import NO_SOC, RUNNING


@dataclass(frozen=True)
class _Scene:
    name: str
    soc: float
    elapsed_s: float
    usual_v: float
    last_v: float
    current_a: float = 0.0
    repeats: int = 3
    rest_s: float | None = 0.0
    state: dict[str, float] = field(default_factory=dict)  # what differs from a running one


def list_cases(estimator: Estimator[PackArrays, State]) -> list[Case]:
    return [_answer(estimator, scene) for scene in _scenes(estimator.table)]


def _scenes(t: PackArrays) -> Iterator[_Scene]:
    # Where the table is steepest rounding moves an estimate least, and the ranking is clearest.
    centres, slopes = (t.soc[1:] + t.soc[:-1]) / 2, np.diff(t.ocv_v) / np.diff(t.soc)
    inner = np.abs(centres - 0.5) < 0.4
    soc = float(centres[np.argmax(slopes * np.where(inner, 1, 1e-3))])
    ocv_v = float(np.interp(soc, t.soc, t.ocv_v))
    usual = _Scene("", soc, t.sample_time_s, ocv_v, ocv_v)
    lead_v = 2.5 * t.eps_v
    for side, sign in (("low", -1), ("high", 1)):
        led = replace(usual, last_v=ocv_v + sign * lead_v)
        yield replace(led, name=f"a {side} cell takes over", state={"held": t.dwell_samples})
        yield replace(led, name=f"a {side} cell waits for the timer")
        yield replace(led, name=f"a {side} cell is chosen first", state={"cell": 0})
        near_v = ocv_v + sign * 0.6 * t.switch_v
        yield replace(
            led, name=f"a {side} cell is too near", last_v=near_v, state={"held": t.dwell_samples}
        )
        yield replace(led, name=f"the estimate is {side}", soc=min(1, max(0, soc + 0.05 * sign)))
        end_v = t.plausible_range_v[sign > 0]
        settled = {"error_bound": t.radius + t.margin, "transient": 0.0}
        yield replace(usual, name=f"a {side} glitch", last_v=end_v, state=settled, repeats=1)
        yield replace(usual, name=f"all cells beyond the {side} end", usual_v=end_v, last_v=end_v)
    for knot in np.unique(np.linspace(0, len(slopes) - 1, 24).astype(int)):
        voltage_v = float(t.ocv_v[knot : knot + 2].mean())
        if slopes[knot] > 0:
            name = f"segment {knot + 1}"
            yield _Scene(name, float(centres[knot]), t.sample_time_s, voltage_v, voltage_v)
    yield from _faults(t, usual)
    unknown = {"soc": 0.0, "phase": NO_SOC, "cell": 0}
    yield replace(usual, name="the first estimate", state=unknown)
    yield replace(usual, name="no first estimate", state=unknown, last_v=math.nan)
    charged = {"filtered_a": 0.2 * max(t.current_range_a, key=abs)}
    for rest_s in (2.5 * t.sample_time_s, 3e4, None):
        name = "an unknown time off" if rest_s is None else f"a rest of {rest_s:.3g} s"
        yield replace(usual, name=name, state=charged, rest_s=rest_s)
    for side, sign in (("low", -1), ("high", 1)):
        name = f"a {side} cell is chosen after a rest"
        yield replace(usual, name=name, last_v=ocv_v + sign * lead_v, rest_s=3e4)
    loaded = {"current_a": max(t.current_range_a, key=abs)}
    yield replace(usual, name="a rest after a save under load", state=loaded, rest_s=60.0)


def _faults(t: PackArrays, usual: _Scene) -> Iterator[_Scene]:
    (shortest_s, longest_s), peak_a = t.step_range_s, max(map(abs, t.current_range_a))
    slow = replace(usual, current_a=peak_a / 100)
    for elapsed_s in (shortest_s, longest_s, 0.0, 0.4 * shortest_s, 30 * longest_s, -1.0, math.nan):
        yield replace(slow, name=f"a step of {elapsed_s:.3g} s", elapsed_s=elapsed_s, repeats=4)
    for current_a in (*t.current_range_a, 1.5 * peak_a, -1.5 * peak_a, 5 * peak_a, math.nan):
        yield replace(usual, name=f"a current of {current_a:.3g} A", current_a=current_a)
    for last_v in (math.nan, math.inf, 2 * t.plausible_range_v[0] - t.plausible_range_v[1]):
        yield replace(slow, name=f"a voltage of {last_v:.3g} V", last_v=last_v)
    # Each step is a third of what a plain float32 sum could register.
    tiny_a = 1e-8 / (t.soc_per_as[0] * t.sample_time_s)
    counting = replace(usual, last_v=math.nan, soc=0.75, repeats=2000)
    yield replace(counting, name="a small current", current_a=tiny_a)


def _answer(estimator: Estimator[PackArrays, State], scene: _Scene) -> Case:
    t, cells = estimator.table, len(estimator.table.soc_per_as)
    state: Any = estimator.start(scene.soc)
    for name, value in ({"phase": RUNNING, "cell": 1} | scene.state).items():
        state[name] = value
    listed_v = [scene.usual_v, scene.last_v][-cells:]
    sample = Sample(scene.elapsed_s, scene.current_a, listed_v, repeats=scene.repeats)
    trial = Trial(estimator, state, scene.rest_s, [sample], cells)
    rounding_v, tolerance = 8 * ROUNDOFF * max(t.plausible_range_v), 8 * ROUNDOFF
    tied_signs = set()
    for estimate, _, after in trial.steps:
        if estimate["flags"] & PAUSED:
            continue
        currents_a = [after.current_a, *after.filtered_a[: len(t.tau_s)]]
        ocvs_v = sample.all_readings(cells) + t.resistances_ohm @ currents_a
        for sign in t.signs:
            leader_v = (sign * ocvs_v).min()
            # Rounding may rank cells either way that are this close, and not equal.
            gaps_v = sign * ocvs_v - leader_v
            if np.any((gaps_v > 0) & (gaps_v < rounding_v)):
                tied_signs.add(sign)
            for at_v in (sign * leader_v, sign * (leader_v + t.eps_v)):
                reach = soc_at(t, at_v + rounding_v) - soc_at(t, at_v - rounding_v)
                tolerance = max(tolerance, 32 * ROUNDOFF + 2 * reach)
    estimate = trial.steps[-1].estimate
    ranges = {"estimate.soc_error_bound": around(estimate["soc_error_bound"], 2e-6)}
    for sign in t.signs:
        side = "min" if sign > 0 else "max"
        ranges[f"estimate.soc_{side}"] = around(estimate[f"soc_{side}"], tolerance)
        slack = float(cells) if sign in tied_signs else 0.0
        ranges[f"estimate.cell_{side}"] = around(estimate[f"cell_{side}"], slack)
    return Case(scene.name, trial, ranges)
