"""What a user can state about a file that does not say it itself."""

import json
import re
from typing import Annotated, Literal

from pydantic import AfterValidator, Field, field_validator

from obsdesign.core.records import Number, Record, parse


def _require_role(role: str) -> str:
    if not re.fullmatch(r"[a-z][a-z0-9_]{0,31}", role):
        raise ValueError("name a quantity in lower case, such as time, current, voltage or soc")
    return role


Role = Annotated[str, AfterValidator(_require_role)]


class ReadOptions(Record):
    """Settles what the file of a curve or a log leaves open.

    Each key is a flag of the commands too, and a key beside `file` in a design file. The quantities
    of a log are `time`, `current`, `voltage`, `temperature`, `reference_soc`, `charge` and each
    sensor's name; those of a curve are `soc`, `temperature` and `value`.

    Parameters
    ----------
    columns : dict of str to str, optional
        Per quantity, its column: the name, or the place counted from 1.
    units : dict of str to str, optional
        Per quantity, its unit. It overrides the header.
    positive_current : {"charge", "discharge"}, optional
        What a positive current does in this log.
    sheet : str, optional
        A workbook's sheet, a MAT file's struct, a file in a zip, or a flight log's battery.
    decimal : {".", ","}, optional
        The decimal mark; the other one then groups thousands.
    separator : str, optional
        What stands between columns: ",", ";", "|", "tab" or "space".
    date_order : {"dmy", "mdy", "ymd"}, optional
        The order of day, month and year.
    encoding : str, optional
        Of a text file that is not in UTF-8, UTF-16, UTF-32 or Windows-1252.
    at : dict of str to float, optional
        A curve's further axes, each with the value to take.
    matrix_rows : {"soc", "temperature"}, optional
        What runs down the side of a matrix.
    repeats : {"mean"}, optional
        Average a curve's differing values for one point.

    Raises
    ------
    InputError
        If a key is unknown, missing or out of range. The message names it.

    Examples
    --------
    With `log` from `help(obsdesign)`:

    >>> import obsdesign
    >>> mine = log.rename(columns={"Current / A": "Shunt"})
    >>> options = obsdesign.ReadOptions(
    ...     columns={"current": "Shunt"}, units={"current": "A"}, positive_current="charge"
    ... )
    >>> obsdesign.inspect(mine, options=options).to_state
    []
    """

    columns: dict[Role, str] = Field(default_factory=dict)
    units: dict[Role, str] = Field(default_factory=dict)
    positive_current: Literal["charge", "discharge"] | None = None
    sheet: str | None = None
    decimal: Literal[".", ","] | None = None
    separator: Literal[",", ";", "|", "tab", "space"] | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    encoding: str | None = None
    at: dict[str, Number] = Field(default_factory=dict)
    matrix_rows: Literal["soc", "temperature"] | None = None
    repeats: Literal["mean"] | None = None

    @field_validator("encoding")
    @classmethod
    def _check_encoding(cls, name: str | None) -> str | None:
        try:
            "a".encode(name or "utf-8")
        except (LookupError, ValueError):
            raise ValueError("unknown; give one such as utf-8, utf-16, cp1252 or gbk") from None
        return name


def as_options(options: ReadOptions | None) -> ReadOptions:
    """As for a design file's sections, a dictionary serves too."""
    if options is None or isinstance(options, ReadOptions):
        return options or ReadOptions()
    return parse(ReadOptions, options, "options")


def stating(field: str, value: str | float, key: str | None = None) -> str:
    """An option as a flag, and as Python or a design file spells it."""
    flag = {"columns": "column", "units": "unit"}.get(field, field).replace("_", "-")
    argument = str(value) if key is None else f"{key}={value}"
    literal = json.dumps(value, ensure_ascii=False)
    if not re.fullmatch(r"[\w.,=%-]+", argument):
        argument = json.dumps(argument, ensure_ascii=False)
    return f"--{flag} {argument} (option {field}{'' if key is None else '.' + key} = {literal})"
