"""From a user's own model to a table, against closed forms and separately written plants."""

import json
import math
import os
import subprocess
import sys
from importlib.util import find_spec

import numpy as np
import pytest
from cells import ROOT, tampered
from systems import scalar, scalar_table, starter, state, twisting, twisting_table

import obsdesign
from obsdesign import InputError, NoCertificateError
from obsdesign.lipschitz import System, SystemModel, SystemObserver, SystemSpec


def test_a_scalar_bound_is_just_above_the_closed_form():
    table = scalar_table()
    ((gain,),) = table.observer.regions[0].gain
    worst = (0.001 + gain * 0.01) / gain
    assert gain == pytest.approx(-math.expm1(-0.2 * 0.5), rel=0.05)
    assert worst < table.claim.error_bounds[0] < 1.15 * worst
    after_settling = worst + (1 - gain) ** table.claim.settling_samples * (0.5 - worst)
    assert after_settling < table.claim.error_bounds[0]


@pytest.mark.parametrize("solver", ["scs", "picos"])
def test_the_solvers_agree(solver):
    if find_spec(solver) is None:
        pytest.skip(f"{solver} is missing")
    table = obsdesign.design(SystemSpec(**scalar(decay_rate_per_s=0.2)), solver=solver)
    assert table.origin.solvers == (solver,)
    assert table.claim.error_bounds == pytest.approx(scalar_table().claim.error_bounds, rel=0.01)


def test_without_a_common_matrix_each_region_gets_its_own_and_a_timer():
    table = twisting_table()
    found = obsdesign.stress(table, runs=16)
    assert table.proof.jump > 1
    assert {mode.gain[1:] for mode in table.observer.regions} == {((0, 0), (0, 0))}  # unobservable
    assert found.switches > 0
    assert not found.broken
    assert obsdesign.verify(table).dwell_time_s > 1
    with pytest.raises(NoCertificateError, match="allow one Lyapunov matrix per region"):
        obsdesign.design(SystemSpec(**twisting(lyapunov="common")))


def test_stress_comes_near_a_true_claim_and_breaks_a_false_one(tmp_path):
    table = scalar_table()
    assert obsdesign.stress(table, runs=2).worst_errors["x"] > 0.85 * table.claim.error_bounds[0]
    low = [0.8 * table.claim.error_bounds[0]]
    path = tampered(table, tmp_path, lambda data: data["claim"].update(error_bounds=low))
    assert obsdesign.stress(path, runs=2).broken


@pytest.mark.parametrize(("seed", "method"), [(0, "lmi"), (1, "riccati"), (2, "lmi")])
def test_random_nonlinear_plants_keep_their_bounds(seed, method):
    random = np.random.default_rng(seed)
    a = np.array([[0.9, 0.1], [-0.1, 0.8]]) + random.uniform(-0.03, 0.03, (2, 2))
    c, bend, bulge = np.array([[1.0, random.uniform(-0.3, 0.3)]]), 0.03, 0.05
    slopes = np.array([[0, 0], [bend, 0]])
    system = System(a, c, dynamics=(-slopes, slopes), outputs=bulge, sample_time_s=0.1)
    model = SystemModel.from_system(
        [system] * 2,
        edges=[0.0],
        states=[state("p", [-3, 3], 0.5, 0.003), state("q", [-3, 3], 0.3, 0.002)],
        inputs=[{"name": "push", "range": [-0.1, 0.1]}],
        outputs=[{"name": "y", "disturbance": 0.02}],
    )
    spec = SystemSpec(system=model, design={"decay_rate_per_s": 1.2})
    table = obsdesign.design(spec, method=method)

    def advance(x, u):
        return a @ x + [u[0], bend * np.sin(x[0])]

    def measure(x, u):
        return c @ x + bulge * np.tanh(x[1])

    x, regions = np.zeros(2), set()
    observer = SystemObserver(table, advance, measure, initial_state=[0.5, -0.3])
    for sample in range(600):
        if sample % 40 == 0:
            signs = random.choice([-1, 1], 3)
        u = [0.1 * np.sin(sample / 20)]
        now = observer.step(inputs=u, readings=measure(x, u) + 0.02 * signs[2])
        assert not now.flags
        assert (np.abs(now.x - x) <= now.error_bounds).all()
        regions.add(now.region)
        x = advance(x, u) + signs[:2] * [0.003, 0.002]
    assert (table.origin.method, regions) == (method, {1, 2})
    assert now.error_bounds.max() < 0.3


def test_a_continuous_model_becomes_its_euler_step():
    import control

    keys = {key: scalar()["system"][key] for key in ("states", "outputs")}
    system = System(control.ss([[-2.0]], [[1]], [[3.0]], 0), dynamics=([[-1]], [[4]]), outputs=0.5)
    model = SystemModel.from_system(system, sample_time_s=0.25, **keys)
    (region,) = model.regions
    assert (model.a, model.c, region.outputs_lipschitz) == (((0.5,),), ((3.0,),), 0.5)
    assert (region.dynamics_jacobian.low, region.dynamics_jacobian.high) == (((-0.25,),), ((1,),))
    sampled = SystemModel.from_system(control.ss([[0.9]], [[1]], [[1]], 0, 2.0), **keys)
    assert (sampled.a, sampled.sample_time_s) == (((0.9,),), 2.0)
    for given, more, message in (
        (system, {}, "sample_time_s: give a number"),
        ([system, system], {}, "edges: give 1"),
        ([system, System([[1]], [[1]])], {"edges": [0]}, "the same A"),
        (System([[1]], [[1]], sample_time_s=1), {"sample_time_s": 2}, "the system's is 1"),
        ("plant", {}, "give a System"),
    ):
        with pytest.raises(InputError, match=message):
            SystemModel.from_system(given, **keys, **more)


