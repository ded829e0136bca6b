"""The outcome of a validation."""

from dataclasses import asdict, dataclass, field
from typing import Any

from obsdesign.cell.check import Verdict
from obsdesign.cell.replay import Replay
from obsdesign.cell.validation.findings import Finding
from obsdesign.cell.validation.outputs import Residuals
from obsdesign.cell.validation.samples import Samples
from obsdesign.core.display import Displayed

NEVER_TESTED = (
    "No log tests your runtime's arithmetic, a rest with the observer off, the current between "
    "samples or the temperature sensor's own error."
)


@dataclass(frozen=True)
class CheckedLog:
    samples: Samples
    residuals: list[Residuals]
    replay: Replay
    findings: list[Finding]
    notes: list[str]


@dataclass(frozen=True)
class Validation(Displayed):
    """True if the table verifies and no log breaks a premise or a bound."""

    verdict: Verdict = field(repr=False)
    reference_error: float
    _logs: tuple[CheckedLog, ...] = field(repr=False)

    def __bool__(self) -> bool:
        return self.holds

    def __repr__(self) -> str:
        return f"<Validation of {self.verdict.table.name!r}: {self.summary}>"

    @property
    def holds(self) -> bool:
        return self.verdict.verified and not self.broken

    @property
    def outcome(self) -> str:
        if not self.verdict.verified:
            return "refuted"
        return "holds" if self.holds else "broken"

    @property
    def findings(self) -> list[Finding]:
        """One per log and check."""
        return [finding for log in self._logs for finding in log.findings]

    @property
    def broken(self) -> list[Finding]:
        return [finding for finding in self.findings if finding.status == "broken"]

    @property
    def not_tested(self) -> list[str]:
        """The checks that no log could test."""
        tested = {finding.check for finding in self.findings if finding.status != "not tested"}
        return list(dict.fromkeys(f.check for f in self.findings if f.check not in tested))

    @property
    def notes(self) -> list[str]:
        return [f"{log.samples.name}: {note}" for log in self._logs for note in log.notes]

    @property
    def summary(self) -> str:
        if not self.verdict.verified:
            return self.verdict.summary
        logs = "the log" if len(self._logs) == 1 else f"the {len(self._logs)} logs"
        text = f"No premise or bound is broken in {logs}."
        if self.broken:
            checks = "; ".join(dict.fromkeys(finding.check for finding in self.broken))
            names = ", ".join(dict.fromkeys(finding.log for finding in self.broken))
            text = f"Broken in {names}: {checks}."
        if self.not_tested:
            text += f" Not tested: {'; '.join(self.not_tested)}."
        return text

    @property
    def caveat(self) -> str:
        """What the outcome rests on, and what it leaves out."""
        error = f"{100 * self.reference_error:g} points"
        return f"The reference SOC was allowed an error of {error}. {NEVER_TESTED}"

    def to_dict(self) -> dict[str, Any]:
        """What `obsdesign validate --json` prints."""
        return {
            "name": self.verdict.table.name,
            "holds": self.holds,
            "verified": self.verdict.verified,
            "summary": self.summary,
            "reference_error": self.reference_error,
            "not_tested": self.not_tested,
            "findings": [asdict(finding) for finding in self.findings],
            "notes": self.notes,
        }
