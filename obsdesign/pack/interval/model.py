"""A string of cells in series, each of which may be any cell that a single cell's table covers."""

from fractions import Fraction
from typing import Annotated, Self

from pydantic import Field, StrictBool, model_validator

from obsdesign.core.records import Count, NonNegative, Positive, Record
from obsdesign.model.cell import Share
from obsdesign.model.curves import as_curve
from obsdesign.model.lookup import require_shape
from obsdesign.pack.model import MAX_CELLS, NominalPack

Sensor = Annotated[Count, Field(ge=1, le=MAX_CELLS)]
_LARGEST_RESISTANCE_SHARE = 2.99


class ListedCells(Record):
    """Each cell's listed values, as factors on the nominal cell's, in the order of the voltages."""

    capacity_factors: tuple[Positive, ...] = Field(min_length=1, max_length=MAX_CELLS)
    resistance_factors: tuple[tuple[NonNegative, ...], ...] = Field(
        min_length=1, description="[R0, then each RC pair][cell]"
    )
    sensor: tuple[Sensor, ...] = Field(description="[cell]: which temperature is its own, from 1.")
    spread: Share = Field(description="Each true value is within this fraction of the listed one.")
    drawn: StrictBool = Field(description="The values were drawn at random, not measured.")

    @model_validator(mode="after")
    def _check(self) -> Self:
        rows = len(self.resistance_factors)
        require_shape("resistance_factors", self.resistance_factors, (rows, self.count))
        require_shape("sensor", self.sensor, (self.count,))
        if unused := set(range(1, self.sensors + 1)) - set(self.sensor):
            raise ValueError(f"no cell has `sensor` {min(unused)}; number them from 1, with no gap")
        return self

    @property
    def count(self) -> int:
        return len(self.capacity_factors)

    @property
    def sensors(self) -> int:
        return max(self.sensor)


class IntervalPackModel(NominalPack):
    """Every cell follows the nominal one, with its own states, factors, errors and temperature."""

    cells: ListedCells

    @model_validator(mode="after")
    def _check_cells(self) -> Self:
        if len(self.cells.resistance_factors) != 1 + len(self.cell.rc):
            raise ValueError("`cells` must have as many RC pairs as `cell`")
        if self.capacity_share > 0.99 or self.resistance_share > _LARGEST_RESISTANCE_SHARE:
            raise ValueError(
                f"a capacity may be {float(self.capacity_share):.0%} from that in [cell], and a "
                f"resistance {float(self.resistance_share):.0%}; the limits are 99% and 299%. "
                "Write the middle of the listed values in [cell], and check their units"
            )
        if self.cells.sensors > 1:
            self._check_sensors()
        return self

    def _check_sensors(self) -> None:
        if not self.nominal.uses_temperature and self.operation.tested_temperature_c is None:
            raise ValueError(
                "no curve varies with temperature, so the temperature sensors have no use; leave "
                "them out, or give operation.tested_temperature_c to have them watched"
            )
        # The cells share one count of charge and one voltage for each RC pair.
        shared = {"cell.capacity_ah": as_curve(self.cell.capacity_ah)}
        for index, pair in enumerate(self.cell.rc):
            shared |= {f"cell.rc[{index}].{name}": table for name, table in pair.tables.items()}
        for name, curve in shared.items():
            if curve.temperature_c is not None:
                raise ValueError(
                    f"{name} varies with temperature, so it needs one temperature for all cells. "
                    "Use one sensor and widen errors.temperature_c, or give one capacity and "
                    "write each RC pair as cell.polarisation, as `obsdesign fit` does"
                )

    @property
    def capacity_share(self) -> Fraction:
        """How far any cell's true capacity can be from the nominal one, as a fraction of that."""
        spread, fade = Fraction(self.cells.spread), Fraction(self.tolerances.capacity)
        least = Fraction(min(self.cells.capacity_factors)) * (1 - spread) * (1 - fade)
        greatest = Fraction(max(self.cells.capacity_factors)) * (1 + spread) * (1 + fade)
        return max(1 - least, greatest - 1)

    @property
    def resistance_share(self) -> Fraction:
        """Likewise for any resistance. A polarisation's listed factor is 1."""
        share = (1 + Fraction(self.cells.spread)) * (1 + Fraction(self.tolerances.resistance)) - 1
        listed = [end(row) for row in self.cells.resistance_factors for end in (min, max)]
        factors = map(Fraction, [*listed, 1.0])
        return max(abs(factor - 1) + factor * share for factor in factors)
