"""A pack's table of format version 2: the pack, and a single cell's table that covers each cell."""

import json
from typing import Any, Literal

from pydantic import Field, field_serializer

from obsdesign.cell.table import GainTable
from obsdesign.core.records import Count, NonNegative, Record
from obsdesign.pack.interval.model import IntervalPackModel
from obsdesign.pack.spec import Track
from obsdesign.proof.table import BaseTable


class IntervalPackClaim(Record):
    """What the table promises of each extreme, under the premises about use in `cell`."""

    soc_error_bound: NonNegative
    settling_time_s: NonNegative
    dwell_time_s: NonNegative = Field(description="The least time between two changes of cell.")


class IntervalPackSettings(Record):
    """What a runtime needs besides `cell` and the listed cells."""

    track: Track
    dwell_samples: Count = Field(description="The shortest stay on a cell; a timer enforces it.")

    @property
    def sides(self) -> tuple[str, ...]:
        return ("min", "max") if self.track == "both" else (self.track,)


class IntervalPackTable(BaseTable):
    """An estimator of a pack's extreme SOCs that keeps an interval around each."""

    format_version: Literal[2]  # type: ignore[assignment]
    family: Literal["pack"]
    claim: IntervalPackClaim
    model: IntervalPackModel
    observer: IntervalPackSettings
    cell: GainTable = Field(description="Its tolerances cover every cell of the pack.")

    @field_serializer("cell", when_used="json")
    def _as_in_its_own_file(self, cell: GainTable) -> Any:
        return json.loads(cell.to_json())

    def __repr__(self) -> str:
        return (
            f"<IntervalPackTable {self.name!r}: {self.model.cells.count} cells, "
            f"claimed bound {self.claim.soc_error_bound}>"
        )
