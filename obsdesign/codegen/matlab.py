"""A .mat file of tables, and the functions that run it in MATLAB or Octave."""

import io
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, cast

import numpy as np
from scipy.io import savemat

from obsdesign.codegen.interface import Data, Interface
from obsdesign.codegen.language import Language, names_of
from obsdesign.codegen.program import Program
from obsdesign.codegen.source import comment, fill
from obsdesign.codegen.tree import (
    NOTHING,
    Axis,
    Constant,
    Function,
    Statement,
    Type,
    Value,
    used_by,
)
from obsdesign.runtime import primitives
from obsdesign.runtime.structs import length_of

# The usual header holds the time of writing, so equal tables would give different files.
_HEADER = b"MATLAB 5.0 MAT-file, written by obsdesign".ljust(116)
# Keywords, the functions behind the operators, and what the printed code calls or defines.
_RESERVED = """case catch elseif end function global otherwise persistent switch and colon eq ge gt
    le lt minus mrdivide mtimes ne not or plus uminus abs bitand bitor double error expm1 floor load
    max min mod numel reshape single sqrt struct zeros result returned"""
_AS_FUNCTIONS = {"&": "bitand({}, {})", "|": "bitor({}, {})", "%": "mod({}, {})"}


class Matlab(Language):
    """A function returns the records that it changes, and then its own result."""

    name = "MATLAB"
    builtins: Mapping[Callable[..., Any], str] = {
        abs: "abs",
        min: "min",
        max: "max",
        math.sqrt: "sqrt",
        math.expm1: "expm1",
        primitives.as_float32: "single",
    }
    passes_table = True
    spellings: Mapping[str, str] = {"and": "&&", "or": "||", "not": "~", "!=": "~="}
    if_line, else_if_line, else_line = "if {}", "elseif {}", "else"
    while_line, end_line = "while {}", "end"
    continuation = " ..."

    def __init__(self, main_names: Sequence[str]) -> None:
        self.reserved = {*_RESERVED.split(), *main_names}

    def comment(self, text: str) -> str:
        return f"% {text}"

    def number(self, value: float) -> str:
        if isinstance(value, bool):
            return str(value).lower()
        return "NaN" if math.isnan(value) else repr(value)

    def table_entry(self, table: Value, name: str, kind: Type) -> str:
        return f"{table.text}.{name}"

    def range_end(self, span: Value, end: int) -> str:
        return f"{span.text}({end + 1})"

    def item(self, root: str, indices: Sequence[Value], axes_left: Sequence[Axis]) -> str:
        text = f"{root}({', '.join([*map(_from_one, indices), *':' * len(axes_left)])})"
        if len(axes_left) < 2:
            return text
        return f"reshape({text}, {', '.join(str(axis.length) for axis in axes_left)})"

    def builtin_call(self, function: Callable[..., Any], arguments: Sequence[Value]) -> str:
        text = super().builtin_call(function, arguments)
        return f"double({text})" if function is primitives.as_float32 else text

    def new_tuple(self, kind: type, members: Mapping[str, Value]) -> str:
        return f"struct({', '.join(f'{name!r}, {value.text}' for name, value in members.items())})"

    def binary(self, operator: str, left: Value, right: Value) -> tuple[str, str]:
        if operator in _AS_FUNCTIONS:
            return _AS_FUNCTIONS[operator].format(left.text, right.text), ""
        if operator == "//":
            return f"floor({super().binary('/', left, right)[0]})", ""
        return super().binary(operator, left, right)

    def for_line(self, counter: str, count: Value) -> str:
        last = count.text.removesuffix(" + 1") if count.operator == "+" else count.text
        return f"for {counter} = 0:{last}" + " - 1" * (last == count.text)

    def simple_lines(self, statement: Statement, function: Function) -> list[str]:
        value, lines = statement.value, []
        if value is not None:
            lines = self._assignment(statement, value)
        if statement.kind == "return" and statement is not function.body[-1]:
            lines.append("return")
        return lines

    def _assignment(self, statement: Statement, value: Value) -> list[str]:
        outputs, lines = [variable.name for variable in value.changes], []
        if statement.kind == "call":
            return [f"{_listed(outputs)} = {value.text};"]
        target = statement.target.text if statement.target else "result"
        if statement.variable:
            target = statement.variable.name
        if not statement.operator:
            return [f"{_listed([*outputs, target])} = {value.text};"]
        if outputs:
            lines.append(f"{_listed([*outputs, 'returned'])} = {value.text};")
            value = Value("returned", value.type)
        text, _ = self.binary(statement.operator, Value(target, value.type), value)
        return [*lines, f"{target} = {text};"]

    def function_lines(self, function: Function, body: list[str]) -> list[str]:
        outputs = [variable.name for variable in function.changes]
        outputs += ["result"] * (function.result != NOTHING)
        head = f"function {_listed(outputs)} = {function.name}({names_of(function.parameters)})"
        lines = self.wrapped(head)
        if function.summary:
            lines.append(comment([" ".join(function.summary.split())], "    %"))
        # A function sees no variable of another, so each has its own constants.
        constants = [item for item in used_by(function.body) if isinstance(item, Constant)]
        for constant in sorted(constants, key=lambda constant: constant.name):
            lines.append(f"    {constant.name} = {self.number(constant.value)};")
        return [*lines, *body, "end"]


def _from_one(index: Value) -> str:
    if index.text.isdigit():
        return str(int(index.text) + 1)
    if index.operator == "-" and index.text.endswith(" - 1"):
        return index.text.removesuffix(" - 1")
    if index.operator == "+" and index.text.endswith(" + 1"):
        return index.text.removesuffix("1") + "2"
    return f"{index.text} + 1"


def _listed(names: Sequence[str]) -> str:
    return names[0] if len(names) == 1 else f"[{', '.join(names)}]"


def render(interface: Interface, prefix: str) -> dict[str, str | bytes]:
    estimator, stem = interface.estimator, f"{prefix}_{interface.part}"
    program = Program(Matlab([f"{stem}init", f"{stem}step"]), interface)
    fields = interface.fields(estimator.kernel.state)
    values = {
        "stem": stem,
        "program": program,
        "state_fields": fields,
        "lengths": {name: length_of(field, estimator.table) for name, field in fields.items()},
        "estimate_fields": interface.fields(estimator.kernel.estimate),
    }
    tables = _mat_file(interface, interface.entries(program.parts().table_entries))
    files: dict[str, str | bytes] = {f"{interface.part}tables.mat": tables}
    starting = program.start, program.carry_capacity or program.start
    for file, calls in (("init.m", starting), ("step.m", (program.step,))):
        code = program.code(program.parts(*calls))
        files[interface.part + file] = fill(file, interface, prefix, code=code, **values)
    return files


def _mat_file(interface: Interface, entries: Data) -> bytes:
    """The table's numbers as doubles, with its `name_utf8` and `sha256`."""
    table, variables = interface.verdict.table, {}
    for name, value in (entries | dict(interface.mat_extras)).items():
        members = np.asarray(value).dtype.names
        kind = [(member, float) for member in members] if members else float
        variables[name] = np.asarray(value).astype(kind)
    # Bytes, because MATLAB and Octave read a file's non-ASCII characters differently.
    labels = {"name_utf8": np.frombuffer(table.name.encode(), np.uint8), "sha256": table.sha256}
    stream = io.BytesIO()
    savemat(cast(Any, stream), variables | labels, oned_as="row")  # its stubs know only paths
    return _HEADER + stream.getvalue()[len(_HEADER) :]
