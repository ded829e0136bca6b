"""What the printed assumptions say is enough for the bound, and some cell can meet it."""

import math
import re

import numpy as np
import pandas as pd
import pytest
from cells import linear_cell, tampered
from plant import Plant

import obsdesign
from obsdesign.cell.proof.limits import Limits
from obsdesign.cell.proof.recovery import recovery_threshold
from obsdesign.proof.remembered import was_verified

CELL = {"capacity_ah": 2.0, "ocv": {"polynomial": [3.0, 1.0]}, "r0_ohm": 0.02, "rc": []}
INSIDE = 1 - 1e-7


def windowed(**design):
    """It corrects only near rest, and under load it miscounts a fifth of the charge."""
    spec = linear_cell(
        cell=CELL,
        operation={"max_discharge_a": 16.0, "max_charge_a": 0.5},
        errors={"voltage_v": 0.002, "current_a": 0.02},
        tolerances={"capacity": 0.2},
        design={"current_window_a": (-0.5, 0.5), "correcting_share": 0.98, **design},
    )
    return obsdesign.design(spec)


@pytest.fixture(scope="module")
def table():
    return windowed(longest_pause_s=20)


def assumptions(table):
    return " ".join(obsdesign.verify(table).assumptions)


def test_a_window_beyond_the_limits_is_read_alike_by_verifier_and_replay(tmp_path):
    def widen(data):
        data["observer"]["current_window_a"][0] = -400.0

    wide = obsdesign.load(tampered(windowed(longest_pause_s=1), tmp_path, widen))
    assert "between 0.52 A of charge and 0.5 A of discharge" in assumptions(wide)
    # Up to 0.54 A is in a correction's budget; a quarter of the rest is miscounted.
    assert Limits(wide).stray_drift == pytest.approx(15.46 / 4 * 1.02 / 7200, rel=1e-4)

    # Five rows a second; in the last 250 s only those that the observer steps at are unloaded.
    row = np.arange(11_250)
    current_a = 16.0 * ((row >= 10_000) & (row % 5 > 0))
    soc = 0.9 - np.append(0, np.cumsum(current_a[:-1])) * 0.2 / (3600 * 1.6)
    log = {
        "Test Time / s": row / 5,
        "Current / A": -current_a,
        "Voltage / V": 3.0 + soc - 0.02 * current_a + INSIDE * 0.002,
    }
    result = obsdesign.replay(wide, pd.DataFrame(log), initial_soc=0.9)
    assert 0.7 < np.max(np.abs(result.soc - soc) / result.soc_error_bound) <= 1


def error_in_a_pause_after_a_rest(table, resume_at):
    """Rest with the largest leak, wait for a running bound, then pause as long as allowed."""
    plant = Plant({"cell": CELL}, soc=0.9, rc_v=[], capacity_scale=1 - 0.2 * INSIDE)
    observer = obsdesign.Observer(table, initial_soc=0.9)

    def step(true_a):
        voltage_v = plant.voltage_v(true_a) + INSIDE * 0.002
        estimate = observer.step(current_a=true_a - INSIDE * 0.02, voltage_v=voltage_v)
        assert not estimate.flags & ~obsdesign.Flag.PAUSED
        error = abs(estimate.soc - plant.soc)
        plant.advance(true_a, 1.0)
        return estimate.soc_error_bound, error

    for _ in range(int(table.claim.settling_time_s) + 500):
        step(0.02)
    observer.restore(observer.save(), rest_s=20_001.0)
    plant.advance(0.02, 20_000.0)
    assert step(0.02)[1] > 3 * table.claim.soc_error_bound
    assert any(step(0.02)[0] <= resume_at for _ in range(100_000))
    loads_a = [16.0] * table.observer.duty.pause_samples + [0.02] * 100
    return max(step(true_a)[1] for true_a in loads_a)


def test_after_a_rest_the_fixed_bound_applies_from_the_printed_running_bound(table):
    printed = float(re.search(r"running bound is at most (\S+)\.", assumptions(table))[1])
    bound = table.claim.soc_error_bound
    assert 0.8 * bound < error_in_a_pause_after_a_rest(table, printed) <= bound
    assert error_in_a_pause_after_a_rest(table, bound) > 1.2 * bound


@pytest.mark.parametrize("name", ["samsung-25r", "temperature", "panasonic-nca", "a123-lfp"])
def test_no_stage_that_can_show_the_threshold_leads_beyond_the_bound(example_ladder, name):
    """Follow the documented recursion from each stage, with the pauses first in each period."""
    table = example_ladder(name)
    stages, duty, threshold = table.observer.stages, table.observer.duty, recovery_threshold(table)
    least = table.observer.initial_envelope
    tried = 0
    for first, stage in enumerate(stages):
        least = min(least, stage.envelope.target)
        if least > threshold:
            continue
        tried += 1
        bound, at, done = min(threshold, stage.envelope.limit), first, 0
        for sample in range(40_000):
            now = stages[at].envelope
            if duty and sample % duty.period_samples < duty.pause_samples:
                bound += now.pause_growth
            else:
                bound, done = now.target + (1 - now.rate) * max(0, bound - now.target), done + 1
            if done >= (stages[at].samples or math.inf) and bound <= stages[at + 1].envelope.limit:
                at, done = at + 1, 0
            while bound > stages[at].envelope.limit:
                at, done = at - 1, stages[at - 1].samples
            assert bound <= table.claim.soc_error_bound
    assert tried


def test_with_rc_gains_only_a_restart_renews_the_claim(example_table):
    assert "only a restart renews" in assumptions(example_table("own-gains"))


