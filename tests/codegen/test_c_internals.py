"""The only export tests that read or patch the C's text, its static names or its state."""

import ctypes
import re
from collections import Counter

import numpy as np
import pytest
from export_cases import CELLS, HEALTH, INTERVALS, LARGE_CELL, LEARNING, PACKS, over
from export_tools import compile_export, need, shell

import obsdesign
from obsdesign import Flag
from obsdesign.cell.export import interface_of
from obsdesign.health import HealthFlag


def assert_the_self_test_fails(case, folder, file, pattern, replacement):
    obsdesign.export(case.table, folder, to="c")
    text, count = re.subn(pattern, replacement, (folder / file).read_text())
    assert count
    (folder / file).write_text(text)
    shell(folder, need("gcc"), *case.sources, "-lm")
    assert "FAILED" in shell(folder, "./a.out", succeeds=False)


@pytest.mark.parametrize(
    ("case", "pattern", "replacement"),
    [
        (CELLS["temperature"], r"sum\[1\] = carried[^;]*", "sum[1] = 0.0f"),
        (CELLS["temperature"], r"innovation \+= drop_v", "innovation -= drop_v"),
        (CELLS["temperature"], r"held->leave_high", "held->enter_high"),
        (CELLS["temperature"], r"\+ \(0.5f \* FLT_EPSILON", "- (2.0f * FLT_EPSILON"),
        (CELLS["timer"], r" && \(state->dwell_left == 0u\)", ""),
        (INTERVALS["fitted"], r"per_a \* block.load_a", "0.0f * per_a"),
        (INTERVALS["plain"], r"state->drift \+= DRIFT_PER_S \* off_s;", ""),
        (PACKS["small"], r"sum\[1\] = carried[^;]*;", ""),
        (PACKS["small"], r"\(state->held\[side\] == DWELL_SAMPLES\) &&", ""),
        (PACKS["small"], r"leader_v \+ \(sign \* EPS_V", "leader_v - (sign * EPS_V"),
        (PACKS["small"], r", GAIN,", ", 1.1f * GAIN,"),
        (HEALTH["example"], r"DISTURBANCE_FILTER_GAIN \* ", ""),
        (HEALTH["steps"], r"ERROR_SPARE_V \+ ", ""),
    ],
    ids=str,
)
def test_the_self_test_notices_damaged_code(tmp_path, case, pattern, replacement):
    assert_the_self_test_fails(case, tmp_path, case.sources[0], pattern, replacement)


def test_the_self_test_notices_a_damaged_gain(tmp_path):
    case = CELLS["temperature"]
    last_gain = case.table.observer.stages[-1].gains[-1][-1][0][0]
    pattern, replacement = re.escape(f"{np.float32(last_gain)!s}f"), f"{1.2 * last_gain:e}f"
    assert_the_self_test_fails(case, tmp_path, "soc_tables.h", pattern, replacement)


@over([CELLS["temperature"], CELLS["counting"]])
def test_the_self_test_crosses_every_mode_and_flag_and_every_line_of_the_step(built, case):
    folder, observer = built(case)[0], case.table.observer
    cases = interface_of(obsdesign.verify(case.table)).cases()
    flags = [each.trial.flags for each in cases]
    regions = [each.ranges["state.region"][0] for each in cases]
    stages = [each.ranges["state.stage"][0] for each in cases]
    assert np.bitwise_or.reduce(flags) == 255 - Flag.LONG_PAUSE * (observer.duty is None)
    assert set(regions) == {*range(len(observer.regions)), 255}
    assert set(stages) == set(range(len(observer.stages)))
    shell(folder, "gcc", "--coverage", *case.sources, "-o", "covered")
    shell(folder, "./covered")
    report = shell(folder, need("gcov"), "--stdout", "covered-soc_observer.gcda")
    missed = re.findall(r"#####: *\d+: *(.*)", report.partition("status unpack")[0])
    # These tables lack a first stage that is outgrown, a pause that is not covered, and a current
    # that is certified but outside the window.
    assert "soc_step" in report
    assert Counter(missed) <= Counter({"state->unproved = true;": 2, "return;": 1, "return 0u;": 1})


@over([*INTERVALS.values(), LEARNING])
def test_the_self_test_crosses_every_line_of_an_interval(built, case):
    folder = built(case)[0]
    shell(folder, "gcc", "--coverage", *case.sources, "-o", "covered")
    shell(folder, "./covered")
    report = shell(folder, need("gcov"), "--stdout", "covered-soc_observer.gcda")
    missed = re.findall(r"#####: *\d+: *(.*)", report.partition("status unpack")[0])
    assert "end_block" in report
    # No saved state is impossible, and no certified current is outside the window.
    assert set(missed) <= {"return false;", "return 0u;"}


@pytest.fixture(scope="module")
def opened(tmp_path_factory):
    """The large cell's library, with a way in to its static names."""
    more = """
        void shares(float *x, long n) { while (n--) x[n] = decayed_share(x[n]); }
        const void *const all_gains = table_gains, *const all_soc = table_soc;
        const void *const all_outputs = table_outputs, *const all_r0_ohm = table_r0_ohm;
    """
    return compile_export(LARGE_CELL, tmp_path_factory.mktemp("opened"), more)


def test_the_decay_is_within_its_stated_precision(opened):
    x = np.float32([*np.geomspace(1e-30, 1e38, 200_000), *np.linspace(0.01, 35, 1_000_000)])
    shares = x.copy()
    opened.shares(shares.ctypes, ctypes.c_long(len(x)))
    assert np.abs(shares / -np.expm1(-x.astype(float)) - 1).max() < 1e-6


def test_the_compiled_tables_are_the_verified_numbers(opened):
    table = LARGE_CELL.table
    curves = {name: getattr(table.observer.lookup, name) for name in ("soc", "outputs", "r0_ohm")}
    for name, stated in (curves | {"gains": [s.gains for s in table.observer.stages]}).items():
        compiled = ctypes.POINTER(ctypes.c_float).in_dll(opened, f"all_{name}")
        assert compiled[: np.size(stated)] == np.ravel(stated).tolist()


# Where the health family's C state holds them, counted in floats.
A_PRODUCT, DISTURBANCE_SUM, KALMAN_OFFSET = 14, 22, 29


@pytest.mark.parametrize("at", [A_PRODUCT, DISTURBANCE_SUM, KALMAN_OFFSET])
def test_a_number_that_overflowed_gives_no_false_bound_on_health(maker, at):
    case = HEALTH["no-pair"]
    rows, observer = case.faulty_rows(1500, seed=3), maker("c", case)()
    observer.run(rows[:500])
    np.frombuffer(observer.state, np.float32, count=at + 1)[at] = np.nan
    out = observer.run(rows[500:600])
    assert (np.abs(out["resistance_ratio"] - 1.7) <= out["resistance_ratio_bound"]).all()
    assert np.isfinite([out["soc"], out["voltage_error_v"]]).all()
    # The Kalman filter is no part of the proof; the sums are.
    unproved = out["flags"] & HealthFlag.NOT_IDENTIFIABLE != 0
    assert (unproved == (at != KALMAN_OFFSET)).all()
    assert (np.isnan(out["voltage_rms_bound_v"]) == (at == DISTURBANCE_SUM)).all()
