"""Cells as numbers, in any common spelling."""

import re
import unicodedata
from typing import Any

import numpy as np

from obsdesign.core.arrays import Array
from obsdesign.core.errors import InputError
from obsdesign.files.header import GROUPING, MISSING, decimal_mark, number_and_unit
from obsdesign.files.options import stating
from obsdesign.files.sheet import Cells, Sheet
from obsdesign.files.units import find_unit, kinds_of, split_label

_PLAIN = r"(?i)^[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|nan|inf|infinity)$"


def to_numbers(sheet: Sheet, column: int, cells: Cells, places: Any) -> Array:
    """Floats, with NaN for empty cells. Anything unreadable is refused with its place."""
    if isinstance(cells, np.ndarray):
        if cells.dtype.kind in "mM":
            raise InputError(f"{sheet.where(places[0], column)}: expected numbers, not times.")
        return cells.astype(np.float64, copy=False)
    import pyarrow as pa
    import pyarrow.compute as pc

    if sheet.decimal != ",":
        try:
            return _floats(cells)
        except pa.ArrowInvalid:
            pass
    text = pc.utf8_trim_whitespace(cells.fill_null(""))
    text = pc.if_else(pc.is_in(pc.utf8_lower(text), pa.array(MISSING)), "nan", text)
    mark = sheet.decimal or decimal_mark(text[:2000].to_pylist())
    plain = text
    if mark == ",":
        plain = pc.replace_substring(pc.replace_substring(text, ".", "?"), ",", ".")
    readable = pc.match_substring_regex(plain, _PLAIN)
    values = _floats(pc.if_else(readable, plain, "nan")).copy()
    odd = np.flatnonzero(~readable.to_numpy(zero_copy_only=False))
    unit = split_label(sheet.names[column]).unit
    for row, cell in zip(odd, text.take(odd).to_pylist(), strict=True):
        try:
            values[row] = parse_number(cell, mark, unit, stated=sheet.decimal_stated)
        except ValueError as problem:
            raise InputError(
                f"{sheet.where(places[row], column)}: {cell[:40]!r} {problem}."
            ) from None
    return values


def _floats(text: Any) -> Array:
    floats = text.cast("float64")
    # `to_numpy` imports pandas, which takes far longer than reading a curve's table.
    values = floats.to_pylist() if len(floats) < 5000 else floats.to_numpy(zero_copy_only=False)
    return np.asarray(values, dtype=np.float64)


def parse_number(cell: str, mark: str, unit: str, *, stated: bool = False) -> float:
    """One number with its digits grouped, a typographic minus, or its column's unit after it."""
    not_a_number = ValueError("is not a number; correct it or remove the row")
    number, own_unit = number_and_unit(unicodedata.normalize("NFKC", cell)) or ("", "")
    if not number:
        raise not_a_number
    if own_unit and all(find_unit(own_unit, k) != find_unit(unit, k) for k in kinds_of(own_unit)):
        raise ValueError("has another unit than its column; use one unit throughout")
    number = number.replace("\u2212", "-")
    if re.fullmatch(rf"[-+]?\d{{1,3}}({GROUPING}\d{{3}})+([.,]\d*)?", number):
        number = re.sub(GROUPING, "", number)
    if mark == ",":
        number = number.translate(str.maketrans(".,", ",."))
    if re.fullmatch(r"[-+]?[1-9](\d{0,2}(,\d{3})+|\d?(,\d\d)+,\d{3})(\.\d*)?", number):
        if not (stated or "." in number or number.count(",") > 1):
            raise ValueError(
                f"may hold a decimal mark or a thousands mark; state the decimal mark with "
                f"{stating('decimal', ',')} or --decimal ."
            )
        number = number.replace(",", "")
    if number.count(",") == 1 and "." not in number:
        raise ValueError("has another decimal mark than the rest of the file; use one throughout")
    try:
        return float(number)
    except ValueError:
        raise not_a_number from None
