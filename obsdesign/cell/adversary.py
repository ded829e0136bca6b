"""A cell that keeps to a table's assumptions and otherwise does its worst."""

import math
from typing import NamedTuple

import numpy as np

from obsdesign.cell.arrays import Arrays
from obsdesign.cell.kernel import step
from obsdesign.cell.state import NO_REGION, Estimate, State
from obsdesign.cell.table import GainTable
from obsdesign.core.arrays import Array
from obsdesign.model.curves import as_curve
from obsdesign.runtime.compiled import compiled, inlined
from obsdesign.runtime.flags import LONG_PAUSE
from obsdesign.runtime.interpolation import across, at_temperature, locate, locate_temperature

_INSIDE = 1 - 1e-6  # keeps rounding from carrying an error past its limit


class Scenario(NamedTuple):
    """One run. Apart from the SOCs, each field is a share of its limit, from -1 or 0 to 1."""

    start_soc: float
    first_error: float  # the first estimate minus the truth, in SOC
    far_soc: float  # the cell shuttles between here and `start_soc`
    push: float  # the sensors err so as to raise (+) or lower (-) the estimate
    reversals: float  # how often the push reverses; 0 never
    current_error: float
    discharge: float
    charge: float
    pauses: float  # above 0: the longest pauses, this far outside the current window
    rc_start: float
    temperature: float
    temperature_error: float
    capacity: float
    resistance: float
    jitter: float


class Plant(NamedTuple):
    """The model as the design file states it, which the observer's tables only approximate."""

    soc: Array
    temperature_c: Array
    outputs: Array
    r0_ohm: Array
    capacity_ah: Array
    rc_soc: Array
    rc_r_ohm: Array  # [pair, temperature, rc_soc], like the next two
    rc_tau_s: Array  # 0 for a pair that states its capacitance
    rc_c_farad: Array  # 0 for any other
    output_errors: Array
    initial_rc_v: Array
    soc_range: tuple[float, float]
    current_limits_a: tuple[float, float]
    sample_time_s: float
    jitter: float
    efficiency: float
    current_error_a: float
    temperature_error_c: float
    capacity_tolerance: float
    resistance_tolerance: float


def build_plant(table: GainTable) -> Plant:
    """Without a claimed bound, the plant is the observer's own tables with no error."""
    model, cell, lookup = table.model, table.model.cell, table.observer.lookup
    exact = table.claim.soc_error_bound is None
    share = 0.0 if exact else _INSIDE
    r0 = as_curve(cell.r0_ohm)
    knots = [soc for curve in (*model.output_curves, r0) for soc in curve.soc or ()]
    soc, degrees = np.unique([*knots, *np.linspace(0, 1, 40_001)]), model.temperature_knots_c
    stated = (
        soc,
        degrees,
        [[curve(soc, t) for t in degrees] for curve in model.output_curves],
        [r0(soc, t) for t in degrees],
        [as_curve(cell.capacity_ah)(0.0, t) for t in degrees],
    )
    tabled = (
        lookup.soc,
        lookup.temperature_c,
        lookup.outputs,
        lookup.r0_ohm,
        lookup.capacity_ah,
    )
    grid, grid_c, outputs, r0_ohm, capacity_ah = map(np.array, tabled if exact else stated)
    errors = np.array(model.output_errors)
    errors[0] += model.tolerances.hysteresis_v
    return Plant(
        grid,
        grid_c,
        outputs,
        r0_ohm,
        capacity_ah,
        *_pair_tables(table, grid_c, exact=exact),
        output_errors=share * errors,
        initial_rc_v=np.array(table.claim.initial_rc_error_v),
        soc_range=cell.soc_range,
        current_limits_a=(-model.operation.max_charge_a, model.operation.max_discharge_a),
        sample_time_s=model.operation.sample_time_s,
        jitter=_INSIDE * model.operation.timing_jitter,
        efficiency=lookup.coulombic_efficiency if exact else cell.coulombic_efficiency,
        current_error_a=share * model.errors.current_a,
        temperature_error_c=share * model.errors.temperature_c,
        capacity_tolerance=share * model.tolerances.capacity,
        resistance_tolerance=share * model.tolerances.resistance,
    )


