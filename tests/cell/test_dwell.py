"""One Lyapunov matrix per region: the timer, its proof, the thresholds, and a replay's count."""

import json
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from cells import ROOT, example, ladder_cell, linear_cell, put, tampered, times
from scipy.linalg import eigh

import obsdesign
from obsdesign.cell.stays import Stays

FORCE = [755, -2902, 4118, -2564, 590, 26, 1667]
WINDOW = {"current_window_a": (-10.0, 10.0), "longest_pause_s": 60.0}


@pytest.fixture(scope="module")
def timed():
    return obsdesign.design(example("dwell-times"))


@pytest.fixture(scope="module")
def pausing():
    """The same with a current window."""
    options = dict(example("dwell-times").design) | WINDOW
    return obsdesign.design(example("dwell-times", **options))


def failed_checks(table, folder, change):
    verdict = obsdesign.verify(tampered(table, folder, change))
    assert not verdict
    return {check.kind for check in verdict.checks if not check.holds}


def set_dwell(samples):
    def change(data):
        for region in data["observer"]["regions"]:
            region["dwell_samples"] = samples

    return change


def test_the_example_has_different_matrices_a_dwell_time_and_a_bound(timed):
    verdict, matrices = obsdesign.verify(timed), np.array(timed.proof.lyapunov)
    assert verdict.initial_soc_error == 1
    assert verdict.soc_error_bound <= 0.08
    assert (timed.format_version, timed.observer.dwell_timer) == (2, True)
    assert timed.timer_corrections > 200
    # A ratio of the greatest to the least eigenvalue is 1 for matrices of one shape.
    spreads = [eigh(p, q, eigvals_only=True) for p, q in combinations(matrices, 2)]
    assert sum(values[-1] / values[0] > 1.2 for values in spreads) >= 6
    force_gains = np.array(timed.observer.stages[-1].gains)[0, :, -1, 1]
    assert np.sign(force_gains[[0, 2, 4]]).tolist() == [1, -1, 1]


def test_a_shorter_dwell_time_is_refuted(timed, tmp_path):
    shorter = set_dwell(int(0.9 * timed.timer_corrections))
    assert failed_checks(timed, tmp_path, shorter) == {"contraction"}
    assert obsdesign.verify(tampered(timed, tmp_path, set_dwell(2 * timed.timer_corrections)))


def remove_timer(data):
    del data["observer"]["dwell_timer"], data["proof"]["bridging_lyapunov"]
    del data["observer"]["stages"][0], data["proof"]["modes"][0]
    data["format_version"] = 1


def count_under_a_short_timer(data):
    set_dwell(1)(data)
    data["observer"]["stages"][0]["counting_regions"] = [1]
    data["observer"]["duty"] = {"period_samples": 2, "correcting_samples": 1}
    for stage in data["observer"]["stages"]:
        stage["envelope"]["pause_growth"] = 1.0


@pytest.mark.parametrize(
    ("change", "check"),
    [
        (set_dwell(0), "dwell time"),
        (put("observer/regions/2/dwell_samples", 10**6), "dwell time"),
        (remove_timer, "dwell time"),
        (times(0.9, "proof/jump"), "switching"),
        (times(1.1, "proof/bridging_lyapunov"), "switching"),
        (times(1.1, "proof/lyapunov/0"), "switching"),
        (times(0.9, "proof/bridging_lyapunov"), "Lyapunov matrix"),
        (times(-1, "observer/stages/0/gains/0/2"), "contraction"),
        (times(2, "observer/stages/0/envelope/target"), "dwell time"),
        (times(0.95, *(f"observer/stages/{i}/envelope/target" for i in (0, 1))), "disturbance"),
        (put("observer/stages/0/counting_regions", [1]), "settings"),
        (count_under_a_short_timer, "settings"),
    ],
)
def test_a_false_timer_is_refuted(timed, tmp_path, change, check):
    assert check in failed_checks(timed, tmp_path, change)


