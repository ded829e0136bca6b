"""When the fixed bound applies again after a rest; docs/mathematics.md has the proof."""

from obsdesign.cell.proof.timeline import RUNTIME_MARGIN
from obsdesign.cell.table import GainTable
from obsdesign.core.formats import round_down


def recovery_threshold(table: GainTable) -> float | None:
    """From a correcting sample with at most this running bound on, the fixed bound holds.

    The table must be verified. None if there is no such value that the running bound can reach.
    """
    observer, duty, claimed = table.observer, table.observer.duty, table.claim.soc_error_bound
    if claimed is None or observer.corrects_rc:
        return None
    recursions = [stage.envelope for stage in observer.stages]
    growth = max(recursion.pause_growth or 0.0 for recursion in recursions)
    pauses = duty.pause_samples if duty else 0
    pauses_per_correction = pauses / duty.correcting_samples if duty else 0.0
    settled = [r.target + pauses_per_correction * growth / r.rate for r in recursions]

    threshold = 0.0
    least_before = 1.0  # the least running bound in any stage before `first`
    for first, recursion in enumerate(recursions):
        ceiling = min(claimed, recursion.limit) / RUNTIME_MARGIN - growth * pauses
        if max(settled[first:]) <= ceiling:
            threshold = max(threshold, min(ceiling, least_before / RUNTIME_MARGIN))
        least_before = min(least_before, observer.initial_envelope, recursion.target)
    threshold = round_down(threshold * (1 - 1e-12), 5)
    return threshold if threshold > RUNTIME_MARGIN * recursions[-1].target else None
