"""Which column holds which quantity, and in which unit."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from obsdesign.core.errors import InputError
from obsdesign.files.makers import maker_of
from obsdesign.files.options import ReadOptions, stating
from obsdesign.files.sheet import Sheet
from obsdesign.files.units import (
    Unit,
    base_unit,
    find_unit,
    kinds_of,
    same_spelling,
    split_label,
    squeeze,
    unit_choices,
    unit_of,
    unit_within,
)

_CELL = "(cell|battery|batt|bat|terminal|measured|meas)"
_TEMP = "(temperature|temperatur|temp|\u6e29\u5ea6)"
_PROBE = r"([at]?\d+)?"
_COUNTER = "(capacity|capacitance|cap|m?ah|q|m?amphours)"
# Clocks that run through a whole test, and those that tell the date.
_TOTAL_TIME = (
    "(test|total|prog|program|run|elapsed|cumulative)(time|duration)|elapsed|test|timeboot"
    "|(\u603b|\u6d4b\u8bd5)\u65f6\u95f4"
)
_DATE_TIME = (
    "(date|dateand|unix|real|absolute|abs|dpt|epoch|system|sys)time(isostring)?|timestamp|date"
    "|\u7edd\u5bf9\u65f6\u95f4"
)
# Per quantity: its kind of unit, then patterns for names as `squeeze` leaves them, best first.
_LOG_ROLES = {
    "time": (
        "time",
        _TOTAL_TIME,
        "time|zeit|t|(milli|micro)?seconds|secs|minutes|hours|millis|micros|\u65f6\u95f4",
        "(rel|relative)time|\u76f8\u5bf9\u65f6\u95f4",
        _DATE_TIME,
    ),
    "current": (
        "current",
        "truecurrent",
        f"{_CELL}?(current|curr|cur|i){_CELL}?|(m|u|milli)?amps|strom|\u7535\u6d41",
        "(pack|module|load|applied)current|im|amperage(latest)?",
    ),
    "voltage": (
        "voltage",
        f"{_CELL}?(voltage|volts?|v|u){_CELL}?|(m|milli)volts|ecell|spannung|\u7535\u538b",
        "(pack|module|total)voltage|ewe|potential|vf|vol|vbatlatest",
    ),
    "temperature": (
        "temperature",
        f"(surface|surf|{_CELL})+{_TEMP}{_PROBE}|({_TEMP}|t)(surface|surf|{_CELL})",
        f"{_TEMP}{_PROBE}|t",
        rf"(aux|log){_TEMP}{_PROBE}|t\d|auxiliarychanneltu\d+t",
    ),
    "reference_soc": ("fraction", "(reference|ref|true)soc|soc(reference|ref|true)"),
    "charge": (
        "charge",
        "netcapacity|qqo|qq0|currtot|dischargedmah",
        "m?(ah|amphours|amphr)|ahaccu",
        "capacity",
    ),
    "charged": ("charge", f"(charge|charging|chg){_COUNTER}|{_COUNTER}(charge|chg)"),
    "discharged": (
        "charge",
        f"(discharge|discharging|dis|dchg){_COUNTER}|{_COUNTER}(discharge|dchg)",
    ),
    "state": ("", "state|md|mode|status|steptype"),
}
LOG_ROLES = tuple(_LOG_ROLES)
# These name a quantity only with its unit. Flight controllers leave theirs in raw counts otherwise.
_NEED_A_UNIT = ("test", "im", "vf", "vol", "vbatlatest", "amperagelatest")
_CELL_VOLTAGE = r"(?:cell(?:voltage)?|(?:aux)?voltage(?:cell)?|[vu](?:cell)?)a?(\d+)(?:voltage)?"
_CELL_TEMPERATURE = r"(?:cell|module|aux)?(?:temperature|temp|t)a?(\d+)"
_ON_CELL = "(cell|applied|surface|stack)?"
_SENSOR = (
    f"{_ON_CELL}(force|thickness|deformation|displacement|expansion|swelling|strain|stress|pressure)"
    r"\w{0,12}"
)
_BDF_LABELS = {
    "time": "testtime/s",
    "current": "current/a",
    "voltage": "voltage/v",
    "temperature": "surfacetemperature/degc",
    "reference_soc": "referencesoc/1",
}
_OTHER_T = {"time": "T", "temperature": "t"}


class Choice(NamedTuple):
    """A column with its unit; `unit` is None if nothing states it."""

    column: int
    unit: Unit | None
    target: Unit


def _compact(label: str) -> str:
    return "".join(label.lower().replace("_", " ").split())


def table_axis(label: str) -> str | None:
    """`soc` or `temperature`, if the label names one."""
    key = split_label(label).key
    if re.fullmatch(r"(cell|battery)?(soc|stateofcharge|z)(s|points|grid|vec|breakpoints)?", key):
        return "soc"
    if re.fullmatch(rf"(surface|ambient|{_CELL})?({_TEMP}|t)(s|points|grid|vec|breakpoints)?", key):
        return "temperature"
    return None


def candidates(names: Sequence[str], role: str) -> list[list[int]]:
    """The columns whose names fit a log's quantity, in groups from the best fit down."""
    kind, *patterns = _LOG_ROLES[role]
    standard = [i for i, name in enumerate(names) if _compact(name) == _BDF_LABELS.get(role)]
    groups: list[list[int]] = [[] for _ in patterns]
    by_unit = []
    for column, name in enumerate(names):
        label = split_label(name)
        kinds = kinds_of(label.unit)
        # One letter names a quantity only with its unit, or in the usual case: t is a time.
        if (
            len(label.key) == 1
            and kind not in kinds
            and (kinds or label.name == _OTHER_T.get(role))
        ):
            continue
        if column in standard or (label.key in _NEED_A_UNIT and kind not in kinds):
            continue
        if kind in ("voltage", "current") and kind in kinds and re.fullmatch(_CELL, label.key):
            by_unit.append(column)  # as in "Battery Volts"
        keys = [label.key, squeeze(name)] if kind == "charge" else [label.key]
        for group, pattern in zip(groups, patterns, strict=True):
            if any(re.fullmatch(pattern, key) for key in keys):
                group.append(column)
                break
    return [group for group in (standard, *groups, by_unit) if group]


