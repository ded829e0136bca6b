"""The reference observer: its arithmetic, and what goes wrong in the field."""

import math

import numpy as np
import pandas as pd
import pytest
from cells import ladder_cell, linear_cell, tampered

import obsdesign
from obsdesign import Flag, InputError, NoCertificateError, Observer
from obsdesign.cell.table import Duty

TIME, VOLTAGE, CURRENT = "Test Time / s", "Voltage / V", "Current / A"


@pytest.fixture(scope="module", params=["linear_table", "ladder_table"])
def table(request):
    return request.getfixturevalue(request.param)


@pytest.fixture(scope="module")
def settled_log():
    current_a = np.full(4500, 0.5)
    return obsdesign.simulate(linear_cell(), current_a=current_a, initial_soc=0.8, noise=False)


def test_the_step_is_the_textbook_observer():
    gain = np.float32([-0.004, 0.01]).astype(float)
    spec = linear_cell(design={"regions": [{"soc": (0, 1), "gain": {"voltage": gain}}]})
    log = obsdesign.simulate(spec).iloc[:900]
    state, expected, kept = np.array([0, 0.4]), [], math.exp(-1 / 20)
    for current_a, voltage_v in zip(-log[CURRENT], log[VOLTAGE], strict=True):
        expected.append(state[1])
        innovation = voltage_v - (3 + state[1] - 0.02 * current_a - state[0])
        state = (
            state * [kept, 1]
            + np.array([0.01 * (1 - kept), -1 / 7200]) * current_a
            + gain * innovation
        )
    soc = obsdesign.replay(obsdesign.design(spec), log, initial_soc=0.4).soc
    assert soc == pytest.approx(expected, abs=1e-6)


def test_stepping_equals_replaying_a_frame_or_a_file(example_table, tmp_path):
    table = example_table("lfp-force")
    log = obsdesign.simulate(table).iloc[:1500]
    log.to_csv(tmp_path / "log.csv", index=False)
    observer = Observer(table, initial_soc=0.3)
    stepped = [
        observer.step(current_a=-i, voltage_v=v, sensors={"force": f}).soc
        for i, v, f in zip(log[CURRENT], log[VOLTAGE], log["Force / N"], strict=True)
    ]
    assert stepped[0] == 0.3
    assert obsdesign.replay(table, log, initial_soc=0.3).soc.tolist() == stepped
    assert obsdesign.replay(table, tmp_path / "log.csv", initial_soc=0.3).soc.tolist() == stepped


@pytest.mark.parametrize("soc", [0.1, 0.3, 0.45, 0.55, 0.72, 0.9])
def test_the_first_sample_picks_the_right_branch_of_the_force(example_table, soc):
    table = example_table("lfp-force")
    log = obsdesign.simulate(table, current_a=[0.0], initial_soc=soc)
    assert obsdesign.replay(table, log).soc[0] == pytest.approx(soc, abs=0.02)


def test_no_first_estimate_is_taken_from_a_bad_sample(table):
    observer = Observer(table)
    assert observer.step(current_a=0, voltage_v=0).soc_error_bound == 1
    assert observer.step(current_a=0, voltage_v=3.01).soc == pytest.approx(0.01, abs=1e-6)


@pytest.mark.parametrize("cell", [linear_cell, ladder_cell])
def test_efficiency_applies_to_charging_only(cell):
    table = obsdesign.design(cell(cell={"coulombic_efficiency": 0.9}))
    for current_a, moved in ((2.0, -0.1), (-2.0, 0.09)):
        observer = Observer(table, initial_soc=0.5)
        socs = [observer.step(current_a=current_a, voltage_v=math.nan).soc for _ in range(361)]
        assert socs[-1] == pytest.approx(0.5 + moved, abs=1e-7)


def test_without_voltages_a_first_estimate_stays_where_it_is(table):
    observer = Observer(table, initial_soc=0.9)
    assert {observer.step(current_a=0, voltage_v=math.nan).soc for _ in range(500)} == {0.9}


