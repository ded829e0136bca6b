"""The exports of cyclers and flight controllers, packed files, and tables with holes."""

import bz2
import gc
import gzip
import io
import lzma
import struct
import sys
import tempfile
import zipfile

import numpy as np
import openpyxl
import pytest
import scipy.io
import xlwt
from file_cases import (
    CHARGE_A,
    PLAIN,
    ROWS,
    TIME_S,
    VOLTS,
    assert_is_the_log,
    hms,
    lines,
    saved,
)

import obsdesign
from obsdesign import InputError, ReadOptions
from obsdesign.files.curve_tables import read_curve_table
from obsdesign.files.logs import VOLTAGE, read_log


def tiers(header, cycle, step, record):
    def row(n, t, i, v, d):
        return cycle * (n % 12 == 1) + step * (n % 2 == 1) + record(n, t, i, v, d)

    return lines(header, row)


def plain_with(header):
    return header + "\n" + PLAIN.partition("\n")[2]


def in_milli(header):
    return lines(header, lambda n, t, i, v, d: f"{1000 * t:.0f},{1000 * i},{1000 * v:.1f}")


TEXTS = {
    "Neware in three tiers": tiers(
        "Cycle Index,Chg. Cap.(Ah),DChg. Cap.(Ah),Chg. Time\n"
        ",Step Index,Step Number,Step Type,Step Time,Oneset Volt.(V)\n"
        ",,DataPoint,Time,Total Time,Current(A),Voltage(V),Date",
        "1,0.1,0.2,00:00:20\n",
        ",2,2,CC DChg,00:00:10,3.9\n",
        lambda n, t, i, v, d: f",,{n},{hms(t % 10)},{hms(t)},{i},{v},{d}",
    ),
    "Neware in padded tiers, with no total time": tiers(
        "Cycle ID,Cap_Chg(mAh),,,,,\n,Step ID,Step Name,Time(h:min:s.ms),,,\n"
        ",,Record ID,Time(h:min:s.ms),Voltage(V),Current(mA),Realtime",
        "1,7,9,1,1,1,\n",
        ",2,5,0:00:10.000,3.9,0,\n",
        lambda n, t, i, v, d: f",,{n},{hms(t % 10 + 5)}.000,{v},{1000 * i},{d}",
    ),
    "Neware, flat": lines(
        "DataPoint,Cycle Index,Step Index,Step Type,Time,Cumulative Time,Current(A),Voltage(V)",
        lambda n, t, i, v, d: f"{n},1,1,SIM,{hms(t % 10)},{hms(t)},{i},{v}",
    ),
    "Neware in Chinese": lines(
        "\u65f6\u95f4(s),\u603b\u65f6\u95f4(s),\u7535\u6d41(A),\u7535\u538b(V)",
        lambda n, t, i, v, d: f"{t % 10},{t},{i},{v}",
    ),
    "Maccor in mA, with long fractions": lines(
        "Today's Date\t03/14/2025\nRec#\tCyc#\tStep\tTestTime\tmAmps\tVolts\tES",
        lambda n, t, i, v, d: (
            f"{n}\t0\t1\t  0d 00:{t // 60:02.0f}:{t % 60:.0f}{'.00000045776367' * (n > 2)}"
            f"\t{1000 * i}\t{v}\t0"
        ),
    ),
    "Novonix with a long protocol and quoted rows": lines(
        "[Summary]\nMass (g): 2\n[Protocol]\n"
        + "  0 50 0 40\n" * 600
        + '[Data]\n"Date and Time,Cycle Number,Run Time (h),Current (A),Potential (V)"',
        lambda n, t, i, v, d: f'"{d:%Y-%m-%d %I:%M:%S %p},1,{t / 3600:.8f},{i},{v}"',
    ),
    "Gamry with a rest before and two curves": lines(
        "EXPLAIN\nOCVCURVE\tTABLE\t40\n\tPt\tT\tVf\tVm\n\t#\ts\tV vs. Ref.\tV\n"
        + "\t0\t0,5\t3,9\t3,9\n" * 40
        + "EOC\tQUANT\t3,9\tOpen Circuit (V)",
        lambda n, t, i, v, d: (
            f"CURVE{n}\tTABLE\n\tPt\tT\tVf\tIm\tTemp\n\t#\ts\tV vs. Ref.\tA\tdeg C\n"
            * (n % 12 == 1)
            + f"\t{n}\t{t}\t{v:E}\t{i:E}\t-327.6".replace(".", ",")
        ),
    ),
    "Digatron": plain_with("Program Duration#s,Current#A,Voltage#V"),
    "PX4": lines(
        "timestamp,voltage_v,voltage_filtered_v,current_a,current_filtered_a,temperature",
        lambda n, t, i, v, d: f"{1e6 * (t + 31):.0f},{v},3.9,{-i},0,0",
    ),
    "ArduPilot": lines(
        "timestamp,TimeUS,Inst,Volt,VoltR,Curr,CurrTot,Temp",
        lambda n, t, i, v, d: f"{1.7e9 + t},{1e6 * t:.0f},0,{v},3.9,{-i},0,0",
    ),
    "ArduPilot's own text": lines(
        "FMT, 128, 89, FMT, BBnNZ, Type,Length,Name,Format,Columns\n"
        "FMT, 170, 30, BAT, QBfff, TimeUS,Inst,Volt,Curr,CurrTot",
        lambda n, t, i, v, d: f"BAT, {1e6 * t:.0f}, 0, {v}, {-i}, 0\nGPS, 1, 2, 3, 4, 5, 6",
    )
    + "BAT, 12",
    "Betaflight": lines(
        "loopIteration, time (us), vbatLatest (V), amperageLatest (A)",
        lambda n, t, i, v, d: f"{n}, {1e6 * t:.0f}, {v}, {-i}",
    ),
    "a minimum beside the voltage": lines(
        "Time (s),Battery Amps,Voltage (V),Voltage_min", lambda n, t, i, v, d: f"{t},{i},{v},3"
    ),
    "units as names": in_milli("millis,mAmps,mVolts"),
    "units glued to names": in_milli("TimeMS,CurrentmA,BatteryVoltagemV"),
    "types and a rule under the units": in_milli(
        "Time,Current,Voltage\nms,mA,mV\nint,float,float\n---,---,---"
    ),
    "a remark above the units": in_milli("Time,Current,Voltage\nsince on,shunt,sense\nms,mA,mV"),
    "a sentence under the header": plain_with("Time (s),Current (A),Voltage (V)\nTest started"),
    "grouped thousands": lines(
        "t (ms);I (mA);U (mV)",
        lambda n, t, i, v, d: f"{1e3 * t:_.0f};{1e3 * i:_.1f};{1e3 * v:_.1f}",
    )
    .replace("_", "\u202f")
    .replace(".", ","),
}