def other_clock(names: Sequence[str], time_column: int) -> int | None:
    """A column to check the time against: the dates, or else the best of the other clocks."""
    fitting = [i for group in candidates(names, "time") for i in group if i != time_column]
    dates = [i for i in fitting if re.fullmatch(_DATE_TIME, split_label(names[i]).key)]
    return next(iter(dates + fitting), None)


def may_be_of_steps(label: str) -> bool:
    return re.fullmatch(f"{_DATE_TIME}|{_TOTAL_TIME}", split_label(label).key) is None


def named_quantities(names: Sequence[str]) -> int:
    """How many of time, current and voltage these names hold."""
    return sum(bool(candidates(names, role)) for role in LOG_ROLES[:3])


def is_log(sheet: Sheet, options: ReadOptions) -> bool:
    found = [r in options.columns or bool(candidates(sheet.names, r)) for r in LOG_ROLES[:3]]
    if sum(found) < 2:  # a table has no time
        of_table = any(map(table_axis, sheet.names)) or options.columns.keys() & {"soc", "value"}
        return "time" in options.columns or (found[0] and not of_table)
    return found[0] or not any(table_axis(name) == "soc" for name in sheet.names)


def choose_column(
    sheet: Sheet, role: str, options: ReadOptions, notes: list[str], *, needed: bool
) -> Choice | None:
    """Find one of `LOG_ROLES`. An ambiguity is refused if it is `needed`, and noted otherwise."""
    kind = _LOG_ROLES[role][0]
    if role in options.columns:
        column = sheet.find(options.columns[role], role)
    else:
        groups = candidates(sheet.names, role)
        if not groups:
            if not needed:
                return None
            raise missing_column(sheet, role, f"the {role}")
        # `Voltage_min` is no voltage in minutes.
        best = [
            i for i in groups[0] if kind in (kinds_of(split_label(sheet.names[i]).unit) or [kind])
        ]
        column, *rivals = best or groups[0]
        if rivals and needed:
            raise several_columns(sheet, role, [column, *rivals])
        if role == "current" and split_label(sheet.names[column]).key == "truecurrent":
            rivals = [other for group in groups[1:] for other in group]
        if rivals and role in ("current", "temperature", "reference_soc"):
            other = stating("columns", sheet.names[rivals[0]], role)
            notes.append(f"The {role} is column {sheet.names[column]!r}; for another use {other}.")
    if not kind:
        return Choice(column, None, base_unit("fraction"))
    return _with_unit(sheet, role, column, options, needed=needed)


