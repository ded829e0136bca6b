"""Packs of the cells that `fit` writes: the claim, the verifier, the design file and logs."""

import json
import math

import numpy as np
import pandas as pd
import pytest
from interval_packs import (
    assert_encloses,
    fitted,
    grouped_table,
    hostile_run,
    plain_table,
    run_estimator,
)
from known_cell import drive
from packs import small_table, starter

import obsdesign
from obsdesign import Flag, InputError, NoCertificateError
from obsdesign.api.inputs import from_json
from obsdesign.pack import PackObserver, simulate
from obsdesign.pack.interval import check, stress
from obsdesign.pack.model import MAX_CELLS


def samples_of(table, seed, rows=900, **options):
    return list(hostile_run(table, np.random.default_rng(seed), rows, **options))


@pytest.mark.parametrize("make", [grouped_table, plain_table])
def test_the_claim_holds_against_a_separate_plant(make):
    table, nearest = make(), 1.0
    general = table.cell.claim.without_full_charge or table.claim
    for seed in range(6):
        samples = samples_of(table, seed, int(general.settling_time_s) + 600)
        shown = run_estimator(PackObserver(table, initial_soc=seed % 2), samples)
        error, gap = assert_encloses(table, samples, shown)
        time_s, nearest = np.cumsum([s[0] for s in samples]), min(nearest, gap)
        kept = (time_s >= general.settling_time_s) & (shown["flags"] == 0)
        assert kept.any() and not np.any(shown["flags"] & ~Flag.LONG_PAUSE)
        assert np.all(error[kept] <= general.soc_error_bound)
        assert np.all(shown["soc_error_bound"][kept] <= general.soc_error_bound)
        stays_s = np.diff(time_s[1:][np.diff(shown["cell_max"]) != 0])
        assert np.all(stays_s >= table.claim.dwell_time_s)
    assert nearest < 0.007 and table.cell.observer.interval.block_samples > 3


def test_only_a_full_charge_of_the_lowest_cell_starts_the_claim_in_service():
    table = grouped_table()
    assert table.claim.soc_error_bound < table.cell.claim.without_full_charge.soc_error_bound

    def flags_at_rest(socs):
        log = simulate(table, current_a=np.zeros(3800), initial_soc=socs)
        return obsdesign.replay(table, log).flags[-1]

    assert flags_at_rest([0.999] * 6) == 0
    assert flags_at_rest([0.999] * 5 + [0.9]) == Flag.LONG_PAUSE


def test_the_cut_is_the_single_cells_at_each_cells_own_temperature():
    table = grouped_table()
    samples = samples_of(table, 3, rows=10)
    shown, ends = run_estimator(PackObserver(table), samples), []
    for cell, sensor in enumerate(table.model.cells.sensor):
        observer = obsdesign.Observer(table.cell)
        for elapsed_s, current_a, volts, degrees, _ in samples:
            readings = {"voltage_v": volts[cell], "temperature_c": degrees[sensor - 1]}
            last = observer.step(elapsed_s=elapsed_s, current_a=current_a, **readings)
        ends.append((last.soc_low, last.soc_high))
    assert len(set(ends)) == 6
    found = [shown[name][-1] for name in ("soc_low", "soc_high", "soc_max_low", "soc_max_high")]
    assert found == [*np.min(ends, axis=0), *np.max(ends, axis=0)]


def test_a_cold_cell_is_not_taken_for_the_emptiest():
    table, socs = grouped_table(), [0.6, 0.6, 0.57, 0.6, 0.6, 0.63]
    log = simulate(table, current_a=[2.5] * 600, initial_soc=socs, temperature_c=[2, 35, 20])
    assert log.filter(like="Cell Voltage").iloc[-1].argmin() < 2
    assert obsdesign.replay(table, log).notes == ()
    result, truth = obsdesign.replay(table, log), log.filter(like="True SOC").to_numpy()
    assert (result.cells["min"][-1], result.cells["max"][-1]) == (3, 6)
    assert abs(result.socs["min"][-1] - truth[-1].min()) < 0.005
    assert abs(result.socs["max"][-1] - truth[-1].max()) < 0.005
    low, high = result.intervals["max"]
    assert np.all((low <= truth.max(axis=1)) & (truth.max(axis=1) <= high))


