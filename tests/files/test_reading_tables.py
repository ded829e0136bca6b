"""Curves from tables as spreadsheets and other tools save them."""

import json
from decimal import Decimal

import h5py
import numpy as np
import openpyxl
import pandas as pd
import pytest
import scipy.io
from cells import linear_cell

import obsdesign
from obsdesign import Curve, InputError
from obsdesign.files.units import Unit, convert

SOC = [Decimal(k) / 100 for k in (0, 7, 14, 29, 55, 58, 81, 100)]
OCV = [Decimal(k) / 10**4 for k in (30013, 33347, 34571, 35803, 37012, 37239, 39557, 41873)]
CLEAN = list(zip(SOC, OCV, strict=True))
SCALED = [(100 * soc, 1000 * ocv) for soc, ocv in CLEAN]


def text(header, rows, mark=","):
    return "".join(mark.join(map(str, row)) + "\n" for row in [header, *rows])


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        page = book.create_sheet(title)
        for row in rows:
            page.append([float(cell) if isinstance(cell, Decimal) else cell for cell in row])
    book.save(path)
    return book


def percent_cells(path):
    book = workbook(path, cell=[["SOC (%)", "OCV (V)"], *CLEAN])
    for (cell,) in book["cell"]["A2:A9"]:
        cell.number_format = "0%"
    book.save(path)


