"""One step of the health estimator (docs/health-proof.md). Exports are printed from it."""

from obsdesign.core.arrays import Array
from obsdesign.health.algebra import Vector, clamp, dot, vector_of
from obsdesign.health.arrays import HealthArrays
from obsdesign.health.fitting import judge
from obsdesign.health.kalman import correct_soc, first_estimate, predict_soc
from obsdesign.health.memory import fade, forget, learn, predict_filters, predict_pair
from obsdesign.health.ratio_ends import GATHERED
from obsdesign.health.state import FLAG_MEANINGS, Estimate, State, saved_order
from obsdesign.health.steps import coast, know_nothing, take_step
from obsdesign.runtime.compiled import inlined
from obsdesign.runtime.estimator import Kernel
from obsdesign.runtime.flags import BAD_CURRENT, BAD_READING, CONTRADICTION, OUT_OF_LIMITS, PAUSED
from obsdesign.runtime.interpolation import (
    Position,
    across,
    at_temperature,
    locate,
    locate_temperature,
)
from obsdesign.runtime.primitives import UNKNOWN, as_float32, within
from obsdesign.runtime.sampling import (
    COLDEST_READING_C,
    FIRST_SAMPLE,
    HOTTEST_READING_C,
    NEGLIGIBLE,
    NO_SOC,
    RUNNING,
    screen_current,
    screen_step,
    stored_current_a,
)

LONGEST_S = 1e9  # a longer step counts as one of unknown length
USUAL_REST_S = 3600.0  # stands for an unknown time off


@inlined
def predict(table: HealthArrays, state: State, elapsed_s: float, unseen_a: float) -> int:
    """Move the state on. `unseen_a` is the current that a fault is taken to hide."""
    flags = screen_step(table, elapsed_s)
    if not within(elapsed_s, 0.0, LONGEST_S):
        elapsed_s = table.sample_time_s
        forget(table, state)
    valid = flags == 0 and state.held_is_valid
    temperature = locate_temperature(table.temperature_c, state.temperature_c)
    crept_v = 0.0
    for pair in range(len(table.rc_tau_s)):
        crept_v += predict_pair(table, state, pair, temperature, elapsed_s, valid)
    soc_per_a = elapsed_s / (3600.0 * at_temperature(table.capacity_ah, temperature))
    counted_soc = stored_current_a(table, state.current_a) * soc_per_a
    if valid:
        unseen_a = 0.0
    predict_soc(table, state, elapsed_s, counted_soc, unseen_a * soc_per_a)
    fade(table, state, elapsed_s, flags == 0)
    if valid and state.linked:
        predict_filters(table, state, elapsed_s, counted_soc, crept_v)
    else:
        state.linked = False
    return flags


@inlined
def screen(table: HealthArrays, current_a: float, temperature_c: float) -> int:
    """Flag what is wrong with a current or a temperature."""
    flags = screen_current(table, current_a)
    if table.reads_temperature:
        if not within(temperature_c, COLDEST_READING_C, HOTTEST_READING_C):
            flags |= BAD_READING
        elif not within(temperature_c, *table.temperature_range_c):
            flags |= OUT_OF_LIMITS
    return flags


@inlined
def _hold(table: HealthArrays, state: State, current_a: float, temperature_c: float) -> int:
    """Keep the current and the temperature for the coming step, and return their flags."""
    flags = screen(table, current_a, temperature_c)
    state.current_a = current_a
    if flags & BAD_CURRENT != 0:
        state.current_a = 0.0
    if table.reads_temperature and flags & BAD_READING == 0:
        state.temperature_c = temperature_c
    state.held_is_valid = flags == 0
    if flags & OUT_OF_LIMITS != 0:
        forget(table, state)
        if table.has_steps:
            state.overstepped = True
    return flags


@inlined
def _observe(
    table: HealthArrays,
    state: State,
    flags: int,
    temperature: Position,
    voltage_v: float,
    estimate: Estimate,
) -> int:
    """Learn from a sample if it is sound, fill in the estimate, and then correct the SOC."""
    covered = locate(table.soc, clamp(state.soc, *table.soc_range))
    state.segment = covered.knot
    r0_ohm = across(table.r0_ohm, temperature, covered)
    r0_error_v = table.disturbance_r0_ohm[temperature.knot][covered.knot] * abs(state.current_a)
    bounded_v = table.disturbance_voltage_v + r0_error_v
    mean_v = 0.0
    gap_v = 0.0
    mean_ohm = 0.0
    gap_ohm = 0.0
    rc_error_v = 0.0
    gated_v = 0.0
    for pair in range(len(table.rc_tau_s)):
        mean_v += 0.5 * (state.fast_v[pair] + state.slow_v[pair])
        gap_v += 0.5 * (state.fast_v[pair] - state.slow_v[pair])
        pair_ohm = at_temperature(table.rc_r_ohm[pair], temperature)
        mean_ohm += pair_ohm * table.pulse_shares[pair][0]
        gap_ohm += pair_ohm * table.pulse_shares[pair][1]
        rc_error_v += state.rc_error_v[pair]
        gated_v += table.rc_weights[pair] * state.rc_error_v[pair]
        if table.rc_weights[pair] >= 1.0:
            bounded_v += state.rc_error_v[pair]
    regressors_v = Vector(r0_ohm * state.current_a, mean_v, gap_v)

    learnt = PAUSED
    estimate.voltage_error_v = 0.0
    if flags & (BAD_READING | BAD_CURRENT | OUT_OF_LIMITS) == 0 and gated_v <= table.gate_v:
        learnt = learn(table, state, regressors_v, voltage_v, bounded_v, estimate)
    else:
        state.linked = False
    flags |= judge(table, state, estimate)

    position = locate(table.soc, state.soc)
    factors = vector_of(state.factors)
    estimate.soc = state.soc
    estimate.ocv_v = across(table.ocv_v, temperature, position)
    estimate.resistance_ohm = dot(factors, Vector(r0_ohm, mean_ohm, gap_ohm))
    if table.has_steps:  # so that it agrees with the ratio that is reported
        fitted_ratio = max(NEGLIGIBLE, dot(factors, vector_of(table.ratio_weights)))
        estimate.resistance_ohm *= estimate.resistance_ratio / fitted_ratio
    if flags & (BAD_READING | BAD_CURRENT) == 0 and learnt & CONTRADICTION == 0:
        drop_v = dot(factors, regressors_v)
        innovation_v = voltage_v - estimate.ocv_v + drop_v - state.offset_v
        model_error_v = estimate.resistance_ratio_bound * abs(drop_v) + rc_error_v
        correct_soc(table, state, table.ocv_slopes_v[position.knot], innovation_v, model_error_v)
    if table.has_steps:  # the fit is then no part of the proof
        learnt = learnt & PAUSED
    return flags | learnt


