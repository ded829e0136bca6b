"""A pack on logs that do not keep the table's pace, against a plant that is written apart."""

from dataclasses import replace

import numpy as np
import pytest
from logger_gaps import GAPS, OFF, steps_and_currents, without_gap_rows
from packs import random_spec, small_table, starter
from sparse_readings import ROWS, over_patterns

import obsdesign
from obsdesign import Flag, NoCertificateError
from obsdesign.core.family import ReplayRequest
from obsdesign.files.logs import Log
from obsdesign.pack.replay import PackReplayer


def drive(table, steps_s, current_a, soc, lean=0.0):
    """A log and its true extremes. With `lean` at 1 or -1, every error sits at its limit."""
    model, cells = table.model, table.model.cells
    capacity_ah = np.array(cells.capacity_ah) * (1 - lean * cells.spread)
    r0_ohm, *rc_ohm = np.array([cells.r0_ohm, *cells.rc_r_ohm]) * (1 + lean * cells.spread)
    rc_ohm, tau_s = (np.reshape(values, (-1, cells.count)) for values in (rc_ohm, cells.rc_tau_s))
    soc, rc_v, voltages_v, extremes = soc + np.linspace(0, 0.02, cells.count), 0 * tau_s, [], []
    for step_s, flow_a in zip(steps_s, current_a, strict=True):
        voltages_v.append(model.cell.ocv(soc) - r0_ohm * flow_a - rc_v.sum(axis=0))
        extremes.append((soc.min(), soc.max()))
        rc_v += -np.expm1(-step_s / tau_s) * (rc_ohm * flow_a - rc_v)
        stored_a = flow_a * (model.cell.coulombic_efficiency if flow_a < 0 else 1)
        soc = soc - stored_a * step_s / 3600 / capacity_ah
    time_s, rows = np.cumsum([0, *steps_s[:-1]]), len(steps_s)
    log = Log(
        "log",
        time_s,
        current_a - lean * model.errors.current_a,
        np.empty((rows, 0)),
        np.full(rows, np.nan),
        None,
        cell_voltages_v=np.array(voltages_v) + lean * model.errors.voltage_v,
    )
    return log, dict(zip(("min", "max"), np.transpose(extremes), strict=True))


def miss(result, truth):
    return np.max([np.abs(soc - truth[side]) for side, soc in result.socs.items()], axis=0)


def peak_a(table):
    return table.model.operation.max_discharge_a


@pytest.mark.parametrize("rate", [4, 10])
def test_a_faster_log_changes_nothing_at_the_beats(rate):
    table = obsdesign.design(starter(pack={"cells": 5}, operation={"timing_jitter": 0}))
    step_s = table.model.operation.sample_time_s
    current_a = np.random.default_rng(0).uniform(0, peak_a(table) / 2, 200)
    own, fast = (
        obsdesign.replay(
            table, drive(table, np.full(200 * n, step_s / n), current_a.repeat(n), 0.8, 1)[0]
        )
        for n in (1, rate)
    )
    assert fast.soc[::rate] == pytest.approx(own.soc, abs=1e-9)
    assert fast.soc_error_bound[::rate] == pytest.approx(own.soc_error_bound, abs=1e-9)
    assert (fast.soc_error_bound[1::rate] > own.soc_error_bound).all()
    assert not fast.flags[::rate].any()
    assert (fast.flags[1::rate] == Flag.PAUSED).all()


def test_the_bound_holds_on_every_row_of_a_fast_log():
    rng, closest, tables = np.random.default_rng(1), 0.0, 0
    while tables < 12:
        try:
            table = obsdesign.design(random_spec(rng))
        except NoCertificateError:
            continue
        tables += 1
        limits = table.model.operation
        steps_s = limits.sample_time_s * rng.choice([0, 0.25], 600, p=[0.05, 0.95])
        # The current is zero at many beats, so that it must be counted between them.
        current_a = rng.choice([-limits.max_charge_a, 0, limits.max_discharge_a], 600)
        log, truth = drive(table, steps_s, current_a, 0.7, rng.choice([-1, 1]))
        low, high = table.model.cell.soc_range
        inside = np.cumprod((truth["min"] >= low) & (truth["max"] <= high)) == 1
        result = obsdesign.replay(table, log, initial_soc=0.1)
        assert not (result.flags[inside] & Flag.UNPROVED).any()
        closest = max(closest, (miss(result, truth) / result.soc_error_bound)[inside].max())
    assert 0.5 < closest <= 1