def mat_73(path):
    with h5py.File(path, "w", userblock_size=512) as file:
        file["cell/SOC"], file["cell/OCV"] = np.array([[SOC], [OCV]], dtype=float)
    with path.open("r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


EVERYTHING = "Zelle 7 bei 25 \u00b0C\n\n" + text(["SoC [%]", "OCV [mV]"], SCALED[::-1], ";")
FORMS = {
    "reversed": text(["soc", "ocv_v"], CLEAN[::-1]),
    "percent and mV": text(["SOC (%)", "OCV (mV)"], SCALED),
    "scaled in floats": text(
        ["soc_pct", "ocv_mV"], [(100 * float(z), 1e3 * float(v)) for z, v in CLEAN]
    ),
    "unmarked percent and mV": text(["SOC", "OCV"], SCALED),
    "decimal commas": text(["soc", "ocv_v"], CLEAN, ";").replace(".", ","),
    "depth of discharge": text(["DOD (%)", "OCV"], [(100 - 100 * z, v) for z, v in CLEAN]),
    "UTF-16": text(["soc", "ocv_v"], CLEAN, "\t").encode("utf-16"),
    "title": "Cell 7, 25 degC\nCapacity,2.5,Cycles,12\n\n" + text(["soc", "ocv_v"], CLEAN),
    "unit row": text(["STATE OF CHARGE", "VOLTAGE"], [("[%]", "[MV]"), *SCALED]),
    "unit row with 1": text(["soc", "ocv"], [("1", "V"), *CLEAN]),
    "units in cells": text(["soc", "ocv"], [(f"{z}%", f"{v} mV") for z, v in SCALED]),
    "comment header": "# by the lab\n# " + text(["SoC", "OCV [V]"], CLEAN),
    "spaces": text(["soc", "ocv"], CLEAN, "   "),
    "trailing text": text(["soc", "ocv"], CLEAN) + "\nMean,3.6\nEnd of test\n",
    "row numbers": text(["", "No.", "soc", "ocv"], [(i, i, *r) for i, r in enumerate(CLEAN)]),
    "another column": text(["soc", "R0 (mOhm)", "OCV (V)"], [(z, 20, v) for z, v in CLEAN]),
    "one temperature": text(["T (K)", "soc", "ocv"], [(298.15, *row) for row in CLEAN]),
    "header on two lines": text(['"SOC\n(%)"', '"OCV\n(mV)"'], SCALED),
    "all at once": EVERYTHING.replace(".", ",").replace("\n", "\r\n").encode("utf-16"),
    "xlsx": lambda path: workbook(
        path,
        About=[["Cell 7"]],
        OCV=[["Title"], [], [None, "SOC (%)", "OCV (mV)"]] + [[None, *row] for row in SCALED[::-1]],
    ),
    "xlsx percent cells": percent_cells,
    "MAT": lambda path: scipy.io.savemat(
        str(path), {"soc": np.array(SOC, float), "ocv": np.array(OCV, float)}, appendmat=False
    ),
    "MAT 7.3": mat_73,
    "Parquet": lambda path: pd.DataFrame(
        SCALED, columns=["SOC / %", "OCV / mV"], dtype=float
    ).to_parquet(path),
}


def saved(folder, content):
    path = folder / "table.dat"
    if callable(content):
        content(path)
    else:
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return str(path)


def ocv_of(folder, content, **options):
    return linear_cell(cell={"ocv": {"file": saved(folder, content), **options}}).cell.ocv


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_floats(tmp_path, form):
    curve = ocv_of(tmp_path, FORMS[form])
    assert (curve.soc, curve.values) == (tuple(map(float, SOC)), tuple(map(float, OCV)))


def test_a_messy_table_gives_the_same_gains(tmp_path):
    tables = {
        obsdesign.design(linear_cell(cell={"ocv": ocv_of(tmp_path, form)})).to_json()
        for form in (text(["soc", "ocv_v"], CLEAN), FORMS["all at once"], FORMS["xlsx"])
    }
    assert len(tables) == 1


def test_conversion_gives_the_float_that_typing_would():
    rng = np.random.default_rng(0)
    typed = [
        Decimal(int(rng.integers(-(10**digits), 10**digits))).scaleb(int(shift) - digits)
        for digits in range(1, 15)
        for shift in rng.integers(-3, 6, 200)
    ]
    typed = [value for value in typed if abs(value) > 0.01]
    for power in (-6, -3, -2, 3):
        converted = convert(np.array(typed, float), Unit("x", 10.0**power), Unit("base", 1))
        assert converted.tolist() == [float(value.scaleb(power)) for value in typed]


GRID = Curve(
    soc=(0, 0.5, 1), temperature_c=(-10, 25), values=((0.051, 0.043, 0.04), (0.021, 0.02, 0.019))
)


@pytest.mark.parametrize(
    ("content", "options"),
    [
        (";0;0.5;1\n-10;0.051;0.043;0.04\n25;0.021;0.02;0.019\n", {}),
        ("SOC,25,-10\n1,0.019,0.04\n0.5,0.02,0.043\n0,0.021,0.051\n", {}),
        ("R0 (m\u03a9),0%,50%,100%\n-10,51,43,40\n25,21,20,19\n", {}),
        (
            "SOC (%) \\ T (K),263.15,298.15\n0,51,21\n50,43,20\n100,40,19\n",
            {"units": {"value": "mohm"}},
        ),
        ("soc,R0 at -10\u00b0C (mOhm),R0 at 25\u00b0C (mOhm)\n0,51,21\n.5,43,20\n1,40,19\n", {}),
        (",-10,25\n0,.051,.021\n50,.043,.02\n100,.04,.019\n", {"matrix_rows": "soc"}),
        ("soc,Temp (degF),r\n0,14,.051\n.5,14,.043\n1,14,.04\n0,77,.021\n.5,77,.02\n1,77,.019", {}),
        (
            lambda path: scipy.io.savemat(
                str(path),
                {"SOC": GRID.soc, "T": GRID.temperature_c, "R0": np.transpose(GRID.values)},
                appendmat=False,
            ),
            {},
        ),
    ],
)
def test_layouts_over_temperature(tmp_path, content, options):
    assert (
        linear_cell(cell={"r0_ohm": {"file": saved(tmp_path, content), **options}}).cell.r0_ohm
        == GRID
    )


@pytest.mark.parametrize(
    ("content", "message", "options", "values"),
    [
        ("soc,ocv\n0,6000\n1,8000\n", "--unit value=mV", {"units": {"value": "mV"}}, (6, 8)),
        (
            "soc,up,down\n0,3.1,3\n1,4.1,4\n",
            "--column value=up",
            {"columns": {"value": "down"}},
            (3, 4),
        ),
        ("x,ocv\n0,3\n1,4\n", "--column soc=NAME", {"columns": {"soc": "1"}}, (3, 4)),
        ("soc,ocv\n0,3\n0,3.5\n1,4\n", "--repeats mean", {"repeats": "mean"}, (3.25, 4)),
        ("soc\tocv_mV\n0\t3,001\n1\t4,200\n", "--decimal ,", {"decimal": "."}, (3.001, 4.2)),
        ("soc\tocv\n0\t3,001\n1\t4,200\n", "--decimal ,", {"decimal": ","}, (3.001, 4.2)),
        ("I,soc,ocv\n0,0,3\n0,1,4\n5,0,2.9\n5,1,3.9\n", "--at i=0", {"at": {"i": 5}}, (2.9, 3.9)),
        ("soc;ocv_mV\n0;3.001\n1;4.200\n", "like volts", {"decimal": ","}, (3.001, 4.2)),
        ("soc,ocv (ohm)\n0,3\n1,4\n", "not convert to V", {"units": {"value": "V"}}, (3, 4)),
        (
            lambda path: workbook(
                path, new=[["soc", "ocv"], [0, 3], [1, 4]], aged=[["soc", "ocv"], [0, 2], [1, 4]]
            ),
            "--sheet new",
            {"sheet": "Aged"},
            (2, 4),
        ),
    ],
)
def test_an_ambiguity_names_the_option_that_settles_it(tmp_path, content, message, options, values):
    with pytest.raises(InputError, match=message):
        ocv_of(tmp_path, content)
    assert ocv_of(tmp_path, content, **options).values == values


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (",10,25\n0,3,3\n100,4,4\n", {}, "--matrix-rows soc"),
        ("soc,ocv\n0,3\ncharge next\n1,4\n", {}, "line 3: 'charge next' is text among"),
        ("soc;ocv\n0;3,05\n0,5;3.6\n1;4,15\n", {}, "line 3.*another decimal mark"),
        ("soc,ocv\n0,3 V\n1,4000 mV\n", {}, "line 3.*another unit"),
        ("soc,ocv\n0,3\n0.9,4\n", {}, "covers SOC 0 to 0.9, less than"),
        ("soc,ocv\n0,3\n1,4\n", {"colums": {}}, "did you mean 'columns'"),
        ("soc,ocv\n0,3\n1,4\n", {"units": {"ocv": "V"}}, "use soc, temperature or value"),
        ("soc,ocv\n0,3\n1,4\n", {"encoding": "rot13"}, "encoding: unknown"),
        ("I,soc,ocv\n0,0,3\n0,1,4\n5,0,2.9\n5,1,3.9\n", {"at": {"i": 2}}, "such as 0 or 5"),
        (b"PK\3\4 cut short", {}, "not a readable xlsx"),
        (b"PAR1 cut short", {}, "not a readable Parquet"),
        (b"\xd0\xcf\x11\xe0", {}, "save it as xlsx"),
    ],
)
def test_refusals(tmp_path, content, options, message):
    with pytest.raises(InputError, match=message):
        ocv_of(tmp_path, content, **options)


