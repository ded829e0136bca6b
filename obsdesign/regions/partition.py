"""A model's monotonic regions, as one result."""

from dataclasses import dataclass, field

from obsdesign.cell.sources import SpecSource, as_spec
from obsdesign.core.display import Displayed
from obsdesign.model.cell import Model
from obsdesign.regions.turning import (
    MonotonicRegion,
    TurningPoint,
    find_turning_points,
    monotonic_regions,
)


@dataclass(frozen=True)
class MonotonicPartition(Displayed):
    """Bands around the outputs' turning points, and the stretches between them."""

    model: Model = field(repr=False)
    regions: tuple[MonotonicRegion, ...]
    turning_points: tuple[TurningPoint, ...]


def partition(model: Model | SpecSource) -> MonotonicPartition:
    """Cut SOC into monotonic regions, for a spec, a design file or a table's `model`."""
    model = model if isinstance(model, Model) else as_spec(model)
    return MonotonicPartition(
        model, tuple(monotonic_regions(model)), tuple(find_turning_points(model))
    )
