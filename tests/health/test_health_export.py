"""Each export of a health table, run for real against the reference runtime."""

import csv
import ctypes
from functools import cache

import numpy as np
import pytest
from export_tools import STRICT, import_export, need, octave, shell
from health_tools import design, exact_samples, example_table, plain_cell, pulses, run
from scipy.io import loadmat, savemat

import obsdesign
from obsdesign.health import HealthFlag, HealthObserver, arrays, simulate
from obsdesign.health.arrays import OUTPUTS

COLUMNS = [*OUTPUTS, "flags"]
KINDS = ["example", "no-pair", "four-pairs"]
HOSTILE = 'a */ ??/ "b"\n=1+1 \N{DEGREE SIGN}'
_DRIVER = """
#include "soc_observer.c"
void run(soc_state *state, const float *in, double *out, long rows) {
    for (; rows > 0; rows--, in += 4) {
        const soc_estimate e = soc_step(state, in[0], in[1], in[2]%s);
        %s
    }
}
"""


@cache
def table_of(kind):
    if kind == "example":
        return example_table()
    pairs = [{"r_ohm": 0.003, "tau_s": tau_s} for tau_s in (0.05, 1.0, 6.0, 20.0)]
    cell = {"rc": pairs * (kind == "four-pairs"), "coulombic_efficiency": 0.97}
    return design(
        plain_cell(cell=cell, errors={"current_a": 0.01}, tolerances={"resistance": 0.2})
        | {"name": HOSTILE}
    )