@pytest.mark.parametrize("make", [grouped_table, plain_table])
def test_the_intervals_outlast_faults_lost_samples_and_reboots(make):
    table, samples = make(), []
    for row, (elapsed_s, current_a, volts, degrees, soc) in enumerate(samples_of(table, 7, 1200)):
        if 200 <= row < 240:
            current_a = math.nan
        if 300 <= row < 320:
            volts = np.append(volts[:-1], math.nan)
        if 400 <= row < 420:
            degrees = np.append(degrees[:-1], 70.0)
        if not 500 <= row < 560 and not 700 <= row < 800:
            elapsed_s = {560: 61.2, 800: math.nan}.get(row, elapsed_s)
            samples.append((elapsed_s, current_a, volts, degrees, soc))
    # The plant keeps the block errors on its own blocks, so whole blocks are lost.
    size = table.cell.observer.interval.block_samples
    assert table.model.errors.block is None or 60 % size == 100 % size == 0
    first, second = PackObserver(table), PackObserver(table)
    before = run_estimator(first, samples[:155])
    second.restore(first.save(), rest_s=0)
    after = run_estimator(second, samples[155:])
    shown = {name: np.append(before[name], after[name]) for name in before}
    assert_encloses(table, samples, shown)
    assert not np.any(shown["flags"] & Flag.CONTRADICTION)
    assert shown["soc_error_bound"][640] == 1 and shown["soc_error_bound"][-1] < 0.15


@pytest.mark.parametrize("rest_s", [36_000.0, None])
def test_a_rest_widens_both_intervals(rest_s):
    table, observer = grouped_table(), PackObserver(grouped_table())
    volts = table.model.cell.ocv([0.3, 0.4, 0.5, 0.6, 0.7, 0.8], 20.0)
    sample = {"current_a": 0.0, "voltages_v": volts, "temperature_c": [20.0] * 3}
    before = [observer.step(**sample) for _ in range(300)][-1]
    observer.restore(observer.save(), rest_s=rest_s)
    after = observer.step(**sample)
    # 10 mA for 10 h are 5 % of 2 Ah.
    for stem in ("soc", "soc_max"):
        (low, was_low), (high, was_high) = (
            [vars(e)[f"{stem}_{end}"] for e in (after, before)] for end in ("low", "high")
        )
        if rest_s is None:
            assert low <= 0.02 and high == 1
        else:
            assert 0.05 < was_low - low < 0.06 and 0.05 < high - was_high < 0.06


def test_one_cell_that_no_soc_explains_is_a_contradiction():
    observer, volts = PackObserver(grouped_table()), np.full(6, 3.72)
    for _ in range(100):
        observer.step(current_a=0.0, voltages_v=volts, temperature_c=[20.0] * 3)
    volts[4] += 0.3
    shown = run_estimator(observer, [(1.0, 0.0, volts, [20.0] * 3, None)] * 200)
    assert shown["flags"][9] & ~Flag.LONG_PAUSE == Flag.CONTRADICTION | Flag.UNPROVED
    assert 0.78 < shown["soc_max_low"][-1] < 0.82 < shown["soc_max_high"][-1] < 0.87


@pytest.mark.parametrize("make", [grouped_table, plain_table])
def test_stress_comes_near_the_ends_and_breaks_nothing(make):
    result = obsdesign.stress(make(), runs=10)
    assert not result.broken and -0.003 < result.running_bound_excess <= 0
    assert result.worst_error > 0.25 * result.bound
    assert (result.worst_error_in_service is None) == (result.bound_in_service is None)


def edited(table, path, change):
    data = place = json.loads(table.to_json())
    *parents, last = (int(key) if key.isdigit() else key for key in path.split("."))
    for key in parents:
        place = place[key]
    place[last] = change(place[last]) if callable(change) else change
    return from_json(json.dumps(data), "edited")