@pytest.mark.parametrize("name", TEXTS)
def test_text_exports(tmp_path, name):
    log = read_log(saved(tmp_path, TEXTS[name]))
    assert_is_the_log(log)
    assert np.isnan(log.temperature_c).all()  # none has a probe connected


TIMES = {
    "in words": lambda t, d: f"{t // 60:.0f}m {t % 60}s" if t >= 60 else f"{t:.0f}s",
    "ISO duration": lambda t, d: f"PT{t // 60:.0f}M{t % 60}S",
    "minutes as Excel saves them": lambda t, d: f"{t // 60 + 59:02.0f}:{t % 60:04.1f}",
    "days and a dash": lambda t, d: f"2-{hms(t)}",
    "days and a colon": lambda t, d: f"2:{hms(t)}.000",
    "milliseconds after a colon": lambda t, d: f"{hms(t)}:000",
    "ctime": lambda t, d: d.ctime(),
    "compact": lambda t, d: f"{d:%Y%m%dT%H%M%SZ}",
    "as in a file's name": lambda t, d: f"{d:%Y-%m-%d_%H-%M-%S}",
    "mail": lambda t, d: f"{d:%a, %d %b %Y %H:%M:%S} GMT+0100",
    "spelled out": lambda t, d: f"March 14th, 2025 at {d:%I:%M:%S} a.m.",
    "points throughout": lambda t, d: f"{d:%d.%m.%Y %H.%M.%S}",
    "time first": lambda t, d: f"{d:%H:%M:%S %d/%m/%Y}",
    "Chinese": lambda t, d: f"2025\u5e743\u670814\u65e5 {d:%H:%M:%S}",
}


