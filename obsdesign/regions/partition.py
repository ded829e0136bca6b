"""A model's monotonic regions, as one result."""

from dataclasses import dataclass, field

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


def partition_model(model: Model) -> MonotonicPartition:
    return MonotonicPartition(
        model, tuple(monotonic_regions(model)), tuple(find_turning_points(model))
    )
