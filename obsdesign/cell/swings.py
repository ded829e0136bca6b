"""What swing of SOC encloses the capacity how tightly. It is no part of a proof."""

import math
from typing import NamedTuple

import numpy as np

from obsdesign.cell.proof.interval import IntervalProof
from obsdesign.cell.proof.interval_breakdown import alike_ends
from obsdesign.cell.table import LightLoad, with_interval
from obsdesign.core.arrays import Array
from obsdesign.core.formats import round_up

_C_RATE = 0.5
_TIME_CONSTANTS = 5  # of a rest
_POINTS = 201
_STEPS = (50, 100, 150, 180, 190, 200)  # of the grid, between a swing's two ends


class Swing(NamedTuple):
    upper_soc: float
    lower_soc: float
    upper_width: float  # of the SOCs that can read like that end, at rest
    lower_width: float
    drift: float
    accuracy: float | None  # a share of the capacity; None if the tolerance says as much


def swing_current_a(proof: IntervalProof) -> float:
    """C/2, or what the limits allow."""
    return min(_C_RATE * max(proof.budget.lookup.capacity_ah), proof.table.model.max_load_a)


def swing_rest_s(proof: IntervalProof) -> float:
    """Until the polarisation and the load have all but faded, and a whole block has followed."""
    model = proof.table.model
    memories_s = [term.tau_s for term in model.cell.polarisation or ()]
    if model.errors.block:
        memories_s.append(model.errors.block.load_memory_s)
    fading_s = _TIME_CONSTANTS * max(memories_s, default=0.0)
    return round_up(fading_s + 2 * proof.counting.longest_block_s, 2)


def list_swings(proof: IntervalProof) -> list[Swing]:
    """For several swings, the place in the SOC range where each proves the most."""
    model, counting = proof.table.model, proof.counting
    soc = np.linspace(*model.cell.soc_range, _POINTS)
    low, high = _ends_at_rest(proof, soc)
    tolerance = model.tolerances.capacity
    largest_as = 3600 * max(proof.budget.lookup.capacity_ah) * (1 + tolerance)
    largest_as /= model.cell.coulombic_efficiency
    current_a, rest_s = swing_current_a(proof), swing_rest_s(proof)
    swings = []
    for steps in _STEPS:
        swing = float(soc[steps] - soc[0])
        flowing_s = swing * largest_as / current_a
        read_as = (current_a + model.errors.current_error_a(current_a)) * flowing_s
        drift = counting.drift(flowing_s + rest_s, read_as + model.errors.current_a * rest_s)
        # The count can be off by the drift, and the enclosure allows for that once more.
        least = (low[steps:] - high[:-steps] - drift) / (swing + drift)
        most = (high[steps:] - low[:-steps] + drift) / max(swing - drift, 1e-9)
        accuracy = np.maximum(1 / np.maximum(least, 1e-9) - 1, 1 - 1 / most)
        lower = int(np.argmin(accuracy))
        upper, best = lower + steps, float(accuracy[lower])
        widths = float(high[upper] - low[upper]), float(high[lower] - low[lower])
        is_useful = best < 2 * tolerance
        ends = float(soc[upper]), float(soc[lower])
        swings.append(Swing(*ends, *widths, drift, best if is_useful else None))
    return swings


def _ends_at_rest(proof: IntervalProof, soc: Array) -> tuple[Array, Array]:
    table, errors, current_a = proof.table, proof.table.model.errors, swing_current_a(proof)
    resting_a = max(1e-6, errors.current_a)
    if table.model.cell.polarisation or errors.block:
        resting_a += math.exp(-_TIME_CONSTANTS) * (current_a + errors.current_error_a(current_a))
    resting = LightLoad(current_a=resting_a, every_s=1.0)
    at_rest = IntervalProof(with_interval(table, light_load=resting), proof.budget)
    return alike_ends(at_rest, soc)
