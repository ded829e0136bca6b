"""The part of the kernel that finds the SOCs which could have given a block's readings."""

from typing import NamedTuple

from obsdesign.cell.arrays import Arrays
from obsdesign.cell.state import State
from obsdesign.runtime.compiled import inlined
from obsdesign.runtime.interpolation import Position, along, at_knot, locate, locate_temperature
from obsdesign.runtime.primitives import exceeds


class Span(NamedTuple):
    """It is empty if `low` is above `high`."""

    low: float
    high: float


class Conditions(NamedTuple):
    """What a block's allowed readings depend on, besides the SOC and the state's means."""

    temperature: Position
    load_a: float
    stale_v: float
    hysteresis: Span


class Excess(NamedTuple):
    """By how much a reading is too low and too high for a SOC. Neither is positive at the truth."""

    below: float
    above: float


@inlined
def _conditions(table: Arrays, state: State) -> Conditions:
    temperature_c = 0.0
    if len(table.temperature_c) > 1:
        temperature_c = state.mean_temperature_c
    stale_v = 0.0
    for lag in range(len(table.stale_ohm)):
        stale_v += table.stale_ohm[lag] * state.stale_a[lag]
    hysteresis = Span(0.0, 0.0)
    if table.has_hysteresis:
        least = max(-1.0, state.mean_hysteresis - state.hysteresis_error)
        hysteresis = Span(least, min(1.0, state.mean_hysteresis + state.hysteresis_error))
    temperature = locate_temperature(table.temperature_c, temperature_c)
    return Conditions(temperature, block_load_a(table, state), stale_v, hysteresis)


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
def _excess(table: Arrays, state: State, block: Conditions, output: int, knot: int) -> Excess:
    miss = state.mean_readings[output] - at_knot(table.outputs[output], block.temperature, knot)
    if len(table.outputs) > 1 and output > 0:
        return Excess(-miss - table.cut_errors[output], miss - table.cut_errors[output])
    miss += at_knot(table.r0_ohm, block.temperature, knot) * state.mean_current_a
    stale_v = block.stale_v
    for term in range(len(table.polarisation_tau_s)):
        r_ohm = at_knot(table.polarisation_ohm[term], block.temperature, knot)
        miss += r_ohm * state.mean_filtered_a[term]
        stale_v += r_ohm * state.stale_a[term]
    below_v = stale_v + _error_v(table, block, 0, knot)
    above_v = below_v
    if len(table.error_v) > 1:
        above_v = stale_v + _error_v(table, block, 1, knot)
    if table.has_hysteresis:
        half_gap_v = at_knot(table.hysteresis_v, block.temperature, knot)
        below_v -= half_gap_v * block.hysteresis.low
        above_v += half_gap_v * block.hysteresis.high
    return Excess(-miss - below_v, miss - above_v)


@inlined
def _error_v(table: Arrays, block: Conditions, side: int, knot: int) -> float:
    per_a = at_knot(table.error_v_per_a[side], block.temperature, knot)
    return at_knot(table.error_v[side], block.temperature, knot) + per_a * block.load_a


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
        first = _excess(table, state, block, output, knot)
        last = _excess(table, state, block, output, knot + 1)
        shares = _not_positive(shares, first.below, last.below)
        shares = _not_positive(shares, first.above, last.above)
    if shares.low > shares.high:
        return shares
    low = max(searched.low, along(table.soc, Position(knot, shares.low)))
    return Span(low, min(searched.high, along(table.soc, Position(knot, shares.high))))


@inlined
def hull(table: Arrays, state: State, searched: Span) -> Span:
    """The least span around the searched SOCs that explain the block. Each end walks inward."""
    block = _conditions(table, state)
    first = locate(table.soc, searched.low).knot
    last = locate(table.soc, searched.high).knot
    lowest = _allowed(table, state, block, searched, first)
    while lowest.low > lowest.high and first < last:
        first += 1
        lowest = _allowed(table, state, block, searched, first)
    while first < last:
        highest = _allowed(table, state, block, searched, last)
        if highest.low <= highest.high:
            return Span(lowest.low, highest.high)
        last -= 1
    return lowest
