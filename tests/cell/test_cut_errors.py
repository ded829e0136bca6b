"""How far a block's readings may lie from the tables, against sums made by hand."""

import numpy as np
import pytest
from cells import full_cell, linear_cell

from obsdesign.cell.proof.cut_errors import find_cut_errors
from obsdesign.model.budget import Budget
from obsdesign.model.lookup import build_lookup

BLOCK = {"duration_s": 10, "below_v": 0.006, "above_v": 0.004}


def errors_of(spec):
    lookup = build_lookup(spec)
    return find_cut_errors(Budget(spec, lookup)), np.array(lookup.soc)


def just_covers(found, by_hand, rounding):
    """Whether it is nowhere less, and more only by rounding."""
    return np.all((by_hand <= found) & (found <= 1.0002 * np.asarray(by_hand) + rounding))


def test_single_samples():
    errors, _ = errors_of(linear_cell(tolerances={"hysteresis_v": 0.003}))
    assert just_covers(errors.error_v, 0.01 + 0.003 + (0.02 + 0.01) * 0.01, 2e-5)
    assert just_covers(errors.error_v_per_a, 0.0, 1e-8)


def test_a_resistance_tolerance_and_a_current_share():
    spec = linear_cell(errors={"current_share": 0.2}, tolerances={"resistance": 0.1})
    errors, _ = errors_of(spec)
    # At a reading of I the true current is at most (I + 0.01) / 0.8. The RC pair may hold 4 A.
    per_true_a = 0.02 * (0.2 + 0.1)
    pair_v = 0.01 * (0.01 + 0.2 * 4) + 0.1 * 0.01 * 4
    assert just_covers(errors.error_v_per_a, per_true_a / 0.8, 1e-8)
    assert just_covers(errors.error_v, 0.01 + 0.02 * 0.01 + per_true_a * 0.01 / 0.8 + pair_v, 2e-5)


def test_each_side_follows_its_own_tables():
    below_v = {"soc": [0, 0.3, 1], "values": [0.05, 0.005, 0.012]}
    block = BLOCK | {"below_v": below_v, "above_v_per_a": {"soc": [0, 1], "values": [0.004, 0.001]}}
    errors, knots = errors_of(linear_cell(errors={"voltage_v": 0.5, "block": block}))
    soc = np.linspace(0.05, 0.95, 91)
    (below, above), (below_per_a, above_per_a) = (
        [np.interp(soc, knots, rows[0]) for rows in sides]
        for sides in (errors.error_v, errors.error_v_per_a)
    )
    per_a = 0.004 - 0.003 * soc
    assert just_covers(below, np.interp(soc, *below_v.values()) + 0.03 * 0.01, 3e-5)
    assert just_covers(above, 0.004 + (0.03 + per_a) * 0.01, 3e-5)
    assert just_covers(below_per_a, 0.0, 1e-8)
    assert just_covers(above_per_a, per_a, 1e-8)


def test_polarisation_costs_its_current_error_and_tolerance_and_hysteresis_nothing():
    changes = {"errors": {"current_share": None, "block": BLOCK}, "tolerances": {"resistance": 0.1}}
    errors, soc = errors_of(full_cell(cell={"rc": []}, **changes))
    ohm = np.interp(soc, [0, 0.5, 1], [0.012, 0.008, 0.009]) + 0.005
    sides_v = np.reshape([0.006, 0.004], (2, 1, 1))
    assert just_covers(errors.error_v, sides_v + 1.1 * (0.02 + ohm) * 0.01, 2e-5)
    assert just_covers(errors.error_v_per_a, 0.1 * (0.02 + ohm), 1e-8)


def test_a_temperature_error_costs_each_tables_slope_over_temperature():
    def over_temperature(cold, hot):
        return {"temperature_c": [0, 40], "values": [cold, hot]}

    cell = {
        "ocv": over_temperature([3.0, 4.0], [3.04, 4.0]) | {"soc": [0, 1]},
        "r0_ohm": over_temperature(0.02, 0.012),
        "rc": [],
        "polarisation": [{"r_ohm": over_temperature(0.03, 0.01), "tau_s": 10}],
        "hysteresis": {"voltage_v": over_temperature(0.02, 0.008), "charge_ah": 0.1},
    }
    block = BLOCK | {"below_v": over_temperature(0.012, 0.004)}
    stated = {"current_a": 0, "temperature_c": 2, "block": block}
    errors, soc = errors_of(linear_cell(cell=cell, errors=stated))
    shared_v = 2 / 40 * (0.04 * (1 - soc) + 0.012)
    assert just_covers(errors.error_v[0], [[0.012], [0.004]] + shared_v + 2 / 40 * 0.008, 3e-5)
    assert just_covers(errors.error_v[1], 0.004 + shared_v, 3e-5)
    assert just_covers(errors.error_v_per_a, 2 / 40 * (0.008 + 0.02), 1e-7)


@pytest.mark.parametrize(("block", "error"), [(None, 0.2), (BLOCK, 0.05)])
def test_a_sensor_has_the_error_of_a_sample_or_of_a_block(block, error):
    force = {"unit": "N", "curve": {"polynomial": [1, 5]}, "error": 0.2}
    force["block_error"] = block and 0.05
    errors, _ = errors_of(linear_cell(sensors={"force": force}, errors={"block": block}))
    assert just_covers(errors.sensors, [error], 5e-5)


@pytest.mark.parametrize("block", [None, BLOCK])
def test_a_varying_pair_costs_a_sample_where_it_differs_and_a_mean_everywhere(block):
    r_ohm = {"soc": [0, 0.2, 0.3, 1], "values": [0.03, 0.03, 0.01, 0.01]}
    ocv = {"soc": [0, 0.1, 0.5, 0.8, 1], "values": [3, 3.2, 3.5, 3.9, 4]}
    cell = {"ocv": ocv, "rc": [{"r_ohm": r_ohm, "tau_s": 5.0}]}
    spec = linear_cell(cell=cell, errors={"block": block})
    lookup = build_lookup(spec).model_copy(update={"rc_r_ohm": ((0.01,),)})
    varied_v = find_cut_errors(Budget(spec, lookup)).items_v["RC variation"]
    assert varied_v[..., 0] == pytest.approx(0.02 * 4, rel=1e-5)
    assert varied_v[..., -1] == pytest.approx(0.02 * 4 if block else 0, abs=1e-6)


def test_the_rounding_covers_a_float32_mean_of_the_longest_block():
    errors, _ = errors_of(linear_cell(errors={"block": BLOCK | {"duration_s": 1000}}))
    voltages_v, means_v = np.linspace(3, 4, 5001, dtype=np.float32), np.zeros(5001, np.float32)
    for _ in range(1000):
        means_v += np.float32(1e-3) * voltages_v
    worst_v = np.abs(means_v - voltages_v).max()
    assert worst_v <= errors.rounding[0] <= 10 * worst_v
    assert (errors.error_v[1] >= 0.004 + errors.rounding[0]).all()
