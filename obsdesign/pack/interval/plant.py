"""Simulated cells in series, for `simulate` and `stress`. It reads the model, and no table."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from obsdesign.core.arrays import Array
from obsdesign.model.curves import as_curve
from obsdesign.pack.interval.model import IntervalPackModel
from obsdesign.runtime.compiled import compiled


class Course(NamedTuple):
    """What the voltage depends on, as [row, cell] at the start of each row's current."""

    soc: Array
    temperature_c: Array
    current_a: Array
    hysteresis: Array
    rc_v: Array  # summed over the pairs
    filtered_a: Array  # [term, row, cell]


@dataclass
class Plant:
    """The true values and the present state of every cell; the last axis is the cell."""

    model: IntervalPackModel
    capacity_factors: Array
    resistance_factors: Array  # [R0, each RC pair, then each polarisation]
    soc: Array
    hysteresis: Array
    lags: Array  # [each pair's voltage, then each polarisation's current]

    @classmethod
    def at_rest(cls, model: IntervalPackModel, soc: Array) -> Self:
        """Cells that have just their listed values."""
        cells = model.cells
        unlisted = np.ones((len(model.cell.polarisation or ()), cells.count))
        factors = np.vstack([cells.resistance_factors, unlisted])
        zeros = np.zeros(factors.shape)
        return cls(model, np.array(cells.capacity_factors), factors, soc, zeros[0], zeros[1:])

    def run(self, current_a: Array, temperature_c: Array, held_s: Array) -> Course:
        """Each cell has its own current and temperature, as [row, cell]."""
        cell, held_s = self.model.cell, held_s[:, None]
        moved_ah = current_a * held_s / 3600
        capacity_ah = self.capacity_factors * as_curve(cell.capacity_ah)(0.0, temperature_c)
        removed = np.where(current_a < 0, cell.coulombic_efficiency, 1) * moved_ah / capacity_ah
        soc = self.soc - np.cumsum(removed, axis=0) + removed
        self.soc = soc[-1] - removed[-1]
        rc_v, each = np.zeros(soc.shape), np.ones(soc.shape)
        for j, pair in enumerate(cell.rc):
            r_ohm = self.resistance_factors[1 + j] * as_curve(pair.r_ohm)(soc, temperature_c)
            decays = held_s / pair.time_constant_at(soc, temperature_c)
            rc_v += _approach(self.lags[j], r_ohm * current_a, decays)
        filtered_a = [
            _approach(self.lags[k], term.saturated_a(current_a), each * held_s / term.tau_s)
            for k, term in enumerate(cell.polarisation or (), start=len(cell.rc))
        ]
        decays = np.abs(moved_ah) / (cell.hysteresis.charge_ah if cell.hysteresis else np.inf)
        hysteresis = _approach(self.hysteresis, -np.sign(current_a), decays)
        terms = np.reshape(filtered_a, (-1, *soc.shape))
        return Course(soc, temperature_c, current_a, hysteresis, rc_v, terms)

    def voltages_v(self, course: Course) -> Array:
        cell, at = self.model.cell, (course.soc, course.temperature_c)
        r0_ohm = self.resistance_factors[0] * as_curve(cell.r0_ohm)(*at)
        voltages_v = cell.ocv(*at) - r0_ohm * course.current_a - course.rc_v
        factors = self.resistance_factors[1 + len(cell.rc) :]
        for term, factor, lag_a in zip(
            cell.polarisation or (), factors, course.filtered_a, strict=True
        ):
            voltages_v -= factor * as_curve(term.r_ohm)(*at) * lag_a
        if cell.hysteresis:
            voltages_v += as_curve(cell.hysteresis.voltage_v)(*at) * course.hysteresis
        return np.asarray(voltages_v)


@compiled
def _approach(values: Array, targets: Array, time_constants: Array) -> Array:
    """Move `values` toward each row's targets in turn, and return them as they were before."""
    course = np.empty(targets.shape)
    for row in range(len(targets)):
        for cell in range(len(values)):
            course[row, cell] = values[cell]
            share = -np.expm1(-time_constants[row, cell])
            values[cell] += share * (targets[row, cell] - values[cell])
    return course
