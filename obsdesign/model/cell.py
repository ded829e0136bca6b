"""The cell and the conditions it runs in: everything that a claim is about."""

import math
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
MAX_BLOCK_SAMPLES = 1000
MAX_FILTER_SAMPLES = 25
_RESERVED_NAMES = (VOLTAGE, "current", "test_time", "reference_soc", "surface_temperature")
Share = Annotated[NonNegative, Field(lt=1)]


def _require_temperature_only(name: str, value: float | Curve) -> None:
    if not isinstance(value, Curve):
        return
    if value.soc is not None or value.temperature_c is None:
        raise ValueError(f"`{name}` must be a number or a curve over `temperature_c` alone")
    if np.min(np.array(value.values)) <= 0:
        raise ValueError(f"`{name}` must be positive at every temperature")


def _require_plain_table(name: str, value: float | Curve) -> None:
    if not isinstance(value, Curve):
        return
    if not value.is_table or value.sampling_error is not None:
        raise ValueError(
            f"`{name}` must be a number or a curve of points, not a formula or function"
        )
    if len(value.soc or ()) > MAX_PAIR_SOC_POINTS:
        raise ValueError(f"`{name}` has over {MAX_PAIR_SOC_POINTS} SOC points; thin it")
    if np.min(np.array(value.values)) < 0:
        raise ValueError(f"`{name}` must not be negative")


class RcPair(Record):
    """An RC pair, `dV/dt = (R I - V) / tau`: an entry of `cell.rc`.

    A curve here must be given by points. The observer holds one time constant, and a resistance
    over temperature; the bound pays for any other variation.

    Parameters
    ----------
    r_ohm : float or Curve
        `R`, in ohms.
    tau_s : float or Curve, optional
        `tau`, in s. Give either this or `c_farad`.
    c_farad : float or Curve, optional
        The capacitance, in F.

    Raises
    ------
    InputError
        If a key is unknown, missing or out of range. The message names it.

    Examples
    --------
    >>> import obsdesign
    >>> pair = obsdesign.RcPair(r_ohm=0.01, c_farad=3000)
    >>> pair.time_constant_s
    30.0
    """

    r_ohm: PositiveOrCurve
    tau_s: PositiveOrCurve | None = None
    c_farad: PositiveOrCurve | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.tau_s is None) == (self.c_farad is None):
            raise ValueError("give exactly one of `tau_s` and `c_farad`")
        for name, table in self.tables.items():
            values = np.array(table.values) if table.is_table else np.ones(1)
            may_vanish = name == "r_ohm" and self.tau_s is not None and values.max() > 0
            if values.min() < 0 or (values.min() == 0 and not may_vanish):
                raise ValueError(
                    f"`{name}` must be positive; only `r_ohm` may be 0 in places, with `tau_s`"
                )
            _require_plain_table(name, table)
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
        """Evaluate the time constant.

        Parameters
        ----------
        soc : array_like
            As fractions.
        temperature_c : array_like
            In degC.

        Returns
        -------
        numpy.ndarray
            In s.
        """
        if self.tau_s is not None:
            return as_curve(self.tau_s)(soc, temperature_c)
        farad = as_curve(self.c_farad or 0.0)(soc, temperature_c)
        return np.asarray(as_curve(self.r_ohm)(soc, temperature_c) * farad)


class Polarisation(Record):
    """A voltage drop `R(z, T) i`, where `di/dt = (f(I) - i) / tau`.

    It is an entry of `cell.polarisation`. Unlike an RC pair's, its resistance is followed over SOC.

    Parameters
    ----------
    r_ohm : float or Curve
        `R`, in ohms. A curve must be given by points, at up to 256 SOCs.
    tau_s : float
        `tau`, in s.
    saturation_a : float, optional
        In A. With it, `f(I)` is `I / (1 + abs(I) / saturation_a)`; without it, `I`.

    Raises
    ------
    InputError
        If a key is unknown, missing or out of range. The message names it.

    Examples
    --------
    >>> import obsdesign
    >>> term = obsdesign.Polarisation(r_ohm=0.01, tau_s=30, saturation_a=6)
    >>> print(term.saturated_a(6))
    3.0
    """

    r_ohm: NonNegativeOrCurve
    tau_s: Annotated[Number, Field(ge=1e-3, le=1e6)]
    saturation_a: Annotated[Number, Field(ge=1e-6, le=1e9)] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        _require_plain_table("r_ohm", self.r_ohm)
        return self

    def saturated_a(self, current_a: ArrayLike) -> Array:
        """Evaluate `f(I)`.

        Parameters
        ----------
        current_a : array_like
            `I`, in A.

        Returns
        -------
        numpy.ndarray
            The current that drives the term, in A.
        """
        current_a = np.asarray(current_a, float)
        return np.asarray(current_a / (1 + np.abs(current_a) / (self.saturation_a or np.inf)))


