"""The regions cover every estimate, and their thresholds or a timer enforce the dwell times."""

from fractions import Fraction
from itertools import pairwise, permutations

import numpy as np

from obsdesign.cell.proof.modes import Mode
from obsdesign.cell.table import BRIDGING_STAGE, OWN_STAGE, GainTable
from obsdesign.core.rounding import ROUNDOFF
from obsdesign.model.budget import Budget
from obsdesign.proof import exact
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


def check_jumps(table: GainTable, ledger: Ledger) -> None:
    """A switch raises `sqrt(e'Pe)` by at most the jump, and no pause can leave that unpaid."""
    observer, proof = table.observer, table.proof
    ledger.at_most("switching", "jump", ("one", 1.0), ("the jump factor", proof.jump))
    if len(proof.lyapunov) == 1:
        return
    matrices = [exact.matrix(rows) for rows in proof.lyapunov]
    jump = exact.rational(Fraction(proof.jump) ** 2)
    ledger.require("switching", "jump", observer.corrects_rc, "one P per region needs RC gains")
    if proof.bridging_lyapunov is None:
        near = all(exact.is_semidefinite(jump * p - q) for p, q in permutations(matrices, 2))
        ledger.require("switching", "jump", near, "P_j <= jump^2 P_i must hold for all regions")
        pauses = any(stage.envelope.pause_growth is not None for stage in observer.stages)
        detail = "thresholds cannot enforce it across a pause; that takes a timer"
        ledger.require("dwell time", "pauses", not (pauses and needs_dwell(table)), detail)
        return
    bridging = exact.matrix(proof.bridging_lyapunov)
    for index, matrix in enumerate(matrices, start=1):
        below, above = matrix - bridging, jump * bridging - matrix
        between = exact.is_semidefinite(below) and exact.is_semidefinite(above)
        ledger.require("switching", f"region {index}", between, "H <= P <= jump^2 H must hold")
    # A stay in one region is paid for by corrections in others, and in either stage.
    alike = {region.dwell_samples for region in observer.regions} == {table.timer_corrections}
    detail = "one timer serves all regions, so they need the same dwell_samples, of 1 or more"
    ledger.require("dwell time", "timer", alike and table.timer_corrections > 0, detail)
    shared = observer.stages[BRIDGING_STAGE].envelope == observer.stages[OWN_STAGE].envelope
    ledger.require("dwell time", "timer", shared, "both of its stages need the same envelope")


def needs_dwell(table: GainTable) -> bool:
    """Whether a stay must last longer than the one correction that begins it."""
    return any(region.dwell_samples > 1 for region in table.observer.regions)


def check_dwell(
    table: GainTable, budget: Budget, mode: Mode, innovations: list[float], ledger: Ledger
) -> None:
    """The estimate cannot cross the gap between entering and leaving within the dwell time."""
    if table.observer.dwell_timer:
        return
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
