"""Types and prints a kernel's expressions, and settles those that rest on the table alone."""

import ast
import operator
import re
from collections import ChainMap
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, get_type_hints

import numpy as np

from obsdesign.codegen.language import Language
from obsdesign.codegen.origins import Origin
from obsdesign.codegen.tree import (
    COUNT,
    REAL,
    TRUTH,
    Axis,
    Constant,
    TableEntry,
    Type,
    Value,
    Variable,
    uses_of,
)
from obsdesign.runtime.sampling import LARGEST
from obsdesign.runtime.structs import Field, Struct, length_of, row_class, table_axes

#: By node: its symbol, what it computes, and the types that it takes.
OPERATORS: dict[type, tuple[str, Callable[[Any, Any], Any], tuple[Type, ...]]] = {
    ast.Add: ("+", operator.add, (REAL, COUNT)),
    ast.Sub: ("-", operator.sub, (REAL, COUNT)),
    ast.Mult: ("*", operator.mul, (REAL, COUNT)),
    ast.Div: ("/", operator.truediv, (REAL,)),
    ast.FloorDiv: ("//", operator.floordiv, (COUNT,)),
    ast.Mod: ("%", operator.mod, (COUNT,)),
    ast.BitAnd: ("&", operator.and_, (COUNT,)),
    ast.BitOr: ("|", operator.or_, (COUNT,)),
    ast.Lt: ("<", operator.lt, (REAL, COUNT)),
    ast.LtE: ("<=", operator.le, (REAL, COUNT)),
    ast.Gt: (">", operator.gt, (REAL, COUNT)),
    ast.GtE: (">=", operator.ge, (REAL, COUNT)),
    ast.Eq: ("==", operator.eq, (REAL, COUNT)),
    ast.NotEq: ("!=", operator.ne, (REAL, COUNT)),
}


def type_of_field(field: Field, table: object) -> Type:
    length = length_of(field, table)
    if length is None:
        return Type(field.kind)
    return Type(field.kind, (Axis(field.length if isinstance(field.length, str) else "", length),))


def type_of_entry(table: object, name: str) -> Type:
    value = getattr(table, name)
    if not isinstance(value, np.ndarray):
        return Type(float if isinstance(value, float) else type(value))
    axes = tuple(map(Axis._make, zip(table_axes(type(table))[name], value.shape, strict=True)))
    if value.dtype.names:
        return Type(row_class(type(table), name), axes)
    return Type(bool if value.dtype == bool else float, axes)


def value_of(variable: Variable) -> Value:
    owner = variable if variable.is_parameter else None
    return Value(variable.name, variable.type, frozenset([variable]), owner=owner)


