"""The certificate of any family's table, verified or refuted, and the report of a failed design."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Generic

from obsdesign.core.display import Views
from obsdesign.core.errors import NoCertificateError
from obsdesign.core.family import ReplayT, SpecT, StressT, VerdictT
from obsdesign.proof.verdict import BaseVerdict
from obsdesign.reports import registry
from obsdesign.reports.document import Banner, Block, Document, Heading, Notice, Paragraph, Picture
from obsdesign.reports.sections import checks
from obsdesign.reports.sections.record import record_section
from obsdesign.version import __version__

_EVIDENCE_OPENING = (
    Heading("Evidence, not proof"),
    Notice(
        "caution",
        "No part of the proof.",
        "These runs could contradict the claim. They cannot prove it, and it does not use them.",
    ),
)


@dataclass(frozen=True)
class LogChecks:
    """What a validation adds: its outcome for the first screen, and its findings."""

    notice: Notice
    blocks: Sequence[Block]


@dataclass(frozen=True)
class Evidence(Generic[ReplayT, StressT]):
    """Runs of the certificate's own table; each replay comes with the name of its log."""

    stress: StressT | None = None
    replays: Sequence[tuple[str, ReplayT]] = ()
    log_checks: LogChecks | None = None


def _notebook_views(_: BaseVerdict[Any], evidence: Evidence[Any, Any]) -> list[Block]:
    runs = [(f"Replay of {name}", replay) for name, replay in evidence.replays]
    if evidence.stress is not None:
        runs.insert(0, ("Stress", evidence.stress))
    blocks: list[Block] = []
    for number, (title, run) in enumerate(runs, start=1):
        blocks.append(Heading(title, 3))
        blocks += [
            replace(block, name=f"{block.name}-{number}") if isinstance(block, Picture) else block
            for block in Views.of(run).blocks()
            if block is not registry.EVIDENCE
        ]
    return blocks


@dataclass(frozen=True)
class Certificate(Generic[SpecT, VerdictT, ReplayT, StressT]):
    """A family's own parts of a certificate, and the pages that are put together from them."""

    title: str
    meanings: Mapping[str, str]  # what each kind of check shows
    verified_banner: Callable[[VerdictT], Banner]
    sections: Callable[[VerdictT, Evidence[ReplayT, StressT]], list[Block]]  # up to the checks
    failure: Callable[[SpecT, NoCertificateError], list[Block]]  # why a design failed
    runs: Callable[[VerdictT, Evidence[ReplayT, StressT]], list[Block]] = _notebook_views
    overview: Callable[[VerdictT], list[Block]] = lambda _: []  # under a notebook's banner
    refuted_sections: Callable[[VerdictT], list[Block]] = lambda _: []
    appendix: Callable[[VerdictT], list[Block]] = lambda verdict: checks.appendix(verdict.checks)

    def document(
        self,
        verdict: VerdictT,
        file_name: str,
        file_sha256: str | None,
        evidence: Evidence[ReplayT, StressT],
    ) -> Document:
        if verdict.verified:
            kind, blocks = self.title, self._verified(verdict, evidence)
        else:
            kind, blocks = "Refuted gain table", self._refuted(verdict)
        blocks += [*record_section(verdict, file_name, file_sha256), *self.appendix(verdict)]
        return Document(kind, verdict.table.name, blocks, verdict.table.sha256)

    def failure_report(self, spec: SpecT, error: NoCertificateError) -> Document:
        blocks: list[Block] = [
            Banner("bad", "No certificate", str(error)),
            Paragraph("This design wrote no gain table, and nothing on this page is a claim."),
            *self.failure(spec, error),
            Paragraph(f"Written by obsdesign {__version__}."),
        ]
        return Document("Failed design", spec.name, blocks)

    def banner(self, verdict: VerdictT) -> Banner:
        if not verdict.verified:
            return Banner("bad", "Refuted", verdict.summary.removeprefix("Refuted: "))
        return self.verified_banner(verdict)

    def verdict_blocks(self, verdict: VerdictT, details: Callable[[], list[Block]]) -> list[Block]:
        """A verdict in a notebook: its banner, then the overview and `details`, or what fails."""
        top = self.banner(verdict)
        top = replace(top, verdict=f"{top.verdict}: {verdict.table.name}")
        if not verdict.verified:
            return [top, checks.failures(verdict)]
        return [top, *self.overview(verdict), *details()]

    def _verified(self, verdict: VerdictT, evidence: Evidence[ReplayT, StressT]) -> list[Block]:
        top = self.banner(verdict)
        blocks: list[Block] = [top]
        if evidence.stress is not None and evidence.stress.broken:
            text = "An error passed the bound under the assumptions. Do not rely on this table."
            blocks = [
                replace(top, tone="bad", verdict="Contradicted by a stress run"),
                Notice("bad", "A stress run broke the claim.", text),
            ]
        runs = self.runs(verdict, evidence)
        if evidence.log_checks:
            blocks.append(evidence.log_checks.notice)
            runs = [*evidence.log_checks.blocks, *runs]
        blocks += self.sections(verdict, evidence)
        blocks += checks.checks_section(verdict, self.meanings)
        if runs:
            blocks += [*_EVIDENCE_OPENING, *runs]
        return blocks

    def _refuted(self, verdict: VerdictT) -> list[Block]:
        advice = (
            "Its claim does not follow from its model and gains. If it was edited or damaged, "
            "restore it or design it again."
        )
        return [
            self.banner(verdict),
            Notice("bad", "Do not use this table.", advice),
            Heading("What fails"),
            checks.failures(verdict),
            *self.refuted_sections(verdict),
            *checks.checks_section(verdict, self.meanings),
        ]
