"""The reference cells' design files, unchanged, and their measured logs."""

import runpy

import pytest

import obsdesign

MEASURED = ["panasonic-nca", "a123-lfp", "polito-lfp"]


@pytest.mark.parametrize(("name", "most"), [("lfp-force", 0.04), ("samsung-25r", 0.025)])
def test_published_cells(shared_table, name, most):
    verdict = obsdesign.verify(shared_table(name))
    assert verdict.initial_soc_error == 1
    assert verdict.soc_error_bound <= most
    assert verdict.settling_time_s < 3600


@pytest.mark.parametrize("name", MEASURED)
def test_the_bound_is_near_the_floor_and_nearly_reached(shared_table, name):
    verdict, result = (
        obsdesign.verify(shared_table(name)),
        obsdesign.stress(shared_table(name), runs=80),
    )
    assert verdict.initial_soc_error == 1
    assert verdict.soc_error_bound <= 1.15 * verdict.breakdown.floor
    assert verdict.settling_time_s <= 45 * 60
    assert result.worst_error >= 2 / 3 * verdict.soc_error_bound
    assert not result.broken


@pytest.mark.parametrize(
    ("name", "most"), [("panasonic-nca", 0.8), ("a123-lfp", 7.6), ("polito-lfp", 6.0)]
)
def test_accuracy_on_held_out_logs(shared, shared_table, name, most):
    table, score = shared_table(name), runpy.run_path(shared / "tools" / "score.py")["score"]
    folder = shared / "cells" / name
    assert (
        score(lambda log, guess: obsdesign.replay(table, log, initial_soc=guess).soc, folder)
        <= most
    )
    for path in (folder / "test").glob("*.csv"):
        assert len(obsdesign.replay(table, path).soc) == len(path.read_text().splitlines()) - 1
