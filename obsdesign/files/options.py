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
    """Settles what a table or log leaves open. Each field is a flag and a key beside `file` too.

    The quantities of a log are `time`, `current`, `voltage`, `temperature`, `reference_soc`,
    `charge` and each sensor's name; those of a table are `soc`, `temperature` and `value`.
    """

    columns: dict[Role, str] = Field(
        default_factory=dict, description="Quantity to column: its name, or its place from 1."
    )
    units: dict[Role, str] = Field(default_factory=dict, description="Quantity to its unit.")
    positive_current: Literal["charge", "discharge"] | None = None
    sheet: str | None = Field(None, description="A workbook's sheet or a MAT file's struct.")
    decimal: Literal[".", ","] | None = None
    separator: Literal[",", ";", "|", "tab", "space"] | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    encoding: str | None = None
    at: dict[str, Number] = Field(
        default_factory=dict, description="A table's further axes, each with the value to take."
    )
    matrix_rows: Literal["soc", "temperature"] | None = Field(
        None, description="What runs down the side of a matrix."
    )
    repeats: Literal["mean"] | None = Field(
        None, description="Average a table's differing values for one point."
    )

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
