"""The distance, Hamiltonian, Riccati and LMI tests; observability; unproved gains."""

import control
import numpy as np
import pytest
import scipy.linalg

from obsdesign import InputError, NoCertificateError, lipschitz
from obsdesign.lipschitz import System
from obsdesign.lipschitz.conditions import Feedback, solve_riccati


def stable_matrix(seed):
    random = np.random.default_rng(seed)
    a = random.normal(size=(1 + seed % 5,) * 2)
    a -= (np.linalg.eigvals(a).real.max() + 10 ** random.uniform(-2, 0)) * np.eye(len(a))
    return a * 10 ** random.uniform(-3, 3)


def peak_gain(a, b, c):
    return control.norm(control.ss(a, b, c, 0), "inf", tol=1e-9, method="scipy")


@pytest.mark.parametrize("seed", range(25))
def test_the_tests_agree_with_each_other_and_with_python_control(seed):
    a = stable_matrix(seed)
    identity = np.eye(len(a))
    distance = 1 / peak_gain(a, identity, identity)
    assert lipschitz.distance_to_instability(a) == pytest.approx(distance, rel=1e-5)
    for share in (0.98, 1.02):
        system = System(a, identity[0], dynamics=share * distance)
        tests = lipschitz.lipschitz_tests(system, 0 * identity[0])
        assert {bool(tests), tests.hamiltonian, tests.riccati, tests.lmi} == {share < 1}
        if share < 1:
            p = tests.lyapunov
            assert np.linalg.eigvalsh(a.T @ p + p @ a + tests.constant**2 * p @ p)[-1] < -1


@pytest.mark.parametrize("seed", range(10))
def test_a_remainder_with_one_way_in_and_out(seed):
    a, random = stable_matrix(seed), np.random.default_rng(seed)
    b, c = random.normal(size=(len(a), 1)), random.normal(size=(1, len(a)))
    loop, distance = Feedback(a, b, c), 1 / peak_gain(a, b, c)
    assert loop.distance() == pytest.approx(distance, rel=1e-5)
    assert loop.riccati_solution(0.98 * distance) is not None
    assert loop.riccati_solution(1.02 * distance) is None


@pytest.mark.parametrize(
    ("matrix", "distance"),
    [
        ([[-1e-5, 37.3], [-37.3, -1e-5]], 1e-5),  # a dip that a frequency grid steps over
        (-3 * np.eye(4), 3),
        (np.diag([-1e4, -1e-4]), 1e-4),
        ([[-1, 100], [0, -1]], 2501**0.5 - 50),
        ([[1.0]], 0),  # its L-infinity norm is finite
        ([[0, 1], [-1, 0]], 0),
    ],
)
def test_distances_known_in_closed_form(matrix, distance):
    assert lipschitz.distance_to_instability(matrix) == pytest.approx(distance, rel=1e-6)


def test_the_tests_agree_on_a_stiff_loop():
    for constant in (0.009, 0.011):
        tests = lipschitz.lipschitz_tests(
            System(np.diag([-1e4, -0.01]), [1, 1], dynamics=constant), [0, 0]
        )
        assert {tests.hamiltonian, tests.riccati, tests.lmi} == {constant < 0.01}


def test_an_unstable_loop_fails_every_test():
    tests = lipschitz.lipschitz_tests(System([[1.0]], [1.0], dynamics=0.1), [0.0])
    assert not any([tests, tests.hamiltonian, tests.riccati, tests.lmi])


def test_a_riccati_answer_that_solves_nothing_is_rejected(monkeypatch):
    equation = -np.eye(1), np.eye(1), 3 * np.eye(1), np.eye(1)
    assert solve_riccati(*equation) == pytest.approx(np.eye(1))
    for wrong in (1.001, -3.0):  # -3 solves the equation, but does not stabilise
        monkeypatch.setattr(scipy.linalg, "solve_continuous_are", lambda *_, x=wrong: x * np.eye(1))
        assert solve_riccati(*equation) is None


@pytest.mark.parametrize(
    ("rates", "c", "observable"),
    [
        ([-0.1, -0.1, 0], [-1, -1, 0.5], False),  # equal time constants
        ([-0.1, -0.01, 0], [-1, -1, 0], False),  # a plateau
        ([-0.1, -0.1 - 1e-15, 0], [-1, -1, 0.5], False),
        ([-1e3, -1, -1e-2, -1e-4, 0], [-1, -1, -1, -1, 0.01], True),
    ],
)
@pytest.mark.parametrize("time_unit", [1e-6, 1, 3600])
def test_observability_whatever_the_time_unit(rates, c, observable, time_unit):
    assert bool(lipschitz.observability(System(time_unit * np.diag(rates), c))) == observable


def test_observability_with_a_defective_pole():
    mix = np.array([[1, 1, 0], [0, 1, 1], [1, 1, 1]])
    a = mix @ (np.eye(3, k=1) - np.eye(3)) @ np.linalg.inv(mix).round()
    rows = np.linalg.inv(mix).round()
    assert lipschitz.observability(System(a, rows[0]))
    assert not lipschitz.observability(System(a, rows[1]))


@pytest.mark.parametrize("poles", [[-1, -2, -3], [-2, -2, -2], [-1 + 1j, -1 - 1j, -4]])
@pytest.mark.parametrize(
    ("a", "c"),
    [
        (np.eye(3, k=1), [1, 0, 0]),
        ([[0, 1, 0], [0, 0, 0], [0, 0, 0]], [[1, 0, 0], [0, 0, 1]]),  # no one output shows all
    ],
)
def test_pole_placement(a, c, poles):
    system = System(a, c)
    gain = lipschitz.place_gain(system, poles)
    assert np.poly(system.a - gain @ system.c) == pytest.approx(np.poly(poles))


def test_pole_placement_refusals():
    with pytest.raises(NoCertificateError, match="pole at -2"):
        lipschitz.place_gain(System(np.diag([-1, -2]), [1, 0]), [-3, -4])
    for poles in ([-1], [-1 + 1j, -2], [np.nan, -1], "ab"):
        with pytest.raises(InputError, match="poles"):
            lipschitz.place_gain(System(np.eye(2, k=1), [1, 0]), poles)


def test_the_riccati_gain_of_a_scalar_model_is_nearly_the_least():
    # de/dt = (1 - L) e + f - L h decays at 0.25 for all remainders if and only if 0.8 L >= 1.75.
    system = System([[1.0]], [1.0], dynamics=0.5, outputs=0.2)
    gain = lipschitz.riccati_gain(system, decay_rate_per_s=0.25).item()
    assert 1.75 / 0.8 < gain < 2.5 * 1.75 / 0.8
    with pytest.raises(NoCertificateError, match="no solution"):
        lipschitz.riccati_gain(System([[1.0]], [1.0], outputs=1.1))


@pytest.mark.parametrize("seed", [1, 2, 7])
def test_riccati_gains_exist_up_to_the_limit_that_the_lmi_finds(seed):
    random = np.random.default_rng(seed)
    a, c = random.normal(size=(3, 3)), random.normal(size=(1, 3))
    limit = lipschitz.largest_tolerated_constant(System(a, c))
    gain = lipschitz.riccati_gain(System(a, c, dynamics=0.9 * limit))
    assert 0.9 * limit < 1 / peak_gain(a - gain @ c, np.eye(3), np.eye(3)) < limit
    with pytest.raises(NoCertificateError):
        lipschitz.riccati_gain(System(a, c, dynamics=1.05 * limit))
