"""Clarabel, SCS and PICOS agree, and none of them is trusted."""

import subprocess
import sys
from dataclasses import replace
from functools import cache
from importlib.util import find_spec

import cvxpy as cp
import numpy as np
import pytest
from adversary import worst_settled_error
from cells import ROOT, example, linear_cell

import obsdesign
from obsdesign import NoCertificateError, lipschitz
from obsdesign.cell import check
from obsdesign.cell.synthesis import build_table, search
from obsdesign.solvers import solver as solver_module
from obsdesign.solvers.program import Program
from obsdesign.solvers.solver import SolverFailedError, Solvers

needs_picos = pytest.mark.skipif(find_spec("picos") is None, reason="the picos extra is missing")
OTHERS = ["scs", pytest.param("picos", marks=needs_picos)]
EXAMPLES = sorted(path.parent.name for path in ROOT.glob("examples/*/design.toml"))
# The first two need no solver, and the others are general models, which have their own test.
NO_CELLS = ("health", "pack", "core-temperature", "single-particle")
EXAMPLES = [name for name in EXAMPLES if name not in NO_CELLS]


@cache
def bound(name, solver, method=None):
    spec = example(name)
    # A ladder's bound rests on the solver's gains, and an interval's does not.
    plain = {"interval": False, "full_charge_every_h": None, "learn_capacity": False}
    ladder = spec.design.model_copy(update=plain)
    spec = spec.model_copy(update={"design": ladder})
    table = obsdesign.design(spec, solver=solver, method=method)
    if solver == "picos":
        assert set(table.origin.solvers) <= {"picos"}
    assert solver in table.origin.solvers or not table.origin.solvers
    return table.claim.soc_error_bound


@pytest.mark.parametrize("solver", OTHERS)
@pytest.mark.parametrize(
    ("name", "method"), [*((name, None) for name in EXAMPLES), ("samsung-25r", "sector")]
)
def test_the_solvers_agree_on_every_example(name, method, solver):
    assert bound(name, solver, method) == pytest.approx(bound(name, "clarabel", method), rel=0.01)


@pytest.mark.parametrize("solver", ["clarabel", *OTHERS])
def test_every_kind_of_cone_against_closed_forms(solver):
    matrix = np.array([[2.0, -1, 0.5], [-1, 3, 4], [0.5, 4, 1]])
    top, point, other = cp.Variable(), cp.Variable(2), cp.Variable((2, 2), symmetric=True)
    constraints = [top * np.eye(3) >> matrix, cp.sum(point) == 1, point[0] >= 0.75]
    constraints += [other >> matrix[:2, :2]]
    problem = cp.Problem(cp.Minimize(top + cp.sum_squares(point) + cp.trace(other)), constraints)
    solvers = Solvers(solver)
    assert solvers.solve(problem)
    assert top.value == pytest.approx(np.linalg.eigvalsh(matrix)[-1], abs=1e-4)
    assert point.value == pytest.approx([0.75, 0.25], abs=1e-4)
    assert other.value == pytest.approx(matrix[:2, :2], abs=1e-4)
    assert not solvers.solve(cp.Problem(cp.Minimize(top), [*constraints, top <= 1]))
    assert solvers.used == [solver]


@pytest.mark.parametrize("solver", OTHERS)
def test_the_solvers_agree_on_a_general_model(solver):
    system = lipschitz.System([[0, 1], [-2, -1]], [1, 0], dynamics=0.3, outputs=([0, 0], [0.5, 0]))
    proof, usual = (
        lipschitz.design_gain(system, decay_rate_per_s=1, solver=s) for s in (solver, "clarabel")
    )
    assert proof.solvers == (solver,)
    assert proof.gain == pytest.approx(usual.gain, rel=0.01, abs=0.01)


def test_without_the_extra_only_asking_for_it_fails(tmp_path):
    script = (
        "import sys; sys.modules['picos'] = sys.modules['cvxopt'] = None\n"
        "import obsdesign, obsdesign.cli\n"
        "print(obsdesign.design(sys.argv[1]).origin.solvers)\n"
        "obsdesign.cli.main(['design', sys.argv[1], '--solver', 'picos', '-o', sys.argv[2]])"
    )
    arguments = [ROOT / "examples" / "own-gains" / "design.toml", tmp_path / "out"]
    run = subprocess.run(
        [sys.executable, "-c", script, *arguments], capture_output=True, text=True, cwd=ROOT
    )
    assert (run.returncode, run.stdout) == (2, "('clarabel',)\n")
    assert 'pip install ".[picos]"' in run.stderr
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("preferred", "tried"),
    [
        ("clarabel", ["clarabel", "scs"]),
        ("scs", ["scs", "clarabel"]),
        pytest.param("picos", ["picos"], marks=needs_picos),
    ],
)
def test_picos_neither_is_nor_has_a_fallback(monkeypatch, preferred, tried):
    calls = []
    monkeypatch.setattr(solver_module, "_run", lambda name, _: calls.append(name) or "a failure")
    with pytest.raises(SolverFailedError, match="may still exist"):
        Solvers(preferred).solve(None)
    assert calls == tried


