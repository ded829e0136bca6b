"""Files that invite a wrong reading: each is read rightly, refused, or has its guess told."""

import io

import numpy as np
import pandas as pd
import pytest
from cells import ROOT

from obsdesign import InputError, ReadOptions
from obsdesign.files.curve_tables import read_curve_table
from obsdesign.files.logs import read_log

TIME_S = np.arange(120.0)
AMPS = np.tile(np.repeat([0, 0.3, 0, -0.2], 5), 6)
VOLTS = np.round(3.7 - 0.05 * AMPS, 3)
IN_MA = np.column_stack([TIME_S, 1000 * AMPS, VOLTS])
LOG = pd.DataFrame({"Time (s)": TIME_S, "Current (A)": AMPS, "Voltage (V)": VOLTS})


def rows(values, mark):
    text = io.StringIO()
    np.savetxt(text, values, delimiter=mark)
    return text.getvalue()


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (tmp_path / "file.txt").write_text(text)
        return tmp_path / "file.txt"

    return save


def assert_is_the_log(log):
    assert log.time_s.tolist() == TIME_S.tolist()
    assert log.current_a.tolist() == AMPS.tolist()
    assert log.measurements[:, 0].tolist() == VOLTS.tolist()


@pytest.mark.parametrize(
    ("header", "mark"),
    [
        ("# time_s current_ma voltage_v", " "),
        ("% Time [s]  Current [mA]  Voltage [V]", " "),
        ("Time / s  Current (mA)  Voltage / V", " "),
        ("s,mA,V\nTime,Current,Voltage", ","),
        ("Time,Current,Voltage\n# s,mA,V", ","),
        ("Time_s_,Current_mA_,Voltage_V_", ","),
        ("Time..s.,Current..mA.,Voltage..V.", ","),
    ],
)
def test_headers_of_numpy_matlab_and_r(saved, header, mark):
    assert_is_the_log(read_log(saved(f"{header}\n{rows(IN_MA, mark)}")))


def test_names_are_never_shifted_against_their_columns(saved):
    values = rows([[0, 3.0, 0.1], [1, 4.0, 0.2]], " ")
    table = read_curve_table(saved(f"# soc ocv_v r0_ohm\n{values}"), unit="V")
    assert table == {"soc": [0, 1], "values": [3, 4]}
    with pytest.raises(InputError, match="4 words head 3 columns"):
        read_curve_table(saved(f"cell soc ocv_v r0_ohm\n{values}"), unit="V")


def test_the_index_of_a_parquet_file(tmp_path):
    path = tmp_path / "file.parquet"
    LOG.iloc[:, 1:].set_axis(pd.date_range("2024", periods=120, freq="s")).to_parquet(path)
    assert_is_the_log(read_log(path))
    pd.DataFrame({"0": [3, 4], "25": [3.1, 4.1]}, pd.Index([0, 1.0], name="SOC")).to_parquet(path)
    assert read_curve_table(path)["values"] == [[3, 4], [3.1, 4.1]]


