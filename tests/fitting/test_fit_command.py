"""`obsdesign fit` as a user runs it, and what it refuses."""

import runpy

import known_cell
import numpy as np
import pandas as pd
import pytest
from known_cell import SOC, drive

import obsdesign
from obsdesign.fitting.request import assign

CURRENT, VOLTAGE = "Current / A", "Voltage / V"


def test_two_commands_give_a_table_that_tracks_a_new_log(cli, tmp_path):
    log, out = tmp_path / 'a "$b$"\n=c.csv', tmp_path / "out"
    plain = drive(force=True)
    messy = plain.drop(columns=[SOC, VOLTAGE]).assign(**{"U (mV)": 1000 * plain[VOLTAGE]})
    messy.to_csv(log, index=False, sep=";", decimal=",")
    command = ["fit", log, "--initial-soc", "full", "--capacity-ah", 2, "-o", out]
    status, printed, _ = cli(*command)
    assert status == 0
    assert "assumed to be 0.04 A" in printed
    assert (out / "fit.png").read_bytes().startswith(b"\x89PNG")
    text = (out / "design.toml").read_text()
    assert "# Covers 100" in text
    assert "No log charges the cell" in text
    table = obsdesign.design(out / "design.toml")
    assert table.name == log.stem
    result = obsdesign.replay(table, drive(seed=5, force=True), initial_soc=0.6)
    assert np.abs(result.soc - result.reference_soc)[300:].max() < 0.005

    (out / "design.toml").write_text(text + "# my edit\n")
    status, _, message = cli(*command)
    assert (status, "--force" in message) == (2, True)
    assert (out / "design.toml").read_text().endswith("my edit\n")


def test_the_reading_flags_reach_the_ocv_table(cli, tmp_path):
    soc = np.linspace(0, 1, 21)
    true_v = np.array([known_cell.ocv_v(z) for z in soc])
    both = {"SOC": np.r_[soc, soc], "OCV (V)": np.r_[true_v + 0.01, true_v - 0.01]}
    with pd.ExcelWriter(tmp_path / "ocv.xlsx") as book:
        pd.DataFrame({"SOC": soc, "OCV (V)": true_v - 0.1}).to_excel(book, sheet_name="old")
        pd.DataFrame(both).to_excel(book, sheet_name="new", index=False)
    drive().to_csv(tmp_path / "log.csv", index=False)
    flags = ["--ocv", tmp_path / "ocv.xlsx", "--sheet", "new", "--repeats", "mean", "--keep-ocv"]
    assert cli("fit", tmp_path / "log.csv", *flags, "-o", tmp_path / "out")[0] == 0
    spec = obsdesign.Spec.from_file(tmp_path / "out" / "design.toml")
    assert spec.cell.ocv(soc) == pytest.approx(true_v)
    assert "averaged" in (tmp_path / "out" / "design.toml").read_text()


def changed(**columns):
    log = drive()
    return log.assign(**{name: change(log[name]) for name, change in columns.items()})


def bare():
    return drive().drop(columns=SOC)


def with_reading(column, value, rows=500):
    log = drive(force=True)
    log.loc[rows, column] = value
    return log


REFUSALS = {
    "voltage is 0 at 1000 s": lambda: obsdesign.fit(with_reading(VOLTAGE, 0.0)),
    "current is -9999 at": lambda: obsdesign.fit(with_reading(CURRENT, 9999.0)),
    r"force is 1e\+300": lambda: obsdesign.fit(with_reading("Force / N", 1e300, slice(50))),
    "blank faulty readings": lambda: obsdesign.fit(with_reading(SOC, 1e300)),
    "voltage never changes": lambda: obsdesign.fit(with_reading(VOLTAGE, 3.0, slice(None))),
    "log 1: its rows are also in log 2": lambda: obsdesign.fit([drive()[:900], drive()]),
    "no usable sample from SOC 0.3": lambda: obsdesign.fit([drive()[:500], drive(soc=0.35)]),
    "progress": lambda: obsdesign.fit(drive(), progress=True),
    "--capacity-ah": lambda: obsdesign.fit(bare(), initial_soc=1),
    "state its first SOC": lambda: obsdesign.fit(bare(), capacity_ah=2),
    "it has no reference SOC": lambda: obsdesign.fit(
        drive(soc=0.8).drop(columns=SOC), ocv=known_cell.slow_test(0)
    ),
    "SOC runs from -0.49": lambda: obsdesign.fit(bare(), capacity_ah=2, initial_soc=0.5),
    "implies 2 Ah, not 2000": lambda: obsdesign.fit(drive(), capacity_ah=2000),
    "sign is reversed": lambda: obsdesign.fit(changed(**{CURRENT: lambda i: -i})),
    "depth of discharge": lambda: obsdesign.fit(changed(**{SOC: lambda z: 1 - z})),
    "add a pulse test or a drive cycle": lambda: obsdesign.fit(known_cell.slow_test(0)),
    "no slow test": lambda: obsdesign.fit(drive(), ocv=drive(seed=1)),
    "fewer than four times": lambda: obsdesign.fit(
        known_cell.run(known_cell.model(), [2] * 900, 2, 1)
    ),
    "a fit needs 200": lambda: obsdesign.fit(drive()[:150]),
    "no temperature, but other logs do": lambda: obsdesign.fit(
        [drive(), drive(seed=1).assign(**{"Surface Temperature / degC": 5.0})]
    ),
    "no log has that in its name": lambda: obsdesign.fit(drive(), temperature_c={"cold": 0}),
    "no error is known beyond": lambda: obsdesign.fit(drive(soc=0.8), soc_range=(0.1, 0.9)),
    "both are of one cell": lambda: obsdesign.fit(drive(), ocv=obsdesign.Curve(polynomial=[2, 1])),
    "no OCV to keep": lambda: obsdesign.fit(drive(), keep_ocv=True),
    "rc_pairs": lambda: obsdesign.fit(drive(), rc_pairs=5),
    "coverage": lambda: obsdesign.fit(drive(), coverage=99),
    "initial_soc": lambda: obsdesign.fit(bare(), capacity_ah=2, initial_soc=90),
    "plain circuit has no": lambda: obsdesign.fit(drive(), plain=True, full_charge_every_h=24),
    "current_error_share": lambda: obsdesign.fit(drive(), current_error_share=5),
    "capacity_tolerance": lambda: obsdesign.fit(drive(), capacity_tolerance=3),
    "swap their names": lambda: obsdesign.fit(
        drive(),
        ocv=pd.DataFrame({"SOC": [0, 1], "Charge / V": [3.2, 3.9], "Discharge / V": [3.3, 4.0]}),
    ),
    "give 1 to 200": lambda: obsdesign.fit([]),
}


