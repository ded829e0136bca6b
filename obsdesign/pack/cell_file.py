"""A table of cells, one a row."""

import re
from pathlib import Path

import numpy as np

from obsdesign.core.errors import InputError
from obsdesign.core.limits import require_at_most
from obsdesign.files.numbers import to_numbers
from obsdesign.files.options import ReadOptions
from obsdesign.files.sheet import Sheet
from obsdesign.files.sources import only_sheet, open_sheets
from obsdesign.pack.model import MAX_CELLS

_COLUMN = re.compile(r"cell|sensor|capacity_ah|r[0-4]_ohm|tau[1-4]_s|c[1-4]_farad")


def read_cells(path: Path) -> dict[str, list[float]]:
    """The file's columns by name, with each capacitance turned into its time constant."""
    sheet = only_sheet(path, open_sheets(path, ReadOptions()))
    columns = _find_columns(sheet)
    values: dict[str, list[float]] = {name: [] for name in columns}
    for batch in sheet.batches(list(columns.values())):
        for (name, column), cells in zip(columns.items(), batch.cells, strict=True):
            numbers = to_numbers(sheet, column, cells, batch.places)
            allowed = np.isfinite(numbers) & (numbers >= 0 if name == "r0_ohm" else numbers > 0)
            fix = "give a positive number for every cell"
            if name == "cell":
                allowed = numbers == 1 + len(values[name]) + np.arange(len(numbers))
                fix = "count the cells from 1, in the order of the log's voltages"
            if not allowed.all():
                raise InputError(f"{sheet.where(batch.places[np.argmin(allowed)], column)}: {fix}.")
            values[name] += numbers.tolist()
            require_at_most(path, len(values[name]), MAX_CELLS, "cells", "split the pack")
    for pair in range(1, 5):
        if (farad := values.pop(f"c{pair}_farad", None)) is not None:
            if f"tau{pair}_s" in values or f"r{pair}_ohm" not in values:
                raise InputError(f"{path}: give c{pair}_farad with r{pair}_ohm and no tau{pair}_s.")
            ohms = values[f"r{pair}_ohm"]
            values[f"tau{pair}_s"] = [c * r for c, r in zip(farad, ohms, strict=True)]
    values.pop("cell", None)
    return values


def _find_columns(sheet: Sheet) -> dict[str, int]:
    """`Capacity / Ah` serves for `capacity_ah`. A column that is not used may be a misspelt one."""
    columns: dict[str, int] = {}
    for index, label in enumerate(sheet.names):
        name = re.sub(r"[\s/()\[\]_]+", "_", label.lower()).strip("_")
        if label and (not _COLUMN.fullmatch(name) or name in columns):
            raise InputError(
                f"{sheet.source}: the column {label[:40]!r} is unknown or repeated; use cell, "
                "sensor, capacity_ah, r0_ohm, and per RC pair r1_ohm with tau1_s or c1_farad."
            )
        if label:
            columns[name] = index
    return columns
