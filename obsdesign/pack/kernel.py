"""One step of the pack's estimator, exactly as docs/pack.md states it."""

import math

import numpy as np
from numpy.typing import NDArray

from obsdesign.cell.arrays import Flag, State
from obsdesign.core.arrays import Array
from obsdesign.pack.arrays import PackArrays
from obsdesign.runtime.compiled import compiled

PAUSED, BAD_READING, BAD_CURRENT, TIME_STEP, OUT_OF_LIMITS, CONTRADICTION, _, UNPROVED = map(
    int, Flag
)
_BREAKS_THE_PROOF = BAD_CURRENT | TIME_STEP | OUT_OF_LIMITS | CONTRADICTION
_PLAUSIBLE_CURRENT = 4.0  # times the larger current limit


@compiled
def solve(t: PackArrays, keep: float, soc: float, gain: float, target_v: float) -> float:
    """The `s` from 0 to 1 that is nearest to `keep (s - soc) + gain (OCV(s) - target_v) = 0`."""
    low, high = 0, len(t.soc) - 1
    below = keep * (t.soc[low] - soc) + gain * (t.ocv_v[low] - target_v)
    above = keep * (t.soc[high] - soc) + gain * (t.ocv_v[high] - target_v)
    if below > 0 or above <= 0:
        return 0.0 if below > 0 else 1.0
    while high - low > 1:
        middle = (low + high) // 2
        miss = keep * (t.soc[middle] - soc) + gain * (t.ocv_v[middle] - target_v)
        if miss > 0:
            high, above = middle, miss
        else:
            low, below = middle, miss
    return float(t.soc[low] + (t.soc[high] - t.soc[low]) * below / (below - above))


@compiled
def soc_at(t: PackArrays, ocv_v: float) -> float:
    return solve(t, 0.0, 0.0, 1.0, ocv_v)


@compiled
def cell_ocv(t: PackArrays, s: State, voltages_v: Array, index: int) -> float:
    """A cell's voltage with its load taken off."""
    drop_v = t.resistances_ohm[index, 0] * s["current_a"]
    for pair in range(len(t.tau_s)):
        drop_v += t.resistances_ohm[index, pair + 1] * s["filtered_a"][pair]
    return float(voltages_v[index] + drop_v)


@compiled
def _predict(t: PackArrays, s: State, elapsed_s: float) -> int:
    flags = 0 if t.step_range_s[0] <= elapsed_s <= t.step_range_s[1] else TIME_STEP
    if not 0 <= elapsed_s < math.inf:
        elapsed_s = t.sample_time_s
    current_a = s["current_a"]
    for pair in range(len(t.tau_s)):
        share = -math.expm1(-elapsed_s / t.tau_s[pair])
        s["filtered_a"][pair] += share * (current_a - s["filtered_a"][pair])
    kept_a = current_a * t.coulombic_efficiency if current_a < 0 else current_a
    for side in range(len(t.signs)):
        counted = kept_a * t.soc_per_as[max(s["cell"][side], 1) - 1] * elapsed_s
        s["soc"][side] = min(1.0, max(0.0, s["soc"][side] - counted))
    s["envelope"] = min(1.0, s["envelope"] + t.drift * max(1.0, elapsed_s / t.step_range_s[1]))
    s["transient"] *= t.transient_decay
    s["since_correction_s"] += elapsed_s
    return flags


@compiled
def _screen_current(t: PackArrays, current_a: float) -> int:
    low_a, high_a = t.current_range_a
    if not abs(current_a) <= _PLAUSIBLE_CURRENT * max(-low_a, high_a):
        return BAD_CURRENT
    return 0 if low_a <= current_a <= high_a else OUT_OF_LIMITS


@compiled
def _rank(t: PackArrays, s: State, voltages_v: Array) -> tuple[int, int]:
    """The cells with the lowest and the highest OCV estimate; -1 if a voltage is unusable."""
    lowest, highest, lowest_v, highest_v = 0, 0, math.inf, -math.inf
    for index in range(len(voltages_v)):
        if not t.plausible_range_v[0] <= voltages_v[index] <= t.plausible_range_v[1]:
            return -1, -1
        ocv_v = cell_ocv(t, s, voltages_v, index)
        if ocv_v < lowest_v:
            lowest, lowest_v = index, ocv_v
        if ocv_v > highest_v:
            highest, highest_v = index, ocv_v
    return lowest, highest


