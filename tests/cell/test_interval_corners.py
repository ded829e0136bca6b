"""Runs in which the interval's proofs have no room to spare."""

import numpy as np
import pytest
from plant import Plant

import obsdesign
from obsdesign import Flag
from obsdesign.cell.arrays import to_arrays

STRAIGHT = {"soc_range": [0, 1], "ocv": {"soc": [0, 1], "values": [3.2, 4.2]}}


def operation(step_s, limit_a):
    return {"sample_time_s": step_s, "max_discharge_a": limit_a, "max_charge_a": limit_a}


@pytest.mark.parametrize(("step_s", "tau_s"), [(30.0, 60.0), (10.0, 30.0), (1.0, 30.0)])
def test_a_rest_shorter_than_a_step_lets_less_decay(step_s, tau_s):
    circuit = {"capacity_ah": 5.0, "r0_ohm": 0.02, "rc": [{"r_ohm": 0.02, "tau_s": tau_s}]}
    model = {
        "cell": STRAIGHT | circuit,
        "operation": operation(step_s, 5.0),
        "errors": {"voltage_v": 0.005, "current_a": 0.005},
    }
    table = obsdesign.design(obsdesign.Spec(**model))
    block = table.observer.interval.block_samples
    plant = Plant(model, 0.5, [0.999 * table.claim.initial_rc_error_v[0]])
    observer = obsdesign.Observer(table, initial_soc=0.5)
    for sample in range(3 * block + 40):
        read_a = 0.001 if sample % block else 0.0  # so that a block's first sample makes its cut
        estimate = observer.step(current_a=read_a, voltage_v=plant.voltage_v(0) - 0.00499)
        assert estimate.soc_low <= plant.soc <= estimate.soc_high and not estimate.flags
        if sample == block - 1:
            observer.restore(observer.save(), rest_s=step_s / 10)
        plant.advance(0, step_s / 10 if sample == block - 1 else step_s)


def test_the_lightest_sample_is_not_the_one_just_after_a_pulse():
    circuit = {"r0_ohm": 0.002, "polarisation": [{"r_ohm": 0.01, "tau_s": 3.0}]}
    model = {
        "cell": STRAIGHT | circuit | {"capacity_ah": 50.0},
        "operation": operation(1.0, 20.0),
        "errors": {"voltage_v": 0.005, "current_a": 0.01},
        "tolerances": {"resistance": 0.2},
        "design": {"light_load_a": 1.0, "longest_pause_s": 60.0},
    }
    table = obsdesign.design(obsdesign.Spec(**model))
    assert "the filtered currents are all within 1 A" in obsdesign.verify(table).summary
    plant = Plant(model, 0.6, [], resistance_scale=1.199)
    observer = obsdesign.Observer(table, initial_soc=0.3)
    for time_s, current_a in enumerate(([20.0] * 6 + [0.0] + [0.5] * 23) * 10):
        estimate = observer.step(
            current_a=current_a, voltage_v=plant.voltage_v(current_a) - 0.00499
        )
        if time_s >= table.claim.settling_time_s:
            assert abs(estimate.soc - plant.soc) <= table.claim.soc_error_bound
            assert not estimate.flags & Flag.LONG_PAUSE
        plant.advance(current_a, 1.0)


def test_the_flag_for_too_many_cycles_leaves_room_for_the_rounding_of_the_ends():
    """Over a month that is half a point, which the runtime's sum of the drift does not hold."""
    ocv = {"soc": [0, 0.97, 1], "values": [3.29, 3.3, 3.9]}
    spec = obsdesign.Spec(
        cell={"capacity_ah": 10.0, "soc_range": [0, 1], "ocv": ocv, "r0_ohm": 0.002},
        operation=operation(1.0, 10.0),
        errors={"voltage_v": 0.02, "current_a": 0.000538, "current_share": 0.002},
        design={"full_charge_every_h": 720.0, "full_soc": 0.9979},
    )
    table = obsdesign.design(spec)
    arrays = to_arrays(table)
    rounding = 3 * np.finfo(np.float32).epsneg * arrays.most_blocks_since_full
    assert rounding > 0.005
    widest = (1 - 0.9979) / 2 + arrays.most_drift_since_full + rounding
    assert widest <= table.claim.soc_error_bound
