"""The part of the kernel that encloses the resistance, from how the voltage follows the current."""

from obsdesign.health.arrays import HealthArrays
from obsdesign.health.ends import (
    Ends,
    Slices,
    largest,
    ohms,
    scaled,
    size_of,
    times,
    true_current,
)
from obsdesign.health.ratio_ends import (
    CURRENT,
    FALL,
    R0_HIGH,
    R0_LOW,
    SLACK,
    age,
    begin_window,
    cut_ratio,
    forget_ratio,
)
from obsdesign.health.soc_ends import add_to_block, begin_block, count_charge, forget_soc, slices_of
from obsdesign.health.state import State
from obsdesign.runtime.compiled import inlined
from obsdesign.runtime.interpolation import Position, at_temperature, locate_temperature
from obsdesign.runtime.primitives import decayed_share

DOUBT_S = 1800.0  # after a contradiction, the readings may mislead again
SHARE_ROUNDING = 2.0**-18  # of `decayed_share`, and of the products with it


@inlined
def _interrupt(table: HealthArrays, state: State) -> None:
    begin_window(table, state)
    begin_block(table, state, size_of(Ends(table.low_lag_a, table.high_lag_a)))


@inlined
def know_nothing(table: HealthArrays, state: State) -> None:
    forget_ratio(table, state)
    forget_soc(table, state)
    for entry in range(len(state.lag_low_a)):
        state.lag_low_a[entry] = table.low_lag_a
        state.lag_high_a[entry] = table.high_lag_a
    _interrupt(table, state)


@inlined
def _move_lag(
    table: HealthArrays, state: State, speed: int, lag: int, drive_a: Ends, elapsed_s: float
) -> Ends:
    """Move a lag's ends towards its drive. Returns how far the lag itself can have moved."""
    share = Ends(
        (1.0 - SHARE_ROUNDING) * decayed_share(table.low_rate_per_s[speed][lag] * elapsed_s),
        (1.0 + SHARE_ROUNDING) * decayed_share(table.high_rate_per_s[speed][lag] * elapsed_s),
    )
    entry = speed * len(table.rc_tau_s) + lag
    low_a = state.lag_low_a[entry]
    high_a = state.lag_high_a[entry]
    lowest = scaled(share, drive_a.low - low_a)
    highest = scaled(share, drive_a.high - high_a)
    state.lag_low_a[entry] = max(table.low_lag_a, low_a + lowest.low - table.error_lag_rounding_a)
    state.lag_high_a[entry] = min(
        table.high_lag_a, high_a + highest.high + table.error_lag_rounding_a
    )
    return times(share, Ends(drive_a.low - high_a, drive_a.high - low_a))


@inlined
def coast(table: HealthArrays, state: State, elapsed_s: float) -> None:
    """Let a known time pass, in which the current was anywhere within its limits."""
    limits_a = Ends(table.low_lag_a, table.high_lag_a)
    age(table, state, elapsed_s)
    count_charge(table, state, limits_a, elapsed_s)
    for speed in range(len(table.low_rc_share)):
        for lag in range(len(table.rc_tau_s)):
            _move_lag(table, state, speed, lag, limits_a, elapsed_s)
    _interrupt(table, state)


@inlined
def _drive(table: HealthArrays, lag: int, held_a: Ends, temperature: Position) -> Ends:
    saturated_a = Ends(
        held_a.low / (1.0 + abs(held_a.low) * table.saturation_per_a[lag]),
        held_a.high / (1.0 + abs(held_a.high) * table.saturation_per_a[lag]),
    )
    low = at_temperature(table.low_drive[lag], temperature)
    return times(saturated_a, Ends(low, at_temperature(table.high_drive[lag], temperature)))


@inlined
def _pass(table: HealthArrays, state: State, signal: int, change: float) -> None:
    state.passed[signal] = table.filter_kept * state.passed[signal] + change


