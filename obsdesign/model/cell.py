"""The cell and the conditions it runs in: everything that a claim is about."""

import re
from collections.abc import Iterator
from typing import Annotated, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from obsdesign.core.arrays import Array
from obsdesign.core.display import Displayed
from obsdesign.core.errors import InputError
from obsdesign.core.formats import column_label
from obsdesign.core.records import NonNegative, Number, Positive, Record
from obsdesign.model.curves import Curve, NonNegativeOrCurve, PositiveOrCurve, as_curve

VOLTAGE = "voltage"
MAX_PAIR_SOC_POINTS = 256
_RESERVED_NAMES = (VOLTAGE, "current", "test_time", "reference_soc", "surface_temperature")
Share = Annotated[NonNegative, Field(lt=1)]


def _require_temperature_only(name: str, value: float | Curve) -> None:
    if not isinstance(value, Curve):
        return
    if value.soc is not None or value.temperature_c is None:
        raise ValueError(f"`{name}` must be a number or a table over `temperature_c` alone")
    if np.min(np.array(value.values)) <= 0:
        raise ValueError(f"`{name}` must be positive at every temperature")


class RcPair(Record):
    """`dV/dt = (R I - V) / tau`; give `tau_s` or `c_farad`. Each may be a table."""

    r_ohm: PositiveOrCurve
    tau_s: PositiveOrCurve | None = None
    c_farad: PositiveOrCurve | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.tau_s is None) == (self.c_farad is None):
            raise ValueError("give exactly one of `tau_s` and `c_farad`")
        for name, table in self.tables.items():
            if not table.is_table or table.sampling_error is not None:
                raise ValueError(f"`{name}` must be a number or a table, not a formula or function")
            if len(table.soc or ()) > MAX_PAIR_SOC_POINTS:
                raise ValueError(f"`{name}` has over {MAX_PAIR_SOC_POINTS} SOC points; thin it")
            values = np.array(table.values)
            may_vanish = name == "r_ohm" and self.tau_s is not None and values.max() > 0
            if values.min() < 0 or (values.min() == 0 and not may_vanish):
                raise ValueError(
                    f"`{name}` must be positive; only `r_ohm` may be 0 in places, with `tau_s`"
                )
        soc = np.unique([z for table in self.tables.values() for z in table.soc or ()] or [0.0])
        degrees = [t for table in self.tables.values() for t in table.temperature_c or ()]
        tau_s = self.time_constant_at(soc, np.unique(degrees or [25.0])[:, None])
        if not 1e-6 <= tau_s.min() <= tau_s.max() <= 1e7:
            raise ValueError("the time constant must lie between 1e-6 and 1e7 s")
        return self

    @property
    def tables(self) -> dict[str, Curve]:
        """The values that are not plain numbers, by key."""
        return {name: value for name, value in self if isinstance(value, Curve)}

    @property
    def varies(self) -> bool:
        """Whether it needs more than the runtime's one time constant and R over temperature."""
        return any(
            name != "r_ohm" or table.soc is not None or self.tau_s is None
            for name, table in self.tables.items()
        )

    @property
    def time_constant_s(self) -> float:
        """Of a fixed pair. It raises for any other, so that no proof overlooks the variation."""
        if self.varies:
            raise InputError(
                "cell.rc: this needs pairs with one time constant, whose `r_ohm` varies with "
                "temperature at most; give such pairs, and add what they miss to errors.voltage_v."
            )
        return float(self.time_constant_at(0.0, 25.0))

    def time_constant_at(self, soc: ArrayLike, temperature_c: ArrayLike) -> Array:
        if self.tau_s is not None:
            return as_curve(self.tau_s)(soc, temperature_c)
        farad = as_curve(self.c_farad or 0.0)(soc, temperature_c)
        return np.asarray(as_curve(self.r_ohm)(soc, temperature_c) * farad)


class Cell(Record, Displayed):
    """`V = OCV(z) - R0(z) I - sum(V_j)` and `dz/dt = -I / Q`; positive current discharges."""

    capacity_ah: PositiveOrCurve
    soc_range: tuple[Number, Number] = Field(description="Where the true SOC stays.")
    ocv: Curve
    r0_ohm: NonNegativeOrCurve
    rc: tuple[RcPair, ...] = Field((), max_length=4)
    coulombic_efficiency: Annotated[Number, Field(ge=0.5, le=1)] = 1.0

    @model_validator(mode="after")
    def _check(self) -> Self:
        _require_temperature_only("capacity_ah", self.capacity_ah)
        if not 0 <= self.soc_range[0] <= self.soc_range[1] - 0.01 <= 0.99:
            raise ValueError("`soc_range` must be [low, high], as fractions between 0 and 1")
        if isinstance(self.r0_ohm, Curve) and not self.r0_ohm.is_table:
            raise ValueError("`r0_ohm` must be a number or a table")
        if isinstance(self.r0_ohm, Curve) and np.min(np.array(self.r0_ohm.values)) < 0:
            raise ValueError("`r0_ohm` must not be negative")
        return self


class Sensor(Record):
    """A further output that depends on SOC, such as force or thickness."""

    unit: str = Field(min_length=1, max_length=32)
    curve: Curve
    error: Positive = Field(description="Bound on sensor plus model error, in `unit`.")
    noise: Positive | None = Field(None, description="RMS error, for tuning only.")


class Operation(Record):
    """How the observer is run. The limits bound the true current."""

    sample_time_s: Annotated[Number, Field(ge=1e-4, le=3600)]
    max_discharge_a: NonNegative
    max_charge_a: NonNegative
    timing_jitter: Annotated[NonNegative, Field(le=0.5)] = 0.02
    temperature_range_c: tuple[Number, Number] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.max_discharge_a + self.max_charge_a == 0:
            raise ValueError("`max_discharge_a` or `max_charge_a` must be above zero")
        return self


