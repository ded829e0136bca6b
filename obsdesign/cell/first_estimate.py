"""The part of the kernel that finds a SOC from one sample."""

from obsdesign.cell.arrays import Arrays
from obsdesign.core.arrays import Array
from obsdesign.runtime.compiled import inlined
from obsdesign.runtime.interpolation import Position, along, at_knot, at_temperature
from obsdesign.runtime.primitives import clamp_fraction, exceeds, unrolled
from obsdesign.runtime.sampling import LARGEST

SMALLEST_GAIN = 1e-9  # in cost; rounding must not choose among equal minima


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
    """The SOC that explains all readings best, by least squares on each segment of the grid."""
    # Under load the RC voltages are unknown: take them half built, and weigh the voltage less.
    half_rc_v = 0.0
    for pair in unrolled(len(table.rc_tau_s)):
        half_rc_v += 0.5 * at_temperature(table.rc_r_ohm[pair], temperature) * current_a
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
