"""Refuses, before any check, a table whose checks would not end soon or fit in memory."""

import numpy as np

from obsdesign.cell.table import GainTable
from obsdesign.core.errors import InputError

# In corners, of which a check takes some ten million a second and stores 60 bytes for each.
_MAX_WORK = 500_000_000
_MAX_KEPT = 20_000_000  # the last stage's, which the verdict holds on to
_WORK_PER_MODE = 10_000
_WORK_PER_MATRIX = 12_500
_LAST_STAGE_PASSES = 6  # the breakdown goes over it again, at smaller errors


def require_checkable(table: GainTable) -> None:
    observer, lookup = table.observer, table.observer.lookup
    knots = np.array(lookup.soc)
    extremes = len(lookup.band_rows(0)) * (2 if np.ptp(lookup.r0_ohm, axis=1).any() else 1)
    if lookup.polarisation or lookup.hysteresis:
        extremes *= 2
    work = kept = 0
    for stage, proofs in zip(observer.stages, table.proof.modes, strict=True):
        limit, kept, stage_work = abs(stage.envelope.limit), 0, 0
        first, last = (np.searchsorted(knots, knots + side) for side in (-limit, limit))
        for region in observer.regions:
            held = (knots >= region.leave[0]) & (knots <= region.leave[1])
            near = (knots >= region.leave[0] - limit) & (knots <= region.leave[1] + limit)
            corners = extremes * int((last - first)[held].sum() + 4 * near.sum())
            listed = int(held.sum() * near.sum())  # and then mostly dropped
            kept += lookup.bands * corners
            stage_work += lookup.bands * (corners + listed // 4 + _WORK_PER_MODE)
            stage_work += lookup.bands * len(stage.counting_regions)
        is_last = stage is observer.stages[-1] and observer.interval is None
        work += stage_work * (_LAST_STAGE_PASSES if is_last else 1)
        matrices = (2 ** len(mode.multipliers) // 2 for band in proofs for mode in band)
        work += _WORK_PER_MATRIX * sum(matrices)
    if work > _MAX_WORK or kept > _MAX_KEPT:
        raise InputError(
            f"{table.name}: observer: too large to check, at {work:.1e} corners in all and "
            f"{kept:.1e} in the last stage (the limits are {_MAX_WORK:.0e} and {_MAX_KEPT:.0e}); "
            "use fewer temperatures, regions or curve points."
        )
