"""Logs as cyclers and people save them: columns, units, times and the current's sign."""

import datetime

import numpy as np
import pandas as pd
import pytest
import scipy.io

import obsdesign
from obsdesign import InputError, ReadOptions
from obsdesign.files.logs import VOLTAGE, log_sheets, read_log

TIME_S = 7200.0 + 1800.5 * np.arange(60)
DISCHARGE_A = np.tile(np.repeat([0, 1.5, 0, -0.7], 5), 3)
VOLTS = np.round(3.7012 - 0.03 * DISCHARGE_A - 1e-4 * np.arange(60), 4)
START = datetime.datetime(2024, 2, 28, 11, 30)
DATES = [START + datetime.timedelta(seconds=t) for t in TIME_S]


def frame(
    time=("Time (s)", TIME_S),
    current=("Current (A)", DISCHARGE_A),
    voltage=("Voltage (V)", VOLTS),
    **more,
):
    return pd.DataFrame(dict([time, current, voltage]) | more)


def read(folder, content, *outputs, **options):
    path = folder / "log.txt"
    path.write_text(content if isinstance(content, str) else content.to_csv(index=False))
    return read_log(path, [VOLTAGE, *outputs], options=ReadOptions(**options))


def assert_is_the_log(log):
    assert log.time_s - log.time_s[0] == pytest.approx(TIME_S - TIME_S[0], abs=1e-6)
    assert log.current_a.tolist() == DISCHARGE_A.tolist()
    assert log.measurements[:, 0].tolist() == VOLTS.tolist()