class Hysteresis(Record):
    """A voltage `M(z, T) h`. Charging takes `h` towards 1, and discharging towards -1.

    Parameters
    ----------
    voltage_v : float or Curve
        `M`, half the gap between the OCV's two branches, in V. A curve must be given by points.
    charge_ah : float
        The charge that takes `h` 63 % of the way to its end, in Ah.

    Raises
    ------
    InputError
        If a key is unknown, missing or out of range. The message names it.

    Examples
    --------
    >>> import obsdesign
    >>> hysteresis = obsdesign.Hysteresis(voltage_v=0.005, charge_ah=0.1)
    """

    voltage_v: NonNegativeOrCurve
    charge_ah: Annotated[Number, Field(ge=1e-9, le=1e9)]

    @model_validator(mode="after")
    def _check(self) -> Self:
        _require_plain_table("voltage_v", self.voltage_v)
        return self


class Cell(Record, Displayed):
    """The `[cell]` section: an equivalent circuit.

    `V = OCV(z) + M(z) h - R0(z) I - sum(V_j) - sum(R_k(z) i_k)` and `dz/dt = -I / Q`, where `z` is
    the SOC. Positive current discharges.

    Parameters
    ----------
    capacity_ah : float or Curve
        `Q`, in Ah. A curve must be over temperature alone.
    soc_range : (float, float)
        The claim holds while the true SOC stays between these fractions.
    ocv : Curve
        The open-circuit voltage, in V.
    r0_ohm : float or Curve
        The series resistance, in ohms. A curve must be given by points.
    rc : list of RcPair, optional
        The terms `V_j`.
    coulombic_efficiency : float, default 1.0
        The share of a charging current that is stored.
    polarisation : list of Polarisation, optional
        The terms `R_k i_k`; with `rc`, at most four in all.
    hysteresis : Hysteresis, optional
        The term `M h`.

    Raises
    ------
    InputError
        If a key is unknown, missing or out of range. The message names it.

    Examples
    --------
    >>> import obsdesign
    >>> cell = obsdesign.Cell(
    ...     capacity_ah=3.0,
    ...     soc_range=(0.05, 0.95),
    ...     ocv=lambda soc: 3.2 + soc,
    ...     r0_ohm={"soc": [0, 1], "values": [0.03, 0.02]},
    ...     rc=[obsdesign.RcPair(r_ohm=0.01, tau_s=30)],
    ... )
    >>> print(cell.ocv(0.5))
    3.7
    """

    capacity_ah: PositiveOrCurve
    soc_range: tuple[Number, Number]
    ocv: Curve
    r0_ohm: NonNegativeOrCurve
    rc: tuple[RcPair, ...] = Field((), max_length=4)
    coulombic_efficiency: Annotated[Number, Field(ge=0.5, le=1)] = 1.0
    polarisation: tuple[Polarisation, ...] | None = Field(None, min_length=1, max_length=4)
    hysteresis: Hysteresis | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        _require_temperature_only("capacity_ah", self.capacity_ah)
        if len(self.rc) + len(self.polarisation or ()) > 4:
            raise ValueError("`rc` and `polarisation` may have four entries between them")
        if not 0 <= self.soc_range[0] <= self.soc_range[1] - 0.01 <= 0.99:
            raise ValueError("`soc_range` must be [low, high], as fractions between 0 and 1")
        if isinstance(self.r0_ohm, Curve) and not self.r0_ohm.is_table:
            raise ValueError("`r0_ohm` must be a number or a curve of points")
        if isinstance(self.r0_ohm, Curve) and np.min(np.array(self.r0_ohm.values)) < 0:
            raise ValueError("`r0_ohm` must not be negative")
        return self


