"""The interval holds the true SOC of a separately written plant, and the claims hold with it."""

import math
import os
from functools import cache
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from adversary import BROKEN, Rig, worst_settled_error
from interval_cells import full_model, plateau_model, random_model, sample_model

import obsdesign
from obsdesign import Flag

SEEDS = range(int(os.environ.get("OBSDESIGN_RANDOM_CELLS", 8)))
MODELS = {
    "blocks": full_model,
    "samples": sample_model,
    "light": lambda: full_model(light_load_a=0.3, longest_pause_s=240.0),
    "plateau": plateau_model,
}


@cache
def table_of(name):
    return obsdesign.design(obsdesign.Spec(**MODELS[name]()))


@cache
def recovery_s(name):
    return obsdesign.verify(table_of(name)).interval.recovery_time_s


def rig_of(name, seed=0, **options):
    return Rig(MODELS[name](), table_of(name), np.random.default_rng(seed), **options)


def flagged(rows, flag):
    return [row for row in rows if row.result.flags & flag]


def assert_holds_the_truth(rows):
    worst = max(rows, key=lambda row: row.miss)
    assert worst.miss <= 0, worst


@pytest.mark.parametrize("seed", SEEDS)
def test_random_cells_keep_their_interval_and_claim(seed):
    model, random = random_model(seed), np.random.default_rng(seed)
    table = obsdesign.design(obsdesign.Spec(**model))
    worst = max(worst_settled_error(model, table, random) for _ in range(3))
    assert 0 < worst <= table.claim.soc_error_bound < 0.45
    found = obsdesign.stress(table, runs=40, seed=seed)
    assert not found.broken and found.worst_error > found.bound / 3


@pytest.mark.parametrize("name", ["blocks", "samples", "light"])
def test_an_end_of_the_interval_comes_near_the_truth(name):
    rig, claim = rig_of(name, soc=0.5), table_of(name).claim
    rig.activity = 1
    rows = rig.drive(claim.settling_time_s + 600)
    assert_holds_the_truth(rows)
    assert not flagged(rows, ~Flag.PAUSED)
    ends = [min(row.truth - row.result.soc_low, row.result.soc_high - row.truth) for row in rows]
    assert min(ends) < 0.15 * claim.soc_error_bound


def scaled(*path, by):
    def change(model):
        for key in path[:-1]:
            model = model[key]
        model[path[-1]] *= by

    return change


def first_polarisation(rig):
    rig.plant.filtered_a[0] *= 3


@pytest.mark.parametrize(
    "change",
    [
        pytest.param(scaled(*path, by=by), id=path[-1])
        for *path, by in [
            ("errors", "block", "below_v", 1.5),
            ("errors", "block", "above_v", 1.8),
            ("errors", "block", "below_v_per_a", 1.8),
            ("errors", "block", "above_v_per_a", 1.5),
            ("errors", "block", "load_memory_s", 5),
            ("errors", "current_a", 20),
            ("errors", "current_share", 5),
            ("tolerances", "capacity", 3),
            ("tolerances", "resistance", 3),
            ("cell", "hysteresis", "voltage_v", 1.6),
            ("cell", "hysteresis", "charge_ah", 4),
            ("cell", "polarisation", 0, "saturation_a", 2),
            ("cell", "polarisation", 0, "tau_s", 2),
        ]
    ],
)
def test_the_truth_is_lost_when_a_term_is_exceeded(change):
    model = full_model()
    change(model)
    assert any(loses_the_truth(model, seed) for seed in range(8))


def test_the_same_runs_keep_the_truth_within_the_terms():
    assert not any(loses_the_truth(full_model(), seed) for seed in range(8))


def test_the_truth_is_lost_when_the_first_polarisation_is_exceeded():
    assert any(loses_the_truth(full_model(), seed, first_polarisation) for seed in range(8))


def loses_the_truth(model, seed, prepare=lambda _: None):
    rig = Rig(model, table_of("blocks"), np.random.default_rng(seed), soc=0.6)
    prepare(rig)
    for seconds, current_a in [(150, 1.19), (100, 0.0), (150, -1.19), (60, 0.0)]:
        rig.drive(seconds, current_a)
    return any(row.miss > 0 or row.result.flags & Flag.CONTRADICTION for row in rig.rows)


def missing_current(rig):
    for _ in range(20):
        rig.step(rig.within_load(2.0), falsify=lambda _: {"current_a": math.nan})
    return Flag.BAD_CURRENT


def missing_voltage(rig):
    for _ in range(60):
        rig.step(rig.within_load(1.0), falsify=lambda _: {"voltage_v": math.nan})
    return Flag.BAD_READING


def overcurrent(rig):
    for _ in range(10):  # the sensor saturates, at little more than half the truth
        rig.step(4.9, falsify=lambda _: {"current_a": 2.5})
    return Flag.OUT_OF_LIMITS


def steps_of(step_s):
    def fault(rig):
        for _ in range(12):
            rig.step(1.0, step_s)
        rig.step(0.0)
        return Flag.TIME_STEP

    return fault