def clock(seconds, days=""):
    whole, hours = divmod(int(seconds // 3600), 24 if days else 10**6)
    return (
        f"{f'{whole}{days}' if days else ''}{hours}:{seconds // 60 % 60:02.0f}:{seconds % 60:06.3f}"
    )


@pytest.mark.parametrize(
    "columns",
    [
        {"time": ("TIME_MS", 1000 * TIME_S), "current": ("I/mA", -1000 * DISCHARGE_A)},
        {"time": ("t [min]", TIME_S / 60), "voltage": ("U in mV", 1000 * VOLTS)},
        {"time": ("test_time_second", TIME_S), "current": ("current_ampere", -DISCHARGE_A)},
        {"time": ("Time(h:min:s.ms)", [clock(t) for t in TIME_S])},
        {"time": ("TestTime", [clock(t, "d ") for t in TIME_S])},
        {"time": ("Time", [f"{date:%H:%M:%S.%f}" for date in DATES])},
        {"time": ("Time", [clock(t) for t in TIME_S]), "Date": DATES},
        {"time": ("Timestamp", DATES)},
        {"time": ("Timestamp", pd.DatetimeIndex(DATES, tz="UTC").tz_convert("America/St_Johns"))},
        {"time": ("Elapsed", pd.to_timedelta(TIME_S, "s"))},
        {"time": ("Date Time", [f"{date:%m/%d/%Y %I:%M:%S.%f %p}" for date in DATES])},
        {"time": ("Date Time", [f"{date:%d.%m.%Y %H:%M:%S,%f}" for date in DATES])},
        {"time": ("DPT Time", [f"{date:%d-%b-%y %H:%M:%S.%f}" for date in DATES])},
        {
            "time": ("Time", [f"{date:%H:%M:%S.%f}" for date in DATES]),
            "Date": [d.date() for d in DATES],
        },
    ],
)
def test_frames_and_files_of_any_spelling(tmp_path, columns):
    log = frame(**columns)
    before = log.copy()
    log.to_parquet(tmp_path / "log.parquet")
    for result in (read_log(log), read(tmp_path, log), read_log(tmp_path / "log.parquet")):
        assert_is_the_log(result)
    assert log.equals(before)


def test_a_frame_may_have_its_time_as_the_index():
    assert_is_the_log(read_log(frame().set_index("Time (s)")))
    assert_is_the_log(read_log(frame().iloc[:, 1:].set_index(pd.DatetimeIndex(DATES))))


def test_a_date_beside_a_time_of_day_counts(tmp_path):
    rows = ["2024-03-01,10:00:00,0,3.7", "2024-03-03,10:00:01,0,3.7", "2024-03-04,09:00:00,0,3.7"]
    log = read(tmp_path, "\n".join(["Date,Time,Current (A),Voltage (V)", *rows]))
    assert log.time_s.tolist() == [0, 2 * 86400 + 1, 3 * 86400 - 3600]


def test_parts_are_read_one_by_one(tmp_path):
    with pd.ExcelWriter(tmp_path / "log.xlsx") as book:
        pd.DataFrame({"Channel": [1, 2], "Mass": [45, 46]}).to_excel(book, sheet_name="Info")
        frame(time=("Date Time", DATES)).to_excel(book, sheet_name="First", startrow=3)
        frame().iloc[:12].to_excel(book, sheet_name="Second")
    assert len(log_sheets(tmp_path / "log.xlsx", ReadOptions())) == 2
    for sheet, rows in {"First": 60, "Second": 12}.items():
        assert len(read_log(tmp_path / "log.xlsx", options=ReadOptions(sheet=sheet)).time_s) == rows
    with pytest.raises(InputError, match=r"'First', 'Second'.*--sheet First"):
        read_log(tmp_path / "log.xlsx")
    assert_is_the_log(read_log(tmp_path / "log.xlsx", options=ReadOptions(sheet="first")))
    scipy.io.savemat(tmp_path / "log.mat", {"data": np.c_[TIME_S, VOLTS, DISCHARGE_A]})
    places = {"time": "1", "voltage": "2", "current": "data_3"}
    assert_is_the_log(
        read_log(tmp_path / "log.mat", options=ReadOptions(columns=places, units={"time": "s"}))
    )


def test_rows_that_hold_no_data_are_left_out_in_any_block(tmp_path, monkeypatch):
    header, *rows = frame(note="a, b").to_csv(index=False).splitlines()
    rng = np.random.default_rng(0)
    for size in (1, 100, 700, 10**6):
        monkeypatch.setattr("obsdesign.files.delimited._BLOCK_CHARACTERS", size)
        lines = [row.replace("a, b", "a\nb") if rng.random() < 0.1 else row for row in rows]
        for junk in ("", ",,,", "# paused,1,2,3", header):
            lines.insert(rng.integers(1, len(lines)), junk)
        text = "\n".join(["Cell 7", header, *lines, "Total,3,4,", "End of test"])
        log = read(tmp_path, text)
        assert_is_the_log(log)
        assert f"text from line {text.count(chr(10))} on" in log.notes[0]
        line = text[: text.index(rows[40][:12])].count("\n") + 1
        with pytest.raises(InputError, match=f"line {line}, column 'Time.*backwards"):
            read(tmp_path, text.replace(f"{TIME_S[40]},", "5,"))


def test_a_stray_quote_swallows_no_rows(tmp_path):
    text = frame(note="x").to_csv(index=False).replace(",x\n", ',"5 inch\n', 2)
    assert_is_the_log(read(tmp_path, text))


ONE_DAY = [f"{date:%d/%m/%Y %H:%M:%S.%f}" for date in np.add(DATES, datetime.timedelta(days=5))]


@pytest.mark.parametrize(
    ("columns", "message", "options"),
    [
        (
            {"current": ("Current", 1000 * DISCHARGE_A)},
            "--unit current=mA",
            {"units": {"current": "mA"}},
        ),
        ({"voltage": ("Voltage", 1000 * VOLTS)}, "--unit voltage=mV", {"units": {"voltage": "mV"}}),
        ({"time": ("Time", 1000 * TIME_S)}, "--unit time=ms", {"units": {"time": "ms"}}),
        ({"time": ("Date Time", 45000 + TIME_S / 86400)}, "--unit time=d", None),
        ({"time": ("Date", ONE_DAY)}, "--date-order dmy", {"date_order": "dmy"}),
        (
            {"current": ("Shunt", DISCHARGE_A)},
            "--column current=NAME",
            {"columns": {"current": "shunt"}},
        ),
        (
            {"Cell voltage": 0 * VOLTS},
            "any of 'Voltage .V.', 'Cell voltage'",
            {"columns": {"voltage": "3"}},
        ),
        (
            {"current": ("Current (Ah)", DISCHARGE_A)},
            "not a unit of current",
            {"units": {"current": "A"}},
        ),
        ({"time": ("Time", [f"{k}:00" for k in range(60)])}, "h:m or m:s", None),
        ({"Reference SOC": 80.0}, "--unit reference_soc=%", {"units": {"reference_soc": "%"}}),
    ],
)
def test_an_ambiguity_names_the_option_that_settles_it(tmp_path, columns, message, options):
    with pytest.raises(InputError, match=message):
        read(tmp_path, frame(**columns))
    if options:
        assert_is_the_log(read(tmp_path, frame(**columns), **options))


def test_a_misspelt_quantity_is_refused(tmp_path):
    with pytest.raises(InputError, match="did you mean 'current'"):
        read(tmp_path, frame(), units={"curent": "mA"})


@pytest.mark.parametrize(("sign", "word"), [(1, "discharges"), (-1, "charges")])
def test_the_voltage_gives_the_sign(sign, word):
    log = read_log(frame(current=("Current (A)", sign * DISCHARGE_A)))
    assert_is_the_log(log)
    assert f"positive current {word}" in log.notes[0]
    steady = frame(current=("I (A)", np.full(60, sign)), voltage=("V", np.linspace(4.1, 3.3, 60)))
    assert (read_log(steady).current_a == 1).all()


def test_a_glitch_in_the_current_does_not_turn_the_sign():
    glitched = np.where(np.arange(60) == 5, -32768, DISCHARGE_A)
    assert read_log(frame(current=("Current (A)", glitched))).positive_current == "discharge"


def test_noise_and_relaxation_give_no_sign():
    rng = np.random.default_rng(1)
    for seed in range(100):
        log = frame(voltage=("Voltage (V)", 3.7 + 0.002 * rng.standard_normal(60)))
        if seed == 0:
            log = frame(current=("I (A)", 0.01), voltage=("V", 3.3 - np.exp(-np.arange(60) / 8)))
        with pytest.raises(InputError, match="--positive-current"):
            read_log(log)
    stated = read_log(log, options=ReadOptions(positive_current="charge"))
    assert stated.current_a.tolist() == (-DISCHARGE_A).tolist()


def test_a_format_fixes_the_sign_and_the_voltage_checks_it():
    log = frame(time=("Test Time / s", TIME_S), current=("Current / A", DISCHARGE_A))
    doubted = read_log(log)
    assert doubted.sign_contradicted
    assert doubted.current_a.tolist() == (-DISCHARGE_A).tolist()
    assert "--positive-current discharge" in doubted.notes[0]
    assert_is_the_log(read_log(log, options=ReadOptions(positive_current="discharge")))


def test_an_unsigned_current_takes_its_sign_from_the_state(tmp_path):
    unsigned = ("Amps", np.abs(DISCHARGE_A))
    states = np.array(["C", "R", "D"])[np.sign(DISCHARGE_A).astype(int) + 1]
    assert_is_the_log(read(tmp_path, frame(current=unsigned, State=states)))
    with pytest.raises(InputError, match="it may have none"):
        read(tmp_path, frame(current=unsigned))


def test_counters_of_any_habit_give_the_net_charge():
    moved_ah = np.append(0, DISCHARGE_A[1:] * np.diff(TIME_S) / 3600)
    per_step = pd.Series(moved_ah).groupby(np.arange(60) // 5).cumsum()
    for counters in (
        {"Ah": 3 - np.cumsum(moved_ah)},
        {"Capacity (mAh)": -1000 * per_step},
        {"Amp-hr": per_step.abs()},
        {"chgAh": np.maximum(-per_step, 0), "disAh": np.cumsum(np.maximum(moved_ah, 0))},
    ):
        assert read_log(frame(**counters)).charge_ah == pytest.approx(np.cumsum(moved_ah))
    wrong = read_log(frame(Ah=1000 * np.cumsum(moved_ah)))
    assert wrong.charge_ah is None
    assert "does not follow the current" in wrong.notes[-1]


def test_sensors_and_temperatures(tmp_path):
    more = {"Thickness (um)": 205.9, "Load": 3.0, "Chamber Temp (C)": 20.0}
    options = {"columns": {"force": "Load"}, "units": {"force": "kN"}}
    log = read(tmp_path, frame(**more), "Thickness / mm", "Force / N", **options)
    assert log.measurements[0, 1:].tolist() == [0.2059, 3000]
    assert np.isnan(log.temperature_c).all()
    with pytest.raises(InputError, match="--column temperature=NAME"):
        read_log(frame(**more), needs_temperature=True)
    assert read_log(frame(**more, **{"T (K)": 298.15})).temperature_c[0] == 25
    with pytest.raises(InputError, match=r"no unit.*--unit force=N"):
        read(tmp_path, frame(Force=3.0), "Force / N")


def test_replay_takes_the_flags(cli, example_table, tmp_path):
    table = example_table("lfp-force")
    log = obsdesign.simulate(table).iloc[:400].round(4)
    expected = obsdesign.replay(table, log, initial_soc=0.5).to_pandas()
    log.columns = ["Zeit", "Shunt", "U", *log.columns[3:]]
    log.assign(Shunt=-1000 * log["Shunt"]).to_csv(tmp_path / "log.csv", sep=";", decimal=",")
    table.save(tmp_path / "gains.json")
    arguments = [tmp_path / "gains.json", tmp_path / "log.csv", "-o", tmp_path / "soc.csv"]
    arguments += ["--initial-soc", 0.5, "--column", "current=Shunt", "--unit", "current=mA"]
    status, _, errors = cli("replay", *arguments)
    assert status == 0, errors
    assert "positive current discharges" in errors
    written = np.genfromtxt(tmp_path / "soc.csv", delimiter=",", names=True)
    assert written.dtype.names == tuple(expected)
    assert written.tolist() == list(expected.itertuples(index=False))


@pytest.mark.parametrize("blank", ["", "NaN"])
@pytest.mark.parametrize("rows", [1, 2, 3])
def test_first_rows_that_lack_their_first_value_are_no_header(tmp_path, blank, rows):
    lines = [f"{blank if second < rows else 3.7},{second},0" for second in range(12)]
    path = tmp_path / "log.csv"
    path.write_text("\n".join(["Voltage / V,Test Time / s,Current / A", *lines]))
    assert read_log(path, ["Voltage / V"]).time_s.tolist() == list(range(12))
