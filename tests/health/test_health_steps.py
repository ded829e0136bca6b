"""Attacks on the proof by steps: a cell written apart, each error at its limit; false tables."""

import copy
import math
import os
import runpy
from functools import cache

import numpy as np
import pandas as pd
import pytest
from cells import ROOT, tampered
from health_tools import (
    design,
    example_table,
    fitted_cell,
    over_soc,
    plain_cell,
    pulses,
    random_sections,
    scaled,
    value,
)

import obsdesign
from obsdesign import InputError
from obsdesign.fitting.steps import _slopes
from obsdesign.health import HealthFlag, HealthObserver, simulate
from obsdesign.health.arrays import to_arrays
from obsdesign.health.kernel import KERNEL
from obsdesign.health.table import StepEnds, StepErrorBounds
from obsdesign.runtime.estimator import Estimator

INSIDE = 1 - 1e-9


class FullCell:
    """Stepped one sample at a time from a spec's dictionaries, with no code of the package."""

    def __init__(self, cell, soc, factors, first_a, celsius):
        self.cell, self.soc, self.factors, self.celsius = cell, soc, list(factors), celsius
        self.pairs, self.terms = cell.get("rc", []), cell.get("polarisation", [])
        self.pair_v = [factors[1] * self.at(pair["r_ohm"]) * first_a for pair in self.pairs]
        self.term_a = [self.saturated(term, first_a) for term in self.terms]
        self.side = -np.sign(first_a)

    def at(self, curve):
        return value(curve, self.soc, self.celsius)

    @staticmethod
    def saturated(term, current_a):
        return current_a / (1 + abs(current_a) / term.get("saturation_a", math.inf))

    def voltage(self, current_a):
        r0, rc, _ = self.factors
        drop_v = r0 * self.at(self.cell["r0_ohm"]) * current_a + sum(self.pair_v)
        drop_v += rc * np.dot([self.at(term["r_ohm"]) for term in self.terms], self.term_a)
        gap_v = self.at(self.cell.get("hysteresis", {}).get("voltage_v", 0.0))
        return self.at(self.cell["ocv"]) + gap_v * self.side - drop_v

    def advance(self, current_a, time_s, capacity):
        def towards(now, target, tau_s):
            return target + (now - target) * math.exp(-time_s / (self.factors[2] * tau_s))

        for j, pair in enumerate(self.pairs):
            settled_v = self.factors[1] * self.at(pair["r_ohm"]) * current_a
            self.pair_v[j] = towards(self.pair_v[j], settled_v, pair["tau_s"])
        for j, term in enumerate(self.terms):
            self.term_a[j] = towards(self.term_a[j], self.saturated(term, current_a), term["tau_s"])
        if hysteresis := self.cell.get("hysteresis"):
            left = math.exp(-abs(current_a) * time_s / (3600 * hysteresis["charge_ah"]))
            self.side = left * self.side - (1 - left) * np.sign(current_a)
        kept_a = current_a * (self.cell.get("coulombic_efficiency", 1) if current_a < 0 else 1)
        self.soc -= kept_a * time_s / (3600 * capacity * self.at(self.cell["capacity_ah"]))

    def ratio(self, pulse_s, soc, celsius):
        def ohm(r0, rc, tau):
            return r0 * value(self.cell["r0_ohm"], soc, celsius) - rc * sum(
                value(lag["r_ohm"], soc, celsius) * math.expm1(-pulse_s / (tau * lag["tau_s"]))
                for lag in self.pairs + self.terms
            )

        return ohm(*self.factors) / ohm(1, 1, 1)


def voltage_error(errors, cell, current_a, reading_a, signs, side):
    """As large as its premises allow. With blocks: a false resistance, on top of an offset."""
    block = errors.get("block")
    if block is None:
        return signs[0] * side * errors["voltage_v"]
    r0_ohm, steps = cell.at(cell.cell["r0_ohm"]), block["steps"]["error_ohm"]
    misread_v = cell.factors[0] * r0_ohm * (current_a - reading_a)
    least_ohm = min(steps["values"]) if isinstance(steps, dict) else steps
    false_v = signs[0] * cell.least_r0 * least_ohm * reading_a
    # 2 mV are left for the misread current, and for how the tables bend within a block.
    return misread_v + false_v + signs[6] * (block["below_v"] - 0.002)


