"""`fit` finds a known cell's hysteresis and polarisation, and its block errors hold on new logs."""

import math

import known_cell
import numpy as np
import pandas as pd
import pytest
from known_cell import SOC, drive

import obsdesign
from obsdesign.cell import response
from obsdesign.fitting.envelope import LEAST_V, least_line

GRID = np.linspace(0.15, 0.95, 17)
TRUE_OCV = np.array([known_cell.ocv_v(soc) for soc in GRID])
VOLTAGE, CURRENT, TEMPERATURE = "Voltage / V", "Current / A", "Surface Temperature / degC"
STEP_S, BLOCK = 2.0, 15


def cycle(seed, *, gap_v=0.0, saturation_a=math.inf, lowest=0.1, scale=1.0, ocv=known_cell.ocv_v):
    """A 2 Ah cell from full: a drive, a rest, a charge at 1C that tapers, and a rest."""
    random, rows = np.random.default_rng(seed), []
    soc, h, fast_a, slow_a = 1.0, 1.0, 0.0, 0.0

    def hold(current_a, steps):
        nonlocal soc, h, fast_a, slow_a
        for _ in range(steps):
            drop_v = scale * (0.03 * current_a + 0.03 * fast_a + (0.03 - 0.01 * soc) * slow_a)
            rows.append((len(rows) * STEP_S, ocv(soc) + gap_v * h - drop_v, -current_a, soc))
            out_ah, felt_a = (
                current_a * STEP_S / 3600,
                current_a / (1 + abs(current_a) / saturation_a),
            )
            h += (-np.sign(out_ah) - h) * (1 - math.exp(-abs(out_ah) / 0.1))
            fast_a += (felt_a - fast_a) * (1 - math.exp(-STEP_S / 6))
            slow_a += (current_a - slow_a) * (1 - math.exp(-STEP_S / 100))
            soc -= out_ah / 2

    hold(0.0, 20)
    hold(3.0, 40)
    while soc > lowest + 0.01:
        hold(random.uniform(-3, 6), random.integers(1, 12))
    hold(0.0, 300)
    while soc < 0.998:
        hold(-min(2.0, 40 * (1 - soc)), 1)
    hold(0.0, 200)
    log = pd.DataFrame(rows, columns=["Test Time / s", VOLTAGE, CURRENT, SOC])
    return log.assign(**{VOLTAGE: log[VOLTAGE] + random.normal(0, 0.001, len(log))})


def used(spec, log):
    """The share of its bound that each block's error takes up, by the model's own response."""
    cell, block = spec.cell, spec.errors.block
    current_a = -log[CURRENT].to_numpy()

    def means(values):
        return response.block_means(np.asarray(values, float), BLOCK)

    h = 0 * current_a
    if cell.hysteresis:
        h = response.hysteresis_state(current_a, STEP_S, cell.hysteresis.charge_ah, 1.0)
    filtered_a = list(map(means, response.filtered_currents_a(cell, current_a, STEP_S)))
    place = means(log[SOC]), means(log[TEMPERATURE]) if TEMPERATURE in log else 25.0
    model_v = response.voltage_v(cell, *place, means(current_a), filtered_a, means(h))
    load_a = response.block_loads_a(current_a, BLOCK, block.duration_s / block.load_memory_s)
    below_v, above_v = block.limits_v(*place, load_a)
    errors_v = means(log[VOLTAGE]) - model_v
    return np.maximum(-errors_v / below_v, errors_v / above_v)


@pytest.fixture(scope="module")
def found():
    logs = [cycle(seed, gap_v=0.02).assign(**{TEMPERATURE: 23.0 + seed}) for seed in (1, 2)]
    return obsdesign.fit(logs, full_charge_every_h=24)


def test_it_finds_the_hysteresis_and_the_polarisation(found):
    cell = found.spec.cell
    assert cell.ocv(GRID) == pytest.approx(TRUE_OCV, abs=0.003)
    # The slowest term can stand in for a little of it.
    assert cell.hysteresis.voltage_v(GRID) == pytest.approx(0.02, abs=0.005)
    assert cell.hysteresis.charge_ah == pytest.approx(0.1, rel=0.25)
    assert cell.r0_ohm(GRID) == pytest.approx(0.03, rel=0.05)
    total_ohm = sum(term.r_ohm(GRID) for term in cell.polarisation)
    assert total_ohm == pytest.approx(0.06 - 0.01 * GRID, rel=0.06)
    assert not any(term.saturation_a for term in cell.polarisation)


