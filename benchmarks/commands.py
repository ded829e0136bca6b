"""Time and memory of whole commands, and how they grow with a table's size, as Markdown tables.

usage: commands.py

Times are CPU seconds of a new process, so they include Python's start and every import.
"""

import json
import math
import os
import random
import subprocess
import sys
import tempfile
from pathlib import Path

EXAMPLE = Path(__file__).resolve().parents[1] / "examples" / "lfp-force" / "design.toml"
#: Regions (None: the design chooses), points per curve, temperatures.
SIZES = [
    (6, 100, 1),
    (60, 100, 1),
    (6, 1000, 1),
    (60, 1000, 1),
    (None, 100, 1),
    (None, 1000, 1),
    (None, 150, 5),
    (None, 1500, 5),
    (60, 1500, 5),
]


def measure(*arguments, repeats=1, status=0, **environment):
    """The least CPU time, and the peak memory in MB. This process is too small to add to it."""
    runs = []
    for _ in range(repeats):
        process = subprocess.Popen(
            [sys.executable, "-m", "obsdesign", *arguments],
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL if status else None,
            env=os.environ | environment,
        )
        _, ending, usage = os.wait4(process.pid, 0)
        if os.waitstatus_to_exitcode(ending) != status:
            sys.exit(f"obsdesign {arguments[0]} did not end with status {status}")
        megabytes = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
        runs.append((usage.ru_utime + usage.ru_stime, megabytes))
    seconds, megabytes = min(runs)
    return f"{seconds:.1f}", f"{megabytes:.0f}"


def print_row(*cells):
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def print_header(*cells):
    print_row(*cells)
    print("|---" * len(cells) + "|")


def measured_cell(regions, points, temperatures):
    """The design file of an invented cell. Its OCV is noisy, so few points can be dropped."""
    noise, degrees = random.Random(0), [25.0, 0.0, 10.0, 40.0, -10.0][:temperatures]

    def table(count, value):
        soc = [index / (count - 1) for index in range(count)]
        rows = [[value(z, t) for z in soc] for t in sorted(degrees)]
        if temperatures == 1:
            return f"{{ soc = {soc}, values = {rows[0]} }}"
        return f"{{ soc = {soc}, temperature_c = {sorted(degrees)}, values = {rows} }}"

    def ocv_v(z, t):
        shape = 3.4 + 0.75 * z - 0.4 * math.exp(-15 * z) + 0.03 * math.sin(9 * z)
        return shape + 2e-4 * (t - 25) * math.sin(5 * z) + noise.gauss(0, 3e-4)

    def r0_ohm(z, t):
        return (0.02 + 0.01 * math.exp(-8 * z)) * math.exp((25 - t) / 60)

    edges = f"region_edges = {[k / regions for k in range(1, regions)]}" if regions else ""
    return f"""
        [cell]
        capacity_ah = 3.0
        soc_range = [0.05, 0.95]
        ocv = {table(points, ocv_v)}
        r0_ohm = {table(11, r0_ohm)}
        rc = [{{ r_ohm = 0.008, tau_s = 15.0 }}, {{ r_ohm = 0.015, tau_s = 200.0 }}]
        [operation]
        sample_time_s = 1.0
        max_discharge_a = 10.0
        max_charge_a = 5.0
        [errors]
        voltage_v = 0.015
        voltage_noise_v = 0.005
        current_a = 0.03
        [design]
        {edges}
    """


def example_commands(folder):
    gains, cache = folder / "gains.json", {"NUMBA_CACHE_DIR": str(folder / "numba")}
    example = EXAMPLE.read_text().replace(
        '"ocv.csv"', json.dumps(str(EXAMPLE.with_name("ocv.csv")))
    )

    def design(options="", **more):
        (folder / "design.toml").write_text(f"{example}\n[design]\n{options}")
        return measure("design", folder / "design.toml", "-o", folder, repeats=3, **more)

    print_header("command", "time / s", "memory / MB")
    print_row("`--help`", *measure("--help", repeats=3))
    print_row("`design`, with `correct_rc`", *design("correct_rc = true"))
    too_fast = "correct_rc = true\ndecay_rate_per_s = 0.05"
    print_row("the same, refusing a decay rate of 0.05/s", *design(too_fast, status=1))
    print_row("`design`", *design())
    print_row("`verify`", *measure("verify", gains, repeats=3))
    print_row("`stress`, the first time", *measure("stress", gains, **cache))
    print_row("`stress`", *measure("stress", gains, repeats=3, **cache))


def growth(folder):
    headers = "design / s", "memory / MB", "verify / s", "memory / MB"
    print_header("regions", "curve points", "temperatures", "knots kept", *headers)
    for regions, points, temperatures in SIZES:
        (folder / "design.toml").write_text(measured_cell(regions, points, temperatures))
        design = measure("design", folder / "design.toml", "-o", folder, "--force")
        verify = measure("verify", folder / "gains.json")
        observer = json.loads((folder / "gains.json").read_text())["observer"]
        found, knots = f"{len(observer['regions'])}, found", len(observer["lookup"]["soc"])
        print_row(regions or found, points, temperatures, knots, *design, *verify)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        example_commands(Path(scratch))
        print()
        growth(Path(scratch))
