"""Attacks on the health certificate: cells at the edge of every assumption, and false tables."""

import os

import numpy as np
import pytest
from cells import tampered
from health_tools import (
    AgedCell,
    design,
    exact_samples,
    least_squares_table,
    plain_cell,
    pulses,
    random_sections,
    run,
    scaled,
    warm,
)

import obsdesign
from obsdesign.health import HealthFlag, HealthObserver, algebra
from obsdesign.health.arrays import to_arrays
from obsdesign.health.kernel import KERNEL
from obsdesign.health.table import DisturbanceBounds
from obsdesign.runtime.estimator import Estimator


def attack(sections, table, rng, count=500, *, faults=False, factors=None, hold=None):
    """Every error at its limit and in step with the current; return the outputs and the truth."""
    model, health = table.model, table.model.health
    operation, errors, fade = model.operation, model.errors, model.tolerances.capacity
    ranges = [health.resistance_range, health.resistance_range, health.time_constant_range]
    (low_c, high_c), limits_a = (
        model.temperature_range_c,
        [-operation.max_charge_a, operation.max_discharge_a],
    )
    middle_c, (low, high) = (
        rng.choice([low_c, high_c, rng.uniform(low_c, high_c)]),
        model.cell.soc_range,
    )
    cell = AgedCell(
        sections,
        soc=low + (high - low) * rng.uniform(0.2, 0.8),
        factors=factors or [rng.choice([*span, np.mean(span)]) for span in ranges],
        capacity=1 + fade * rng.choice([-1, 1]),
        first_a=rng.choice(limits_a),
        celsius=middle_c,
    )
    first_soc, signs, hold = (
        cell.soc,
        0.999999 * rng.choice([-1, 1], 6),
        hold or rng.choice([1, 4, 15]),
    )
    # A misread temperature multiplies the current, so a steady one does most harm.
    steady = rng.random() < 0.7
    side, celsius, elapsed_s, rows, truth = 1, middle_c, 0.0, [], []
    for k in range(count):
        side = -side if k % hold == 0 and rng.random() < 0.8 else side
        side = (
            1
            if cell.soc > high - 0.1 * (high - low)
            else -1
            if cell.soc < low + 0.1 * (high - low)
            else side
        )
        current_a = 0.999999 * limits_a[side > 0]
        wrong = signs * [side, side, 1 if steady else side, side, side, 1]
        voltage_v = cell.voltage(current_a, celsius) + wrong[0] * (
            errors.voltage_v + model.tolerances.hysteresis_v
        )
        rows.append(
            [
                elapsed_s,
                current_a + wrong[1] * errors.current_a,
                voltage_v,
                celsius + wrong[2] * errors.temperature_c,
            ]
        )
        truth.append(
            [
                cell.soc,
                cell.ratio(health.pulse_s, model.reference_soc, model.reference_temperature_c),
            ]
        )
        elapsed_s = operation.sample_time_s * (1 + wrong[3] * operation.timing_jitter)
        if faults and rng.random() < 0.004:
            rows[-1][rng.integers(4)] = np.nan
        if faults and rng.random() < 0.004:  # a gap, in which the current does the opposite
            elapsed_s, current_a = elapsed_s * rng.choice([0.3, 4.0]), limits_a[side < 0]
        cell.advance(current_a, celsius, elapsed_s)
        celsius = np.clip(
            celsius + wrong[4] * health.max_heating_c_per_s * elapsed_s, low_c, high_c
        )
        aged = signs[5] * health.ageing_per_day * elapsed_s / 86400
        moved = zip((cell.r0, cell.rc, cell.tau), ranges, strict=True)
        cell.r0, cell.rc, cell.tau = (np.clip(factor + aged, *span) for factor, span in moved)
    outputs, state = run(table, rows, first_soc if health.assumed_soc_error else rng.random())
    soc, ratio = np.transpose(truth)
    inside = (
        (low <= soc)
        & (soc <= high)
        & (np.abs(outputs["soc"] - soc) <= (health.assumed_soc_error or 1))
    )
    kept = np.logical_and.accumulate(inside)
    outputs = {name: values[kept] for name, values in outputs.items()}
    return (
        outputs | {"error": np.abs(outputs["resistance_ratio"] - ratio[kept])},
        (state if kept.all() else None),
        cell,
    )


