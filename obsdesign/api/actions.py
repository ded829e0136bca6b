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
    """Design an observer of any family, and return its verified gain table.

    Parameters
    ----------
    spec : spec or path
        A `Spec`, `PackSpec`, `HealthSpec` or `SystemSpec`, or a design file.
    method : {"lmi", "sector", "riccati"}, optional
        Overrides `design.method`. A general model has no "sector"; packs and health take none.
    solver : {"clarabel", "scs", "picos"}, optional
        Overrides `design.solver`. Packs and health take none.
    progress : callable, optional
        Called with a line of text at each step.

    Returns
    -------
    GainTable
        Or the gain table of the spec's family.

    Raises
    ------
    InputError
        If the spec is unusable. A value that is only unlikely for its unit gives a `UserWarning`.
    NoCertificateError
        If nothing can be proved.

    Examples
    --------
    With `spec` from `help(obsdesign)`:

    >>> import obsdesign
    >>> table = obsdesign.design(spec)
    >>> table.claim.soc_error_bound < 0.03
    True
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
    """Recompute a gain table's claim from the model in it, exactly and with no solver.

    Parameters
    ----------
    table : gain table or path
        A gain table of any family, or the path of its `gains.json`.

    Returns
    -------
    Verdict
        Or the verdict of the gain table's family. It is true if `verified`. `summary` gives the
        claim in a sentence, `assumptions` all that it needs, and `failures` each condition that
        fails. A refuted claim raises nothing until you call `require()`.

    Raises
    ------
    InputError
        If the file is not a gain table.

    Examples
    --------
    With `table` from `help(obsdesign)`:

    >>> import obsdesign
    >>> verdict = obsdesign.verify(table)
    >>> verdict.verified, verdict.soc_error_bound < 0.03
    (True, True)
    """
    table = any_table(table)
    return families.of_table(table).verify(table)


def replay(
    table: AnyTable, log: "LogSource | Log", *, initial_soc: float | None = None, **options: Any
) -> "Replay | Any":
    """Run a gain table's observer over a log.

    Parameters
    ----------
    table : gain table or path
        Of a single cell, a pack or health.
    log : path or pandas.DataFrame
        Read as docs/files.md describes. In its plainest form it has the columns `Test Time / s`,
        `Voltage / V` and `Current / A`, and positive current charges.
    initial_soc : float, optional
        The first estimate, from 0 to 1. Without it, the first valid row gives it.
    **options
        Only `options=ReadOptions(...)`, which settles what the log leaves open.

    Returns
    -------
    Replay
        Or the replay of the gain table's family. `time_s`, `soc`, `flags` and, except for health,
        `soc_error_bound` have a value per row. `notes` say what was done about gaps and the like.

    Raises
    ------
    InputError
        If the log or the gain table is unusable, or the gain table is a general model's.
    NoCertificateError
        If the gain table does not verify.

    Examples
    --------
    With `table` and `log` from `help(obsdesign)`:

    >>> import obsdesign
    >>> result = obsdesign.replay(table, log, initial_soc=0.5)
    >>> all(abs(result.soc - result.reference_soc) <= result.soc_error_bound)
    True
    """
    table = any_table(table)
    family, read_options = families.of_table(table), options.pop("options", None)
    family.refuse_options("replay", options)
    request = ReplayRequest(log, initial_soc, read_options)
    return family.runtime().replayer(table, request).result()


def stress(
    table: AnyTable, *, runs: int | None = None, seed: int = 0, progress: Progress | None = None
) -> "StressResult | Any":
    """Search for the worst case, among cells whose errors sit at their limits.

    Parameters
    ----------
    table : gain table or path
        Of any family. It need not verify.
    runs : int, optional
        How many runs to play; by default fewer the longer that each one is.
    seed : int, default 0
        Seeds the random numbers.
    progress : callable, optional
        Called with a line of text at each step.

    Returns
    -------
    StressResult
        Or the result of the gain table's family. `broken` is true if a run broke the claim. For a
        single cell, `worst_error` stands beside `bound`.

    Raises
    ------
    InputError
        If the gain table is unusable, `runs` is under 1, or `seed` is negative.
    NoCertificateError
        If the gains of a gain table for health cannot be run at all.

    Examples
    --------
    With `table` from `help(obsdesign)`:

    >>> import obsdesign
    >>> found = obsdesign.stress(table, runs=4)
    >>> print(found.broken, found.worst_error <= found.bound)
    False True
    """
    table = any_table(table)
    if (runs is not None and runs < 1) or seed < 0:
        raise InputError(f"runs must be 1 or more and seed 0 or more (got {runs} and {seed}).")
    runtime = families.of_table(table).runtime()
    return runtime.stress(table, runs, seed, progress or (lambda _: None))


def export(
    table: AnyTable, folder: str | os.PathLike[str], *, to: str, prefix: str = "soc"
) -> list[Path]:
    """Verify a gain table, and write it as code or as a spreadsheet.

    Parameters
    ----------
    table : gain table or path
        A gain table of any family, or the path of its `gains.json`.
    folder : path
        Where to write. It is made if need be, and files of the same names are replaced.
    to : {"c", "python", "matlab", "csv", "fmu"}
        The target.
    prefix : str, default "soc"
        Starts the name of every file and function: up to 22 letters, digits and underscores.

    Returns
    -------
    list of pathlib.Path
        The files that were written.

    Raises
    ------
    InputError
        If an argument is unusable, or the folder cannot be written.
    NoCertificateError
        If the gain table does not verify. Nothing is then written.

    Examples
    --------
    With `table` from `help(obsdesign)`:

    >>> import obsdesign
    >>> files = obsdesign.export(table, "firmware", to="c")
    >>> "soc_observer.c" in [file.name for file in files]
    True
    """
    folder, to, prefix = checked_request(folder, to, prefix)
    verdict = verify(table)
    verdict.require()
    family = families.of_table(verdict.table)
    return write_export(family.runtime().export(verdict), folder, to, prefix)
