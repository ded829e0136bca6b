"""Each premise of a table without blocks, broken alone: just inside, then just outside."""

import numpy as np
import pytest
from cells import linear_cell
from logged_cell import (
    CURRENT,
    REFERENCE,
    TEMPERATURE,
    TIME,
    VOLTAGE,
    alone,
    broken_premises,
    checked,
    logged,
    pulses,
    shifted,
)

import obsdesign

DRIVE = pulses((60, 3), (30, -1.5), (30, 0), repeats=20)  # takes 37.5 points


@pytest.fixture(scope="module", params=[False, True], ids=["version 1", "version 2"])
def design(request):
    return {"interval": request.param}


@pytest.fixture(scope="module")
def table(design):
    return obsdesign.design(linear_cell(design=design))


@pytest.fixture(scope="module")
def tolerant(design):
    tolerances = {"capacity": 0.05, "resistance": 0.2, "hysteresis_v": 0.004}
    cell = {"coulombic_efficiency": 0.95}
    return obsdesign.design(linear_cell(tolerances=tolerances, cell=cell, design=design))


def test_an_exact_log_uses_none_of_its_error_bounds(table):
    found = checked(table, logged(table, np.tile(pulses((600, 2), (600, -2)), 4)))
    assert {finding.status for finding in found.values()} == {"holds"}
    assert found["voltage samples"].used == 0
    assert found["charge count"].used == 0
    assert found["discharge current"].used == pytest.approx(1.99 / 4)


@pytest.mark.parametrize(("sign", "start"), [(1, 0.15), (-1, 0.85)])
def test_soc_range(table, sign, start):
    logs = [logged(table, pulses((n, sign)), start) for n in (720, 723)]
    finding = alone(table, "SOC range", *logs)
    assert (finding.first_time_s, finding.time_s) == (721, 722)
    assert finding.excess == pytest.approx(2 / 7200, abs=2e-6)
    assert not broken_premises(checked(table, logs[1], reference_error=0.001))


@pytest.mark.parametrize(("side", "limit_a"), [("discharge", 4), ("charge", -2)])
def test_current_limits_allow_for_the_error_of_the_reading(table, side, limit_a):
    logs = [
        logged(table, pulses((200, 1), (1, limit_a + np.sign(limit_a) * over_a), (50, 0)))
        for over_a in (0.009, 0.011)
    ]
    finding = alone(table, f"{side} current", *logs)
    assert (finding.time_s, finding.broken_samples) == (200, 1)
    assert finding.excess == pytest.approx(0.001, abs=1e-6)
    assert f"operation.max_{side}_a" in finding.mend


@pytest.mark.parametrize("sign", [1, -1])
def test_timing(table, sign):
    steps_s = [np.where(np.arange(len(DRIVE)) == 700, 1 + sign * off, 1) for off in (0.02, 0.021)]
    finding = alone(table, "timing", *(logged(table, DRIVE, steps_s=steps) for steps in steps_s))
    assert finding.time_s == pytest.approx(701 + sign * 0.021)
    assert "timing_jitter to at least 0.021" in finding.mend


def test_a_gap_under_load_blames_neither_the_voltage_nor_the_count(table):
    log = logged(table, DRIVE)
    finding = alone(table, "timing", log, log.drop(range(610, 1000)))
    assert finding.time_s == 1000
    assert "Split" in finding.mend


def test_a_slower_log_is_told_to_design_for_its_rate(table):
    found = checked(table, logged(table, DRIVE).iloc[::10])
    assert broken_premises(found) == {"timing"}
    assert "sample_time_s = 10" in found["timing"].mend


def test_a_faster_log_is_averaged(table):
    log = logged(table, np.repeat(DRIVE[:600], 10), steps_s=0.1)
    finding = alone(table, "voltage samples", log, shifted(log, VOLTAGE, 0.012, slice(4000, 4010)))
    assert (finding.time_s, finding.broken_samples) == (pytest.approx(400), 1)


def test_repeated_times_are_no_fault(table):
    log = logged(table, DRIVE)
    assert not broken_premises(checked(table, log.iloc[np.sort([*log.index, 0, 59, 2399])]))


