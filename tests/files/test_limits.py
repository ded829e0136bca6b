"""Inputs out of all proportion are refused before they cost time or memory."""

import contextlib
import json
import struct
import zipfile
import zlib

import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.io
from cells import ROOT, tampered

import obsdesign
from obsdesign import InputError

MAT_HEADER = b"MATLAB 5.0 MAT-file".ljust(124) + b"\0\1IM"
LOG = pd.DataFrame({"Time (s)": np.arange(30.0), "Current (A)": 0.0, "Voltage (V)": 3.7})


def element(kind, content):
    return struct.pack("<II", kind, len(content)) + content + bytes(-len(content) % 8)


def cell_array(rows, content=b""):
    flags, shape = element(6, struct.pack("<II", 1, 0)), element(5, struct.pack("<ii", rows, rows))
    return element(14, flags + shape + element(1, b"c") + content)


def packed_zeros(path):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", bytes(2**25))


def entities(path):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("xl/workbook.xml", '<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>')


def hdf5(fill):
    def write(path):
        with h5py.File(path, "w") as file:
            fill(file)

    return write


def nested_cells():
    content = b""
    for _ in range(2000):
        content = cell_array(1, content)
    return MAT_HEADER + content


def sparse_file(path):
    with path.open("wb") as stream:
        stream.truncate(2**33 + 2**20)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (sparse_file, "8,192 MB"),
        (b"1," * 2_000_000, "characters in a line"),
        (b"a," * 33_000 + b"\n" + b"1," * 33_000, "32,768 columns"),
        (b"title\n" * 600 + b"soc,ocv\n0,3\n1,4\n", "first 500 lines"),
        (packed_zeros, "200 to 1"),
        (entities, "XML entities"),
        (MAT_HEADER + element(15, zlib.compress(struct.pack("<II", 14, 2**31))), "512 MB"),
        (MAT_HEADER + cell_array(2**30), "more values than it holds"),
        (nested_cells(), "16 levels"),
        (hdf5(lambda f: f.create_dataset("v", (10**6, 10**6), "f8", chunks=(9, 9))), "512 MB"),
        (hdf5(lambda f: f.__setitem__("itself", f["/"])), "16 levels"),
        (hdf5(lambda f: f.__setitem__("v", h5py.ExternalLink("other.h5", "/"))), "no vectors"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_oversized_files(tmp_path, content, message):
    path = tmp_path / "file"
    content(path) if callable(content) else path.write_bytes(content)
    with pytest.raises(InputError, match=message):
        obsdesign.inspect(path)


def test_rows_and_cells_are_counted(tmp_path, monkeypatch):
    LOG.to_csv(tmp_path / "log.csv")
    LOG.to_parquet(tmp_path / "log.parquet")
    LOG.set_axis(["soc", "a", "b"], axis=1).to_csv(tmp_path / "table.csv")
    for limit in ("gathering.MAX_ROWS", "parquet.MAX_ROWS", "columns.MAX_TABLE_CELLS"):
        monkeypatch.setattr(f"obsdesign.files.{limit}", 29)
    for path in tmp_path.iterdir():
        with pytest.raises(InputError, match="over the limit of 29"):
            obsdesign.inspect(path)


@pytest.mark.parametrize("suffix", ["csv", "xlsx", "parquet", "mat"])
def test_a_damaged_file_never_gives_a_traceback(tmp_path, suffix):
    path, rng = tmp_path / f"log.{suffix}", np.random.default_rng(0)
    if suffix == "mat":
        scipy.io.savemat(path, {"log": {"t": LOG.iloc[:, 0], "I": np.zeros(30), "V": np.ones(30)}})
    else:
        getattr(LOG, f"to_{suffix.replace('xlsx', 'excel')}")(path)
    whole = np.frombuffer(path.read_bytes(), np.uint8)
    assert obsdesign.inspect(path).rows == 30
    for _ in range(60):
        damaged = whole[: rng.integers(len(whole))].copy() if rng.random() < 0.2 else whole.copy()
        damaged[rng.integers(0, len(damaged), 3)] = rng.integers(0, 256, 3)
        path.write_bytes(damaged.tobytes())
        with contextlib.suppress(InputError):
            json.dumps(obsdesign.inspect(path).to_dict(), allow_nan=False)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a" + ".a" * 100_000 + " = 1", "16 levels"),
        ("[" + "a." * 100_000 + "a]", "16 levels"),
        ("a = " + "[" * 20 + "]" * 20, "16 levels"),
        ("a = " + "[" * 100_000, "not valid TOML"),
        ("a = [" + "1," * 2_000_001 + "]", "2,000,000 values"),
        ("".join(f"k{i} = 1\n" for i in range(1001)), "1,000 keys"),
        ("k" * 10_000 + " = 1", "characters in a key"),
        ("[design]\nregion_edges = [" + "0.5," * 64 + "]", "at most 63"),
    ],
    ids=lambda value: value[:16],
)
def test_oversized_design_files(tmp_path, text, message):
    (tmp_path / "design.toml").write_text(text)
    with pytest.raises(InputError, match=message):
        obsdesign.Spec.from_file(tmp_path / "design.toml")


