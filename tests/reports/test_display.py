"""Results in a notebook: their HTML, plots and DataFrames; the trade-off and the explorer."""

import subprocess
import sys
from functools import cache

import numpy as np
import pytest
from cells import ROOT, example, linear_cell, tampered
from matplotlib.figure import Figure
from pages import MARKUP, UNIT, Page

import obsdesign

pytestmark = pytest.mark.filterwarnings("ignore:Glyph")
FORCE = {"unit": UNIT, "error": 0.02, "curve": {"polynomial": [0, 4, -4]}}
SPEC = linear_cell(name=MARKUP, sensors={"force": FORCE})
TABLE_PLOTS = ["bound", "time", "budget", "gains", "switching", "curve", "slope"]
TERM_PLOTS = ["polarisation", "hysteresis", "errors", "load-errors"]


@cache
def table():
    return obsdesign.design(SPEC)


@cache
def service():
    return obsdesign.design(example("lfp-service"))


@cache
def log():
    return obsdesign.simulate(table())


@cache
def trade_off():
    return obsdesign.trade_off(linear_cell(), [600, 1, 60])


RESULTS = {
    "spec": (lambda: SPEC, ["curve", "slope", "floor"], MARKUP),
    "model": (lambda: example("temperature").model, ["curve", "slope"], "3 temperatures"),
    "cell": (lambda: SPEC.cell, ["curve", "slope"], "2 Ah"),
    "partition": (lambda: obsdesign.partition(SPEC), ["curve", "slope"], "force at 0.5000"),
    "table": (table, TABLE_PLOTS, f"Verified: {MARKUP}"),
    "terms": (lambda: service().model, TERM_PLOTS, "polarisation 1"),
    "verdict": (lambda: obsdesign.verify(table()), TABLE_PLOTS, "Assumptions"),
    "replay": (lambda: obsdesign.replay(table(), log()), ["soc", "error"], "running bound"),
    "comparison": (lambda: obsdesign.compare(table(), log()), ["soc", "error"], "EKF"),
    "stress": (lambda: obsdesign.stress(table(), runs=2), ["stress"], "Evidence, not proof"),
    "trade-off": (trade_off, ["trade-off"], "10 min"),
}


def axes():
    return Figure().subplots()


def line(ax, label):
    return next(line for line in ax.lines if line.get_label() == label).get_data()


@pytest.mark.parametrize("name", RESULTS)
def test_every_result_displays_plots_and_converts(name):
    make, kinds, words = RESULTS[name]
    result = make()
    page = Page(result._repr_html_())
    assert words in page.text
    assert page.tables and page.figure_text()
    assert not page.tags & {"script", "i"}
    for kind in kinds:
        ax = axes()
        assert result.plot(ax=ax, kind=kind) is ax
        assert ax.has_data() and ax.get_xlabel()
    assert len(result.to_pandas()) > 0
    with pytest.raises(obsdesign.InputError, match=kinds[0]):
        result.plot(axes(), kind="pie")


def test_plot_makes_its_own_figure_and_takes_a_sensor():
    from matplotlib import pyplot

    pyplot.switch_backend("agg")
    ax = SPEC.plot(output="force")
    ax.figure.canvas.draw()  # a unit read as mathematics would raise here
    pyplot.close(ax.figure)
    soc, force = ax.lines[0].get_data()
    assert force == pytest.approx(4 * soc * (1 - soc), abs=1e-4)
    soc, slope = SPEC.plot(axes(), kind="slope", output="force").lines[0].get_data()
    assert slope == pytest.approx(4 - 8 * soc, abs=0.1)
    with pytest.raises(obsdesign.InputError, match="force"):
        SPEC.plot(axes(), output="thickness")
    with pytest.raises(obsdesign.InputError, match="kind='slope'"):
        SPEC.plot("slope")


def test_a_ladders_plotted_bound_lies_above_the_runtimes_and_meets_the_claim():
    ladder = obsdesign.design(linear_cell(design={"interval": False}))
    times_s, points = line(ladder.plot(axes(), kind="time"), "proved")
    running = obsdesign.replay(ladder, log(), initial_soc=0.1).soc_error_bound
    assert (points >= 100 * running[np.ceil(times_s).astype(int).clip(max=len(running) - 1)]).all()
    claim = ladder.claim
    assert points[times_s >= claim.settling_time_s].max() <= 100 * claim.soc_error_bound


