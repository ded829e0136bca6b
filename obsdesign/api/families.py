"""The observer families, and which of them a design file, a spec or a table is of."""

from collections.abc import Container
from typing import TYPE_CHECKING

from obsdesign.cell.family import CellFamily
from obsdesign.core.errors import InputError
from obsdesign.core.family import SINGLE_CELL, AnyFamily
from obsdesign.health.family import HealthFamily
from obsdesign.lipschitz.family import SystemFamily
from obsdesign.pack.family import PackFamily

if TYPE_CHECKING:  # `--help` lists the families, and should not wait for NumPy
    from obsdesign.proof.table import BaseTable

FAMILIES: dict[str, AnyFamily] = {
    family.name: family for family in (CellFamily(), PackFamily(), HealthFamily(), SystemFamily())
}


def named(name: object, source: str = "table") -> AnyFamily:
    """The family that a gain table names."""
    if not isinstance(name, str) or name not in FAMILIES:
        raise InputError(
            f"{source}: family: this release reads {', '.join(FAMILIES)} "
            f"(got {repr(name)[:40]}); upgrade obsdesign, or restore the file."
        )
    return FAMILIES[name]


def of_format(name: object, version: object, source: str = "table") -> AnyFamily:
    """What serves the tables of a family in a format version."""
    family = named(name, source)
    return family.variants().get(version, family) if isinstance(version, int | float) else family


def of_table(table: "BaseTable") -> AnyFamily:
    return of_format(table.family, table.format_version)


def of_design(keys: Container[str], source: str) -> AnyFamily:
    """The family of a design file with these top-level keys."""
    marked = [family for family in FAMILIES.values() if family.section and family.section in keys]
    if len(marked) > 1:
        sections = " and ".join(f"[{family.section}]" for family in marked)
        raise InputError(f"{source}: it has both {sections}; give each its own file.")
    return marked[0] if marked else FAMILIES[SINGLE_CELL]


def of_spec(spec: object) -> AnyFamily:
    for family in FAMILIES.values():
        if isinstance(spec, family.spec_class()):
            return family
    raise InputError(f"spec: expected a Spec or a design file's path, got {type(spec).__name__}.")
