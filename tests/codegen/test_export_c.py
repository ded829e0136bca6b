"""How the C export of every family builds."""

import pytest
from export_cases import ALL, CELLS, HEALTH, ONE_OF_EACH, PACKS, over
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
    }


@pytest.mark.xfail(strict=True, reason="the header leaves out memset")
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
