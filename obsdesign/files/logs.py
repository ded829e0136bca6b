"""Cycler logs in any format, brought to seconds, volts and amperes, with discharge positive."""

import difflib
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np

from obsdesign.core.arrays import Array
from obsdesign.core.errors import InputError
from obsdesign.files import roles
from obsdesign.files.clocks import Clocks
from obsdesign.files.counters import counter_gain, net_discharge_ah
from obsdesign.files.gathering import Gathered, Progress
from obsdesign.files.makers import maker_of
from obsdesign.files.numbers import to_numbers
from obsdesign.files.options import ReadOptions, as_options, stating
from obsdesign.files.reference import reference_notes
from obsdesign.files.sheet import BATCH_ROWS, Sheet
from obsdesign.files.signs import orient
from obsdesign.files.sources import Source, only_sheet, open_sheets, suitable
from obsdesign.files.units import base_unit, find_unit, split_label
from obsdesign.files.unstated import settle_units

LogSource: TypeAlias = Source

TIME = "Test Time / s"
VOLTAGE = "Voltage / V"
CURRENT = "Current / A"
TEMPERATURE = "Surface Temperature / degC"
REFERENCE_SOC = "Reference SOC / 1"
_COUNTERS = ("charge", "charged", "discharged")


@dataclass(frozen=True)
class Log:
    """A log in the package's convention: positive current discharges. NaN marks a missing value."""

    source: str
    time_s: Array
    current_a: Array
    measurements: Array  # [row, output], voltage first
    temperature_c: Array  # the cell's; all NaN if the log has none
    reference_soc: Array | None
    notes: tuple[str, ...] = ()  # what was assumed, or looks wrong
    charge_ah: Array | None = None  # net discharge since the first row, by the cycler's counter
    cell_voltages_v: Array | None = None  # [row, cell]
    sign_contradicted: bool = False  # the voltage answers the current the wrong way round
    columns: dict[str, tuple[str, str]] = field(default_factory=dict)  # quantity: label, unit
    positive_current: str | None = None  # what it does in the file; None if no current flows
    cell_temperatures_c: Array | None = None  # [row, sensor], beside the cells' voltages


def read_log(
    log: LogSource,
    output_columns: Sequence[str] = (VOLTAGE,),
    *,
    needs_temperature: bool = False,
    options: ReadOptions | None = None,
    only_needed: bool = False,
    progress: Progress | None = None,
) -> Log:
    """Read a path or a DataFrame. `output_columns` are labels such as `Thickness / mm`.

    `only_needed` leaves out the cell voltages, and gives zeros for a temperature not needed.
    """
    options = as_options(options)
    sheet = only_sheet(log, log_sheets(log, options))
    return read_sheet(sheet, output_columns, needs_temperature, options, only_needed, progress)


def log_sheets(log: LogSource, options: ReadOptions) -> list[Sheet]:
    return logs_among(open_sheets(log, options), options)


def logs_among(sheets: list[Sheet], options: ReadOptions) -> list[Sheet]:
    """A cycler's summaries and auxiliary channels name some of a log's columns too."""
    logs = suitable(sheets, lambda sheet: roles.is_log(sheet, options))
    named = [roles.named_quantities(sheet.names) for sheet in logs]
    return [sheet for sheet, count in zip(logs, named, strict=True) if count == max(named)]


