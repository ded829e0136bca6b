"""A document as Markdown that a git host displays, with its figures in a folder beside it."""

import os
import re
from collections.abc import Iterable
from typing import assert_never
from urllib.parse import quote

from obsdesign.reports import document as d

# Markup, and what a host would turn into a link, a mention or an emoji.
_ACTIVE = re.compile(
    r"[\\`*\[\]<>|$~#&@]|(?<![^\W_])_|_(?![^\W_])|:(?=\S)|(?<=www)\.|^[-+=](?=\s)", re.IGNORECASE
)


def escape(text: str) -> str:
    return _ACTIVE.sub(lambda found: "\\" + found[0], d.printable(text).strip())


def render_markdown(document: d.Document, figure_folder: str) -> str:
    parts = [f"# {document.kind}: {escape(document.name)}"]
    parts += [_block(block, quote(os.fsencode(figure_folder))) for block in document.blocks]
    return "\n\n".join(parts) + "\n"


def _block(block: d.Block, folder: str) -> str:
    match block:
        case d.Banner():
            text = f"> **{escape(block.verdict)}.** {escape(block.sentence)}"
            if not block.figures:
                return text
            labels, values = zip(*block.figures, strict=True)
            return f"{text}\n\n{_table(d.Table(labels, [values]))}"
        case d.Notice():
            return f"> **{escape(block.lead)}** {escape(block.text)}"
        case d.Heading():
            return f"{'#' * block.level} {escape(block.text)}"
        case d.Paragraph():
            return escape(block.text)
        case d.Lists():
            return "\n\n".join(
                f"## {escape(title)}\n\n"
                + "\n".join(f"{n}. {escape(item)}" for n, item in enumerate(items, start=1))
                for title, items in block.lists.items()
            )
        case d.Table():
            return _table(block)
        case d.Picture():
            return f"![{block.name} plot]({folder}/{block.name}.svg)\n\n{escape(block.caption)}"
        case d.Formula():
            return f"```math\n{block.tex}\n```"
        case d.Command():
            return f"    {d.printable(block.text)}"
        case d.Signature():
            return _table(d.Table(block.fields, [[""] * len(block.fields)]))
    assert_never(block)


def _table(table: d.Table) -> str:
    def line(cells: Iterable[str]) -> str:
        return f"| {' | '.join(cells)} |"

    rule = ["---" if column in table.words else "--:" for column in range(len(table.headers))]
    lines = [line(map(escape, table.headers)), line(rule)]
    lines += [line(map(escape, row)) for row in table.rows]
    if table.caption:
        lines.insert(0, f"**{escape(table.caption)}**\n")
    return "\n".join(lines)