def attack(sections, model, seed, count=400, faults=False):
    """Rows of elapsed time, current, voltage and temperature, and the true ratio at each."""
    rng, health, operation = np.random.default_rng(seed), model.health, model.operation
    errors, (low, high) = sections["errors"], model.cell.soc_range
    ranges = [health.resistance_range, health.resistance_range, health.time_constant_range]
    limits_a = [-operation.max_charge_a, operation.max_discharge_a]
    factors = [rng.uniform(*ranges[0]), rng.choice(ranges[1]), rng.choice([*ranges[2], 1.0])]
    soc, celsius = low + (high - low) * rng.uniform(0.15, 0.85), model.temperature_range_c
    cell = FullCell(sections["cell"], soc, factors, rng.choice(limits_a), rng.uniform(*celsius))
    signs, hold = INSIDE * rng.choice([-1, 1], 8), rng.choice([1, 2, 6])
    drift = health.ageing_per_day / 86400
    cell.least_r0 = max(ranges[0][0], factors[0] - drift * 4 * count * operation.sample_time_s)
    capacity = 1 + signs[7] * max(model.tolerances.capacity, 0.25)
    levels_a = INSIDE * np.array(limits_a) * [rng.choice([0.0, 1.0]), 1.0]
    side, elapsed_s, rows, ratios = 1, 0.0, [], []
    for k in range(count):
        side = -side if k % hold == 0 and rng.random() < 0.9 else side
        if not low + 0.1 * (high - low) < cell.soc < high - 0.1 * (high - low):
            side, levels_a = np.sign(cell.soc - (low + high) / 2), INSIDE * np.array(limits_a)
        current_a = levels_a[int(side > 0)]
        misread_a = errors["current_a"] + errors.get("current_share", 0) * abs(current_a)
        reading_a = current_a + signs[1] * side * misread_a
        voltage_v = cell.voltage(current_a) + signs[0] * side * model.tolerances.hysteresis_v
        voltage_v += voltage_error(errors, cell, current_a, reading_a, signs, side)
        read_c = cell.celsius + signs[2] * model.errors.temperature_c
        rows.append([elapsed_s, reading_a, voltage_v, read_c])
        ratios.append(
            cell.ratio(health.pulse_s, model.reference_soc, model.reference_temperature_c)
        )
        elapsed_s = operation.sample_time_s * (1 + signs[3] * operation.timing_jitter)
        if faults and rng.random() < 0.01:
            rows[-1][rng.integers(4)] = np.nan
        if faults and rng.random() < 0.01:  # a gap, in which the current does the opposite
            elapsed_s, current_a = elapsed_s * rng.choice([0.3, 4.0]), limits_a[int(side < 0)]
        cell.advance(current_a, elapsed_s, capacity)
        warmed_k = signs[4] * side * health.max_heating_c_per_s * elapsed_s
        cell.celsius = np.clip(cell.celsius + warmed_k, *celsius)
        moved = zip(cell.factors, ranges, strict=True)
        cell.factors = [np.clip(f + signs[5] * drift * elapsed_s, *span) for f, span in moved]
        if not low <= cell.soc <= high:
            break
    return np.array(rows), np.array(ratios)


def run(arrays, rows):
    estimator = Estimator(KERNEL, arrays)
    return estimator.run(estimator.start(None), rows[:, 0], rows[:, 1], rows[:, 2:3], rows[:, 3])


def holds(out, ratio):
    inside = (out["resistance_ratio_low"] <= ratio) & (ratio <= out["resistance_ratio_high"])
    return inside.all() and not (out["flags"] & HealthFlag.CONTRADICTION).any()


def assert_claim_holds(table, rows, ratio):
    out = run(to_arrays(table), rows)
    assert holds(out, ratio)
    assert (np.abs(out["resistance_ratio"] - ratio) <= out["resistance_ratio_bound"]).all()
    identifiable = out["flags"] & HealthFlag.NOT_IDENTIFIABLE == 0
    claimed = table.claim.resistance_error_bound or 0
    assert (out["resistance_ratio_bound"][identifiable] <= claimed).all()
    return identifiable


