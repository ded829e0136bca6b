"""What stands beside a weak claim, in the same words on the terminal and in the certificate."""

from obsdesign.cell.advice.hints import Hint, ladder_hints
from obsdesign.cell.advice.trials import interval_hints
from obsdesign.cell.proof.breakdown import Breakdown
from obsdesign.cell.proof.interval_breakdown import SLACK, IntervalBreakdown
from obsdesign.cell.table import GainTable
from obsdesign.core.formats import USEFUL_BOUND, points
from obsdesign.proof.verdict import Caution

IDLE_FULL_CHARGE = (
    "design.full_charge_every_h had no effect: counting from one such charge to the next proves "
    "no less than the readings do, so the table does not assume it."
)
_MOST_HINTS = 3


def is_too_wide(table: GainTable) -> bool:
    return (table.claim.soc_error_bound or 0.0) > USEFUL_BOUND


def has_premise_about_use(table: GainTable) -> bool:
    interval = table.observer.interval
    return bool(table.observer.duty or (interval and (interval.light_load or interval.full_charge)))


def list_cautions(table: GainTable, breakdown: Breakdown | IntervalBreakdown) -> list[Caution]:
    bound, cautions = table.claim.soc_error_bound, []
    if bound is None:
        return []
    if is_too_wide(table):
        hints = choose_hints(breakdown)
        lead = f"The bound is over {points(USEFUL_BOUND)}, too wide to be useful."
        cautions.append(Caution(lead, f"{_cause(table, breakdown, hints)} {_remedy(hints)}"))
    if bound >= table.claim.initial_soc_error:
        text = "It shows that the error stays bounded, not that it shrinks."
        cautions.append(Caution("The bound is no smaller than the first error.", text))
    if IDLE_FULL_CHARGE in table.origin.notes and table.claim.without_full_charge is None:
        text = (
            "So the claim does not assume it. It would take more frequent charges, a higher "
            "design.full_soc, a better current sensor or a smaller tolerances.capacity."
        )
        cautions.append(Caution("The stated full charge gave no tighter claim.", text))
    interval = table.observer.interval
    if interval and interval.ageing and not table.model.tolerances.resistance:
        text = (
            "A cell that loses capacity also gains resistance. Unless the stated errors cover "
            "that, set design.resistance_growth; `validate` checks it on a worn cell's log."
        )
        cautions.append(Caution("The capacity may age, but the resistances may not.", text))
    return cautions


def choose_hints(breakdown: Breakdown | IntervalBreakdown) -> list[Hint]:
    """The best first, unless the slack alone is to blame: that change costs no hardware."""
    if isinstance(breakdown, Breakdown):
        return ladder_hints(breakdown)
    hints = interval_hints(breakdown)
    hints.sort(key=lambda hint: not _cures_by_slack(hint))
    # Besides the best, those for the slack and for the largest share are always named.
    aimed = (SLACK, next(iter(breakdown.error_budget), ""))
    named = [next((hint for hint in hints if hint.source == source), None) for source in aimed]
    kept = sorted(hints, key=lambda hint: hint is not hints[0] and hint not in named)[:_MOST_HINTS]
    return [hint for hint in hints if hint in kept]


def _cures_by_slack(hint: Hint) -> bool:
    return hint.source == SLACK and hint.bound is not None and hint.bound <= USEFUL_BOUND


def _cause(table: GainTable, breakdown: Breakdown | IntervalBreakdown, hints: list[Hint]) -> str:
    largest = f'The largest share of the bound is "{next(iter(breakdown.error_budget), "none")}".'
    if table.claim.without_full_charge:
        return f"Between full charges it rests on counting. {largest}"
    floor = f"{100 * breakdown.floor:.3g} points"
    if breakdown.floor > USEFUL_BOUND:
        return (
            f"The cell and its sensors are a limit: SOCs {floor} apart give the same readings at "
            f"rest. {largest}"
        )
    if hints and hints[0].source == SLACK:
        return f"The floor is only {floor}: design.bound_slack widens the bound, for accuracy."
    return f"The floor is only {floor}, so the readings at rest are not the limit. {largest}"


def _remedy(hints: list[Hint]) -> str:
    if not hints:
        return "A better bound takes smaller errors, a narrower SOC range or another sensor."
    text = f"What would help most: {hints[0]}."
    return f"{text} Also: {'; '.join(map(str, hints[1:]))}." if hints[1:] else text
