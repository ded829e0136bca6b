"""One sweep on one process, on two, and on a local Dask cluster, whole and killed half-way.

usage: sweep.py [SIDE]    (a grid of SIDE by SIDE designs; 10 by default)

Prints the time of each way as a Markdown table, and exits with 1 unless every way gives the same
files, a resumed sweep reuses all that was stored, and a kill leaves no worker behind.
"""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil
from distributed import LocalCluster

import obsdesign

CELL = Path(obsdesign.__file__).parent / "cell" / "starter.toml"


def command(folder, side, options):
    return [
        *(sys.executable, "-m", "obsdesign", "sweep", CELL, "-o", folder, "--json", *options),
        *("--vary", f"errors.voltage_v=0.002:0.03:{side}:log"),
        *("--vary", f"errors.current_a=0.01:0.3:{side}:log"),
        "--target=3%",
    ]


def stored(folder):
    return len(list(folder.glob("results/*.json")))


def is_running(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def kill_half_way(arguments, folder, designs):
    """How many results were stored, and how many workers outlived the kill by a second."""
    with subprocess.Popen(arguments, stdout=subprocess.DEVNULL) as process:
        while stored(folder) < designs // 2:
            if process.poll() is not None:
                sys.exit("The sweep ended before it was half done.")
            time.sleep(0.01)
        workers = psutil.Process(process.pid).children(recursive=True)
        process.kill()
    time.sleep(1)
    return stored(folder), sum(map(is_running, workers))


def main(side):
    print("| way | time / s | stored at the kill | reused | orphans | verified | same files |")
    print("|---" * 7 + "|")
    reference, sound = None, True
    with (
        tempfile.TemporaryDirectory() as scratch,
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
        ) as cluster,
    ):
        ways = {
            "one process": ["--workers=1"],
            "two processes": ["--workers=2"],
            "Dask, two workers": ["--cluster", cluster.scheduler_address],
        }
        runs = [(way, False) for way in ways] + [(way, True) for way in ways]
        for number, (way, killed) in enumerate(runs):
            folder, start = Path(scratch, str(number)), time.perf_counter()
            arguments = command(folder, side, ways[way])
            kept, orphans = kill_half_way(arguments, folder, side**2) if killed else (0, 0)
            result = json.loads(subprocess.check_output(arguments))
            time_s = time.perf_counter() - start
            files = {p.relative_to(folder): p.read_bytes() for p in folder.rglob("[!.]*.*")}
            reference = reference or files
            verified = sum(bool(obsdesign.verify(path)) for path in folder.glob("tables/*.json"))
            same = files == reference
            sound &= same and (result["reused"], orphans, verified) == (kept, 0, side**2)
            cells = [way + ", killed and resumed" * killed, f"{time_s:.0f}", kept if killed else ""]
            cells += [
                result["reused"],
                orphans if killed else "",
                verified,
                "yes" if same else "NO",
            ]
            print(f"| {' | '.join(map(str, cells))} |", flush=True)
    return int(not sound)


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1]) if len(sys.argv) > 1 else 10))
