"""The single cell's part of a certificate."""

from obsdesign.cell.check import Verdict
from obsdesign.cell.report.failure import failure
from obsdesign.cell.report.sections import bound, claim, schedule
from obsdesign.cell.report.sections.argument import argument_section
from obsdesign.cell.report.sections.claim import banner
from obsdesign.reports.document import Block, Heading, Picture
from obsdesign.reports.plots.curves import Curves, curves_picture
from obsdesign.reports.sections import checks
from obsdesign.reports.sections.cell import parameters
from obsdesign.reports.sections.evidence import Evidence, contradictions

__all__ = ["MEANINGS", "TITLE", "banner", "failure", "refuted_sections", "sections", "table_curves"]

TITLE = "SOC observer certificate"
MEANINGS = {
    "settings": "the runtime's constants agree with the model",
    "coverage": "the regions cover every estimate",
    "Lyapunov matrix": "P is positive definite and measures the SOC error",
    "switching": "a switch raises the Lyapunov function by at most the jump",
    "guards": "no guard of the runtime trips under the assumptions",
    "slope bound": "the curves stay within the stated slopes and residual",
    "gain": "the gain weights the outputs as its slope bounds do",
    "contraction": "each correction removes the stated share of the error",
    "disturbance": "the errors add no more than is removed at the target",
    "dwell time": "the thresholds enforce each stay",
    "envelope": "the error stays within what each stage is proved for",
    "claim": "the proved error is within the claim",
}


def table_curves(verdict: Verdict) -> Curves:
    table, spans = verdict.table, [region.enter for region in verdict.table.observer.regions]
    failed = [spans[index] for index in checks.failed_regions(verdict)]
    return Curves.of_model(table.model, table.observer.lookup, spans, failed)


def _curves(verdict: Verdict) -> Picture:
    curves = table_curves(verdict)
    caption = (
        "The observer's own tables at rest, with the error bound as a band where it is wide enough "
        "to see. Every second region is shaded. Orange marks the least and greatest slope in each "
        "region; the proof bounds secants of a weighted sum instead."
    )
    return curves_picture(
        curves, caption + " Checks fail in the red regions." * bool(curves.marked)
    )


def sections(verdict: Verdict, evidence: Evidence) -> list[Block]:
    table = verdict.table
    return [
        *contradictions(verdict, evidence),
        *claim.warnings(verdict),
        claim.conditions(verdict),
        Heading("The cell and its regions"),
        parameters(table.model),
        _curves(verdict),
        *bound.bound_section(verdict),
        *bound.budget_section(verdict),
        *schedule.gains_section(table),
        *schedule.switching_section(verdict),
        *argument_section(table),
    ]


def refuted_sections(verdict: Verdict) -> list[Block]:
    return [Heading("The cell and its regions"), _curves(verdict)]
