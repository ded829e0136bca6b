"""The versioned file that holds a table."""

import hashlib
import json
import os
from pathlib import Path
from typing import Any, Literal, TypeAlias

from pydantic import Field
from pydantic.json_schema import models_json_schema

from obsdesign.core.display import Displayed
from obsdesign.core.errors import InputError
from obsdesign.core.family import FAMILIES, table_class
from obsdesign.core.records import Name, Record, parse
from obsdesign.files.text import read_text, write_atomically

FORMAT = "obsdesign.gains"
FORMAT_VERSION = 1
_MAX_MEGABYTES = 64
_LINE_WIDTH = 160
_ADVICE = "give the gains.json that `obsdesign design` wrote."


class Origin(Record):
    """How the table was made; no part of the proof."""

    generator: Name
    method: Name
    solvers: tuple[Name, ...] = Field(max_length=8)
    notes: tuple[str, ...] = Field(max_length=64)


class BaseTable(Record, Displayed):
    """What every family's table starts with. A section `model` is written without its nulls."""

    format: Literal["obsdesign.gains"]
    format_version: Literal[1]
    family: str
    name: Name
    origin: Origin

    def to_json(self) -> str:
        """The file's text; equal tables give equal text."""
        data = self.model_dump(mode="json")
        if "model" in data:
            data |= self.model_dump(mode="json", include={"model"}, exclude_none=True)
        return _layout(data, "") + "\n"

    @property
    def sha256(self) -> str:
        """The hash of `to_json()`. It identifies the table and proves nothing."""
        return hashlib.sha256(self.to_json().encode()).hexdigest()

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the table to `path`, atomically."""
        write_atomically(Path(path), self.to_json())

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.name!r}>"

    def __str__(self) -> str:
        return repr(self)


AnyTable: TypeAlias = BaseTable | str | os.PathLike[str]


def _layout(value: object, indent: str) -> str:
    """JSON with short items and rows of numbers on one line each."""
    compact = json.dumps(value, allow_nan=False, separators=(",", ":"))
    inner = indent + " "
    if len(compact) > _LINE_WIDTH and isinstance(value, dict):
        lines = [f"{inner}{json.dumps(key)}: {_layout(item, inner)}" for key, item in value.items()]
        return "{\n" + ",\n".join(lines) + f"\n{indent}}}"
    if len(compact) > _LINE_WIDTH and isinstance(value, list) and not isinstance(value[0], float):
        return "[\n" + ",\n".join(inner + _layout(item, inner) for item in value) + f"\n{indent}]"
    return compact


def _unique_keys(pairs: list[tuple[str, object]]) -> dict[str, object]:
    # Parsers disagree on which duplicate wins: a runtime could read what was never verified.
    result: dict[str, object] = {}
    for key, value in pairs:
        if key in result:
            raise ValueError(f"the key {key!r} appears twice")
        result[key] = value
    return result


def load(path: str | os.PathLike[str]) -> Any:
    """Read a table of any family. This checks its form only; `verify` checks its claim."""
    return from_json(read_text(Path(path), max_megabytes=_MAX_MEGABYTES), str(path))


def from_json(text: str, source: str) -> Any:
    try:
        data = json.loads(text, object_pairs_hook=_unique_keys)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{source}: not valid JSON ({error}); {_ADVICE}") from None
    if not isinstance(data, dict) or data.get("format") != FORMAT:
        raise InputError(f"{source}: not a gain table; {_ADVICE}")
    version = data.get("format_version")
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(
            f"{source}: format_version {version} is newer than this release reads; "
            "upgrade obsdesign."
        )
    family = data.get("family")
    if family not in FAMILIES:
        raise InputError(
            f"{source}: family: this release reads {', '.join(FAMILIES)} "
            f"(got {repr(family)[:40]}); upgrade obsdesign, or restore the file."
        )
    return parse(table_class(family), data, source, {"folder": None})


def any_table(table: AnyTable) -> BaseTable:
    if not isinstance(table, BaseTable | str | os.PathLike):
        raise InputError(f"table: expected a gain table or its path, got {type(table).__name__}.")
    return table if isinstance(table, BaseTable) else load(table)


def json_schema() -> dict[str, Any]:
    """The JSON Schema of `gains.json`, for every family."""
    tables, schema = models_json_schema([(table_class(name), "validation") for name in FAMILIES])
    del schema["$defs"]["Curve"]["properties"]["file"]
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": "An obsdesign gain table",
        "oneOf": list(tables.values()),
        **schema,
    }
