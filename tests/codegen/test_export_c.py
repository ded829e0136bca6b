"""The C export: how it builds, what it computes, and how it rounds."""

import ctypes
import re
from functools import cache

import numpy as np
import pytest
from cells import ROOT, linear_cell
from export_tools import (
    KINDS,
    STRICT,
    CObserver,
    assert_agrees,
    compile_export,
    faulty_rows,
    need,
    rows_of,
    run_reference,
    shell,
    table_of,
)

import obsdesign
from obsdesign import Flag
from obsdesign.model.budget import NUMERICS, Budget

SOURCES = ["soc_observer.c", "soc_selftest.c"]
SANITISERS = ["-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all"]
M4 = ["-mcpu=cortex-m4", "-mthumb", "-mfloat-abi=hard", "-mfpu=fpv4-sp-d16"]


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    """A function from a kind of table to the folder of its export and its compiled library."""

    @cache
    def build(kind):
        folder = tmp_path_factory.mktemp(kind)
        return folder, compile_export(table_of(kind), folder)

    return build


@pytest.mark.parametrize("kind", KINDS)
def test_it_builds_without_a_warning_and_passes_its_self_test_under_sanitisers(built, kind):
    folder, _ = built(kind)
    shell(folder, need("g++"), "-x", "c++", "-std=c++11", *STRICT, "-fsyntax-only", *SOURCES)
    shell(folder, need("gcc"), "-std=c99", *STRICT, *SANITISERS, *SOURCES)
    assert "0 failed checks: PASS" in shell(folder, "./a.out")


@pytest.mark.parametrize("kind", KINDS)
def test_on_cortex_m4_it_calls_no_library_and_has_no_globals(built, kind):
    folder, library = built(kind)
    level = "-Os" if KINDS.index(kind) % 2 else "-O3"
    shell(folder, need("arm-none-eabi-gcc"), "-std=c99", *M4, *STRICT, level, "-c", SOURCES[0])
    symbols = [
        line.split()[-2:]
        for line in shell(folder, "arm-none-eabi-nm", "soc_observer.o").splitlines()
    ]
    assert {section for section, _ in symbols} <= set("Ttr")
    assert {name for section, name in symbols if section == "T"} == {
        f"soc_{name}" for name in ("init", "step", "restart", "save", "restore")
    }
    assert ctypes.c_uint.in_dll(library, "state_bytes").value <= 64


def test_two_cells_link_together_and_into_cpp(tmp_path):
    obsdesign.export(table_of("temperature"), tmp_path, to="c", prefix="warm")
    obsdesign.export(table_of("own-gains"), tmp_path, to="c", prefix="Own_2")
    (tmp_path / "main.cpp").write_text(
        '#include "warm_observer.h"\n#include "Own_2_observer.h"\n'
        "int main() { return warm_selftest() + Own_2_selftest(); }\n"
    )
    quiet = ["-DWARM_SELFTEST_NO_MAIN", "-DOWN_2_SELFTEST_NO_MAIN", *STRICT, "-O2"]
    shell(tmp_path, need("gcc"), *quiet, "-c", "warm_observer.c", "warm_selftest.c")
    as_cpp = ["-x", "c++", "Own_2_observer.c", "Own_2_selftest.c", "main.cpp"]
    shell(tmp_path, need("g++"), *quiet, "warm_observer.o", "warm_selftest.o", *as_cpp)
    assert shell(tmp_path, "./a.out") == ""


@pytest.mark.parametrize(
    "option", ["-ffast-math", "-Ofast", "-ffinite-math-only", "-funsafe-math-optimizations"]
)
def test_unsafe_arithmetic_does_not_compile(built, option):
    folder, _ = built("own-gains")
    assert "-fno-fast-math" in shell(folder, "gcc", option, "-c", SOURCES[0], succeeds=False)
    shell(folder, "gcc", option, "-fno-fast-math", "-fsyntax-only", SOURCES[0])


