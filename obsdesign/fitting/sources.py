"""Open the files of a fit, and tell its slow tests from its pulse tests and drive cycles."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from obsdesign.core.arrays import Array
from obsdesign.core.errors import InputError
from obsdesign.core.formats import column_label
from obsdesign.core.records import parse
from obsdesign.files import roles
from obsdesign.files.curve_tables import read_curve_table, read_table_sheet, recorded_assumptions
from obsdesign.files.logs import VOLTAGE, Log, LogSource, log_sheets, read_sheet
from obsdesign.files.options import ReadOptions, stating
from obsdesign.files.sheet import Sheet
from obsdesign.files.sources import only_sheet, open_sheets
from obsdesign.fitting.notes import Notes
from obsdesign.fitting.screening import refuse_copies, refuse_faulty_readings
from obsdesign.fitting.slow_test import SlowTest, find_slow_test
from obsdesign.model.curves import Curve
from obsdesign.runtime.log_charge import discharged_ah, lost_sign

MAX_LOGS = 200
_MOST_SENSORS = 3
_TABLE_ROLES = ("soc", "value")
_SAME_TEMPERATURE_C = 8.0
_DISCHARGE, _CHARGE = r"(?i)disch|dchg|(?<![a-z])dis(?![a-z])", r"(?i)charg|chg"


@dataclass(frozen=True)
class Source:
    """One file. Only the scripts of one test, in Plett's layout, make several parts."""

    path: str  # as given, for messages
    parts: tuple[Log, ...]

    @property
    def name(self) -> str:
        return Path(self.path).name

    @property
    def log(self) -> Log:
        return self.parts[0]

    @property
    def named_temperature_c(self) -> float | None:
        """Plett's layout keeps the temperature in the file's name: P25, N05."""
        found = re.search(r"_([PN])(\d\d)$", Path(self.path).stem)
        if found is None or len(self.parts) == 1:
            return None
        return float(found[2]) * (1 if found[1] == "P" else -1)


@dataclass(frozen=True)
class Sources:
    dynamic: list[Source]
    slow_test: SlowTest | None
    ocv: Curve | None
    ocv_origin: str
    sensors: dict[str, str]  # name: unit
    branches: tuple[Curve, Curve] | None = None  # of an OCV table: discharge, then charge

    @property
    def has_branches(self) -> bool:
        return bool(self.branches or (self.slow_test and len(self.slow_test.branches) == 2))

    def half_gap_v(self, soc: Array, r_ohm: float) -> Array:
        """Half the distance between the branches, less a slow test's drop; zero without them."""
        if self.branches:
            return np.maximum(0.0, self.branches[1](soc) - self.branches[0](soc)) / 2
        if self.slow_test and self.has_branches:
            return self.slow_test.half_gap_v(soc, r_ohm)
        return 0 * soc


def open_sources(
    logs: Sequence[LogSource],
    ocv: "LogSource | Curve | None",
    options: ReadOptions,
    notes: Notes,
    *,
    with_sensors: bool,
) -> Sources:
    if not 1 <= len(logs) <= MAX_LOGS:
        raise InputError(f"logs: give 1 to {MAX_LOGS} of them (got {len(logs)}).")
    paths = [_path(log, f"log {number}") for number, log in enumerate(logs, 1)]
    for index, path in enumerate(paths):
        if any(Path(path).resolve() == Path(other).resolve() for other in paths[:index]):
            raise InputError(f"{path}: it is given twice, so it could not be left out; drop one.")
    of_logs = options if ocv is None else _log_options(options)
    files = [_Opened(log, path, of_logs) for log, path in zip(logs, paths, strict=True)]
    for role, column in of_logs.columns.items():
        if not any(role in file.options.columns for file in files):
            files[0].sheets[0].find(column, role)
    plain = {file: file.read({}) for file in files}
    files = [file for file in plain if not _is_slow(plain[file])]
    slow = [source for file, source in plain.items() if file not in files]
    if not files:
        raise InputError(
            f"{paths[0]}: a slow test gives the OCV but no circuit; add a pulse test or a drive "
            "cycle."
        )
    sensors = _shared_sensors(files, notes) if with_sensors else {}
    dynamic = [file.read(sensors) if sensors else plain[file] for file in files]
    refuse_copies([source.path for source in dynamic], [source.log for source in dynamic])
    table, branches = None, None
    if ocv is not None and not isinstance(ocv, Curve) and _holds_log(ocv, options):
        slow.insert(0, _Opened(ocv, _path(ocv, "the slow test"), options).read({}))
    elif ocv is not None:
        with recorded_assumptions() as assumed:
            branches = _ocv_branches(ocv, options)
            table = _middle(*branches) if branches else _ocv_table(ocv, options)
        for note in assumed:
            notes.add(note)
    for source in [*dynamic, *slow]:
        for note in source.log.notes:
            notes.add(note, source.name)
    test = _slow_test(slow) if slow else None
    if table is not None:
        origin = Path(_path(ocv, "the curve given")).name
        return Sources(dynamic, test, table, origin, sensors, branches)
    return Sources(dynamic, test, test.ocv if test else None, test.source if test else "", sensors)


