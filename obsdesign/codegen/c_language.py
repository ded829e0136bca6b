"""How a kernel is written in C99 with float32."""

import math
import re
import textwrap
from collections.abc import Callable, Mapping, Sequence
from importlib.resources import files
from typing import Any

import numpy as np

from obsdesign.codegen.interface import Interface
from obsdesign.codegen.language import WIDTH, Language, without_comment_marks
from obsdesign.codegen.tree import NOTHING, Axis, Function, Statement, Type, Value, Variable, walk
from obsdesign.runtime import primitives
from obsdesign.runtime.structs import Field, Struct

# Keywords, of C++ too, and what the printed code takes from the standard headers.
_RESERVED = """asm auto bool case catch char const default delete do double enum explicit export
    extern false float friend goto inline int long mutable namespace new operator private protected
    public register restrict short signed sizeof static struct switch template this throw true
    typedef typename typeof union unsigned using virtual void volatile sqrtf uint8_t uint16_t
    uint32_t"""
_SHARED_IF_COMPACT = ("smaller", "larger", "clamp_fraction")
_SUMS = {"": "sum_set", "+": "sum_add", "-": "sum_subtract", "*": "sum_scale"}


def support_code(text: str, is_compact: bool) -> str:
    """The definitions in templates/support.c that `text` needs, directly or through each other."""
    needed: list[str] = []
    for name, definition in reversed(_support().items()):
        if re.search(rf"\b{name}\b", text):
            if is_compact and name in _SHARED_IF_COMPACT:
                definition = definition.replace("INLINE", "SHARED")
            needed.insert(0, definition)
            text += re.sub(r"/\*.*?\*/", "", definition, flags=re.DOTALL)
    return "\n\n".join(needed)


def _support() -> dict[str, str]:
    text = (files("obsdesign.codegen") / "templates" / "support.c").read_text(encoding="utf-8")
    definitions = {}
    for definition in text.strip().split("\n\n")[1:]:
        heading = re.findall(r"^(?:#define \w+|} \w+|(?:INLINE|static) [^(]+)", definition, re.M)[0]
        definitions[re.split(r"\W", heading)[-1]] = definition
    return definitions


def count_type(field: Field, interface: Interface) -> str:
    """A count is as wide as it is saved, or else as its largest value needs."""
    table = interface.estimator.table
    if field.kind is bool or field.saved_as == "B":
        return "uint8_t"
    if interface.compact and field.most(table) < 2**16:
        return "uint8_t" if field.most(table) < 2**8 else "uint16_t"
    if field.saved_as is None and field.most(table) < 2**16:
        return "uint16_t"
    return "uint32_t" if field.most(table) < 2**32 else "uint64_t"


