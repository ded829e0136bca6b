"""A simulated log of a model, for trying an observer before there is hardware."""

from itertools import accumulate
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from obsdesign.cell.sources import refuse_other_families
from obsdesign.cell.table import GainTable
from obsdesign.core.arrays import Array
from obsdesign.core.errors import InputError
from obsdesign.files import logs
from obsdesign.model.cell import Model, RcPair
from obsdesign.model.curves import as_curve

if TYPE_CHECKING:
    import pandas as pd

# The USABC Dynamic Stress Test: (seconds, share of the peak discharge), here applied to current.
_DST_STEPS = (
    *((16, 0.0), (28, 0.125), (12, 0.25), (8, -0.125)),
    *((16, 0.0), (24, 0.125), (12, 0.25), (8, -0.125)) * 2,
    *((16, 0.0), (36, 0.125), (8, 1.0), (24, 0.625), (8, -0.25), (32, 0.25), (8, -0.5), (44, 0.0)),
)
_MAX_ROWS = 10_000_000
_SOC_PER_SUBSTEP = 2e-4
_MAX_SUBSTEPS = 256


def simulate(
    model: Model | GainTable,
    *,
    current_a: ArrayLike | None = None,
    initial_soc: float | None = None,
    cycles: int = 1,
    current_offset_a: float = 0.0,
    temperature_c: ArrayLike | None = None,
    noise: bool = True,
    seed: int = 0,
) -> "pd.DataFrame":
    """Return a log of a spec's or a table's cell, starting at rest, with its true SOC.

    `current_a` has one value per sample, positive for discharge. Without it, DST profiles take
    the cell down its SOC range and back `cycles` times. With `current_a`, `temperature_c` may
    have one value per sample too. The noise is Gaussian with the stated RMS, cut off at the error
    bounds.
    """
    import pandas as pd

    refuse_other_families(model, "model", "simulate")
    model = model.model if isinstance(model, GainTable) else model
    cell, step_s = model.cell, model.operation.sample_time_s
    if temperature_c is None:
        temperature_c = float(np.clip(25.0, *model.temperature_range_c))
    degrees = np.asarray(temperature_c, float)
    per_sample = current_a is not None and degrees.shape == np.shape(current_a)
    if not (np.isfinite(degrees).all() and (degrees.ndim == 0 or per_sample)):
        raise InputError("temperature_c: give a finite number, or one per sample of current_a.")
    soc_per_a = step_s / 3600 / as_curve(cell.capacity_ah)(0.0, degrees)
    start = (
        cell.soc_range[1] - 0.02 * float(np.ptp(cell.soc_range))
        if initial_soc is None
        else initial_soc
    )
    if not 0 <= start <= 1:
        raise InputError(f"initial_soc: give a fraction between 0 and 1 (got {start}).")
    current = (
        _dst_cycles(model, start, float(soc_per_a), cycles)
        if current_a is None
        else np.asarray(current_a, float)
    )
    if current.ndim != 1 or len(current) == 0 or not np.isfinite(current).all():
        raise InputError("current_a: give one finite number per sample.")
    drops = _soc_drops(model, current, soc_per_a)
    soc = start - np.concatenate([[0.0], np.cumsum(drops)[:-1]])
    outputs = np.column_stack([curve(soc, degrees) for curve in model.output_curves])
    outputs[:, 0] -= as_curve(cell.r0_ohm)(soc, degrees) * current
    for pair in cell.rc:
        outputs[:, 0] -= _pair_voltage(pair, step_s, current, soc, drops, degrees)
    if noise:
        limits = np.array(model.output_errors)
        outputs += np.clip(
            np.random.default_rng(seed).normal(0, model.output_noises, outputs.shape),
            -limits,
            limits,
        )
    return pd.DataFrame(
        {
            logs.TIME: step_s * np.arange(len(current)),
            logs.CURRENT: -(current + current_offset_a),
            **dict(zip(model.output_columns, outputs.T, strict=True)),
            logs.TEMPERATURE: degrees,
            logs.REFERENCE_SOC: soc,
        }
    )


def _pair_voltage(
    pair: RcPair, step_s: float, current_a: Array, soc: Array, drops: Array, degrees: Array
) -> Array:
    """The voltage at each sample, from rest. A pair that varies follows the SOC within a step."""
    from scipy.signal import lfilter

    r_ohm = as_curve(pair.r_ohm)
    if not pair.varies:
        decay = np.exp(-step_s / pair.time_constant_s)
        return np.asarray(lfilter([0.0, 1 - decay], [1.0, -decay], r_ohm(0.0, degrees) * current_a))
    substeps = int(np.clip(np.ceil(np.abs(drops).max() / _SOC_PER_SUBSTEP), 1, _MAX_SUBSTEPS))
    kept, added_v = np.ones(len(soc)), np.zeros(len(soc))
    for substep in range(substeps):
        middle = soc - drops * (substep + 0.5) / substeps
        share = np.exp(-step_s / substeps / pair.time_constant_at(middle, degrees))
        kept *= share
        added_v = share * added_v + (1 - share) * r_ohm(middle, degrees) * current_a
    steps = zip(kept, added_v, strict=True)
    return np.fromiter(accumulate(steps, lambda v, s: s[0] * v + s[1], initial=0.0), float)[:-1]


def _soc_drops(model: Model, current_a: Array, soc_per_a: float | Array) -> Array:
    return soc_per_a * np.where(
        current_a < 0, model.cell.coulombic_efficiency * current_a, current_a
    )


def _dst_cycles(model: Model, start: float, soc_per_a: float, cycles: int) -> Array:
    operation, (low, high) = model.operation, model.cell.soc_range
    seconds, shares = np.array(_DST_STEPS).T
    times_s = np.arange(0, seconds.sum(), min(operation.sample_time_s, 4.0))
    profile = shares[np.searchsorted(np.cumsum(seconds), times_s, side="right")]
    limits_a = -operation.max_charge_a, operation.max_discharge_a
    legs, soc, rows = [np.zeros(1)], start, 0
    for peak_a, goal in [(limits_a[1], low), (limits_a[0], high)] * cycles:
        if peak_a == 0:
            continue
        block = np.clip(peak_a * profile, *limits_a)
        per_block = abs(_soc_drops(model, block, soc_per_a).sum())
        repeats = int(min((high - low) / per_block + 2, (_MAX_ROWS - rows) / len(block)))
        path = soc - np.cumsum(_soc_drops(model, np.tile(block, repeats), soc_per_a))
        ends = np.flatnonzero((path - goal) * np.sign(peak_a) < 0.01 * (high - low))
        legs.append(np.tile(block, repeats)[: ends[0] if len(ends) else None])
        soc, rows = float(path[len(legs[-1]) - 1]) if len(legs[-1]) else soc, rows + len(legs[-1])
    return np.concatenate(legs)
