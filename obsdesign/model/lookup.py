"""The model as the runtime holds it: float32 tables on one SOC and one temperature grid."""

from itertools import pairwise
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from obsdesign.core.arrays import Array
from obsdesign.core.records import ExtendedRecord, Float32, Record
from obsdesign.core.rounding import to_float32
from obsdesign.model.cell import Model
from obsdesign.model.curves import Curve, as_curve
from obsdesign.model.nominal import nominal_pair

MAX_KNOTS = 512
_TOLERANCE = 0.005  # of each output's error bound
_LOOSER_OUTSIDE_RANGE = 20.0

Row = tuple[Float32, ...]


class PolarisationTable(Record):
    r_ohm: tuple[Row, ...] = Field(description="[temperature][soc]")
    tau_s: Float32
    saturation_a: Float32 | None


class HysteresisTable(Record):
    voltage_v: tuple[Row, ...] = Field(description="[temperature][soc]")
    charge_ah: Float32


class Lookup(ExtendedRecord):
    """Tables interpolated linearly in SOC and in temperature."""

    soc: Row = Field(min_length=2, max_length=2 * MAX_KNOTS)
    temperature_c: Row = Field(min_length=1, max_length=32)
    outputs: tuple[tuple[Row, ...], ...] = Field(description="[output][temperature][soc], at rest.")
    r0_ohm: tuple[Row, ...] = Field(description="[temperature][soc]")
    rc_r_ohm: tuple[Row, ...] = Field(description="[pair][temperature]")
    rc_tau_s: Row = Field(max_length=4)
    capacity_ah: Row = Field(description="[temperature]")
    coulombic_efficiency: Float32
    polarisation: tuple[PolarisationTable, ...] | None = Field(None, min_length=1, max_length=4)
    hysteresis: HysteresisTable | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.soc[0] != 0 or self.soc[-1] != 1:
            raise ValueError("`soc` must run from 0 to 1")
        if any(b - a < 1e-6 for grid in (self.soc, self.temperature_c) for a, b in pairwise(grid)):
            raise ValueError("`soc` and `temperature_c` must rise, by 1e-6 or more a point")
        temperatures, knots = len(self.temperature_c), len(self.soc)
        require_shape("outputs", self.outputs, (len(self.outputs), temperatures, knots))
        require_shape("r0_ohm", self.r0_ohm, (temperatures, knots))
        require_shape("rc_r_ohm", self.rc_r_ohm, (len(self.rc_tau_s), temperatures))
        require_shape("capacity_ah", self.capacity_ah, (temperatures,))
        terms = {"polarisation.r_ohm": [term.r_ohm for term in self.polarisation or ()]}
        terms["hysteresis.voltage_v"] = [self.hysteresis.voltage_v] if self.hysteresis else []
        for name, tables in terms.items():
            for rows in tables:
                require_shape(name, rows, (temperatures, knots))
                if np.min(rows) < 0:
                    raise ValueError(f"`{name}` must not be negative")
        if min(self.capacity_ah + self.rc_tau_s) <= 0:
            raise ValueError("`capacity_ah` and `rc_tau_s` must be positive")
        return self

    @property
    def bands(self) -> int:
        """The number of temperature intervals, each of which has its own gains."""
        return max(1, len(self.temperature_c) - 1)

    def band_rows(self, band: int) -> range:
        """The temperature rows that a band interpolates between."""
        return range(band, min(band + 2, len(self.temperature_c)))


def require_shape(name: str, nested: object, shape: tuple[int, ...]) -> None:
    def fits(item: object, sizes: tuple[int, ...]) -> bool:
        if not sizes:
            return True
        sized = isinstance(item, tuple) and len(item) == sizes[0]
        return sized and isinstance(item, tuple) and all(fits(part, sizes[1:]) for part in item)

    if not fits(nested, shape):
        raise ValueError(f"`{name}` must have the shape {list(shape)}")


