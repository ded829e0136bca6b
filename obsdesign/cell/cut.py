"""The part of the kernel that finds the SOCs which could have given a block's readings."""

from typing import NamedTuple

from obsdesign.cell.arrays import Arrays
from obsdesign.cell.state import State
from obsdesign.runtime.compiled import inlined
from obsdesign.runtime.interpolation import Position, along, at_knot, locate_temperature
from obsdesign.runtime.primitives import exceeds

FAR = 1e30  # a span from this down to its negative stays empty, whatever margin it gets


class Span(NamedTuple):
    """It is empty if `low` is above `high`."""

    low: float
    high: float


class Conditions(NamedTuple):
    """What a block's allowed readings depend on, besides the SOC and the state's means."""

    temperature: Position
    load_a: float
    stale_v: float


@inlined
def _conditions(table: Arrays, state: State) -> Conditions:
    temperature_c = 0.0
    if len(table.temperature_c) > 1:
        temperature_c = state.mean_temperature_c
    stale_v = 0.0
    for lag in range(len(table.stale_ohm)):
        stale_v += table.stale_ohm[lag] * state.stale_a[lag]
    temperature = locate_temperature(table.temperature_c, temperature_c)
    return Conditions(temperature, block_load_a(table, state), stale_v)


@inlined
def block_load_a(table: Arrays, state: State) -> float:
    """The load, or a filtered current if that is more."""
    load_a = abs(state.mean_current_a)
    if table.averages:
        load_a = state.load_a
    for term in range(len(table.polarisation_tau_s)):
        load_a = max(load_a, abs(state.mean_filtered_a[term]))
    return load_a


@inlined
def _excess(
    table: Arrays, state: State, block: Conditions, output: int, side: int, knot: int
) -> float:
    """By how much a reading is too low (side 0) or too high (1). The truth gives 0 or less."""
    sign = 1.0
    if side == 0:
        sign = -1.0
    miss = state.mean_readings[output] - at_knot(table.outputs[output], block.temperature, knot)
    if len(table.outputs) > 1 and output > 0:
        return float(sign * miss - table.cut_errors[output])
    miss += at_knot(table.r0_ohm, block.temperature, knot) * state.mean_current_a
    allowed_v = block.stale_v
    for term in range(len(table.polarisation_tau_s)):
        r_ohm = at_knot(table.polarisation_ohm[term], block.temperature, knot)
        miss += r_ohm * state.mean_filtered_a[term]
        allowed_v += r_ohm * state.stale_a[term]
    stored = 0
    if len(table.error_v) > 1:
        stored = side
    per_a = at_knot(table.error_v_per_a[stored], block.temperature, knot)
    allowed_v += at_knot(table.error_v[stored], block.temperature, knot) + per_a * block.load_a
    if table.has_hysteresis:
        furthest = min(1.0, sign * state.mean_hysteresis + state.hysteresis_error)
        allowed_v += at_knot(table.hysteresis_v, block.temperature, knot) * furthest
    return float(sign * miss - allowed_v)


@inlined
def _not_positive(shares: Span, first: float, last: float) -> Span:
    """Narrow the shares of a segment to where a line between two values is not positive."""
    if exceeds(first, 0.0):
        if exceeds(last, 0.0):
            return Span(1.0, 0.0)
        return Span(max(shares.low, first / (first - last)), shares.high)
    if exceeds(last, 0.0):
        return Span(shares.low, min(shares.high, first / (first - last)))
    return shares


@inlined
def _allowed(table: Arrays, state: State, block: Conditions, searched: Span, knot: int) -> Span:
    """The searched SOCs between a knot and the next that explain every output."""
    shares = Span(0.0, 1.0)
    for output in range(len(table.outputs)):
        for side in range(2):
            first = 0.0
            last = 0.0
            for end in range(2):  # with one call, a compiler need not pass the block around
                first = last
                last = _excess(table, state, block, output, side, knot + end)
            shares = _not_positive(shares, first, last)
            if shares.low > shares.high:
                return shares
    low = max(searched.low, along(table.soc, Position(knot, shares.low)))
    return Span(low, min(searched.high, along(table.soc, Position(knot, shares.high))))


@inlined
def hull(table: Arrays, state: State, searched: Span) -> Span:
    """The least span around the searched SOCs that explain the block. Each end walks inward."""
    block = _conditions(table, state)
    end = 1
    while exceeds(searched.high, table.soc[end]):
        end += 1
    first = end - 1
    while first > 0 and exceeds(table.soc[first], searched.low):
        first -= 1
    found = Span(FAR, -FAR)
    is_found = False
    while first < end:
        knot = first
        if is_found:
            end -= 1
            knot = end
        else:
            first += 1
        span = _allowed(table, state, block, searched, knot)
        if span.low <= span.high:
            if is_found:
                return Span(found.low, span.high)
            found = span
            is_found = True
    return found
