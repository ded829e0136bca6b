"""A string of cells in series: everything that a pack's claim is about."""

from typing import Annotated, Self

import numpy as np
from pydantic import Field, StrictBool, model_validator

from obsdesign.core.arrays import Array
from obsdesign.core.display import Displayed
from obsdesign.core.errors import InputError
from obsdesign.core.formats import round_up
from obsdesign.core.records import NonNegative, Positive, Record
from obsdesign.model.cell import Cell, Errors, Model, Operation, Share, Tolerances
from obsdesign.model.curves import Curve
from obsdesign.model.lookup import require_shape
from obsdesign.pack.advice import corners, replacements

MAX_CELLS = 10_000
TimeConstant = Annotated[Positive, Field(ge=1e-6, le=1e7)]
_WITHOUT = "a pack without an interval"
# A key that the limiting cell's proof does not budget for must not pass unnoticed.
_COVERED = {
    Cell: {"capacity_ah", "soc_range", "ocv", "r0_ohm", "rc", "coulombic_efficiency"},
    Operation: {"sample_time_s", "max_discharge_a", "max_charge_a", "timing_jitter"},
    Errors: {"voltage_v", "current_a", "voltage_noise_v"},
    Tolerances: {"capacity", "resistance", "hysteresis_v"},
}


class Cells(Record):
    """Each cell's listed values, in the order of their voltages."""

    capacity_ah: tuple[Positive, ...] = Field(min_length=1, max_length=MAX_CELLS)
    r0_ohm: tuple[NonNegative, ...]
    rc_r_ohm: tuple[tuple[Positive, ...], ...] = Field(description="[pair][cell]")
    rc_tau_s: tuple[tuple[TimeConstant, ...], ...] = Field(description="[pair][cell]")
    spread: Share = Field(description="Each true value is within this fraction of the listed one.")
    drawn: StrictBool = Field(description="The values were drawn at random, not measured.")

    @model_validator(mode="after")
    def _check(self) -> Self:
        require_shape("r0_ohm", self.r0_ohm, (self.count,))
        require_shape("rc_r_ohm", self.rc_r_ohm, (self.pairs, self.count))
        require_shape("rc_tau_s", self.rc_tau_s, (self.pairs, self.count))
        return self

    @property
    def count(self) -> int:
        return len(self.capacity_ah)

    @property
    def pairs(self) -> int:
        return len(self.rc_tau_s)

    @property
    def resistances_ohm(self) -> Array:
        """[R0 then each pair, cell]"""
        return np.array([self.r0_ohm, *self.rc_r_ohm])

    @property
    def time_constants_s(self) -> Array:
        """[pair, cell]"""
        return np.array(self.rc_tau_s).reshape(self.pairs, self.count)


class NominalPack(Record, Displayed):
    """The nominal cell, whose OCV all cells share, and the conditions that they run in."""

    cell: Cell
    operation: Operation
    errors: Errors
    tolerances: Tolerances = Tolerances()

    @model_validator(mode="after")
    def _check_nominal(self) -> Self:
        try:
            _ = self.nominal
        except InputError as error:
            raise ValueError(str(error).removeprefix("Model: ")) from None
        return self

    @property
    def need_of_interval(self) -> str | None:
        """Why the limiting-cell estimator cannot take this cell, and what to write for it."""
        for key in self.nominal.version_2_keys:
            return f"{key}: {_WITHOUT} does not cover it; leave it out"
        if changes := replacements(self.nominal):
            edits = "; ".join(changes)
            return f"cell: {_WITHOUT} takes curves of the OCV and R0 over SOC alone. Write {edits}"
        for name in NominalPack.model_fields:
            section = getattr(self, name)
            for key in section.model_dump(exclude_defaults=True).keys() - _COVERED[type(section)]:
                return f"{name}.{key}: {_WITHOUT} does not cover it; leave it out"
        return None

    @property
    def nominal(self) -> Model:
        """The nominal cell, as a single cell's model."""
        return Model(**{name: getattr(self, name) for name in NominalPack.model_fields})

    @property
    def peak_current_a(self) -> float:
        """The larger of the two current limits."""
        return max(self.operation.max_discharge_a, self.operation.max_charge_a)

    @property
    def r0_swing(self) -> tuple[float, float]:
        """The middle of R0 over the SOC range, and how far R0 strays as a fraction of that."""
        if not isinstance(self.cell.r0_ohm, Curve):
            return self.cell.r0_ohm, 0.0
        values = corners(self.cell.r0_ohm, self.nominal)
        middle = float(values.min() + values.max()) / 2
        return middle, round_up(float(np.ptp(values)) / 2 / middle) if middle else 0.0


class PackModel(NominalPack):
    """`V_i = OCV(z_i) - R0_i I - sum(V_ij)` and `dz_i/dt = -I / Q_i`, with one current."""

    cells: Cells

    @model_validator(mode="after")
    def _check_pairs(self) -> Self:
        if need := self.need_of_interval:
            raise ValueError(need)
        if self.cells.pairs != len(self.cell.rc):
            raise ValueError("`cells` must have as many RC pairs as `cell`")
        return self

    @property
    def capacity_factors(self) -> tuple[float, float]:
        """The least and the greatest true capacity, over the listed one."""
        spread, fade = self.cells.spread, self.tolerances.capacity
        return (1 - spread) * (1 - fade), (1 + spread) * (1 + fade)

    @property
    def resistance_share(self) -> float:
        """How far a true resistance can be from the listed one, as a fraction of it."""
        spread, growth = self.cells.spread, self.tolerances.resistance
        return spread + growth + spread * growth

    @property
    def r0_share(self) -> float:
        """What R0 adds to that, if it is a curve over SOC."""
        return self.r0_swing[1] * (1 + self.resistance_share)
