"""Runs `kernel.step` at the table's pace over a log that keeps another.

A row at which the kernel steps is a beat. Rows between beats only count charge; a row that comes
late is corrected once for each table interval that it stands for. docs/files.md has the rules.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from obsdesign.cell import kernel
from obsdesign.cell.arrays import Arrays, State
from obsdesign.cell.kernel import BAD_CURRENT, OUT_OF_LIMITS, PAUSED, UNPROVED
from obsdesign.core.arrays import Array
from obsdesign.runtime.compiled import compiled, compiled_step, inlined

REPEATED, BETWEEN, OFF_BEAT, GAP, UNKNOWN_GAP, COUNTED, HELD, ZEROED, STRAYED = range(9)
GAP_RATIO = 3.0  # an interval this much longer than the table's and both its neighbours is a gap
HELD_INTERVALS = 10  # for how long the last current stands in for a missing one
MAX_CORRECTIONS = 4096  # per row, so that time stays linear in rows

PACE = np.dtype(
    [
        ("beat_s", "f8"),  # the time of the last beat
        ("owed", "f8"),  # the fraction of a correction that is due
        ("interval_s", "f8"),  # the last one that was not zero
        ("current_a", "f8"),  # the last valid one
        ("current_s", "f8"),
        ("missing", "?"),  # whether the last row had none
        ("temperature_c", "f8"),  # the last valid one
        ("corrected", "?"),  # at the last beat
        ("strayed", "?"),  # from the current window, since then
        ("shown_soc", "f8"),
        ("shown_bound", "f8"),
        ("extra_soc", "f8"),  # what the rows since the beat add to the kernel's own prediction
        ("extra_rc_v", "f8", 4),
        ("standing_v", "f8", 4),  # what cancels a step of each RC pair
        ("counts", "i8", 9),  # per event, the rows that it befell
        ("first_rows", "i8", 9),
        ("longest_gap_s", "f8"),
    ],
    align=True,
)
Pace = Any  # one record of dtype PACE


class Rows(NamedTuple):
    time_s: Array
    current_a: Array
    readings: Array
    temperature_c: Array
    charge_ah: Array  # empty without a counter
    counter_step_ah: float  # the counter's resolution
    drift: float  # the most SOC that one table interval miscounts
    stray_drift: float  # the part of that which a correction's budget leaves out


class Estimates(NamedTuple):
    soc: Array
    bound: Array
    flags: NDArray[np.uint8]
    region: NDArray[np.int8]
    stage: NDArray[np.int8]


@inlined
def snapped(t: Arrays, elapsed_s: float, time_s: float) -> float:
    """An interval with the rounding of large timestamps removed."""
    nearest_s = min(max(elapsed_s, t.step_range_s[0]), t.step_range_s[1])
    rounding_s = 2.0**-50 * abs(time_s) + 1e-7 * t.sample_time_s
    return nearest_s if abs(elapsed_s - nearest_s) <= rounding_s else elapsed_s


@inlined
def _tally(p: Pace, event: int, row: int) -> None:
    if p["counts"][event] == 0:
        p["first_rows"][event] = row
    p["counts"][event] += 1


@inlined
def _next_interval_s(time_s: Array, row: int) -> float:
    for later in range(row + 1, len(time_s)):
        if time_s[later] > time_s[row]:
            return float(time_s[later] - time_s[row])
    return 0.0


@inlined
def _widen(t: Arrays, s: State, soc: float) -> None:
    """Add to the running bound, and fall back to a stage that is proved for it, as pauses do."""
    s["envelope"] = min(s["envelope"] + soc, t.envelope_cap)
    while s["stage"] > 0 and s["envelope"] > t.envelopes[s["stage"], 0]:
        s["stage"] -= 1
        s["corrections"] = int(t.envelopes[s["stage"], 4])
    if s["envelope"] > t.envelopes[s["stage"], 0]:
        s["lapsed"] = True


@inlined
def _interval_current_a(t: Arrays, p: Pace, log: Rows, row: int, interval_s: float) -> float:
    """The current since the row before: that row's, unless the log knows better."""
    current_a = float(p["current_a"])
    if p["missing"]:
        recent_s = HELD_INTERVALS * max(t.sample_time_s, p["interval_s"])
        recent = log.time_s[row] - p["current_s"] <= recent_s + p["interval_s"]
        current_a = current_a if recent else 0.0
    if len(log.charge_ah) and (p["missing"] or interval_s > t.step_range_s[1]):
        moved_ah = log.charge_ah[row] - log.charge_ah[row - 1]
        if abs(moved_ah - current_a * interval_s / 3600) > 1.5 * log.counter_step_ah:
            _tally(p, COUNTED, row)
            return float(3600 * moved_ah / interval_s)
    if p["missing"]:
        _tally(p, HELD if recent else ZEROED, row - 1)
    return current_a


