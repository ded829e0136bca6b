"""Which table this is, what made and checked it, and how to check it again."""

import platform
import shlex
from importlib.metadata import version
from typing import Any

from obsdesign.proof.verdict import BaseVerdict
from obsdesign.reports.document import Block, Command, Heading, Paragraph, Signature, Table
from obsdesign.version import __version__

CHECKED_WITH = "checked with"


def record_section(
    verdict: BaseVerdict[Any], file_name: str, file_sha256: str | None
) -> list[Block]:
    table, origin = verdict.table, verdict.table.origin
    libraries = [f"{name} {version(name)}" for name in ("python-flint", "numpy")]
    checker = [f"obsdesign {__version__}", f"Python {platform.python_version()}", *libraries]
    solvers = ", ".join(origin.solvers) or "none"
    rows = [["SHA-256 of the table", table.sha256]]
    if file_sha256 not in (None, table.sha256):
        rows.append(["SHA-256 of the file", f"{file_sha256} (laid out differently)"])
    rows += [
        ["format", f"{table.format} {table.format_version}, {table.family}"],
        [CHECKED_WITH, ", ".join(checker)],
        ["made by (not checked)", f"{origin.generator}, method {origin.method}, solver {solvers}"],
        *(["note (not checked)", note] for note in origin.notes),
    ]
    argument = shlex.quote(f"./{file_name}" if file_name.startswith("-") else file_name)
    blocks: list[Block] = [
        Heading("Record", new_page=verdict.verified),
        Table(["item", "value"], rows, words=(0, 1)),
        Paragraph(
            "The hash identifies the table and proves nothing. This command, in the table's "
            "folder, repeats every check and exits with 0 only if all pass:"
        ),
        Command(f"obsdesign verify {argument}"),
    ]
    if verdict.verified:
        text = "I have compared the assumptions with the cell, its sensors and its use."
        blocks += [Paragraph(text), Signature()]
    return blocks
