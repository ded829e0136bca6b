"""The verifier refutes each kind of false table, by mathematics."""

import subprocess
import sys
from fractions import Fraction

import numpy as np
import pytest
from cells import ROOT, example, full_cell, leaves, linear_cell, put, tampered, times

import obsdesign
from obsdesign.cell.proof.modes import each_mode
from obsdesign.model.budget import Budget
from obsdesign.proof import exact


@pytest.fixture(scope="module")
def tables(example_table, example_ladder, force_table):
    return {
        "ladder": force_table(False),
        "ellipsoid": example_table("own-gains"),
        "temperature": example_ladder("temperature"),
        "switched": obsdesign.design(
            example("samsung-25r", lyapunov="per-region", initial_soc_error=0.05)
        ),
        "window": obsdesign.design(linear_cell(design={"current_window_a": (-1, 2)})),
    }


def all_regions(key, function):
    def change(data):
        for region in data["observer"]["regions"]:
            region[key] = function(region)

    return change


def flatten_everywhere(data):
    """Alter the stated curve and the runtime's table alike, so that only the slopes can tell."""
    ocv, rows = data["model"]["cell"]["ocv"], data["observer"]["lookup"]["outputs"][0]
    ocv["values"] = [3.3 + 0.9 * (v - 3.3) for v in ocv["values"]]
    rows[0] = [3.3 + 0.9 * (v - 3.3) for v in rows[0]]


def lower_all_upper_slopes(data):
    for mode in data["proof"]["modes"][-1][0]:
        mode["slopes"][0]["high"] = 1.01 * mode["slopes"][0]["low"]


