"""What the gains beside an interval are proved to do. No claim about the SOC rests on it.

No correction overshoots, at any load and any error. At rest and without errors, each stage shrinks
every error between its `target` and its `limit`, which covers all that the claim allows.
"""

from collections.abc import Iterator
from itertools import product

import numpy as np

from obsdesign.cell.proof import contraction
from obsdesign.cell.proof.modes import Mode, check_slopes, mode_name, split_gain
from obsdesign.cell.proof.secants import Secants, find_secants, held_estimates
from obsdesign.cell.table import GainTable
from obsdesign.core.arrays import Array
from obsdesign.model.budget import Budget
from obsdesign.proof.ledger import Ledger

_NEAR = 1e-6  # an error this small may be overshot; it outweighs the rounding of a secant


def removed_share(secants: Secants, gain: Array) -> float:
    """The most of an error that one correction removes; above 1 it overshoots."""
    removed = secants.rise @ gain + np.abs(gain) @ secants.rise_slack
    return float(np.max(removed / (secants.distance + _NEAR)))


def resting_modes(table: GainTable, budget: Budget, limits: list[float]) -> Iterator[Mode]:
    """Each mode that can occur with an error within its stage's limit, at rest."""
    observer, no_errors = table.observer, np.zeros(len(table.model.output_names))
    for band, region in product(range(observer.lookup.bands), range(len(observer.regions))):
        held = held_estimates(observer.regions[region].leave, clamped=True)
        found = {limit: find_secants(budget, band, held, limit, None) for limit in set(limits)}
        for index, stage in enumerate(observer.stages):
            if (secants := found[limits[index]]) is not None:
                place = index, band, region
                gain, proof = stage.gains[band][region], table.proof.modes[index][band][region]
                name = mode_name(table, *place)
                yield Mode(*place, name, gain, proof, secants, (0.0, 0.0), no_errors, 0.0)


def check_stability(table: GainTable, budget: Budget, ledger: Ledger) -> None:
    model, observer, claim = table.model, table.observer, table.claim
    largest = model.largest_soc_error
    claimed = min(largest, (claim.without_full_charge or claim).soc_error_bound or 0.0)
    limits = [stage.envelope.limit for stage in observer.stages]
    for index, limit in enumerate(limits, start=1):
        proved = ("the error it is proved for", limit)
        ledger.at_most("contraction", f"stage {index}", ("the claim's bound", claimed), proved)
    for mode in resting_modes(table, budget, limits):
        check_slopes(mode, ledger)
        if (channels := split_gain(mode, ledger)) is not None:
            contraction.check_scalar_step(mode, channels, observer.stages[mode.stage], ledger)
    for band, region in product(range(observer.lookup.bands), range(len(observer.regions))):
        held = held_estimates(observer.regions[region].leave, clamped=True)
        secants = find_secants(budget, band, held, largest, model.measured_current_range_a)
        assert secants is not None  # no estimate is further from the truth
        for index, stage in enumerate(observer.stages):
            share = removed_share(secants, np.array(stage.gains[band][region][0]))
            removed = ("the share of an error that is removed", share)
            ledger.at_most(
                "overshoot", mode_name(table, index, band, region), removed, ("all", 1.0)
            )
