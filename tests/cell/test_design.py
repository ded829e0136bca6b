"""Designs against closed forms and published figures, and refusals that explain themselves."""

import math
import tomllib

import numpy as np
import pytest
from adversary import worst_settled_error
from cells import ROOT, example, ladder_cell, linear_cell

import obsdesign
from obsdesign import InputError, NoCertificateError
from obsdesign.solvers import solver


def as_dictionary(spec):
    return spec.model_dump(mode="json", exclude_none=True)


def survives(spec, table, runs=3):
    random = np.random.default_rng(0)
    worst = max(worst_settled_error(as_dictionary(spec), table, random) for _ in range(runs))
    return worst <= table.claim.soc_error_bound


def test_the_interval_of_a_linear_cell_reaches_the_closed_form(linear_table):
    verdict = obsdesign.verify(linear_table)
    floor = 0.01 + 0.03 * 0.01  # voltage error and current error through 30 mohm, over 1 V
    assert verdict.breakdown.floor == pytest.approx(floor, rel=1e-3)
    two_blocks_s = 2 * 1.02 * linear_table.observer.interval.block_samples
    limit = floor + 0.01 * two_blocks_s / 7200
    assert limit <= verdict.soc_error_bound <= 1.04 * limit
    assert len(linear_table.observer.regions) == 1
    budget = verdict.breakdown.error_budget
    assert sum(budget.values()) == pytest.approx(verdict.soc_error_bound)
    assert budget["voltage error"] == pytest.approx(0.01, rel=0.02)
    assert survives(linear_cell(), linear_table)


def test_the_default_is_no_worse_than_the_ladder(linear_table, ladder_table):
    assert (linear_table.format_version, ladder_table.format_version) == (2, 1)
    assert linear_table.claim.soc_error_bound <= ladder_table.claim.soc_error_bound
    assert linear_table.claim.settling_time_s <= ladder_table.claim.settling_time_s


def test_the_ladder_of_a_linear_cell_reaches_the_closed_form(ladder_table):
    verdict = obsdesign.verify(ladder_table)
    floor = 0.01 + 0.03 * 0.01  # voltage error and current error through 30 mohm, over 1 V
    assert verdict.breakdown.floor == pytest.approx(floor, rel=1e-3)
    gain = verdict.table.observer.stages[-1].gains[0][0][0][0]
    limit = floor + 0.01 * 1.02 / 7200 / gain
    assert limit <= verdict.soc_error_bound <= 1.04 * limit
    assert len(verdict.table.observer.regions) == 1
    budget = verdict.breakdown.error_budget
    assert sum(budget.values()) == pytest.approx(verdict.soc_error_bound)
    assert budget["voltage error"] == pytest.approx(0.01, rel=0.02)


@pytest.mark.parametrize("interval", [True, False])
def test_lfp_with_force_is_near_its_floor_from_any_start(force_table, interval):
    spec, table = example("lfp-force"), force_table(interval)
    verdict = obsdesign.verify(table)
    assert verdict.initial_soc_error == 1
    assert verdict.breakdown.floor == pytest.approx(0.0355, abs=0.001)
    assert verdict.soc_error_bound <= 0.04
    assert verdict.settling_time_s < 3600
    assert all(r.floor <= r.bound <= verdict.soc_error_bound for r in verdict.breakdown.regions)
    assert survives(spec, table, runs=10)


def test_designs_are_deterministic(tmp_path):
    first, second = (obsdesign.design(example("temperature")) for _ in range(2))
    first.save(tmp_path / "gains.json")
    assert (tmp_path / "gains.json").read_text() == second.to_json()
    assert obsdesign.load(tmp_path / "gains.json") == first


def test_scs_agrees_with_clarabel():
    spec = example("samsung-25r", interval=False)
    clarabel, scs = (obsdesign.design(spec, solver=s) for s in ("clarabel", "scs"))
    assert scs.origin.solvers == ("scs",)
    assert scs.claim.soc_error_bound == pytest.approx(clarabel.claim.soc_error_bound, rel=0.01)