def by_steps(**changes):
    """A cell whose only errors are those given. Its OCV is flat."""
    sections = plain_cell(
        cell={"ocv": over_soc(3.5, 3.5)},
        errors={"voltage_v": 1e-6},
        health={"proof": "steps", "max_heating_c_per_s": 0.0},
    )
    return {key: sections.get(key, {}) | changes.get(key, {}) for key in sections | changes}


def windows(error_ohm=1e-6, per_a=0.01, **cell):
    steps = {"duration_s": 12.0, "filter_s": 2.0, "least_a": 0.2, "error_ohm": error_ohm}
    block = {"duration_s": 4.0, "below_v": 0.012, "above_v": 0.012, "steps": steps}
    block |= {"below_v_per_a": per_a, "above_v_per_a": per_a, "load_memory_s": 1.0}
    return {"errors": {"voltage_v": 1.0, "voltage_noise_v": 0.001, "block": block}, "cell": cell}


def zeroed(*names):
    return lambda arrays: {name: 0 * getattr(arrays, name) for name in names}


def narrowed(name):
    def middle(arrays):
        low, high = (getattr(arrays, f"{side}_{name}") for side in ("low", "high"))
        return dict.fromkeys((f"low_{name}", f"high_{name}"), (low + high) / 2)

    return middle


WARM = {"temperature_c": [0, 20, 50], "values": [0.05, 0.03, 0.02]}
SLOPED = {"ocv": over_soc(3.0, 4.0), "r0_ohm": over_soc(0.04, 0.01)}
# Each source of error alone, and how to leave it out of the runtime's constants.
SOURCES = {
    "voltage": ({"errors": {"voltage_v": 0.004}}, zeroed("error_spare_v")),
    "unmodelled hysteresis": ({"tolerances": {"hysteresis_v": 0.004}}, zeroed("error_spare_v")),
    "current": ({"errors": {"current_a": 0.1}}, zeroed("error_current_a")),
    "current's share": ({"errors": {"current_share": 0.02}}, zeroed("error_current_share")),
    "OCV slope": ({"cell": {"ocv": over_soc(3.0, 4.0)}}, zeroed("error_v_per_soc")),
    "capacity": ({"cell": {"ocv": over_soc(3.0, 4.0)}}, narrowed("soc_per_as")),
    "R0 over SOC": ({"cell": SLOPED}, narrowed("ohm")),
    "lag's resistance over SOC": (
        {"cell": {"polarisation": [{"r_ohm": over_soc(0.2, 0.0), "tau_s": 1e6}]}},
        zeroed("error_ohm_per_soc"),
    ),
    "hysteresis": (
        {"cell": {"hysteresis": {"voltage_v": 0.02, "charge_ah": 0.005}}},
        zeroed("error_ohm"),
    ),
    "misread temperature": (
        {"cell": {"r0_ohm": WARM}, "errors": {"temperature_c": 2.0}},
        narrowed("ohm"),
    ),
    "no temperature term": (
        {"cell": {"r0_ohm": WARM}, "health": {"temperature_term": False}},
        narrowed("ohm"),
    ),
    "warming R0": (
        {"cell": {"r0_ohm": WARM}, "health": {"max_heating_c_per_s": 0.5}},
        zeroed("error_ohm"),
    ),
    "warming OCV": (
        {
            "cell": {"ocv": {"temperature_c": [0, 50], "values": [3.5, 3.6]}},
            "health": {"max_heating_c_per_s": 0.5},
        },
        zeroed("error_heating_v"),
    ),
    "pair's temperature": (
        {
            "cell": {"rc": [{"r_ohm": WARM, "tau_s": 0.01}]},
            "errors": {"temperature_c": 3.0},
            "health": {"resistance_range": (1.0, 1.02), "end_of_life": 1.01},
        },
        narrowed("drive"),
    ),
    "time constant": ({"cell": {"rc": [{"r_ohm": 0.03, "tau_s": 3.0}]}}, narrowed("rate_per_s")),
    "saturation": (
        {"cell": {"polarisation": [{"r_ohm": 0.03, "tau_s": 2.0, "saturation_a": 3.0}]}},
        zeroed("saturation_per_a"),
    ),
    "ageing": ({"health": {"ageing_per_day": 50.0}}, zeroed("error_ageing_per_s")),
    "false resistance": (windows(0.002), zeroed("error_window_ohm")),
    "block's offset": (windows(per_a=1e-6), narrowed("rest_v")),
    "block's load": (windows(0.005), zeroed("error_below_ohm", "error_above_ohm")),
}


