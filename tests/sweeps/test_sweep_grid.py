"""A sweep's grid and its answer, with nothing designed."""

import itertools
import json
import sys
from pathlib import Path

import numpy as np
import pytest
from cells import ROOT, example, linear_cell
from matplotlib.figure import Figure
from pages import Page

import obsdesign
from obsdesign import InputError
from obsdesign.model.curves import as_curve
from obsdesign.reports.svg import picture_svg
from obsdesign.sweeps.grid import list_cases, read_axes
from obsdesign.sweeps.result import Sweep, SweepPoint
from obsdesign.sweeps.values import read_values
from obsdesign.sweeps.views import picture

STARTER = ROOT / "obsdesign" / "cell" / "starter.toml"


def changed(spec, **vary):
    (case,) = list_cases(spec, read_axes({key: [value] for key, value in vary.items()}))
    return case.job.spec()


@pytest.mark.parametrize(
    ("given", "values"),
    [
        ("0.002, 5e-3,.01,0.002", [0.002, 0.005, 0.01]),
        ("-10:20:4", [-10, 0, 10, 20]),
        ("-0.1:0.2:4", [-0.1, 0, 0.1, 0.2]),
        ("0.001:0.1:5:log", [0.001, 0.00316, 0.01, 0.0316, 0.1]),
        ("1000:1000.3:4", [1000, 1000.1, 1000.2, 1000.3]),
        ("lmi,sector", ["lmi", "sector"]),
        ("true,false", [True, False]),
        ("[0,25],[-10,45]", [[0, 25], [-10, 45]]),
        (np.arange(2), [0, 1]),
    ],
)
def test_values(given, values):
    assert read_values("key", given) == values


@pytest.mark.parametrize(
    "given",
    ["", "1,,2", "1:2", "1:2:0.5", "2:1:3", "0:1:3:log", "0:1:1000000", "nan", "[1", [], 3, [len]],
)
def test_bad_values_name_their_key(given):
    with pytest.raises(InputError, match="vary key: "):
        read_values("key", given)


def test_any_key_can_be_set(tmp_path):
    (tmp_path / "design.toml").write_text(STARTER.read_text())
    (tmp_path / "other.csv").write_text("soc,ocv\n0,3\n1,4\n")
    vary = {"cell.rc[0].tau_s": 7, "design.max_gain.voltage": 0.5, "cell.ocv.file": "other.csv"}
    spec = changed(tmp_path / "design.toml", **vary, sample_time_s=2)
    assert (spec.cell.rc[0].tau_s, spec.design.max_gain) == (7, {"voltage": 0.5})
    assert (spec.cell.ocv.values, spec.operation.sample_time_s) == ((3, 4), 2)


def test_a_spec_reaches_its_worker_unchanged():
    sampled = linear_cell(cell={"ocv": lambda soc: 3 + soc**1.5})
    for spec in (sampled, example("lfp-force"), example("temperature"), example("own-gains")):
        assert changed(spec) == spec


def test_the_error_scale_acts_on_every_sensor_after_the_other_keys():
    spec = changed(example("lfp-force"), error_scale=3, **{"errors.voltage_v": 0.1})
    assert (spec.output_errors, spec.errors.current_a) == ([0.3, 0.3], 0.06)


def test_the_short_names_reach_block_errors_and_polarisation():
    spec = changed(example("lfp-service"), error_scale=2, ageing=1)
    assert spec.errors.block.limits_v(0.5, 25, 100) == pytest.approx((0.044, 0.03))
    assert (spec.errors.block.duration_s, spec.errors.current_share) == (30, 0.01)
    assert spec.cell.polarisation[0].r_ohm(0.5) == pytest.approx(1.3 * 0.0004)


@pytest.mark.parametrize(("value", "span"), [(0, (0, 2.5)), (25, (22.5, 27.5)), ([5, 40], (5, 40))])
def test_a_temperature_becomes_a_range_within_the_tables(value, span):
    assert changed(example("temperature"), temperature_c=value).temperature_range_c == span


@pytest.mark.parametrize("name", ["temperature", "samsung-25r"])
@pytest.mark.parametrize("age", [0.1, 1 / 3, 1])
def test_an_aged_spec_just_covers_every_cell_from_new_to_that_age(name, age):
    def ranges(spec):
        cell, slack = spec.cell, spec.tolerances
        parts = [cell.capacity_ah, cell.r0_ohm, cell.rc[0].r_ohm]
        values = np.array([as_curve(part)(0.5, 10.0) for part in parts])
        shares = np.array([slack.capacity, slack.resistance, slack.resistance])
        return values * (1 - shares), values * (1 + shares)

    new = example(name)
    aged = changed(new, ageing=age)
    low, high = ranges(new)
    low[0] *= 1 - 0.2 * age
    high[1:] *= 1 + 0.6 * age
    assert (ranges(aged)[0] <= low).all() and (ranges(aged)[1] >= high).all()
    assert np.array(ranges(aged)) == pytest.approx(np.array([low, high]), rel=1e-5)
    assert aged.cell.rc[0].time_constant_s == pytest.approx(new.cell.rc[0].time_constant_s)


