"""Each premise that blocks and the interval add, broken alone: just inside, then just outside."""

import numpy as np
import pytest
from cells import linear_cell
from logged_cell import (
    CURRENT,
    TEMPERATURE,
    VOLTAGE,
    alone,
    broken_premises,
    checked,
    logged,
    pulses,
    shifted,
)

import obsdesign

DRIVE = pulses((20, 3), (20, -1.5), (20, 0), repeats=40)
BLOCK = {"duration_s": 30.0, "below_v": 0.012, "above_v": 0.006}
RICH = {
    "rc": [],
    "polarisation": [
        {"r_ohm": {"soc": [0, 1], "values": [0.02, 0.01]}, "tau_s": 20.0, "saturation_a": 4.0},
        {"r_ohm": 0.01, "tau_s": 100.0},
    ],
    "hysteresis": {"voltage_v": 0.015, "charge_ah": 0.05},
}


def designed(block=None, errors=None, **changes):
    """With an exact current unless told otherwise, so that each limit is the stated one."""
    errors = {"voltage_v": 0.1, "current_a": 0.0, "block": BLOCK | (block or {})} | (errors or {})
    return obsdesign.design(linear_cell(errors=errors, **changes))


@pytest.fixture(scope="module")
def table():
    operation = {"max_load_a": 2.5, "tested_temperature_c": (20, 30)}
    return designed(cell=RICH, operation=operation)


@pytest.mark.parametrize(("side", "bound_v"), [("below", -0.012), ("above", 0.006)])
@pytest.mark.parametrize("first", [1800, 1811, 1829])
def test_each_side_of_a_block_at_any_alignment(table, side, bound_v, first):
    log, rows = logged(table, DRIVE), slice(first, first + 30)
    logs = [shifted(log, VOLTAGE, share * bound_v, rows) for share in (0.99, 1.01)]
    finding = alone(table, f"voltage blocks, {side}", *logs)
    assert (finding.time_s, finding.broken_samples) == (first + 29, 1)
    assert finding.used == pytest.approx(1.01, abs=0.005)
    assert f"errors.block.{side}_v" in finding.mend


def test_a_false_resistance_is_noted_against_the_premise_on_steps(table):
    steps = {"duration_s": 50.0, "filter_s": 2.0, "least_a": 0.2, "error_ohm": 0.001}
    stepped = designed({"steps": steps})
    log = logged(stepped, DRIVE)
    for false_ohm, words in (
        (0.00099, ("holds", "0.99 mOhm")),
        (-0.00101, ("is broken", "1.01 mOhm")),
    ):
        result = obsdesign.validate(stepped, shifted(log, VOLTAGE, false_ohm * log[CURRENT]))
        (note,) = result.notes
        assert result.holds and all(word in note for word in words)
    for untested in (log[:40], log[::2], logged(stepped, np.full(200, 1.0))):
        assert "was not tested" in obsdesign.validate(stepped, untested).notes[-1]
    assert not obsdesign.validate(table, logged(table, DRIVE)).notes


def test_a_spike_counts_against_the_samples_and_not_the_blocks(table):
    logs = [shifted(logged(table, DRIVE), VOLTAGE, error_v, 2000) for error_v in (0.0999, 0.1001)]
    assert alone(table, "voltage samples", *logs).time_s == 2000


def test_the_envelope_follows_the_soc_and_the_fading_load():
    below_v = {"soc": [0, 1], "values": [0.02, 0.0]}
    table = designed({"below_v": below_v, "below_v_per_a": 0.01, "load_memory_s": 60.0})
    # The block is a rest at SOC 0.5, and ends two blocks after a load of 2 A.
    log = logged(table, pulses((360, 2), (200, 0)))
    bound_v = 0.01 + 0.01 * 2 * np.exp(-1)
    logs = [shifted(log, VOLTAGE, -share * bound_v, slice(390, 420)) for share in (0.999, 1.001)]
    finding = alone(table, "voltage blocks, below", *logs)
    assert (finding.time_s, finding.soc) == (419, pytest.approx(0.5))
    assert finding.load_a == pytest.approx(2 * np.exp(-1))


@pytest.mark.parametrize(("sign", "side", "bound_v"), [(1, "above", 0.006), (-1, "below", 0.012)])
def test_the_first_hysteresis_is_free(table, sign, side, bound_v):
    logs = [
        shifted(logged(table, np.zeros(1500), h=sign * h), VOLTAGE, sign * bound_v)
        for h in (1, 1.01)
    ]
    alone(table, f"voltage blocks, {side}", *logs)


def test_hysteresis_is_no_excuse_once_charge_has_moved(table):
    log = logged(table, pulses((900, 2), (900, 0)))
    logs = [shifted(log, VOLTAGE, error_v, slice(1700, None)) for error_v in (0.0059, 0.0061)]
    alone(table, "voltage blocks, above", *logs)


def test_the_first_filtered_current_is_free_within_the_limits():
    table = designed(cell={"rc": [], "polarisation": RICH["polarisation"][1:]})
    (most_a,) = table.claim.initial_polarisation_a
    logs = [shifted(logged(table, DRIVE, first_a=most_a + a), VOLTAGE, -0.012) for a in (0, 0.1)]
    assert alone(table, "voltage blocks, below", *logs).first_time_s == 29


