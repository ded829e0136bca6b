"""Health on logs that do not keep the table's pace, against a cell that is written apart."""

from dataclasses import replace

import numpy as np
import pytest
from health_tools import AgedCell, design, plain_cell, pulses
from logger_gaps import GAPS, steps_and_currents, without_gap_rows
from sparse_readings import over_patterns

import obsdesign
from obsdesign.files.logs import Log
from obsdesign.health import HealthFlag

SECTIONS = plain_cell(
    cell={
        "r0_ohm": {"temperature_c": [0.0, 50.0], "values": [0.03, 0.01]},
        "rc": [{"r_ohm": 0.01, "tau_s": 8.0}],
    },
    operation={"temperature_range_c": (0.0, 50.0)},
    errors={"temperature_c": 0.01},
)


@pytest.fixture(scope="module")
def table():
    return design(SECTIONS)


@pytest.fixture(scope="module", params=["least-squares", "steps"])
def either(request):
    return design(SECTIONS | {"health": SECTIONS["health"] | {"proof": request.param}})


def drive(steps_s, current_a, celsius=25.0):
    """A log in which each row's current flows until the next row, and the true ratio."""
    cell, rows = AgedCell(SECTIONS, 0.5, (1.5, 1.5, 1.2)), []
    steps_s, current_a, celsius = np.broadcast_arrays(steps_s, 1.0 * current_a, celsius)
    for step_s, flow_a, degrees in zip(steps_s, current_a, celsius, strict=True):
        rows.append((cell.voltage(flow_a, degrees), cell.soc))
        cell.advance(flow_a, degrees, step_s)
    time_s, (voltage_v, soc) = np.cumsum([0, *steps_s[:-1]]), np.transpose(rows)
    return Log(
        "log", time_s, current_a.copy(), voltage_v[:, None], celsius.copy(), soc
    ), cell.ratio()


def assert_claim_holds(result, ratio):
    assert (np.abs(result.resistance_ratio - ratio) <= result.resistance_ratio_bound).all()
    assert not (result.flags & HealthFlag.CONTRADICTION).any()


def test_a_faster_log_teaches_what_the_tables_own_does(table):
    own = obsdesign.replay(table, drive(1.0, pulses(4.0, 600))[0])
    log, ratio = drive(0.1, pulses(4.0, 600).repeat(10))
    fast = obsdesign.replay(table, log)
    assert own.identifiable[-1]
    assert fast.to_pandas()[::10].to_numpy() == pytest.approx(
        own.to_pandas().to_numpy(), nan_ok=True
    )
    assert (fast.flags[1::10] & 63 == HealthFlag.PAUSED).all()
    assert_claim_holds(fast, ratio)


@pytest.mark.parametrize("news", ["current", "temperature"])
def test_a_step_is_not_learnt_from_if_a_row_within_it_brings_news(table, news):
    current_a, celsius = pulses(4.0, 600).repeat(4), np.full(2400, 25.0)
    rows = np.arange(1001, 2400, 200)
    if news == "current":
        current_a[rows] *= -1
    else:
        celsius[rows] = 0.0
    log, ratio = drive(0.25, current_a, celsius)
    result = obsdesign.replay(table, log)
    assert np.flatnonzero(result.flags & HealthFlag.TIME_STEP).tolist() == (rows + 3).tolist()
    assert (result.flags[rows + 3] & HealthFlag.PAUSED).all()
    assert_claim_holds(result, ratio)


@pytest.mark.parametrize("seed", range(4))
def test_the_claim_holds_and_no_charge_is_lost_with_any_timing(either, seed):
    rng = np.random.default_rng(seed)
    steps_s = rng.choice([0, 0.25, 7], 4000, p=[0.02, 0.979, 0.001])
    steps_s[-300:] = rng.choice([0, 0.01, 0.3, 1, 1.7], 300)
    current_a = pulses(4.9, 2000)[(np.cumsum(steps_s) - steps_s).astype(int)]
    log, ratio = drive(steps_s, np.where(rng.random(4000) < 0.001, -current_a, current_a))
    pushed = replace(log, measurements=log.measurements - 0.0039 * np.sign(log.current_a)[:, None])
    result = obsdesign.replay(either, pushed)
    assert_claim_holds(result, ratio)
    assert result.resistance_ratio_bound.min() < 0.9 * result.resistance_ratio_bound[0]
    log.measurements[1:] = np.nan
    assert np.ptp(obsdesign.replay(either, log).soc - log.reference_soc) < 1e-6


@over_patterns
def test_voltages_that_miss_the_beats_are_used_and_the_claim_holds(either, is_read):
    log, ratio = drive(0.25, pulses(4.0, 600).repeat(4))
    log.measurements[~is_read] = np.nan
    result = obsdesign.replay(either, log, initial_soc=0.1)
    assert result.soc[-1] == pytest.approx(log.reference_soc[-1], abs=0.03)
    assert_claim_holds(result, ratio)


def test_a_current_out_of_limits_between_beats_empties_the_memory(table):
    log, _ = drive(0.25, pulses(4.0, 600).repeat(4))
    log.current_a[2001] = 6.0
    result = obsdesign.replay(table, log)
    assert result.identifiable[2000]
    assert result.flags[2001] & HealthFlag.OUT_OF_LIMITS
    assert (result.voltage_rms_v[2001:2005] == 0).all()
    assert not result.identifiable[2001:2020].any()


@pytest.mark.parametrize("flaw", ["sign", "clock"])
def test_nothing_is_learnt_from_a_log_that_cannot_be_relied_on(either, flaw):
    log, _ = drive(0.25, pulses(4.0, 600).repeat(4))
    assert obsdesign.replay(either, log).identifiable.any()
    if flaw == "sign":
        log = replace(log, sign_contradicted=True)
    else:
        log = replace(log, time_s=log.time_s // 1)
    result = obsdesign.replay(either, log)
    assert (result.flags & HealthFlag.PAUSED).all()
    assert not result.identifiable.any()
    assert any("no row was learnt from" in note for note in result.log_notes)


@pytest.mark.parametrize("gap", GAPS)
def test_a_gap_under_load_does_not_throw_an_aged_cell(table, gap):
    load_a = SECTIONS["cell"]["capacity_ah"]
    log, ratio = drive(*steps_and_currents(1.0, load_a, *gap))
    result = obsdesign.replay(table, without_gap_rows(log), initial_soc=0.5)
    assert np.abs(result.soc - result.reference_soc)[200:].max() < 0.04
    assert_claim_holds(result, ratio)