#: Each makes the real pack worse than the table's cell, through one term.
WORSE = {
    "model.cells.capacity_factors.1": (0.5, "cover, capacity"),
    "model.cells.capacity_factors.2": (1.9, "cover, capacity"),
    "model.cells.resistance_factors.0.3": (2.0, "cover, resistance"),
    "model.cells.resistance_factors.1.3": (3.8, "cover, resistance"),
    "model.cells.spread": (0.4, "cover, capacity"),
    "model.tolerances.capacity": (0.5, "cover, capacity"),
    "model.tolerances.resistance": (1.0, "cover, resistance"),
    "model.tolerances.hysteresis_v": (0.03, "cover, hysteresis_v"),
    "model.cell.hysteresis.voltage_v": (0.04, "cover, cell"),
    "model.cell.polarisation.0.r_ohm": (0.06, "cover, cell"),
    "model.errors.block.above_v": (0.03, "cover, errors"),
    "model.errors.block.below_v_per_a": (0.02, "cover, errors"),
    "model.errors.current_share": (0.3, "cover, errors"),
    "model.errors.temperature_c": (20.0, "cover, errors"),
    "model.operation.max_load_a": (5.0, "cover, operation"),
}


@pytest.mark.parametrize("path", WORSE)
def test_a_pack_beyond_its_cell_is_refuted_and_stress_shows_it(path):
    value, failure = WORSE[path]
    table = edited(grouped_table(), path, value)
    assert any(text.startswith(failure) for text in obsdesign.verify(table).failures)
    if "resistance_factors.1" not in path:  # its 4 mOhm hide within the other errors
        assert obsdesign.stress(table, runs=10).broken


def _halved(rows):
    return (0.5 * np.array(rows)).tolist()


@pytest.mark.parametrize(
    ("path", "change", "failure"),
    [
        ("claim.soc_error_bound", lambda bound: 0.999 * bound, "claim, pack's soc_error_bound"),
        ("claim.settling_time_s", lambda time_s: time_s - 1, "claim, pack's settling_time_s"),
        ("claim.dwell_time_s", 26.0, "dwell time, timer"),
        ("observer.dwell_samples", 25, "dwell time, timer"),
        ("cell.model.tolerances.capacity", lambda share: share - 1e-5, "cover, capacity"),
        ("cell.model.tolerances.resistance", lambda share: share - 1e-5, "cover, resistance"),
        ("cell.claim.initial_soc_error", 0.5, "cover, start"),
        ("cell.observer.lookup.capacity_ah.1", 2.001, "cover, temperatures"),
        ("cell.observer.lookup.rc_r_ohm.0.1", 0.0041, "cover, temperatures"),
        ("cell.observer.interval.error_v", _halved, "interval, error_v"),
        ("cell.claim.without_full_charge.soc_error_bound", 0.01, "claim, bound"),
    ],
)
def test_a_false_table_is_refuted(path, change, failure):
    verdict = obsdesign.verify(edited(grouped_table(), path, change))
    assert not verdict and any(text.startswith(failure) for text in verdict.failures)
    with pytest.raises(NoCertificateError):
        PackObserver(verdict.table)


@pytest.mark.parametrize(
    ("more", "failure"),
    [
        ({"design": {"interval": False}}, "cover, interval"),
        (
            {"sensors": {"force": {"unit": "N", "curve": {"polynomial": [0, 1]}, "error": 0.01}}},
            "cover, sensors",
        ),
    ],
)
def test_a_true_cell_table_that_a_pack_cannot_run_is_refuted(more, failure):
    table = obsdesign.design(starter(design={"interval": True}))
    cell = obsdesign.design(obsdesign.Spec(**dict(table.cell.model) | more))
    table = table.model_copy(update={"cell": cell})
    assert [text.partition(":")[0] for text in obsdesign.verify(table).failures] == [failure]
    with pytest.raises(InputError, match="needs an interval"):
        stress.stress(table, 1, 0, print)


def test_stress_refuses_a_pack_with_another_circuit_than_its_cell():
    with pytest.raises(InputError, match="its circuit"):
        obsdesign.stress(edited(grouped_table(), "model.cell.polarisation", None))


def test_a_part_of_the_interval_that_the_pack_does_not_run_is_refuted(monkeypatch):
    monkeypatch.setattr(check, "_COVERED", check._COVERED - {"full_charge"})
    assert obsdesign.verify(grouped_table()).failures[0].startswith("cover, interval")


