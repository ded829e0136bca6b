"""How large each filtered current can be, and how far the observer's can be from the cell's."""

from dataclasses import dataclass

import numpy as np

from obsdesign.core.arrays import Array
from obsdesign.core.rounding import ROUNDOFF
from obsdesign.model.cell import Model, Polarisation
from obsdesign.model.enclosures import decay_factor
from obsdesign.model.lookup import Lookup
from obsdesign.model.mismatch import Mismatch, find_mismatch

_UP = 1 + 1e-12


@dataclass(frozen=True)
class PolarisationBounds:
    """One term. The currents leave out the cell's first one, which decays by itself."""

    tau_s: float
    r_ohm: Array  # [temperature, knot]
    mismatch: Mismatch
    largest_ohm: float  # of the cell, with its tolerance
    largest_a: float  # in the cell
    error_a: float
    largest_estimate_a: float


def bound_polarisation(model: Model, lookup: Lookup) -> list[PolarisationBounds]:
    terms = zip(model.cell.polarisation or (), lookup.polarisation or (), strict=True)
    return [_bound(model, lookup, term, np.array(table.r_ohm)) for term, table in terms]


def _bound(model: Model, lookup: Lookup, term: Polarisation, r_ohm: Array) -> PolarisationBounds:
    shortest_s, longest_s = model.operation.step_range_s
    least_share = 1 - decay_factor(shortest_s, term.tau_s)[1]
    most_share = 1 - decay_factor(longest_s, term.tau_s)[0]
    # The filter of |I|: each block's samples weigh at most as much as its latest one.
    samples = model.block_samples
    per_block = 1 - decay_factor(samples * shortest_s, term.tau_s)[1]
    filtered_a = min(model.peak_current_a, most_share * samples * model.max_load_a / per_block)
    largest_a = _UP * min(filtered_a, float(term.saturated_a(model.peak_current_a)))
    # Saturation only brings two currents nearer. The rounding is that of an RC voltage.
    error_a = model.errors.current_error_a(filtered_a)
    reading_a = model.peak_current_a + model.errors.current_error_a(model.peak_current_a)
    error_a = _UP * (error_a + reading_a * ROUNDOFF * (64 + 1.5 / least_share))
    mismatch = find_mismatch(model, lookup, term.r_ohm, r_ohm)
    largest_ohm = (1 + model.tolerances.resistance) * (float(r_ohm.max()) + mismatch.total())
    return PolarisationBounds(
        term.tau_s, r_ohm, mismatch, largest_ohm, largest_a, error_a, largest_a + error_a
    )