def _path(log: object, otherwise: str) -> str:
    return Path(log).as_posix() if isinstance(log, str | os.PathLike) else otherwise


class _Opened:
    """Logs of several formats share one set of options: a column applies where it exists."""

    def __init__(self, log: LogSource, path: str, options: ReadOptions) -> None:
        self.path, self.sheets = path, log_sheets(log, options)
        if not all(re.search(r"\bscript\d$", sheet.part) for sheet in self.sheets):
            only_sheet(log, self.sheets)
        first = self.sheets[0]
        columns = {role: c for role, c in options.columns.items() if _has_column(first, c, role)}
        absent = options.columns.keys() - columns.keys()
        units = {role: unit for role, unit in options.units.items() if role not in absent}
        self.options = options.model_copy(update={"columns": columns, "units": units})

    def read(self, sensors: dict[str, str]) -> Source:
        labels = [VOLTAGE, *(column_label(*sensor) for sensor in sensors.items())]
        parts = [read_sheet(sheet, labels, False, self.options, False) for sheet in self.sheets]
        refuse_faulty_readings(self.path, parts[0], list(sensors))
        if found := lost_sign(parts[0], parts[0].measurements[:, 0]):
            raise InputError(f"{self.path}: its {found}.")
        if parts[0].sign_contradicted:
            other = "discharge" if parts[0].positive_current == "charge" else "charge"
            otherwise = "negate the current of this one instead"
            if self.options.positive_current:
                otherwise = "leave that option out"
            raise InputError(
                f"{self.path}: the voltage rises with the discharge current, so its sign is "
                f"reversed; use {stating('positive_current', other)}. That holds for every log, "
                f"so if they differ in their sign, {otherwise}."
            )
        return Source(self.path, tuple(parts))


def _has_column(sheet: Sheet, column: str, role: str) -> bool:
    try:
        sheet.find(column, role)
    except InputError:
        return False
    return True


def _shared_sensors(files: list[_Opened], notes: Notes) -> dict[str, str]:
    found = [roles.sensors_in(file.sheets[0], file.options) for file in files]
    sensors: dict[str, str] = {}
    for name in dict.fromkeys(name for each in found for name in each):
        lacking = [file for file, each in zip(files, found, strict=True) if not each.get(name)]
        if lacking:
            why = f"has no such column; name it with --column {name}=NAME"
            if name in found[files.index(lacking[0])]:
                why = f"gives it no unit; state one with --unit {name}=UNIT"
            notes.add(f"The sensor {name!r} is not fitted: {Path(lacking[0].path).name} {why}.")
        elif len(sensors) == _MOST_SENSORS:
            notes.add(f"The sensor {name!r} is not fitted: a model holds {_MOST_SENSORS}.")
        else:
            sensors[name] = found[0][name]
    return sensors


def _is_slow(source: Source) -> bool:
    test = find_slow_test(source.name, source.parts)
    moved_ah = sum(np.abs(np.diff(discharged_ah(part))).sum() for part in source.parts)
    return test is not None and sum(b.charge_ah for b in test.branches) > 0.8 * moved_ah