GAIN, SLOPE = "observer/stages/-1/gains/0/1", "proof/modes/-1/0/1/slopes/0"
ENVELOPE = "observer/stages/-1/envelope"
TAMPERINGS = {
    "flipped gain": ("ladder", times(-1, GAIN), "contraction"),
    "flipped gain and weights": ("ladder", times(-1, GAIN, f"{SLOPE}/weights"), "slope bound"),
    "one flipped weight": ("ladder", times(-1, f"{GAIN}/0/1"), "gain"),
    "flipped early gain": ("ladder", times(-1, "observer/stages/0/gains/0/3"), "contraction"),
    "flipped matrix gain": ("ellipsoid", times(-1, GAIN), "contraction"),
    "zero gain": ("ladder", times(0, GAIN), "contraction"),
    "overshooting gain": ("ladder", times(2**13, GAIN), "contraction"),
    "overshooting matrix gain": ("ellipsoid", times(1e3, GAIN), "contraction"),
    "negative P": ("ladder", put("proof/lyapunov", [[[-1.0]]]), "Lyapunov matrix"),
    "indefinite P": ("ellipsoid", put("proof/lyapunov", [[[1, 3], [3, 2]]]), "Lyapunov matrix"),
    "asymmetric P": ("ellipsoid", times(1.001, "proof/lyapunov/0/0/1"), "Lyapunov matrix"),
    "shrunken P": ("ellipsoid", times(0.9, "proof/lyapunov"), "Lyapunov matrix"),
    "another P": ("ellipsoid", put("proof/lyapunov", [[[1e3, 0], [0, 1]]]), "contraction"),
    "raised lower slope": ("ladder", times(1.05, f"{SLOPE}/low"), "slope bound"),
    "lowered upper slope": ("ellipsoid", lower_all_upper_slopes, "slope bound"),
    "smaller residual": ("ladder", times(0.9, f"{SLOPE}/residual"), "slope bound"),
    "no residual": ("ladder", put("proof/modes/0/0/8/slopes/0/residual", 0), "slope bound"),
    "no slope bounds": ("ladder", put("proof/modes/-1/0/1/slopes", []), "gain"),
    "smaller multipliers": (
        "ellipsoid",
        times(0.9, "proof/modes/0/0/1/multipliers"),
        "contraction",
    ),
    "gap between regions": ("ladder", times(0.999, "observer/regions/2/enter/1"), "coverage"),
    "uncovered end": ("ladder", put("observer/regions/-1/enter/1", 0.999), "coverage"),
    "wider hysteresis": ("ladder", all_regions("leave", lambda _: [0, 1]), "slope bound"),
    "shortened dwell": (
        "switched",
        all_regions("dwell_samples", lambda r: r["dwell_samples"] // 2),
        "contraction",
    ),
    "no dwell": ("switched", all_regions("dwell_samples", lambda _: 0), "dwell time"),
    "dwell without hysteresis": (
        "switched",
        all_regions("leave", lambda r: r["enter"]),
        "dwell time",
    ),
    "smaller jump": ("switched", put("proof/jump", 1.0), "switching"),
    "altered OCV": ("ladder", times(1.001, "model/cell/ocv/values/120"), "disturbance"),
    "altered force": (
        "ladder",
        times(1.001, "model/sensors/force/curve/polynomial/2"),
        "disturbance",
    ),
    "altered runtime curve": (
        "ladder",
        times(1.001, "observer/lookup/outputs/0/0/100"),
        "disturbance",
    ),
    "both curves altered": ("ladder", flatten_everywhere, "slope bound"),
    "altered capacity": ("ladder", times(1.1, "model/cell/capacity_ah"), "disturbance"),
    "altered resistance": ("ladder", times(1.1, "observer/lookup/rc_r_ohm"), "disturbance"),
    "altered time constant": ("ladder", times(1.1, "observer/lookup/rc_tau_s"), "settings"),
    "altered hot OCV": ("temperature", times(1.002, "model/cell/ocv/values/1/3"), "disturbance"),
    "larger voltage error": (
        "ladder",
        times(1.05, "model/errors/voltage_v", "observer/output_errors/0"),
        "disturbance",
    ),
    "larger tolerance": ("temperature", times(1.2, "model/tolerances/resistance"), "disturbance"),
    "larger hysteresis": (
        "temperature",
        times(1.2, "model/tolerances/hysteresis_v"),
        "disturbance",
    ),
    "wider SOC range": ("ladder", put("model/cell/soc_range", [0.05, 0.996]), "settings"),
    "smaller bound": ("ladder", times(0.98, "claim/soc_error_bound"), "claim"),
    "smaller matrix bound": ("ellipsoid", times(0.98, "claim/soc_error_bound"), "claim"),
    "earlier settling": ("ladder", times(0.7, "claim/settling_time_s"), "claim"),
    "larger first error": ("switched", times(1.2, "claim/initial_soc_error"), "running bound"),
    "larger first RC error": ("ladder", times(1.5, "claim/initial_rc_error_v"), "disturbance"),
    "smaller target": ("ladder", times(0.98, f"{ENVELOPE}/target"), "disturbance"),
    "faster rate": ("ladder", times(1.02, f"{ENVELOPE}/rate"), "contraction"),
    "smaller limit": ("ladder", times(0.9, f"{ENVELOPE}/limit"), "running bound"),
    "shorter stage": ("ladder", put("observer/stages/4/samples", 5), "running bound"),
    "lower cap": ("ladder", put("observer/envelope_cap", 0.03), "settings"),
    "lower gain scale": ("ladder", put("observer/stages/-1/least_trust", 0.5), "contraction"),
    "undeclared counting": ("ladder", put("observer/stages/-1/counting_regions", [3]), "settings"),
    "undeclared window": ("window", put("observer/duty", None), "settings"),
    "longer pauses": ("window", put("observer/duty/period_samples", 100_000), "claim"),
    "free pauses": ("window", put(f"{ENVELOPE}/pause_growth", 0), "running bound"),
    "clipped innovations": ("ladder", times(0.9, "observer/stages/-1/innovation_limits"), "guards"),
    "narrow plausible range": ("ladder", put("observer/plausible_ranges/0", [3.2, 3.3]), "guards"),
    "wider jitter guard": ("ladder", put("observer/step_range_s", [0.5, 2]), "guards"),
}


@pytest.mark.parametrize("name", TAMPERINGS)
def test_refutes(name, tables, tmp_path):
    kind, change, failing_check = TAMPERINGS[name]
    verdict = obsdesign.verify(tampered(tables[kind], tmp_path, change))
    assert failing_check in {check.kind for check in verdict.checks if not check.holds}
    assert not verdict
    assert verdict.soc_error_bound is None


def test_harmless_changes_still_verify(tables, tmp_path):
    def weaken(data):
        data["name"] = "renamed"
        times(1.5, "claim/soc_error_bound", "claim/settling_time_s")(data)

    for table in tables.values():
        assert obsdesign.verify(tampered(table, tmp_path, weaken))


def test_a_bound_cannot_be_added_to_a_convergence_proof(tmp_path):
    table = obsdesign.design(example("lfp-force", interval=False), method="sector")
    assert table.claim.soc_error_bound is None

    def claim_a_bound(data):
        data["claim"] |= {"soc_error_bound": 0.5, "settling_time_s": 1e5}

    assert not obsdesign.verify(tampered(table, tmp_path, claim_a_bound))


def test_random_damage_is_rejected_or_harmless(tables, tmp_path):
    random, outcomes = np.random.default_rng(0), set()
    for table in (tables["window"], tables["ellipsoid"]):
        paths = list(leaves(table.model_dump(mode="json", exclude_none=True)))
        for path in random.choice(paths, 60, replace=False):
            factor = random.choice([0, -1, 0.5, 2, 1e-25, 1e25])
            try:
                verdict = obsdesign.verify(tampered(table, tmp_path, times(factor, path)))
            except obsdesign.InputError:
                continue
            outcomes.add(verdict.verified)
            if verdict and verdict.settling_time_s < 1e5:
                assert not obsdesign.stress(verdict.table, runs=6).broken, (path, factor)
    assert outcomes == {True, False}


def test_definiteness_is_exact():
    tiny = Fraction(1, 10**40)
    assert exact.is_semidefinite(exact.matrix([[1, 1], [1, 1]]))
    assert not exact.is_positive_definite(exact.matrix([[1, 1], [1, 1]]))
    assert exact.is_positive_definite(exact.matrix([[1, 1], [1, 1 + tiny]]))
    assert not exact.is_semidefinite(exact.matrix([[1, 1], [1, 1 - tiny]]))
    assert not exact.is_semidefinite(exact.matrix([[0, tiny], [tiny, 1]]))


def test_definiteness_agrees_with_eigenvalues():
    random, answers = np.random.default_rng(1), set()
    for _ in range(200):
        root = random.normal(size=(5, 5))
        square = root @ root.T - random.uniform(0, 0.3) * np.eye(5)
        square = (square + square.T) / 2
        expected = np.linalg.eigvalsh(square)[0] > 0
        assert exact.is_semidefinite(exact.matrix(square.tolist())) == expected
        answers.add(expected)
    assert answers == {True, False}


def test_verifying_imports_no_solver():
    code = (
        "import sys, obsdesign; assert obsdesign.verify(sys.argv[1]);"
        "print([m for m in ('cvxpy', 'scipy', 'numba', 'pandas', 'matplotlib',"
        " 'obsdesign.cell.synthesis', 'obsdesign.regions') if m in sys.modules])"
    )
    command = [sys.executable, "-c", code, ROOT / "regions" / "lfp-force.json"]
    assert subprocess.run(command, capture_output=True, text=True, check=True).stdout == "[]\n"


def test_an_inner_region_that_reaches_an_end_is_checked_beyond_it():
    """The unclamped estimate can pass 1 while such a region is held."""
    table = obsdesign.design(linear_cell(design={"correct_rc": True, "region_edges": (0.3, 0.9)}))
    regions = list(table.observer.regions)
    regions[1] = regions[1].model_copy(update={"leave": (regions[1].leave[0], 1.0)})
    observer = table.observer.model_copy(update={"regions": tuple(regions)})
    budget = Budget(table.model, observer.lookup)
    modes = list(each_mode(table.model_copy(update={"observer": observer}), budget))
    assert modes[1].secants.estimate.max() == pytest.approx(
        0.95 + observer.stages[0].envelope.limit
    )


def test_one_innovation_limit_cannot_hide_another(tables, tmp_path):
    change = put("observer/stages/-1/innovation_limits/3", [1e-30, 0])
    failures = obsdesign.verify(tampered(tables["ladder"], tmp_path, change)).failures
    assert ["voltage" in failures[0], "force" in failures[1]] == [True, True]


def test_a_table_that_never_corrects_proves_nothing(tables, tmp_path):
    change = put(
        "observer/stages/-1/counting_regions", list(range(len(tables["window"].observer.regions)))
    )
    assert (
        "must correct" in obsdesign.verify(tampered(tables["window"], tmp_path, change)).failures[0]
    )


def test_assumptions_are_not_rounded_wider():
    table = obsdesign.design(full_cell(cell={"soc_range": (0.05, 0.9499996)}))
    assert "0.9499996" in obsdesign.verify(table).assumptions[0]


def test_too_much_work_is_refused(tables, monkeypatch):
    monkeypatch.setattr("obsdesign.cell.proof.size._MAX_WORK", 1000)
    with pytest.raises(obsdesign.InputError, match="too large"):
        obsdesign.verify(tables["ladder"])


def failing(table, change, tmp_path):
    verdict = obsdesign.verify(tampered(table, tmp_path, change))
    assert not verdict
    return " ".join(verdict.failures)


@pytest.mark.parametrize(
    ("kind", "change", "words"),
    [
        ("switched", put("observer/stages/0/envelope/pause_growth", 1e-3), "across a pause"),
        ("window", put("observer/stages/0/envelope/pause_growth", None), "needs a pause_growth"),
        ("switched", put("observer/stages/0/counting_regions", [0]), "rule out counting"),
    ],
)
def test_pauses_are_refuted_where_the_proof_has_none(kind, change, words, tables, tmp_path):
    assert words in failing(tables[kind], change, tmp_path)


def test_a_schedule_on_a_temperature_that_the_model_lacks_is_refuted(tables, tmp_path):
    def forget_temperature(data):
        data["model"]["cell"] |= {"capacity_ah": 50.0, "r0_ohm": 0.0012}
        data["model"]["cell"] |= {"ocv": {"polynomial": [3.2, 1.0]}}
        data["model"]["cell"]["rc"][0]["r_ohm"] = 0.0008

    assert "a grid if the model has one" in failing(
        tables["temperature"], forget_temperature, tmp_path
    )


def test_convergence_is_refuted_if_the_error_does_not_tend_to_zero(tables, tmp_path):
    def claim_convergence(data):
        data["claim"] |= {"soc_error_bound": None, "settling_time_s": None}

    assert "the final error" in failing(tables["ladder"], claim_convergence, tmp_path)
