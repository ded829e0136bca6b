"""Run a sweep: reuse what is stored, design the rest, and write the summary."""

import math
import os
from collections.abc import Callable, Iterable, Mapping
from contextlib import closing
from numbers import Integral, Real
from pathlib import Path

from obsdesign.api.inputs import AnySpec
from obsdesign.codegen.spreadsheet import sheet
from obsdesign.core.errors import InputError
from obsdesign.files.text import write_atomically
from obsdesign.reports.drawing import drawn
from obsdesign.sweeps import views
from obsdesign.sweeps.cluster import import_dask, run_on_cluster
from obsdesign.sweeps.grid import list_cases, read_axes
from obsdesign.sweeps.processes import run_locally, usable_cores
from obsdesign.sweeps.result import Sweep, SweepPoint
from obsdesign.sweeps.store import Result, Store

SUMMARY, PLOT = "summary.csv", "summary.svg"


def sweep(
    specs: AnySpec | Iterable[AnySpec],
    folder: str | os.PathLike[str],
    *,
    vary: Mapping[str, Iterable[object] | str] | None = None,
    target: float | None = None,
    workers: int | None = None,
    cluster: str | None = None,
    timeout_s: float = 600.0,
    progress: Callable[[str], None] | None = None,
) -> Sweep:
    """Design and verify each spec, at every combination of the values in `vary`.

    Parameters
    ----------
    specs : spec, path or list of them
        Specs or design files, of any family.
    folder : path
        For the gain tables and the summary. What is there already is checked and reused.
    vary : dict, optional
        Per design key, such as "errors.voltage_v", its values: a list, or text as `--vary` takes
        it. docs/sweep.md lists the further keys, such as "error_scale".
    target : float, optional
        The wanted `soc_error_bound`, as a fraction.
    workers : int, optional
        How many local processes to design on; by default one per core.
    cluster : str, optional
        The address of a Dask scheduler to design on instead.
    timeout_s : float, default 600.0
        When to give up on one design, in s.
    progress : callable, optional
        Called with a line of text at each step.

    Returns
    -------
    Sweep
        `answer` sums it up, and `points` has each design. One that is invalid, has no certificate,
        crashes or runs out of time gets a `status` that says so, and raises nothing.

    Raises
    ------
    InputError
        If an argument is unusable.

    Examples
    --------
    With `spec` from `help(obsdesign)`:

    >>> import obsdesign
    >>> result = obsdesign.sweep(spec, "out", vary={"errors.voltage_v": [0.005, 0.02]}, workers=1)
    >>> [point.status for point in result.points]
    ['verified', 'verified']
    """
    _check_options(folder, target, workers, cluster, timeout_s)
    tell, axes = progress or (lambda _: None), read_axes(vary)
    tell("Reading the designs")
    cases, store = list_cases(specs, axes), Store(Path(folder))
    for name in (SUMMARY, PLOT):  # an interrupted run must not leave an earlier one's answer
        _remove(store.folder / name)
    jobs = {case.job.key: case.job for case in cases if case.job}
    results: dict[str, Result] = {}
    for number, job in enumerate(jobs.values(), start=1):
        tell(f"Checking stored results: {number} of {len(jobs)}")
        if (found := store.find(job)) is not None:
            results[job.key] = found
    reused = sum(case.job is not None and case.job.key in results for case in cases)
    missing = [job for job in jobs.values() if job.key not in results]
    redone = sum(map(store.has_trace_of, missing))
    if missing:
        tell(f"Designing: {len(results)} of {len(jobs)} done")
        with closing(
            run_locally(missing, int(workers or usable_cores()), float(timeout_s))
            if cluster is None
            else run_on_cluster(missing, cluster, float(timeout_s), tell)
        ) as outcomes:
            for job, outcome in outcomes:
                results[job.key] = store.add(job, outcome)
                tell(f"Designing: {len(results)} of {len(jobs)} done")
    points = []
    for case in cases:
        stored = results[case.job.key] if case.job else Result("invalid", case.problem)
        points.append(SweepPoint(case.design, case.values, **vars(stored)))
    target = None if target is None else float(target)
    result = Sweep(tuple(points), axes, target, store.folder, reused, redone)
    _write_summary(result)
    return result


def _check_options(
    folder: object, target: object, workers: object, cluster: object, timeout_s: object
) -> None:
    if not isinstance(folder, str | os.PathLike):
        raise InputError(f"folder: expected a path, got {type(folder).__name__}.")
    if target is not None and not (isinstance(target, Real) and 0 < float(target) < 1):
        raise InputError(f"target: give a fraction of SOC, such as 0.03 for 3 % (got {target!r}).")
    if workers is not None and not (isinstance(workers, Integral) and int(workers) >= 1):
        raise InputError(f"workers: give a whole number, 1 or more (got {workers!r}).")
    if not (isinstance(timeout_s, Real) and 0 < float(timeout_s) < math.inf):
        raise InputError(f"timeout: give a positive number of seconds (got {timeout_s!r}).")
    if cluster is None:
        return
    if not isinstance(cluster, str) or not cluster.strip():
        raise InputError("cluster: give a scheduler's address, such as tcp://127.0.0.1:8786.")
    if workers is not None:
        raise InputError("workers: a cluster has its own; give `workers` or `cluster`, not both.")
    import_dask()


def _remove(path: Path) -> None:
    try:
        path.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(
            f"{path}: cannot be replaced ({error.strerror}); choose another folder."
        ) from None


def _write_summary(result: Sweep) -> None:
    write_atomically(result.folder / SUMMARY, sheet(result.rows()))
    if svg := drawn(views.picture(result)):
        write_atomically(result.folder / PLOT, svg)