def disturbance_share(table, state, cell):
    """The true factors' residual over the runtime's bound on it: the heart of the proof."""
    slow, fast = table.observer.adaptation.rate_factors
    true = [cell.r0, cell.rc, cell.rc * (2 * (1 / cell.tau - slow) / (fast - slow) - 1), -1]
    memory, doubts = np.zeros((4, 4)), table.observer.doubts
    memory[np.tril_indices(4)] = state.products
    residual_v = np.sqrt(max(0, true @ (memory + np.tril(memory, -1).T) @ true))
    bounded_v, creep_v = np.sqrt([state.bounded_v2, state.creep_v2])
    return residual_v / max(doubts.filter_gain * bounded_v + creep_v + doubts.drift_v, 1e-7)


def assert_claim_holds(table, outputs, state, cell):
    claim, flags = table.claim, outputs["flags"]
    assert (outputs["error"] <= outputs["resistance_ratio_bound"]).all()
    identifiable = flags & HealthFlag.NOT_IDENTIFIABLE == 0
    assert (
        outputs["resistance_ratio_bound"][identifiable] <= (claim.resistance_error_bound or 0)
    ).all()
    assert (np.abs(outputs["voltage_error_v"]) <= claim.voltage_error_bound_v).all()
    assert (outputs["voltage_rms_v"] <= claim.voltage_rms_bound_v).all()
    assert not (flags & (HealthFlag.CONTRADICTION | HealthFlag.OUT_OF_LIMITS)).any()
    low, high = table.observer.adaptation.factor_ranges[0]
    assert all(
        ((low <= outputs[n]) & (outputs[n] <= high)).all() for n in ("r0_factor", "rc_factor")
    )
    assert state is None or disturbance_share(table, state, cell) <= 1


# Each source of error alone, and the least share of the bound that it must reach: one that is
# left out of the proof then fails, and so does a bound that has grown slack.
SOURCES = {
    "voltage": ({"errors": {"voltage_v": 0.004}}, 0.8),
    "hysteresis": ({"tolerances": {"hysteresis_v": 0.01}}, 0.8),
    "current": ({"errors": {"current_a": 0.2}}, 0.7),
    "capacity": ({"tolerances": {"capacity": 0.3}}, 0.35),
    "R0 over SOC": ({"cell": {"r0_ohm": {"soc": [0, 1], "values": [0.05, 0.01]}}}, 0.05),
    "misread temperature": (
        {"cell": {"r0_ohm": warm(0.07, 0.05, 0.045, 0.02)}, "errors": {"temperature_c": 2.0}},
        0.9,
    ),
    "no temperature term": (
        {"cell": {"r0_ohm": warm(0.07, 0.05, 0.045, 0.02)}, "health": {"temperature_term": False}},
        0.55,
    ),
    "warming OCV": (
        {
            "cell": {
                "ocv": {"soc": [0, 1], "temperature_c": [0, 50], "values": [[3, 4], [3.1, 4.1]]}
            },
            "health": {"max_heating_c_per_s": 0.5},
        },
        0.5,
    ),
    "fast pair": ({"cell": {"rc": [{"r_ohm": 0.03, "tau_s": 1.5}]}}, 0.3),
    "slow pair": (
        {"cell": {"rc": [{"r_ohm": 0.03, "tau_s": 15.0}]}, "health": {"filter_s": 1.0}},
        0.25,
    ),
    "ageing": ({"health": {"ageing_per_day": 100.0}}, 0.1),
}


@pytest.mark.parametrize("source", SOURCES)
def test_each_source_of_error_is_covered_and_not_wildly(source):
    changes, least = SOURCES[source]
    sections = plain_cell(**changes | {"errors": {"voltage_v": 1e-6} | changes.get("errors", {})})
    table, rng, shares = design(sections), np.random.default_rng(1), []
    for tau, hold in ((1.15, 1), (1.15, 15), (0.8, 4), (1.6, 15)):
        outputs, state, cell = attack(
            sections,
            table,
            rng,
            700 if "pair" in source else 300,
            factors=[2.0, 2.0, tau],
            hold=hold,
        )
        assert_claim_holds(table, outputs, state, cell)
        shares.append(disturbance_share(table, state, cell))
    assert max(shares) > least


