"""Readable logs with a fault: `fit` names its cause, and each hint works when it is followed."""

import re
import shlex

import known_cell
import numpy as np
import pandas as pd
import pytest
from known_cell import SOC, drive

import obsdesign
from obsdesign import InputError, ReadOptions

TIME, CURRENT, VOLTAGE = "Test Time / s", "Current / A", "Voltage / V"
TEMPERATURE = "Surface Temperature / degC"


def refusal(logs, **arguments):
    with pytest.raises(InputError) as caught:
        obsdesign.fit(logs, **arguments)
    return str(caught.value)


def quick_fit(logs, **arguments):
    return obsdesign.fit(logs, rc_pairs=1, **arguments).spec


def scaled(log, column, factor):
    return log.assign(**{column: factor * log[column]})


def numbers(pattern, text):
    return [float(group) for group in re.search(pattern, text).groups()]


def test_a_knee_that_the_log_visits_is_fitted_down_to_empty():
    cell = known_cell.model()
    cell["cell"]["ocv"] = lambda soc: known_cell.ocv_v(soc) - 0.4 * np.exp(-soc / 0.03)
    table = obsdesign.design(obsdesign.fit(drive(cell)).spec)
    result = obsdesign.replay(table, known_cell.run(cell, [0.0] * 20 + [-1.0] * 60, 2.0, 0.004))
    assert not (result.flags & obsdesign.Flag.BAD_READING).any()
    assert np.abs(result.soc - result.reference_soc).max() < 0.004


@pytest.mark.parametrize("witness", ["reference SOC", "voltage"])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_current_without_its_sign_is_named_and_a_state_restores_it(witness, sign):
    log = drive()
    state = np.select([log[CURRENT] > 0, log[CURRENT] < 0], ["C", "D"], "R")
    log = log.assign(Doing=state, **{CURRENT: sign * log[CURRENT].abs()})
    stated = {}
    if witness == "voltage":
        log, stated = log.drop(columns=SOC), {"capacity_ah": 2, "initial_soc": 1}
    message = refusal(log, **stated)
    assert f"lost its sign: it never changes direction, but the {witness} shows" in message
    assert ("--column state=NAME" in message) == (sign > 0)
    if sign < 0:
        return
    spec = quick_fit(log, options=ReadOptions(columns={"state": "Doing"}), **stated)
    assert spec.cell.capacity_ah == pytest.approx(2, rel=0.002)
    assert spec.cell.r0_ohm(0.5) == pytest.approx(0.035, rel=0.15)


@pytest.mark.parametrize("lag", [0, 1])
def test_a_log_that_only_discharges_has_lost_nothing(lag):
    currents_a = np.random.default_rng(0).uniform(0, 5, 300).repeat(4)
    log = known_cell.run(known_cell.model(), currents_a, 2.0, 1.0)
    log[VOLTAGE] = log[VOLTAGE].shift(lag).bfill()
    log[SOC] += np.random.default_rng(1).normal(0, 0.001, len(log))
    assert quick_fit(log).cell.capacity_ah == pytest.approx(2, rel=0.01)


@pytest.mark.parametrize(
    ("column", "factor", "cause"), [(TIME, 10, "a clock"), (CURRENT, 1000, "unit of a current")]
)
def test_logs_that_disagree_are_shown_side_by_side(column, factor, cause):
    good, other, wrong = drive(), drive(seed=2), scaled(drive(seed=1), column, factor)
    message = refusal([good, wrong])
    assert f"give 2 Ah in log 1, {2 * factor:.4g} Ah in log 2" in message
    assert (cause in message, "--capacity-ah" in message) == (True, False)
    assert "Correct the log that is wrong" in message
    assert "Correct log 2," in refusal([good, wrong, other])
    assert "Correct log 1," in refusal([wrong, good], capacity_ah=2)


