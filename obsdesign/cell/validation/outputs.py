"""Each output's error against its bounds: on every sample, and on every block."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from obsdesign.cell.response import block_loads_a, block_means
from obsdesign.cell.table import GainTable
from obsdesign.cell.validation.enclosure import Point, States, enclose_states, output_range
from obsdesign.cell.validation.findings import (
    Finding,
    at_least,
    by_last_sample,
    judged,
    not_tested,
    share,
    worst_row,
)
from obsdesign.cell.validation.limits import soc_excess, temperature_excess_c
from obsdesign.cell.validation.samples import Range, Samples, hull
from obsdesign.core.arrays import Array
from obsdesign.model.cell import Model

Limits: TypeAlias = Callable[[Point], tuple[Array | float, Array | float]]  # below, and above
_ROUNDING = 1e-9  # of an output's size


@dataclass(frozen=True)
class Residuals:
    """An output less the model, per sample or per block at its last sample; NaN if not tested."""

    output: str
    unit: str
    of_blocks: bool
    error: Array
    free: Range  # what the premises explain with no error at all
    allowed: Range  # and with the stated one
    load_a: Array | None = None

    @property
    def outside(self) -> Array:
        return np.abs(self.allowed.distance(self.error))

    def side(self, above: bool) -> tuple[Array, Array]:
        """The error on one side that nothing else explains, and the bound on it."""
        if above:
            return np.maximum(self.error - self.free.high, 0), self.allowed.high - self.free.high
        return np.maximum(self.free.low - self.error, 0), self.free.low - self.allowed.low

    def amount(self, value: float) -> str:
        return f"{1000 * value:.4g} mV" if self.unit == "V" else f"{value:.4g} {self.unit}"


def find_residuals(table: GainTable, samples: Samples) -> Iterator[Residuals]:
    model = table.model
    # The model says nothing beyond its ranges, which are premises of their own.
    covered = soc_excess(model, samples) <= 0
    if model.uses_temperature:
        covered &= temperature_excess_c(model, samples) <= 0
    covered &= np.isfinite(samples.log.current_a)
    readings = [np.where(covered, values, np.nan) for values in samples.log.measurements.T]
    states = enclose_states(table, samples)
    for output, error in enumerate(model.output_errors):
        yield _residuals(model, samples, output, readings[output], states, _fixed(error))

    block, size = model.errors.block, model.block_samples
    if block is None:
        return
    if len(samples) < size:
        unknown = np.full(len(samples), np.nan)
        for name, unit in zip(model.output_names, model.output_units, strict=True):
            yield Residuals(name, unit, True, unknown, hull(unknown), hull(unknown))
        return
    memories = block.duration_s / block.load_memory_s
    load_a = block_loads_a(samples.current_a.magnitudes().high, size, memories)
    faded = np.exp(-memories * (1 + np.arange(len(load_a)) // size))
    load_a = np.maximum(load_a, (table.claim.initial_load_a or 0.0) * faded)
    limits: list[Limits] = [lambda point: block.limits_v(*point, load_a)]
    limits += [_fixed(sensor.block_error or sensor.error) for sensor in model.sensors.values()]
    # Samples either side of a gap are no block.
    steps = samples.steps_s / model.operation.sample_time_s
    gaps = np.cumsum(np.append(0, steps[:-1] > 1.5 + _ROUNDING))
    whole, states = gaps[size - 1 :] == gaps[: len(load_a)], states.block_means(size)
    for output, limit in enumerate(limits):
        means = np.where(whole, block_means(readings[output], size), np.nan)
        yield _residuals(model, samples, output, means, states, limit, load_a)


def _fixed(error: float) -> Limits:
    return lambda _: (error, error)


def _residuals(
    model: Model,
    samples: Samples,
    output: int,
    readings: Array,
    states: States,
    limits: Limits,
    load_a: Array | None = None,
) -> Residuals:
    middle = output_range(model, output, states, states.middle(model)).middle
    free = allowed = Range(middle, middle)
    for point in states.points(model):
        (low, high), (below, above) = output_range(model, output, states, point), limits(point)
        free, allowed = hull(*free, low, high), hull(*allowed, low - below, high + above)
    rounding = _ROUNDING * np.abs(middle)
    error, *sides = (
        by_last_sample(samples, values - middle)
        for values in (readings, *free, allowed.low - rounding, allowed.high + rounding)
    )
    return Residuals(
        model.output_names[output],
        model.output_units[output],
        load_a is not None,
        error,
        Range(*sides[:2]),
        Range(*sides[2:]),
        None if load_a is None else by_last_sample(samples, load_a),
    )


def check_residuals(samples: Samples, residuals: Residuals) -> Iterator[Finding]:
    name = residuals.output
    if not residuals.of_blocks:
        key = "errors.voltage_v" if name == "voltage" else f"sensors.{name}.error"
        yield _check(samples, residuals, f"{name} samples", key, (False, True))
    elif name != "voltage":
        key = f"sensors.{name}.block_error"
        yield _check(samples, residuals, f"{name} blocks", key, (False, True))
    else:
        for side in ("below", "above"):
            key = f"errors.block.{side}_v"
            yield _check(samples, residuals, f"voltage blocks, {side}", key, (side == "above",))


def _check(
    samples: Samples, residuals: Residuals, check: str, key: str, sides: tuple[bool, ...]
) -> Finding:
    if np.isnan(residuals.error).all():
        what = "whole block" if residuals.of_blocks else "sample"
        return not_tested(samples, check, f"The log has no {what} within the model's ranges.")
    above = residuals.error > residuals.free.high if len(sides) == 2 else np.array(sides[0])
    error, bound = np.where(above, residuals.side(True), residuals.side(False))
    used = share(error, bound)
    row = worst_row(used)
    detail = (
        f"The {'mean' if residuals.of_blocks else 'reading'} lies {residuals.amount(error[row])} "
        f"{'above' if residuals.error[row] > 0 else 'below'} the model at its nearest; "
        f"the bound is {residuals.amount(bound[row])}."
    )
    if error[row] == 0:
        detail = "It is never further from the model than the other premises explain."
    mend = f"Raise {key} to {at_least(np.nanmax(error))}"
    if key.startswith("errors.block"):
        low, high = np.percentile(samples.soc[error > bound], [0, 100]) if used[row] > 1 else (0, 0)
        mend = (
            f"Raise {key} by {at_least(np.nanmax(error - bound))} from SOC {low:.2f} to {high:.2f}"
        )
    return judged(
        samples,
        check,
        error - bound,
        residuals.unit,
        detail=detail,
        mend=f"{mend}, or fit again with this log and validate on another.",
        used=used,
        load_a=residuals.load_a,
    )
