"""How far above the floor an interval's claim may go, to leave the estimate free."""

from obsdesign.cell.proof.interval import FOREVER_S, IntervalProof

DEFAULT_SLACK = 0.1  # with noise figures
SETTLED = 1.015  # by default, a claim starts once the bound is this near its final value
_USELESS = 0.5  # a constant estimate keeps such a bound
_BLIND = 0.8  # of the SOC range: an interval this wide says next to nothing
_LOOSE = 0.85  # of the largest error


def least_loose_bound(proof: IntervalProof, floor: float) -> float:
    """A bound that is of no use anyway should not pull a good estimate to the middle."""
    if floor > _USELESS and proof.half_width_from(FOREVER_S) > _BLIND * proof.uncut_half_width:
        return _LOOSE * proof.table.model.largest_soc_error
    return 0.0