LIES = {
    "zero": lambda value, random: 0 * value,
    "negated": lambda value, random: -value,
    "nearly": lambda value, random: value * random.normal(1, 0.01, np.shape(value)),
    "noisy": lambda value, random: value * random.normal(1, 0.3, np.shape(value)),
    "huge": lambda value, random: 1e200 * value,
    "nan": lambda value, random: np.nan * value,
}


@pytest.fixture(params=LIES)
def lying_solver(request, monkeypatch):
    """Every solver says "optimal", even of an infeasible problem, and hands back a wrong point."""
    honest, random = solver_module._run, np.random.default_rng(0)

    def lie(name, problem):
        honest("clarabel", problem)
        if isinstance(problem, Program):
            value = np.ones(problem.size) if problem.solution is None else problem.solution
            problem.solution = LIES[request.param](value, random)
            return "optimal"
        for variable in problem.variables():
            value = np.ones(variable.shape) if variable.value is None else variable.value
            variable.save_value(np.asarray(LIES[request.param](value, random)))
        return "optimal"

    monkeypatch.setattr(solver_module, "_run", lie)
    return request.param


ROUTES = {"lmi": {}, "sector": {"method": "sector"}, "rc": {"correct_rc": True}}
# What stops a lie before there is a table. Any other must reach the verifier.
REFUSALS = {
    ("zero", "lmi"): "too weak to overcome the errors",
    ("negated", "lmi"): "pushes the estimate away",
    **{(lie, "sector"): "answer to LMI 16 is wrong" for lie in ("zero", "negated")},
    **{(lie, "rc"): "LMI is infeasible" for lie in ("zero", "negated")},
    **{(lie, route): "huge or not a number" for lie in ("huge", "nan") for route in ROUTES},
}


def spec_for(route):
    wishes = {"region_edges": (), "initial_soc_error": 0.3, "decay_rate_per_s": 0.02}
    return linear_cell(design=wishes | ROUTES[route])


@pytest.fixture(scope="module")
def honest_tables():
    return {route: obsdesign.design(spec_for(route)) for route in ROUTES}


@pytest.fixture
def verified(monkeypatch):
    """For each table that reaches the single cell's verifier, whether it passed."""
    outcomes, run_checks = [], check.run_checks

    def record(table, prove):
        proved, checks = run_checks(table, prove)
        outcomes.append(proved is not None)
        return proved, checks

    monkeypatch.setattr(check, "run_checks", record)
    return outcomes


@pytest.mark.parametrize("route", ROUTES)
def test_a_wrong_answer_cannot_reach_a_table(honest_tables, lying_solver, verified, route):
    spec = spec_for(route)
    if (lying_solver, route) in REFUSALS:
        with pytest.raises(NoCertificateError, match=REFUSALS[lying_solver, route]):
            obsdesign.design(spec)
        assert not any(verified)
        return
    # The wrong answer is still a usable gain, so the claim that is derived for it must be true.
    table = obsdesign.design(spec)
    assert verified == [True]
    assert table.observer.stages != honest_tables[route].observer.stages
    model, random = spec.model_dump(exclude_none=True), np.random.default_rng(0)
    worst = max(worst_settled_error(model, table, random) for _ in range(6))
    assert 0.8 * table.claim.soc_error_bound < worst <= table.claim.soc_error_bound


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize("factor", [0, -1, 0.5])
def test_a_wrong_gain_with_the_right_ones_evidence_is_refuted(factor, route, verified, monkeypatch):
    """The design derives its evidence from the answer. Here it does not notice the lie."""
    honest = build_table._draft

    def corrupt(problem, plan):
        data = honest(problem, plan)
        for stage in data["observer"]["stages"]:
            stage["gains"] = np.multiply(stage["gains"], factor).tolist()
        return data

    monkeypatch.setattr(build_table, "_draft", corrupt)
    with pytest.raises(NoCertificateError, match=r"failed the exact check \(contraction"):
        obsdesign.design(spec_for(route))
    assert verified and not any(verified)


def test_a_wrong_answer_cannot_certify_an_impossible_model(lying_solver):
    with pytest.raises(NoCertificateError):
        lipschitz.design_gain(lipschitz.System(1, 1, outputs=1.01))


def test_only_the_verifier_stands_between_a_false_bound_and_the_table(monkeypatch):
    honest = search.solve_ellipsoids

    def boast(*arguments):
        found = honest(*arguments)
        return found and replace(found, target=0.5 * found.target)

    monkeypatch.setattr(search, "solve_ellipsoids", boast)
    with pytest.raises(NoCertificateError, match="failed the exact check"):
        obsdesign.design(linear_cell(design={"correct_rc": True, "region_edges": ()}))
