"""Columns without a unit: taken in base units where the values bear that out, else refused."""

from collections.abc import Collection, Mapping

import numpy as np

from obsdesign.core.arrays import Array
from obsdesign.core.errors import InputError
from obsdesign.files.gathering import Gathered
from obsdesign.files.makers import maker_of
from obsdesign.files.options import stating
from obsdesign.files.roles import Choice
from obsdesign.files.sheet import Sheet
from obsdesign.files.units import Unit


def settle_units(
    sheet: Sheet,
    choices: Mapping[str, Choice],
    data: Gathered,
    needed: Collection[str],
    stated: Collection[str],
    notes: list[str],
    *,
    time_confirmed: bool,
) -> dict[str, str]:
    """Return each quantity's unit in the file, and note those that were assumed."""
    units, assumed = {}, []
    maker = maker_of(sheet.names)
    cycler = maker is not None and maker.in_base_units
    for role, (column, unit, target) in choices.items():
        if role == "state" or role not in data.arrays:
            continue
        if role == "time" and data.clock_times:
            units[role] = "clock time"
            continue
        units[role] = (unit or target).symbol
        if role == "time" and time_confirmed:
            continue
        if unit is not None:
            if role not in stated and _seems_unscaled(role, unit, data.arrays[role]):
                fix = f"{stating('units', target.symbol, role)} or {unit.symbol}"
                if role == "voltage":
                    fix += f", or the decimal mark with {stating('decimal', '.')}"
                raise InputError(
                    f"{sheet.source}, column {sheet.names[column]!r}: it is marked as "
                    f"{unit.symbol}, but its values are too small for that; state the unit with "
                    f"{fix}."
                )
            continue
        quantity = "voltage" if role.startswith("cell ") else role
        other = _likelier_unit(quantity, data.arrays[role])
        if other is None or (cycler and role in ("time", "current")):
            if not cycler and role in ("time", "current", "voltage", "temperature"):
                assumed.append(role)
            continue
        rest = target.symbol
        if other == "ms":  # a flight controller's timestamps count us from its start
            since_start = sheet.names[column].lower() == "timestamp" and data.arrays[role][0] < 1e11
            other, rest = ("us", "ms or s") if since_start else ("ms", "us or s")
        message = (
            f"{sheet.source}, column {sheet.names[column]!r}: it has no unit, and its values may "
            f"be in {other}; state it with {stating('units', other, quantity)} or {rest}."
        )
        if role in needed or role != "temperature":
            raise InputError(message)
        notes.append(f"A column was left out: {message}")
        del data.arrays[role], units[role]
    if assumed:
        taken = ", ".join(f"{role} in {units[role]}" for role in assumed)
        example = stating("units", units[assumed[0]], assumed[0])
        notes.append(f"Where the log states no unit, it was read as {taken}; {example} states one.")
    return units


def _seems_unscaled(role: str, unit: Unit, values: Array) -> bool:
    """Whether a voltage in mV is in volts or has its thousands marked, or a percentage is none."""
    most = {"voltage": 100.0, "reference_soc": 1.5}.get(role)
    return most is not None and unit.scale < 1 and 0 < np.fmax.reduce(values) <= most * unit.scale


def _likelier_unit(role: str, values: Array) -> str | None:
    sample = values[: 2**16] if role == "time" else values[:: 1 + len(values) // 2**16]
    sample = sample[np.isfinite(sample)]
    if len(sample) == 0:
        return None
    usual, peak = float(np.median(sample)), float(np.abs(sample).max())
    if role == "time" and len(sample) > 1:
        step = float(np.median(np.diff(sample)))
        if usual > 1e14:  # since 1970
            return "ns" if usual > 1e17 else "us"
        if usual > 1e11 or step >= 100:
            return "ms"
        if larger := _larger_time_unit(sample):
            return "d" if 2e4 < usual < 1e6 else larger
    doubtful = {
        "current": ("mA", peak > 500),
        "voltage": ("mV", usual > 1000),
        "temperature": ("K", usual > 150),
        "reference_soc": ("%", np.quantile(sample, 0.99) > 1.5),
    }
    unit, doubted = doubtful.get(role, ("", False))
    return unit if doubted else None


def _larger_time_unit(times: Array) -> str | None:
    """The unit in which a step that is odd in seconds comes to whole seconds."""
    step = float(np.median(np.diff(times)))
    rows = min(50, len(times) - 1)  # over many rows, a rounded step shows its further digits
    mean = float(np.median(times[rows:] - times[:-rows])) / rows
    for value in (step, mean):
        if 0 < value < 0.05 and not _is_whole(1000 * step):
            for unit, seconds in (("min", 60), ("h", 3600), ("d", 86400)):
                if seconds * value <= 600 and _is_whole(seconds * value):
                    return unit
    return "h" if 0 < step < 1e-3 else None


def _is_whole(value: float) -> bool:
    return abs(value - round(value)) < min(0.06, 1e-3 * value)
