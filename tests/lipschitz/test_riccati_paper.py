"""Kim et al. (2019), recomputed from the paper's tables 1 and 2."""

import runpy

import numpy as np
import pytest
from cells import ROOT, example, linear_cell
from scipy.integrate import solve_ivp

from obsdesign import Curve, InputError, lipschitz

R0, R1, C1, CN, ALPHA, BETA = 0.0172, 0.0097, 570.86, 2.4922 * 3600, 0.9878, 3.2095
A_N = np.array([0.07, 0.05, 0.04, 0.02, 0.23, 0.22])
B_N = np.array([1.90, 0.30, 3.39, 8.35, 10.01, 10.10])
C_N = np.array([-3.30, 0.49, -0.98, -1.27, 1.74, -1.42])
P1, P2, P3 = 1 / (R0 * C1), 1 / (R1 * C1), 1 / (R0 * CN)


def remainder(soc, order=0):
    return np.sin(np.multiply.outer(soc, B_N) + C_N + order * np.pi / 2) @ (A_N * B_N**order)


@pytest.fixture(scope="module")
def at_rest():
    return lipschitz.three_state_model(example("samsung-25r"), current_range_a=(0, 0))


@pytest.fixture(scope="module")
def published(at_rest):
    return lipschitz.place_gain(at_rest, [-0.5, -0.1, -0.01])


def test_the_figures_of_the_paper(at_rest, published):
    assert published.ravel() == pytest.approx([0.52485, -0.08809, 0.00027], abs=5e-6)
    closed = at_rest.a - published @ at_rest.c
    assert lipschitz.distance_to_instability(closed) == pytest.approx(0.00902, abs=5e-6)
    assert at_rest.lipschitz_constant == pytest.approx(0.01026, abs=5e-6)
    seen = lipschitz.observability(at_rest)
    assert seen.observable
    assert seen.determinant == pytest.approx(-0.005015, abs=5e-7)
    assert seen.determinant == pytest.approx(ALPHA * P1 * P2 * (ALPHA * P3 - P1 - P2))


def test_the_published_gain_fails_the_lipschitz_test_and_passes_the_vertex_lmi(at_rest, published):
    tests = lipschitz.lipschitz_tests(at_rest, published)
    assert not any([tests, tests.hamiltonian, tests.riccati, tests.lmi])
    assert lipschitz.certify_gain(at_rest, published).verify()
    # It passes with the paper's constant, which leaves out the first row.
    assert lipschitz.lipschitz_tests(
        lipschitz.System(at_rest.a, at_rest.c, dynamics=0.005), published
    )


def test_the_other_gains_pass_the_lipschitz_test(at_rest):
    assert lipschitz.lipschitz_tests(at_rest, lipschitz.riccati_gain(at_rest))
    assert lipschitz.largest_tolerated_constant(at_rest) == pytest.approx(0.0527, abs=1e-4)
    best = lipschitz.most_tolerant_gain(at_rest)
    distance = lipschitz.distance_to_instability(at_rest.a - best.gain @ at_rest.c)
    assert 0.052 < best.system.lipschitz_constant < distance < 0.0528


@pytest.mark.parametrize(
    ("span", "currents_a"), [((0.05, 0.95), (-4, 20)), ((0.3, 0.4), (0, 0)), ((0, 1), (100, 900))]
)
def test_the_jacobian_bounds_hold_and_are_tight(span, currents_a):
    spec = example("samsung-25r")
    system = lipschitz.three_state_model(spec, soc_range=span, current_range_a=currents_a)
    soc = np.linspace(*span, 20_011)
    first = [-P1 * remainder(soc, 1) - remainder(soc, 2) * amps / CN for amps in currents_a]
    for row, values in ((0, np.array(first)), (2, -P3 * remainder(soc, 1))):
        low, high = system.dynamics.low[row, 2], system.dynamics.high[row, 2]
        assert low <= values.min() <= low + 0.01 * (high - low)
        assert high - 0.01 * (high - low) <= values.max() <= high


