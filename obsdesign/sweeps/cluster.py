"""Jobs on a Dask cluster.

A Dask worker hands each job to a child process, as a local sweep does. So its threads never share
a solver, and a design that crashes or hangs costs the cluster no worker.
"""

import threading
import time
from collections.abc import Callable, Generator, Sequence
from contextlib import suppress
from itertools import islice
from typing import Any

from obsdesign.core.errors import InputError
from obsdesign.sweeps.job import Job, Outcome
from obsdesign.sweeps.processes import Worker

_CONNECT_S = 10.0
_POLL_S = 2.0
_IDLE_S = 30.0
_JOBS_PER_THREAD = 2
_idle: dict[int, tuple[Worker, threading.Timer]] = {}


def run_on_worker(text: str, timeout_s: float) -> tuple[str, str]:
    """The Dask task. Each thread keeps its child process until that has been idle for a while."""
    thread = threading.get_ident()
    worker, timer = _idle.pop(thread, (Worker(), None))
    if timer is not None:
        timer.cancel()
    status, result = worker.run(Job(text), timeout_s)
    timer = threading.Timer(_IDLE_S, _retire, [thread])
    timer.daemon = True
    _idle[thread] = worker, timer
    timer.start()
    return status, result


def _retire(thread: int) -> None:
    with suppress(KeyError):
        _idle.pop(thread)[0].close()


def import_dask() -> Any:
    try:
        import distributed
    except ImportError:
        raise InputError(
            'cluster: this needs Dask; run pip install ".[dask]" in a clone, or pip install '
            "distributed."
        ) from None
    return distributed


def run_on_cluster(
    jobs: Sequence[Job], address: str, timeout_s: float, tell: Callable[[str], None]
) -> Generator[tuple[Job, Outcome], None, None]:
    """Yield each outcome as it comes. If the cluster is lost, the remaining jobs fail."""
    dask = import_dask()
    try:
        client = dask.Client(address, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"cluster: no Dask scheduler answers at {address} ({error}); check the address."
        ) from None
    waiting, staffed_at = iter(jobs), time.monotonic()
    running: dict[Any, Job] = {}
    try:
        while True:
            threads = sum(client.nthreads().values())
            if threads:
                staffed_at = time.monotonic()
            elif time.monotonic() - staffed_at > timeout_s:
                reason = f"The cluster had no worker for {timeout_s:g} s."
                break
            else:
                tell("Waiting for the cluster to have a worker")
            # A short queue keeps workers busy, and a kill cannot lose a backlog of results.
            for job in islice(waiting, max(0, _JOBS_PER_THREAD * max(1, threads) - len(running))):
                running[client.submit(run_on_worker, job.text, timeout_s, pure=False)] = job
            if not running:
                return
            deadline = time.monotonic() + _POLL_S
            while not any(f.done() for f in running) and time.monotonic() < deadline:
                time.sleep(0.02)
            for future in [future for future in running if future.done()]:
                yield running.pop(future), _outcome(future)
    except Exception as error:  # a closing client raises many kinds
        reason = f"The cluster was lost ({error})."
    finally:
        client.close()
    for job in [*running.values(), *waiting]:
        yield job, Outcome("failed", reason)


def _outcome(future: Any) -> Outcome:
    try:
        return Outcome(*future.result())
    except Exception as error:
        return Outcome("failed", f"Dask reports {type(error).__name__}: {error}")
