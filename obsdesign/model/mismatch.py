"""How far a parameter of the cell can be from the runtime's table of it."""

from dataclasses import dataclass

import numpy as np

from obsdesign.core.arrays import Array
from obsdesign.core.rounding import ROUNDOFF
from obsdesign.model.cell import Model
from obsdesign.model.curves import Curve, as_curve
from obsdesign.model.enclosures import table_distance
from obsdesign.model.lookup import Lookup


@dataclass(frozen=True)
class Mismatch:
    """By cause: the table itself, and the temperature at which it is read."""

    table: float
    temperature: Array  # per band
    temperature_by_knot: Array  # in any band; between knots the line through these bounds it

    def total(self, band: int | None = None) -> float:
        return self.table + float(
            self.temperature.max() if band is None else self.temperature[band]
        )

    @property
    def by_knot(self) -> Array:
        return self.table + self.temperature_by_knot


def find_mismatch(
    model: Model, lookup: Lookup, source: float | Curve | None, rows: Array
) -> Mismatch:
    """Of `rows[temperature, knot]`. Without a `source` only the temperature's error counts."""
    soc, knots_c = np.array(lookup.soc), np.array(lookup.temperature_c)
    soc_range = model.cell.soc_range
    table = 0.0
    if source is not None:
        table = table_distance(
            as_curve(source), (soc, knots_c), rows, soc_range, model.temperature_knots_c
        )
    if len(knots_c) == 1:
        return Mismatch(table, np.zeros(1), np.zeros(len(soc)))
    # A mean over a block rounds once more for each further sample.
    roundings = 8 + 2 * (model.block_samples - 1)
    error_c = model.errors.temperature_c + roundings * ROUNDOFF * float(np.abs(knots_c).max())
    rises, widths_c = np.diff(rows, axis=0), np.diff(knots_c)
    per_degree = np.array([peak_within(soc, row, soc_range) for row in rises]) / widths_c
    # The true temperature may lie in a neighbouring band.
    near = knots_c[None, 1:] >= knots_c[:-1, None] - error_c
    by_band = error_c * np.max((near & near.T) * per_degree, axis=1)
    return Mismatch(table, by_band, error_c * np.max(np.abs(rises) / widths_c[:, None], axis=0))


def peak_within(soc: Array, row: Array, span: tuple[float, float]) -> float:
    return float(np.abs(np.interp(np.clip(soc, *span), soc, row)).max())
