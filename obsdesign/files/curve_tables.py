"""Tables of one quantity over SOC, temperature or both, in long or matrix layout."""

import math
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from obsdesign.core.arrays import Array
from obsdesign.core.errors import InputError
from obsdesign.core.limits import MAX_TABLE_CELLS, require_at_most
from obsdesign.core.records import parse
from obsdesign.files.options import ReadOptions, stating
from obsdesign.files.roles import table_axis
from obsdesign.files.sheet import Sheet
from obsdesign.files.sources import only_sheet, open_sheets, suitable
from obsdesign.files.table_layouts import Points, is_depth_of_discharge, read_points
from obsdesign.files.units import (
    base_unit,
    convert,
    find_unit,
    kinds_of,
    same_spelling,
    split_label,
    unit_within,
)

# The unit in which a design file's key wants its curve.
_KEY_UNITS = {
    "ocv": "V",
    "r0_ohm": "ohm",
    "r_ohm": "ohm",
    "capacity_ah": "Ah",
    "tau_s": "s",
    "c_farad": "F",
}
_BASE_KINDS = ("voltage", "resistance", "charge", "capacitance", "time")
# With no unit, values beyond these are more likely in thousandths.
_LARGEST = {"V": (1000, "mV"), "ohm": (1, "mohm"), "Ah": (500, "mAh")}
_REMARK = r"(?i)(?!.*(milli|micro|nano|kilo))[a-z ]{6,}"  # as in "OCV (charge)"
_USUAL_OHM = 0.2  # above it, small cells in ohm meet large ones in mohm
_assumptions: ContextVar[list[str]] = ContextVar("assumptions")


@dataclass(frozen=True)
class CurveTable:
    """A table in ascending order; `values` has one row per temperature if there are both axes."""

    axes: dict[str, Array]  # `temperature_c`, `soc` or both
    values: Array
    unit: str
    rows: int
    columns: dict[str, tuple[str, str]]  # quantity: its label and unit in the file
    notes: tuple[str, ...]

    def keys(self) -> dict[str, object]:
        """The keys of a curve in a design file."""
        return {
            name: array.tolist() for name, array in {**self.axes, "values": self.values}.items()
        }


@contextmanager
def recorded_assumptions() -> Iterator[list[str]]:
    """Collect what is assumed or left out in each table that is read meanwhile."""
    notes: list[str] = []
    token = _assumptions.set(notes)
    try:
        yield notes
    finally:
        _assumptions.reset(token)


def read_curve_file(
    folder: Path, keys: Mapping[str, Any], key: str | None, siblings: Mapping[str, Any] | None
) -> dict[str, object]:
    """Read a design file's `key = { file = ..., <options> }`; a sensor's unit is in `siblings`."""
    stated = {name: value for name, value in keys.items() if name != "file"}
    if not isinstance(keys["file"], str | Path) or stated.keys() & {"soc", "values", "polynomial"}:
        raise InputError("this curve: give `file` as a path, and no numbers beside it.")
    options = parse(ReadOptions, stated, "the options beside `file`")
    unit = (siblings or {}).get("unit") if key == "curve" else _KEY_UNITS.get(key or "")
    return read_curve_table(folder / keys["file"], options, unit=unit)


def read_curve_table(
    path: Path, options: ReadOptions | None = None, *, unit: str | None = None
) -> dict[str, object]:
    """Return the keys `soc`, `temperature_c` and `values` of a curve, in ascending order.

    The values come in `unit`, or without one in V, ohm, Ah, F or s if they are of such a kind.
    """
    options = options or ReadOptions()
    sheets = suitable(open_sheets(path, options), _has_axis)
    return read_table_sheet(only_sheet(path, sheets), options, unit).keys()


def _has_axis(sheet: Sheet) -> bool:
    return any(table_axis(name) or re.match(r"(?i)soc[ _]", name) for name in sheet.names)


