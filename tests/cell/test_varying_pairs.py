"""RC pairs that vary with SOC and temperature: the budget's bound, and the claims built on it."""

import math

import numpy as np
import pytest
from adversary import worst_settled_error
from cells import ladder_cell, linear_cell, tampered
from plant import Plant, value
from scipy.integrate import solve_ivp

import obsdesign
from obsdesign.cell.adversary import build_plant
from obsdesign.model.budget import VARIATION, Budget
from obsdesign.model.lookup import build_lookup
from obsdesign.reports.sections.cell import parameters

GRID = {"soc": [0, 0.2, 0.6, 1], "temperature_c": [10, 40]}
PAIR = {
    "r_ohm": GRID | {"values": [[0.016, 0.012, 0.010, 0.011], [0.012, 0.009, 0.008, 0.008]]},
    "c_farad": {"soc": [0, 0.5, 1], "values": [1200, 2200, 1900]},
}


def budget_of(pair, lookup=None, **changes):
    spec = linear_cell(cell={"rc": [pair]}, **changes)
    return Budget(spec, build_lookup(spec).model_copy(update=lookup))


def charged_v(budget, span=(0, 1), with_rc=True):
    return budget.output_items(0, span, math.inf, with_rc=with_rc)[VARIATION][0]


def plain(spec):
    return spec.model_dump(exclude_none=True)


@pytest.fixture(scope="module", params=[linear_cell, ladder_cell])
def table(request):
    return obsdesign.design(request.param(cell={"rc": [PAIR]}, errors={"voltage_v": 0.002}))


@pytest.fixture(scope="module")
def rc_gains_table():
    pair = {"r_ohm": 0.01, "tau_s": {"soc": [0, 1], "values": [17, 23]}}
    return obsdesign.design(linear_cell(cell={"rc": [pair]}, design={"correct_rc": True}))


def test_a_resistance_over_soc_is_charged_where_it_differs():
    pair = {"r_ohm": {"soc": [0, 0.2, 0.3, 1], "values": [0.03, 0.03, 0.01, 0.01]}, "tau_s": 5.0}
    budget = budget_of(pair, {"rc_r_ohm": ((0.01,),)})
    assert charged_v(budget) == pytest.approx(0.02 * 4, rel=1e-6)
    assert charged_v(budget, (0.5, 0.9)) < 1e-6
    assert budget.rc_peak_v[0] == pytest.approx(0.03 * 4)
    assert build_lookup(budget.model).rc_r_ohm[0][0] == pytest.approx(0.02)
    # A slow pair carries the difference far: 0.2 of SOC takes 360 s at the current limit.
    slow = budget_of(pair | {"tau_s": 360.0}, {"rc_r_ohm": ((0.01,),)})
    carried_v = 0.08 * math.exp(-1) * (1 - math.exp(-0.5)) / 0.5
    assert carried_v <= charged_v(slow, (0.5, 0.9)) <= 1.2 * carried_v


@pytest.mark.parametrize(("held_s", "excess"), [(10.0, 1.5), (18.0, 1.5), (22.0, 1.5), (40.0, 2.1)])
def test_a_wrong_time_constant_is_charged_near_its_closed_form(held_s, excess):
    pair = {"r_ohm": 0.01, "tau_s": {"soc": [0, 1], "values": [20, 20]}}
    budget = budget_of(pair, {"rc_tau_s": (held_s,)})
    time_s = np.linspace(0, 100, 100_001)
    gap = np.abs(np.exp(-time_s / 20) - np.exp(-time_s / held_s)).max()
    after_a_full_reversal_v = 0.01 * (4 + 2) * gap
    assert after_a_full_reversal_v <= charged_v(budget) <= excess * after_a_full_reversal_v
    start_v = charged_v(budget, with_rc=False) - charged_v(budget)
    assert start_v == pytest.approx(1.01 * 0.04 * gap, rel=1e-5)