@pytest.mark.parametrize("source", SOURCES)
def test_each_source_of_error_is_covered_and_breaks_the_proof_if_left_out(source):
    changes, leave_out = SOURCES[source]
    sections = by_steps(**changes)
    if source == "block's load":  # where the drop's own range cannot hide it
        sections["health"] |= {"resistance_range": (1.0, 1.02), "end_of_life": 1.01}
    table, broken = design(sections), 0
    arrays = to_arrays(table)
    for seed in range(10):
        rows, ratio = attack(sections, table.model, seed, 150)
        assert_claim_holds(table, rows, ratio)
        broken += not holds(run(arrays._replace(**leave_out(arrays)), rows), ratio)
    assert broken


def test_an_error_that_fades_with_the_load_is_covered_and_breaks_the_proof_if_left_out():
    sections = by_steps(**windows())
    block = sections["errors"]["block"]
    block["load_memory_s"], block["steps"]["least_a"] = 20.0, 50.0  # no window is that lively
    arrays, time_s = to_arrays(design(sections)), np.arange(100.0)
    current_a = 5.0 * (time_s < 40)
    # Two blocks late, so that it is within the premise at any alignment.
    error_v = 0.01 * 2 * 5.0 * np.exp(-np.maximum(time_s - 40, 0) / 20 - 8 / 20)
    rows = np.c_[np.ones(100), current_a, 3.5 - 0.026 * current_a - error_v, time_s]
    assert holds(run(arrays, rows), 1.3)
    assert not holds(run(arrays._replace(error_load_kept=0.0), rows), 1.3)


def test_the_ends_are_those_of_the_closed_form():
    """An error of 4 mV on each side of a step of 10 A is 0.8 mOhm, or 4 % of R0."""
    table = design(by_steps(errors={"voltage_v": 0.004}))
    current_a = pulses(5.0, 20)
    out = run(to_arrays(table), np.c_[np.ones(20), current_a, 3.5 - 0.026 * current_a, current_a])
    assert (out["resistance_ratio_low"][0], out["resistance_ratio_high"][0]) == pytest.approx(
        (0.8, 2.0), abs=1e-4
    )
    assert (out["resistance_ratio_low"][-1], out["resistance_ratio_high"][-1]) == pytest.approx(
        (1.26, 1.34), abs=2e-4
    )


@cache
def fitted_table():
    return design(fitted_cell())


@pytest.mark.parametrize("faults", [False, True])
def test_a_cell_with_every_key_of_a_fit_keeps_its_claim(faults):
    table = fitted_table()
    runs = [attack(fitted_cell(), table.model, seed, 700, faults) for seed in range(6)]
    assert sum(assert_claim_holds(table, *each).any() for each in runs) >= 3


def test_no_random_cell_leaves_its_ends():
    identified, cells = 0, int(os.environ.get("OBSDESIGN_RANDOM_CELLS", "8"))
    for seed in range(cells):
        rng = np.random.default_rng(seed)
        sections = random_sections(rng)
        cell, step_s = sections["cell"], sections["operation"]["sample_time_s"]
        sections["health"] |= {"proof": "steps", "assumed_soc_error": None}
        sections["errors"]["current_share"] = rng.uniform(0, 0.02)
        shaped = copy.deepcopy(cell["r0_ohm"])
        shaped["values"] = (rng.uniform(0.1, 1) * np.flip(shaped["values"], -1)).tolist()
        cell["polarisation"] = [{"r_ohm": shaped, "tau_s": step_s * rng.uniform(0.3, 20)}]
        table = design(sections)
        runs = [attack(sections, table.model, seed, faults=faults) for faults in (False, True)]
        identified += sum(assert_claim_holds(table, *each).any() for each in runs) > 0
    assert identified >= cells / 3


@pytest.mark.parametrize("resistance", [0.85, 1.0, 1.3, 1.6])
def test_the_example_proves_its_claim_on_an_ordinary_drive(resistance):
    table = example_table()
    assert obsdesign.verify(table).resistance_error_bound <= 0.15
    result = obsdesign.replay(table, simulate(table, resistance=resistance))
    assert result.identifiable[600:].all()
    assert result.resistance_ratio[600:] == pytest.approx(resistance, abs=0.02)
    assert (result.resistance_ratio_low <= resistance).all()
    assert (result.resistance_ratio_high >= resistance).all()


