"""Health specs for tests, and an aged cell that shares no code with the package."""

import math
import tomllib
from functools import cache

import numpy as np
from cells import ROOT

import obsdesign
from obsdesign.health import HealthSpec
from obsdesign.health.arrays import to_arrays
from obsdesign.health.kernel import KERNEL
from obsdesign.runtime.estimator import Estimator

EXAMPLE = ROOT / "examples" / "health" / "design.toml"
WARM = [0.0, 20.0, 25.0, 50.0]


@cache
def example_table():
    return obsdesign.design(EXAMPLE)


@cache
def least_squares_table():
    """The example as a released design file had it."""
    sections = tomllib.loads(EXAMPLE.read_text())
    del sections["health"]["proof"]
    sections["health"]["resistance_error"] = 0.35
    return design(sections)


def over_soc(*values):
    return {"soc": np.linspace(0, 1, len(values)).tolist(), "values": list(values)}


def fitted_cell():
    """Every key that `fit` writes, on a cell that is quick to simulate."""
    by_both = {"soc": [0, 1], "temperature_c": [0, 50], "values": [[0.012, 0.009], [0.008, 0.006]]}
    steps = {"duration_s": 40.0, "filter_s": 2.0, "least_a": 0.2}
    block = {"duration_s": 10.0, "below_v": 0.01, "above_v": 0.01, "load_memory_s": 20.0}
    block |= {"below_v_per_a": 0.002, "above_v_per_a": 0.002}
    return plain_cell(
        cell={
            "r0_ohm": over_soc(0.04, 0.022, 0.02, 0.02, 0.025),
            "polarisation": [
                {"r_ohm": over_soc(0.006, 0.002, 0.003), "tau_s": 1.5, "saturation_a": 8.0},
                {"r_ohm": by_both, "tau_s": 12.0},
            ],
            "hysteresis": {"voltage_v": over_soc(0.01, 0.005), "charge_ah": 0.1},
        },
        operation={"max_load_a": 5.0},
        errors={
            "voltage_v": 0.3,
            "voltage_noise_v": 0.002,
            "current_a": 0.005,
            "current_share": 0.005,
            "temperature_c": 0.5,
            "block": block | {"steps": steps | {"error_ohm": over_soc(0.004, 0.001, 0.001)}},
        },
        health={"ageing_per_day": 0.002},
    )


def plain_cell(**changes):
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
        "health": {"memory_s": 150.0, "filter_s": 4.0, "ageing_per_day": 0.0},
    }
    return {key: sections.get(key, {}) | changes.get(key, {}) for key in sections | changes}


def design(sections):
    return obsdesign.design(HealthSpec(**sections))


def run(table, samples, soc=None):
    """The outputs by name, and the last state."""
    estimator, rows = Estimator(KERNEL, to_arrays(table)), np.array(samples)
    state = estimator.start(soc)
    return estimator.run(state, rows[:, 0], rows[:, 1], rows[:, 2:3], rows[:, 3]), state


def value(curve, soc, celsius):
    if not isinstance(curve, dict):
        return curve
    rows = curve["values"]
    if "soc" in curve and "temperature_c" in curve:
        rows = [np.interp(soc, curve["soc"], row) for row in rows]
    elif "soc" in curve:
        return np.interp(soc, curve["soc"], rows)
    return np.interp(celsius, curve["temperature_c"], rows)


class AgedCell:
    """Stepped one sample at a time from a spec's dictionaries; its factors may be changed."""

    def __init__(self, sections, soc, factors, capacity=1.0, first_a=0.0, celsius=25.0):
        self.cell, self.soc, self.capacity = sections["cell"], soc, capacity
        self.r0, self.rc, self.tau = factors
        self.pairs = self.cell.get("rc", [])
        self.rc_v = [self.rc * value(p["r_ohm"], soc, celsius) * first_a for p in self.pairs]

    def voltage(self, current_a, celsius):
        ocv_v, r0_ohm = (value(self.cell[key], self.soc, celsius) for key in ("ocv", "r0_ohm"))
        return ocv_v - self.r0 * r0_ohm * current_a - sum(self.rc_v)

    def advance(self, current_a, celsius, time_s):
        for j, pair in enumerate(self.pairs):
            settled_v = self.rc * value(pair["r_ohm"], self.soc, celsius) * current_a
            left = math.exp(-time_s / (self.tau * pair["tau_s"]))
            self.rc_v[j] = settled_v + left * (self.rc_v[j] - settled_v)
        kept_a = current_a * (self.cell.get("coulombic_efficiency", 1) if current_a < 0 else 1)
        capacity_ah = self.capacity * value(self.cell["capacity_ah"], self.soc, celsius)
        self.soc -= kept_a * time_s / (3600 * capacity_ah)

    def ratio(self, pulse_s=2.0, soc=0.5, celsius=25.0):
        def ohm(r0, rc, tau):
            return r0 * value(self.cell["r0_ohm"], soc, celsius) + sum(
                rc * value(p["r_ohm"], soc, celsius) * (1 - math.exp(-pulse_s / (tau * p["tau_s"])))
                for p in self.pairs
            )

        return ohm(self.r0, self.rc, self.tau) / ohm(1, 1, 1)


