"""The bound over SOC and over time, and what it is made of."""

from functools import partial

from obsdesign.cell.check import Verdict
from obsdesign.cell.report import plots
from obsdesign.cell.report.sections.interval_argument import claims_table
from obsdesign.reports.document import Block, Heading, Paragraph, Picture, Table
from obsdesign.reports.plots import style
from obsdesign.reports.wording import bound_points, plain_points


def bound_picture(verdict: Verdict) -> Picture:
    caption = (
        "Left: the floor, and what the error settles within while the estimate stays in each "
        "region; both explain the claim and are no part of its proof. Right: the proved bound "
        "from each time on."
    )
    if verdict.interval is not None:
        caption = (
            "Left: the floor, and half the distance to the furthest SOC that can read alike under "
            "load; both explain the claim and are no part of its proof. Right: what half the "
            "interval's width is proved to stay within from each time on, with no full charge."
        )
    elif verdict.soc_error_bound is None:
        caption = (
            "Left: the floor under the stated errors, which this table does not bound. Right: "
            "the proved bound from each time on, if there are no errors at all."
        )
    drawn = [partial(draw, verdict=verdict) for draw in (plots.draw_over_soc, plots.draw_over_time)]
    return style.side_by_side("bound", caption, drawn, 2.9)


def bound_section(verdict: Verdict) -> list[Block]:
    assert verdict.breakdown is not None
    floor = verdict.breakdown.floor_curve
    truth, estimate = floor.worst_pair
    text = (
        "The floor is the largest distance between two SOCs whose "
        "readings at rest agree within the error bounds: an observer can sit that far off for "
        f"ever. Here it is {plain_points(floor.worst)} points, between SOC "
        f"{min(truth, estimate):.4f} and {max(truth, estimate):.4f}."
    )
    claims = [] if verdict.interval is None else claims_table(verdict.interval)
    if claims:
        text += " The claim in service does not depend on it, as it counts from each full charge."
    elif verdict.soc_error_bound is not None and verdict.soc_error_bound < floor.worst:
        keeper = "the interval keeps" if verdict.interval else "its assumptions keep"
        text += f" The bound is lower because {keeper} the estimate from there."
    heading = Heading("The bound over SOC and over time")
    return [heading, Paragraph(text), *claims, bound_picture(verdict)]


def budget_section(verdict: Verdict) -> list[Block]:
    assert verdict.breakdown is not None
    budget, bound = verdict.breakdown.error_budget, verdict.soc_error_bound
    if not budget or not bound:
        return [Heading("Error budget"), Paragraph("There is none: the claim allows no errors.")]
    rows = [[name, bound_points(p), f"{100 * p / bound:.1f}"] for name, p in budget.items()]
    caption = (
        "Each source's share follows how far the bound would fall without it, with the gains "
        "unchanged. The points are rounded up."
    )
    if verdict.table.claim.without_full_charge:
        caption = "The bound in service, by its sources. The points are rounded up."
    elif verdict.interval is not None:
        caption = caption.replace(", with the gains unchanged", "")
    bars = partial(plots.draw_budget, verdict=verdict)
    left_in = max(1.9, 0.2 + 0.07 * max(map(len, budget)))
    return [
        Heading("Error budget"),
        style.side_by_side("budget", caption, [bars], 0.85 + 0.2 * len(budget), left_in=left_in),
        Table(["source", "points", "% of the bound"], rows, words=(0,)),
    ]