class Sensor(Record):
    """A `[sensors.NAME]` section: a further output that depends on SOC, such as force.

    Parameters
    ----------
    unit : str
        The reading's. A sensor `thickness` in "mm" is the log column `Thickness / mm`.
    curve : Curve
        The reading over SOC, in `unit`. It need not be monotonic.
    error : float
        A bound on sensor plus model error, in `unit`.
    noise : float, optional
        The RMS error, in `unit`, for tuning only; by default a third of `error`.
    block_error : float, optional
        A bound on a block's mean error, in `unit`. It is needed with `errors.block`, and only then.

    Raises
    ------
    InputError
        If a key is unknown, missing or out of range. The message names it.

    Examples
    --------
    >>> import obsdesign
    >>> sensor = obsdesign.Sensor(unit="mm", curve={"polynomial": [6.0, 0.2]}, error=0.005)
    """

    unit: str = Field(min_length=1, max_length=32)
    curve: Curve
    error: Positive
    noise: Positive | None = None
    block_error: Positive | None = None


class Operation(Record):
    """The `[operation]` section: how the observer is run.

    Parameters
    ----------
    sample_time_s : float
        The observer's step, in s.
    max_discharge_a : float
        The limit on the true discharging current, in A.
    max_charge_a : float
        The limit on the true charging current, in A; positive too.
    timing_jitter : float, default 0.02
        The share by which a step may be early or late.
    temperature_range_c : (float, float), optional
        With curves over temperature: where the cell stays, in degC; by default what all of them
        cover.
    max_load_a : float, optional
        With `errors.block`: the limit on the mean of `abs(I)` over any block, in A; by default the
        larger current limit.
    tested_temperature_c : (float, float), optional
        If no curve varies with temperature: where the errors are known to hold, in degC.

    Raises
    ------
    InputError
        If a key is unknown, missing or out of range. The message names it.

    Examples
    --------
    >>> import obsdesign
    >>> operation = obsdesign.Operation(sample_time_s=1, max_discharge_a=9, max_charge_a=3)
    >>> operation.step_range_s
    (0.98, 1.02)
    """

    sample_time_s: Annotated[Number, Field(ge=1e-4, le=3600)]
    max_discharge_a: NonNegative
    max_charge_a: NonNegative
    timing_jitter: Annotated[NonNegative, Field(le=0.5)] = 0.02
    temperature_range_c: tuple[Number, Number] | None = None
    max_load_a: Positive | None = None
    tested_temperature_c: tuple[Number, Number] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        low_c, high_c = self.tested_temperature_c or (0, 1)
        if not -99 <= low_c < high_c <= 199:
            raise ValueError("`tested_temperature_c` must be [low, high], from -99 to 199 degC")
        if self.max_discharge_a + self.max_charge_a == 0:
            raise ValueError("`max_discharge_a` or `max_charge_a` must be above zero")
        return self

    @property
    def step_range_s(self) -> tuple[float, float]:
        """The shortest and the longest step that the jitter allows."""
        step_s = self.sample_time_s
        return step_s * (1 - self.timing_jitter), step_s * (1 + self.timing_jitter)


class StepErrors(Record):
    """How far the voltage's error can follow the current's steps, and so pass for resistance.

    Over any window, both pass a high-pass filter that starts at zero. Only the health family uses
    this section, `[errors.block.steps]`.

    Parameters
    ----------
    duration_s : float
        A window's length, in s: 1 to 1000 whole samples.
    filter_s : float
        The filter's time constant, in s: at most 25 samples.
    least_a : float
        Nothing is assumed of a window whose filtered current reading has a smaller RMS, in A.
    error_ohm : float or Curve
        A bound on the least-squares slope of the filtered error against that reading, in ohms. A
        curve is given by points over SOC alone, and read at the window's mean SOC.
    """

    duration_s: Positive
    filter_s: Positive
    least_a: Positive
    error_ohm: NonNegativeOrCurve

    @model_validator(mode="after")
    def _check(self) -> Self:
        _require_plain_table("error_ohm", self.error_ohm)
        if as_curve(self.error_ohm).temperature_c is not None:
            raise ValueError("`error_ohm` must be a number or a curve over `soc` alone")
        return self

    def kept(self, step_s: float) -> float:
        """The share of the filter's output that outlasts a step."""
        return math.exp(-step_s / self.filter_s)


