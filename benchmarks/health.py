"""The accuracy figures of docs/health.md.

usage: health.py [SHARED]

The first table needs nothing. The others need the Panasonic logs in SHARED, by default ../shared.
"""

import math
import sys
import tempfile
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd

import obsdesign
from obsdesign.files.logs import read_log
from obsdesign.health import HealthFlag, HealthSpec

ROOT = Path(__file__).resolve().parent.parent
EXAMPLE = ROOT / "examples" / "health" / "design.toml"
SETTLED_S = 900
DRIVES = {
    25: ["test/25degc-us06", "test/25degc-la92", "test/25degc-hwfta"],
    10: ["cold/10degc-us06", "cold/10degc-hwfet"],
    0: ["cold/0degc-us06", "cold/0degc-hwfet"],
}
COMPARED_SOC = (0.35, 0.85)


def aged_cell(seed, ambient_c=25.0, age=1.6, seconds=3600):
    """A log of the example's cell, written without the package; its true resistance ratio.

    It differs from the model: the resistances follow Arrhenius' law in the core's temperature, the
    sensor is on the cooler surface, the capacitance does not age, and 15 % of the capacity is gone.
    """
    rng = np.random.default_rng(seed)
    ocv = tomllib.loads(EXAMPLE.read_text())["cell"]["ocv"]
    soc, rc_v, core_c, surface_c, current_a, rows = 0.85, 0.0, ambient_c, ambient_c, 0.0, []
    for time_s in range(seconds):
        if rng.random() < 0.12:
            current_a = rng.uniform(-5.5, 9.0 if soc > 0.25 else 5.0)
        for part in range(10):
            warmth = age * math.exp(2200 * (1 / (273.15 + core_c) - 1 / 298.15))
            r0_ohm, r1_ohm = 0.0213 * warmth, 0.0116 * warmth
            if part == 0:
                voltage_v = np.interp(soc, ocv["soc"], ocv["values"]) - r0_ohm * current_a - rc_v
                read = rng.normal([voltage_v, -current_a, surface_c], [0.0015, 0.006, 0.1])
                rows.append([time_s, *read, soc])
            heat_w, flow_w = r0_ohm * current_a**2 + rc_v**2 / r1_ohm, (core_c - surface_c) / 1.0
            core_c += 0.1 * (heat_w - flow_w) / 40
            surface_c += 0.1 * (flow_w - (surface_c - ambient_c) / 12) / 5
            rc_v += 0.1 * (current_a - rc_v / r1_ohm) / (25 / 0.0116)
            soc -= 0.1 * current_a / (3600 * 3.0 * 0.85)
    columns = ["Test Time / s", "Voltage / V", "Current / A", "Surface Temperature / degC"]
    aged_ohm, new_ohm = (k * (0.0213 + 0.0116 * -math.expm1(-2 / (25 * k))) for k in (age, 1))
    return pd.DataFrame(rows, columns=[*columns, "Reference SOC / 1"]), aged_ohm / new_ohm


def example_without_term(ambient_c):
    """The fit alone, with no sensor: the tables are read at the ambient temperature."""
    spec = tomllib.loads(EXAMPLE.read_text())
    del spec["health"]["resistance_error"], spec["health"]["proof"]
    spec["health"] |= {"temperature_term": False, "operating_temperature_c": ambient_c}
    return obsdesign.design(HealthSpec(**spec))


def settled_errors(table, log, ratio):
    """The relative error of the resistance, and the SOC's, from a first SOC 35 points off."""
    result = obsdesign.replay(table, log, initial_soc=0.5)
    late = result.time_s >= SETTLED_S
    return result.resistance_ratio[late] / ratio - 1, (result.soc - result.reference_soc)[late]