def stepped(observer, ratio, count=30):
    return [
        observer.step(current_a=current_a, voltage_v=3.5 - 0.02 * ratio * current_a)
        for current_a in pulses(4.0, count)
    ]


def test_the_ends_outlast_a_known_rest_and_widen_by_its_ageing():
    observer = HealthObserver(design(by_steps(health={"ageing_per_day": 0.002})))
    stepped(observer, 1.3)
    saved = observer.save()
    for rests_s, ends in (
        ([50 * 86400], (1.2, 1.4)),
        ([25 * 86400] * 2, (1.2, 1.4)),
        ([None], (0.8, 2)),
    ):
        observer.restore(saved, rest_s=0)
        for rest_s in rests_s:
            observer.restore(observer.save(), rest_s=rest_s)
        now = observer.step(current_a=0.0, voltage_v=3.5)
        assert (now.resistance_ratio_low, now.resistance_ratio_high) == pytest.approx(
            ends, abs=1e-3
        )
        assert now.state_of_health == pytest.approx(0.5, abs=1e-3)


def test_the_time_from_a_boot_to_the_first_sample_ages_the_ends_too():
    observer = HealthObserver(design(by_steps(health={"ageing_per_day": 0.002})))
    stepped(observer, 1.3)
    saved = observer.save()
    for elapsed_s, aged in ((25 * 86400, 0.1), (math.nan, 0.05)):
        observer.restore(saved, rest_s=25 * 86400)
        now = observer.step(current_a=0.0, voltage_v=3.5, elapsed_s=elapsed_s)
        assert (now.resistance_ratio_low, now.resistance_ratio_high) == pytest.approx(
            (1.3 - aged, 1.3 + aged), abs=1e-3
        )


def test_the_premises_are_printed_as_the_proof_uses_them():
    """In samples, which with jitter are no fixed time, and with all that defines each."""
    printed = " ".join(obsdesign.verify(fitted_table()).assumptions)
    for words in (
        "the lags' resistances",
        "any 40 consecutive steps",
        "starts at zero, and at each step keeps exp(-1 / 2)",
        "any 10 consecutive samples",
        "faded by exp(-10 / 20)",
        "the true mean current until then",
        "from the last sample before the save to the next one",
    ):
        assert words in printed


def test_a_replay_says_that_a_current_out_of_limits_ends_the_proof():
    table = design(by_steps(errors={"voltage_v": 0.002}))
    log = simulate(table, current_a=pulses(4.0, 100))
    log.loc[50, "Current / A"] = -6.0
    result = obsdesign.replay(table, log)
    assert any("from the first of them on" in note for note in result.notes)
    assert "is proved" not in " ".join(result.lines())
    widths = result.resistance_ratio_high - result.resistance_ratio_low
    assert widths[49] < 0.5 * widths[0] and (widths[50:] == widths[0]).all()


def test_a_jump_is_a_contradiction_and_the_proof_begins_again_by_itself():
    observer = HealthObserver(design(by_steps(errors={"voltage_v": 0.002})))
    assert stepped(observer, 1.0, 50)[-1].identifiable
    after = stepped(observer, 1.5, 2000)
    assert after[100].flags & HealthFlag.CONTRADICTION and not after[100].identifiable
    assert after[100].resistance_ratio_low <= 0.8 and after[100].resistance_ratio_high >= 2
    assert after[-1].flags == 0 and after[-1].resistance_ratio == pytest.approx(1.5, abs=0.01)


def test_a_cell_beyond_the_ranges_is_a_contradiction_and_worn_out():
    last = stepped(HealthObserver(design(by_steps(errors={"voltage_v": 0.002}))), 2.2, 100)[-1]
    assert (
        last.flags
        == HealthFlag.CONTRADICTION | HealthFlag.NOT_IDENTIFIABLE | HealthFlag.END_OF_LIFE
    )


