"""The learnt capacity, in the reference and in every export, against a separately written cell."""

import ctypes
import json
import struct
import zlib
from itertools import product

import numpy as np
import pandas as pd
import pytest
from ageing_cell import MODEL_AH, STEP_S, YEAR_S, AgeingCell, ageing_spec
from cells import linear_cell
from export_cases import INTERVALS, designed
from export_drivers import LearningCell
from export_tools import RUNTIMES, octave
from pages import read
from scipy.signal import lfilter

import obsdesign
from obsdesign import Flag, InputError
from obsdesign.cell.export import interface_of
from obsdesign.cell.swings import list_swings, swing_current_a, swing_rest_s

LEARNING = designed(LearningCell, "ageing", ageing_spec)
each_runtime = pytest.mark.parametrize("runtime", RUNTIMES)


def held(observer, rows, soc, capacity_ah):
    """The results of a run in which neither interval loses the truth."""
    results = observer.run(rows)
    assert (results["soc_low"] <= soc).all() and (soc <= results["soc_high"]).all()
    assert (results["capacity_low_ah"] <= capacity_ah).all()
    assert (capacity_ah <= results["capacity_high_ah"]).all()
    assert not (results["flags"] & Flag.CONTRADICTION).any()
    return results


def cycle(observer, cell, voltage_lean=0.0, current_lean=0.0, ends=(0.07, 0.93)):
    runs = [cell.run(cell.towards(soc, 1.5), voltage_lean, current_lean) for soc in ends]
    return held(observer, *(np.concatenate(part) for part in zip(*runs, strict=True)))


def width(result):
    return result["capacity_high_ah"] / result["capacity_low_ah"] - 1


def taught(make, share=0.85):
    observer, cell = make(), AgeingCell(share)
    last = [cycle(observer, cell) for _ in range(2)][-1][-1]
    return observer, cell, last


@each_runtime
@pytest.mark.parametrize("share", [0.76, 1.0, 1.24])
def test_two_cycles_find_the_capacity(maker, runtime, share):
    _, _, last = taught(maker(runtime, LEARNING), share)
    assert last["capacity_ah"] == pytest.approx(share * MODEL_AH, rel=0.02)
    assert width(last) < 0.08


@pytest.mark.parametrize("runtime", ["reference", "c"])
def test_the_enclosure_holds_and_is_tight_with_every_error_at_its_limit(maker, runtime):
    nearest = 1.0
    for voltage, current, ageing in product((-1, 1), repeat=3):
        observer = maker(runtime, LEARNING)()
        cell = AgeingCell(1 + 0.24 * ageing, -0.000999 * ageing, -0.0999 * ageing)
        for soc, side in [(0.06, 1), (0.94, -1)] * 2:
            currents_a = cell.towards(soc, 1.0)
            # The voltage's error turns over on the way, which stretches or shrinks the swing.
            leans = voltage * side * np.sign(np.arange(len(currents_a)) - len(currents_a) / 2)
            rows, true_soc, true_ah = cell.run(currents_a, leans, current * side)
            results = held(observer, rows, true_soc, true_ah)
        below, above = results["capacity_low_ah"] / true_ah, results["capacity_high_ah"] / true_ah
        nearest = min(nearest, (1 - below).min(), (above - 1).min())
    assert nearest < 0.004  # or the cell would prove little


def test_a_life_of_500_cycles_in_float32(maker):
    rng, observer = np.random.default_rng(3), maker("c", LEARNING)()
    cell, bounds = AgeingCell(1.0, per_cycle=-0.000575, per_year=-0.05), []
    for number in range(500):
        cell.resistance = 1 + 0.199 * number / 500
        leans, ends = rng.uniform(-1, 1, 2), (rng.uniform(0.07, 0.2), rng.uniform(0.8, 0.93))
        results = cycle(observer, cell, *leans, ends)
        bounds.append(np.mean(results["soc_error_bound"]))
        if number % 3 == 0:
            rest_s = rng.uniform(60, 2 * 86400)
            cell.rest(rest_s)
            observer.restore(observer.save(), rest_s=None if number % 30 == 0 else rest_s)
    assert 0.77 < cell.share < 0.8
    assert results["capacity_ah"][-1] == pytest.approx(cell.share * MODEL_AH, rel=0.02)
    assert np.mean(bounds[-20:]) < 1.5 * np.mean(bounds[2:22])


