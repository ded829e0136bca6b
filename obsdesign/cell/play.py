"""One run of the adversary's cell against the observer."""

import math
from typing import NamedTuple

import numpy as np

from obsdesign.cell.adversary import Plant, Scenario
from obsdesign.cell.arrays import Arrays
from obsdesign.cell.blocks import (
    CURRENT,
    FILTERED,
    HYSTERESIS,
    LOAD,
    SOC,
    Window,
    block_error,
    model_output,
    slide,
    spare_load_a,
)
from obsdesign.cell.kernel import step
from obsdesign.cell.premises import (
    Premises,
    Use,
    count_light_blocks,
    light_limit_a,
    plan_full_charge,
)
from obsdesign.cell.state import NO_REGION, Estimate, State
from obsdesign.core.arrays import Array
from obsdesign.runtime.compiled import by_reference, compiled, inlined
from obsdesign.runtime.flags import CONTRADICTION, LONG_PAUSE
from obsdesign.runtime.interpolation import (
    Position,
    across,
    at_temperature,
    locate,
    locate_temperature,
)


class Trial(NamedTuple):
    """The claim under test, and the length of a run."""

    premises: Premises
    settling_s: float
    samples: int


class Outcome(NamedTuple):
    """A run ends early if it cannot keep to the assumptions; nothing after that counts."""

    error: float  # the worst from the settling time on; negative if no sample counted
    overrun: float  # the most by which an error passed the running bound
    miss: float  # the most by which the SOC or capacity lay outside its interval; 1 if empty


def play(
    t: Arrays, s: State, p: Plant, c: Scenario, trial: Trial, record: Array | None = None
) -> Outcome:
    """Each row of `record` gets a sample: the true SOC and current, then the readings of both."""
    rc_v, readings = c.rc_start * p.initial_rc_v, np.empty(len(p.outputs))
    window, use = Window.empty(p), Use.zeroed()
    window.now[SOC], window.now[HYSTERESIS] = c.start_soc, c.hysteresis
    window.now[FILTERED : FILTERED + len(p.polarisation_tau_s)] = c.rc_start * p.initial_filtered_a
    use.load_a = t.initial_load_a
    record = np.empty((0, 0)) if record is None else record
    found = _compiled_run(t, s, Estimate.zeroed(), p, c, trial, window, use, rc_v, readings, record)
    return Outcome(*found)


@inlined
def _current_error_a(p: Plant, c: Scenario, true_a: float) -> float:
    return c.current_error * (p.current_error_a + p.current_share * abs(true_a))


@inlined
def _reading_a(t: Arrays, p: Plant, c: Scenario, true_a: float) -> float:
    low_a, high_a = t.current_window_a
    return min(high_a, max(low_a, true_a + _current_error_a(p, c, true_a)))


@inlined
def _currents(
    t: Arrays, p: Plant, c: Scenario, sample: int, discharging: bool, limit_a: float
) -> tuple[float, float]:
    """The true and the measured current that the scenario wants next."""
    (least_a, most_a), (low_a, high_a) = p.current_limits_a, t.current_window_a
    period = max(1, t.pause_samples + t.correcting_samples)
    pausing = c.pauses > 0 and sample % period < t.pause_samples
    least_a, most_a = max(least_a, -limit_a), min(most_a, limit_a)
    if pausing and (low_a > least_a or high_a < most_a):
        upward = high_a < most_a and (discharging or low_a <= least_a)
        edge_a, end_a = (high_a, most_a) if upward else (low_a, least_a)
        measured_a = edge_a + c.pauses * (end_a - edge_a)
        error_a = _current_error_a(p, c, measured_a) / (1 + p.current_share)
        return min(most_a, max(least_a, measured_a - error_a)), measured_a
    true_a = c.discharge * min(p.current_limits_a[1], high_a)
    if not discharging:
        true_a = c.charge * max(p.current_limits_a[0], low_a)
    true_a = min(most_a, max(least_a, true_a))
    return true_a, _reading_a(t, p, c, true_a)


@inlined
def _advance(
    p: Plant,
    now: Array,
    rc_v: Array,
    after: float,
    step_s: float,
    temperature: Position,
    growth: float,
) -> None:
    true_a, midway = now[CURRENT], locate(p.rc_soc, (now[SOC] + after) / 2)
    for pair in range(len(rc_v)):
        r_ohm = across(p.rc_r_ohm[pair], temperature, midway)
        tau_s = across(p.rc_tau_s[pair], temperature, midway)
        tau_s += r_ohm * across(p.rc_c_farad[pair], temperature, midway)
        settled_v = growth * r_ohm * true_a
        rc_v[pair] = settled_v + math.exp(-step_s / tau_s) * (rc_v[pair] - settled_v)
    for term in range(len(p.polarisation_tau_s)):
        settled_a = true_a / (1 + abs(true_a) * p.saturation_per_a[term])
        kept = math.exp(-step_s / p.polarisation_tau_s[term])
        now[FILTERED + term] = settled_a + kept * (now[FILTERED + term] - settled_a)
    if p.hysteresis_per_as > 0:
        branch = -math.copysign(1.0, true_a)
        kept = math.exp(-abs(true_a) * step_s * p.hysteresis_per_as)
        now[HYSTERESIS] = branch + kept * (now[HYSTERESIS] - branch)
    now[SOC] = after


