"""Each export of every family takes the steps of the reference."""

from functools import cache

import numpy as np
import pytest
from export_cases import ALL, LARGE, ONE_OF_EACH, over
from export_tools import assert_agrees, run_octave, run_reference

from obsdesign import Flag

#: The flags that depend on the sample alone, which have the same bits in every family.
SCREENED = int(Flag.BAD_READING | Flag.BAD_CURRENT | Flag.TIME_STEP | Flag.OUT_OF_LIMITS)


@over(ALL)
def test_c_follows_the_reference_through_faults(maker, case):
    for seed, soc in enumerate([0.6, None, 0.0, 1.0]):
        rows = case.faulty_rows(1000, seed)
        results = maker("c", case)(initial_soc=soc).run(rows)
        expected = run_reference(case, rows, soc)
        case.assert_exercised(expected)
        assert_agrees(results, expected, case.c_tolerance)
        if case.rounds_its_bound_up:
            assert (results["soc_error_bound"] >= expected["soc_error_bound"]).all()


@over(ALL)
def test_python_follows_the_reference_through_faults(maker, exported, case):
    rows = case.faulty_rows(1000, seed=1)
    for soc in (case.first_soc, None):
        expected = run_reference(case, rows, soc)
        case.assert_exercised(expected)
        results = maker("python", case)(initial_soc=soc).run(rows)
        assert_agrees(results, expected, case.python_tolerance)
    assert case.table.name == exported(case).NAME


def test_octave_follows_the_reference_through_faults(tmp_path):
    jobs = [
        (case, case.faulty_rows(400, seed=2), None if index % 2 else case.first_soc)
        for index, case in enumerate(ALL)
    ]
    for (case, rows, soc), results in zip(jobs, run_octave(tmp_path, jobs), strict=True):
        expected = run_reference(case, rows, soc)
        case.assert_exercised(expected)
        assert_agrees(results, expected, case.octave_tolerance)


@cache
def any_bits(case):
    """Rows in which three values in ten are random bits, special, or at the edge of a range."""
    rng, rows = np.random.default_rng(3), case.faulty_rows(2000, seed=4).astype(np.float32)
    edges = np.float32(case.screened_ranges).ravel()
    odd = np.concatenate(
        [
            rng.integers(2**32, size=40, dtype=np.uint32).view(np.float32),
            np.float32([0.0, -0.0, np.nan, -np.nan, 3e38, -3e38, 1e-45, -1e-45]),
            *(np.nextafter(edges, np.float32(way)) for way in (-np.inf, np.inf)),
            edges,
        ]
    )
    chosen = rng.random(rows.shape) < 0.3
    rows[chosen] = rng.choice(odd, chosen.sum())
    return rows


def assert_screens_alike(case, results, rows):
    expected = run_reference(case, rows)
    assert np.array_equal(results["flags"] & SCREENED, expected["flags"] & SCREENED)
    for name in case.fields:
        if name.startswith("soc"):
            assert ((results[name] >= 0) & (results[name] <= 1)).all(), name


@over(ALL)
@pytest.mark.parametrize(("runtime", "count"), [("c", 2000), ("python", 500)])
def test_any_bit_pattern_gives_the_reference_flags_and_a_soc_in_range(maker, case, runtime, count):
    rows = any_bits(case)[:count]
    assert_screens_alike(case, maker(runtime, case)().run(rows), rows)


def test_in_octave_any_bit_pattern_gives_the_reference_flags_and_a_soc_in_range(tmp_path):
    jobs = [(case, any_bits(case)[:200], None) for case in ONE_OF_EACH]
    for (case, rows, _), results in zip(jobs, run_octave(tmp_path, jobs), strict=True):
        assert_screens_alike(case, results, rows)


@over(LARGE)
def test_float32_keeps_a_small_current(maker, case):
    results = maker("c", case)(initial_soc=0.9).run(case.steady_rows(36_001, 0.1, np.nan))
    assert results[case.fields[0]][-1] == pytest.approx(0.9 - 0.1 / 100, abs=1e-7)


@over(LARGE)
def test_an_odd_time_step_is_counted_and_flagged(maker, case):
    rows = case.steady_rows(4, 50.0, np.nan)
    rows[:, 0] = 0.1, 0.101, 0.0, 720.0
    results = maker("c", case)(initial_soc=0.9).run(rows)
    assert results[case.fields[0]][-1] == pytest.approx(0.9 - 50 * 720.101 / 360_000, abs=1e-7)
    assert (results["flags"] & Flag.TIME_STEP != 0).tolist() == [False, False, True, True]
