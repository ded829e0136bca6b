"""A validation in a certificate, and in a notebook."""

from dataclasses import asdict, fields
from typing import TYPE_CHECKING

from obsdesign.cell.validation import plots
from obsdesign.cell.validation.findings import Finding
from obsdesign.cell.validation.result import CheckedLog, Validation
from obsdesign.core.errors import InputError
from obsdesign.reports.certificate import LogChecks
from obsdesign.reports.document import Banner, Block, Heading, Lists, Notice, Paragraph, Table
from obsdesign.reports.registry import Draw, View, view

if TYPE_CHECKING:
    import pandas as pd


def _log_blocks(log: CheckedLog, number: int) -> list[Block]:
    rows = [
        [
            f.check,
            f.status.replace("broken", "BROKEN"),
            f.used_text,
            f"{f.describe()} {f.mend}".strip(),
        ]
        for f in log.findings
    ]
    return [
        Heading(f"Validation on {log.samples.name}", 3),
        Table(["check", "outcome", "used", "finding"], rows, words=(0, 1, 3)),
        *([Lists({"Notes": log.notes})] if log.notes else []),
        *plots.pictures(log, f"validation-{number}"),
    ]


def _blocks(validation: Validation) -> list[Block]:
    logs = enumerate(validation._logs, start=1)
    blocks = [block for number, log in logs for block in _log_blocks(log, number)]
    return [Paragraph(validation.caveat), *blocks] if blocks else []


def log_checks(validation: Validation) -> LogChecks:
    if validation.holds:
        notice = Notice("good", "Checked against logs.", validation.summary)
    else:
        text = f"{validation.summary} The claim does not cover that cell in that use."
        notice = Notice("bad", "A log breaks a premise or a bound.", text)
    return LogChecks(notice, _blocks(validation))


@view.register
def _validation(validation: Validation) -> View:
    table = validation.verdict.table

    def blocks() -> list[Block]:
        title = f"{validation.outcome.capitalize()}: {table.name}"
        banner = Banner("good" if validation else "bad", title, validation.summary)
        return [banner, *_blocks(validation)]

    def drawn(output: str) -> dict[str, Draw]:
        validation.verdict.require()
        names = table.model.output_names
        if output not in names:
            raise InputError(f"output: none is named {output!r}; use one of {names}.")
        return plots.plots(max(validation._logs, key=_severity), output)

    def frame() -> "pd.DataFrame":
        import pandas as pd

        columns = [field.name for field in fields(Finding)]
        return pd.DataFrame(map(asdict, validation.findings), columns=columns)

    return View(blocks, drawn, frame)


def _severity(log: CheckedLog) -> tuple[bool, float]:
    return max((f.status == "broken", f.used or 0.0) for f in log.findings)
