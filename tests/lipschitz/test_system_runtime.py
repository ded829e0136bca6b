"""A general model's observer and its exports: switching, faults and saved states."""

import csv

import numpy as np
import pytest
from export_tools import STRICT, import_export, need, shell
from scipy.io import loadmat, savemat
from systems import folded_table, scalar_table, twisting_table

import obsdesign
from obsdesign import Flag, InputError
from obsdesign.lipschitz import SystemObserver

FIRST = [0.95, 0.1, -0.1]
NO_BOUND = float(np.finfo(np.float32).max)


def advance(x, u):
    return [x[0] + u[0], 0.5 * x[1], 0.5 * x[2]]


def measure(x, u):
    return [x[0], 2 * x[0]]


def samples():
    """Rows of input and readings. The truth turns back just after the estimate has switched."""
    speeds = np.concatenate([np.full(20, 0.01), np.full(60, -0.01), np.full(200, 0.01)])
    truth = 0.92 + np.cumsum(speeds) - speeds
    noise = np.random.default_rng(0).uniform(-0.01, 0.01, len(truth))
    rows = np.column_stack([speeds, truth + noise, 2 * (truth + noise)])
    rows[-5, 1] = np.nan
    return rows


def run(observer, rows):
    steps = [observer.step(inputs=row[:1], readings=row[1:]) for row in rows]
    return np.array([[*now.x, *now.error_bounds, now.flags, now.region] for now in steps])


def observer():
    return SystemObserver(twisting_table(), advance, measure, initial_state=FIRST)


def test_a_region_is_left_only_past_its_threshold_and_after_its_timer():
    # The truth cannot move like this: the model's own function throws the estimate about.
    table, places = twisting_table(), iter([1.05] * 50 + [1.15] + [3.5] * 99)
    thrown = SystemObserver(
        table, lambda x, u: [next(places), 0, 0], lambda x, u: [0, 0], initial_state=FIRST
    )
    regions = [thrown.step(inputs=[0], readings=[0, 0]).region for _ in range(150)]
    dwell = table.observer.regions[1].dwell_samples
    assert regions == [1] * 51 + [2] * dwell + [4] * (99 - dwell)


def test_the_bound_is_the_limit_until_the_settling_time():
    claim, results = twisting_table().claim, run(observer(), samples()[:200])
    settled = claim.settling_samples
    assert (results[:settled, 3:6] == claim.error_limits).all()
    assert (results[settled:, 3:6] == claim.error_bounds).all()


@pytest.mark.parametrize(
    ("sample", "flag"),
    [
        ([0.0, np.nan, 1.9], Flag.BAD_READING),
        ([0.0, 0.95, np.inf], Flag.BAD_READING),
        ([0.0, 0.95, 4.0], Flag.CONTRADICTION),
        ([0.02, 0.95, 1.9], Flag.OUT_OF_LIMITS),
        ([np.nan, 0.95, 1.9], Flag.OUT_OF_LIMITS),
    ],
)
def test_a_fault_is_flagged_and_ends_the_proof_until_a_restart(sample, flag):
    running, good = observer(), [0.0, 0.95, 1.9]
    results = run(running, np.array([good, sample, good]))
    assert list(results[:, 6]) == [0, flag | Flag.PAUSED | Flag.UNPROVED, Flag.UNPROVED]
    assert (results[1:, 3:6] == NO_BOUND).all()
    assert np.isfinite(results).all()
    running.restart()
    assert tuple(run(running, [good])[0, 3:7]) == (*twisting_table().claim.error_limits, 0)


@pytest.mark.parametrize("broken", ["advance", "measure"])
def test_a_function_that_returns_nan_leaves_the_estimate_a_number(broken):
    functions = dict.fromkeys(["advance", "measure"], lambda x, u: x)
    functions[broken] = lambda x, u: [np.nan]
    running = SystemObserver(scalar_table(), **functions, initial_state=[0.25])
    running.step(readings=[0.3])
    now = running.step(readings=[0.3])
    assert (now.x[0], now.flags) == (0.25, Flag.OUT_OF_LIMITS | Flag.PAUSED | Flag.UNPROVED)


