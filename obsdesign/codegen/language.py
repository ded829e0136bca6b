"""What the translator asks of a target language, and the layout that the targets share."""

import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from typing import Any

from obsdesign.codegen.tree import Axis, Function, Statement, Type, Value, Variable

WIDTH = 100
_INDENT = "    "
# Loosest first. Python, C and MATLAB agree on these, given the brackets of `_operand`.
_LEVELS = ["or", "and", "not", "< <= > >= == !=", "|", "&", "+ -", "* / // %", "negative", ""]
_PRECEDENCE = {name: level for level, names in enumerate(_LEVELS) for name in names.split(" ")}
# Where a long line may break, best first.
_BREAKS = [r" (\|\||or) ", r" (&&|and) ", r", ", r" [<>]=? ", r" [+-] ", r" [*/] ", r" [-+|]?= "]


class Language(ABC):
    """The defaults are Python's."""

    name: str
    #: The functions that the language brings along, by their names in it.
    builtins: Mapping[Callable[..., Any], str]
    reserved: Collection[str] = ()  # names that a variable must not have
    passes_table = False  # otherwise the table's numbers are global
    spellings: Mapping[str, str] = {}  # of the operators that differ from Python's
    if_line, else_if_line, else_line = "if {}:", "elif {}:", "else:"
    while_line, end_line = "while {}:", ""
    no_else_line = ""  # the body of an `else` that ends a chain of `if` which has none
    brackets_every_level = False  # wherever two levels of precedence meet
    continuation: str | None = None  # ends a broken line; None if only brackets allow a break

    @abstractmethod
    def number(self, value: float) -> str:
        """A float, an int or a bool."""

    @abstractmethod
    def table_entry(self, table: Value, name: str, kind: Type) -> str: ...

    @abstractmethod
    def for_line(self, counter: str, count: Value) -> str: ...

    @abstractmethod
    def simple_lines(self, statement: Statement, function: Function) -> list[str]:
        """An assignment, store, call or return."""

    @abstractmethod
    def function_lines(self, function: Function, body: list[str]) -> list[str]:
        """The whole definition, given the lines of its body."""

    def function_name(self, name: str) -> str:
        return self.variable_name(name.lstrip("_"))

    def variable_name(self, name: str) -> str:
        """`long` becomes `long_`, and so `long_` must become `long__`."""
        return f"{name}_" if name.rstrip("_") in self.reserved else name

    def comment(self, text: str) -> str:
        return f"# {text}"

    def constant(self, name: str) -> str:
        return name

    def length(self, axis: Axis) -> str:
        return f"N_{axis.name.upper()}" if axis.name else self.number(axis.length)

    def range_end(self, span: Value, end: int) -> str:
        return f"{span.text}[{end}]"

    def member(self, record: Value, name: str) -> str:
        return f"{record.text}.{name}"

    def item(self, root: str, indices: Sequence[Value], axes_left: Sequence[Axis]) -> str:
        return root + "".join(f"[{index.text}]" for index in indices)

    def read(self, value: Value) -> str:
        """A value as an operand or an argument."""
        return value.text

    def condition(self, value: Value) -> str:
        return value.text

    def builtin_call(self, function: Callable[..., Any], arguments: Sequence[Value]) -> str:
        return f"{self.builtins[function]}({', '.join(map(self.read, arguments))})"

    def new_tuple(self, kind: type, members: Mapping[str, Value]) -> str:
        return f"{kind.__name__}({', '.join(map(self.read, members.values()))})"

    def unary(self, operator: str, operand: Value) -> str:
        sign = self.spellings.get(operator, {"not": "not ", "negative": "-"}[operator])
        return f"{sign}({self.read(operand)})" if operand.operator else sign + self.read(operand)

    def binary(self, operator: str, left: Value, right: Value) -> tuple[str, str]:
        """The text, and the operator that is outermost in it."""
        first = self._operand(left, operator, is_right=False)
        second = self._operand(right, operator, is_right=True)
        return f"{first} {self.spellings.get(operator, operator)} {second}", operator

    def _operand(self, value: Value, outer: str, is_right: bool) -> str:
        inner = value.operator
        if _PRECEDENCE[inner] == _PRECEDENCE[outer]:
            needs_brackets = is_right  # floats are not associative
        elif self.brackets_every_level and inner not in ("", "not", "negative"):
            needs_brackets = True
        elif inner and (inner in ("&", "|", "and") or outer in ("&", "|")):
            needs_brackets = True  # C ranks these in its own way, or warns
        else:
            needs_brackets = _PRECEDENCE[inner] < _PRECEDENCE[outer]
        return f"({self.read(value)})" if needs_brackets else self.read(value)

    def definition(self, function: Function) -> str:
        body = list(self._block(function, function.body, 1))
        while body and not body[0]:
            del body[0]
        return "\n".join(self.function_lines(function, body))

    def _block(self, function: Function, body: list[Statement], depth: int) -> Iterator[str]:
        margin = _INDENT * depth
        for statement in body:
            for text in statement.comments:
                yield margin + self.comment(text) if text else ""
            if statement.kind in ("if", "while", "for"):
                yield from self._compound(function, statement, self.if_line, depth)
                if self.end_line:
                    yield margin + self.end_line
            else:
                remark = statement.remark
                for line in self.simple_lines(statement, function):
                    yield from self._line(margin, line, remark)
                    remark = ""

    def _compound(
        self, function: Function, statement: Statement, if_line: str, depth: int
    ) -> Iterator[str]:
        margin, value = _INDENT * depth, statement.value
        body, otherwise = statement.body, statement.otherwise
        assert value is not None
        if statement.variable is not None:
            opening = self.for_line(statement.variable.name, value)
        elif statement.kind == "while":
            opening = self.while_line.format(self.condition(value))
        elif body:
            opening = if_line.format(self.condition(value))
        else:
            opening, body, otherwise = if_line.format(self.unary("not", value)), otherwise, []
        yield from self._line(margin, opening, statement.remark)
        yield from self._block(function, body, depth + 1)
        if len(otherwise) == 1 and otherwise[0].kind == "if" and not otherwise[0].comments:
            yield from self._compound(function, otherwise[0], self.else_if_line, depth)
        elif otherwise:
            yield margin + self.else_line
            yield from self._block(function, otherwise, depth + 1)
        elif self.no_else_line and if_line == self.else_if_line:
            yield margin + self.else_line
            yield margin + _INDENT + self.no_else_line

    def _line(self, margin: str, text: str, remark: str) -> Iterator[str]:
        if remark:
            comment = self.comment(remark)
            if len(f"{margin}{text}  {comment}") <= WIDTH:
                yield f"{margin}{text}  {comment}"
                return
            yield margin + comment
        yield from self.wrapped(margin + text)

    def wrapped(self, line: str) -> list[str]:
        """A line broken where the fewest brackets are open."""
        margin = line[: len(line) - len(line.lstrip())] + 2 * _INDENT
        lines: list[str] = []
        open_before = 0
        while len(line) > WIDTH:
            choices = []
            for rank, pattern in enumerate(_BREAKS):
                for match in re.finditer(pattern, line[: WIDTH - 4]):
                    depth = open_before + _open_brackets(line[: match.end()])
                    if match.end() > WIDTH // 3 and (depth or self.continuation is not None):
                        choices.append((depth, rank, -match.end()))
            if not choices:
                break
            open_before, _, from_end = min(choices)
            lines.append(line[:-from_end].rstrip() + (self.continuation or ""))
            line = margin + line[-from_end:]
        return [*lines, line]


def _open_brackets(text: str) -> int:
    return sum(map(text.count, "([")) - sum(map(text.count, ")]"))


def without_comment_marks(text: str) -> str:
    """Text that opens and ends no comment of C, and forms no trigraph."""
    return re.sub(r"(?<=\*)(?=/)|(?<=/)(?=\*)|(?<=\?)(?=\?)", r"\\", text)


def names_of(variables: Sequence[Variable]) -> str:
    return ", ".join(variable.name for variable in variables)