@inlined
def _pass_unseen(table: HealthArrays, state: State, elapsed_s: float) -> None:
    if within(elapsed_s, 0.0, LONGEST_S):
        coast(table, state, elapsed_s)
    else:
        know_nothing(table, state)


@inlined
def _enclose(
    table: HealthArrays,
    state: State,
    elapsed_s: float,
    current_a: float,
    voltage_v: float,
    temperature_c: float,
) -> None:
    """The proof by steps. It comes first, while the state still holds the last sample."""
    sound = screen(table, current_a, temperature_c) == 0
    sound = sound and within(voltage_v, *table.voltage_range_v)
    if state.phase == RUNNING:
        if (
            sound
            and state.has_voltage
            and state.held_is_valid
            and screen_step(table, elapsed_s) == 0
        ):
            take_step(table, state, elapsed_s, current_a, voltage_v, temperature_c)
        else:
            _pass_unseen(table, state, elapsed_s)
    elif within(elapsed_s, 0.0, LONGEST_S):  # a rest may have been counted only up to the boot
        coast(table, state, elapsed_s)
    state.has_voltage = sound
    if sound:
        state.voltage_v = voltage_v


@inlined
def step(
    table: HealthArrays,
    state: State,
    elapsed_s: float,
    current_a: float,
    readings: Array,
    temperature_c: float,
    estimate: Estimate,
) -> int:
    """Take one sample, fill in the estimate for its instant, and return the flags."""
    flags = 0
    if table.has_steps:
        _enclose(table, state, elapsed_s, current_a, readings[0], temperature_c)
    if state.phase == RUNNING:
        unseen_a = (table.current_range_a[1] - table.current_range_a[0]) / 4.0
        flags = predict(table, state, elapsed_s, unseen_a)
    flags |= _hold(table, state, current_a, temperature_c)
    voltage_v = readings[0]
    if not within(voltage_v, *table.voltage_range_v):
        flags |= BAD_READING
    temperature = locate_temperature(table.temperature_c, state.temperature_c)
    if state.phase != NO_SOC:
        state.phase = RUNNING
    elif flags & (BAD_READING | BAD_CURRENT) == 0:
        state.soc = first_estimate(table, temperature, state.current_a, voltage_v)
        state.phase = RUNNING
    else:
        state.soc = 0.5
    return _observe(table, state, flags, temperature, voltage_v, estimate)


def start(table: HealthArrays, state: State, soc: float) -> None:
    """Fill a zeroed state for a cell of unknown health. A SOC outside 0 to 1 is unknown too."""
    if within(soc, 0.0, 1.0):
        state.soc = as_float32(soc)  # a start on a knot, such as 0.1, must choose alike everywhere
        state.phase = FIRST_SAMPLE
    state.soc_variance = table.initial_soc_variance
    state.offset_variance = table.offset_v2
    state.temperature_c = table.operating_temperature_c
    for factor in range(len(table.new_factors)):
        state.factors[factor] = table.new_factors[factor]
        state.anchor[factor] = table.new_factors[factor]
    forget(table, state)
    if table.has_steps:
        know_nothing(table, state)


def restart(table: HealthArrays, state: State, before: State) -> None:
    """Start from the SOC that an earlier state had reached, if it had one."""
    soc = UNKNOWN
    if before.phase != NO_SOC:
        soc = before.soc
    start(table, state, soc)


def is_possible(table: HealthArrays, state: State) -> bool:
    """Whether this table's estimator can have saved a state."""
    for factor in range(len(table.new_factors)):
        allowed = table.factor_ranges[factor]
        if not within(state.anchor[factor], allowed[0], allowed[1]):
            return False
    if table.has_steps:
        return (
            within(state.least_ratio, table.low_ratio, table.high_ratio)
            and within(state.most_ratio, table.low_ratio, table.high_ratio)
            and within(state.aged, 0.0, GATHERED)
        )
    return True


def rest(table: HealthArrays, state: State, rest_s: float) -> None:
    """Go on after a time switched off. The SOC and the identified health are kept."""
    state.current_a = 0.0
    if table.has_steps:
        _pass_unseen(table, state, rest_s)
    if state.phase == RUNNING:
        if not within(rest_s, 0.0, LONGEST_S):
            rest_s = USUAL_REST_S
        predict(table, state, rest_s, 0.0)
        state.phase = FIRST_SAMPLE
    forget(table, state)


KERNEL = Kernel(
    State, Estimate, FLAG_MEANINGS, b"OBH\x01", start, step, restart, is_possible, rest, saved_order
)
