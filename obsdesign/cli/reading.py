"""The flags that say how to read a table or a log, shared by every command that reads one."""

import functools
import inspect
import re
from collections.abc import Callable
from typing import Annotated, Any

import typer

from obsdesign.core.errors import InputError

# Field of `ReadOptions`: flag, placeholder, help. A placeholder with "=" makes it repeatable.
_LOG_FLAGS = {
    "columns": ("--column", "QUANTITY=NAME", "Which column holds a quantity: current=I_cell."),
    "units": ("--unit", "QUANTITY=UNIT", "A column's unit: current=mA, time=ms, soc=%."),
    "positive_current": ("--positive-current", "charge|discharge", "What positive current does."),
    "sheet": ("--sheet", "NAME", "A workbook's sheet, a MAT file's struct, or a file in a zip."),
    "decimal": ("--decimal", ".|,", "The decimal mark."),
    "separator": ("--separator", "MARK", "Between cells: , ; | tab or space."),
    "date_order": ("--date-order", "dmy|mdy|ymd", "The order of day, month and year."),
    "encoding": ("--encoding", "NAME", "The text's encoding, such as cp1251 or gbk."),
}
_TABLE_FLAGS = {
    "at": ("--at", "AXIS=VALUE", "Where to cut a table's further axis: current=0."),
    "matrix_rows": ("--matrix-rows", "soc|temperature", "What runs down the side of a matrix."),
    "repeats": ("--repeats", "mean", "Average a table's differing values for one point."),
}

Command = Callable[..., None]


def with_read_options(*, tables: bool = False) -> Callable[[Command], Command]:
    """Give a command the flags, and pass them to its parameter `options` as a `ReadOptions`.

    `tables` adds the flags that only tables need.
    """
    flags = _LOG_FLAGS | (_TABLE_FLAGS if tables else {})

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def run(**arguments: Any) -> None:
            from obsdesign.core.records import parse
            from obsdesign.files.options import ReadOptions

            stated = {
                name: _pairs(flags[name][0], value) if isinstance(value, list) else value
                for name in flags
                if (value := arguments.pop(name))
            }
            try:
                options = parse(ReadOptions, stated, "")
            except InputError as error:  # it names the fields, and the user typed flags
                named = re.sub(r"(?m)^: (\w+)\.?", lambda m: f"{flags[m[1]][0]} ", str(error))
                raise InputError(named.replace(" : ", ": ")) from None
            command(**arguments, options=options)

        own = [p for p in inspect.signature(command).parameters.values() if p.name != "options"]
        parameters = [*own, *(_parameter(name, *flag) for name, flag in flags.items())]
        run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return run

    return decorate


def _parameter(name: str, flag: str, placeholder: str, text: str) -> inspect.Parameter:
    option = typer.Option(flag, metavar=placeholder, help=text, rich_help_panel="Reading files")
    kind = list[str] | None if "=" in placeholder else str | None
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=Annotated[kind, option]
    )


def _pairs(flag: str, texts: list[str]) -> dict[str, object]:
    pairs: dict[str, object] = {}
    for text in texts:
        key, _, value = (part.strip() for part in text.partition("="))
        if not key or not value or key.lower() in pairs:
            raise InputError(f"{flag} {text}: write NAME=VALUE, and give each name once.")
        try:
            pairs[key.lower()] = float(value) if flag == "--at" else value
        except ValueError:
            raise InputError(f"{flag} {text}: give a number, with no unit.") from None
    return pairs
