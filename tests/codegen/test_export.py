"""The files that an export writes, in every family."""

import csv
import json
import re
import sys

import pytest
from cells import ROOT, tampered
from export_cases import ALL, ODD_NAME, ODDLY_NAMED, ONE_OF_EACH, over
from export_tools import (
    BUILD_FILES,
    STRICT,
    assert_agrees,
    need,
    read_sheets,
    run_octave,
    run_reference,
    shell,
)
from scipy.io import loadmat

import obsdesign

TARGETS = ["c", "python", "matlab", "csv"]
GAINS = ROOT / "regions" / "temperature.json"


@over(ONE_OF_EACH)
@pytest.mark.parametrize("target", TARGETS)
def test_the_command_writes_the_same_files_as_the_function(cli, tmp_path, case, target):
    gains = tmp_path / "gains.json"
    gains.write_text(case.table.to_json())
    status, out, _ = cli("export", gains, "--to", target, "-o", tmp_path / "a", "--prefix", "bms_")
    paths = obsdesign.export(case.table, tmp_path / "b", to=target, prefix="bms")
    assert status == 0
    written = [path for path in (tmp_path / "a").rglob("*") if path.is_file()]
    assert sorted(p.name for p in written) == sorted(p.name for p in paths)
    for path in paths:
        name = path.relative_to(tmp_path / "b").as_posix()
        assert name.startswith("bms_") or (target == "c" and name in BUILD_FILES)
        assert path.name in out
        assert path.read_bytes() == (tmp_path / "a" / name).read_bytes()
    assert any(case.table.sha256.encode() in path.read_bytes() for path in paths)


@over(ONE_OF_EACH)
@pytest.mark.parametrize("target", TARGETS)
def test_a_refuted_table_is_not_exported(cli, tmp_path, case, target):
    path = tampered(case.table, tmp_path, lambda data: data["claim"].update({case.claimed: 1e-4}))
    status, _, err = cli("export", path, "--to", target, "-o", tmp_path / "out")
    assert status == 1 and "Refuted" in err
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("option", "value"),
    [
        ("--to", "rust"),
        *(("--prefix", p) for p in ("", "1a", "a b", "../a", "a__b", "é", "a" * 23)),
    ],
)
def test_a_bad_option_is_named(cli, tmp_path, option, value):
    status, _, err = cli("export", GAINS, "--to", "c", "-o", tmp_path, option, value)
    assert status == 2 and f"{option[2:]}:" in err
    assert not list(tmp_path.iterdir())


def test_nothing_is_written_where_something_is_in_the_way(cli, tmp_path):
    (tmp_path / "soc_selftest.c").mkdir()
    assert cli("export", GAINS, "--to", "c", "-o", tmp_path)[0] == 2
    assert [path.name for path in tmp_path.iterdir()] == ["soc_selftest.c"]
    (tmp_path / "file").write_text("kept")
    for place in ("file", "file/below", "x" * 300):
        assert cli("export", GAINS, "--to", "csv", "-o", tmp_path / place)[0] == 2
    assert (tmp_path / "file").read_text() == "kept"


@over(ONE_OF_EACH)
def test_python_needs_only_the_standard_library(tmp_path, case):
    (path,) = obsdesign.export(case.table, tmp_path, to="python")
    sample = case.readings(case.steady_rows(1, 0.0, 3.6)[0].tolist()) | {"current_a": 0}
    expected = case.reference(initial_soc=0.25).step(**sample).soc
    use = f"import {path.stem} as o; print(o.Observer(initial_soc=0.25).step(**{sample!r}).soc)"
    shown = shell(tmp_path, sys.executable, "-S", "-E", "-c", use)
    assert float(shown) == pytest.approx(expected, abs=1e-12)