class Expressions:
    """Those of one function. `call` translates another function for the arguments given."""

    def __init__(
        self,
        origin: Origin,
        language: Language,
        table: object,
        call: Callable[[Callable[..., Any], Sequence[Value]], Value],
    ) -> None:
        self._origin, self._language, self._table, self._call = origin, language, table, call
        #: By their names in the source: the variables, and the counters of unrolled loops.
        self.scope: ChainMap[str, Variable | Value] = ChainMap()

    def value(self, node: ast.expr, wanted: Type | None = None) -> Value:
        """An expression that changes nothing."""
        value = self.changing_value(node)
        if value.changes:
            raise self._origin.refusal(node, "give a call that writes to a record its own line")
        if wanted is not None and value.type != wanted:
            raise self._origin.refusal(node, f"a plain {wanted.base.__name__} is needed here")
        return value

    def changing_value(self, node: ast.expr) -> Value:
        match node:
            case ast.Constant(value=float() | int() as number):
                self._check_number(node, number)
                return self.literal(number)
            case ast.Name():
                return self._name(node)
            case ast.Attribute():
                return self._attribute(node)
            case ast.Subscript():
                return self._item(node, self.value(node.value), self.value(node.slice, COUNT))
            case ast.UnaryOp(op=ast.Not() | ast.USub()):
                return self._unary(node)
            case ast.BinOp():
                return self._binary(node, node.op, self.value(node.left), self.value(node.right))
            case ast.Compare(ops=[comparison], comparators=[right]):
                return self._binary(node, comparison, self.value(node.left), self.value(right))
            case ast.BoolOp():
                return self._logic(node)
            case ast.Call(keywords=[]):
                return self._called(node)
        raise self._origin.refusal(node, f"`{ast.unparse(node)}` is outside the printable subset")

    def literal(self, number: float) -> Value:
        return Value(self._language.number(number), Type(type(number)), known=number)

    def global_named(self, node: ast.expr) -> Any:
        """What a name such as `abs` or `math.sqrt` means in the function's module."""
        if isinstance(node, ast.Attribute):
            return getattr(self.global_named(node.value), node.attr)
        if not isinstance(node, ast.Name) or node.id in self.scope:
            raise self._origin.refusal(node, "call only a module's functions, by name")
        if node.id not in self._origin.names:
            problem = f"`{node.id}` is not assigned in this block or one around it"
            raise self._origin.refusal(node, problem)
        return self._origin.names[node.id]

    def symbol(self, node: ast.stmt | ast.expr, operation: ast.AST, left: Type, right: Type) -> str:
        if type(operation) not in OPERATORS:
            raise self._origin.refusal(node, "this operator is outside the printable subset")
        symbol, _, types = OPERATORS[type(operation)]
        if left != right or left not in types:
            allowed = " or ".join(f"two {kind.base.__name__}s" for kind in types)
            raise self._origin.refusal(node, f"`{symbol}` takes {allowed}")
        return symbol

    def _check_number(self, node: ast.expr, number: float) -> None:
        if isinstance(number, float) and not abs(number) <= LARGEST:
            raise self._origin.refusal(node, "a float must be finite in float32; use LARGEST")
        if isinstance(number, int) and not 0 <= number < 2**32:
            raise self._origin.refusal(node, "a count must fit 32 bits, and cannot be negative")

    def _name(self, node: ast.Name) -> Value:
        if node.id in self.scope:
            found = self.scope[node.id]
            return value_of(found) if isinstance(found, Variable) else found
        number = self.global_named(node)
        if type(number) not in (int, float) or not node.id.isupper():
            raise self._origin.refusal(node, "a global must be a number with a name in capitals")
        if node.id != "UNKNOWN":
            self._check_number(node, number)
        entry = re.sub(r"_(low|high)$", "", node.id.lower())  # C names a range's ends so
        entries = table_axes(type(self._table))
        if node.id.startswith("N_") or node.id.lower() in entries or entry in entries:
            raise self._origin.refusal(node, f"`{node.id}` is kept for the table; rename it")
        constant = Constant(node.id, number, self._origin.remark_on_constant(node.id))
        # A float such as EPSILON differs between the targets, so no branch is settled by one.
        known = number if isinstance(number, int) else None
        text = self._language.constant(node.id)
        return Value(text, Type(type(number)), frozenset([constant]), known=known)

    def _attribute(self, node: ast.Attribute) -> Value:
        record, name = self.value(node.value), node.attr
        if record.type == Type(type(self._table)) and name in table_axes(record.type.base):
            return self._table_entry(record, name)
        base, text = record.type.base, self._language.member(record, name)
        if issubclass(base, Struct) and name in base.fields() and not record.type.axes:
            field = base.fields()[name]
            if not field.only_if(self._table):
                raise self._origin.refusal(node, f"this table's exports leave `{name}` out")
            kind = type_of_field(field, self._table)
            return Value(text, kind, record.uses, owner=record.owner, member=field)
        if name in getattr(base, "_fields", ()):
            return Value(text, Type(get_type_hints(base)[name]), record.uses)
        raise self._origin.refusal(node, f"there is no field `{name}` here")

    def _table_entry(self, table: Value, name: str) -> Value:
        kind, entry = type_of_entry(self._table, name), getattr(self._table, name)
        uses = table.uses if self._language.passes_table else frozenset()
        text = self._language.table_entry(table, name, kind)
        known = entry if kind in (REAL, COUNT, TRUTH) else None
        return Value(text, kind, uses | {TableEntry(name)}, known=known)

    def _item(self, node: ast.expr, array: Value, index: Value) -> Value:
        if array.type.base is tuple and index.known in (0, 1):
            return Value(self._language.range_end(array, int(index.known)), REAL, array.uses)
        if not array.type.axes:
            raise self._origin.refusal(node, "index only an array, or a range with 0 or 1")
        axis, *axes_left = array.type.axes
        if index.known is not None and index.known >= axis.length:
            raise self._origin.refusal(node, f"the index is past the end, at {axis.length}")
        if axis.length == 1:
            index = self.literal(0)
        root, indices = array.root or array.text, (*array.indices, index)
        return replace(
            array,
            text=self._language.item(root, indices, axes_left),
            type=Type(array.type.base, tuple(axes_left)),
            uses=array.uses | index.uses,
            root=root,
            indices=indices,
        )

    def _unary(self, node: ast.UnaryOp) -> Value:
        if isinstance(node.op, ast.Not):
            symbol, operand = "not", self.value(node.operand, TRUTH)
            if operand.known is not None:
                return self.literal(not operand.known)
        else:
            symbol, operand = "negative", self.value(node.operand, REAL)  # counts have no sign
        return Value(self._language.unary(symbol, operand), operand.type, operand.uses, symbol)

    def _binary(self, node: ast.expr, operation: ast.AST, left: Value, right: Value) -> Value:
        symbol = self.symbol(node, operation, left.type, right.type)
        kind = TRUTH if isinstance(operation, ast.cmpop) else left.type
        uses, known = left.uses | right.uses, None
        # Arithmetic on floats stays, so that each target rounds it as the budget expects.
        if left.known is not None and right.known is not None and kind != REAL:
            known = OPERATORS[type(operation)][1](left.known, right.known)
            if known < 0:
                raise self._origin.refusal(node, "a count cannot be negative")
            if kind == TRUTH or not uses:
                return self.literal(bool(known) if kind == TRUTH else known)
        text, outermost = self._language.binary(symbol, left, right)
        return Value(text, kind, uses, outermost, known)

    def _logic(self, node: ast.BoolOp) -> Value:
        symbol, decisive = ("or", True) if isinstance(node.op, ast.Or) else ("and", False)
        result = self.literal(not decisive)
        for part in node.values:
            value = self.value(part, TRUTH)
            if value.known == decisive:
                return self.literal(decisive)
            if result.known is not None:
                result = value
            elif value.known is None:
                text, outermost = self._language.binary(symbol, result, value)
                result = Value(text, TRUTH, result.uses | value.uses, outermost)
        return result

    def _called(self, node: ast.Call) -> Value:
        function, arguments = self.global_named(node.func), self._arguments(node)
        types = [argument.type for argument in arguments]
        if function is float and types == [REAL]:  # only for the type checker
            return arguments[0]
        if function is len and len(types) == 1 and types[0].axes:
            axis = types[0].axes[0]
            if not axis.name:
                return self.literal(axis.length)
            constant = Constant(self._language.length(axis), axis.length)
            return Value(constant.name, COUNT, frozenset([constant]), known=axis.length)
        if hasattr(function, "_fields") and types == [
            *map(Type, get_type_hints(function).values())
        ]:
            text = self._language.new_tuple(
                function, dict(zip(function._fields, arguments, strict=True))
            )
            return Value(text, Type(function), uses_of(arguments) | {function})
        if function in self._language.builtins:
            if set(types) != {REAL} or (function in (min, max) and len(types) != 2):
                raise self._origin.refusal(node, "give this function floats; min and max take two")
            text = self._language.builtin_call(function, arguments)
            is_test = getattr(function, "__annotations__", {}).get("return") is bool
            return Value(text, TRUTH if is_test else REAL, uses_of(arguments))
        if not hasattr(function, "__globals__"):
            problem = f"`{ast.unparse(node)}` has no form in {self._language.name}"
            raise self._origin.refusal(node, problem)
        return self._call_function(node, function, arguments)

    def _call_function(
        self, node: ast.Call, function: Callable[..., Any], arguments: list[Value]
    ) -> Value:
        if len(arguments) != function.__code__.co_argcount:
            raise self._origin.refusal(node, f"it takes {function.__code__.co_argcount} arguments")
        try:
            call = self._call(function, arguments)
        except RecursionError:
            raise self._origin.refusal(node, "a function calls itself through this") from None
        # MATLAB would pass a copy, where C and Python would see the change.
        shared = [a.owner for a in arguments if a.type.axes or issubclass(a.type.base, Struct)]
        if any(shared.count(record) > 1 for record in call.changes):
            problem = "pass a record that is written to only once: it or an array of it, not both"
            raise self._origin.refusal(node, problem)
        return call

    def _arguments(self, node: ast.Call) -> list[Value]:
        arguments = []
        for argument in node.args:
            if isinstance(argument, ast.Starred):
                span = self.value(argument.value, Type(tuple))
                arguments += [self._item(argument, span, self.literal(end)) for end in (0, 1)]
            else:
                arguments.append(self.value(argument))
        return arguments