class BlockErrors(Record):
    """How far the mean voltage of any block of consecutive samples may lie from the model's.

    This is the `[errors.block]` section. The model is taken at the block's means of SOC,
    temperature, `I`, each `i_k`, `V_j` and `h`. The mean lies at most
    `below_v + below_v_per_a * load` under it, and likewise above. `load` is the block's mean of
    `abs(I)`, or the load of the block before it, faded, if that is more. A curve here must be given
    by points.

    Parameters
    ----------
    duration_s : float
        A block's length, in s: 1 to 1000 whole samples.
    below_v : float or Curve
        How far under the model the mean may lie at no load, in V.
    above_v : float or Curve
        How far over it, in V.
    below_v_per_a : float or Curve, default 0.0
        What load adds to `below_v`, in V/A.
    above_v_per_a : float or Curve, default 0.0
        What load adds to `above_v`, in V/A.
    load_memory_s : float, default 120.0
        The time constant with which load fades, in s.
    steps : dict, optional
        For the health family only. `obsdesign.model.cell.StepErrors` describes its keys.

    Raises
    ------
    InputError
        If a key is unknown, missing or out of range. The message names it.

    Examples
    --------
    >>> import obsdesign
    >>> block = obsdesign.BlockErrors(
    ...     duration_s=30, below_v=0.01, above_v=0.01, below_v_per_a=0.002
    ... )
    >>> print(*block.limits_v(soc=0.5, temperature_c=25, load_a=5))
    0.02 0.01
    """

    duration_s: Positive
    below_v: NonNegativeOrCurve
    above_v: NonNegativeOrCurve
    below_v_per_a: NonNegativeOrCurve = 0.0
    above_v_per_a: NonNegativeOrCurve = 0.0
    load_memory_s: Positive = 120.0
    steps: StepErrors | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        for name, value in self.curves.items():
            _require_plain_table(name, value)
        return self

    @property
    def curves(self) -> dict[str, float | Curve]:
        """The four bounds, by key."""
        names = ("below_v", "above_v", "below_v_per_a", "above_v_per_a")
        return {name: getattr(self, name) for name in names}

    def limits_v(
        self, soc: ArrayLike, temperature_c: ArrayLike, load_a: ArrayLike
    ) -> tuple[Array, Array]:
        """Evaluate the bounds.

        Parameters
        ----------
        soc : array_like
            The block's mean SOC.
        temperature_c : array_like
            Its mean temperature, in degC.
        load_a : array_like
            Its load, in A.

        Returns
        -------
        (numpy.ndarray, numpy.ndarray)
            How far below the model its mean voltage may lie, and how far above, in V.
        """
        below, above, below_per_a, above_per_a = (
            as_curve(curve)(soc, temperature_c) for curve in self.curves.values()
        )
        return below + below_per_a * np.asarray(load_a), above + above_per_a * np.asarray(load_a)


class Errors(Record):
    """The `[errors]` section: bounds on sensor plus model error, of any shape in time.

    The claim is only as true as these are.

    Parameters
    ----------
    voltage_v : float
        Of each voltage sample, in V.
    current_a : float
        Of the current, in A. Balancing and self-discharge count here.
    voltage_noise_v : float, optional
        The voltage's RMS error, in V, for tuning only; by default a third of `voltage_v`. Stating
        any noise turns on `design.bound_slack`.
    temperature_c : float, default 0.0
        The reading's distance from the cell's temperature, in degC.
    current_share : float, optional
        The current's error is `current_a` plus this share of the true current.
    block : BlockErrors, optional
        Bounds on the mean voltage error of a block of samples, which can be far tighter.

    Raises
    ------
    InputError
        If a key is unknown, missing or out of range. The message names it.

    Examples
    --------
    >>> import obsdesign
    >>> errors = obsdesign.Errors(voltage_v=0.015, current_a=0.03, current_share=0.01)
    >>> errors.current_error_a(5.0)
    0.08
    """

    voltage_v: Positive
    current_a: NonNegative
    voltage_noise_v: Positive | None = None
    temperature_c: NonNegative = 0.0
    current_share: Annotated[NonNegative, Field(le=0.5)] | None = None
    block: BlockErrors | None = None

    def current_error_a(self, true_a: float) -> float:
        """Bound the current's error at a true current.

        Parameters
        ----------
        true_a : float
            The true current's magnitude, in A.

        Returns
        -------
        float
            The largest error, in A.
        """
        return self.current_a + (self.current_share or 0.0) * true_a

    def largest_true_a(self, reading_a: float) -> float:
        """Bound the true current at a reading.

        Parameters
        ----------
        reading_a : float
            The reading's magnitude, in A.

        Returns
        -------
        float
            The largest true magnitude, in A.
        """
        return (reading_a + self.current_a) / (1 - (self.current_share or 0.0))


