"""Saving, restoring and restarting, in the reference, the exported Python and the C."""

import struct
import zlib
from itertools import product

import numpy as np
import pytest
from export_cases import CELLS, HEALTH, INTERVALS, ONE_OF_EACH, PACKS, over
from export_tools import RUNTIMES, assert_agrees

import obsdesign
from obsdesign import Flag

REFUSED = (obsdesign.InputError, ValueError)
SAVED = [
    *(CELLS[kind] for kind in ("temperature", "own-gains", "largest", "no-rc", "timer")),
    *INTERVALS.values(),
    *PACKS.values(),
    *HEALTH.values(),
]
WITH_A_SOC_BOUND = [CELLS["no-rc"], PACKS["small"]]
each_runtime = pytest.mark.parametrize("runtime", RUNTIMES)


@over(SAVED)
@pytest.mark.parametrize("rest_s", [0, 20.0, 3000.0, None])
def test_each_runtime_goes_on_from_the_state_of_each(maker, case, rest_s):
    before, after = np.split(case.faulty_rows(600, seed=5), 2)
    before[-1, 1] = 0.0
    if case.may_pause:
        before[-1, 2] = np.nan
    writers = {runtime: maker(runtime, case)(initial_soc=0.6) for runtime in RUNTIMES}
    for writer in writers.values():
        writer.run(before)
    states = [writer.save() for writer in writers.values()]
    whole = writers["reference"]
    if rest_s != 0:
        whole.restore(whole.save(), rest_s=rest_s)
    expected = whole.run(after)
    for saved, runtime in product(states, RUNTIMES):
        reader = maker(runtime, case)()
        reader.restore(saved, rest_s=rest_s)
        assert_agrees(reader.run(after), expected, case.restored_tolerance)


@over(SAVED)
@each_runtime
def test_the_state_that_c_saves_is_written_back_unchanged(maker, case, runtime):
    firmware, observer = maker("c", case)(), maker(runtime, case)()
    firmware.run(case.faulty_rows(600, seed=5)[:100])
    observer.restore(firmware.save(), rest_s=0)
    assert observer.save() == firmware.save()


@over([*ONE_OF_EACH, CELLS["no-rc"], CELLS["per-region"], INTERVALS["fitted"]])
@each_runtime
def test_a_restart_before_the_first_estimate_leaves_none(maker, case, runtime):
    make, rows = maker(runtime, case), case.steady_rows(3, 0.0, 3.6)
    fresh, restored = make(), make(initial_soc=0.9)
    restored.restore(make().save())
    for observer in (fresh, restored):
        observer.restart()
        assert_agrees(observer.run(rows), make().run(rows), 0)


@over(ONE_OF_EACH)
@pytest.mark.parametrize("runtime", ["python", "c"])
def test_a_restart_follows_the_reference(maker, case, runtime):
    rows, results = case.faulty_rows(600, seed=7), []
    rows[200, 1] = np.nan
    for observer in (maker(runtime, case)(), maker("reference", case)()):
        observer.run(rows[:210])
        observer.restart()
        results.append(observer.run(rows[210:]))
    assert_agrees(*results, case.c_tolerance)


@over(ONE_OF_EACH)
@each_runtime
def test_a_corrupt_or_foreign_state_is_rejected(maker, case, runtime):
    observer = maker(runtime, case)(initial_soc=0.5)
    saved = observer.save()

    def sealed(offset, patch):
        body = saved[:offset] + patch + saved[offset + len(patch) : -4]
        return body + struct.pack("<I", zlib.crc32(body))

    whole = int.from_bytes(saved)
    damaged = [(whole ^ 1 << bit).to_bytes(len(saved)) for bit in range(8 * len(saved))]
    damaged += [saved[:size] for size in range(len(saved))]
    damaged += [bytes(len(saved)), b"\xff" * len(saved), saved + b"\0"]
    # Intact, but with a value that cannot be.
    damaged += [sealed(12, struct.pack("<f", np.nan))]
    damaged += [sealed(*field) for field in case.impossible_fields(len(saved))]
    for state in damaged:
        with pytest.raises(REFUSED, match="corrupt"):
            observer.restore(state)
    others = [other.reference().save() for other in SAVED if other is not case]
    for state in [*others, sealed(3, b"\x02")]:
        with pytest.raises(REFUSED, match="another table"):
            observer.restore(state)
    # The C has no exception to stop its caller, so it is left ready for a first estimate.
    assert observer.save() == (maker("c", case)().save() if runtime == "c" else saved)


@over(ONE_OF_EACH)
@pytest.mark.parametrize("arguments", [("text", None), (b"", -1), (b"", np.nan), (b"", "1")])
def test_the_reference_names_a_bad_argument(case, arguments):
    with pytest.raises(obsdesign.InputError, match=r"rest_s|what `save` returned"):
        case.reference().restore(arguments[0], rest_s=arguments[1])


@over(WITH_A_SOC_BOUND)
@each_runtime
@pytest.mark.parametrize(
    ("last_current_a", "rests_s", "proved"),
    [(0.0, [60.0], True), (0.0, [60.0, 60.0], False), (0.0, [None], False), (1.0, [60.0], False)],
    ids=["known", "counted-twice", "unknown", "under-load"],
)
def test_only_one_known_rest_keeps_the_bound(maker, case, runtime, last_current_a, rests_s, proved):
    observer, rows = maker(runtime, case)(), case.steady_rows(50, 0.0, 3.6)
    observer.run(rows)
    observer.run(case.steady_rows(1, last_current_a, 3.6))
    for rest_s in rests_s:
        observer.restore(observer.save(), rest_s=rest_s)
    results = observer.run(rows)
    assert (results["soc_error_bound"][-1] < 1) == proved
    assert ((results["flags"] & Flag.UNPROVED == 0) == proved).all()