@pytest.mark.parametrize("column", [VOLTAGE, CURRENT])
def test_missing_readings(table, column):
    log = logged(table, DRIVE)
    finding = alone(table, "readings", log, shifted(log, column, np.nan, slice(500, 560)))
    assert (finding.first_time_s, finding.broken_samples) == (500, 60)


@pytest.mark.parametrize("sign", [1, -1])
def test_voltage(table, sign):
    # The current's error of 10 mA explains 0.3 mV across the 30 mOhm.
    log = logged(table, DRIVE)
    logs = [shifted(log, VOLTAGE, sign * error_v, 1210) for error_v in (0.01029, 0.01032)]
    finding = alone(table, "voltage samples", *logs)
    assert (finding.time_s, finding.load_a, finding.temperature_c) == (1210, 3, 25)
    assert finding.soc == log[REFERENCE][1210]
    assert finding.excess == pytest.approx(2e-5, abs=2e-6)
    assert ("above" if sign > 0 else "below") in finding.detail


def test_a_sensor(example_table):
    table = example_table("lfp-force")
    sensor = table.model.sensors["force"]
    log, column = logged(table, DRIVE / 3), f"Force / {sensor.unit}"
    logs = [shifted(log, column, share * sensor.error, 900) for share in (0.99, 1.01)]
    assert "sensors.force.error" in alone(table, "force samples", *logs).mend


@pytest.mark.parametrize("sign", [1, -1])
def test_the_first_rc_voltage_is_free_within_its_premise(table, sign):
    most_v = table.claim.initial_rc_error_v[0]
    logs = [
        shifted(logged(table, DRIVE, first_v=sign * first_v), VOLTAGE, -sign * 0.01)
        for first_v in (most_v, most_v + 0.001)
    ]
    assert alone(table, "voltage samples", *logs).first_time_s == 0


@pytest.mark.parametrize("sign", [1, -1])
def test_every_tolerance_may_sit_at_its_limit_at_once(tolerant, sign):
    def log(resistance):
        exact = logged(tolerant, pulses((900, 3)), resistance=resistance, capacity=1 + sign * 0.05)
        return shifted(shifted(exact, VOLTAGE, -sign * 0.014), CURRENT, sign * 0.01)

    alone(tolerant, "voltage samples", log(1 + sign * 0.2), log(1 + sign * 0.201))


@pytest.mark.parametrize("sign", [1, -1])
def test_capacity(tolerant, sign):
    # The current's error explains a further 10 mA of the 2 A.
    edge = (1 + sign * 0.05) * 2 / (2 - sign * 0.01)
    logs = [logged(tolerant, pulses((1500, 2)), capacity=edge + sign * o) for o in (-1e-4, 1e-4)]
    finding = alone(tolerant, "charge count", *logs)
    assert f"{100 + sign * 5.5:.1f} %" in finding.detail
    assert "tolerances.capacity to at least 0.05" in finding.mend


def test_the_capacity_is_one_constant(tolerant):
    def log(off):
        return logged(tolerant, pulses((1200, 2)), capacity=1).assign(
            **{
                REFERENCE: 0.6
                - np.append(0, np.cumsum(pulses((600, 1 + off), (599, 1 - off)))) / 3600
            }
        )

    finding = alone(tolerant, "charge count", log(0.0049), log(0.0052))
    assert "No constant capacity" in finding.detail


@pytest.mark.parametrize("sign", [1, -1])
def test_the_current_error_counts_over_every_stretch(table, sign):
    log = logged(table, DRIVE)
    logs = [shifted(log, CURRENT, sign * a, slice(1000, 1100)) for a in (0.01, 0.0105)]
    assert "From 1000 to 1100 s" in alone(table, "charge count", *logs).detail


def test_the_reference_may_be_off_by_its_stated_error(table):
    log = logged(table, DRIVE)
    logs = [
        shifted(shifted(log, REFERENCE, off, 800), REFERENCE, -off, 801) for off in (0.005, 0.0051)
    ]
    alone(table, "charge count", *logs, reference_error=0.005)