def exact_samples(sections, factors, currents_a, celsius=25.0):
    """Rows of elapsed time, current, voltage and temperature with no error, and the cell."""
    cell, rows = AgedCell(sections, 0.5, factors), []
    step_s = sections["operation"]["sample_time_s"]
    for current_a in currents_a:
        rows.append([step_s, current_a, cell.voltage(current_a, celsius), celsius])
        cell.advance(current_a, celsius, step_s)
    return np.array(rows), cell


def pulses(amplitude_a, count, lengths=(7, 7, 2, 2, 16, 16)):
    return np.resize(np.repeat(amplitude_a * (-1.0) ** np.arange(len(lengths)), lengths), count)


def warm(*values):
    return {"temperature_c": WARM, "values": list(values)}


def random_sections(rng):
    def size(low, high):
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    def maybe(amount):
        return amount * (rng.random() < 0.5)

    step_s, ohm, is_warm = size(0.05, 5), size(0.001, 0.1), rng.random() < 0.5
    peak_a, soc = size(0.03, 0.3) / ohm, np.linspace(0, 1, rng.integers(2, 9))
    cooling = np.cumprod(rng.uniform(0.75, 1, len(WARM)))

    def over_temperature(amount, power=1):
        return warm(*(amount * cooling**power)) if is_warm else amount

    def over_both(row, scales):
        if not is_warm:
            return {"soc": soc.tolist(), "values": row.tolist()}
        return {
            "soc": soc.tolist(),
            "temperature_c": WARM,
            "values": np.outer(scales, row).tolist(),
        }

    pairs = [
        {"r_ohm": over_temperature(ohm * size(0.1, 1.5)), "tau_s": step_s * size(0.1, 20)}
        for _ in range(rng.integers(4))
    ]
    return {
        "cell": {
            "capacity_ah": over_temperature(peak_a * step_s * size(0.3, 3), -0.2),
            "soc_range": (rng.uniform(0, 0.3), rng.uniform(0.7, 1)),
            "ocv": over_both(
                3 + np.cumsum(rng.uniform(-0.02, 1.5 / len(soc), len(soc))),
                1 + maybe(0.002) * np.arange(4),
            ),
            "r0_ohm": over_both(ohm * (1 + maybe(0.1) * rng.random(len(soc))), cooling),
            "rc": pairs,
            "coulombic_efficiency": 1 - maybe(0.1),
        },
        "operation": {
            "sample_time_s": step_s,
            "max_discharge_a": peak_a,
            "max_charge_a": peak_a * rng.uniform(0.1, 1),
            "timing_jitter": maybe(size(0.01, 0.4)),
        },
        "errors": {
            "voltage_v": size(1e-5, 0.01),
            "current_a": maybe(peak_a * size(1e-3, 0.03)),
            "temperature_c": maybe(size(0.1, 3)),
        },
        "tolerances": {"capacity": maybe(0.3), "hysteresis_v": maybe(0.002)},
        "health": {
            "resistance_range": (rng.uniform(0.4, 1), rng.uniform(1.6, 3)),
            "time_constant_range": (1 - maybe(0.5), 1 + maybe(1.5)),
            "ageing_per_day": maybe(size(0.01, 5)),
            "pulse_s": step_s * size(0.5, 10),
            "temperature_term": bool(rng.random() < 0.8),
            "assumed_soc_error": maybe(size(0.03, 0.3)) or None,
            "memory_s": step_s * size(40, 200),
            "filter_s": step_s * size(0.3, 10),
        },
    }


def scaled(path, factor):
    def change(data):
        *keys, last = path.split(".")
        for key in keys:
            data = data[int(key) if key.isdigit() else key]
        last = int(last) if last.isdigit() else last
        data[last] = np.multiply(data[last], factor).tolist()

    return change
