"""`fit`, `design`, `validate` and `replay` on logs with charges and rests, as Markdown tables.

usage: service.py [FOLDER]    (FOLDER holds service/ and tools/service.py; by default ../shared)
"""

import runpy
import sys
import time
from pathlib import Path

import numpy as np

import obsdesign

shared = Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).resolve().parents[2] / "shared"
if not (shared / "service").is_dir():
    print(f"Skipped: the logs are not at {shared}.")
    sys.exit()
protocol = runpy.run_path(shared / "tools" / "service.py")
SENSOR = {"current_error_share": 0.005}
FLAGS = {
    "panasonic": SENSOR | {"current_error_a": 0.006, "capacity_tolerance": 0.01},
    "a123": SENSOR
    | {"current_error_a": 0.0051, "capacity_tolerance": 0.03, "full_charge_every_h": 24},
    "flat-lfp": {"ocv": shared / "service" / "flat-lfp" / "ocv.csv"},
}


def print_row(*cells):
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def print_header(*cells):
    print()
    print_row(*cells)
    print("|---" * len(cells) + "|")


tables = {}
print_header("cell", "fit / s", "design / s", "validate", "worst found", "bound", "from / min")
for name, flags in FLAGS.items():
    folder, start = shared / "service" / name, time.process_time()
    spec = obsdesign.fit(sorted(folder.glob("train/*.parquet")), **flags).spec
    fitted = time.process_time()
    table = tables[name] = obsdesign.design(spec)
    seconds = fitted - start, time.process_time() - fitted
    holds = obsdesign.validate(table, sorted(folder.glob("test/*.parquet"))).holds
    print_row(
        name,
        *(f"{each:.1f}" for each in seconds),
        "holds" if holds else "broken",
        f"{100 * obsdesign.stress(table).worst_error:.3g}",
        f"{100 * table.claim.soc_error_bound:.3g}",
        f"{table.claim.settling_time_s / 60:.0f}",
    )

print_header("cell", "RMS from full", "RMS from mid-drive", "running bound", "missed / %")
for name in ("panasonic", "a123"):
    estimate = protocol["replayed"](tables[name])
    print_row(name, *protocol["score"](estimate, shared / "service" / name / "test").values())

(log,) = (shared / "service" / "flat-lfp" / "test").glob("*.parquet")
replay = obsdesign.replay(tables["flat-lfp"], log, initial_soc=1.0)
rms = np.sqrt(np.mean((replay.soc - replay.reference_soc) ** 2))
print(f"\nflat-lfp, from a first estimate of 1: RMS {100 * rms:.2f}")