def build_lookup(model: Model) -> Lookup:
    """Tabulate the model with as few knots as keep each curve within its tolerance."""
    cell = model.cell
    temperatures = [model.temperature_knots_c[0]]
    for knot in model.temperature_knots_c[1:]:
        if knot - temperatures[-1] > 1e-3:
            temperatures.append(knot)
    in_volts = _voltage_terms(model)
    soc = _candidate_knots([*model.output_curves, *(c for c, _ in in_volts)], cell.soc_range)
    outputs = np.array([[_extend(c, soc, t) for t in temperatures] for c in model.output_curves])

    def tabulate(curve: float | Curve, knots: Array) -> Array:
        return np.array([as_curve(curve)(knots, t) for t in temperatures])

    errors = _tightest_errors(model)
    in_error_bounds = np.concatenate(
        [
            *(rows / error for rows, error in zip(outputs, errors, strict=True)),
            *(tabulate(curve, soc) * factor / errors[0] for curve, factor in in_volts),
        ]
    )
    kept = _choose_knots(soc, in_error_bounds, cell.soc_range)
    polarisation = tuple(
        PolarisationTable(
            r_ohm=tabulate(term.r_ohm, soc[kept]).tolist(),
            tau_s=term.tau_s,
            saturation_a=term.saturation_a,
        )
        for term in cell.polarisation or ()
    )
    hysteresis = None
    if cell.hysteresis:
        voltage_v = tabulate(cell.hysteresis.voltage_v, soc[kept]).tolist()
        hysteresis = HysteresisTable(voltage_v=voltage_v, charge_ah=cell.hysteresis.charge_ah)
    pairs = [nominal_pair(model, pair, np.array(temperatures)) for pair in cell.rc]
    return Lookup(
        soc=soc[kept].tolist(),
        temperature_c=tuple(temperatures),
        outputs=outputs[:, :, kept].tolist(),
        r0_ohm=tabulate(cell.r0_ohm, soc[kept]).tolist(),
        rc_r_ohm=tuple(r_ohm for r_ohm, _ in pairs),
        rc_tau_s=tuple(tau_s for _, tau_s in pairs),
        capacity_ah=tuple(float(as_curve(cell.capacity_ah)(0.0, t)) for t in temperatures),
        coulombic_efficiency=cell.coulombic_efficiency,
        polarisation=polarisation or None,
        hysteresis=hysteresis,
    )


def _voltage_terms(model: Model) -> list[tuple[Curve, float]]:
    """The curves besides the OCV that the grid must follow, each with what turns it into volts."""
    cell, block = model.cell, model.errors.block
    peak_a = max(np.abs(model.measured_current_range_a))
    terms = [(cell.r0_ohm, peak_a), *((term.r_ohm, peak_a) for term in cell.polarisation or ())]
    if cell.hysteresis:
        terms.append((cell.hysteresis.voltage_v, 1.0))
    if block:
        terms += [(block.below_v, 1.0), (block.below_v_per_a, model.max_load_a)]
        terms += [(block.above_v, 1.0), (block.above_v_per_a, model.max_load_a)]
    return [(as_curve(curve), factor) for curve, factor in terms]


def _tightest_errors(model: Model) -> list[float]:
    """Per output, the least error that is stated anywhere."""
    block = model.errors.block
    if block is None:
        return model.output_errors
    soc = np.linspace(*model.cell.soc_range, 201)
    least_v = min(np.add(*block.limits_v(soc, t, 0.0)).min() / 2 for t in model.temperature_knots_c)
    sensors = [sensor.block_error or sensor.error for sensor in model.sensors.values()]
    return [max(float(least_v), 1e-3 * model.errors.voltage_v), *sensors]


def _candidate_knots(curves: list[Curve], soc_range: tuple[float, float]) -> Array:
    points = {*soc_range, *(soc for curve in curves for soc in curve.soc or ())}
    if any(
        (not curve.is_table and len(curve.polynomial or ()) > 2) or curve.sines for curve in curves
    ):
        points |= {k / 4000 for k in range(4001)}
    knots = [0.0]
    for point in sorted(map(to_float32, points)):
        if knots[-1] + 2e-6 < point < 1 - 2e-6:
            knots.append(point)
    return np.array([*knots, 1.0])


def _extend(curve: Curve, soc: Array, temperature_c: float) -> Array:
    """Continue a short table along its chord; its end slopes may be noise, or zero."""
    values = curve(soc, temperature_c)
    if curve.soc is None:
        return values
    first, last = curve.soc[0], curve.soc[-1]
    chord = float(np.diff(curve([first, last], temperature_c))[0]) / (last - first)
    return values + chord * (soc - np.clip(soc, first, last))


def _choose_knots(soc: Array, rows: Array, soc_range: tuple[float, float]) -> list[int]:
    inside = (soc >= soc_range[0] - 1e-6) & (soc <= soc_range[1] + 1e-6)
    tolerance = _TOLERANCE * np.where(inside, 1.0, _LOOSER_OUTSIDE_RANGE)
    kept = {0, len(soc) - 1, *np.flatnonzero(inside)[[0, -1]].tolist()}
    while len(kept) < MAX_KNOTS:
        knots = sorted(kept)
        miss = np.max(
            [np.abs(row - np.interp(soc, soc[knots], row[knots])) for row in rows], axis=0
        )
        worst = int(np.argmax(miss / tolerance))
        if miss[worst] <= tolerance[worst]:
            break
        kept.add(worst)
    return sorted(kept)