@pytest.mark.parametrize("tau_s", [0.4, 3.0, 20.0])
def test_the_running_error_bound_covers_an_rc_voltage_through_jitter_and_gaps(tau_s):
    sections = plain_cell(
        cell={"rc": [{"r_ohm": 0.03, "tau_s": tau_s}]},
        operation={"timing_jitter": 0.3},
        errors={"current_a": 0.02},
    )
    table, rng, shares = design(sections), np.random.default_rng(2), []
    estimator = Estimator(KERNEL, to_arrays(table))
    slow, fast = estimator.table.rate_factors
    for tau in (0.8, 1.13, 1.6):
        cell = AgedCell(sections, 0.5, (1.0, 2.0, tau), first_a=5.0)
        state, step_s, speed = estimator.start(0.5), 0.0, (1 / tau - slow) / (fast - slow)
        for k, current_a in enumerate(pulses(4.9, 400, (1, 1, 5, 5, 40, 40))):
            estimator.run(state, step_s, current_a + 0.02, [[3.5]], 25.0)
            slow_v, fast_v, error_v = state.slow_v[0], state.fast_v[0], state.rc_error_v[0]
            shares.append(abs(cell.rc_v[0] - 2 * (slow_v + speed * (fast_v - slow_v))) / error_v)
            gap = k % 150 == 149
            step_s = 3.0 if gap else rng.choice([0.7, 1.3])
            cell.advance(-5 * np.sign(current_a) if gap else current_a, 25.0, step_s)
    assert max(shares) <= 1
    assert max(shares[450:549]) > 0.5  # without the start or a gap


def test_the_resistance_bound_is_all_but_attained():
    sections = plain_cell()
    samples, cell = exact_samples(sections, (1.3, 1, 1), pulses(5.0, 900, (1, 1)))
    samples[:, 2] -= 0.004 * np.sign(samples[:, 1])
    outputs, _ = run(design(sections), samples)
    error = outputs["resistance_ratio"][-1] - cell.ratio()
    assert error == pytest.approx(0.004 / (5.0 * 0.02), rel=1e-3)
    assert (
        0.97 * outputs["resistance_ratio_bound"][-1] < error < outputs["resistance_ratio_bound"][-1]
    )


def test_no_random_cell_breaks_its_certificate():
    identified = cells = int(os.environ.get("OBSDESIGN_RANDOM_CELLS", "12"))
    for seed in range(cells):
        rng = np.random.default_rng(seed)
        sections = random_sections(rng)
        table, rows = design(sections), 0
        for faults in (False, True):
            outputs, state, cell = attack(sections, table, rng, faults=faults)
            assert_claim_holds(table, outputs, state, cell)
            rows += np.sum(outputs["flags"] & HealthFlag.NOT_IDENTIFIABLE == 0)
            warmed = int(table.claim.warm_up_s / table.observer.step_range_s[0]) + 1
            assert faults or not (outputs["flags"][warmed:] & HealthFlag.PAUSED).any()
        identified -= rows == 0
    assert identified >= cells / 3


def test_the_projection_is_the_bounded_least_squares_solution():
    from scipy.optimize import lsq_linear

    rng = np.random.default_rng(0)
    for _ in range(100):
        rows = rng.normal(size=(5, 3)) @ (np.eye(3) + 2 * rng.random()) * [1, 0.1, 0.01]
        target, low, high = rng.normal(size=5), -rng.random(3), rng.random(3)
        gram = algebra.Matrix(*(algebra.Vector(*row) for row in rows.T @ rows))
        found = algebra.project(gram, *(algebra.Vector(*v) for v in (rows.T @ target, low, high)))
        assert found == pytest.approx(
            lsq_linear(rows, target, (low, high), "bvls", 1e-15).x, abs=1e-7
        )


