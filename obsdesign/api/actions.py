"""`design`, `verify`, `replay`, `stress` and `export`, for every family.

A path may hold any family, so results are typed `X | Any`: a type checker sees the single cell's
class, and `isinstance` narrows it to another family's.
"""

import os
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

from obsdesign.api import families
from obsdesign.api.inputs import AnySpec, any_spec, any_table
from obsdesign.api.unit_notes import unit_notes
from obsdesign.codegen.writing import checked_request, write_export
from obsdesign.core.errors import InputError
from obsdesign.core.family import AnyFamily, Progress, ReplayRequest
from obsdesign.core.records import Record
from obsdesign.proof.table import AnyTable

if TYPE_CHECKING:
    from obsdesign.cell.check import Verdict
    from obsdesign.cell.replay import Replay
    from obsdesign.cell.stress import StressResult
    from obsdesign.cell.table import GainTable
    from obsdesign.files.logs import Log, LogSource


def design(
    spec: AnySpec,
    *,
    method: str | None = None,
    solver: str | None = None,
    progress: Progress | None = None,
) -> "GainTable | Any":
    """Design an observer for a spec or a design file, and return its verified table.

    `method` and `solver` override the spec's. `progress` is called with a line of text per step.
    Raises `InputError` for bad input and `NoCertificateError` if nothing can be proved.
    """
    family, prepared = prepare(spec, method, solver)
    for note in unit_notes(prepared):
        warnings.warn(note, stacklevel=2)
    return family.design(prepared, progress or (lambda _: None))


def prepare(spec: AnySpec, method: str | None, solver: str | None) -> tuple[AnyFamily, Record]:
    """A spec's family, and the spec as that family is to design it."""
    parsed = any_spec(spec)
    source = type(parsed).__name__ if isinstance(spec, Record) else str(spec)
    family = families.of_spec(parsed)
    return family, family.prepare(parsed, source, method, solver)


def verify(table: AnyTable) -> "Verdict | Any":
    """Recompute the table's claim from the model in it, exactly and with no solver."""
    table = any_table(table)
    return families.of_table(table).verify(table)


def replay(
    table: AnyTable, log: "LogSource | Log", *, initial_soc: float | None = None, **options: Any
) -> "Replay | Any":
    """Run a table over a log: a path or a DataFrame, read as docs/files.md describes.

    Without `initial_soc`, the first valid row gives it. `options=ReadOptions(...)` settles what
    the log leaves open.
    """
    table = any_table(table)
    family, read_options = families.of_table(table), options.pop("options", None)
    family.refuse_options("replay", options)
    request = ReplayRequest(log, initial_soc, read_options)
    return family.runtime().replayer(table, request).result()


def stress(
    table: AnyTable, *, runs: int | None = None, seed: int = 0, progress: Progress | None = None
) -> "StressResult | Any":
    """Play the table against cells whose errors sit at their limits. It need not be verified."""
    table = any_table(table)
    if (runs is not None and runs < 1) or seed < 0:
        raise InputError(f"runs must be 1 or more and seed 0 or more (got {runs} and {seed}).")
    runtime = families.of_table(table).runtime()
    return runtime.stress(table, runs, seed, progress or (lambda _: None))


def export(
    table: AnyTable, folder: str | os.PathLike[str], *, to: str, prefix: str = "soc"
) -> list[Path]:
    """Write a table into `folder` as "c", "python", "matlab", "csv" or "fmu"; return the files.

    `prefix` starts the name of every file and function. A table that does not verify raises
    `NoCertificateError`, and nothing is written.
    """
    folder, to, prefix = checked_request(folder, to, prefix)
    verdict = verify(table)
    verdict.require()
    family = families.of_table(verdict.table)
    return write_export(family.runtime().export(verdict), folder, to, prefix)
