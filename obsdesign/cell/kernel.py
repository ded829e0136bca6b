"""One step of the observer, exactly as docs/table-format.md states it."""

import math

import numpy as np
from numpy.typing import NDArray

from obsdesign.cell.arrays import Arrays, Flag, State
from obsdesign.core.arrays import Array
from obsdesign.runtime.compiled import compiled, compiled_step, inlined

PAUSED, BAD_READING, BAD_CURRENT, TIME_STEP = (int(flag) for flag in list(Flag)[:4])
OUT_OF_LIMITS, CONTRADICTION, LONG_PAUSE, UNPROVED = (int(flag) for flag in list(Flag)[4:])
_BREAKS_THE_PROOF = BAD_CURRENT | TIME_STEP | OUT_OF_LIMITS | CONTRADICTION
_PLAUSIBLE_CURRENT = 4.0  # times the larger current limit

Place = tuple[int, int, float]  # two neighbouring knots, and the share of the way between them


@inlined
def locate(grid: Array, point: float) -> Place:
    low, high = 0, len(grid) - 1
    while high - low > 1:
        middle = (low + high) // 2
        if point < grid[middle]:
            high = middle
        else:
            low = middle
    share = 0.0 if high == low else (point - grid[low]) / (grid[high] - grid[low])
    return low, high, min(1.0, max(0.0, share))


@inlined
def along(row: Array, place: Place) -> float:
    return float(row[place[0]] + place[2] * (row[place[1]] - row[place[0]]))


@inlined
def across(rows: Array, warmth: Place, charge: Place) -> float:
    cold = along(rows[warmth[0]], charge)
    return cold + warmth[2] * (along(rows[warmth[1]], charge) - cold)


@inlined
def output_at(t: Arrays, output: int, warmth: Place, charge: Place, current_a: float) -> float:
    """An output, leaving out the RC voltages."""
    value = across(t.outputs[output], warmth, charge)
    return value - across(t.r0_ohm, warmth, charge) * current_a if output == 0 else value


@inlined
def counted_soc(t: Arrays, warmth: Place, current_a: float, elapsed_s: float) -> float:
    """The SOC that a current removes."""
    kept_a = current_a * t.coulombic_efficiency if current_a < 0 else current_a
    return kept_a * elapsed_s / (3600 * along(t.capacity_ah, warmth))


@inlined
def guess_soc(t: Arrays, warmth: Place, current_a: float, readings: Array) -> float:
    """The SOC that explains all readings best, by least squares on each table segment."""
    # Under load the RC voltages are unknown: take them half built, and trust the voltage less.
    half_rc_v = 0.0
    for pair in range(len(t.rc_tau_s)):
        half_rc_v += 0.5 * along(t.rc_r_ohm[pair], warmth) * current_a
    best_soc, best_cost = 0.5, math.inf
    for knot in range(len(t.soc) - 1):
        miss_miss = miss_rise = rise_rise = 0.0
        for output in range(len(readings)):
            rc_v = half_rc_v if output == 0 else 0.0
            scale = t.output_errors[output] + abs(rc_v)
            start = output_at(t, output, warmth, (knot, knot, 0.0), current_a)
            end = output_at(t, output, warmth, (knot + 1, knot + 1, 0.0), current_a)
            miss, rise = (readings[output] + rc_v - start) / scale, (end - start) / scale
            miss_miss += miss * miss
            miss_rise += miss * rise
            rise_rise += rise * rise
        share = min(1.0, max(0.0, miss_rise / rise_rise)) if rise_rise > 0 else 0.5
        cost = miss_miss - share * (2 * miss_rise - share * rise_rise)
        if cost < best_cost - 1e-9:  # rounding must not choose among equal minima
            best_soc, best_cost = along(t.soc, (knot, knot + 1, share)), cost
    return best_soc


@inlined
def _predict(t: Arrays, s: State, elapsed_s: float) -> int:
    flags = 0 if t.step_range_s[0] <= elapsed_s <= t.step_range_s[1] else TIME_STEP
    if not 0 <= elapsed_s < math.inf:
        elapsed_s = t.sample_time_s
    warmth = locate(t.temperature_c, s["temperature_c"])
    for pair in range(len(t.rc_tau_s)):
        settled_v = along(t.rc_r_ohm[pair], warmth) * s["current_a"]
        moved_v = -math.expm1(-elapsed_s / t.rc_tau_s[pair]) * (settled_v - s["rc_v"][pair])
        s["rc_v"][pair] += moved_v + s["rc_correction_v"][pair]
        s["rc_correction_v"][pair] = 0.0
    s["soc"] -= counted_soc(t, warmth, s["current_a"], elapsed_s)
    if not t.corrects_rc:
        s["soc"] = min(1.0, max(0.0, s["soc"]))
    s["since_correction_s"] += elapsed_s
    return flags


@inlined
def screen(t: Arrays, current_a: float, readings: Array, temperature_c: float) -> int:
    """Flag what is wrong with a sample."""
    flags = 0
    low_a, high_a = t.current_range_a
    if not abs(current_a) <= _PLAUSIBLE_CURRENT * max(-low_a, high_a):
        flags |= BAD_CURRENT
    elif not low_a <= current_a <= high_a:
        flags |= OUT_OF_LIMITS
    if len(t.temperature_c) > 1:
        if not t.temperature_range_c[0] <= temperature_c <= t.temperature_range_c[1]:
            flags |= OUT_OF_LIMITS
        if not -100 <= temperature_c <= 200:
            flags |= BAD_READING
    for output in range(len(readings)):
        if not t.plausible_ranges[output, 0] <= readings[output] <= t.plausible_ranges[output, 1]:
            flags |= BAD_READING
    return flags


