"""Delimited text as spreadsheets and cyclers save it, read in blocks of any number."""

import contextlib
import csv
import io
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any, TextIO

import numpy as np

from obsdesign.core.errors import InputError
from obsdesign.core.limits import HEAD_ROWS, MAX_LINE_CHARACTERS, require_at_most
from obsdesign.files.archives import File
from obsdesign.files.header import (
    DataRows,
    Header,
    Row,
    decimal_mark,
    find_header,
    is_remark,
    is_value,
    usual_values,
)
from obsdesign.files.options import ReadOptions, stating
from obsdesign.files.sheet import Batch, Sheet
from obsdesign.files.text import guess_encoding

# A tie goes to the earlier: `0,5;3,6` splits into two numbers at its commas too.
_SEPARATORS = {"tab": "\t", ";": ";", "|": "|", "space": " ", ",": ","}
_BLOCK_CHARACTERS = 2**22
_HEAD_CHARACTERS = 2**21
_INVISIBLE = " \t\xa0\u200b\ufeff\x1a"
# Novonix's and Gamry's preambles can be long, and hold tables of their own.
_DATA_FOLLOW = re.compile(r'^("?\[Data\]"?[,;\t ]*|CURVE\d*\tTABLE.*)\n', re.MULTILINE)
_NAME = re.compile(r"(?:^(?:#+|%+|//) )?\S+(?: \[[^\]]{0,20}\]| \([^)]{0,20}\)| / \S+| %)?")


def open_delimited(path: File, options: ReadOptions) -> Sheet:
    with path.open("rb") as raw:
        encoding = guess_encoding(raw.read(_HEAD_CHARACTERS), options.encoding)
    with _open(path, encoding) as stream:
        head = _read_block(path, stream, _HEAD_CHARACTERS)
    start = head[:4096].rstrip("\0")
    if start.count("\0") > 0.02 * len(start):  # a logger that lost power leaves some at the end
        raise InputError(
            f"{path}: not a text file, a workbook, a MAT file or Parquet; export it as CSV, or "
            f"state its encoding, as in {stating('encoding', 'utf-16')}."
        )
    if not head.strip():
        raise InputError(f"{path}: it is empty; give a file with a header and rows of numbers.")
    marked = _DATA_FOLLOW.search(head)
    skipped = head.count("\n", 0, marked.end()) if marked else 0
    head = "".join(islice(io.StringIO(head), skipped, skipped + HEAD_ROWS))
    splits = {
        name: list(_split(head, mark, skipped + 1))
        for name, mark in _SEPARATORS.items()
        if name == options.separator or (not options.separator and (mark in head or mark == ","))
    }
    name = _best_separator(splits)
    rows = _with_whole_names(splits[name]) if name == "space" else splits[name]
    header = find_header(str(path), rows, "line", options)
    data = rows[header.first_data :]
    if name == "space" and len(header.names) > (width := _data_width(data)):
        raise InputError(
            f"{path}, line {header.line}: {len(header.names)} words head {width} columns; write "
            "each name without spaces, or separate the cells with commas or tabs."
        )
    notes: list[str] = []
    body = _Body(path, encoding, _SEPARATORS[name], header, data[0][0], notes)
    cells = [cell for _, cells in data for cell in cells]
    decimal = options.decimal or decimal_mark(cells)
    # The files of a fit share their options, and the mark may be meant for another.
    if options.decimal and {decimal_mark([cell]) for cell in cells} - {""} == {".", ","} - {
        decimal
    }:
        decimal = "." if decimal == "," else ","
        notes.append(f"Its numbers show the decimal mark {decimal!r}, not the one stated.")
    if not decimal and name == ";" and any(re.fullmatch(r"-?\d+,\d+", cell) for cell in cells):
        decimal = ","  # which is why spreadsheets turn to semicolons
    layout = {
        "format": "delimited text",
        "encoding": encoding,
        "separator": name,
        "decimal": decimal or ".",
        "header": f"line {header.line}" if header.line else "none",
    }
    return Sheet(str(path), header.names, body.batches, "", "line", decimal, layout, notes)


def _best_separator(splits: dict[str, list[Row]]) -> str:
    """The one that gives most numbers."""
    values = {name: usual_values(rows)[1] for name, rows in splits.items()}
    # Spaces also pad cells, part a date from its time, and set out titles in columns.
    if "space" in values and len(values) > 1:
        last = [cells for _, cells in splits["space"] if sum(map(is_value, cells)) > 1][-1:]
        if any(values.get(name) for name in ("tab", ";", "|")) or (
            values[","] and not (last and all(is_value(c) and c[-1] != "," for c in last[0]))
        ):
            del values["space"]
    return max(values, key=values.__getitem__)


def _data_width(rows: list[Row]) -> int:
    numeric = (cells for _, cells in rows if not is_remark(cells) and sum(map(is_value, cells)) > 1)
    return max(map(len, numeric), default=0)


def _with_whole_names(rows: list[Row]) -> list[Row]:
    """Join what spaces have cut apart in a header: `# time`, `I [mA]` or `I / mA`."""
    width = _data_width(rows)
    return [
        (line, _NAME.findall(" ".join(cells)) if len(cells) > width else cells)
        for line, cells in rows
    ]