@pytest.mark.parametrize("name", TIMES)
def test_spellings_of_times(tmp_path, name):
    text = lines("Time\tI (A)\tU (V)", lambda n, t, i, v, d: f"{TIMES[name](t, d)}\t{i}\t{v}")
    assert_is_the_log(read_log(saved(tmp_path, text)))


@pytest.mark.parametrize("mark", [" ", "\xa0", "\u2009", "\u202f", "'", "."])
def test_thousands_beside_a_decimal_comma(tmp_path, mark):
    path = saved(tmp_path, f"SOC (%);OCV (mV)\n0;3{mark}050,5\n100;4{mark}190,5\n")
    assert read_curve_table(path)["values"] == [3.0505, 4.1905]


def test_a_log_with_no_header_keeps_its_first_row(tmp_path):
    path = saved(tmp_path, lines("", lambda n, t, i, v, d: f"No,{t},{n - 1 or ''},{i},{v},REST"))
    places = {"time": "2", "current": "4", "voltage": "5"}
    assert_is_the_log(read_log(path, options=ReadOptions(columns=places)))


def test_the_battery_data_formats_names_and_pressure(tmp_path):
    text = lines(
        "test_time_second,current_ampere,voltage_volt,ambient_pressure_pa,applied_pressure_pa",
        lambda n, t, i, v, d: f"{t},{i},{v},101325,{2000 * n}",
    )
    (part,) = obsdesign.inspect(path := saved(tmp_path, text)).parts
    assert [q.name for q in part.quantities] == ["time", "current", "voltage", "applied_pressure"]
    log = read_log(path, [VOLTAGE, "Pressure / kPa"])
    assert_is_the_log(log)
    assert log.measurements[:, 1].tolist() == list(range(2, 50, 2))


def neware_book(path, second_starts_at=13):
    book = openpyxl.Workbook()
    names = ["DataPoint", "Step Type", "Time", "Total Time", "Current(A)", "Voltage(V)", "Date"]
    records = [[n, "SIM", hms(t % 10), hms(t), i, v, d] for n, (t, i, v, d) in enumerate(ROWS, 1)]
    for title, rows in {
        "cycle": [["Cycle Index", "Chg. Cap.(Ah)"], [1, 0.1], [2, 0.1]],
        "step": [["Step Index", "Time", "Voltage(V)"], [1, 10, 3.9], [2, 10, 3.8]],
        "record": [names, *records[:12]],
        "record_1": [names, *records[second_starts_at - 1 :]],
        "auxTemp": [["DataPoint", "T1(\u2103)"], *([n, 20 + n] for n in range(2, 25))],
    }.items():
        page = book.create_sheet(title)
        for row in rows:
            page.append(row)
    book.save(path)
    return path


def test_records_over_several_sheets_are_one_log(tmp_path):
    log = read_log(path := neware_book(tmp_path / "log.xlsx"))
    assert_is_the_log(log)
    np.testing.assert_array_equal(log.temperature_c, [np.nan, *range(22, 45)])
    report = obsdesign.inspect(path)
    assert (report.rows, report.to_state) == (24, [])
    assert_is_the_log(read_log(path, options=ReadOptions(sheet=report.parts[0].name)))
    assert len(read_log(path, options=ReadOptions(sheet="record")).time_s) == 12
    with pytest.raises(InputError, match="starts at record 15, but the sheet before ends at 12"):
        read_log(neware_book(path, 15))