def read_sheet(
    sheet: Sheet,
    output_columns: Sequence[str],
    needs_temperature: bool,
    options: ReadOptions,
    only_needed: bool = False,
    progress: Progress | None = None,
) -> Log:
    notes: list[str] = []
    needed = {"time", "current"}
    needed |= {"temperature"} if needs_temperature else set()
    needed |= {"voltage"} if VOLTAGE in output_columns else set()
    choices = {
        role: choice
        for role in roles.LOG_ROLES
        if (role != "temperature" or needs_temperature or not only_needed)
        and (choice := roles.choose_column(sheet, role, options, notes, needed=role in needed))
    }
    paired = {"charged", "discharged"} <= choices.keys() and "charge" not in options.columns
    for role in ["charge"] if paired else ["charged", "discharged"]:
        choices.pop(role, None)
    outputs = [_add_output(sheet, label, options, choices) for label in output_columns]
    _refuse_misspelt_roles(sheet, options, [*roles.LOG_ROLES, *outputs])
    optional = choices.keys() - {*needed, *outputs, *options.columns, "reference_soc"}
    cells = {} if only_needed else _numbered(sheet, "cell", "voltage")
    probes = _numbered(sheet, "probe", "temperature") if cells else {}
    choices |= cells | probes
    optional |= probes.keys()
    _refuse_several_batteries(sheet)
    data, clocks = _gather(sheet, choices, options, frozenset(optional), progress, notes)
    arrays = data.arrays
    _check_time(data)
    confirmed = clocks is not None and clocks.compare(options, notes)
    for role in list(arrays):
        if not np.isfinite(arrays[role]).any():
            if role in needed or role in outputs:
                name = sheet.names[choices[role].column]
                raise InputError(f"{sheet.source}, column {name!r}: it holds no numbers; fill it.")
            if role not in cells and role not in probes:
                del arrays[role]
    units = settle_units(
        sheet, choices, data, needed, options.units, notes, time_confirmed=confirmed
    )
    if "temperature" in optional and _lacks_probe(sheet, arrays.get("temperature")):
        name = sheet.names[choices["temperature"].column]
        notes.append(f"Column {name!r} was left out: it reads as if no probe were connected.")
        del arrays["temperature"], units["temperature"]
    voltage_v = arrays.get("voltage", arrays.get("cell 1"))
    direction, contradicted = orient(sheet, arrays, voltage_v, options, notes)
    del voltage_v
    charge_ah = _net_charge_ah(sheet, choices, arrays, notes)
    if "reference_soc" in arrays:
        name = sheet.names[choices["reference_soc"].column]
        notes += reference_notes(name, arrays["time"], arrays["current"], arrays["reference_soc"])
    columns = {r: (sheet.names[choices[r].column], u) for r, u in units.items() if r not in probes}
    counters = [columns.pop(role) for role in _COUNTERS if role in columns]
    if charge_ah is not None:
        columns["charge"] = " and ".join(label for label, _ in counters), counters[0][1]
    has_probes = probes and probes.keys() <= arrays.keys()
    measurements = _stacked(arrays, outputs, data.rows)
    if "temperature" not in arrays:
        # Zeros that are never written take no memory.
        arrays["temperature"] = np.zeros(data.rows) if only_needed else np.full(data.rows, np.nan)
    return Log(
        source=sheet.source,
        time_s=arrays["time"],
        current_a=arrays["current"],
        measurements=measurements,
        temperature_c=arrays["temperature"],
        reference_soc=arrays.get("reference_soc"),
        notes=(*sheet.notes, *data.notes, *notes),
        charge_ah=charge_ah,
        cell_voltages_v=_stacked(arrays, list(cells), data.rows) if cells else None,
        sign_contradicted=contradicted,
        columns=columns,
        positive_current=direction,
        cell_temperatures_c=_stacked(arrays, list(probes), data.rows) if has_probes else None,
    )


def _gather(
    sheet: Sheet,
    choices: dict[str, roles.Choice],
    options: ReadOptions,
    optional: frozenset[str],
    progress: Progress | None,
    notes: list[str],
) -> tuple[Gathered, Clocks | None]:
    """Read the columns. A time that starts again at each step gives way to the other clock."""
    time = choices["time"]
    other = roles.other_clock(sheet.names, time.column)
    data = Gathered(sheet, choices, options, optional=optional, witness=other, progress=progress)
    if other is None:
        return data, None
    clocks = Clocks(sheet, time, other, data, options)
    if "time" in options.columns or not clocks.time_is_of_steps:
        return data, clocks
    restarts = f"Column {sheet.names[time.column]!r} starts again"
    if clocks.join_steps():
        notes.append(f"{restarts}; its runs were added up, which {sheet.names[other]!r} bears out.")
        return data, clocks
    notes.append(f"{restarts}, so the time is column {sheet.names[other]!r}.")
    choices["time"] = roles.Choice(other, clocks.other_unit, time.target)
    dated = options.model_copy(update={"units": {}})
    return Gathered(sheet, choices, dated, optional=optional, progress=progress), None


