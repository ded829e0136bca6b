"""The translator: a kernel that is changed in Python alone, and code outside the subset."""

import importlib.util
import runpy
import sys
import textwrap
from dataclasses import replace
from itertools import count

import numpy as np
import pytest
from export_cases import CELLS
from export_tools import STRICT, need, octave, shell
from scipy.io import loadmat, savemat

import obsdesign
from obsdesign.cell.export import interface_of
from obsdesign.cell.vectors import list_cases
from obsdesign.codegen.origins import SubsetError
from obsdesign.codegen.writing import write_export

CASE = CELLS["temperature"]
OPENING = """
import math
from dataclasses import replace
from math import sqrt
from typing import Annotated

from obsdesign.cell import kernel, state
from obsdesign.cell.kernel import step as cell_step
from obsdesign.core.arrays import Array
from obsdesign.runtime.compiled import inlined
from obsdesign.runtime.primitives import decayed_share, unrolled
from obsdesign.runtime.structs import Field

LIMIT = 3  # nor does */ here
CEILING = math.inf
MISSING = math.nan
BELOW = -1
DRIFT = 0.5
STEP_RANGE_S_LOW = 0.5
N_TURNS = 3


class State(state.State):
    charge_as: Annotated[float, Field("all that has flowed", compensated=True)]
    peak_v: Annotated[Array, Field("the largest RC voltages", "pairs")]
    turns: Annotated[int, Field("samples, in threes", most=lambda _: LIMIT, saved_as="B")]
    results: Annotated[Array, Field("of the test's own sums, with */ and /*", 6)]


@inlined
def count_up(state):
    state.turns = (state.turns + 1) % LIMIT
    return state.turns


@inlined
def first_of(state, row):
    state.turns = 0
    return row[0]


@inlined
def _keep(state, value):
    'A summary may hold */, \\"\\"\\", \\\\N and "quotes"'
    state.results[4] += value
    return value + 1.0


@inlined
def both(first, second):
    first.results[0] = 5.0
    return second.results[0]


@inlined
def step(table, state, elapsed_s, current_a, readings, temperature_c, estimate):
    flags = cell_step(table, state, elapsed_s, current_a, readings, temperature_c, estimate)
"""
CLOSING = """
    return flags


KERNEL = replace(kernel.KERNEL, state=State, step=step)
"""
ADDED = """
# A comment reaches every language.
state.charge_as += abs(state.current_a) * table.sample_time_s
for pair in unrolled(len(table.rc_tau_s)):
    state.peak_v[pair] = max(state.peak_v[pair], abs(state.rc_v[pair]))
turns = 4
turns += count_up(state)
# Each of these would come out wrong with a bracket too few.
a = state.current_a
end = state.temperature_c
state.results[0] = a - (end - 2.0) / (3.0 * end) * -(a + 1.0) - -a
if not (a > 1.0 or end < 25.0) and (turns & 1 == 0 or a < 0.0 and end > 26.0):
    state.results[1] += 1.0
elif turns // 2 * 2 == turns | 1 - turns % 2:
    state.results[1] -= 100.0
state.results[2] /= 1.0 + decayed_share(0.1)
state.results[2] -= a - end
for row in range(LIMIT):
    for column in range(row + 1):
        state.results[3] *= 0.5 + 0.125
        state.results[3] += table.outputs[0][column][row + 1]
# Neither */ nor /* ends or opens a comment ??/
fed = 2.0  # */ here too
for turn in range(LIMIT):
    fed = _keep(state, fed)
long = 1.0
end_ = 4.0
table_soc = 8.0
math = 16.0
if a > 0.0:
    long_ = 2.0
    state.results[5] += long - long_ + end * end_ + table_soc * table.soc[1] + sqrt(math)
"""
_numbers = count()