@pytest.mark.parametrize("per_cycle", [-0.02, 0.02])
def test_a_cell_that_ages_as_fast_as_stated_is_followed(per_cycle):
    table = obsdesign.design(ageing_spec(ageing_per_cycle=0.02))
    cell = AgeingCell(1 - 11 * per_cycle, per_cycle=0.999 * per_cycle)
    runs = [cell.run(cell.towards(soc, 1.5), 1.0, 1.0) for soc in (0.08, 0.92) * 20]
    rows, soc, true_ah = (np.concatenate(part) for part in zip(*runs, strict=True))
    replay = obsdesign.replay(table, as_log(rows, soc))
    assert (replay.capacity_low_ah <= true_ah).all() and (true_ah <= replay.capacity_high_ah).all()
    assert not replay.flags.any() and not any("outside" in note for note in replay.notes)
    assert replay.capacity_ah[-1] == pytest.approx(true_ah[-1], rel=0.03)

    log = as_log(rows, soc)
    assert obsdesign.validate(table, log).holds
    assert not obsdesign.validate(LEARNING.table, log).holds


def as_log(rows, soc):
    time_s = STEP_S * np.arange(len(rows))
    columns = {"Test Time / s": time_s, "Current / A": -rows[:, 1], "Voltage / V": rows[:, 2]}
    return pd.DataFrame(columns | {"Reference SOC / 1": soc})


def test_what_is_learnt_narrows_the_count(maker):
    """With no voltage, counting is all that there is."""
    widths = []
    for observer, cell in (
        (maker("c", LEARNING)(), AgeingCell(0.85)),
        taught(maker("c", LEARNING))[:2],
    ):
        held(observer, *cell.run(np.zeros(100)))
        rows, soc, true_ah = cell.run(cell.towards(0.4, 1.5))
        rows[:, 2] = np.nan
        last = held(observer, rows, soc, true_ah)[-1]
        widths.append(last["soc_high"] - last["soc_low"])
    assert widths[0] > 0.2 and widths[1] < 0.07
    assert last["soc"] == pytest.approx(soc[-1], abs=0.005)


@each_runtime
def test_it_outlasts_a_reboot_and_widens_as_stated(maker, runtime):
    observer, cell, last = taught(maker(runtime, LEARNING))
    saved, (rows, _, _) = observer.save(), cell.run(np.zeros(1))
    for rest_s, aged in ((60.0, 0.0), (YEAR_S / 2, 0.05), (None, 0.01)):
        observer.restore(saved, rest_s=rest_s)
        gained_ah = observer.run(rows)[0]["capacity_high_ah"] - last["capacity_high_ah"]
        assert aged - 1e-4 <= gained_ah / MODEL_AH <= 1.8 * aged + 1e-4
    observer.restore(saved, rest_s=0)
    observer.restart()
    gained_ah = observer.run(rows)[0]["capacity_high_ah"] - last["capacity_high_ah"]
    assert 0.01 <= gained_ah / MODEL_AH <= 0.018


@each_runtime
def test_a_contradiction_or_a_long_gap_forgets_it(maker, runtime):
    observer, cell, last = taught(maker(runtime, LEARNING))
    saved, (rows, _, _) = observer.save(), cell.run(np.zeros(8))
    for column, value in ((2, 3.3), (0, 2e6)):
        observer.restore(saved, rest_s=0)
        spoilt = rows.copy()
        spoilt[:, column] = value
        after = observer.run(spoilt)[-1]
        assert (after["capacity_low_ah"], after["capacity_high_ah"]) == pytest.approx(
            (1.5, 2.5), 1e-4
        )
        assert after["capacity_ah"] == pytest.approx(last["capacity_ah"], rel=0.002)