@over_patterns
@pytest.mark.parametrize("lean", [1, -1])
def test_voltages_that_miss_the_beats_are_used_and_the_bound_holds(is_read, lean):
    table = small_table()
    steps_s = np.full(len(ROWS), table.model.operation.sample_time_s / 4)
    current_a = np.random.default_rng(3).uniform(0, peak_a(table) / 4, len(ROWS))
    log, truth = drive(table, steps_s, current_a, 0.8, lean)
    whole = obsdesign.replay(table, log, initial_soc=0.3)
    log.cell_voltages_v[~is_read, -1] = np.nan
    result = obsdesign.replay(table, log, initial_soc=0.3)
    assert np.count_nonzero(result.flags & Flag.PAUSED == 0) > 350
    assert (miss(result, truth) <= result.soc_error_bound).all()
    assert result.soc_error_bound[-1] == pytest.approx(whole.soc_error_bound[-1], rel=0.1)


def test_an_early_sample_does_not_hasten_the_decay_of_the_first_rc_voltages():
    table, rows = small_table(), ROWS[:81]
    steps_s = np.full(len(rows), table.model.operation.sample_time_s / 4)
    transients = []
    for is_read in (rows % 4 == 0, rows % 5 == 0):
        log, _ = drive(table, steps_s, np.zeros(len(rows)), 0.8)
        log.cell_voltages_v[~is_read] = np.nan
        run = PackReplayer(table, ReplayRequest(log))
        run.result()
        transients.append(run.state.transient)
    assert transients[1] >= transients[0] > 1e-6


def test_any_timing_loses_no_charge():
    table, rng = obsdesign.design(starter(pack={"cells": 2})), np.random.default_rng(2)
    steps_s = table.model.operation.sample_time_s * rng.choice([0, 0.01, 0.3, 1, 1.7, 8], 400)
    log, truth = drive(table, steps_s, rng.uniform(0, peak_a(table) / 4, 400), 0.8)
    log.cell_voltages_v[1:] = np.nan
    result = obsdesign.replay(table, log)
    assert np.ptp(truth["min"]) > 0.001
    assert np.ptp(result.soc - truth["min"]) < 1e-6


@pytest.mark.parametrize("fault", [np.nan, 2.0], ids=["missing", "too large"])
def test_a_bad_current_between_beats_ends_the_proof(fault):
    table = small_table()
    steps_s = np.full(400, table.model.operation.sample_time_s / 4)
    log, _ = drive(table, steps_s, np.zeros(400), 0.8)
    log.current_a[301] = fault * peak_a(table)
    bound = obsdesign.replay(table, log).soc_error_bound
    assert bound[300] < 1
    assert (bound[301:] == 1).all()


def test_a_slower_log_converges_in_the_same_time_and_proves_nothing():
    table = small_table()
    step_s = table.model.operation.sample_time_s
    own, slow = (
        obsdesign.replay(
            table,
            drive(table, np.full(40 // n + 1, n * step_s), np.zeros(40 // n + 1), 0.8)[0],
            initial_soc=0.5,
        )
        for n in (1, 5)
    )
    assert slow.soc == pytest.approx(own.soc[::5], abs=1e-9)
    assert np.ptp(slow.soc) > 0.001
    assert (slow.soc_error_bound[1:] == 1).all()


def test_a_gap_under_load_is_followed_at_once():
    table, steps_s = small_table(), np.full(600, small_table().model.operation.sample_time_s)
    current_a = np.full(600, peak_a(table) / 20)
    current_a[300] = peak_a(table)
    steps_s[300:302] = 0.4 * 3600 * min(table.model.cells.capacity_ah) / peak_a(table), 500
    log, truth = drive(table, steps_s, current_a, 0.8)
    columns = {name: values for name, values in vars(log).items() if isinstance(values, np.ndarray)}
    log = replace(log, **{name: np.delete(v, [300, 301], axis=0) for name, v in columns.items()})
    result = obsdesign.replay(table, log)
    assert not (result.flags & Flag.CONTRADICTION).any()
    assert result.soc[300] == pytest.approx(truth["min"][302], abs=0.02)
    assert (result.soc_error_bound[300:] == 1).all()


@pytest.mark.parametrize("gap", GAPS)
def test_a_gap_under_load_does_not_throw_a_pack(gap):
    table = small_table()
    load_a, step_s = min(table.model.cells.capacity_ah), table.model.operation.sample_time_s
    log, truth = drive(table, *steps_and_currents(step_s, load_a, *gap), 0.8)
    result = obsdesign.replay(table, without_gap_rows(log))
    missed = miss(result, {side: np.delete(soc, OFF) for side, soc in truth.items()})
    assert missed.max() < 0.03
    assert (missed <= result.soc_error_bound).all()