@compiled
def _follow(t: PackArrays, s: State, voltages_v: Array, side: int, leader: int) -> None:
    """Switch to the leading cell, or correct toward the chosen one; then keep within eps."""
    sign, soc, leader_v = t.signs[side], s["soc"][side], cell_ocv(t, s, voltages_v, leader)
    s["held"][side] = min(s["held"][side] + 1, t.dwell_samples)
    if s["cell"][side] == 0:
        s["cell"][side], s["held"][side] = leader + 1, 0
    chosen_v = cell_ocv(t, s, voltages_v, s["cell"][side] - 1)
    if s["held"][side] == t.dwell_samples and s["cell"][side] != leader + 1:
        threshold_v = leader_v + sign * t.switch_v
        if sign * (chosen_v - threshold_v) >= 0 or sign * (soc - soc_at(t, threshold_v)) > 0:
            s["cell"][side], s["held"][side] = leader + 1, 0
            s["soc"][side] = soc_at(t, leader_v)
            return
    limit_v = leader_v + sign * t.eps_v
    soc, limit = solve(t, 1.0, soc, t.gain, chosen_v), soc_at(t, limit_v)
    s["soc"][side] = limit if sign * (soc - limit) > 0 else soc


@compiled
def _correct(t: PackArrays, s: State, voltages_v: Array, lowest: int, highest: int) -> int:
    radius, unknown = t.radius + s["transient"], math.isnan(s["soc"][0])
    for side in range(len(t.signs)):
        read = soc_at(t, cell_ocv(t, s, voltages_v, lowest if t.signs[side] > 0 else highest))
        if unknown:
            s["soc"][side], s["envelope"] = read, min(1.0, radius)
        elif abs(read - s["soc"][side]) > s["envelope"] + radius:
            # One glitch is set aside; a lasting change soon fits the widened envelope.
            s["envelope"] = min(1.0, 2 * s["envelope"])
            return CONTRADICTION | PAUSED
    for side in range(len(t.signs)):
        _follow(t, s, voltages_v, side, lowest if t.signs[side] > 0 else highest)
    shrunk = s["envelope"] - t.rate * (s["envelope"] - radius)
    s["envelope"] = min(1.0, max(radius + t.margin, shrunk))
    s["since_correction_s"] = 0.0
    return 0


@compiled
def step(
    t: PackArrays, s: State, elapsed_s: float, current_a: float, voltages_v: Array
) -> tuple[float, float, float, int]:
    """Take one sample; return the first and the last side's SOC, their bound, and the flags."""
    flags = _screen_current(t, current_a)
    if s["started"]:
        flags |= _predict(t, s, elapsed_s)
    s["current_a"] = 0.0 if flags & BAD_CURRENT else current_a
    lowest, highest = _rank(t, s, voltages_v)
    if lowest < 0:
        flags |= BAD_READING
    if flags & (BAD_READING | BAD_CURRENT) or s["since_correction_s"] < t.step_range_s[0]:
        flags |= PAUSED
    else:
        flags |= _correct(t, s, voltages_v, lowest, highest)
    first, last = s["soc"][0], s["soc"][len(t.signs) - 1]
    if math.isnan(first):
        return 0.5, 0.5, 1.0, flags | UNPROVED
    s["started"] = True
    if flags & _BREAKS_THE_PROOF:
        s["lapsed"] = True
    bound, flags = (1.0, flags | UNPROVED) if s["lapsed"] else (s["envelope"], flags)
    return min(first, last), max(first, last), bound, flags


@compiled
def run(
    t: PackArrays, s: State, elapsed_s: Array, current_a: Array, voltages_v: Array
) -> tuple[Array, NDArray[np.int64], Array, NDArray[np.uint8]]:
    """Step through a log; return SOC and cell as [side, row], and the bound and flags per row."""
    rows, sides = len(elapsed_s), len(t.signs)
    soc, cell = np.empty((2, rows)), np.empty((sides, rows), np.int64)
    bound, flags = np.empty(rows), np.empty(rows, np.uint8)
    for row in range(rows):
        soc[0, row], soc[1, row], bound[row], flags[row] = step(
            t, s, elapsed_s[row], current_a[row], voltages_v[row]
        )
        for side in range(sides):
            cell[side, row] = s["cell"][side]
    return soc[:sides], cell, bound, flags
