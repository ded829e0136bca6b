"""Two packs, far apart in SOC, that keep every premise of a fit and read alike for ever.

No estimator can be nearer to both than half their distance, so no fixed bound can be less.

usage: pack_twins.py DESIGN.toml    (the fit of service/panasonic/train, with blocks of 30 s)
"""

import sys

import numpy as np
import pandas as pd
from scipy.linalg import circulant
from scipy.optimize import linprog
from scipy.signal import lfilter

import obsdesign
from obsdesign.pack import PackSpec

BLOCK, PERIOD, LOWEST, DISTANCE = 30, 900, 0.0501, 0.28
#: Row k takes the mean of the block that ends at sample k of a signal with that period.
MEAN = circulant(np.arange(PERIOD) < BLOCK) / BLOCK


def drive(spec):
    """A heavy ripple with no net charge, which fades to one light block while the pack charges."""
    ripple_a = np.full(PERIOD // BLOCK, 0.995 * spec.operation.max_load_a)
    fading = np.exp(np.arange(3, -1, -1) * BLOCK / spec.errors.block.load_memory_s)
    ripple_a[-4:] = np.minimum([6.7, 5.2, 4.1, 3.55], 0.995 * spec.design.light_load_a * fading)
    charging_a = np.array([0.5, 1.0, 1.5, 2.0])
    mean_a = np.append(
        np.full(len(ripple_a) - 4, charging_a.sum() / (len(ripple_a) - 4)), -charging_a
    )
    return np.repeat(mean_a, BLOCK) + np.repeat(ripple_a, BLOCK) * np.resize([1, -1], PERIOD)


def allowed(spec, current_a, least_soc):
    """A cell's SOC, and the least and the most that each sample and each block's mean may read."""
    cell, block = spec.cell, spec.errors.block
    removed = (np.cumsum(current_a) - current_a) / 3600 / cell.capacity_ah
    soc, lags_a = least_soc + removed.max() - removed, []
    for term in cell.polarisation:
        kept = np.exp(-1 / term.tau_s)
        lags_a.append(lfilter([0, 1 - kept], [1, -kept], np.tile(current_a, 20))[-PERIOD:])

    def model_v(soc, current_a, *lags_a):
        drops_v = (t.r_ohm(soc) * lag_a for t, lag_a in zip(cell.polarisation, lags_a, strict=True))
        return cell.ocv(soc) - cell.r0_ohm(soc) * current_a - sum(drops_v)

    load_a = MEAN @ np.abs(current_a)
    assert load_a.max() <= spec.operation.max_load_a
    for _ in range(PERIOD // BLOCK):
        load_a = np.maximum(load_a, np.roll(load_a, BLOCK) * np.exp(-BLOCK / block.load_memory_s))
    below_v, above_v = block.limits_v(MEAN @ soc, 25.0, load_a)
    signals, error_v = (soc, current_a, *lags_a), spec.errors.voltage_v
    sample_v, block_v = model_v(*signals), model_v(*(MEAN @ signal for signal in signals))
    lows_v = np.append(sample_v - error_v, block_v - below_v)
    return soc, lows_v, np.append(sample_v + error_v, block_v + above_v)


def main(path):
    spec = obsdesign.Spec.from_file(path)
    current_a = drive(spec)
    socs, lows_v, highs_v = zip(
        *(allowed(spec, current_a, LOWEST + gap) for gap in (0.0, DISTANCE)), strict=True
    )
    rows = np.vstack([np.eye(PERIOD), MEAN])
    rows, limits_v = np.vstack([rows, -rows]), np.append(np.min(highs_v, 0), -np.max(lows_v, 0))
    margin = np.ones((len(rows), 1))
    found = linprog([0] * PERIOD + [-1], np.hstack([rows, margin]), limits_v, bounds=(None, None))
    voltage_v = found.x[:-1]
    spare_v = (limits_v - rows @ voltage_v).min()
    print(
        f"One voltage fits cells {100 * DISTANCE:g} points apart: {1000 * spare_v:.2f} mV to spare."
    )

    sections = {name: getattr(spec, name) for name in ("cell", "operation", "errors", "tolerances")}
    wishes = spec.design.model_dump(exclude_defaults=True)
    table = obsdesign.design(PackSpec(**sections, pack={"cells": 96}, design=wishes))
    log = {"Test Time / s": np.arange(8 * PERIOD), "Current / A": -np.tile(current_a, 8)}
    log |= {f"Cell Voltage {n} / V": np.tile(voltage_v, 8) for n in range(1, 97)}
    result = obsdesign.replay(table, pd.DataFrame(log))
    low, high = (end[-PERIOD:] for end in result.intervals["min"])
    holds = all(np.all((low <= soc) & (soc <= high)) for soc in socs)
    print(f"Flags raised: {np.bitwise_or.reduce(result.flags)}. The interval holds both: {holds}.")
    print(f"The running bound peaks at {100 * result.soc_error_bound[-PERIOD:].max():.1f} points.")


if __name__ == "__main__":
    main(sys.argv[1])
