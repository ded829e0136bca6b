"""Logs that do not keep the table's pace, against a plant that is written apart."""

import numpy as np
import pandas as pd
import pytest
from cells import ladder_cell, linear_cell
from logger_gaps import GAPS, OFF, steps_and_currents
from plant import Plant
from sparse_readings import ROWS, over_patterns

import obsdesign
from obsdesign import Flag, InputError
from obsdesign.cell.replay import CellReplayer
from obsdesign.core.family import ReplayRequest

TIME, VOLTAGE, CURRENT = "Test Time / s", "Voltage / V", "Current / A"
SOC = "Reference SOC / 1"


@pytest.fixture(scope="module", params=["linear_table", "ladder_table"])
def table(request):
    return request.getfixturevalue(request.param)


@pytest.fixture(scope="module")
def rc_table():
    gain = {"voltage": np.float32([-0.004, 0.01]).astype(float)}
    return obsdesign.design(linear_cell(design={"regions": [{"soc": (0, 1), "gain": gain}]}))


@pytest.fixture(params=["linear_table", "ladder_table", "rc_table"])
def either(request):
    return request.getfixturevalue(request.param)


def drive(table, time_s, current_a, soc=0.8, error_a=0.0, error_v=0.0, **scales):
    """A log in which each row's current flows until the next row."""
    plant = Plant(table.model.model_dump(exclude_none=True), soc, [0.0], **scales)
    current_a, rows = np.broadcast_to(current_a, len(time_s)), []
    for step_s, flow_a in zip(np.diff(time_s, append=time_s[-1]), current_a, strict=True):
        rows.append((plant.voltage_v(flow_a) + error_v, -flow_a - error_a, plant.soc))
        plant.advance(flow_a, step_s)
    return pd.DataFrame(rows, columns=[VOLTAGE, CURRENT, "Reference SOC / 1"]).assign(
        **{TIME: time_s}
    )


def miss(result):
    return np.abs(result.soc - result.reference_soc)


def assert_unproved_or_held(table, result, start):
    """From this row on a fault has ended a ladder's proof. An interval only widens."""
    if table.observer.interval is None:
        assert (result.soc_error_bound[start:] == 1).all()
    else:
        assert (result.soc_low <= result.reference_soc).all()
        assert (result.reference_soc <= result.soc_high).all()
        assert result.soc_error_bound[start] > table.claim.soc_error_bound


def says(result, text):
    return any(text in note for note in result.notes)


@pytest.mark.parametrize("seed", range(4))
def test_any_timing_loses_no_charge(either, seed):
    rng = np.random.default_rng(seed)
    steps_s = rng.choice(
        [0, 0.01, 0.3, 1, 1.7, 8, 90], 800, p=[0.1, 0.2, 0.3, 0.2, 0.1, 0.09, 0.01]
    )
    log = drive(either, np.cumsum(steps_s), rng.uniform(-1.5, 2, 800))
    result = obsdesign.replay(either, log, initial_soc=0.8)
    assert miss(result).max() < 1e-6
    assert_unproved_or_held(either, result, -1)
    blind = log.assign(**{VOLTAGE: log[VOLTAGE].where(log.index == 0)})
    assert miss(obsdesign.replay(either, blind, initial_soc=0.8)).max() < 1e-6
    run = CellReplayer(either, ReplayRequest(log, initial_soc=0.5))
    pieces = list(run.pieces(37))
    whole = obsdesign.replay(either, log, initial_soc=0.5)
    assert np.concatenate([piece["soc"] for piece in pieces]).tolist() == whole.soc.tolist()
    assert run.notes() == whole.notes


def test_fast_and_repeated_rows_change_nothing(either):
    current_a = np.random.default_rng(0).uniform(-2, 4, 300)
    own, fast = (
        drive(either, np.arange(300 * rate) / rate, current_a.repeat(rate), error_v=0.005)
        for rate in (1, 10)
    )
    expected = obsdesign.replay(either, own, initial_soc=0.4)
    for log, stride, note in ((fast, 10, "between"), (own.loc[own.index.repeat(2)], 2, "repeat")):
        result = obsdesign.replay(either, log, initial_soc=0.4)
        assert result.soc[::stride] == pytest.approx(expected.soc, abs=1e-9)
        assert result.soc_error_bound[::stride] == pytest.approx(expected.soc_error_bound)
        assert says(result, note)


