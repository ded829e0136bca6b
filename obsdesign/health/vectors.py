"""The cases of the C self-test, with what the reference runtime makes of each."""

import math
from dataclasses import dataclass

import numpy as np

from obsdesign.core.arrays import Array
from obsdesign.health import kernel, saved
from obsdesign.health.arrays import OUTPUTS, HealthArrays, HealthFlag
from obsdesign.health.observer import initial_state, run_samples
from obsdesign.health.simulation import Plant, drive, random_current_a
from obsdesign.health.table import HealthTable

SAMPLES = 6
CHECKED = (
    "soc",
    "resistance_ohm",
    "resistance_ratio",
    "resistance_ratio_bound",
    "state_of_health",
    "voltage_error_v",
    "voltage_rms_bound_v",
)
_TOLERANCES = (1e-4, 0.0, 2e-3, 2e-3, 2e-2, 1e-4, 1e-6)
_MOST_SAMPLES = 200_000


@dataclass(frozen=True)
class Case:
    """Restore a state, take the samples, and compare the last estimate and all the flags."""

    name: str
    saved: bytes
    rest_s: float
    samples: list[list[float]]
    expected: list[float]
    tolerances: list[float]
    flags: int
    ignored_flags: int


def list_cases(table: HealthTable, arrays: HealthArrays) -> list[Case]:
    header, cases = saved.header_of(table.sha256), []

    def add(name: str, state: Array, samples: Array, rest_s: float = 0.0) -> None:
        cases.append(_case(name, arrays, header, saved.to_bytes(header, state), samples, rest_s))

    low, high = table.model.health.resistance_range
    for name, factor in (
        ("at the ranges' end", high),
        ("aged", (1 + high) / 2),
        ("new", max(low, 1.0)),
    ):
        state, samples = _after_a_drive(table, arrays, factor)
        add(name, state, samples)
    add("first estimate", initial_state(arrays, None), samples)
    add("wrong first SOC", initial_state(arrays, 0.05), samples)
    add("known rest", state, samples, rest_s=100.0)
    add("unknown rest", state, samples, rest_s=-1.0)
    peak_a = float(np.abs(arrays.current_range_a).max())
    faults = {
        "late": (0, 7.5 * arrays.sample_time_s),
        "no time": (0, math.nan),
        "no current": (1, math.nan),
        "too much current": (1, 1.5 * peak_a),
        "no voltage": (2, math.nan),
        "voltage glitch": (2, arrays.voltage_range_v[0] + 0.01),
        **(
            {"no temperature": (3, math.nan), "too hot": (3, 199.5)}
            if arrays.reads_temperature
            else {}
        ),
    }
    for name, (column, value) in faults.items():
        faulty = samples.copy()
        faulty[2, column] = np.float32(value)
        add(name, state, faulty)
    return cases


def _after_a_drive(table: HealthTable, arrays: HealthArrays, factor: float) -> tuple[Array, Array]:
    """A state that has learnt a cell, and the next samples, which hold a step of current."""
    model, step_s = table.model, arrays.sample_time_s
    count = min(int(table.claim.warm_up_s / step_s + 2 / arrays.forgetting), _MOST_SAMPLES)
    plant = Plant(model, soc=sum(model.cell.soc_range) / 2, r0=factor, rc=factor)
    current_a = random_current_a(
        plant, np.random.default_rng(0), count + SAMPLES, 0.8, two_level=True
    )
    current_a[-SAMPLES // 2 :] = np.mean(arrays.current_range_a)
    steps_s, celsius = (
        np.full(len(current_a), value) for value in (step_s, model.operating_temperature_c)
    )
    voltage_v = drive(plant, steps_s, current_a, celsius)[1]
    samples = (
        np.column_stack([steps_s, current_a, voltage_v, celsius]).astype(np.float32).astype(float)
    )
    state = initial_state(arrays, plant.soc)
    run_samples(arrays, state, samples[:count])
    return state, samples[count:]


def _case(
    name: str, arrays: HealthArrays, header: bytes, stored: bytes, samples: Array, rest_s: float
) -> Case:
    state = initial_state(arrays, None)
    saved.from_bytes(arrays, header, stored, state)
    if rest_s:
        kernel.rest(arrays, state, rest_s)
    outputs = run_samples(arrays, state, samples)
    out = dict(zip(OUTPUTS, outputs.T, strict=False))
    expected = np.nan_to_num([out[name][-1] for name in CHECKED], nan=-1.0)
    # Float32 may fall on the other side of a threshold that is this near.
    change = np.abs(out["resistance_ratio"] - 1)
    nearness = {
        HealthFlag.NOT_IDENTIFIABLE: out["excitation"] / arrays.required_excitation - 1,
        HealthFlag.OUT_OF_TOLERANCE: change - arrays.resistance_tolerance,
        HealthFlag.END_OF_LIFE: out["resistance_ratio"] - arrays.end_of_life,
    }
    return Case(
        name,
        stored,
        rest_s,
        samples.tolist(),
        expected.tolist(),
        (_TOLERANCES + 2e-3 * np.abs(expected) * (np.array(CHECKED) != "soc")).tolist(),
        int(np.bitwise_or.reduce(outputs[:, -1].astype(int))),
        sum(int(flag) for flag, gap in nearness.items() if np.abs(gap).min() < 2e-3),
    )
