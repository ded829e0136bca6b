"""Bounds, accuracy, time and memory on the reference cells, as Markdown tables.

usage: cells.py [FOLDER]    (FOLDER holds cells/ and tools/score.py; by default ../shared)
"""

import os
import runpy
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import obsdesign

shared = Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).resolve().parents[2] / "shared"
if not (shared / "cells").is_dir():
    print(f"Skipped: the reference cells are not at {shared}.")
    sys.exit()


def measure(*arguments):
    """The wall time in seconds and the peak memory in MB of one command."""
    start = time.perf_counter()
    process = subprocess.Popen(
        [sys.executable, "-m", "obsdesign", *arguments], stdout=subprocess.DEVNULL
    )
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"obsdesign {arguments[0]} failed")
    return time.perf_counter() - start, usage.ru_maxrss / 1024


def print_row(*cells):
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def print_header(*cells):
    print()
    print_row(*cells)
    print("|---" * len(cells) + "|")


def accuracy(table, folder, part):
    from obsdesign.cell.baselines import run_ekf, tune_ekf  # not before the commands are measured

    score = runpy.run_path(shared / "tools" / "score.py")["score"]
    tuning = tune_ekf(table, sorted(folder.glob("train/*.csv")))
    estimators = [
        lambda log, guess: obsdesign.replay(table, log, initial_soc=guess).soc,
        lambda log, guess: run_ekf(table, log, tuning, guess),
        lambda log, guess: run_ekf(table, log, None, guess),
    ]
    return [f"{score(estimator, folder, part):.2f}" for estimator in estimators]


# A child starts with its parent's memory, so these run before anything heavy is loaded.
tables = {}
print_header("cell", "design / s", "peak memory / MB", "verify / s")
with tempfile.TemporaryDirectory() as scratch:
    for folder in sorted((shared / "cells").iterdir()):
        design_s, megabytes = measure("design", folder / "design.toml", "-o", scratch, "--force")
        verify_s, _ = measure("verify", Path(scratch, "gains.json"))
        tables[folder] = obsdesign.load(Path(scratch, "gains.json"))
        print_row(folder.name, f"{design_s:.1f}", f"{megabytes:.0f}", f"{verify_s:.1f}")

print_header("cell", "floor", "worst found", "bound", "from / min", "light load / A")
for folder, table in tables.items():
    verdict, light = obsdesign.verify(table), table.observer.interval.light_load
    figures = verdict.breakdown.floor, obsdesign.stress(table).worst_error, verdict.soc_error_bound
    print_row(
        folder.name,
        *(f"{100 * figure:.3g}" for figure in figures),
        f"{verdict.settling_time_s / 60:.0f}",
        f"{light.current_a:.3g}" if light else "any load",
    )

print_header("cell", "logs", "observer", "EKF", "coulomb counter")
for folder, table in tables.items():
    for part in ("train", "test") if (folder / "test").is_dir() else ():
        print_row(folder.name, part, *accuracy(table, folder, part))