def test_a_count_that_leaves_the_cell_blames_what_was_given():
    bare = drive(seed=1).drop(columns=SOC)
    message = refusal([drive(), scaled(bare, TIME, 10)], initial_soc={"log 2": 1})
    assert message.startswith("log 2: ")
    assert "the capacity from log 1, and the units of this log's time" in message
    assert "--" not in message

    message = refusal(bare[:900], capacity_ah=2, initial_soc=0.2)
    least, most = numbers(r"must be from ([\d.]+) to ([\d.]+),", message)
    assert (least, most) == pytest.approx((1 - drive(seed=1)[SOC][:900].min(), 1), abs=0.01)
    assert quick_fit(bare[:900], capacity_ah=2, initial_soc=least).cell.soc_range[0] < 0.11
    assert "which is in Ah, not mAh" in refusal(drive(), capacity_ah=2000)


@pytest.mark.parametrize("after_a", [0.0, 5.0])
def test_a_gap_under_load_is_named_and_the_parts_can_be_fitted(after_a):
    first = drive()[:50]  # it ends under 5 A
    second = known_cell.run(known_cell.model(), [after_a] * 5, 2.0, first[SOC].iloc[-1])
    second = pd.concat([second, drive(soc=second[SOC].iloc[-1])], ignore_index=True)
    second[TIME] = 7000 + 2.0 * second.index
    log, starts = pd.concat([first, second]).drop(columns=SOC), (1, second[SOC][0])
    message = refusal(log, capacity_ah=2, initial_soc=1)
    assert "gap from 98 s to 7000 s, which begins under a load of 5 A" in message
    assert "--capacity-ah" not in message
    assert "but it has a gap from 98 s" in refusal(log, initial_soc=1)

    assert "split the log there and give each part its --initial-soc" in message
    socs = dict(zip(("log 1", "log 2"), starts, strict=True))
    parts = quick_fit([log[:50], log[50:]], capacity_ah=2, initial_soc=socs)
    assert "charge counter" in message
    counter = 2 * (pd.concat([first, second])[SOC] - 1)
    counted = quick_fit(log.assign(Ah=counter.to_numpy()), capacity_ah=2, initial_soc=1)
    for spec in (parts, counted):
        assert spec.cell.ocv(0.5) == pytest.approx(known_cell.ocv_v(0.5), abs=0.015)


def flat_cell(knee_ohm):
    """LFP, whose resistance near empty depends on the test."""
    cell = known_cell.model(taus_s=(30.0,))
    cell["cell"]["ocv"] = lambda soc: np.interp(
        soc, [0, 0.08, 0.2, 0.96, 1], [2.7, 3.15, 3.25, 3.33, 3.5]
    )
    cell["cell"]["r0_ohm"] = lambda soc: 0.03 + knee_ohm * np.exp(-soc / 0.05)
    return cell


def test_the_knee_of_a_slow_discharge_is_no_reversal():
    slow = known_cell.run(flat_cell(0.0), [0] * 3 + [0.1] * 1200, 60.0, 1.0).drop(columns=SOC)
    found = obsdesign.fit(drive(flat_cell(0.0)), ocv=slow, rc_pairs=1)
    assert found.spec.cell.ocv(0.58) == pytest.approx(3.29, abs=0.005)


def test_the_advice_on_a_flat_cell_leads_to_a_useful_bound():
    rates = np.tile(np.repeat([2.0, 0.4, -1.2, 3.0, 0.0], 4), 40)
    logs = [
        known_cell.run(flat_cell(1.2), np.r_[0, 0, rates], 10.0, 1.0).query(f"`{SOC}` > 0.05"),
        known_cell.run(flat_cell(0.0), np.r_[0, [2.0] * 340], 10.0, 1.0),
    ]
    found = obsdesign.fit(logs)
    # The steady log alone shows no circuit, so it does not judge the drive.
    assert found.spec.errors.block.above_v(0.6) < 0.02
    advice, table = found.notes[-1], obsdesign.design(found.spec)
    (expected,) = numbers(r"fixed bound of about (\d+)", advice)
    assert 100 * table.claim.soc_error_bound == pytest.approx(expected, rel=0.15)
    assert "keeping the cell off empty" in obsdesign.verify(table).cautions()[0].text

    low, high, expected = numbers(r"--soc-range (\S+) (\S+) gives about (\d+)", advice)
    hours, error_a = numbers(r"--full-charge-every-h (\d+) --current-error-a (\S+)\.", advice)
    use = {"soc_range": (low, high), "full_charge_every_h": hours}
    assert f"as good as --current-error-a {error_a:g}" in obsdesign.fit(logs, **use).notes[-1]
    claim = obsdesign.design(obsdesign.fit(logs, current_error_a=error_a, **use).spec).claim
    assert 100 * claim.without_full_charge.soc_error_bound < 1.15 * expected
    assert claim.soc_error_bound < 0.08