@cache
def faulty_samples(kind, count):
    """An aged cell under jitter. The first readings are missing; in the last third, anything is."""
    rng = np.random.default_rng(3)
    log = simulate(table_of(kind), resistance=1.7, current_a=pulses(4.5, count)).to_numpy()
    samples = np.column_stack([rng.uniform(0.99, 1.01, count), -log[:, 2], log[:, 1], log[:, 3]])
    samples[:2, 2] = np.nan
    for row in rng.integers(2 * count // 3, count, size=count // 40):
        samples[row, rng.integers(4)] *= rng.choice([np.nan, np.inf, 0, -1, 0.9, 1.1, 3, 20])
    return samples.astype(np.float32).astype(float)


def reference(kind, samples, soc):
    outputs, _ = run(table_of(kind), samples, soc)
    assert outputs["flags"][len(samples) // 2] & HealthFlag.END_OF_LIFE
    return np.column_stack([outputs[name] for name in COLUMNS])


class CObserver:
    def __init__(self, table, folder, soc=None):
        obsdesign.export(table, folder, to="c")
        stores = "".join(f"*out++ = e.{name};" for name in COLUMNS)
        (folder / "driver.c").write_text(
            _DRIVER % (", in[3]" * table.observer.reads_temperature, stores)
        )
        shell(folder, need("gcc"), "-O1", "-shared", "-fPIC", "driver.c", "-o", "driver.so", "-lm")
        self.library, self.state = (
            ctypes.CDLL(str(folder / "driver.so")),
            ctypes.create_string_buffer(b"\xa5" * 512),
        )
        self.library.soc_init(self.state, ctypes.c_float(-1 if soc is None else soc))

    def run(self, samples):
        inputs, out = (
            np.ascontiguousarray(samples, np.float32),
            np.empty((len(samples), len(COLUMNS))),
        )
        self.library.run(self.state, inputs.ctypes, out.ctypes, ctypes.c_long(len(samples)))
        health = out[:, COLUMNS.index("state_of_health")]
        health[health < 0] = np.nan
        return out


def run_python(observer, samples):
    keys = ("elapsed_s", "current_a", "voltage_v", "temperature_c")
    estimates = [observer.step(**dict(zip(keys, row, strict=True))) for row in samples.tolist()]
    return np.array(
        [[getattr(estimate, name) for name in COLUMNS] for estimate in estimates], float
    )


def assert_agrees_in_float32(found, expected):
    loose = {
        "rc_factor": 0.02,
        "tau_factor": 0.02,
        "excitation": 0.01,
        "state_of_health": 1e-3,
        "flags": 0,
    }
    for column, name in enumerate(COLUMNS):
        tolerance = loose.get(name, 1e-4 if name in ("soc", "ocv_v") else 5e-4)
        np.testing.assert_allclose(
            found[:, column], expected[:, column], rtol=0, atol=tolerance, err_msg=name
        )


@pytest.mark.parametrize("kind", KINDS)
def test_the_c_is_strict_passes_its_self_test_and_follows_the_reference(kind, tmp_path):
    observer, sources = CObserver(table_of(kind), tmp_path), ["soc_observer.c", "soc_selftest.c"]
    shell(
        tmp_path,
        "gcc",
        "-std=c99",
        *STRICT,
        "-fsanitize=undefined",
        "-fno-sanitize-recover",
        *sources,
        "-lm",
    )
    assert "PASS" in shell(tmp_path, "./a.out")
    samples = faulty_samples(kind, 1500)
    assert_agrees_in_float32(observer.run(samples), reference(kind, samples, None))


def test_the_c_builds_for_a_microcontroller_and_its_self_test_can_fail(tmp_path):
    obsdesign.export(example_table(), tmp_path, to="c", prefix="soh")
    sources = ["soh_observer.c", "soh_selftest.c"]
    assert "fast-math" in shell(
        tmp_path, need("gcc"), "-ffast-math", "-E", sources[0], succeeds=False
    )
    target = ["-mcpu=cortex-m4", "-mfloat-abi=hard", "-mfpu=fpv4-sp-d16", "-DSOH_SELFTEST_NO_MAIN"]
    shell(tmp_path, need("arm-none-eabi-gcc"), "-std=c99", "-Os", *STRICT, *target, "-c", *sources)
    source = tmp_path / sources[0]
    source.write_text(source.read_text().replace("t.doubt_filter_gain * ", ""))
    shell(tmp_path, "gcc", *sources, "-lm")
    assert "FAILED" in shell(tmp_path, "./a.out", succeeds=False)


@pytest.mark.parametrize("at", [arrays.BOUNDED_V2, arrays.PRODUCTS + 6, arrays.OFFSET_V])
def test_in_c_a_number_that_overflowed_gives_no_false_bound(at, tmp_path):
    samples, observer = faulty_samples("no-pair", 1500), CObserver(table_of("no-pair"), tmp_path)
    observer.run(samples[:500])
    np.frombuffer(observer.state, np.float32, count=at + 1)[at] = np.nan
    out = dict(zip(COLUMNS, observer.run(samples[500:600]).T, strict=True))
    assert (np.abs(out["resistance_ratio"] - 1.7) <= out["resistance_ratio_bound"]).all()
    assert np.isfinite([out["soc"], out["voltage_error_v"]]).all()
    # The Kalman filter is no part of the proof; the sums are.
    unproved = out["flags"].astype(int) & HealthFlag.NOT_IDENTIFIABLE != 0
    assert (unproved == (at != arrays.OFFSET_V)).all()
    assert (np.isnan(out["voltage_rms_bound_v"]) == (at == arrays.BOUNDED_V2)).all()


def test_float32_finds_no_contradiction_in_very_exact_readings(tmp_path):
    health = {"resistance_range": (1, 1.011), "end_of_life": 1.011, "filter_s": 1.0}
    sections = plain_cell(errors={"voltage_v": 2e-6}, health=health)
    samples, _ = exact_samples(sections, (1.004, 1, 1), pulses(5.0, 900, (1, 1)))
    table = design(sections)
    out = dict(zip(COLUMNS, CObserver(table, tmp_path).run(samples).T, strict=True))
    assert not (out["flags"].astype(int) & HealthFlag.CONTRADICTION).any()
    assert out["voltage_rms_v"].max() <= table.claim.voltage_rms_bound_v


def test_float32_keeps_a_small_current(tmp_path):
    sections = plain_cell(cell={"capacity_ah": 100.0}, operation={"sample_time_s": 0.1})
    observer = CObserver(design(sections), tmp_path, soc=0.9)
    soc = observer.run(np.tile([0.1, 0.1, np.nan, 25.0], (36_001, 1)))[-1, 0]
    assert soc == pytest.approx(0.9 - 0.1 / 100, abs=1e-7)


@pytest.mark.parametrize("kind", KINDS)
def test_the_python_follows_the_reference(kind, tmp_path):
    samples, module = faulty_samples(kind, 900), import_export(table_of(kind), tmp_path)
    found = run_python(module.Observer(initial_soc=0.1), samples)
    np.testing.assert_allclose(found, reference(kind, samples, 0.1), atol=1e-7)
    assert table_of(kind).name == module.NAME


@pytest.mark.parametrize("rest_s", [0.0, 50.0, None])
def test_all_three_read_the_state_that_c_saves(rest_s, tmp_path):
    table, samples = table_of("four-pairs"), faulty_samples("four-pairs", 1500)
    firmware, others = (
        CObserver(table, tmp_path),
        [HealthObserver(table), import_export(table, tmp_path).Observer()],
    )
    firmware.run(samples[:500])
    saved = ctypes.create_string_buffer(len(others[0].save()))
    firmware.library.soc_save(firmware.state, saved)
    rest = ctypes.c_float(-1 if rest_s is None else rest_s)
    assert (
        firmware.library.soc_restore(firmware.state, saved, ctypes.c_size_t(len(saved)), rest) == 0
    )
    found = firmware.run(samples[500:700])
    for observer in others:
        observer.restore(saved.raw, rest_s=rest_s)
        assert_agrees_in_float32(found, run_python(observer, samples[500:700]))


def test_octave_follows_the_reference(tmp_path):
    # Octave's own functions use its extensions, so they are read before those become errors.
    script = "fileparts(fullfile('a', 'b')); warning('error', 'Octave:language-extension');"
    jobs = list(zip(KINDS, (None, 0.1, 0.9), (750, 240, 480), strict=True))
    for index, (kind, soc, count) in enumerate(jobs):
        obsdesign.export(table_of(kind), tmp_path, to="matlab", prefix=f"job{index}")
        savemat(tmp_path / f"in{index}.mat", {"x": faulty_samples(kind, count)})
        script += f"""
            load in{index}.mat; state = job{index}_init({soc or ""});
            out = zeros(size(x, 1), {len(COLUMNS)});
            for k = 1:size(x, 1)
                [state, e] = job{index}_step(state, x(k, 1), x(k, 2), x(k, 3), x(k, 4));
                out(k, :) = [{", ".join(f"e.{name}" for name in COLUMNS)}];
            end
            save -v6 out{index}.mat out;"""
    assert "warning" not in octave(tmp_path, script)
    for index, (kind, soc, count) in enumerate(jobs):
        expected = reference(kind, faulty_samples(kind, count), soc)
        np.testing.assert_allclose(
            loadmat(tmp_path / f"out{index}.mat")["out"], expected, atol=1e-6
        )


@pytest.mark.parametrize("kind", KINDS)
def test_the_csv_holds_every_number_of_the_runtime(kind, tmp_path):
    def numbers(item):
        if isinstance(item, dict | list):
            return {
                n
                for part in (item.values() if isinstance(item, dict) else item)
                for n in numbers(part)
            }
        return {item} if isinstance(item, float) else set()

    table, cells = table_of(kind), set()
    for path in obsdesign.export(table, tmp_path, to="csv"):
        with path.open(encoding="utf-8-sig", newline="") as stream:
            cells |= {
                cell for row in csv.reader(stream, quoting=csv.QUOTE_NONNUMERIC) for cell in row
            }
    assert numbers(table.observer.model_dump(mode="json")) <= cells
    assert not any("\n=" in str(cell) for cell in cells)
    assert any("SOC certificate" in str(cell) for cell in cells)