def load(path):
    spec = importlib.util.spec_from_file_location(path.stem, path)
    module = sys.modules[path.stem] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def changed_interface(folder, lines):
    """The single cell's exports, with more states, and these lines at the end of the step."""
    path = folder / f"changed_kernel_{next(_numbers)}.py"
    path.write_text(OPENING + textwrap.indent(lines.strip("\n"), "    ") + CLOSING)
    interface = interface_of(obsdesign.verify(CASE.table))
    estimator = replace(interface.estimator, kernel=load(path).KERNEL)
    return replace(interface, estimator=estimator, cases=lambda: list_cases(CASE.table, estimator))


@pytest.fixture(scope="module")
def changed(tmp_path_factory):
    """The folder of its exports, some samples, and the state that they lead to."""
    folder = tmp_path_factory.mktemp("changed")
    interface = changed_interface(folder, ADDED)
    for target in ("c", "python", "matlab"):
        write_export(interface, folder, target, "soc")
    rows = np.array(CASE.faulty_rows(300, seed=1).tolist())[:200]
    state = interface.estimator.start(0.6)
    interface.estimator.run(state, rows[:, 0], rows[:, 1], rows[:, 2:3], rows[:, 3])
    assert state.charge_as == pytest.approx(np.abs(rows[:, 1]).sum())
    assert state.turns == 200 % 3 and state.peak_v[0] > 0 and state.results.all()
    return folder, rows, interface.estimator, state


def assert_same_added_states(found, state, tolerance):
    for name in ("charge_as", "turns", "results"):
        assert np.ravel(found[name]) == pytest.approx(np.ravel(state[name]), rel=tolerance), name
    assert np.ravel(found["peak_v"])[0] == pytest.approx(state.peak_v[0], rel=tolerance)


def test_an_added_state_reaches_the_c_and_its_saved_bytes(changed):
    folder, rows, estimator, state = changed
    (folder / "main.c").write_text(
        '#include <stdio.h>\n#include "soc_observer.h"\nint main(void) {\n'
        "soc_state state; float in[4]; uint8_t saved[SOC_SAVED_BYTES];\n"
        'FILE *file = fopen("rows", "rb"); soc_init(&state, 0.6f);\n'
        "while (fread(in, sizeof in, 1, file)) soc_step(&state, in[0], in[1], in[2], in[3]);\n"
        "soc_save(&state, saved);\n"
        'for (size_t i = 0; i < sizeof saved; i++) printf("%02x", saved[i]);\n'
        "return soc_selftest(); }\n"
    )
    rows.astype(np.float32).tofile(folder / "rows")
    sources = ["main.c", "soc_observer.c", "soc_selftest.c", "-lm"]
    shell(folder, need("gcc"), "-std=c99", *STRICT, "-DSOC_SELFTEST_NO_MAIN", *sources)
    found = estimator.restore(bytes.fromhex(shell(folder, "./a.out")), 0)
    assert_same_added_states(found, state, 1e-5)


def test_an_added_state_reaches_the_python_and_its_saved_bytes(changed):
    folder, rows, estimator, state = changed
    observer = runpy.run_path(folder / "soc_observer.py")["Observer"](initial_soc=0.6)
    for row in rows.tolist():
        observer.step(elapsed_s=row[0], current_a=row[1], voltage_v=row[2], temperature_c=row[3])
    assert_same_added_states(estimator.restore(observer.save(), 0), state, 1e-6)


def test_an_added_state_reaches_matlab(changed):
    folder, rows, _, state = changed
    savemat(folder / "in.mat", {"samples": rows})
    script = """load in.mat; s = soc_init(0.6);
        for row = samples', s = soc_step(s, row(1), row(2), row(3), row(4)); end
        save -v6 out.mat -struct s"""
    octave(folder, script)
    assert_same_added_states(loadmat(folder / "out.mat"), state, 1e-12)


@pytest.mark.parametrize("file", ["soc_observer.c", "soc_observer.py", "soc_step.m"])
def test_names_and_comments_reach_every_language(changed, file):
    text = (changed[0] / file).read_text()
    assert "A comment reaches every language." in text and "count_up(state)" in text


