"""What every format is read into: named columns that arrive in batches of rows."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from obsdesign.core.errors import InputError
from obsdesign.files.options import stating
from obsdesign.files.units import split_label, squeeze

BATCH_ROWS = 2**17
Cells = Any  # a NumPy array of numbers, dates or durations, or an Arrow array of text


class Batch(NamedTuple):
    places: Any  # each row's line number or label, for messages
    cells: list[Cells]  # one entry per column asked for
    done: float  # the share of the file read so far


@dataclass(eq=False)
class Sheet:
    """A file, a workbook's sheet, a MAT struct or a DataFrame."""

    source: str
    names: list[str]
    batches: Callable[[Sequence[int]], Iterator[Batch]]
    part: str = ""
    row_word: str = "row"
    decimal: str = ""  # empty if the first rows do not show it
    layout: dict[str, str] = field(default_factory=dict)  # how it was read, for `inspect`
    notes: list[str] = field(default_factory=list)
    decimal_stated: bool = False
    left_out: str = ""  # a sentence on what the file holds that is not among the columns

    def where(self, place: object, column: int) -> str:
        return f"{self.source}, {self.row_word} {place}, column {self.names[column]!r}"

    def listed(self) -> str:
        names = [name[:40] for name in self.names if name]
        shown = ", ".join(map(repr, names[:40]))
        return f"{shown}, ..." if len(names) > 40 else shown

    def remark(self) -> str:
        """What may explain why a column was not found."""
        if self.layout.get("encoding") == "cp1252" and re.search(r"[^ -~]{3}", self.listed()):
            return f" If these names are garbled, state {stating('encoding', 'gbk')} or the like."
        return f" {self.left_out}" if self.left_out else ""

    def find(self, wanted: str, role: str) -> int:
        """The column that a user chose by its label, its name without the unit, or its place."""
        for matches in (
            [i for i, name in enumerate(self.names) if name == wanted],
            [i for i, name in enumerate(self.names) if name and squeeze(name) == squeeze(wanted)],
            [i for i, name in enumerate(self.names) if split_label(name).key == squeeze(wanted)],
            [i for i in range(len(self.names)) if str(i + 1) == wanted],
        ):
            if len(matches) > 1:
                raise InputError(
                    f"{self.source}: {len(matches)} columns are named {wanted!r}; choose one by "
                    f"its place, as in {stating('columns', str(matches[0] + 1), role)}."
                )
            if matches:
                return matches[0]
        raise InputError(
            f"{self.source}: no column {wanted!r} for the {role}; choose among {self.listed()}."
            f"{self.remark()}"
        )


def overlapping_slices(rows: int) -> Iterator[slice]:
    """Slices that overlap by a row, to take differences of a long column in little memory."""
    return (slice(start, start + BATCH_ROWS + 1) for start in range(0, rows - 1, BATCH_ROWS))


def as_cells(values: Any) -> Cells:
    """Keep a NumPy array of numbers or times; make text of anything else."""
    if values.dtype.kind in "fiumM":
        return values
    import pyarrow as pa

    texts = ["" if value is None else str(value).encode(errors="replace") for value in values]
    return pa.array(texts, pa.string())


def in_memory(
    column_at: Callable[[int], Any], places: Any
) -> Callable[[Sequence[int]], Iterator[Batch]]:
    """Batches of columns that are NumPy arrays already."""

    def batches(wanted: Sequence[int]) -> Iterator[Batch]:
        columns = [np.asarray(column_at(column)) for column in wanted]
        for start in range(0, len(places), BATCH_ROWS):
            rows = slice(start, start + BATCH_ROWS)
            cells = [as_cells(column[rows]) for column in columns]
            yield Batch(places[rows], cells, min(1.0, rows.stop / len(places)))

    return batches
