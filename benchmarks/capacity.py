"""The capacity that two cycles of a measured log teach, as a Markdown table.

usage: capacity.py [FOLDER]    (FOLDER holds service/; by default ../shared)

A log is aged by scaling its current by 0.85: the capacity falls to that share, and the resistances
rise by 18 %. Each row is the worst of three runs: the current as logged, and off by the sensor's
whole error either way.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

import obsdesign

shared = Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).resolve().parents[2] / "shared"
if not (shared / "service").is_dir():
    print(f"Skipped: the logs are not at {shared}.")
    sys.exit()
TIME, CURRENT, REFERENCE = "Test Time / s", "Current / A", "Reference SOC / 1"
SHARE = 0.005
FLAGS = {
    "panasonic": {"current_error_a": 0.006},
    "a123": {"current_error_a": 0.0051, "full_charge_every_h": 24},
}


def figures(table, once, age, sign):
    """In per cent: the estimate's error, half the interval, and the second cycle's SOC bound."""
    true_ah = age * np.polyfit(once[REFERENCE], once[CURRENT].cumsum() / 3600, 1)[0]
    log = pd.concat([once] * 2, ignore_index=True).drop(columns=REFERENCE)
    log[TIME] = np.arange(len(log))
    log[CURRENT] *= age
    log[CURRENT] += sign * (SHARE * log[CURRENT].abs() + table.model.errors.current_a)
    replay = obsdesign.replay(table, log)
    low_ah, high_ah = replay.capacity_low_ah, replay.capacity_high_ah
    shares = (
        abs(replay.capacity_ah[-1] / true_ah - 1),
        (high_ah[-1] - low_ah[-1]) / (2 * true_ah),
        np.median(replay.soc_error_bound[len(once) :]),
        np.mean((true_ah < low_ah) | (true_ah > high_ah)),
    )
    return 100 * np.array(shares)


headers = "error / %", "interval / %, either way", "median SOC bound", "outside / %"
print(f"| cell | capacity | {' | '.join(headers)} |")
print("|---" * 6 + "|")
for name, flags in FLAGS.items():
    folder = shared / "service" / name
    spec = obsdesign.fit(
        sorted(folder.glob("train/*.parquet")),
        current_error_share=SHARE,
        capacity_tolerance=0.25,
        learn_capacity=True,
        **flags,
    ).spec
    (once,) = map(pd.read_parquet, folder.glob("test/*.parquet"))
    table = obsdesign.design(spec)
    for age in (1, 0.85):
        worst = np.max([figures(table, once, age, sign) for sign in (0, 1, -1)], axis=0)
        print(f"| {name} | {age} | {' | '.join(f'{x:.1f}' for x in worst)} |")
