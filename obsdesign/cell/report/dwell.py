"""A table's dwell times, and what enforces them, in plain words."""

from obsdesign.cell.proof.switching import needs_dwell
from obsdesign.cell.table import GainTable
from obsdesign.core.formats import round_up


def describe_dwell(table: GainTable) -> str:
    if len(table.proof.lyapunov) == 1:
        return "All regions share one Lyapunov function, so the proof needs no dwell time."
    rise = round_up(100 * (table.proof.jump - 1))
    text = (
        "Each region has its own Lyapunov matrix, and a switch raises the error that it measures "
        f"by at most {rise:g} %. "
    )
    if table.observer.dwell_timer:
        return text + (
            f"A timer enforces the dwell time: it allows a switch only after "
            f"{table.timer_corrections} corrections, and stands still in a pause. If the estimate "
            "leaves sooner, the bridging gains (stage 1) of wherever it is act until then. At all "
            "other times the region's own gains (stage 2) do."
        )
    if needs_dwell(table):
        return text + (
            "The thresholds enforce the dwell time: the verifier has checked that the estimate "
            "cannot cross the gap between them any sooner."
        )
    return text + "One correction pays for that, so nothing needs to enforce a dwell time."