@pytest.mark.parametrize("path", ["proof/lyapunov/1", "proof/bridging_lyapunov"])
def test_every_matrix_must_bear_a_pause(pausing, tmp_path, path):
    def couple(data):
        """A pause could now raise its measure, as the RC voltages decay and SOC does not."""
        put(f"{path}/0/2", 1e-9)(data)
        put(f"{path}/2/0", 1e-9)(data)

    assert "running bound" in failed_checks(pausing, tmp_path, couple)


@pytest.mark.parametrize("resistance", [0.0, 0.2])
def test_a_pause_is_charged_for_the_worst_matrix_and_a_whole_jump(resistance, tmp_path):
    options = {"lyapunov": "per-region", "lyapunov_jump": 2.0, "region_edges": (0.5,)}
    options |= {"current_window_a": (-1.0, 2.0), "longest_pause_s": 10.0}
    ocv = {"soc": [0, 0.5, 1], "values": [3.0, 3.25, 4.0]}
    table = obsdesign.design(
        linear_cell(cell={"ocv": ocv}, tolerances={"resistance": resistance}, design=options)
    )
    # One paused sample at 4 A, from the errors on the edge of the bound that it raises most.
    kept, level = np.exp(-1 / 20), table.observer.stages[0].envelope.target / 2
    push = np.array([(1 - kept) * 0.01 * (0.01 + 4 * resistance), 0.01 / 7200])
    angles, rises = np.linspace(0, np.pi / 2, 20_001), []
    heavier = 1.5 * np.array(table.proof.lyapunov[1])
    for matrix in (table.proof.lyapunov[0], heavier, table.proof.bridging_lyapunov):
        weights = np.sqrt(np.diag(matrix))
        errors = level * np.column_stack([np.sin(angles), np.cos(angles)]) / weights
        rises.append(np.linalg.norm(weights * (errors * [kept, 1] + push), axis=1).max() - level)

    def charge_less(data):
        data["proof"]["lyapunov"][1] = heavier.tolist()
        for stage in data["observer"]["stages"]:
            stage["envelope"]["pause_growth"] = 0.99 * 2 * max(rises)

    failures = obsdesign.verify(tampered(table, tmp_path, charge_less)).failures
    assert any("added by a pause" in failure for failure in failures)


def test_several_matrices_need_gains_on_all_states(tmp_path):
    table = obsdesign.design(ladder_cell(design={"region_edges": (0.5,)}))
    assert failed_checks(table, tmp_path, put("proof/lyapunov", [[[1.0]]] * 2)) == {"switching"}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (put("format_version", 1), "format_version"),
        (put("observer/dwell_timer", None), "format_version"),
        (put("proof/bridging_lyapunov", None), "bridging_lyapunov"),
        (put("proof/bridging_lyapunov", [[1.0]]), "bridging_lyapunov"),
        (put("proof/lyapunov", [np.eye(3).tolist()]), "dwell_timer"),
    ],
)
def test_half_a_timer_is_refused(timed, tmp_path, change, message):
    with pytest.raises(obsdesign.InputError, match=message):
        obsdesign.load(tampered(timed, tmp_path, change))


def chattering_log(edge, samples, random):
    """The force cell, swung across an edge by currents in and out of the window, with bad sensors.

    Each 40 s have 20 s of full current, which the observer can only count.
    """
    ocv = np.loadtxt(ROOT / "examples/lfp-force/ocv.csv", delimiter=",", skiprows=1)
    resistances, kept = np.array([0.0008, 0.0012]), np.exp(-1 / np.array([12.0, 180.0]))
    soc, rc_v, rows, sign = edge, 40 * resistances * random.choice([-1, 1], 2), [], 1
    lean = random.choice([-1, 1], 3)
    for sample in range(samples):
        if sample % 40 == 0:
            sign = 1 if soc > edge else -1
        if random.random() < 0.01:
            lean = random.choice([-1, 1], 3)
        current = sign * (39.9 if sample % 40 < 20 else 9.0)
        voltage = np.interp(soc, *ocv.T) - 0.0015 * current - rc_v.sum()
        readings = np.array([current, voltage, np.polyval(FORCE, soc)])
        rows.append([sample, soc, *(readings + lean * [0.02, 0.002, 0.1])])
        rc_v = kept * rc_v + (1 - kept) * resistances * current
        soc -= current / 72000
    return pd.DataFrame(rows, columns=["time_s", "true", "current_a", "voltage_v", "Force / N"])


