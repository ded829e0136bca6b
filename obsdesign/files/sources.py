"""Opens a path or a DataFrame as sheets. A file's first bytes tell its format, not its suffix."""

import os
import re
import sys
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from obsdesign.core.errors import InputError
from obsdesign.core.limits import (
    MAX_STREAMED_MEGABYTES,
    MEGABYTE,
    LimitError,
    require_at_most,
    require_few_columns,
)
from obsdesign.files.archives import File, unpacked, unzipped, zip_members
from obsdesign.files.delimited import open_delimited
from obsdesign.files.instruments import ardupilot_batteries, open_neware, open_ulog
from obsdesign.files.options import ReadOptions, stating
from obsdesign.files.parquet import open_parquet
from obsdesign.files.sheet import Sheet, in_memory
from obsdesign.files.structs import open_mat
from obsdesign.files.text import guess_encoding, reading
from obsdesign.files.workbooks import XLS_MARK, open_workbook

if TYPE_CHECKING:
    import pandas as pd

Source: TypeAlias = "str | os.PathLike[str] | pd.DataFrame"

_OTHER_FORMATS = {
    b"BIO-LOGIC MODULAR": "BioLogic's binary format; export it as text",
    b"\0\1\0\0Standard ": "an Access database, such as Arbin's; export it as CSV or xlsx",
    b"\xa3\x95\x80": "ArduPilot's binary log; convert it to a .log file with Mission Planner",
    b"H Product:Blackbox": "a Blackbox log; convert it to CSV with blackbox_decode",
    b"7z\xbc\xaf": "packed with 7-Zip; unpack it",
    b"Rar!\x1a": "packed with RAR; unpack it",
    b"\x28\xb5\x2f\xfd": "packed with Zstandard; unpack it",
    b"%PDF": "a PDF; copy its table into a spreadsheet",
}


def open_sheets(source: Source, options: ReadOptions) -> list[Sheet]:
    """All parts of a source that hold a table, or the one that `options.sheet` names."""
    pandas = sys.modules.get("pandas")
    if pandas is not None and isinstance(source, pandas.DataFrame):
        sheets = [_frame_sheet(source)]
    elif isinstance(source, str | os.PathLike):
        with reading(Path(source)):
            sheets = _open_path(Path(source), options)
    else:
        raise InputError(f"log: expected a path or a DataFrame, got {type(source).__name__}.")
    for sheet in sheets:
        if options.decimal:
            sheet.decimal, sheet.decimal_stated = sheet.decimal or options.decimal, True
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


def _open_path(path: Path, options: ReadOptions) -> list[Sheet]:
    size = path.stat().st_size
    if not path.is_file():
        raise InputError(f"{path}: this is a pipe or a device; save its content to a file.")
    require_at_most(path, size / MEGABYTE, MAX_STREAMED_MEGABYTES, "MB", "split the file")
    return _open_file(unpacked(path, _start(path)) or path, options)


def _start(path: File) -> bytes:
    with path.open("rb") as stream:
        return stream.read(2**14)


def _open_file(path: File, options: ReadOptions) -> list[Sheet]:
    start = _start(path)
    if start.startswith(b"PK\3\4"):
        return _open_zip(path, options)
    if start.startswith(XLS_MARK):
        return open_workbook(path, options)
    if start.startswith(b"PAR1"):
        return [open_parquet(path)]
    if start.startswith(b"\x89HDF") or (start[126:128] in (b"IM", b"MI") and 0 in start[124:126]):
        return open_mat(path, options)
    if start.startswith(b"NEWARE") and 0 in start:
        return [open_neware(path, zipped=False)]
    if start.startswith(b"ULog\x01\x12\x35"):
        return open_ulog(path)
    if re.match(rb"FMT, ?\d+, ?\d+,", start):
        batteries = ardupilot_batteries(path).items()
        return [replace(open_delimited(file, options), part=part) for part, file in batteries]
    _refuse_other_formats(path, start)
    return [open_delimited(path, options)]


def _open_zip(path: File, options: ReadOptions) -> list[Sheet]:
    members = zip_members(path)
    if members is not None and {"xl/workbook.bin", "META-INF/manifest.xml"} & {*members}:
        raise InputError(f"{path}: this is an xlsb or OpenDocument file; save it as xlsx.")
    if members is None or any(name.startswith("xl/") for name in members):
        return open_workbook(path, options)
    if "data.ndc" in members:
        return [open_neware(path, zipped=True)]
    if not isinstance(path, Path):
        raise InputError(f"{path}: this is an archive within an archive; unpack the outer one.")
    wanted = (options.sheet or "").strip().lower()
    named = [name for name in members if f"{wanted}.".startswith(f"{name.lower()}.")]
    sheets, refusals = [], {}
    for name, file in zip(named or members, unzipped(path, named or members), strict=True):
        own = (options.sheet or "").strip()[len(name) + 1 :] if named else options.sheet
        try:
            parts = _open_file(file, options.model_copy(update={"sheet": own or None}))
        except LimitError:
            raise
        except InputError as refusal:  # a read-me, most likely
            refusals[name] = refusal
            continue
        for sheet in parts:
            if len(members) > 1:
                several = len(parts) > 1 or (own and sheet.part)
                sheet.part = f"{name}.{sheet.part}" if several else name
            sheets.append(sheet)
    if not sheets:
        raise next(iter(refusals.values()), InputError(f"{path}: this archive holds no files."))
    if refusals:
        for sheet in sheets:
            sheet.notes.append(
                f"No table was read from {', '.join(map(repr, list(refusals)[:8]))}; "
                f"{stating('sheet', next(iter(refusals)))} says why."
            )
    return sheets


def _refuse_other_formats(path: File, start: bytes) -> None:
    for mark, what in _OTHER_FORMATS.items():
        if start.startswith(mark):
            raise InputError(f"{path}: this is {what}.")
    if start[257:262] == b"ustar":
        raise InputError(f"{path}: this is a tar archive; unpack it.")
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
    elif re.match(r"(?i)<(\?xml|!doctype|html|table)", text):
        what = "XML or HTML; open it in a spreadsheet and save it as xlsx or CSV"
    elif suffix == ".json":
        what = "JSON; save its numbers as CSV"
    else:
        return
    raise InputError(f"{path}: not a curve or a log, but {what}.")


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
