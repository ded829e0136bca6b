"""A table's points, from a long layout or from a matrix over SOC and temperature."""

import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from obsdesign.core.arrays import Array
from obsdesign.core.errors import InputError
from obsdesign.files.columns import Columns
from obsdesign.files.header import is_value, number_and_unit
from obsdesign.files.numbers import parse_number
from obsdesign.files.options import ReadOptions, stating
from obsdesign.files.roles import missing_column, several_columns, table_axis
from obsdesign.files.sheet import Sheet
from obsdesign.files.units import kinds_of, split_label, squeeze

_ROW_NUMBER = r"|index|idx|no|nr|n|row|point|id|unnamed\d*"
_CONDITION = r"current|i|c?rate|soh|cycles?|age|pressure"
_DEPTH = r"dod|depthofdischarge"
_AXIS_WORDS = {"soc": r"\b(soc|state of charge)\b", "temperature": r"\b(temp|temperature)\b"}
# A heading of a matrix such as "25 degC", "T=25" or "OCV at -10 C (mV)".
_HEADING = re.compile(
    r"(?:(?P<name>.*?)(?:[ _=@]|\bT))?(?P<number>[-+\u2212]?\d+(?:[.,]\d+)?)[ _]?(?P<unit>[^\d\s]*)"
)


@dataclass
class Points:
    """One entry per point in each of `soc`, `temperature` and `value`, in the file's units."""

    columns: dict[str, Array]
    labels: dict[str, str]
    places: NDArray[Any]
    rows: int
    notes: list[str] = field(default_factory=list)


def read_points(sheet: Sheet, options: ReadOptions, unit: str | None) -> Points:
    """`unit` is what the values are wanted in; it picks their column if only one fits."""
    cells = Columns(sheet)
    numeric = [column for column in range(len(sheet.names)) if cells.has_numbers(column)]
    headings = [_heading(sheet, column) for column in numeric[1:]]
    if "value" not in options.columns and len(headings) > 1 and all(headings):
        points = _matrix(sheet, cells, numeric, [h for h in headings if h], options)
    else:
        points = _long(sheet, cells, numeric, options, unit)
    return _without_empty(sheet, points)


def _without_empty(sheet: Sheet, points: Points) -> Points:
    """Leave out the points that have no value, as where one temperature's test ended early."""
    filled = ~np.isnan(points.columns["value"])
    if not filled.any():
        raise InputError(f"{sheet.source}, column {points.labels['value']!r}: it holds no numbers.")
    placed = ~np.isnan([axis for role, axis in points.columns.items() if role != "value"]).any(0)
    if len(points.columns) == 2:  # one curve may end early, but a hole in it is a fault
        (axis,) = (values for role, values in points.columns.items() if role != "value")
        holes = ~filled & (axis[filled].min() < axis) & (axis < axis[filled].max())
        if holes.any():
            raise InputError(
                f"{sheet.source}, {sheet.row_word} {points.places[np.argmax(holes)]}, column "
                f"{points.labels['value']!r}: no value; fill it or remove the row."
            )
    if len(empty := np.unique(points.places[placed & ~filled])):
        listed = ", ".join(map(str, empty[:8])) + ", ..." * (len(empty) > 8)
        points.notes.append(f"Points with no value were left out: {sheet.row_word} {listed}.")
    points.columns = {role: values[filled] for role, values in points.columns.items()}
    points.places = points.places[filled]
    return points