def test_the_plotted_half_width_lies_above_the_runtimes_and_meets_the_claim():
    times_s, points = line(table().plot(axes(), kind="time"), "half width")
    run = obsdesign.replay(table(), log())
    rows = np.ceil(times_s).astype(int).clip(max=len(run.soc) - 1)
    assert (points >= 50 * (run.soc_high - run.soc_low)[rows]).all()
    claim = table().claim
    assert points[times_s >= claim.settling_time_s].max() <= 100 * claim.soc_error_bound


def test_the_half_width_over_soc_is_the_error_over_the_slope():
    cell = {"ocv": {"soc": [0, 0.5, 1], "values": [3.0, 4.0, 4.25]}, "rc": []}
    bent = obsdesign.design(linear_cell(cell=cell, errors={"current_a": 0.0}))
    soc, points = line(bent.plot(axes()), "half width")
    assert np.interp([0.25, 0.75], soc, points) == pytest.approx([1 / 2, 1 / 0.5], rel=0.03)


def test_the_terms_are_drawn_as_the_design_file_gives_them():
    soc, below_mv = line(service().plot(axes(), kind="errors"), "below")
    assert np.interp([0.15, 0.9], soc, below_mv) == pytest.approx([12, 12])
    soc, gap_mv = line(service().plot(axes(), kind="hysteresis"), "half the gap")
    assert np.interp(0.3, soc, gap_mv) == pytest.approx(15)


def test_a_replay_plots_its_interval_and_not_the_bound_around_the_estimate():
    run = obsdesign.replay(table(), log(), initial_soc=0.1)
    (band,) = run.plot(axes()).collections
    corners = set(band.get_paths()[0].vertices[:, 1])
    assert len(corners) > 400
    assert corners <= {*run.soc_low, *run.soc_high}


def test_a_replay_says_that_a_fault_widens_the_interval():
    notes = " ".join(obsdesign.replay(table(), log().drop(range(500, 600))).notes)
    assert "the interval widened" in notes
    assert "ends the proof" not in notes


def test_shared_axes_keep_the_wider_bound_in_view():
    left, right = Figure().subplots(1, 2, sharey=True)
    wide = obsdesign.load(ROOT / "regions" / "temperature.json")
    wide.plot(left)
    table().plot(right)
    assert (
        left.get_ylim()[1] > 100 * wide.claim.soc_error_bound > 200 * table().claim.soc_error_bound
    )


def test_a_thinned_plot_keeps_the_largest_error():
    spiked = log().copy()
    spiked.iloc[1234, -1] += 0.3
    _, points = line(obsdesign.replay(table(), spiked).plot(axes(), kind="error"), "estimate")
    assert len(points) < len(spiked) / 4
    assert points.max() == pytest.approx(30, abs=1)


def test_frames_hold_the_results_own_numbers():
    stored = obsdesign.load(ROOT / "regions" / "own-gains.json").to_pandas()
    assert stored["gain_voltage"].tolist() == pytest.approx([-0.002, 0.008, -0.001, 0.005])
    assert list(zip(stored["region"], stored["state"], strict=True))[1:3] == [(1, "soc"), (2, "v1")]
    curves = example("temperature").to_pandas()
    cold = curves[curves["temperature_c"] == 0]
    assert np.interp(0.4, cold["soc"], cold["voltage / V"]) == pytest.approx(3.65)
    regions = obsdesign.partition(ROOT / "examples" / "lfp-force" / "design.toml").to_pandas()
    assert regions["turning"].tolist() == ["", "force", "", "force", ""]
    assert regions["soc_low"][1] < 0.38363 < regions["soc_high"][1]
    verdict = obsdesign.verify(table())
    assert verdict.to_pandas()["holds"].sum() == len(verdict.checks)


def test_a_refuted_table_displays_as_refuted_and_plots_no_bound(tmp_path):
    def halve(data):
        data["claim"]["soc_error_bound"] /= 2

    refuted = obsdesign.load(tampered(table(), tmp_path, halve))
    text = Page(refuted._repr_html_()).text
    assert "Refuted" in text
    assert "never off" not in text
    with pytest.raises(obsdesign.NoCertificateError):
        refuted.plot(axes())
    assert refuted.plot(axes(), kind="gains").has_data()


