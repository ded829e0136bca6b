"""Simulation, the worst-case search and the baselines."""

import numpy as np
import pytest
from cells import example, linear_cell, put, tampered, times
from plant import Plant

import obsdesign


def test_simulation_matches_the_separate_plant():
    spec = example("temperature")
    log = obsdesign.simulate(spec, temperature_c=12.0, noise=False).iloc[:2000]
    plant = Plant(spec.model_dump(exclude_none=True), log["Reference SOC / 1"][0], [0.0])
    plant.temperature_c, voltages = 12.0, []
    for current_a in -log["Current / A"]:
        voltages.append(plant.voltage_v(current_a))
        plant.advance(current_a, 1.0)
    assert log["Voltage / V"].tolist() == pytest.approx(voltages, abs=1e-9)


def test_dst_cycles_span_the_range_within_the_limits():
    log = obsdesign.simulate(linear_cell(), cycles=2)
    soc = log["Reference SOC / 1"]
    assert 0.05 <= soc.min() < 0.07
    assert 0.93 < soc.max() <= 0.95
    assert (log["Current / A"].min(), log["Current / A"].max()) == (-4, 2)


@pytest.mark.parametrize("name", ["lfp-force", "samsung-25r", "own-gains"])
def test_stress_nears_the_bound_and_never_passes_it(example_table, name):
    result = obsdesign.stress(example_table(name), runs=100)
    assert not result.broken
    assert result.worst_error >= 0.8 * result.bound


@pytest.mark.parametrize("interval", [True, False])
def test_stress_with_temperature_and_tolerances(interval):
    """An interval's bound adds up a cold peak load and ten minutes of counting, as no run does."""
    table = obsdesign.design(example("temperature", interval=interval))
    result = obsdesign.stress(table, runs=100)
    assert not result.broken
    least = obsdesign.verify(table).breakdown.floor if interval else 0.5 * result.bound
    assert result.worst_error >= least


@pytest.mark.parametrize(
    ("interval", "change"),
    [
        (False, put("claim/soc_error_bound", 0.033)),
        (False, put("observer/stages/-1/envelope/target", 0.02)),
        (True, times(0.8, "observer/interval/error_v")),
        (True, times(0.8, "observer/interval/sensor_errors")),
    ],
)
def test_stress_breaks_false_claims(force_table, interval, change, tmp_path):
    assert obsdesign.stress(tampered(force_table(interval), tmp_path, change), runs=20).broken


def test_stress_breaks_a_claim_below_half_the_interval(linear_table, tmp_path):
    change = times(0.9, "claim/soc_error_bound")
    assert obsdesign.stress(tampered(linear_table, tmp_path, change), runs=20).broken


def test_the_ekf_is_the_kalman_filter_on_a_linear_cell(linear_table):
    table = linear_table
    log = obsdesign.simulate(table, initial_soc=0.7).iloc[:800]
    comparison = obsdesign.compare(table, log, initial_soc=0.5)
    tuning, kept = comparison.tuning, np.exp(-1 / 20)
    transition, seen = np.diag([kept, 1]), np.array([-1.0, 1.0])
    state, covariance, expected = np.array([0, 0.5]), np.diag([0.02**2, 0.2**2]), []
    for current_a, voltage_v in zip(-log["Current / A"], log["Voltage / V"], strict=True):
        gain = covariance @ seen / (seen @ covariance @ seen + tuning.voltage_v**2)
        state = state + gain * (voltage_v - 3 + 0.02 * current_a - seen @ state)
        expected.append(state[1])
        covariance = transition @ (covariance - np.outer(gain, seen @ covariance)) @ transition
        covariance += np.diag([tuning.rc_process_v**2, tuning.soc_process**2])
        state = transition @ state + np.array([0.01 * (1 - kept), -1 / 7200]) * current_a
    assert comparison.ekf == pytest.approx(expected, abs=1e-5)
    assert comparison.coulomb == pytest.approx(log["Reference SOC / 1"].to_numpy() - 0.2)
    assert comparison.errors().loc["coulomb", "rms"] == pytest.approx(0.2)


def test_tuning_improves_the_ekf():
    table = obsdesign.design(linear_cell(errors={"current_a": 0.1}))
    training, log = (
        obsdesign.simulate(table, seed=s, current_offset_a=0.1 * s).iloc[:3000] for s in (0, 1)
    )
    plain, tuned = (
        obsdesign.compare(table, log, tune_on=logs).errors()["rms"] for logs in ([], [training])
    )
    assert tuned["ekf"] < plain["ekf"]
