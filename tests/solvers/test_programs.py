"""Programs built from compiled terms, against closed forms and against plain cvxpy."""

import copy
import runpy
from importlib.util import find_spec

import cvxpy as cp
import numpy as np
import pytest
from cells import ROOT, example, linear_cell

import obsdesign
from obsdesign.cell.synthesis import constraints, search
from obsdesign.cell.synthesis.lmi import solve_lmi, state_units
from obsdesign.cell.synthesis.problem import Problem
from obsdesign.cell.synthesis.weights import WeightProgram
from obsdesign.solvers import affine, program
from obsdesign.solvers.program import Program
from obsdesign.solvers.solver import SolverFailedError, Solvers

PLAIN = runpy.run_path(ROOT / "benchmarks" / "plain_cvxpy.py")
SOLVERS = [
    "clarabel",
    "scs",
    pytest.param("picos", marks=pytest.mark.skipif(not find_spec("picos"), reason="no picos")),
]


def top_eigenvalue(top, matrix):
    return [top * np.eye(3) >> matrix]


def on_a_plane(point, normal, radius):
    return [cp.sum(cp.multiply(normal, point)) == 1, cp.norm(point, "fro") <= radius]


@pytest.mark.parametrize("solver", SOLVERS)
def test_copies_of_every_kind_of_cone_against_closed_forms(solver):
    random, built = np.random.default_rng(0), Program()
    matrices, normals = random.normal(size=(4, 3, 3)), random.normal(size=(4, 2, 3))
    matrices += matrices.transpose(0, 2, 1)
    tops, radii, points = built.unknowns(4), built.unknowns(4), built.unknowns(4, 2, 3)
    above, near = built.symmetric(4, 3), built.unknowns(2, 2)
    built.add(top_eigenvalue, top=tops, matrix=matrices, balance=random.uniform(0.3, 3, (4, 3)))
    built.add(on_a_plane, point=points, normal=normals, radius=radii)
    built.add(constraints.above, lyapunov=above, least=matrices)
    built.add(constraints.cost, value=above, price=np.eye(3)[None])
    built.add(constraints.cost, value=tops, price=1.0)
    built.add(constraints.cost, value=radii, price=np.arange(1.0, 5))
    wishes = np.array([[2.0, 2.0], [4.0, 0.0]])
    built.add(
        constraints.priced_distance, value=near, price=2 * np.ones((1, 2)), priced_target=2 * wishes
    )
    built.add(constraints.at_most, value=near, factors=1.0, limit=np.array([2.0, 5.0]))
    solvers = Solvers(solver)
    assert solvers.solve(built)
    assert built.value(tops) == pytest.approx(np.linalg.eigvalsh(matrices)[:, -1], abs=1e-3)
    nearest = normals / (normals**2).sum(axis=(1, 2), keepdims=True)
    assert built.value(points) == pytest.approx(nearest, abs=1e-3)
    assert built.value(above) == pytest.approx(matrices, abs=1e-3)
    assert built.value(near) == pytest.approx(np.array([[1, 1], [4, 0]]), abs=2e-3)
    built.add(constraints.at_most, value=radii[[2]], factors=1.0, limit=0.0)
    assert not solvers.solve(built)
    assert solvers.used == [solver]


def test_a_piece_that_is_not_affine_in_its_numbers_is_refused():
    built = Program()
    built.add(lambda x, a: [a * a * x <= 1], x=built.unknowns(1), a=np.ones(1))
    with pytest.raises(cp.error.DPPError):
        Solvers("clarabel").solve(built)


def test_numbers_that_are_not_finite_reach_no_solver():
    built = Program()
    built.add(constraints.at_most, value=built.unknowns(1), factors=1.0, limit=np.array([np.nan]))
    with pytest.raises(SolverFailedError):
        Solvers("clarabel").solve(built)


def test_a_few_corners_give_the_bounds_of_the_lp_over_all():
    problem, rate = Problem(example("lfp-force"), lambda _: None), 0.01
    conditions = problem.mode_conditions([(0.1, 0.15), (0.37, 0.39), (0.62, 0.65)], 0.1)
    _, bounds = WeightProgram(problem, conditions, rate).tightest()
    drift = problem.budget.drift(problem.peak_a) / rate / problem.floor
    for mode, bound in zip(conditions, bounds, strict=True):
        rise, distance = mode.secants.rise / mode.errors, mode.secants.distance
        distance = distance / problem.floor
        steepness = rate * rise / np.maximum(distance, 1e-6)[:, None]
        least = PLAIN["sensor_weights"]([(rise, distance, steepness)], drift)
        assert bound / problem.floor == pytest.approx(least, abs=3e-3)


@pytest.mark.parametrize("options", [{"correct_rc": True}, {"method": "sector", "interval": False}])
def test_the_reduced_lmi_has_the_optimum_of_the_full_one(options, monkeypatch):
    pairs = [{"r_ohm": 0.01, "tau_s": 20.0}, {"r_ohm": 0.02, "tau_s": 90.0}]
    spec = linear_cell(
        cell={"ocv": {"polynomial": [3.0, 0.6, 0.5]}, "rc": pairs},
        operation={"timing_jitter": 0.3},
        tolerances={"resistance": 0.05},
        design={"region_edges": (0.5,), **options},
    )
    honest, asked = search.solve_ellipsoids, []
    monkeypatch.setattr(search, "solve_ellipsoids", lambda *a: asked.append(a) or honest(*a))
    obsdesign.design(spec)
    problem, loops, request, _ = asked[-1]
    (lyapunov,), per_loop = solve_lmi(problem, loops, request, 1)
    first = [*request.initial_rc_v, 1.0] / state_units(problem) / request.limit
    starts = first * np.array([[a, b, 1] for a in (-1, 1) for b in (-1, 1)])
    cost = max(multipliers.sum() for _, multipliers in per_loop) + 1e-6 * np.trace(lyapunov)
    cost += 1e-3 * max(start @ lyapunov @ start for start in starts)
    assert cost == pytest.approx(PLAIN["invariant_ellipsoid"](problem, loops, request), rel=1e-5)


@pytest.mark.parametrize("options", [{"interval": False}, {"correct_rc": True}])
def test_a_design_does_not_depend_on_what_was_solved_before(options):
    def designed(slope_v):
        cell = {"ocv": {"polynomial": [3.0, slope_v, 0.3]}}
        spec = linear_cell(cell=cell, design={"region_edges": (0.4,), **options})
        return obsdesign.design(spec).to_json()

    program._compile.cache_clear()
    first = designed(1.0)
    program._compile.cache_clear()
    assert designed(0.5) != first
    assert designed(1.0) == first


@pytest.mark.parametrize("change", ["none", "renamed", "reordered"])
def test_a_change_in_cvxpys_tensors_changes_no_table(change, monkeypatch):
    def designed():
        program._compile.cache_clear()
        return obsdesign.design(linear_cell(design={"correct_rc": True})).to_json()

    def changed_data(*arguments, honest=affine._solver_data):
        data = honest(*arguments)
        tensors = data["param_prob"] = copy.copy(data["param_prob"])
        if change == "renamed":
            del tensors.param_id_to_col
        elif change == "reordered":
            tensors.A = tensors.A.tocsc()[:, ::-1]
        return data

    usual, probed, probe = designed(), [], affine._by_probing
    monkeypatch.setattr(affine, "_solver_data", changed_data)
    monkeypatch.setattr(affine, "_by_probing", lambda *a: probed.append(a) or probe(*a))
    assert designed() == usual
    assert bool(probed) == (change != "none")
