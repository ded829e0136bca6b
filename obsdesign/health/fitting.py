"""The part of the kernel that fits the factors to the memory, and judges the cell by them."""

import math

from obsdesign.health.algebra import (
    Matrix,
    Vector,
    add_scaled,
    clamp,
    dot,
    each_times,
    into_box,
    plus_diagonal,
    project,
    residual,
    solve,
    vector_of,
)
from obsdesign.health.arrays import HealthArrays
from obsdesign.health.ends import Ends
from obsdesign.health.ratio_ends import ratio_ends
from obsdesign.health.state import END_OF_LIFE, NOT_IDENTIFIABLE, OUT_OF_TOLERANCE, Estimate, State
from obsdesign.health.voltage import DAMPING
from obsdesign.runtime.compiled import inlined
from obsdesign.runtime.flags import CONTRADICTION
from obsdesign.runtime.interpolation import mix
from obsdesign.runtime.primitives import EPSILON, UNKNOWN, clamp_fraction


@inlined
def _corner(table: HealthArrays, side: int) -> Vector:
    """The lowest factors for side 0, and the highest for 1."""
    ranges = table.factor_ranges
    return Vector(ranges[0][side], ranges[1][side], ranges[2][side])


@inlined
def _reach(table: HealthArrays, factors: Vector) -> Vector:
    """The furthest that each true factor can be from these."""
    down = add_scaled(factors, -1.0, _corner(table, 0))
    up = add_scaled(_corner(table, 1), -1.0, factors)
    return Vector(max(down.r0, up.r0), max(down.rc, up.rc), max(down.speed, up.speed))


@inlined
def _squared_reach(table: HealthArrays, weights: Vector, factors: Vector) -> float:
    furthest = _reach(table, factors)
    return dot(each_times(weights, furthest), furthest)


@inlined
def _fit(table: HealthArrays, state: State, estimate: Estimate) -> None:
    """Least squares within the factors' ranges. Gives the excitation and the RMS error too."""
    gram = Matrix(
        Vector(state.products[0], state.products[1], state.products[3]),
        Vector(state.products[1], state.products[2], state.products[4]),
        Vector(state.products[3], state.products[4], state.products[5]),
    )
    cross = Vector(state.products[6], state.products[7], state.products[8])
    anchor = vector_of(state.anchor)
    low = _corner(table, 0)
    high = _corner(table, 1)
    diagonal = Vector(gram.r0.r0, gram.rc.rc, gram.speed.speed)
    prior_v2 = add_scaled(vector_of(table.prior_v2), DAMPING, diagonal)
    damped = plus_diagonal(gram, 1.0, prior_v2)
    pull = residual(cross, gram, anchor)
    move = project(damped, pull, add_scaled(low, -1.0, anchor), add_scaled(high, -1.0, anchor))
    factors = into_box(add_scaled(anchor, 1.0, move), low, high)
    state.factors[0] = factors.r0
    state.factors[1] = factors.rc
    state.factors[2] = factors.speed

    disturbance_v = table.disturbance_filter_gain * math.sqrt(max(state.bounded_v2, 0.0))
    disturbance_v += math.sqrt(max(state.creep_v2, 0.0)) + table.disturbance_drift_v
    budget_v2 = disturbance_v * disturbance_v + _squared_reach(table, prior_v2, anchor)
    estimate.voltage_rms_bound_v = math.sqrt(budget_v2)
    # The terms all but cancel, and their rounding must not pass for an error of the fit.
    left_v2 = (1.0 - 8.0 * EPSILON) * state.products[9] - dot(factors, cross)
    left_v2 -= dot(factors, residual(cross, gram, factors))
    estimate.voltage_rms_v = math.sqrt(max(left_v2, 0.0))

    # The ranges say something too about a factor that the current hardly excites.
    range_weights = vector_of(table.range_weights)
    stiffened = plus_diagonal(damped, budget_v2, range_weights)
    share = 1.0 + _squared_reach(table, range_weights, factors)
    weights = vector_of(table.ratio_weights)
    spread = share * dot(weights, solve(stiffened, weights, Vector(1.0, 1.0, 1.0)))
    estimate.excitation = 1.0 / math.sqrt(spread * budget_v2)


@inlined
def _identified_ratio(table: HealthArrays, state: State) -> float:
    if table.has_steps:
        return state.identified_ratio
    return dot(vector_of(table.ratio_weights), vector_of(state.anchor))


