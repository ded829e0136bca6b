"""What every export shares, and the Python, MATLAB and CSV ones."""

import csv
import json
import re
import sys

import numpy as np
import pytest
from cells import ROOT, linear_cell, tampered
from export_tools import (
    KINDS,
    STRICT,
    CObserver,
    assert_agrees,
    compile_export,
    faulty_rows,
    import_export,
    need,
    octave,
    rows_of,
    run_observer,
    run_octave,
    run_reference,
    shell,
    table_of,
)
from scipy.io import loadmat

import obsdesign

TARGETS = ["c", "python", "matlab", "csv"]
MEASURED = {
    "panasonic-nca": "test/25degc-us06.csv",
    "a123-lfp": "test/udds-p35.csv",
    "polito-lfp": "test/drivecycle-2.csv",
}
GAINS = ROOT / "regions" / "temperature.json"


@pytest.mark.parametrize("target", TARGETS)
def test_the_command_writes_the_same_files_as_the_function(cli, tmp_path, target):
    status, out, _ = cli("export", GAINS, "--to", target, "-o", tmp_path / "a", "--prefix", "pack_")
    paths = obsdesign.export(obsdesign.load(GAINS), tmp_path / "b", to=target, prefix="pack")
    assert status == 0
    assert sorted(p.name for p in (tmp_path / "a").iterdir()) == sorted(p.name for p in paths)
    for path in paths:
        assert path.name.startswith("pack_") and path.name in out
        assert path.read_bytes() == (tmp_path / "a" / path.name).read_bytes()
    assert any(obsdesign.load(GAINS).sha256.encode() in path.read_bytes() for path in paths)


@pytest.mark.parametrize("target", TARGETS)
def test_a_refuted_table_is_not_exported(cli, tmp_path, target):
    path = tampered(
        table_of("own-gains"), tmp_path, lambda d: d["claim"].update(soc_error_bound=1e-3)
    )
    status, _, err = cli("export", path, "--to", target, "-o", tmp_path / "out")
    assert status == 1 and "Refuted" in err
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("option", "value"),
    [
        ("--to", "rust"),
        *(("--prefix", p) for p in ("", "1a", "a b", "../a", "a__b", "é", "a" * 23)),
    ],
)
def test_a_bad_option_is_named(cli, tmp_path, option, value):
    status, _, err = cli("export", GAINS, "--to", "c", "-o", tmp_path, option, value)
    assert status == 2 and f"{option[2:]}:" in err
    assert not list(tmp_path.iterdir())


def test_nothing_is_written_where_something_is_in_the_way(cli, tmp_path):
    (tmp_path / "soc_selftest.c").mkdir()
    assert cli("export", GAINS, "--to", "c", "-o", tmp_path)[0] == 2
    assert [path.name for path in tmp_path.iterdir()] == ["soc_selftest.c"]
    (tmp_path / "file").write_text("kept")
    for place in ("file", "file/below", "x" * 300):
        assert cli("export", GAINS, "--to", "csv", "-o", tmp_path / place)[0] == 2
    assert (tmp_path / "file").read_text() == "kept"


@pytest.mark.parametrize("kind", KINDS)
def test_python_follows_the_reference_through_faults(tmp_path, kind):
    table = table_of(kind)
    rows, module = faulty_rows(table, 1000, seed=1), import_export(table, tmp_path)
    for soc in (0.6, None):
        result = run_observer(module.Observer(initial_soc=soc), table, rows)
        assert_agrees(result, run_reference(table, rows, soc), 1e-10)


def test_python_needs_only_the_standard_library_and_checks_its_input(tmp_path):
    module = import_export(table_of("lfp-force"), tmp_path)
    use = "import soc_observer as o; print(o.Observer(initial_soc=0.25).step(**%r).soc)"
    sample = {"current_a": 0, "voltage_v": 3.3, "sensors": {"force": 5}}
    assert shell(tmp_path, sys.executable, "-S", "-E", "-c", use % sample) == "0.25\n"
    with pytest.raises(ValueError, match="fraction"):
        module.Observer(initial_soc=70)
    with pytest.raises(ValueError, match="force"):
        module.Observer().step(current_a=0, voltage_v=3.3)


