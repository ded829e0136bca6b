"""A design file with a `[health]` section: the new cell, and how it may age."""

import math
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import Field, StrictBool, ValidationInfo, field_validator, model_validator

from obsdesign.core.records import Name, NonNegative, Number, Positive, Record
from obsdesign.model.cell import Model, StepErrors
from obsdesign.model.curves import Curve, as_curve

Factor = Annotated[Number, Field(ge=0.1, le=10)]
Celsius = Annotated[Number, Field(ge=-99, le=199)]
SHORTEST_SAMPLE_TIME_S = 0.01
_LEAST_FADE = 0.25


class Lag(NamedTuple):
    """An RC pair or a polarisation."""

    r_ohm: float | Curve
    tau_s: float
    saturation_a: float
    is_pair: bool


class Ageing(Record):
    """How the cell may age, and what its health means. `Health` describes each key."""

    resistance_range: tuple[Factor, Factor] = (0.8, 2.0)
    time_constant_range: tuple[Factor, Factor] = (0.8, 1.6)
    ageing_per_day: Annotated[NonNegative, Field(le=100)] = 0.002
    end_of_life: Annotated[Number, Field(ge=1.01, le=10)] = 1.6
    pulse_s: Annotated[Number, Field(ge=0.001, le=1e5)] = 2.0
    reference_soc: Annotated[NonNegative, Field(le=1)] | None = None
    reference_temperature_c: Celsius | None = None
    temperature_term: StrictBool = True
    operating_temperature_c: Celsius | None = None
    max_heating_c_per_s: Annotated[NonNegative, Field(le=100)] = 0.05
    assumed_soc_error: Annotated[Positive, Field(le=1)] | None = None
    proof: Literal["steps", "least-squares"] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        for name in ("resistance_range", "time_constant_range"):
            low, high = getattr(self, name)
            if not low <= 1 <= high:
                raise ValueError(
                    f"`{name}` must be [low, high] as multiples of the new cell's, and include 1"
                )
        if self.end_of_life > self.resistance_range[1]:
            raise ValueError(
                f"`end_of_life` ({self.end_of_life:g}) must lie within `resistance_range`, or it "
                "could never be seen; 160 % is 1.6"
            )
        if self.temperature_term and self.operating_temperature_c is not None:
            raise ValueError(
                "`operating_temperature_c` stands in for the sensor; remove it, or set "
                "`temperature_term = false`"
            )
        return self


class Health(Ageing):
    """The `[health]` section: how the cell may age, and the wishes for its estimator.

    The resistance ratio is a pulse's resistance over that of the new cell, at the reference SOC and
    temperature. The state of health falls from 1 to 0 as the ratio rises from 1 to `end_of_life`.

    Parameters
    ----------
    resistance_range : (float, float), default (0.8, 2.0)
        Where the resistances stay, as multiples of the new cell's.
    time_constant_range : (float, float), default (0.8, 1.6)
        Likewise the time constants.
    ageing_per_day : float, default 0.002
        The fastest that such a multiple changes, per day, at any instant. A jump voids the claim.
    end_of_life : float, default 1.6
        The ratio at which the state of health is 0.
    pulse_s : float, default 2.0
        The pulse's length, in s. A longer one counts the RC pairs more, and has a wider bound.
    reference_soc : float, optional
        By default 0.5, or the nearest SOC within range.
    reference_temperature_c : float, optional
        In degC; by default 25, or the nearest within range.
    temperature_term : bool, default True
        Read the new cell's curves at the measured temperature.
    operating_temperature_c : float, optional
        Where they are read without that term, in degC; by default at the reference.
    max_heating_c_per_s : float, default 0.05
        The fastest change of the cell's temperature, in degC/s. It is assumed only where curves
        vary with temperature.
    assumed_soc_error : float, optional
        By least squares only: assume that the estimated SOC is this good.
    proof : {"steps", "least-squares"}, optional
        By default "steps" if the model has keys of format version 2, such as `errors.block`, and
        "least-squares" if not.
    resistance_error : float, optional
        The bound on the ratio's error to claim. A smaller one takes more excitation. By default
        somewhat more than pulses prove.
    memory_s : float, optional
        How long a sample counts, in s; by default 600, or 60 pulses.
    filter_s : float, optional
        The time constant of the regressors' filter, in s; by default the best of four.
    soc_table : path, optional
        A single cell's `gains.json`, whose `tolerances.resistance` to watch.

    Raises
    ------
    InputError
        If a key is unknown, missing, out of range or at odds with another. The message names it.

    Examples
    --------
    >>> from obsdesign import health
    >>> ageing = health.Health(resistance_range=(0.8, 2.5), end_of_life=2.0, proof="steps")
    """

    resistance_error: Annotated[Number, Field(ge=1e-4, le=10)] | None = None
    memory_s: Annotated[Positive, Field(le=1e7)] | None = None
    filter_s: Annotated[Positive, Field(le=1e6)] | None = None
    soc_table: Path | None = None

    @field_validator("soc_table")
    @classmethod
    def _beside_the_design_file(cls, path: Path | None, info: ValidationInfo) -> Path | None:
        folder = (info.context or {}).get("folder")
        return path if path is None or folder is None else Path(folder).absolute() / path