def test_a_voltage_built_at_one_soc_is_charged_where_a_small_cell_can_carry_it():
    soc = [0, 0.6, 0.601, 1]
    pair = {
        "r_ohm": {"soc": soc, "values": [0.01, 0.01, 0.03, 0.03]},
        "tau_s": {"soc": soc, "values": [200, 200, 2, 2]},
    }
    held = {"rc_r_ohm": ((0.01,),), "rc_tau_s": (2.0,)}
    budget = budget_of(pair, held, tolerances={"capacity": 0.5})
    plant, fixed_v = Plant(plain(budget.model), 0.7, [0.0], capacity_scale=0.5), 0.0
    for current_a in [4.0] * 225 + [-2.0] * 10:
        plant.advance(current_a, 1.0)
        fixed_v += (1 - math.exp(-1 / 2)) * (0.01 * current_a - fixed_v)
    gap_v = plant.rc_v[0] - fixed_v
    assert gap_v <= charged_v(budget, (plant.soc, plant.soc)) <= 1.2 * gap_v


def test_a_first_voltage_fades_with_the_longest_time_constant():
    budget = budget_of({"r_ohm": 0.01, "tau_s": {"soc": [0, 0.5, 1], "values": [10, 50, 10]}})
    assert budget.rc_transient_v((1.0,), 100) == pytest.approx(math.exp(-98 / 50))


def test_the_time_constant_peaks_between_the_points_of_r_and_c():
    rising, falling = (
        {"temperature_c": [0, 31], "values": v} for v in ([0.01, 0.03], [3e3, 1.1e3])
    )
    peak_s = max(value(rising, 0, t) * value(falling, 0, t) for t in np.linspace(0, 31, 9999))
    longest_s = budget_of({"r_ohm": rising, "c_farad": falling}).rc_longest_tau_s[0]
    assert peak_s <= longest_s <= 1.002 * peak_s


def chase(budget, random, sign, steps):
    """The largest share of the charged error that a search over current and temperature finds."""
    model, lookup = plain(budget.model), budget.lookup
    scale = 1 + model["tolerances"]["resistance"]
    soc = random.uniform(0.05, 0.95)
    plant = Plant(model, soc, [0.0], 1 - model["tolerances"]["capacity"], scale)
    fixed_v, worst, current_a, step_s = 0.0, 0.0, 0.0, 1.0
    hold = random.choice([1, 5, 30, 100])

    def after(temperature_c):
        trial = Plant(model, plant.soc, plant.rc_v, plant.capacity_scale, scale)
        trial.temperature_c = temperature_c
        trial.advance(current_a, step_s)
        goal_v = scale * current_a * np.interp(temperature_c, lookup.temperature_c, held_ohm)
        return trial, goal_v + (fixed_v - goal_v) * math.exp(-step_s / lookup.rc_tau_s[0])

    held_ohm = lookup.rc_r_ohm[0]
    for step in range(steps):
        if step % hold == 0:
            current_a = random.choice([4.0, -2.0], p=[0.4, 0.6])
        if not 0.05 <= plant.soc_after(current_a, step_s) <= 0.95:
            current_a = 0.0
        options = map(after, (10, 25, 40))
        plant, fixed_v = max(options, key=lambda o: sign * (o[0].rc_v[0] - o[1]))
        allowed_v = budget.rc_variation[0].within((plant.soc, plant.soc))
        worst = max(worst, abs(plant.rc_v[0] - fixed_v) / allowed_v)
    return worst