def _long(
    sheet: Sheet, cells: Columns, numeric: list[int], options: ReadOptions, unit: str | None
) -> Points:
    chosen = {role: sheet.find(name, role) for role, name in options.columns.items()}
    cuts = {_cut_column(sheet, name): value for name, value in options.at.items()}
    for role, words in _AXIS_WORDS.items():
        free = [i for i in range(len(sheet.names)) if i not in (*chosen.values(), *cuts)]
        matches = [i for i in free if table_axis(sheet.names[i]) == role] or [
            i for i in free if re.search(words, sheet.names[i].lower().replace("_", " "))
        ]
        if role == "soc" and not matches:
            matches = [i for i in free if is_depth_of_discharge(sheet.names[i])]
        if role not in chosen and len(matches) > 1:
            raise several_columns(sheet, role, matches)
        if role not in chosen and matches:
            chosen[role] = matches[0]
    if not chosen.keys() & _AXIS_WORDS.keys():
        raise missing_column(sheet, "soc", "the SOC or the temperature")
    others = [
        column
        for column in numeric
        if column not in (*chosen.values(), *cuts)
        and not is_depth_of_discharge(sheet.names[column])
        and not re.fullmatch(_ROW_NUMBER, split_label(sheet.names[column]).key)
    ]
    notes: list[str] = []
    kept = _cut(sheet, cells, cuts, notes)
    axes = {role: cells.numbers(chosen[role]) for role in _AXIS_WORDS if role in chosen}
    named = [i for i in others if re.fullmatch(_CONDITION, split_label(sheet.names[i]).key)]
    for column in others if "value" in chosen else others[:-1] + named:
        _refuse_further_axis(sheet, cells, np.column_stack([*axes.values()]), kept, column)
    if "value" not in chosen:
        chosen["value"] = _value_column(sheet, [i for i in others if i not in named], unit)
    values = cells.numbers(chosen["value"])
    for role, axis in axes.items():
        cells.require(chosen[role], kept & np.isnan(axis) & ~np.isnan(values))
    return Points(
        {role: column[kept] for role, column in {**axes, "value": values}.items()},
        {role: sheet.names[column] for role, column in chosen.items()},
        cells.places[kept],
        len(cells.places),
        notes,
    )


def is_depth_of_discharge(label: str) -> bool:
    return re.fullmatch(_DEPTH, split_label(label).key) is not None


def _refuse_further_axis(
    sheet: Sheet, cells: Columns, axes: Array, kept: NDArray[np.bool_], column: int
) -> None:
    """A column is an axis if every point comes again at each of its values."""
    kept = kept & ~np.isnan(axes).any(axis=1)
    axes = axes[kept]
    points = len(np.unique(axes, axis=0))
    if 2 * points > len(axes) or not np.isfinite(values := cells.numbers(column)[kept]).all():
        return
    levels = np.unique(values)
    pairs = len(np.unique(np.column_stack([axes, values]), axis=0))
    if len(levels) > 1 and points > 1 and pairs == points * len(levels):
        name, nearest = split_label(sheet.names[column]).key, levels[np.argmin(np.abs(levels))]
        raise InputError(
            f"{sheet.source}: the values also depend on {sheet.names[column]!r}, from "
            f"{levels[0]:g} to {levels[-1]:g}, but a curve depends on SOC and temperature only; "
            f"state where to cut it, as in {stating('at', float(f'{nearest:.10g}'), name)}."
        )


def _value_column(sheet: Sheet, columns: list[int], unit: str | None) -> int:
    if not columns:
        raise missing_column(sheet, "value", "the values")
    kinds = [set(kinds_of(split_label(sheet.names[column]).unit)) for column in columns]
    # A column without a unit may be the one, so only those of another kind are ruled out.
    wanted = set(kinds_of(unit or ""))
    fitting = [i for i, own in zip(columns, kinds, strict=True) if not own or own & wanted]
    left = fitting if wanted and fitting else columns
    if len(left) > 1:
        raise several_columns(sheet, "value", left)
    return left[0]


def _cut_column(sheet: Sheet, name: str) -> int:
    axes = [i for i, label in enumerate(sheet.names) if table_axis(label) == name]
    return axes[0] if len(axes) == 1 else sheet.find(name, "axis to cut")


def _cut(
    sheet: Sheet, cells: Columns, cuts: dict[int, float], notes: list[str]
) -> NDArray[np.bool_]:
    """The rows at each axis's value."""
    kept = np.ones(len(cells.places), dtype=bool)
    for column, at in cuts.items():
        values = cells.numbers(column)
        cells.require(column, np.isnan(values))
        here = np.isclose(values, at, rtol=1e-9, atol=1e-12)
        if not (kept & here).any():
            grid = np.unique(values[kept])
            nearest = np.sort(grid[np.argsort(np.abs(grid - at))[:2]])
            raise InputError(
                f"{sheet.source}: no row has {sheet.names[column]!r} at {at:g}; cut at one of its "
                f"values, such as {' or '.join(f'{value:.10g}' for value in nearest)}."
            )
        kept &= here
        notes.append(f"Only the rows with {sheet.names[column]!r} at {at:g} were used.")
    return kept


@dataclass(frozen=True)
class _Heading:
    position: float
    unit: str
    name: str
    value_unit: str


