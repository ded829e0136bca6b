"""The part of the kernel that finds a SOC from one sample."""

from obsdesign.cell.arrays import Arrays
from obsdesign.core.arrays import Array
from obsdesign.runtime.compiled import inlined
from obsdesign.runtime.interpolation import Position, along, at_knot, at_temperature
from obsdesign.runtime.primitives import clamp_fraction, exceeds, unrolled
from obsdesign.runtime.sampling import LARGEST

SMALLEST_GAIN = 1e-9  # in cost; rounding must not choose among equal minima
SMALLEST_GAIN_V = 1e-6  # likewise


@inlined
def saturated_a(table: Arrays, term: int, current_a: float) -> float:
    """What a polarisation's filtered current tends to."""
    if table.saturates:
        return current_a / (1.0 + abs(current_a) * float(table.saturation_per_a[term]))
    return current_a


@inlined
def first_estimate(
    table: Arrays, temperature: Position, current_a: float, readings: Array
) -> float:
    """The SOC that explains all readings best."""
    # Under load the RC voltages are unknown: take them half built, and weigh the voltage less.
    half_rc_v = 0.0
    for pair in unrolled(len(table.rc_tau_s)):
        half_rc_v += 0.5 * at_temperature(table.rc_r_ohm[pair], temperature) * current_a
    if table.has_interval and len(table.outputs) == 1:
        return _from_voltage(table, temperature, current_a, readings[0], half_rc_v)
    return _from_all(table, temperature, current_a, readings, half_rc_v)


@inlined
def _from_voltage(
    table: Arrays, temperature: Position, current_a: float, voltage_v: float, half_rc_v: float
) -> float:
    """With one reading the least miss needs no squares, and so half the code."""
    best_soc = 0.5
    best_v = LARGEST
    last_v = 0.0
    for knot in range(len(table.soc)):
        first_v = last_v
        last_v = voltage_v - at_knot(table.outputs[0], temperature, knot)
        last_v += at_knot(table.r0_ohm, temperature, knot) * current_a
        if len(table.rc_tau_s) > 0:
            last_v += half_rc_v
        for term in range(len(table.polarisation_tau_s)):
            half_a = 0.5 * saturated_a(table, term, current_a)
            last_v += at_knot(table.polarisation_ohm[term], temperature, knot) * half_a
        if knot > 0:
            share = 0.5
            rise_v = first_v - last_v
            if rise_v != 0.0:
                share = clamp_fraction(first_v / rise_v)
            miss_v = abs(first_v - share * rise_v)
            if exceeds(best_v, miss_v + SMALLEST_GAIN_V):
                best_v = miss_v
                best_soc = along(table.soc, Position(knot - 1, share))
    return best_soc


@inlined
def _from_all(
    table: Arrays, temperature: Position, current_a: float, readings: Array, half_rc_v: float
) -> float:
    """By least squares on each segment of the grid."""
    best_soc = 0.5
    best_cost = LARGEST
    for knot in range(len(table.soc) - 1):
        # The outputs join the fit one by one, so that no large sums cancel in its cost.
        share = 0.5
        weight = 0.0
        cost = 0.0
        for output in range(len(readings)):
            start = at_knot(table.outputs[output], temperature, knot)
            miss = readings[output] - start
            rise = at_knot(table.outputs[output], temperature, knot + 1) - start
            scale = table.output_errors[output]
            if output == 0:
                r0_ohm = at_knot(table.r0_ohm, temperature, knot)
                miss += half_rc_v + r0_ohm * current_a
                rise -= (at_knot(table.r0_ohm, temperature, knot + 1) - r0_ohm) * current_a
                scale += abs(half_rc_v)
                for term in range(len(table.polarisation_tau_s)):
                    half_a = 0.5 * saturated_a(table, term, current_a)
                    half_v = at_knot(table.polarisation_ohm[term], temperature, knot) * half_a
                    miss += half_v
            rise /= scale
            miss = miss / scale - share * rise
            kept = 1.0
            total = weight + rise * rise
            if exceeds(total, 0.0):
                share += miss * rise / total
                kept = weight / total
            cost += kept * miss * miss
            weight = total
        inside = clamp_fraction(share)
        cost += weight * (inside - share) * (inside - share)
        if cost < best_cost - SMALLEST_GAIN:
            best_cost = cost
            best_soc = along(table.soc, Position(knot, inside))
    return best_soc
