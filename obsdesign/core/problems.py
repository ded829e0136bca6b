"""What is wrong with one value of a record, in plain words."""

import re
from collections.abc import Mapping
from typing import Any

_TABLE = "must be a section of keys and values"
_LIST = "must be a list, in square brackets"
_KINDS = {
    "float": "must be a number",
    "finite": "must be a finite number",
    "int": "must be a whole number",
    "bool": "must be true or false, without quotes",
    "string": "must be text, in quotes",
    "path": "must be a file's path, in quotes",
    "tuple": _LIST,
    "list": _LIST,
    "dict": _TABLE,
    "model": _TABLE,
}
_LIMITS = {
    "greater_than": ("gt", "must be greater than {}"),
    "greater_than_equal": ("ge", "must be at least {}"),
    "less_than": ("lt", "must be below {}"),
    "less_than_equal": ("le", "must be at most {}"),
    "too_short": ("min_length", "has too few entries; give at least {}"),
    "too_long": ("max_length", "has too many entries; give at most {}"),
    "string_too_short": ("min_length", "is too short; its least length is {}"),
    "string_too_long": ("max_length", "is too long; its greatest length is {}"),
}
_ZERO_C_IN_K = 273.15


def in_plain_words(problem: Mapping[str, Any], field: str) -> str:
    """`problem` is one of pydantic's errors, whose own message is for programmers."""
    kind, context, value = problem["type"], problem.get("ctx", {}), problem["input"]
    got = ""
    if isinstance(value, int | float | str):
        got = f" (got {str(value).lower() if isinstance(value, bool) else repr(value)[:40]})"
    if kind in ("value_error", "assertion_error"):
        return str(context["error"]).rstrip(".") + got
    if kind == "missing":
        return "missing; add it"
    if kind == "literal_error":
        return f"must be {context['expected']}{got}"
    if kind in _LIMITS:
        name, text = _LIMITS[kind]
        limit = context[name]
        hint = _other_unit(field, value, limit) if name in ("lt", "le") else ""
        return text.format(f"{limit:.12g}") + got + hint
    return _KINDS.get(kind.partition("_")[0], "this kind of value does not fit here") + got


def _other_unit(field: str, value: object, most: float) -> str:
    """The unit that a value above its limit was probably written in."""
    if not isinstance(value, int | float) or not most <= value < 1e6:
        return ""
    units = re.findall(r"_([a-z])\b", field)
    if "c" in units:
        celsius = value - _ZERO_C_IN_K
        return f"; if that is in kelvin, write {celsius:.6g}" if -100 < celsius <= most else ""
    if "v" in units:
        return f"; if that is in mV, write {value / 1000:.6g}" if value / 1000 < most else ""
    if not units and most <= 10 and value / 100 <= most:
        return f"; if that is per cent, write {value / 100:.6g}"
    return ""
