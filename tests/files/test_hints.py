"""Each hint is followed as it is printed, as a flag and as a key."""

import io
import json
import re
import zipfile

import numpy as np
import pytest
import scipy.io
from file_cases import CHARGE_A, PLAIN, TIME_S, VOLTS, assert_is_the_log, hints, lines, saved

import obsdesign
from obsdesign import InputError, ReadOptions
from obsdesign.files.logs import read_log
from obsdesign.fitting.notes import Notes
from obsdesign.fitting.sources import open_sources


def log_with(header, time="{t}", current="{i}", voltage="{v}"):
    def row(n, t, i, v, d):
        names = {"t": t, "i": i, "v": v, "d": d, "ms": 1e3 * t, "ma": 1e3 * i, "mv": 1e3 * v}
        names |= {"us": 1e6 * (1.7e9 + t), "m": int(t // 60), "s": int(t % 60)}
        return "\t".join([time, current, voltage]).format(**names)

    return lines(header.replace(",", "\t"), row)


def two_logs():
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        archive.writestr("cell 1.csv", PLAIN)
        archive.writestr("cell 2.csv", PLAIN.replace("3.", "2."))
    return packed.getvalue()


def many_structs():
    cycles = {f"c{n}": {"t": TIME_S, "I": CHARGE_A, "V": VOLTS} for n in range(257)}
    scipy.io.savemat(mat := io.BytesIO(), cycles)
    return mat.getvalue()


LOGS = {
    "ms labelled s": log_with("Test Time / s,Date Time,I / A,U / V", "{ms}\t{d}"),
    "no unit, in ms": log_with("Time,I (A),U (V)", "{ms}"),
    "microseconds since 1970": log_with("Timestamp,I (A),U (V)", "{us:.0f}"),
    "microseconds since the start": log_with("timestamp,I (A),U (V)", "{ms:.0f}000"),
    "two clocks of the test": log_with("Elapsed (min),Time (s),I (A),U (V)", "{t}\t{t}"),
    "an unknown unit in the row of units": log_with("t,I,U\n[ticks],[-],[-]"),
    "no unit, in mA": log_with("t (s),Current,U (V)", current="{ma}"),
    "no unit, in mV": log_with("t (s),I (A),Voltage", voltage="{mv}"),
    "volts labelled mV": log_with("t (s),I (A),U (mV)"),
    "an unknown unit": log_with("t (ticks),I (A),U (V)"),
    "one colon": log_with("Time,I (A),U (V)", "{m}:{s:02}"),
    "three colons": log_with("Time,I (A),U (V)", "0:00:{m:02}:{s:02}"),
    "two voltages": log_with("t (s),I (A),Voltage (V),Cell voltage (V)", voltage="{v}\t1"),
    "two of one name": log_with("t (s),I (A),U (V),U (V)", voltage="{v}\t1"),
    "another encoding": log_with("\u65f6\u95f4(s),\u7535\u6d41(A),\u7535\u538b(V)").encode("gbk"),
    "two batteries": lines(
        "FMT, 170, 30, BAT, QBfff, TimeUS,Inst,Volt,Curr,CurrTot",
        lambda n, t, i, v, d: f"BAT, {1e6 * t}, 0, {v}, {-i}, 0\nBAT, {1e6 * t}, 1, 12, 1, 0",
    ),
    "two files in a zip": two_logs(),
    "many structs": many_structs(),
}


@pytest.mark.parametrize("name", LOGS)
def test_a_logs_hint_gives_the_log(cli, tmp_path, name):
    path = saved(tmp_path, LOGS[name])
    with pytest.raises(InputError) as refusal:
        read_log(path)
    offered = [hint for hint in hints(str(refusal.value)) if "NAME" not in hint[0][1]]
    assert offered
    for flag, options in offered if name == "ms labelled s" else offered[:1]:
        assert_is_the_log(read_log(path, options=options))
        printed = json.loads(cli("inspect", path, "--json", *flag)[1])
        assert printed == obsdesign.inspect(path, options=options).to_dict()
        assert not printed["to_state"]


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("SOC,Rest [V],Charge [V]\n0,3,3.1\n1,4,4.1\n", [3, 4]),
        ("SOC,OCV mV rested\n0,6000\n1,8000\n", [6, 8]),
        ("SOC (%),OCV\n0,3\n1,4\n", [3, 4]),
        ("SOC,OCV\n0,3\n0,3.5\n1,4\n", [3.25, 4]),
        ("SOC\tOCV\n0\t3,001\n1\t4,200\n", [3.001, 4.2]),
        ("C-rate,SOC,OCV\n0,0,3\n0,1,4\n2,0,2.9\n2,1,3.9\n", [3, 4]),
        ("SOC,0.5C,1C\n0,3,2.9\n1,4,3.9\n", [3, 4]),
        (",10,25\n0,3,3.1\n100,4,4.1\n", [[3, 4], [3.1, 4.1]]),
    ],
)
def test_a_tables_hint_works_in_a_fit(tmp_path, text, values):
    logs, table = [saved(tmp_path, PLAIN, "drive.csv")], saved(tmp_path, text, "ocv.csv")
    with pytest.raises(InputError, match=r"^\S*ocv\.csv") as refusal:
        open_sources(logs, table, ReadOptions(), Notes(), with_sensors=True)
    _, options = hints(str(refusal.value))[0]
    sources = open_sources(logs, table, options, Notes(), with_sensors=True)
    np.testing.assert_allclose(sources.ocv.values, values)
    assert_is_the_log(sources.dynamic[0].log)