@pytest.mark.parametrize("sign", [1, -1])
def test_the_bound_holds_on_every_row_of_a_fast_log(table, sign):
    rng = np.random.default_rng(2)
    time_s = np.cumsum(rng.choice([0, 0.25], 12_000, p=[0.05, 0.95]))
    errors = {"error_a": sign * 0.01, "error_v": -sign * 0.01}
    log = drive(table, time_s, rng.uniform(-1.9, 2.4, len(time_s)), **errors)
    result = obsdesign.replay(table, log, initial_soc=0.1)
    assert not (result.flags & Flag.UNPROVED).any()
    assert (miss(result) <= result.soc_error_bound).all()
    assert miss(result)[-1] > 0.9 * result.soc_error_bound[-1]


def corrected_s(result):
    return result.time_s[result.flags & Flag.PAUSED == 0]


@over_patterns
@pytest.mark.parametrize("sign", [1, -1])
def test_voltages_that_miss_the_beats_are_used_and_the_bound_holds(table, is_read, sign):
    current_a = np.random.default_rng(2).uniform(-1.9, 2.4, len(ROWS))
    log = drive(table, ROWS / 4, current_a, error_a=sign * 0.01, error_v=-sign * 0.01)
    log.loc[~is_read, VOLTAGE] = np.nan
    result = obsdesign.replay(table, log, initial_soc=0.1)
    assert len(corrected_s(result)) > 350
    assert np.diff(corrected_s(result)).min() >= table.observer.step_range_s[0]
    assert (miss(result) <= result.soc_error_bound).all()
    assert result.soc_error_bound[-1] < 0.02
    assert says(result, "taken early")
    run = CellReplayer(table, ReplayRequest(log, initial_soc=0.1))
    assert np.concatenate([piece["soc"] for piece in run.pieces(7)]).tolist() == result.soc.tolist()


def test_with_rc_gains_an_early_sample_ends_the_proof(rc_table):
    log = drive(rc_table, ROWS / 4, 1.0)
    log.loc[np.where(ROWS < 400, ROWS % 4 != 0, ROWS % 4 != 1), VOLTAGE] = np.nan
    result = obsdesign.replay(rc_table, log, initial_soc=0.3)
    assert corrected_s(result).tolist() == [*range(100), *np.arange(100.25, 600)]
    assert np.flatnonzero(result.flags & Flag.TIME_STEP).tolist() == [401]
    assert result.soc_error_bound[399] < 1 == result.soc_error_bound[401:].min()


def test_one_missing_voltage_does_not_move_the_beats(either):
    log = drive(either, ROWS / 4, 1.0)
    log.loc[400, VOLTAGE] = np.nan
    result = obsdesign.replay(either, log, initial_soc=0.8)
    assert corrected_s(result).tolist() == [*range(100), *range(101, 600)]


@pytest.fixture(scope="module", params=[linear_cell, ladder_cell])
def jittery_table(request):
    return obsdesign.design(request.param(operation={"timing_jitter": 0.15}))


@pytest.mark.parametrize("period", [9, 11])
def test_among_the_rows_on_time_one_with_readings_is_the_sample(jittery_table, period):
    table = jittery_table
    log = drive(table, ROWS / 10, 1.0)
    log.loc[ROWS % period != 0, VOLTAGE] = np.nan
    result = obsdesign.replay(table, log, initial_soc=0.3)
    assert corrected_s(result).tolist() == result.time_s[::period].tolist()
    assert not says(result, "taken early")
    assert (miss(result) <= result.soc_error_bound).all() and result.soc_error_bound[-1] < 0.1


