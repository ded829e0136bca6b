"""Cells with the terms of format version 2, as the plain dictionaries that the plant reads."""

import copy

import numpy as np

_FULL = {
    "cell": {
        "capacity_ah": 0.5,
        "soc_range": [0.05, 1.0],
        "ocv": {"soc": [0, 0.2, 0.8, 0.95, 1], "values": [3.0, 3.4, 3.8, 4.0, 4.3]},
        "r0_ohm": {"temperature_c": [10, 40], "values": [0.06, 0.04]},
        "rc": [{"r_ohm": 0.02, "tau_s": 4.0}],
        "polarisation": [
            {"r_ohm": {"soc": [0, 1], "values": [0.06, 0.04]}, "tau_s": 12.0, "saturation_a": 2.0}
        ],
        "hysteresis": {"voltage_v": 0.008, "charge_ah": 0.01},
    },
    "operation": {
        "sample_time_s": 1.0,
        "max_discharge_a": 2.0,
        "max_charge_a": 1.5,
        "max_load_a": 1.2,
    },
    "errors": {
        "voltage_v": 0.3,
        "current_a": 0.002,
        "current_share": 0.01,
        "block": {
            "duration_s": 8.0,
            "below_v": 0.008,
            "above_v": 0.005,
            "below_v_per_a": 0.008,
            "above_v_per_a": 0.012,
            "load_memory_s": 20.0,
        },
    },
    "tolerances": {"capacity": 0.02, "resistance": 0.02},
}


def full_model(**design):
    """A small, quick cell with every new term."""
    return copy.deepcopy(_FULL) | {"design": design}


def sample_model(**design):
    """The same, with a bound on each sample instead of on blocks."""
    model = full_model(**design)
    del model["errors"]["block"], model["operation"]["max_load_a"]
    model["errors"]["voltage_v"] = 0.01
    return model


def plateau_model(**design):
    """Only a nearly full cell shows its SOC, and it is charged every hour."""
    model = full_model(full_charge_every_h=1.0, full_charge_every_cycles=1.0, **design)
    model["cell"] |= {"ocv": {"soc": [0, 0.95, 1], "values": [3.28, 3.3, 3.9]}, "r0_ohm": 0.05}
    model["errors"]["current_a"] = 0.01
    return model


def random_model(seed):
    """The seed's low bits choose blocks, temperature and a sensor; the rest is drawn."""
    random = np.random.default_rng([seed, 2])
    has_blocks, has_temperature, has_sensor = seed % 2 == 0, seed % 4 >= 2, seed % 3 == 1

    def log_uniform(low, high):
        return float(np.exp(random.uniform(np.log(low), np.log(high))))

    def table(size):
        soc = [0, *np.sort(random.uniform(0.1, 0.9, 2)).tolist(), 1]
        row = size * random.uniform(0.6, 1.4, len(soc))
        if not has_temperature:
            return {"soc": soc, "values": row.tolist()}
        rows = [(row * random.uniform(1, 1.8, len(soc))).tolist(), row.tolist()]
        return {"soc": soc, "temperature_c": [0, 40], "values": rows}

    def sometimes(**entries):
        return {key: entry for key, entry in entries.items() if random.uniform() < 0.6}

    capacity_ah, step_s = log_uniform(0.1, 300), log_uniform(0.2, 5)
    soc = np.linspace(0, 1, random.integers(4, 16))
    rises = random.gamma(random.choice([1, 5]), size=len(soc) - 1)
    ocv = 3 + random.uniform(0.5, 1.2) * np.cumsum([0, *rises]) / rises.sum()
    ohm, error_v = 0.02 / capacity_ah, log_uniform(0.002, 0.01)
    pairs = [
        {"r_ohm": ohm / 2, "tau_s": step_s * log_uniform(1, 30)},
        {"r_ohm": table(ohm / 8), "c_farad": step_s * log_uniform(20, 80) / ohm},
    ]
    terms = [
        {"r_ohm": table(ohm / 2), "tau_s": step_s * log_uniform(0.5, 40)}
        | sometimes(saturation_a=capacity_ah * log_uniform(0.3, 5))
        for _ in range(random.integers(1, 3))
    ]
    hysteresis = {"voltage_v": table(0.006), "charge_ah": capacity_ah * log_uniform(0.002, 0.1)}
    cell = {
        "capacity_ah": capacity_ah,
        "soc_range": [float(random.choice([0, 0.1])), float(random.choice([0.9, 1]))],
        "ocv": {"soc": soc.tolist(), "values": ocv.tolist()},
        "r0_ohm": table(ohm),
        "rc": [pair for pair in pairs if random.uniform() < 0.5],
        **sometimes(polarisation=terms, hysteresis=hysteresis, coulombic_efficiency=0.98),
    }
    operation = {
        "sample_time_s": step_s,
        "max_discharge_a": capacity_ah * random.uniform(1, 4),
        "max_charge_a": capacity_ah * random.uniform(0.5, 2),
        "timing_jitter": float(random.choice([0, 0.02, 0.2])),
    }
    errors = {
        "voltage_v": error_v,
        "current_a": capacity_ah * log_uniform(1e-3, 2e-2),
        **sometimes(current_share=log_uniform(0.002, 0.03)),
    }
    model = {
        "cell": cell,
        "operation": operation,
        "errors": errors,
        "tolerances": sometimes(capacity=0.04, resistance=0.05, hysteresis_v=0.002),
        "design": {"longest_pause_s": 400 * step_s, **sometimes(light_load_a=capacity_ah / 2)},
    }
    if has_temperature:
        errors["temperature_c"] = float(random.choice([0, 1]))
        rows = [(ocv - 0.02 * soc).tolist(), ocv.tolist()]
        cell["ocv"] |= {"temperature_c": [-5, 45], "values": rows}
        capacities_ah = [capacity_ah * k for k in (0.9, 1, 1.02)]
        cell |= sometimes(capacity_ah={"temperature_c": [0, 20, 40], "values": capacities_ah})
    if has_sensor:
        waves = [[1.0, random.uniform(5, 12), random.uniform(0, 6)]]
        curve = {"polynomial": [100.0, random.uniform(-3, 3)], "sines": waves}
        force = {"unit": "N", "curve": curve, "error": log_uniform(0.02, 0.1)}
        model["sensors"] = {"force": force}
        if has_blocks:
            force |= {"block_error": force["error"], "error": 1.0}
    if has_blocks:
        errors["voltage_v"] = 0.5
        errors["block"] = {
            "duration_s": step_s * int(random.integers(1, 13)),
            "below_v": table(error_v),
            "above_v": table(error_v),
            "load_memory_s": step_s * log_uniform(5, 50),
            **sometimes(below_v_per_a=table(ohm / 5), above_v_per_a=table(ohm / 5)),
        }
        operation |= sometimes(max_load_a=0.6 * operation["max_discharge_a"])
    return model