def simulated():
    print(
        "| ambient / degC | self-heating / K | worst error with the term / % | "
        "without / % | RMS SOC error / points |"
    )
    with_term = obsdesign.design(EXAMPLE)
    for ambient_c in (15.0, 25.0, 35.0):
        runs = [aged_cell(seed, ambient_c) for seed in range(10)]
        heating = max(log["Surface Temperature / degC"].max() for log, _ in runs) - ambient_c
        on, off = (
            np.hstack([settled_errors(table, *run) for run in runs])
            for table in (with_term, example_without_term(ambient_c))
        )
        worst_on, worst_off = (100 * np.abs(errors[0]).max() for errors in (on, off))
        soc = 100 * np.sqrt(np.mean(on[1] ** 2))
        print(f"| {ambient_c:g} | {heating:.1f} | {worst_on:.1f} | {worst_off:.1f} | {soc:.2f} |")


def pulse_test(shared, chamber_c, pulse_s):
    """The SOC and resistance of each 2C discharge pulse, and their mean surface temperature."""
    (path,) = (shared / "files" / "logs").glob(f"* {chamber_c}degC_5?ulse_HPPC*.mat")
    log = read_log(path, needs_temperature=True)
    time_s, voltage_v, on = log.time_s, log.measurements[:, 0], log.current_a > 0.1
    found = []
    for start in np.flatnonzero(on[1:] & ~on[:-1]) + 1:
        rows = slice(start, start + np.argmin(on[start:]))
        lasted_s = time_s[rows] - time_s[start - 1]
        if len(lasted_s) and lasted_s[-1] > pulse_s - 0.15 and 5 < log.current_a[rows][-1] < 7:
            drop_v = voltage_v[start - 1] - np.interp(pulse_s, lasted_s, voltage_v[rows])
            soc = 1 - log.charge_ah[start] / 2.995
            found.append([soc, drop_v / log.current_a[rows][-1], log.temperature_c[start]])
    soc, ohm, celsius = np.transpose(sorted(found))
    return soc, ohm, celsius.mean()


def pulse_ohm(tests, soc, celsius):
    """Linear in SOC; the logarithm is linear in temperature, and goes on so beyond the tests."""
    from scipy.interpolate import make_interp_spline

    grid_c = [test[2] for test in tests]
    weights = make_interp_spline(grid_c, np.eye(len(tests)), k=1)(celsius)
    logs = np.transpose([np.log(np.interp(soc, *test[:2])) for test in tests])
    return np.exp((weights * logs).sum(axis=-1))


def panasonic_table(shared, pulse_s, warmth=None):
    """The cell as fitted to the 25 degC training drives. `warmth` scales it over temperature."""
    folder = shared / "cells" / "panasonic-nca"
    spec = obsdesign.Spec.from_file(folder / "design.toml").model.model_dump(exclude_none=True)
    cell = spec["cell"]
    cell["soc_range"] = [0.2, 1.0]
    if warmth:
        grid = {"temperature_c": list(warmth)}
        scales = np.array(list(warmth.values()))
        cell["r0_ohm"] |= grid | {"values": np.outer(scales, cell["r0_ohm"]["values"]).tolist()}
        for pair in cell["rc"]:
            pair["r_ohm"] = grid | {"values": (scales * pair["r_ohm"]).tolist()}
        spec["errors"]["temperature_c"] = 1.0
    health = {
        "pulse_s": pulse_s,
        "resistance_range": [0.5, 2.0 if warmth else 4.0],
        "assumed_soc_error": 0.1,
    }
    return obsdesign.design(HealthSpec(**spec, health=health))


def compared(shared, table, drive):
    log = read_log(shared / "cells" / "panasonic-nca" / f"{drive}.csv", needs_temperature=True)
    result = obsdesign.replay(table, log)
    rows = (log.reference_soc > COMPARED_SOC[0]) & (log.reference_soc < COMPARED_SOC[1])
    return result, rows, log.reference_soc[rows], log.temperature_c[rows]


