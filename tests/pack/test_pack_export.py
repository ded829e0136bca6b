"""A pack's exports, each run for real against the reference."""

import ctypes
import importlib.util
from functools import cache

import numpy as np
import pandas as pd
import pytest
from export_tools import STRICT, need, octave, shell
from packs import assert_claim_holds, hostile_run, run_estimator, small_table, starter
from scipy.io import loadmat, savemat

import obsdesign
from obsdesign import Flag
from obsdesign.pack import PackObserver, PackSpec

SOURCES = ["soc_pack.c", "soc_pack_selftest.c"]
_PAIRS = [{"r_ohm": 0.0002, "tau_s": tau_s} for tau_s in (0.05, 3.0, 20.0, 60.0)]
_KINDS = {
    "one-cell": {"cell": {"rc": []}, "pack": {"cells": 1}, "design": {"track": "min"}},
    "four-pairs": {
        "cell": {"rc": _PAIRS},
        "pack": {"cells": 3, "draw": {"deviation": 0.1}},
        "design": {"track": "max", "gain_per_v_s": 50.0},
    },
}
KINDS = ["small", *_KINDS]
_DRIVER = """
#include "soc_pack.c"
void run(soc_pack *pack, const float *in, double *out, long rows) {
    for (; rows > 0; rows--, in += 2 + SOC_CELLS) {
        const soc_extremes now = soc_step(pack, in[0], in[1], in + 2);
        %s
    }
}
const unsigned saved_bytes = SOC_SAVED_BYTES;
"""


@cache
def table_of(kind):
    return small_table() if kind == "small" else obsdesign.design(starter(**_KINDS[kind]))


def as_rows(samples):
    return np.array([[*sample[:2], *sample[2]] for sample in samples], np.float32)


def as_samples(rows):
    return [(row[0], row[1], row[2:]) for row in rows.astype(float)]


@cache
def faulty_rows(kind):
    """A hostile drive that loses readings throughout; in its last quarter anything goes wrong."""
    rng = np.random.default_rng(3)
    rows = as_rows(hostile_run(table_of(kind), rng, 400))
    rows[:, 2:] += rng.normal(0, 1e-3, rows[:, 2:].shape)
    rows[[0, 50, 51, 200], -1] = np.nan
    for row in range(300, 400, 2):
        scale = rng.choice([np.nan, np.inf, 0.0, -1.0, 0.5, 0.85, 1.1, 3.0, 20.0])
        column = rng.integers(3)
        rows[row, column] = scale * (rows[row, column] or 1.0)
    return rows


def assert_agrees(kind, result, tolerance, initial_soc=None):
    table = table_of(kind)
    estimator = PackObserver(table, initial_soc=initial_soc)
    reference = run_estimator(estimator, table, as_samples(faulty_rows(kind)))
    assert np.abs(result - reference).max() <= tolerance  # so cells and flags are equal
    assert np.bitwise_or.reduce(reference[:, -1].astype(int)) & 31 == 31


class CEstimator:
    def __init__(self, table, folder, *options):
        obsdesign.export(table, folder, to="c")
        fields = [f"{kind}_{side}" for kind in ("soc", "cell") for side in table.observer.sides]
        self.fields = [*fields, "soc_error_bound", "flags"]
        (folder / "driver.c").write_text(
            _DRIVER % "".join(f"*out++ = now.{f};" for f in self.fields)
        )
        shell(
            folder, need("gcc"), "-O1", *options, "-shared", "-fPIC", "driver.c", "-o", "driver.so"
        )
        self.folder, self.library = folder, ctypes.CDLL(str(folder / "driver.so"))
        self.state = ctypes.create_string_buffer(b"\xa5" * 128)

    def run(self, rows, initial_soc=None):
        if initial_soc is not None:
            self.library.soc_init(self.state, ctypes.c_float(initial_soc))
        results = np.empty((len(rows), len(self.fields)))
        self.library.run(self.state, rows.ctypes, results.ctypes, ctypes.c_long(len(rows)))
        return results

    def save(self):
        saved = ctypes.create_string_buffer(ctypes.c_uint.in_dll(self.library, "saved_bytes").value)
        self.library.soc_save(self.state, saved)
        return saved.raw

    def restore(self, saved, *, rest_s):
        rest = ctypes.c_float(-1 if rest_s is None else rest_s)
        assert self.library.soc_restore(self.state, saved, ctypes.c_size_t(len(saved)), rest) == 0


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    return cache(lambda kind: CEstimator(table_of(kind), tmp_path_factory.mktemp(kind)))