def number(value: float) -> str:
    """A float reads back as the nearest float32."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int):
        return f"{value}u"
    if not math.isfinite(value):
        return "NAN" if math.isnan(value) else "INFINITY" if value > 0 else "-INFINITY"
    return f"{np.float32(value)!s}f"


class C99(Language):
    name = "C"
    builtins: Mapping[Callable[..., Any], str] = {
        abs: "absolute",
        min: "smaller",
        max: "larger",
        math.sqrt: "sqrtf",
        primitives.within: "within",
        primitives.exceeds: "exceeds",
        primitives.is_fraction: "is_fraction",
        primitives.clamp_fraction: "clamp_fraction",
        primitives.excess: "excess",
        primitives.decayed_share: "decayed_share",
        primitives.as_float32: "",
    }
    spellings: Mapping[str, str] = {"and": "&&", "or": "||", "not": "!", "//": "/"}
    if_line, else_if_line, else_line = "if ({}) {{", "}} else if ({}) {{", "} else {"
    while_line, end_line = "while ({}) {{", "}"
    no_else_line, brackets_every_level = "/* nothing to do */", True  # MISRA C asks for both
    continuation = ""

    def __init__(self, interface: Interface, prefix: str) -> None:
        kernel, self._table = interface.estimator.kernel, interface.estimator.table
        self._interface = interface
        self._type_names = {
            kernel.state: f"{prefix}_{interface.state_type}",
            kernel.estimate: f"{prefix}_{interface.estimate_type}",
        }
        public = [f"{prefix}_{name}" for name in ("init", "step", "restart", "save", "restore")]
        self.reserved = {*_RESERVED.split(), *_support(), *public, *self._type_names.values()}
        self.reserved |= {f"table_{name}" for name in self._table._fields}
        #: The constants that a header defines.
        self.defined = {str(flag.name): f"{prefix.upper()}_{flag.name}" for flag in kernel.flags}
        self.defined |= {"UNKNOWN": f"{prefix.upper()}_UNKNOWN", "EPSILON": "FLT_EPSILON"}

    def comment(self, text: str) -> str:
        return line_comment(text)

    def number(self, value: float) -> str:
        return number(value)

    def constant(self, name: str) -> str:
        return self.defined.get(name, name)

    def table_entry(self, table: Value, name: str, kind: Type) -> str:
        return f"table_{name}" if kind.axes else name.upper()

    def range_end(self, span: Value, end: int) -> str:
        return f"{span.text}_{('LOW', 'HIGH')[end]}"

    def member(self, record: Value, name: str) -> str:
        is_pointer = issubclass(record.type.base, Struct) and not record.indices
        return f"{record.text}->{name}" if is_pointer else f"{record.text}.{name}"

    def item(self, root: str, indices: Sequence[Value], axes_left: Sequence[Axis]) -> str:
        return re.sub(r"\[(\d+)u]", r"[\1]", super().item(root, indices, axes_left))

    def read(self, value: Value) -> str:
        if value.member and value.member.compensated:
            return f"{value.text}[0]"
        if issubclass(value.type.base, Struct) and value.indices:
            return f"&{value.text}"
        return f"({self.condition(value)})" if _is_stored_bool(value) else value.text

    def condition(self, value: Value) -> str:
        return f"{value.text} != 0u" if _is_stored_bool(value) else value.text

    def unary(self, operator: str, operand: Value) -> str:
        if operator == "not" and _is_stored_bool(operand):
            return f"({operand.text} == 0u)"
        return super().unary(operator, operand)

    def builtin_call(self, function: Callable[..., Any], arguments: Sequence[Value]) -> str:
        if function is primitives.excess:  # it takes both halves of its sum
            return f"excess({arguments[0].text}, {self.read(arguments[1])})"
        if function is primitives.as_float32 and not arguments[0].operator:
            return self.read(arguments[0])
        return super().builtin_call(function, arguments)

    def new_tuple(self, kind: type, members: Mapping[str, Value]) -> str:
        return "new_" + super().new_tuple(kind, members)

    def type_name(self, base: type) -> str:
        names = {float: "float", int: "uint32_t", bool: "bool", NOTHING.base: "void"}
        return (names | self._type_names).get(base, base.__name__)

    def declaration(self, variable: Variable, is_changed: bool = False) -> str:
        kind, name = variable.type, variable.name
        base = self.type_name(kind.base)
        if len(kind.axes) > 1:
            return f"const {base} (*{name})" + "".join(f"[{self.length(a)}]" for a in kind.axes[1:])
        if kind.axes or issubclass(kind.base, Struct):
            return f"{base} *{name}" if is_changed else f"const {base} *{name}"
        is_constant = variable.assignments == 1 and not variable.is_parameter
        return f"const {base} {name}" if is_constant else f"{base} {name}"

    def for_line(self, counter: str, count: Value) -> str:
        limit = f"({count.text})" if count.operator else count.text
        return f"for (uint32_t {counter} = 0u; {counter} < {limit}; {counter}++) {{"

    def simple_lines(self, statement: Statement, function: Function) -> list[str]:
        if statement.value is None:
            return ["return;"]
        value = self.read(statement.value)
        if statement.kind == "return":
            return [f"return {value};"]
        if statement.target is not None:
            return [self._store(statement.target, statement.operator, statement.value)]
        if statement.variable is None:
            return [f"{value};" if statement.value.type == NOTHING else f"(void){value};"]
        if statement.declares:
            return [f"{self.declaration(statement.variable)} = {value};"]
        return [self._assignment(statement.variable.name, statement.operator, value)]

    def _store(self, target: Value, operator: str, value: Value) -> str:
        field, text = target.member, self.read(value)
        assert field is not None
        if field.compensated:
            return f"{_SUMS[operator]}({target.text}, {text});"
        narrow = field.kind is int and count_type(field, self._interface) in ("uint8_t", "uint16_t")
        if narrow and value.known is None:
            if operator:
                text, _ = self.binary(operator, target, value)
            text = f"({text})" if operator or value.operator else text
            return f"{target.text} = ({count_type(field, self._interface)}){text};"
        return self._assignment(target.text, operator, text)

    def _assignment(self, target: str, operator: str, value: str) -> str:
        if operator in ("+", "-") and value == "1u":
            return f"{target}{2 * operator};"
        return f"{target} {operator}= {value};"

    def function_lines(self, function: Function, body: list[str]) -> list[str]:
        parameters = [self.declaration(p, p in function.changes) for p in function.parameters]
        # At -Os a compiler would call even these, and so lose the constants in their arguments.
        is_short = len(list(walk(function.body))) <= 3
        if self._interface.compact:  # it may choose, unless a call would copy a named tuple
            is_short &= any(hasattr(p.type.base, "_fields") for p in function.parameters)
        kind = "INLINE" if is_short else "static"
        head = f"{kind} {self.type_name(function.result.base)} {function.name}"
        lines = self.wrapped(f"{head}({', '.join(parameters) or 'void'})")
        if function.summary:
            lines.insert(0, block_comment(function.summary))
        return [*lines, "{", *body, "}"]


def _is_stored_bool(value: Value) -> bool:
    """A struct holds it as a byte."""
    return value.member is not None and value.member.kind is bool and value.known is None


def line_comment(text: str) -> str:
    return f"/* {without_comment_marks(text)} */"


def block_comment(text: str) -> str:
    lines = textwrap.wrap(" ".join(without_comment_marks(text).split()), WIDTH - len("/*  */"))
    return "/* " + "\n * ".join(lines) + " */"
