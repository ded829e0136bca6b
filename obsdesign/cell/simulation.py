"""A simulated log of a model, for trying an observer before there is hardware."""

from itertools import accumulate
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from obsdesign.cell import response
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
    current_error_share: float = 0.0,
    initial_hysteresis: float = 0.0,
) -> "pd.DataFrame":
    """Simulate a log of a single cell that starts at rest, with its true SOC.

    Parameters
    ----------
    model : Spec or GainTable
        The cell and its conditions; not a path.
    current_a : array_like, optional
        The true current in A, one value per sample, positive for discharge. Without it, DST
        profiles take the cell down its SOC range and back.
    initial_soc : float, optional
        The true SOC at the start; by default just under the top of the range.
    cycles : int, default 1
        How many times the DST profiles go down and back.
    current_offset_a : float, default 0.0
        Added to the current that is read, in A, towards discharge.
    temperature_c : float or array_like, optional
        In degC; with `current_a`, it may have one value per sample. By default 25, or the nearest
        that the model covers.
    noise : bool, default True
        Add Gaussian noise of the stated RMS to the voltage and the sensors. It is cut off at the
        error bounds, and scaled down if a block's mean would leave `errors.block`.
    seed : int, default 0
        Seeds the random numbers.
    current_error_share : float, default 0.0
        The share by which the current is read too large.
    initial_hysteresis : float, default 0.0
        From -1, after a discharge, to 1.

    Returns
    -------
    pandas.DataFrame
        A log for `replay`, in which positive current charges. `Reference SOC / 1` is the truth.

    Raises
    ------
    InputError
        If an argument is out of range, or the model is of another family.

    Examples
    --------
    With `spec` from `help(obsdesign)`:

    >>> import obsdesign
    >>> log = obsdesign.simulate(spec, current_a=[3.0] * 361, initial_soc=0.9)
    >>> print(log["Reference SOC / 1"].round(3).iloc[-1])
    0.8
    """
    import pandas as pd

    refuse_other_families(model, "model", "simulate")
    model = model.model if isinstance(model, GainTable) else model
    cell, step_s = model.cell, model.operation.sample_time_s
    if temperature_c is None:
        known_c = model.operation.tested_temperature_c or model.temperature_range_c
        temperature_c = float(np.clip(25.0, *known_c))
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
    if not -1 <= initial_hysteresis <= 1:
        raise InputError(f"initial_hysteresis: give -1 to 1 (got {initial_hysteresis}).")
    if not -1 < current_error_share < 1:
        raise InputError(f"current_error_share: give -1 to 1 (got {current_error_share}).")
    current = (
        _dst_cycles(model, start, float(soc_per_a), cycles)
        if current_a is None
        else np.asarray(current_a, float)
    )
    if current.ndim != 1 or len(current) == 0 or not np.isfinite(current).all():
        raise InputError("current_a: give one finite number per sample.")
    drops = _soc_drops(model, current, soc_per_a)
    soc = start - np.concatenate([[0.0], np.cumsum(drops)[:-1]])
    h = np.zeros(len(soc))
    if cell.hysteresis:
        charge_ah = cell.hysteresis.charge_ah
        h = response.hysteresis_state(current, step_s, charge_ah, initial_hysteresis)
    filtered_a = response.filtered_currents_a(cell, current, step_s)
    outputs = _outputs(model, soc, degrees, current, h, *filtered_a)
    for pair in cell.rc:
        outputs[:, 0] -= _pair_voltage(pair, step_s, current, soc, drops, degrees)
    if noise:
        outputs += _noise(model, seed, soc, degrees, current, h, *filtered_a)
    return pd.DataFrame(
        {
            logs.TIME: step_s * np.arange(len(current)),
            logs.CURRENT: -((1 + current_error_share) * current + current_offset_a),
            **dict(zip(model.output_columns, outputs.T, strict=True)),
            logs.TEMPERATURE: degrees,
            logs.REFERENCE_SOC: soc,
        }
    )


def _outputs(
    model: Model, soc: Array, degrees: Array, current_a: Array, h: Array, *filtered_a: Array
) -> Array:
    """`[row, output]`, before the RC pairs' drop."""
    volts = response.voltage_v(model.cell, soc, degrees, current_a, filtered_a, h)
    return np.column_stack([volts, *(curve(soc, degrees) for curve in model.output_curves[1:])])


def _noise(model: Model, seed: int, *course: Array) -> Array:
    """`course` holds the arguments of `_outputs`."""
    limits, rows = np.array(model.output_errors), len(course[0])
    noise = np.random.default_rng(seed).normal(0, model.output_noises, (rows, len(limits)))
    noise = np.clip(noise, -limits, limits)
    block, samples = model.errors.block, model.block_samples
    if block is None or rows < samples:
        return noise

    def means(columns: Array) -> Array:
        return np.column_stack([response.block_means(column, samples) for column in columns.T])

    mean_course = means(np.column_stack(np.broadcast_arrays(*course))).T
    # A curved model's mean is not its value at the means, which uses up a part of the bounds.
    curvature = means(_outputs(model, *course)) - _outputs(model, *mean_course)
    loads_a = response.block_loads_a(course[2], samples, block.duration_s / block.load_memory_s)
    sensors = [np.full(len(loads_a), sensor.block_error) for sensor in model.sensors.values()]
    limits_v = block.limits_v(mean_course[0], mean_course[1], loads_a)
    below, above = (np.column_stack([limit_v, *sensors]) for limit_v in limits_v)
    mean_noise = means(noise)
    room = np.maximum(1e-30, np.where(mean_noise > 0, above - curvature, below + curvature))
    return np.asarray(noise / np.maximum(1.0, 1.001 * (np.abs(mean_noise) / room).max(axis=0)))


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
        if operation.max_load_a is not None:
            block = _within_load(model, block)
            legs.append(np.zeros(model.block_samples))  # so that no block spans two legs
        per_block = abs(_soc_drops(model, block, soc_per_a).sum())
        repeats = int(min((high - low) / per_block + 2, (_MAX_ROWS - rows) / len(block)))
        path = soc - np.cumsum(_soc_drops(model, np.tile(block, repeats), soc_per_a))
        ends = np.flatnonzero((path - goal) * np.sign(peak_a) < 0.01 * (high - low))
        legs.append(np.tile(block, repeats)[: ends[0] if len(ends) else None])
        soc, rows = float(path[len(legs[-1]) - 1]) if len(legs[-1]) else soc, rows + len(legs[-1])
    return np.concatenate(legs)


def _within_load(model: Model, current_a: Array) -> Array:
    """Scaled so that it can be repeated within `operation.max_load_a`."""
    repeated_a = np.resize(np.abs(current_a), len(current_a) + model.block_samples)
    load_a = float(response.block_means(repeated_a, model.block_samples).max())
    return current_a * min(1.0, 0.999 * model.max_load_a / load_a)
