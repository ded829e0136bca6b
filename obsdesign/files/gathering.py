"""Reads chosen columns of a sheet into arrays, holding little else in memory."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from obsdesign.core.arrays import Array
from obsdesign.core.errors import InputError
from obsdesign.core.limits import MAX_ROWS, require_at_most
from obsdesign.files.numbers import to_numbers
from obsdesign.files.options import ReadOptions
from obsdesign.files.roles import Choice
from obsdesign.files.sheet import Cells, Sheet
from obsdesign.files.times import ClockTimes, date_columns, holds_clock_times, with_dates
from obsdesign.files.units import convert

Progress = Callable[[float], None]

_SAMPLES = 256  # of each batch
_DISCHARGING = r"(?i)^\s*(d|dchg|dch|(c[cvpr]+[ _])?(dchg|discharg\w*)([ _]c[cvpr]+)?)\s*$"
_CHARGING = r"(?i)^\s*(c|chrg|cha|(c[cvpr]+[ _])?(chg|charg\w*)([ _]c[cvpr]+)?)\s*$"


class Gathered:
    """The chosen columns, each in its target unit if its own is known.

    `witness` is a second clock, of which only `samples` are kept.
    `state` is 1 where the row says it discharges, -1 where it charges, and otherwise 0. A column
    that is `optional` is dropped, with a note, if it cannot be read.
    """

    def __init__(
        self,
        sheet: Sheet,
        choices: Mapping[str, Choice],
        options: ReadOptions,
        *,
        optional: frozenset[str] = frozenset(),
        witness: int | None = None,
        progress: Progress | None = None,
    ) -> None:
        self._sheet, self._choices = sheet, choices
        self.arrays: dict[str, Array] = {
            role: np.empty(0, np.int8 if role == "state" else np.float64) for role in choices
        }
        self.notes: list[str] = []
        self.rows = 0
        clock, dates = None, date_columns(sheet, choices["time"].column)
        self.samples: list[tuple[NDArray[np.intp], Cells]] = []
        extra = [] if witness is None else [witness]
        for batch in sheet.batches([*(c.column for c in choices.values()), *extra, *dates]):
            start, self.rows = self.rows, self.rows + len(batch.places)
            require_at_most(sheet.source, self.rows, MAX_ROWS, "rows", "split the log")
            if extra and self.rows > start:
                rows = np.unique(np.linspace(0, self.rows - start - 1, _SAMPLES).astype(np.intp))
                self.samples.append((start + rows, batch.cells[len(choices)].take(rows)))
            for role, cells in zip(choices, batch.cells, strict=False):
                if role == "time" and dates:
                    cells = with_dates(batch.cells[-1], cells)
                if role == "time" and start == 0 and holds_clock_times(cells):
                    clock = ClockTimes(sheet, choices[role].column, options)
                if role == "time" and clock:
                    clock.add(cells, batch.places)
                elif role in self.arrays:
                    try:
                        self._append(role, start, cells, batch.places)
                    except InputError as error:
                        if role not in optional:
                            raise
                        del self.arrays[role]
                        self.notes.append(f"A column was left out: {error}")
            if progress:
                progress(batch.done)
        if self.rows == 0:
            raise InputError(f"{sheet.source}: it has no rows.")
        self.clock_times = clock is not None
        if clock:
            self.arrays["time"] = clock.seconds(self.notes)

    def _append(self, role: str, start: int, cells: Cells, places: Any) -> None:
        column, unit, target = self._choices[role]
        values = (
            _states(cells) if role == "state" else to_numbers(self._sheet, column, cells, places)
        )
        # Growing in place never holds a column twice, as joining its batches would.
        self.arrays[role].resize(self.rows, refcheck=False)
        values = convert(values, unit or target, target)
        self.arrays[role][start:] = np.where(np.isinf(values), np.nan, values)

    def where(self, role: str, row: int) -> str:
        """A row's place in the file, found by reading it again."""
        column = self._choices[role].column
        for batch in self._sheet.batches([column]):
            if row < len(batch.places):
                return self._sheet.where(batch.places[row], column)
            row -= len(batch.places)
        return self._sheet.source


def _states(cells: Cells) -> Array:
    if isinstance(cells, np.ndarray):
        return np.zeros(len(cells))
    import pyarrow.compute as pc

    down, up = (
        np.array(pc.match_substring_regex(cells.fill_null(""), pattern), dtype=np.float64)
        for pattern in (_DISCHARGING, _CHARGING)
    )
    return down - up