def gap(rig):
    rig.step(-1.0)
    for _ in range(60):
        rig.sample(rig.within_load(2.0))
    rig.step(0.0)
    return Flag.TIME_STEP


def unknown_step(rig):
    for _ in range(30):
        rig.sample(rig.within_load(2.0))
    rig.step(0.0, falsify=lambda _: {"elapsed_s": math.nan})
    return Flag.TIME_STEP


def too_hot(rig):
    for _ in range(30):  # the model says nothing of such a cell's voltage
        rig.step(1.0, None, 45.0, lambda readings: {"voltage_v": readings["voltage_v"] + 0.2})
    return Flag.OUT_OF_LIMITS


def switched_off(current_a, seconds, *, known):
    def fault(rig):
        rig.step(0.0)
        saved = rig.observer.save()
        for _ in range(seconds):
            rig.sample(current_a)
        rig.observer = obsdesign.Observer(rig.table)
        rig.observer.restore(saved, rest_s=rig.elapsed_s if known else None)
        rig.step(0.0)
        return None if known else Flag.UNPROVED

    return fault


FAULTS = {
    "missing current": missing_current,
    "missing voltage": missing_voltage,
    "overcurrent": overcurrent,
    "late steps": steps_of(3.0),
    "early steps": steps_of(0.2),
    "gap": gap,
    "unknown step": unknown_step,
    "too hot": too_hot,
    "known rest": switched_off(0.00199, 400, known=True),
    "short rest": switched_off(0.00199, 2, known=True),
    "unknown rest": switched_off(1.0, 40, known=False),
}


def run_through(name, fault, seed, share=1.0):
    """The rows from the one before the fault on, and those from the recovery time on."""
    rig = rig_of(name, seed, soc=0.6, share=share)
    rig.activity = 0.6
    rig.drive(table_of(name).claim.settling_time_s + 3 * seed)
    first = len(rig.rows)
    flag = fault(rig)
    assert flag is None or flagged(rig.rows[first:], flag)
    rig.drive(recovery_s(name))
    recovered = rig.drive(60)
    return rig.rows[first - 1 :], recovered


def assert_claimed(name, rows):
    assert_holds_the_truth(rows)
    assert not flagged(rows, BROKEN)
    assert max(row.result.soc_error_bound for row in rows) <= table_of(name).claim.soc_error_bound


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("name", ["blocks", "samples"])
def test_the_interval_outlasts_a_fault_and_the_claim_returns(name, fault):
    for seed in range(2):
        rows, recovered = run_through(name, FAULTS[fault], seed)
        assert_holds_the_truth(rows)
        assert not flagged(rows, Flag.CONTRADICTION)
        assert_claimed(name, recovered)


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("name", ["blocks", "samples"])
def test_a_fault_does_not_make_the_estimate_leap(name, fault):
    """With exact sensors, the error grows only by the charge that the fault hid."""
    rows, _ = run_through(name, FAULTS[fault], 0, share=0.0)
    for before, row in pairwise(rows):
        hidden = (row.time_s - before.time_s) * 3.0 / 1800
        assert row.error - before.error < hidden + 0.005, row


@pytest.mark.parametrize("name", ["blocks", "samples"])
def test_a_current_too_large_to_be_counted_may_still_be_true(name):
    def short_circuit(rig):
        for _ in range(3):
            rig.step(15.0)
        return Flag.BAD_CURRENT

    rows, recovered = run_through(name, short_circuit, 0)
    assert_holds_the_truth(rows)
    assert_claimed(name, recovered)


@pytest.mark.parametrize("name", ["blocks", "samples"])
def test_a_contradiction_is_flagged_and_the_claim_returns(name):
    def false_voltage(rig):
        for _ in range(3 * rig.table.observer.interval.block_samples):
            rig.step(0.0, falsify=lambda readings: {"voltage_v": readings["voltage_v"] + 0.2})
        rig.drive(2 * rig.table.observer.interval.block_samples, 0.0)
        return Flag.CONTRADICTION

    rows, recovered = run_through(name, false_voltage, 0)
    contradictions = flagged(rows, Flag.CONTRADICTION)
    for row in contradictions:
        assert row.result.flags & Flag.UNPROVED and row.result.soc_error_bound == 1
    assert_holds_the_truth(rows[rows.index(contradictions[-1]) :])
    assert_claimed(name, recovered)


def test_a_load_above_the_limit_cuts_nothing():
    def overload(rig):
        for _ in range(40):
            rig.step(1.95)
        return Flag.OUT_OF_LIMITS

    rows, recovered = run_through("blocks", overload, 0)
    assert_holds_the_truth(rows)
    assert_claimed("blocks", recovered)


@pytest.mark.parametrize("name", ["blocks", "samples"])
def test_a_saved_state_goes_on_as_if_never_stopped(name):
    rig = rig_of(name, soc=0.5)
    rig.activity = 1
    rig.drive(203)
    copy = obsdesign.Observer(rig.table)
    copy.restore(rig.observer.save(), rest_s=0)
    for row in rig.drive(100):
        result = copy.step(**row.readings)
        assert result.soc_low <= row.truth <= result.soc_high
        assert result.soc == pytest.approx(row.result.soc, abs=1e-5)
        assert result.soc_low == pytest.approx(row.result.soc_low, abs=1e-5)


