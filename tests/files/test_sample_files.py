"""Every sample of other people's files, against a reading that is told the layout."""

import csv
import json

import numpy as np
import pandas as pd
import pytest
import scipy.io

import obsdesign
from obsdesign import Curve, InputError, ReadOptions
from obsdesign.files.logs import VOLTAGE, log_sheets, read_log

# Header line, separator, rows, then the places of time, current, voltage and temperature.
TEXT_LOGS = {
    "arbin_example.csv": (1, ",", 2142, 1, 6, 7, 14),
    "sample_data_arbin.csv": (1, ",", 13, 2, 9, 10, 23),
    "sample_data_maccor.csv": (3, ",", 15, 3, 7, 8, 10),
    "maccor_example.001": (2, "\t", 8, 3, 7, 8, None),
    "Sample_data_biologic_CA1.txt": (103, "\t", 1397, 2, 4, 3, 15),
    "cell-low-current-hppc-25c-2.csv": (1, ",", 13248, 1, 8, 9, None),
    "module123-irdischarge-65ah-1_0c.csv": (18, ",", 4144, 0, 7, 8, 26),
}


def assert_log(log, time_s, discharge_a, voltage_v, temperature_c=None):
    for read, expected in zip(
        (log.time_s, log.current_a, log.measurements[:, 0], log.temperature_c),
        (time_s, discharge_a, voltage_v, np.nan if temperature_c is None else temperature_c),
        strict=True,
    ):
        np.testing.assert_allclose(read, expected, rtol=1e-13)
    assert not log.sign_contradicted


@pytest.mark.parametrize("name", TEXT_LOGS)
def test_cycler_exports(shared, name):
    path, (header, separator, count, *places) = shared / "files/logs" / name, TEXT_LOGS[name]
    rows = list(csv.reader(path.read_text("latin-1").splitlines()[header:], delimiter=separator))
    time, current, voltage, temperature = (
        None if place is None else np.array([float(row[place]) for row in rows]) for place in places
    )
    time *= 60 if name.endswith(".001") else 1
    current *= -1e-3 if "biologic" in name else -1
    log = read_log(path)
    assert len(log.time_s) == count == obsdesign.inspect(path).rows
    assert_log(log, time, current, voltage, temperature)
    if log.charge_ah is not None:
        counted_ah = np.cumsum(np.append(0, current[1:] * np.diff(time))) / 3600
        assert np.abs(log.charge_ah - counted_ah).max() < 0.01 * np.ptp(counted_ah) + 6e-4
    if "module" in name:
        assert log.cell_voltages_v.tolist() == [list(map(float, row[20:26])) for row in rows]


def test_the_older_battery_data_format(shared):
    data = pd.read_parquet(path := shared / "files/logs/legacy.bdf.parquet")
    assert_log(
        read_log(path), data.iloc[:, 0] / 1000, -data["current_ampere"], data["voltage_volt"]
    )


def test_mat_logs(shared):
    paths = sorted((shared / "files/logs").glob("*.mat"))
    assert len(paths) == 10
    for path in paths:
        name = scipy.io.whosmat(path)[0][0]
        data = scipy.io.loadmat(path, squeeze_me=True, struct_as_record=False)[name]
        if name == "meas":
            log = read_log(path)
            assert_log(log, data.Time, -data.Current, data.Voltage, data.Battery_Temp_degC)
            np.testing.assert_allclose(log.charge_ah, data.Ah[0] - data.Ah, atol=1e-9)
        elif name == "Meas":
            options = ReadOptions(columns={"thickness": "Deformation"}, units={"thickness": "mm"})
            log = read_log(path, [VOLTAGE, "Thickness / mm"], options=options)
            assert_log(log, data.Time, data.TrueCurrent, data.Voltage, data.Temperature)
            assert log.measurements[:, 1].tolist() == data.Deformation.tolist()
        else:
            assert len(log_sheets(path, ReadOptions())) == len(data._fieldnames)
            for script in data._fieldnames:
                log = read_log(path, options=ReadOptions(sheet=f"{name}.{script}"))
                part, sign = getattr(data, script), -1 if name == "OCVData" else 1
                assert_log(log, part.time, sign * part.current, part.voltage)
                net_ah = part.disAh.astype(float) - part.chgAh
                np.testing.assert_allclose(log.charge_ah, net_ah - net_ah[0], atol=1e-9)
            with pytest.raises(InputError, match=f"--sheet {name}.script1"):
                read_log(path)


@pytest.mark.parametrize("name", ["c1", "r0", "r1", "voc"])
def test_long_and_matrix_tables(shared, name):
    folder = shared / "files/tables/ernesto"
    long = pd.read_csv(folder / f"{name}_table.csv").set_index(["temp", "soc"]).iloc[:, 0].unstack()
    matrix = pd.read_csv(folder / f"{name}.csv", sep=";", index_col=0)
    for file, grid in ((f"{name}_table.csv", long), (f"{name}.csv", matrix)):
        curve = Curve(file=str(folder / file))
        assert curve.temperature_c == tuple(grid.index)
        assert curve.soc == tuple(map(float, grid.columns))
        np.testing.assert_allclose(curve.values, grid, rtol=1e-12)


def test_pybamm_tables(shared):
    folder = shared / "files/tables/pybamm"
    curve = Curve(file=str(folder / "ecm_example_ocv.csv"))
    expected = np.loadtxt(folder / "ecm_example_ocv.csv", delimiter=",")
    assert np.transpose([curve.soc, curve.values]).tolist() == expected.tolist()
    for name in ("r0", "r1", "c1"):
        path = str(folder / f"ecm_example_{name}.csv")
        with pytest.raises(InputError, match=r"also depend on 'Current .A.'.*--at current=0"):
            Curve(file=path)
        rows = np.loadtxt(path, delimiter=",", skiprows=1)
        values = Curve(file=path, at={"current": 100}).values
        assert np.ravel(values).tolist() == rows[rows[:, 1] == 100, 3].tolist()
    (problem,) = obsdesign.inspect(folder / "ecm_example_dudt.csv").to_state
    assert "also depend on 'OCV [V]'" in problem


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("A123CETmodel.mat", ["ESC", "obsdesign import"]),
        ("pybop/initial_ecm_parameters.json", ["PyBOP", "obsdesign import"]),
        ("ernesto/thevenin.yaml", ["YAML, which is never read"]),
    ],
)
def test_models_are_named_for_what_they_are(shared, cli, name, words):
    status, _, errors = cli("inspect", shared / "files/tables" / name)
    assert status == 2
    assert all(word in errors for word in words)


def test_inspect_lists_the_parts(shared, cli):
    result = json.loads(cli("inspect", shared / "files/logs/A002_DYN_50_P25.mat", "--json")[1])
    assert [part["rows"] for part in result["parts"]] == [39760, 20517, 24557]
    assert result["rows"] == 84834
    assert "--sheet DYNData.script1" in result["to_state"][0]
