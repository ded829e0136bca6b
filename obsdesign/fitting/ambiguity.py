"""How far apart two SOCs can lie that one block cannot tell apart.

This is an estimate on a grid, for choices and advice. `design` proves the bound.
"""

from dataclasses import dataclass

import numpy as np

from obsdesign.model.cell import BlockErrors, Model
from obsdesign.model.curves import as_curve

_POINTS = 401


@dataclass(frozen=True)
class Ambiguity:
    low: float
    high: float
    temperature_c: float

    @property
    def half_width(self) -> float:
        return (self.high - self.low) / 2


def expected_bound(
    model: Model, block: BlockErrors, load_a: float, soc_range: tuple[float, float] | None = None
) -> float:
    """A fixed bound is half the widest ambiguity, or the floor if that is more."""
    soc, floor = np.linspace(*(soc_range or model.cell.soc_range), _POINTS), 0.0
    for knot_c in model.temperature_knots_c:
        hysteresis = model.cell.hysteresis
        gap_v = as_curve(hysteresis.voltage_v if hysteresis else 0.0)(soc, knot_c)
        ocv_v, (below_v, above_v) = model.cell.ocv(soc, knot_c), block.limits_v(soc, knot_c, 0.0)
        apart_v = np.subtract.outer(ocv_v, ocv_v)  # as [estimate, true SOC]
        alike = (-below_v - gap_v <= apart_v) & (apart_v <= above_v + gap_v)
        for sensor in model.sensors.values():
            readings = sensor.curve(soc, knot_c)
            alike &= np.abs(np.subtract.outer(readings, readings)) <= (sensor.block_error or 0)
        floor = max(floor, float(np.abs(np.subtract.outer(soc, soc))[alike].max()))
    return max(floor, widest_ambiguity(model, block, load_a, soc_range).half_width)


def widest_ambiguity(
    model: Model, block: BlockErrors, load_a: float, soc_range: tuple[float, float] | None = None
) -> Ambiguity:
    cell, found = model.cell, []
    soc = np.linspace(*(soc_range or cell.soc_range), _POINTS)
    drops = [(cell.r0_ohm, load_a)]
    drops += [(t.r_ohm, float(t.saturated_a(load_a))) for t in cell.polarisation or ()]
    for knot_c in model.temperature_knots_c:
        gap_v = as_curve(cell.hysteresis.voltage_v if cell.hysteresis else 0.0)(soc, knot_c)
        ocv_v, (below_v, above_v) = cell.ocv(soc, knot_c), block.limits_v(soc, knot_c, load_a)
        # As [emptier SOC, fuller SOC].
        overlap_v = np.subtract.outer(ocv_v + gap_v + above_v, ocv_v - gap_v - below_v)
        for r_ohm, through_a in drops:
            values_ohm = as_curve(r_ohm)(soc, knot_c)
            overlap_v += through_a * np.abs(np.subtract.outer(values_ohm, values_ohm))
        alike = overlap_v >= 0
        for sensor in model.sensors.values():
            readings = sensor.curve(soc, knot_c)
            alike &= np.abs(np.subtract.outer(readings, readings)) <= 2 * (sensor.block_error or 0)
        lows, highs = np.nonzero(alike)
        widest = np.argmax(highs - lows)
        found.append(Ambiguity(float(soc[lows[widest]]), float(soc[highs[widest]]), knot_c))
    return max(found, key=lambda each: each.half_width)