def test_the_cell_ages_while_its_current_is_missing(maker):
    observer, cell, _ = taught(maker("c", LEARNING), share=1.0)
    cell.per_cycle = -0.000999
    for soc in (0.1, 0.9) * 120:
        rows, true_soc, true_ah = cell.run(cell.towards(soc, 2.0, rest_steps=0))
        rows[:, 1] = np.nan
        held(observer, rows, true_soc, true_ah)
    assert cell.share < 0.92


def test_it_is_carried_to_a_new_table(maker, exported, tmp_path):
    _, _, last = taught(maker("reference", LEARNING))
    known_ah = float(last["capacity_low_ah"]), float(last["capacity_high_ah"])
    spec = ageing_spec()
    smaller = spec.model_copy(update={"cell": spec.cell.model_copy(update={"capacity_ah": 1.8})})
    sample = {"current_a": 0.0, "voltage_v": 3.5}
    first = obsdesign.Observer(obsdesign.design(smaller), initial_capacity_ah=known_ah).step(
        **sample
    )
    assert 0.018 <= known_ah[0] - first.capacity_low_ah <= 0.04
    assert 0.018 <= first.capacity_high_ah - known_ah[1] <= 0.04
    assert first.capacity_ah == pytest.approx(1.7, rel=0.02)

    expected = obsdesign.Observer(LEARNING.table, initial_capacity_ah=known_ah).step(**sample)
    in_python = exported(LEARNING).Observer(initial_capacity_ah=known_ah).step(**sample)
    firmware = maker("c", LEARNING)()
    assert firmware.library.soc_carry_capacity(firmware.state, *map(ctypes.c_float, known_ah))
    obsdesign.export(LEARNING.table, tmp_path, to="matlab")
    call = f"[s, z, b, f, l, h, q, low] = soc_step(soc_init([], {list(known_ah)}), 5, 0, 3.5);"
    lows_ah = [
        in_python.capacity_low_ah,
        firmware.run(LEARNING.steady_rows(1, 0.0, 3.5))[0]["capacity_low_ah"],
        float(octave(tmp_path, call + "fprintf('%.9f\\n', low)").split()[0]),
    ]
    assert lows_ah == pytest.approx([expected.capacity_low_ah] * 3, rel=1e-6)


@each_runtime
def test_a_carried_capacity_ages_before_the_first_sample(maker, runtime):
    saved = obsdesign.Observer(LEARNING.table, initial_capacity_ah=(2.0, 2.0)).save()
    observer, rows, highs_ah = maker(runtime, LEARNING)(), LEARNING.steady_rows(1, 0.0, 3.5), []
    for rest_s in (0, YEAR_S, None):
        observer.restore(saved, rest_s=rest_s)
        observer.restore(observer.save(), rest_s=0)
        highs_ah.append(observer.run(rows)[0]["capacity_high_ah"])
    assert highs_ah[1] - highs_ah[0] >= 0.1 * MODEL_AH
    assert 0.01 <= (highs_ah[2] - highs_ah[0]) / MODEL_AH <= 0.02


def test_what_a_kept_capacity_assumes_is_stated():
    spec = linear_cell(
        cell={"capacity_ah": {"temperature_c": [0, 20], "values": [1.6, 2.0]}},
        operation={"temperature_range_c": (0, 10)},
        tolerances={"capacity": 0.25},
        design={"learn_capacity": True},
    )
    text = " ".join(obsdesign.verify(obsdesign.design(spec)).assumptions)
    assert "the model's 1.8 Ah" in text
    assert "held the truth at its sample, as the capacity at 10 degC" in text
    assert "the assumptions must also have held before it" in text