@pytest.mark.parametrize("seed", range(8))
def test_no_cell_gets_further_than_it_is_charged_and_some_come_close(seed):
    random = np.random.default_rng(seed)
    spread = random.choice([0.1, 0.6])

    def table(size):
        soc = [0, *np.sort(random.uniform(0, 1, 4)), 1]
        values = size * np.exp(random.uniform(-spread, spread, (3, 6)))
        return {"soc": soc, "temperature_c": [10, 25, 40], "values": values.tolist()}

    pair = {"r_ohm": table(0.01)} | ({"tau_s": table(20)} if seed % 2 else {"c_farad": table(2e3)})
    budget = budget_of(pair, tolerances={"resistance": 0.2, "capacity": 0.3})
    shares = [chase(budget, random, sign, 400) for sign in (1, -1) * 4]
    assert 0.5 < max(shares) <= 1


def test_simulate_follows_the_pair_within_a_step():
    spec = linear_cell(cell={"rc": [PAIR]}, operation={"sample_time_s": 60.0})
    current_a, degrees = [4, 4, -2, 4, 0, 4, 4, 4, 4, -2], np.linspace(10, 40, 10)
    log = obsdesign.simulate(
        spec, current_a=current_a, temperature_c=degrees, initial_soc=0.35, noise=False
    )
    state, expected = [0.35, 0.0], []
    for amps, t in zip(current_a, degrees, strict=True):
        expected.append(3 + state[0] - 0.02 * amps - state[1])

        def rates(_, x, amps=amps, t=t):
            r, c = (value(PAIR[key], x[0], t) for key in PAIR)
            return [-amps / 7200, amps / c - x[1] / (r * c)]

        state = solve_ivp(rates, (0, 60), state, rtol=1e-10, atol=1e-12).y[:, -1]
    assert log["Voltage / V"].to_numpy() == pytest.approx(expected, abs=1e-7)
    with pytest.raises(obsdesign.InputError, match="one per sample"):
        obsdesign.simulate(spec, temperature_c=degrees)


def test_the_claim_names_the_variation_and_survives_a_separate_plant(table, rc_gains_table):
    verdict = obsdesign.verify(table)
    assert max(verdict.breakdown.error_budget.items(), key=lambda item: item[1])[0] == VARIATION
    assert any("RC pair 1 varies" in sentence for sentence in verdict.assumptions)
    assert rc_gains_table.observer.corrects_rc
    for subject in (table, rc_gains_table):
        for seed in range(4):
            error = worst_settled_error(plain(subject.model), subject, np.random.default_rng(seed))
            assert error <= subject.claim.soc_error_bound


def test_stress_plays_the_stated_pair(table):
    assert build_plant(table).rc_c_farad.max() == 2200
    assert not obsdesign.stress(table, runs=30).broken
    data = plain(table.model)
    data["cell"]["rc"][0]["r_ohm"]["values"] = [[0.08, 0.08, 0.01, 0.01]] * 2
    other = table.model_copy(update={"model": type(table.model)(**data)})
    assert obsdesign.stress(other, runs=30).broken


def scaled(factor, *path):
    def change(data):
        for key in path[:-1]:
            data = data[key]
        data[path[-1]] = (factor * np.array(data[path[-1]])).tolist()

    return change


@pytest.mark.parametrize(
    ("change", "check"),
    [
        (scaled(1.3, "observer", "lookup", "rc_tau_s"), "disturbance"),
        (scaled(0.7, "observer", "lookup", "rc_tau_s"), "disturbance"),
        (scaled(1e25, "observer", "lookup", "rc_tau_s"), "arithmetic"),
        (scaled(0.9, "observer", "lookup", "rc_r_ohm"), "disturbance"),
        (scaled(-1, "observer", "lookup", "rc_r_ohm"), "disturbance"),
        (scaled(1.3, "model", "cell", "rc", 0, "c_farad", "values"), "disturbance"),
        (scaled([1, 1, 1.2, 1], "model", "cell", "rc", 0, "r_ohm", "values"), "disturbance"),
        (lambda data: data["claim"].update(soc_error_bound=None, settling_time_s=None), "a bound"),
    ],
)
@pytest.mark.parametrize("table", [ladder_cell], indirect=True)
def test_a_tampered_ladder_is_refuted(table, tmp_path, change, check):
    verdict = obsdesign.verify(tampered(table, tmp_path, change))
    assert not verdict
    assert any(check in failure for failure in verdict.failures), verdict.failures[:3]