def read_table_sheet(sheet: Sheet, options: ReadOptions, unit: str | None = None) -> CurveTable:
    for role in [*options.columns, *options.units]:
        if role not in ("soc", "temperature", "value"):
            raise InputError(
                f"{sheet.source}: a curve has no quantity {role!r}; use soc, temperature or value."
            )
    points = read_points(sheet, options, unit)
    notes = [*sheet.notes, *points.notes]
    columns, axes = {}, {}
    for role, name in (("temperature", "temperature_c"), ("soc", "soc")):
        if role in points.columns:
            axes[name], symbol = _axis(sheet, points, role, options, notes)
            columns[role] = points.labels[role], symbol
    values, symbol, unit = _values(sheet, points, options, unit, notes)
    columns["value"] = points.labels["value"], symbol
    where, values = _distinct(
        sheet, points, np.column_stack([*axes.values()]), values, options, notes
    )
    grids = {name: np.unique(axis) for name, axis in zip(axes, where.T, strict=True)}
    shape = [len(grid) for grid in grids.values()]
    if len(values) == math.prod(shape):
        values = values.reshape(shape)
    else:
        grids["soc"], values = _on_common_socs(sheet, where, values, notes)
    if len(grids) == 2 and len(grids["temperature_c"]) == 1:
        notes.append(f"The table holds one temperature, {grids.pop('temperature_c')[0]:g} degC.")
        values = values[0]
    _assumptions.get([]).extend(f"{sheet.source}: {note}" for note in notes)
    soc = grids.get("soc")
    if soc is not None and (soc[0] > 0 or soc[-1] < 1):
        notes.append(
            f"SOC runs from {soc[0]:g} to {soc[-1]:g}; cell.soc_range must lie within that."
        )
    elif soc is not None and (soc[0] < 0 or soc[-1] > 1):
        notes.append(f"SOC runs from {soc[0]:g} to {soc[-1]:g}; only 0 to 1 is used.")
    return CurveTable(grids, values, unit, points.rows, columns, tuple(notes))


def _unit_text(points: Points, role: str, options: ReadOptions) -> str:
    name, unit = split_label(points.labels[role])
    named = role == "value" and len(name) > 1 and {*kinds_of(name)} & {*_BASE_KINDS}  # as "mV"
    return options.units.get(role) or unit or (name if named else "")


def _unit_error(sheet: Sheet, points: Points, role: str, problem: str, example: str) -> InputError:
    return InputError(
        f"{sheet.source}, column {points.labels[role]!r}: {problem}; state the unit, as in "
        f"{stating('units', example, role)}."
    )


def _axis(
    sheet: Sheet, points: Points, role: str, options: ReadOptions, notes: list[str]
) -> tuple[Array, str]:
    values, text = points.columns[role], _unit_text(points, role, options)
    kind = "fraction" if role == "soc" else "temperature"
    low, high = float(values.min()), float(values.max())
    span = f"runs from {low:g} to {high:g}"
    is_percent = find_unit(text, "fraction") == find_unit("%", "fraction")
    if role == "soc" and not text and high > 1.5:
        if not 20 <= high <= 150:
            raise _unit_error(sheet, points, role, f"SOC {span}: a fraction or percent", "%")
        text = "%"
        notes.append(f"SOC {span}, so it was read as percent.")
    elif role == "soc" and high <= 1.5 and role not in options.units and is_percent:
        raise _unit_error(sheet, points, role, f"it is marked as percent but {span}", "1")
    elif role == "temperature" and not text and low > 200:
        text = "K"
        notes.append(f"The temperature {span}, so it was read as kelvin.")
    unit = find_unit(text, kind) if text else base_unit(kind)
    if unit is None:
        example = "%" if role == "soc" else "degC"
        raise _unit_error(sheet, points, role, f"{text!r} is not a unit of {role}", example)
    converted = convert(values, unit, base_unit(kind))
    if role == "soc" and is_depth_of_discharge(points.labels[role]):
        converted = np.round(1 - converted, 14)
        notes.append("The SOC is 1 minus the depth of discharge.")
    # Grids made by adding steps hold both 0.3 and 0.30000000000000004.
    _, first, same = np.unique(np.round(converted, 11), return_index=True, return_inverse=True)
    return converted[first][same] + 0.0, unit.symbol