def test_a_failing_solver_falls_back_and_is_told_from_infeasible(monkeypatch):
    monkeypatch.setitem(solver._SETTINGS["clarabel"], "max_iter", 1)
    assert obsdesign.design(ladder_cell()).origin.solvers == ("scs",)
    monkeypatch.setattr(solver, "solve_with_scs", lambda *_: ("a numerical failure", None))
    with pytest.raises(NoCertificateError, match="may still exist"):
        obsdesign.design(ladder_cell())


def test_lmi_16_is_infeasible_over_the_whole_range():
    with pytest.raises(NoCertificateError, match=r"LMI 16 is infeasible.*force.*-13\.31.*82\.61"):
        obsdesign.design(example("lfp-force", method="sector", region_edges=()))


@pytest.mark.parametrize("lyapunov", ["common", "per-region"])
def test_lmi_16_is_feasible_region_by_region(lyapunov):
    table = obsdesign.design(
        example("lfp-force", method="sector", lyapunov=lyapunov, interval=False)
    )
    verdict, force_gains = (
        obsdesign.verify(table),
        np.array(table.observer.stages[0].gains)[0, :, -1, 1],
    )
    assert np.sign(force_gains).tolist() == [1, 0, -1, 0, 1]
    assert len(table.proof.lyapunov) == (1 if lyapunov == "common" else 5)
    assert verdict.soc_error_bound is None
    assert "Only convergence without errors" in verdict.summary
    assert not obsdesign.stress(table, runs=30).broken


def test_the_lmi_over_all_states_matches_the_scalar_bound(ladder_table):
    spec = linear_cell(design={"correct_rc": True})
    table = obsdesign.design(spec)
    assert np.array(table.proof.lyapunov).shape == (1, 2, 2)
    assert table.claim.soc_error_bound == pytest.approx(
        ladder_table.claim.soc_error_bound, rel=0.05
    )
    assert survives(spec, table)


def test_rc_gains_survive_a_current_window():
    spec = linear_cell(design={"correct_rc": True, "current_window_a": (-1, 2)})
    table = obsdesign.design(spec)
    assert table.observer.duty is not None
    assert table.claim.soc_error_bound < 0.02
    assert survives(spec, table)


def test_thresholds_enforce_the_dwell_time():
    options = {"lyapunov": "per-region", "region_edges": (0.35, 0.65), "initial_soc_error": 0.1}
    spec = linear_cell(design=options)
    table = obsdesign.design(spec)
    dwell = table.observer.regions[1].dwell_samples
    rate = table.observer.stages[0].envelope.rate
    assert len(table.proof.lyapunov) == 3
    assert dwell > 1
    assert (table.format_version, table.observer.dwell_timer) == (1, None)
    assert dwell * rate == pytest.approx(math.log(table.proof.jump), rel=0.5)
    assert survives(spec, table)
    current_a = np.tile(np.repeat([4.0, -2.0, -2.0], 120), 20)
    log = obsdesign.simulate(spec, current_a=current_a, initial_soc=0.38)
    switches = np.flatnonzero(np.diff(obsdesign.replay(table, log, initial_soc=0.36).region))
    assert len(switches) > 10
    assert np.diff(switches).min() >= dwell


@pytest.mark.parametrize("cell", [linear_cell, ladder_cell])
def test_a_settling_time_is_met(cell):
    table = obsdesign.design(cell(design={"settling_time_s": 150}))
    assert table.claim.settling_time_s == 150
    assert table.claim.soc_error_bound < 0.0115


@pytest.mark.parametrize("options", [{}, {"correct_rc": True}, {"method": "sector"}])
def test_a_decay_rate_is_met(options):
    table = obsdesign.design(linear_cell(design={"decay_rate_per_s": 0.015, **options}))
    assert obsdesign.verify(table).decay_rate_per_s >= 0.015
    log = obsdesign.simulate(table, current_a=np.zeros(600), initial_soc=0.5, noise=False)
    assert abs(obsdesign.replay(table, log, initial_soc=0.9).soc[-1] - 0.5) < 0.4 * math.exp(
        -0.015 * 500
    )


