"""Runs the reference and each export of any family, through their documented interfaces only.

A `case` is a table with its family's driver, from export_cases.py. Samples are rows of elapsed
time, current and readings. Results are structured arrays with the fields of an estimate.
"""

import csv
import ctypes
import importlib.util
import os
import shutil
import subprocess

import numpy as np
import pytest
from scipy.io import loadmat, savemat

import obsdesign

STRICT = [
    "-Wall",
    "-Wextra",
    "-Wpedantic",
    "-Wconversion",
    "-Wdouble-promotion",
    "-Wshadow",
    "-Werror",
]
BUILD_FILES = ["CMakeLists.txt", "library.json", "library.properties", "zephyr/module.yml"]
RUNTIMES = ["reference", "python", "c"]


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


def _as_results(case, values):
    columns = np.asarray(values, float).T
    types = [(name, int if name == "flags" else float) for name in case.fields]
    results = np.empty(columns.shape[1], types)
    for name, column in zip(case.fields, columns, strict=True):
        results[name] = column
    return results


def assert_agrees(results, expected, tolerances):
    """`tolerances` is one number, or one for each field. Flags are whole, so must be equal."""
    for name in expected.dtype.names:
        tolerance = tolerances[name] if isinstance(tolerances, dict) else tolerances
        np.testing.assert_allclose(
            results[name], expected[name], rtol=0, atol=tolerance, err_msg=name
        )


class PythonObserver:
    """Feeds rows to the package's observer or to an exported one."""

    def __init__(self, case, make, *, initial_soc=None):
        self.case, self.observer = case, make(initial_soc=initial_soc)
        self.restart = self.observer.restart
        self.save = self.observer.save
        self.restore = self.observer.restore

    def run(self, rows):
        case, fields, values = self.case, self.case.fields, []
        for row in np.asarray(rows).tolist():
            estimate = self.observer.step(elapsed_s=row[0], current_a=row[1], **case.readings(row))
            values.append([getattr(estimate, name) for name in fields])
        return _as_results(case, values)


def run_reference(case, rows, soc=None):
    return PythonObserver(case, case.reference, initial_soc=soc).run(rows)


def import_export(table, folder):
    (path,) = obsdesign.export(table, folder, to="python")
    spec = importlib.util.spec_from_file_location(path.stem, path)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def read_sheets(case, folder):
    """The CSV export, as lists of records by the last word of each file's name."""
    sheets = {}
    for path in obsdesign.export(case.table, folder, to="csv"):
        with path.open(encoding="utf-8-sig", newline="") as stream:
            sheets[path.stem.rpartition("_")[2]] = list(csv.DictReader(stream))
    return sheets


_C_DRIVER = """
#include "soc_{stem}.c"
void run_rows(soc_{state} *state, const float *in, double *out, long rows, long columns) {{
    for (; rows > 0; rows--, in += columns) {{
        const soc_{estimate} now = soc_step(state, in[0], in[1], {readings});
        {stores}
    }}
}}
const unsigned size_of_saved = SOC_SAVED_BYTES, size_of_state = sizeof(soc_{state});
"""


def compile_export(case, folder, more=""):
    """The C export as a library. `more` is further C that sees its static names."""
    obsdesign.export(case.table, folder, to="c")
    driver = _C_DRIVER.format(
        stem=case.stem,
        state=case.c_state,
        estimate=case.c_estimate,
        readings=case.c_readings,
        stores=" ".join(f"*out++ = now.{name};" for name in case.fields),
    )
    (folder / "driver.c").write_text(driver + more)
    shell(folder, need("gcc"), "-O2", "-shared", "-fPIC", "driver.c", "-o", "driver.so", "-lm")
    return ctypes.CDLL(str(folder / "driver.so"))


def size_of(what, library):
    return ctypes.c_uint.in_dll(library, f"size_of_{what}").value


def _or_unknown(value):
    return ctypes.c_float(-1 if value is None else value)


class CObserver:
    """The compiled C, with the methods of `PythonObserver`."""

    def __init__(self, case, library, *, initial_soc=None):
        self.case, self.library = case, library
        # Not zeros, so that a field which `soc_init` forgets shows.
        self.state = ctypes.create_string_buffer(b"\xa5" * size_of("state", library))
        library.soc_init(self.state, _or_unknown(initial_soc))

    def run(self, rows):
        inputs = np.ascontiguousarray(rows, np.float32)
        values = np.empty((len(rows), len(self.case.fields)))
        shape = map(ctypes.c_long, inputs.shape)
        self.library.run_rows(self.state, inputs.ctypes, values.ctypes, *shape)
        results = _as_results(self.case, values)
        for name in self.case.unknown_at_first:
            results[name][results[name] == -1] = np.nan
        return results

    def restart(self):
        self.library.soc_restart(self.state)

    def save(self):
        saved = ctypes.create_string_buffer(size_of("saved", self.library))
        self.library.soc_save(self.state, saved)
        return saved.raw

    def restore(self, saved, *, rest_s=None):
        size = ctypes.c_size_t(len(saved))
        status = self.library.soc_restore(self.state, saved, size, _or_unknown(rest_s))
        if status:
            raise ValueError({1: "corrupt", 2: "another table"}[status])


def octave(folder, script):
    return shell(folder, need("octave-cli"), "--norc", "--no-history", "--quiet", "--eval", script)


def run_octave(folder, jobs):
    """Run (case, rows, first SOC) jobs in one Octave process, as it is slow to start."""
    need("octave-cli")
    # Octave's own functions use its extensions, so they are read before those become errors.
    script = "fileparts(fullfile('a', 'b')); warning('error', 'Octave:language-extension');"
    for index, (case, rows, soc) in enumerate(jobs):
        obsdesign.export(case.table, folder, to="matlab", prefix=f"job{index}")
        savemat(folder / f"in{index}.mat", {"samples": np.array(rows.tolist())})
        name = f"job{index}{case.matlab_stem}"
        script += f"""
            load in{index}.mat; state = {name}_init({"" if soc is None else soc});
            out = zeros(size(samples, 1), {len(case.fields)});
            for k = 1:size(samples, 1)
                row = samples(k, :);
                [state, {case.matlab_outputs}] = ...
                    {name}_step(state, row(1), row(2), {case.matlab_readings});
                out(k, :) = [{case.matlab_fields}];
            end
            save -v6 out{index}.mat out;"""
    assert "warning" not in octave(folder, script)
    return [
        _as_results(case, loadmat(folder / f"out{index}.mat")["out"])
        for index, (case, _, _) in enumerate(jobs)
    ]
