"""Named fields, declared once. Numba's record, the C struct and the saved bytes follow from it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, Self, TypeAlias, cast, get_args, get_type_hints

import numpy as np
from numpy.typing import NDArray

Counts: TypeAlias = NDArray[np.int64]
#: Numba compiles a kernel once for all tables, so an array along an axis has a fixed room.
ROOM = 4


@dataclass(frozen=True)
class Field:
    """Annotates a `float`, `int`, `bool`, `Array` or `Counts`. Functions here take the table."""

    meaning: str
    length: str | int | None = None  # of an array: a number, or an axis of the table
    room: int = ROOM  # the longest that this axis can be
    compensated: bool = False  # float32 keeps what rounding left out of each `+=`
    most: Callable[[Any], int] = lambda _: 2**32 - 1  # an int's largest value
    only_if: Callable[[Any], bool] = lambda _: True  # else it stays zero, and exports leave it out
    saved_as: str | None = "f"  # a code of the `struct` module; None if it is not saved
    saved_if_absent: bool = True  # as a zero, which a released layout may need
    saved_upward: bool = False  # a bound, which saving must not round down
    kind: type = float  # of the value or its items; taken from the annotation


class Struct:
    """A subclass annotates each field with a `Field`. Its instances are NumPy records."""

    @classmethod
    @cache
    def fields(cls) -> dict[str, Field]:
        fields = {}
        for name, hint in get_type_hints(cls, include_extras=True).items():
            declared, field = get_args(hint)
            if field.length is not None:
                declared = int if declared == Counts else float
            fields[name] = replace(field, kind=declared)
        return fields

    @classmethod
    @cache
    def numpy_type(cls) -> np.dtype[Any]:
        members: list[tuple[str, type, tuple[int, ...]]] = []
        for name, field in cls.fields().items():
            room = field.room if isinstance(field.length, str) else field.length
            members.append((name, field.kind, () if room is None else (room,)))
        return np.dtype((np.record, np.dtype(members, align=True)))

    @classmethod
    def zeroed(cls) -> Self:
        return cast(Self, np.zeros(1, cls.numpy_type())[0])

    @classmethod
    def rows(cls, values: Sequence[tuple[float, ...]]) -> Sequence[Self]:
        """An array of records, each from its fields in order."""
        return cast(Sequence[Self], np.array(values, cls.numpy_type()))


def table_axes(table_class: type) -> dict[str, tuple[str, ...]]:
    """The axes that each array of a kernel's table is annotated with."""
    hints = table_class.__annotations__
    return {name: getattr(hint, "__metadata__", ()) for name, hint in hints.items()}


def row_class(table_class: type, name: str) -> type[Struct]:
    """The `Struct` of an array of records in a kernel's table."""
    (row,) = get_args(get_type_hints(table_class)[name])
    return cast(type[Struct], row)


def axis_lengths(table: object) -> dict[str, int]:
    lengths: dict[str, int] = {}
    for name, axes in table_axes(type(table)).items():
        for axis, length in zip(axes, np.shape(getattr(table, name)), strict=False):
            if lengths.setdefault(axis, length) != length:
                raise ValueError(f"{name} has {length} {axis}, and another array {lengths[axis]}")
    return lengths


def length_of(field: Field, table: object) -> int | None:
    return axis_lengths(table)[field.length] if isinstance(field.length, str) else field.length
