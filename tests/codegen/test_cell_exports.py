"""What only a single cell's exports do, and how they match a replay of measured logs."""

from functools import partial

import numpy as np
import pytest
from cells import linear_cell
from export_cases import CELLS, designed, over
from export_drivers import Cell, IntervalCell
from export_tools import RUNTIMES, assert_agrees, read_sheets, run_octave, run_reference
from scipy.io import loadmat

import obsdesign

MEASURED = {
    "panasonic-nca": "test/25degc-us06.csv",
    "a123-lfp": "test/udds-p35.csv",
    "polito-lfp": "test/drivecycle-2.csv",
}


@pytest.mark.parametrize("cell", MEASURED)
def test_c_and_python_match_replay_on_every_measured_log(shared, shared_table, maker, cell):
    case = IntervalCell(cell, lambda: shared_table(cell))
    logs = sorted((shared / "cells" / cell).glob("t*/*.csv"))
    assert len(logs) >= 2
    for log in logs:
        rows = case.rows_of(log)
        for soc in (0.3, 0.7, None):
            expected = obsdesign.replay(case.table, log, initial_soc=soc).soc
            results = maker("c", case)(initial_soc=soc).run(rows)
            assert np.abs(results["soc"] - expected).max() < 1e-4
        # The rows are rounded to float32, which can move a change of region by a sample.
        exported, reference = (maker(kind, case)().run(rows) for kind in ("python", "reference"))
        assert np.abs(exported["soc"] - reference["soc"]).max() < 1e-9


def test_octave_matches_replay_on_each_measured_cell(shared, shared_table, tmp_path):
    cases = [IntervalCell(cell, partial(shared_table, cell)) for cell in MEASURED]
    logs = [shared / "cells" / cell / log for cell, log in MEASURED.items()]
    jobs = [(case, case.rows_of(log), 0.7) for case, log in zip(cases, logs, strict=True)]
    for case, log, results in zip(cases, logs, run_octave(tmp_path, jobs), strict=True):
        expected = obsdesign.replay(case.table, log, initial_soc=0.7).soc
        assert np.abs(results["soc"] - expected).max() < 1e-6


@pytest.mark.parametrize("interval", [True, False])
def test_all_exports_take_the_first_of_equally_good_first_estimates(maker, interval):
    ocv = {"soc": [0, 0.4, 0.43, 0.47, 0.5, 1], "values": [3, 3.503, 3.5, 3.504, 3.501, 4.1]}
    spec = linear_cell(cell={"ocv": ocv}, design={"interval": interval})
    case = designed(Cell, "wavy", lambda: spec)
    for voltage_v in np.linspace(3.5011, 3.5029, 40, dtype=np.float32):
        first = pytest.approx(0.4 * (voltage_v - 3) / 0.503, abs=1e-6)
        for runtime in RUNTIMES:
            assert maker(runtime, case)().run(case.steady_rows(1, 0.0, voltage_v))["soc"] == first


def test_all_exports_choose_the_same_region_from_a_start_on_an_edge(maker, tmp_path):
    case = CELLS["lfp-force"]
    rows = case.faulty_rows(100, seed=6)[:10]
    edges = [round(region.enter[1], 6) for region in case.table.observer.regions]
    for soc in edges:
        expected = run_reference(case, rows, soc)
        assert_agrees(maker("c", case)(initial_soc=soc).run(rows), expected, 1e-5)
        assert_agrees(maker("python", case)(initial_soc=soc).run(rows), expected, 1e-10)
    job = case, rows, next(soc for soc in edges if soc < float(np.float32(soc)))
    assert_agrees(run_octave(tmp_path, [job])[0], run_reference(*job), 1e-10)


def test_python_names_a_missing_sensor(exported):
    with pytest.raises(ValueError, match="force"):
        exported(CELLS["lfp-force"]).Observer().step(current_a=0, voltage_v=3.3)


@over(CELLS[kind] for kind in ("lfp-force", "temperature", "own-gains"))
def test_numbers_come_back_exactly(exported, tmp_path, case):
    table = case.table
    observer, lookup, names = table.observer, table.observer.lookup, table.model.output_names
    stated = {
        "gains": [stage.gains for stage in observer.stages],
        "innovation_limits": [stage.innovation_limits for stage in observer.stages],
        "outputs": lookup.outputs,
        "r0_ohm": lookup.r0_ohm,
        "soc": lookup.soc,
        "rc_tau_s": lookup.rc_tau_s,
    }
    module = exported(case)
    matlab = loadmat(obsdesign.export(table, tmp_path, to="matlab")[0])
    for name, values in stated.items():
        assert np.array_equal(getattr(module, name.upper()), values)
        assert np.array_equal(matlab[name], np.atleast_2d(values))

    def numbers(sheet, columns):
        return np.float32([[float(row[column]) for column in columns] for row in sheet])

    sheets = read_sheets(case, tmp_path)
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
