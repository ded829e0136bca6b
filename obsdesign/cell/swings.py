"""What swing of SOC encloses the capacity how tightly. It is no part of a proof."""

from typing import NamedTuple

import numpy as np

from obsdesign.cell.proof.interval import IntervalProof
from obsdesign.cell.proof.interval_breakdown import alike_ends
from obsdesign.cell.table import LightLoad
from obsdesign.core.arrays import Array

SWING_C_RATE = 0.5
_POINTS = 201
_STEPS = (50, 100, 150, 180, 190, 200)  # of the grid, between a swing's two ends


class Swing(NamedTuple):
    upper_soc: float
    lower_soc: float
    upper_width: float  # of the SOCs that can read like that end, at rest
    lower_width: float
    drift: float
    accuracy: float | None  # a share of the capacity; None if the tolerance says as much


def list_swings(proof: IntervalProof) -> list[Swing]:
    """For several swings, the place in the SOC range where each proves the most."""
    model, counting = proof.table.model, proof.counting
    soc = np.linspace(*model.cell.soc_range, _POINTS)
    low, high = _ends_at_rest(proof, soc)
    tolerance = model.tolerances.capacity
    largest_as = 3600 * max(proof.budget.lookup.capacity_ah) * (1 + tolerance)
    swings = []
    for steps in _STEPS:
        swing = float(soc[steps] - soc[0])
        drift = counting.drift(3600 * swing / SWING_C_RATE, swing * largest_as)
        # The count can be off by the drift, and the enclosure allows for that once more.
        least = low[steps:] - high[:-steps] - 2 * drift
        most = high[steps:] - low[:-steps] + 2 * drift
        accuracy = np.maximum(swing / np.maximum(least, 1e-9) - 1, 1 - swing / most)
        lower = int(np.argmin(accuracy))
        upper, best = lower + steps, float(accuracy[lower])
        widths = float(high[upper] - low[upper]), float(high[lower] - low[lower])
        is_useful = best < 2 * tolerance
        ends = float(soc[upper]), float(soc[lower])
        swings.append(Swing(*ends, *widths, drift, best if is_useful else None))
    return swings


def _ends_at_rest(proof: IntervalProof, soc: Array) -> tuple[Array, Array]:
    table, resting_a = proof.table, max(1e-6, proof.table.model.errors.current_a)
    interval = proof.interval.model_copy(
        update={"light_load": LightLoad(current_a=resting_a, every_s=1.0)}
    )
    observer = table.observer.model_copy(update={"interval": interval})
    at_rest = IntervalProof(table.model_copy(update={"observer": observer}), proof.budget)
    return alike_ends(at_rest, soc)
