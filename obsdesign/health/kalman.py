"""The part of the kernel that follows the SOC. No proof rests on it."""

from obsdesign.health.arrays import HealthArrays
from obsdesign.health.state import State
from obsdesign.runtime.compiled import inlined
from obsdesign.runtime.interpolation import Position, along, at_knot
from obsdesign.runtime.primitives import clamp_fraction, decayed_share, within


@inlined
def first_estimate(
    table: HealthArrays, temperature: Position, current_a: float, voltage_v: float
) -> float:
    """The SOC at which the new cell's OCV and R0 first reach the voltage."""
    before_v = 0.0
    for knot in range(len(table.soc)):
        here_v = at_knot(table.ocv_v, temperature, knot)
        here_v -= at_knot(table.r0_ohm, temperature, knot) * current_a
        if here_v >= voltage_v:
            if knot == 0:
                return float(table.soc[0])
            share = (voltage_v - before_v) / (here_v - before_v)
            return along(table.soc, Position(knot - 1, share))
        before_v = here_v
    return 1.0


@inlined
def _move_soc(state: State, change: float) -> None:
    """Even NaN becomes a SOC, which the proof needs whatever becomes of this filter."""
    state.soc += change
    if not within(state.soc, 0.0, 1.0):
        state.soc = clamp_fraction(state.soc)


@inlined
def predict_soc(
    table: HealthArrays, state: State, elapsed_s: float, counted_soc: float, unseen_soc: float
) -> None:
    _move_soc(state, -counted_soc)
    variance = state.soc_variance + table.soc_variance_per_s * elapsed_s
    state.soc_variance = min(1.0, variance + unseen_soc * unseen_soc)
    lost = decayed_share(elapsed_s / table.offset_time_s)
    state.offset_v -= lost * state.offset_v
    state.covariance -= lost * state.covariance
    state.offset_variance += lost * (2.0 - lost) * (table.offset_v2 - state.offset_variance)


@inlined
def correct_soc(
    table: HealthArrays, state: State, slope_v: float, innovation_v: float, model_error_v: float
) -> None:
    """The Kalman update of the SOC, and of a slow offset that stands for model error."""
    to_soc = slope_v * state.soc_variance + state.covariance
    to_offset = slope_v * state.covariance + state.offset_variance
    # Counting the state's own variance twice keeps a wrong first slope from ending the search.
    variance = 2.0 * max(0.0, slope_v * to_soc + to_offset) + table.noise_v2
    variance += model_error_v * model_error_v
    _move_soc(state, to_soc / variance * innovation_v)
    state.offset_v += to_offset / variance * innovation_v
    state.soc_variance -= to_soc / variance * to_soc
    state.covariance -= to_soc / variance * to_offset
    state.offset_variance -= to_offset / variance * to_offset