def _is_axis_unit(text: str) -> bool:
    return bool({"temperature", "fraction"} & set(kinds_of(text)))


def _heading(sheet: Sheet, column: int) -> _Heading | None:
    label = sheet.names[column]
    name, value_unit = (label, "") if is_value(label) else split_label(label)
    if plain := number_and_unit(name):
        number, unit, name = *plain, ""
    elif found := _HEADING.fullmatch(name):
        number, unit, name = found["number"], found["unit"], found["name"] or ""
        if not unit and _is_axis_unit(value_unit):
            unit, value_unit = value_unit, ""
        if not (_is_axis_unit(unit) or table_axis(name)):
            return None
    else:
        return None
    try:
        position = parse_number(number, "," if "," in number else ".", "")
    except ValueError:
        return None
    return _Heading(position, unit, name, value_unit)


def _matrix(
    sheet: Sheet, cells: Columns, numeric: list[int], headings: list[_Heading], options: ReadOptions
) -> Points:
    corner, side = sheet.names[numeric[0]], cells.numbers(numeric[0])
    cells.require(numeric[0], np.isnan(side))
    top = np.array([heading.position for heading in headings])
    if len({(h.unit.lower(), h.value_unit, squeeze(h.name)) for h in headings}) > 1:
        raise several_columns(sheet, "value", numeric[1:])
    rates = headings[0].unit.lower() == "c" and top.min() > 0 and top.max() <= 10
    if rates and "temperature" not in options.units:
        raise InputError(
            f"{sheet.source}: {sheet.names[numeric[1]]!r} and the like may be C-rates; choose one "
            f"column, as in {stating('columns', sheet.names[numeric[1]], 'value')}, or state "
            f"{stating('units', 'degC', 'temperature')}."
        )
    # A corner such as "SOC \ T" names the side first.
    mark = "/" if "/" in corner and all(map(_named_axis, corner.split("/"))) else "\\"
    side_label, _, top_label = (part.strip() for part in corner.partition(mark))
    if headings[0].unit or not top_label:
        depth = re.search(_DEPTH, squeeze(top_label + headings[0].name))
        top_label = f"{'DOD' if depth else 'across the top'} / {headings[0].unit}"
    rows = options.matrix_rows or _side_axis(side_label, side, headings[0], top)
    if rows is None:
        raise InputError(
            f"{sheet.source}: this is a matrix, with {side.min():g} to {side.max():g} down the "
            f"side and {top.min():g} to {top.max():g} across; state what runs down the side with "
            f"{stating('matrix_rows', 'soc')} or temperature."
        )
    across = "temperature" if rows == "soc" else "soc"
    if options.at:
        raise InputError(f"{sheet.source}: a matrix has no further axis; remove the option `at`.")
    value_label = f"the matrix / {headings[0].value_unit}"
    if not _named_axis(side_label) and not _is_axis_unit(split_label(side_label).unit):
        if corner and not headings[0].value_unit:
            value_label = corner  # as in "R0 (mohm)"
        side_label = "down the side"
    return Points(
        {
            rows: np.tile(side, len(top)),
            across: np.repeat(top, len(side)),
            "value": np.concatenate([cells.numbers(column) for column in numeric[1:]]),
        },
        {
            rows: side_label,
            across: top_label.removesuffix(" / "),
            "value": value_label.removesuffix(" / "),
        },
        np.tile(cells.places, len(top)),
        len(side),
        [f"It was read as a matrix, with {rows} down the side and {across} across."],
    )


def _named_axis(label: str) -> str | None:
    return "soc" if is_depth_of_discharge(label) else table_axis(label)


def _side_axis(label: str, side: Array, heading: _Heading, top: Array) -> str | None:
    named_above = table_axis(heading.name) or {"temperature": "temperature", "fraction": "soc"}.get(
        next(iter(kinds_of(heading.unit)), "")
    )
    # Only SOC has its points within about 0 to 1; in percent it could pass for a temperature.
    fractions = [bool(axis.min() >= -0.5 and axis.max() <= 1.5) for axis in (side, top)]
    if named := _named_axis(label):
        return None if named == "temperature" and fractions == [True, False] else named
    if named_above:
        return "soc" if named_above == "temperature" else "temperature"
    return None if fractions[0] == fractions[1] else "soc" if fractions[0] else "temperature"
