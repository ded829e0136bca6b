"""Saving and restoring, in the reference runtime, the exported Python and the C."""

import struct
import zlib
from functools import cache, partial
from itertools import product

import numpy as np
import pytest
from export_tools import (
    CObserver,
    assert_agrees,
    compile_export,
    faulty_rows,
    import_export,
    run_observer,
    table_of,
)
from plant import Plant

import obsdesign
from obsdesign import Flag

RUNTIMES = ["reference", "python", "c"]
REFUSED = (obsdesign.InputError, ValueError)


@pytest.fixture(scope="module")
def maker(tmp_path_factory):
    """A function from a runtime and a kind of table to what makes its observers."""

    @cache
    def make(runtime, kind):
        table, folder = table_of(kind), tmp_path_factory.mktemp(runtime)
        if runtime == "c":
            return partial(CObserver, compile_export(table, folder))
        if runtime == "python":
            return import_export(table, folder).Observer
        return partial(obsdesign.Observer, table)

    return make


def run(observer, kind, rows):
    if isinstance(observer, CObserver):
        return observer.run(rows)
    return run_observer(observer, table_of(kind), rows)


@pytest.mark.parametrize("kind", ["temperature", "own-gains", "largest", "no-rc"])
@pytest.mark.parametrize("rest_s", [0, 3000.0, None])
def test_each_runtime_goes_on_from_the_state_of_each(maker, kind, rest_s):
    rows = faulty_rows(table_of(kind), 600, seed=5)
    rows[299, 1] = 0.0
    rows[299, 2] = np.nan if kind != "own-gains" else rows[299, 2]
    whole = maker("reference", kind)(initial_soc=0.6)
    run(whole, kind, rows[:300])
    if rest_s != 0:
        whole.restore(whole.save(), rest_s=rest_s)
    expected = run(whole, kind, rows[300:])
    for writer, reader in product(RUNTIMES, repeat=2):
        before, after = maker(writer, kind)(initial_soc=0.6), maker(reader, kind)()
        run(before, kind, rows[:300])
        after.restore(before.save(), rest_s=rest_s)
        assert_agrees(run(after, kind, rows[300:]), expected, 2e-6)


@pytest.mark.parametrize("runtime", RUNTIMES)
def test_a_state_saved_before_the_first_estimate_stays_without_one(maker, runtime):
    make, rows = maker(runtime, "no-rc"), np.array([[1.0, 0.0, 3.25, 25.0]])
    observer = make(initial_soc=0.9)
    observer.restore(make().save())
    observer.restart()
    assert run(observer, "no-rc", rows)[0] == pytest.approx([0.25, 0.95, 0], abs=1e-6)


@pytest.mark.parametrize("runtime", RUNTIMES)
def test_a_corrupt_or_foreign_state_is_rejected(maker, runtime):
    observer = maker(runtime, "temperature")(initial_soc=0.5)
    saved = observer.save()

    def sealed(offset, patch):
        body = saved[:offset] + patch + saved[offset + len(patch) : -4]
        return body + struct.pack("<I", zlib.crc32(body))

    whole = int.from_bytes(saved)
    damaged = [(whole ^ 1 << bit).to_bytes(len(saved)) for bit in range(8 * len(saved))]
    damaged += [saved[:size] for size in range(len(saved))]
    damaged += [bytes(len(saved)), b"\xff" * len(saved), saved + b"\0"]
    # Intact, but with a NaN, or a debt, region, stage or phase that cannot be.
    end = len(saved) - 4
    damaged += [sealed(12, struct.pack("<f", np.nan))]
    damaged += [sealed(end - back, b"\x40") for back in (12, 8, 4, 3, 2)]
    for state in damaged:
        with pytest.raises(REFUSED, match="corrupt"):
            observer.restore(state)
    others = [maker("reference", kind)().save() for kind in ("own-gains", "no-rc")]
    for state in [*others, sealed(3, b"\x02")]:
        with pytest.raises(REFUSED, match="another table"):
            observer.restore(state)
    # The C has no exception to stop its caller, so it is left ready for a first estimate.
    assert observer.save() == (maker("c", "temperature")().save() if runtime == "c" else saved)