def test_a_long_list_of_faults_gives_one_message(example_table, tmp_path):
    def spoil(data):
        data["observer"]["lookup"]["outputs"] = [[["x"] * 300] * 300]

    with pytest.raises(InputError, match=r"outputs\[0\]\[0\]\[0\]: must be a number[^\n]*$"):
        obsdesign.load(tampered(example_table("own-gains"), tmp_path, spoil))


def test_a_table_too_large_to_check_is_refused_before_any_mode(
    example_table, tmp_path, monkeypatch
):
    def grow(data):
        observer, lookup = data["observer"], data["observer"]["lookup"]
        soc, edges = np.linspace(0, 1, 1024), np.linspace(0, 1, 65).tolist()
        for rows in (*lookup["outputs"], lookup["r0_ohm"]):
            rows[0] = np.interp(soc, lookup["soc"], rows[0]).tolist()
        lookup["soc"] = soc.tolist()
        observer["regions"] = [
            {"enter": edges[i : i + 2], "leave": [0, 1], "dwell_samples": 1} for i in range(64)
        ]
        for stage, proofs in zip(observer["stages"], data["proof"]["modes"], strict=True):
            stage["gains"][0], proofs[0] = stage["gains"][0][:1] * 64, proofs[0][:1] * 64
            stage["innovation_limits"] = stage["innovation_limits"][:1] * 64
        if interval := observer.get("interval"):
            interval["sensor_errors"] = [1.5 * error for error in interval["sensor_errors"]]
            observer["stages"][-1]["envelope"]["limit"] = 1.0
            for key in ("error_v", "error_v_per_a"):
                interval[key] = [[[1.5 * max(rows[0])] * len(soc)] for rows in interval[key]]
            for shares in interval["schedule"]["shares"]:
                shares[0] = shares[0][:1] * 64

    monkeypatch.delattr("obsdesign.cell.proof.modes.find_secants")
    with pytest.raises(InputError, match="too large to check"):
        obsdesign.verify(tampered(example_table("lfp-force"), tmp_path, grow))


def places_of_numbers(data, path=()):
    """One place for each key that holds numbers."""
    if isinstance(data, dict | list):
        for key in data if isinstance(data, dict) else range(len(data))[-1:]:
            yield from places_of_numbers(data[key], (*path, key))
    elif isinstance(data, int | float) and not isinstance(data, bool):
        yield path


def test_extreme_numbers_in_a_gain_table_end_in_a_verdict_or_a_refusal(tmp_path):
    text = (ROOT / "regions" / "own-gains.json").read_text()
    outcomes = set()
    for *parents, last in places_of_numbers(json.loads(text)):
        for value in (1e12, 1e30, 5e-324, 2**31 - 1, 10**400):
            holder = data = json.loads(text)
            for key in parents:
                holder = holder[key]
            holder[last] = value
            (tmp_path / "gains.json").write_text(json.dumps(data))
            try:
                outcomes.add(obsdesign.verify(tmp_path / "gains.json").verified)
            except InputError:
                outcomes.add("refused")
    assert {False, "refused"} <= outcomes