def test_a_tests_number_is_not_its_time():
    assert_is_the_log(read_log(LOG.assign(Test=TIME_S // 50)))


def test_states_sign_every_row_or_none():
    state = np.select([AMPS > 0, AMPS < 0], ["Discharge CC", "Charge CC"], "Rest")
    unsigned = LOG.assign(**{"Current (A)": np.abs(AMPS)})
    assert_is_the_log(read_log(unsigned.assign(Mode=state)))
    state[-5:] = "CV"
    with pytest.raises(InputError, match="at 115 s it flows in a state that says neither"):
        read_log(unsigned.assign(Mode=state))


@pytest.mark.parametrize(
    ("times", "option"),
    [
        (1000.25 * TIME_S, "time=ms"),
        (np.round(TIME_S / 60, 4), "time=min"),
        (100 * TIME_S / 86400, "time=d"),
        (
            pd.date_range("2024-03-01 23:59", periods=120, freq="s").strftime("%y-%m-%d %H:%M:%S"),
            "date-order ymd",
        ),
    ],
)
def test_doubtful_times_are_refused(times, option):
    with pytest.raises(InputError, match=option):
        read_log(LOG.iloc[:, 1:].assign(Time=times))


def test_values_that_belie_their_unit(saved):
    with pytest.raises(InputError, match="reference_soc=1"):
        read_log(marked := LOG.assign(**{"True SOC (%)": 0.9}))
    stated = read_log(marked, options=ReadOptions(units={"reference_soc": "%"}))
    assert stated.reference_soc[0] == 0.009
    with pytest.raises(InputError, match="reference_soc=%"):
        read_log(LOG.assign(**{"True SOC": np.maximum(0, 40 - TIME_S)}))
    lines = (f"{t:.0f};{ma:.0f};{1000 * v:,.0f}\n" for t, ma, v in IN_MA)
    path = saved("t (s);I (mA);U (mV)\n" + "".join(lines))
    with pytest.raises(InputError, match=r"marked as mV.*--decimal"):
        read_log(path)
    assert_is_the_log(read_log(path, options=ReadOptions(decimal=".")))


@pytest.mark.parametrize(
    ("label", "unit", "problem"),
    [
        ("R0mOhm", "ohm", "suggests mohm"),
        ("R0 [mOhm] at 25C", "ohm", "suggests mohm"),
        ("R0 (nanoohms)", "ohm", "does not convert"),
        ("tauMin", "s", "suggests min"),
        ("thickness um rel", "mm", "suggests um"),
    ],
)
def test_a_unit_inside_a_name_is_not_passed_over(saved, label, unit, problem):
    with pytest.raises(InputError, match=problem):
        read_curve_table(saved(f"SOC,{label}\n0,0.7\n1,0.5\n"), unit=unit)


def test_nor_in_a_log():
    log = LOG.rename(columns={"Current (A)": "I(mA) avg"})
    with pytest.raises(InputError, match="current=mA"):
        read_log(log, options=ReadOptions(columns={"current": "I(mA) avg"}))


@pytest.mark.parametrize(
    "text",
    [
        "DOD,0,25\n0,4,4.1\n1,3,3.1\n",
        "T,DOD 0%,DOD 100%\n0,4,3\n25,4.1,3.1\n",
        "T \\ DOD,0%,100%\n0,4,3\n25,4.1,3.1\n",
        "SOC/T,0,25\n0,3,3.1\n1,4,4.1\n",
    ],
)
def test_a_matrix_runs_the_way_its_corner_says(saved, text):
    table = read_curve_table(saved(text), unit="V")
    assert table == {"temperature_c": [0, 25], "soc": [0, 1], "values": [[3, 4], [3.1, 4.1]]}


@pytest.mark.parametrize(
    ("header", "problem"), [("SOC,0.5C,1C", "C-rates"), ("T \\ SOC,0,25", "--matrix-rows")]
)
def test_a_doubtful_matrix_is_refused(saved, header, problem):
    with pytest.raises(InputError, match=problem):
        read_curve_table(saved(f"{header}\n0,3,3.1\n1,4,4.1\n"), unit="V")


def test_design_tells_each_guess_once_even_if_it_fails(cli, tmp_path):
    (tmp_path / "ocv.csv").write_text("SOC,OCV\n0,3000\n100,4000\n100,4002\n")
    (tmp_path / "r0.csv").write_text("SOC,R0\n0,0.7\n1,0.5\n")
    (tmp_path / "design.toml").write_text(
        '[cell]\nocv = { file = "ocv.csv", repeats = "mean" }\nr0_ohm = { file = "r0.csv" }\n'
    )
    status, _, errors = cli("design", tmp_path / "design.toml", "-o", tmp_path / "out")
    assert status == 2
    for guess in ("ocv.csv: SOC runs from 0 to 100", "in mV", "were averaged", "read as ohm"):
        assert errors.count(guess) == 1


def test_report_takes_the_reading_flags(cli, tmp_path, saved):
    path = saved(LOG.rename(columns={"Current (A)": "Shunt"}).to_csv(index=False))
    start = "report", ROOT / "regions" / "own-gains.json", "-o", tmp_path / "report.md"
    assert cli(*start, "--replay", path)[0] == 2
    assert cli(*start, "--column", "current=Shunt")[0] == 2
    assert cli(*start, "--replay", path, "--column", "current=Shunt")[0] == 0
    assert "file.txt" in (tmp_path / "report.md").read_text()