@inlined
def _warnings(table: HealthArrays, state: State, ratio: float, excited: bool) -> int:
    """The flags for a resistance that has left its tolerance, or reached its end of life."""
    flags = 0
    if excited or state.identified:
        # A cell beyond the ranges contradicts them, and must raise these all the same.
        if not excited:
            ratio = _identified_ratio(table, state)
        if abs(ratio - 1.0) > table.resistance_tolerance:
            flags |= OUT_OF_TOLERANCE
        if ratio >= table.end_of_life_ratio:
            flags |= END_OF_LIFE
    elif (
        4.0 * state.products[0] > table.dead_zone_v * table.dead_zone_v
        and abs(ratio - 1.0) > table.resistance_tolerance
    ):
        flags |= OUT_OF_TOLERANCE  # unproved, but wide error bounds must not silence a warning
    return flags


@inlined
def _bound_by_fit(table: HealthArrays, state: State, estimate: Estimate) -> int:
    weights = vector_of(table.ratio_weights)
    sizes = Vector(abs(weights.r0), abs(weights.rc), abs(weights.speed))
    bound = dot(sizes, _reach(table, vector_of(state.factors)))
    flags = CONTRADICTION | NOT_IDENTIFIABLE
    if estimate.voltage_rms_v <= estimate.voltage_rms_bound_v:  # false if a sum has overflowed
        bound = min(bound, 1.0 / estimate.excitation)
        flags = NOT_IDENTIFIABLE
        if estimate.excitation >= table.required_excitation:
            flags = 0
    estimate.resistance_ratio_bound = bound + table.disturbance_ratio
    return flags


@inlined
def _bound_by_steps(table: HealthArrays, state: State, estimate: Estimate) -> int:
    """Keep the fit's ratio between the proved ends, and near enough to both for the claim."""
    ends = ratio_ends(table, state)
    flags = NOT_IDENTIFIABLE
    if state.doubted_s > 0.0:
        ends = Ends(table.low_ratio, table.high_ratio)
        flags |= CONTRADICTION
    if state.overstepped:  # nothing bounds the lags now, so the ends may be wrong
        ends = Ends(table.low_ratio, table.high_ratio)
    ratio = clamp(estimate.resistance_ratio, ends.low, ends.high)
    estimate.excitation = 2.0 / max(ends.high - ends.low, table.error_ratio_rounding)
    if estimate.excitation >= table.required_excitation:
        # Near the ends of the SOC range the fit goes astray, and there the windows say little.
        if state.identified and not state.telling:
            ratio = clamp(state.identified_ratio, ends.low, ends.high)
        radius = 1.0 / table.required_excitation
        ratio = clamp(ratio, ends.high - radius, ends.low + radius)
        state.identified_ratio = ratio
        flags = 0
    state.telling = False
    estimate.resistance_ratio = ratio
    estimate.resistance_ratio_low = ends.low
    estimate.resistance_ratio_high = ends.high
    estimate.resistance_ratio_bound = max(ratio - ends.low, ends.high - ratio)
    estimate.voltage_rms_bound_v = UNKNOWN
    if ends.low >= table.end_of_life_ratio:  # however wide the ends are
        flags |= END_OF_LIFE
    return flags


@inlined
def judge(table: HealthArrays, state: State, estimate: Estimate) -> int:
    """Fit the factors, and fill in what they say about the cell's health."""
    _fit(table, state, estimate)
    factors = vector_of(state.factors)
    estimate.resistance_ratio = dot(vector_of(table.ratio_weights), factors)
    flags = 0
    if table.has_steps:
        flags = _bound_by_steps(table, state, estimate)
    else:
        flags = _bound_by_fit(table, state, estimate)
    excited = estimate.excitation >= table.required_excitation
    if table.has_steps:
        excited = excited or flags & CONTRADICTION != 0
    if flags & NOT_IDENTIFIABLE == 0:
        for factor in range(len(table.new_factors)):
            state.anchor[factor] = state.factors[factor]
        state.identified = True
    estimate.state_of_health = UNKNOWN
    if state.identified:
        life_left = table.end_of_life_ratio - _identified_ratio(table, state)
        estimate.state_of_health = clamp_fraction(life_left / (table.end_of_life_ratio - 1.0))
    estimate.r0_factor = factors.r0
    estimate.rc_factor = factors.rc
    fast_share = 0.5 + 0.5 * clamp(factors.speed / factors.rc, -1.0, 1.0)
    estimate.tau_factor = 1.0 / mix(table.rate_factors[0], table.rate_factors[1], fast_share)
    return flags | _warnings(table, state, estimate.resistance_ratio, excited)