@pytest.mark.parametrize(
    "options", [{}, {"interval": False}, {"correct_rc": True}, {"method": "sector"}]
)
def test_the_gain_cap_is_kept(options):
    spec = linear_cell(
        operation={"sample_time_s": 0.5}, design={"max_gain": {"voltage": 0.002}, **options}
    )
    stages = obsdesign.design(spec).observer.stages
    assert 0 < max(abs(gain[-1][0]) for stage in stages for gain in stage.gains[0]) <= 0.001


@pytest.mark.parametrize("cell", [linear_cell, ladder_cell])
def test_given_edges_are_kept(cell):
    table = obsdesign.design(cell(design={"region_edges": (0.25, 0.5)}))
    assert [region.enter for region in table.observer.regions] == [(0, 0.25), (0.25, 0.5), (0.5, 1)]


def test_given_jacobian_bounds_are_used_or_refused():
    def spec(upper):
        regions = [
            {"soc": (0, 0.5), "slopes": {"voltage": (0.4, 1.1)}},
            {"soc": (0.5, 1), "slopes": {"voltage": (0.9, upper)}},
        ]
        ocv = {"soc": [0, 0.5, 0.8, 0.82, 1], "values": [3.3, 3.55, 3.85, 3.89, 4.07]}
        return linear_cell(cell={"ocv": ocv}, design={"regions": regions})

    slope = obsdesign.design(spec(2.5)).proof.modes[0][0][1].slopes[0]
    assert 0.4 < slope.low <= 0.5  # lowered for secants that reach into the first region
    assert slope.high == pytest.approx(2.5)
    with pytest.raises(InputError, match=r"regions\[1\]\.slopes\.voltage.* 2 at SOC 0\.8100"):
        obsdesign.design(spec(1.5))


def with_gain(gain):
    return linear_cell(design={"regions": [{"soc": (0, 1), "gain": {"voltage": gain}}]})


@pytest.mark.parametrize("gain", [[0.01], [-0.004, 0.01]])
def test_given_gains_are_certified_unchanged(gain):
    table = obsdesign.design(with_gain(gain))
    for stage in table.observer.stages:
        assert np.ravel(stage.gains).tolist() == np.float32(gain).tolist()
    assert 0.0103 < table.claim.soc_error_bound < 0.013
    assert survives(with_gain(gain), table)


@pytest.mark.parametrize("gain", [[-0.01], [2.5], [0.5, 0.01]])
def test_unstable_given_gains_are_refuted(gain):
    with pytest.raises(NoCertificateError, match="region 1"):
        obsdesign.design(with_gain(gain))


@pytest.mark.parametrize("method", ["lmi", "sector"])
def test_a_flat_ocv_is_refused(method):
    with pytest.raises(NoCertificateError, match=r"too flat.*add a sensor"):
        obsdesign.design(linear_cell(cell={"ocv": {"polynomial": [3.3]}}), method=method)


@pytest.mark.parametrize("cell", [linear_cell, ladder_cell])
def test_a_sensor_can_make_up_for_a_flat_ocv(cell):
    sensors = {"thickness": {"unit": "mm", "curve": lambda soc: -0.2 * soc, "error": 0.004}}
    table = obsdesign.design(cell(cell={"ocv": {"polynomial": [3.3]}}, sensors=sensors))
    assert 0.02 <= table.claim.soc_error_bound <= 0.022


@pytest.mark.parametrize("cell", [linear_cell, ladder_cell])
def test_three_sensors_and_four_pairs(cell):
    sensors = {
        name: {"unit": "N", "error": 0.02, "curve": {"sines": [[1.0, frequency, 1.0]]}}
        for name, frequency in (("a", 4.0), ("b", 7.0), ("c", 9.0))
    }
    pairs = [{"r_ohm": 0.004, "tau_s": tau_s} for tau_s in (0.05, 10, 10, 100)]
    spec = cell(cell={"rc": pairs}, sensors=sensors)
    table = obsdesign.design(spec)
    assert table.claim.soc_error_bound < 1.1 * obsdesign.verify(table).breakdown.floor
    assert survives(spec, table)


