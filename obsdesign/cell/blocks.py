"""The adversary's last block of samples, by which it keeps every block within `errors.block`."""

from typing import NamedTuple

import numpy as np

from obsdesign.cell.adversary import Plant
from obsdesign.core.arrays import Array
from obsdesign.runtime.compiled import inlined
from obsdesign.runtime.interpolation import Position, across, locate

# The columns of a sample. The filtered currents follow, then the outputs before the RC pairs' drop.
SOC, CURRENT, LOAD, HYSTERESIS, FILTERED = range(5)


class Window(NamedTuple):
    """Rings, in which a sample replaces the one a block before it."""

    now: Array  # [column]: the sample in hand
    rows: Array  # [place, column]
    sums: Array  # [column]
    loads_a: Array  # [place]: of the block that ended there

    @classmethod
    def empty(cls, plant: Plant) -> "Window":
        places = max(1, plant.block_samples)
        columns = FILTERED + len(plant.polarisation_tau_s) + len(plant.outputs)
        rows = np.zeros((places, columns))
        return cls(np.zeros(columns), rows, np.zeros(columns), np.zeros(places))


@inlined
def model_output(
    p: Plant, output: int, values: Array, weight: float, temperature: Position, growth: float
) -> float:
    """Before the RC pairs' drop, at `weight` times these columns."""
    soc = weight * values[SOC]
    charge = locate(p.soc, soc)
    value = across(p.outputs[output], temperature, charge)
    if output > 0:
        return value
    value -= growth * across(p.r0_ohm, temperature, charge) * (weight * values[CURRENT])
    charge = locate(p.term_soc, soc)
    for term in range(len(p.polarisation_tau_s)):
        r_ohm = growth * across(p.polarisation_ohm[term], temperature, charge)
        value -= r_ohm * weight * values[FILTERED + term]
    half_gap_v = across(p.hysteresis_v, temperature, charge)
    return float(value + half_gap_v * weight * values[HYSTERESIS])


@inlined
def spare_load_a(p: Plant, w: Window, sample: int) -> float:
    """The largest current that this sample's block has room for."""
    others_a = w.sums[LOAD] - w.rows[sample % len(w.rows)][LOAD]
    return float(max(0.0, len(w.rows) * p.max_load_a - others_a))


@inlined
def _replace(w: Window, place: int, column: int, value: float) -> None:
    w.sums[column] += value - w.rows[place][column]
    w.rows[place][column] = value


@inlined
def slide(p: Plant, w: Window, sample: int) -> None:
    """Take in the sample in hand, so far without its outputs."""
    place = sample % len(w.rows)
    for column in range(len(w.now)):
        _replace(w, place, column, w.now[column])
    mean_a = w.sums[LOAD] / len(w.rows) if sample + 1 >= len(w.rows) else 0.0
    w.loads_a[place] = max(mean_a, p.load_kept * w.loads_a[place])


@inlined
def block_error(
    p: Plant,
    w: Window,
    sample: int,
    output: int,
    exact: float,
    lean: float,
    temperature: Position,
    growth: float,
) -> float:
    """The sample's error at the block's limit on the side of `lean`, as far as its block allows."""
    samples, column = len(w.rows), len(w.now) - len(p.outputs) + output
    below = above = p.block_errors[output]
    if output == 0:
        mean_soc = locate(p.term_soc, w.sums[SOC] / min(samples, sample + 1))
        load_a = w.loads_a[sample % samples]
        below += across(p.block_limits[0], temperature, mean_soc)
        above += across(p.block_limits[1], temperature, mean_soc)
        below += across(p.block_limits[2], temperature, mean_soc) * load_a
        above += across(p.block_limits[3], temperature, mean_soc) * load_a
    most = p.output_errors[output]
    error = min(most, above) if lean > 0 else -min(most, below)
    if sample + 1 >= samples:
        at_means = model_output(p, output, w.sums, 1 / samples, temperature, growth)
        centre = samples * at_means - w.sums[column] - exact
        error = min(centre + samples * above, max(centre - samples * below, error))
    _replace(w, sample % samples, column, exact + error)
    return float(error)
