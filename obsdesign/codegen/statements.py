"""Translates the statements of one function of a kernel, for one table."""

import ast
import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from obsdesign.codegen.expressions import Expressions, value_of
from obsdesign.codegen.language import Language
from obsdesign.codegen.origins import Origin
from obsdesign.codegen.tree import (
    COUNT,
    NOTHING,
    TRUTH,
    Function,
    Statement,
    Type,
    Value,
    Variable,
    pruned,
    used_by,
    walk,
)
from obsdesign.runtime.primitives import unrolled


class Translation:
    """`function` is the result. `parameters` also has those that this table leaves unused."""

    def __init__(
        self,
        source: Callable[..., Any],
        types: Sequence[Type],
        language: Language,
        table: object,
        call: Callable[[Callable[..., Any], Sequence[Value]], Value],
    ) -> None:
        self._origin, self._language = Origin(source), language
        self._expressions = Expressions(self._origin, language, table, call)
        self._result = NOTHING
        definition = self._origin.definition
        self._declarations: dict[Variable, ast.stmt | ast.arg] = {}
        arguments = zip(definition.args.args, types, strict=True)
        self.parameters = [self._declare(node, node.arg, kind) for node, kind in arguments]
        for parameter in self.parameters:
            parameter.is_parameter = True
        summary = ast.get_docstring(definition)
        body = pruned(self._statements(definition.body[1:] if summary else definition.body))
        if body and body[-1].kind == "return" and body[-1].value is None:
            del body[-1]
        used, changed = used_by(body), _changed_by(body)
        called = {item.name for item in used if isinstance(item, Function)}
        for variable, node in self._declarations.items():
            if variable in used and variable.name in called:
                raise self._origin.refusal(node, f"`{variable.name}` would hide a function")
        self.function = Function(
            name=language.function_name(definition.name),
            summary=summary or "",
            parameters=[p for p in self.parameters if p in used],
            body=body,
            result=self._result,
            changes=[p for p in self.parameters if p in changed],
        )

    def _declare(self, node: ast.stmt | ast.arg, name: str, kind: Type) -> Variable:
        # A name with capitals could hide a constant, one of the table's numbers or a type.
        if not re.fullmatch(r"[a-z][a-z0-9_]*", name):
            raise self._origin.refusal(node, f"name `{name}` in lower case, from a letter a to z")
        variable = Variable(self._language.variable_name(name), kind)
        self._declarations[variable] = node
        self._expressions.scope[name] = variable
        return variable

    def _block(self, nodes: list[ast.stmt]) -> list[Statement]:
        """As in C, a variable ends with the block that first assigns it."""
        outer = self._expressions.scope
        self._expressions.scope = outer.new_child()
        body = self._statements(nodes)
        self._expressions.scope = outer
        return body

    def _statements(self, nodes: list[ast.stmt]) -> list[Statement]:
        body: list[Statement] = []
        for node in nodes:
            statements = self._statement(node)
            if statements:
                first = statements[0]
                first.comments = self._origin.comments_above(node) + first.comments
                first.remark = self._origin.remark(node) or first.remark
            body += statements
            if body and body[-1].kind == "return":
                break
        return body

    def _statement(self, node: ast.stmt) -> list[Statement]:
        match node:
            case ast.Assign(targets=[target]) | ast.AnnAssign(target=target) if node.value:
                return [self._assignment(node, target, node.value, None)]
            case ast.AugAssign():
                return [self._assignment(node, node.target, node.value, node.op)]
            case ast.Expr(value=ast.Call()):
                return [Statement("call", self._expressions.changing_value(node.value))]
            case ast.Return():
                return [self._return(node)]
            case ast.If():
                return self._branch(node)
            case ast.While(orelse=[]):
                condition = self._expressions.value(node.test, TRUTH)
                return [Statement("while", condition, body=self._block(node.body))]
            case ast.For(target=ast.Name(id=counter), iter=ast.Call(args=[_]) as call, orelse=[]):
                return self._loop(node, counter, call)
        raise self._origin.refusal(node, "this statement is outside the printable subset")

    def _assignment(
        self, node: ast.stmt, target: ast.expr, source: ast.expr, operation: ast.AST | None
    ) -> Statement:
        if isinstance(target, ast.Name):
            statement = self._local_assignment(node, target.id, source)
            assert statement.variable is not None
            place = value_of(statement.variable)
        else:
            place = self._expressions.value(target)
            if place.owner is None or place.member is None or place.type.axes:
                raise self._origin.refusal(node, "write only to a number in a record parameter")
            statement = Statement("store", self._expressions.value(source), target=place)
        assert statement.value is not None
        if operation is not None:
            statement.operator = self._expressions.symbol(
                node, operation, place.type, statement.value.type
            )
            if statement.operator not in ("+", "-", "*", "/", "|") or statement.declares:
                raise self._origin.refusal(node, "use +=, -=, *=, /= or |= on what has a value")
            if statement.operator == "/" and place.member and place.member.compensated:
                raise self._origin.refusal(node, "a compensated sum cannot be divided")
        elif statement.value.type != place.type:
            raise self._origin.refusal(node, "this gives a value of another type than before")
        return statement

    def _local_assignment(self, node: ast.stmt, name: str, source: ast.expr) -> Statement:
        value = self._expressions.changing_value(source)
        if value.type.base in (tuple, type(None)) or (value.owner and not _is_copied(value.type)):
            raise self._origin.refusal(node, "name only numbers, named tuples and the table's rows")
        scope = self._expressions.scope
        declares = name not in scope
        variable = self._declare(node, name, value.type) if declares else scope[name]
        if not isinstance(variable, Variable) or variable.is_counter:
            raise self._origin.refusal(node, "a loop's counter must not change")
        variable.assignments += 1
        return Statement("assign", value, variable=variable, declares=declares)

    def _return(self, node: ast.Return) -> Statement:
        if node.value is None:
            return Statement("return", None)
        value = self._expressions.changing_value(node.value)
        if self._result not in (NOTHING, value.type) or not _is_copied(value.type):
            raise self._origin.refusal(node, "return one type: a number or a named tuple")
        self._result = value.type
        return Statement("return", value)

    def _branch(self, node: ast.If) -> list[Statement]:
        condition = self._expressions.value(node.test, TRUTH)
        if condition.known is not None:
            return self._statements(node.body if condition.known else node.orelse)
        body, otherwise = self._block(node.body), self._block(node.orelse)
        return [Statement("if", condition, body=body, otherwise=otherwise)]

    def _loop(self, node: ast.For, counter: str, call: ast.Call) -> list[Statement]:
        scope, count = self._expressions.scope, self._expressions.value(call.args[0], COUNT)
        if self._expressions.global_named(call.func) is not unrolled or counter in scope:
            raise self._origin.refusal(node, "loop a new name over range(n) or unrolled(n)")
        # C works the count out again at each turn.
        variables = [used for used in count.uses if isinstance(used, Variable)]
        if count.known is None and not all(variable.is_counter for variable in variables):
            raise self._origin.refusal(node, "the count may rest only on lengths and counters")
        if count.known is not None and (count.known < 2 or ast.unparse(call.func) == "unrolled"):
            body: list[Statement] = []
            for turn in range(int(count.known)):
                scope[counter] = self._expressions.literal(turn)
                copy = self._statements(node.body)
                body += [replace(s, comments=[], remark="") for s in copy] if turn else copy
                del scope[counter]
                if body and body[-1].kind == "return":
                    break
            return body
        variable = self._declare(node, counter, COUNT)
        variable.is_counter = True
        body = self._block(node.body)
        del scope[counter]
        return [Statement("for", count, variable=variable, body=body)]


def _is_copied(kind: Type) -> bool:
    """Whether every language holds such a value itself, and not a reference to it."""
    return not kind.axes and (kind.base in (float, int, bool) or hasattr(kind.base, "_fields"))


def _changed_by(body: list[Statement]) -> set[Variable | None]:
    changed: set[Variable | None] = set()
    for statement in walk(body):
        if statement.target is not None:
            changed.add(statement.target.owner)
        if statement.value is not None:
            changed.update(statement.value.changes)
    return changed