def measured(shared):
    for pulse_s in (2.0, 10.0):
        tests = [pulse_test(shared, chamber_c, pulse_s) for chamber_c in (0, 10, 25)]
        plain = panasonic_table(shared, pulse_s)
        grid_c = [-1.0, 5.0, 10.0, 18.0, 26.5, 35.0]
        at_half = pulse_ohm(tests, np.full(len(grid_c), 0.5), grid_c)
        warm = panasonic_table(
            shared, pulse_s, dict(zip(grid_c, at_half / at_half[4], strict=True))
        )
        print(
            f"\n{pulse_s:g} s resistance; proved bounds",
            plain.claim.resistance_error_bound,
            warm.claim.resistance_error_bound,
        )
        print(
            "| drive | surface / degC | estimate / mOhm | pulses at the "
            "chamber's temperature | at the "
            "surface's | difference / % | least proved bound / points | ratio without the "
            "term | with it | RMS SOC error / points |"
        )
        for (chamber_c, drives), test in zip(DRIVES.items(), tests[::-1], strict=True):
            for drive in drives:
                result, rows, soc, celsius = compared(shared, plain, drive)
                with_term = compared(shared, warm, drive)[0]
                estimate, pulses = (
                    result.resistance_ohm[rows].mean(),
                    pulse_ohm(tests, soc, celsius).mean(),
                )
                figures = [
                    f"{drive.split('-')[-1].upper()} at {chamber_c} degC",
                    f"{celsius.mean():.1f}",
                    *(
                        f"{1000 * ohm:.1f}"
                        for ohm in (estimate, np.interp(soc, *test[:2]).mean(), pulses)
                    ),
                    f"{100 * (estimate / pulses - 1):+.1f}",
                    f"{100 * with_term.resistance_ratio_bound[rows].min():.0f}",
                    *(f"{run.resistance_ratio[rows].mean():.2f}" for run in (result, with_term)),
                    f"{100 * np.sqrt(np.mean((with_term.soc[rows] - soc) ** 2)):.1f}",
                ]
                print("|", " | ".join(figures), "|")


def service_table(shared, folder):
    """What `fit` writes from the training logs, with an empty [health] added."""
    logs = sorted((shared / "service" / "panasonic" / "train").glob("*.parquet"))
    stated = {"current_error_a": 0.006, "current_error_share": 0.005, "capacity_tolerance": 0.01}
    path = obsdesign.fit(logs, **stated).spec.save(folder)
    path.write_text(path.read_text() + "\n[health]\n")
    return obsdesign.design(path)


def aged_replay(table, path, scale):
    """A smaller current for the same voltage is a cell with more resistance and less capacity."""
    log = pd.read_parquet(path)
    log["Current / A"] *= scale
    return obsdesign.replay(table, log)


def proved(shared):
    with tempfile.TemporaryDirectory() as folder:
        table = service_table(shared, folder)
    print(f"\nA fitted cell, whose claim is {table.claim.resistance_error_bound}")
    print("| log | true / % | last ends / % | last estimate / % | rows outside | contradicted |")
    for path in sorted((shared / "service" / "panasonic").glob("*/*.parquet")):
        for scale in (1.0, 0.85, 0.75):
            result = aged_replay(table, path, scale)
            low, high = result.resistance_ratio_low, result.resistance_ratio_high
            print(
                f"| {path.parent.name}/{path.stem} | {100 / scale:.0f} | {100 * low[-1]:.0f} to "
                f"{100 * high[-1]:.0f} | {100 * result.resistance_ratio[-1]:.0f} | "
                f"{np.sum((1 / scale < low) | (1 / scale > high))} | "
                f"{np.count_nonzero(result.flags & HealthFlag.CONTRADICTION)} |"
            )


if __name__ == "__main__":
    simulated()
    data = Path(sys.argv[1]) if len(sys.argv) > 1 else ROOT.parent / "shared"
    if (data / "cells").is_dir():
        proved(data)
        measured(data)
    else:
        print(f"Skipped the measured cell: there is no {data}.")
