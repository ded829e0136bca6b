"""A plain `fit` finds a known cell, and its error bounds hold on logs it never saw."""

from functools import partial

import known_cell
import numpy as np
import pandas as pd
import pytest
from known_cell import SOC, drive
from plant import Plant

import obsdesign
from obsdesign.model.curves import as_curve

GRID = np.linspace(0.12, 0.98, 30)
TRUE_OCV = np.array([known_cell.ocv_v(soc) for soc in GRID])
TEMPERATURE = "Surface Temperature / degC"
fit = partial(obsdesign.fit, plain=True)


@pytest.fixture(scope="module")
def found():
    return fit([drive(seed=1, force=True), drive(seed=2, force=True)])


def assert_is_the_cell(spec, scale=1.0, temperature_c=25.0, share=0.05):
    cell = spec.cell
    assert cell.ocv(GRID, temperature_c) == pytest.approx(TRUE_OCV, abs=0.04 * share)
    r0_ohm = scale * (0.04 - 0.01 * GRID)
    assert cell.r0_ohm(GRID, temperature_c) == pytest.approx(r0_ohm, rel=share)
    assert [pair.tau_s for pair in cell.rc] == pytest.approx([8, 90], rel=2 * share)
    r_ohm = [float(as_curve(pair.r_ohm)(0.5, temperature_c)) for pair in cell.rc]
    assert r_ohm == pytest.approx([0.01 * scale, 0.02 * scale], rel=2 * share)


def misses_v(spec, log):
    """The log's voltage less that of the fitted cell, as the plant runs it."""
    cell = spec.model_dump(exclude_none=True)
    plant, misses = Plant(cell, log[SOC][0], [0.0] * len(spec.cell.rc)), []
    for _, voltage_v, charging_a, soc in log.iloc[:, :4].to_numpy():
        misses += [voltage_v - plant.voltage_v(-charging_a)] * bool(soc >= spec.cell.soc_range[0])
        plant.advance(-charging_a, 2.0)
    return np.abs(misses)


def test_it_finds_the_circuit_the_capacity_and_the_sensor(found):
    spec = found.spec
    assert_is_the_cell(spec)
    assert spec.cell.capacity_ah == pytest.approx(2.0, rel=1e-3)
    assert spec.cell.soc_range == (0.1, 1.0)
    assert spec.operation.model_dump(exclude_defaults=True) == {
        "sample_time_s": 2.0,
        "max_discharge_a": 6.0,
        "max_charge_a": 2.0,
    }
    force = spec.sensors["force"]
    assert force.unit == "N"
    assert force.curve(GRID) == pytest.approx([known_cell.force_n(soc) for soc in GRID], abs=0.1)
    assert force.noise == pytest.approx(0.1, rel=0.25)


def test_the_bound_is_the_noise_quantile_and_covers_a_new_log(found):
    errors = found.spec.errors
    assert errors.voltage_v == pytest.approx(2.576e-3, rel=0.15)
    assert errors.voltage_noise_v == pytest.approx(1e-3, rel=0.15)
    assert np.mean(misses_v(found.spec, drive(seed=3)) <= errors.voltage_v) > 0.98
    first = found.to_pandas().iloc[0]
    assert 0.99 <= first.coverage < 1
    assert first.whole_log_share > 0.95


def test_the_bound_holds_the_difference_between_runs():
    high, low = drive(seed=1), drive(seed=2)
    high["Voltage / V"] += 0.01
    low["Voltage / V"] -= 0.01
    # The joint fit misses each by 10 mV; only leaving a whole log out shows the 20 between them.
    assert 0.02 < fit([high, low]).spec.errors.voltage_v < 0.035


def test_full_coverage_holds_an_outlier():
    log = drive()
    log.loc[700, "Voltage / V"] += 0.05
    assert fit(log).spec.errors.voltage_v < 0.005
    assert 0.047 < fit(log, coverage=1).spec.errors.voltage_v < 0.055


def test_an_error_at_rest_is_in_the_bound():
    currents_a = np.r_[-drive()["Current / A"][:900], np.zeros(60)]
    rested = known_cell.run(known_cell.model(), currents_a, 2.0, 1.0)
    rested.loc[len(rested) - 4 :, "Voltage / V"] += 0.03
    assert fit([drive(seed=1), rested]).spec.errors.voltage_v >= 0.028


def test_a_slow_test_gives_the_ocv_the_capacity_the_start_and_the_hysteresis():
    slow, log = known_cell.slow_test(0.015), drive().drop(columns=SOC)
    result = fit(log, ocv=slow)
    assert_is_the_cell(result.spec)
    assert result.spec.cell.capacity_ah == pytest.approx(2.0, rel=2e-3)
    assert result.spec.tolerances.hysteresis_v == pytest.approx(0.015, abs=0.002)
    assert "taken as SOC 1" in " ".join(result.notes)
    assert fit([slow, log]).spec.cell == result.spec.cell


def test_the_ocv_is_moved_to_the_logs_unless_it_is_kept():
    soc = np.linspace(0, 1, 51).tolist()
    given = obsdesign.Curve(soc=soc, values=[known_cell.ocv_v(z) + 0.02 for z in soc])
    assert_is_the_cell(fit(drive(), ocv=given).spec)
    kept = fit(drive(), ocv=given, keep_ocv=True).spec
    assert kept.cell.ocv == given
    assert kept.errors.voltage_v > 0.006