@pytest.mark.parametrize("edge", [0.18, 0.49, 0.646, 0.686])
def test_a_cell_that_chatters_and_pauses_stays_within_the_bound(pausing, edge):
    claim, random = pausing.claim, np.random.default_rng(round(1000 * edge))
    log = chattering_log(edge, int(1.5 * claim.settling_time_s), random)
    replay = obsdesign.replay(pausing, log.drop(columns="true"), initial_soc=float(edge < 0.5))
    error, paused = np.abs(replay.soc - log["true"]), replay.flags == obsdesign.Flag.PAUSED
    assert set(replay.flags) == {0, obsdesign.Flag.PAUSED}
    assert (error <= replay.soc_error_bound).all()
    assert error[log["time_s"] >= claim.settling_time_s].max() <= claim.soc_error_bound
    assert replay.soc_error_bound[-1] <= claim.soc_error_bound

    switches = np.flatnonzero(np.diff(replay.region)) + 1
    switches = switches[replay.region[switches - 1] > 0]
    assert replay.switches == len(switches) >= 3
    assert replay.shortest_stay_s == np.diff(switches).min()
    assert not paused[switches].any()
    assert np.diff(np.cumsum(~paused)[switches]).min() == pausing.timer_corrections
    # A return from the bridging gains is a jump too, even to the same region's own.
    stages, held = replay.stage[~paused], replay.region[~paused]
    jumps = np.flatnonzero((np.diff(stages) > 0) | (np.diff(held) != 0))
    assert np.diff(jumps).min() == pausing.timer_corrections
    # A region's own gains are proved only between its leave thresholds.
    own = ~paused & (replay.stage == 2)
    low, high = np.array([r.leave for r in pausing.observer.regions])[replay.region[own] - 1].T
    assert ((low <= replay.soc[own]) & (replay.soc[own] <= high)).all()
    assert own.any()
    assert (replay.stage[~paused] == 1).any()


def test_the_adversary_does_not_break_it(pausing):
    assert not obsdesign.stress(pausing, runs=20).broken


def test_a_fast_log_switches_no_sooner(pausing):
    log = chattering_log(0.49, 6000, np.random.default_rng(0)).drop(columns="true")
    fast = log.loc[log.index.repeat(4)].assign(time_s=np.arange(4 * len(log)) / 4)
    replay = obsdesign.replay(pausing, fast, initial_soc=0.49)
    assert replay.switches >= 3
    assert replay.shortest_stay_s >= pausing.timer_corrections


@pytest.mark.parametrize("name", ["polito-lfp", "panasonic-nca"])
def test_measured_cells_get_a_bound_from_any_start(shared, name):
    spec = obsdesign.Spec.from_file(shared / "cells" / name / "design.toml")
    options = obsdesign.Options(lyapunov="per-region")
    table = obsdesign.design(spec.model_copy(update={"design": options}))
    verdict = obsdesign.verify(table)
    assert len(table.proof.lyapunov) == len(table.observer.regions) > 1
    assert table.observer.duty is not None
    assert verdict.initial_soc_error == 1
    assert verdict.soc_error_bound <= 1.7 * verdict.breakdown.floor


def test_given_gains_that_need_no_timer_get_none(tmp_path):
    options = dict(example("own-gains").design) | {"lyapunov": "per-region"}
    table = obsdesign.design(
        example("own-gains", **options | WINDOW | {"current_window_a": (-2, 2)})
    )
    assert (len(table.proof.lyapunov), table.format_version) == (2, 1)
    assert table.observer.duty is not None
    assert "timer" not in table.to_json()
    assert "bridging" not in table.to_json()
    # A pause could pass the second sample of even one region's stay.
    longer = tampered(table, tmp_path, put("observer/regions/1/dwell_samples", 2))
    assert any("across a pause" in failure for failure in obsdesign.verify(longer).failures)


