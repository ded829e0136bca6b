"""A C export as a library: its build files, and the program that runs a log."""

import io
import json
import re
import subprocess
from functools import cache

import numpy as np
import pandas as pd
import pytest
import yaml
from export_cases import CELLS, HEALTH, INTERVALS, ODDLY_NAMED, PACKS, over, version_1
from export_tools import BUILD_FILES, STRICT, need, shell

import obsdesign

TIME, CURRENT, VOLTAGE = "Test Time / s", "Current / A", "Voltage / V"
TEMPERATURE = "Surface Temperature / degC"
PLAIN = INTERVALS["plain"]
LOG = f"{TIME},{CURRENT},{VOLTAGE},{TEMPERATURE}\n0,-1.5,3.61,25\n1,-1.5,,25\n2,0.5,3.65,26\n"


def log_of(case):
    """A drive with jitter and missing readings, in the Battery Data Format."""
    rows, labels = case.faulty_rows(400, seed=3)[:300], [VOLTAGE]
    if case.stem == "pack":
        cells = case.table.model.cells.count
        labels = [f"Cell Voltage {n + 1} / V" for n in range(cells)]
        labels += [f"Cell Temperature {n + 1} / degC" for n in range(rows.shape[1] - 2 - cells)]
    else:
        labels += [*["Force / N"] * (rows.shape[1] - 4), TEMPERATURE]
    log = pd.DataFrame(rows[:, 2:], columns=labels).dropna(axis=1, how="all")
    log.insert(0, CURRENT, -rows[:, 1])
    return log.assign(**{TIME: 1e6 + np.cumsum(rows[:, 0])})


def run(program, *arguments):
    return subprocess.run([program, *arguments], capture_output=True, text=True, timeout=60)


def assert_matches_replay(cli, folder, program, case, *initial_soc):
    log, gains, out = folder / "log.csv", folder / "gains.json", folder / "replayed.csv"
    log_of(case).to_csv(log, index=False)
    gains.write_text(case.table.to_json())
    options = ["--initial-soc", *initial_soc] if initial_soc else []
    assert cli("replay", gains, log, "-o", out, *options)[0] == 0
    found = pd.read_csv(io.StringIO(run(program, log, *initial_soc).stdout))
    expected = pd.read_csv(out)
    assert set(found) >= {"time_s", *case.fields}
    for name in found:
        known = expected[name].fillna(-1) if name in case.unknown_at_first else expected[name]
        tolerances = case.c_tolerance if isinstance(case.c_tolerance, dict) else {}
        atol = tolerances.get(name, 1e-4)
        np.testing.assert_allclose(found[name], known, rtol=0, atol=atol, err_msg=name)


@pytest.fixture(scope="module")
def program(built):
    @cache
    def build(case):
        folder, _ = built(case)
        options = ["-std=c99", *STRICT, "-DSOC_REPLAY_MAIN", "-oreplay"]
        options += ["-fsanitize=address,undefined", "-fno-sanitize-recover=all"] * (case is PLAIN)
        shell(folder, need("gcc"), *options, *folder.glob("*replay.c"), case.sources[0], "-lm")
        return folder / "replay"

    return build


@over([CELLS["lfp-force"], PLAIN, PACKS["groups"], HEALTH["example"]])
def test_the_program_matches_replay(cli, tmp_path, program, case):
    assert_matches_replay(cli, tmp_path, program(case), case, "0.6")


def test_cmake_builds_and_tests_every_export_of_a_folder(cli, tmp_path):
    cell, pack, folder = INTERVALS["fitted"], PACKS["small"], tmp_path / "a library"
    obsdesign.export(cell.table, folder, to="c")
    obsdesign.export(pack.table, folder, to="c", prefix="Bms")
    obsdesign.export(PACKS["one-cell"].table, folder, to="c", prefix="odd")
    shell(folder, need("cmake"), "-B", "build", "-Werror=dev", "-DCMAKE_C_FLAGS=-ffast-math")
    shell(folder, "cmake", "--build", "build")
    assert re.search(r"100% tests passed.* out of 3", shell(folder / "build", "ctest"))
    assert_matches_replay(cli, tmp_path, folder / "build" / "soc_replay", cell)
    assert_matches_replay(cli, tmp_path, folder / "build" / "Bms_pack_replay", pack, "0.6")


