"""The two examples keep their premises and their bounds against plants that they do not share."""

import tomllib

import numpy as np
import pytest
from cells import ROOT
from export_tools import STRICT, need, shell
from other_tools import need_package
from systems import example_module

import obsdesign
from obsdesign.lipschitz import SystemObserver, SystemSpec

EXAMPLES = {"single-particle": "particle_model", "core-temperature": "thermal_model"}


@pytest.mark.parametrize("name", EXAMPLES)
def test_the_functions_keep_to_the_tables_bounds(name, example_table):
    model, functions = example_table(name).model, example_module(name, EXAMPLES[name])
    design = tomllib.loads((ROOT / "examples" / name / "design.toml").read_text())
    assert model == SystemSpec(**design).system
    random, ranges = np.random.default_rng(0), np.array([s.range for s in model.states])
    margins = np.array([state.margin or 10.0 for state in model.states])
    edges = [region.range[0] for region in model.regions[1:]]
    for _ in range(400):
        beyond = margins * random.choice([0, 1], len(margins))
        x = random.uniform(ranges[:, 0] - beyond, ranges[:, 1] + beyond)
        u = [random.choice(item.range) for item in model.inputs]
        system = model.system_over([np.searchsorted(edges, x[0])])
        for function, linear, bounds in (
            (functions.advance, system.a, system.dynamics),
            (functions.measure, system.c, system.outputs),
        ):
            moved = [np.subtract(function(x + 1e-6 * e, u), function(x, u)) for e in np.eye(len(x))]
            slopes = np.transpose(moved) / 1e-6 - linear
            excess = slopes - np.clip(slopes, bounds.low, bounds.high)
            assert np.linalg.norm(excess, 2) <= bounds.radius + 1e-6


def test_the_particle_design_is_what_its_derivation_gives():
    derived = "\n".join(example_module("single-particle", "derive").design_lines())
    stored = (ROOT / "examples" / "single-particle" / "design.toml").read_text()
    assert tomllib.loads(derived) == tomllib.loads(stored)


@pytest.mark.parametrize(
    ("profile", "sign"), [("discharge", 1), ("charge", -1), ("pulses", -1), ("long swings", 1)]
)
def test_the_particle_observer_keeps_its_bound_against_pybamm(profile, sign, example_table):
    need_package("pybamm")
    table, script = (
        example_table("single-particle"),
        example_module("single-particle", "against_pybamm"),
    )
    rows = script.simulate(*script.PROFILES[profile])
    assert 0.25 <= rows[:, 2].min() < rows[:, 2].max() <= 0.75

    # The premise: from the true SOC, the model misses by less than what the sensors leave.
    x, misses_v = np.zeros(6), []
    for current_a, voltage_v, soc in rows:
        x[0] = soc
        misses_v.append(abs(script.model.measure(x, [current_a])[0] - voltage_v))
        x = script.model.advance(x, [current_a])
    assert max(misses_v) < table.model.outputs[0].disturbance - 0.0026

    errors, bounds, regions = script.observe(table, rows, sign)
    assert (errors <= bounds).all()
    assert errors[0] > 0.099
    assert bounds[-1] < 0.035
    assert len(set(regions)) >= 2


FIRMWARE = """
#include <stdio.h>
#include "thermal_system.h"
int main(void) {
    const float first[] = {6.9f, 2.4f};
    float inputs[2], reading;
    thermal_system observer;
    thermal_init(&observer, first);
    FILE *log = fopen("log.txt", "r");
    while (fscanf(log, "%f %f %f", &inputs[0], &inputs[1], &reading) == 3) {
        const thermal_estimate now = thermal_step(&observer, inputs, &reading);
        printf("%.9g %.9g %.9g %.9g %u %u\\n", (double)now.x[0], (double)now.x[1],
               (double)now.error_bounds[0], (double)now.error_bounds[1], now.region, now.flags);
    }
    return thermal_selftest();
}
"""


def test_the_core_temperature_in_c_keeps_its_bound(example_table, tmp_path):
    table, script = example_table("core-temperature"), example_module("core-temperature", "warm_up")
    rows = script.simulate()
    assert 0 <= rows[:, 3:].min() < rows[:, 3:].max() <= 60
    np.savetxt(tmp_path / "log.txt", rows[:, :3])
    (tmp_path / "main.c").write_text(FIRMWARE)
    obsdesign.export(table, tmp_path, to="c", prefix="thermal")
    sources = [*tmp_path.glob("*.c"), ROOT / "examples" / "core-temperature" / "thermal_model.c"]
    options = ["-std=c99", "-O2", *STRICT, "-I.", "-DTHERMAL_SELFTEST_NO_MAIN"]
    shell(tmp_path, need("gcc"), *options, *sources, "-lm")
    found = np.loadtxt(shell(tmp_path, "./a.out").splitlines())

    errors = np.abs(found[:, :2] - rows[:, 3:])
    assert (errors <= found[:, 2:4]).all()
    assert 0.3 * found[-1, 2] < errors[100:, 0].max() < found[-1, 2] < 0.7
    assert (set(found[:, 4]), set(found[:, 5])) == ({1, 2, 3, 4}, {0})
    functions = script.model.advance, script.model.measure
    reference = SystemObserver(table, *functions, initial_state=[6.9, 2.4])
    expected = [reference.step(inputs=row[:2], readings=row[2:3]).x for row in rows]
    np.testing.assert_allclose(found[:, :2], expected, atol=1e-3)
