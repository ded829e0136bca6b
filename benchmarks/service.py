"""`fit`, `design`, `validate` and `replay` on logs with charges and rests, as Markdown tables.

usage: service.py [FOLDER]    (FOLDER holds service/ and tools/service.py; by default ../shared)
"""

import runpy
import sys
import time
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

import obsdesign
from obsdesign.cell.baselines import run_ekf, tune_ekf
from obsdesign.cell.replay import read_log_for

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


def first_soc(table, log):
    """The baselines start from the observer's own first estimate."""
    return obsdesign.replay(table, log.head(10)).soc[0]


def tuned_ekf(table, runs):
    """The covariances with the least RMS error on (log, true SOC, first estimate) runs."""
    runs = [(read_log_for(table.model, log), soc, first) for log, soc, first in runs]

    @cache
    def error(tuning):
        misses = [(run_ekf(table, log, tuning, first) - soc)[300:] for log, soc, first in runs]
        return np.mean(np.concatenate(misses) ** 2)

    best, last = tune_ekf(table, []), None
    while last is None or error(best) < 0.98 * error(last):
        last = best
        for field in ("voltage_v", "soc_process", "rc_process_v"):
            tried = [best._replace(**{field: getattr(best, field) * k}) for k in (0.1, 0.3, 3, 10)]
            best = min([best, *tried], key=error)
    return best


def counter(table, log, first, full_v):
    """Counts charge, and is set to 1 where the current has tapered to C/20 at the full voltage."""
    capacity_ah = np.median(table.observer.lookup.capacity_ah)
    current_a = log["Current / A"].to_numpy()
    count = first + (np.cumsum(current_a) - current_a) / 3600 / capacity_ah
    full = (log["Voltage / V"] > full_v - 0.02) & (np.abs(current_a) < capacity_ah / 20)
    return np.clip(count + pd.Series(1 - count).where(full).ffill().fillna(0).to_numpy(), 0, 1)


def baselines(table, folder):
    """By name, functions from a log to its SOC. Only train/ sets them up."""
    train = list(protocol["runs"](folder / "train"))
    tuning = tuned_ekf(table, [(log, soc, first_soc(table, log)) for log, soc in train])
    full_v = min(log["Voltage / V"][soc > 0.99].quantile(0.99) for log, soc in train)
    return {
        "EKF": lambda log: run_ekf(table, log, tuning, first_soc(table, log)),
        "counter": lambda log: counter(table, log, first_soc(table, log), full_v),
    }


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

print_header("cell", "estimator", "RMS from full", "from mid-drive", "running bound", "missed / %")
for name in ("panasonic", "a123"):
    table, folder = tables[name], shared / "service" / name
    score = protocol["score"](protocol["replayed"](table), folder / "test")
    print_row(name, "observer", *score.values())
    for kind, run in baselines(table, folder).items():
        score = protocol["score"](
            lambda log, run=run: (run(log), np.ones(len(log))), folder / "test"
        )
        print_row(name, kind, score["rms_full"], score["rms_mid"], "", "")

# This cell is never full, so each estimator starts wrongly at 1, and the counter is never set.
table, folder = tables["flat-lfp"], shared / "service" / "flat-lfp"
train = [pd.read_parquet(path) for path in sorted(folder.glob("train/*.parquet"))]
tuning = tuned_ekf(table, [(log, log["Reference SOC / 1"].to_numpy(), 1.0) for log in train])
(log,) = folder.glob("test/*.parquet")
replay = obsdesign.replay(table, log, initial_soc=1.0)
estimates = replay.soc, run_ekf(table, log, tuning, 1.0), run_ekf(table, log, None, 1.0)
errors = [np.sqrt(np.mean((soc - replay.reference_soc) ** 2)) for soc in estimates]
print_header("RMS from a first estimate of 1", "observer", "EKF", "counter")
print_row("flat-lfp", *(f"{100 * error:.2f}" for error in errors))
