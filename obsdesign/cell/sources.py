"""Specs as callers hand them over, and changed copies of them."""

import os
from typing import TypeAlias

from obsdesign.cell.spec import Spec
from obsdesign.core.errors import InputError
from obsdesign.core.family import of_class, require_single_cell
from obsdesign.core.records import parse

SpecSource: TypeAlias = Spec | str | os.PathLike[str]


def as_spec(spec: SpecSource) -> Spec:
    if isinstance(spec, Spec):
        return spec
    if isinstance(spec, str | os.PathLike):
        return Spec.from_file(spec)
    require_single_cell(of_class(type(spec)), "spec")
    raise InputError(f"spec: expected a Spec or a design file's path, got {type(spec).__name__}.")


def changed(spec: Spec, **sections: dict[str, object]) -> Spec:
    """A validated copy, with each dictionary merged into the section of its name."""
    merged = {name: dict(getattr(spec, name)) | keys for name, keys in sections.items()}
    return parse(Spec, dict(spec) | merged, "Spec")
