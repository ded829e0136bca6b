"""The health family as its users meet it: design files, the runtime, replays and reports."""

import json
import math
import runpy
import subprocess
import sys
import tomllib

import numpy as np
import pandas as pd
import pytest
from cells import ROOT
from health_tools import (
    design,
    exact_samples,
    example_table,
    least_squares_table,
    plain_cell,
    pulses,
    run,
)

import obsdesign
from obsdesign import InputError, NoCertificateError
from obsdesign.health import Health, HealthObserver, simulate
from obsdesign.health import HealthFlag as Flag

BENCHMARK = runpy.run_path(str(ROOT / "benchmarks" / "health.py"))
WITH_PAIR = plain_cell(
    cell={"rc": [{"r_ohm": 0.012, "tau_s": 8.0}]}, tolerances={"resistance": 0.2}
)


@pytest.fixture(scope="module")
def table():
    return design(WITH_PAIR)


def feed(observer, samples):
    keys = ("elapsed_s", "current_a", "voltage_v", "temperature_c")
    return [observer.step(**dict(zip(keys, row, strict=True))) for row in samples]


def test_a_cell_aged_to_its_end_of_life_is_found_within_5_per_cent():
    log, ratio = BENCHMARK["aged_cell"](seed=0, seconds=2400)
    errors, soc_errors = BENCHMARK["settled_errors"](example_table(), log, ratio)
    assert np.abs(errors).max() < 0.05
    assert np.abs(soc_errors).max() < 0.02  # from 35 points off, so the SOC reaches the output
    blind = BENCHMARK["settled_errors"](BENCHMARK["example_without_term"](25.0), log, ratio)[0]
    assert blind.min() < -0.1  # a warm cell passes for a younger one


def test_the_panasonic_drives_agree_with_its_pulse_tests(shared):
    tests = [BENCHMARK["pulse_test"](shared, celsius, 2.0) for celsius in (0, 10, 25)]
    table = BENCHMARK["panasonic_table"](shared, 2.0)
    for drive in ("test/25degc-us06", "cold/10degc-us06", "cold/0degc-us06"):
        result, rows, soc, celsius = BENCHMARK["compared"](shared, table, drive)
        pulse_ohm = BENCHMARK["pulse_ohm"](tests, soc, celsius).mean()
        assert result.resistance_ohm[rows].mean() == pytest.approx(pulse_ohm, rel=0.12)


@pytest.mark.parametrize("factors", [(1.0, 1.0, 1.0), (1.3, 1.7, 1.4), (1.5, 0.9, 0.85)])
def test_without_errors_all_three_parameters_are_found(table, factors):
    samples, cell = exact_samples(WITH_PAIR, factors, pulses(4.0, 900))
    last = feed(HealthObserver(table, initial_soc=0.1), samples)[-1]
    assert last.identifiable
    assert last.resistance_ratio == pytest.approx(cell.ratio(), abs=0.005)
    assert (last.r0_factor, last.rc_factor, last.tau_factor) == pytest.approx(factors, rel=0.08)
    assert last.state_of_health == pytest.approx(min(1, (1.6 - cell.ratio()) / 0.6), abs=0.01)
    new_ohm = 0.02 + 0.012 * (1 - math.exp(-2 / 8))
    assert last.resistance_ohm == pytest.approx(cell.ratio() * new_ohm, rel=0.005)
    assert last.soc == pytest.approx(cell.soc, abs=0.005)
    assert last.ocv_v == pytest.approx(3 + last.soc)


@pytest.mark.parametrize("current_a", [0.0, 1.5])
def test_a_steady_current_identifies_nothing(current_a):
    log = simulate(example_table(), resistance=1.5, current_a=np.full(2000, current_a))
    result = obsdesign.replay(example_table(), log)
    assert not result.identifiable.any() and np.isnan(result.state_of_health).all()
    assert result.resistance_ratio == pytest.approx(1, abs=0.01)
    assert ["not identifiable" in note for note in result.notes] == [True]