def _with_unit(
    sheet: Sheet, role: str, column: int, options: ReadOptions, *, needed: bool
) -> Choice | None:
    kind, maker = _LOG_ROLES[role][0], maker_of(sheet.names)
    text = options.units.get(role) or unit_of(sheet.names[column], kind)
    if not text and maker:
        text = maker.units.get(split_label(sheet.names[column]).key, "")
    if (
        role == "time"
        and role not in options.units
        and re.search(r":|hms|yy|utc|^ts$", text.lower())
    ):
        text = ""  # a layout such as h:min:s, which the cells show
    if (
        not text
        and role in options.columns
        and (hidden := unit_within(sheet.names[column], base_unit(kind).symbol))
    ):
        raise InputError(
            f"{sheet.source}, column {sheet.names[column]!r}: its name suggests {hidden}; state "
            f"the unit, as in {stating('units', hidden, role)}."
        )
    unit = find_unit(text, kind)
    if text and unit is None:
        if not needed and role not in options.columns:
            return None
        raise InputError(
            f"{sheet.source}, column {sheet.names[column]!r}: {text!r} is not a unit of {kind} "
            f"({unit_choices(kind)}); state it, as in "
            f"{stating('units', base_unit(kind).symbol, role)}."
        )
    return Choice(column, unit, base_unit(kind))


def missing_column(sheet: Sheet, role: str, what: str) -> InputError:
    return InputError(
        f"{sheet.source}: no column for {what} among {sheet.listed()}; add it, or name it with "
        f"{stating('columns', 'NAME', role)}.{sheet.remark()}"
    )


def several_columns(sheet: Sheet, role: str, columns: list[int]) -> InputError:
    names = [sheet.names[column] for column in columns]
    example = names[0] if names.count(names[0]) == 1 else str(columns[0] + 1)
    return InputError(
        f"{sheet.source}: the {role} may be any of {', '.join(map(repr, names[:12]))}; choose one, "
        f"as in {stating('columns', example, role)}."
    )


def choose_sensor(sheet: Sheet, label: str, options: ReadOptions) -> tuple[str, Choice]:
    """Find the sensor that a model labels, say, `Thickness / mm`, in any unit of that kind."""
    name, _, wanted = label.partition(" / ")
    role = name.lower().replace(" ", "_")
    if role in options.columns:
        column = sheet.find(options.columns[role], role)
    else:
        matches = [i for i, n in enumerate(sheet.names) if squeeze(n) == squeeze(label)] or [
            i
            for i, n in enumerate(sheet.names)
            if squeeze(name) in (split_label(n).key, squeeze(n))
        ]
        matches = matches or [
            i
            for i, n in enumerate(sheet.names)
            if re.fullmatch(_ON_CELL + squeeze(name), split_label(n).key)
        ]
        if not matches:
            raise missing_column(sheet, role, repr(label))
        if len(matches) > 1:
            raise several_columns(sheet, role, matches)
        column = matches[0]
    own = sheet.names[column]
    exact = squeeze(own) == squeeze(label) and squeeze(wanted)
    text = options.units.get(role) or (wanted if exact else split_label(own).unit)
    same = Unit(wanted, 1)
    if same_spelling(text, wanted) or (not text and wanted in ("1", "-")):
        return role, Choice(column, same, same)
    for kind in kinds_of(wanted):
        unit, target = find_unit(text, kind), find_unit(wanted, kind)
        if unit and target:
            return role, Choice(column, unit, target)
    problem = f"its unit {text!r} does not convert to" if text else "it has no unit; the model's is"
    raise InputError(
        f"{sheet.source}, column {own!r}: {problem} {wanted!r}; state the column's unit, as in "
        f"{stating('units', wanted, role)}."
    )


def sensors_in(sheet: Sheet, options: ReadOptions) -> dict[str, str]:
    """Each further sensor's name and unit; the unit is empty if nothing states it."""
    chosen = {
        sheet.find(name, role): role
        for role, name in options.columns.items()
        if role not in (*LOG_ROLES, "soc", "value")
    }
    sensors = {}
    for column, name in enumerate(sheet.names):
        label = split_label(name)
        own = re.sub(r"[^a-z0-9]+", "_", label.name.lower()).strip("_")
        if column in chosen or (re.fullmatch(_SENSOR, label.key) and own not in chosen.values()):
            role = chosen.get(column, own)
            sensors[role] = options.units.get(role) or label.unit
    return sensors


def cell_voltage_columns(sheet: Sheet) -> list[int]:
    """The columns of a module's cells, in the order of their numbers."""
    return _numbered_columns(sheet, _CELL_VOLTAGE, "voltage")


def cell_temperature_columns(sheet: Sheet) -> list[int]:
    """Likewise for its temperatures, of which only those with a unit count."""
    numbered = _numbered_columns(sheet, _CELL_TEMPERATURE, "temperature")
    return [column for column in numbered if split_label(sheet.names[column]).unit]


def _numbered_columns(sheet: Sheet, pattern: str, kind: str) -> list[int]:
    numbered = [
        (int(found[1]), column)
        for column, label in enumerate(map(split_label, sheet.names))
        if (found := re.fullmatch(pattern, label.key))
        and (not label.unit or find_unit(label.unit, kind))
    ]
    return [column for _, column in sorted(numbered)] if len(numbered) > 1 else []
