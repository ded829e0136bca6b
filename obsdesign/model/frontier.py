"""The highest of many straight lines. It guides searches and explanations, and proves nothing."""

import numpy as np

from obsdesign.core.arrays import Array


def highest(points: Array, slopes: Array, offsets: Array) -> Array:
    """Per point, the largest `slope * point + offset`. No point may be negative."""
    order = np.argsort(-offsets)
    slopes, offsets = slopes[order], offsets[order]
    # A line that starts lower than another, and rises no faster, stays below it.
    kept = np.append(True, slopes[1:] > np.maximum.accumulate(slopes)[:-1])
    return np.asarray((np.outer(points, slopes[kept]) + offsets[kept]).max(axis=1))