def test_a_cell_that_needs_neither_hysteresis_nor_saturation_gets_neither():
    cell = obsdesign.fit([cycle(1), cycle(2)]).spec.cell
    assert cell.hysteresis is None
    assert [term.saturation_a for term in cell.polarisation] == [None, None]
    assert [term.tau_s for term in cell.polarisation] == pytest.approx([6, 100], rel=0.2)


def test_saturation_is_found_where_the_cell_has_it():
    fastest = obsdesign.fit([cycle(s, saturation_a=2) for s in (1, 2)]).spec.cell.polarisation[0]
    assert fastest.saturation_a == pytest.approx(2, rel=0.3)


def test_all_tables_share_one_small_grid_and_the_ocv_rises(found):
    cell, block = found.spec.cell, found.spec.errors.block
    tables = [cell.r0_ohm, cell.hysteresis.voltage_v, *(t.r_ohm for t in cell.polarisation)]
    assert {table.soc for table in [*tables, *block.curves.values()]} == {cell.ocv.soc}
    assert len(cell.ocv.soc) <= 45
    assert np.diff(cell.ocv.values).min() >= 0


def test_a_new_log_keeps_the_block_premise_and_an_offset_breaks_it(found):
    log = cycle(3, gap_v=0.02)
    assert used(found.spec, log).max() < 0.5
    assert np.mean(used(found.spec, log.assign(**{VOLTAGE: log[VOLTAGE] + 0.08})) > 1) > 0.9


def test_one_bad_half_minute_is_covered_twice_over_on_its_own_side_only():
    logs = [cycle(1), cycle(2)]
    start = int(np.argmax(logs[0][SOC] < 0.5))
    logs[0].loc[start + 7 : start + 7 + BLOCK - 1, VOLTAGE] -= 0.06
    spec = obsdesign.fit(logs).spec
    assert 0.4 < used(spec, logs[0]).max() <= 0.501
    assert spec.errors.voltage_v >= 0.12
    below_v, above_v = spec.errors.block.limits_v([0.49, 0.8], 25, 3.0)
    assert below_v[0] > 0.09
    assert max(below_v[1], *above_v) < 0.05


def test_the_errors_hold_the_difference_between_runs():
    high, low = cycle(1), cycle(2)
    high[VOLTAGE] += 0.015
    low[VOLTAGE] -= 0.015
    # The joint fit misses each by 15 mV; only leaving a whole log out shows the 30 between them.
    assert min(obsdesign.fit([high, low]).spec.errors.block.limits_v(0.5, 25, 3.0)) > 0.058


def test_beyond_the_logs_only_the_outer_side_is_wide():
    spec = obsdesign.fit([cycle(s, lowest=0.3) for s in (1, 2)]).spec
    low = spec.cell.soc_range[0]
    assert 0.24 <= low <= 0.27
    below_v, above_v = spec.errors.block.limits_v(low, 25, 0.0)
    assert below_v > 0.5
    assert 0 < spec.cell.ocv(low) + above_v - known_cell.ocv_v(low + 0.05) < 0.03

    def with_knee(soc):
        return known_cell.ocv_v(soc) - 10 * max(0.0, low + 0.04 - soc)

    assert used(spec, cycle(3, lowest=low, ocv=with_knee)).max() < 1


def test_limits_and_premises_about_use_have_margins(found):
    operation, design = found.spec.operation, found.spec.design
    assert (operation.max_discharge_a, operation.max_charge_a) == (7.5, 3.8)
    assert operation.tested_temperature_c == (22, 27)
    log = cycle(3, gap_v=0.02)
    loads_a = response.block_loads_a(log[CURRENT].to_numpy(), BLOCK, 0.25)
    assert loads_a.max() < operation.max_load_a
    # The steady charge at 2 A keeps the premise too.
    assert 2 < design.light_load_a < 0.6 * operation.max_load_a
    lightest_a = pd.Series(loads_a[::BLOCK]).rolling(int(design.longest_pause_s / 30)).min()
    assert lightest_a.max() <= design.light_load_a
    cycles = log[CURRENT].abs().sum() * STEP_S / 3600 / 4
    assert cycles < design.full_charge_every_cycles < 1.5 * cycles


def test_a_fitted_design_holds_the_truth_and_recognises_a_full_charge(found):
    log = cycle(4, gap_v=0.02)
    result = obsdesign.replay(obsdesign.design(found.spec), log.drop(columns=SOC)[300:])
    truth = log[SOC].to_numpy()[300:]
    assert np.all((result.soc_low <= truth) & (truth <= result.soc_high))
    assert np.median(result.soc_high - result.soc_low) < 0.1
    assert result.soc_low.max() >= found.spec.design.full_soc > 0.95


