"""Tables of every kind, logs with every fault, and drivers that run each export on them."""

import ctypes
import importlib.util
import os
import shutil
import subprocess
from functools import cache

import numpy as np
import pytest
from cells import ROOT, example, linear_cell
from scipy.io import loadmat, savemat

import obsdesign
from obsdesign.cell import kernel
from obsdesign.cell.arrays import initial_state, to_arrays
from obsdesign.cell.replay import elapsed_times_s, read_log_for

STRICT = [
    "-Wall",
    "-Wextra",
    "-Wpedantic",
    "-Wconversion",
    "-Wdouble-promotion",
    "-Wshadow",
    "-Werror",
]


def need(program):
    if shutil.which(program) is None:
        if os.environ.get("OBSDESIGN_REQUIRE_TOOLS") == "1":
            pytest.fail(f"{program} is not installed, and OBSDESIGN_REQUIRE_TOOLS is set")
        pytest.skip(f"{program} is not installed")
    return program


def shell(folder, *command, succeeds=True):
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=300)
    assert (done.returncode == 0) == succeeds, done.stdout + done.stderr
    return done.stdout + done.stderr


def _sensor(unit, slope):
    return {"unit": unit, "curve": {"polynomial": [1.0, slope]}, "error": 0.02 * abs(slope)}


def _warm(*values):
    return {"temperature_c": [0.0, 25.0, 45.0], "values": list(values)}


_PAIRS = [{"r_ohm": 0.004, "tau_s": tau_s} for tau_s in (0.05, 5.0, 60.0, 900.0)]
_PLATEAU = {"soc": [0.0, 0.4, 0.5, 1.0], "values": [3.0, 3.5, 3.5, 4.1]}
_DESIGNS = {
    "no-rc": lambda: linear_cell(cell={"rc": [], "coulombic_efficiency": 0.97}),
    # Sensors named as C's keywords, and a debt that needs 64 bits.
    "largest": lambda: linear_cell(
        cell={"rc": _PAIRS},
        sensors={"int": _sensor("N", 40.0), "state": _sensor("mm", -2.0), "x": _sensor("1", 0.1)},
        operation={"sample_time_s": 0.1},
        design={"current_window_a": (-1.0, 2.0), "longest_pause_s": 7000.0},
    ),
    "counting": lambda: linear_cell(
        cell={"ocv": _PLATEAU},
        sensors={"force": {"unit": "N", "curve": {"polynomial": [0, 40, -40]}, "error": 0.2}},
        errors={"voltage_noise_v": 0.002},
        design={"count_in_bands": True},
    ),
    "rc-gains-warm": lambda: linear_cell(
        cell={
            "capacity_ah": _warm(1.9, 2.0, 2.02),
            "rc": [{"r_ohm": _warm(0.012, 0.01, 0.009), "tau_s": 20.0}],
        },
        design={"correct_rc": True},
    ),
    "rc-gains-no-rc": lambda: linear_cell(cell={"rc": []}, design={"correct_rc": True}),
    "per-region": lambda: linear_cell(design={"lyapunov": "per-region", "region_edges": (0.5,)}),
    "null-bound": lambda: example("lfp-force", method="sector"),
}
KINDS = ["lfp-force", "temperature", "own-gains", *_DESIGNS]


@cache
def table_of(kind):
    if kind in _DESIGNS:
        return obsdesign.design(_DESIGNS[kind]())
    return obsdesign.load(ROOT / "regions" / f"{kind}.json")


def rows_of(table, log):
    """One row per sample, as float32 holds it: elapsed time, current, readings, temperature."""
    log = read_log_for(table.model, log)
    arrays = to_arrays(table)
    elapsed_s = elapsed_times_s(log, arrays.sample_time_s, arrays.step_range_s)
    rows = np.column_stack([elapsed_s, log.current_a, log.measurements, log.temperature_c])
    return rows.astype(np.float32).astype(float)