def test_health_is_held_through_a_noisy_rest():
    current_a = np.r_[pulses(5.0, 900), np.zeros(20_000)]
    table = least_squares_table()
    result = obsdesign.replay(table, simulate(table, resistance=1.3, current_a=current_a))
    assert result.identifiable[899] and not result.identifiable[-1]
    assert result.state_of_health[899:] == pytest.approx(0.5, abs=0.02)
    assert result.resistance_ratio[-1] == pytest.approx(1.3, abs=0.01)
    assert result.flags[-1] == Flag.NOT_IDENTIFIABLE | Flag.OUT_OF_TOLERANCE


@pytest.mark.parametrize(
    ("factor", "flags"),
    [
        (1.15, 0),
        (1.25, Flag.OUT_OF_TOLERANCE),
        (1.7, Flag.OUT_OF_TOLERANCE | Flag.END_OF_LIFE),
        (
            2.4,
            Flag.OUT_OF_TOLERANCE | Flag.END_OF_LIFE | Flag.CONTRADICTION | Flag.NOT_IDENTIFIABLE,
        ),
    ],
)
def test_the_flags_follow_the_resistance(table, factor, flags):
    outputs, _ = run(table, exact_samples(WITH_PAIR, (factor, factor, 1), pulses(4.0, 700))[0])
    assert outputs["flags"][-1] == flags
    assert outputs["r0_factor"].max() <= 2


@pytest.mark.parametrize(
    ("column", "reading", "flag", "forgets"),
    [
        (0, 5.0, Flag.TIME_STEP, False),
        (0, 0.0, Flag.TIME_STEP, False),
        (0, 1e6, Flag.TIME_STEP, True),
        (0, math.nan, Flag.TIME_STEP, True),
        (1, math.inf, Flag.BAD_CURRENT, False),
        (1, 6.0, Flag.OUT_OF_LIMITS, True),
        (2, math.nan, Flag.BAD_READING, False),
        (2, 0.0, Flag.BAD_READING, False),
    ],
)
def test_a_fault_is_flagged_and_outlived(table, column, reading, flag, forgets):
    samples, cell = exact_samples(WITH_PAIR, (1.1, 1.1, 1), pulses(4.0, 1200))
    samples[600, column] = reading
    outputs, _ = run(table, samples, 0.5)
    assert outputs["flags"][600] == flag | Flag.PAUSED | forgets * Flag.NOT_IDENTIFIABLE
    assert outputs["state_of_health"][599:] == pytest.approx(5 / 6, abs=0.02)
    assert outputs["flags"][-1] == 0 and outputs["soc"][-1] == pytest.approx(cell.soc, abs=0.01)


def test_a_log_that_breaks_the_assumptions_is_not_said_to_prove_anything(table):
    log = simulate(table, resistance=1.1, current_a=pulses(4.0, 900))
    assert "proved to within" in " ".join(obsdesign.replay(table, log).lines())
    log.loc[100, "Current / A"] = 9.0
    assert "is not proved" in " ".join(obsdesign.replay(table, log).lines())


def test_the_shared_flags_are_numbered_as_the_health_enum():
    shared = [(flag.name, flag.value) for flag in obsdesign.Flag][:6]
    assert [(flag.name, flag.value) for flag in Flag][:6] == shared


def test_a_saved_state_keeps_the_soc_and_the_health(table):
    samples, _ = exact_samples(WITH_PAIR, (1.3, 1.3, 1), pulses(4.0, 600))
    first, second = HealthObserver(table), HealthObserver(table)
    feed(first, samples[:500])
    state = first.save()
    second.restore(state, rest_s=0)
    going_on, restored = (feed(observer, samples[500:]) for observer in (first, second))
    assert restored[-1].excitation == pytest.approx(going_on[-1].excitation, rel=1e-5)
    second.restore(state)
    (woken,) = feed(second, samples[500:501])
    assert not woken.identifiable and woken.state_of_health == pytest.approx(0.5, abs=0.01)
    assert woken.soc == pytest.approx(going_on[0].soc, abs=1e-3)
    second.restart()
    assert math.isnan(feed(second, samples[501:502])[0].state_of_health)
    for bad, reason in (
        (state[:-1], "corrupt"),
        (HealthObserver(example_table()).save(), "another"),
    ):
        with pytest.raises(InputError, match=reason):
            second.restore(bad)


