"""What the C self-test of every single cell goes through: each stage, region, fault and start."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import product

import numpy as np

from obsdesign.cell.arrays import Arrays
from obsdesign.cell.table import GainTable
from obsdesign.core.arrays import Array
from obsdesign.core.rounding import to_float32
from obsdesign.runtime.interpolation import across, locate, locate_temperature

FIRST_ESTIMATE_TOLERANCE = 1e-4


@dataclass(frozen=True)
class Scene:
    name: str
    soc: float
    temperature_c: float
    elapsed_s: float
    current_a: float
    state: Mapping[str, float] = field(default_factory=dict)  # what differs from a running stage 0
    readings: dict[int, float] = field(default_factory=dict)  # what differs from the model's
    repeats: int = 4
    rest_s: float | None = 0.0
    knows_soc: bool = True


def list_scenes(table: GainTable, t: Arrays) -> tuple[Scene, list[Scene]]:
    """A usual scene, and those that differ from it."""
    centres = [0.53 * low + 0.47 * high for low, high in (r.enter for r in table.observer.regions)]
    correcting = int(np.argmin(t.counting.any(axis=0)))
    low_a, high_a = np.clip(t.current_window_a, *t.current_range_a)
    usual = Scene("", centres[correcting], _in_band_c(t, 0), t.sample_time_s, 0.3 * high_a)
    return usual, [*_modes(t, usual, centres, 0.3 * low_a), *_faults(t, usual), *_starts(t, usual)]


def _in_band_c(t: Arrays, band: int) -> float:
    knots_c = t.temperature_c
    if t.watches_temperature:
        return sum(t.temperature_range_c) / 2
    return float(np.interp(band % max(1, len(knots_c) - 1) + 0.4, range(len(knots_c)), knots_c))


def _modes(t: Arrays, usual: Scene, centres: list[float], charge_a: float) -> Iterator[Scene]:
    for stage, (index, soc) in product(range(len(t.stages)), enumerate(centres)):
        yield replace(
            usual,
            name=f"stage {stage + 1}, region {index + 1}",
            soc=soc,
            temperature_c=_in_band_c(t, stage + index),
            current_a=charge_a if (stage + index) % 2 else usual.current_a,
            state={"stage": stage},
        )
    for band in range(len(t.temperature_c) - 1):
        yield replace(usual, name=f"temperature band {band + 1}", temperature_c=_in_band_c(t, band))
    for index, region in enumerate(t.regions[:-1]):
        held = replace(usual, state={"region": index}, repeats=1)
        between = to_float32((region.enter_high + region.leave_high) / 2)
        yield replace(held, name=f"region {index + 1} is held", soc=between)
        beyond = to_float32(region.leave_high + 1e-3)
        yield replace(held, name=f"region {index + 1} is left", soc=beyond)
    if usual.current_a > 0:
        leap_s = 0.3071 * 3600 * float(t.capacity_ah.min()) / usual.current_a
        yield replace(usual, name="leaps down the grid", soc=0.953, elapsed_s=leap_s, repeats=3)
    yield replace(usual, name="beyond full", soc=1.01, repeats=2)
    yield replace(usual, name="beyond empty", soc=-0.01, repeats=2)


def _faults(t: Arrays, usual: Scene) -> Iterator[Scene]:
    shortest_s, longest_s = t.step_range_s
    slow = replace(usual, current_a=usual.current_a / 100)
    for elapsed_s in (shortest_s, longest_s, 0.0, 0.4 * shortest_s, 30 * longest_s, -1.0, math.nan):
        yield replace(slow, name=f"a step of {elapsed_s:.3g} s", elapsed_s=elapsed_s)
    peak_a = max(map(abs, t.current_range_a))
    for current_a in (*t.current_range_a, 1.5 * peak_a, -1.5 * peak_a, 5 * peak_a, math.nan):
        yield replace(usual, name=f"a current of {current_a:.3g} A", current_a=current_a, repeats=2)
    last = replace(usual, state={"stage": len(t.stages) - 1}, repeats=2)
    for output, (low, high) in enumerate(t.plausible_ranges.tolist()):
        for value in (math.nan, math.inf, 2 * low - high, low, high):
            name = f"reading {output + 1} at {value:.3g}"
            yield replace(last, name=name, readings={output: value})
    if len(t.temperature_c) > 1 or t.watches_temperature:
        low_c, high_c = t.temperature_range_c
        for value in (low_c - 5, high_c + 5, 300.0, math.nan):
            yield replace(usual, name=f"a temperature of {value:.3g} degC", temperature_c=value)


def _starts(t: Arrays, usual: Scene) -> Iterator[Scene]:
    # On the steepest segment, where rounding moves the first estimate least.
    steepest = int(np.argmax(np.abs(np.diff(t.outputs[0, 0]) / np.diff(t.soc))))
    soc = float(t.soc[steepest : steepest + 2].mean())
    unknown = replace(usual, soc=soc, knows_soc=False, repeats=1)
    yield replace(unknown, name="the first estimate")
    yield replace(unknown, name="no first estimate", readings={0: math.nan})
    yield replace(unknown, name="a rest before the first estimate", rest_s=60.0)
    late = replace(usual, state={"stage": len(t.stages) - 1})
    yield replace(late, name="a rest after a save under load", rest_s=60.0)
    for rest_s in (2.5 * t.sample_time_s, 3e4, 1e9, None):
        name = "an unknown time off" if rest_s is None else f"a rest of {rest_s:.3g} s"
        yield replace(late, name=name, current_a=0.0, rest_s=rest_s)


def readings_of(t: Arrays, scene: Scene, held_a: float, misses: Array) -> list[float]:
    """Each is off by its miss, so that every gain shows in the SOC."""
    temperature = locate_temperature(t.temperature_c, float(np.nan_to_num(scene.temperature_c)))
    position = locate(t.soc, scene.soc)
    readings = [across(rows, temperature, position) for rows in t.outputs] + misses
    readings[0] -= across(t.r0_ohm, temperature, position) * held_a
    return [scene.readings.get(output, value) for output, value in enumerate(readings.tolist())]
