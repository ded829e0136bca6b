"""The part of the kernel that keeps the regression's memory, and bounds its disturbance."""

from obsdesign.health.algebra import Vector, dot, vector_of
from obsdesign.health.arrays import HealthArrays
from obsdesign.health.state import Estimate, State
from obsdesign.runtime.compiled import inlined
from obsdesign.runtime.flags import CONTRADICTION, PAUSED
from obsdesign.runtime.interpolation import Position, at_temperature
from obsdesign.runtime.primitives import decayed_share

DROP = 3  # its place among the filtered signals, after the three regressors


@inlined
def _largest_rc_error_v(table: HealthArrays, state: State, pair: int) -> float:
    largest_v = max(abs(state.slow_v[pair]), abs(state.fast_v[pair]))
    return float(table.disturbance_rc_peak_v[pair] + table.factor_ranges[1][1] * largest_v)


@inlined
def forget(table: HealthArrays, state: State) -> None:
    """Begin the proof again: no memory, and RC voltages that may be anything."""
    for entry in range(len(state.products)):
        state.products[entry] = 0.0
    state.bounded_v2 = 0.0
    state.creep_v2 = 0.0
    for pair in range(len(table.rc_tau_s)):
        state.rc_error_v[pair] = _largest_rc_error_v(table, state, pair)
    state.held_is_valid = False
    state.linked = False


@inlined
def fade(table: HealthArrays, state: State, elapsed_s: float, on_time: bool) -> None:
    """Forget one step's share of the memory, and more for a step of another length."""
    for entry in range(len(state.products)):
        state.products[entry] -= table.forgetting * state.products[entry]
    state.bounded_v2 -= table.forgetting * state.bounded_v2
    state.creep_v2 -= table.forgetting * state.creep_v2
    if not on_time:
        kept = 1.0 - decayed_share(table.forgetting * elapsed_s / table.step_range_s[1])
        for entry in range(len(state.products)):
            state.products[entry] *= kept
        state.bounded_v2 *= kept
        state.creep_v2 *= kept


@inlined
def predict_pair(
    table: HealthArrays,
    state: State,
    pair: int,
    temperature: Position,
    elapsed_s: float,
    valid: bool,
) -> float:
    """Move a pair's two lags and its error bound on. Returns how far its error may have crept."""
    time_constants = elapsed_s / table.rc_tau_s[pair]
    slow = decayed_share(table.rate_factors[0] * time_constants)
    fast = decayed_share(table.rate_factors[1] * time_constants)
    settled_v = at_temperature(table.rc_r_ohm[pair], temperature) * state.current_a
    gap_v = max(abs(settled_v - state.slow_v[pair]), abs(settled_v - state.fast_v[pair]))
    error_v = state.rc_error_v[pair]
    crept_v = 0.0
    if valid:
        target_v = table.disturbance_rc_ohm[pair][temperature.knot] * abs(state.current_a)
        target_v += table.disturbance_rc_v[pair] + table.disturbance_rc_bend[pair] * gap_v
        target_v += table.disturbance_rc_spread * abs(state.fast_v[pair] - state.slow_v[pair])
        if table.rc_weights[pair] < 1.0:
            crept_v = fast * (target_v + error_v)
        if target_v > error_v:
            error_v += fast * (target_v - error_v)
        else:
            error_v += slow * (target_v - error_v)
    else:
        moved_v = _largest_rc_error_v(table, state, pair) + table.factor_ranges[1][1] * gap_v
        error_v += fast * (moved_v + table.disturbance_rc_v[pair])
    state.slow_v[pair] += slow * (settled_v - state.slow_v[pair])
    state.fast_v[pair] += fast * (settled_v - state.fast_v[pair])
    state.rc_error_v[pair] = min(_largest_rc_error_v(table, state, pair), error_v)
    return crept_v


@inlined
def predict_filters(
    table: HealthArrays, state: State, elapsed_s: float, counted_soc: float, crept_v: float
) -> None:
    """The high-pass filters decay, and the drop loses the OCV's expected change."""
    for signal in range(len(state.filtered)):
        state.filtered[signal] -= table.filter_share * state.filtered[signal]
    state.filtered[DROP] -= table.ocv_slopes_v[state.segment] * counted_soc
    creep_v_per_s = table.disturbance_ocv_v_per_as[state.segment] * abs(state.current_a)
    creep_v_per_s += table.disturbance_ocv_v_per_s
    state.creep_v -= table.filter_share * state.creep_v
    state.creep_v += creep_v_per_s * elapsed_s + crept_v


@inlined
def _filter(state: State, signal: int, value_v: float) -> None:
    if state.linked:
        state.filtered[signal] += value_v - state.last[signal]
    else:
        state.filtered[signal] = 0.0
    state.last[signal] = value_v


@inlined
def learn(
    table: HealthArrays,
    state: State,
    regressors_v: Vector,
    voltage_v: float,
    bounded_v: float,
    estimate: Estimate,
) -> int:
    """Filter the regressors and the drop, and add them to the memory."""
    _filter(state, 0, regressors_v.r0)
    _filter(state, 1, regressors_v.rc)
    _filter(state, 2, regressors_v.speed)
    _filter(state, DROP, -voltage_v)
    if not state.linked:
        state.linked = True
        state.creep_v = 0.0
        weight = table.forgetting * table.disturbance_start_weight
        state.bounded_v2 += weight * bounded_v * bounded_v
        return PAUSED
    predicted_v = dot(vector_of(state.factors), vector_of(state.filtered))
    estimate.voltage_error_v = predicted_v - state.filtered[DROP]
    if abs(estimate.voltage_error_v) > table.innovation_limit_v:
        forget(table, state)
        return PAUSED | CONTRADICTION
    state.bounded_v2 += table.forgetting * bounded_v * bounded_v
    state.creep_v2 += table.forgetting * state.creep_v * state.creep_v
    if abs(state.filtered[0]) + abs(state.filtered[1]) > table.dead_zone_v:
        entry = 0
        for row in range(len(state.filtered)):
            weighted_v = table.forgetting * state.filtered[row]
            for column in range(row + 1):
                state.products[entry] += weighted_v * state.filtered[column]
                entry += 1
    return 0