@pytest.mark.parametrize(
    "change",
    [
        scaled(1.3, "observer", "lookup", "rc_tau_s"),
        scaled(0.7, "observer", "lookup", "rc_tau_s"),
        scaled(0.9, "observer", "lookup", "rc_r_ohm"),
        scaled(1.3, "model", "cell", "rc", 0, "c_farad", "values"),
        scaled([1.2, 1, 1, 1], "model", "cell", "rc", 0, "r_ohm", "values"),
    ],
)
@pytest.mark.parametrize("table", [linear_cell], indirect=True)
def test_a_tampered_interval_is_refuted(table, tmp_path, change):
    failures = obsdesign.verify(tampered(table, tmp_path, change)).failures
    assert any("interval, error_v" in failure for failure in failures), failures[:3]


def test_rc_gains_cover_only_the_first_voltages_that_were_charged(rc_gains_table, tmp_path):
    path = tampered(
        rc_gains_table, tmp_path, lambda d: d["claim"].update(initial_rc_error_v=[0.05])
    )
    assert any("the first RC voltage" in failure for failure in obsdesign.verify(path).failures)


def test_the_report_shows_the_tables(table):
    rows = {row[0]: row[2] for row in parameters(table.model).rows}
    assert rows["RC pair 1, R"] == "table at 4 SOCs and 2 temperatures"
    assert rows["RC pair 1, C"] == "table at 3 SOCs"


@pytest.mark.parametrize(
    ("pair", "message"),
    [
        ({"r_ohm": {"polynomial": [0.01, 0.01]}, "tau_s": 5}, "not a formula"),
        ({"r_ohm": 0.01, "tau_s": lambda soc: 5 + soc}, "not a formula or function"),
        ({"r_ohm": {"soc": [0, 1], "values": [0, 0.01]}, "c_farad": 5}, "must be positive"),
        ({"r_ohm": {"soc": [0, 1], "values": [-1e-3, 0.01]}, "tau_s": 5}, "must be positive"),
        ({"r_ohm": 0.01, "tau_s": {"soc": [0, 1], "values": [0, 5]}}, "must be positive"),
        ({"r_ohm": 1, "c_farad": {"soc": [0, 1], "values": [1, 1e8]}}, "between 1e-6 and 1e7"),
        ({"r_ohm": 1, "tau_s": {"soc": [0.2, 1], "values": [1, 2]}}, r"rc\[0\].tau_s: the curve"),
        ({"r_ohm": 1, "tau_s": {"soc": np.linspace(0, 1, 257), "values": [1] * 257}}, "thin it"),
    ],
)
def test_bad_pairs_are_refused(pair, message):
    with pytest.raises(obsdesign.InputError, match=message):
        linear_cell(cell={"rc": [pair]})


def test_code_that_needs_one_time_constant_is_refused_it():
    with pytest.raises(obsdesign.InputError, match="one time constant"):
        _ = obsdesign.RcPair(**PAIR).time_constant_s


def test_ernestos_tables_design_as_they_are(shared):
    def table(name):
        return {"file": str(shared / "files" / "tables" / "ernesto" / f"{name}_table.csv")}

    cell = {"capacity_ah": 20.0, "soc_range": (0.1, 0.95), "ocv": table("voc")}
    cell |= {"r0_ohm": table("r0"), "rc": [{"r_ohm": table("r1"), "c_farad": table("c1")}]}
    limits = {"max_discharge_a": 20, "max_charge_a": 10, "temperature_range_c": (20, 30)}
    designed = obsdesign.design(linear_cell(cell=cell, operation=limits))
    error = worst_settled_error(plain(designed.model), designed, np.random.default_rng(0))
    assert error <= designed.claim.soc_error_bound < 0.25