@pytest.mark.parametrize("step_s", [1, 5])
def test_a_voltage_on_the_second_row_of_a_time_is_used(either, step_s):
    own = drive(either, np.arange(0.0, 200, step_s), 1.0)
    log = own.loc[own.index.repeat(1 + (own.index % 5 == 4))].reset_index(drop=True)
    is_first = log[TIME].duplicated(keep="last")
    log.loc[is_first, VOLTAGE] = np.nan
    expected, result = (obsdesign.replay(either, rows, initial_soc=0.3) for rows in (own, log))
    assert result.soc[~is_first] == pytest.approx(expected.soc, abs=1e-9)
    assert result.soc_error_bound[~is_first] == pytest.approx(expected.soc_error_bound)


def test_current_that_leaves_the_window_between_beats_widens_the_bound():
    window = {"current_window_a": (-0.1, 0.1), "longest_pause_s": 2, "correcting_share": 0.99}
    table = obsdesign.design(linear_cell(design=window, tolerances={"capacity": 0.3}))
    current_a = np.tile([0, 4, 4, 4], 1300)
    log = drive(table, np.arange(5200) / 4, current_a, 0.94, 0, 0.01, capacity_scale=0.7)
    calm = obsdesign.replay(table, drive(table, np.arange(5200) / 4, 0.0), initial_soc=0.9)
    result = obsdesign.replay(table, log, initial_soc=0.9)
    assert miss(result)[-1] > calm.soc_error_bound[-1]
    assert (miss(result) <= result.soc_error_bound).all()
    assert says(result, "left the current window")
    assert not says(calm, "left the current window")


@pytest.mark.parametrize("steps_s", [(0.25, 0.75), (0, 1)], ids=["fast", "repeated"])
def test_each_row_is_predicted_at_its_own_temperature(example_table, steps_s):
    table = example_table("temperature")
    model = table.model
    plant = Plant(model.model_dump(exclude_none=True), 0.9, [0.0] * len(model.cell.rc))
    rows, time_s, flow_a = [], 0.0, model.operation.max_discharge_a / 2
    for step_s, degrees in 300 * [*zip(steps_s, model.temperature_range_c[::-1], strict=True)]:
        plant.temperature_c = degrees
        rows.append((time_s, plant.voltage_v(flow_a), -flow_a, degrees, plant.soc))
        plant.advance(flow_a, step_s)
        time_s += step_s
    log = pd.DataFrame(rows, columns=[TIME, VOLTAGE, CURRENT, "Temp / degC", "Reference SOC / 1"])
    if steps_s[0] == 0:  # or the repeats would pass for a coarse clock
        log[VOLTAGE] = log[VOLTAGE][::2].to_numpy().repeat(2)
    result = obsdesign.replay(table, log, initial_soc=0.9)
    assert not (result.flags & Flag.UNPROVED).any()
    assert miss(result).max() < 1e-3


@pytest.mark.parametrize("step_s", [0.3, 1.5, 10, 60])
def test_beside_an_interval_another_rate_converges_and_keeps_the_truth(linear_table, step_s):
    log = drive(linear_table, np.arange(0, 301, step_s), 1.0)
    result = obsdesign.replay(linear_table, log, initial_soc=0.3)
    assert miss(result)[-1] < linear_table.claim.soc_error_bound
    assert_unproved_or_held(linear_table, result, -1)
    assert says(result, f"usual interval is {step_s:g} s")


def test_a_slow_log_may_hide_a_load_between_its_rows(linear_table):
    log = drive(linear_table, np.arange(901.0), np.where(np.arange(901) % 300, 4.0, 0.0), 0.9)
    result = obsdesign.replay(linear_table, log.iloc[::300], initial_soc=0.9)
    assert_unproved_or_held(linear_table, result, -1)


@pytest.mark.parametrize("either", ["ladder_table", "rc_table"], indirect=True)
@pytest.mark.parametrize("step_s", [0.3, 1.5, 10, 60])
def test_another_rate_converges_in_the_same_time(either, step_s):
    own, other = (
        obsdesign.replay(either, drive(either, np.arange(0, 301, s), 1.0), initial_soc=0.3)
        for s in (1, step_s)
    )
    expected = np.interp(other.time_s, own.time_s, miss(own))
    late = other.time_s >= 60
    assert miss(other)[late] == pytest.approx(expected[late], rel=0.2, abs=2e-4)
    assert other.flags[-1] & Flag.UNPROVED
    assert says(other, f"usual interval is {step_s:g} s")


