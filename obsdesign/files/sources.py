"""Opens a path or a DataFrame as sheets. A file's first bytes tell its format, not its suffix."""

import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from obsdesign.core.errors import InputError
from obsdesign.core.limits import (
    MAX_STREAMED_MEGABYTES,
    MEGABYTE,
    require_at_most,
    require_few_columns,
)
from obsdesign.files.delimited import open_delimited
from obsdesign.files.options import ReadOptions, stating
from obsdesign.files.parquet import open_parquet
from obsdesign.files.sheet import Sheet, in_memory
from obsdesign.files.structs import open_mat
from obsdesign.files.text import guess_encoding, reading
from obsdesign.files.workbooks import open_workbook

if TYPE_CHECKING:
    import pandas as pd

Source: TypeAlias = "str | os.PathLike[str] | pd.DataFrame"

_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old or protected Excel file; save it as xlsx with no password",
    b"\x1f\x8b": "packed with gzip; unpack it",
    b"BIO-LOGIC MODULAR": "BioLogic's binary format; export it as text",
    b"NEWARE": "Neware's binary format; export it as CSV or xlsx",
    b"%PDF": "a PDF; copy its table into a spreadsheet",
}


def open_sheets(source: Source, options: ReadOptions) -> list[Sheet]:
    """All parts of a source that hold a table, or the one that `options.sheet` names."""
    pandas = sys.modules.get("pandas")
    if pandas is not None and isinstance(source, pandas.DataFrame):
        sheets = [_frame_sheet(source)]
    elif isinstance(source, str | os.PathLike):
        with reading(Path(source)):
            sheets = _open_file(Path(source), options)
    else:
        raise InputError(f"log: expected a path or a DataFrame, got {type(source).__name__}.")
    for sheet in sheets:
        if options.decimal:
            sheet.decimal, sheet.decimal_stated = options.decimal, True
    if options.sheet is None or not any(sheet.part for sheet in sheets):
        return sheets
    wanted = options.sheet.strip().lower()
    chosen = [sheet for sheet in sheets if sheet.part.strip().lower() == wanted] or [
        sheet for sheet in sheets if sheet.part.lower().endswith("." + wanted)
    ]
    if len(chosen) != 1:
        parts = ", ".join(repr(sheet.part) for sheet in sheets)
        raise InputError(f"{source}: no single part is named {options.sheet!r}; it has {parts}.")
    return chosen


def suitable(sheets: list[Sheet], suits: Callable[[Sheet], bool]) -> list[Sheet]:
    """The parts that suit. If none does the first serves, to explain what it lacks."""
    return sheets if len(sheets) == 1 else list(filter(suits, sheets)) or sheets[:1]


def only_sheet(source: Source, sheets: list[Sheet]) -> Sheet:
    if len(sheets) > 1:
        raise InputError(
            f"{source}: it has several parts ({', '.join(repr(s.part) for s in sheets)}); choose "
            f"one, as in {stating('sheet', sheets[0].part)}."
        )
    return sheets[0]


def _open_file(path: Path, options: ReadOptions) -> list[Sheet]:
    size = path.stat().st_size
    if not path.is_file():
        raise InputError(f"{path}: this is a pipe or a device; save its content to a file.")
    require_at_most(path, size / MEGABYTE, MAX_STREAMED_MEGABYTES, "MB", "split the file")
    with path.open("rb") as stream:
        start = stream.read(2**14)
    if start.startswith(b"PK\3\4"):
        return open_workbook(path, options)
    if start.startswith(b"PAR1"):
        return [open_parquet(path)]
    if start.startswith(b"\x89HDF") or (start[126:128] in (b"IM", b"MI") and 0 in start[124:126]):
        return open_mat(path, options)
    _refuse_other_formats(path, start)
    return [open_delimited(path, options)]


def _refuse_other_formats(path: Path, start: bytes) -> None:
    for mark, what in _OTHER_FORMATS.items():
        if start.startswith(mark) and (mark != b"NEWARE" or 0 in start):
            raise InputError(f"{path}: this is {what}.")
    text, suffix = start.decode(guess_encoding(start), "replace").lstrip(), path.suffix.lower()
    if text.startswith("{") and "R0 [Ohm]" in text:
        what = "a PyBaMM or PyBOP parameter set; make a design file of it with `obsdesign import`"
    elif "obsdesign.gains" in text[:100]:
        what = "a gain table; `obsdesign verify` reads it"
    elif suffix in (".yaml", ".yml"):
        what = (
            "YAML, which is never read because it can hold code. Name the tables that it refers to "
            "in a design file, or build a thevenin model in Python and import that object"
        )
    elif suffix == ".toml":
        what = "TOML; `obsdesign design` reads design files"
    elif suffix == ".json":
        what = "JSON; save its numbers as CSV"
    else:
        return
    raise InputError(f"{path}: not a table or a log, but {what}.")


def _frame_sheet(frame: "pd.DataFrame") -> Sheet:
    import pandas as pd

    require_few_columns("the log", frame.shape[1])
    names = [
        " / ".join(map(str, name)) if isinstance(name, tuple) else str(name).strip()
        for name in frame.columns
    ]
    timed = isinstance(frame.index, pd.DatetimeIndex | pd.TimedeltaIndex)
    if (frame.index.name or timed) and str(frame.index.name) not in names:
        names.append(str(frame.index.name or "Timestamp"))

    def column_at(column: int) -> Any:
        values = frame.iloc[:, column] if column < frame.shape[1] else frame.index.to_series()
        if isinstance(values.dtype, pd.DatetimeTZDtype):
            values = values.dt.tz_convert(None)
        if values.dtype.kind in "fiu":
            return values.to_numpy(dtype=np.float64, na_value=np.nan)
        return values.to_numpy()

    batches = in_memory(column_at, frame.index)
    return Sheet("the log", names, batches, layout={"format": "DataFrame"})