def faulty_rows(table, count, seed):
    """A drive with jitter. Readings go missing throughout; in the last fifth, anything does."""
    rng = np.random.default_rng(seed)
    operation = table.model.operation
    levels_a = rng.uniform(-operation.max_charge_a, operation.max_discharge_a, count // 20)
    current_a = np.repeat(levels_a, 20) * rng.uniform(0.2, 0.5)
    current_a[::7] *= 2
    rows = rows_of(table, obsdesign.simulate(table, current_a=current_a, initial_soc=0.62))
    rows[::3, 0] = rng.uniform(*table.observer.step_range_s, len(rows[::3]))
    rows[:, -1] = np.clip(25 + 3 * np.sin(np.arange(count) / 50), *table.model.temperature_range_c)
    if table.observer.stages[0].envelope.pause_growth is not None:
        rows[rng.integers(count, size=count // 100), 2] = np.nan
    for row in rng.integers(4 * count // 5, count, size=count // 20):
        column = rng.integers(rows.shape[1])
        scale = rng.choice([np.nan, np.inf, -np.inf, 0.0, -1.0, 0.5, 0.93, 1.07, 3.0, 20.0])
        rows[row, column] = scale * rows[row, column]
    return rows.astype(np.float32).astype(float)


def run_reference(table, rows, soc):
    """Columns of SOC, bound and flags, as every driver returns them."""
    arrays = to_arrays(table)
    columns = (rows[:, 0], rows[:, 1], rows[:, 2:-1], rows[:, -1])
    result = kernel.run(arrays, initial_state(arrays, soc), *map(np.ascontiguousarray, columns))
    return np.column_stack(result[:3])


def run_observer(observer, table, rows):
    """For obsdesign.Observer and the exported one alike."""
    results = []
    for elapsed_s, current_a, voltage_v, *others, temperature_c in rows.tolist():
        estimate = observer.step(
            elapsed_s=elapsed_s,
            current_a=current_a,
            voltage_v=voltage_v,
            sensors=dict(zip(table.model.sensors, others, strict=True)),
            temperature_c=temperature_c,
        )
        results.append((estimate.soc, estimate.soc_error_bound, int(estimate.flags)))
    return np.array(results)


def import_export(table, folder):
    (path,) = obsdesign.export(table, folder, to="python")
    spec = importlib.util.spec_from_file_location("soc_observer", path)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def run_octave(folder, jobs):
    """Run (table, rows, first SOC) jobs in one Octave process, as it is slow to start."""
    script = "warning('error', 'Octave:language-extension');"
    for index, (table, rows, soc) in enumerate(jobs):
        obsdesign.export(table, folder, to="matlab", prefix=f"job{index}")
        savemat(folder / f"in{index}.mat", {"samples": rows})
        script += f"""
            load in{index}.mat; state = job{index}_init({"" if soc is None else soc});
            out = zeros(size(samples, 1), 3);
            for k = 1:size(samples, 1)
                row = samples(k, :);
                [state, soc, bound, flags] = ...
                    job{index}_step(state, row(1), row(2), row(3:end - 1), row(end));
                out(k, :) = [soc, bound, flags];
            end
            save -v6 out{index}.mat out;"""
    # Octave's own functions use its extensions, so they are read before those become errors.
    octave(folder, "fileparts(fullfile('a', 'b'));" + script)
    return [loadmat(folder / f"out{index}.mat")["out"] for index in range(len(jobs))]


def octave(folder, script):
    return shell(folder, need("octave-cli"), "--norc", "--no-history", "--quiet", "--eval", script)


_DRIVER = """
#include "soc_observer.c"
void run(soc_state *state, const float *in, double *out, long rows) {
    for (; rows > 0; rows--, in += %d, out += 3) {
        const soc_estimate estimate = soc_step(state, %s);
        out[0] = estimate.soc, out[1] = estimate.soc_error_bound, out[2] = estimate.flags;
    }
}
double exact_soc(const soc_state *state) { return (double)state->soc[0] + state->soc[1]; }
const unsigned saved_bytes = SOC_SAVED_BYTES, state_bytes = sizeof(soc_state);
"""


def compile_export(table, folder, *options, more=""):
    """The C export as a library. `more` is further C that sees its static functions."""
    obsdesign.export(table, folder, to="c")
    columns = len(table.model.output_names) + 3
    inputs = ", ".join(f"in[{i}]" for i in range(columns - (not table.model.uses_temperature)))
    (folder / "driver.c").write_text(_DRIVER % (columns, inputs) + more)
    shell(folder, need("gcc"), "-O2", *options, "-shared", "-fPIC", "driver.c", "-o", "driver.so")
    library = ctypes.CDLL(str(folder / "driver.so"))
    library.exact_soc.restype = ctypes.c_double
    return library


class CObserver:
    def __init__(self, library, *, initial_soc=None):
        self.library, self.state = library, ctypes.create_string_buffer(b"\xa5" * 128)
        library.soc_init(self.state, ctypes.c_float(-1 if initial_soc is None else initial_soc))

    def run(self, rows):
        inputs, results = np.ascontiguousarray(rows, np.float32), np.empty((len(rows), 3))
        self.library.run(self.state, inputs.ctypes, results.ctypes, ctypes.c_long(len(rows)))
        return results

    def restart(self):
        self.library.soc_restart(self.state)

    def save(self):
        size = ctypes.c_uint.in_dll(self.library, "saved_bytes").value
        saved = ctypes.create_string_buffer(size)
        self.library.soc_save(self.state, saved)
        return saved.raw

    def restore(self, saved, *, rest_s=None):
        rest = ctypes.c_float(-1 if rest_s is None else rest_s)
        status = self.library.soc_restore(self.state, saved, ctypes.c_size_t(len(saved)), rest)
        if status:
            raise ValueError({1: "corrupt", 2: "another table"}[status])


def assert_agrees(result, reference, tolerance):
    assert np.abs(result[:, 0] - reference[:, 0]).max() <= tolerance
    assert np.abs(result[:, 1] - reference[:, 1]).max() <= tolerance
    assert np.array_equal(result[:, 2], reference[:, 2])