def test_a_gap_under_load_is_made_up_for(table):
    log = drive(table, np.arange(4000.0), np.repeat([0.5, 3.5, 0.5], [3000, 400, 600]))
    log["Ah"] = 2 * log["Reference SOC / 1"]
    log = log.drop(index=range(3000, 3400))
    result = obsdesign.replay(table, log.drop(columns="Ah"), initial_soc=0.8)
    assert miss(result)[3000] < 0.035  # the RC voltage of 35 mV is unknown
    assert miss(result)[3200] < 0.002
    assert result.soc_error_bound[2999] < 0.012
    assert_unproved_or_held(table, result, 3000)
    assert (result.soc_error_bound[-1] < 0.012) == (table.observer.interval is not None)
    assert says(result, "the longest is 401 s")
    counted = obsdesign.replay(table, log, initial_soc=0.8)
    assert miss(counted).max() < 1e-4
    assert says(counted, "cycler's counter")


def test_one_reading_after_a_rest_does_not_outweigh_the_estimate(table):
    log = drive(table, np.append(np.arange(3000.0), 50_000 + np.arange(5)), 0.0)
    log.loc[3000, VOLTAGE] += 0.01
    assert miss(obsdesign.replay(table, log, initial_soc=0.8)).max() < 2e-4


def test_a_missing_current_is_held_but_not_for_long(table):
    log = drive(table, np.arange(400.0), 3.0)
    log.loc[[100, 101, 102, *range(200, 400)], CURRENT] = np.nan
    result = obsdesign.replay(table, log, initial_soc=0.8)
    assert miss(result)[:210].max() < 1e-6
    assert result.soc[-1] == result.soc[220]
    assert_unproved_or_held(table, result, 100)
    assert says(result, "was held")
    assert says(result, "taken as zero")


