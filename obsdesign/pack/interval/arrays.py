"""A pack table's numbers as the kernel reads them: the single cell's, and then the pack's."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

import numpy as np

from obsdesign.cell import arrays as single
from obsdesign.core.arrays import Array
from obsdesign.pack.interval.table import IntervalPackTable
from obsdesign.pack.model import MAX_CELLS
from obsdesign.runtime.structs import Field, Struct


class Listed(Struct):
    """The factors serve the estimates only. The intervals rest on the tolerances."""

    count_factor: Annotated[float, Field("its change of SOC, over the nominal cell's")]
    r0_factor: Annotated[float, Field("likewise its R0")]
    sensor: Annotated[int, Field("of its temperature, from 0", most=lambda _: MAX_CELLS)]


class _Added:
    tracks_min: bool
    tracks_max: bool
    dwell_samples: int
    usual_readings: Annotated[Array, "outputs"]  # stands in where the cell's step takes a voltage
    group_cells: Annotated[Array, "sensors"]  # how many cells each temperature stands for
    listed: Annotated[Sequence[Listed], "cells"]


if TYPE_CHECKING:

    class IntervalPackArrays(single.Arrays, _Added): ...

else:  # a named tuple inherits no fields
    IntervalPackArrays = NamedTuple(
        "IntervalPackArrays", [*(single.Arrays.__annotations__ | _Added.__annotations__).items()]
    )


def to_arrays(table: IntervalPackTable) -> IntervalPackArrays:
    cell, cells, observer = single.to_arrays(table.cell), table.model.cells, table.observer
    sensor = np.array(cells.sensor) - 1
    rows = zip(
        1 / np.array(cells.capacity_factors), cells.resistance_factors[0], sensor, strict=True
    )
    added: dict[str, Any] = {
        "tracks_min": "min" in observer.sides,
        "tracks_max": "max" in observer.sides,
        "dwell_samples": observer.dwell_samples,
        "usual_readings": cell.plausible_ranges[:, 0].copy(),
        "group_cells": np.bincount(sensor).astype(float),
        "listed": Listed.rows(list(rows)),
    }
    return IntervalPackArrays(**cell._asdict() | added)