# By the kind of check that must fail and the factor: the numbers to multiply, one at a time.
EDITS = {
    ("arithmetic", 0.1): "observer.lookup.capacity_ah",
    ("claim", 0.97): "claim.resistance_error_bound claim.voltage_error_bound_v "
    "claim.voltage_rms_bound_v claim.warm_up_s",
    ("claim", 0.0): "claim.warm_up_s",
    ("claim", 0.99): "observer.required_excitation",
    ("claim", 0.5): "observer.adaptation.gate_v",
    ("claim", 2.0): "observer.adaptation.gate_v",
    ("claim", 1000000.0): "observer.adaptation.prior_v2",
    ("disturbance", 0.999): "observer.doubts.r0_ohm.3.4",
    ("disturbance", 1.01): "observer.lookup.outputs observer.lookup.r0_ohm "
    "observer.lookup.rc_r_ohm observer.lookup.capacity_ah "
    "model.errors.voltage_v model.tolerances.capacity "
    "model.health.ageing_per_day model.health.pulse_s model.cell.ocv.values",
    ("disturbance", 0.9): "observer.adaptation.ratio_weights observer.adaptation.ocv_slopes_v "
    "observer.adaptation.filter_share observer.adaptation.forgetting",
    ("excitation", 0.1): "observer.required_excitation",
    # No current could excite the cell enough, so the claim would speak of no sample.
    ("excitation", 1000): "observer.required_excitation observer.adaptation.dead_zone_v",
    ("float32", 1e-25): "observer.adaptation.prior_v2",
    ("float32", 1e12): "observer.adaptation.range_weights",
    ("float32", 1e20): "observer.doubts.filter_gain",
    ("gains", 100): "observer.adaptation.forgetting",
    ("gains", -1): "observer.adaptation.prior_v2 observer.adaptation.range_weights "
    "observer.adaptation.rc_weights observer.adaptation.ratio_weights",
    ("gains", 0): "observer.kalman.noise_v2",
    ("guards", 0.9): "observer.innovation_limit_v",
    ("guards", 0.99): "observer.voltage_range_v.1 observer.current_range_a.1 "
    "observer.temperature_range_c.1",
    # The runtime would go on learning, with no flag, where nothing is proved.
    ("guards", 1.01): "observer.current_range_a.0 observer.current_range_a.1 "
    "observer.temperature_range_c.1",
    ("projection", 0.99): "observer.adaptation.factor_ranges.0.1 "
    "observer.adaptation.factor_ranges.1.1 "
    "observer.adaptation.factor_ranges.2.0 "
    "observer.adaptation.rate_factors.1",
    # The factors would leave the ranges that the certificate prints.
    ("projection", 1.001): "observer.adaptation.factor_ranges.0.1 "
    "observer.adaptation.factor_ranges.1.1 observer.adaptation.rate_factors.1",
    ("projection", -1): "observer.adaptation.rate_factors.0",
    ("projection", 3): "observer.adaptation.new_factors",
    ("projection", 1.01): "model.health.resistance_range.1 model.health.time_constant_range.1",
    ("settings", 1.01): "observer.sample_time_s observer.soc_range observer.end_of_life "
    "observer.resistance_tolerance observer.operating_temperature_c "
    "observer.step_range_s.0 observer.step_range_s.1 "
    "observer.lookup.rc_tau_s observer.lookup.coulombic_efficiency "
    "observer.adaptation.pulse_shares",
    ("settings", -1): "observer.lookup.rc_r_ohm",
}
FALSE_TABLES = [
    (path, factor, kind) for (kind, factor), paths in EDITS.items() for path in paths.split()
]
FALSE_TABLES += [
    (f"observer.doubts.{name}", 0.999, "disturbance") for name in DisturbanceBounds.model_fields
]


@pytest.mark.parametrize(("path", "factor", "kind"), FALSE_TABLES)
def test_a_false_table_is_refuted(path, factor, kind, tmp_path):
    verdict = obsdesign.verify(tampered(least_squares_table(), tmp_path, scaled(path, factor)))
    assert not verdict.verified and verdict.resistance_error_bound is None
    assert kind in {check.kind for check in verdict.checks if not check.holds}


def test_a_cautious_table_that_would_overflow_in_firmware_is_refuted(tmp_path):
    def widen(data):
        data["claim"] |= {"voltage_error_bound_v": 1e9, "voltage_rms_bound_v": 1e9}
        data["claim"]["resistance_error_bound"] = None  # no excitation could prove one
        data["observer"] |= {"innovation_limit_v": 1e9, "required_excitation": None}
        data["observer"]["doubts"] |= {"voltage_v": 4e5, "start_weight": 1e30}

    table = design(plain_cell())
    for change in (widen, scaled("observer.adaptation.forgetting", 1e-4)):
        verdict = obsdesign.verify(tampered(table, tmp_path, change))
        assert {check.kind for check in verdict.checks if not check.holds} == {"float32"}


def test_tiny_weights_cannot_buy_an_excitation_where_none_suffices(tmp_path):
    def shrink(data):
        data["claim"]["resistance_error_bound"] = data["observer"]["required_excitation"] = None
        data["observer"]["adaptation"]["ratio_weights"] = [1e-33, 0, 0]
        data["observer"]["doubts"]["ratio"] = 2.1

    (failure,) = obsdesign.verify(tampered(design(plain_cell()), tmp_path, shrink)).failures
    assert "ratio_weights" in failure


