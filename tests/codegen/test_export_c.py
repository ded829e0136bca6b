"""How the C export of every family builds."""

import re

import pytest
from export_cases import ALL, CELLS, HEALTH, INTERVALS, ONE_OF_EACH, PACKS, over, version_1
from export_tools import STRICT, need, shell

import obsdesign

SANITISERS = ["-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all"]
M4 = ["-std=c99", "-mcpu=cortex-m4", "-mthumb", "-mfloat-abi=hard", "-mfpu=fpv4-sp-d16"]


@over(ALL)
def test_it_builds_without_a_warning_and_passes_its_self_test_under_sanitisers(built, case):
    folder, _ = built(case)
    shell(folder, need("g++"), "-x", "c++", "-std=c++11", *STRICT, "-fsyntax-only", *case.sources)
    shell(folder, need("gcc"), "-std=c99", *STRICT, *SANITISERS, *case.sources, *case.libraries)
    assert " 0 failed checks: PASS" in shell(folder, "./a.out")


@over(ALL)
def test_on_cortex_m4_it_has_no_globals_and_calls_only_what_its_family_may(built, case):
    folder, _ = built(case)
    level = ("-O3", "-Os", "-O2")[ALL.index(case) % 3]
    shell(folder, need("arm-none-eabi-gcc"), *M4, *STRICT, level, "-c", case.sources[0], "-om4.o")
    symbols = [line.split()[-2:] for line in shell(folder, "arm-none-eabi-nm", "m4.o").splitlines()]
    assert {section for section, _ in symbols} <= set("TtrU")
    assert {name for section, name in symbols if section == "U"} <= case.library_calls
    assert {name for section, name in symbols if section == "T"} == {
        f"soc_{name}" for name in ("init", "step", "restart", "save", "restore")
    } | ({"soc_carry_capacity"} if "capacity_ah" in case.fields else set())


def test_the_header_names_each_library_function_that_is_called(built):
    folder, _ = built(HEALTH["example"])
    shell(folder, need("arm-none-eabi-gcc"), *M4, "-Os", "-c", "soc_observer.c", "-om4.o")
    called = shell(folder, "arm-none-eabi-nm", "--undefined-only", "m4.o").split()[1::2]
    header = (folder / "soc_observer.h").read_text()
    assert called and not [name for name in called if name not in header]


@over(ONE_OF_EACH)
def test_the_self_test_builds_for_cortex_m4(built, case):
    options = [*M4, *STRICT, "-Os", "-DSOC_SELFTEST_NO_MAIN"]
    shell(built(case)[0], need("arm-none-eabi-gcc"), *options, "-c", case.sources[1])


def test_several_exports_link_together_and_into_cpp(tmp_path):
    as_c = dict(zip(("cell", "string", "soh"), ONE_OF_EACH, strict=True))
    as_cpp = {"Own_2": CELLS["own-gains"], "One": PACKS["one-cell"], "Age": HEALTH["no-pair"]}
    cases = as_c | as_cpp
    for prefix, case in cases.items():
        obsdesign.export(case.table, tmp_path, to="c", prefix=prefix)
    includes = "".join(f'#include "{prefix}_{case.stem}.h"\n' for prefix, case in cases.items())
    failures = " + ".join(f"{prefix}_selftest()" for prefix in cases)
    (tmp_path / "main.cpp").write_text(f"{includes}int main() {{ return {failures}; }}\n")

    def files(prefixes, suffix):
        return [path.name for p in prefixes for path in tmp_path.glob(f"{p}_*{suffix}")]

    quiet = [*(f"-D{prefix.upper()}_SELFTEST_NO_MAIN" for prefix in cases), *STRICT, "-O2"]
    shell(tmp_path, need("gcc"), *quiet, "-c", *files(as_c, ".c"))
    sources = ["-x", "c++", *files(as_cpp, ".c"), "main.cpp"]
    shell(tmp_path, need("g++"), *quiet, *files(as_c, ".o"), *sources)
    assert shell(tmp_path, "./a.out") == ""


@over(ONE_OF_EACH)
@pytest.mark.parametrize(
    "option", ["-ffast-math", "-Ofast", "-ffinite-math-only", "-funsafe-math-optimizations"]
)
def test_unsafe_arithmetic_does_not_compile(built, case, option):
    folder, source = built(case)[0], case.sources[0]
    assert "-fno-fast-math" in shell(folder, "gcc", option, "-c", source, succeeds=False)
    shell(folder, "gcc", option, "-fno-fast-math", "-fsyntax-only", source)


@pytest.mark.parametrize("prefix", ["first", "screen", "table", "sum", "n"])
def test_a_prefix_may_spell_the_name_of_a_static_function(tmp_path, prefix):
    case = PACKS["small"] if prefix == "n" else CELLS["temperature"]
    paths = obsdesign.export(case.table, tmp_path, to="c", prefix=prefix)
    shell(tmp_path, need("gcc"), *STRICT, *(path for path in paths if path.suffix == ".c"))
    assert "PASS" in shell(tmp_path, "./a.out")


def sizes(folder, *names):
    """Of each section on Cortex-M4 at -Os, with the step, these functions and one state."""
    (folder / "task.c").write_text('#include "soc_observer.c"\nsoc_state kept;\n')
    options = ["-Os", "-nostdlib", "-ffunction-sections", "-fdata-sections", "-Wl,--gc-sections"]
    kept = ["-Wl,-e,soc_step", "-Wl,-u,kept", *(f"-Wl,-u,soc_{name}" for name in names)]
    shell(folder, need("arm-none-eabi-gcc"), *M4, *options, *kept, "task.c", "-otask.elf")
    rows = re.findall(r"(\.\w+) +(\d+)", shell(folder, "arm-none-eabi-size", "-A", "task.elf"))
    return {section: int(size) for section, size in rows}


@pytest.mark.parametrize(("kind", "code", "state"), [("plain", 3400, 72), ("fitted", 4096, 116)])
def test_an_interval_takes_under_4_kb_of_code_and_128_bytes_of_state(built, kind, code, state):
    found = sizes(built(INTERVALS[kind])[0], "init")
    assert 0.5 * code < found[".text"] < code
    assert found[".bss"] == state


# Bytes on Cortex-M4 at -Os in release 0.1.0, whose C was written by hand.
@pytest.mark.parametrize(
    ("name", "code", "all_code", "tables", "state"),
    [("samsung-25r", 1696, 2308, 440, 44), ("lfp-force", 2028, 2668, 6676, 48)],
)
def test_the_c_stays_within_15_percent_of_its_released_size(
    tmp_path, name, code, all_code, tables, state
):
    obsdesign.export(version_1(name), tmp_path, to="c")
    running = sizes(tmp_path, "init")
    assert 0.5 * code <= running[".text"] <= 1.15 * code
    assert running[".rodata"] <= 1.15 * tables
    assert running[".bss"] == state
    assert sizes(tmp_path, "init", "save", "restore", "restart")[".text"] <= 1.15 * all_code
