"""The sector method on curves that wiggle, turn back or say nothing."""

import numpy as np
import pytest
from cells import example, linear_cell, put, tampered, times

import obsdesign

SOC = np.linspace(0, 1, 101)
# Between 0.35 and 0.65 the voltage falls by four times its error.
DIPPING = {"soc": [0, 0.35, 0.65, 1], "values": [3.0, 3.5, 3.46, 4.0]}


def wiggly(depth_v):
    return {
        "soc": SOC.tolist(),
        "values": (3.3 + 0.2 * SOC + depth_v * (np.arange(101) % 2)).tolist(),
    }


def soc_gains(table):
    return np.array(table.observer.stages[0].gains)[0, :, -1]


def at_rest(table, truth, first, samples):
    """The estimates for a cell whose curves are read exactly."""
    model, observer = table.model, obsdesign.Observer(table, initial_soc=first)
    sensors = {name: float(sensor.curve(truth)) for name, sensor in model.sensors.items()}
    readings = {"current_a": 0.0, "voltage_v": float(model.cell.ocv(truth)), "sensors": sensors}
    return np.array([observer.step(**readings).soc for _ in range(samples)])


@pytest.fixture(scope="module")
def force_table():
    return obsdesign.design(example("lfp-force"), method="sector")


@pytest.fixture(scope="module")
def dipping_table():
    return obsdesign.design(linear_cell(cell={"ocv": DIPPING}), method="sector")


def test_the_force_cell_is_proved_from_any_start(force_table):
    verdict = obsdesign.verify(force_table)
    assert verdict.initial_soc_error == 1 and verdict.soc_error_bound < 0.05
    assert np.sign(soc_gains(force_table)[:, 1]).tolist() == [1, 0, -1, 0, 1]
    assert verdict.breakdown.gain_bound < 1e-6
    assert not obsdesign.stress(force_table, runs=20).broken


@pytest.mark.parametrize(("truth", "first"), [(0.5, 0.2), (0.5, 0.75), (0.2, 0.52), (0.75, 0.45)])
def test_the_interval_picks_the_branch_of_the_force(force_table, truth, first):
    assert at_rest(force_table, truth, first, 5000)[-1] == pytest.approx(truth, abs=1e-3)


@pytest.mark.parametrize("interval", [True, False])
def test_wiggles_within_the_error_leave_one_feasible_region(interval):
    spec = linear_cell(cell={"ocv": wiggly(0.006)}, design={"interval": interval})
    assert np.diff(spec.cell.ocv(SOC)).min() < 0
    table = obsdesign.design(spec, method="sector")
    assert len(table.observer.regions) == 1 and soc_gains(table)[0, 0] > 0
    # The error and a wiggle, over the slope, and as much again for the RC voltage's gain.
    assert 0.01 / 0.2 < table.claim.soc_error_bound < 2 * (0.01 + 0.006) / 0.2


def test_a_region_that_says_nothing_counts_charge(dipping_table):
    gains = soc_gains(dipping_table)[:, 0]
    middle = [region.enter[0] < 0.5 < region.enter[1] for region in dipping_table.observer.regions]
    assert gains[middle] == 0 and gains.max() > 0
    assert "charge is counted" in dipping_table.origin.notes[1]
    assert np.all(at_rest(dipping_table, 0.5, 0.52, 200) == 0.52)
    assert not obsdesign.stress(dipping_table, runs=20).broken


def test_a_region_without_a_gain_is_not_said_to_shrink_errors(dipping_table, tmp_path):
    limit = dipping_table.observer.stages[0].envelope.limit
    assert obsdesign.verify(dipping_table).breakdown.gain_bound >= limit
    change = put("observer/stages/0/envelope/target", 0.99 * limit)
    failures = obsdesign.verify(tampered(dipping_table, tmp_path, change)).failures
    assert any("lasts without a gain" in failure for failure in failures)


def test_no_decay_is_stated_for_an_error_that_lasts(dipping_table, tmp_path):
    def stop_correcting(data):
        times(0, "observer/stages/0/gains")(data)
        put("observer/stages/0/envelope/rate", 0.999)(data)

    for table in (dipping_table, tampered(dipping_table, tmp_path, stop_correcting)):
        assert obsdesign.verify(table).decay_rate_per_s == 0
    rising = obsdesign.design(linear_cell(), method="sector")
    # The OCV rises by 1 V, so a sample removes the gain's share of an error.
    removed_per_s = -np.log1p(-soc_gains(rising).min())
    assert 0.8 * removed_per_s < obsdesign.verify(rising).decay_rate_per_s <= removed_per_s


def test_a_slope_bound_is_checked_where_there_is_no_gain(dipping_table, tmp_path):
    region = np.flatnonzero(soc_gains(dipping_table)[:, 0] == 0)[0]
    steep = [{"weights": [1.0], "low": 5.0, "high": 6.0, "residual": 0.0}]
    change = put(f"proof/modes/0/0/{region}/slopes", steep)
    failures = obsdesign.verify(tampered(dipping_table, tmp_path, change)).failures
    assert any("the least slope" in failure for failure in failures)


@pytest.mark.parametrize(
    "name", ["a123-lfp", "lfp-force", "panasonic-nca", "polito-lfp", "samsung-25r"]
)
def test_every_method_bounds_every_reference_cell(shared, name):
    frame = obsdesign.compare_methods(shared / "cells" / name / "design.toml")
    assert frame["verified"].all() and (frame["initial_soc_error"] == 1).all()
    assert (frame["soc_error_bound"] < 0.5).all()