def test_charge_is_counted_from_a_stated_start():
    log = drive(soc=0.8).drop(columns=SOC)
    spec = fit(log, initial_soc=0.8, capacity_ah=2.0).spec
    assert spec.cell.soc_range == (0.1, 0.8)
    assert spec.cell.ocv(GRID[:20]) == pytest.approx(TRUE_OCV[:20], abs=0.002)


def test_temperature_is_fitted_between_the_logs_too():
    logs = [
        drive(known_cell.model(scale=np.exp(0.02 * (25 - t))), seed=t).assign(**{TEMPERATURE: t})
        for t in (0, 20, 40)
    ]
    logs[0] = logs[0].drop(columns=TEMPERATURE)
    spec = fit(logs, temperature_c={"log 1": 0}).spec
    assert spec.temperature_range_c == (-1, 41)
    for t in (0, 10, 30, 40):
        assert_is_the_cell(spec, np.exp(0.02 * (25 - t)), t)


def test_missing_repeated_and_fast_rows_do_not_move_the_fit():
    log = drive(step_s=0.5)
    log.loc[100:140, "Voltage / V"] = np.nan
    log.loc[900:1200, SOC] = np.nan
    log = log.loc[np.sort(np.r_[log.index, log.index[::7]])]
    spec = fit(log, sample_time_s=0.5).spec
    assert_is_the_cell(spec, share=0.06)
    assert fit(log, sample_time_s=1).spec.operation.sample_time_s == 1


def test_charge_that_a_log_leaves_out_is_taken_from_its_counter():
    log = drive()
    log["Net Capacity / Ah"] = 2.0 * (log.pop(SOC) - 1)
    spec = fit(log.drop(index=range(600, 700)), initial_soc="full", capacity_ah=2).spec
    assert_is_the_cell(spec)


@pytest.mark.parametrize("seed", range(4))
def test_random_cells_are_predicted_within_their_bound(seed):
    random = np.random.default_rng(seed)
    taus_s = [random.uniform(4, 20), random.uniform(60, 600)][: seed % 3]
    cell = known_cell.model(10 ** random.uniform(-1, 2.7), random.uniform(0.3, 2), taus_s)
    spec = fit([drive(cell, seed=seed), drive(cell, seed=9)], rc_pairs=len(taus_s)).spec
    assert spec.errors.voltage_v < 0.004
    assert np.mean(misses_v(spec, drive(cell, seed=20)) <= spec.errors.voltage_v) > 0.97


@pytest.mark.parametrize(
    ("rows", "value", "words"),
    [(slice(None), 900.0, "never changes in log 1"), (slice(850, None), np.nan, "no reading from")],
)
def test_a_sensor_with_no_measurable_error_is_left_out(rows, value, words):
    log = drive(force=True)
    log.loc[rows, "Force / N"] = value
    result = fit(log)
    assert not result.spec.sensors
    assert words in " ".join(result.notes)


def test_a_sensor_with_no_unit_is_noted():
    result = fit(drive(force=True).rename(columns={"Force / N": "Force"}))
    assert "state one with --unit force=UNIT" in " ".join(result.notes)


def test_a_gap_in_the_current_does_not_move_the_capacity_and_is_noted_if_charge_is_counted():
    log = drive()
    log.loc[1400:, "Current / A"] = np.nan
    log.loc[1000:, "Test Time / s"] += 1e4
    assert fit(log).spec.cell.capacity_ah == pytest.approx(2.0, rel=1e-3)
    log = drive().drop(columns=SOC)
    log.loc[600:650, "Current / A"] = np.nan
    assert "Gaps in its current" in " ".join(fit(log, capacity_ah=2, initial_soc=1).notes)


def test_sparse_readings_and_long_steps_lose_no_sample():
    log = drive().assign(**{TEMPERATURE: np.nan})
    log.loc[::20, TEMPERATURE] = 25.0
    log.loc[::2, "Voltage / V"] = np.nan
    assert_is_the_cell(fit(log).spec)
    logs = [drive(seed=1), drive(seed=2)]
    counted = fit(logs, sample_time_s=20).to_pandas().samples[0]
    assert counted > 0.8 * sum(map(len, logs)) / 10


def test_an_ocv_table_may_be_a_data_frame():
    table = pd.DataFrame({"SOC / %": 100 * GRID, "OCV / mV": 1000 * TRUE_OCV})
    spec = fit(drive(), ocv=table, keep_ocv=True).spec
    assert spec.cell.ocv(GRID) == pytest.approx(TRUE_OCV)


def test_a_cold_cell_that_is_not_linear_keeps_its_ocv():
    warm, cold = drive(seed=1), drive(known_cell.model(scale=2), seed=2)
    cold["Voltage / V"] += 0.1 * np.arcsinh(np.minimum(cold["Current / A"], 0) / 0.1)
    result = fit([warm, cold[cold[SOC] > 0.5]], temperature_c={"1": 25, "2": 0})
    assert result.spec.cell.ocv(0.7, 0) == pytest.approx(known_cell.ocv_v(0.7), abs=0.02)
    assert "no load: SOC 0.10 to 0.50 at -1 to" in " ".join(result.notes)


def test_a_fit_displays_and_plots(found):
    assert "all under load" in found._repr_html_()
    line = found.plot(kind="curve", output="force").lines[-1]
    assert line.get_ydata()[-1] == pytest.approx(known_cell.force_n(1.0), abs=0.2)
    assert found.plot().lines[-2].get_ydata()[0] == found.spec.errors.voltage_v