def test_a_jump_within_the_daily_ageing_breaks_the_bound_and_so_is_ruled_out():
    sections = plain_cell(health={"ageing_per_day": 0.5})
    table = design(sections)
    before, after = (exact_samples(sections, (r0, 1, 1), pulses(5.0, 600))[0] for r0 in (1, 1.3))
    outputs, _ = run(table, [*before[:-1], after[-1]])
    assert not outputs["flags"][-1]
    assert 1.3 - outputs["resistance_ratio"][-1] > table.claim.resistance_error_bound
    assert "never jumps" in " ".join(obsdesign.verify(table).assumptions)


def test_the_largest_excitation_is_never_passed_and_is_within_reach():
    sections = plain_cell(health={"filter_s": 1.0})
    table = design(sections)
    samples, _ = exact_samples(sections, (1, 1, 1), pulses(5.0, 1500, lengths=(1, 1)))
    reached = run(table, samples)[0]["excitation"].max()

    def is_out_of_reach(required):
        observer = table.observer.model_copy(update={"required_excitation": required})
        failures = obsdesign.verify(table.model_copy(update={"observer": observer})).failures
        return any("any allowed current" in failure for failure in failures)

    assert not is_out_of_reach(reached)
    assert is_out_of_reach(2.1 * reached)


def test_after_a_time_switched_off_learning_resumes_within_the_printed_time():
    sections = plain_cell(cell={"rc": [{"r_ohm": 0.01, "tau_s": 2.0}]})
    table, cell = design(sections), AgedCell(sections, 0.5, (2.0, 2.0, 1.6))
    assert "time switched off counts as a fault" in " ".join(obsdesign.verify(table).assumptions)
    observer = HealthObserver(table)
    for switched_off in (False, True):
        for sample, current_a in enumerate(pulses(5.0, 300)):
            now = observer.step(current_a=current_a, voltage_v=cell.voltage(current_a, 25.0))
            cell.advance(current_a, 25.0, 1.0)
            assert abs(now.resistance_ratio - cell.ratio()) <= now.resistance_ratio_bound
            if switched_off and sample >= table.claim.warm_up_s:
                assert not now.flags & (HealthFlag.PAUSED | HealthFlag.CONTRADICTION)
                assert abs(now.voltage_error_v) <= table.claim.voltage_error_bound_v
        cell.advance(-5.0, 25.0, 100.0)  # charged unseen
        observer.restore(observer.save(), rest_s=101.0)


def test_the_summary_alone_says_which_resistance_is_meant():
    assert "2 s pulse at SOC 0.5 and 25 degC" in obsdesign.verify(least_squares_table()).summary


def test_a_sampled_r0_is_uncertain_at_the_reference_too():
    r0_ohm = {"soc": [0, 1], "values": [0.02, 0.02], "sampling_error": [0.001]}
    table = design(plain_cell(cell={"r0_ohm": r0_ohm, "rc": [{"r_ohm": 0.02, "tau_s": 0.01}]}))
    true_ratio = (0.8 * 0.019 + 2 * 0.02) / 0.039
    assert true_ratio - (0.8 + 2) / 2 < table.observer.doubts.ratio


def test_a_weaker_claim_and_other_tuning_still_verify(tmp_path):
    for path in (
        "claim.resistance_error_bound",
        "observer.kalman.noise_v2",
        "observer.doubts.rc_peak_v.0",
    ):
        assert obsdesign.verify(tampered(least_squares_table(), tmp_path, scaled(path, 1.001)))


def test_stress_finds_a_false_claim_and_spares_a_true_one(tmp_path):
    honest = obsdesign.stress(least_squares_table(), runs=25)
    assert not honest.broken and 0.05 < honest.worst("resistance_error") < 0.35
    false = tampered(least_squares_table(), tmp_path, scaled("claim.resistance_error_bound", 0.1))
    assert obsdesign.stress(false, runs=25).broken


def test_a_schedule_on_a_temperature_that_the_model_lacks_is_refuted(tmp_path):
    def forget_temperature(data):
        data["model"]["cell"]["r0_ohm"] = 0.0213
        data["model"]["cell"]["rc"][0]["r_ohm"] = 0.0116

    verdict = obsdesign.verify(tampered(least_squares_table(), tmp_path, forget_temperature))
    assert "only as the model" in " ".join(verdict.failures)
