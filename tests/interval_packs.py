"""Packs with an interval to test with, and a plant that shares no code with the package."""

from functools import cache

import numpy as np

import obsdesign
from obsdesign.pack import PackSpec

SOC, DEGREES = [0.0, 0.15, 0.5, 1.0], [0.0, 40.0]


def over_both(cold, warm):
    return {"soc": SOC, "temperature_c": DEGREES, "values": [cold, warm]}


def fitted(**sections):
    """Every term that `fit` writes, with each dictionary merged into the section of its name."""
    data = {
        "cell": {
            "capacity_ah": 2.0,
            "soc_range": (0.02, 1.0),
            "coulombic_efficiency": 0.99,
            "ocv": over_both([3.0, 3.45, 3.7, 4.15], [3.04, 3.47, 3.73, 4.2]),
            "r0_ohm": over_both([0.06, 0.05, 0.04, 0.045], [0.03, 0.02, 0.015, 0.02]),
            "rc": [{"r_ohm": 0.004, "tau_s": 4.0}],
            "polarisation": [
                {
                    "r_ohm": over_both([0.03, 0.02, 0.02, 0.02], [0.015, 0.01, 0.008, 0.01]),
                    "tau_s": 20.0,
                    "saturation_a": 9.0,
                }
            ],
            "hysteresis": {"voltage_v": 0.006, "charge_ah": 0.05},
        },
        "pack": {"cells": 6, "temperature_sensors": 3, "spread": 0.01},
        "operation": {
            "sample_time_s": 1.0,
            "max_discharge_a": 6.0,
            "max_charge_a": 4.0,
            "max_load_a": 3.0,
        },
        "errors": {
            "voltage_v": 0.2,
            "voltage_noise_v": 0.002,
            "current_a": 0.01,
            "current_share": 0.01,
            "temperature_c": 1.0,
            "block": {
                "duration_s": 10.0,
                "below_v": over_both([0.03, 0.008, 0.006, 0.006], [0.02, 0.005, 0.004, 0.004]),
                "above_v": 0.005,
                "below_v_per_a": 0.005,
                "above_v_per_a": {"soc": [0, 1], "values": [0.012, 0.004]},
                "load_memory_s": 20.0,
            },
        },
        "tolerances": {"capacity": 0.02, "resistance": 0.02, "hysteresis_v": 0.001},
        "design": {"bound_slack": 0.0},
    }
    return PackSpec(**{name: keys | sections.get(name, {}) for name, keys in data.items()})


@cache
def grouped_table():
    """Six unlike cells under three sensors, with a claim in service."""
    listed = {"capacity_ah": [2.0, 1.96, 2.04, 2.0, 1.98, 2.03], "r1_ohm": [0.004, 0.0041] * 3}
    wishes = {"full_charge_every_h": 1.0, "full_charge_every_cycles": 0.2, "full_soc": 0.975}
    return obsdesign.design(fitted(pack=listed, design=wishes | {"dwell_time_s": 25.0}))


@cache
def plain_table():
    """No block errors, and one temperature on which the capacity and the RC pair depend."""
    cell = {
        "capacity_ah": {"temperature_c": DEGREES, "values": [19.0, 20.0]},
        "rc": [{"r_ohm": {"temperature_c": DEGREES, "values": [0.01, 0.005]}, "tau_s": 8.0}],
        "polarisation": None,
        "hysteresis": None,
    }
    spec = fitted(
        cell=cell,
        pack={"cells": 3, "temperature_sensors": None, "draw": {"deviation": 0.02}},
        operation={"max_load_a": None},
        errors={"voltage_v": 0.008, "block": None},
        design={"track": "max"},
    )
    return obsdesign.design(spec)


def _at(curve, soc, degrees):
    if isinstance(curve, float):
        return np.full(np.shape(soc), curve)
    return curve(soc, degrees)