def test_a_file_without_a_header_is_read_as_its_message_says(cli, tmp_path):
    path = saved(tmp_path, PLAIN.partition("\n")[2])
    status, _, errors = cli("inspect", path)
    assert status == 2
    ((flag, _),) = hints(" ".join(errors.split()))
    assert "--column current=NAME" in cli("inspect", path, *flag)[1]
    output = cli("inspect", path, *flag, "--column", "current=column 2", "--column", "voltage=3")[1]
    assert "24 rows" in output
    assert "0 to 115 s" in output


def test_the_rows_of_two_batteries_are_not_mixed(tmp_path):
    text = lines("TimeUS,Inst,Volt,Curr", lambda n, t, i, v, d: f"{1e6 * t},{n % 2},{v},{i}")
    with pytest.raises(InputError, match="several batteries"):
        read_log(saved(tmp_path, text))


PYDANTICS = (
    r"(?i)input should|should (be|have)|valid (num|int|str|tuple|list|dict|bool)|instance of"
)


@pytest.mark.parametrize(
    ("flag", "message"),
    [
        ("--positive-current up", "--positive-current: must be 'charge' or 'discharge' (got 'up')"),
        ("--at current=inf", "--at current: must be"),
        ("--column 2nd=I", "--column 2nd: name a quantity in lower case"),
        ("--encoding morse", "--encoding: unknown"),
    ],
)
def test_a_faulty_flag_is_named_as_it_was_typed(cli, tmp_path, flag, message):
    status, _, errors = cli("inspect", saved(tmp_path, PLAIN), *flag.split())
    assert status == 2
    assert message in " ".join(errors.split())


@pytest.mark.parametrize("value", ["1", "2.5", "-1", '"x"', '""', "true", "[]", "[1]", "{}", "nan"])
def test_a_design_file_of_wrong_kinds_is_refused_in_plain_words(tmp_path, value):
    keys = "".join(f"{key} = {value}, " for key in ReadOptions.model_fields)
    for text in (
        f"name = {value}\ncell = {value}\nsensors = {value}\noperation = {value}",
        f"[cell]\nsoc_range = {value}\nrc = {value}\nocv = {value}\ncapacity_ah = {value}",
        f'[cell]\nocv = {{ {keys}file = "ocv.csv" }}',
    ):
        with pytest.raises(InputError) as refusal:
            obsdesign.Spec.from_file(saved(tmp_path, text, "design.toml"))
        assert not re.search(PYDANTICS + r"|after validation|\[key\]|function-", str(refusal.value))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('```toml\nname = "a"\n```', "backticks"),
        ('name =\xa0"a"', "no-break"),
        ("name = \u201ca\u201d", "curly quotes"),
        ("[cell]\ncapacity_ah = 2,5", "decimal point"),
        ('[cell]\nocv = { file = "C:\\data\\ocv.csv" }', "backslash"),
        ("\n", "it is empty"),
    ],
)
def test_a_slip_in_a_design_file_is_named(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        obsdesign.Spec.from_file(saved(tmp_path, text, "design.toml"))