@pytest.mark.parametrize("words", REFUSALS)
def test_it_says_what_to_state(words):
    with pytest.raises(obsdesign.InputError, match=words):
        REFUSALS[words]()


def test_all_that_is_lacking_is_asked_for_at_once():
    warm = drive(seed=1).drop(columns=SOC).assign(**{"Surface Temperature / degC": 25.0})
    with pytest.raises(obsdesign.InputError) as refusal:
        obsdesign.fit([bare(), warm])
    capacity, start, temperature = str(refusal.value).splitlines()
    assert "--capacity-ah" in capacity
    assert start.startswith("log 1, log 2: each has no reference SOC")
    assert temperature.startswith("log 1: it has no temperature")


def test_each_flag_writes_its_key(cli, tmp_path):
    drive().to_csv(tmp_path / "log.csv", index=False)
    flags = ["--current-error-share", 0.005, "--capacity-tolerance", 0.03]
    flags += ["--full-charge-every-h", 24, "-o", tmp_path / "full"]
    status, _, notes = cli("fit", tmp_path / "log.csv", *flags)
    assert (status, "No log charges the cell to full" in notes) == (0, True)
    spec = obsdesign.Spec.from_file(tmp_path / "full" / "design.toml")
    stated = spec.errors.current_share, spec.tolerances.capacity, spec.design.full_charge_every_h
    assert stated == (0.005, 0.03, 24)

    assert cli("fit", tmp_path / "log.csv", "--plain", "-o", tmp_path / "plain")[0] == 0
    spec = obsdesign.Spec.from_file(tmp_path / "plain" / "design.toml")
    assert (len(spec.cell.rc), spec.version_2_keys) == (2, [])
    assert len(obsdesign.fit(drive(), rc_pairs=1).spec.cell.rc) == 1


def test_a_log_given_twice_is_refused_and_nothing_is_written(cli, tmp_path):
    drive().to_csv(tmp_path / "log.csv", index=False)
    status, _, message = cli("fit", *[tmp_path / "log.csv"] * 2, "-o", tmp_path / "out")
    assert (status, "twice" in message) == (2, True)
    assert not (tmp_path / "out").exists()


def test_a_number_in_a_name_is_matched_whole():
    names = ["a/0degc.csv", "a/10degc.csv", "a/warm.csv"]
    assert assign({"0degc": 0, "": 25}, names, "") == {0: 0, 1: 25, 2: 25}


@pytest.mark.parametrize(
    ("name", "plain"),
    [
        ("panasonic-nca", False),
        ("a123-lfp", False),
        ("polito-lfp", False),
        ("polito-lfp", True),
    ],
)
def test_a_fitted_cell_scores_no_worse_than_the_given_one(shared, shared_table, name, plain):
    folder, score = shared / "cells" / name, runpy.run_path(shared / "tools" / "score.py")["score"]
    fitted = obsdesign.fit(sorted(folder.glob("train/*.csv")), ocv=folder / "ocv.csv", plain=plain)

    def scored(table):
        return score(lambda log, z: obsdesign.replay(table, log, initial_soc=z).soc, folder)

    assert scored(obsdesign.design(fitted.spec)) <= scored(shared_table(name))


@pytest.mark.parametrize("plain", [False, True])
def test_a_pulse_test_alone_gives_a_design(shared, plain):
    log = shared / "files" / "logs" / "cell-low-current-hppc-25c-2.csv"
    with pytest.raises(obsdesign.InputError, match=r"spans 30\.\d Ah"):
        obsdesign.fit(log)
    spec = obsdesign.fit(log, capacity_ah=32, initial_soc="full", plain=plain).spec
    assert 0.001 < spec.cell.r0_ohm(0.5) < 0.002
    assert (spec.errors.voltage_v if plain else spec.errors.block.below_v(0.5)) < 0.03
    assert obsdesign.verify(obsdesign.design(spec))


@pytest.mark.parametrize("plain", [False, True])
def test_the_a123_tests_need_no_option(shared, plain):
    logs = shared / "files" / "logs"
    drives, slow = sorted(logs.glob("A002_DYN_10*")), logs / "A002_OCV_P25.mat"
    result = obsdesign.fit(drives, ocv=slow, plain=plain)
    cell = result.spec.cell
    assert cell.capacity_ah == 2.578
    assert result.spec.temperature_range_c == ((4, 46) if plain else (3, 47))
    # The data set's own model has 9.9 to 10.2 mohm when warm.
    assert cell.r0_ohm(0.5, 45) == pytest.approx(0.01, rel=0.15)
    assert cell.r0_ohm(0.5, 5) > 1.5 * cell.r0_ohm(0.5, 45)
    gap_v = result.spec.tolerances.hysteresis_v if plain else cell.hysteresis.voltage_v(0.5)
    assert 0.01 < gap_v < 0.07