def test_given_gains_bridge_with_their_part_on_soc():
    options = dict(example("own-gains").design) | {"lyapunov": "per-region", "lyapunov_jump": 1.1}
    table = obsdesign.design(example("own-gains", **options))
    bridging, own = (np.array(stage.gains)[0, :, :, 0] for stage in table.observer.stages)
    assert own == pytest.approx(np.array([[-0.002, 0.008], [-0.001, 0.005]]))
    assert bridging == pytest.approx(np.array([[0, 0.008], [0, 0.005]]))
    assert "SOC alone act" in table.origin.notes[0]


def test_a_settling_time_keeps_the_matrices_apart():
    table = obsdesign.design(linear_cell(design={"lyapunov": "per-region", "settling_time_s": 300}))
    assert len(table.proof.lyapunov) == 2
    assert table.claim.settling_time_s == 300


def test_a_jump_needs_one_matrix_per_region():
    with pytest.raises(obsdesign.InputError, match="lyapunov_jump"):
        linear_cell(design={"lyapunov_jump": 1.2})


def noisy_cell(gain, noise_v):
    regions = [{"soc": soc, "gain": {"voltage": [gain]}} for soc in ((0, 0.5), (0.5, 1))]
    return linear_cell(errors={"voltage_noise_v": noise_v}, design={"regions": regions})


def test_the_thresholds_are_sized_for_the_stated_noise():
    gain, noise_v, samples = 0.05, 0.005, 20_000
    table, unsized = (obsdesign.design(noisy_cell(gain, noise)) for noise in (noise_v, None))
    deviation = noise_v * (gain / (2 - gain)) ** 0.5  # of a first-order filter; the OCV rises 1 V
    assert 3 * deviation <= table.observer.regions[0].leave[1] - 0.5 <= 3.5 * deviation
    voltage = 3.5 + noise_v * np.random.default_rng(0).standard_normal(samples)
    log = pd.DataFrame({"time_s": np.arange(samples), "current_a": 0.0, "voltage_v": voltage})
    assert obsdesign.replay(unsized, log, initial_soc=0.5).switches > 300
    assert obsdesign.replay(table, log, initial_soc=0.5).switches <= 10


def test_noise_that_no_gap_can_hide_is_noted():
    regions = [{"soc": soc, "gain": {"voltage": [0.9]}} for soc in ((0, 0.5), (0.5, 1))]
    errors = {"voltage_v": 0.05, "voltage_noise_v": 0.02}
    table = obsdesign.design(linear_cell(errors=errors, design={"regions": regions}))
    assert table.observer.regions[0].leave[1] == pytest.approx(0.52)
    assert any("back and forth" in note for note in table.origin.notes)


def test_stays_are_counted_alike_in_pieces_of_any_size():
    regions = np.array([0, 0, 2, 3, 3, 3, 1, 1, 2, 2, 2, 2, 1])
    time_s = 10.0 * np.arange(len(regions))
    for size in range(1, len(regions) + 1):
        stays = Stays()
        for start in range(0, len(regions), size):
            part = slice(start, start + size)
            stays.add({"region": regions[part], "time_s": time_s[part]})
        assert (stays.switches, stays.shortest_s) == (4, 20.0)


def test_the_terminal_and_the_certificate_tell_of_the_timer(pausing, cli, tmp_path):
    table, path = tmp_path / "gains.json", tmp_path / "log.csv"
    pausing.save(table)
    chattering_log(0.49, 3000, np.random.default_rng(0)).drop(columns="true").to_csv(
        path, index=False
    )
    replay = obsdesign.replay(pausing, path, initial_soc=0.49)
    _, printed, _ = cli("replay", table, path, "--initial-soc", 0.49, "-o", tmp_path / "soc.csv")
    line = f"region: {replay.switches}; the shortest stay is {replay.shortest_stay_s:g} s."
    assert line in " ".join(printed.split())
    obsdesign.report(table, tmp_path / "report.md", stress=False)
    dwell = json.loads(table.read_text())["observer"]["regions"][0]["dwell_samples"]
    assert f"allows a switch only after {dwell} corrections" in (tmp_path / "report.md").read_text()