def test_xls(tmp_path):
    book = xlwt.Workbook()
    styles = [xlwt.easyxf(num_format_str=f) for f in ("[h]:mm:ss", "yyyy-mm-dd hh:mm:ss", "0%")]
    page = book.add_sheet("Detail_1")
    for column, name in enumerate(["Total Time", "Date", "True SOC (%)", "Cur(mA)", "Voltage(V)"]):
        page.write(1, column, name)
    for row, (t, i, v, d) in enumerate(ROWS, 2):
        for column, value in enumerate([2 + t / 86400, d, 0.5, 1000 * i, v]):
            page.write(row, column, value, *styles[column : column + 1])
    book.save(path := tmp_path / "log.xls")
    assert_is_the_log(log := read_log(path))
    assert (log.time_s[0], log.reference_soc[0]) == (2 * 86400, 0.5)
    assert_is_the_log(read_log(path, options=ReadOptions(columns={"time": "Date"})))


def zipped(**members):
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return packed.getvalue()


@pytest.mark.parametrize(
    "pack",
    [
        gzip.compress,
        lambda raw: bz2.compress(raw, 1),
        lzma.compress,
        lambda raw: zipped(**{"a/log.csv": raw, "README": "Cell 7", "__MACOSX/._log.csv": raw}),
    ],
)
def test_packed_files_are_read_and_leave_nothing_behind(tmp_path, monkeypatch, pack):
    (scratch := tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    scipy.io.savemat(mat := io.BytesIO(), {"t": TIME_S, "I": CHARGE_A, "V": VOLTS})
    for raw in (PLAIN.encode(), mat.getvalue()):
        assert_is_the_log(read_log(saved(tmp_path, pack(raw))))
    with pytest.raises(InputError, match=r"file\.txt.*line 3, column 'Voltage"):
        read_log(saved(tmp_path, pack(PLAIN.replace("3.8998", "high").encode())))
    with pytest.raises(InputError, match=r"cannot be unpacked|damaged"):
        read_log(saved(tmp_path, pack(PLAIN.encode())[:-30]))
    gc.collect()
    assert not list(scratch.iterdir())


def test_a_small_archive_may_not_fill_the_disk(tmp_path):
    for packed in (gzip.compress(bytes(2**25)), zipped(log=bytes(2**25))):
        with pytest.raises(InputError, match="200 to 1"):
            read_log(saved(tmp_path, packed))


def neware_records(layout):
    for n, (t, i, v, d) in enumerate(ROWS, 1):
        readings = round(1000 * (t % 10 + 5)), round(1e4 * v), round(1e4 * i)  # at each step's end
        yield struct.pack(layout, 0x55, n, 0, (n + 1) // 2, 17, *readings, *d.timetuple()[:6], 1000)


def nda():
    start = b"NEWARE".ljust(14, b"\0") + b"\x1d".ljust(50, b"\0")
    return start + b"".join(neware_records("<HIIHBxQii40xHBBBBBxi4x"))


def ndax():
    page = bytes(125) + b"".join(neware_records("<7xBIIBB5xQii36xHBBBBBix"))
    return zipped(**{"data.ndc": b"\1\0\5".ljust(4096, b"\0") + page.ljust(4096, b"\0")})


def ulog():
    def message(kind, content):
        return struct.pack("<Hc", len(content), kind) + content

    fields = b"battery_status:uint64_t timestamp;float voltage_v;float current_a;"
    rows = (struct.pack("<HQff", 0, round(1e6 * t), v, -i) for t, i, v, _ in ROWS)
    head = (
        b"ULog\1\x125\1" + bytes(8) + message(b"F", fields) + message(b"A", b"\0\0\0battery_status")
    )
    return head + b"".join(message(b"D", row) for row in rows)


@pytest.mark.parametrize(
    ("content", "library"),
    [(nda(), "NewareNDA"), (ndax(), "NewareNDA"), (ulog(), "pyulog")],
    ids=3 * ["file"],
)
def test_binary_formats_are_read_by_their_libraries(tmp_path, monkeypatch, content, library):
    assert_is_the_log(read_log(path := saved(tmp_path, content)))
    with pytest.raises(InputError, match=r"file\.txt"):
        read_log(saved(tmp_path, content[:20]))
    monkeypatch.setitem(sys.modules, library, None)
    with pytest.raises(InputError, match=f"pip install {library}.*or export"):
        read_log(saved(path.parent, content))


def test_a_struct_whose_vectors_differ_in_length(tmp_path):
    def mat(**fields):
        scipy.io.savemat(path := tmp_path / "file.mat", {"data": fields})
        return path

    spectrum = {name: np.arange(50.0) for name in ("f", "re", "im", "phase", "Temp")}
    log = read_log(mat(**spectrum, time=TIME_S, I=CHARGE_A, V=VOLTS))
    assert_is_the_log(log)
    assert "'Temp' (50)" in log.notes[0]
    log = read_log(mat(time=TIME_S, I=np.append(CHARGE_A, 0), V=VOLTS))
    assert_is_the_log(log)
    assert "start together" in log.notes[0]
    with pytest.raises(InputError, match=r"current.*24 values.*'I' \(12\)"):
        read_log(mat(time=TIME_S, I=CHARGE_A[::2], V=VOLTS))
    path = mat(soc=[0, 0.5, 1], ocv=[3, 3.6, 4], soc_r=[0, 1.0], r0=[0.03, 0.02])
    with pytest.raises(InputError, match="several parts"):
        read_curve_table(path)
    assert read_curve_table(path, ReadOptions(columns={"value": "r0"}))["values"] == [0.03, 0.02]


@pytest.mark.parametrize(
    "text",
    [
        "SOC,R0,T\n.9,.01,25\n.5,.05,25\n.1,.09,25\n1,.04,5\n.6,.08,5\n.2,.16,5\n",
        "SOC,5,25\n.1,,.09\n.2,.16,\n.5,,.05\n.6,.08,\n.9,,.01\n1,.04,\n",
    ],
)
def test_each_temperature_is_interpolated_between_its_own_points(tmp_path, text):
    table = read_curve_table(saved(tmp_path, text))
    assert table["soc"] == [0.2, 0.5, 0.6, 0.9]
    expected = [[0.16, 0.1, 0.08, 0.05], [0.08, 0.05, 0.04, 0.01]]
    np.testing.assert_allclose(table["values"], expected)


def test_a_column_may_end_before_the_others(tmp_path):
    rows = "1,{0},4.2,.02\n.05,{0},3.4,.0{0}\n0,{0},3,NaN\n"
    path = saved(tmp_path, "SOC,T_degC,V_ocv_V,R_R0_Ohm\n" + rows.format(25) + rows.format(45))
    r0, cut = {"columns": {"value": "R_R0_Ohm"}}, {"at": {"temperature": 45}}
    assert read_curve_table(path, ReadOptions(**r0)) == {
        "temperature_c": [25, 45],
        "soc": [0.05, 1],
        "values": [[0.025, 0.02], [0.045, 0.02]],
    }
    assert read_curve_table(path, ReadOptions(**r0, **cut))["values"] == [0.045, 0.02]
    assert read_curve_table(path, ReadOptions(**cut), unit="V")["values"] == [3, 3.4, 4.2]
    assert "line 4, 7" in obsdesign.inspect(path, options=ReadOptions(**r0)).parts[0].notes[0]