@pytest.mark.parametrize("given", [(3.0, 4.0), (2.0, 1.9), (0.0, 2.0), (np.nan, 2.0), 2.0, "ab"])
def test_a_capacity_that_cannot_be_is_refused(given):
    with pytest.raises(InputError, match=r"initial_capacity_ah: give \(low, high\).*1\.5 to 2\.5"):
        obsdesign.Observer(LEARNING.table, initial_capacity_ah=given)


def test_a_table_that_learns_nothing_shows_and_takes_no_capacity():
    table = INTERVALS["plain"].table
    assert obsdesign.Observer(table).step(current_a=0, voltage_v=3.5).capacity_ah is None
    with pytest.raises(InputError, match=r"design\.learn_capacity"):
        obsdesign.Observer(table, initial_capacity_ah=(1.9, 2.1))


@each_runtime
def test_a_saved_capacity_that_cannot_occur_is_refused(maker, runtime):
    observer = taught(maker(runtime, LEARNING))[0]
    saved, offsets, offset = observer.save(), {}, 12
    for slot in interface_of(obsdesign.verify(LEARNING.table)).estimator.saved_slots:
        offsets[slot.field], offset = offset, offset + struct.calcsize(slot.code)
    impossible = {"scale": 0.0, "scale_low": 1.249, "scale_high": 1.3, "aged": -0.1}
    for name, value in (impossible | {"mark_soc": 1.5, "mark_moved": 9.0}).items():
        body = bytearray(saved[:-4])
        struct.pack_into("<f", body, offsets[name], value)
        with pytest.raises((InputError, ValueError), match="corrupt"):
            observer.restore(bytes(body) + struct.pack("<I", zlib.crc32(body)), rest_s=0)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [({}, "set tolerances.capacity"), ({"interval": False}, "it needs the interval")],
)
def test_learning_needs_a_tolerance_and_an_interval(changes, cause):
    with pytest.raises(InputError, match=rf"design\.learn_capacity: {cause}"):
        obsdesign.design(linear_cell(design={"learn_capacity": True, **changes}))


@pytest.mark.parametrize(
    ("path", "value", "where"),
    [
        (("model", "tolerances", "capacity"), 0.0, "ageing"),
        (("observer", "interval", "ageing", "per_cycle"), 1.0, "bound"),
    ],
)
def test_a_false_table_is_refuted(path, value, where):
    data = part = json.loads(LEARNING.table.to_json())
    for key in path[:-1]:
        part = part[key]
    part[path[-1]] = value
    verdict = obsdesign.verify(obsdesign.GainTable.model_validate(data))
    assert [check.where for check in verdict.checks if not check.holds] == [where]


@pytest.mark.parametrize(
    ("resistance", "design", "ends"),
    [
        (0.0, {"learn_capacity": True}, (1.0, 1.34)),
        (0.1, {"learn_capacity": True}, (0.9, 1.1)),
        (0.0, {"learn_capacity": True, "resistance_growth": 0}, (1.0, 1.0)),
        (0.1, {"resistance_growth": 0.5}, (0.9, 1.65)),
    ],
)
def test_the_resistances_of_an_ageing_cell_may_grow(resistance, design, ends):
    tolerances = {"capacity": 0.25, "resistance": resistance}
    pair = {"r_ohm": 0.01, "c_farad": 2000.0}
    table = obsdesign.design(linear_cell(cell={"rc": [pair]}, tolerances=tolerances, design=design))
    cell, share = table.model.cell, table.model.tolerances.resistance
    for factor in (cell.r0_ohm / 0.02, cell.rc[0].r_ohm / 0.01, 2000.0 / cell.rc[0].c_farad):
        low, high = factor * (1 - share), factor * (1 + share)
        assert low <= ends[0] and ends[1] <= high and (low, high) == pytest.approx(ends, 1e-5)
    assert any("may grow" in note for note in table.origin.notes) == (cell.r0_ohm != 0.02)
    assert bool(obsdesign.verify(table).cautions()) == (share == 0)


