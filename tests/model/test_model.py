"""Curves, their tables, turning points and secants, against brute force."""

import math
from itertools import product

import numpy as np
import pytest
from cells import example, ladder_cell, linear_cell

import obsdesign
from obsdesign.cell.proof.secants import find_secants
from obsdesign.model.budget import Budget
from obsdesign.model.enclosures import decay_factor, remaining_share, root, table_distance
from obsdesign.model.lookup import build_lookup
from obsdesign.regions.jacobian import slope_ranges
from obsdesign.regions.turning import monotonic_regions


def test_the_force_turns_where_its_derivative_vanishes():
    spec = example("lfp-force")
    found = [point.soc for point in obsdesign.find_turning_points(spec)]
    roots = np.polynomial.Polynomial(spec.sensors["force"].curve.polynomial).deriv().roots()
    assert found == pytest.approx(
        [r.real for r in roots if r.imag == 0 and 0 < r.real < 1], abs=1e-5
    )
    assert [round(soc, 4) for soc in found] == [0.3836, 0.6361]
    assert [bool(region.turning) for region in monotonic_regions(spec)] == [False, True] * 2 + [
        False
    ]
    force = slope_ranges(spec, (0, 1))["force"]
    assert (force.low, force.high) == pytest.approx((-13.314, 82.610), abs=1e-3)


@pytest.mark.parametrize(("dip_v", "turns"), [(0.009, []), (0.011, [0.4, 0.6])])
def test_wiggles_within_the_error_bound_are_ignored(dip_v, turns):
    ocv = {"soc": [0, 0.4, 0.6, 1], "values": [3, 3.5, 3.5 - dip_v, 4]}
    assert [p.soc for p in obsdesign.find_turning_points(linear_cell(cell={"ocv": ocv}))] == turns


@pytest.mark.parametrize("seed", range(6))
def test_the_table_distance_is_an_upper_bound_and_tight(seed):
    random = np.random.default_rng(seed)
    curve = obsdesign.Curve(
        polynomial=random.normal(size=6) * 10, sines=random.normal(size=(2, 3)) * 9
    )
    knots = np.unique([0, 1, *random.uniform(size=12)])
    rows = curve(knots)[None] + random.normal(0, 0.01, len(knots))
    soc = np.linspace(0.1, 0.9, 200_001)
    actual = np.abs(curve(soc) - np.interp(soc, knots, rows[0])).max()
    bound = table_distance(curve, (knots, np.array([25.0])), rows, (0.1, 0.9), [25.0])
    assert actual <= bound <= 1.1 * actual


def test_enclosures_contain_the_true_values():
    low, high = decay_factor(1.0, 3.0)
    assert low < math.exp(-1 / 3) < high < low + 1e-12
    assert 0.999**5000 <= remaining_share(0.001, 5000) * (1 + 1e-12) <= 0.999**5000 * (1 + 1e-9)
    assert 2 <= root(2.0, 7) ** 7 < 2 + 1e-12


@pytest.mark.parametrize("seed", range(8))
def test_corners_bound_every_secant(seed):
    random = np.random.default_rng(seed)
    grid = np.linspace(0, 1, 9)

    def surface(scale):
        return {
            "soc": grid,
            "temperature_c": [0, 40],
            "values": scale * random.uniform(1, 2, (2, 9)),
        }

    sensors = {"force": {"unit": "N", "error": 0.1, "curve": surface(5)}}
    spec = linear_cell(cell={"ocv": surface(2), "r0_ohm": surface(0.2)}, sensors=sensors)
    low, limit, weights = random.uniform(0, 0.7), random.uniform(0.03, 0.5), random.normal(size=2)
    secants = find_secants(Budget(spec, build_lookup(spec)), 0, (low, low + 0.3), limit, (-2, 4))
    estimate, error = (
        a.ravel()
        for a in np.meshgrid(np.linspace(low, low + 0.3, 400), np.linspace(-limit, limit, 401))
    )
    kept = (estimate + error >= 0.05) & (estimate + error <= 0.95)
    estimate, error, excess = estimate[kept], error[kept], 0
    for degrees, current_a in [(0, -2), (0, 4), (40, -2), (40, 4), (13, 1)]:

        def output(soc, degrees=degrees, current_a=current_a):
            voltage = spec.cell.ocv(soc, degrees) - spec.cell.r0_ohm(soc, degrees) * current_a
            return weights[0] * voltage + weights[1] * spec.sensors["force"].curve(soc, degrees)

        pull = (output(estimate + error) - output(estimate)) * np.sign(error)
        excess = max(excess, (0.5 * abs(error) - pull).max(), (pull - 2 * abs(error)).max())
    assert excess - 1e-5 <= secants.excess(weights, 0.5, 2).max() <= 1.03 * excess