@pytest.mark.parametrize("arguments", [("text", None), (b"", -1), (b"", np.nan), (b"", "1")])
def test_the_reference_names_a_bad_argument(maker, arguments):
    with pytest.raises(obsdesign.InputError, match=r"rest_s|what `save` returned"):
        maker("reference", "no-rc")().restore(arguments[0], rest_s=arguments[1])


def drive(observer, plant, currents_a, voltage_error_v):
    rows, truth = [], []
    for current_a in currents_a:
        rows.append([1.0, current_a, plant.voltage_v(current_a) + voltage_error_v, 25.0])
        truth.append(plant.soc)
        plant.advance(current_a, 1.0)
    result = run(observer, "temperature", np.array(rows))
    return result, np.abs(result[:, 0] - truth)


def settled(maker, runtime, last_current_a=0.0):
    """An observer in its last stage, freshly restored from nothing, with its cell and estimate."""
    model = table_of("temperature").model
    plant, observer = (
        Plant(model.model_dump(exclude_none=True), 0.7, [0.0]),
        maker(runtime, "temperature")(),
    )
    currents_a = [*[5.0] * 2000, last_current_a]
    result, _ = drive(observer, plant, currents_a, model.errors.voltage_v)
    return observer.save(), plant, result[-1]


@pytest.mark.parametrize("runtime", RUNTIMES)
@pytest.mark.parametrize("rest_s", [2.0, 3600.0, 40_000.0])
def test_the_bound_holds_across_a_rest_with_the_largest_leak(maker, runtime, rest_s):
    saved, plant, before = settled(maker, runtime)
    errors, observer = table_of("temperature").model.errors, maker(runtime, "temperature")()
    plant.advance(errors.current_a, rest_s - 1)
    observer.restore(saved, rest_s=rest_s)
    result, error = drive(observer, plant, [3.0] * 600, errors.voltage_v)
    assert result[0, 0] == pytest.approx(before[0], abs=1e-5)
    assert (error <= result[:, 1]).all() and not result[:, 2].any()
    leaked = plant.soc - plant.soc_after(errors.current_a, rest_s)
    assert leaked <= result[0, 1] - before[1] <= 1.5 * leaked


@pytest.mark.parametrize("runtime", RUNTIMES)
@pytest.mark.parametrize(("last_current_a", "rest_s"), [(0.0, None), (5.0, 600.0)])
def test_without_a_known_rest_the_soc_is_kept_and_no_bound_is_claimed(
    maker, runtime, last_current_a, rest_s
):
    saved, plant, before = settled(maker, runtime, last_current_a)
    plant.soc -= 0.3
    observer, restarted = maker(runtime, "temperature")(), maker(runtime, "temperature")()
    for each in (observer, restarted):
        each.restore(saved, rest_s=rest_s)
    result, _ = drive(observer, plant, [0.0] * 5, 0.0)
    assert result[0, 0] == pytest.approx(before[0], abs=1e-5)
    assert (result[:, 1] == 1).all() and (result[:, 2].astype(int) & Flag.UNPROVED).all()
    restarted.restart()
    again, error = drive(restarted, plant, [0.0] * 1200, 0.0)
    assert abs(result[1, 0] - result[0, 0]) < abs(again[1, 0] - again[0, 0]) / 3
    assert (error <= again[:, 1]).all()
    assert again[-1, 1] <= table_of("temperature").claim.soc_error_bound


@pytest.mark.parametrize("runtime", RUNTIMES)
def test_a_rest_cannot_be_counted_twice(maker, runtime):
    rows = np.array([[1.0, 0.0, 3.5, 25.0]] * 50)
    for restores, proved in ((1, True), (2, False)):
        observer = maker(runtime, "no-rc")(initial_soc=0.5)
        run(observer, "no-rc", rows)
        for _ in range(restores):
            observer.restore(observer.save(), rest_s=60.0)
        assert (run(observer, "no-rc", rows)[-1, 1] < 1) == proved


@pytest.mark.parametrize("runtime", RUNTIMES)
def test_a_guess_proves_nothing_under_a_narrowed_start(maker, runtime):
    make, rows = maker(runtime, "per-region"), np.array([[1.0, 0.0, 3.5, 25.0]])
    assert run(make(), "per-region", rows)[0] == pytest.approx([0.5, 1, 128], abs=1e-6)
    assert run(make(initial_soc=0.5), "per-region", rows)[0, 1] < 0.6