@pytest.mark.parametrize(
    ("lines", "problem"),
    [
        ("x = 1.0 if flags == 0 else 2.0", "outside the printable subset"),
        ("x = current_a**2.0", "operator is outside"),
        ("x = [1.0, 2.0]", "outside the printable subset"),
        ("x = 0.0 < current_a < 1.0", "outside the printable subset"),
        ("x = y = 1.0", "statement is outside"),
        ("assert flags == 0", "statement is outside"),
        ("while flags > 0:\n    break", "statement is outside"),
        ("x = math.exp(current_a)", "has no form in"),
        ("x = min(1.0, 2.0, current_a)", "take two"),
        ("x = current_a * 2", "takes two floats or two ints"),
        ("x = flags / 2", "takes two floats"),
        ("x = -flags", "plain float is needed"),
        ("x = 2 - LIMIT", "cannot be negative"),
        ("if flags:\n    flags = 0", "plain bool is needed"),
        ("if flags > 0:\n    x = 1.0\nstate.current_a = x", "not assigned in this block"),
        ("x = 1.0\nx = 1", "another type"),
        ("x += 1.0", "on what has a value"),
        ("flags &= 1", "use +=, -="),
        ("state.soc /= 2.0", "compensated"),
        ("x = table.rc_tau_s[1]", "past the end"),
        ("x = table.soc[1:]", "outside the printable subset"),
        ("x = table.unknown", "no field `unknown`"),
        ("x = state.unknown", "no field `unknown`"),
        ("x = state.rc_correction_v[0]", "leave `rc_correction_v` out"),
        ("table.soc[0] = 0.0", "write only to a number"),
        ("readings[0] = 0.0", "write only to a number"),
        ("row = state.rc_v", "name only numbers"),
        ("x = 1 + count_up(state)", "its own line"),
        ("state.turns = count_up(state)", "its own line"),
        ("x = first_of(state, state.rc_v)", "not both"),
        ("x = both(state, state)", "only once"),
        ("DRIFT = 2.0", "in lower case"),
        ("Position = 2.0", "in lower case"),
        ("for _ in range(LIMIT):\n    flags = 0", "from a letter"),
        ("x = DRIFT", "kept for the table"),
        ("x = STEP_RANGE_S_LOW", "kept for the table"),
        ("x = N_TURNS", "kept for the table"),
        ("x = min(CEILING, current_a)", "finite in float32"),
        ("x = MISSING", "finite in float32"),
        ("x = 1e39", "finite in float32"),
        ("x = BELOW", "cannot be negative"),
        ("x = 4294967296", "fit 32 bits"),
        ("x = count_up(state, 1)", "takes 1 arguments"),
        ("for i in range(1, 3):\n    flags = i", "statement is outside"),
        ("for i in range(flags):\n    flags = 0", "only on lengths and counters"),
        ("for i in range(3):\n    i = 0", "must not change"),
        ("return step(table, state, 1.0, 1.0, readings, 1.0, estimate)", "calls itself"),
    ],
)
def test_code_outside_the_subset_fails_with_its_line(tmp_path, lines, problem):
    interface = changed_interface(tmp_path, lines)
    (path,) = tmp_path.glob("changed_kernel_*.py")
    first = OPENING.count("\n") + 1
    for target in ("c", "python", "matlab"):
        with pytest.raises(SubsetError) as raised:
            write_export(interface, tmp_path / "out", target, "soc")
        heading, shown = str(raised.value).split("\n")
        line = int(heading.removeprefix(f"{path}, line ").partition(":")[0])
        assert problem in heading and shown.strip() == lines.splitlines()[line - first].strip()
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("target", ["c", "matlab"])
def test_a_variable_that_would_hide_a_function_fails_with_its_line(tmp_path, target):
    interface = changed_interface(tmp_path, "keep = 1.0\n_keep(state, keep)")
    with pytest.raises(SubsetError, match=r"line \d+: `keep` would hide a function\n +keep = 1.0"):
        write_export(interface, tmp_path / "out", target, "soc")