def test_stress_watches_the_capacity(monkeypatch):
    table = LEARNING.table
    assert not obsdesign.stress(table, runs=30).broken
    monkeypatch.setattr("obsdesign.cell.adversary.reference_capacity_ah", lambda _: 2.2)
    assert "The truth left its interval." in obsdesign.stress(table, runs=30).lines()


def test_the_swings_of_the_certificate_are_what_the_worst_readings_leave(maker, tmp_path):
    swings = list_swings(obsdesign.verify(LEARNING.table).interval)
    swing, furthest = swings[2], 0.0
    length = swing.upper_soc - swing.lower_soc
    # At 1 V for the whole range, SOCs twice the voltage's error apart can read alike.
    assert swing.accuracy == pytest.approx(length / (length - 0.04 - 2 * swing.drift) - 1, rel=0.1)
    for voltage, current in product((-1, 1), repeat=2):
        observer, cell = maker("c", LEARNING)(), AgeingCell(1.0, soc=0.1 + length)
        for soc, side in [(0.1, 1), (0.1 + length, -1)] * 4:
            currents_a = cell.towards(soc, 1.0)
            leans = voltage * side * np.sign(np.arange(len(currents_a)) - len(currents_a) / 2)
            last = held(observer, *cell.run(currents_a, leans, current * side))[-1]
        furthest = max(furthest, last["capacity_high_ah"] / 2 - 1, 1 - last["capacity_low_ah"] / 2)
    assert 0.7 * swing.accuracy < furthest <= swing.accuracy

    obsdesign.report(LEARNING.table, tmp_path / "certificate.html")
    page = read(tmp_path / "certificate.html")
    assert len(page.table("swing / points")) == len(swings)
    assert "at most 0.1 % a cycle plus 10 % a year" in page.text


@pytest.mark.parametrize(("limit_a", "slow_ohm"), [(0.2, 0.0), (2.0, 0.1)])
def test_the_swings_pay_for_a_low_current_and_for_a_long_rest(limit_a, slow_ohm):
    data = ageing_spec().model_dump(mode="json")
    data["operation"] |= {"max_discharge_a": limit_a, "max_charge_a": limit_a}
    data["cell"]["polarisation"] = [{"r_ohm": slow_ohm, "tau_s": 3000.0}] if slow_ohm else None
    table = obsdesign.design(obsdesign.Spec(**data))
    proof = obsdesign.verify(table).interval
    swing, furthest, kept = list_swings(proof)[1], 0.0, np.exp(-STEP_S / 3000)
    current_a, rest_steps = swing_current_a(proof), int(swing_rest_s(proof) / STEP_S)
    assert current_a == pytest.approx(min(limit_a, 1.0))
    upper = 0.15 + swing.upper_soc - swing.lower_soc
    for voltage, current in product((-1, 1), repeat=2):
        cell, runs = AgeingCell(1.0, soc=upper), []
        for soc, side in [(0.15, 1), (upper, -1)] * 3:
            true_a = cell.towards(soc, current_a, rest_steps)
            leans = voltage * side * np.sign(np.arange(len(true_a)) - np.count_nonzero(true_a) / 2)
            runs.append((*cell.run(true_a, leans, current * side), true_a))
        rows, soc, _, true_a = (np.concatenate(part) for part in zip(*runs, strict=True))
        rows[:, 2] -= slow_ohm * (1 - 0.199 * voltage) * lfilter([0, 1 - kept], [1, -kept], true_a)
        run = obsdesign.replay(table, as_log(rows, soc))
        furthest = max(furthest, run.capacity_high_ah[-1] / 2 - 1, 1 - run.capacity_low_ah[-1] / 2)
    assert 0.6 * swing.accuracy < furthest <= swing.accuracy
