"""The certificate of any family's table, verified or refuted, and the report of a failed design."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from obsdesign.cell.check import Verdict
from obsdesign.core import family
from obsdesign.core.errors import NoCertificateError
from obsdesign.proof.verdict import BaseVerdict
from obsdesign.reports import registry
from obsdesign.reports.document import Banner, Block, Document, Heading, Notice, Paragraph, Picture
from obsdesign.reports.sections import checks
from obsdesign.reports.sections.evidence import EVIDENCE_OPENING, Evidence, evidence_section
from obsdesign.reports.sections.record import record_section
from obsdesign.version import __version__


def certificate(
    verdict: BaseVerdict[Any],
    file_name: str = "gains.json",
    file_sha256: str | None = None,
    evidence: Evidence | None = None,
) -> Document:
    body = _verified(verdict, evidence or Evidence()) if verdict.verified else _refuted(verdict)
    blocks = [
        *body,
        *record_section(verdict, file_name, file_sha256),
        *checks.appendix(verdict),
    ]
    kind = _own(verdict).TITLE if verdict.verified else "Refuted gain table"
    return Document(kind, verdict.table.name, blocks, verdict.table.sha256)


def failure_report(spec: Any, error: NoCertificateError) -> Document:
    blocks: list[Block] = [
        Banner("bad", "No certificate", str(error)),
        Paragraph("This design wrote no gain table, and nothing on this page is a claim."),
        *family.part(family.of_class(type(spec)), "certificate").failure(spec, error),
        Paragraph(f"Written by obsdesign {__version__}."),
    ]
    return Document("Failed design", spec.name, blocks)


def banner(verdict: BaseVerdict[Any]) -> Banner:
    if not verdict.verified:
        return Banner("bad", "Refuted", verdict.summary.removeprefix("Refuted: "))
    top: Banner = _own(verdict).banner(verdict)
    return top


def verdict_blocks(verdict: BaseVerdict[Any], details: Callable[[], list[Block]]) -> list[Block]:
    """A verdict in a notebook: its banner, then `details` or what fails."""
    top = banner(verdict)
    top = replace(top, verdict=f"{top.verdict}: {verdict.table.name}")
    return [top, *(details() if verdict.verified else [checks.failures(verdict)])]


def _own(verdict: BaseVerdict[Any]) -> Any:
    return family.part(verdict.table.family, "certificate")


def _verified(verdict: BaseVerdict[Any], evidence: Evidence) -> list[Block]:
    top: list[Block] = [banner(verdict)]
    if evidence.stress is not None and evidence.stress.broken:
        text = "An error passed the bound under the assumptions. Do not rely on this table."
        top = [
            replace(banner(verdict), tone="bad", verdict="Contradicted by a stress run"),
            Notice("bad", "A stress run broke the claim.", text),
        ]
    runs = evidence_section(verdict, evidence) if isinstance(verdict, Verdict) else _runs(evidence)
    sections = _own(verdict).sections(verdict, evidence)
    return [*top, *sections, *checks.checks_section(verdict), *runs]


def _runs(evidence: Evidence) -> list[Block]:
    """Each run as a notebook shows it."""
    runs = [("Stress", evidence.stress)] * (evidence.stress is not None)
    runs += [(f"Replay of {name}", replay) for name, replay in evidence.replays]
    blocks: list[Block] = [*EVIDENCE_OPENING] * bool(runs)
    for number, (title, run) in enumerate(runs, start=1):
        blocks.append(Heading(title, 3))
        blocks += [
            replace(block, name=f"{block.name}-{number}") if isinstance(block, Picture) else block
            for block in registry.view_of(run).blocks()
            if block is not registry.EVIDENCE
        ]
    return blocks


def _refuted(verdict: BaseVerdict[Any]) -> list[Block]:
    advice = (
        "Its claim does not follow from its model and gains. If it was edited or damaged, restore "
        "it or design it again."
    )
    return [
        banner(verdict),
        Notice("bad", "Do not use this table.", advice),
        Heading("What fails"),
        checks.failures(verdict),
        *(_own(verdict).refuted_sections(verdict) if isinstance(verdict, Verdict) else ()),
        *checks.checks_section(verdict),
    ]
