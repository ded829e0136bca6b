"""The monotonic regions of a cell as a caller hands it over."""

from obsdesign.cell.sources import SpecSource, as_spec
from obsdesign.model.cell import Model
from obsdesign.regions.partition import MonotonicPartition, partition_model


def partition(model: Model | SpecSource) -> MonotonicPartition:
    """Cut SOC into monotonic regions, for a spec, a design file or a table's `model`."""
    return partition_model(model if isinstance(model, Model) else as_spec(model))
