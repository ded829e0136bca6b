"""A verdict as a terminal summary."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from rich import box
from rich.table import Table

from obsdesign.cli.console import out, plain, say

if TYPE_CHECKING:
    from obsdesign.proof.verdict import BaseVerdict
    from obsdesign.reports import document

_MAX_FAILURES_SHOWN = 10


def show_verdict(verdict: "BaseVerdict[Any]") -> None:
    """The claim, its assumptions and what the bound is made of; or what fails."""
    if not verdict.verified:
        say(f"REFUTED  {verdict.table.name}", "bold red")
        say(verdict.summary)
        for failure in verdict.failures[:_MAX_FAILURES_SHOWN]:
            say(f"  - {failure}")
        return
    show_claim(verdict, f"  ({len(verdict.checks)} checks)")
    for line in verdict.lines():
        say(line)
    say("Assumptions:")
    for sentence in verdict.assumptions:
        say(f"  - {sentence}")


def show_claim(verdict: "BaseVerdict[Any]", detail: str = "") -> None:
    """Of a verified table, with what must not be missed beside it."""
    cautions = verdict.cautions()
    say(f"VERIFIED  {verdict.table.name}{detail}", "bold yellow" if cautions else "bold green")
    say(verdict.summary, "bold")
    for caution in cautions:
        out.print(plain(f"{caution.lead} ", "bold yellow") + plain(caution.text), soft_wrap=True)


def show_design(parts: "Iterable[str | document.Table]") -> None:
    for part in parts:
        if isinstance(part, str):
            say(part)
        else:
            show_table(part.caption, part.headers, part.rows)


def show_table(title: str, headers: Iterable[str], rows: Iterable[Iterable[str]]) -> None:
    table = Table(
        title=plain(title),
        title_justify="left",
        box=box.SIMPLE_HEAD,
        pad_edge=False,
        collapse_padding=True,
    )
    for header in headers:
        table.add_column(plain(header), justify="right", overflow="fold")
    for row in rows:
        table.add_row(*map(plain, row))
    out.print(table)
