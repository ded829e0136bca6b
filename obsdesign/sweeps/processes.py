"""Jobs on local processes.

Each worker is a new interpreter on a pipe. Unlike a process pool's, it does not import the
caller's script again, and it can die or be killed without harm to the others.
"""

import json
import os
import subprocess
import sys
import tempfile
import threading
from collections.abc import Generator, Sequence
from contextlib import suppress
from queue import Empty, Queue

from obsdesign.sweeps.job import Job, Outcome
from obsdesign.sweeps.worker import READY

_COMMAND = (sys.executable, "-P", "-m", "obsdesign.sweeps.worker")
_THREAD_LIMITS = ("OMP", "OPENBLAS", "MKL", "NUMBA", "RAYON")
_START_S = 300.0


class Worker:
    """Runs one job at a time in a process of its own, which it replaces when that ends.

    On Linux the process ends with the thread that started it.
    """

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self._cancelled = self._late = False

    def run(self, job: Job, timeout_s: float) -> Outcome:
        self._late = False
        try:
            if self._process is None or self._process.poll() is not None:
                self._start()
            if reply := self._exchange(job.text + "\n", timeout_s):
                return Outcome(*json.loads(reply))
        except (OSError, ValueError) as error:
            self.close()
            return Outcome("failed", f"The worker could not run: {error}")
        status, last_words = self.close()
        if self._late:
            return Outcome("failed", f"Stopped after {timeout_s:g} s; allow a longer timeout.")
        how = f"was killed by signal {-status}" if status < 0 else f"ended with status {status}"
        return Outcome("failed", f"The worker {how}. {last_words}".strip())

    def _start(self) -> None:
        self.close()
        variables = {f"{library}_NUM_THREADS": "1" for library in _THREAD_LIMITS}
        variables["VECLIB_MAXIMUM_THREADS"] = "1"
        variables["PYTHONPATH"] = os.pathsep.join(str(path or os.curdir) for path in sys.path)
        self._log = tempfile.TemporaryFile()  # noqa: SIM115 - it lasts as long as the process
        # In a session of its own, Ctrl-C reaches only the sweep, which then ends its workers.
        self._process = subprocess.Popen(
            _COMMAND,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._log,
            env=os.environ | variables,
            start_new_session=True,
        )
        while (line := self._exchange("", _START_S)) != READY:  # site hooks may print first
            if line is None:
                raise OSError(self.close()[1] or "it did not start")

    def _exchange(self, request: str, timeout_s: float) -> str | None:
        """The reply, or None if the process ended before a whole one."""
        process = self._process
        assert process and process.stdin and process.stdout
        if self._cancelled:
            return None
        alarm = threading.Timer(min(timeout_s, threading.TIMEOUT_MAX), self._expire, [process])
        alarm.daemon = True
        alarm.start()
        try:
            process.stdin.write(request.encode())
            process.stdin.flush()
            line = process.stdout.readline()
        except OSError:
            return None
        finally:
            alarm.cancel()
        return line.decode(errors="replace").strip() if line.endswith(b"\n") else None

    def _expire(self, process: subprocess.Popen[bytes]) -> None:
        self._late = True
        process.kill()

    def cancel(self) -> None:
        """Make `run` return at once, now and from now on; any thread may call this."""
        self._cancelled = True
        if process := self._process:
            process.kill()

    def close(self) -> tuple[int, str]:
        """End the process; return its exit status and the last line that it printed."""
        process, self._process = self._process, None
        if process is None:
            return 0, ""
        with suppress(OSError):
            assert process.stdin
            process.stdin.close()
        with suppress(subprocess.TimeoutExpired):  # one that is dying keeps its own status
            process.wait(1)
        with process, self._log:
            process.kill()
            self._log.seek(max(0, self._log.seek(0, os.SEEK_END) - 2000))
            lines = self._log.read().decode(errors="replace").strip().splitlines()
        return process.returncode, "".join(lines[-1:])


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


def run_locally(
    jobs: Sequence[Job], count: int, timeout_s: float
) -> Generator[tuple[Job, Outcome], None, None]:
    """Yield each outcome as it comes. Closing the generator ends every worker."""
    waiting = iter(jobs)
    # Workers wait for a slow reader, so that a kill cannot lose a backlog of finished designs.
    finished: Queue[tuple[Job, Outcome]] = Queue(maxsize=1)
    lock, stopped = threading.Lock(), threading.Event()

    def serve(worker: Worker) -> None:
        while not stopped.is_set():
            with lock:
                job = next(waiting, None)
            if job is None:
                break
            finished.put((job, worker.run(job, timeout_s)))
        worker.close()

    workers = [Worker() for _ in range(min(count, len(jobs)))]
    threads = [threading.Thread(target=serve, args=(w,), daemon=True) for w in workers]
    try:
        for thread in threads:
            thread.start()
        for _ in jobs:
            yield finished.get()
    finally:
        stopped.set()
        for worker in workers:
            worker.cancel()
        while any(thread.is_alive() for thread in threads):
            with suppress(Empty):
                finished.get(timeout=0.01)