@pytest.mark.parametrize("voltage_v", [0.0, math.nan, math.inf, 65.535])
def test_an_invalid_voltage_only_pauses(table, settled_log, voltage_v):
    log = settled_log.copy()
    log.loc[2000, VOLTAGE] = voltage_v
    result = obsdesign.replay(table, log, initial_soc=0.8)
    assert result.flags[2000] == Flag.PAUSED | Flag.BAD_READING
    assert np.abs(result.soc - result.reference_soc).max() < 1e-6
    assert result.soc_error_bound[-1] <= table.claim.soc_error_bound


over_faults = pytest.mark.parametrize(
    ("column", "value", "flag"),
    [
        (VOLTAGE, 3.0, Flag.CONTRADICTION),
        (CURRENT, math.nan, Flag.BAD_CURRENT),
        (CURRENT, -5.0, Flag.OUT_OF_LIMITS),
    ],
)


@over_faults
def test_a_broken_assumption_ends_a_ladders_bound_but_not_the_estimate(
    ladder_table, settled_log, column, value, flag
):
    log = settled_log.copy()
    log.loc[2000, column] = value
    result = obsdesign.replay(ladder_table, log, initial_soc=0.8)
    assert result.flags[2000] & flag
    assert result.soc_error_bound[1999] < 0.012
    assert (result.soc_error_bound[2000:] == 1).all()
    assert np.abs(result.soc - result.reference_soc).max() < 1e-3
    assert any("the first at 2000 s" in note for note in result.notes)


@over_faults
def test_after_a_broken_assumption_the_intervals_bound_comes_back_by_itself(
    linear_table, settled_log, column, value, flag
):
    samples, claim = linear_table.observer.interval.block_samples, linear_table.claim
    row = 2000 // samples * samples - 1  # under a steady load, a block's last sample makes its cut
    log = settled_log.copy()
    log.loc[row, column] = value
    result = obsdesign.replay(linear_table, log, initial_soc=0.8)
    back = row + 1 + math.ceil(obsdesign.verify(linear_table).interval.recovery_time_s)
    assert result.flags[row] & flag
    assert (
        result.soc_error_bound[row - 1] <= claim.soc_error_bound < result.soc_error_bound[row + 1]
    )
    assert result.soc_error_bound[back:].max() <= claim.soc_error_bound
    assert not result.flags[back:].any()
    assert (
        (result.soc_low <= result.reference_soc) & (result.reference_soc <= result.soc_high)
    ).all()
    assert np.abs(result.soc - result.reference_soc).max() < claim.soc_error_bound / 4
    assert any(f"the first at {row} s" in note for note in result.notes)


def test_a_restart_keeps_the_soc_and_proves_again(table):
    observer = Observer(table, initial_soc=0.6)
    flags = observer.step(current_a=math.nan, voltage_v=3.6).flags
    assert bool(flags & Flag.UNPROVED) == (table.observer.interval is None)
    observer.restart()
    estimates = [
        observer.step(current_a=0, voltage_v=3.6) for _ in range(int(table.claim.settling_time_s))
    ]
    assert estimates[0].soc == 0.6
    assert estimates[-1].soc_error_bound <= table.claim.soc_error_bound


def test_gaps_and_repeated_times_count_all_charge(table, settled_log):
    rows = [*range(1000), 999, 999, *range(1600, 3000)]
    result = obsdesign.replay(table, settled_log.iloc[rows], initial_soc=0.8)
    assert result.soc == pytest.approx(result.reference_soc, abs=1e-6)
    assert np.flatnonzero(result.flags & Flag.TIME_STEP).tolist() == [1002]


def test_a_faster_log_does_not_multiply_the_gain(table):
    def replay(step_s):
        time_s = np.arange(0, 20.01, step_s)
        return obsdesign.replay(
            table, pd.DataFrame({TIME: time_s, VOLTAGE: 3.5, CURRENT: 0.0}), initial_soc=0.9
        )

    assert replay(0.1).soc[-1] == pytest.approx(replay(1).soc[-1], abs=0.01)
    assert "usual interval is 0.1 s" in replay(0.1).notes[0]


