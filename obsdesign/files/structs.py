"""The structs of a MAT file as sheets."""

from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from obsdesign.core.errors import InputError
from obsdesign.core.limits import MAX_PARTS, require_at_most, require_few_columns
from obsdesign.files.matlab import load_mat
from obsdesign.files.options import ReadOptions, stating
from obsdesign.files.roles import table_axis
from obsdesign.files.sheet import Sheet, in_memory


def open_mat(path: Path, options: ReadOptions) -> list[Sheet]:
    groups = list(_groups(load_mat(path), ""))
    require_at_most(path, len(groups), MAX_PARTS, "structs", "save those that you need")
    if not options.sheet and any({"OCV0", "R0Param"} <= fields.keys() for _, fields in groups):
        raise InputError(
            f"{path}: this is a cell model in Plett's ESC layout, not a table or a log; make a "
            "design file of it with `obsdesign import`."
        )
    sheets = []
    for name, fields in groups:
        source = f"{path}, struct {name!r}" if name and len(groups) > 1 else str(path)
        columns = _grid(source, fields, options) or _columns(source, fields)
        if len(columns) > 1:
            values = list(columns.values())
            batches = in_memory(values.__getitem__, range(1, len(values[0]) + 1))
            layout = {"format": "MAT", **({"struct": name} if name else {})}
            sheets.append(Sheet(source, list(columns), batches, name, layout=layout))
    if not sheets:
        raise InputError(
            f"{path}: it holds no vectors of equal length. MATLAB's table, timetable and datetime "
            "objects cannot be read; save a struct of plain vectors, or a CSV file."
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


def _columns(source: str, fields: dict[str, Any]) -> dict[str, Any]:
    """The fields of the commonest length; a matrix gives `name_1`, `name_2` and so on."""
    lengths = Counter(max(value.shape) for value in fields.values())
    rows = max(lengths, key=lambda length: (lengths[length] > 1, length))
    columns = {}
    for name, value in fields.items():
        if value.shape == (rows,):
            columns[name] = value
        elif rows in value.shape:
            vectors = value.T if len(value) == rows else value
            require_few_columns(source, len(columns) + len(vectors))
            columns |= {f"{name}_{i}": vector for i, vector in enumerate(vectors, 1)}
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
