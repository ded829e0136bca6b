"""Beside an interval: keep gains from overshooting, and find the evidence that they are stable."""

from typing import Any

import numpy as np

from obsdesign.cell.proof.stability import removed_share, resting_modes
from obsdesign.cell.synthesis.problem import ModeConditions, Problem
from obsdesign.cell.table import GainTable
from obsdesign.core.arrays import Array
from obsdesign.core.rounding import float32_above, float32_below
from obsdesign.model.budget import Budget
from obsdesign.model.frontier import highest


def excess(problem: Problem, mode: ModeConditions, gain: Array) -> float:
    """By what factor a gain overshoots somewhere, or passes the user's cap; at least 1."""
    over_cap = float(np.max(np.abs(gain) / problem.gain_caps))
    return max(1.0, 1.0001 * max(removed_share(mode.secants, gain), over_cap))


def prove_stability(draft: GainTable, budget: Budget) -> tuple[list[dict[str, Any]], list[Any]]:
    """Each stage's `envelope`, and the table's `proof.modes`, for errors within the claim."""
    observer, claim = draft.observer, draft.claim
    claimed = (claim.without_full_charge or claim).soc_error_bound or 0.0
    limit = float32_above(min(claimed, draft.model.largest_soc_error))
    envelopes: list[dict[str, Any]] = [
        {"limit": limit, "rate": 0.5, "target": 0.0, "pause_growth": None} for _ in observer.stages
    ]
    modes = draft.proof.model_dump()["modes"]
    for mode in resting_modes(draft, budget, [limit] * len(envelopes)):
        gain, secants, envelope = np.array(mode.gain[0]), mode.secants, envelopes[mode.stage]
        least_scale = observer.stages[mode.stage].least_trust
        if not gain.any():
            envelope["target"] = max(envelope["target"], limit)
            continue
        high = float32_above(max(1e-9, removed_share(secants, gain)))
        # The least slope that leaves the smallest error, or a faster one that leaves hardly more.
        slopes = high * np.geomspace(1e-4, 1, 80)
        left = highest(slopes, secants.distance, -secants.rise @ gain) + 1e-5 * limit * high
        low = float32_below(float(slopes[np.argmin(left / slopes)]))
        high = min(1.0, 2 * high)
        residual = float32_above(1.00001 * float(secants.excess(gain, low, high).max()) + 1e-30)
        line = {"weights": mode.gain[0], "low": low, "high": high, "residual": residual}
        modes[mode.stage][mode.band][mode.region]["slopes"] = [line]
        envelope["rate"] = min(envelope["rate"], float32_below(least_scale * low))
        envelope["target"] = max(envelope["target"], float32_above(1.00001 * residual / low))
    return envelopes, modes
