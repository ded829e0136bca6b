"""Tables of every family, chosen so that between them they take every path of an export."""

from functools import partial

import pytest
from cells import ROOT, example, linear_cell
from export_drivers import (
    Cell,
    Health,
    HealthBySteps,
    IntervalCell,
    IntervalPack,
    LearningCell,
    Pack,
)
from health_tools import fitted_cell
from interval_packs import grouped_table, plain_table
from packs import small_table, starter

import obsdesign
from obsdesign.health import HealthSpec
from obsdesign.pack import PackSpec

#: It would end a comment or a string, or run as a formula, in each target that does not escape it.
ODD_NAME = (
    "=1+1 \"a\" 'b' '''\"\"\" */ /* ??/\n#error x\r%{\n%}\n@c;-d {{ 1 }} coding: utf-7 "
    "é\u2028😀\0 \\"
)


def over(cases):
    """Run a test on each of the cases."""
    return pytest.mark.parametrize("case", list(cases), ids=str)


def designed(family, kind, make_spec):
    return family(kind, lambda: obsdesign.design(make_spec()))


def stored(family, kind, path):
    return family(kind, partial(obsdesign.load, path))


def version_1(name):
    """An example's table as format version 1 has it."""
    return ROOT / "tests" / "tables" / f"v1-{name}.json"


def health_spec(name="plain", **changes):
    """A 2 Ah cell with a straight OCV and no RC pair. Each change is merged into its section."""
    sections = {
        "cell": {
            "capacity_ah": 2.0,
            "soc_range": (0.05, 0.95),
            "ocv": {"soc": [0.0, 1.0], "values": [3.0, 4.0]},
            "r0_ohm": 0.02,
        },
        "operation": {"sample_time_s": 1.0, "max_discharge_a": 5.0, "max_charge_a": 5.0},
        "errors": {"voltage_v": 0.004, "current_a": 0.0},
        "tolerances": {},
        "health": {"memory_s": 150.0, "filter_s": 4.0, "ageing_per_day": 0.0},
    }
    merged = {key: section | changes.get(key, {}) for key, section in sections.items()}
    return HealthSpec(name=name, **merged)


def _sensor(unit, slope):
    return {"unit": unit, "curve": {"polynomial": [1.0, slope]}, "error": 0.02 * abs(slope)}


def _by_temperature(*values):
    return {"temperature_c": [0.0, 25.0, 45.0], "values": list(values)}


LADDER = {"interval": False}
_PAIRS = [{"r_ohm": 0.004, "tau_s": tau_s} for tau_s in (0.05, 5.0, 60.0, 900.0)]
_PLATEAU = {"soc": [0.0, 0.4, 0.5, 1.0], "values": [3.0, 3.5, 3.5, 4.1]}
_CELL_SPECS = {
    "no-rc": lambda: linear_cell(cell={"rc": [], "coulombic_efficiency": 0.97}, design=LADDER),
    # Sensors named as C's keywords, and a debt that needs 64 bits.
    "largest": lambda: linear_cell(
        cell={"rc": _PAIRS},
        sensors={"int": _sensor("N", 40.0), "state": _sensor("mm", -2.0), "x": _sensor("1", 0.1)},
        operation={"sample_time_s": 0.1},
        design={"current_window_a": (-1.0, 2.0), "longest_pause_s": 7000.0},
    ),
    "counting": lambda: linear_cell(
        cell={"ocv": _PLATEAU},
        sensors={"force": {"unit": "N", "curve": {"polynomial": [0, 40, -40]}, "error": 0.2}},
        errors={"voltage_noise_v": 0.002},
        design={"count_in_bands": True},
    ),
    "rc-gains-temperature": lambda: linear_cell(
        cell={
            "capacity_ah": _by_temperature(1.9, 2.0, 2.02),
            "rc": [{"r_ohm": _by_temperature(0.012, 0.01, 0.009), "tau_s": 20.0}],
        },
        design={"correct_rc": True},
    ),
    # Format version 2 without an interval.
    "rc-gains-no-rc": lambda: linear_cell(
        cell={"rc": []}, operation={"tested_temperature_c": (20, 30)}, design={"correct_rc": True}
    ),
    "per-region": lambda: linear_cell(
        design={"lyapunov": "per-region", "region_edges": (0.5,), "initial_soc_error": 0.1}
    ),
    "timer": lambda: linear_cell(
        design={"lyapunov": "per-region", "region_edges": (0.5,), "current_window_a": (-1.0, 2.0)}
    ),
    "null-bound": lambda: example("lfp-force", method="sector", interval=False),
}
CELLS = {
    name: stored(Cell, name, version_1(name)) for name in ("lfp-force", "temperature", "own-gains")
}
CELLS |= {kind: designed(Cell, kind, make_spec) for kind, make_spec in _CELL_SPECS.items()}


