"""A single cell's running bound across a rest and a restart, against a simulated cell."""

import numpy as np
import pytest
from export_cases import CELLS
from export_tools import RUNTIMES
from plant import Plant

from obsdesign import Flag

CASE = CELLS["temperature"]
pytestmark = pytest.mark.parametrize("runtime", RUNTIMES)


def drive(observer, plant, currents_a, voltage_error_v):
    rows, truth = [], []
    for current_a in currents_a:
        rows.append([1.0, current_a, plant.voltage_v(current_a) + voltage_error_v, 25.0])
        truth.append(plant.soc)
        plant.advance(current_a, 1.0)
    results = observer.run(rows)
    return results, np.abs(results["soc"] - truth)


def settled(make, last_current_a=0.0):
    """The saved state of an observer in its last stage, with its cell and last estimate."""
    model, observer = CASE.table.model, make()
    plant = Plant(model.model_dump(exclude_none=True), 0.7, [0.0])
    results, _ = drive(observer, plant, [*[5.0] * 2000, last_current_a], model.errors.voltage_v)
    return observer.save(), plant, results[-1]


@pytest.mark.parametrize("rest_s", [2.0, 3600.0, 40_000.0])
def test_the_bound_holds_across_a_rest_with_the_largest_leak(maker, runtime, rest_s):
    make, errors = maker(runtime, CASE), CASE.table.model.errors
    saved, plant, before = settled(make)
    plant.advance(errors.current_a, rest_s - 1)
    observer = make()
    observer.restore(saved, rest_s=rest_s)
    results, error = drive(observer, plant, [3.0] * 600, errors.voltage_v)
    assert results["soc"][0] == pytest.approx(before["soc"], abs=1e-5)
    assert (error <= results["soc_error_bound"]).all() and not results["flags"].any()
    leaked = plant.soc - plant.soc_after(errors.current_a, rest_s)
    assert leaked <= results["soc_error_bound"][0] - before["soc_error_bound"] <= 1.5 * leaked


@pytest.mark.parametrize(("last_current_a", "rest_s"), [(0.0, None), (5.0, 600.0)])
def test_without_a_known_rest_the_soc_is_kept_and_no_bound_is_claimed(
    maker, runtime, last_current_a, rest_s
):
    make = maker(runtime, CASE)
    saved, plant, before = settled(make, last_current_a)
    plant.soc -= 0.3
    observer, restarted = make(), make()
    for each in (observer, restarted):
        each.restore(saved, rest_s=rest_s)
    results, _ = drive(observer, plant, [0.0] * 5, 0.0)
    assert results["soc"][0] == pytest.approx(before["soc"], abs=1e-5)
    assert (results["soc_error_bound"] == 1).all() and (results["flags"] & Flag.UNPROVED).all()
    restarted.restart()
    again, error = drive(restarted, plant, [0.0] * 1200, 0.0)
    assert abs(np.diff(results["soc"])[0]) < abs(np.diff(again["soc"])[0]) / 3
    assert (error <= again["soc_error_bound"]).all()
    assert again["soc_error_bound"][-1] <= CASE.table.claim.soc_error_bound


def test_the_first_estimate_is_read_off_the_voltage(maker, runtime):
    (first,) = maker(runtime, CELLS["no-rc"])().run([[1.0, 0.0, 3.25, 25.0]]).tolist()
    assert first == pytest.approx((0.25, 0.95, 0), abs=1e-6)


def test_a_guess_proves_nothing_under_a_narrowed_start(maker, runtime):
    make, rows = maker(runtime, CELLS["per-region"]), [[1.0, 0.0, 3.5, 25.0]]
    assert make().run(rows)[0].tolist() == pytest.approx((0.5, 1, 128), abs=1e-6)
    assert make(initial_soc=0.5).run(rows)["soc_error_bound"][0] < 0.6