def _open(path: File, encoding: str) -> TextIO:
    # A byte that does not decode spoils only its own cell, which is refused if it is needed.
    return path.open(encoding=encoding, errors="replace")


def _read_block(path: File, stream: TextIO, size: int) -> str:
    """About `size` characters, up to the end of a row."""
    try:
        block = stream.read(size)
        rest = stream.readline(MAX_LINE_CHARACTERS + 1)
        require_at_most(
            path, len(rest), MAX_LINE_CHARACTERS, "characters in a line", "put each row on a line"
        )
        block += rest
        if '"' in block and block.count('"') % 2:  # a quoted cell may go on
            for _ in range(20):
                block += (rest := stream.readline(MAX_LINE_CHARACTERS))
                if rest.count('"') % 2:
                    break
    except UnicodeError:
        raise InputError(f"{path}: not {stream.encoding} text; state another encoding.") from None
    return block


def _split(text: str, separator: str, first_line: int) -> Iterator[Row]:
    lines = text.rstrip("\0").split("\n")
    if separator == " ":
        lines = [line.strip() for line in lines]
    at = 0
    while at < len(lines):
        taken, line = 1, lines[at].lstrip("\ufeff")
        if '"' not in line:
            cells = line.split(separator if separator != " " else None)
        else:
            if line.count('"') % 2:
                taken = _lines_in_row(lines[at : at + 20], separator)
                line = " ".join([line, *lines[at + 1 : at + taken]])
            try:
                cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
            except csv.Error:  # a cell beyond the csv module's size
                cells = line.split(separator)
            # A spreadsheet that took each row for one cell saves it in quotes.
            if separator != " " and cells and separator in cells[0] and not any(cells[1:]):
                with contextlib.suppress(csv.Error):
                    cells = next(csv.reader(cells[:1], delimiter=separator))
        yield first_line + at, [cell.strip(_INVISIBLE) for cell in cells]
        at += taken


def _lines_in_row(lines: list[str], separator: str) -> int:
    """How many lines a row with an open quote takes. A stray quote must swallow no data."""
    if not re.search(rf'(^|{re.escape(separator)})\s*"[^"]*(""[^"]*)*$', lines[0][-4096:]):
        return 1
    for count, line in enumerate(lines[1:], 2):
        inside = line.partition('"')[0].split(separator)
        if sum(is_value(cell.strip()) for cell in inside) > 1:
            return 1
        if line.count('"') % 2:
            return count
    return 1


@dataclass(frozen=True)
class _Body:
    path: File
    encoding: str
    separator: str
    header: Header
    first_line: int
    notes: list[str]

    def batches(self, wanted: Sequence[int]) -> Iterator[Batch]:
        import pyarrow as pa

        sorter = DataRows(str(self.path), self.header, "line", self.notes)
        size, line = max(1, self.path.stat().st_size), self.first_line
        with _open(self.path, self.encoding) as stream:
            for _ in range(line - 1):
                stream.readline()
            while block := _read_block(self.path, stream, _BLOCK_CHARACTERS):
                count = block.count("\n") + (not block.endswith("\n"))
                done = min(1.0, stream.buffer.tell() / size)
                cells = None if sorter.text_line else self._regular(block, count, wanted)
                if cells is not None:
                    yield Batch(np.arange(line, line + count), cells, done)
                elif rows := sorter.keep(
                    _split(block, self.separator, line) if block.strip() else ()
                ):
                    cells = [pa.array([row[i] for _, row in rows], pa.string()) for i in wanted]
                    yield Batch([place for place, _ in rows], cells, done)
                line += count
        sorter.finish()

    def _regular(self, block: str, count: int, wanted: Sequence[int]) -> list[Any] | None:
        """Arrow's reading of a block in which every line is a row of data; otherwise None."""
        import pyarrow as pa
        import pyarrow.compute as pc
        from pyarrow import csv as arrow_csv

        width = block[: block.find("\n")].count(self.separator) + 1
        key, surplus = self.header.value_columns[0], range(len(self.header.names), width)
        indent = range(self.header.indent)
        needed = [str(column) for column in sorted({0, key, *wanted, *surplus, *indent})]
        if self.separator == " " or int(needed[-1]) >= width:
            return None
        try:
            table = arrow_csv.read_csv(
                pa.py_buffer(block.encode()),
                arrow_csv.ReadOptions(
                    column_names=list(map(str, range(width))), use_threads=False, block_size=2**26
                ),
                arrow_csv.ParseOptions(delimiter=self.separator),
                arrow_csv.ConvertOptions(
                    include_columns=needed, column_types=dict.fromkeys(needed, pa.string())
                ),
            )
        except pa.ArrowInvalid:
            return None

        def every(column: int, pattern: str) -> bool:
            return bool(pc.all(pc.match_substring_regex(table[str(column)], pattern)).as_py())

        if (
            table.num_rows == count
            and every(key, r"^\s*[-+.]?\d")
            and (key == 0 or every(0, r"^\s*([^#/%\s]|$)"))
            and all(every(column, r"^\s*$") for column in (*indent, *surplus))
        ):
            return [table[str(column)].combine_chunks() for column in wanted]
        return None