def _pair_tables(
    table: GainTable, degrees: Array, *, exact: bool
) -> tuple[Array, Array, Array, Array]:
    """The plant's `rc_soc`, `rc_r_ohm`, `rc_tau_s` and `rc_c_farad`."""
    pairs, lookup = table.model.cell.rc, table.observer.lookup
    soc = np.unique([0.0, 1.0, *(z for p in pairs for t in p.tables.values() for z in t.soc or ())])
    values = np.zeros((3, len(pairs), len(degrees), len(soc)))
    for j, pair in enumerate(pairs):
        if exact:
            values[0, j], values[1, j] = np.array(lookup.rc_r_ohm[j])[:, None], lookup.rc_tau_s[j]
        else:
            given = pair.r_ohm, pair.tau_s, pair.c_farad
            values[:, j] = [as_curve(value or 0.0)(soc, degrees[:, None]) for value in given]
    return soc, values[0], values[1], values[2]


@inlined
def _currents(
    t: Arrays, p: Plant, c: Scenario, sample: int, discharging: bool
) -> tuple[float, float]:
    """The true and the measured current that the scenario wants next."""
    (least_a, most_a), (low_a, high_a) = p.current_limits_a, t.current_window_a
    error_a = c.current_error * p.current_error_a
    period = max(1, t.pause_samples + t.correcting_samples)
    if c.pauses > 0 and sample % period < t.pause_samples and (low_a > least_a or high_a < most_a):
        upward = high_a < most_a and (discharging or low_a <= least_a)
        edge_a, limit_a = (high_a, most_a) if upward else (low_a, least_a)
        measured_a = edge_a + c.pauses * (limit_a - edge_a)
        return min(most_a, max(least_a, measured_a - error_a)), measured_a
    true_a = c.discharge * min(most_a, high_a) if discharging else c.charge * max(least_a, low_a)
    return true_a, min(high_a, max(low_a, true_a + error_a))


@compiled
def play(
    t: Arrays, s: State, estimate: Estimate, p: Plant, c: Scenario, settling_s: float, samples: int
) -> tuple[float, float, int]:
    """Return the worst settled error, the most that any passed the running bound, and the flags."""
    step_s = p.sample_time_s * (1 + c.jitter * p.jitter)
    true_c = p.temperature_c[0] + c.temperature * (p.temperature_c[-1] - p.temperature_c[0])
    measured_c = true_c + c.temperature_error * p.temperature_error_c
    temperature = locate_temperature(p.temperature_c, true_c)
    band = locate_temperature(t.temperature_c, measured_c).knot
    capacity_as = (
        3600 * at_temperature(p.capacity_ah, temperature) * (1 + c.capacity * p.capacity_tolerance)
    )
    growth = max(0.0, 1 + c.resistance * p.resistance_tolerance)
    soc, goal, other_goal = c.start_soc, c.far_soc, c.start_soc
    rc_v = c.rc_start * p.initial_rc_v
    readings = np.empty(len(p.output_errors))
    worst, overrun, all_flags = 0.0, -math.inf, 0
    for sample in range(samples):
        true_a, measured_a = _currents(t, p, c, sample, soc > goal)
        after = soc - true_a * (p.efficiency if true_a < 0 else 1.0) * step_s / capacity_as
        if not p.soc_range[0] <= after <= p.soc_range[1]:
            error_a = c.current_error * p.current_error_a
            true_a, measured_a, after = (
                0.0,
                min(t.current_window_a[1], max(t.current_window_a[0], error_a)),
                soc,
            )
        push = math.copysign(1.0, c.push) * (1 - 2 * (int(sample * c.reversals**4) % 2))
        charge = locate(p.soc, soc)
        region = 0 if s.region == NO_REGION else s.region
        for output in range(len(readings)):
            gain = t.gains[s.stage, band, region, -1, output]
            readings[output] = across(p.outputs[output], temperature, charge)
            readings[output] += push * math.copysign(p.output_errors[output], gain)
        readings[0] -= growth * across(p.r0_ohm, temperature, charge) * true_a
        midway = locate(p.rc_soc, (soc + after) / 2)
        for pair in range(len(rc_v)):
            readings[0] -= rc_v[pair]
            r_ohm = across(p.rc_r_ohm[pair], temperature, midway)
            tau_s = across(p.rc_tau_s[pair], temperature, midway)
            tau_s += r_ohm * across(p.rc_c_farad[pair], temperature, midway)
            settled_v = growth * r_ohm * true_a
            rc_v[pair] = settled_v + math.exp(-step_s / tau_s) * (rc_v[pair] - settled_v)
        flags = step(t, s, step_s, measured_a, readings, measured_c, estimate)
        error = abs(estimate.soc - soc)
        overrun, all_flags = max(overrun, error - estimate.soc_error_bound), all_flags | flags
        if sample * step_s >= settling_s:
            worst = max(worst, error)
        if flags & LONG_PAUSE:  # a stay in a counting band has left the assumptions
            break
        if (soc - goal) * (after - goal) <= 0:
            goal, other_goal = other_goal, goal
        soc = after
    return worst, overrun, all_flags