def test_a_coarse_clock_loses_no_charge(table):
    log = drive(table, np.arange(2000) / 4, np.tile([3, 3, 3, 0], 500))
    result = obsdesign.replay(table, log.assign(**{TIME: log[TIME] // 1}), initial_soc=0.8)
    assert miss(result).max() < 1e-6
    assert (result.soc_error_bound == 1).all()


def test_no_bound_is_shown_against_the_evidence(table):
    log = drive(table, np.arange(600.0), np.tile(np.repeat([0.2, 0], 20), 15))
    result = obsdesign.replay(table, log.assign(**{CURRENT: -log[CURRENT]}))
    assert (result.soc_error_bound == 1).all()
    with pytest.raises(InputError, match=r"times the capacity.*--unit time="):
        obsdesign.replay(table, log.assign(**{TIME: 1000 * log[TIME]}))
    with pytest.raises(InputError, match=r"far beyond.*--unit current="):
        obsdesign.replay(table, log.assign(**{CURRENT: 1000 * log[CURRENT]}))


def cell_log(table, gap, load_a=2.0, **errors):
    steps_s, current_a = steps_and_currents(1.0, load_a, *gap)
    return drive(table, np.cumsum([0, *steps_s[:-1]]), current_a, **errors).drop(index=OFF)


@pytest.mark.parametrize("gap", GAPS)
@pytest.mark.parametrize("name", ["linear_table", "ladder_table"])
def test_a_gap_under_load_does_not_throw_a_cell(request, name, gap):
    table = request.getfixturevalue(name)
    result = obsdesign.replay(table, cell_log(table, gap, error_v=0.005), initial_soc=0.8)
    assert miss(result).max() < 0.025
    assert (result.soc_low <= result.reference_soc).all()
    assert (result.reference_soc <= result.soc_high).all()
    assert says(result, "follow a gap under load")
    if gap[1] < 1:
        assert says(result, "judged by the voltage")


def test_the_bound_allows_for_any_current_whatever_the_guess(linear_table):
    """The readings after the gap are a lie, so the guess is that the cell rested."""
    log = cell_log(linear_table, (300, 1, 0), load_a=4.0)
    log.loc[202:, VOLTAGE] = 3 + log[SOC][199]
    result = obsdesign.replay(linear_table, log[:201], initial_soc=0.8)
    assert miss(result)[-1] > 0.15
    assert result.soc_low[-1] <= result.reference_soc[-1]


@pytest.mark.parametrize("gap", [(7200, 0, 0), (600, 0, 0), (600, 1, 1)])
def test_a_gap_does_not_throw_a_flat_cell_or_one_whose_readings_return_late(gap):
    ocv = {"soc": [0, 0.1, 0.95, 1], "values": [2.8, 3.25, 3.3, 3.5]}
    table = obsdesign.design(linear_cell(cell={"ocv": ocv}))
    log = cell_log(table, gap)
    log.loc[202:204, VOLTAGE] = np.nan
    assert miss(obsdesign.replay(table, log, initial_soc=0.8))[:210].max() < 0.005


def pulsed(table, **errors):
    return drive(table, np.arange(900.0), np.resize(np.repeat([0, 4, -2, 2], 15), 900), **errors)


def test_a_false_stated_error_is_said_and_validate_finds_it(cli, tmp_path, linear_table):
    gains, log = tmp_path / "gains.json", tmp_path / "log.csv"
    gains.write_text(linear_table.to_json())
    pulsed(linear_table, error_v=0.1).to_csv(log, index=False)
    _, _, notes = cli("replay", gains, log, "-o", tmp_path / "soc.csv")
    assert "have a reference outside the running bound" in notes
    assert "a stated error or another premise is false" in notes
    assert "`obsdesign validate`" in notes
    status, printed, _ = cli("validate", gains, log)
    assert (status, "voltage samples" in printed.splitlines()[-1]) == (1, True)


def test_a_current_without_its_sign_gets_no_bound(linear_table):
    log = pulsed(linear_table)
    assert obsdesign.replay(linear_table, log).notes == ()
    log[CURRENT] = -log[CURRENT].abs()
    for given in (log, log.drop(columns=SOC)):
        result = obsdesign.replay(linear_table, given)
        assert says(result, "has lost its sign")
        assert (result.soc_error_bound == 1).all()


def test_a_reference_that_the_charge_does_not_explain_is_named(linear_table):
    log = pulsed(linear_table)
    slow = obsdesign.replay(linear_table, log.assign(**{TIME: 10 * log[TIME]}))
    assert says(slow, "a cell of 20 Ah, and the table is for 2 Ah")
    assert says(obsdesign.replay(linear_table, log.assign(**{SOC: 1 - log[SOC]})), "depth of")


@pytest.mark.parametrize(
    ("role", "column", "unit"),
    [("time", TIME, "ms"), ("current", CURRENT, "mA"), ("voltage", VOLTAGE, "mV")],
)
def test_the_unit_that_a_refusal_asks_for_gives_the_clean_result(linear_table, role, column, unit):
    log = pulsed(linear_table)
    wrong = log.assign(**{column: 1000 * log[column]})
    with pytest.raises(InputError, match=f"--unit {role}="):
        obsdesign.replay(linear_table, wrong)
    result = obsdesign.replay(
        linear_table, wrong, options=obsdesign.ReadOptions(units={role: unit})
    )
    assert result.soc == pytest.approx(obsdesign.replay(linear_table, log).soc)


def test_a_design_for_the_logs_rate_gives_the_bound_that_the_note_promises(linear_table):
    log = drive(linear_table, 5 * np.arange(400.0), 1.0)
    slow = obsdesign.replay(linear_table, log)
    assert says(slow, "usual interval is 5 s") and says(slow, "design for that sample_time_s")
    table = obsdesign.design(linear_cell(operation={"sample_time_s": 5.0}))
    result = obsdesign.replay(table, log)
    assert result.soc_error_bound[-1] <= table.claim.soc_error_bound < slow.soc_error_bound[-1]
