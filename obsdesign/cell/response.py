"""The model's own response to a known current and SOC, in doubles: what errors are measured from.

A row's current is the mean over the step that follows it, and `steps_s[k]` is that step's length.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from obsdesign.core.arrays import Array
from obsdesign.model.cell import Cell
from obsdesign.model.curves import as_curve
from obsdesign.runtime.compiled import compiled


@compiled
def _relax(targets: Array, time_constants: Array, first: float) -> Array:
    values = np.empty(len(targets))
    for row in range(len(targets)):
        values[row] = first
        first -= math.expm1(-time_constants[row]) * (targets[row] - first)
    return values


def relaxed(targets: ArrayLike, time_constants: ArrayLike, first: float = 0.0) -> Array:
    """A first-order lag at each row, which then moves towards that row's target for a time."""
    targets, time_constants = (
        np.array(values, float) for values in np.broadcast_arrays(targets, time_constants)
    )
    return _relax(targets, time_constants, float(first))


def hysteresis_state(current_a: Array, steps_s: ArrayLike, charge_ah: float, first: float) -> Array:
    """`h` at each row. It rises with `first`, so runs from -1 and from 1 enclose any other."""
    return relaxed(-np.sign(current_a), np.abs(current_a) * steps_s / (3600 * charge_ah), first)


def filtered_currents_a(cell: Cell, current_a: Array, steps_s: ArrayLike) -> list[Array]:
    """Each polarisation's `i` at each row, from rest."""
    return [
        relaxed(term.saturated_a(current_a), np.asarray(steps_s) / term.tau_s)
        for term in cell.polarisation or ()
    ]


def voltage_v(
    cell: Cell,
    soc: ArrayLike,
    temperature_c: ArrayLike,
    current_a: ArrayLike,
    filtered_a: Sequence[ArrayLike],
    hysteresis: ArrayLike,
) -> Array:
    """The model's voltage before its RC pairs' drop, for a sample or for a block's means."""
    total_v = cell.ocv(soc, temperature_c)
    total_v = total_v - as_curve(cell.r0_ohm)(soc, temperature_c) * np.asarray(current_a)
    for term, through_a in zip(cell.polarisation or (), filtered_a, strict=True):
        total_v = total_v - as_curve(term.r_ohm)(soc, temperature_c) * np.asarray(through_a)
    if cell.hysteresis:
        half_gap_v = as_curve(cell.hysteresis.voltage_v)(soc, temperature_c)
        total_v = total_v + half_gap_v * np.asarray(hysteresis)
    return np.asarray(total_v)


def block_means(values: Array, samples: int) -> Array:
    """The mean of each run of `samples` consecutive rows, by its first row. NaN spoils its runs."""
    if len(values) < samples:
        return np.empty(0)
    return np.convolve(values, np.full(samples, 1 / samples), mode="valid")


def block_loads_a(current_a: Array, samples: int, memories: float) -> Array:
    """Each block's load, by its first row. `memories` is its duration over `load_memory_s`."""
    loads_a, kept = block_means(np.abs(current_a), samples), math.exp(-memories)
    for start in range(samples, len(loads_a), samples):
        later = loads_a[start : start + samples]
        np.fmax(later, kept * loads_a[start - samples : start][: len(later)], out=later)
    return loads_a
