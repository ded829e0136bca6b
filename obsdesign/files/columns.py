"""A small table held whole, whose columns become numbers on request."""

import numpy as np
from numpy.typing import NDArray

from obsdesign.core.arrays import Array
from obsdesign.core.errors import InputError
from obsdesign.core.limits import MAX_TABLE_CELLS, require_at_most
from obsdesign.files.header import number_and_unit
from obsdesign.files.numbers import to_numbers
from obsdesign.files.sheet import Batch, Sheet


class Columns:
    def __init__(self, sheet: Sheet) -> None:
        self.names, self._sheet, count = sheet.names, sheet, 0
        self._batches: list[Batch] = []
        for batch in sheet.batches(range(len(sheet.names))):
            count += len(batch.places) * len(sheet.names)
            require_at_most(sheet.source, count, MAX_TABLE_CELLS, "cells in a table", "thin it")
            self._batches.append(batch)
        if not count:
            raise InputError(f"{sheet.source}: it has no rows.")
        self.places = np.concatenate([np.asarray(batch.places) for batch in self._batches])

    def has_numbers(self, column: int) -> bool:
        cells = self._batches[0].cells[column]
        if isinstance(cells, np.ndarray):
            return cells.dtype.kind in "fiu" and bool(np.isfinite(cells).any())
        return any(number_and_unit((cell or "").strip()) for cell in cells.to_pylist())

    def numbers(self, column: int) -> Array:
        """A column's values, with NaN where a cell is empty."""
        values = np.concatenate(
            [to_numbers(self._sheet, column, b.cells[column], b.places) for b in self._batches]
        )
        if np.isinf(values).any():
            place = self.places[np.argmax(np.isinf(values))]
            raise InputError(
                f"{self._sheet.where(place, column)}: not finite; correct it or remove the row."
            )
        return values

    def require(self, column: int, missing: NDArray[np.bool_]) -> None:
        if missing.any():
            place = self.places[np.argmax(missing)]
            raise InputError(
                f"{self._sheet.where(place, column)}: no value; fill it or remove the row."
            )
