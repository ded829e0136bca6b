"""The pack's estimator beside one observer per cell, and its cost over the number of cells.

usage: pack.py    (designing the 200 observers takes a few minutes; times are CPU times)
"""

import time
import tracemalloc
from pathlib import Path

import numpy as np

import obsdesign
from obsdesign.api.inputs import any_spec
from obsdesign.cell import arrays as cell_arrays
from obsdesign.cell import kernel as cell_kernel
from obsdesign.pack import PackObserver, PackSpec, arrays, kernel, simulate
from obsdesign.runtime.estimator import Estimator

EXAMPLE = Path(__file__).resolve().parents[1] / "examples" / "pack" / "design.toml"


def timed(function, *arguments):
    start = time.process_time()
    return function(*arguments), time.process_time() - start


def print_table(headers, rows):
    for row in [headers, ["---"] * len(headers), *rows]:
        print(f"| {' | '.join(map(str, row))} |", flush=True)
    print()


def constant_bytes(tables):
    """As float32 firmware holds them."""
    return 4 * sum(
        np.size(value.tolist() if isinstance(value, np.ndarray) else value) for value in tables
    )


def inputs(table, log):
    voltages_v = np.array(log.filter(like="Cell Voltage"), order="C")
    elapsed_s = np.full(len(log), table.model.operation.sample_time_s)
    return elapsed_s, -log["Current / A"].to_numpy(), voltages_v


def run(estimator, repeats, *series):
    """The estimates, and the least time of several runs."""
    runs = [timed(estimator.run, estimator.start(None), *series) for _ in range(repeats)]
    return runs[0][0], min(seconds for _, seconds in runs)


def run_pack(table, log):
    out, seconds = run(Estimator(kernel.KERNEL, arrays.to_arrays(table)), 5, *inputs(table, log))
    return np.array([out["soc_min"], out["soc_max"]]), seconds


def cell_spec(model, index):
    cells = model.cells
    circuit = {
        "capacity_ah": cells.capacity_ah[index],
        "r0_ohm": cells.r0_ohm[index],
        "rc": [{"r_ohm": cells.rc_r_ohm[0][index], "tau_s": cells.rc_tau_s[0][index]}],
    }
    return obsdesign.Spec(**dict(model.nominal) | {"cell": dict(model.cell) | circuit})


def run_cell(table, elapsed_s, current_a, voltage_v):
    estimator = Estimator(cell_kernel.KERNEL, cell_arrays.to_arrays(table))
    out, seconds = run(estimator, 3, elapsed_s, current_a, voltage_v.reshape(-1, 1).copy())
    return out["soc"], seconds


def compare():
    table, design_s = timed(obsdesign.design, EXAMPLE)
    log, model = simulate(table), table.model
    truth, (elapsed_s, current_a, voltages_v) = log.filter(like="True SOC"), inputs(table, log)
    extremes = np.array([truth.min(axis=1), truth.max(axis=1)])
    settled = log["Test Time / s"].to_numpy() >= table.claim.settling_time_s

    def column(tables, estimates, run_s, designing_s, states, constants):
        error = 100 * np.abs(estimates - extremes)[:, settled]
        return [
            f"{100 * max(t.claim.soc_error_bound for t in tables):.2f}",
            f"{max(t.claim.settling_time_s for t in tables):.0f}",
            f"{np.sqrt(np.mean(error**2)):.3f}",
            f"{error.max():.3f}",
            f"{1e6 * run_s / len(log):.2f}",
            sum(len(state.save()) for state in states),
            sum(map(constant_bytes, constants)),
            f"{designing_s:.1f}",
        ]

    ours = column(
        [table], *run_pack(table, log), design_s, [PackObserver(table)], [arrays.to_arrays(table)]
    )
    designs = [timed(obsdesign.design, cell_spec(model, i)) for i in range(model.cells.count)]
    tables = [table for table, _ in designs]
    runs = [run_cell(t, elapsed_s, current_a, v) for t, v in zip(tables, voltages_v.T, strict=True)]
    socs = np.array([soc for soc, _ in runs])
    theirs = column(
        tables,
        np.array([socs.min(axis=0), socs.max(axis=0)]),
        *(sum(seconds for _, seconds in results) for results in (runs, designs)),
        map(obsdesign.Observer, tables),
        map(cell_arrays.to_arrays, tables),
    )
    names = ["proved bound / points", "from / s", "RMS error / points", "peak error / points"]
    names += ["time a sample / µs", "state / bytes", "constants / bytes", "design / s"]
    headers = ["", "limiting cell", f"{len(tables)} observers"]
    print_table(headers, zip(names, ours, theirs, strict=True))


def scale(count):
    spec = any_spec(EXAMPLE)
    spec = PackSpec(**dict(spec) | {"pack": dict(spec.pack) | {"cells": count}})
    table, design_s = timed(obsdesign.design, spec)
    log = simulate(table, current_a=np.tile(np.repeat([30.0, -20.0], 100), 10))
    sample_s = run_pack(table, log)[1] / len(log)
    tracemalloc.start()
    verdict = obsdesign.verify(table)
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return [
        count,
        f"{100 * verdict.soc_error_bound:.2f}",
        f"{100 * verdict.paper.ultimate_bound:.0f}",
        f"{1e6 * sample_s:.2f}",
        len(PackObserver(table).save()),
        constant_bytes(arrays.to_arrays(table)),
        f"{design_s:.2f}",
        f"{peak_bytes / 1000:.0f}",
    ]


if __name__ == "__main__":
    headers = ["cells", "bound / points", "the paper's", "time a sample / µs", "state / bytes"]
    headers += ["constants / bytes", "design / s", "verify / kB"]
    scale(2)  # imports and compiles
    print_table(headers, [scale(count) for count in (20, 200, 500, 1000, 2000)])
    compare()