def test_a_sensor_has_its_own_block_bound():
    sensor = {"unit": "N", "curve": {"polynomial": [10, 50]}, "error": 3.0, "block_error": 0.5}
    table = designed(sensors={"force": sensor})
    logs = [
        shifted(logged(table, DRIVE), "Force / N", n, slice(707, 737)) for n in (-0.499, -0.501)
    ]
    assert "sensors.force.block_error" in alone(table, "force blocks", *logs).mend


def test_load(table):
    logs = [logged(table, pulses((107, 0), (20, 3 + a), (10, -1.5), (99, 0))) for a in (0, 0.01)]
    finding = alone(table, "load", *logs)
    assert (finding.time_s, finding.load_a) == (136, pytest.approx(2.5 + 0.02 / 3))


def test_the_tested_temperatures_need_no_column(table):
    log = logged(table, DRIVE)
    alone(table, "temperature", *(shifted(log, TEMPERATURE, k, 900) for k in (-5, -5.01)))
    assert checked(table, log.drop(columns=TEMPERATURE))["temperature"].status == "not tested"


@pytest.mark.parametrize("sign", [1, -1])
def test_the_current_error_has_a_share(sign):
    table = designed(errors={"current_a": 0.01, "current_share": 0.02})
    log = logged(table, pulses((600, 2), (600, -1)))
    error_a = sign * (0.01 + 0.02 * log[CURRENT].abs().to_numpy())
    alone(table, "charge count", *(shifted(log, CURRENT, s * error_a) for s in (1, 1.01)))


def test_a_log_shorter_than_a_block_tests_none(table):
    found = checked(table, logged(table, DRIVE[:29]))
    assert {found[c].status for c in ("load", "voltage blocks, above")} == {"not tested"}


def test_samples_either_side_of_a_gap_are_no_block(table):
    log = logged(table, np.zeros(3000))
    log = shifted(log, VOLTAGE, 0.022, slice(1985, 2115)).drop(range(2000, 2100))
    assert broken_premises(checked(table, log)) == {"timing"}


def test_the_load_before_the_log_is_free():
    table = designed({"below_v_per_a": 0.01, "load_memory_s": 60.0}, cell={"rc": []})
    bound_v = 0.012 + 0.01 * table.claim.initial_load_a * np.exp(-0.5)
    log = logged(table, np.zeros(200))
    logs = [shifted(log, VOLTAGE, -share * bound_v, slice(30)) for share in (0.999, 1.001)]
    alone(table, "voltage blocks, below", *logs)


def lapses(table, log):
    return bool((obsdesign.replay(table, log).flags & obsdesign.Flag.LONG_PAUSE).any())


@pytest.mark.parametrize("blocks", [False, True])
def test_light_load_lapses_when_the_observer_says_so(blocks):
    design = {"light_load_a": 0.5, "longest_pause_s": 300.0}
    if blocks:
        table = designed({"load_memory_s": 10.0}, design=design)
    else:
        table = obsdesign.design(linear_cell(design=design))
    size = table.observer.interval.block_samples
    rest, period = (1500 // size * size, 0), int(np.ceil(300 / size)) * size
    logs = [logged(table, pulses(rest, (n, 2), rest)) for n in (period - size, period)]
    finding = alone(table, "light load", *logs)
    assert finding.time_s == rest[0] + period - 1
    assert "light_load_a to at least 2" in finding.mend
    assert [lapses(table, log) for log in logs] == [False, True]
    assert checked(table, logs[0].iloc[:200])["light load"].status == "not tested"


@pytest.fixture(scope="module")
def in_service():
    """Flat but for a knee at the top, so that only a full charge pins the SOC."""
    ocv = {"soc": [0, 0.95, 1], "values": [3.25, 3.3, 3.6]}
    design = {"full_charge_every_h": 2.0, "full_charge_every_cycles": 0.5, "full_soc": 0.98}
    block = {"above_v": 0.007}  # a block across the knee lies 6.25 mV above the curve
    return designed(block, cell={"ocv": ocv, "soc_range": (0, 1), "rc": []}, design=design)


def test_full_charges_by_time(in_service):
    # The SOC is under 0.98 for all but 68 s of each 180 s at 2 A. The bounds add a few more.
    logs = [
        logged(in_service, pulses((120, 0), (180, 2), (rest, 0), (180, -2), (60, 0)), 0.999)
        for rest in (6940, 7000)
    ]
    finding = alone(in_service, "full charge", *logs)
    assert finding.unit == "h"
    assert checked(in_service, logs[0])["full charge"].status == "holds"
    assert checked(in_service, logs[0])["claim without full charge"].status == "holds"
    assert checked(in_service, logs[0].iloc[:5000])["full charge"].status == "not tested"


def test_full_charges_by_cycles(in_service):
    logs = [
        logged(in_service, pulses((120, 0), (n, 2), (n, -2), (60, 0)), 0.999) for n in (1840, 1880)
    ]
    assert alone(in_service, "full charge", *logs).unit == "cycles"


def test_a_full_cell_whose_readings_do_not_prove_it(in_service):
    finding = checked(in_service, logged(in_service, np.zeros(7300), 0.9805))["full charge"]
    assert finding.status == "broken"
    assert "lower design.full_soc" in finding.mend