def test_the_cells_tolerances_are_those_of_the_furthest_cell():
    tolerances = grouped_table().cell.model.tolerances
    assert tolerances.capacity == pytest.approx(1.02 * 1.01 * 1.02 - 1, abs=1e-6)
    assert tolerances.resistance == pytest.approx(1.025 * 1.01 * 1.02 - 1, abs=1e-6)


WARM = {"temperature_c": [0, 40], "values": [1.9, 2.0]}


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        ({"pack": {"temperature_sensors": 4}}, "6 cells do not fall into 4 equal groups"),
        ({"pack": {"sensor": [1] * 6}}, "not both"),
        ({"pack": {"temperature_sensors": None, "sensor": [1, 3] * 3}}, "no cell has `sensor` 2"),
        ({"pack": {"tau1_s": [4.0] * 6}}, "pack.tau1_s: .* share each time constant"),
        ({"pack": {"r2_ohm": [0.1] * 6}}, "no such pair"),
        ({"pack": {"capacity_ah": [2000.0] * 6}}, "check their units"),
        ({"cell": {"capacity_ah": WARM}}, "cell.capacity_ah varies with temperature"),
        ({"cell": {"rc": [{"r_ohm": WARM, "tau_s": 9.0}]}}, r"rc\[0\].r_ohm varies with temp"),
        ({"design": {"eps_v": 0.01}}, "design.eps_v: .* because of `cell.polarisation`"),
        ({"design": {"interval": False}}, "cell.polarisation: .* remove design.interval"),
        ({"design": {"learn_capacity": True}}, "does not learn"),
    ],
)
def test_a_faulty_spec_names_its_cause(sections, message):
    with pytest.raises(InputError, match=message):
        fitted(**sections)


def test_sensors_without_a_use_are_refused():
    with pytest.raises(InputError, match="sensors have no use"):
        starter(pack={"temperature_sensors": 2})
    with pytest.raises(InputError, match="only voltages and temperatures"):
        starter(sensors={"force": {}})


def test_a_wish_out_of_reach_has_a_report(cli, tmp_path):
    with pytest.raises(NoCertificateError, match="out of reach"):
        obsdesign.design(fitted(design={"soc_error_bound": 0.001}))
    text = (obsdesign.api.families.FAMILIES["pack"].starter()).replace("[design]", "[unused]")
    wishes = "\n[design]\ninterval = true\nsoc_error_bound = 0.001\n"
    (tmp_path / "design.toml").write_text(text.partition("[unused]")[0] + wishes)
    assert cli("design", tmp_path / "design.toml", "-o", tmp_path)[0] == 1
    assert "The nominal cell" in (tmp_path / "certificate.html").read_text()


def test_a_file_of_cells_may_name_the_sensors(tmp_path):
    (tmp_path / "cells.csv").write_text("sensor,capacity_ah\n2,2.0\n1,2.1\n2,1.9\n")
    pack = {"cells": None, "temperature_sensors": None, "file": str(tmp_path / "cells.csv")}
    cells = fitted(pack=pack).model.cells
    assert (cells.sensor, cells.capacity_factors) == ((2, 1, 2), (1.0, 1.05, 0.95))


def test_a_table_keeps_its_text_and_runs_from_a_file(cli, tmp_path):
    table, path = grouped_table(), tmp_path / "gains.json"
    table.save(path)
    assert obsdesign.load(path) == table and PackObserver(path).table == table
    assert json.loads(table.to_json())["cell"] == json.loads(table.cell.to_json())
    simulate(table, current_a=[1.0] * 200).to_csv(tmp_path / "log.csv", index=False)
    assert cli("replay", path, tmp_path / "log.csv", "-o", tmp_path / "soc.csv")[0] == 0
    assert {"soc_low", "soc_max_high", "cell_min"} <= set(pd.read_csv(tmp_path / "soc.csv"))
    assert cli("report", path, "-o", tmp_path / "page.html")[0] == 0
    assert "From one cell to the pack" in (tmp_path / "page.html").read_text()


