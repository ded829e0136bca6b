"""Premises about use, from how the logs use the cell: limits, light loads and full charges."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from obsdesign.core.arrays import Array
from obsdesign.core.formats import round_up
from obsdesign.fitting.blocks import Blocks
from obsdesign.fitting.conditions import Conditions
from obsdesign.fitting.samples import Samples

CURRENT_MARGIN, LOAD_MARGIN, USE_MARGIN = 1.25, 1.5, 1.2
LONGEST_PAUSE_S = 900.0
_FULL_SOC, _NEARLY_FULL_SOC, _LEFT_FULL_SOC = 0.99, 0.95, 0.9
_ALIGNMENTS = 6


def light_load_a(conditions: Conditions, blocks: Blocks, filtered_a: list[Array]) -> float | None:
    """A load that some block keeps to in every pause, if the logs are long enough to show one."""
    samples = conditions.samples
    sizes_a = np.max([blocks.load_a, *(np.abs(blocks.means(i)) for i in filtered_a)], axis=0)
    count, needed_a = int(LONGEST_PAUSE_S / USE_MARGIN / blocks.duration_s), []
    for log in np.unique(samples.log):
        rows = np.flatnonzero((samples.log == log) & blocks.whole)
        clock_s = blocks.clock_s[rows]
        if not len(rows) or count < 1 or np.ptp(clock_s) < 2 * LONGEST_PAUSE_S:
            continue
        # A gap is no evidence, so it is closed.
        clock_s = np.cumsum(np.minimum(np.diff(clock_s, prepend=clock_s[0]), LONGEST_PAUSE_S))
        for shift_s in np.arange(_ALIGNMENTS) * blocks.duration_s / _ALIGNMENTS:
            starts_s = np.arange(shift_s, clock_s[-1], blocks.duration_s)
            chosen = rows[np.searchsorted(clock_s, starts_s, "right") - 1]
            needed_a.append(ndimage.minimum_filter1d(sizes_a[chosen], count, mode="constant").max())
    if not needed_a:
        return None
    # A steady charge has no lighter block. Where the logs hold none, allow for one at 1C.
    if not conditions.has_charge:
        needed_a.append(min(conditions.capacity_ah, -float(samples.current_a.min())))
    return round_up(USE_MARGIN * max(*needed_a, 0.05 * conditions.capacity_ah), 2)


def full_charges(samples: Samples) -> Iterator[NDArray[np.intp]]:
    """For each log that charges the cell to full, the rows that it then spends near it."""
    for log in np.unique(samples.log):
        rows = np.flatnonzero(samples.log == log)
        soc = samples.soc[rows]
        recharged = (np.minimum.accumulate(soc) < _LEFT_FULL_SOC) & samples.readable[rows]
        if (recharged & (soc >= _FULL_SOC)).any():
            yield rows[recharged & (soc >= _NEARLY_FULL_SOC)]


def between_full_charges(samples: Samples, capacity_ah: float) -> tuple[float, float] | None:
    """The most hours and cycles from one full charge to the next, if a log holds two."""
    steps_s = np.append(samples.elapsed_s[1:], np.inf)
    moved_ah = np.abs(samples.current_a) * np.where(steps_s < np.inf, steps_s, 0.0) / 3600
    full = np.flatnonzero(samples.soc >= _FULL_SOC)
    spans = [
        (samples.time_s[end] - samples.time_s[start], moved_ah[start:end].sum())
        for start, end in np.column_stack([full[:-1], full[1:]])[np.diff(full) > 1]
        if samples.log[start] == samples.log[end] and samples.soc[start:end].min() < _LEFT_FULL_SOC
    ]
    if not spans:
        return None
    longest_s, most_ah = np.max(spans, axis=0)
    return float(longest_s / 3600), float(most_ah / (2 * capacity_ah))