def test_impossible_wishes_are_refused_with_advice():
    with pytest.raises(NoCertificateError, match=r"region 1.*too weak.*max_gain"):
        obsdesign.design(ladder_cell(design={"max_gain": {"voltage": 1e-6}}))
    with pytest.raises(NoCertificateError, match="sample faster"):
        obsdesign.design(linear_cell(design={"decay_rate_per_s": 30}))
    with pytest.raises(NoCertificateError, match="settling_time_s"):
        obsdesign.design(ladder_cell(design={"settling_time_s": 0.5}))
    slow = {"rc": [{"r_ohm": 0.2, "tau_s": 500.0}]}
    with pytest.raises(NoCertificateError, match=r"within 10 s.*settling_time_s.*initial_rc_share"):
        obsdesign.design(linear_cell(cell=slow, design={"settling_time_s": 10}))


def with_r0(cell, empty_ohm):
    r0 = {"soc": [0, 0.3, 1], "values": [empty_ohm, 0.02, 0.02]}
    return obsdesign.design(cell(cell={"r0_ohm": r0}))


def test_a_light_load_is_assumed_only_where_r0_hides_the_soc():
    assert with_r0(linear_cell, 0.03).observer.interval.light_load is None
    steep = with_r0(linear_cell, 0.32)  # the slope under charge is 1 V - 1 ohm * I
    light = steep.observer.interval.light_load
    assert 0.01 < light.current_a < 1
    assert light.every_s == 600
    assert steep.observer.duty is None
    assert f"within {light.current_a:.2g} A of zero" in obsdesign.verify(steep).assumptions[-1]
    assert survives(steep.model, steep)


def test_a_window_is_used_only_where_r0_hides_the_soc():
    assert with_r0(ladder_cell, 0.03).observer.duty is None
    steep = with_r0(ladder_cell, 0.32)
    assert -1 < steep.observer.current_window_a[0] < -0.01
    assert steep.observer.current_window_a[1] > 4
    assert "600 of any 1200 consecutive samples" in obsdesign.verify(steep).assumptions[-1]
    assert survives(steep.model, steep)


def test_counting_in_the_bands_states_its_longest_stay():
    table = obsdesign.design(example("lfp-force", count_in_bands=True, longest_pause_s=1800))
    tracking = table.observer.stages[-1]
    spans = [table.observer.regions[region].enter for region in tracking.counting_regions]
    assert all(any(low < turn < high for low, high in spans) for turn in (0.3836, 0.6361))
    assert not np.array(tracking.gains)[0, list(tracking.counting_regions)].any()
    assert "exceed 1800 s" in obsdesign.verify(table).assumptions[-1]
    assert not obsdesign.stress(table, runs=40).broken


def test_temperature_is_proved_between_grid_points(example_table):
    model = tomllib.loads((ROOT / "examples" / "temperature" / "design.toml").read_text())
    table, random = example_table("temperature"), np.random.default_rng(3)
    assert table.observer.lookup.bands == 2
    assert (
        max(worst_settled_error(model, table, random) for _ in range(12))
        <= table.claim.soc_error_bound
    )


@pytest.mark.parametrize(
    ("tolerance", "options", "source", "least_rise"),
    [
        ({"hysteresis_v": 0.005}, {"interval": False}, "OCV hysteresis", 0.005),
        ({"resistance": 0.1}, {"interval": False}, "resistance tolerance", 0.1 * 0.03 * 4),
        ({"capacity": 0.1}, {"interval": False}, "capacity tolerance", 0.0005),
        ({"hysteresis_v": 0.005}, {}, "OCV hysteresis", 0.005),
        ({"resistance": 0.1}, {"light_load_a": 5}, "resistance tolerance", 0.1 * 0.03 * 4),
        # In a light block only the RC pair may still hold the full current's voltage.
        ({"resistance": 0.1}, {}, "resistance tolerance", 0.1 * 0.01 * 4),
        ({"capacity": 0.1}, {}, "capacity tolerance", 0.1 * 4 / 7200),  # one step's share
    ],
)
def test_tolerances_enter_the_bound(tolerance, options, source, least_rise):
    spec = linear_cell(tolerances=tolerance, design=options)
    verdict = obsdesign.verify(obsdesign.design(spec))
    assert verdict.soc_error_bound >= 0.0103 + least_rise
    assert verdict.breakdown.error_budget[source] >= 0.99 * least_rise
    assert survives(spec, verdict.table)