def test_the_three_state_observer_follows_the_circuit_as_fast_as_proved(published):
    system, current_a = lipschitz.three_state_model(example("samsung-25r")), 2.5
    proof = lipschitz.certify_gain(system, published)

    def truth(time_s):
        soc, rc_v = 0.8 - current_a * time_s / CN, R1 * current_a * -np.expm1(-P2 * time_s)
        return np.array([ALPHA * soc + BETA + remainder(soc) - rc_v - R0 * current_a, rc_v, soc])

    def observer(time_s, x):
        rest_v, slope = remainder(x[2]) + BETA, remainder(x[2], 1) + ALPHA
        known = [-P1 * rest_v - slope * current_a / CN, current_a / C1, -P3 * rest_v]
        return system.a @ x + known + published[:, 0] * (truth(time_s)[0] - x[0])

    run = solve_ivp(observer, (0, 600), [3.7, 0, 0.5], rtol=1e-9, atol=1e-12)
    errors = truth(run.t) - run.y
    size = np.sqrt(np.einsum("it,ij,jt->t", errors, proof.lyapunov, errors))
    assert (size <= 1.0001 * size[0] * np.exp(-proof.decay_rate_per_s * run.t)).all()
    assert abs(errors[2, -1]) < 0.002


def test_a_split_of_a_table_and_of_a_parabola():
    table = Curve(soc=(0, 0.5, 1), values=(3.0, 3.25, 4.0))
    split = lipschitz.split_ocv(table, (0, 1))
    assert (split.slope_v, split.offset_v, split.lipschitz_constant) == pytest.approx(
        (1, 2.875, 0.5)
    )
    assert lipschitz.split_ocv(table, (0.5, 0.9)).lipschitz_constant < 1e-12
    split = lipschitz.split_ocv(Curve(polynomial=(3, 0, 1)), (0.2, 0.6), slope_v=0.5)
    assert split.remainder_slopes_v == pytest.approx((-0.1, 0.7))
    assert split.remainder_slopes_v[0] <= -0.1 < 0.7 <= split.remainder_slopes_v[1]


def test_a_sum_of_sines_fitted_to_a_table_gives_the_same_model():
    spec, soc = example("samsung-25r"), np.linspace(0, 1, 201)
    table = Curve(soc=soc.tolist(), values=spec.cell.ocv(soc).tolist())
    fit = lipschitz.fit_sines(table, (0.05, 0.95))
    assert len(fit.sines) == 6
    assert np.abs(fit(soc) - spec.cell.ocv(soc))[10:-10].max() < 1e-4
    refitted = spec.model_copy(update={"cell": spec.cell.model_copy(update={"ocv": fit})})
    system = lipschitz.three_state_model(refitted, current_range_a=(0, 0), slope_v=ALPHA)
    assert system.lipschitz_constant == pytest.approx(0.01026, rel=0.03)


@pytest.mark.parametrize(
    ("cell", "keywords", "words"),
    [
        ({"rc": []}, {}, "one fixed RC pair"),
        ({"r0_ohm": 0.0}, {}, "positive resistances"),
        ({"ocv": {"soc": [0, 0.5, 1], "values": [3, 3.2, 4]}}, {}, "fit_sines"),
        ({}, {"soc_range": (5, 95)}, "soc_range"),
        ({}, {"current_range_a": (3, -3)}, "current_range_a"),
    ],
)
def test_cells_that_the_three_state_model_cannot_hold(cell, keywords, words):
    with pytest.raises(InputError, match=words):
        lipschitz.three_state_model(linear_cell(cell=cell), **keywords)


def test_the_example_script(capsys):
    runpy.run_path(str(ROOT / "examples" / "kim_2019.py"))
    assert "0.01026; fails the Lipschitz test; passes the vertex LMI" in capsys.readouterr().out
