"""`simulate`, `stress` and the EKF on the terms of format version 2, against the separate plant."""

import json
from functools import cache

import numpy as np
import pytest
from cells import tampered
from interval_cells import full_model, plateau_model, random_model
from plant import Meter, Plant

import obsdesign
from obsdesign.cell.adversary import build_plant
from obsdesign.cell.arrays import to_arrays
from obsdesign.cell.kernel import KERNEL
from obsdesign.cell.play import Trial, play
from obsdesign.cell.premises import find_premises
from obsdesign.cell.scenarios import plan, vary, within_assumptions
from obsdesign.runtime.estimator import Estimator


@cache
def designed(build, **design):
    return obsdesign.design(obsdesign.Spec(**build(**design)))


def least_room(model, plant, currents_a, outputs, step_s):
    """Asserts that each row keeps the bounds on samples and blocks. Returns the least to spare."""
    meter, nearest = Meter(model, plant), np.inf
    for current_a, readings in zip(currents_a, outputs, strict=True):
        assert abs(current_a) <= meter.spare_a(model["operation"].get("max_load_a", np.inf)) + 1e-9
        expected = meter.expect(current_a).items()
        for (name, (exact, _, (least, most))), reading in zip(expected, readings, strict=True):
            limit = meter.sample_limit(name)
            room = min(reading - exact - max(least, -limit), min(most, limit) - reading + exact)
            assert room > -1e-8
            nearest = min(nearest, room)
            meter.history[name].append(reading)
        plant.advance(current_a, step_s)
    return nearest


def test_a_simulated_cell_is_the_plant():
    model = full_model()
    current_a = np.repeat(np.random.default_rng(0).uniform(-1, 1.5, 40), 15)
    log = obsdesign.simulate(
        obsdesign.Spec(**model),
        current_a=current_a,
        initial_soc=0.6,
        initial_hysteresis=-0.5,
        current_error_share=0.01,
        noise=False,
    )
    plant = Plant(model, 0.6, [0.0], h=-0.5)
    for amps, volts in zip(current_a, log["Voltage / V"], strict=True):
        assert volts == pytest.approx(plant.voltage_v(amps), abs=1e-12)
        plant.advance(amps, 1.0)
    assert log["Current / A"].to_numpy() == pytest.approx(-1.01 * current_a)
    for keyword in ("initial_hysteresis", "current_error_share"):
        with pytest.raises(obsdesign.InputError, match=keyword):
            obsdesign.simulate(obsdesign.Spec(**model), **{keyword: 2.0})


def test_the_default_log_keeps_the_load_and_the_block_errors():
    model, table = full_model(), designed(full_model)
    log = obsdesign.simulate(table)
    plant = Plant(model, log["Reference SOC / 1"][0], [0.0])
    outputs = log[["Voltage / V"]].to_numpy()
    assert least_room(model, plant, -log["Current / A"], outputs, 1.0) < 1e-3
    assert log["Reference SOC / 1"].min() < 0.1


def test_the_ekf_follows_polarisation_and_hysteresis():
    model = full_model()
    model["cell"]["hysteresis"] = {"voltage_v": 0.03, "charge_ah": 0.01}
    table = obsdesign.design(obsdesign.Spec(**model))
    log = obsdesign.simulate(table, noise=False, initial_soc=0.7, initial_hysteresis=1.0)
    errors = obsdesign.compare(table, log, initial_soc=0.5).errors()
    assert errors.loc["ekf", "peak"] < 0.003  # without those terms it is about 0.08
    assert errors.loc["coulomb", "rms"] > 0.1


@pytest.mark.parametrize("seed", [0, 1, 4, 6])
def test_the_adversary_is_at_the_limits_and_within_them(seed):
    model, random = random_model(seed), np.random.default_rng(seed)
    model["cell"]["rc"] = [pair for pair in model["cell"]["rc"] if "tau_s" in pair]
    table = obsdesign.design(obsdesign.Spec(**model))
    estimator, claim = Estimator(KERNEL, to_arrays(table)), table.claim
    premises, errors = find_premises(table, estimator.table, in_service=False), model["errors"]
    inside = 1 - 1e-6
    tolerance = {key: inside * value for key, value in model["tolerances"].items()}
    for case in plan(table, premises, random)[:4]:
        case = within_assumptions(table, vary(table, case, random, 0.5))
        record = np.full((600, 4 + len(table.model.sensors)), np.nan)
        state, trial = estimator.start(0.5), Trial(premises, 1e9, len(record))
        play(estimator.table, state, build_plant(table), case, trial, record)
        soc, true_a, measured_a = record.T[:3]
        plant = Plant(
            model,
            case.start_soc,
            [case.rc_start * limit for limit in claim.initial_rc_error_v],
            1 + case.capacity * tolerance.get("capacity", 0),
            1 + case.resistance * tolerance.get("resistance", 0),
            [case.rc_start * limit for limit in claim.initial_polarisation_a or ()],
            case.hysteresis,
        )
        plant.temperature_c = np.interp(case.temperature, [0, 1], table.model.temperature_range_c)
        operation = model["operation"]
        step_s = operation["sample_time_s"] * (
            1 + case.jitter * inside * operation["timing_jitter"]
        )
        assert least_room(model, plant, true_a[:-1], record[:-1, 3:], step_s) < 1e-5
        assert plant.soc == pytest.approx(soc[-1], abs=1e-9)
        allowed_a = errors["current_a"] + errors.get("current_share", 0) * np.abs(true_a)
        assert np.all(np.abs(measured_a - true_a) <= allowed_a)


@pytest.mark.parametrize("design", [{}, {"light_load_a": 0.3}, {"interval": False}], ids=str)
def test_stress_comes_near_the_bound(design):
    def build(**design):
        model = full_model(**design)
        if design.get("interval") is False:  # the gains' proof rests on the bound on a sample
            model["errors"]["voltage_v"] = 0.02
        return model

    found = obsdesign.stress(designed(build, **design), runs=100)
    assert not found.broken
    assert found.worst_error > found.bound * (1 / 3 if "interval" in design else 2 / 3)


def test_stress_tests_both_claims_of_a_table_in_service():
    table = designed(plateau_model)
    found = obsdesign.stress(table, runs=30)
    assert not found.broken and "Without full charges:" in found.lines()
    claims = table.claim, table.claim.without_full_charge
    for result, claim in zip((found, found.without_full_charge), claims, strict=True):
        assert 2 / 3 * claim.soc_error_bound < result.worst_error <= claim.soc_error_bound
    assert json.loads(json.dumps(found.to_dict()))["without_full_charge"]["broken"] is False


def test_stress_says_when_no_charge_can_lift_the_interval(tmp_path):
    def widen(data):
        data["observer"]["interval"]["error_v"][1] = [
            [1.0] * len(row) for row in data["observer"]["interval"]["error_v"][1]
        ]

    table = obsdesign.load(tampered(designed(plateau_model), tmp_path, widen))
    found = obsdesign.stress(table, runs=4)
    assert found.premises_kept is False and any("untested" in line for line in found.lines())


@pytest.mark.parametrize("key", ["error_v", "error_v_per_a"])
@pytest.mark.parametrize("side", [0, 1])
def test_stress_finds_an_interval_that_cuts_too_deep(tmp_path, key, side):
    def narrow(data):
        errors = data["observer"]["interval"][key]
        errors[side] = (0.5 * np.array(errors[side])).tolist()

    table = obsdesign.load(tampered(designed(full_model), tmp_path, narrow))
    found = obsdesign.stress(table, runs=60)
    assert found.broken and found.interval_excess > 0
    assert "The truth left its interval." in found.lines()