def test_verifying_loads_no_display_library():
    code = (
        "import sys, obsdesign, obsdesign.cli; assert obsdesign.verify(sys.argv[1]); "
        "print(sorted({'matplotlib', 'jinja2', 'pandas', 'obsdesign.reports'} & set(sys.modules)))"
    )
    command = [sys.executable, "-c", code, ROOT / "regions" / "own-gains.json"]
    assert subprocess.check_output(command, text=True).strip() == "[]"


def test_each_point_of_the_trade_off_is_a_verified_design():
    result = trade_off()
    assert [point.settling_time_s for point in result.points] == [1, 60, 600]
    bounds = []
    for point in result.points:
        if point.table is not None:
            verdict = obsdesign.verify(point.table)
            assert verdict.settling_time_s == point.settling_time_s
            bounds.append(verdict.soc_error_bound)
        assert (point.table is None) == bool(point.refusal)
    # With 1 V per unit SOC, the floor is the voltage error plus the current error's drop.
    assert result.floor == pytest.approx(0.01 + 0.01 * 0.03, rel=1e-3)
    assert bounds[-2] > bounds[-1] > result.floor
    assert line(result.plot(axes()), "proved")[1] == pytest.approx(100 * np.array(bounds))


def test_the_trade_off_keeps_a_time_that_cannot_be_met():
    options = {"max_gain": {"voltage": 1e-4}, "interval": False}
    result = obsdesign.trade_off(linear_cell(design=options), [10])
    assert result.to_pandas()["soc_error_bound"].isna().all()
    assert result.points[0].refusal in Page(result._repr_html_()).text
    assert line(result.plot(axes()), "no certificate")[0] == [10]


def test_the_trade_off_is_about_the_claim_without_full_charges():
    (point,) = obsdesign.trade_off(example("lfp-service"), [600]).points
    assert point.soc_error_bound > 0.3 > 0.1 > point.table.claim.soc_error_bound


@pytest.mark.parametrize("times", [[], [0], [float("nan")], ["60"], 60])
def test_the_trade_off_refuses_bad_times(times):
    with pytest.raises(obsdesign.InputError, match="settling_times_s"):
        obsdesign.trade_off(linear_cell(), times)


def test_the_explorer_designs_again_when_a_slider_moves():
    explorer = obsdesign.explore(linear_cell())
    view, first = explorer.widget.children[-1], explorer.table
    assert first == obsdesign.design(linear_cell())
    explorer.sliders["voltage"].value = 0.02
    explorer.sliders["current"].value = 0.0
    explorer.sliders["settling time"].value = 1000
    assert explorer.table.claim.settling_time_s == 1000
    assert 0.02 < explorer.table.claim.soc_error_bound < 0.025
    assert obsdesign.verify(explorer.table).summary in Page(view.value).text
    assert obsdesign.design(explorer.spec) == explorer.table
    assert "application/vnd.jupyter.widget-view+json" in explorer._repr_mimebundle_()


def test_the_explorer_trades_full_charges_against_the_current_sensor():
    explorer = obsdesign.explore(example("lfp-service"))
    assert explorer.table == service()
    explorer.sliders["current share"].value = 0.002
    explorer.sliders["full charge"].value = 12.0
    # What is left open, the offset, the gain error and the capacity.
    expected = 0.02 / 2 + 0.1 * 12 / 100 + 0.002 * 2 * 1.5 + 0.01
    assert explorer.table.claim.soc_error_bound == pytest.approx(expected, rel=0.05)
    explorer.sliders["voltage"].value = 0.5
    before, after = (t.claim.without_full_charge for t in (service(), explorer.table))
    assert after.soc_error_bound < 0.95 * before.soc_error_bound


def test_the_explorer_shows_a_failure_in_place_of_the_last_bound():
    explorer = obsdesign.explore(linear_cell(errors={"voltage_v": 0.2}))
    explorer.sliders["voltage"].value = 2.0
    page = Page(explorer.widget.children[-1].value)
    assert (explorer.table, page.images) == (None, [])
    assert "No observer can work" in page.text


def test_the_explorer_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "ipywidgets", None)
    with pytest.raises(ImportError, match="pip install ipywidgets"):
        obsdesign.explore(linear_cell())