def exported_python(table, folder):
    (path,) = obsdesign.export(table, folder, to="python")
    spec = importlib.util.spec_from_file_location("soc_pack", path)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


@pytest.mark.parametrize("kind", KINDS)
def test_c_builds_without_a_warning_and_passes_its_self_test_under_sanitisers(built, kind):
    folder = built(kind).folder
    shell(folder, need("g++"), "-x", "c++", "-std=c++11", *STRICT, "-fsyntax-only", *SOURCES)
    sanitisers = ["-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
    shell(folder, need("gcc"), "-std=c99", *STRICT, *sanitisers, *SOURCES)
    assert " 0 failed checks: PASS" in shell(folder, "./a.out")


def test_on_cortex_m4_it_calls_no_library_and_has_no_globals(built):
    folder, chip = built("small").folder, ["-mcpu=cortex-m4", "-mfloat-abi=hard", "-mthumb"]
    shell(folder, need("arm-none-eabi-gcc"), "-std=c99", *chip, *STRICT, "-O2", "-c", SOURCES[0])
    lines = shell(folder, "arm-none-eabi-nm", "soc_pack.o").splitlines()
    assert {line.split()[-2] for line in lines} <= set("Ttr")
    assert "-fno-fast-math" in shell(folder, "gcc", "-Ofast", "-c", SOURCES[0], succeeds=False)


@pytest.mark.parametrize(
    ("right", "wrong"),
    [
        ("sum[1] = carried - (total - sum[0]);", ""),
        ("pack->held[side] == DWELL_SAMPLES && ", ""),
        ("leader_v + sign * EPS_V", "leader_v - sign * EPS_V"),
        ("soc[0], GAIN,", "soc[0], 1.1f * GAIN,"),
    ],
)
def test_the_self_test_notices_a_fault(built, right, wrong):
    folder = built("small").folder
    source = (folder / SOURCES[0]).read_text()
    assert right in source
    (folder / "faulty.c").write_text(source.replace(right, wrong))
    shell(folder, "gcc", "faulty.c", SOURCES[1], "-o", "faulty")
    assert "FAILED" in shell(folder, "./faulty", succeeds=False)


@pytest.mark.parametrize("kind", KINDS)
def test_c_and_python_agree_with_the_reference(built, kind, tmp_path):
    table, rows = table_of(kind), faulty_rows(kind)
    assert_agrees(kind, built(kind).run(rows, -1), 1e-5)
    assert_agrees(kind, built(kind).run(rows, 0.9), 1e-5, initial_soc=0.9)
    estimator = exported_python(table, tmp_path).Observer()
    assert_agrees(kind, run_estimator(estimator, table, as_samples(rows)), 1e-12)


def test_the_claim_holds_in_float32(built):
    table, rng = small_table(), np.random.default_rng(1)
    samples = list(hostile_run(table, rng, 1500))
    assert_claim_holds(table, samples, built("small").run(as_rows(samples), 0.0))


@pytest.mark.parametrize("gain", [0.3, 1000.0])
def test_the_claim_holds_in_float32_when_rounding_is_the_only_error(gain, tmp_path):
    spec = starter(
        cell={"rc": [{"r_ohm": 0.002, "tau_s": 300.0}]},
        pack={"cells": 2, "spread": 0.0},
        errors={"voltage_v": 1e-12, "current_a": 0.0},
        design={"eps_v": 1e-6, "gain_per_v_s": gain, "initial_rc_share": 0.0},
    )
    table = obsdesign.design(spec)
    samples = list(hostile_run(table, np.random.default_rng(2), 1500))
    results = CEstimator(table, tmp_path).run(as_rows(samples), 1.0)
    assert table.claim.soc_error_bound < 1e-4
    assert_claim_holds(table, samples, results)


def test_octave_agrees_with_the_reference(tmp_path):
    script = "fileparts(fullfile('a', 'b')); warning('error', 'Octave:language-extension');"
    for index, kind in enumerate(KINDS):
        obsdesign.export(table_of(kind), tmp_path, to="matlab", prefix=f"job{index}")
        savemat(tmp_path / f"in{index}.mat", {"samples": faulty_rows(kind)})
        script += f"""
            load in{index}.mat; state = job{index}_pack_init({"0.9" * (index == 1)}); out = [];
            for row = samples'
                [state, soc, bound, flags, cells] = ...
                    job{index}_pack_step(state, row(1), row(2), row(3:end));
                out(end + 1, :) = [soc, cells, bound, flags];
            end
            save -v6 out{index}.mat out;"""
    octave(tmp_path, script)
    for index, kind in enumerate(KINDS):
        result = loadmat(tmp_path / f"out{index}.mat")["out"]
        assert_agrees(kind, result, 1e-12, initial_soc=0.9 if index == 1 else None)


@pytest.mark.parametrize("rest_s", [0.0, 20.0, None])
def test_a_saved_state_moves_between_the_runtimes(built, rest_s, tmp_path):
    table, c, rows = small_table(), built("small"), faulty_rows("small")[:140].copy()
    rows[99, 1] = 0.0
    c.run(rows[:100], -1)
    saved, exported = c.save(), exported_python(table, tmp_path).Observer()
    c.restore(saved, rest_s=rest_s)
    expected = c.run(rows[100:])
    for estimator in (PackObserver(table), exported):
        estimator.restore(saved, rest_s=0)
        assert estimator.save() == saved
        estimator.restore(saved, rest_s=rest_s)
        result = run_estimator(estimator, table, as_samples(rows[100:]))
        assert np.abs(result - expected).max() < 1e-5
    with pytest.raises(ValueError, match="corrupt"):
        exported.restore(saved[:-1] + b"?")
    assert rest_s is not None or int(expected[0, -1]) & Flag.UNPROVED


def test_after_a_rest_no_timer_holds_a_cell_that_is_no_longer_the_extreme(tmp_path):
    table = obsdesign.design(
        starter(
            cell={"ocv": {"polynomial": [3.0, 1.0]}, "rc": []},
            pack={"cells": 2, "spread": 0.0},
            errors={"voltage_v": 0.002, "current_a": 0.05},
            design={"dwell_time_s": 300, "settling_time_s": 30},
        )
    )
    # In a week, a leak within the current error takes 16.8 points from cell 2.
    before, after = (as_rows([(1, 0, [3.70, second_v])] * 32) for second_v in (3.71, 3.542))
    assert table.claim.cell_error_bound < 0.70 - 0.542
    c = CEstimator(table, tmp_path)
    assert c.run(before, -1)[-1, 2:4].tolist() == [1, 2]
    saved, results = c.save(), []
    for estimator in (c, PackObserver(table), exported_python(table, tmp_path).Observer()):
        estimator.restore(saved, rest_s=7 * 86400)
        samples = as_samples(after)
        results.append(c.run(after) if estimator is c else run_estimator(estimator, table, samples))
    assert [result[-1, [2, 3, 5]].tolist() for result in results] == [[2, 1, 0]] * 3


def test_csv_holds_the_tables_and_keeps_a_name_as_text(tmp_path):
    spec = PackSpec(**dict(starter()) | {"name": '=cmd() */ """ ??/\n%}'})
    table = obsdesign.design(spec)
    obsdesign.export(table, tmp_path, to="csv")
    lookup, cells = table.observer.lookup, pd.read_csv(tmp_path / "soc_pack_cells.csv")
    assert np.array_equal(cells[["r0_ohm", "r1_ohm"]].T.astype("f4"), lookup.resistances_ohm)
    assert np.array_equal(
        pd.read_csv(tmp_path / "soc_pack_ocv.csv")["ocv_v"].astype("f4"), lookup.ocv_v
    )
    about = pd.read_csv(tmp_path / "soc_pack_about.csv", index_col="key")["value"]
    assert about["name"].startswith("'=") and np.float32(about["gain"]) == table.observer.gain
    assert spec.name == exported_python(table, tmp_path).NAME
    obsdesign.export(table, tmp_path, to="c")
    shell(tmp_path, need("gcc"), "-std=c99", *STRICT, "-fsyntax-only", SOURCES[0])
