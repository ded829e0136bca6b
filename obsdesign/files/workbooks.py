"""The sheets of an xlsx workbook."""

import datetime
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import Any

from obsdesign.core.errors import InputError
from obsdesign.core.limits import (
    HEAD_ROWS,
    MAX_PARTS,
    require_at_most,
    require_few_columns,
    require_unpacked_size,
)
from obsdesign.files.header import DataRows, Row, decimal_mark, find_header, usual_values
from obsdesign.files.options import ReadOptions
from obsdesign.files.sheet import Batch, Sheet

_MAX_SHEET_ROWS = 2**20  # Excel's own
_MAX_COMPRESSION = 200  # real sheets compress about 10 to 1
_BATCH_ROWS = 4096


def open_workbook(path: Path, options: ReadOptions) -> list[Sheet]:
    """Every sheet that holds a table."""
    with _workbook(path) as book:
        require_at_most(path, len(book.worksheets), MAX_PARTS, "sheets", "split the workbook")
        heads = {page.title: list(islice(_rows(path, page), HEAD_ROWS)) for page in book.worksheets}
    sheets, refusals = [], []
    for title, head in sorted(heads.items(), key=lambda item: not usual_values(item[1])[0]):
        source = f"{path}, sheet {title!r}" if len(heads) > 1 else str(path)
        try:
            sheets.append(_sheet(path, source, title, head, options))
        except InputError as refusal:  # a cover page, most likely
            if title == options.sheet:
                raise
            refusals.append(refusal)
    if not sheets and refusals:
        raise refusals[0]
    return sheets


def _sheet(path: Path, source: str, title: str, head: list[Row], options: ReadOptions) -> Sheet:
    header = find_header(source, head, "row")
    notes: list[str] = []
    # Only cells that were typed as text can have a decimal comma.
    typed = [cell for _, cells in head[header.first_data :] for cell in cells if "," in cell]
    decimal = options.decimal or decimal_mark(typed) or "."

    def batches(wanted: Sequence[int]) -> Iterator[Batch]:
        import pyarrow as pa

        sorter = DataRows(source, header, "row", notes)
        with _workbook(path) as book:
            stated_rows = book[title].max_row or _MAX_SHEET_ROWS
            rows = islice(_rows(path, book[title], decimal), header.first_data, None)
            while block := list(islice(rows, _BATCH_ROWS)):
                if kept := sorter.keep((line, cells[: len(header.names)]) for line, cells in block):
                    cells = [pa.array([row[i] for _, row in kept], pa.string()) for i in wanted]
                    done = min(1.0, block[-1][0] / stated_rows)
                    yield Batch([line for line, _ in kept], cells, done)
        sorter.finish()

    layout = {"format": "xlsx", "sheet": title, "header": f"row {header.line}"}
    return Sheet(source, header.names, batches, title, "row", decimal, layout, notes)


@contextmanager
def _workbook(path: Path) -> Iterator[Any]:
    import openpyxl

    try:
        _check_archive(path)
        # A stream, because openpyxl judges a path by its suffix.
        with path.open("rb") as stream, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions that it drops
            yield openpyxl.load_workbook(stream, read_only=True, data_only=True, keep_links=False)
    except InputError:
        raise
    except Exception as error:  # a damaged workbook raises nearly every kind
        raise InputError(
            f"{path}: not a readable xlsx workbook ({str(error)[:80]}); save it again as xlsx or "
            "CSV, or unpack it if it is an archive."
        ) from None


def _check_archive(path: Path) -> None:
    with zipfile.ZipFile(path) as archive:
        members = archive.infolist()
        unpacked = sum(member.file_size for member in members)  # zipfile reads no more than this
        require_unpacked_size(path, unpacked)
        if unpacked > 2**24:
            ratio = unpacked / path.stat().st_size
            require_at_most(path, ratio, _MAX_COMPRESSION, "to 1 in compression", "save it as CSV")
        for member in members:
            with archive.open(member) as stream:
                start = stream.read(2**16).replace(b"\0", b"")
            if b"<!DOCTYPE" in start and member.filename.endswith((".xml", ".rels")):
                raise ValueError("it declares XML entities")


def _rows(path: Path, page: Any, decimal: str = ".") -> Iterator[Row]:
    page.reset_dimensions()  # some writers state them wrongly
    for line, cells in enumerate(page.iter_rows(), 1):
        require_at_most(path, line, _MAX_SHEET_ROWS, "rows in a sheet", "save it as CSV")
        require_few_columns(path, len(cells))
        yield line, [_text(cell, decimal) for cell in cells]


def _text(cell: Any, decimal: str) -> str:
    value = cell.value
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    if isinstance(value, int | float) and not isinstance(value, bool):
        # A cell formatted as a percentage holds the fraction, whatever its header says.
        style = cell.number_format or ""
        percent = "%" in style and '"%' not in style and "\\%" not in style and '%"' not in style
        return (f"{100 * value:.15g}%" if percent else repr(value)).replace(".", decimal)
    return "" if value is None else str(value).strip()