def _fitted_like(tolerance=0.03, **design):
    """All that `fit` can ask for. Its plateau needs full charges; below that, a plant is simple."""
    polarisation = {
        "r_ohm": _by_temperature(0.016, 0.01, 0.008),
        "tau_s": 12.0,
        "saturation_a": 3.0,
    }
    block = {"below_v": 0.006, "above_v": 0.004, "below_v_per_a": 0.001, "above_v_per_a": 0.002}
    return linear_cell(
        cell={
            "soc_range": (0.0, 1.0),
            "ocv": {"soc": [0.0, 0.7, 0.95, 1.0], "values": [3.0, 3.7, 3.705, 4.1]},
            "r0_ohm": _by_temperature(0.03, 0.02, 0.016),
            "rc": [],
            "polarisation": [polarisation],
            "hysteresis": {"voltage_v": 0.012, "charge_ah": 0.05},
        },
        operation={"temperature_range_c": (0.0, 45.0), "max_load_a": 3.0},
        errors={"voltage_v": 0.08, "current_share": 0.005, "block": {"duration_s": 20.0, **block}},
        tolerances={"capacity": tolerance},
        design={
            "full_charge_every_h": 6.0,
            "full_charge_every_cycles": 2.0,
            "full_soc": 0.96,
            **design,
        },
    )


INTERVALS = {
    "fitted": designed(IntervalCell, "fitted", _fitted_like),
    "plain": designed(
        IntervalCell, "plain", lambda: linear_cell(operation={"tested_temperature_c": (20, 30)})
    ),
}
LEARNING = designed(LearningCell, "learning", lambda: _fitted_like(0.1, learn_capacity=True))


def _one_cell_pack():
    spec = starter(cell={"rc": []}, pack={"cells": 1}, design={"track": "min"})
    return PackSpec(**dict(spec) | {"name": ODD_NAME})


def _four_pair_pack():
    return starter(
        cell={"rc": [{"r_ohm": 0.0002, "tau_s": tau_s} for tau_s in (0.05, 3.0, 20.0, 60.0)]},
        pack={"cells": 3, "draw": {"deviation": 0.1}},
        design={"track": "max", "gain_per_v_s": 50.0},
    )


PACKS = {
    "small": Pack("small", small_table),
    "one-cell": designed(Pack, "one-cell", _one_cell_pack),
    "four-pairs": designed(Pack, "four-pairs", _four_pair_pack),
    "groups": IntervalPack("groups", grouped_table),
    "plain": IntervalPack("plain", plain_table),
}


def _health_with_pairs(*times_s):
    pairs = [{"r_ohm": 0.003, "tau_s": tau_s} for tau_s in times_s]
    return health_spec(
        ODD_NAME,
        cell={"rc": pairs, "coulombic_efficiency": 0.97},
        errors={"current_a": 0.01},
        tolerances={"resistance": 0.2},
    )


HEALTH = {
    "example": stored(Health, "example", ROOT / "tests" / "released" / "v1-health.json"),
    "steps": stored(HealthBySteps, "example", ROOT / "regions" / "health.json"),
    "windows": designed(HealthBySteps, "windows", lambda: HealthSpec(**fitted_cell())),
    "no-pair": designed(Health, "no-pair", _health_with_pairs),
    "four-pairs": designed(Health, "four-pairs", lambda: _health_with_pairs(0.05, 1.0, 6.0, 20.0)),
}

ALL = [*CELLS.values(), *INTERVALS.values(), LEARNING, *PACKS.values(), *HEALTH.values()]
ONE_OF_EACH = [CELLS["temperature"], PACKS["small"], HEALTH["example"]]


def _oddly_named_cell():
    sensor = {"unit": "=*/\n\\", "curve": {"polynomial": [0.0, 1.0]}, "error": 0.01}
    return linear_cell(name=ODD_NAME, sensors={"gauge": sensor})


ODDLY_NAMED = [
    designed(IntervalCell, "odd", _oddly_named_cell),
    PACKS["one-cell"],
    HEALTH["no-pair"],
]

# 100 Ah at 10 Hz, where a step's charge is below float32's resolution of the SOC.
_LARGE = {
    "cell": {"capacity_ah": 100.0, "r0_ohm": 5e-4, "rc": [{"r_ohm": 3e-4, "tau_s": 300.0}]},
    "operation": {"sample_time_s": 0.1, "max_discharge_a": 100.0, "max_charge_a": 100.0},
}
LARGE_CELL = designed(Cell, "large", lambda: linear_cell(**_LARGE, design=LADDER))
LARGE = [
    LARGE_CELL,
    designed(Pack, "large", lambda: starter(**_LARGE, pack={"cells": 2, "spread": 0.0})),
    designed(Health, "large", lambda: health_spec(**_LARGE)),
]
