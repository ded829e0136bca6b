"""Instruments' own files: binary ones through their libraries, and ArduPilot's text log."""

import importlib
import io
import logging
import os
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from typing import Any

import numpy as np

from obsdesign.core.errors import InputError
from obsdesign.core.limits import MAX_LINE_CHARACTERS, require_unpacked_size
from obsdesign.files.archives import File, Scratch
from obsdesign.files.sheet import Sheet, in_memory

_MOST_BATTERIES = 16


@contextmanager
def _library(path: File, module: str, what: str, otherwise: str) -> Iterator[Any]:
    try:
        library = importlib.import_module(module)
    except ImportError:
        raise InputError(
            f"{path}: this is {what}; read it after `pip install {module}` (part of the extra "
            f"`binary`), or {otherwise}."
        ) from None
    require_unpacked_size(path, path.stat().st_size)
    try:
        # `--json` must print nothing else, and their deprecations are not the user's.
        with redirect_stdout(io.StringIO()), warnings.catch_warnings(action="ignore"):
            yield library
    except InputError:
        raise
    except Exception as error:  # a damaged file raises nearly every kind
        raise InputError(
            f"{path}: {module} cannot read it as {what} ({str(error)[:80]}); {otherwise}."
        ) from None


def _sheet(source: str, columns: dict[str, Any], form: str, part: str = "") -> Sheet:
    values = list(columns.values())
    batches = in_memory(values.__getitem__, range(1, len(values[0]) + 1))
    return Sheet(source, list(columns), batches, part, layout={"format": form})


def open_neware(path: File, *, zipped: bool) -> Sheet:
    """An nda file, or a `zipped` ndax."""
    with _library(path, "NewareNDA", "Neware's binary format", "export it as CSV or xlsx"):
        logger = logging.getLogger("newarenda")
        logger.addHandler(quiet := logging.NullHandler())  # its errors are raised as well
        try:
            # Its `read` judges a file by its suffix.
            reader = importlib.import_module("NewareNDA.NewareNDA")
            if zipped:
                with zipfile.ZipFile(path) as archive:
                    require_unpacked_size(path, sum(m.file_size for m in archive.infolist()))
            frame = (reader.read_ndax if zipped else reader.read_nda)(os.fspath(path), False)
        finally:
            logger.removeHandler(quiet)
        columns = {}
        for name, column in frame.items():
            if getattr(column.dtype, "tz", None):
                column = column.dt.tz_convert(None)
            label = {"Time": "Time (s)", "Voltage": "Voltage (V)"}.get(name, name)
            # It names the thermocouples T1, T2 and so on; t1 is a humidity sensor's.
            columns[label if not name.startswith("t") else f"Ambient {name}"] = column.to_numpy()
    return _sheet(str(path), columns, "Neware ndax" if zipped else "Neware nda")


def open_ulog(path: File) -> list[Sheet]:
    """Each battery of a PX4 log."""
    otherwise = "export its battery_status as CSV"
    with _library(path, "pyulog", "a PX4 ULog", otherwise) as pyulog, path.open("rb") as stream:
        topics = pyulog.ULog(stream, ["battery_status"]).data_list
    if not topics:
        raise InputError(f"{path}: this PX4 ULog has no battery_status; log that topic.")
    sheets = []
    for topic in topics:
        columns = {name: np.asarray(values, np.float64) for name, values in topic.data.items()}
        columns = {"timestamp (us)": columns.pop("timestamp", np.empty(0)), **columns}
        part = f"battery_status_{topic.multi_id}"
        source = f"{path}, {part}" if len(topics) > 1 else str(path)
        sheets.append(_sheet(source, columns, "PX4 ULog", part))
    return sheets


def ardupilot_batteries(path: File) -> dict[str, Scratch]:
    """Each battery's messages as CSV."""
    names: dict[bytes, list[bytes]] = {}

    def lines() -> Iterator[tuple[str, list[bytes]]]:
        with path.open("rb") as stream:
            while line := stream.readline(MAX_LINE_CHARACTERS):
                kind, *cells = line.replace(b" ", b"").rstrip().split(b",")
                if kind == b"FMT" and {b"Volt", b"Curr", b"CurrTot"} <= set(cells[4:]):
                    names[cells[2]] = cells[4:]
                row = dict(zip(names.get(kind, ()), cells, strict=False))
                instance = row.get(b"Inst", row.get(b"Instance"))
                part = kind + (b"" if instance is None else b"_" + instance)
                whole = row and len(cells) == len(names[kind])  # the power may fail in mid-line
                if whole and not kind.startswith(b"ESC"):
                    yield part.decode(errors="replace"), [kind, *cells]

    kinds = {part: cells[0] for part, cells in lines()}
    if not 0 < len(kinds) <= _MOST_BATTERIES:
        raise InputError(
            f"{path}: this ArduPilot log has messages of {len(kinds)} batteries; give one that "
            "was written with a battery monitor."
        )

    def table(wanted: str) -> Iterator[bytes]:
        yield b",".join(names[kinds[wanted]]) + b"\n"
        yield from (b",".join(cells[1:]) + b"\n" for part, cells in lines() if part == wanted)

    return {part: Scratch(f"{path}, its messages {part}", ".csv", table(part)) for part in kinds}