@inlined
def _count(t: Arrays, s: State, p: Pace, current_a: float, interval_s: float) -> None:
    """Follow one interval. The kernel will predict with the beat's readings, so keep the rest."""
    warmth = kernel.locate(t.temperature_c, p["temperature_c"])
    held_warmth, held_a = kernel.locate(t.temperature_c, s["temperature_c"]), s["current_a"]
    removed = kernel.counted_soc(t, warmth, current_a, interval_s)
    p["shown_soc"] = min(1.0, max(0.0, p["shown_soc"] - removed))
    p["extra_soc"] += kernel.counted_soc(t, held_warmth, held_a, interval_s) - removed
    for pair in range(len(t.rc_tau_s)):
        settled_v = kernel.along(t.rc_r_ohm[pair], warmth) * current_a
        settled_v -= kernel.along(t.rc_r_ohm[pair], held_warmth) * held_a
        share = -math.expm1(-interval_s / t.rc_tau_s[pair])
        p["extra_rc_v"][pair] += share * (settled_v - p["extra_rc_v"][pair])
    if not t.current_window_a[0] <= current_a <= t.current_window_a[1]:
        p["strayed"] = True


@inlined
def _corrections_due(
    t: Arrays, s: State, p: Pace, log: Rows, row: int, interval_s: float, since_s: float
) -> int:
    """How often to step at a row; 0 if a later row lies nearer to the beat."""
    low_s, high_s = t.step_range_s
    next_s = _next_interval_s(log.time_s, row)
    due = since_s / t.sample_time_s + p["owed"]
    ahead = (next_s or interval_s) / t.sample_time_s
    later_fits = low_s <= snapped(t, since_s + next_s, log.time_s[row]) <= high_s
    if low_s <= since_s <= high_s:
        return 0 if later_fits and since_s + next_s / 2 < t.sample_time_s else 1
    if since_s < low_s and (not s["lapsed"] or later_fits or due + ahead / 2 < 1):
        return 0
    usual_s = max(p["interval_s"], next_s, t.sample_time_s)
    if interval_s > GAP_RATIO * usual_s:
        # One reading after a gap must not weigh as much as all those that were missed.
        due = usual_s / t.sample_time_s
        _tally(p, GAP, row)
        p["longest_gap_s"] = max(p["longest_gap_s"], interval_s)
        peak_a = max(-t.current_range_a[0], t.current_range_a[1])
        at_rest = max(abs(p["current_a"]), abs(log.current_a[row])) <= 0.005 * peak_a
        if len(log.charge_ah) == 0 and not at_rest:
            _tally(p, UNKNOWN_GAP, row)
            _widen(t, s, peak_a * interval_s / (3600 * t.capacity_ah[0]))
    elif due >= 0.5:
        _tally(p, OFF_BEAT, row)
    else:
        return 0
    due = min(due, MAX_CORRECTIONS)
    p["owed"] = due - int(due + 0.5)
    s["since_correction_s"] += t.sample_time_s  # or the kernel would take it for too early
    return int(due + 0.5)


@inlined
def _settle_extras(t: Arrays, s: State, p: Pace, log: Rows, row: int) -> None:
    s["soc"] += p["extra_soc"]
    p["extra_soc"] = 0.0
    for pair in range(len(t.rc_tau_s)):
        s["rc_correction_v"][pair] += p["extra_rc_v"][pair]
        p["extra_rc_v"][pair] = 0.0
    if p["strayed"] and p["corrected"] and log.stray_drift > 0:
        _tally(p, STRAYED, row)
        if t.corrects_rc:  # its envelope measures the RC errors too, in which a drift weighs more
            s["lapsed"] = True
        _widen(t, s, log.stray_drift)
    p["strayed"] = False


