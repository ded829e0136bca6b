"""No claim about a random cell is ever broken by a separately written plant."""

import os

import numpy as np
import pytest
from adversary import worst_settled_error

import obsdesign

SEEDS = range(int(os.environ.get("OBSDESIGN_RANDOM_CELLS", 10)))
# The ends of the supported ranges come first.
EXTREMES = [(0.1, 0.01), (500.0, 10.0), (500.0, 0.01), (0.1, 10.0)]


def random_model(seed):
    random = np.random.default_rng(seed)

    def log_uniform(low, high):
        return float(np.exp(random.uniform(np.log(low), np.log(high))))

    capacity_ah, step_s = (
        EXTREMES[seed] if seed < 4 else (log_uniform(0.1, 500), log_uniform(0.1, 10))
    )
    soc = np.linspace(0, 1, random.integers(5, 40))
    rises = random.gamma(random.choice([0.7, 5]), size=len(soc) - 1)
    ocv = 3 + random.uniform(0.4, 1.2) * np.cumsum([0, *rises]) / rises.sum()
    ocv += random.normal(0, 0.0005, len(soc))
    ohm = 0.04 / capacity_ah
    cell = {
        "capacity_ah": capacity_ah,
        "soc_range": [float(random.choice([0, 0.1])), float(random.choice([0.9, 1]))],
        "ocv": {"soc": soc.tolist(), "values": ocv.tolist()},
        "r0_ohm": ohm,
        "rc": [
            {
                "r_ohm": ohm * random.uniform(0.1, 1),
                "tau_s": log_uniform(0.5, min(300, 2000 * step_s)),
            }
            for _ in range(seed % 5)
        ],
        "coulombic_efficiency": float(random.choice([1, 0.98])),
    }
    model = {
        "cell": cell,
        "operation": {
            "sample_time_s": step_s,
            "max_discharge_a": capacity_ah * random.uniform(0.5, 4),
            "max_charge_a": capacity_ah * random.uniform(0.5, 2),
        },
        "errors": {
            "voltage_v": log_uniform(0.002, 0.02),
            "current_a": capacity_ah * log_uniform(1e-3, 2e-2),
        },
    }
    if step_s < 0.1:  # keeps the runs short
        model["design"] = {"settling_time_s": 200.0}
    elif step_s > 0.5 and seed % 2:
        cell["r0_ohm"] = {
            "soc": [0, 0.3, 0.7, 1],
            "values": (ohm * random.uniform(0.5, 3, 4)).tolist(),
        }
        model["errors"]["voltage_noise_v"] = model["errors"]["voltage_v"] / 3
    if seed % 3 == 1:
        waves = [[1.0, random.uniform(5, 12), random.uniform(0, 6)]]
        curve = {"polynomial": [100.0, random.uniform(-3, 3)], "sines": waves}
        model["sensors"] = {"force": {"unit": "N", "curve": curve, "error": log_uniform(0.01, 0.1)}}
    if seed % 4 == 2:
        model["tolerances"] = {"capacity": 0.02, "resistance": 0.02, "hysteresis_v": 0.002}
        model["errors"]["temperature_c"] = 1.0
        cell["capacity_ah"] = {
            "temperature_c": [0, 20, 40],
            "values": [capacity_ah * k for k in (0.9, 1, 1.02)],
        }
        cell["r0_ohm"] = {"temperature_c": [0, 40], "values": [2 * ohm, ohm]}
        cell["ocv"] |= {
            "temperature_c": [-5, 45],
            "values": [(ocv - 0.02 * soc).tolist(), ocv.tolist()],
        }
    return model


@pytest.mark.parametrize("interval", [True, False])
@pytest.mark.parametrize("seed", SEEDS)
def test_claim_holds_with_errors_at_their_limits(seed, interval):
    model = random_model(seed)
    model["design"] = model.get("design", {}) | {"interval": interval}
    table = obsdesign.design(obsdesign.Spec(**model))
    verdict = obsdesign.verify(table)
    assert verdict.initial_soc_error == 1
    assert verdict.breakdown.floor <= verdict.soc_error_bound < 0.7
    random = np.random.default_rng(seed)
    worst = max(worst_settled_error(model, table, random) for _ in range(3))
    assert 0 < worst <= verdict.soc_error_bound