class HealthModel(Model):
    """Everything that a claim about health is about. `cell` is the cell when new."""

    health: Ageing

    @model_validator(mode="after")
    def _check_health(self) -> Self:
        health, (low, high) = self.health, self.cell.soc_range
        if self.sensors:
            raise ValueError("sensors: the health estimator reads only the voltage; remove them")
        if self.version_2_keys and not self.by_steps:
            raise ValueError(
                f"{self.version_2_keys[0]}: the least-squares proof does not cover it; leave it "
                'out, or set health.proof = "steps"'
            )
        if self.by_steps and health.assumed_soc_error is not None:
            raise ValueError(
                "health.assumed_soc_error: the proof by steps encloses the SOC itself; remove it"
            )
        for index, pair in enumerate(self.cell.rc):
            if pair.varies:
                raise ValueError(
                    f"cell.rc[{index}]: for health, give one `tau_s`, and an `r_ohm` that varies "
                    "with temperature at most; add what that misses to errors.voltage_v"
                )
        if self.operation.sample_time_s < SHORTEST_SAMPLE_TIME_S:
            raise ValueError(
                f"operation.sample_time_s: give {SHORTEST_SAMPLE_TIME_S:g} s or more; float32 "
                "cannot follow ageing in smaller steps"
            )
        if not low <= self.reference_soc <= high:
            raise ValueError(f"health.reference_soc: it must lie between {low:g} and {high:g}")
        low, high = self.temperature_range_c
        for name in ("reference_temperature_c", "operating_temperature_c"):
            given = getattr(health, name)
            if given is not None and self.uses_temperature and not low <= given <= high:
                raise ValueError(f"health.{name}: it must lie between {low:g} and {high:g} degC")
        if self.reference_ohms[0] < 1e-7:
            raise ValueError("cell.r0_ohm: health is a ratio to it, so it must be above zero")
        return self

    @property
    def by_steps(self) -> bool:
        """Whether the proof is by steps, in a gain table of format version 2."""
        proof = self.health.proof
        return bool(self.version_2_keys) if proof is None else proof == "steps"

    @property
    def capacity_tolerance(self) -> float:
        """A fit to a new cell says nothing of fade, and the proof by steps pays little for it."""
        return max(self.tolerances.capacity, _LEAST_FADE if self.by_steps else 0.0)

    @property
    def windows(self) -> StepErrors | None:
        """The section `errors.block.steps`, if there is one."""
        return self.errors.block.steps if self.errors.block else None

    @property
    def lags(self) -> list[Lag]:
        """The RC pairs, then the polarisation terms."""
        pairs = [Lag(pair.r_ohm, pair.time_constant_s, math.inf, True) for pair in self.cell.rc]
        return pairs + [
            Lag(term.r_ohm, term.tau_s, term.saturation_a or math.inf, False)
            for term in self.cell.polarisation or ()
        ]

    @property
    def known_temperature_c(self) -> tuple[float, float]:
        """Where the model and its errors hold."""
        return self.operation.tested_temperature_c or self.temperature_range_c

    @property
    def reference_soc(self) -> float:
        """The SOC at which the resistance ratio is taken."""
        given, (low, high) = self.health.reference_soc, self.cell.soc_range
        return min(max(0.5, low), high) if given is None else given

    @property
    def reference_temperature_c(self) -> float:
        """The temperature at which the resistance ratio is taken."""
        given, (low, high) = self.health.reference_temperature_c, self.known_temperature_c
        return min(max(25.0, low), high) if given is None else given

    @property
    def reference_ohms(self) -> list[float]:
        """The new cell's R0, then each lag's resistance, at the reference SOC and temperature."""
        parts = [self.cell.r0_ohm, *(lag.r_ohm for lag in self.lags)]
        at = (self.reference_soc, self.reference_temperature_c)
        return [float(as_curve(part)(*at)) for part in parts]

    @property
    def reads_temperature(self) -> bool:
        """Whether the estimator takes a temperature reading."""
        matters = self.uses_temperature or self.operation.tested_temperature_c is not None
        return matters and self.health.temperature_term

    @property
    def operating_temperature_c(self) -> float:
        """Where the curves are read while there is no temperature reading."""
        given = self.health.operating_temperature_c
        return self.reference_temperature_c if given is None else given


class HealthSpec(HealthModel):
    """Everything in a design file of the health family. A dictionary serves for any section.

    Parameters
    ----------
    cell : Cell
        The cell when new.
    sensors : dict, optional
        It must be empty: this estimator reads no further sensor.
    operation : Operation
        The sample time and the limits of use.
    errors : Errors
        Bounds on sensor plus model error.
    tolerances : Tolerances, optional
        How far the real cell may be from the model. `resistance` is what your SOC certificate
        assumes, and a flag tells when the cell leaves it.
    health : Health, optional
        How the cell may age, and the wishes for its estimator.
    name : str, default "cell"
        Labels the gain table and its certificate.
    design : dict, optional
        A single cell's wishes, as `fit` writes them. They are not used.

    Raises
    ------
    InputError
        If a key is unknown, missing, out of range or at odds with another. The message names it.

    Examples
    --------
    With `spec` from `help(obsdesign.health)`:

    >>> from obsdesign import health
    >>> health.HealthSpec(**dict(spec) | {"health": {"reference_soc": 0.6}}).reference_soc
    0.6
    """

    name: Name = "cell"
    health: Health = Health()
    design: dict[str, Any] | None = None

    @property
    def model(self) -> HealthModel:
        """What a claim is about: the spec without its name and its wishes."""
        ageing = Ageing(**{key: getattr(self.health, key) for key in Ageing.model_fields})
        return HealthModel(**{key: getattr(self, key) for key in Model.model_fields}, health=ageing)