def test_the_range_and_the_tolerance_that_are_suggested_work():
    logs = [drive()[:500], drive(soc=0.35)]
    side = numbers(r"--soc-range (\S+) (\S+)\.", refusal(logs))
    assert quick_fit(logs, soc_range=side).cell.soc_range == tuple(side)

    logs = [drive(), drive(known_cell.model(2.2), seed=1)]
    notes = " ".join(obsdesign.fit(logs, rc_pairs=1).notes)
    (share,) = numbers(r"--capacity-tolerance ([\d.]+\d)", notes)
    notes = obsdesign.fit(logs, rc_pairs=1, capacity_tolerance=share).notes
    assert "--capacity-tolerance" not in " ".join(notes)


def test_a_flag_for_all_logs_is_not_offered_for_one_of_several():
    good = drive().assign(**{TEMPERATURE: 25.0})
    kelvin = drive(seed=1).assign(**{TEMPERATURE: 298.15})
    assert "--unit temperature=K" in refusal(kelvin)
    alone = obsdesign.fit(kelvin, options=ReadOptions(units={"temperature": "K"})).spec
    assert alone.operation.tested_temperature_c == pytest.approx((23, 27), abs=1)
    assert "in that column's name, as in (K)" in refusal([good, kelvin])
    assert quick_fit([good, kelvin.rename(columns={TEMPERATURE: "Surface Temperature (K)"})])

    reversed_log = scaled(drive(seed=1), CURRENT, -1)
    message = refusal([drive(), reversed_log])
    assert message.startswith("log 2: ")
    assert "--positive-current discharge" in message
    assert "negate the current of this one" in message
    assert quick_fit(reversed_log, options=ReadOptions(positive_current="discharge"))


def test_the_hints_for_a_table_and_the_next_command_can_be_pasted(cli, tmp_path):
    soc, out = np.linspace(0, 1, 21), tmp_path / "my cell"
    true_v = np.array([known_cell.ocv_v(z) for z in soc])
    table = pd.DataFrame({"SOC": soc, "Loaded (V)": true_v - 0.1, "Rest (V)": true_v})
    table.to_csv(tmp_path / "ocv.csv", index=False)
    drive().to_csv(tmp_path / "log.csv", index=False)
    command = ["fit", tmp_path / "log.csv", "--ocv", tmp_path / "ocv.csv", "--keep-ocv", "-o", out]
    assert "--column" in cli(*command)[2]
    status, printed, _ = cli(*command, "--column", "value=Rest", "--plain")
    assert status == 0
    assert cli(*shlex.split(printed.splitlines()[-1])[1:])[0] == 0
    assert obsdesign.load(out / "gains.json").model.cell.ocv(soc) == pytest.approx(true_v)


@pytest.mark.parametrize(
    ("stated", "words"),
    [
        ({"coverage": 99}, "--coverage (coverage in Python): must be at most 1 (got 99); if that "),
        ({"initial_soc": 90}, "--initial-soc (initial_soc in Python): must be at most 1 (got 90)"),
        ({"temperature_c": {"log": 298.15}}, "for log: must be at most 190 (got 298.15); if that "),
        ({"rc_pairs": 5}, "--rc-pairs (rc_pairs in Python): must be 0, 1, 2, 3 or 4"),
        ({"capacity_ah": float("nan")}, "(capacity_ah in Python): must be a finite number"),
        ({"soc_range": (10, 90)}, "--soc-range (soc_range in Python): give low then high"),
        ({"soc_range": 0.5}, "(soc_range in Python): must be a list"),
        ({"plain": "yes"}, "--plain (plain in Python): must be true or false"),
        ({"name": ""}, "--name (name in Python): is too short"),
    ],
)
def test_a_faulty_argument_is_named_as_its_flag(stated, words):
    assert words in refusal("log.csv", **stated)