@pytest.mark.parametrize("interval", [True, False])
@pytest.mark.parametrize("given_soc", [0.6, None])
def test_the_rc_premise_is_printed_for_the_sample_at_which_it_is_needed(given_soc, interval):
    cell = CELL | {"rc": [{"r_ohm": 0.03, "tau_s": 80.0}]}
    design = {"initial_rc_share": 0, "interval": interval}
    spec = linear_cell(cell=cell, errors={"voltage_v": 0.002}, design=design)
    table = obsdesign.design(spec)
    assert "first sample after a start or restart, valid or not (with no SOC" in assumptions(table)

    def worst_ratio(first_rc_v):
        plant = Plant({"cell": cell}, soc=0.6, rc_v=[first_rc_v])
        observer, ratios = obsdesign.Observer(table, initial_soc=given_soc), []
        for sample in range(500):
            current_a = 4.0 if sample < 30 else 0.0
            voltage_v = math.nan if sample < 30 else plant.voltage_v(current_a)
            estimate = observer.step(current_a=current_a, voltage_v=voltage_v)
            ratios.append(abs(estimate.soc - plant.soc) / estimate.soc_error_bound)
            plant.advance(current_a, 1.0)
        return max(ratios)

    zero_at_first, zero_at_first_valid = worst_ratio(0.0), worst_ratio(-0.12 * math.expm1(30 / 80))
    if given_soc is None:
        assert zero_at_first_valid <= 1 < zero_at_first
    else:
        assert zero_at_first <= 1 < zero_at_first_valid


@pytest.mark.parametrize(
    ("window_a", "error_a"), [((0, 0), 0.0), ((0, 0), 0.01), ((-0.009, 0.01), 0.01)]
)
def test_a_window_that_no_current_is_sure_to_meet_is_refused(window_a, error_a):
    spec = linear_cell(errors={"current_a": error_a}, design={"current_window_a": window_a})
    with pytest.raises(obsdesign.InputError, match=r"current_window_a.*Give a window"):
        obsdesign.design(spec)


@pytest.mark.parametrize(
    ("window_a", "usable"),
    [([0, 0], False), ([-0.019, 0.02], False), ([-0.021, 0.021], True), ([0, 0.5], True)],
)
def test_such_a_window_is_refuted(table, window_a, usable, tmp_path):
    path = tampered(
        table, tmp_path, lambda data: data["observer"].update(current_window_a=window_a)
    )
    failed = [check.where for check in obsdesign.verify(path).checks if not check.holds]
    assert failed == ([] if usable else ["current_window_a"])


@pytest.mark.parametrize(
    ("first", "last", "usable"),
    [
        ([0, 1, 2, 3], [], False),
        ([1, 2], [], False),  # the regions that are left lie outside the SOC range
        ([0, 1], [2, 3], False),  # the assumption speaks of all counting bands at once
        ([], [1], True),
    ],
)
def test_counting_bands_must_leave_room_to_correct(first, last, usable, tmp_path):
    def count(data):
        stages = data["observer"]["stages"]
        stages[0]["counting_regions"], stages[-1]["counting_regions"] = first, last

    table = windowed(longest_pause_s=20, region_edges=(0.03, 0.5, 0.97))
    verdict = obsdesign.verify(tampered(table, tmp_path, count))
    failed = [check.where for check in verdict.checks if not check.holds]
    assert failed == ([] if usable else ["counting_regions"])


@pytest.fixture(scope="module")
def convergence_only(tmp_path_factory):
    spec = linear_cell(design={"correct_rc": True, "region_edges": ()})

    def without_errors(data):
        data["claim"] |= {"soc_error_bound": None, "settling_time_s": None}
        data["observer"]["stages"][-1]["envelope"]["target"] = 0.0
        mode = data["proof"]["modes"][0][0][0]
        mode["multipliers"] = [0.0] * len(mode["multipliers"])
        mode["slopes"][0] |= {"low": 0.9999, "high": 1.0001, "residual": 0.0}

    folder = tmp_path_factory.mktemp("convergence")
    return obsdesign.load(tampered(obsdesign.design(spec), folder, without_errors))


@pytest.mark.parametrize(
    ("change", "where"),
    [
        ({}, []),
        ({"ocv": {"polynomial": [3.5]}}, ["voltage"]),
        ({"r0_ohm": 0.03}, ["voltage"]),
        ({"rc": [{"r_ohm": 0.02, "tau_s": 20.0}]}, ["voltage"]),
        ({"capacity_ah": 2.1}, ["capacity_ah"]),
    ],
)
def test_a_claim_without_errors_is_about_the_models_own_cell(
    convergence_only, change, where, tmp_path
):
    path = tampered(convergence_only, tmp_path, lambda data: data["model"]["cell"].update(change))
    checks = obsdesign.verify(path).checks
    assert [check.where for check in checks if check.kind == "lookup" and not check.holds] == where
    assert all(check.holds for check in checks) == (not where)


@pytest.mark.parametrize("name", ["samsung-25r", "pack", "health"])
def test_every_family_counts_balancing_as_current_error(example_table, name):
    assert "balancing and self-discharge included" in assumptions(example_table(name))


@pytest.mark.parametrize("name", ["own-gains", "pack", "health"])
def test_a_table_changed_in_place_loses_its_remembered_verdict(example_table, name):
    table = example_table(name).model_copy(update={"name": "changed in place"}, deep=True)
    assert not was_verified(table)
    assert obsdesign.verify(table)
    assert was_verified(table)
    # The nearest double to the stored text is not the float32 that was verified.
    steps = table.observer.lookup if name == "pack" else table.observer
    text, as_doubles = table.to_json(), [float(str(np.float32(s))) for s in steps.step_range_s]
    vars(steps)["step_range_s"] = tuple(as_doubles)
    assert table.to_json() == text
    assert not was_verified(table)