def test_the_commands_go_the_whole_way(cli, tmp_path):
    design_file, gains, log, out = (
        tmp_path / n for n in ("design.toml", "gains.json", "log.csv", "out.csv")
    )
    assert cli("init", design_file, "--family", "health")[0] == 0
    assert cli("design", design_file, "-o", tmp_path)[0] == 0
    assert "Health estimator certificate" in (tmp_path / "certificate.html").read_text()
    status, text, _ = cli("verify", gains, "--json")
    verdict = json.loads(text)
    assert (status, verdict["soc_error_bound"]) == (0, None) and "No bound" in verdict["summary"]
    assert 1 / verdict["required_excitation"] < verdict["resistance_error_bound"] < 0.6
    simulate(gains, resistance=1.3).to_csv(log, index=False)
    status, text, notes = cli("replay", gains, log, "-o", out)
    assert status == 0 and "State of health: 0.50" in text
    assert "outside the tolerance of 15 % that the SOC certificate assumed" in notes
    frame = pd.read_csv(out)
    assert {"soc", "resistance_ohm", "excitation", "flags"} < set(frame) and len(frame) == 3600
    assert frame["identifiable"].any()
    assert json.loads(cli("stress", gains, "--runs", 3, "--json")[1])["broken"] is False
    pd.read_csv(log).drop(columns="Surface Temperature / degC").to_csv(log, index=False)
    status, _, problem = cli("replay", gains, log, "-o", out)
    assert status == 2 and "temperature" in problem.lower()


@pytest.mark.parametrize(
    ("make_table", "banner"),
    [(example_table, "Verified"), (least_squares_table, "Verified, but too wide to be useful")],
)
def test_results_display_and_report(tmp_path, make_table, banner):
    import matplotlib.figure

    table = make_table()
    log = simulate(table, resistance=1.4, current_a=pulses(5.0, 500))
    results = [
        table,
        obsdesign.verify(table),
        obsdesign.replay(table, log),
        obsdesign.stress(table, runs=4),
    ]
    for result in results:
        assert len(result.to_pandas()) >= 3
        assert result.plot(matplotlib.figure.Figure().subplots()).lines
    assert f"{banner}: nmc-health" in results[1]._repr_html_()
    obsdesign.report(table, tmp_path / "report.md", logs=[log])
    assert "TOLERANCE" in (tmp_path / "report.md").read_text().partition("Assumptions")[0]


def test_verifying_loads_no_solver_or_compiler(tmp_path):
    example_table().save(tmp_path / "gains.json")
    script = (
        "import sys, obsdesign; assert obsdesign.verify(sys.argv[1]);"
        "assert not {'cvxpy', 'scipy', 'numba', 'pandas', 'matplotlib'} & sys.modules.keys()"
    )
    assert subprocess.run([sys.executable, "-c", script, tmp_path / "gains.json"]).returncode == 0


def test_the_tolerance_can_come_from_a_soc_table(tmp_path):
    sections = tomllib.loads((ROOT / "examples" / "temperature" / "design.toml").read_text())
    del sections["tolerances"]["resistance"]
    sections["health"] = {"soc_table": ROOT / "regions" / "temperature.json", "filter_s": 5.0}
    assert design(sections).observer.resistance_tolerance == pytest.approx(0.03)
    with pytest.raises(InputError, match="remove one of the two"):
        design(sections | {"tolerances": {"resistance": 0.1}})
    with pytest.raises(InputError, match="another r0_ohm"):
        design(plain_cell(health=sections["health"]))
    text = (ROOT / "examples" / "samsung-25r" / "design.toml").read_text()
    (tmp_path / "design.toml").write_text(text + '[health]\nsoc_table = "soc.json"\n')
    with pytest.raises(InputError, match="no such file"):
        obsdesign.design(tmp_path / "design.toml")
    (tmp_path / "soc.json").write_bytes((ROOT / "regions" / "samsung-25r.json").read_bytes())
    with pytest.raises(InputError, match="any ageing voids it"):
        obsdesign.design(tmp_path / "design.toml")


