"""Within one log, the clocks, the counter, the reference and the current must agree."""

import numpy as np
import pandas as pd
import pytest

from obsdesign import InputError, ReadOptions
from obsdesign.files.logs import read_log

TIME_S = np.arange(1200.0)
AMPS = np.tile(np.repeat([0, 4, 1, -1.25, 2.5, 0], 10), 20)
MOVED_AH = np.append(0, np.cumsum(AMPS[:-1])) / 3600
SOC = 0.9 - MOVED_AH / 2.5
LOG = pd.DataFrame({"Time (s)": TIME_S, "Current (A)": AMPS, "Voltage (V)": 3.9 - 0.025 * AMPS})
SIGNED = ReadOptions(positive_current="discharge")


def dates(seconds, layout="%Y-%m-%d %H:%M:%S"):
    return (pd.Timestamp("2025-03-04 23:50") + pd.to_timedelta(seconds, "s")).strftime(layout)


def notes(log=LOG, **columns):
    return " ".join(read_log(log.assign(**columns), options=SIGNED).notes)


SECOND_CLOCKS = [
    dates(TIME_S),
    dates(TIME_S, "%d/%m/%Y %H:%M:%S"),
    dates(TIME_S, "%m/%d/%Y %H:%M"),
    1.7e9 + TIME_S,
    1.7e12 + 1000 * TIME_S,
    45000 + TIME_S / 86400,
]


@pytest.mark.parametrize("clock", SECOND_CLOCKS)
def test_a_second_clock_shows_a_wrong_unit(clock):
    assert notes(DateTime=clock) == ""
    for unit, per_s in {"ms": 1000, "min": 1 / 60, "h": 1 / 3600}.items():
        with pytest.raises(InputError, match=rf"'Time \(s\)'.*'DateTime'.*--unit time={unit} "):
            notes(DateTime=clock, **{"Time (s)": per_s * TIME_S})


def test_other_disagreements_of_the_clocks_are_named():
    assert "spans 1199 s, and column 'Date' 2398 s" in notes(Date=dates(2 * TIME_S))
    assert "part in 1 place" in notes(Date=dates(TIME_S + 3600 * (TIME_S > 500)))
    stated = ReadOptions(units={"time": "s"})
    assert (
        "clocks disagree" in read_log(LOG.assign(Date=dates(60 * TIME_S)), options=stated).notes[0]
    )
    assert notes(Date="2025-03-04") == notes(Date="soon") == notes(Timestamp=7 * TIME_S) == ""


def test_dates_vouch_for_a_slow_time_without_a_unit():
    slow = LOG.iloc[:, 1:].assign(Time=600 * TIME_S, Timestamp=dates(600 * TIME_S))
    assert read_log(slow).time_s[1] == 600


def test_a_steps_time_is_added_up_only_if_the_dates_agree():
    fine_s = 0.1 * (TIME_S + 1)
    steps = LOG.assign(**{"Time (s)": 0.1 * (TIME_S % 100 + 1)})
    np.testing.assert_allclose(read_log(steps.assign(Realtime=dates(fine_s))).time_s, fine_s)
    paused = read_log(steps.assign(Realtime=dates(TIME_S + 500 * (TIME_S >= 100))))
    assert paused.time_s[-1] == 1699
    assert "so the time is column 'Realtime'" in paused.notes[0]


def test_a_counter_that_disagrees_is_named_with_its_ratio():
    assert notes(Ah=MOVED_AH) == ""
    assert "disagrees with the current: it counts 1.1 times" in notes(Ah=1.1 * MOVED_AH)
    assert "does not follow the current: it counts 0.001 times" in notes(Ah=MOVED_AH / 1000)


def test_a_reference_that_disagrees_is_named():
    noise = 0.002 * np.random.default_rng(0).standard_normal(len(SOC))
    for sound in (SOC, SOC.round(2), SOC + noise, np.where(TIME_S % 50, np.nan, SOC)):
        assert notes(TrueSOC=sound) == ""
    assert "rises while about" in notes(TrueSOC=1 - SOC)
    assert "rises while about 1.25 A" in notes(TrueSOC=SOC, **{"Current (A)": np.abs(AMPS)})
    assert "does not follow the current after 693 s" in notes(TrueSOC=SOC - 0.2 * (TIME_S > 700))


@pytest.mark.parametrize(("sign", "word"), [(-1, "charge"), (1, "discharge")])
def test_a_slow_discharge_shows_its_sign_despite_an_overshoot_and_rests(sign, word):
    amps = np.concatenate([[0.0004, 0.17, 0.17], np.full(100, 0.125), np.zeros(30)])
    volts = np.concatenate([[4.19, 4.187, 4.187], np.linspace(4.18, 3.2, 100), np.full(30, 3.21)])
    log = pd.DataFrame({"t (s)": 600.0 * np.arange(133), "I (A)": sign * amps, "U (V)": volts})
    assert read_log(log).positive_current == word


def test_the_states_show_the_sign_where_the_voltage_does_not():
    state = np.select([AMPS > 0, AMPS < 0], ["CC DChg", "CC Chg"], "Rest")
    log = read_log(LOG.assign(**{"Voltage (V)": 3.3, "Current (A)": -AMPS, "Step Type": state}))
    assert log.current_a.tolist() == AMPS.tolist()
