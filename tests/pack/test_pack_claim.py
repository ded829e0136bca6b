"""A pack's claim: it holds against a separate plant, and a false one is refuted."""

import json
import math
import os
import re
from fractions import Fraction

import numpy as np
import pytest
from packs import (
    assert_claim_holds,
    example_table,
    hostile_run,
    random_spec,
    run_estimator,
    small_table,
    starter,
)

import obsdesign
from obsdesign.pack import PackObserver, PackTable, bounds, simulate
from obsdesign.pack.budget import response_gap
from obsdesign.pack.paper import PaperFigures
from obsdesign.pack.table import PackErrorBound

LINE = {"ocv": {"polynomial": [3.0, 0.8]}}


def edited(table, changes):
    """A copy in which each dotted path is set to a value, or passed through a function."""
    data = json.loads(table.to_json())
    for path, change in changes.items():
        *parents, last = (int(key) if key.isdigit() else key for key in path.split("."))
        inner = data
        for key in parents:
            inner = inner[key]
        inner[last] = change(inner[last]) if callable(change) else change
    return PackTable(**data)


def test_the_example_proves_under_10_points_where_the_paper_exceeds_100():
    verdict = obsdesign.verify(example_table())
    assert verdict.verified and verdict.table.model.cells.count == 200
    assert verdict.soc_error_bound < 0.1 and verdict.paper.ultimate_bound > 1
    assert sum(verdict.error_budget.values()) == pytest.approx(verdict.soc_error_bound)
    assert any("drawn at random" in sentence for sentence in verdict.assumptions)


def test_the_papers_constants():
    setting = {"gain_per_v_s": 2, "tau_d": 12, "eps_v": 1e-3, "mu": 0.95, "d": 0.03}
    loads = {"rc_norm_v": math.sqrt(200) * 0.015, "rc_peak_v": 0.015, "soc_per_s": 30 / 21600}
    paper = PaperFigures(cells=200, a1=0.23, a2=61.66, **setting, **loads)
    constants = [paper.c1, paper.c2, paper.c3, paper.c4, paper.eps_term]
    assert constants == pytest.approx([8.696, 0.04167, 17.39, 104.3, 0.02174], rel=5e-4)
    assert paper.ultimate_bound > 5


def test_the_bound_and_the_dwell_time_hold_while_the_examples_limiting_cell_changes():
    table = example_table()
    start = np.random.default_rng(0).uniform(0.49, 0.51, 200)
    log = simulate(table, current_a=np.repeat([30.0, 0, -30, -25, -30], 1200), initial_soc=start)
    truth, frame = log.filter(like="True SOC").to_numpy(), obsdesign.replay(table, log).to_pandas()
    samples = [(0.1 * (row > 0), 0, 0, soc) for row, soc in enumerate(truth)]
    names = ["soc_min", "soc_max", "cell_min", "cell_max", "soc_error_bound", "flags"]
    assert_claim_holds(table, samples, frame[names].to_numpy(float))
    assert len(set(truth.argmin(axis=1))) > 2 and frame["cell_min"].nunique() > 2


def test_random_packs_keep_their_claim_and_come_close_to_it():
    used = []
    for seed in range(int(os.environ.get("OBSDESIGN_RANDOM_CELLS", "16"))):
        rng = np.random.default_rng(seed)
        try:
            table = obsdesign.design(random_spec(rng))
        except obsdesign.NoCertificateError:
            continue
        samples = list(hostile_run(table, rng, 400))
        estimator = PackObserver(table, initial_soc=rng.choice([None, 0.0, 1.0]))
        used.append(assert_claim_holds(table, samples, run_estimator(estimator, table, samples)))
    assert len(used) >= 10 and max(used) > 0.5


def test_on_a_straight_ocv_the_bound_is_the_closed_form_for_any_number_of_cells():
    wishes = {"eps_v": 0.002, "gain_per_v_s": 1.0, "settling_time_s": 2000.0}
    found = {
        obsdesign.design(starter(cell=LINE, pack={"cells": count}, design=wishes)).claim
        for count in (1, 12, 3000)
    }
    lag_v = 0.0006 * 150 * math.log(1.05 / 0.95) / 2 / math.e
    error_v = 0.01 + 0.05 * 0.0016 * 100 + 0.0016 * 0.3 + lag_v
    assert len(found) == 1
    assert found.pop().soc_error_bound == pytest.approx((error_v + 0.002) / 0.8, rel=4e-3)