def test_a_temperature_at_which_the_errors_are_not_known_teaches_nothing():
    table = design(by_steps(operation={"tested_temperature_c": (30, 40)}))
    assert "stays between 30 and 40 degC" in " ".join(obsdesign.verify(table).assumptions)
    for celsius, learns in ((35.0, True), (10.0, False)):
        log = simulate(table, current_a=pulses(4.0, 50))
        log["Surface Temperature / degC"] = celsius
        assert obsdesign.replay(table, log).identifiable.any() == learns


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"duration_s": 2.5}, "steps.duration_s: give 1 to 1000 whole samples"),
        ({"filter_s": 100.0}, "steps.filter_s: give at most 25 s"),
        ({"error_ohm": WARM}, "over `soc` alone"),
        (
            {"error_ohm": {"soc": [0.3, 1], "values": [1e-3, 1e-3]}},
            "steps.error_ohm: the curve covers",
        ),
    ],
)
def test_a_bad_premise_on_steps_names_its_key(change, message):
    sections = fitted_cell()
    sections["errors"]["block"]["steps"] |= change
    with pytest.raises(InputError, match=message):
        design(sections)


def test_blocks_without_a_premise_on_steps_say_what_is_missing():
    sections = fitted_cell()
    del sections["errors"]["block"]["steps"]
    table = design(sections)
    assert table.claim.resistance_error_bound is None
    assert "state errors.block.steps" in table.origin.notes[1]


# Each stored constant, moved to its unsafe side and far to its safe one.
FALSE_TABLES = [
    *(
        (f"observer.steps.{side}.{name}", factor, "enclosure")
        for side in ("low", "high")
        for name in StepEnds.model_fields
        for factor in (1 - 1e-6 / 3, 1 + 1e-6 / 3, 1.01)
        if factor == 1.01 or (factor > 1) == (side == "low" and name != "lag_a")
    ),
    *(
        (f"observer.steps.error.{name}", factor, "disturbance")
        for name in StepErrorBounds.model_fields
        for factor in (1 - 1e-6, 2.0)
        if name != "heating_v"  # its OCV does not vary with temperature
    ),
    *(
        (f"observer.{name}", 2, "settings")
        for name in [
            "steps.window_steps",
            "steps.block_samples",
            "steps.filter_kept",
            "steps.slice_soc",
            "steps.slice_temperature_c",
            "steps.saturation_per_a",
            "step_range_s.1",
            "end_of_life",
        ]
    ),
    ("observer.current_range_a.1", 1.01, "guards"),
    ("observer.temperature_range_c.1", 1.01, "guards"),
    ("observer.voltage_range_v.1", 100, "disturbance"),
    ("claim.resistance_error_bound", 0.999, "claim"),
    ("observer.required_excitation", 0.999, "claim"),
    ("observer.required_excitation", 0.1, "excitation"),
    ("observer.required_excitation", 100, "excitation"),
    ("model.errors.block.steps.error_ohm.values", 1.001, "disturbance"),
    ("model.errors.block.below_v", 1.001, "enclosure"),
    ("model.errors.temperature_c", 1.01, "guards"),
    ("model.cell.hysteresis.charge_ah", 0.99, "disturbance"),
    ("model.health.pulse_s", 1.01, "enclosure"),
    ("model.health.ageing_per_day", 1.01, "disturbance"),
]


def failed_kinds(table, tmp_path, change):
    verdict = obsdesign.verify(tampered(table, tmp_path, change))
    assert not verdict.verified and verdict.resistance_error_bound is None
    return {check.kind for check in verdict.checks if not check.holds}


@pytest.mark.parametrize(("path", "factor", "kind"), FALSE_TABLES)
def test_a_false_table_is_refuted(path, factor, kind, tmp_path):
    assert kind in failed_kinds(fitted_table(), tmp_path, scaled(path, factor))


def test_temperatures_that_float32_cannot_tell_apart_are_refuted(tmp_path):
    table = design(by_steps(cell={"r0_ohm": WARM}))

    def crowd(data):
        data["model"]["cell"]["r0_ohm"]["temperature_c"][1] = 50 - 1e-9
        data["observer"]["steps"]["slice_temperature_c"][1] = 50.0

    (failure,) = obsdesign.verify(tampered(table, tmp_path, crowd)).failures
    assert "float32 must tell them apart" in failure