@pytest.mark.parametrize(
    ("file", "old", "new"),
    [
        ("soc_observer.c", r"sum\[1\] = carried[^;]*", "sum[1] = 0.0f"),
        ("soc_observer.c", r"innovation \+= drop_v", "innovation -= drop_v"),
        ("soc_observer.c", r"leave_high\)\)", "enter_high))"),
        ("soc_observer.c", r"\+ 0.5f \* FLT_EPSILON", "- 2.0f * FLT_EPSILON"),
        ("soc_tables.h", "the last gain", "a fifth more"),
    ],
)
def test_the_self_test_notices_damage(tmp_path, file, old, new):
    obsdesign.export(table_of("temperature"), tmp_path, to="c")
    path = tmp_path / file
    if file == "soc_tables.h":
        last_gain = table_of("temperature").observer.stages[-1].gains[-1][-1][0][0]
        old, new = re.escape(f"{np.float32(last_gain)!s}f"), f"{1.2 * last_gain:e}f"
    text, count = re.subn(old, new, path.read_text())
    assert count
    path.write_text(text)
    shell(tmp_path, need("gcc"), *SOURCES)
    assert "FAILED" in shell(tmp_path, "./a.out", succeeds=False)


@pytest.mark.parametrize("kind", ["temperature", "counting"])
def test_the_self_test_crosses_every_mode_and_flag_and_every_line_of_the_step(built, kind):
    folder, observer = built(kind)[0], table_of(kind).observer
    ends = re.findall(r"(\d+)u, (\d+)u, (\d+)u},\n", (folder / "soc_selftest.c").read_text())
    flags, regions, stages = np.array(ends, int).T
    assert np.bitwise_or.reduce(flags) == 255 - Flag.LONG_PAUSE * (observer.duty is None)
    assert set(regions) == {*range(len(observer.regions)), 255}
    assert set(stages) == set(range(len(observer.stages)))
    shell(folder, "gcc", "--coverage", *SOURCES, "-o", "covered")
    shell(folder, "./covered")
    report = shell(folder, need("gcov"), "--stdout", "covered-soc_observer.gcda")
    missed = re.findall(r"#####: *\d+: *(.*)", report.partition("status unpack")[0])
    # Left: a first stage that is outgrown or a pause that is not covered, which these tables lack.
    assert "soc_step" in report and set(missed) <= {"state->lapsed = 1u;", "return;"}


@pytest.mark.parametrize("kind", KINDS)
def test_it_follows_the_reference_through_faults(built, kind):
    table = table_of(kind)
    for seed, soc in enumerate([0.6, None, 0.0, 1.0]):
        rows = faulty_rows(table, 2000, seed)
        result = CObserver(built(kind)[1], initial_soc=soc).run(rows)
        reference = run_reference(table, rows, soc)
        assert_agrees(result, reference, 2e-5)
        assert (result[:, 1] >= reference[:, 1]).all()


@pytest.mark.parametrize("kind", KINDS)
def test_any_bit_pattern_gives_the_reference_flags_and_a_soc_in_range(built, kind):
    table, rng = table_of(kind), np.random.default_rng(3)
    rows = faulty_rows(table, 4000, seed=4).astype(np.float32)
    observer = table.observer
    spans = [observer.step_range_s, observer.current_range_a, observer.current_window_a]
    edges = np.float32([*spans, *observer.plausible_ranges, observer.temperature_range_c]).ravel()
    odd = np.concatenate(
        [
            rng.integers(2**32, size=40, dtype=np.uint32).view(np.float32),
            np.float32([0.0, -0.0, np.nan, -np.nan, 3e38, -3e38, 1e-45, -1e-45]),
            *(np.nextafter(edges, np.float32(way)) for way in (-np.inf, np.inf)),
            edges,
        ]
    )
    chosen = rng.random(rows.shape) < 0.3
    rows[chosen] = rng.choice(odd, chosen.sum())
    result = CObserver(built(kind)[1]).run(rows)
    with np.errstate(invalid="ignore"):
        reference = run_reference(table, rows.astype(float), None)
    screened = int(Flag.BAD_READING | Flag.BAD_CURRENT | Flag.TIME_STEP | Flag.OUT_OF_LIMITS)
    assert not ((result[:, 2].astype(int) ^ reference[:, 2].astype(int)) & screened).any()
    assert ((result[:, :2] >= 0) & (result[:, :2] <= 1)).all()


