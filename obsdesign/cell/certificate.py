"""The single cell's part of a certificate."""

from obsdesign.cell.check import Verdict
from obsdesign.cell.proof.interval_breakdown import IntervalBreakdown
from obsdesign.cell.report.failure import failure
from obsdesign.cell.report.sections import bound, claim, margins, schedule
from obsdesign.cell.report.sections.argument import argument_section, gains_proof_section
from obsdesign.cell.report.sections.capacity import capacity_section
from obsdesign.cell.report.sections.evidence import CellEvidence, contradictions, evidence_section
from obsdesign.cell.report.sections.interval_argument import interval_argument
from obsdesign.reports.certificate import Certificate
from obsdesign.reports.document import Block, Heading, Picture
from obsdesign.reports.plots.curves import Curves, curves_picture
from obsdesign.reports.plots.terms import terms_pictures
from obsdesign.reports.sections.cell import parameters


def table_curves(verdict: Verdict) -> Curves:
    table, spans = verdict.table, [region.enter for region in verdict.table.observer.regions]
    failed = [spans[index] for index in margins.failed_regions(verdict)]
    return Curves.of_model(table.model, table.observer.lookup, spans, failed)


def _curves(verdict: Verdict) -> Picture:
    curves = table_curves(verdict)
    caption = (
        "The observer's own tables at rest, with the error bound as a band where it is wide enough "
        "to see. Every second region is shaded. Orange marks the least and greatest slope in each "
        "region; the proof bounds secants of a weighted sum instead."
    )
    if curves.voltage_band is not None:
        caption += " The voltage's band includes any hysteresis, and any block errors at rest."
    if curves.marked:
        caption += " Checks fail in the red regions."
    return curves_picture(curves, caption)


def sections(verdict: Verdict, evidence: CellEvidence) -> list[Block]:
    table = verdict.table
    return [
        *contradictions(verdict, evidence),
        *claim.warnings(verdict),
        claim.conditions(verdict),
        Heading("The cell and its regions"),
        parameters(table.model),
        _curves(verdict),
        *terms_pictures(table.model),
        *bound.bound_section(verdict),
        *bound.budget_section(verdict),
        *_observer_and_argument(verdict),
    ]


def _observer_and_argument(verdict: Verdict) -> list[Block]:
    """What the claim rests on comes first."""
    table = verdict.table
    observer = [*schedule.gains_section(table), *schedule.switching_section(verdict)]
    if not isinstance(verdict.breakdown, IntervalBreakdown):
        return [*observer, *argument_section(table)]
    argument = interval_argument(verdict.breakdown.proof)
    argument += capacity_section(verdict.breakdown.proof)
    return [*argument, *observer, *gains_proof_section(table, verdict.breakdown.gain_bound)]


def refuted_sections(verdict: Verdict) -> list[Block]:
    return [Heading("The cell and its regions"), _curves(verdict)]


CERTIFICATE = Certificate(
    "SOC observer certificate",
    margins.MEANINGS,
    claim.banner,
    sections,
    failure,
    runs=evidence_section,
    overview=lambda verdict: [*claim.warnings(verdict), bound.bound_picture(verdict)],
    refuted_sections=refuted_sections,
    appendix=margins.appendix,
)
