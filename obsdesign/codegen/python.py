"""One Python file that needs only the standard library."""

import inspect
import math
import re
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from obsdesign.codegen.expressions import type_of_entry
from obsdesign.codegen.interface import Data, Interface
from obsdesign.codegen.language import Language, names_of
from obsdesign.codegen.program import Program
from obsdesign.codegen.source import fill, nested
from obsdesign.codegen.tree import Function, Statement, Type, Value
from obsdesign.runtime import primitives, saved_bytes
from obsdesign.runtime.structs import Struct, length_of


class Python(Language):
    name = "Python"
    builtins: Mapping[Callable[..., Any], str] = {
        abs: "abs",
        min: "min",
        max: "max",
        math.sqrt: "math.sqrt",
        math.expm1: "math.expm1",
        primitives.as_float32: "nearest_float32",
    }
    reserved = ("abs", "math", "max", "min", "nearest_float32", "range")

    def number(self, value: float) -> str:
        return "math.nan" if math.isnan(value) else repr(value)

    def function_name(self, name: str) -> str:
        return "_" + name.lstrip("_")

    def table_entry(self, table: Value, name: str, kind: Type) -> str:
        return name.upper()

    def for_line(self, counter: str, count: Value) -> str:
        return f"for {counter} in range({count.text}):"

    def simple_lines(self, statement: Statement, function: Function) -> list[str]:
        value = statement.value.text if statement.value else ""
        if statement.kind == "return":
            return [f"return {value}".rstrip()]
        if statement.target is not None:
            return [f"{statement.target.text} {statement.operator}= {value}"]
        if statement.variable is not None:
            return [f"{statement.variable.name} {statement.operator}= {value}"]
        return [value]

    def function_lines(self, function: Function, body: list[str]) -> list[str]:
        lines = self.wrapped(f"def {function.name}({names_of(function.parameters)}):")
        if function.summary or not body:
            summary = re.sub(r'\\|"(?="|$)', r"\\\g<0>", " ".join(function.summary.split()))
            lines.append(f'    """{summary}"""')
        return lines + body


def render(interface: Interface, prefix: str) -> dict[str, str]:
    estimator, language = interface.estimator, Python()
    program = Program(language, interface)
    parts = program.parts()
    saving = inspect.getsource(saved_bytes)
    source = fill(
        "observer.py",
        interface,
        prefix,
        name=ascii(interface.verdict.table.name),
        number=language.number,
        program=program,
        parts=parts,
        code=program.code(parts, gap="\n\n\n"),
        estimate_fields=interface.fields(estimator.kernel.estimate),
        zeros=_zeros(interface),
        table_lines=list(_table_lines(estimator.table, interface.entries(parts.table_entries))),
        saving=saving[saving.index("class Slot") :],
    )
    return {f"{interface.module}.py": source}


def _zeros(interface: Interface) -> dict[str, object]:
    zeros: dict[str, object] = {}
    for name, field in interface.estimator.kernel.state.fields().items():
        length = length_of(field, interface.estimator.table)
        zeros[name] = field.kind(0) if length is None else [field.kind(0)] * length
    return zeros


def _table_lines(table: Any, entries: Data) -> Iterator[str]:
    for name, value in entries.items():
        base, text = type_of_entry(table, name).base, np.asarray(value).tolist()
        text = nested(text, Python().number, "[]")
        if issubclass(base, Struct):
            yield f'{base.__name__} = namedtuple("{base.__name__}", "{" ".join(base.fields())}")'
            text = f"list(map({base.__name__}._make, {text}))"
        yield f"{name.upper()} = {text}"
