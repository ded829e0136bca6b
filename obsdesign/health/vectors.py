"""The health estimator's cases for the C self-test: cells of three ages, starts and faults."""

import math

import numpy as np

from obsdesign.codegen.selftest import Case, Sample, Trial, around
from obsdesign.health.arrays import HealthArrays
from obsdesign.health.simulation import Plant, drive, random_current_a, samples_to_learn
from obsdesign.health.state import HealthFlag, State
from obsdesign.health.table import HealthTable
from obsdesign.runtime.estimator import Estimator

_SAMPLES = 6
_MOST_SAMPLES = 200_000
#: The outputs that are checked, each within an amount plus a share of itself.
_TOLERANCES = {
    "soc": (1e-4, 0.0),
    "resistance_ohm": (0.0, 2e-3),
    "resistance_ratio": (2e-3, 2e-3),
    "resistance_ratio_bound": (2e-3, 2e-3),
    "state_of_health": (2e-2, 2e-3),
    "voltage_error_v": (1e-4, 2e-3),
}
_BY_FIT = {"voltage_rms_bound_v": (1e-6, 2e-3)}
_BY_STEPS = {"resistance_ratio_low": (1e-4, 1e-4), "resistance_ratio_high": (1e-4, 1e-4)}


def list_cases(table: HealthTable, estimator: Estimator[HealthArrays, State]) -> list[Case]:
    arrays, cases = estimator.table, []

    def add(name: str, state: State, samples: list[Sample], rest_s: float | None = 0.0) -> None:
        cases.append(_case(name, arrays, Trial(estimator, state, rest_s, samples, 1)))

    low, high = table.model.health.resistance_range
    ages = {"at the ranges' end": high, "aged": (1 + high) / 2, "new": max(low, 1.0)}
    for name, factor in ages.items():
        state, samples = _after_a_drive(table, estimator, factor)
        add(name, state, samples)
    add("first estimate", estimator.start(None), samples)
    add("wrong first SOC", estimator.start(0.05), samples)
    add("known rest", state, samples, rest_s=100.0)
    add("unknown rest", state, samples, rest_s=None)
    third, peak_a = samples[2], max(map(abs, arrays.current_range_a))
    faults = {
        "late": third._replace(elapsed_s=7.5 * arrays.sample_time_s),
        "no time": third._replace(elapsed_s=math.nan),
        "no current": third._replace(current_a=math.nan),
        "too much current": third._replace(current_a=1.5 * peak_a),
        "no voltage": third._replace(readings=[math.nan]),
        "voltage glitch": third._replace(readings=[arrays.voltage_range_v[0] + 0.01]),
    }
    if arrays.reads_temperature:
        faults["no temperature"] = third._replace(temperature_c=math.nan)
        faults["too hot"] = third._replace(temperature_c=199.5)
    for name, faulty in faults.items():
        add(name, state, [*samples[:2], faulty, *samples[3:]])
    return cases


def _after_a_drive(
    table: HealthTable, estimator: Estimator[HealthArrays, State], factor: float
) -> tuple[State, list[Sample]]:
    """A state that has learnt a cell, and the next samples, which hold a step of current."""
    model, arrays = table.model, estimator.table
    step_s, celsius = arrays.sample_time_s, float(model.operating_temperature_c)
    count = min(samples_to_learn(table), _MOST_SAMPLES)
    if arrays.has_steps:  # so that a window ends among the next samples
        count = max(count - count % arrays.window_steps, arrays.window_steps, _SAMPLES) - 2
    plant = Plant(model, soc=sum(model.cell.soc_range) / 2, r0=factor, rc=factor)
    rows = count + _SAMPLES
    current_a = random_current_a(plant, np.random.default_rng(0), rows, 0.8, two_level=True)
    current_a[-_SAMPLES // 2 :] = np.mean(arrays.current_range_a)
    voltage_v = drive(plant, np.full(rows, step_s), current_a, np.full(rows, celsius))[1]
    state = estimator.start(plant.soc)
    estimator.run(state, step_s, current_a[:count], voltage_v[:count, None], celsius)
    ahead = zip(current_a[count:].tolist(), voltage_v[count:].tolist(), strict=True)
    return state, [Sample(step_s, amperes, [volts], celsius) for amperes, volts in ahead]


def _case(name: str, arrays: HealthArrays, trial: Trial) -> Case:
    ranges = {}
    for output, (amount, share) in (
        _TOLERANCES | (_BY_STEPS if arrays.has_steps else _BY_FIT)
    ).items():
        expected = float(np.nan_to_num(trial.steps[-1].estimate[output], nan=-1.0))  # C's UNKNOWN
        ranges[f"estimate.{output}"] = around(expected, amount + share * abs(expected))
    ignored_flags = 0
    for estimate, _, _ in trial.steps:
        # Float32 may fall on the other side of a threshold that is this near.
        ratio = estimate["resistance_ratio"]
        gaps = {
            HealthFlag.NOT_IDENTIFIABLE: estimate["excitation"] / arrays.required_excitation - 1,
            HealthFlag.OUT_OF_TOLERANCE: abs(ratio - 1) - arrays.resistance_tolerance,
            HealthFlag.END_OF_LIFE: ratio - arrays.end_of_life_ratio,
        }
        ignored_flags |= sum(flag.value for flag, gap in gaps.items() if abs(gap) < 2e-3)
    return Case(name, trial, ranges, ignored_flags)
