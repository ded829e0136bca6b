"""How a file is understood, and what is still to be stated about it."""

from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np

from obsdesign.core.arrays import Array
from obsdesign.core.errors import InputError
from obsdesign.core.formats import column_label
from obsdesign.core.limits import MAX_ROWS, LimitError, require_at_most
from obsdesign.files import roles
from obsdesign.files.curve_tables import read_table_sheet
from obsdesign.files.logs import Log, logs_among, read_sheet
from obsdesign.files.makers import maker_of
from obsdesign.files.options import ReadOptions, as_options, stating
from obsdesign.files.sheet import Sheet
from obsdesign.files.sources import Source, open_sheets


@dataclass(frozen=True)
class Quantity:
    """A column as it was read. `low` and `high` are in `unit`, with discharge positive."""

    name: str
    column: str
    file_unit: str
    unit: str
    low: float | None
    high: float | None
    missing: int


@dataclass(frozen=True)
class Part:
    """One table or log. While anything is `to_state`, its quantities may be empty."""

    name: str
    kind: str
    rows: int
    layout: dict[str, str]
    columns: list[str]
    quantities: list[Quantity] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    to_state: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Inspection:
    """The parts of a file: one, or a workbook's sheets, or a MAT file's structs."""

    source: str
    parts: tuple[Part, ...]

    @property
    def rows(self) -> int:
        return sum(part.rows for part in self.parts)

    @property
    def to_state(self) -> list[str]:
        """What stands between this file and its use, each with the option that settles it."""
        problems = [problem for part in self.parts for problem in part.to_state]
        if len(self.parts) > 1:
            choice = stating("sheet", self.parts[0].name)
            problems.append(f"To replay one part or read one curve, choose it, as in {choice}.")
        return problems

    def to_dict(self) -> dict[str, Any]:
        """What `obsdesign inspect --json` prints."""
        parts = [asdict(part) for part in self.parts]
        return {"source": self.source, "rows": self.rows, "to_state": self.to_state, "parts": parts}

    def __str__(self) -> str:
        lines = []
        for part in self.parts:
            title = f"{self.source}, {part.name}" if len(self.parts) > 1 else self.source
            lines += [f"{title}: {part.kind}, {part.rows} rows"]
            lines += [f"  {name}: {value}" for name, value in part.layout.items()]
            lines += _aligned(part.quantities) or [f"  columns: {', '.join(part.columns)}"]
            lines += [f"  Note: {note}" for note in part.notes]
        return "\n".join([*lines, *(f"To state: {problem}" for problem in self.to_state)])


def _aligned(quantities: list[Quantity]) -> list[str]:
    rows = [
        [
            q.name,
            q.column,
            q.file_unit,
            "" if q.low is None else f"{q.low:.7g} to {q.high:.7g} {q.unit}".removesuffix(" 1"),
            str(q.missing or ""),
        ]
        for q in quantities
    ]
    if not rows:
        return []
    missing = "missing" if any(row[4] for row in rows) else ""
    rows.insert(0, ["quantity", "column", "in", "read as", missing])
    widths = [max(len(row[i]) for row in rows) for i in range(5)]
    return [("    " + "  ".join(map(str.ljust, row, widths))).rstrip() for row in rows]


def inspect(source: Source, *, options: ReadOptions | None = None) -> Inspection:
    """Read a curve or a log as `design`, `replay` and `fit` would, and say how.

    Parameters
    ----------
    source : path or pandas.DataFrame
        In any format of docs/files.md.
    options : ReadOptions or dict, optional
        Settles what a file leaves open, such as its units or the sign of its current.

    Returns
    -------
    Inspection
        Print it to see each column's meaning and unit. `to_state` lists what the file leaves open,
        each with the option that settles it.

    Raises
    ------
    InputError
        If the file cannot be read, or holds no rows of numbers.

    Examples
    --------
    With `log` from `help(obsdesign)`:

    >>> import obsdesign
    >>> log.to_csv("log.csv", index=False)
    >>> found = obsdesign.inspect("log.csv")
    >>> found.rows, found.to_state
    (2400, [])
    """
    options = as_options(options)
    sheets = open_sheets(source, options)
    name = sheets[0].source if sheets[0].layout["format"] == "DataFrame" else str(source)
    logs = [sheet for sheet in logs_among(sheets, options) if roles.is_log(sheet, options)]
    # Beside a log, a cycler's summaries of cycles and steps are no tables that lack their SOC.
    kept = [s for s in sheets if not logs or s in logs or "soc" in map(roles.table_axis, s.names)]
    parts = [_part(sheet, options) for sheet in kept]
    if others := ", ".join(repr(sheet.part) for sheet in sheets if sheet not in kept):
        parts[0].notes.append(f"These parts hold no log and no curve over SOC: {others}.")
    return Inspection(name, tuple(parts))