@pytest.fixture(scope="module")
def large_cell(tmp_path_factory):
    spec = linear_cell(
        cell={"capacity_ah": 100.0, "r0_ohm": 5e-4, "rc": [{"r_ohm": 3e-4, "tau_s": 300.0}]},
        operation={"sample_time_s": 0.1, "max_discharge_a": 100.0, "max_charge_a": 100.0},
    )
    table = obsdesign.design(spec)
    more = """
        void shares(float *x, long n) { while (n--) x[n] = decayed_share(x[n]); }
        const void *const all_gains = gains, *const all_knots = knots;
    """
    return table, compile_export(table, tmp_path_factory.mktemp("large"), more=more)


@pytest.mark.parametrize(
    ("current_a", "hours", "start"),
    [(0.1, 24, 1.0), (-0.1, 24, 0.6), (100, 1, 1.0), (-100, 1, 0.0)],
)
def test_charge_is_counted_at_10_hz_on_100_ah(large_cell, current_a, hours, start):
    table, library = large_cell
    steps, observer = 36_000 * hours, CObserver(library, initial_soc=start)
    soc = observer.run(np.tile([0.1, current_a, np.nan, 25.0], (steps + 1, 1)))[:, 0]
    moved = current_a * hours / 100
    assert start - soc[-1] == pytest.approx(moved, rel=1e-5)
    assert start - soc[steps // 2] == pytest.approx(moved / 2, rel=1e-5)
    allowed = Budget(table.model, table.observer.lookup).drift_items()[NUMERICS]
    assert abs(start - moved - library.exact_soc(observer.state)) <= steps * allowed


def test_an_odd_time_step_is_counted_and_flagged(large_cell):
    rows = [[elapsed_s, 50.0, np.nan, 25.0] for elapsed_s in (0.1, 0.101, 0.0, 720.0)]
    result = CObserver(large_cell[1], initial_soc=0.9).run(np.array(rows))
    assert result[-1, 0] == pytest.approx(0.9 - 50 * 720.101 / 360_000, abs=1e-7)
    assert [bool(int(flags) & Flag.TIME_STEP) for flags in result[:, 2]] == [0, 0, 1, 1]


def test_the_decay_is_within_its_stated_precision(large_cell):
    x = np.float32([*np.geomspace(1e-30, 1e38, 200_000), *np.linspace(0.01, 35, 1_000_000)])
    shares = x.copy()
    large_cell[1].shares(shares.ctypes, ctypes.c_long(len(x)))
    assert np.abs(shares / -np.expm1(-x.astype(float)) - 1).max() < 1e-6


def test_the_compiled_tables_are_the_verified_numbers(large_cell):
    table, library = large_cell
    lookup = table.observer.lookup
    knots = np.column_stack([lookup.soc, lookup.outputs[0][0], lookup.r0_ohm[0]])
    for name, stated in (("knots", knots), ("gains", [s.gains for s in table.observer.stages])):
        compiled = ctypes.POINTER(ctypes.c_float).in_dll(library, f"all_{name}")
        assert compiled[: np.size(stated)] == np.ravel(stated).tolist()


@pytest.mark.parametrize("kind", ["lfp-force", "temperature", "largest", "counting"])
def test_rounding_stays_in_its_budget_and_never_lowers_the_bound(built, kind):
    table = table_of(kind)
    low_a, high_a = table.observer.current_window_a
    # Charge and discharge in turn, with every tenth sample outside the window if there is one.
    swing = np.tile(np.repeat([1.0, -1.0], 50), 1500) * 0.9 * min(-low_a, high_a)
    if table.observer.duty:
        swing[::10] *= 1.5
    swing = np.maximum(swing, -table.model.operation.max_charge_a)
    swing[swing > 0] *= -swing[swing < 0].sum() / swing[swing > 0].sum()
    rows = rows_of(table, obsdesign.simulate(table, current_a=swing, initial_soc=0.75))
    result = CObserver(built(kind)[1], initial_soc=0.8).run(rows)
    reference = run_reference(table, rows, 0.8)
    assert not (result[:, 2].astype(int) & Flag.UNPROVED).any()
    assert result[-1, 1] <= table.claim.soc_error_bound
    assert (result[:, 1] >= reference[:, 1] + 2.0**-25).all()
    assert (result[:, 1] <= reference[:, 1] * (1 + 2.0**-16)).all()
    # Both runtimes see the same errors, so only rounding parts them.
    budget = Budget(table.model, table.observer.lookup)
    rounding = budget.output_items(0, (0, 1), np.inf, with_rc=True)[NUMERICS]
    stage = table.observer.stages[-1]
    pushed = (np.abs(stage.gains) @ rounding).max() + budget.drift_items()[NUMERICS]
    assert np.abs(result[-1000:, 0] - reference[-1000:, 0]).max() <= pushed / stage.envelope.rate


# The few foxBMS names that the page uses, and a pack whose current is positive when it charges.
FOXBMS = """
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#define BS_NR_OF_STRINGS 1u
#define BS_NR_OF_MODULES_PER_STRING 1u
#define BS_NR_OF_CELL_BLOCKS_PER_MODULE 2u
#define BS_POSITIVE_DISCHARGE_CURRENT false
enum { DATA_BLOCK_ID_CELL_VOLTAGE, DATA_BLOCK_ID_PACK_VALUES };
typedef struct { int uniqueId; } Header;
typedef struct { Header header; int16_t cellVoltage_mV[1][1][2]; bool invalidCellVoltage[1][1][2]; }
    DATA_BLOCK_CELL_VOLTAGE_s;
typedef struct { Header header; int32_t stringCurrent_mA[1]; uint8_t invalidStringCurrent[1]; }
    DATA_BLOCK_PACK_VALUES_s;
typedef struct { float minimumSoc_perc[1], averageSoc_perc[1], maximumSoc_perc[1]; }
    DATA_BLOCK_SOC_s;
static uint32_t second;
static uint32_t OS_GetTickCount(void) { return UINT32_MAX - 5000u + 1000u * second; }
static void DATA_READ_DATA(DATA_BLOCK_CELL_VOLTAGE_s *cells, DATA_BLOCK_PACK_VALUES_s *pack) {
    pack->stringCurrent_mA[0] = -720;
    cells->cellVoltage_mV[0][0][0] = (int16_t)(3786u - second / 10u);
    cells->cellVoltage_mV[0][0][1] = (int16_t)(3586u - second / 10u);
    cells->invalidCellVoltage[0][0][1] = second % 50u == 7u;
}
#include "listing.c"
int main(void) {
    DATA_BLOCK_SOC_s soc;
    SE_InitializeStateOfCharge(&soc, false, 0u);
    for (; second <= 1000u; second++) SE_CalculateStateOfCharge(&soc);
    printf("%f %f %f %f", soc.minimumSoc_perc[0], soc.averageSoc_perc[0], soc.maximumSoc_perc[0],
           estimates[0][0][1].soc_error_bound);
    return 0;
}
"""


def test_the_foxbms_page_runs_across_a_wrap_of_the_tick_count(tmp_path):
    table = table_of("no-rc")
    obsdesign.export(table, tmp_path, to="c", prefix="obs")
    page = (ROOT / "docs" / "firmware.md").read_text().partition("## foxBMS")[2]
    (tmp_path / "task.c").write_text(FOXBMS)
    (tmp_path / "listing.c").write_text(re.search(r"```c\n(.*?)```", page, re.DOTALL)[1])
    shell(tmp_path, need("gcc"), "-std=c11", "-Wall", "-Werror", "task.c", "obs_observer.c", "-lm")
    *percent, bound = map(float, shell(tmp_path, "./a.out").split())
    assert percent == pytest.approx([50, 60, 70], abs=0.15)
    assert bound <= 1.05 * table.claim.soc_error_bound