def _refuse_several_batteries(sheet: Sheet) -> None:
    """A flight controller writes the rows of all its batteries in turn."""
    for column, name in enumerate(sheet.names):
        if name.lower() in ("inst", "instance"):
            batch = next(sheet.batches([column]), None)
            if batch and np.ptp(to_numbers(sheet, column, batch.cells[0], batch.places)) > 0:
                raise InputError(
                    f"{sheet.source}, column {name!r}: it holds several batteries; keep the rows "
                    "of one."
                )


def _lacks_probe(sheet: Sheet, temperature_c: Array | None) -> bool:
    if temperature_c is None:
        return False
    low, high = np.fmin.reduce(temperature_c), np.fmax.reduce(temperature_c)
    maker = maker_of(sheet.names)
    return bool(high < -200 or (maker and maker.zero_without_probe and low == high == 0))


def _add_output(
    sheet: Sheet, label: str, options: ReadOptions, choices: dict[str, roles.Choice]
) -> str:
    if label == VOLTAGE:
        return "voltage"
    role, choice = roles.choose_sensor(sheet, label, options)
    role = f"sensor {role}" if role in roles.LOG_ROLES else role
    choices[role] = choice
    return role


def _net_charge_ah(
    sheet: Sheet, choices: dict[str, roles.Choice], arrays: dict[str, Array], notes: list[str]
) -> Array | None:
    counters = {role: arrays.pop(role) for role in _COUNTERS if role in arrays}
    if "charge" not in counters and len(counters) < 2:
        return None
    charge_ah = net_discharge_ah(arrays["time"], arrays["current"], counters)
    name = " and ".join(repr(sheet.names[choices[role].column]) for role in counters)
    gain = counter_gain(arrays["time"], arrays["current"], counters)
    counts = "" if gain is None else f": it counts {gain:.3g} times the current's charge"
    moves = any(np.fmax.reduce(counter) > np.fmin.reduce(counter) for counter in counters.values())
    if charge_ah is None and moves:
        notes.append(
            f"The counter {name} does not follow the current{counts}. It was not used; if it "
            "should follow, check the units of all three, and the current's sign."
        )
    elif gain is not None and abs(gain - 1) > 0.05:
        notes.append(f"The counter {name} disagrees with the current{counts}; check both.")
    return charge_ah


def _numbered(sheet: Sheet, role: str, kind: str) -> dict[str, roles.Choice]:
    find = roles.cell_voltage_columns if kind == "voltage" else roles.cell_temperature_columns
    return {
        f"{role} {number}": roles.Choice(
            column, find_unit(split_label(sheet.names[column]).unit, kind), base_unit(kind)
        )
        for number, column in enumerate(find(sheet), 1)
    }


def _refuse_misspelt_roles(sheet: Sheet, options: ReadOptions, known: list[str]) -> None:
    """A misspelt quantity must not pass for a sensor that this reading has no use for."""
    for role in {*options.columns, *options.units} - {*known}:
        close = [name for name in known if name.startswith(role) or name.endswith(role)]
        close += difflib.get_close_matches(role, known, n=1, cutoff=0.75)
        if close and f"sensor {role}" not in known:
            raise InputError(
                f"{sheet.source}: a log has no quantity {role!r}; did you mean {close[0]!r}?"
            )


def _stacked(arrays: dict[str, Array], names: list[str], rows: int) -> Array:
    """Move columns side by side, from the end, so that no long one is held twice."""
    stacked = np.empty((rows, len(names)))
    for start in reversed(range(0, rows, BATCH_ROWS)):
        for index, name in enumerate(names):
            stacked[start : start + BATCH_ROWS, index] = arrays[name][start:]
            arrays[name].resize(start, refcheck=False)
    return stacked


def _check_time(data: Gathered) -> None:
    time = data.arrays["time"]
    faulty = ~np.isfinite(time)
    problem = "is missing; fill it in or remove the row"
    if not faulty.any():
        faulty[1:] = time[1:] < time[:-1]
        problem = (
            "runs backwards; sort the log, split it there, or choose a column that does not start "
            f"again, with {stating('columns', 'NAME', 'time')}"
        )
    if faulty.any():
        raise InputError(f"{data.where('time', int(np.argmax(faulty)))}: the time {problem}.")