@inlined
def _add_to_window(
    table: HealthArrays,
    state: State,
    slices: Slices,
    moved: float,
    elapsed_s: float,
    current_a: float,
    voltage_v: float,
) -> None:
    """Filter each part of the voltage's fall in this step, and weigh it by the filtered current."""
    temperature = locate_temperature(table.slice_temperature_c, state.temperature_c)
    held_a = true_current(table, state.current_a)
    now_a = true_current(table, current_a)
    _pass(table, state, CURRENT, current_a - state.current_a)
    weight_a = state.passed[CURRENT]

    rise_a = Ends(now_a.low - held_a.high, now_a.high - held_a.low)
    if table.has_windows:  # their error includes the current sensor's
        rise_a = Ends(current_a - state.current_a, current_a - state.current_a)
    r0_v = times(ohms(table, 0, temperature, slices), rise_a)
    drops_v = size_of(r0_v)
    load_a = max(size_of(held_a), size_of(now_a))
    for speed in range(len(table.low_rc_share)):
        state.passed_low_v[speed] *= table.filter_kept
        state.passed_high_v[speed] *= table.filter_kept
    for lag in range(len(table.rc_tau_s)):
        drive_a = _drive(table, lag, held_a, temperature)
        lag_ohm = ohms(table, lag + 1, temperature, slices)
        for speed in range(len(table.low_rc_share)):
            change_a = _move_lag(table, state, speed, lag, drive_a, elapsed_s)
            change_v = times(lag_ohm, change_a)
            state.passed_low_v[speed] += change_v.low
            state.passed_high_v[speed] += change_v.high
            drops_v += size_of(change_v)
            entry = speed * len(table.rc_tau_s) + lag
            load_a = max(load_a, size_of(Ends(state.lag_low_a[entry], state.lag_high_a[entry])))

    # The OCV, the hysteresis and the resistances themselves move too, but slowly.
    slack_ohm = largest(table.error_ohm, slices) + largest(table.error_ohm_per_soc, slices) * moved
    slack_v = table.error_heating_v + largest(table.error_v_per_soc, slices) * moved
    slack_v += slack_ohm * load_a
    fall_v = state.voltage_v - voltage_v
    _pass(table, state, FALL, fall_v)
    _pass(table, state, R0_LOW, r0_v.low)
    _pass(table, state, R0_HIGH, r0_v.high)
    _pass(table, state, SLACK, slack_v)
    state.largest_v = max(state.largest_v, abs(fall_v) + table.high_factor * drops_v + slack_v)
    state.window_ohm = max(state.window_ohm, largest(table.error_window_ohm, slices))

    r0_w = scaled(Ends(state.passed[R0_LOW], state.passed[R0_HIGH]), weight_a)
    state.sums[CURRENT] += weight_a * weight_a
    state.sums[FALL] += weight_a * state.passed[FALL]
    state.sums[R0_LOW] += r0_w.low
    state.sums[R0_HIGH] += r0_w.high
    state.sums[SLACK] += abs(weight_a) * state.passed[SLACK]
    for speed in range(len(table.low_rc_share)):
        lags_w = scaled(Ends(state.passed_low_v[speed], state.passed_high_v[speed]), weight_a)
        state.sum_low_w[speed] += lags_w.low
        state.sum_high_w[speed] += lags_w.high


@inlined
def take_step(
    table: HealthArrays,
    state: State,
    elapsed_s: float,
    current_a: float,
    voltage_v: float,
    temperature_c: float,
) -> None:
    """For a step on time between two sound samples, of which the state still holds the first."""
    age(table, state, elapsed_s)
    before = Ends(state.least_soc, state.most_soc)
    moved = count_charge(table, state, true_current(table, state.current_a), elapsed_s)
    slices = slices_of(table, min(before.low, state.least_soc), max(before.high, state.most_soc))
    _add_to_window(table, state, slices, moved, elapsed_s, current_a, voltage_v)
    possible = add_to_block(table, state, moved, current_a, voltage_v, temperature_c)
    state.window_count += 1
    if state.window_count >= table.window_steps:
        if possible:
            possible = cut_ratio(table, state)
        begin_window(table, state)
    if not possible:
        know_nothing(table, state)
        state.doubted_s = DOUBT_S