def test_the_key_follows_the_resolved_spec_and_the_version(tmp_path, monkeypatch):
    def key(text):
        (tmp_path / "design.toml").write_text(text)
        return list_cases(tmp_path / "design.toml", {})[0].job.key

    text = (ROOT / "examples" / "lfp-force" / "design.toml").read_text()
    (tmp_path / "ocv.csv").write_text("soc,ocv\n0,3\n1,4\n")
    first = key(text)
    assert key(text + "# a comment\n[tolerances]\ncapacity = 0\n") == first
    (tmp_path / "ocv.csv").write_text("soc,ocv\n0,3\n1,4.1\n")
    second = key(text)
    monkeypatch.setattr("obsdesign.sweeps.job.__version__", "99")
    assert len({first, second, key(text)}) == 3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--vary", "errors.voltage=1"], "did you mean 'voltage_v'"),
        (["--vary", "errors.voltage_v"], "KEY=VALUES"),
        (["--vary", "a b=1"], "give a key"),
        (["--vary", "cell.rc[3].r_ohm=1"], "a list of 1"),
        (["--vary", "errors.voltage_v=2mV"], "without quotes or a unit"),
        (["--vary", "ageing=50"], "from 0 to 2"),
        (["--vary", "ageing=0", "--vary", "ageing=1"], "twice"),
        (["--vary", "temperature_c=0,25"], "nothing in this cell depends on temperature"),
        (["--vary", "sample_time_s=1", "--vary", "operation.sample_time_s=2"], "keep one"),
        (["--vary", "ageing=0:1:200", "--vary", "error_scale=1:2:200"], "this has 40000"),
        (["--target", "3"], "0.03 for 3 %"),
        (["--target", "good"], "0.03 or as 3%"),
        (["--workers", "0"], "1 or more"),
        (["--timeout", "nan"], "positive"),
        (["--cluster", ""], "address"),
        (["--cluster", "inproc://unused", "--workers", "2"], "not both"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(cli, tmp_path, options, message):
    status, _, errors = cli("sweep", STARTER, "-o", tmp_path / "out", *options)
    assert (status, message in errors, list(tmp_path.iterdir())) == (2, True, []), errors


def invented(axes, bound, target=0.03, name="cell"):
    points = []
    for values in itertools.product(*axes.values()):
        found = bound(*values)
        figures = {} if found is None else {"soc_error_bound": found, "settling_time_s": 60.0}
        status = "verified" if figures else "no certificate"
        points.append(
            SweepPoint(name, dict(zip(axes, values, strict=True)), status, "", figures, None)
        )
    return Sweep(tuple(points), axes, target, Path())


@pytest.mark.parametrize("seed", range(10))
def test_the_loosest_points_are_those_that_no_other_passing_point_covers(seed):
    random = np.random.default_rng(seed)
    axes = {"ageing": [2, 0, 1], "design.method": ["a", "b"], "errors.voltage_v": [1, 3, 2, 4]}
    result = invented(axes, lambda *_: random.choice([None, 0.02, 0.03, 0.031, 0.5]))
    passing = [tuple(p.values.values()) for p in result.points if p.soc_error_bound in (0.02, 0.03)]
    expected = {
        a
        for a in passing
        if not any(b != a and b[1] == a[1] and b[0] >= a[0] and b[2] >= a[2] for b in passing)
    }
    assert sorted(tuple(point.values.values()) for point in result.loosest) == sorted(expected)


def test_the_answer_says_where_nothing_meets_the_target_and_where_a_tighter_value_fails():
    axes = {"temperature_c": [0, 25], "errors.voltage_v": [1, 2, 3]}
    result = invented(axes, lambda t, v: 0.04 * v if t == 0 else {2: 0.025, 3: 0.04}.get(v))
    assert result.answer.splitlines() == [
        "6 designs: 5 verified, 1 with no certificate.",
        "The loosest values that meet 3 points:",
        "  temperature_c = 0: none. The best bound is 4 points, at errors.voltage_v = 1.",
        "  temperature_c = 25: errors.voltage_v = 2 (2.5 points after 60 s)",
        "  temperature_c = 25: but the tighter errors.voltage_v = 1 does not meet it.",
    ]
    assert "No design meets 3 points" in invented(axes, lambda *_: 0.0301).answer
    assert json.dumps(result.rows())


def test_the_plots_show_the_bounds_in_points():
    result = invented({"error_scale": [2, 1], "ageing": [0, 1]}, lambda s, a: (s + 2 * a) / 100)
    lines = result.plot(Figure().subplots()).lines
    drawn = {line.get_label().strip(): line.get_xydata().tolist() for line in lines}
    assert (drawn["0"], drawn["1"]) == ([[1, 1], [2, 2]], [[1, 3], [2, 4]])
    texts = result.plot(Figure().subplots(), kind="map").texts
    assert [text.get_text() for text in texts] == ["1", "2", "3", "4"]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("axes", [{}, {"ageing": [0, 1]}, {"ageing": [0, 1], "x": [*range(7)]}])
def test_a_sweep_with_no_bound_is_drawn_too(axes):
    assert "<svg" in picture_svg(picture(invented(axes, lambda *_: None, target=None)))


def test_a_name_stays_text():
    name = "<b>$\\bad$"
    assert name in Page(invented({}, lambda: 0.01, name=name)._repr_html_()).text


def test_a_missing_extra_says_how_to_install_it(monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=r"pip install .*dask"):
        obsdesign.sweep(STARTER, tmp_path, cluster="inproc://unused")
