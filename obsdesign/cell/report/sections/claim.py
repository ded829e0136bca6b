"""The first screen: the verdict, the claim, its assumptions, and what it leaves out."""

from obsdesign.cell.advice.cautions import is_too_wide
from obsdesign.cell.check import Verdict
from obsdesign.cell.table import GainTable
from obsdesign.core.formats import duration, points
from obsdesign.reports.document import Banner, Block, Lists, Notice
from obsdesign.reports.wording import plain_points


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
    if without := verdict.table.claim.without_full_charge:
        figures[0] = ("Error bound in service", figures[0][1])
        figures.insert(2, ("Without full charges", points(without.soc_error_bound)))
    if bound is None:
        del figures[1]
        return Banner("caution", "Verified for convergence only", verdict.summary, figures)
    if is_too_wide(verdict.table):
        return Banner("caution", "Verified, but too wide to be useful", verdict.summary, figures)
    return Banner("good", "Verified", verdict.summary, figures)


def warnings(verdict: Verdict) -> list[Block]:
    return [Notice("caution", *caution) for caution in verdict.cautions()]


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
            "OCV hysteresis": not (model.tolerances.hysteresis_v or model.cell.hysteresis),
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
    faults = "Sensor faults, lost samples, and an SOC or current outside its range."
    if table.observer.interval is not None:
        faults = (
            "Sensor faults that raise no flag, and an SOC outside its range. After a flagged fault "
            "or a rest, only the running bound holds until the claim applies again."
        )
    return [
        *items,
        faults,
        "The code and hardware that run the table, and differences between the cells of a pack.",
    ]