def _values(
    sheet: Sheet, points: Points, options: ReadOptions, wanted: str | None, notes: list[str]
) -> tuple[Array, str, str]:
    """The values, their unit in the file, and their unit now."""
    values, text = points.columns["value"], _unit_text(points, "value", options)
    if "value" not in options.units and re.fullmatch(_REMARK, text) and not kinds_of(text):
        text = ""
    if wanted is None:
        kinds = [kind for kind in kinds_of(text) if kind in _BASE_KINDS]
        is_ocv = re.search(r"ocv|voc|volt", points.labels["value"], re.IGNORECASE)
        wanted = base_unit(kinds[0]).symbol if kinds else "V" if is_ocv and not text else text
    if not text and wanted == "V" and values.min() >= 1000 and 2000 <= values.max() <= 5500:
        text = "mV"
        notes.append("The values are those of a cell in mV, so they were read that way.")
    if not text:
        if hidden := unit_within(points.labels["value"], wanted):
            problem = f"its name suggests {hidden} rather than {wanted}"
            raise _unit_error(sheet, points, "value", problem, hidden)
        largest, smaller = _LARGEST.get(wanted, (np.inf, ""))
        if (usual := float(np.median(values))) > largest:
            problem = f"it has no unit, and {usual:g} may be {smaller} rather than {wanted}"
            raise _unit_error(sheet, points, "value", problem, smaller)
        if wanted == "ohm" and usual > _USUAL_OHM:
            notes.append(f"The values, about {usual:g}, have no unit; they were read as ohm.")
        return values, text, wanted
    in_volts = values.min() > 0.5 and 2 < values.max() < 5.5
    if in_volts and same_spelling(text, "mV") and "value" not in options.units:
        problem = "it is marked as mV but looks like volts, or has points between its thousands"
        raise _unit_error(sheet, points, "value", problem, "V")
    if same_spelling(text, wanted):
        return values, text, wanted
    for kind in kinds_of(wanted):
        unit, target = find_unit(text, kind), find_unit(wanted, kind)
        if unit and target:
            return convert(values, unit, target), unit.symbol, wanted
    raise _unit_error(sheet, points, "value", f"{text!r} does not convert to {wanted}", wanted)


def _on_common_socs(
    sheet: Sheet, where: Array, values: Array, notes: list[str]
) -> tuple[Array, Array]:
    """Each temperature's own curve at the points of all, where none has to be extrapolated."""
    temperatures, starts = np.unique(where[:, 0], return_index=True)
    socs, curves = np.split(where[:, 1], starts[1:]), np.split(values, starts[1:])
    low, high = max(soc[0] for soc in socs), min(soc[-1] for soc in socs)
    if low >= high:
        shortest = int(np.argmin([np.ptp(soc) for soc in socs]))
        own = socs[shortest]
        raise InputError(
            f"{sheet.source}: its {len(socs)} temperatures share no range of SOC: at "
            f"{temperatures[shortest]:g} degC it runs from {own[0]:g} to {own[-1]:g}. Give each "
            "curve one temperature, such as the chamber's setting, and the same range."
        )
    grid = np.unique(where[(low <= where[:, 1]) & (where[:, 1] <= high), 1])
    cells = len(grid) * len(socs)
    require_at_most(sheet.source, cells, MAX_TABLE_CELLS, "cells in a table", "thin it")
    notes.append(
        "The temperatures have different SOC points; each was interpolated between its own, over "
        "the range that all share."
    )
    return grid, np.array([np.interp(grid, *curve) for curve in zip(socs, curves, strict=True)])


def _distinct(
    sheet: Sheet, points: Points, axes: Array, values: Array, options: ReadOptions, notes: list[str]
) -> tuple[Array, Array]:
    """Each point once, in ascending order, and its value."""
    where, first, same = np.unique(axes, axis=0, return_index=True, return_inverse=True)
    same = same.ravel()
    differing = values != values[first][same]
    if not differing.any():
        return where, values[first]
    if options.repeats is None:
        raise InputError(
            f"{sheet.source}, {sheet.row_word} {points.places[int(np.argmax(differing))]}: this "
            "point appears again with another value; keep one row per point, or average them with "
            f"{stating('repeats', 'mean')}."
        )
    mean = np.bincount(same, values) / np.bincount(same)
    notes.append(
        f"Repeated points were averaged; they lie up to {np.abs(values - mean[same]).max():.3g} "
        "from their mean, which the stated errors must cover."
    )
    return where, mean
