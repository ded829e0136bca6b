"""The first screen: the verdict, the claim, its assumptions, and what it leaves out."""

from obsdesign.cell.check import Verdict
from obsdesign.cell.table import GainTable
from obsdesign.core.formats import duration, points
from obsdesign.reports.document import Banner, Block, Lists, Notice
from obsdesign.reports.wording import USEFUL_BOUND, plain_points

_NEAR_FLOOR = 1.5


def is_too_wide(verdict: Verdict) -> bool:
    return (verdict.soc_error_bound or 0.0) > USEFUL_BOUND


def banner(verdict: Verdict) -> Banner:
    assert verdict.breakdown is not None
    bound, (low, high) = verdict.soc_error_bound, verdict.table.model.cell.soc_range
    figures = [
        ("Error bound", "none" if bound is None else points(bound)),
        ("Holds from", duration(verdict.settling_time_s or 0.0)),
        ("Floor", f"{plain_points(verdict.breakdown.floor)} points"),
        ("SOC range", f"{low:g} to {high:g}"),
        ("Checks passed", f"{len(verdict.checks)} of {len(verdict.checks)}"),
        ("One point is", "1 % of SOC"),
    ]
    if bound is None:
        del figures[1]
        return Banner("caution", "Verified for convergence only", verdict.summary, figures)
    if is_too_wide(verdict):
        return Banner("caution", "Verified, but too wide to be useful", verdict.summary, figures)
    return Banner("good", "Verified", verdict.summary, figures)


def warnings(verdict: Verdict) -> list[Block]:
    bound, breakdown = verdict.soc_error_bound, verdict.breakdown
    if bound is None or breakdown is None:
        return []
    notices: list[Block] = []
    if is_too_wide(verdict):
        cause = (
            "The cell and its sensors are the limit: SOCs "
            f"{plain_points(breakdown.floor)} points apart give the same readings at rest, so no "
            "gains can prove less than that from any first estimate. A better bound takes "
            "smaller errors, a narrower SOC range or another sensor."
        )
        if bound > _NEAR_FLOOR * breakdown.floor:
            largest = next(iter(breakdown.error_budget), "unknown")
            cause = (
                f"The floor is only {plain_points(breakdown.floor)} points, so the readings at "
                f'rest are not the limit. The largest share of the bound is "{largest}".'
            )
        notices.append(Notice("caution", f"The bound is over {points(USEFUL_BOUND)}.", cause))
    if bound >= verdict.table.claim.initial_soc_error:
        text = "It shows that the error stays bounded, not that it shrinks."
        notices.append(Notice("caution", "The bound is no smaller than the first error.", text))
    return notices


def conditions(verdict: Verdict) -> Lists:
    return Lists({"Assumptions": verdict.assumptions, "Not covered": _not_covered(verdict.table)})


def _not_covered(table: GainTable) -> list[str]:
    model, claim = table.model, table.claim
    items = [
        "Whether a real cell meets the assumptions. The model and its error bounds are inputs, "
        "and the proof does not test them."
    ]
    if claim.soc_error_bound is None:
        items.append("Any sensor error, model error or rounding, however small.")
    else:
        unmodelled = {
            "temperature": not model.uses_temperature,
            "capacity fade": not model.tolerances.capacity,
            "resistance growth": not model.tolerances.resistance,
            "OCV hysteresis": not model.tolerances.hysteresis_v,
        }
        names = ", ".join(name for name, missing in unmodelled.items() if missing)
        items.append(
            f"Beyond what the stated errors absorb: {names}."
            if names
            else "Ageing beyond the stated tolerances."
        )
    if claim.settling_time_s:
        items.append(
            f"The first {duration(claim.settling_time_s)} after each start or reset, when only a "
            "wider bound holds."
        )
    return [
        *items,
        "Sensor faults, lost samples, and an SOC or current outside its range.",
        "The code and hardware that run the table, and differences between the cells of a pack.",
    ]