def test_bad_arguments_are_named():
    table = twisting_table()
    with pytest.raises(InputError, match="initial_state: give s from 0 to 5"):
        SystemObserver(table, advance, measure, initial_state=[70, 0, 0])
    with pytest.raises(InputError, match=r"readings: it must be the numbers \[y, z\]"):
        observer().step(inputs=[0], readings=[1])
    for unreal in (np.array([1 + 1j, 2]), [10**400, 2]):
        with pytest.raises(InputError, match="readings: it must be the numbers"):
            observer().step(inputs=[0], readings=unreal)
    with pytest.raises(InputError, match="advance's result"):
        SystemObserver(table, measure, measure, initial_state=FIRST).step(inputs=0, readings=[1, 2])


def test_the_python_export_agrees_and_goes_on_from_a_saved_state(tmp_path):
    module, rows = import_export(twisting_table(), tmp_path), samples()
    exported, reference = module.Observer(advance, measure, initial_state=FIRST), observer()
    expected = run(observer(), rows)
    assert set(expected[:, 7]) == {1, 2, 3}
    np.testing.assert_array_equal(run(exported, rows[:25]), expected[:25])
    reference.restore(exported.save(), rest_s=0)
    np.testing.assert_allclose(run(reference, rows[25:]), expected[25:], atol=1e-6)
    np.testing.assert_array_equal(run(exported, rows[25:]), expected[25:])
    for rest_s in (None, 5.0):
        reference.restore(observer().save(), rest_s=rest_s)
        assert run(reference, rows[:1])[0, 6] == Flag.UNPROVED


def test_the_matlab_export_agrees(tmp_path):
    obsdesign.export(twisting_table(), tmp_path, to="matlab")
    savemat(tmp_path / "rows.mat", {"rows": samples()})
    script = f"""
        load rows.mat; out = [];
        state = soc_system_init(@(x, u) [x(1) + u; x(2:3) / 2], @(x, u) [1; 2] * x(1), {FIRST});
        for row = rows'
            [state, x, bounds, flags, region] = soc_system_step(state, row(1), row(2:3));
            out = [out; x', bounds', flags, region];
        end
        save -v6 out.mat out
    """
    shell(tmp_path, need("octave"), "--norc", "--quiet", "--eval", script)
    np.testing.assert_allclose(loadmat(tmp_path / "out.mat")["out"], run(observer(), samples()))


@pytest.mark.parametrize("table", [twisting_table, scalar_table, folded_table])
def test_the_c_self_test_passes_and_notices_a_wrong_step(table, tmp_path):
    paths = obsdesign.export(table(), tmp_path, to="c")
    build = [need("gcc"), "-std=c99", *STRICT, *(p.name for p in paths if p.suffix == ".c"), "-lm"]
    shell(tmp_path, *build)
    assert "PASS" in shell(tmp_path, "./a.out")
    source = tmp_path / "soc_system.c"
    source.write_text(source.read_text().replace("correction +=", "correction -="))
    shell(tmp_path, *build)
    assert "FAILED region 1: state.x[0]" in shell(tmp_path, "./a.out", succeeds=False)


IN_PLACE = """
#include <string.h>
#include "soc_system.h"
int main(void) {
    const float first[] = {305.0f, -39.5f}, readings[] = {305.05f, -39.45f};
    soc_system one, other;
    soc_init(&one, first);
    soc_init(&other, first);
    const uint32_t flags = soc_correct(&one, NULL, readings, first, first).flags;
    soc_correct(&other, NULL, readings, other.x, other.x);
    return flags != 0u || one.x[0] == first[0] || memcmp(one.x, other.x, sizeof one.x) != 0;
}
"""


def test_the_c_correction_takes_the_state_itself_as_the_models_results(tmp_path):
    obsdesign.export(folded_table(), tmp_path, to="c")
    (tmp_path / "main.c").write_text(IN_PLACE)
    shell(tmp_path, need("gcc"), "-std=c99", "-O2", "main.c", "soc_system.c")
    assert shell(tmp_path, "./a.out") == ""


def test_the_sheets_hold_every_gain_and_threshold(tmp_path):
    modes = twisting_table().observer.regions
    obsdesign.export(twisting_table(), tmp_path, to="csv")
    gains, regions = (
        list(csv.DictReader((tmp_path / f"soc_system_{name}.csv").read_text().splitlines()))
        for name in ("gains", "regions")
    )
    assert [np.float32(row["gain"]) for row in gains] == list(np.ravel([m.gain for m in modes]))
    assert [(np.float32(row["leave_high"]), int(row["dwell_samples"])) for row in regions] == [
        (mode.leave[1], mode.dwell_samples) for mode in modes
    ]
