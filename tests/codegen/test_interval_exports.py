"""The exports of format version 2: the interval, the optional temperature and the saved state."""

import struct
import zlib
from itertools import product

import numpy as np
import pytest
from export_cases import CELLS, INTERVALS, LEARNING, over, version_1
from export_tools import RUNTIMES, need, octave, shell
from scipy.io import loadmat

import obsdesign
from obsdesign import Flag
from obsdesign.cell.export import interface_of

FITTED, PLAIN = INTERVALS["fitted"], INTERVALS["plain"]
each_runtime = pytest.mark.parametrize("runtime", RUNTIMES)


def currents_a(count):
    """Pulses at both limits, around a charge or a discharge that turns every 1500 steps."""
    mean_a = np.where(np.arange(count) // 1500 % 2, -1.8, 1.5)
    pulse = np.arange(count) % 100
    return np.select([pulse < 4, pulse < 8, pulse < 20], [4.0, -2.0, 0.0], mean_a)


def lagged(targets, time_constants, first):
    values = [first]
    for target, kept in zip(targets[:-1], np.exp(-time_constants), strict=False):
        values.append(target + kept * (values[-1] - target))
    return np.array(values)


def fitted_plant(voltage_sign, current_sign, capacity_sign, count=9000):
    """The cell of export_cases.py at 10 degC, with each error at its limit. Rows and the truth."""
    true_a, steps_s = currents_a(count), np.resize([0.981, 1.019, 1.0], count)
    moved = np.cumsum(true_a * steps_s) / (3600 * 2.0 * (1 + 0.03 * capacity_sign))
    soc = 0.6 - np.concatenate([[0.0], moved[:-1]])
    filtered_a = lagged(true_a / (1 + np.abs(true_a) / 3.0), steps_s / 12.0, -voltage_sign * 1.0)
    hysteresis = lagged(-np.sign(true_a), np.abs(true_a) * steps_s / 180.0, voltage_sign)
    voltage_v = 3.0 + soc - 0.026 * true_a - 0.0136 * filtered_a + 0.012 * hysteresis
    fixed_v, per_a = (0.004, 0.002) if voltage_sign > 0 else (0.006, 0.001)
    voltage_v += voltage_sign * (fixed_v + per_a * np.abs(true_a))
    read_a = true_a + current_sign * 0.999 * (0.01 + 0.005 * np.abs(true_a))
    return np.column_stack([np.roll(steps_s, 1), read_a, voltage_v, np.full(count, 10.0)]), soc


def plain_plant(voltage_sign, current_sign, _, count=9000):
    true_a, steps_s = currents_a(count), np.resize([0.981, 1.019, 1.0], count)
    soc = 0.6 - np.concatenate([[0.0], np.cumsum(true_a * steps_s)[:-1] / 7200])
    rc_v = lagged(0.01 * true_a, steps_s / 20.0, -voltage_sign * 0.02)
    voltage_v = 3.0 + soc - 0.02 * true_a - rc_v + voltage_sign * 0.01
    read_a = true_a + current_sign * 0.00999
    return np.column_stack([np.roll(steps_s, 1), read_a, voltage_v, np.full(count, 25.0)]), soc


PLANTS = {FITTED: fitted_plant, PLAIN: plain_plant}


def assert_holds(results, soc):
    assert (results["soc_low"] <= soc).all() and (soc <= results["soc_high"]).all()
    assert (np.abs(results["soc"] - soc) <= results["soc_error_bound"]).all()


@over(INTERVALS.values())
def test_in_float32_the_interval_holds_a_plant_at_its_limits(maker, case):
    claim, nearest = case.table.claim, 1.0
    general = claim.without_full_charge or claim
    for signs, first_soc in product(product((-1, 1), repeat=3), (0.0, None)):
        rows, soc = PLANTS[case](*signs)
        results = maker("c", case)(initial_soc=first_soc).run(rows)
        assert not results["flags"].any()
        assert_holds(results, soc)
        settled = results[int(general.settling_time_s) + 1 :]
        assert settled["soc_error_bound"].max() <= general.soc_error_bound
        nearest = min(nearest, (soc - results["soc_low"]).min(), (results["soc_high"] - soc).min())
    assert nearest < 0.001  # or the plant would prove little


@over(INTERVALS.values())
def test_in_float32_it_outlasts_faults_and_comes_back(maker, case):
    rows, soc = PLANTS[case](1, -1, 1)
    rows[1000:1030, 1] = rows[2000:2100, 2] = np.nan
    rows[3060, 0] += rows[3000:3060, 0].sum()
    rows, soc = (np.delete(values, np.s_[3000:3060], axis=0) for values in (rows, soc))
    results = maker("c", case)().run(rows)
    assert_holds(results, soc)
    width = results["soc_high"] - results["soc_low"]
    assert width[3000] > 1.5 * width[-1] and not (results["flags"] & Flag.UNPROVED).any()


@each_runtime
def test_a_rest_widens_the_interval_and_an_unknown_one_loses_it_until_a_cut(maker, runtime):
    make, rows = maker(runtime, PLAIN), PLAIN.steady_rows(400, 0.0, 3.6)
    observer = make()
    before, saved = observer.run(rows)[-1], observer.save()
    observer.restore(saved, rest_s=3600.0)
    after = observer.run(rows[:1])[0]
    assert after["soc_high"] - before["soc_high"] == pytest.approx(0.01 / 2.0, rel=0.01)
    assert after["flags"] == 0
    observer.restore(saved)
    results = observer.run(PLAIN.steady_rows(400, 0.0, 3.3))
    assert results[["soc_error_bound", "flags"]][0].tolist() == (1.0, Flag.UNPROVED)
    assert results["flags"][-1] == 0 and 0.28 < results["soc_low"][-1] < 0.3


@over([PLAIN, CELLS["rc-gains-no-rc"]])
@each_runtime
def test_a_tested_temperature_is_optional(maker, runtime, case):
    rows = case.steady_rows(3, 0.0, 3.6)
    rows[:, -1] = np.nan, 25.0, 31.0
    flags = maker(runtime, case)(initial_soc=0.6).run(rows)["flags"]
    assert (flags & ~Flag.UNPROVED.value).tolist() == [0, 0, Flag.OUT_OF_LIMITS]


def test_python_unpacks_as_it_always_did(exported):
    estimate = exported(PLAIN).Observer(initial_soc=0.6).step(current_a=0, voltage_v=3.6)
    soc, bound, flags = estimate
    assert (soc, bound, flags) == (estimate.soc, estimate.soc_error_bound, 0)
    assert (estimate.soc_low, estimate.soc_high) == pytest.approx((0.05, 0.95), abs=1e-6)
    assert "soc_high=0.95" in repr(estimate)


def test_matlab_takes_the_call_of_version_1(tmp_path):
    obsdesign.export(PLAIN.table, tmp_path, to="matlab")
    call = "[s, soc, bound, flags] = soc_step(soc_init(0.6), 1, 0, 3.6); disp([10 * soc, flags])"
    assert octave(tmp_path, call).split()[:2] == ["6", "0"]


def test_c_has_the_members_of_version_1_where_they_were(built):
    folder, _ = built(PLAIN)
    places = {"soc": 0, "soc_error_bound": 4, "flags": 8, "soc_low": 12, "soc_high": 16}
    same = " && ".join(f"offsetof(soc_estimate, {name}) == {at}" for name, at in places.items())
    (folder / "members.cpp").write_text(f'#include "soc_observer.h"\nstatic_assert({same}, "");\n')
    shell(folder, need("g++"), "-fsyntax-only", "members.cpp")


def test_version_1_carries_nothing_of_version_2(exported, tmp_path):
    variables = loadmat(obsdesign.export(version_1("temperature"), tmp_path, to="matlab")[0])
    assert "innovation_limits" in variables and not {"error_v", "hysteresis_v"} & set(variables)
    assert not hasattr(exported(CELLS["temperature"]), "ERROR_V")


@each_runtime
def test_a_state_that_cannot_occur_is_refused(maker, runtime):
    observer = maker(runtime, FITTED)()
    observer.run(fitted_plant(1, 1, 1, count=110)[0])
    saved, offsets, offset = observer.save(), {}, 12
    for slot in interface_of(obsdesign.verify(FITTED.table)).estimator.saved_slots:
        offsets[slot.field] = offset, "<" + slot.code
        offset += struct.calcsize(slot.code)
    negative = "high drift radius variance stale_a hysteresis_error load_a mean_load_a anchor_high"
    impossible = dict.fromkeys([*negative.split(), "drift_since_full", "blocks_since_full"], -0.1)
    impossible |= {"low": 0.99, "hysteresis": 1.1, "samples": 20, "temperature_c": 300.0}
    impossible |= {"current_a": 100.0, "filtered_a": 100.0}
    for name, value in impossible.items():
        body = bytearray(saved[:-4])
        struct.pack_into(offsets[name][1], body, offsets[name][0], value)
        with pytest.raises((obsdesign.InputError, ValueError), match="corrupt"):
            observer.restore(bytes(body) + struct.pack("<I", zlib.crc32(body)), rest_s=0)


@over([*INTERVALS.values(), LEARNING])
def test_every_state_that_c_reaches_can_be_restored(maker, case):
    firmware, reference = maker("c", case)(), maker("reference", case)()
    for index, row in enumerate(case.faulty_rows(1000, seed=9)[700:, None]):
        firmware.run(row)
        saved = firmware.save()
        reference.restore(saved, rest_s=0)
        assert reference.save() == saved
        firmware.restore(saved, rest_s={50: 1e9, 150: None}.get(index, 0))