def test_an_r0_over_soc_is_charged_in_full_and_no_more():
    r0 = {"soc": [0, 0.05, 0.5, 0.95, 1], "values": [0.1, 0.001, 0.003, 0.001, 0.1]}
    wishes = {"eps_v": 1e-5, "gain_per_v_s": 1e3}
    table = obsdesign.design(starter(cell=LINE | {"r0_ohm": r0, "rc": []}, design=wishes))
    verdict = obsdesign.verify(table)
    assert set(table.model.cells.r0_ohm) == {0.002}
    assert any("up to 57.5 % from the listed value" in text for text in verdict.assumptions)
    now = PackObserver(table).step(current_a=99.7, voltages_v=[3.4 - 0.315 - 0.01] * 12)
    assert 0.99 * now.soc_error_bound < 0.5 - now.soc <= now.soc_error_bound
    assert not obsdesign.verify(edited(table, {"model.cell.r0_ohm.values.2": 0.0031}))
    log = simulate(table, current_a=[100.0], initial_soc=0.5, noise=False)
    assert log["Cell Voltage 1 / V"][0] == pytest.approx(3.4 - 0.3)


def test_first_rc_voltages_as_large_as_the_assumption_says_keep_the_running_bound():
    pack = {"cells": 2, "r1_ohm": [1e-3, 1e-4], "r2_ohm": [1e-4, 1e-3]}
    cell = LINE | {"rc": [{"r_ohm": 1e-3, "tau_s": 30.0}] * 2}
    table = obsdesign.design(starter(cell=cell, pack=pack, design={"initial_rc_share": 0.8}))
    text = " ".join(obsdesign.verify(table).assumptions)
    share, peak_a = re.search(r"(\S+) % of its own listed resistance times (\S+) A", text).groups()
    rc_v = float(share) / 100 * 1.1e-3 * float(peak_a)
    assert rc_v == pytest.approx(table.observer.envelope.transient * table.proof.slope_v)
    now = PackObserver(table).step(current_a=0, voltages_v=[3.4 - rc_v - 0.01] * 2)
    assert 0.8 * now.soc_error_bound < 0.5 - now.soc <= now.soc_error_bound


def test_after_a_rest_the_claim_applies_again_from_the_printed_time():
    table = obsdesign.design(starter(cell=LINE | {"rc": []}, pack={"cells": 2}))
    errors, claim = table.model.errors, table.claim
    assert "the claim starts again" in " ".join(obsdesign.verify(table).assumptions)
    estimator, step_s = PackObserver(table), table.model.operation.sample_time_s

    def run(socs):
        voltages_v = 3.0 + 0.8 * np.array(socs) + 0.9999 * errors.voltage_v
        for _ in range(math.ceil(claim.settling_time_s / step_s) + 1):
            now = estimator.step(current_a=0, voltages_v=voltages_v)
            error = max(abs(now.soc_min - min(socs)), abs(now.soc_max - max(socs)))
            assert error <= now.soc_error_bound and not now.flags
        assert error <= now.soc_error_bound <= claim.soc_error_bound
        return now.cell_min

    assert run([0.5, 0.6]) == 1
    # The cells leak in opposite directions, by 0.3 each.
    rest_s = 0.3 * 3600 * table.model.cell.capacity_ah / errors.current_a
    estimator.restore(estimator.save(), rest_s=rest_s)
    assert run([0.8, 0.3]) == 2


def test_the_gap_between_two_decays_is_bounded_and_nearly_attained():
    time_s, tau_s = np.linspace(0, 300, 30001)[:, None], np.array([1.0, 7.0, 11.0, 15.0, 90.0])
    actual = np.abs(np.exp(-time_s / tau_s) - np.exp(-time_s / 12)).max(axis=0)
    bound = response_gap(tau_s[None], np.array([12.0]), 0.0)[0]
    assert np.all(actual <= bound) and np.all(bound[1:4] < 1.02 * actual[1:4])


def test_the_residual_is_the_largest_shortfall_over_all_pairs():
    rng, grid = np.random.default_rng(0), np.linspace(0, 1, 161)
    for _ in range(10):
        ocv_v = np.cumsum(rng.random(9) ** 3)
        curve = {"soc": tuple(grid[::20].tolist()), "ocv_v": tuple(ocv_v.tolist())}
        lookup = small_table().observer.lookup.model_copy(update=curve)
        values, inside = np.interp(grid, grid[::20], ocv_v), slice(48, 113)
        apart, rise = (np.abs(v[inside, None] - v) for v in (grid, values))
        residual = bounds.least_residual(lookup, (0.3, 0.7), 2.0)
        assert float(residual) == pytest.approx((2 * apart - rise).max(), abs=1e-12)


def test_the_closed_form_bounds_the_recursion():
    rng = np.random.default_rng(0)
    for _ in range(40):
        radius, margin, drift, transient, rate, fading = 10 ** rng.uniform(-3, -0.01, 6)
        e = PackErrorBound(
            radius=radius / 10,
            margin=margin / 10,
            drift=drift * rate / 10,
            rate=rate,
            transient=transient,
            transient_decay=1 - fading,
        )
        error = 1.0
        for sample in range(1, 60):
            floor = e.radius + e.transient * e.transient_decay**sample
            error = min(1, floor + max(e.margin, (1 - e.rate) * (error + e.drift - floor)))
            assert Fraction(error) <= bounds.error_from(e, sample) * (1 + 1e-12)