def test_large_timestamps_are_no_jitter():
    table = obsdesign.design(ladder_cell(operation={"sample_time_s": 0.1, "timing_jitter": 0}))
    log = pd.DataFrame({TIME: 1.7e9 + 0.1 * np.arange(500), VOLTAGE: 3.5, CURRENT: 0.0})
    assert not obsdesign.replay(table, log).flags.any()


def test_a_long_pause_is_flagged_and_the_bound_stays_true():
    spec = linear_cell(
        design={"current_window_a": (-0.1, 4), "longest_pause_s": 60}, errors={"current_a": 0.05}
    )
    table = obsdesign.design(spec)
    current_a = np.repeat([0, -0.4, 0], [3000, 12_000, 3000])
    log = obsdesign.simulate(spec, current_a=current_a, initial_soc=0.1, current_offset_a=0.05)
    result = obsdesign.replay(table, log, initial_soc=0.9)
    error = np.abs(result.soc - result.reference_soc)
    assert np.flatnonzero(result.flags & Flag.LONG_PAUSE)[0] == 3060
    assert error[14_999] == pytest.approx(0.05 * 12_000 / 7200, abs=0.005)
    assert (error <= result.soc_error_bound).all()
    assert result.stage[14_999] < result.stage[2999] == result.stage[-1]
    assert result.soc_error_bound[-1] <= table.claim.soc_error_bound


def test_a_duty_that_allows_no_pause_flags_every_one(ladder_table):
    table = ladder_table
    duty = Duty(period_samples=5, correcting_samples=5)
    strict = table.model_copy(update={"observer": table.observer.model_copy(update={"duty": duty})})
    for kind, flagged in ((table, []), (strict, [1, 2, 4])):
        observer = Observer(kind, initial_soc=0.5)
        voltages_v = 3.5, math.nan, math.nan, 3.5, math.nan
        flags = np.array([observer.step(current_a=0.0, voltage_v=v).flags for v in voltages_v])
        assert np.flatnonzero(flags & Flag.LONG_PAUSE).tolist() == flagged


def test_wrong_units_and_signs_are_named(table):
    log = obsdesign.simulate(table).iloc[:2000]
    assert not obsdesign.replay(table, log).notes
    assert (
        "sign looks reversed"
        in obsdesign.replay(table, log.assign(**{CURRENT: -log[CURRENT]})).notes[0]
    )
    with pytest.raises(InputError, match=r"Voltage / V.*check the unit"):
        obsdesign.replay(table, log.assign(**{VOLTAGE: 1000 * log[VOLTAGE]}))
    with pytest.raises(InputError, match="fraction"):
        obsdesign.replay(table, log, initial_soc=70)
    with pytest.raises(InputError, match="backwards"):
        obsdesign.replay(table, log.iloc[::-1])


def test_missing_inputs_are_named(example_table):
    with pytest.raises(InputError, match="force"):
        Observer(example_table("lfp-force")).step(current_a=0, voltage_v=3.3)
    with pytest.raises(InputError, match="temperature_c"):
        Observer(example_table("temperature")).step(current_a=0, voltage_v=3.7)
    with pytest.raises(InputError, match="Force / N"):
        obsdesign.replay(
            example_table("lfp-force"), pd.DataFrame({TIME: [0], VOLTAGE: 3.3, CURRENT: 0})
        )


def test_a_refuted_table_does_not_run(table, tmp_path):
    path = tampered(table, tmp_path, lambda data: data["claim"].update(soc_error_bound=0.001))
    with pytest.raises(NoCertificateError, match="Refuted"):
        Observer(path)


def test_only_the_very_table_that_was_verified_runs_unchecked(example_table, monkeypatch):
    table = example_table("own-gains").model_copy(update={"name": "remembered"})
    false = table.model_copy(
        update={"claim": table.claim.model_copy(update={"soc_error_bound": 1e-4})}
    )
    assert obsdesign.verify(table)
    assert not obsdesign.verify(false)
    with pytest.raises(obsdesign.NoCertificateError):
        obsdesign.Observer(false)
    monkeypatch.setattr("obsdesign.cell.observer.verify", lambda _: pytest.fail("checked again"))
    obsdesign.Observer(table)
