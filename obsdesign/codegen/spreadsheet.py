"""A table as CSV files, one record a row."""

import csv
import io
import re
from collections.abc import Sequence
from typing import Any

from obsdesign.codegen.interface import Data, Interface
from obsdesign.proof.verdict import BaseVerdict

# Where a spreadsheet may begin a cell, whichever separator it assumes, and find a formula.
_FORMULA = re.compile(r"(^|[;\t\r\n])(?=[\s\"]*[=+\-@])")


def render(interface: Interface, prefix: str) -> dict[str, bytes]:
    sheets = interface.sheets().items()
    return {f"{interface.part}{name}.csv": sheet(list(records)) for name, records in sheets}


def sheet(records: list[Data]) -> bytes:
    """A CSV file of records with equal keys, in which no text can act as a formula."""
    stream = io.StringIO()
    writer = csv.writer(stream, quoting=csv.QUOTE_NONNUMERIC)
    for row in [list(records[0]), *(list(record.values()) for record in records)]:
        writer.writerow(map(_cell, row))
    text = stream.getvalue()
    encoding = "ascii" if text.isascii() else "utf-8-sig"  # Excel needs the mark
    return text.encode(encoding, "replace")  # a file's name may be in no known encoding


def _cell(value: object) -> object:
    if isinstance(value, str):
        return _FORMULA.sub(r"\1'", re.sub(r"[\x00-\x08\x0b\x0c\x0e-\x1f\x7f]", "?", value))
    return int(value) if isinstance(value, bool) else value


def ends(name: str, span: Sequence[float]) -> Data:
    return {f"{name}_low": span[0], f"{name}_high": span[1]}


def about(verdict: BaseVerdict[Any]) -> Data:
    """The facts that open every family's `about.csv`."""
    figures = ("soc_error_bound", "settling_time_s", "initial_soc_error")
    return {
        "name": verdict.table.name,
        "sha256": verdict.table.sha256,
        "conventions": "SOC is a fraction. Positive current discharges. Gains are per sample.",
        "claim": verdict.summary,
        **{name: getattr(verdict, name) for name in figures},
        **{f"assumption_{n}": text for n, text in enumerate(verdict.assumptions, start=1)},
    }
