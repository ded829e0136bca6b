"""The regions cover every estimate, and their thresholds enforce the dwell times."""

from itertools import pairwise

import numpy as np

from obsdesign.cell.proof.modes import Mode
from obsdesign.cell.table import GainTable
from obsdesign.core.rounding import ROUNDOFF
from obsdesign.model.budget import Budget
from obsdesign.proof.ledger import Ledger


def check_coverage(table: GainTable, ledger: Ledger) -> None:
    regions = table.observer.regions
    whole = regions[0].enter[0] == 0 and regions[-1].enter[1] == 1
    ledger.require("coverage", "regions", whole, "they must run from SOC 0 to 1")
    for index, (left, right) in enumerate(pairwise(regions), start=1):
        meet = left.enter[1] == right.enter[0]
        detail = (
            f"they must meet, with no gap or overlap ({left.enter[1]:.6g}, {right.enter[0]:.6g})"
        )
        ledger.require("coverage", f"regions {index} and {index + 1}", meet, detail)
    for index, region in enumerate(regions, start=1):
        nested = region.leave[0] <= region.enter[0] < region.enter[1] <= region.leave[1]
        detail = "its leave thresholds must enclose its enter thresholds"
        ledger.require("coverage", f"region {index}", nested, detail)


def check_dwell(
    table: GainTable, budget: Budget, mode: Mode, innovations: list[float], ledger: Ledger
) -> None:
    """The estimate cannot cross the gap between entering and leaving within the dwell time."""
    regions = table.observer.regions
    region = regions[mode.region]
    gaps = []
    if mode.region > 0:
        gaps.append(region.enter[0] - region.leave[0])
    if mode.region < len(regions) - 1:
        gaps.append(region.leave[1] - region.enter[1])
    if region.dwell_samples > 1 and gaps:
        step = budget.largest_soc_step + float(np.abs(mode.gain[-1]) @ innovations)
        travel = (1 + 1e-5) * step * (region.dwell_samples - 1) + 8 * ROUNDOFF
        ledger.at_most(
            "dwell time",
            mode.name,
            ("the estimate's travel during the dwell", travel),
            ("the hysteresis gap", min(gaps)),
        )