def test_the_errors_hold_between_the_tested_temperatures():
    def at(degrees_c):
        log = cycle(degrees_c, scale=math.exp(0.02 * (25 - degrees_c)))
        return log.assign(**{TEMPERATURE: degrees_c})

    spec = obsdesign.fit([at(5), at(25), at(45)]).spec
    assert spec.operation.temperature_range_c == (3, 47)
    assert spec.cell.r0_ohm(0.5, 15) == pytest.approx(0.03 * math.exp(0.2), rel=0.05)
    assert max(used(spec, at(degrees_c)).max() for degrees_c in (15, 35)) < 1


def test_polarisation_from_before_the_log_is_not_charged_to_the_errors():
    spec = obsdesign.fit([cycle(1), cycle(2)[500:]]).spec
    assert max(spec.errors.block.limits_v(GRID, 25, 0.0)[0]) < 0.02


def test_a_table_with_two_branches_gives_the_hysteresis_that_a_drive_cannot_show():
    soc = np.linspace(0, 1, 51)
    middle_v = np.array([known_cell.ocv_v(z) for z in soc])
    columns = {"Charge OCV / V": middle_v + 0.02, "Discharge OCV / V": middle_v - 0.02}
    table, log = pd.DataFrame({"SOC / %": 100 * soc, **columns}), cycle(1, gap_v=0.02)
    log = log[: log[SOC].idxmin()]
    cell = obsdesign.fit(log, ocv=table).spec.cell
    assert cell.hysteresis.voltage_v(GRID) == pytest.approx(0.02, abs=0.004)
    assert cell.ocv(GRID) == pytest.approx(TRUE_OCV, abs=0.004)
    plain = obsdesign.fit(log, ocv=table, plain=True, keep_ocv=True).spec
    assert plain.tolerances.hysteresis_v == pytest.approx(0.02, abs=0.0011)


def test_a_sensor_gets_a_bound_on_its_block_means():
    logs = [drive(seed=seed, force=True) for seed in (1, 2, 3)]
    force = obsdesign.fit(logs[:2]).spec.sensors["force"]
    errors = (logs[2]["Force / N"] - force.curve(logs[2][SOC])).to_numpy()
    assert np.abs(response.block_means(errors, BLOCK)).max() < force.block_error < force.error / 2


def test_a_large_error_is_named_with_its_log_and_a_test_that_would_help():
    logs = [cycle(1), cycle(2)]
    logs[1].loc[(logs[1][SOC].between(0.6, 0.63)) & (logs[1].index < 1500), VOLTAGE] -= 0.15
    advice = obsdesign.fit(logs).notes[-1]
    assert "in log 2" in advice
    assert "below the model at SOC 0.6" in advice
    assert "add another drive" in advice


def test_a_flat_curve_is_not_blamed_on_the_logs():
    advice = obsdesign.fit(cycle(1, ocv=lambda soc: 3.3 + 0.05 * soc)).notes[-1]
    assert "--full-charge-every-h" in advice
    assert "largest error" not in advice


def test_missing_sparse_and_fast_rows_do_not_widen_the_errors():
    log = cycle(1)
    log.loc[400:440, VOLTAGE] = np.nan
    log = log[(log[CURRENT] != 0) | (log[CURRENT].shift() != 0) | (log.index % 30 == 0)]
    assert used(spec := obsdesign.fit(log).spec, cycle(2)).max() < 1
    assert spec.errors.block.below_v(GRID).max() < 0.02
    assert obsdesign.fit(cycle(1), sample_time_s=7).spec.errors.block.duration_s == 28


@pytest.mark.parametrize("seed", range(5))
def test_the_line_covers_every_error_and_no_lower_one_does(seed):
    random = np.random.default_rng(seed)
    load_a = random.uniform(0, 10, 500)
    errors_v = random.uniform(-1, 1, 500) * (0.02 + 0.005 * load_a)
    at_rest_v, per_a = least_line(load_a, errors_v, 3.0, 0.001)
    assert np.all(errors_v <= at_rest_v + per_a * load_a + 1e-15)
    tried = np.linspace(0.001, 0.02, 2000)
    needed_v = np.maximum(LEAST_V, (errors_v - tried[:, None] * load_a).max(axis=1))
    assert at_rest_v + 3 * per_a == pytest.approx(np.min(needed_v + 3 * tried), rel=2e-3)


def test_a_fit_displays_its_block_errors(found):
    assert "Bounds on the error of a 30 s mean" in found._repr_html_()
    at_rest = next(
        line for line in found.plot(kind="blocks").lines if line.get_label() == "at rest"
    )
    assert at_rest.get_ydata()[200] == pytest.approx(-16, abs=1)
    assert len(found.plot(kind="polarisation").lines) == len(found.spec.cell.polarisation)
