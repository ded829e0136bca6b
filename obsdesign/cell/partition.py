"""The monotonic regions of a cell as a caller hands it over."""

from obsdesign.cell.sources import SpecSource, as_spec
from obsdesign.model.cell import Model
from obsdesign.regions.turning import MonotonicPartition, find_turning_points, monotonic_regions


def partition(model: Model | SpecSource) -> MonotonicPartition:
    """Cut SOC into monotonic regions, for a spec, a design file or a table's `model`."""
    if not isinstance(model, Model):
        model = as_spec(model)
    regions, points = monotonic_regions(model), find_turning_points(model)
    return MonotonicPartition(model, tuple(regions), tuple(points))