def test_temperature(example_table):
    table = example_table("temperature")
    model = table.model
    hottest_c = model.temperature_range_c[1]
    log = logged(table, DRIVE / 3, temperature_c=np.linspace(5, hottest_c, len(DRIVE)))
    error_c = model.errors.temperature_c
    logs = [shifted(log, TEMPERATURE, error_c + over_c) for over_c in (0, 0.001)]
    assert alone(table, "temperature", *logs).excess == pytest.approx(0.001, abs=1e-6)


def test_pairs_that_vary_are_followed():
    r_ohm = {"soc": [0, 1], "values": [0.03, 0.005]}
    table = obsdesign.design(linear_cell(cell={"rc": [{"r_ohm": r_ohm, "c_farad": 2000.0}]}))
    log = logged(table, DRIVE)
    alone(table, "voltage samples", *(shifted(log, VOLTAGE, v, 2330) for v in (0.01, 0.0106)))


def test_duty():
    table = obsdesign.design(linear_cell(design={"current_window_a": (-1, 1)}))
    duty = table.observer.duty
    logs = [
        logged(table, pulses((100, 0), (duty.pause_samples + more, 2), (duty.period_samples, 0)))
        for more in (0, 1)
    ]
    finding = alone(table, "duty", *logs)
    assert (finding.first_time_s, finding.excess) == (100 + duty.pause_samples, 1)
    assert checked(table, logs[0].iloc[:300])["duty"].status == "not tested"


def test_both_bounds_are_checked_against_the_reference(table):
    log = logged(table, np.tile(pulses((600, 2), (600, -2)), 4))
    bound = table.claim.soc_error_bound
    found = checked(table, shifted(log, VOLTAGE, bound + 0.002))
    assert found["fixed claim"].excess == pytest.approx(0.002, abs=5e-4)
    assert found["fixed claim"].first_time_s >= table.claim.settling_time_s
    assert found["running bound"].status == "broken"
    assert checked(table, shifted(log, VOLTAGE, bound - 0.002))["fixed claim"].status == "holds"


def test_the_running_bound_ends_where_the_observer_says(table):
    log = shifted(logged(table, DRIVE), VOLTAGE, 0.004)
    room = log[REFERENCE][2000] - obsdesign.replay(table, log).soc_low[2000]
    inside, outside = (
        checked(table, shifted(log, REFERENCE, -room - off, 2000))["running bound"]
        for off in (-1e-4, 1e-4)
    )
    assert (inside.status, outside.status, outside.time_s) == ("holds", "broken", 2000)
    assert outside.excess == pytest.approx(1e-4, abs=2e-6)


def test_what_a_log_cannot_show_is_not_tested(table):
    result = obsdesign.validate(table, logged(table, np.zeros(1)))
    assert result.not_tested == ["timing", "charge count", "fixed claim"]
    assert "Not tested: timing; charge count; fixed claim." in result.summary
    outside = checked(table, logged(table, np.zeros(50), 0.02))
    assert outside["voltage samples"].status == "not tested"
    assert outside["charge count"].status == "not tested"


def test_a_known_start_stands_in_for_a_reference(tolerant):
    log = logged(tolerant, DRIVE, capacity=0.95).drop(columns=REFERENCE)
    log = shifted(shifted(log, CURRENT, 0.01), VOLTAGE, -0.014)
    result = obsdesign.validate(tolerant, log, initial_soc=0.6, reference_error=0)
    assert result.holds
    assert "charge count" in result.not_tested
    assert "was counted" in result.notes[-1]
    assert broken_premises(checked(tolerant, log, initial_soc=0.63)) == {"voltage samples"}


def test_the_soc_is_counted_between_sparse_references(tolerant):
    log = logged(tolerant, DRIVE, capacity=1.05)
    log[REFERENCE] = log[REFERENCE].where(log[TIME] % 1000 == 300)
    for row in (250, 1800):
        outside = shifted(log, VOLTAGE, 0.06, row)
        assert alone(tolerant, "voltage samples", log, outside).time_s == row
    assert checked(tolerant, log)["charge count"].status == "holds"


def test_a_local_claim_is_replayed_from_starts_that_it_allows(design):
    table = obsdesign.design(linear_cell(design=design | {"initial_soc_error": 0.1}))
    found = checked(table, logged(table, DRIVE))
    assert found["running bound"].status == "holds"
    assert not broken_premises(found)