class Tolerances(Record):
    """The `[tolerances]` section: how far the real cell may be from the model.

    Parameters
    ----------
    capacity : float, default 0.0
        The share by which the capacity may differ, either way.
    resistance : float, default 0.0
        The share by which each resistance may differ, either way.
    hysteresis_v : float, default 0.0
        The OCV's largest distance from its curve, in V.

    Raises
    ------
    InputError
        If a key is unknown, missing or out of range. The message names it.

    Examples
    --------
    >>> import obsdesign
    >>> tolerances = obsdesign.Tolerances(capacity=0.02, resistance=0.1)
    """

    capacity: Share = 0.0
    resistance: Annotated[NonNegative, Field(le=3)] = 0.0
    hysteresis_v: NonNegative = 0.0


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
                    f"{name}: the curve covers SOC {curve.soc[0]:g} to {curve.soc[-1]:g}, less "
                    f"than cell.soc_range [{low:g}, {high:g}]; extend the curve or narrow the range"
                )
        self._check_temperatures()
        self._check_blocks()
        return self

    def _check_blocks(self) -> None:
        block = self.errors.block
        if block is None:
            stray = [key for key in self.version_2_keys if key.endswith(("block_error", "load_a"))]
            if stray:
                raise ValueError(
                    f"{stray[0]}: it is about blocks; add [errors.block], or remove it"
                )
            return
        samples = block.duration_s / self.operation.sample_time_s
        if not 1 <= round(samples) <= MAX_BLOCK_SAMPLES or abs(samples - round(samples)) > 1e-6:
            raise ValueError(
                f"errors.block.duration_s: give 1 to {MAX_BLOCK_SAMPLES} whole samples of "
                f"{self.operation.sample_time_s:g} s (it is {samples:.6g})"
            )
        if block.steps:
            step_s = self.operation.sample_time_s
            steps = block.steps.duration_s / step_s
            if not 1 <= round(steps) <= MAX_BLOCK_SAMPLES or abs(steps - round(steps)) > 1e-6:
                raise ValueError(
                    f"errors.block.steps.duration_s: give 1 to {MAX_BLOCK_SAMPLES} whole samples "
                    f"of {step_s:g} s (it is {steps:.6g})"
                )
            if block.steps.filter_s > MAX_FILTER_SAMPLES * step_s:
                raise ValueError(
                    f"errors.block.steps.filter_s: give at most {MAX_FILTER_SAMPLES * step_s:g} s"
                )
        for name, sensor in self.sensors.items():
            if sensor.block_error is None:
                raise ValueError(
                    f"sensors.{name}.block_error: missing; with [errors.block], each sensor needs "
                    "a bound on its mean error too"
                )

    def _check_temperatures(self) -> None:
        if not self.uses_temperature:
            return
        if self.operation.tested_temperature_c is not None:
            raise ValueError(
                "operation.tested_temperature_c: the curves vary with temperature; give "
                "operation.temperature_range_c instead"
            )
        low, high = self.temperature_range_c
        if low >= high:
            raise ValueError(
                "operation.temperature_range_c: give [low, high] within every curve's temperatures"
            )
        # The runtime takes any other reading for a fault.
        if low - self.errors.temperature_c < -99 or high + self.errors.temperature_c > 199:
            raise ValueError(
                "operation.temperature_range_c: with errors.temperature_c it must stay between -99 "
                "and 199; give it in degC, not in kelvin"
            )
        for name, curve in self._curves():
            grid = curve.temperature_c
            if grid is not None and (grid[0] > low or grid[-1] < high):
                raise ValueError(
                    f"{name}: the curve covers {grid[0]:g} to {grid[-1]:g} degC, less than "
                    "operation.temperature_range_c; extend the curve or narrow the range"
                )
        if len(self.temperature_knots_c) > 32:
            raise ValueError("the curves have over 32 different temperatures; use one grid for all")

    def _curves(self) -> Iterator[tuple[str, Curve]]:
        yield "cell.ocv", self.cell.ocv
        yield "cell.r0_ohm", as_curve(self.cell.r0_ohm)
        yield "cell.capacity_ah", as_curve(self.cell.capacity_ah)
        for index, pair in enumerate(self.cell.rc):
            for name, table in pair.tables.items():
                yield f"cell.rc[{index}].{name}", table
        for name, sensor in self.sensors.items():
            yield f"sensors.{name}.curve", sensor.curve
        for index, term in enumerate(self.cell.polarisation or ()):
            yield f"cell.polarisation[{index}].r_ohm", as_curve(term.r_ohm)
        if self.cell.hysteresis:
            yield "cell.hysteresis.voltage_v", as_curve(self.cell.hysteresis.voltage_v)
        if self.errors.block:
            for name, curve in self.errors.block.curves.items():
                yield f"errors.block.{name}", as_curve(curve)
            if self.errors.block.steps:
                yield "errors.block.steps.error_ohm", as_curve(self.errors.block.steps.error_ohm)

    @property
    def version_2_keys(self) -> list[str]:
        """The keys in use that only a gain table of format version 2 can hold."""
        values = {
            "cell.polarisation": self.cell.polarisation,
            "cell.hysteresis": self.cell.hysteresis,
            "errors.block": self.errors.block,
            "errors.current_share": self.errors.current_share,
            "operation.max_load_a": self.operation.max_load_a,
            "operation.tested_temperature_c": self.operation.tested_temperature_c,
            **{f"sensors.{name}.block_error": s.block_error for name, s in self.sensors.items()},
        }
        return [key for key, value in values.items() if value is not None]

    @property
    def block_samples(self) -> int:
        """How many samples the observer averages for each correction."""
        block = self.errors.block
        return 1 if block is None else round(block.duration_s / self.operation.sample_time_s)

    @property
    def peak_current_a(self) -> float:
        """The larger of the two current limits."""
        return max(self.operation.max_discharge_a, self.operation.max_charge_a)

    @property
    def max_load_a(self) -> float:
        """The limit on a block's load."""
        return min(self.peak_current_a, self.operation.max_load_a or self.peak_current_a)

    @property
    def sampled_functions(self) -> list[str]:
        """The curves that were given as Python functions."""
        return [name for name, curve in self._curves() if curve.sampling_error is not None]

    @property
    def output_names(self) -> list[str]:
        """The voltage, then each sensor."""
        return [VOLTAGE, *self.sensors]

    @property
    def output_units(self) -> list[str]:
        """Each output's unit."""
        return ["V", *(sensor.unit for sensor in self.sensors.values())]

    @property
    def output_columns(self) -> list[str]:
        """Each output's label in a log."""
        return list(map(column_label, self.output_names, self.output_units))

    @property
    def output_curves(self) -> list[Curve]:
        """The OCV, then each sensor's curve."""
        return [self.cell.ocv, *(sensor.curve for sensor in self.sensors.values())]

    @property
    def output_errors(self) -> list[float]:
        """Each output's error bound."""
        return [self.errors.voltage_v, *(sensor.error for sensor in self.sensors.values())]

    @property
    def output_noises(self) -> list[float]:
        """RMS errors for tuning; a third of the bound where none is given."""
        given = [self.errors.voltage_noise_v, *(sensor.noise for sensor in self.sensors.values())]
        return [noise or error / 3 for noise, error in zip(given, self.output_errors, strict=True)]

    @property
    def states_noise(self) -> bool:
        """Whether any output's RMS error is given."""
        given = [self.errors.voltage_noise_v, *(sensor.noise for sensor in self.sensors.values())]
        return any(noise is not None for noise in given)

    @property
    def uses_temperature(self) -> bool:
        """Whether any curve varies with temperature."""
        return any(curve.temperature_c is not None for _, curve in self._curves())

    @property
    def temperature_range_c(self) -> tuple[float, float]:
        """Where the cell stays; 25 to 25 if no curve varies with temperature."""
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
    def allowed_temperature_readings_c(self) -> tuple[float, float]:
        """The lowest and the highest reading, with the sensor's error."""
        low_c, high_c = self.operation.tested_temperature_c or self.temperature_range_c
        return low_c - self.errors.temperature_c, high_c + self.errors.temperature_c

    @property
    def measured_current_range_a(self) -> tuple[float, float]:
        """The lowest and the highest reading, with the sensor's error."""
        charge_a, discharge_a = self.operation.max_charge_a, self.operation.max_discharge_a
        error_a = self.errors.current_error_a
        return -charge_a - error_a(charge_a), discharge_a + error_a(discharge_a)

    @property
    def largest_soc_error(self) -> float:
        """No estimate between 0 and 1 can be further than this from the truth."""
        return max(self.cell.soc_range[1], 1 - self.cell.soc_range[0])
