"""Read a gain table. This checks its form only; `verify` checks its claim."""

import json
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, get_args

from obsdesign.core.errors import InputError
from obsdesign.core.records import parse
from obsdesign.files.text import read_text
from obsdesign.proof.table import FORMAT, NEWEST_FORMAT_VERSION, AnyTable, BaseTable

T = TypeVar("T", bound=BaseTable)

_MAX_MEGABYTES = 64
_ADVICE = "give the gains.json that `obsdesign design` wrote."


def table_of(kind: type[T], table: AnyTable, refusal: Callable[[str], str]) -> T:
    """A table of one family, given as such or as a path. `refusal` is told any other's name."""
    if isinstance(table, kind):
        return table
    if isinstance(table, BaseTable):
        raise InputError(refusal(table.family))
    data = read_data(table)
    family = data.get("family")
    if isinstance(family, str) and family not in get_args(kind.model_fields["family"].annotation):
        raise InputError(refusal(family[:40]))
    return parse_table(kind, data, str(table))


def read_data(path: str | os.PathLike[str]) -> dict[str, Any]:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"table: expected a gain table or its path, got {type(path).__name__}.")
    return decode(read_text(Path(path), max_megabytes=_MAX_MEGABYTES), str(path))


def decode(text: str, source: str) -> dict[str, Any]:
    """The JSON of a table in a format that this release reads."""
    try:
        data = json.loads(text, object_pairs_hook=_unique_keys)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{source}: not valid JSON ({error}); {_ADVICE}") from None
    if not isinstance(data, dict) or data.get("format") != FORMAT:
        raise InputError(f"{source}: not a gain table; {_ADVICE}")
    version = data.get("format_version")
    if isinstance(version, int) and version > NEWEST_FORMAT_VERSION:
        raise InputError(
            f"{source}: format_version {version} is newer than this release reads; "
            "upgrade obsdesign."
        )
    return data


def parse_table(kind: type[T], data: dict[str, Any], source: str) -> T:
    return parse(kind, data, source, {"folder": None})  # a table may name no other file


def _unique_keys(pairs: list[tuple[str, object]]) -> dict[str, object]:
    # Parsers disagree on which duplicate wins: a runtime could read what was never verified.
    result: dict[str, object] = {}
    for key, value in pairs:
        if key in result:
            raise ValueError(f"the key {key!r} appears twice")
        result[key] = value
    return result
