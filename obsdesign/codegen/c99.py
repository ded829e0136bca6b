"""C99 for firmware, holding only the paths that the table needs, and its self-test."""

import re
import struct
from collections.abc import Iterator
from typing import Any, get_type_hints

import numpy as np

from obsdesign.codegen.c_language import (
    C99,
    block_comment,
    count_type,
    line_comment,
    number,
    support_code,
)
from obsdesign.codegen.expressions import type_of_entry
from obsdesign.codegen.interface import Interface
from obsdesign.codegen.program import Parts, Program
from obsdesign.codegen.source import fill, nested
from obsdesign.runtime.saved_bytes import Slot, with_checksum
from obsdesign.runtime.structs import ROOM, Field, Struct, axis_lengths, length_of

_SUPPORT = "/* support */"  # where the template takes the definitions that its code needs


def render(interface: Interface, prefix: str) -> dict[str, str]:
    estimator, language = interface.estimator, C99(interface, prefix)
    program = Program(language, interface)
    parts = program.parts()
    first_soc = 0.25 if interface.starts_exactly else None
    first_saved = estimator.save(estimator.restart(estimator.start(first_soc)))
    values = {
        "c": literal,
        "string": string,
        "note": block_comment,
        "program": program,
        "state_type": language.type_name(estimator.kernel.state),
        "estimate_type": language.type_name(estimator.kernel.estimate),
        "state_members": _members(interface, estimator.kernel.state),
        "has_sums": any(field.compensated for field in estimator.kernel.state.fields().values()),
        "estimate_members": _estimate_members(interface),
        "constants": list(_constants(language, parts)),
        "tuples": [_tuple_definition(language, kind) for kind in parts.tuples],
        "code": program.code(parts),
        "table_lines": list(_table_lines(interface, language, parts)),
        "state_numbers": list(_state_numbers(interface)),
        "slots": list(_all_slot_lines(interface)),
        "widest_count": max(_count_types(interface), key=_bits),
        "header_words": [f"0x{word:08x}u" for word in struct.unpack("<3I", first_saved[:12])],
        "first_saved": first_saved,
        "foreign": with_checksum(estimator.kernel.saved_magic.ljust(len(first_saved) - 4, b"\0")),
        "cases": interface.cases(),
    }
    source = fill("observer.c", interface, prefix, **values)
    code_alone = re.sub(r"/\*.*?\*/", "", source, flags=re.DOTALL)
    support = support_code(code_alone, interface.compact)
    return {
        f"{interface.module}.h": fill("observer.h", interface, prefix, **values),
        f"{interface.module}.c": source.replace(_SUPPORT, support),
        f"{interface.part}tables.h": fill("tables.h", interface, prefix, **values),
        f"{interface.part}selftest.c": fill("selftest.c", interface, prefix, **values),
    }


def literal(value: Any) -> str:
    """A number, or nested numbers, in C. Each float reads back as the same float32."""
    return nested(value.tolist() if isinstance(value, np.ndarray) else value, number, "{}")


def string(text: str | bytes) -> str:
    """A string literal with no quote, trigraph or comment mark in it."""
    if isinstance(text, bytes):
        return '"' + "".join(f"\\{byte:o}" for byte in text) + '"'
    plain = (
        chr(b) if 32 <= b < 127 and chr(b) not in '"\\?*' else f"\\{b:03o}" for b in text.encode()
    )
    return '"' + "".join(plain) + '"'


def _define(name: str, value: float, remark: str = "") -> str:
    text = number(value)
    line = f"#define {name} ({text})" if text.startswith("-") else f"#define {name} {text}"
    return f"{line} {line_comment(remark)}" if remark else line


def _constants(language: C99, parts: Parts) -> Iterator[str]:
    for constant in parts.constants:
        if constant.name not in language.defined and not constant.name.startswith("N_"):
            yield _define(constant.name, constant.value, constant.comment)


def _bits(count_type: str) -> int:
    return int(count_type.removeprefix("uint").removesuffix("_t"))


def _members(interface: Interface, kind: type[Struct]) -> str:
    table, rows = interface.estimator.table, []
    fields = list(interface.fields(kind).items())
    # Thumb's short instructions reach only a struct's first bytes. A table's rows keep their order.
    if interface.compact and kind is interface.estimator.kernel.state:
        fields.sort(
            key=lambda item: item[1].kind is float or _bits(count_type(item[1], interface)) > 16
        )
    for name, field in fields:
        base = "float" if field.kind is float else count_type(field, interface)
        lengths = [length_of(field, table), 2 if field.compensated else None]
        rows.append((f"{base} {name}{''.join(f'[{n}]' for n in lengths if n)};", field.meaning))
    width = max(len(declaration) for declaration, _ in rows)
    return "\n".join(f"    {member:{width}} {line_comment(meaning)}" for member, meaning in rows)