def test_a_true_one_percent_stays_one_percent(tmp_path):
    assert ocv_of(tmp_path, "soc,ocv\n1,3\n50,3.6\n99.3,4\n").soc == (0.01, 0.5, 0.993)


def test_values_come_in_the_unit_of_their_key(tmp_path):
    path = saved(tmp_path, "soc,Thickness (\u00b5m)\n0,-205.9\n1,0\n")
    sensor = {"curve": {"file": path}, "unit": "mm", "error": 0.01}
    assert linear_cell(sensors={"thickness": sensor}).sensors["thickness"].curve.values == (
        -0.2059,
        0,
    )
    for unit, per_ah in (("mAh", 1e3), ("A.s", 3600), ("mAs", 3.6e6)):
        path = saved(tmp_path, f"temp,capacity [{unit}]\n0,{1.9 * per_ah}\n25,{2 * per_ah}\n")
        assert linear_cell(cell={"capacity_ah": {"file": path}}).cell.capacity_ah.values == (1.9, 2)
    with pytest.raises(InputError, match="--unit value=mohm"):
        linear_cell(cell={"r0_ohm": {"file": saved(tmp_path, "soc,r0\n0,25\n1,20\n")}})


def test_inspect_shows_a_table_and_what_is_open(cli, tmp_path):
    status, output, _ = cli("inspect", saved(tmp_path, FORMS["all at once"]))
    assert status == 0
    assert all(text in output for text in ("utf-16", "separator: ;", "3.0013 to 4.1873 V"))
    path = saved(tmp_path, "soc,up,down\n0,3.1,3\n1,4.1,4\n")
    status, output, _ = cli("inspect", path, "--json")
    assert (status, json.loads(output)["rows"]) == (0, 2)
    assert "--column value=up" in json.loads(output)["to_state"][0]
    assert json.loads(cli("inspect", path, "--json", "--column", "value=up")[1])["to_state"] == []
    assert cli("inspect", path, "--column", "value")[0] == cli("inspect", tmp_path / "no")[0] == 2