def test_errors_that_hide_the_resistance_get_no_bound_or_a_refusal():
    sections = plain_cell(errors={"voltage_v": 0.2})
    verdict = obsdesign.verify(design(sections))
    assert verdict and verdict.resistance_error_bound is None
    assert (
        "not identifiable" in verdict.summary
        and "errors.voltage_v" in verdict.table.origin.notes[1]
    )
    sections["health"]["resistance_error"] = 0.1
    with pytest.raises(NoCertificateError, match="out of reach"):
        design(sections)


def test_the_tolerance_is_watched_even_where_nothing_is_proved():
    sections = plain_cell(errors={"voltage_v": 0.11}, tolerances={"resistance": 0.2})
    table = design(sections)
    for factor, flag in ((1.1, 0), (1.7, Flag.OUT_OF_TOLERANCE)):
        outputs, _ = run(table, exact_samples(sections, (factor, 1, 1), pulses(5.0, 600))[0])
        assert outputs["flags"][-1] == Flag.NOT_IDENTIFIABLE | flag


def test_an_assumed_soc_error_is_listed_and_tightens_the_bound():
    cell = {"r0_ohm": {"soc": [0, 0.2, 0.3, 0.7, 1], "values": [0.024, 0.021, 0.02, 0.02, 0.02]}}
    free, leaning = (
        obsdesign.verify(design(plain_cell(cell=cell, health={"assumed_soc_error": error})))
        for error in (None, 0.02)
    )
    assert leaning.resistance_error_bound < free.resistance_error_bound / 2
    assert [any("reported SOC" in text for text in v.assumptions) for v in (free, leaning)] == [
        False,
        True,
    ]


@pytest.mark.parametrize(("assumed", "remarked"), [(1e-9, True), (0.0039, True), (0.0041, False)])
def test_an_assumed_soc_error_that_no_reading_can_support_is_remarked_on(assumed, remarked):
    """The OCV rises by 1 V, and a reading is within 4 mV."""
    verdict = obsdesign.verify(design(plain_cell(health={"assumed_soc_error": assumed})))
    for text in (verdict.lines(), verdict.table.origin.notes):
        assert ("No estimator can be relied on" in " ".join(text)) == remarked
    assert ("Verified, on a doubtful SOC" in verdict._repr_html_()) == remarked


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"health": {"end_of_life": 160}}, "end_of_life"),
        ({"health": {"end_of_life": 2.5}}, "160 % is 1.6"),
        ({"health": {"resistance_range": [1.2, 2.0]}}, "include 1"),
        ({"health": {"temperature_term": "no"}}, "temperature_term"),
        ({"health": {"operating_temperature_c": 20}}, "temperature_term = false"),
        ({"health": {"reference_soc": 0.99}}, "reference_soc"),
        ({"health": {"memory_s": 2}}, "memory_s"),
        ({"health": {"filter_s": 100}}, "filter_s"),
        ({"health": {"pulse": 10}}, "did you mean 'pulse_s'"),
        ({"health": {"proof": "steps", "assumed_soc_error": 0.1}}, "encloses the SOC itself"),
        ({"health": {"proof": "best"}}, "health.proof"),
        ({"cell": {"r0_ohm": 0}}, "r0_ohm"),
        (
            {"cell": {"rc": [{"r_ohm": {"soc": [0, 1], "values": [0.02, 0.01]}, "tau_s": 9}]}},
            r"rc\[0\]",
        ),
        ({"operation": {"sample_time_s": 0.001}}, "sample_time_s"),
        (
            {"sensors": {"force": {"unit": "N", "curve": {"polynomial": [0, 1]}, "error": 1}}},
            "sensors",
        ),
    ],
)
def test_bad_input_names_the_field(changes, message):
    with pytest.raises(InputError, match=message):
        design(plain_cell(**changes))


def test_a_table_of_another_family_is_refused():
    with pytest.raises(InputError, match="single-cell family"):
        HealthObserver(ROOT / "regions" / "samsung-25r.json")


def test_every_key_output_and_flag_is_documented():
    text = (ROOT / "docs" / "health.md").read_text()
    columns = obsdesign.replay(
        example_table(), simulate(example_table(), current_a=[0.0])
    ).to_pandas()
    names = [*Health.model_fields, *Flag.__members__, *columns]
    assert [name for name in names if f"`{name}`" not in text] == []