def test_a_region_that_no_gain_serves_is_named():
    data = scalar(decay_rate_per_s=0.2)
    blind = {"low": [[-1.5]], "high": [[0.0]]}
    data["system"]["regions"] = [{"range": [-1, 0]}, {"range": [0, 1], "outputs_jacobian": blind}]
    with pytest.raises(NoCertificateError, match=r"Region 2 \(x from 0 to 1\) has no gain"):
        obsdesign.design(SystemSpec(**data))


WIDE = {"low": [[0, 0], [0, 0]], "high": [[1, 1], [1, 1]]}
MANY = [
    {
        "range": [low, high],
        "dynamics_jacobian": WIDE,
        "outputs_jacobian": {"low": [[0, 0]], "high": [[1, 1]]},
    }
    for low, high in [(0.05, 0.2), (0.2, 0.4), (0.4, 0.6), (0.6, 0.8), (0.8, 0.95)]
]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"a": [[1, 0]]}, "a: give a list of 2 rows"),
        ({"c": [[1]]}, "c: give a list of 1 rows, with 2"),
        ({"scheduling": "voltage"}, "scheduling: choose one of soc, rc"),
        ({"regions": [{"range": [0.05, 0.5]}, {"range": [0.6, 0.95]}]}, "must join"),
        ({"regions": [{"range": [0.1, 0.95]}]}, "from 0.05 to 0.95"),
        ({"regions": [{"range": [0.95, 0.05]}]}, "low below high"),
        ({"regions": [{"range": [0.05, 0.95], "outputs_jacobian": WIDE}]}, "jacobian.low: give"),
        ({"regions": MANY}, r"5 times 2\^6 vertex LMIs; the limit is 256. Merge"),
        ({"states": [state(f"x{i}", [0, 1], 1, 0) for i in range(9)]}, "limit is 8; reduce"),
        ({"outputs": [{"name": "soc", "disturbance": 0}]}, "'soc' is used twice"),
        ({"outputs": [{"name": "*/ v", "disturbance": 0}]}, "use letters"),
        ({"outputs": [{"name": "v", "disturbanse": 0}]}, "did you mean 'disturbance'"),
    ],
)
def test_bad_input_names_the_key_and_the_fix(changes, message):
    with pytest.raises(InputError, match=message):
        SystemSpec(system=starter()["system"] | changes)


@pytest.mark.parametrize(
    ("design", "message"),
    [({"lyapunov": "per-region"}, "scheduling_rate_per_s"), ({"tighten": ["z"]}, "among soc, rc")],
)
def test_a_wish_that_the_model_cannot_meet_is_refused(design, message):
    with pytest.raises(InputError, match=message):
        SystemSpec(system=starter()["system"], design=design)


def test_the_commands_serve_a_table_or_say_what_to_do(cli, tmp_path):
    path = tmp_path / "gains.json"
    twisting_table().save(path)
    status, said, _ = cli("verify", path, "--json")
    assert (status, list(json.loads(said)["error_bounds"])) == (0, ["s", "p", "q"])
    assert cli("report", path, "-o", tmp_path / "report.md")[0] == 0
    assert "regions 2 to 4" in (tmp_path / "report.md").read_text(encoding="utf-8")
    status, _, errors = cli("replay", path, "log.csv", "-o", tmp_path / "out.csv")
    assert (status, "SystemObserver" in errors) == (2, True)
    assert cli("validate", path, "log.csv")[0] == 2


def test_a_sweep_lists_the_bound_on_each_state(tmp_path):
    spec, vary = SystemSpec(**scalar()), {"design.decay_rate_per_s": [0.2]}
    (row,) = obsdesign.sweep(spec, tmp_path, vary=vary, workers=1).rows()
    assert row["error_bounds.x"] == scalar_table().claim.error_bounds[0]


def test_a_bad_item_is_not_also_reported_as_a_short_list():
    with pytest.raises(InputError, match="disturbance") as caught:
        SystemSpec(system=starter()["system"] | {"outputs": [{"name": "v", "disturbance": "1"}]})
    assert "must have at least 1" not in str(caught.value)


def test_a_unit_that_the_locale_lacks_is_printed_escaped(tmp_path):
    path = tampered(scalar_table(), tmp_path, lambda d: d["model"]["states"][0].update(unit="°C"))
    command = [sys.executable, "-m", "obsdesign", "verify", path]
    said = subprocess.check_output(
        command, cwd=ROOT, env=os.environ | {"PYTHONIOENCODING": "ascii"}
    )
    assert rb"\xb0C" in said


def test_results_show_in_a_notebook():
    table = twisting_table()
    assert "Gains per sample" in table._repr_html_()
    assert len(table.to_pandas()) == 5 * 3 * 2
    assert "slope of f: p over q" in table.model._repr_html_()
    assert "Worst error of s" in obsdesign.stress(table, runs=1)._repr_html_()