def _part(sheet: Sheet, options: ReadOptions) -> Part:
    is_log = roles.is_log(sheet, options)
    part = Part(
        sheet.part, "log" if is_log else "table", 0, sheet.layout, [*filter(None, sheet.names)]
    )
    try:
        rows = _read_log(sheet, options, part) if is_log else _read_table(sheet, options, part)
    except LimitError:
        raise
    except InputError as error:
        part.to_state.append(str(error))
        rows = 0
        for batch in sheet.batches([0]):
            rows += len(batch.places)
            require_at_most(sheet.source, rows, MAX_ROWS, "rows", "split the file")
    return replace(part, rows=rows)


def _quantity(name: str, found: tuple[str, str], unit: str, values: Array) -> Quantity:
    known = np.isfinite(values)
    low, high = values.min(where=known, initial=np.inf), values.max(where=known, initial=-np.inf)
    span = (float(low) + 0.0, float(high) + 0.0) if known.any() else (None, None)
    return Quantity(
        name, found[0], found[1], unit, span[0], span[1], int(values.size - known.sum())
    )


def _read_table(sheet: Sheet, options: ReadOptions, part: Part) -> int:
    table = read_table_sheet(sheet, options)
    for role, key, unit in (("soc", "soc", "1"), ("temperature", "temperature_c", "degC")):
        if key in table.axes:
            part.quantities.append(_quantity(role, table.columns[role], unit, table.axes[key]))
            part.layout[f"{role} points"] = str(len(table.axes[key]))
    part.quantities.append(_quantity("value", table.columns["value"], table.unit, table.values))
    part.notes.extend(table.notes)
    return table.rows


def _read_log(sheet: Sheet, options: ReadOptions, part: Part) -> int:
    if maker := maker_of(sheet.names):
        part.layout["columns of"] = maker.name
    sensors = roles.sensors_in(sheet, options)
    outputs = {name: unit for name, unit in sensors.items() if unit}
    if roles.candidates(sheet.names, "voltage") or not roles.cell_voltage_columns(sheet):
        outputs = {"voltage": "V", **outputs}
    labels = [column_label(name, unit) for name, unit in outputs.items()]
    log = read_sheet(sheet, labels, False, options)
    series = {
        "time": ("s", log.time_s),
        "current": ("A of discharge", log.current_a),
        **{name: (unit, log.measurements[:, i]) for i, (name, unit) in enumerate(outputs.items())},
        "temperature": ("degC", log.temperature_c),
        "reference_soc": ("1", log.reference_soc),
        "charge": ("Ah of net discharge", log.charge_ah),
    }
    if log.cell_voltages_v is not None:
        series |= {f"cell {i}": ("V", cell) for i, cell in enumerate(log.cell_voltages_v.T, 1)}
    part.quantities.extend(
        _quantity(name, log.columns[name], unit, values)
        for name, (unit, values) in series.items()
        if name in log.columns and values is not None
    )
    part.layout["positive current"] = log.positive_current or "none flows"
    part.layout["intervals"] = _intervals(log)
    part.notes.extend(log.notes)
    part.notes.extend(
        f"To use the {name} as a sensor, state its unit with {stating('units', 'UNIT', name)}."
        for name in sensors
        if name not in outputs
    )
    return len(log.time_s)


def _intervals(log: Log) -> str:
    intervals_s = np.diff(log.time_s)
    repeats, intervals_s = int(np.sum(intervals_s == 0)), intervals_s[intervals_s > 0]
    if len(intervals_s) == 0:
        return "none"
    usual_s, least_s, most_s = np.quantile(intervals_s, [0.5, 0, 1])
    text = f"usually {usual_s:.4g} s, from {least_s:.6g} to {most_s:.6g}"
    return f"{text}; {repeats} times repeat" if repeats else text
