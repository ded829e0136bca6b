"""The convex problems of a design, beside plain cvxpy scripts, as a Markdown table.

usage: design.py [DESIGN.toml]    (by default the lfp-force example)

Each design is run, and every problem that it solves is noted with its optimal value. The scripts in
plain_cvxpy.py then build and solve the same problems. Times are CPU seconds, the least of three.
"""

import sys
import time
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from unittest.mock import patch

import numpy as np
import plain_cvxpy

import obsdesign
from obsdesign.cell.sources import as_spec, changed
from obsdesign.cell.synthesis import ellipsoid, weights
from obsdesign.solvers import program, solver

EXAMPLE = Path(__file__).resolve().parents[1] / "examples" / "lfp-force" / "design.toml"
REPEATS = 3
AGREEMENT = 1e-3


class Record:
    """One design: its problems as `(arguments of a plain script, optimal value)`, and its times."""

    def __init__(self, spec, *, first):
        self.problems = {"weights": [], "lmi": []}
        self.seconds = {"weights": 0.0, "lmi": 0.0}
        self.wish, self.noting_s = None, 0.0
        owner = weights.WeightProgram
        hooks = [
            (owner, "__init__", partial(self.timed, "weights")),
            (owner, "tightest", self.tightest),
            (owner, "nearest", self.nearest),
            (owner, "_constrain", self.constrain),
            (ellipsoid, "solve_lmi", self.solve_lmi),
            (solver, "solve_with_clarabel", self.solve),
        ]
        if first:
            program._compile.cache_clear()
        with ExitStack() as stack:
            for home, name, hook in hooks:
                stack.enter_context(patch.object(home, name, around(hook, getattr(home, name))))
            start = self.clock()
            obsdesign.design(spec)
            self.whole_s = self.clock() - start

    def clock(self):
        """It stands still while a problem is noted."""
        return time.process_time() - self.noting_s

    def timed(self, kind, function, *arguments, **options):
        start = self.clock()
        result = function(*arguments, **options)
        self.seconds[kind] += self.clock() - start
        return result

    def tightest(self, function, owner):
        self.wish = None
        return self.timed("weights", function, owner)

    def nearest(self, function, owner, preferences, rate, bound, least_rate):
        price = np.array([p.price for p in preferences]) * owner._to_weights / rate
        wanted = rate * np.array([p.weights for p in preferences]) / owner._to_weights
        self.wish = price, wanted, bound / owner.problem.floor, least_rate / owner.rate
        return self.timed("weights", function, owner, preferences, rate, bound, least_rate)

    def constrain(self, function, owner, built, chosen, *rest):
        start = time.process_time()
        regions = [
            (c.rise.T[c.pulls], c.distance[c.pulls], c.steepness.T[c.overshoots])
            for c in (owner._corners[index] for index in chosen)
        ]
        self.current = "weights", (regions, owner._drift, self.wish)
        self.noting_s += time.process_time() - start
        return function(owner, built, chosen, *rest)

    def solve_lmi(self, function, problem, loops, request, matrices, **options):
        if matrices > 1 or problem.pause_samples or problem.options.max_gain:
            sys.exit("The plain LMI has one Lyapunov matrix, no pauses and no cap on the gain.")
        self.current = "lmi", (problem, loops, request)
        return self.timed("lmi", function, problem, loops, request, matrices, **options)

    def solve(self, function, cones, settings):
        status, x = function(cones, settings)
        kind, arguments = self.current
        value = np.inf if x is None else x @ (cones.quadratic @ x) / 2 + cones.cost @ x
        self.problems[kind].append((arguments, value))
        return status, x


def around(hook, function):
    return lambda *arguments, **options: hook(function, *arguments, **options)


def run_plain(script, problems):
    """The time that a script takes, and how far its optimal values are from obsdesign's."""
    start = time.process_time()
    values = np.array([script(*arguments) for arguments, _ in problems])
    seconds, ours = time.process_time() - start, np.array([value for _, value in problems])
    if not np.allclose(values, ours, rtol=AGREEMENT, atol=AGREEMENT):
        sys.exit(f"{script.__name__} reaches other optimal values: {values} against {ours}")
    solved = np.isfinite(ours)
    return seconds, np.max(np.abs(values[solved] - ours[solved]) / np.maximum(1, ours[solved]))


def main():
    spec = as_spec(sys.argv[1] if len(sys.argv) > 1 else EXAMPLE)
    obsdesign.design(spec)  # imports are not counted on either side
    spec = changed(spec, design={"interval": False})  # an interval's gains take no solver
    rc_gains = changed(spec, design={"correct_rc": True})
    rows = [
        ("the ladder: LPs and QPs", spec, "weights", plain_cvxpy.sensor_weights),
        ("the same, stacked by hand", spec, "weights", plain_cvxpy.stacked_sensor_weights),
        ("`correct_rc`: the matrix LMI", rc_gains, "lmi", plain_cvxpy.invariant_ellipsoid),
    ]
    headers = ["problems", "solves", "plain / s", "obsdesign / s", "ratio", "once compiled"]
    headers += ["whole design", "optima differ by"]
    print(f"| {' | '.join(headers)} |\n" + "|---" * len(headers) + "|")
    for name, variant, kind, script in rows:
        first, later, plain = [], [], []
        for _ in range(REPEATS):  # in turns, so that a busy spell slows all sides alike
            first.append(Record(variant, first=True))
            later.append(Record(variant, first=False))
            plain.append(run_plain(script, first[0].problems[kind]))
        first_s, later_s = (min(r.seconds[kind] for r in records) for records in (first, later))
        (plain_s, difference), record = min(plain), min(first, key=lambda r: r.whole_s)
        whole_plain_s = record.whole_s - sum(record.seconds.values()) + plain_s
        if kind == "lmi":  # its regions come from LPs, which a plain script would solve too
            whole_plain_s += run_plain(plain_cvxpy.sensor_weights, record.problems["weights"])[0]
        print(
            f"| {name} | {len(record.problems[kind])} | {plain_s:.2f} | {first_s:.2f} "
            f"| {plain_s / first_s:.1f} | {plain_s / later_s:.1f} "
            f"| {whole_plain_s / record.whole_s:.1f} | {difference:.0e} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
