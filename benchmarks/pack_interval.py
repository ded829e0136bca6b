"""Packs with an interval: a fitted cell's bounds and cost, and a measured module's running bound.

usage: pack_interval.py SHARED DESIGN.toml    (the fit of SHARED/service/panasonic/train)
"""

import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd

import obsdesign
from obsdesign.api.inputs import any_spec
from obsdesign.pack import PackObserver, PackSpec, simulate
from obsdesign.pack.interval import arrays, kernel
from obsdesign.runtime.estimator import Estimator

LEAF = Path(__file__).resolve().parents[1] / "examples" / "pack" / "leaf.toml"


def as_pack(cell, cells, soc_range=None, spread=0.0, **wishes):
    sections = {name: getattr(cell, name) for name in ("cell", "operation", "errors", "tolerances")}
    if soc_range:
        sections["cell"] = cell.cell.model_copy(update={"soc_range": soc_range})
    design = cell.design.model_dump(exclude_defaults=True) | wishes
    pack = {"cells": cells, "spread": spread}
    return obsdesign.design(PackSpec(**sections, pack=pack, design=design))


def print_bounds(cell):
    for name, options in {
        "as fitted": {},
        "2 % spread": {"spread": 0.02},
        "light load of 0.6 A": {"light_load_a": 0.6},
        "daily full charge": {"full_charge_every_h": 24.0, "full_soc": 0.97},
        "SOC from 0.15": {"soc_range": (0.15, 1.0)},
        "SOC from 0.2": {"soc_range": (0.2, 1.0)},
    }.items():
        print(f"{name}: {100 * as_pack(cell, 96, **options).claim.soc_error_bound:.3g} points")


def print_service(shared, table):
    """No pack was measured, so every cell reads the one measured voltage."""
    sys.path.insert(0, str(shared / "tools"))
    import service

    def estimate(log):
        cells = {f"Cell Voltage {n} / V": log["Voltage / V"] for n in range(1, 97)}
        result = obsdesign.replay(table, pd.concat([log, pd.DataFrame(cells)], axis=1))
        return result.soc, result.soc_error_bound

    print("Test log:", service.score(estimate, shared / "service" / "panasonic" / "test"))


def print_costs(cell):
    for cells in (12, 96, 1000, 10_000):
        table = as_pack(cell, cells)
        log = simulate(table, current_a=[2.0] * 300)
        volts, current_a = log.filter(like="Cell Voltage").to_numpy().copy(), -log["Current / A"]
        estimator, times_s = Estimator(kernel.KERNEL, arrays.to_arrays(table)), []
        for _ in range(5):
            state, start = estimator.start(None), time.process_time()
            estimator.run(state, 1.0, current_a, volts)
            times_s.append(time.process_time() - start)
        saved = len(PackObserver(table).save())
        print(
            f"{cells} cells: {100 * table.claim.soc_error_bound:.3g} points, "
            f"{1e6 * min(times_s) / len(volts):.1f} us a sample, {saved} bytes saved"
        )


def print_leaf(shared):
    spec = any_spec(LEAF)
    for interval in (False, True):
        table = obsdesign.design(PackSpec(**dict(spec) | {"design": {"interval": interval}}))
        path = shared / "files" / "logs" / "module123-irdischarge-65ah-1_0c.csv"
        result = obsdesign.replay(table, path)
        print(f"Leaf, interval = {interval}: {100 * table.claim.soc_error_bound:.3g} points")
        inside = np.minimum.accumulate(result.soc > table.model.cell.soc_range[0])
        bounds = 100 * result.soc_error_bound[inside]
        print(f"In soc_range: median {np.median(bounds):.3g}, last {bounds[-1]:.3g} points")
        print(*result.lines(), *result.notes, sep="\n")


if __name__ == "__main__":
    shared, cell = Path(sys.argv[1]), obsdesign.Spec.from_file(sys.argv[2])
    print_bounds(cell)
    print_service(shared, as_pack(cell, 96))
    print_costs(cell)
    print_leaf(shared)
