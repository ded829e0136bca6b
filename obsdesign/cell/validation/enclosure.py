"""Every reading that the model can give along a log, over all that its premises leave free.

Each free quantity is taken at its own worst for each sample, so the ranges err on the wide side.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from obsdesign.cell import response
from obsdesign.cell.table import GainTable
from obsdesign.cell.validation.samples import Range, Samples, hull, true_temperatures_c
from obsdesign.core.arrays import Array
from obsdesign.model.cell import Model, RcPair
from obsdesign.model.curves import as_curve

Point: TypeAlias = tuple[Array, Array | float]  # SOC and temperature
_SOC_SPACING = 0.005
_MAX_SOC_POINTS = 21


@dataclass(frozen=True)
class States:
    """The cell's state at each sample, or its means over each block."""

    soc: Range
    temperature_c: Array  # as read
    current_a: Range
    pairs_v: Range  # of all RC pairs together
    filtered_a: list[Range]
    hysteresis: Range

    def block_means(self, samples: int) -> "States":
        def means(values: Range) -> Range:
            return Range(*(response.block_means(side, samples) for side in values))

        return States(
            means(self.soc),
            response.block_means(self.temperature_c, samples),
            means(self.current_a),
            means(self.pairs_v),
            [means(filtered) for filtered in self.filtered_a],
            means(self.hysteresis),
        )

    def points(self, model: Model) -> Iterator[Point]:
        """SOCs and temperatures across their ranges."""
        width = self.soc.high - self.soc.low
        count = min(1 + 2 * int(np.ceil(width.max() / _SOC_SPACING / 2 - 1e-6)), _MAX_SOC_POINTS)
        for temperature_c in true_temperatures_c(model, self.temperature_c):
            for share in np.linspace(0, 1, count):
                yield self.soc.low + share * width, temperature_c

    def middle(self, model: Model) -> Point:
        return self.soc.middle, self.temperature_c if model.uses_temperature else 25.0


def enclose_states(table: GainTable, samples: Samples) -> States:
    model, current_a, steps_s = table.model, samples.current_a, samples.steps_s
    cell, zeros = model.cell, np.zeros(len(samples))
    soc = Range(*np.clip(samples.soc_range, *cell.soc_range))

    pairs_v = Range(zeros, zeros)
    for pair, first_v in zip(cell.rc, table.claim.initial_rc_error_v, strict=True):
        low_v, high_v = _pair_voltage_v(model, pair, samples, soc, first_v)
        pairs_v = Range(pairs_v.low + low_v, pairs_v.high + high_v)

    filtered_a = []
    firsts_a = table.claim.initial_polarisation_a or ()
    for term, first_a in zip(cell.polarisation or (), firsts_a, strict=True):
        sides = (
            response.relaxed(term.saturated_a(side_a), steps_s / term.tau_s, start_a)
            for side_a, start_a in zip(current_a, (-first_a, first_a), strict=True)
        )
        filtered_a.append(Range(*sides))

    hysteresis = Range(zeros, zeros)
    if cell.hysteresis:
        charge_ah = cell.hysteresis.charge_ah
        hysteresis = Range(
            response.hysteresis_state(current_a.high, steps_s, charge_ah, -1.0),
            response.hysteresis_state(current_a.low, steps_s, charge_ah, 1.0),
        )
    return States(soc, samples.temperature_c, current_a, pairs_v, filtered_a, hysteresis)


def _pair_voltage_v(
    model: Model, pair: RcPair, samples: Samples, soc: Range, first_v: float
) -> Range:
    # A pair that varies follows the SOC through each step, so the next sample's counts too.
    socs = [*soc, *(np.append(side[1:], side[-1]) for side in soc)] if pair.varies else [soc.low]
    tolerated_a, runs = _tolerated(model, samples.current_a), []
    for temperature_c in true_temperatures_c(model, samples.temperature_c):
        for along in socs:
            r_ohm = as_curve(pair.r_ohm)(along, temperature_c)
            time_constants = samples.steps_s / pair.time_constant_at(along, temperature_c)
            runs += [
                response.relaxed(r_ohm * side_a, time_constants, start_v)
                for side_a, start_v in zip(tolerated_a, (-first_v, first_v), strict=True)
            ]
            runs = list(hull(*runs))
    return hull(*runs)


def _tolerated(model: Model, current_a: Range) -> Range:
    """The currents that give the same drops as resistances anywhere within their tolerance."""
    tolerance = model.tolerances.resistance
    return hull(*(max(0.0, 1 + t) * side for side in current_a for t in (-tolerance, tolerance)))


def output_range(model: Model, output: int, states: States, point: Point) -> Range:
    """The readings without their own error, at one SOC and temperature per sample."""
    if output > 0:
        values = model.output_curves[output](*point)
        return Range(values, values)
    current_a = _tolerated(model, states.current_a)
    filtered_a = [_tolerated(model, filtered) for filtered in states.filtered_a]
    low_v = response.voltage_v(
        model.cell, *point, current_a.high, [a.high for a in filtered_a], states.hysteresis.low
    )
    high_v = response.voltage_v(
        model.cell, *point, current_a.low, [a.low for a in filtered_a], states.hysteresis.high
    )
    loose_v = model.tolerances.hysteresis_v
    return Range(low_v - states.pairs_v.high - loose_v, high_v - states.pairs_v.low + loose_v)
