"""A worker process: a job on each line of its input, an outcome on each line of its output."""

import ctypes
import json
import os
import signal
import sys
import threading
from queue import SimpleQueue

READY = "ready"
_PR_SET_PDEATHSIG = 1


def _listen(lines: SimpleQueue[bytes]) -> None:
    # Unbuffered, as a thread that holds stdin's lock would block the interpreter's exit.
    pending = b""
    while chunk := os.read(0, 2**20):
        *whole, pending = (pending + chunk).split(b"\n")
        for line in whole:
            lines.put(line)
    os._exit(0)  # the sweep has ended or was killed, so leave even in the middle of a design


def main() -> None:
    if sys.platform == "linux":  # this also ends a solver that never lets `_listen` run
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    replies = os.fdopen(os.dup(1), "w", encoding="ascii")
    os.dup2(2, 1)  # what a solver prints is no reply
    lines: SimpleQueue[bytes] = SimpleQueue()
    threading.Thread(target=_listen, args=(lines,), daemon=True).start()

    # The libraries load before the first design's time starts.
    from obsdesign.solvers import solver  # noqa: F401
    from obsdesign.sweeps.job import Job

    print(READY, file=replies, flush=True)
    while True:
        print(json.dumps(Job(lines.get().decode()).run()), file=replies, flush=True)


if __name__ == "__main__":
    main()