def test_octave_follows_the_reference_through_faults(tmp_path):
    need("octave-cli")
    jobs = [
        (table_of(kind), faulty_rows(table_of(kind), 400, seed=2), None if index % 2 else 0.6)
        for index, kind in enumerate(KINDS)
    ]
    for job, result in zip(jobs, run_octave(tmp_path, jobs), strict=True):
        assert_agrees(result, run_reference(*job), 1e-10)


@pytest.mark.parametrize("cell", MEASURED)
def test_c_and_python_match_replay_on_every_measured_log(shared, shared_table, tmp_path, cell):
    table = shared_table(cell)
    library, module = compile_export(table, tmp_path), import_export(table, tmp_path)
    logs = sorted((shared / "cells" / cell).glob("t*/*.csv"))
    assert len(logs) >= 2
    for log in logs:
        rows = rows_of(table, log)
        for soc in (0.3, 0.7, None):
            expected = obsdesign.replay(table, log, initial_soc=soc).soc
            result = CObserver(library, initial_soc=soc).run(rows)
            assert np.abs(result[:, 0] - expected).max() < 1e-4
        assert np.abs(run_observer(module.Observer(), table, rows)[:, 0] - expected).max() < 1e-6


def test_octave_matches_replay_on_each_measured_cell(shared, shared_table, tmp_path):
    need("octave-cli")
    logs = [(shared_table(cell), shared / "cells" / cell / log) for cell, log in MEASURED.items()]
    results = run_octave(tmp_path, [(table, rows_of(table, log), 0.7) for table, log in logs])
    for (table, log), result in zip(logs, results, strict=True):
        assert np.abs(result[:, 0] - obsdesign.replay(table, log, initial_soc=0.7).soc).max() < 1e-6


def test_all_exports_take_the_first_of_equally_good_first_estimates(tmp_path):
    ocv = {"soc": [0, 0.4, 0.43, 0.47, 0.5, 1], "values": [3, 3.503, 3.5, 3.504, 3.501, 4.1]}
    table = obsdesign.design(linear_cell(cell={"ocv": ocv}))
    library, module = compile_export(table, tmp_path), import_export(table, tmp_path)
    for voltage_v in np.linspace(3.5011, 3.5029, 40, dtype=np.float32):
        rows = np.array([[1.0, 0.0, voltage_v, 25.0]])
        first = pytest.approx(0.4 * (voltage_v - 3) / 0.503, abs=1e-6)
        assert run_reference(table, rows, None)[0, 0] == first
        assert CObserver(library).run(rows)[0, 0] == first
        assert run_observer(module.Observer(), table, rows)[0, 0] == first


def test_all_exports_choose_the_same_region_from_a_start_on_an_edge(tmp_path):
    table = table_of("lfp-force")
    library, module = compile_export(table, tmp_path), import_export(table, tmp_path)
    rows = faulty_rows(table, 100, seed=6)[:10]
    jobs = [(table, rows, round(region.enter[1], 6)) for region in table.observer.regions]
    below = [job for job in jobs if job[2] < float(np.float32(job[2]))]
    assert below
    for job in jobs:
        assert_agrees(CObserver(library, initial_soc=job[2]).run(rows), run_reference(*job), 1e-5)
        result = run_observer(module.Observer(initial_soc=job[2]), table, rows)
        assert_agrees(result, run_reference(*job), 1e-10)
    assert_agrees(run_octave(tmp_path, below[:1])[0], run_reference(*below[0]), 1e-10)


def read_sheets(table, folder):
    sheets = {}
    for path in obsdesign.export(table, folder, to="csv"):
        with path.open(encoding="utf-8-sig", newline="") as stream:
            sheets[path.stem.removeprefix("soc_")] = list(csv.DictReader(stream))
    return sheets