PROJECT = """
cmake_minimum_required(VERSION 3.13)
project(firmware C)
add_subdirectory("{folder}" observer)
add_executable(app main.c)
target_link_libraries(app PRIVATE soc_observer)

# Stand-ins for the commands that Zephyr gives a module.
macro(zephyr_library_named name)
  add_library(zephyr_module STATIC)
endmacro()
function(zephyr_library_sources)
  target_sources(zephyr_module PRIVATE ${{ARGN}})
endfunction()
function(zephyr_include_directories)
  target_include_directories(zephyr_module PUBLIC ${{ARGN}})
endfunction()
set(ZEPHYR_CURRENT_MODULE_DIR "{folder}")
add_subdirectory("{folder}/{zephyr}" module)
add_executable(zephyr_app main.c)
target_link_libraries(zephyr_app PRIVATE zephyr_module)
"""


def test_a_project_takes_it_as_a_subdirectory_or_as_a_zephyr_module(built, tmp_path):
    folder, _ = built(CELLS["no-rc"])
    zephyr = yaml.safe_load((folder / "zephyr" / "module.yml").read_text())["build"]["cmake"]
    (tmp_path / "CMakeLists.txt").write_text(PROJECT.format(folder=folder, zephyr=zephyr))
    (tmp_path / "main.c").write_text(
        '#include "soc_observer.h"\nint main(void) { soc_state s; return !soc_init(&s, 0.5f); }\n'
    )
    shell(tmp_path, need("cmake"), "-B", "build")
    assert "selftest" not in shell(tmp_path, "cmake", "--build", "build")
    assert shell(tmp_path, "build/app") == shell(tmp_path, "build/zephyr_app") == ""


def test_arduino_finds_no_main_and_a_sketch_may_include_the_self_test(built, tmp_path):
    folder, _ = built(PLAIN)
    avr = ["-mmcu=atmega2560", "-DARDUINO=10819", "-Wall", "-Wextra", "-Werror", f"-I{folder}"]
    shell(tmp_path, need("avr-gcc"), *avr, "-c", *folder.glob("soc_*.c"))
    assert shell(tmp_path, "avr-nm", "-A", "soc_selftest.o", "soc_replay.o").count(" T ") == 0
    (tmp_path / "sketch.cpp").write_text(
        "#define SOC_SELFTEST_NO_MAIN\n#include <soc_selftest.c>\n"
        "int main() { return soc_selftest(); }\n"
    )
    shell(tmp_path, "avr-g++", *avr, "-std=gnu++11", "sketch.cpp", *tmp_path.glob("*.o"))


@over(ODDLY_NAMED)
def test_the_manifests_keep_their_formats_whatever_the_name(built, case):
    folder, name = built(case)[0], f"soc_{case.stem}"
    platformio = json.loads((folder / "library.json").read_text())
    assert platformio["name"] == name and platformio["version"] == obsdesign.__version__
    assert platformio["build"]["srcFilter"] == ["-<*>", f"+<{name}.c>"]
    assert len(platformio["description"]) <= 255
    lines = (folder / "library.properties").read_text().splitlines()
    arduino = dict(line.split("=") for line in lines)
    required = {"name", "version", "author", "maintainer", "sentence", "paragraph", "url"}
    assert set(arduino) == required | {"category", "architectures", "includes"}
    assert "for (U+003D)1+1 (U+0022)a" in arduino["sentence"]
    assert arduino["includes"] == platformio["headers"][0] == f"{name}.h"
    zephyr = yaml.safe_load((folder / "zephyr" / "module.yml").read_text())
    assert zephyr == {"name": name, "build": {"cmake": "."}}
    (replay,) = folder.glob("*replay.c")
    options = ["-x", "c++", *STRICT, "-DSOC_REPLAY_MAIN", "-fsyntax-only"]
    shell(folder, need("g++"), *options, replay)


