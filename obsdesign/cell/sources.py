"""Specs and tables as callers hand them over, and changed copies of specs."""

import os
from typing import TypeAlias

from obsdesign.cell.spec import OTHER_FAMILIES, Spec
from obsdesign.cell.table import GainTable
from obsdesign.core.errors import InputError
from obsdesign.core.family import require_single_cell, single_cell_refusal
from obsdesign.core.records import parse
from obsdesign.proof.table_file import table_of

SpecSource: TypeAlias = Spec | str | os.PathLike[str]
TableSource: TypeAlias = GainTable | str | os.PathLike[str]


def as_spec(spec: SpecSource) -> Spec:
    if isinstance(spec, Spec):
        return spec
    if isinstance(spec, str | os.PathLike):
        return Spec.from_file(spec)
    refuse_other_families(spec, "spec")
    raise InputError(f"spec: expected a Spec or a design file's path, got {type(spec).__name__}.")


def as_table(table: TableSource) -> GainTable:
    source = str(table) if isinstance(table, str | os.PathLike) else "table"
    return table_of(GainTable, table, lambda family: single_cell_refusal(family, source))


def refuse_other_families(given: object, source: str, feature: str = "this") -> None:
    for family, package in OTHER_FAMILIES.items():
        if any(base.__module__.startswith(f"obsdesign.{package}.") for base in type(given).__mro__):
            require_single_cell(family, source, feature)


def changed(spec: Spec, **sections: dict[str, object]) -> Spec:
    """A validated copy, with each dictionary merged into the section of its name."""
    merged = {name: dict(getattr(spec, name)) | keys for name, keys in sections.items()}
    return parse(Spec, dict(spec) | merged, "Spec")