def _slow_test(sources: list[Source]) -> SlowTest:
    tests = [find_slow_test(source.name, source.parts) for source in sources]
    if tests[0] is None:
        raise InputError(
            f"{sources[0].path}: no steady discharge or charge of five hours or more, so it is no "
            "slow test; give it as a log, or give a curve of OCV over SOC for --ocv."
        )
    known_c = [
        b.temperature_c for t in tests if t for b in t.branches if np.isfinite(b.temperature_c)
    ]
    known_c += [c for source in sources if (c := source.named_temperature_c) is not None]
    names = " and ".join(source.name for source in sources)
    if known_c and np.ptp(known_c) > _SAME_TEMPERATURE_C:
        raise InputError(
            f"{names}: these slow tests are at different temperatures; give the one nearest room "
            "temperature. The other logs show how the OCV moves with temperature."
        )
    return find_slow_test(names, [part for source in sources for part in source.parts]) or tests[0]


def _holds_log(source: LogSource, options: ReadOptions) -> bool:
    plain = _table_options(source, options)
    # A slow test with no header opens only with its columns' places.
    sheet = log_sheets(source, plain.model_copy(update={"columns": options.columns}))[0]
    return roles.is_log(sheet, plain) or (
        {"time", "current"} <= options.columns.keys()
        and _has_column(sheet, options.columns["current"], "current")
    )


def _log_options(options: ReadOptions) -> ReadOptions:
    """Without the columns and units that are meant for the table of `ocv`."""
    kept = {
        field: {role: text for role, text in stated.items() if role not in _TABLE_ROLES}
        for field, stated in (("columns", options.columns), ("units", options.units))
    }
    return options.model_copy(update=kept)


def _table_options(source: LogSource, options: ReadOptions) -> ReadOptions:
    """The options that can apply to a table: the rest are meant for the logs."""

    def of_tables(stated: dict[str, str]) -> dict[str, str]:
        return {role: text for role, text in stated.items() if role in _TABLE_ROLES}

    kept = {"columns": of_tables(options.columns), "units": of_tables(options.units)}
    plain = options.model_copy(update=kept)
    if plain.sheet is not None:
        try:
            open_sheets(source, plain)
        except InputError:  # it names a part of the logs
            return plain.model_copy(update={"sheet": None})
    return plain


def _ocv_branches(ocv: "LogSource | Curve", options: ReadOptions) -> tuple[Curve, Curve] | None:
    """The discharge and charge columns of a table that has one of each, unless one is named."""
    if isinstance(ocv, Curve) or "value" in options.columns:
        return None
    names = log_sheets(ocv, _table_options(ocv, options))[0].names
    voltages = [name for name in names if not roles.table_axis(name)]
    down = [name for name in voltages if re.search(_DISCHARGE, name)]
    up = [name for name in voltages if re.search(_CHARGE, name) and name not in down]
    if len(down) != 1 or len(up) != 1:
        return None
    lower, upper = (
        _ocv_table(ocv, options.model_copy(update={"columns": {**options.columns, "value": name}}))
        for name in (*down, *up)
    )
    if np.median(np.subtract(upper.values or 0, lower.values or 0)) < 0:
        raise InputError(
            f"{_path(ocv, 'ocv')}: {up[0]!r} lies below {down[0]!r}; swap their names, or choose "
            "one with --column value=NAME."
        )
    return lower, upper


def _middle(lower: Curve, upper: Curve) -> Curve:
    values = np.add(lower.values or 0, upper.values or 0) / 2
    return Curve(soc=lower.soc, temperature_c=lower.temperature_c, values=values.tolist())


def _ocv_table(ocv: "LogSource | Curve", options: ReadOptions) -> Curve:
    plain = options if isinstance(ocv, Curve) else _table_options(ocv, options)
    if isinstance(ocv, Curve):
        curve = ocv
    elif isinstance(ocv, str | os.PathLike):
        curve = parse(Curve, read_curve_table(Path(ocv), plain, unit="V"), str(ocv))
    else:
        curve = parse(Curve, read_table_sheet(log_sheets(ocv, plain)[0], plain, "V").keys(), "ocv")
    if not curve.is_table:
        soc = np.arange(201) / 200
        return Curve(soc=soc.tolist(), values=curve(soc).tolist())
    if curve.soc is None:
        raise InputError(f"{_path(ocv, 'ocv')}: it has no SOC column; give the OCV over SOC.")
    return curve
