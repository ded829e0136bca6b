"""What the kernel remembers, and what it reports. The order is the saved one.

The single cell's state holds all that the cells share. Its SOC, interval and gains are a workplace,
into which each extreme's own are put in turn.
"""

from typing import Annotated, Any

from obsdesign.cell import state as single
from obsdesign.core.arrays import Array
from obsdesign.pack.model import MAX_CELLS
from obsdesign.runtime.flags import Flag
from obsdesign.runtime.structs import Counts, Field

LOWEST = 0  # the side of the lowest SOC
HIGHEST = 1  # and that of the highest

FLAG_MEANINGS = single.FLAG_MEANINGS | {
    Flag.BAD_READING: "a cell's voltage or temperature is missing or implausible",
}


def _of_anchor(meaning: str) -> Field:
    return Field(meaning, 2, only_if=lambda t: t.capacity_share > 0, saved_if_absent=False)


def _has_groups(table: Any) -> bool:
    return len(table.group_cells) > 1 and len(table.temperature_c) > 1


def _tracks_both(table: Any) -> bool:
    return bool(table.tracks_min and table.tracks_max)


class State(single.State):
    side_soc: Annotated[Array, Field("the estimate of each extreme", 2, compensated=True)]
    side_variance: Annotated[Array, Field("its variance", 2)]
    side_low: Annotated[Array, Field("its interval at the end of the last block", 2)]
    side_high: Annotated[Array, Field("likewise", 2)]
    side_anchor_low: Annotated[Array, _of_anchor("its anchor")]
    side_anchor_high: Annotated[Array, _of_anchor("likewise")]
    side_since_anchor: Annotated[Array, _of_anchor("likewise")]
    side_region: Annotated[
        Counts, Field("its region", 2, most=lambda _: single.NO_REGION, saved_as="B")
    ]
    side_stage: Annotated[
        Counts, Field("its stage", 2, most=lambda t: len(t.stages) - 1, saved_as="B")
    ]
    cell: Annotated[
        Counts, Field("from 1; 0 until chosen", 2, most=lambda t: len(t.listed), saved_as="I")
    ]
    held: Annotated[
        Counts, Field("samples since then", 2, most=lambda t: t.dwell_samples, saved_as="I")
    ]
    mean_v: Annotated[
        Array,
        Field("each cell's part of this block, with the RC voltages", "cells", room=MAX_CELLS),
    ]
    mean_c: Annotated[
        Array,
        Field(
            "each temperature's",
            "sensors",
            room=MAX_CELLS,
            only_if=_has_groups,
            saved_if_absent=False,
        ),
    ]


class Estimate(single.Estimate):
    """`soc` and its ends are the lowest's, unless only the highest is tracked."""

    soc_min: Annotated[float, Field("the lowest SOC", only_if=lambda t: t.tracks_min)]
    soc_max: Annotated[float, Field("the highest SOC", only_if=lambda t: t.tracks_max)]
    soc_max_low: Annotated[float, Field("the true highest is at least this", only_if=_tracks_both)]
    soc_max_high: Annotated[float, Field("and at most this", only_if=_tracks_both)]
    cell_min: Annotated[int, Field("from 1; 0 until chosen", only_if=lambda t: t.tracks_min)]
    cell_max: Annotated[int, Field("from 1; 0 until chosen", only_if=lambda t: t.tracks_max)]
