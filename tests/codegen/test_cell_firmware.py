"""A single cell's C as firmware: its state, its rounding, and the listing for foxBMS."""

import re
import struct

import numpy as np
import pytest
from cells import ROOT
from export_cases import CELLS, LARGE_CELL, over
from export_drivers import in_float32
from export_tools import need, shell, size_of

import obsdesign
from obsdesign import Flag
from obsdesign.model.budget import NUMERICS, Budget


@over(CELLS.values())
def test_the_state_is_small(built, case):
    assert size_of("state", built(case)[1]) <= 64


@pytest.mark.parametrize(
    ("current_a", "hours", "start"),
    [(0.1, 24, 1.0), (-0.1, 24, 0.6), (100, 1, 1.0), (-100, 1, 0.0)],
)
def test_charge_is_counted_at_10_hz_on_100_ah(maker, current_a, hours, start):
    table, steps = LARGE_CELL.table, 36_000 * hours
    observer = maker("c", LARGE_CELL)(initial_soc=start)
    soc = observer.run(LARGE_CELL.steady_rows(steps + 1, current_a, np.nan))["soc"]
    moved = current_a * hours / 100
    assert start - soc[-1] == pytest.approx(moved, rel=1e-5)
    assert start - soc[steps // 2] == pytest.approx(moved / 2, rel=1e-5)
    allowed = Budget(table.model, table.observer.lookup).drift_items()[NUMERICS]
    exact_soc = sum(struct.unpack_from("<2f", observer.save(), 12))
    assert abs(start - moved - exact_soc) <= steps * allowed


@over(CELLS[kind] for kind in ("lfp-force", "temperature", "largest", "counting"))
def test_rounding_stays_in_its_budget_and_never_lowers_the_bound(maker, case):
    table = case.table
    low_a, high_a = table.observer.current_window_a
    # Charge and discharge in turn, with every tenth sample outside the window if there is one.
    swing = np.tile(np.repeat([1.0, -1.0], 50), 1500) * 0.9 * min(-low_a, high_a)
    if table.observer.duty:
        swing[::10] *= 1.5
    swing = np.maximum(swing, -table.model.operation.max_charge_a)
    swing[swing > 0] *= -swing[swing < 0].sum() / swing[swing > 0].sum()
    log = obsdesign.simulate(table, current_a=swing, initial_soc=0.75)
    log[:] = in_float32(log)
    log["Test Time / s"] = np.arange(len(log)) * table.observer.sample_time_s
    results = maker("c", case)(initial_soc=0.8).run(case.rows_of(log))
    expected, bound = obsdesign.replay(table, log, initial_soc=0.8), results["soc_error_bound"]
    assert not (results["flags"] & Flag.UNPROVED).any()
    assert bound[-1] <= table.claim.soc_error_bound
    assert (bound >= expected.soc_error_bound + 2.0**-25).all()
    assert (bound <= expected.soc_error_bound * (1 + 2.0**-16)).all()
    # Both runtimes see the same errors, so only rounding parts them.
    budget = Budget(table.model, table.observer.lookup)
    rounding = budget.output_items(0, (0, 1), np.inf, with_rc=True)[NUMERICS]
    stage = table.observer.stages[-1]
    pushed = (np.abs(stage.gains) @ rounding).max() + budget.drift_items()[NUMERICS]
    assert np.abs(results["soc"] - expected.soc)[-1000:].max() <= pushed / stage.envelope.rate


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
    printf("%f %f %f ", soc.minimumSoc_perc[0], soc.averageSoc_perc[0], soc.maximumSoc_perc[0]);
    printf("%f %f", SE_GetStateOfChargeFromVoltage(3250), estimates[0][0][1].soc_error_bound);
    return 0;
}
"""


def test_the_foxbms_page_runs_across_a_wrap_of_the_tick_count(tmp_path):
    table = CELLS["no-rc"].table
    obsdesign.export(table, tmp_path, to="c", prefix="obs")
    page = (ROOT / "docs" / "firmware.md").read_text().partition("## foxBMS")[2]
    (tmp_path / "task.c").write_text(FOXBMS)
    (tmp_path / "listing.c").write_text(re.search(r"```c\n(.*?)```", page, re.DOTALL)[1])
    shell(tmp_path, need("gcc"), "-std=c11", "-Wall", "-Werror", "task.c", "obs_observer.c", "-lm")
    *percent, bound = map(float, shell(tmp_path, "./a.out").split())
    assert percent == pytest.approx([50, 60, 70, 25], abs=0.15)
    assert bound <= 1.05 * table.claim.soc_error_bound


def _saved_reals(saved, pairs):
    """The SOC with its remainder, and the RC voltages."""
    reals = np.frombuffer(saved, "<f4", 7 + pairs, 12).astype(float)
    return reals[0] + reals[1], reals[7:]


@over(CELLS[kind] for kind in ("lfp-force", "temperature", "largest", "counting"))
def test_each_step_from_the_same_state_rounds_within_the_budget(maker, case):
    table, pairs = case.table, len(case.table.model.cell.rc)
    budget = Budget(table.model, table.observer.lookup)
    rounding, drift = budget.output_rounding, budget.drift_items()[NUMERICS]
    largest_v = np.abs(table.observer.lookup.rc_r_ohm).max(axis=1) * budget.peak_current_a
    shares = np.array([1 - least for least, _ in budget.rc_decay])
    rc_allowed_v = largest_v * 2.0**-24 * (49 * shares + 1.5)  # with the reference's own saving
    firmware, reference = maker("c", case)(initial_soc=0.3), maker("reference", case)()
    worst = 0.0
    for row in case.faulty_rows(2000, seed=8)[:1500, None]:
        before = firmware.save()
        reference.restore(before, rest_s=0)
        firmware.run(row), reference.run(row)
        soc, rc_v = _saved_reals(firmware.save(), pairs)
        exact_soc, exact_rc_v = _saved_reals(reference.save(), pairs)
        gains = np.abs(table.observer.stages[before[-7]].gains)[:, firmware.save()[-8], -1]
        allowed = (gains @ rounding).max() + gains[:, 0].max() * rc_allowed_v.sum() + drift
        assert (np.abs(rc_v - exact_rc_v) <= rc_allowed_v).all()
        worst = max(worst, abs(soc - exact_soc) / allowed)
    assert 0 < worst <= 1
