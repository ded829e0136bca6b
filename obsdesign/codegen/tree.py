"""A kernel on its way to another language: typed expressions, statements and functions."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from obsdesign.runtime.structs import Field


class Axis(NamedTuple):
    name: str  # empty if the length is the same in every table
    length: int


@dataclass(frozen=True)
class Type:
    """`base` is float, int, bool, a `Struct`, a `NamedTuple`, or `tuple` for a table's range."""

    base: type
    axes: tuple[Axis, ...] = ()


REAL, COUNT, TRUTH, NOTHING = Type(float), Type(int), Type(bool), Type(type(None))


@dataclass(eq=False)
class Variable:
    name: str
    type: Type
    is_parameter: bool = False
    is_counter: bool = False
    assignments: int = 0


@dataclass(frozen=True)
class Constant:
    name: str
    value: float
    comment: str = field(default="", compare=False)


@dataclass(frozen=True)
class TableEntry:
    name: str


@dataclass(frozen=True)
class Value:
    """An expression, printed."""

    text: str
    type: Type
    #: The variables, constants, table entries, functions and named tuples that it needs.
    uses: frozenset[object] = frozenset()
    operator: str = ""  # the outermost one, which decides on brackets
    known: float | None = None  # its value, if the table settles that
    owner: Variable | None = None  # the record of which it is the whole or a part
    member: Field | None = None  # how that part is declared
    root: str = ""  # its text without the indices
    indices: tuple["Value", ...] = ()
    changes: tuple[Variable, ...] = ()  # the records that a call writes to


@dataclass
class Statement:
    kind: Literal["assign", "store", "call", "return", "if", "while", "for"]
    value: Value | None  # what is assigned or returned, the condition, or a loop's count
    target: Value | None = None  # of a store
    variable: Variable | None = None  # that is assigned, or a loop's counter
    operator: str = ""  # of an augmented assignment
    declares: bool = False
    body: list["Statement"] = field(default_factory=list)
    otherwise: list["Statement"] = field(default_factory=list)
    comments: list[str] = field(default_factory=list)  # above it; an empty one is a blank line
    remark: str = ""  # at the end of its line


@dataclass(eq=False)
class Function:
    name: str
    summary: str
    parameters: list[Variable]
    body: list[Statement]
    result: Type
    changes: list[Variable]  # the parameters that it writes to


def uses_of(values: Sequence[Value]) -> frozenset[object]:
    return frozenset().union(*(value.uses for value in values))


def walk(body: list[Statement]) -> Iterator[Statement]:
    for statement in body:
        yield statement
        yield from walk(statement.body)
        yield from walk(statement.otherwise)


def used_by(body: list[Statement]) -> set[object]:
    """What the statements read. A variable that only feeds itself, and no write, is not read."""
    used: set[object] = set()
    for statement in walk(body):
        for value in (statement.value, statement.target):
            if value is not None:
                used |= value.uses if value.changes else value.uses - {statement.variable}
    return used


def pruned(body: list[Statement]) -> list[Statement]:
    """Without the work whose result this table does not use."""
    while True:
        count = len(list(walk(body)))
        body = _without_unread(body, used_by(body))
        if len(list(walk(body))) == count:
            return body


def _without_unread(body: list[Statement], used: set[object]) -> list[Statement]:
    kept = []
    for statement in body:
        statement.body = _without_unread(statement.body, used)
        statement.otherwise = _without_unread(statement.otherwise, used)
        if statement.kind == "assign" and statement.variable not in used:
            statement.kind, statement.variable = "call", None
        if statement.kind == "call" and not (statement.value and statement.value.changes):
            continue
        if statement.kind in ("if", "for") and not statement.body and not statement.otherwise:
            continue
        kept.append(statement)
    return kept
