"""A pack as a user meets it: design files, wishes, replays, faults and pages."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
from packs import EXAMPLE, STARTER, small_table, starter

import obsdesign
from obsdesign import Flag, InputError, NoCertificateError
from obsdesign.pack import PackObserver, simulate
from obsdesign.pack.model import _COVERED
from obsdesign.pack.spec import Pack, PackOptions

REST_V = [3.72, 3.70, 3.74, 3.73, 3.71]
OVER_SOC = {"soc": [0, 1], "values": [2, 1]}


def settled(samples=500):
    estimator = PackObserver(small_table())
    return estimator, [estimator.step(current_a=0, voltages_v=REST_V) for _ in range(samples)][-1]


def test_the_commands_from_init_to_export(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert cli("init", "--family", "pack")[0] == cli("design", "design.toml", "-o", "out")[0] == 0
    assert "Theorem 1" in (tmp_path / "out" / "certificate.html").read_text()
    status, output, _ = cli("verify", "out/gains.json", "--json")
    claim = json.loads(output)
    assert (status, claim["family"], claim["initial_soc_error"]) == (0, "pack", 1)
    log = simulate(obsdesign.load("out/gains.json"), current_a=np.full(600, 80.0))
    log.to_csv("log.csv", index=False)
    assert cli("replay", "out/gains.json", "log.csv", "--initial-soc", 0.1, "-o", "o.csv")[0] == 0
    frame = pd.read_csv("o.csv")
    error = (frame["soc"] - log["Reference SOC / 1"]).abs()
    assert frame["soc"].equals(frame["soc_min"]) and error.iloc[0] > 0.7 > 0.01 > error.iloc[-1]
    assert (error <= frame["soc_error_bound"]).all() and not frame["flags"].any()
    assert cli("stress", "out/gains.json", "--runs", 2)[0] == 0
    assert cli("export", "out/gains.json", "--to", "csv", "-o", "csv")[0] == 0

    data = json.loads((tmp_path / "out" / "gains.json").read_text())
    data["model"]["errors"]["voltage_v"] *= 2
    (tmp_path / "false.json").write_text(json.dumps(data))
    assert (
        cli("verify", "false.json")[0] == cli("replay", "false.json", "log.csv", "-o", "f")[0] == 1
    )


def test_on_the_leaf_module_it_follows_the_cell_that_empties_first(shared):
    table = obsdesign.design(EXAMPLE.with_name("leaf.toml"))
    path = shared / "files" / "logs" / "module123-irdischarge-65ah-1_0c.csv"
    result = obsdesign.replay(table, path)
    # The cycler stopped when its first cell reached 3 V, with the others above 3.2 V.
    assert set(result.cells["min"]) == {1} and result.soc[0] > 0.9 and result.soc[-1] < 0.02
    assert result.socs["max"][-1] > 0.08
    row = result.soc.argmin()
    emptiest = (
        f"emptiest at {result.time_s[row]:g} s, in cell 1, with an SOC of 0.000 and a running"
    )
    assert f"{emptiest} bound of 26.4 points" in result.lines()[3]
    assert result.soc_error_bound[row] == pytest.approx(0.2635, abs=0.0005)


@pytest.mark.parametrize("wanted", [0.036, 0.08])
def test_a_wanted_accuracy_is_met_with_little_to_spare(wanted):
    table = obsdesign.design(starter(design={"soc_error_bound": wanted}))
    assert 0.98 * wanted < table.claim.soc_error_bound <= wanted


def test_wanted_times_are_met_and_a_longer_dwell_calms_the_switching():
    changes = []
    for dwell_s in (1.0, 120.0):
        table = obsdesign.design(starter(design={"dwell_time_s": dwell_s, "settling_time_s": 200}))
        assert table.claim.dwell_time_s >= dwell_s and table.claim.settling_time_s == 200
        log = simulate(table, current_a=np.zeros(1200), initial_soc=0.5)
        changes.append(np.count_nonzero(np.diff(obsdesign.replay(table, log).cells["min"])))
    assert changes[0] > 100 and changes[1] <= 10


def test_the_shared_time_constant_is_the_mean_the_minimax_or_the_tightest():
    pack = {"cells": 3, "spread": 0.0, "tau1_s": [10.0, 20.0, 90.0]}
    tables = [
        obsdesign.design(starter(pack=pack, design={"time_constant": rule}))
        for rule in ("mean", "minimax", "tightest")
    ]
    assert [t.observer.lookup.tau_s[0] for t in tables] == pytest.approx([40, 18, 30], rel=1e-4)
    assert min(tables, key=lambda table: table.claim.soc_error_bound) is tables[2]


def plateau(width):
    return {"ocv": {"soc": [0, 0.2, 0.2 + width, 1], "values": [2.8, 3.3, 3.298, 3.6]}}


def test_a_plateau_gets_a_bound_as_wide_as_itself():
    table = obsdesign.design(starter(cell=plateau(0.2)))
    result = obsdesign.stress(table, runs=16)
    assert not result.broken and result.worst_error > 0.1 and 0.2 < result.bound < 0.35
    assert obsdesign.verify(table).paper is None and "too wide" in table._repr_html_()


def test_an_ocv_too_flat_to_rank_cells_is_refused_with_its_place(cli, tmp_path):
    with pytest.raises(NoCertificateError, match="too flat to rank") as refusal:
        obsdesign.design(starter(cell=plateau(0.7)))
    assert refusal.value.soc == pytest.approx((0.2, 0.9), abs=0.02)
    (tmp_path / "d.toml").write_text(STARTER.read_text() + "[design]\nsoc_error_bound = 0.01")
    status, _, message = cli("design", tmp_path / "d.toml", "-o", tmp_path)
    assert status == 1 and "out of reach" in message
    assert "No certificate" in (tmp_path / "certificate.html").read_text()


def with_cells(folder, text):
    (folder / "cells.csv").write_text(text)
    (folder / "d.toml").write_text(STARTER.read_text().replace("cells = 12", 'file = "cells.csv"'))
    return obsdesign.design(folder / "d.toml")


def test_a_file_lists_the_cells(tmp_path):
    cells = with_cells(
        tmp_path, "Cell;Capacity / Ah;r1_ohm;c1_farad\n1;49,5;0,001;2e4\n2;51;0,002;2e4"
    )
    assert cells.to_pandas().to_numpy().tolist() == [
        [1, 49.5, 0.001, 0.001, 20],
        [2, 51, 0.001, 0.002, 40],
    ]
    again = with_cells(tmp_path, small_table().to_pandas().to_csv(index=False))
    assert again.to_pandas().equals(small_table().to_pandas())
    assert with_cells(tmp_path, "cell,r0_ohm\n1,0\n2,0.002\n").model.cells.r0_ohm == (0, 0.002)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("cell,capacity_mah\n1,5\n", "'capacity_mah' is unknown"),
        ("cell,capacity_ah\n1,5\n2,\n", "line 3, column 'capacity_ah'"),
        ("cell,capacity_ah\n2,5\n1,6\n", "count the cells from 1"),
        ("cell,c1_farad\n1,5\n", "with r1_ohm"),
        ("cell,r2_ohm\n1,0.1\n", "no such pair"),
    ],
)
def test_a_faulty_file_of_cells_is_explained(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        with_cells(tmp_path, text)


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        ({"pack": {"cells": None}}, "number of `cells`"),
        ({"pack": {"spread": 10}}, "pack.spread"),
        ({"pack": {"r0_ohm": [0.1, 0.2]}}, "2 values for 12 cells"),
        ({"pack": {"r0_ohm": [0.1] * 12, "draw": {"deviation": 0.1}}}, "invents the cells"),
        ({"cell": {"rc": [{"r_ohm": 0.1, "tau_s": OVER_SOC}]}}, "no spread or tolerance covers"),
        ({"cell": {"rc": [{"r_ohm": OVER_SOC, "c_farad": 9}]}}, "no spread or tolerance covers"),
        ({"cell": {"ocv": {"soc": [0.2, 1], "values": [3, 4]}}}, "less than cell.soc_range"),
        ({"cell": {"ocv": {"temperature_c": [0, 9], "values": [3, 4]}}}, "SOC alone"),
        ({"errors": {"temperature_c": 1.0}}, "does not cover it"),
        ({"design": {"tau_s": [1.0, 2.0]}}, "one per RC pair"),
    ],
)
def test_a_faulty_spec_is_explained(sections, message):
    with pytest.raises(InputError, match=message):
        starter(**sections | {"design": sections.get("design", {}) | {"interval": False}})


def test_a_table_over_temperature_is_refused_with_the_numbers_to_write():
    def warm(*values):
        return {"temperature_c": [0, 20, 40], "values": values}

    cell = {
        "capacity_ah": warm(45, 50, 55),
        "r0_ohm": warm(0.003, 0.002, 0.001),
        "rc": [{"r_ohm": warm(0.0011, 0.001, 0.0009), "tau_s": 30}],
        "ocv": {"soc": [0, 1]} | warm([3, 4], [3.004, 4], [3.007, 4]),
    }
    tolerances = {"resistance": 0.1, "hysteresis_v": 0.001}
    with pytest.raises(InputError) as refusal:
        starter(cell=cell, tolerances=tolerances, design={"interval": False})
    assert (
        "cell.capacity_ah = 50; tolerances.capacity = 0.1; cell.r0_ohm = 0.002; "
        "cell.rc[0].r_ohm = 0.001; tolerances.resistance = 0.65; cell.ocv at 20 degC alone; "
        "tolerances.hysteresis_v = 0.0048"
    ) in str(refusal.value)


def test_a_fitted_cell_becomes_a_pack_by_adding_the_table(cli, tmp_path):
    shutil.copytree(EXAMPLE.parents[1] / "panasonic-nca", tmp_path, dirs_exist_ok=True)
    path = tmp_path / "design.toml"
    path.write_text(path.read_text() + "[pack]\ncells = 4\n")
    table = obsdesign.design(path)
    assert "R0 over SOC" in obsdesign.verify(table).error_budget
    assert not obsdesign.stress(table, runs=4).broken


def test_a_capacitance_in_the_cell_stays_when_only_resistances_are_listed():
    spec = starter(
        cell={"rc": [{"r_ohm": 0.001, "c_farad": 3e4}]}, pack={"cells": 2, "r1_ohm": [0.001, 0.002]}
    )
    assert spec.model.cells.rc_tau_s == ((30, 60),)


def test_every_key_is_documented_and_every_covered_key_exists():
    text = (EXAMPLE.parents[2] / "docs" / "pack.md").read_text()
    keys = [k for k in (*Pack.model_fields, *PackOptions.model_fields) if not set(k) & set("234")]
    assert [key for key in keys if f"`{key}`" not in text] == []
    assert all(keys <= kind.model_fields.keys() for kind, keys in _COVERED.items())


def test_a_log_of_another_pack_or_in_other_units_is_refused():
    log = simulate(small_table(), current_a=np.ones(20))
    with pytest.raises(InputError, match="for 5 cells, but the log has 4"):
        obsdesign.replay(small_table(), log.drop(columns="Cell Voltage 5 / V"))
    with pytest.raises(InputError, match="no voltage of cell 2"):
        obsdesign.replay(small_table(), log.assign(**{"Cell Voltage 2 / V": 0.0}))
    log.loc[7, "Cell Voltage 3 / V"] = np.nan
    assert any("(cell 3)" in note for note in obsdesign.replay(small_table(), log).notes)


def test_at_rest_it_reads_the_extremes_off_the_ocv():
    now = settled()[1]
    assert (now.cell_min, now.cell_max, now.flags) == (2, 3, 0)
    assert (now.soc_min, now.soc_max) == pytest.approx((0.4 + 0.5 / 7, 0.5 + 0.2 / 9), abs=1e-5)


@pytest.mark.parametrize(
    ("voltage_v", "flags"),
    [
        (np.nan, Flag.BAD_READING),
        (0.0, Flag.BAD_READING),
        (3.1, Flag.CONTRADICTION | Flag.UNPROVED),
    ],
)
def test_one_bad_voltage_moves_nothing(voltage_v, flags):
    estimator, before = settled()
    now = estimator.step(current_a=0, voltages_v=[voltage_v, *REST_V[1:]])
    assert (now.soc, now.cell_min, now.flags) == (before.soc, 2, flags | Flag.PAUSED)
    assert now.soc_error_bound > before.soc_error_bound


def test_a_cell_that_collapses_is_followed_and_a_restart_proves_again():
    estimator, collapsed_v = settled()[0], [3.1, *REST_V[1:]]
    now = [estimator.step(current_a=0, voltages_v=collapsed_v) for _ in range(6)][-1]
    assert now.cell_min == 1 and now.soc < 0.03 and now.soc_error_bound == 1
    estimator.restart()
    after = [estimator.step(current_a=0, voltages_v=collapsed_v) for _ in range(400)][-1]
    assert not after.flags and after.soc_error_bound <= small_table().claim.soc_error_bound


def test_a_gap_is_counted_in_full():
    estimator, before = settled()
    estimator.step(current_a=10.0, voltages_v=[np.nan] * 5)
    now = estimator.step(current_a=0, voltages_v=[np.nan] * 5, elapsed_s=1800)
    assert before.soc - now.soc == pytest.approx(5 / small_table().model.cells.capacity_ah[1])
    assert Flag.TIME_STEP | Flag.UNPROVED in now.flags


def test_the_state_does_not_grow_with_the_pack_and_belongs_to_its_table():
    large = PackObserver(obsdesign.design(starter(pack={"cells": 2000})))
    saved = settled(3)[0].save()
    assert len(large.save()) == len(saved)
    with pytest.raises(InputError, match="another table"):
        large.restore(saved)
    with pytest.raises(InputError, match="each of the 2000 cells"):
        large.step(current_a=0, voltages_v=REST_V)
