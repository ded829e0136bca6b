"""`design`, `verify`, `replay` and `stress` for every family; `obsdesign.family` has the rules.

A path may hold any family, so results are typed `X | Any`: a type checker sees the single cell's
class, and `isinstance` narrows it to another family's.
"""

import os
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from obsdesign.cell.spec import Spec
from obsdesign.cell.table import GainTable
from obsdesign.core import family
from obsdesign.core.errors import InputError
from obsdesign.core.records import Record, parse
from obsdesign.files.text import read_toml
from obsdesign.proof.table import AnyTable, any_table

if TYPE_CHECKING:
    from obsdesign.cell.check import Verdict
    from obsdesign.cell.replay import Replay
    from obsdesign.cell.stress import StressResult
    from obsdesign.files.logs import Log, LogSource

AnySpec: TypeAlias = Record | str | os.PathLike[str]


def family_of(spec: AnySpec) -> str:
    """The family of a spec or a design file."""
    if isinstance(spec, str | os.PathLike):
        # A pipe cannot be read a second time.
        keys = read_toml(Path(spec)) if Path(spec).is_file() else {}
        return family.of_design(keys, str(spec))
    name = family.of_class(type(spec))
    if not isinstance(spec, family.spec_class(name)):
        raise InputError(
            f"spec: expected a Spec or a design file's path, got {type(spec).__name__}."
        )
    return name


def any_spec(spec: AnySpec) -> Spec | Any:
    """The validated spec, of whichever family."""
    name = family_of(spec)
    kind = family.spec_class(name)
    if isinstance(spec, Record):  # a copy made in Python has skipped its checks
        return parse(kind, dict(spec), kind.__name__)
    if name == family.SINGLE_CELL:
        return Spec.from_file(spec)
    return parse(kind, read_toml(Path(spec)), str(spec), {"folder": Path(spec).parent})


def design(
    spec: AnySpec,
    *,
    method: str | None = None,
    solver: str | None = None,
    progress: Callable[[str], None] | None = None,
) -> GainTable | Any:
    """Design an observer for a spec or a design file, and return its verified table.

    `method` and `solver` override the spec's. `progress` is called with a line of text per step.
    Raises `InputError` for bad input and `NoCertificateError` if nothing can be proved.
    """
    name = family_of(spec)
    # The single cell's design reads the file itself, to name it in its messages.
    given = spec if name == family.SINGLE_CELL else any_spec(spec)
    tell = progress or (lambda _: None)
    return family.call(name, "design", given, method=method, solver=solver, progress=tell)


def verify(table: AnyTable) -> "Verdict | Any":
    """Recompute the table's claim from the model in it, exactly and with no solver."""
    table = any_table(table)
    return family.part(table.family, "check").verify(table)


def replay(
    table: AnyTable, log: "LogSource | Log", *, initial_soc: float | None = None, **options: Any
) -> "Replay | Any":
    """Run a table over a log: a path or a DataFrame, read as docs/files.md describes.

    Without `initial_soc`, the first valid row gives it. `options=ReadOptions(...)` settles what
    the log leaves open; further keywords are the family's own.
    """
    table = any_table(table)
    return family.call(table.family, "replay", table, log, initial_soc=initial_soc, **options)


def stress(
    table: AnyTable,
    *,
    runs: int | None = None,
    seed: int = 0,
    progress: Callable[[str], None] | None = None,
) -> "StressResult | Any":
    """Play the table against cells whose errors sit at their limits. It need not be verified."""
    table = any_table(table)
    if (runs is not None and runs < 1) or seed < 0:
        raise InputError(f"runs must be 1 or more and seed 0 or more (got {runs} and {seed}).")
    return family.call(table.family, "stress", table, runs=runs, seed=seed, progress=progress)
