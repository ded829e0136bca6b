"""The structs of a MAT file as sheets."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from obsdesign.core.errors import InputError
from obsdesign.core.limits import MAX_PARTS, require_at_most, require_few_columns
from obsdesign.files.archives import File
from obsdesign.files.matlab import load_mat
from obsdesign.files.options import ReadOptions, stating
from obsdesign.files.roles import LOG_ROLES, candidates, named_quantities, table_axis
from obsdesign.files.sheet import Sheet, in_memory
from obsdesign.files.units import squeeze

_FEW_VALUES = 2  # by which a logger's channels may differ when it stops


def open_mat(path: File, options: ReadOptions) -> list[Sheet]:
    groups = list(_groups(load_mat(path), ""))
    several = len(groups) > 1
    if len(groups) > MAX_PARTS:
        logs = [name for name, fields in groups if named_quantities(list(fields)) == 3]
        fix = f"choose one, as in {stating('sheet', (logs or groups[0])[0])}"
        wanted = (options.sheet or "").strip().lower()
        groups = [group for group in groups if wanted and group[0].lower() == wanted] or groups
        require_at_most(path, len(groups), MAX_PARTS, "structs", fix)
    if not options.sheet and any({"OCV0", "R0Param"} <= fields.keys() for _, fields in groups):
        raise InputError(
            f"{path}: this is a cell model in Plett's ESC layout, not a curve or a log; make a "
            "design file of it with `obsdesign import`."
        )
    sheets = []
    for name, fields in groups:
        source = f"{path}, struct {name!r}" if name and several else str(path)
        grid = _grid(source, fields, options)
        tables = [grid] if grid else _by_length(source, fields, options)
        for columns in (columns for columns in tables if len(columns) > 1):
            values = list(columns.values())
            rows = len(values[0])
            batches = in_memory(values.__getitem__, range(1, rows + 1))
            layout = {"format": "MAT", **({"struct": name} if name else {})}
            part = f"{name}.{next(iter(columns))}".lstrip(".") if len(tables) > 1 else name
            sheets.append(Sheet(source, list(columns), batches, part, layout=layout))
            if not grid:
                _tell_lengths(sheets[-1], fields, rows)
    if not sheets:
        raise InputError(
            f"{path}: it holds no vectors of equal length. MATLAB's table, timetable and datetime "
            "objects cannot be read; save a struct of plain vectors, or a CSV file."
            + (f" Its vectors are {_lengths(groups[0][1])}." if groups else "")
        )
    return sheets


def _groups(fields: dict[str, Any], name: str) -> Iterator[tuple[str, dict[str, Any]]]:
    arrays = {
        key: value
        for key, value in fields.items()
        if isinstance(value, np.ndarray)
        and value.ndim in (1, 2)
        and value.size > 1
        and (value.dtype.kind in "fiu" or (value.ndim == 1 and isinstance(value[0], str)))
    }
    if arrays:
        yield name, arrays
    for key, value in fields.items():
        inner = f"{name}.{key}".lstrip(".")
        if isinstance(value, dict):
            yield from _groups(value, inner)
        elif isinstance(value, list):  # a struct array
            for index, item in enumerate(value, 1):
                if isinstance(item, dict):
                    yield from _groups(item, f"{inner}({index})")


def _lengths(fields: dict[str, Any]) -> str:
    return ", ".join(f"{name!r} ({max(value.shape)})" for name, value in list(fields.items())[:12])


def _tell_lengths(sheet: Sheet, fields: dict[str, Any], rows: int) -> None:
    other = {name: value for name, value in fields.items() if rows not in value.shape}
    if cut := {name: value for name, value in other.items() if name in sheet.names}:
        sheet.notes.append(
            f"The time has {rows} values, unlike {_lengths(cut)}; all were taken to start together."
        )
    if rest := {name: value for name, value in other.items() if name not in cut}:
        sheet.left_out = (
            f"Its columns have {rows} values, so these were left out: {_lengths(rest)}; to use "
            "one, save it with a value for each row."
        )
        if any(candidates(list(rest), role) for role in LOG_ROLES):
            sheet.notes.append(sheet.left_out)


def _by_length(source: str, fields: dict[str, Any], options: ReadOptions) -> list[dict[str, Any]]:
    """The vectors of one length that make the best log or table; several if they tie."""
    lengths = sorted({max(value.shape) for value in fields.values()}, reverse=True)
    tables = [_columns(source, fields, rows) for rows in lengths[:MAX_PARTS]]
    stated = set(map(squeeze, options.columns.values()))

    def merit(columns: dict[str, Any]) -> tuple[bool, int, int, bool]:
        names = list(columns)
        named = len(stated & set(map(squeeze, names)))
        over_soc = any(table_axis(name) == "soc" or "soc" in name.lower() for name in names)
        quantities = named_quantities(names)
        return len(names) > 1, named, quantities, over_soc and quantities < 2

    best = max(map(merit, tables))
    tables = [columns for columns in tables if merit(columns) == best]
    return tables if best[2] == 3 or best[3] else tables[:1]


def _columns(source: str, fields: dict[str, Any], rows: int) -> dict[str, Any]:
    """The fields of that length; a matrix gives `name_1`, `name_2` and so on."""
    timed = candidates([name for name, value in fields.items() if value.shape == (rows,)], "time")
    columns = {}
    for name, value in fields.items():
        if value.shape == (rows,):
            columns[name] = value
        elif rows in value.shape:
            vectors = value.T if len(value) == rows else value
            require_few_columns(source, len(columns) + len(vectors))
            columns |= {f"{name}_{i}": vector for i, vector in enumerate(vectors, 1)}
        elif (
            timed
            and value.ndim == 1
            and value.dtype.kind in "fiu"
            and abs(len(value) - rows) <= min(_FEW_VALUES, 0.1 * rows)
        ):
            columns[name] = np.append(value, np.full(_FEW_VALUES, np.nan))[:rows]
    return columns


def _grid(source: str, fields: dict[str, Any], options: ReadOptions) -> dict[str, Any]:
    """Vectors of SOC and temperature with matrices over both, as a long table."""
    axes = {table_axis(name): name for name, value in fields.items() if value.ndim == 1}
    if "soc" not in axes or "temperature" not in axes:
        return {}
    soc, temperature = fields[axes["soc"]], fields[axes["temperature"]]
    shape = len(temperature), len(soc)
    matrices = {
        name: value for name, value in fields.items() if value.shape in (shape, shape[::-1])
    }
    if not matrices:
        return {}
    if shape[0] == shape[1] and options.matrix_rows is None:
        raise InputError(
            f"{source}: the matrix is square; state what its rows run over with "
            f"{stating('matrix_rows', 'soc')} or temperature."
        )
    by_soc = shape[0] == shape[1] and options.matrix_rows == "soc"
    return {
        axes["soc"]: np.tile(soc, len(temperature)),
        axes["temperature"]: np.repeat(temperature, len(soc)),
        **{
            name: (value.T if by_soc or value.shape != shape else value).ravel()
            for name, value in matrices.items()
        },
    }