@inlined
def _stand_still(t: Arrays, s: State, p: Pace, first: bool) -> None:
    """Cancel the cell's own motion in the next step, so that it only corrects again."""
    warmth, step_s = kernel.locate(t.temperature_c, s["temperature_c"]), t.sample_time_s
    s["soc"] += kernel.counted_soc(t, warmth, s["current_a"], step_s)
    for pair in range(len(t.rc_tau_s)):
        if first:
            to_go_v = kernel.along(t.rc_r_ohm[pair], warmth) * s["current_a"] - s["rc_v"][pair]
            p["standing_v"][pair] = math.expm1(-step_s / t.rc_tau_s[pair]) * to_go_v
        s["rc_correction_v"][pair] += p["standing_v"][pair]


@compiled_step
def run(t: Arrays, s: State, p: Pace, log: Rows, start: int, out: Estimates) -> None:
    """Fill `out` for the rows from `start` on. `s` and `p` carry over to the next call."""
    low_s, high_s = t.step_range_s
    for at in range(len(out.soc)):
        row, steps, since_s = start + at, 1, 0.0
        time_s, current_a, readings = log.time_s[row], log.current_a[row], log.readings[row]
        if s["started"]:
            interval_s = snapped(t, time_s - log.time_s[row - 1], time_s)
            since_s = snapped(t, time_s - p["beat_s"], time_s)
            regular = interval_s == since_s and low_s <= since_s <= high_s
            revised = p["current_a"] != s["current_a"] or p["temperature_c"] != s["temperature_c"]
            if interval_s == 0:
                steps = 0
            elif not regular or p["missing"] or revised:
                _count(t, s, p, _interval_current_a(t, p, log, row, interval_s), interval_s)
                if not regular:
                    steps = _corrections_due(t, s, p, log, row, interval_s, since_s)
                if steps:
                    _settle_extras(t, s, p, log, row)
            p["interval_s"] = interval_s or p["interval_s"]
            if steps == 0:
                _tally(p, BETWEEN if interval_s else REPEATED, row)
        out.stage[at] = s["stage"]
        soc, bound, flags, temperature_c = 0.0, 1.0, 0, log.temperature_c[row]
        for count in range(steps):
            if count:
                _stand_still(t, s, p, count == 1)
            elapsed_s = t.sample_time_s if count else since_s
            soc, bound, raised = kernel.step(t, s, elapsed_s, current_a, readings, temperature_c)
            flags |= raised
            if raised & PAUSED:
                break
        if steps:
            p["beat_s"], p["corrected"] = time_s, not flags & PAUSED
            p["shown_soc"], p["shown_bound"] = soc, bound
            p["temperature_c"] = s["temperature_c"]
        else:
            if -100 <= temperature_c <= 200:
                p["temperature_c"] = temperature_c
            flags = PAUSED | kernel.screen(t, current_a, readings, temperature_c)
            if flags & (BAD_CURRENT | OUT_OF_LIMITS):
                s["lapsed"] = True
            soc, bound = p["shown_soc"], p["shown_bound"] + log.drift * since_s / low_s
            if s["lapsed"]:
                bound, flags = 1.0, flags | UNPROVED
        p["missing"] = flags & BAD_CURRENT != 0
        if not p["missing"]:
            p["current_a"], p["current_s"] = current_a, time_s
        out.soc[at], out.bound[at], out.flags[at] = soc, min(1.0, bound), flags
        out.region[at] = s["region"]


@compiled
def spread(time_s: Array, tick_s: float) -> Array:
    """Space the rows of each time evenly over one tick of the clock."""
    result, first = np.empty(len(time_s)), 0
    for row in range(1, len(time_s) + 1):
        if row == len(time_s) or time_s[row] > time_s[first]:
            room_s = tick_s if row == len(time_s) else min(tick_s, time_s[row] - time_s[first])
            for shared in range(first, row):
                result[shared] = time_s[first] + room_s * (shared - first) / (row - first)
            first = row
    return result
