"""Each condition of a general model's verifier refutes a table that is false in that way."""

import numpy as np
import pytest
from cells import tampered
from systems import scalar_table, twisting_table

import obsdesign
from obsdesign import InputError, NoCertificateError
from obsdesign.lipschitz import SystemObserver
from obsdesign.lipschitz.bounds import reached_regions, step_rounding


def edited(table, folder, changes):
    """Each change is a path into the JSON, where * is every item, and a value or a function."""

    def apply(node, keys, change):
        key = int(keys[0]) if keys[0].isdigit() else keys[0]
        for item in range(len(node)) if key == "*" else [key]:
            if keys[1:]:
                apply(node[item], keys[1:], change)
            else:
                node[item] = change(node[item]) if callable(change) else change

    def edit(data):
        for path, change in changes.items():
            apply(data, path.split("/"), change)

    return tampered(table, folder, edit)


def times(factor):
    return lambda value: (factor * np.array(value)).tolist()


LOOSE_GUARDS = {
    "observer/plausible_states/*": [-50, 50],
    "observer/innovation_limits/*": 50,
}
FALSE_TABLES = {
    "a gap between regions": ("thresholds", {"observer/regions/1/enter/0": 1.05}),
    "left before it is entered": ("thresholds", {"observer/regions/1/leave/1": 1.9}),
    "a tight guard above": ("guards", {"observer/plausible_states/1/1": 5.01}),
    "a tight guard below": ("guards", {"observer/plausible_states/0/0": -0.01}),
    "a tight innovation": ("guards", {"observer/innovation_limits/1": times(0.99)}),
    "an overflow": (
        "guards",
        {"observer/innovation_limits/0": 1e30, "observer/regions/0/gain/0/0": 1e10},
    ),
    "a lopsided matrix": ("Lyapunov matrix", {"proof/regions/2/lyapunov/0/1": 1.0}),
    "a negative matrix": ("Lyapunov matrix", {"proof/regions/*/lyapunov": times(-1)}),
    "a smaller jump": ("jump", {"proof/jump": times(0.99)}),
    "a reversed gain": ("contraction", {"observer/regions/3/gain": times(-1)}),
    "a faster decay": ("contraction", {"proof/decay_rate_per_s": times(2)}),
    "a neighbour's bounds": (
        "contraction",
        {"model/regions/1/dynamics_lipschitz": 0.3} | LOOSE_GUARDS,
    ),
    "a bent output": ("contraction", {"model/regions/4/outputs_lipschitz": 1.5} | LOOSE_GUARDS),
    "a far threshold": ("contraction", {"observer/regions/0/leave/1": 4.5}),
    "a far error": ("contraction", {"claim/error_limits/0": 2.0} | LOOSE_GUARDS),
    "a truth that outruns the timer": ("contraction", {"model/scheduling_rate_per_s": 1.0}),
    "a truth of any speed": ("contraction", {"model/scheduling_rate_per_s": None}),
    "a timer that holds too long": ("contraction", {"observer/regions/0/dwell_samples": 1000}),
    "no timer in one region": ("dwell time", {"observer/regions/2/dwell_samples": 0}),
    "a shorter dwell time": ("claim", {"observer/regions/*/dwell_samples": lambda n: n * 2 // 3}),
    "a lower limit": ("error limit", {"claim/error_limits/1": times(0.98)}),
    "a worse start": ("error limit", {"model/states/2/first_error": times(1.2)}),
    "a narrow margin": ("margin", {"model/states/1/margin": 0.101}),
    "a lower bound": ("claim", {"claim/error_bounds/2": times(0.98)}),
    "an earlier claim": ("claim", {"claim/settling_samples": lambda n: n // 2}),
    "a worse sensor": ("claim", {"model/outputs/0/disturbance": 0.03} | LOOSE_GUARDS),
    "a worse model": ("claim", {"model/states/1/disturbance": 0.004} | LOOSE_GUARDS),
    "coarser rounding": ("claim", {"observer/plausible_states/0": [-1e4, 1e4]}),
}


@pytest.mark.parametrize("name", FALSE_TABLES)
def test_a_false_table_is_refuted(name, tmp_path):
    kind, changes = FALSE_TABLES[name]
    verdict = obsdesign.verify(edited(twisting_table(), tmp_path, changes))
    assert kind in {check.kind for check in verdict.checks if not check.holds}
    assert not verdict.verified
    assert verdict.error_bounds == {}


def test_loose_guards_alone_refute_nothing_but_the_rounding(tmp_path):
    changes = LOOSE_GUARDS | {"claim/error_bounds": times(1.02), "claim/error_limits": times(1.02)}
    assert obsdesign.verify(edited(twisting_table(), tmp_path, changes))


def test_a_refuted_table_neither_runs_nor_exports_and_its_report_says_so(tmp_path):
    path = edited(scalar_table(), tmp_path, {"claim/error_bounds/0": 0.0})
    with pytest.raises(NoCertificateError):
        SystemObserver(path, max, max, initial_state=[0])
    with pytest.raises(NoCertificateError):
        obsdesign.export(path, tmp_path / "c", to="c")
    obsdesign.report(path, tmp_path / "report.md")
    assert "Do not use this table" in (tmp_path / "report.md").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    "path", ["claim/error_bounds", "observer/regions", "proof/regions/0/lyapunov", "proof/regions"]
)
def test_a_table_of_the_wrong_shape_is_bad_input(path, tmp_path):
    with pytest.raises(InputError, match=path.rpartition("/")[2]):
        obsdesign.load(edited(twisting_table(), tmp_path, {path: lambda items: items[1:]}))


@pytest.mark.parametrize(
    ("dwell_samples", "limit", "expected"),
    [
        (1, 0.85, range(1, 4)),  # the thresholds are 0.1 beyond the edges
        (1, 0.95, range(5)),
        (11, 0.44, range(1, 4)),  # twice the limit, and ten steps of 0.01
        (11, 0.46, range(5)),
    ],
)
def test_the_reach_of_the_middle_region_by_hand(dwell_samples, limit, expected):
    table = twisting_table()
    modes = [m.model_copy(update={"dwell_samples": dwell_samples}) for m in table.observer.regions]
    assert reached_regions(table.model, modes, 2, limit) == expected


def test_the_rounding_budget_covers_float32():
    observer, random = twisting_table().observer, np.random.default_rng(0)
    mode, limits = observer.regions[0], np.array(observer.innovation_limits)
    gain = np.float32(mode.gain)
    predicted = np.float32(random.uniform(*np.transpose(observer.plausible_states), (5000, 3)))
    readings = np.float32(random.uniform(-1, 1, (5000, 2)))
    expected = np.float32(readings + limits * random.uniform(-0.99, 0.99, (5000, 2)))
    single = predicted + (readings - expected) @ gain.T
    double = predicted + (readings.astype(float) - expected) @ gain.astype(float).T
    share = (np.abs(single - double) / step_rounding(observer, mode)).max()
    assert 0.2 < share < 1