def as_log(rows):
    columns = {
        "Test Time / s": [row.time_s for row in rows],
        "Current / A": [-row.readings["current_a"] for row in rows],
        "Voltage / V": [row.readings["voltage_v"] for row in rows],
        "Surface Temperature / degC": [row.readings["temperature_c"] for row in rows],
    }
    return pd.DataFrame(columns)


@pytest.mark.parametrize("damage", ["gaps", "no voltage", "no current", "fast", "uneven"])
@pytest.mark.parametrize("name", ["blocks", "samples"])
def test_a_replay_of_an_irregular_log_holds_the_truth(name, damage):
    # Beats skip the rows of a faster log, so its blocks are not the meter's: they get a margin.
    is_paced = damage in ("fast", "uneven")
    rig = rig_of(name, 1, soc=0.6, share=0.7 if is_paced and name == "blocks" else 1.0)
    rig.activity, random, claim = 0.55, np.random.default_rng(1), table_of(name).claim
    while rig.time_s < 500:
        step_s = {"fast": 0.25, "uneven": random.uniform(0.1, 2.5)}.get(damage)
        rig.step(rig.next_current_a(), step_s)
    damaged = len(rig.rows)
    rig.drive(recovery_s(name) + 60)
    log, truth = as_log(rig.rows), np.array([row.truth for row in rig.rows])
    rows = np.arange(len(log))
    hit = (rows < damaged) & ((rows % 150 > 110) | (random.uniform(size=len(log)) < 0.03))
    hit[0] = False
    if damage == "gaps":
        log, truth = log[~hit], truth[~hit]
    elif not is_paced:
        log.loc[hit, "Voltage / V" if damage == "no voltage" else "Current / A"] = math.nan
    replay = obsdesign.replay(rig.table, log, initial_soc=0.1)
    assert np.all((replay.soc_low <= truth) & (truth <= replay.soc_high))
    assert np.all(np.abs(replay.soc - truth) <= replay.soc_error_bound)
    assert replay.soc_error_bound[-30:].max() <= claim.soc_error_bound


def test_a_lasting_load_is_flagged_until_it_eases():
    rig, light = rig_of("light", soc=0.9), table_of("light").observer.interval.light_load
    assert not flagged(rig.drive(rig.table.claim.settling_time_s, 0.0), Flag.LONG_PAUSE)
    start_s = rig.time_s
    late = flagged(rig.drive(light.every_s + 40, 1.0), Flag.LONG_PAUSE)
    assert late[0].time_s - start_s == pytest.approx(light.every_s, abs=16)
    assert late[-1] is rig.rows[-1]
    assert not rig.drive(80, 0.0)[-1].result.flags & Flag.LONG_PAUSE
    assert_holds_the_truth(rig.rows)


def charge_fully(rig):
    while rig.plant.soc < 0.999:
        rig.step(-1.19)
    return rig.drive(60, 0.0)


def test_the_claim_in_service_holds_and_needs_its_full_charges():
    rig, claim = rig_of("plateau", 3, soc=0.9), table_of("plateau").claim
    assert claim.soc_error_bound < claim.without_full_charge.soc_error_bound / 4
    for _ in range(2):
        assert charge_fully(rig)[-1].result.soc_low >= 0.98
        rig.drive(1000, 1.19)
        rig.drive(1400, 0.0)
    charge_fully(rig)
    assert not flagged(rig.rows, ~Flag.PAUSED)
    settled = [row for row in rig.rows if row.time_s >= claim.settling_time_s]
    assert max(row.result.soc_error_bound for row in settled) <= claim.soc_error_bound
    assert max(row.error for row in settled) > claim.soc_error_bound / 3

    start_s = rig.time_s
    rig.drive(1000, 1.19)
    late = flagged(rig.drive(3000, 0.0), Flag.LONG_PAUSE)
    assert 3600 <= late[0].time_s - start_s <= 1.1 * 3600
    assert not charge_fully(rig)[-1].result.flags & Flag.LONG_PAUSE
    assert_holds_the_truth(rig.rows)


def test_too_many_cycles_between_full_charges_are_flagged():
    model = plateau_model()
    model["design"] |= {"full_charge_every_cycles": 0.25}
    model["errors"]["current_a"] = 1e-4
    table = obsdesign.design(obsdesign.Spec(**model))
    rig = Rig(model, table, np.random.default_rng(0), soc=0.99)
    charge_fully(rig)
    start_s = rig.time_s
    late = flagged(rig.drive(1200, 1.0), Flag.LONG_PAUSE)
    # A quarter of a cycle is 900 As. The watch is on the drift, which the claim rests on.
    assert 900 <= late[0].time_s - start_s < 1100
    before = [row for row in rig.rows if start_s <= row.time_s < late[0].time_s]
    assert max(row.result.soc_error_bound for row in before) <= table.claim.soc_error_bound