def _estimate_members(interface: Interface) -> str:
    """A member never moves, so those that came later follow the flags."""
    lines = _members(interface, interface.estimator.kernel.estimate).splitlines()
    lines.insert(len(lines) - len(interface.after_flags), "    uint32_t flags;")
    return "\n".join(lines)


def _tuple_definition(language: C99, kind: type) -> dict[str, Any]:
    members = {name: language.type_name(hint) for name, hint in get_type_hints(kind).items()}
    return {"name": kind.__name__, "summary": kind.__doc__, "members": members}


def _table_lines(interface: Interface, language: C99, parts: Parts) -> Iterator[str]:
    """The lengths, and then each of the table's numbers that the code uses."""
    table = interface.estimator.table
    lengths = axis_lengths(table) | {interface.readings.name: interface.readings.length}
    yield from (_define(f"N_{axis.upper()}", length) for axis, length in lengths.items() if axis)
    yield ""
    for name, value in table._asdict().items():
        if name not in parts.table_entries:
            continue
        kind = type_of_entry(table, name)
        if kind.base is tuple:
            yield _define(f"{name.upper()}_LOW", value[0])
            yield _define(f"{name.upper()}_HIGH", value[1])
        elif not kind.axes:
            yield _define(name.upper(), value)
        else:
            base = language.type_name(kind.base)
            if issubclass(kind.base, Struct):
                yield f"\ntypedef struct {{\n{_members(interface, kind.base)}\n}} {base};"
            shape = "".join(f"[{language.length(axis)}]" for axis in kind.axes)
            yield f"\nstatic const {base} table_{name}{shape} = {literal(value)};"


def _place(name: str, field: Field, item: int | None, is_remainder: bool) -> str:
    indices = [item, int(is_remainder) if field.compensated else None]
    return f"state->{name}" + "".join(f"[{index}]" for index in indices if index is not None)


def _state_numbers(interface: Interface) -> Iterator[tuple[str, str, bool]]:
    """Every number of the state, its zero, and whether it is saved."""
    for name, field in interface.fields(interface.estimator.kernel.state).items():
        length = length_of(field, interface.estimator.table)
        for item in [None] if length is None else range(length):
            for is_remainder in (False, True) if field.compensated else (False,):
                place = _place(name, field, item, is_remainder)
                yield place, number(field.kind(0)), field.saved_as is not None


def _count_types(interface: Interface) -> Iterator[str]:
    yield "uint32_t"
    for field in interface.fields(interface.estimator.kernel.state).values():
        if field.kind is int:
            yield count_type(field, interface)


def _all_slot_lines(interface: Interface) -> Iterator[tuple[str, str]]:
    """An array that may be long, of plain floats, is saved in a loop."""
    estimator = interface.estimator
    for slot in estimator.saved_slots:
        field = estimator.kernel.state.fields()[slot.field]
        if field.room == ROOM:
            yield _slot_lines(interface, slot)
        elif slot.item == 0:
            loop = f"for (uint32_t i = 0u; i < {length_of(field, estimator.table)}u; i++) {{"
            writes, reads = (line.replace("[0]", "[i]") for line in _slot_lines(interface, slot))
            yield f"{loop}\n        {writes}\n    }}", f"{loop}\n        {reads}\n    }}"


def _slot_lines(interface: Interface, slot: Slot) -> tuple[str, str]:
    """The statements that write a saved number, and that read it."""
    size = number(struct.calcsize("<" + slot.code))
    field = interface.fields(interface.estimator.kernel.state).get(slot.field)
    if field is None and slot.code == "f":
        return "next = put_real(next, 0.0f);", "(void)take_real(&reader);"
    if field is None:
        return f"next = put_count(next, 0u, {size});", f"(void)take_count(&reader, {size}, 0u);"
    place = _place(slot.field, field, slot.item, slot.part == "remainder")
    if field.kind is float:
        return f"next = put_real(next, {place});", f"{place} = take_real(&reader);"
    most = number(slot.most)
    cast = f"({count_type(field, interface)})"
    if slot.code == "f":
        taken = f"take_real_count(&reader, {most})"
        return f"next = put_real(next, (float){place});", f"{place} = {cast}{taken};"
    taken = f"take_count(&reader, {size}, {most})"
    return f"next = put_count(next, {place}, {size});", f"{place} = {cast}{taken};"