def _run(
    arrays: Arrays,
    s: State,
    estimate: Estimate,
    plant: Plant,
    c: Scenario,
    trial: Trial,
    w: Window,
    use: Use,
    rc_v: Array,
    readings: Array,
    record: Array,
) -> tuple[float, float, float]:
    t, p, premises, now = by_reference(arrays), by_reference(plant), trial.premises, w.now
    step_s = p.sample_time_s * (1 + c.jitter * p.jitter)
    true_c = p.temperature_c[0] + c.temperature * (p.temperature_c[-1] - p.temperature_c[0])
    measured_c = true_c + c.temperature_error * p.temperature_error_c
    if t.watches_temperature:
        measured_c = 0.5 * (t.temperature_range_c[0] + t.temperature_range_c[1])
    temperature = locate_temperature(p.temperature_c, true_c)
    band = locate_temperature(t.temperature_c, measured_c).knot
    model_as = 3600 * at_temperature(p.capacity_ah, temperature)
    capacity_share = c.capacity * p.capacity_tolerance
    growth = max(0.0, 1 + c.resistance * p.resistance_tolerance)
    goal, other_goal, in_service = c.far_soc, c.start_soc, premises.full_every_s > 0
    worst, worst_by_last_full, overrun, miss = -1.0, -1.0, -math.inf, -math.inf
    for sample in range(trial.samples):
        soc, settled = now[SOC], sample * step_s >= trial.settling_s
        capacity_as = model_as * (1 + capacity_share)
        limit_a = min(spare_load_a(p, w, sample), light_limit_a(premises, use, c.pauses > 0))
        if in_service:
            missing_as = (p.soc_range[1] - soc) * capacity_as
            limit_a = min(limit_a, plan_full_charge(p, premises, use, missing_as, step_s))
        true_a, measured_a = _currents(t, p, c, sample, soc > goal, limit_a)
        if use.charging:
            true_a, measured_a = -limit_a, _reading_a(t, p, c, -limit_a)
        after = soc - true_a * (p.efficiency if true_a < 0 else 1.0) * step_s / capacity_as
        if not p.soc_range[0] <= after <= p.soc_range[1]:
            true_a, measured_a, after = 0.0, _reading_a(t, p, c, 0.0), soc
        now[CURRENT], now[LOAD] = true_a, abs(true_a)
        slide(p, w, sample)
        push = math.copysign(1.0, c.push) * (1 - 2 * (int(sample * c.reversals**4) % 2))
        region, possible = 0 if s.region == NO_REGION else s.region, True
        for output in range(len(readings)):
            lean = push * math.copysign(1.0, t.gains[s.stage, band, region, -1, output])
            if use.charging and output == 0:
                lean = 1.0  # a high voltage lifts the interval soonest
            exact = model_output(p, output, now, 1.0, temperature, growth)
            error = lean * p.output_errors[output]
            if p.block_samples > 0:
                error = block_error(p, w, sample, output, exact, lean, temperature, growth)
                possible &= abs(error) <= p.output_errors[output]
            readings[output] = exact + error
        if not possible:
            break
        for pair in range(len(rc_v)):
            readings[0] -= rc_v[pair]
        flags = step(t, s, step_s, measured_a, readings, measured_c, estimate)
        if sample < len(record):
            record[sample, 0], record[sample, 1], record[sample, 2] = soc, true_a, measured_a
            for output in range(len(readings)):
                record[sample, 3 + output] = readings[output]
        error = abs(estimate.soc - soc)
        overrun = max(overrun, error - estimate.soc_error_bound)
        if t.has_interval:
            miss = max(miss, estimate.soc_low - soc, soc - estimate.soc_high)
            miss = 1.0 if flags & CONTRADICTION else miss
        if t.learns_capacity:
            true_ah = p.reference_capacity_ah * (1 + capacity_share)
            below, above = estimate.capacity_low_ah / true_ah, estimate.capacity_high_ah / true_ah
            miss = max(miss, below - 1, 1 - above)
            # It ages as fast as it may, away from the end of the tolerance that it began at.
            aged = (p.ageing_per_s + p.ageing_per_as * abs(true_a)) * step_s
            capacity_share -= math.copysign(aged, c.capacity)
            capacity_share = min(p.capacity_tolerance, max(-p.capacity_tolerance, capacity_share))
        if premises.light_blocks > 0:
            count_light_blocks(t, s, use, sample, measured_a)
            if settled and use.heavy_blocks >= premises.light_blocks:
                break
        if settled:
            worst = max(worst, error)
        if flags & LONG_PAUSE and not t.has_interval:  # it has stayed in a counting band
            break
        if in_service:
            if use.since_full_s > premises.full_every_s:
                break
            if use.since_full_as > premises.full_every_as:
                break
            if s.samples == 0 and s.low >= t.full_soc:
                # Only now is it certain that the time since the last one kept the premise.
                worst_by_last_full, use.charging = worst, False
                use.since_full_s, use.since_full_as = 0.0, 0.0
            use.since_full_s += step_s
            use.since_full_as += abs(measured_a) * step_s
        if (soc - goal) * (after - goal) <= 0:
            goal, other_goal = other_goal, goal
        _advance(p, now, rc_v, after, step_s, temperature, growth)
    return worst_by_last_full if in_service else worst, overrun, miss


_compiled_run = compiled(_run, allocates=False)