def times(factor):
    return lambda value: value * factor


TAMPERED = [
    ("claim.soc_error_bound", times(0.99), "claim, bound"),
    ("claim.settling_time_s", times(0.5), "claim, bound"),
    ("claim.cell_error_bound", times(0.99), "claim, chosen cell"),
    ("claim.dwell_time_s", times(1.01), "dwell time"),
    ("model.errors.voltage_v", times(1.01), "running bound, radius"),
    ("model.errors.current_a", times(1.01), "guards, current_range_a"),
    ("model.operation.timing_jitter", 0.1, "guards, step_range_s"),
    ("model.operation.sample_time_s", 2.0, "settings, sample_time_s"),
    ("model.tolerances.hysteresis_v", 0.001, "running bound, radius"),
    ("model.tolerances.resistance", 0.01, "running bound, transient"),
    ("model.tolerances.capacity", 0.01, "running bound, drift"),
    ("model.cell.coulombic_efficiency", 0.9, "settings, coulombic_efficiency"),
    ("model.cell.ocv.values.5", times(1.001), "running bound, radius"),
    ("model.cells.spread", 0.03, "running bound, radius"),
    ("model.cells.capacity_ah.3", times(0.5), "running bound, drift"),
    ("model.cells.r0_ohm.2", times(1.5), "running bound, radius"),
    ("model.cells.rc_tau_s.0.1", times(2), "running bound, transient_decay"),
    ("observer.gain", times(0.9), "running bound, rate"),
    ("observer.gain", times(-1), "settings, gain"),
    ("observer.eps_v", times(1.1), "running bound, margin"),
    ("observer.eps_v", 10.0, "settings, eps_v"),
    ("observer.switch_v", 0.0, "settings, switch_v"),
    ("observer.dwell_samples", 5, "dwell time"),
    ("observer.dwell_samples", 0, "settings, dwell_samples"),
    ("observer.dwell_samples", 500, "claim, chosen cell"),
    ("observer.envelope.radius", times(0.999), "running bound, radius"),
    ("observer.envelope.transient", 0.0, "running bound, transient"),
    ("observer.envelope.transient_decay", 1.0, "settings, envelope"),
    ("observer.lookup.tau_s.0", times(2), "running bound, radius"),
    ("observer.lookup.soc_per_as.0", times(-1), "running bound, drift"),
    ("observer.lookup.soc_per_as.0", 1e20, "settings, sizes"),
    ("observer.lookup.resistances_ohm.1", lambda row: row[::-1], "running bound, radius"),
    ("observer.lookup.ocv_v.0", 3.4, "ranking"),
    ("observer.lookup.plausible_range_v.0", 3.2, "guards, plausible_range_v"),
    ("proof.slope_v", times(1.1), "slope bound"),
    ("proof.slope_v", 0.0, "settings, slope_v"),
    ("proof.residual_v", -0.01, "slope bound"),
]


@pytest.mark.parametrize(("path", "change", "failure"), TAMPERED, ids=[row[0] for row in TAMPERED])
def test_a_tampered_table_is_refuted_for_its_reason(path, change, failure):
    verdict = obsdesign.verify(edited(small_table(), {path: change}))
    assert not verdict and verdict.soc_error_bound is None
    assert any(text.startswith(failure) for text in verdict.failures), verdict.failures


def test_an_edit_that_leaves_the_claim_true_verifies():
    changes = {"claim.soc_error_bound": 0.3, "observer.gain": times(5), "observer.track": "max"}
    assert obsdesign.verify(edited(small_table(), changes | {"model.errors.voltage_v": 0.002}))


def test_stress_comes_close_to_a_true_claim():
    result = obsdesign.stress(small_table(), runs=24)
    assert not result.broken and result.switches > 100
    assert result.worst_error > 0.6 * result.bound
    assert result.shortest_stay_s == pytest.approx(result.dwell_time_s, rel=1e-5)


@pytest.mark.parametrize(
    "changes",
    [
        {"claim.soc_error_bound": times(0.5)},
        {"claim.cell_error_bound": times(0.2)},
        {"observer.dwell_samples": 3},
        {"observer.envelope.radius": times(0.4)},
        {"observer.lookup.plausible_range_v.1": 3.6},
    ],
    ids=lambda changes: next(iter(changes)),
)
def test_stress_breaks_a_false_claim(changes):
    assert obsdesign.stress(edited(small_table(), changes), runs=12).broken
