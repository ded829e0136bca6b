"""`obsdesign validate`."""

import textwrap
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from obsdesign.cli.console import (
    GainsArgument,
    JsonOption,
    complain,
    out,
    print_json,
    progress,
    say,
)
from obsdesign.cli.reading import with_read_options
from obsdesign.cli.summary import show_verdict

if TYPE_CHECKING:
    from obsdesign.cell.validation.result import Validation

_NARROWEST = 30
_STYLES = {"holds": "", "broken": "bold red", "not tested": "yellow"}


@with_read_options()
def validate(
    gains: GainsArgument,
    logs: Annotated[
        list[Path],
        typer.Argument(
            metavar="LOG...", help="Logs with a reference SOC or a known start.", readable=False
        ),
    ],
    initial_soc: Annotated[
        list[float] | None,
        typer.Option(
            metavar="Z",
            help="The true SOC of the first row, for logs with no reference; once, or per log.",
        ),
    ] = None,
    reference_error: Annotated[
        float, typer.Option(metavar="Z", help="How far the reference or the start may be off.")
    ] = 0.005,
    output: Annotated[
        Path | None,
        typer.Option(
            "-o",
            "--output",
            metavar="FILE",
            help="Write the certificate with these findings and their plots, as .html or .md.",
        ),
    ] = None,
    as_json: JsonOption = False,
    options: Any = None,
) -> None:
    """Check each premise of a table, and its bounds, on logs whose SOC is known."""
    from obsdesign.api import validation

    with progress() as tell:
        tell("Checking the logs")
        result = validation.validate(
            gains,
            logs,
            initial_soc=initial_soc or None,
            reference_error=reference_error,
            options=options,
            certificate=output,
        )
    if as_json:
        print_json(result.to_dict())
    else:
        _show(result)
        if output:
            say(f"Wrote {output}")
    raise typer.Exit(0 if result.holds else 1)


def _show(result: "Validation") -> None:
    if not result.verdict.verified:
        show_verdict(result.verdict)
        return
    for note in result.notes:
        complain("Note", note)
    width = max(len(finding.check) for finding in result.findings)
    for log, findings in groupby(result.findings, lambda finding: finding.log):
        say(f"{log:{width + 14}}  used", "bold")
        for finding in findings:
            start = f"  {finding.status:10} {finding.check:{width}} {finding.used_text:>6}"
            lines = _wrapped([finding.describe(), finding.mend], out.width - len(start) - 2)
            text = f"\n{'':{len(start)}}  ".join(lines)
            say(f"{start}  {text}", _STYLES[finding.status])
    say(result.caveat)
    style = "bold green" if result.holds else "bold red"
    say(f"{result.outcome.upper()}  {result.verdict.table.name}", style)
    say(result.summary, "bold")


def _wrapped(texts: list[str], width: int) -> list[str]:
    """Only for a terminal, so that a search of saved output finds whole sentences."""
    if not out.is_terminal or width < _NARROWEST:
        return [text for text in texts if text]
    return [line for text in texts for line in textwrap.wrap(text, width)]
