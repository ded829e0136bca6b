"""Claims that rest on the gains, for a cell with polarisation, hysteresis and a current share."""

import numpy as np
import pytest
from adversary import worst_settled_error
from cells import full_cell

import obsdesign

ROUTES = {
    "ladder": {"interval": False},
    "window": {"current_window_a": (-1, 2), "longest_pause_s": 60},
    "riccati": {"method": "riccati"},
    "rc gains": {"correct_rc": True, "region_edges": ()},
}


@pytest.mark.parametrize("route", ROUTES)
def test_the_bound_holds_on_a_separate_plant_and_is_not_idle(route):
    spec = full_cell(
        cell={
            "hysteresis": {"voltage_v": {"soc": [0, 1], "values": [0.01, 0.005]}, "charge_ah": 1}
        },
        errors={"voltage_v": 0.002, "current_share": 0.03, "block": None},
        design=ROUTES[route],
    )
    table = obsdesign.design(spec)
    assert (table.format_version, table.observer.interval) == (2, None)
    model, random = spec.model_dump(exclude_none=True), np.random.default_rng(0)
    worst = max(worst_settled_error(model, table, random) for _ in range(8))
    result = obsdesign.stress(table, runs=20)
    assert not result.broken
    # A proof that left out the new terms would claim about the voltage error, over 1 V.
    assert 3 * 0.002 < worst <= table.claim.soc_error_bound < 3 * max(worst, result.worst_error)