def test_the_other_false_tables_are_refuted(tmp_path):
    def without_windows(data):
        data["observer"]["steps"]["has_windows"] = False

    def one_speed(data):
        for ends in (data["observer"]["steps"][side] for side in ("low", "high")):
            ends |= {"rc_share": ends["rc_share"][:1], "rate_per_s": ends["rate_per_s"][:1]}

    for change in (without_windows, one_speed):
        assert failed_kinds(fitted_table(), tmp_path, change) == {"settings"}
    huge = scaled("observer.voltage_range_v.1", 1e12)
    assert "float32" in failed_kinds(fitted_table(), tmp_path, huge)
    warming = design(by_steps(**SOURCES["warming OCV"][0]))
    cooler = scaled("observer.steps.error.heating_v", 0.999)
    assert failed_kinds(warming, tmp_path, cooler) == {"disturbance"}


@pytest.mark.parametrize(
    "change",
    [
        lambda data: data.update(format_version=1),
        lambda data: data["observer"].pop("steps"),
        lambda data: data["claim"].update(voltage_rms_bound_v=1e-9),
        lambda data: data["observer"]["steps"]["error"]["ohm"].pop(),
        lambda data: data["observer"]["steps"]["low"]["ohm"].pop(),
    ],
)
def test_a_table_of_the_wrong_form_is_refused(change, tmp_path):
    with pytest.raises(InputError):
        obsdesign.verify(tampered(fitted_table(), tmp_path, change))


@pytest.mark.parametrize("make_table", [example_table, fitted_table])
def test_stress_finds_a_false_table_and_spares_a_true_one(make_table, tmp_path):
    def without_errors(data):
        for name in ("spare_v", "window_ohm"):
            scaled(f"observer.steps.error.{name}", -0.5)(data)

    honest = obsdesign.stress(make_table(), runs=40)
    assert not honest.broken and honest.worst("share") > 0.6
    assert obsdesign.stress(tampered(make_table(), tmp_path, without_errors), runs=40).broken


def test_a_fit_measures_a_false_resistance_that_is_put_into_its_logs(tmp_path):
    """R0 is 5 % high in one log and 5 % low in the other: 2 mOhm from the other's fit."""
    current_a = np.random.default_rng(0).normal(size=50)
    slopes = _slopes(current_a, 0.3 + 0.002 * current_a, 20, 0.6, 0.2)
    assert slopes[:30] == pytest.approx(0.002) and np.isnan(slopes[30:]).all()
    assert np.isnan(_slopes(0.01 * current_a, current_a, 20, 0.6, 0.2)).all()

    sections, logs = plain_cell(), []
    for r0 in (0.95, 1.05):
        cell, rows = FullCell(sections["cell"], 0.9, (r0, 1, 1), 0.0, 25.0), []
        for time_s, amperes in enumerate(np.r_[0, 1.5 + pulses(2.0, 3000)]):
            rows.append([time_s, cell.voltage(amperes), -amperes, cell.soc])
            cell.advance(amperes, 1.0, 1.0)
        columns = ["Test Time / s", "Voltage / V", "Current / A", "Reference SOC / 1"]
        logs.append(pd.DataFrame(rows, columns=columns))
    spec = obsdesign.fit(logs, current_error_a=0.001).spec
    assert spec.errors.block.steps.error_ohm(0.6) == pytest.approx(2 * 0.002, rel=0.15)
    path = spec.save(tmp_path)
    path.write_text(path.read_text() + "\n[health]\n")
    result = obsdesign.replay(obsdesign.design(path), logs[1])
    assert 0.8 < result.resistance_ratio_low[-1] < 1.05 < result.resistance_ratio_high[-1] < 1.5


def test_the_panasonic_cell_stays_between_its_ends_new_and_aged(shared, tmp_path):
    benchmark = runpy.run_path(str(ROOT / "benchmarks" / "health.py"))
    table = benchmark["service_table"](shared, tmp_path)
    for scale in (1.0, 0.85):
        result = benchmark["aged_replay"](
            table, shared / "service/panasonic/train/cycle-2.parquet", scale
        )
        assert not (result.flags & HealthFlag.CONTRADICTION).any()
        assert result.resistance_ratio_low.max() < 1 / scale < result.resistance_ratio_high.min()
        assert result.resistance_ratio_high.min() - result.resistance_ratio_low.max() < 0.7
