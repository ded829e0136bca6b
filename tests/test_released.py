"""A release's files, names and flags work in every later one. Only add to tests/released/."""

import json
from pathlib import Path

import pytest
from surface import surface

import obsdesign
from obsdesign.health import HealthObserver
from obsdesign.pack import PackObserver

RELEASED = Path(__file__).parent / "released"
SAVED_STATE = (
    "4f425301a7aeb46832528db8da6f173f7a69dbb2e140053ff6989c32000000000000"
    "a0410000000000000000000000003e00000000000000000000000101020062b14ffd"
)


@pytest.mark.parametrize("path", sorted(RELEASED.glob("v*.json")), ids=lambda path: path.name)
def test_a_released_table_verifies_and_keeps_its_text(path):
    table = obsdesign.load(path)
    assert obsdesign.verify(table)
    assert table.to_json() == path.read_text()


def test_a_released_state_goes_on_where_it_stopped():
    stopped, resumed = (
        obsdesign.Observer(RELEASED / "v1-ladder.json", initial_soc=0.5) for _ in range(2)
    )
    sample = {"current_a": 0, "voltage_v": 3.8, "temperature_c": 20}
    for _ in range(100):
        stopped.step(**sample)
    resumed.restore(bytes.fromhex(SAVED_STATE), rest_s=0)
    expected, found = stopped.step(**sample), resumed.step(**sample)
    assert (found.soc, found.soc_error_bound) == pytest.approx(
        (expected.soc, expected.soc_error_bound)
    )


def cell_sample(k):
    return {"current_a": 0.1 * (k % 7), "voltage_v": 3.33 - 0.002 * (k % 7), "temperature_c": 25.0}


def force_sample(_):
    return {"current_a": 0.0, "voltage_v": 3.292, "sensors": {"force": 1685.5}}


def pack_sample(_):
    return {"current_a": 0.0, "voltages_v": [3.8] * 11 + [3.75]}


def grouped_sample(k):
    readings = {"voltages_v": [3.8] * 5 + [3.75], "temperature_c": [10.0, 20.0, 30.0]}
    return {"current_a": 0.1 * (k % 7), **readings}


def health_sample(k):
    return {"current_a": k % 7, "voltage_v": 3.8 - 0.025 * (k % 7), "temperature_c": 25.0}


@pytest.mark.parametrize(
    ("stem", "runtime", "sample", "figures"),
    [
        ("v2-service", obsdesign.Observer, cell_sample, ["soc", "soc_low", "soc_high"]),
        ("v2-capacity", obsdesign.Observer, health_sample, ["soc_low", "capacity_low_ah"]),
        ("v2-timer", obsdesign.Observer, force_sample, ["soc", "soc_error_bound"]),
        ("v2-health", HealthObserver, health_sample, ["soc", "resistance_ratio_high"]),
        ("v1-pack", PackObserver, pack_sample, ["soc_min", "soc_max", "soc_error_bound"]),
        ("v2-pack", PackObserver, grouped_sample, ["soc_min", "soc_low", "soc_max_high"]),
        ("v1-health", HealthObserver, health_sample, ["soc", "resistance_ratio", "excitation"]),
    ],
)
def test_the_other_kinds_of_state_go_on_too(stem, runtime, sample, figures):
    stopped, resumed = (runtime(RELEASED / f"{stem}.json") for _ in range(2))
    for k in range(100):
        stopped.step(**sample(k))
    resumed.restore(bytes.fromhex((RELEASED / f"{stem}.state.hex").read_text()), rest_s=0)
    expected, found = stopped.step(**sample(100)), resumed.step(**sample(100))
    for name in figures:
        assert getattr(found, name) == pytest.approx(getattr(expected, name), rel=1e-4)


@pytest.mark.parametrize("path", sorted(RELEASED.glob("*-public.json")), ids=lambda path: path.name)
def test_every_released_name_parameter_and_flag_is_still_there(path):
    released, today = json.loads(path.read_text()), surface()
    lost = [
        f"{name}: {fact}"
        for name, facts in released.items()
        for fact in facts
        if fact not in today.get(name, ())
    ]
    assert lost == []
