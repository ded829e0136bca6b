"""The monotonic regions of a cell as a caller hands it over."""

from obsdesign.cell.sources import SpecSource, as_spec
from obsdesign.model.cell import Model
from obsdesign.regions.turning import MonotonicPartition, find_turning_points, monotonic_regions


def partition(model: Model | SpecSource) -> MonotonicPartition:
    """Cut the SOC range into regions in which every output is monotonic, and bands between.

    Parameters
    ----------
    model : Spec, path or Model
        A single cell's spec, its design file, or a gain table's `model`.

    Returns
    -------
    MonotonicPartition
        Its `regions` are the bands around its `turning_points`, and the stretches between.

    Raises
    ------
    InputError
        If the design file is unusable, or of another family.

    Examples
    --------
    With `spec` from `help(obsdesign)`:

    >>> import obsdesign
    >>> len(obsdesign.partition(spec).regions)  # this OCV only rises
    1
    """
    if not isinstance(model, Model):
        model = as_spec(model)
    regions, points = monotonic_regions(model), find_turning_points(model)
    return MonotonicPartition(model, tuple(regions), tuple(points))
