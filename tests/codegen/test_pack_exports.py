"""What only a pack's exports do."""

import interval_packs
import numpy as np
import pytest
from export_cases import PACKS, designed
from export_drivers import Pack
from export_tools import RUNTIMES, read_sheets
from numpy.lib.recfunctions import structured_to_unstructured
from packs import assert_claim_holds, hostile_run, starter


def assert_claim_holds_in_c(maker, case, seed, initial_soc):
    samples = list(hostile_run(case.table, np.random.default_rng(seed), 1500))
    results = maker("c", case)(initial_soc=initial_soc).run(case.rows_of(samples))
    assert_claim_holds(case.table, samples, structured_to_unstructured(results))


def test_the_claim_holds_in_float32(maker):
    assert_claim_holds_in_c(maker, PACKS["small"], seed=1, initial_soc=0.0)


@pytest.mark.parametrize("gain", [0.3, 1000.0])
def test_the_claim_holds_in_float32_when_rounding_is_the_only_error(maker, gain):
    spec = starter(
        cell={"rc": [{"r_ohm": 0.002, "tau_s": 300.0}]},
        pack={"cells": 2, "spread": 0.0},
        errors={"voltage_v": 1e-12, "current_a": 0.0},
        design={"eps_v": 1e-6, "gain_per_v_s": gain, "initial_rc_share": 0.0},
    )
    case = designed(Pack, "exact", lambda: spec)
    assert case.table.claim.soc_error_bound < 1e-4
    assert_claim_holds_in_c(maker, case, seed=2, initial_soc=1.0)


def test_after_a_rest_no_timer_holds_a_cell_that_is_no_longer_the_extreme(maker):
    spec = starter(
        cell={"ocv": {"polynomial": [3.0, 1.0]}, "rc": []},
        pack={"cells": 2, "spread": 0.0},
        errors={"voltage_v": 0.002, "current_a": 0.05},
        design={"dwell_time_s": 300, "settling_time_s": 30},
    )
    case = designed(Pack, "long-dwell", lambda: spec)
    # In a week, a leak within the current error takes 16.8 points from cell 2.
    before, after = ([[1, 0, 3.70, second_v]] * 32 for second_v in (3.71, 3.542))
    assert case.table.claim.cell_error_bound < 0.70 - 0.542
    firmware, shown = maker("c", case)(), ["cell_min", "cell_max", "flags"]
    assert firmware.run(before)[shown][-1].tolist() == (1, 2, 0)
    for runtime in RUNTIMES:
        observer = maker(runtime, case)()
        observer.restore(firmware.save(), rest_s=7 * 86400)
        assert observer.run(after)[shown][-1].tolist() == (2, 1, 0)


def test_the_csv_holds_the_tables_in_their_columns(tmp_path):
    sheets, observer = read_sheets(PACKS["small"], tmp_path), PACKS["small"].table.observer
    resistances_ohm = [[row[name] for row in sheets["cells"]] for name in ("r0_ohm", "r1_ohm")]
    assert np.array_equal(np.float32(resistances_ohm), observer.lookup.resistances_ohm)
    ocv_v = [row["ocv_v"] for row in sheets["ocv"]]
    assert np.array_equal(np.float32(ocv_v), observer.lookup.ocv_v)
    about = {row["key"]: row["value"] for row in sheets["about"]}
    assert np.float32(about["gain"]) == observer.gain


@pytest.mark.parametrize("kind", ["groups", "plain"])
def test_the_intervals_hold_in_float32(maker, kind):
    case = PACKS[kind]
    for seed in range(3):
        samples = list(interval_packs.hostile_run(case.table, np.random.default_rng(seed), 900))
        results = maker("c", case)().run(case.rows_of(samples))
        assert interval_packs.assert_encloses(case.table, samples, results)[1] < 0.02


def test_the_csv_of_a_pack_with_an_interval_lists_each_cell_and_its_sensor(tmp_path):
    sheets, table = read_sheets(PACKS["groups"], tmp_path), PACKS["groups"].table
    assert [int(row["sensor"]) for row in sheets["cells"]] == [1, 1, 2, 2, 3, 3]
    assert float(sheets["cells"][1]["capacity_factor"]) == 0.98
    about = {row["key"]: row["value"] for row in sheets["about"]}
    assert (about["sha256"], about["block_samples"]) == (table.sha256, "10")
