"""`fit` then `design` on the measured cells, scored on logs that the fit never saw.

usage: fitting.py [FOLDER]    (FOLDER holds cells/, files/ and tools/score.py; by default ../shared)
"""

import runpy
import shutil
import sys
import tempfile
import time
from pathlib import Path

import obsdesign

shared = Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).resolve().parents[2] / "shared"
if not (shared / "cells").is_dir():
    print(f"Skipped: the reference cells are not at {shared}.")
    sys.exit()
score = runpy.run_path(shared / "tools" / "score.py")["score"]
files, panasonic = shared / "files" / "logs", shared / "cells" / "panasonic-nca"
SLOW_TESTS = {"panasonic-nca": "*C20*", "a123-lfp": "A002_OCV*"}
OTHER_TEMPERATURES = {
    "panasonic-nca": [*files.glob("*Pan18650PF.mat"), *panasonic.glob("cold/*us06.csv")],
    "a123-lfp": list(files.glob("A002_DYN*")),
}


def scored(table, folder):
    return score(lambda log, guess: obsdesign.replay(table, log, initial_soc=guess).soc, folder)


def report(label, folder, spec, fit_s, cold):
    table = obsdesign.design(spec)
    block, hysteresis = spec.errors.block, spec.cell.hysteresis
    cells = [
        folder.name,
        label,
        f"{1000 * max(block.limits_v(0.5, 25, 0)) if block else 1000 * spec.errors.voltage_v:.0f}",
        f"{1000 * hysteresis.voltage_v(0.5) if hysteresis else 0:.0f}",
        f"{100 * table.claim.soc_error_bound:.3g}",
        f"{scored(table, folder):.2f}",
        f"{scored(table, cold):.2f}" if cold else "",
        f"{fit_s:.1f}" if fit_s else "",
    ]
    print(f"| {' | '.join(cells)} |", flush=True)


print("| cell | model | error / mV | hysteresis / mV | bound | score | cold | fit / s |")
print("|---" * 8 + "|")
with tempfile.TemporaryDirectory() as scratch:
    cold = Path(scratch)
    shutil.copy(panasonic / "design.toml", cold)
    (cold / "test").mkdir()
    for log in panasonic.glob("cold/*hwfet.csv"):
        shutil.copy(log, cold / "test")
    for name in ("panasonic-nca", "a123-lfp", "polito-lfp"):
        folder = shared / "cells" / name
        train, table = sorted(folder.glob("train/*.csv")), folder / "ocv.csv"
        ways = {"logs alone": (train, None), "logs, OCV table": (train, table)}
        if name in SLOW_TESTS:
            ways["logs, slow test"] = train, next(files.glob(SLOW_TESTS[name]))
            ways["over temperature, OCV table"] = train + sorted(OTHER_TEMPERATURES[name]), table
        given = obsdesign.Spec.from_file(folder / "design.toml")
        report("given", folder, given, None, cold if folder == panasonic else None)
        for label, (logs, ocv) in ways.items():
            start = time.process_time()
            spec = obsdesign.fit(logs, ocv=ocv).spec
            is_cold = folder == panasonic and spec.uses_temperature
            report(label, folder, spec, time.process_time() - start, cold if is_cold else None)
