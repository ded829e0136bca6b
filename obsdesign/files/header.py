"""Where the header and the numbers are among rows of text, and which rows hold no data."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise, takewhile

from obsdesign.core.errors import InputError
from obsdesign.core.limits import HEAD_ROWS, require_few_columns
from obsdesign.files import roles
from obsdesign.files.options import ReadOptions, stating
from obsdesign.files.units import find_unit, kinds_of, split_label, squeeze

Row = tuple[int, list[str]]  # its line number, and its cells without surrounding space

MISSING = ("", "nan", "na", "n/a", "#n/a", "null", "none", "-", "--", "<na>", "nat", "\\n")
GROUPING = r"[ '\u2019\xa0\u2009\u202f]"  # between thousands, besides a point or a comma
_NUMBER = (
    r"[-+\u2212]?(?:\d[\d.,'\u2019\xa0\u2009\u202f]*(?: \d{3}[\d.,]*)*|[.,]\d+)(?:[eE][-+]?\d+)?"
)
_WITH_UNIT = re.compile(rf"'?({_NUMBER})\s*([^\d\s.,]{{1,8}})?")
_TIME = re.compile(
    r"(\d+ ?d\w* +)?\d+:\d\d[\d:.,]*( ?[AP]M)?|\d{1,4}[-/. ]\w{1,9}[-/. ]\d{2,4}([ T,].*)?", re.I
)
_COMMENT = re.compile(r"#(?!N/A|[A-Z/0]+[!?]|#+$)|//|%\s*\w")  # but not a spreadsheet's #DIV/0!
_TIER = r"(?i)cycle|step|\u5faa\u73af|\u5de5\u6b65"
_NEXT_CURVE = re.compile(r"CURVE\d+")  # Gamry's heading, above each repeat of the header
_HEADER_ROWS = 5  # the names, and what may stand between them and the numbers
_SHOWS_COMMA = re.compile(
    r"[-+]?(0?,\d+|[\d.]*\d,(\d{1,2}|\d{4,})|(\d{4,}|[\d.]+\.\d{3}),\d+)([eE].*)?"
)


@lru_cache(maxsize=2**14)
def number_and_unit(cell: str) -> tuple[str, str] | None:
    """Split `3.7`, `3.7 V` or `50%`; anything else gives None."""
    found = _WITH_UNIT.fullmatch(cell) if len(cell) < 80 else None
    if found is None or (found[2] and not kinds_of(found[2])):
        return None
    return found[1], found[2] or ""


def is_value(cell: str) -> bool:
    return number_and_unit(cell) is not None or _TIME.fullmatch(cell[:80]) is not None


def is_remark(cells: Sequence[str]) -> bool:
    """Whether a row is empty or a comment."""
    return not any(cells) or _COMMENT.match(cells[0]) is not None


def _is_text(cell: str) -> bool:
    return cell.lower() not in MISSING and not is_value(cell)


def usual_values(rows: Sequence[Row]) -> tuple[tuple[int, ...], int]:
    """The columns in which most rows hold values, and how many values those rows hold in all."""
    patterns = Counter(_value_columns(cells) for _, cells in rows if not is_remark(cells))
    weights = {columns: len(columns) * n for columns, n in patterns.items() if len(columns) > 1}
    return max(weights.items(), key=lambda item: item[1], default=((), 0))


def _value_columns(cells: Sequence[str]) -> tuple[int, ...]:
    return tuple(i for i, cell in enumerate(cells) if is_value(cell))


@dataclass(frozen=True)
class Header:
    names: list[str]
    line: int
    rows: list[list[str]]  # the header as written, with its row of units
    first_data: int  # an index into the rows that were searched
    value_columns: tuple[int, ...]
    indent: int = 0  # rows that begin further left sum up a cycle or a step
    notes: tuple[str, ...] = ()


def find_header(source: str, rows: Sequence[Row], row_word: str, options: ReadOptions) -> Header:
    """The header is the row of names above the first of the rows that look alike."""
    require_few_columns(source, max((len(cells) for _, cells in rows), default=0))
    if tiered := _record_tier(rows):
        return tiered
    columns, _ = usual_values(rows)
    if not columns:
        raise InputError(
            f"{source}: no rows of numbers found in the first {HEAD_ROWS} {row_word}s; expected a "
            "header and at least two columns of numbers."
        )
    filled = [i for i, (_, cells) in enumerate(rows) if any(cells)]
    anchor = next(
        i for i in filled if not is_remark(rows[i][1]) and _value_columns(rows[i][1]) == columns
    )
    above = [i for i in filled if i < anchor][::-1]
    plain = [i for i in above if not is_remark(rows[i][1])]
    # NumPy and PyBaMM write the header as a comment, which serves if nothing else does.
    for candidates in (plain, above):
        texts = [_uncommented(rows[i][1]) for i in candidates]
        for at, cells in enumerate(texts):
            higher = texts[at + 1] if at + 1 < len(texts) else []
            if _is_header(cells, higher, columns):
                at += _names_above(texts[at : at + _HEADER_ROWS], columns, options)
                return _header(rows, candidates[at], above, columns, row_word)
    if not any(place.isdigit() for place in options.columns.values()):
        places = [str(column + 1) for column in columns]
        raise InputError(
            f"{source}, {row_word} {rows[anchor][0]}: put a header that names the columns above, "
            f"or give each quantity's column by its place ({', '.join(places[:12])} hold numbers): "
            "a log's time, current and voltage, or a curve's soc and value, as in "
            f"{stating('columns', places[0], 'time')}."
        )
    first = min([anchor, *takewhile(lambda i: len(_value_columns(rows[i][1])) > 0, plain)])
    width = max(len(cells) for _, cells in rows[first:] if not is_remark(cells))
    written = [[f"column {place}" for place in range(1, width + 1)]]
    names = _labels(written, [cells for _, cells in rows[first:]], columns)
    return Header(names, 0, [], first, columns)


def _names_above(texts: list[list[str]], columns: tuple[int, ...], options: ReadOptions) -> int:
    """How far the names stand above `texts[0]`, which may give units, types or remarks."""
    stated = {squeeze(name) for name in options.columns.values()}
    for at, cells in enumerate(texts):
        if any(is_value(cell) and cell != "1" for cell in cells):  # a matrix, or the preamble
            break
        names = [cells[i] for i in columns if i < len(cells)]
        if len(names) < len(columns) or (
            at + 1 < len(texts) and _is_unit_row(cells, texts[at + 1])
        ):
            continue
        keys = {squeeze(name) for name in names} | {split_label(name).key for name in names}
        if roles.named_quantities(names) or "soc" in map(roles.table_axis, names) or stated & keys:
            return at
    return int(len(texts) > 1 and _is_unit_row(texts[0], texts[1]))


def _header(
    rows: Sequence[Row], at: int, above: list[int], columns: tuple[int, ...], row_word: str
) -> Header:
    """The names in `rows[at]` with their units. `above` are the filled rows above the numbers."""
    names = _uncommented(rows[at][1])
    below = [i for i in above[::-1] if i > at]
    # From the first row with a number on, a fault is the data's, and is refused as such.
    between = list(
        takewhile(lambda i: not any(is_value(c) and c != "1" for c in rows[i][1]), below)
    )
    between = [
        i for i in between if not _value_columns(rows[i][1]) or _is_unit_row(rows[i][1], names)
    ]
    units = [i for i in between if _is_unit_row(_uncommented(rows[i][1]), names)]
    # A unit that is not known must be refused, not passed over.
    units = units or [i for i in between if _has_some_units(rows[i][1], columns)]
    if not units and at - 1 in above and _holds_only_units(_uncommented(rows[at - 1][1]), columns):
        units = [at - 1]
    written = [names, *(_uncommented(rows[i][1]) for i in units[:1])]
    first_data = max([at, *between]) + 1
    passed = [rows[i] for i in between if i not in units[:1] and not is_remark(rows[i][1])]
    notes = tuple(
        f"{row_word.title()} {line}, under the header, was left out: {' '.join(cells)[:60]!r}."
        for line, cells in passed
        if any(map(squeeze, cells)) and cells != names
    )
    labels = _labels(written, [cells for _, cells in rows[first_data:]], columns)
    repeated = [*written, rows[at][1], *(cells for _, cells in passed)]
    return Header(labels, rows[at][0], repeated, first_data, columns, notes=notes)


def _record_tier(rows: Sequence[Row]) -> Header | None:
    """Neware sets the records in under their step, and the steps under their cycle."""

    def indent(cells: list[str]) -> int:
        return next((i for i, cell in enumerate(cells) if cell), len(cells))

    for at, ((_, outer), (line, inner)) in enumerate(pairwise(rows)):
        depth = indent(inner)
        if (
            any(outer)
            and indent(outer) < depth < len(inner)
            and re.match(_TIER, outer[indent(outer)])
            and not re.match(_TIER, inner[depth])
            and not _value_columns(outer + inner)
            and roles.named_quantities(inner) == 3
        ):
            records = [row for row in rows[at + 2 :] if indent(row[1]) >= depth]
            if columns := usual_values(records)[0]:
                names = _labels([inner], [cells for _, cells in records], columns)
                return Header(names, line, [inner], at + 2, columns, depth)
    return None


def _uncommented(cells: list[str]) -> list[str]:
    if not _COMMENT.match(cells[0]) or cells[0] == "#":
        return cells
    return [cells[0].lstrip("#/% "), *cells[1:]]


def _is_header(cells: list[str], higher: list[str], columns: tuple[int, ...]) -> bool:
    def picked(row: list[str]) -> list[str]:
        return [row[i] if i < len(row) else "" for i in columns]

    first, *rest = own = picked(cells)
    if not any(map(is_value, own)):
        named = sum(cell.lower() not in MISSING for cell in own)
        return named >= 2 or (named == 1 and _is_unit_row(cells, higher))
    if _is_unit_row(cells, higher):  # with a "1" among the units
        return True
    # Numbers head the columns of a matrix, but a damaged row must not pass for that.
    above = picked(higher)
    follows_its_like = above[0] == first and all(map(is_value, above[1:]))
    follows_names = all(map(_is_text, above))
    return not is_value(first) and all(rest) and not follows_names and not follows_its_like


def _bare(unit: str) -> str:
    return unit.strip("()[]{} ") if unit[:1] in "([{" else unit


def _is_unit_row(cells: list[str], higher: list[str]) -> bool:
    units = [_bare(cell) for cell in cells if _bare(cell) not in ("", "-", "1", "#")]
    known = sum(bool(kinds_of(unit)) for unit in units)
    return (
        0 < len(units) <= 2 * known
        and not any(map(is_value, units))
        and sum(map(_is_text, higher)) >= max(2, len(units))
    )


def _has_some_units(cells: list[str], columns: tuple[int, ...]) -> bool:
    picked = [cells[i] for i in columns if i < len(cells)]
    return not is_remark(cells) and any(kinds_of(cell) or cell != _bare(cell) for cell in picked)


def _holds_only_units(cells: list[str], columns: tuple[int, ...]) -> bool:
    units = [_bare(cells[i]) if i < len(cells) else "" for i in columns]
    return all(unit == "-" or kinds_of(unit) for unit in units)


def _labels(written: list[list[str]], data: list[list[str]], columns: Iterable[int]) -> list[str]:
    """Join each name with its unit, from the row of units or from cells such as `3.7 V`."""
    names = [" ".join(name.split()) for name in written[0]]
    units = dict(enumerate(map(_bare, written[1]))) if len(written) > 1 else {}
    for column in columns:
        values = (number_and_unit(cells[column]) for cells in data if column < len(cells))
        units[column] = next((value[1] for value in values if value), "") or units.get(column, "")
    for column, name in enumerate(names):
        unit, own = units.get(column, ""), split_label(name)
        if not name or unit in ("", "-", "#") or is_value(name) or own.unit.lower() == unit.lower():
            continue
        if not any(find_unit(own.unit, kind) == find_unit(unit, kind) for kind in kinds_of(unit)):
            names[column] = f"{name} / {unit}"
    return names


def decimal_mark(cells: Iterable[str]) -> str:
    """The mark that most numbers show beyond doubt: `1,234` shows none."""
    found = (value[0] for value in map(number_and_unit, cells) if value)
    numbers = [re.sub(GROUPING, "", number).replace("\u2212", "-") for number in found]
    swap = str.maketrans(".,", ",.")
    commas = sum(_SHOWS_COMMA.fullmatch(number) is not None for number in numbers)
    points = sum(_SHOWS_COMMA.fullmatch(number.translate(swap)) is not None for number in numbers)
    return "" if commas == points == 0 else "," if commas > points else "."


class DataRows:
    """Sorts the rows under a header into data, and comments, repeated headers or trailing text."""

    def __init__(self, source: str, header: Header, row_word: str, notes: list[str]) -> None:
        self._source, self._header, self._row_word, self._notes = source, header, row_word, notes
        self.text_line: int | None = None  # where text began that no data has followed yet
        self._text = ""
        notes.extend(note for note in header.notes if note not in notes)

    def keep(self, rows: Iterable[Row]) -> list[Row]:
        kept, width = [], len(self._header.names)
        key = self._header.value_columns[0]
        for line, cells in rows:
            if is_remark(cells) or cells in self._header.rows or any(cells[: self._header.indent]):
                continue
            if cells[1:2] == ["TABLE"] and _NEXT_CURVE.fullmatch(cells[0]):
                continue
            if self._is_prose(cells, key):
                if self.text_line is None:
                    self.text_line, self._text = line, " ".join(cells).strip()[:40]
            elif self.text_line is not None:
                raise InputError(
                    f"{self._source}, {self._row_word} {self.text_line}: {self._text!r} is text "
                    "among the rows of numbers; correct it, start it with #, or give each table "
                    "its own file."
                )
            elif any(cells[width:]):
                raise InputError(
                    f"{self._source}, {self._row_word} {line}: more cells than the header's "
                    f"{width}; name every column, and use decimal points if commas separate the "
                    "cells."
                )
            else:
                kept.append((line, cells + [""] * (width - len(cells))))
        return kept

    def _is_prose(self, cells: list[str], key: int) -> bool:
        """A sentence or a row of totals has words where the first value should be, or before."""
        if key < len(cells) and is_value(cells[key]):
            return False
        first = next(cell for cell in cells if cell)
        if not any(map(is_value, cells)):
            return _is_text(first) and not first.startswith("#")
        return any(cell[:1].isalpha() and _is_text(cell) for cell in cells[key : key + 1] or cells)

    def finish(self) -> None:
        note = f"The text from {self._row_word} {self.text_line} on was left out."
        if self.text_line is not None and note not in self._notes:
            self._notes.append(note)