@pytest.mark.parametrize("name", ["CMakeLists.txt", "zephyr"])
def test_a_projects_own_files_are_kept(cli, tmp_path, name):
    for own in (name, "soc_replay.c"):
        (tmp_path / own).write_text("mine")
    status, _, err = cli("export", version_1("own-gains"), "--to", "c", "-o", tmp_path)
    assert status == 0 and "build files of your own" in " ".join(err.split())
    assert (tmp_path / name).read_text() == (tmp_path / "soc_replay.c").read_text() == "mine"
    assert not [other for other in BUILD_FILES if other != name and (tmp_path / other).exists()]
    assert (tmp_path / "soc_observer.c").exists()


def run_text(program, folder, text, *arguments):
    (folder / "log.csv").write_bytes(text if isinstance(text, bytes) else text.encode())
    return run(program(PLAIN), folder / "log.csv", *arguments)


@pytest.mark.parametrize(
    "text",
    [
        "\ufeff" + LOG.replace("\n", "\r\n"),
        LOG.replace("\n", "\r"),
        LOG.rstrip(),
        LOG.replace("25\n", "25\n\n,,,\n"),
        LOG.replace(",,", ",NaN,").replace(",", " , "),
        re.sub(r"[^,\n]+", r'"\g<0>"', LOG),
        LOG.replace("\n", f',"a, ""b""\n{500 * "c"}"\n'),
        LOG.replace(TIME, "test_time_second").replace(CURRENT, "current_ampere"),
    ],
    ids=range(8),
)
def test_the_program_reads_a_log_however_it_was_saved(program, tmp_path, text):
    expected = run_text(program, tmp_path, LOG).stdout
    assert expected.count("\n") == 4 and run_text(program, tmp_path, text).stdout == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", f"line 1: no column is named '{TIME}'"),
        (LOG.replace(",", ";"), "with commas"),
        (LOG.replace("/ A", "/ mA"), f"no column is named '{CURRENT}'"),
        (LOG.replace(TEMPERATURE, "voltage_volt"), f"two columns are '{VOLTAGE}'"),
        (LOG.encode("utf-16"), "not UTF-8"),
        (LOG.partition("\n")[0], "no rows"),
        (LOG.replace("3.65", "3,65"), "line 4: it has 5 cells and the header has 4"),
        (LOG[:-4], "line 4: it has 3 cells"),
        (LOG.replace("3.65", '"3.65'), "never closed"),
        (LOG.replace("\n2,", "\n0.5,"), f"line 4: '{TIME}' is missing or goes back"),
        (LOG.replace("\n0,", "\n,"), f"line 2: '{TIME}' is missing"),
        *(
            (LOG.replace("3.65", cell), f"line 4: '{VOLTAGE}' is not a finite number")
            for cell in ("3.65 V", "inf", "1e39", "0x3", '"3,65"', 200 * "0" + "3")
        ),
    ],
    ids=range(17),
)
def test_the_program_refuses_another_log_and_prints_no_estimate(program, tmp_path, text, message):
    done = run_text(program, tmp_path, text)
    assert (done.returncode, done.stdout) == (2, "")
    assert "log.csv" in done.stderr and message in done.stderr


def test_the_program_names_a_bad_argument_and_notes_what_is_unusual(program, tmp_path):
    assert "a fraction" in run_text(program, tmp_path, LOG, "70").stderr
    assert "cannot be opened" in run(program(PLAIN), tmp_path / "absent.csv").stderr
    assert "cannot be read" in run(program(PLAIN), tmp_path).stderr
    notes = run_text(program, tmp_path, LOG.replace("\n2,", "\n9,").replace("Surface", "")).stderr
    assert "would pace: 1." in notes and "implausible value: 1." in notes
    assert "the tested range is not checked" in notes