@over(ONE_OF_EACH)
def test_python_names_a_bad_argument(exported, case):
    module = exported(case)
    with pytest.raises(ValueError, match="fraction"):
        module.Observer(initial_soc=70)
    with pytest.raises(ValueError, match="rest_s"):
        module.Observer().restore(module.Observer().save(), rest_s=-1)
    too_few, missing = case.too_few_readings
    with pytest.raises(ValueError, match=missing):
        module.Observer().step(current_a=0, **too_few)


@over(ONE_OF_EACH)
def test_the_flags_have_the_names_and_values_of_the_package(built, exported, case):
    flags = exported(case).Flag.__members__
    assert {"PAUSED", "CONTRADICTION"} <= set(flags)
    assert all(flag == case.flag_class[name] for name, flag in flags.items())
    same = " && ".join(f"SOC_{name} == {int(flag)}" for name, flag in flags.items())
    folder, _ = built(case)
    (folder / "flags.cpp").write_text(f'#include "soc_{case.stem}.h"\nstatic_assert({same}, "");\n')
    shell(folder, need("g++"), "-fsyntax-only", "flags.cpp")


def numbers_in(item):
    if isinstance(item, dict):
        return numbers_in(list(item.values()))
    if isinstance(item, list):
        return set().union(*map(numbers_in, item))
    return {item} if isinstance(item, float) else set()


@over(ALL)
def test_the_csv_holds_every_number_of_the_runtime(tmp_path, case):
    cells = set()
    for path in obsdesign.export(case.table, tmp_path, to="csv"):
        with path.open(encoding="utf-8-sig", newline="") as stream:
            cells.update(*csv.reader(stream, quoting=csv.QUOTE_NONNUMERIC))
    assert numbers_in(case.table.observer.model_dump(mode="json")) <= cells


@over(ODDLY_NAMED)
def test_a_name_stays_text_in_c(tmp_path, case):
    paths = obsdesign.export(case.table, tmp_path, to="c")
    assert all(re.fullmatch(rb"[ -~\n]*", path.read_bytes()) for path in paths)
    (tmp_path / "main.c").write_text(
        f'#include <stdio.h>\n#include "soc_{case.stem}.h"\nint main(void) {{\n'
        f"for (size_t i = 0; i + 1 < sizeof {case.c_name}; i++)\n"
        f'printf("%02x", (unsigned char){case.c_name}[i]);\nreturn 0; }}\n'
    )
    shell(tmp_path, need("gcc"), "-std=c99", *STRICT, "main.c", case.sources[0], "-lm")
    assert bytes.fromhex(shell(tmp_path, "./a.out")).decode() == ODD_NAME


@over(ODDLY_NAMED)
def test_a_name_stays_text_in_python(exported, case):
    assert exported(case).NAME == ODD_NAME


def test_a_name_stays_text_in_octave(tmp_path):
    jobs = [(case, case.steady_rows(2, 0.0, 3.5), 0.5) for case in ODDLY_NAMED]
    for job, results in zip(jobs, run_octave(tmp_path, jobs), strict=True):
        assert_agrees(results, run_reference(*job), 1e-10)
    names = [loadmat(path)["name_utf8"].tobytes().decode() for path in tmp_path.glob("job*.mat")]
    assert names == [ODD_NAME] * len(jobs)


@over(ODDLY_NAMED)
def test_a_name_stays_text_in_a_spreadsheet(tmp_path, case):
    about = {row["key"]: row["value"] for row in read_sheets(case, tmp_path)["about"]}
    assert about["name"].startswith("'=")
    assert about["name"].replace("'", "") == ODD_NAME.replace("'", "").replace("\0", "?")
    assert float(about[case.claimed]) == json.loads(case.table.to_json())["claim"][case.claimed]
    for path in tmp_path.iterdir():
        for separator in ",;\t":
            with path.open(encoding="utf-8-sig", newline="") as stream:
                cells = [cell for row in csv.reader(stream, delimiter=separator) for cell in row]
            assert not [cell for cell in cells if re.match(r"\s*([=+@]|-\D)", cell)]
            assert not [cell for cell in cells if "\n=" in cell]