def test_every_result_shows_in_a_notebook():
    table = grouped_table()
    replay = obsdesign.replay(table, simulate(table, current_a=[1.0] * 50))
    for result in (
        fitted(),
        table,
        obsdesign.verify(table),
        replay,
        obsdesign.stress(table, runs=1),
    ):
        assert "<figure" in result._repr_html_() and len(result.to_pandas())


def test_a_replay_is_the_observer_and_holds_on_a_faster_log_with_gaps():
    table = grouped_table()
    log = simulate(
        table, current_a=np.tile([2.0] * 30 + [-1.0] * 20, 12), temperature_c=[5, 20, 35]
    )
    volts, degrees, truth = (log.filter(like=n).to_numpy() for n in ("Voltage", "Temp", "True SOC"))
    samples = list(zip([1.0] * 600, -log["Current / A"], volts, degrees, truth, strict=True))
    shown, whole = run_estimator(PackObserver(table), samples), obsdesign.replay(table, log)
    for name, column in whole.to_pandas().drop(columns=["time_s", "reference_soc"]).items():
        assert column.to_numpy() == pytest.approx(shown[name], abs=1e-12)
    halves = log.reindex(np.arange(0, 599, 0.5)).interpolate()
    halves["Current / A"] = np.repeat(log["Current / A"].to_numpy(), 2)[:1198]
    halves = halves.drop(halves.index[500:640])
    rows = [(soc,) for soc in halves.filter(like="True SOC").to_numpy()]
    shown = obsdesign.replay(table, halves).to_pandas()
    assert_encloses(table, rows, shown)
    assert shown["soc_error_bound"].iloc[-1] < 0.1


def test_a_logger_that_goes_off_under_load_does_not_throw_the_pack():
    table = grouped_table()
    current_a = np.repeat([0.0, 2.0, 0.0], [20, 180, 7400])
    log = simulate(table, current_a=current_a, initial_soc=0.7, temperature_c=[20, 20, 20])
    log = log.drop(log.index[200:7400])
    shown = obsdesign.replay(table, log).to_pandas()
    truth = log.filter(like="True SOC").to_numpy()
    assert_encloses(table, [(soc,) for soc in truth], shown)
    assert np.abs(shown["soc_min"] - truth.min(axis=1))[195:].max() < 0.03


def test_missing_temperatures_are_named():
    table = grouped_table()
    log = simulate(table, current_a=[1.0] * 20).drop(columns="Cell Temperature 2 / degC")
    with pytest.raises(InputError, match="3 temperature sensors, but the log has 2"):
        obsdesign.replay(table, log)
    for given, message in ((None, "depends on temperature"), (20.0, "the table has 3")):
        with pytest.raises(InputError, match=message):
            PackObserver(table).step(current_a=0, voltages_v=[3.7] * 6, temperature_c=given)
    with pytest.raises(InputError, match="does not read one"):
        simulate(small_table(), temperature_c=20.0)


def test_the_largest_pack_is_replayed_from_a_file_with_a_temperature_for_each_cell(tmp_path):
    table = obsdesign.design(fitted(pack={"cells": MAX_CELLS, "temperature_sensors": MAX_CELLS}))
    socs = np.full(MAX_CELLS, 0.6)
    socs[[9998, 4500]] = 0.4, 0.8
    log = simulate(table, current_a=[0.0] * 21, initial_soc=socs, noise=False)
    log.to_csv(tmp_path / "log.csv", index=False, float_format="%.5g")
    result = obsdesign.replay(table, tmp_path / "log.csv")
    assert (result.cells["min"][-1], result.cells["max"][-1]) == (9999, 4501)
    assert result.socs["min"][-1] == pytest.approx(0.4, abs=0.002)


@pytest.mark.parametrize(("flags", "version"), [((), 2), (("--plain",), 1)])
def test_the_file_that_fit_writes_needs_only_the_pack_table(cli, tmp_path, flags, version):
    drive().to_csv(tmp_path / "log.csv", index=False)
    assert cli("fit", tmp_path / "log.csv", *flags, "-o", tmp_path)[0] == 0
    path = tmp_path / "design.toml"
    path.write_text(path.read_text() + "\n[pack]\ncells = 96\n")
    assert cli("design", path, "-o", tmp_path)[0] == 0
    assert obsdesign.load(tmp_path / "gains.json").format_version == version