@inlined
def _select_region(t: Arrays, s: State, soc: float) -> None:
    if s["region"] >= 0 and t.thresholds[s["region"], 1] <= soc <= t.thresholds[s["region"], 2]:
        return
    s["region"] = 0
    rounded = np.float32(soc)  # a start on an edge, such as 0.1, must choose as firmware does
    while s["region"] < len(t.thresholds) - 1 and rounded >= t.thresholds[s["region"], 0]:
        s["region"] += 1


@inlined
def _correct(t: Arrays, s: State, warmth: Place, soc: float, readings: Array) -> int:
    flags, charge, beyond = 0, locate(t.soc, soc), s["soc"] - soc
    stage, band, region = s["stage"], warmth[0], s["region"]
    drop_v = across(t.r0_ohm, warmth, charge) * s["current_a"]
    for pair in range(len(t.rc_tau_s)):
        drop_v += s["rc_v"][pair]
    trust = max(t.least_trust[stage], 1 / (1 + (drop_v / t.half_trust_v) ** 2))
    for output in range(len(readings)):
        innovation = readings[output] - across(t.outputs[output], warmth, charge)
        if output == 0:
            innovation += drop_v
        if beyond != 0:
            full = across(t.outputs[output], warmth, (-1, -1, 0.0))
            innovation -= beyond * (full - across(t.outputs[output], warmth, (0, 0, 0.0)))
        limit = t.innovation_limits[stage, region, output]
        if abs(innovation) > limit:
            innovation = math.copysign(limit, innovation)
            flags = CONTRADICTION
        innovation *= trust
        for pair in range(t.gains.shape[3] - 1):
            s["rc_correction_v"][pair] += t.gains[stage, band, region, pair, output] * innovation
        s["soc"] += t.gains[stage, band, region, -1, output] * innovation
    s["since_correction_s"] = 0.0
    return flags


@inlined
def _advance_envelope(t: Arrays, s: State, paused: bool) -> int:
    stage = s["stage"]
    rate, target, growth = t.envelopes[stage, 1], t.envelopes[stage, 2], t.envelopes[stage, 3]
    if not paused:
        s["envelope"] = target + (1 - rate) * max(0.0, s["envelope"] - target)
        s["corrections"] += 1
    elif math.isnan(growth):
        s["lapsed"] = True
    else:
        s["envelope"] += growth
    s["envelope"] = min(s["envelope"], t.envelope_cap)
    if s["corrections"] >= t.envelopes[stage, 4] and s["envelope"] <= t.envelopes[stage + 1, 0]:
        s["stage"], s["corrections"] = stage + 1, 0
    # After a long pause, fall back to a stage that is proved for the larger error.
    while s["stage"] > 0 and s["envelope"] > t.envelopes[s["stage"], 0]:
        s["stage"] -= 1
        s["corrections"] = int(t.envelopes[s["stage"], 4])
    if s["envelope"] > t.envelopes[s["stage"], 0]:
        s["lapsed"] = True
    allowed = t.correcting_samples * t.pause_samples
    debt = s["pause_debt"] + (t.correcting_samples if paused else -t.pause_samples)
    s["pause_debt"] = min(max(debt, 0), allowed)
    return LONG_PAUSE if debt > allowed else 0


@compiled_step
def step(
    t: Arrays, s: State, elapsed_s: float, current_a: float, readings: Array, temperature_c: float
) -> tuple[float, float, int]:
    """Take one sample; return the SOC at its instant, the proved error bound, and the flags."""
    flags = screen(t, current_a, readings, temperature_c)
    if s["started"]:
        flags |= _predict(t, s, elapsed_s)
    s["current_a"] = 0.0 if flags & BAD_CURRENT else current_a
    if -100 <= temperature_c <= 200:
        s["temperature_c"] = temperature_c
    warmth = locate(t.temperature_c, s["temperature_c"])
    unusable = flags & (BAD_READING | BAD_CURRENT) != 0
    if math.isnan(s["soc"]):
        if unusable:
            return 0.5, 1.0, flags | PAUSED | UNPROVED
        s["soc"] = guess_soc(t, warmth, current_a, readings)
    s["started"] = True
    soc, bound = min(1.0, max(0.0, s["soc"])), min(1.0, s["envelope"])
    _select_region(t, s, soc)
    paused = (
        unusable
        or not t.current_window_a[0] <= current_a <= t.current_window_a[1]
        or t.counting[s["stage"], s["region"]]
        or s["since_correction_s"] < t.step_range_s[0]
    )
    flags |= PAUSED if paused else _correct(t, s, warmth, soc, readings)
    flags |= _advance_envelope(t, s, paused)
    if flags & _BREAKS_THE_PROOF:
        s["lapsed"] = True
    return (soc, 1.0, flags | UNPROVED) if s["lapsed"] else (soc, bound, flags)


@compiled
def run(
    t: Arrays, s: State, elapsed_s: Array, current_a: Array, readings: Array, temperature_c: Array
) -> tuple[Array, Array, NDArray[np.uint8], NDArray[np.int8], NDArray[np.int8]]:
    """Step through a log; return SOC, bound, flags, region and stage per row."""
    rows = len(elapsed_s)
    soc, bound, flags = np.empty(rows), np.empty(rows), np.empty(rows, np.uint8)
    region, stage = np.empty(rows, np.int8), np.empty(rows, np.int8)
    for row in range(rows):
        stage[row] = s["stage"]
        soc[row], bound[row], flags[row] = step(
            t, s, elapsed_s[row], current_a[row], readings[row], temperature_c[row]
        )
        region[row] = s["region"]
    return soc, bound, flags, region, stage