def hostile_run(table, rng, rows, reach=1 - 1e-6, soc=None):
    """Yield (elapsed time, current reading, voltages, temperatures, true SOCs) that are allowed.

    Each error is at `reach` of a limit, and each true value at a limit.
    """
    model, cells, count = table.model, table.model.cells, table.model.cells.count
    cell, errors, limits, block = model.cell, model.errors, model.operation, model.errors.block
    size, (low, high) = round(block.duration_s) if block else 3, cell.soc_range

    def either():
        return rng.choice([-1.0, 1.0], rng.choice([1, count])) * np.ones(count)

    side = either()
    capacity = np.array(cells.capacity_factors) * (1 + cells.spread * side)
    capacity *= 1 + model.tolerances.capacity * side
    worn = 1 + either() * ((1 + cells.spread) * (1 + model.tolerances.resistance) - 1)
    r0_factor, *pair_factors = np.array(cells.resistance_factors) * worn
    if soc is None:
        soc = rng.uniform(0.25, 0.8) + rng.choice([0.01, 0.15]) * rng.uniform(-1, 1, count)
    claim, terms = table.cell.claim, cell.polarisation or ()
    rc_v = [either() * first for first in claim.initial_rc_error_v]
    lags_a = [either() * first for first in claim.initial_polarisation_a or ()]
    branch, offset, load_a = either(), either(), np.full(count, claim.initial_load_a or 0.0)
    read_c = rng.uniform(2, 38, cells.sensors)
    degrees = read_c[np.array(cells.sensor) - 1] + reach * errors.temperature_c * either()

    def voltage(soc, current_a, branch, rc_v, *lags_a):
        volts = cell.ocv(soc, degrees) - r0_factor * _at(cell.r0_ohm, soc, degrees) * current_a
        for term, lag_a in zip(terms, lags_a, strict=True):
            volts = volts - worn * _at(term.r_ohm, soc, degrees) * lag_a
        if cell.hysteresis:
            volts = volts + _at(cell.hysteresis.voltage_v, soc, degrees) * branch
        return volts - rc_v

    elapsed_s, level_a, push = 0.0, 0.0, either()
    for first in range(0, rows, size):
        if rng.random() < 0.15:
            level_a, push = rng.choice([-2.9, -1.0, 0.0, 1.0, 2.9]), either()
        if soc.min() < low + 0.03 or soc.max() > high - 0.03:
            level_a = 0.0 if soc.min() > 0.97 and first < 20 * size else np.sign(soc.mean() - 0.5)
        step_s = limits.sample_time_s * (1 + 0.999 * limits.timing_jitter * rng.choice([-1, 1]))
        off_a = (errors.current_a + errors.current_share * abs(level_a)) / (
            1 + errors.current_share
        )
        current_a, states = level_a + reach * offset * off_a, []
        for _ in range(size):
            states.append([soc, current_a, branch, sum(rc_v, 0 * soc), *lags_a])
            for j, (pair, factor) in enumerate(zip(cell.rc, pair_factors, strict=True)):
                settled_v = factor * _at(pair.r_ohm, soc, degrees) * current_a
                rc_v[j] = settled_v + (rc_v[j] - settled_v) * np.exp(-step_s / pair.tau_s)
            for k, term in enumerate(terms):
                settled_a = current_a / (1 + abs(current_a) / (term.saturation_a or np.inf))
                lags_a[k] = settled_a + (lags_a[k] - settled_a) * np.exp(-step_s / term.tau_s)
            if cell.hysteresis:
                kept = np.exp(-abs(current_a) * step_s / 3600 / cell.hysteresis.charge_ah)
                branch = -np.sign(current_a) + (branch + np.sign(current_a)) * kept
            stored_a = np.where(current_a < 0, cell.coulombic_efficiency, 1) * current_a
            soc = soc - stored_a * step_s / 3600 / capacity / _at(cell.capacity_ah, soc, degrees)
        states = np.array(states)
        volts = voltage(*states.transpose(1, 0, 2))
        if block:
            means = states.mean(axis=0)
            load_a = np.maximum(abs(current_a), load_a * np.exp(-size / block.load_memory_s))
            below_v, above_v = (
                _at(fixed, means[0], degrees) + _at(per_a, means[0], degrees) * load_a
                for fixed, per_a in (
                    (block.below_v, block.below_v_per_a),
                    (block.above_v, block.above_v_per_a),
                )
            )
            volts += voltage(*means) - volts.mean(axis=0)
            volts += reach * np.where(push > 0, above_v, -below_v)
        else:
            volts += reach * push * errors.voltage_v
        volts += reach * push * model.tolerances.hysteresis_v
        for row in range(min(size, rows - first)):
            yield elapsed_s, level_a, volts[row], read_c, states[row, 0]
            elapsed_s = step_s


def run_estimator(estimator, samples):
    """Its estimates, as a dictionary of columns."""
    estimates = [
        estimator.step(elapsed_s=elapsed_s, current_a=a, voltages_v=volts, temperature_c=degrees)
        for elapsed_s, a, volts, degrees, _ in samples
    ]
    return {name: np.array([vars(e)[name] for e in estimates]) for name in vars(estimates[0])}


def assert_encloses(table, samples, shown):
    """Returns each row's larger error, and how near the truth came to an end of its interval."""
    truth, errors, gaps = np.array([sample[-1] for sample in samples]), [], []
    for side, stem in zip(table.observer.sides, ("soc", "soc_max"), strict=False):
        extreme = getattr(truth, side)(axis=1)
        errors.append(np.abs(shown[f"soc_{side}"] - extreme))
        gaps += [extreme - shown[f"{stem}_low"], shown[f"{stem}_high"] - extreme]
    assert np.min(gaps) >= 0
    assert np.all(np.max(errors, axis=0) <= shown["soc_error_bound"])
    return np.max(errors, axis=0), np.min(gaps)