@pytest.mark.parametrize("seed", range(4))
def test_corners_bound_every_secant_with_polarisation_and_hysteresis(seed):
    random = np.random.default_rng(seed)

    def surface(scale):
        values = scale * random.uniform(1, 2, (2, 6))
        return {"soc": np.linspace(0, 1, 6), "temperature_c": [0, 40], "values": values}

    terms = [
        {"r_ohm": surface(0.05), "tau_s": 10},
        {"r_ohm": surface(0.1), "tau_s": 3, "saturation_a": 4},
    ]
    hysteresis = {"voltage_v": surface(0.2), "charge_ah": 0.1}
    tables = {"ocv": surface(1), "r0_ohm": surface(0.05)}
    spec = linear_cell(cell=tables | {"polarisation": terms, "hysteresis": hysteresis})
    secants = find_secants(Budget(spec, build_lookup(spec)), 0, (0.3, 0.6), 0.25, (-2, 4))
    estimate, error = np.meshgrid(np.linspace(0.3, 0.6, 61), np.linspace(-0.25, 0.25, 100))
    cell, weight, excess, slopes = spec.cell, np.array([(-1.0) ** seed]), 0, []
    curves = cell.ocv, cell.r0_ohm, *(term.r_ohm for term in cell.polarisation)
    for degrees in (0, 13, 40):
        rises = [
            curve(estimate + error, degrees) - curve(estimate, degrees)
            for curve in (*curves, cell.hysteresis.voltage_v)
        ]
        # The second filtered current saturates: 4 A gives 2 A.
        for current_a, first_a, second_a, branch in product((-2, 4), (-4, 4), (-2, 2), (-1, 1)):
            rise = np.tensordot([1, -current_a, -first_a, -second_a, branch], rises, 1)
            pull = weight * rise * np.sign(error)
            excess = max(excess, (0.5 * abs(error) - pull).max(), (pull - 2 * abs(error)).max())
            slopes.append(pull / abs(error))
    assert excess - 1e-5 <= secants.excess(weight, 0.5, 2).max() <= 1.03 * excess
    low, high = secants.slope_range(weight)
    assert low <= np.min(slopes) < np.max(slopes) <= high


def test_a_function_is_sampled_and_its_error_budgeted():
    def ocv(soc):
        return 3.2 + 0.8 * soc + 0.01 * math.log(soc / (1 - soc))

    spec = linear_cell(cell={"ocv": ocv})
    soc = np.linspace(0.05, 0.95, 20_001)
    miss = np.abs(spec.cell.ocv(soc) - [ocv(z) for z in soc]).max()
    lookup = build_lookup(spec)
    table_miss = np.abs(
        np.interp(soc, lookup.soc, lookup.outputs[0][0]) - [ocv(z) for z in soc]
    ).max()
    items = Budget(spec, lookup).output_items(0, (0.05, 0.95), 4, with_rc=False)
    assert 0 < miss < 3e-5
    assert table_miss <= items["tables and rounding"][0] < 2e-4
    assert any(
        "measured and not proved" in s for s in obsdesign.verify(obsdesign.design(spec)).assumptions
    )


@pytest.mark.parametrize("ends", [(-0.05, 1.04), (0.02, 0.993)])
def test_tables_need_not_end_at_zero_and_one(ends):
    lookup = build_lookup(
        linear_cell(cell={"ocv": {"soc": ends, "values": [3 + end for end in ends]}})
    )
    assert np.interp([0, 0.5, 1], lookup.soc, lookup.outputs[0][0]) == pytest.approx([3, 3.5, 4])


@pytest.mark.parametrize("cell", [linear_cell, ladder_cell])
def test_a_whole_millivolt_table_still_gets_a_tight_bound(cell):
    soc = np.linspace(0, 1, 2001)
    ocv = {"soc": soc, "values": np.round(3.2 + 0.3 * soc, 3)}
    assert obsdesign.design(cell(cell={"ocv": ocv})).claim.soc_error_bound < 0.043