@pytest.mark.parametrize("kind", ["lfp-force", "temperature", "own-gains"])
def test_numbers_come_back_exactly(tmp_path, kind):
    table = table_of(kind)
    observer, lookup, names = table.observer, table.observer.lookup, table.model.output_names
    stated = {
        "gains": [stage.gains for stage in observer.stages],
        "innovation_limits": [stage.innovation_limits for stage in observer.stages],
        "outputs": lookup.outputs,
        "r0_ohm": lookup.r0_ohm,
        "soc": lookup.soc,
        "rc_tau_s": lookup.rc_tau_s,
    }
    module = import_export(table, tmp_path)
    matlab = loadmat(obsdesign.export(table, tmp_path, to="matlab")[0])
    for name, values in stated.items():
        assert np.array_equal(getattr(module, name.upper()), values)
        assert np.array_equal(matlab[name], np.atleast_2d(values))

    def numbers(sheet, columns):
        return np.float32([[float(row[column]) for column in columns] for row in sheet])

    sheets = read_sheets(table, tmp_path)
    gains = numbers(sheets["gains"], [f"gain_{name}" for name in names])
    assert np.array_equal(gains.ravel(), np.ravel(stated["gains"]))
    curves = numbers(sheets["curves"], [*(f"rest_{name}" for name in names), "r0_ohm"])
    assert np.array_equal(curves.T.ravel(), np.ravel([*lookup.outputs, lookup.r0_ohm]))
    regions = numbers(sheets["regions"], ["enter_low", "enter_high", "leave_low", "leave_high"])
    assert regions.tolist() == [[*region.enter, *region.leave] for region in observer.regions]
    assert numbers(sheets["stages"], ["rate"]).ravel().tolist() == [
        stage.envelope.rate for stage in observer.stages
    ]
    assert numbers(sheets["circuit"], ["capacity_ah"]).ravel().tolist() == list(lookup.capacity_ah)


NAME = (
    "=1+1 \"a\" 'b' '''\"\"\" */ /* ??/\n#error x\r%{\n@c;-d {{ 1 }} coding: utf-7 é\u2028😀\0 \\"
)
UNIT = "=*/\n\\"


@pytest.fixture(scope="module")
def oddly_named():
    sensor = {"unit": UNIT, "curve": {"polynomial": [0.0, 1.0]}, "error": 0.01}
    return obsdesign.design(linear_cell(name=NAME, sensors={"gauge": sensor}))


def test_a_name_stays_text_in_c(oddly_named, tmp_path):
    paths = obsdesign.export(oddly_named, tmp_path, to="c")
    assert all(re.fullmatch(rb"[ -~\n]*", path.read_bytes()) for path in paths)
    (tmp_path / "main.c").write_text(
        '#include <stdio.h>\n#include "soc_observer.h"\nint main(void) {\n'
        "for (size_t i = 0; i + 1 < sizeof SOC_CELL_NAME; i++)\n"
        'printf("%02x", (unsigned char)SOC_CELL_NAME[i]);\nreturn 0; }\n'
    )
    shell(tmp_path, need("gcc"), "-std=c99", *STRICT, "main.c", "soc_observer.c")
    assert bytes.fromhex(shell(tmp_path, "./a.out")).decode() == NAME


def test_a_name_stays_text_in_python(oddly_named, tmp_path):
    assert import_export(oddly_named, tmp_path).NAME == NAME


def test_a_name_stays_text_in_octave(oddly_named, tmp_path):
    obsdesign.export(oddly_named, tmp_path, to="matlab")
    script = "s = soc_init(0.5); [s, z] = soc_step(s, 1, 0, [3.5, 0.5]); assert(z == 0.5);"
    shown = octave(tmp_path, script + "printf('%02x', s.tables.name_utf8)")
    assert bytes.fromhex(shown).decode() == NAME


def test_a_name_stays_text_in_a_spreadsheet(oddly_named, tmp_path):
    about = {row["key"]: row["value"] for row in read_sheets(oddly_named, tmp_path)["about"]}
    assert about["name"].replace("'", "") == NAME.replace("'", "").replace("\0", "?")
    assert (
        float(about["soc_error_bound"])
        == json.loads(oddly_named.to_json())["claim"]["soc_error_bound"]
    )
    for path in tmp_path.iterdir():
        for separator in ",;\t":
            with path.open(encoding="utf-8-sig", newline="") as stream:
                cells = [cell for row in csv.reader(stream, delimiter=separator) for cell in row]
            assert not [cell for cell in cells if re.match(r"\s*([=+@]|-\D)", cell)]
