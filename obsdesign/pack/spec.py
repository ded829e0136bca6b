"""A pack's design file: the cells, and the wishes for their estimator."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, StrictBool, ValidationInfo, model_validator

from obsdesign.core.arrays import Array
from obsdesign.core.errors import InputError
from obsdesign.core.records import Count, Name, NonNegative, Number, Positive, Record
from obsdesign.model.cell import Share
from obsdesign.model.curves import Curve, as_curve
from obsdesign.pack.advice import middle_of
from obsdesign.pack.interval.model import IntervalPackModel, ListedCells, Sensor
from obsdesign.pack.model import MAX_CELLS, Cells, NominalPack, PackModel, TimeConstant

Track = Literal["both", "min", "max"]
USUAL_DWELL_S = 10.0
_CUT_OFF = 3.0  # standard deviations
#: The keys of `[design]` that only one of the two estimators has.
_LIMITING_KEYS = ("gain_per_v_s", "time_constant", "tau_s", "eps_v", "mu")
INTERVAL_KEYS = (
    "bound_slack",
    "light_load_a",
    "longest_pause_s",
    "full_charge_every_h",
    "full_charge_every_cycles",
    "full_soc",
)


class Draw(Record):
    """Invents the cells, for a study: each value is normal about the nominal one.

    Parameters
    ----------
    deviation : float
        The standard deviation, as a share of the nominal value. Values are cut off at three.
    seed : int, default 0
        Seeds the random numbers.
    """

    deviation: Annotated[NonNegative, Field(le=0.3)]
    seed: Count = 0

    def factors(self, cells: int, columns: int) -> Array:
        """[column, cell]"""
        # Numpy keeps this generator's stream the same in every release.
        normal = np.random.RandomState(self.seed).normal(size=(cells, columns))
        return np.asarray(1 + self.deviation * np.clip(normal.T, -_CUT_OFF, _CUT_OFF))


class Pack(Record):
    """The `[pack]` section: the cells in series.

    The keys from `sensor` on are columns, with a value per cell in the order of the log's voltages.
    A column that is left out holds the nominal cell's value.

    Parameters
    ----------
    cells : int, optional
        How many are in series, up to 10,000; cells in parallel count as one. It is needed unless a
        column gives it.
    file : str, optional
        A file with a row per cell, beside the design file, to read the columns from.
    spread : float, default 0.0
        Each true capacity, resistance and time constant is within this share of its listed value.
        `[tolerances]` come on top.
    draw : dict, optional
        Invents the cells for a study, as in `{"deviation": 0.1, "seed": 0}`.
        `obsdesign.pack.spec.Draw` describes its keys.
    temperature_sensors : int, optional
        How many temperatures are read, each for an equal run of cells; by default one.
    sensor : list of int, optional
        Or each cell's own temperature sensor, counted from 1.
    capacity_ah : list of float, optional
        The capacities, in Ah.
    r0_ohm : list of float, optional
        The series resistances, in ohms.
    r1_ohm, r2_ohm, r3_ohm, r4_ohm : list of float, optional
        The resistances of each RC pair, in ohms.
    tau1_s, tau2_s, tau3_s, tau4_s : list of float, optional
        The time constants of each RC pair, in s. A pack with an interval takes none.

    Raises
    ------
    InputError
        If a key is unknown, missing, out of range or at odds with another. The message names it.

    Examples
    --------
    >>> from obsdesign import pack
    >>> pack.Pack(capacity_ah=[50.0, 49.2, 50.6], spread=0.02).count
    3
    """

    cells: Annotated[Count, Field(ge=1, le=MAX_CELLS)] | None = None
    file: str | None = Field(None, exclude=True)
    spread: Share = 0.0
    draw: Draw | None = None
    temperature_sensors: Sensor | None = None
    sensor: tuple[Sensor, ...] | None = None
    capacity_ah: tuple[Positive, ...] | None = None
    r0_ohm: tuple[NonNegative, ...] | None = None
    r1_ohm: tuple[Positive, ...] | None = None
    r2_ohm: tuple[Positive, ...] | None = None
    r3_ohm: tuple[Positive, ...] | None = None
    r4_ohm: tuple[Positive, ...] | None = None
    tau1_s: tuple[TimeConstant, ...] | None = None
    tau2_s: tuple[TimeConstant, ...] | None = None
    tau3_s: tuple[TimeConstant, ...] | None = None
    tau4_s: tuple[TimeConstant, ...] | None = None

    @model_validator(mode="before")
    @classmethod
    def _read_file(cls, data: Any, info: ValidationInfo) -> Any:
        if not isinstance(data, dict) or not isinstance(data.get("file"), str | Path):
            return data
        from obsdesign.pack.cell_file import read_cells  # the verifier loads no reader

        try:
            columns = read_cells((info.context or {}).get("folder", Path()) / data["file"])
        except InputError as error:
            raise ValueError(f"in {error}") from None
        for name in columns.keys() & data.keys():
            raise ValueError(f"`{name}` is given both here and in the file; keep one")
        return data | columns | {"file": None}

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.cells is None and not self.columns:
            raise ValueError("give the number of `cells`, or a `file` that lists them")
        if not 1 <= self.count <= MAX_CELLS:
            raise ValueError(f"list from 1 to {MAX_CELLS} cells (got {self.count})")
        for name, column in self.columns.items():
            if len(column) != self.count:
                raise ValueError(f"`{name}` has {len(column)} values for {self.count} cells")
        if self.draw and self.columns.keys() - {"sensor"}:
            raise ValueError("`draw` invents the cells; leave it out when you list them")
        if self.temperature_sensors and self.sensor:
            raise ValueError("give `temperature_sensors` or each cell's `sensor`, not both")
        if self.count % (self.temperature_sensors or 1):
            raise ValueError(
                f"{self.count} cells do not fall into {self.temperature_sensors} equal groups; "
                "list each cell's `sensor` in place of `temperature_sensors`"
            )
        return self

    @property
    def columns(self) -> dict[str, tuple[float, ...]]:
        """The columns that are given, by key."""
        return {name: value for name, value in self if isinstance(value, tuple)}

    @property
    def count(self) -> int:
        """How many cells are in series."""
        return self.cells or len(next(iter(self.columns.values())))

    @property
    def sensor_of_cells(self) -> tuple[int, ...]:
        """Each cell's temperature sensor, counted from 1."""
        group = self.count // (self.temperature_sensors or 1)
        return self.sensor or tuple(1 + cell // group for cell in range(self.count))


class PackOptions(Record):
    """The `[design]` section of a pack.

    The keys from `gain_per_v_s` to `mu` are for the estimator without an interval, and those from
    `bound_slack` on for the one with it. docs/pack.md has the equations.

    Parameters
    ----------
    track : {"both", "min", "max"}, default "both"
        Which extremes to estimate.
    soc_error_bound : float, optional
        The bound to prove. Without an interval, the calmest estimator that proves it is taken.
    settling_time_s : float, optional
        When the claim is to start, in s; by default it is found.
    dwell_time_s : float, optional
        The least time between two changes of the cell that is named, in s; by default 10.
    gain_per_v_s : float, optional
        The gain on SOC, in 1/(V s); by default the least whose lag is within `eps_v`.
    time_constant : {"tightest", "mean", "minimax"}, optional
        How the time constant that the cells share is chosen; by default for the least proved error.
    tau_s : list of float, optional
        Or the shared time constants themselves, in s, one per RC pair.
    eps_v : float, optional
        How far the estimate's OCV may pass the extreme one, in V; by default it follows from the
        errors.
    mu : float, optional
        A cell takes over when it leads by `mu * eps_v`; by default 0.95, or less if the noise
        allows.
    initial_rc_share : float, default 1.0
        Each first RC voltage, as a share of what the current limits can build. 0 means at rest.
    interval : bool, optional
        Whether to keep an interval; by default only if the cell or another key needs one.
    bound_slack : float, optional
        The share by which the bound may exceed its floor; by default as in `obsdesign.Options`, or
        0 with `soc_error_bound`.
    light_load_a : float, optional
        Assume a load this light, in A, at least every `longest_pause_s`.
    longest_pause_s : float, optional
        The longest wait for a light load, in s; by default 600.
    full_charge_every_h : float, optional
        Assume a full charge at least this often, in hours.
    full_charge_every_cycles : float, optional
        And at least every so many cycles; by default 2.
    full_soc : float, optional
        The SOC at which a charge is full; by default what a full cell at rest is sure to reach.
    """

    track: Track = "both"
    soc_error_bound: Annotated[Positive, Field(lt=1)] | None = None
    settling_time_s: Annotated[Positive, Field(le=1e7)] | None = None
    dwell_time_s: Annotated[Positive, Field(le=1e5)] | None = None
    gain_per_v_s: Annotated[Number, Field(ge=1e-6, le=1e3)] | None = None
    time_constant: Literal["tightest", "mean", "minimax"] | None = None
    tau_s: tuple[TimeConstant, ...] | None = None
    eps_v: Annotated[Number, Field(ge=1e-6, le=1)] | None = None
    mu: Annotated[Number, Field(ge=0.01, le=1)] | None = None
    initial_rc_share: Annotated[NonNegative, Field(le=1)] = 1.0
    interval: StrictBool | None = None
    bound_slack: Annotated[NonNegative, Field(le=10)] | None = None
    light_load_a: Positive | None = None
    longest_pause_s: Annotated[Positive, Field(le=1e5)] | None = None
    full_charge_every_h: Annotated[Number, Field(ge=0.1, le=1e4)] | None = None
    full_charge_every_cycles: Annotated[Positive, Field(le=1e4)] | None = None
    full_soc: Annotated[Number, Field(ge=0.5, le=0.9999)] | None = None

    @model_validator(mode="before")
    @classmethod
    def _refuse_learning(cls, data: Any) -> Any:
        if isinstance(data, dict) and "learn_capacity" in data:
            raise ValueError(
                "a pack does not learn its cells' capacities; remove `learn_capacity`, and cover "
                "their ageing with tolerances.capacity"
            )
        return data

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.time_constant and self.tau_s is not None:
            raise ValueError("give `time_constant` or `tau_s`, not both")
        return self


class PackSpec(NominalPack):
    """Everything in a design file with a `[pack]` section. A dictionary serves for any section.

    Parameters
    ----------
    cell : Cell
        The nominal cell. All cells share its OCV.
    operation : Operation
        The sample time and the limits of use.
    errors : Errors
        Bounds on sensor plus model error, for each cell.
    tolerances : Tolerances, optional
        How far the real cell may be from the model; by default not at all.
    name : str, default "pack"
        Labels the gain table and its certificate.
    pack : Pack
        The cells in series.
    design : dict, optional
        Wishes for the estimator. `obsdesign.pack.spec.PackOptions` describes its keys.

    Raises
    ------
    InputError
        If a key is unknown, missing, out of range or at odds with another. The message names it.

    Examples
    --------
    With `spec` from `help(obsdesign.pack)`:

    >>> from obsdesign import pack
    >>> weakest = pack.PackSpec(**dict(spec) | {"design": {"track": "min", "dwell_time_s": 30}})
    >>> weakest.has_interval
    False
    """

    name: Name = "pack"
    pack: Pack
    design: PackOptions = PackOptions()

    @model_validator(mode="before")
    @classmethod
    def _refuse_sensors(cls, data: Any) -> Any:
        if isinstance(data, dict) and "sensors" in data:
            raise ValueError("sensors: a pack reads only voltages and temperatures; remove them")
        return data

    @model_validator(mode="after")
    def _check_spec(self) -> Self:
        pairs = len(self.cell.rc)
        for name in self.pack.columns:
            if any(name in (f"r{n}_ohm", f"tau{n}_s") for n in range(pairs + 1, 5)):
                raise ValueError(f"pack.{name}: cell.rc has no such pair; add it there too")
        if self.has_interval:
            self._check_interval()
        elif need := self._asks_for_interval():
            raise ValueError(f"{need}. Or remove design.interval = false")
        if self.design.tau_s is not None and len(self.design.tau_s) != pairs:
            raise ValueError(f"design.tau_s: give one per RC pair, so {pairs}")
        try:
            _ = self.model
        except InputError as error:
            problem = str(error).removeprefix("IntervalPackModel: ").rstrip(".")
            lead = "" if self.has_interval else "a cell leaves the allowed values. "
            raise ValueError(f"pack: {lead}{problem}") from None
        return self

    def _asks_for_interval(self) -> str | None:
        given = [f"design.{key}" for key in INTERVAL_KEYS if getattr(self.design, key) is not None]
        given += [f"pack.{k}" for k in ("temperature_sensors", "sensor") if getattr(self.pack, k)]
        unused = given and f"{given[0]}: a pack without an interval has no use for it; leave it out"
        return self.need_of_interval or unused or None

    @property
    def has_interval(self) -> bool:
        """Unless the file says, only if the limiting-cell estimator cannot take it."""
        if self.design.interval is None:
            return self._asks_for_interval() is not None
        return self.design.interval

    def _check_interval(self) -> None:
        cause = (self._asks_for_interval() or "design.interval").partition(":")[0]
        this = f"this pack has an interval, because of `{cause}`"
        for key in _LIMITING_KEYS:
            if getattr(self.design, key) is not None:
                raise ValueError(f"design.{key}: {this}, and so no such setting; leave it out")
        for number, pair in enumerate(self.cell.rc, start=1):
            for name in (f"tau{number}_s", *([f"r{number}_ohm"] if pair.c_farad else [])):
                if name in self.pack.columns:
                    raise ValueError(
                        f"pack.{name}: {this}, so its cells share each time constant; give one "
                        f"cell.rc[{number - 1}].tau_s, and add what that misses to the errors"
                    )

    def _nominal_values(self) -> dict[str, float]:
        values = {"capacity_ah": self.cell.capacity_ah, "r0_ohm": self.r0_swing[0]}
        for number, pair in enumerate(self.cell.rc, start=1):
            values |= {f"r{number}_ohm": pair.r_ohm, f"tau{number}_s": pair.time_constant_s}
        return {name: float(as_curve(value)(0.0)) for name, value in values.items()}

    @property
    def model(self) -> PackModel | IntervalPackModel:
        """What a claim is about, for the estimator that this spec gets."""
        return self.interval_model if self.has_interval else self.limiting_model

    @property
    def interval_model(self) -> IntervalPackModel:
        """The model with an interval. A listed value stands for the middle of `[cell]`'s curve."""
        pack, cell = self.pack, self.cell
        values = {"capacity_ah": cell.capacity_ah, "r0_ohm": cell.r0_ohm}
        values |= {f"r{number}_ohm": pair.r_ohm for number, pair in enumerate(cell.rc, start=1)}
        factors = np.ones((len(values), pack.count))
        if pack.draw:
            factors = pack.draw.factors(pack.count, len(values)).round(5)
        for row, (name, value) in zip(factors, values.items(), strict=True):
            if name in pack.columns:
                middle = middle_of(value, self.nominal)[0] if isinstance(value, Curve) else value
                if middle == 0:
                    raise InputError(f"`{name}` is 0 in [cell]; give a usual cell's there.")
                row[:] = np.array(pack.columns[name]) / middle
        cells = ListedCells(
            capacity_factors=factors[0].tolist(),
            resistance_factors=factors[1:].tolist(),
            sensor=pack.sensor_of_cells,
            spread=pack.spread,
            drawn=pack.draw is not None,
        )
        return IntervalPackModel(
            **{key: getattr(self, key) for key in NominalPack.model_fields}, cells=cells
        )

    @property
    def limiting_model(self) -> PackModel:
        """The pack with every cell's values written out."""
        pack, nominal = self.pack, self._nominal_values()
        columns = {name: (value,) * pack.count for name, value in nominal.items()} | pack.columns
        for number, pair in enumerate(self.cell.rc, start=1):
            # With a capacitance in [cell], that is the value which a cell keeps.
            ohms = pack.columns.get(f"r{number}_ohm")
            if ohms and isinstance(pair.c_farad, float) and f"tau{number}_s" not in pack.columns:
                columns[f"tau{number}_s"] = tuple(pair.c_farad * r_ohm for r_ohm in ohms)
        if pack.draw:
            factors = pack.draw.factors(pack.count, len(nominal))
            columns = {
                name: tuple(float(f"{value * factor:.5g}") for factor in row)
                for (name, value), row in zip(nominal.items(), factors, strict=True)
            }
        numbers = range(1, len(self.cell.rc) + 1)
        cells = Cells(
            capacity_ah=columns["capacity_ah"],
            r0_ohm=columns["r0_ohm"],
            rc_r_ohm=tuple(columns[f"r{number}_ohm"] for number in numbers),
            rc_tau_s=tuple(columns[f"tau{number}_s"] for number in numbers),
            spread=pack.spread,
            drawn=pack.draw is not None,
        )
        return PackModel(
            **{key: getattr(self, key) for key in NominalPack.model_fields}, cells=cells
        )
