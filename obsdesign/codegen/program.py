"""A family's kernel, translated for one table into one language."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from obsdesign.codegen.expressions import value_of
from obsdesign.codegen.interface import Interface
from obsdesign.codegen.language import Language
from obsdesign.codegen.origins import SubsetError
from obsdesign.codegen.statements import Translation
from obsdesign.codegen.tree import (
    REAL,
    Constant,
    Function,
    TableEntry,
    Type,
    Value,
    Variable,
    used_by,
    uses_of,
)


@dataclass(frozen=True)
class Parts:
    """All that some calls need. Functions and named tuples follow those that they use."""

    functions: list[Function]
    constants: list[Constant]
    table_entries: set[str]
    tuples: list[type]


class Program:
    """Each attribute is a call of the kernel's function of that name, with plainly named values."""

    def __init__(self, language: Language, interface: Interface) -> None:
        estimator = interface.estimator
        self._language, self._table = language, estimator.table
        self._translations: dict[tuple[object, ...], tuple[Translation, Function]] = {}
        self._begun: set[tuple[object, ...]] = set()
        self._functions: list[Function] = []
        kernel = estimator.kernel
        table = _given("table", Type(type(estimator.table)))
        state, before = _given("state", Type(kernel.state)), _given("before", Type(kernel.state))
        step_arguments = interface.step_arguments or {
            "elapsed_s": REAL,
            "current_a": REAL,
            "readings": Type(float, (interface.readings,)),
            "temperature_c": REAL,
        }
        sample = {name: _given(name, kind) for name, kind in step_arguments.items()}
        first = [_given(name, kind) for name, kind in interface.start_arguments.items()]
        estimate = _given("estimate", Type(kernel.estimate))
        self.step = self._call(kernel.step, [table, state, *sample.values(), estimate])
        self.start = self._call(kernel.start, [table, state, *first])
        self.restart = self._call(kernel.restart, [table, state, before])
        self.is_possible = self._call(kernel.is_possible, [table, state])
        self.rest = self._call(kernel.rest, [table, state, _given("rest_s", REAL)])
        self.carry_capacity = None
        if interface.carry_capacity:
            ends = _given("low_ah", REAL), _given("high_ah", REAL)
            self.carry_capacity = self._call(interface.carry_capacity, [table, state, *ends])
        temperature = sample.get("temperature_c")
        self.takes_temperature = temperature is not None and temperature.uses <= self.step.uses

    def parts(self, *calls: Value) -> Parts:
        """Those of the calls given, or of all."""
        every = self.step, self.start, self.restart, self.is_possible, self.rest
        used = set(uses_of(calls or (*every, self.carry_capacity or self.start)))
        functions: list[Function] = []
        for function in reversed(self._functions):
            if function in used:
                functions.insert(0, function)
                used |= used_by(function.body)
        constants = [item for item in used if isinstance(item, Constant)]
        names = [constant.name for constant in constants]
        if repeated := {name for name in names if names.count(name) > 1}:
            raise SubsetError(f"{', '.join(sorted(repeated))}: two constants have this name")
        tuples = [item for item in used if isinstance(item, type)]
        return Parts(
            functions,
            sorted(constants, key=lambda constant: constant.name),
            {item.name for item in used if isinstance(item, TableEntry)},
            sorted(tuples, key=lambda kind: (_depth(kind), kind.__name__)),
        )

    def code(self, parts: Parts, gap: str = "\n\n") -> str:
        return gap.join(map(self._language.definition, parts.functions))

    def _call(self, source: Callable[..., Any], arguments: Sequence[Value]) -> Value:
        types = [argument.type for argument in arguments]
        key = (source, *types)
        if key not in self._translations:
            if key in self._begun:
                raise RecursionError
            self._begun.add(key)
            translation = Translation(source, types, self._language, self._table, self._call)
            self._translations[key] = translation, self._registered(translation.function, types)
        translation, registered = self._translations[key]
        given = dict(zip(translation.parameters, arguments, strict=True))
        passed = [given[parameter] for parameter in translation.function.parameters]
        owners = [given[parameter].owner for parameter in translation.function.changes]
        return Value(
            f"{registered.name}({', '.join(map(self._language.read, passed))})",
            registered.result,
            uses_of(passed) | {registered},
            changes=tuple(owner for owner in owners if owner),
        )

    def _registered(self, function: Function, types: Sequence[Type]) -> Function:
        """The function, or its equal. One that differs with an array's length is named for it."""
        suffix = next((f"_{kind.axes[0].name}" for kind in types if kind.axes), "_")
        while namesake := next((f for f in self._functions if f.name == function.name), None):
            if self._language.definition(namesake) == self._language.definition(function):
                return namesake
            function.name += suffix
        self._functions.append(function)
        return function


def _given(name: str, kind: Type) -> Value:
    return value_of(Variable(name, kind, is_parameter=True))


def _depth(kind: type) -> int:
    members = [hint for hint in kind.__annotations__.values() if hasattr(hint, "_fields")]
    return 1 + max(map(_depth, members), default=0)
