"""What the observers and replays of all families share."""

import math
import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from cells import ROOT, ladder_cell, linear_cell

import obsdesign
from obsdesign import Flag, InputError, NoCertificateError, health, pack
from obsdesign.api.families import named
from obsdesign.core.family import ReplayRequest

# By example: its observer, its simulation, and a bound of its claim.
FAMILIES = {
    "own-gains": (obsdesign.Observer, obsdesign.simulate, "soc_error_bound"),
    "pack": (pack.PackObserver, pack.simulate, "soc_error_bound"),
    "health": (health.HealthObserver, health.simulate, "resistance_error_bound"),
}


def at_rest(observer, voltage_v):
    model = observer.table.model
    if isinstance(observer, pack.PackObserver):
        return observer.step(current_a=0, voltages_v=[voltage_v] * model.cells.count)
    sensors = {"sensors": dict.fromkeys(model.sensors, 0.0)} if model.sensors else {}
    return observer.step(current_a=0, voltage_v=voltage_v, temperature_c=25, **sensors)


@pytest.mark.parametrize("name", FAMILIES)
def test_a_restart_before_any_estimate_makes_none_up(example_table, name):
    fresh, restarted = (FAMILIES[name][0](example_table(name)) for _ in range(2))
    at_rest(restarted, math.nan)
    restarted.restart()
    assert restarted.save() == fresh.save()
    assert at_rest(restarted, 3.9).soc == at_rest(fresh, 3.9).soc != 0.5


def test_a_restart_does_not_prove_a_ladders_first_estimate_from_the_readings():
    table = obsdesign.design(ladder_cell(design={"initial_soc_error": 0.02}))
    observer = obsdesign.Observer(table)
    observer.restart()
    estimate = at_rest(observer, 3.6)
    assert estimate.flags & Flag.UNPROVED
    assert estimate.soc_error_bound == 1


def test_an_interval_takes_only_a_given_first_estimate_for_a_known_start():
    table = obsdesign.design(linear_cell(design={"initial_soc_error": 0.02}))
    given, read = obsdesign.Observer(table, initial_soc=0.6), obsdesign.Observer(table)
    read.restart()
    known, unknown = at_rest(given, 3.6), at_rest(read, 3.6)
    assert (known.soc_low, known.soc_high) == pytest.approx((0.58, 0.62), abs=1e-5)
    assert (unknown.soc_low, unknown.soc_high) == pytest.approx((0.05, 0.95), abs=1e-5)


@pytest.mark.parametrize("name", FAMILIES)
def test_a_table_that_was_changed_in_place_is_verified_again(example_table, name):
    observer, simulate, bound = FAMILIES[name]
    table = example_table(name).model_copy(deep=True)
    log = simulate(table).iloc[:50]
    obsdesign.replay(table, log)
    vars(table.claim)[bound] /= 100
    with pytest.raises(NoCertificateError):
        obsdesign.replay(table, log)
    with pytest.raises(NoCertificateError):
        observer(table)


@pytest.mark.parametrize("name", FAMILIES)
def test_the_command_writes_in_pieces_what_a_whole_replay_gives(
    example_table, name, cli, tmp_path, monkeypatch
):
    table, path, out = example_table(name), tmp_path / "log.csv", tmp_path / "out.csv"
    log = FAMILIES[name][1](table).iloc[:900]
    log.iloc[700, log.columns.get_loc("Current / A")] = np.nan
    log.drop(index=range(400, 420)).to_csv(path, index=False)
    monkeypatch.setattr(sys.modules["obsdesign.cli.replay"], "_PIECE_ROWS", 7)
    status, said, notes = cli("replay", ROOT / "regions" / f"{name}.json", path, "-o", out)
    run = named(table.family).runtime().replayer(table, ReplayRequest(path))
    whole = run.result()
    assert status == 0
    pd.testing.assert_frame_equal(pd.read_csv(out), whole.to_pandas(), check_dtype=False)
    assert said.splitlines() == [*run.lines(), f"Wrote {out}"]
    assert notes.splitlines() == [f"Note: {note}" for note in whole.notes]
    assert "follow a gap" in notes
    assert "have no valid current" in notes


@pytest.mark.parametrize("name", FAMILIES)
def test_a_current_in_the_wrong_unit_is_refused(example_table, name):
    log = FAMILIES[name][1](example_table(name)).iloc[:900]
    log["Current / A"] *= 1000
    with pytest.raises(InputError, match=r"far beyond.*--unit current="):
        obsdesign.replay(example_table(name), log)


def test_a_second_process_compiles_nothing():
    code = (
        "import sys, obsdesign; from obsdesign.cell import kernel, pacing;"
        "obsdesign.replay(sys.argv[1], obsdesign.simulate(obsdesign.load(sys.argv[1]))[:9]);"
        "obsdesign.Observer(sys.argv[1]).step(current_a=0, voltage_v=3.7);"
        "print([len(f.stats.cache_misses) for f in (pacing.PACING.run, kernel.KERNEL.step_rows)])"
    )
    command = [sys.executable, "-c", code, ROOT / "regions" / "samsung-25r.json"]
    for seed in "12":
        printed = subprocess.check_output(command, env=os.environ | {"PYTHONHASHSEED": seed})
    assert printed == b"[0, 0]\n"
