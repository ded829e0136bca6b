"""Verified gains for general models, and error dynamics as a StateSpace."""

import math
from dataclasses import replace

import control
import numpy as np
import pytest
from cells import linear_cell
from scipy.integrate import solve_ivp

import obsdesign
from obsdesign import InputError, NoCertificateError, lipschitz
from obsdesign.lipschitz import GainCertificate, System

SWING = np.array([[0, 0], [9.81, 0]])
PENDULUM = control.ss([[0, 1], [0, -0.1]], [[0], [1]], [[1, 0]], 0)


def scalar_claim(system, gain, rate, multipliers=(0, 0), lyapunov=1.0):
    return GainCertificate(system, [[gain]], rate, [[lyapunov]], multipliers).verify()


def test_the_exact_check_decides_to_the_last_bit():
    # de/dt = (1 + f' - 4 (1 + h')) e decays at 1.5 at the slowest.
    boxed = System(1, 1, dynamics=(-1, 0.5), outputs=(-0.25, 2))
    balls = System(1, 1, dynamics=0.5, outputs=0.25)
    for system, multipliers in ((boxed, (0, 0)), (balls, (2, 16))):
        assert scalar_claim(system, 4, 1.5, multipliers)
        assert not scalar_claim(system, 4, math.nextafter(1.5, 2), multipliers)
        assert not scalar_claim(system, math.nextafter(4, 0), 1.5, multipliers)
    assert not scalar_claim(balls, 4, 0.1, (0, 0))


def test_the_exact_check_of_a_sampled_model():
    for bounds, multipliers in (((-0.25, 0.25), (0, 0)), (0.25, (3, 0))):
        system = System(1, 1, dynamics=bounds, sample_time_s=2)
        for gain in (0.5, 1.5):  # the error is multiplied by up to 0.75 or -0.75
            assert scalar_claim(system, gain, -math.log(0.75) / 2 - 1e-12, multipliers)
            assert not scalar_claim(system, gain, -math.log(0.75) / 2 + 1e-12, multipliers)


def test_empty_evidence_proves_nothing():
    unstable = System(1, 1)
    assert not scalar_claim(unstable, 0, 0.5, lyapunov=-1)
    assert not scalar_claim(unstable, 0, 0.5, lyapunov=0)
    assert not scalar_claim(unstable, 0, -2)


def test_a_pendulum_with_a_bent_sensor_converges_as_proved():
    system = System(PENDULUM, dynamics=(-SWING, SWING), outputs=([-0.2, 0], [0.2, 0]))
    proof = lipschitz.design_gain(system, decay_rate_per_s=1.0)

    def both(time_s, x):
        sensed = x[::2] + 0.2 * np.sin(x[::2])
        moves = [(w, -0.1 * w - 9.81 * np.sin(q) + 5 * np.cos(time_s)) for q, w in x.reshape(2, 2)]
        return [*moves[0], *(moves[1] + proof.gain[:, 0] * (sensed[0] - sensed[1]))]

    run = solve_ivp(both, (0, 5), [3, 0, -2, 4], rtol=1e-10, atol=1e-12)
    size = np.linalg.norm(run.y[:2] - run.y[2:], axis=0)
    assert (size <= proof.overshoot * size[0] * np.exp(-run.t)).all()
    assert lipschitz.error_dynamics(proof).poles().real.max() < -1


@pytest.mark.parametrize("seed", range(8))
def test_sampled_errors_shrink_as_proved_for_any_remainder(seed):
    random = np.random.default_rng(seed)
    a, c = np.eye(3) + 0.1 * random.normal(size=(3, 3)), random.normal(size=(2, 3))
    spread = 0.02 * np.eye(2, 3)
    plant = control.ss(a, np.zeros((3, 1)), c, 0, dt=0.1)
    system = System(plant, dynamics=0.005, outputs=(-spread, spread))
    proof = lipschitz.design_gain(system, solver=("clarabel", "scs")[seed % 2])
    root = np.linalg.cholesky(proof.lyapunov).T
    for _ in range(200):
        of_f = 0.005 * np.linalg.qr(random.normal(size=(3, 3)))[0]
        step = a + of_f - proof.gain @ (c + spread * random.choice([-1, 1], size=(2, 3)))
        shrink = np.linalg.norm(root @ step @ np.linalg.inv(root), 2)
        assert shrink <= math.exp(-0.1 * proof.decay_rate_per_s)
    assert lipschitz.error_dynamics(proof).dt == 0.1
    assert not replace(proof, gain=-proof.gain).verify()


@pytest.mark.parametrize(("unit", "speed"), [(1e-5, 1), (1e5, 1e-4), (1, 1e4)])
def test_units_do_not_matter(unit, speed):
    scale = np.diag([1, unit])
    a, swing = (speed * scale @ m @ np.linalg.inv(scale) for m in (PENDULUM.A, SWING))
    system = System(a, [1e3, 0], dynamics=(-swing, swing))
    assert lipschitz.design_gain(system, decay_rate_per_s=speed).verify()


