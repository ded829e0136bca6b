"""The values that a key takes in a sweep, from Python or from text."""

import json
import math
import re
import tomllib
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from obsdesign.core.errors import InputError

MAX_DESIGNS = 10_000
_FORMS = "write a list such as 0.002,0.005, or a range as low:high:count or low:high:count:log"


def is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def show(value: object) -> str:
    if isinstance(value, str):
        return value
    return f"{value:.12g}" if is_number(value) else json.dumps(value, separators=(",", ":"))


def read_values(key: str, given: object) -> list[Any]:
    """The distinct values, in the order given, as JSON holds them."""
    if isinstance(given, str):
        given = _range(key, given) if re.match(r"[-+\d.eE ]*:", given) else _list(key, given)
    if isinstance(given, Mapping) or not isinstance(given, Iterable):
        raise InputError(f"vary {key}: give a list of values (got {repr(given)[:40]}).")
    try:
        values = json.loads(json.dumps(list(given), allow_nan=False, default=_from_numpy))
    except (TypeError, ValueError):
        raise InputError(
            f"vary {key}: each value must be a finite number, or text, a list or a section."
        ) from None
    if not values:
        raise InputError(f"vary {key}: it has no value; {_FORMS}.")
    return list({show(value): value for value in values}.values())


def _from_numpy(value: object) -> object:
    if not isinstance(value, np.ndarray | np.generic):
        raise TypeError
    return value.tolist()


def _list(key: str, text: str) -> list[Any]:
    """TOML values; a word or a file's name needs no quotes."""
    if any(mark in text for mark in "[{\"'"):
        try:
            return list(tomllib.loads(f"values = [{text}]")["values"])
        except (ValueError, RecursionError):
            raise InputError(
                f"vary {key}: {text[:40]!r} is no list of TOML values; write [0,9],[0,25]."
            ) from None
    words = [word.strip() for word in text.split(",")]
    if "" in words:
        raise InputError(f"vary {key}: a value is missing; {_FORMS}.")
    return list(map(_word, words))


def _word(word: str) -> object:
    for kind in (int, float):
        try:
            return kind(word)
        except ValueError:
            continue
    return {"true": True, "false": False}.get(word, word)


def _range(key: str, text: str) -> list[float]:
    parts = text.removesuffix(":log").split(":")
    try:
        low, high, count = (
            kind(part) for kind, part in zip((float, float, int), parts, strict=True)
        )
    except ValueError:
        raise InputError(f"vary {key}: {text[:40]!r} is no range; {_FORMS}.") from None
    if not (math.isfinite(high - low) and low < high and 2 <= count <= MAX_DESIGNS):
        raise InputError(
            f"vary {key}: a range needs low below high, and a count from 2 to {MAX_DESIGNS}."
        )
    if text.endswith(":log") and low <= 0:
        raise InputError(f"vary {key}: a logarithmic range must start above zero.")
    inner = (np.geomspace if text.endswith(":log") else np.linspace)(low, high, int(count))[1:-1]
    # Rounded, so that the values are ones to write on a data sheet and equal on every machine.
    steps = np.maximum(np.diff([low, *inner]), 1e-300)
    digits = [2 - math.floor(math.log10(step)) for step in steps]
    return [low, *(round(x, n) + 0.0 for x, n in zip(inner.tolist(), digits, strict=True)), high]