class Errors(Record):
    """Bounds on sensor plus model error, of any shape in time."""

    voltage_v: Positive
    current_a: NonNegative
    voltage_noise_v: Positive | None = Field(None, description="RMS error, for tuning only.")
    temperature_c: NonNegative = 0.0


class Tolerances(Record):
    """How far the real cell may be from the model."""

    capacity: Share = Field(0.0, description="Fraction, either way.")
    resistance: Annotated[NonNegative, Field(le=3)] = Field(
        0.0, description="Fraction, either way."
    )
    hysteresis_v: NonNegative = Field(
        0.0, description="Largest distance of the OCV from its curve."
    )


class Model(Record, Displayed):
    """A cell with its sensors, limits and errors. Output 0 is voltage; the sensors follow."""

    cell: Cell
    sensors: dict[str, Sensor] = Field(default_factory=dict, max_length=3)
    operation: Operation
    errors: Errors
    tolerances: Tolerances = Tolerances()

    @model_validator(mode="after")
    def _check_model(self) -> Self:
        for name in self.sensors:
            if not re.fullmatch(r"[a-z][a-z0-9_]{0,31}", name) or name in _RESERVED_NAMES:
                raise ValueError(
                    f"sensors.{name}: name a sensor in lower-case letters, digits and underscores, "
                    f"other than {', '.join(_RESERVED_NAMES)}"
                )
        low, high = self.cell.soc_range
        for name, curve in self._curves():
            if curve.soc is not None and (curve.soc[0] > low or curve.soc[-1] < high):
                raise ValueError(
                    f"{name}: the table covers SOC {curve.soc[0]:g} to {curve.soc[-1]:g}, less "
                    f"than cell.soc_range [{low:g}, {high:g}]; extend the table or narrow the range"
                )
        self._check_temperatures()
        return self

    def _check_temperatures(self) -> None:
        if not self.uses_temperature:
            return
        low, high = self.temperature_range_c
        if low >= high:
            raise ValueError(
                "operation.temperature_range_c: give [low, high] within every table's temperatures"
            )
        # The runtime takes any other reading for a fault.
        if low - self.errors.temperature_c < -99 or high + self.errors.temperature_c > 199:
            raise ValueError(
                "operation.temperature_range_c: with errors.temperature_c it must stay between -99 "
                "and 199 degC; narrow it"
            )
        for name, curve in self._curves():
            grid = curve.temperature_c
            if grid is not None and (grid[0] > low or grid[-1] < high):
                raise ValueError(
                    f"{name}: the table covers {grid[0]:g} to {grid[-1]:g} degC, less than "
                    "operation.temperature_range_c; extend the table or narrow the range"
                )
        if len(self.temperature_knots_c) > 32:
            raise ValueError("the tables have over 32 different temperatures; use one grid for all")

    def _curves(self) -> Iterator[tuple[str, Curve]]:
        yield "cell.ocv", self.cell.ocv
        yield "cell.r0_ohm", as_curve(self.cell.r0_ohm)
        yield "cell.capacity_ah", as_curve(self.cell.capacity_ah)
        for index, pair in enumerate(self.cell.rc):
            for name, table in pair.tables.items():
                yield f"cell.rc[{index}].{name}", table
        for name, sensor in self.sensors.items():
            yield f"sensors.{name}.curve", sensor.curve

    @property
    def sampled_functions(self) -> list[str]:
        """The curves that were given as Python functions."""
        return [name for name, curve in self._curves() if curve.sampling_error is not None]

    @property
    def output_names(self) -> list[str]:
        return [VOLTAGE, *self.sensors]

    @property
    def output_units(self) -> list[str]:
        return ["V", *(sensor.unit for sensor in self.sensors.values())]

    @property
    def output_columns(self) -> list[str]:
        """Each output's label in a log."""
        return list(map(column_label, self.output_names, self.output_units))

    @property
    def output_curves(self) -> list[Curve]:
        return [self.cell.ocv, *(sensor.curve for sensor in self.sensors.values())]

    @property
    def output_errors(self) -> list[float]:
        return [self.errors.voltage_v, *(sensor.error for sensor in self.sensors.values())]

    @property
    def output_noises(self) -> list[float]:
        """RMS errors for tuning; a third of the bound where none is given."""
        given = [self.errors.voltage_noise_v, *(sensor.noise for sensor in self.sensors.values())]
        return [noise or error / 3 for noise, error in zip(given, self.output_errors, strict=True)]

    @property
    def uses_temperature(self) -> bool:
        return any(curve.temperature_c is not None for _, curve in self._curves())

    @property
    def temperature_range_c(self) -> tuple[float, float]:
        grids = [curve.temperature_c for _, curve in self._curves() if curve.temperature_c]
        if not grids:
            return 25.0, 25.0
        shared = max(grid[0] for grid in grids), min(grid[-1] for grid in grids)
        return self.operation.temperature_range_c or shared

    @property
    def temperature_knots_c(self) -> list[float]:
        """The temperatures between which every parameter is linear."""
        low, high = self.temperature_range_c
        knots = {t for _, curve in self._curves() for t in curve.temperature_c or ()}
        return sorted({low, high} | {t for t in knots if low < t < high})

    @property
    def measured_current_range_a(self) -> tuple[float, float]:
        operation, error_a = self.operation, self.errors.current_a
        return -operation.max_charge_a - error_a, operation.max_discharge_a + error_a

    @property
    def largest_soc_error(self) -> float:
        """No estimate between 0 and 1 can be further than this from the truth."""
        return max(self.cell.soc_range[1], 1 - self.cell.soc_range[0])