def test_a_given_gain_gets_nearly_its_true_rate():
    system = System(1, 1, dynamics=0.5, outputs=0.25)
    assert 1.4 < lipschitz.certify_gain(system, 4).decay_rate_per_s <= 1.5
    with pytest.raises(NoCertificateError, match=r"2/s cannot be proved, but 1/s can"):
        lipschitz.certify_gain(system, 4, decay_rate_per_s=2)
    with pytest.raises(NoCertificateError, match="does not decay"):
        lipschitz.certify_gain(system, -4)


def test_stable_corners_are_not_enough():
    # Both corners are stable, but switching between them pumps the oscillation up.
    system = System([[0, 1], [0, -0.1]], [1, 0], dynamics=([[0, 0], [-9, 0]], [[0, 0], [-1, 0]]))
    with pytest.raises(NoCertificateError):
        lipschitz.certify_gain(system, [0, 0])


def test_a_slope_that_may_vanish_has_no_gain():
    with pytest.raises(NoCertificateError, match="hide the pole at 0"):
        lipschitz.design_gain(System(0, 0, outputs=(0, 1)))


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: System([[1, 2]], [1]), "a: its shape"),
        (lambda: System([[1, 2], [3]], [1]), "a: give a matrix"),
        (lambda: System([[1j]], [1]), "a: give a matrix"),
        (lambda: System(np.eye(2), [1, np.nan]), "c: give a matrix"),
        (lambda: System(np.eye(2), [1, 0, 0]), "c: its shape"),
        (lambda: System(np.eye(2)), "StateSpace"),
        (lambda: System(control.tf(1, [1, 1])), "StateSpace"),
        (lambda: System(np.eye(21), np.ones(21)), "limit is 20"),
        (lambda: System(1, 1, dynamics=-1), "dynamics"),
        (lambda: System(1, 1, dynamics="1"), "dynamics"),
        (lambda: System(1, 1, outputs=(1, 0)), "low exceeds high"),
        (lambda: System(1, 1, sample_time_s=0), "sample_time_s"),
        (lambda: System(PENDULUM, sample_time_s=0.1), "dt = 0"),
        (lambda: System(control.ss(1, 1, 1, 0, dt=True)), "no stated rate"),
        (lambda: lipschitz.design_gain(PENDULUM), "lipschitz.System"),
        (lambda: lipschitz.design_gain(System(1, 1), decay_rate_per_s=0), "decay_rate_per_s"),
        (lambda: lipschitz.design_gain(System(1, 1), solver="mosek"), "solver"),
        (lambda: lipschitz.certify_gain(System(PENDULUM), [1, 2, 3]), "gain: its shape"),
        (lambda: lipschitz.riccati_gain(System(1, 1, sample_time_s=1)), "continuous"),
        (lambda: lipschitz.most_tolerant_gain(System(1, 1)), "any constant"),
        (
            lambda: lipschitz.design_gain(
                System(np.eye(4), np.ones(4), dynamics=(np.zeros((4, 4)), np.ones((4, 4))))
            ),
            "limit is 10 entries",
        ),
    ],
)
def test_bad_input(build, words):
    with pytest.raises(InputError, match=words):
        build()


def test_a_regions_error_dynamics_match_the_runtime():
    regions = [
        {"soc": (0, 0.2), "gain": {"voltage": (0, 0.01)}},
        {"soc": (0.2, 1), "gain": {"voltage": (-0.004, 0.02)}},
    ]
    ocv = {"soc": [0, 0.2, 1], "values": [3.0, 3.4, 4.0]}
    table = obsdesign.design(linear_cell(cell={"ocv": ocv}, design={"regions": regions}))
    log = obsdesign.simulate(table, current_a=np.zeros(200), initial_soc=0.6, noise=False)
    log["Voltage / V"] += 0.005
    errors = 0.6 - np.asarray(obsdesign.replay(table, log, initial_soc=0.5).soc)
    dynamics = lipschitz.error_dynamics(table, 1)
    response = control.forced_response(dynamics, np.arange(200.0), 0.005, [0, 0.1])
    assert response.outputs[dynamics.find_output("soc")].ravel() == pytest.approx(errors, abs=1e-5)
    for keywords in (
        {},
        {"region": 2},
        {"region": 0, "stage": 1},
        {"region": 0, "temperature_c": 0},
    ):
        with pytest.raises(InputError):
            lipschitz.error_dynamics(table, **keywords)


def test_a_continuous_scipy_model_is_not_taken_for_a_sampled_one():
    from scipy.signal import StateSpace

    growing = StateSpace([[0.5]], [[0.0]], [[0.0]], [[0.0]])
    assert lipschitz.System(growing).sample_time_s is None
    with pytest.raises(InputError, match="sample the model itself"):
        lipschitz.System(growing, sample_time_s=0.1)


def test_no_slope_bound_is_proved_for_a_function():
    with pytest.raises(InputError, match="do not bound its slope"):
        lipschitz.split_ocv(lambda soc: 3 + soc**0.5, (0, 1))
