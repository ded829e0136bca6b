"""The sheets of an xlsx or xls workbook."""

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from itertools import islice
from typing import Any

from obsdesign.core.errors import InputError
from obsdesign.core.limits import (
    HEAD_ROWS,
    MAX_PARTS,
    require_at_most,
    require_few_columns,
    require_modest_packing,
    require_unpacked_size,
)
from obsdesign.files.archives import File
from obsdesign.files.header import DataRows, Row, decimal_mark, find_header, usual_values
from obsdesign.files.joining import continued, with_temperatures
from obsdesign.files.options import ReadOptions
from obsdesign.files.sheet import Batch, Sheet

_MAX_SHEET_ROWS = 2**20  # Excel's own
_BATCH_ROWS = 4096
XLS_MARK = b"\xd0\xcf\x11\xe0"
# Per sheet: the rows that it claims, and its rows as text with a given decimal mark.
_Pages = dict[str, tuple[int, Callable[[str], Iterator[Row]]]]


def open_workbook(path: File, options: ReadOptions) -> list[Sheet]:
    """Every sheet that holds a table."""
    with _pages(path) as pages:
        require_at_most(path, len(pages), MAX_PARTS, "sheets", "split the workbook")
        heads = {title: list(islice(rows("."), HEAD_ROWS)) for title, (_, rows) in pages.items()}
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
    if (options.sheet or "").strip().lower() not in (title.strip().lower() for title in heads):
        sheets = continued(sheets)
    return with_temperatures(sheets)


def _sheet(path: File, source: str, title: str, head: list[Row], options: ReadOptions) -> Sheet:
    header = find_header(source, head, "row", options)
    notes: list[str] = []
    # Only cells that were typed as text can have a decimal comma.
    typed = [cell for _, cells in head[header.first_data :] for cell in cells if "," in cell]
    decimal = options.decimal or decimal_mark(typed) or "."

    def batches(wanted: Sequence[int]) -> Iterator[Batch]:
        import pyarrow as pa

        sorter = DataRows(source, header, "row", notes)
        with _pages(path) as pages:
            stated_rows, read = pages[title]
            rows = islice(read(decimal), header.first_data, None)
            while block := list(islice(rows, _BATCH_ROWS)):
                if kept := sorter.keep((line, cells[: len(header.names)]) for line, cells in block):
                    cells = [pa.array([row[i] for _, row in kept], pa.string()) for i in wanted]
                    done = min(1.0, block[-1][0] / stated_rows)
                    yield Batch([line for line, _ in kept], cells, done)
        sorter.finish()

    where = f"row {header.line}" if header.line else "none"
    layout = {"format": "xls" if _is_xls(path) else "xlsx", "sheet": title, "header": where}
    return Sheet(source, header.names, batches, title, "row", decimal, layout, notes)


def _is_xls(path: File) -> bool:
    with path.open("rb") as stream:
        return stream.read(4) == XLS_MARK


def _pages(path: File) -> AbstractContextManager[_Pages]:
    return _xls_pages(path) if _is_xls(path) else _xlsx_pages(path)


@contextmanager
def _xls_pages(path: File) -> Iterator[_Pages]:
    import xlrd

    def rows(index: int, decimal: str) -> Iterator[Row]:
        page = book.sheet_by_index(index)
        for row in range(page.nrows):
            yield row + 1, [text(cell, decimal) for cell in page.row(row)]

    def text(cell: Any, decimal: str) -> str:
        value, style = cell.value, styles.get(cell.xf_index, "")
        if cell.ctype == xlrd.XL_CELL_DATE and (value < 1 or not re.search("[dy]", style.lower())):
            value = datetime.timedelta(milliseconds=round(86_400_000 * value))
        elif cell.ctype == xlrd.XL_CELL_DATE:
            value = xlrd.xldate_as_datetime(value, book.datemode)
        elif cell.ctype == xlrd.XL_CELL_ERROR:
            value = xlrd.error_text_from_code[value]
        elif cell.ctype == xlrd.XL_CELL_BOOLEAN:
            value = bool(value)
        elif cell.ctype == xlrd.XL_CELL_NUMBER and value.is_integer() and abs(value) < 1e15:
            value = int(value)
        return _text(value, style, decimal)

    require_unpacked_size(path, path.stat().st_size)
    try:
        with xlrd.open_workbook(
            path, io.StringIO(), formatting_info=True, on_demand=True, ragged_rows=True
        ) as book:
            styles = {
                index: getattr(book.format_map.get(style.format_key), "format_str", None) or ""
                for index, style in enumerate(book.xf_list)
            }
            titles = enumerate(book.sheet_names())
            yield {title: (2**16, partial(rows, index)) for index, title in titles}
    except InputError:
        raise
    except Exception as error:  # a damaged workbook raises nearly every kind
        raise InputError(
            f"{path}: not a readable xls workbook ({str(error)[:80]}); save it as xlsx with no "
            "password."
        ) from None


@contextmanager
def _xlsx_pages(path: File) -> Iterator[_Pages]:
    import openpyxl

    try:
        _check_archive(path)
        # A stream, because openpyxl judges a path by its suffix.
        with path.open("rb") as stream, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions that it drops
            book = openpyxl.load_workbook(stream, read_only=True, data_only=True, keep_links=False)
            yield {
                page.title: (page.max_row or _MAX_SHEET_ROWS, partial(_xlsx_rows, path, page))
                for page in book.worksheets
            }
    except InputError:
        raise
    except Exception as error:  # a damaged workbook raises nearly every kind
        raise InputError(
            f"{path}: not a readable xlsx workbook ({str(error)[:80]}); save it again as xlsx or "
            "CSV. If it is a zip archive, it is damaged."
        ) from None


def _check_archive(path: File) -> None:
    with zipfile.ZipFile(path) as archive:
        members = archive.infolist()
        unpacked = sum(member.file_size for member in members)  # zipfile reads no more than this
        require_unpacked_size(path, unpacked)
        require_modest_packing(path, unpacked, path.stat().st_size, "save it as CSV")
        for member in members:
            with archive.open(member) as stream:
                start = stream.read(2**16).replace(b"\0", b"")
            if b"<!DOCTYPE" in start and member.filename.endswith((".xml", ".rels")):
                raise ValueError("it declares XML entities")


def _xlsx_rows(path: File, page: Any, decimal: str) -> Iterator[Row]:
    page.reset_dimensions()  # some writers state them wrongly
    for line, cells in enumerate(page.iter_rows(), 1):
        require_at_most(path, line, _MAX_SHEET_ROWS, "rows in a sheet", "save it as CSV")
        require_few_columns(path, len(cells))
        yield line, [_text(cell.value, cell.number_format or "", decimal) for cell in cells]


def _text(value: object, style: str, decimal: str) -> str:
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    if isinstance(value, int | float) and not isinstance(value, bool):
        # A cell formatted as a percentage holds the fraction, whatever its header says.
        percent = "%" in style and '"%' not in style and "\\%" not in style and '%"' not in style
        return (f"{100 * value:.15g}%" if percent else repr(value)).replace(".", decimal)
    return "" if value is None else str(value).strip()
