"""The blocks of the logs at every alignment, as `errors.block` defines them.

They go by time, so that sparsely logged rests count too. On an evenly sampled log they are those
of `obsdesign.cell.response`.
"""

import numpy as np
from numpy.typing import NDArray

from obsdesign.core.arrays import Array
from obsdesign.fitting.samples import Samples
from obsdesign.model.cell import MAX_BLOCK_SAMPLES
from obsdesign.runtime.compiled import compiled

LOAD_MEMORY_S = 120.0
_DURATION_S = 30.0
_LEAST_READ = 1 / 3  # of a block's time


@compiled
def _remembered(means_a: Array, before: NDArray[np.intp], kept: Array) -> Array:
    loads_a = means_a.copy()
    for row in range(len(loads_a)):
        loads_a[row] = max(loads_a[row], kept[row] * loads_a[before[row]])
    return loads_a


class Blocks:
    """One block begins at each row. Those that run past their log's end are not `whole`."""

    def __init__(self, samples: Samples, step_s: float) -> None:
        count = int(np.clip(round(_DURATION_S / step_s), 1, MAX_BLOCK_SAMPLES))
        self.duration_s = float(f"{count * step_s:.12g}")
        # One clock for all logs, with a gap between them that no block or load outlasts.
        elapsed_s = samples.elapsed_s
        apart_s = 100 * (LOAD_MEMORY_S + self.duration_s)
        self.clock_s = clock_s = np.cumsum(np.minimum(elapsed_s, apart_s))
        self._ends = np.searchsorted(clock_s, clock_s + self.duration_s - step_s / 2)
        self.middle = (np.arange(len(samples)) + self._ends - 1) // 2
        following_s = np.append(elapsed_s[1:], np.inf)
        spans_s = np.where(following_s < np.inf, following_s, step_s)
        spans_s = np.clip(spans_s, step_s / 2, self.duration_s)
        self._read_s = spans_s * samples.readable
        self._total_s, logged_s = self._sums(self._read_s), self._sums(spans_s)
        self.whole = logged_s > self.duration_s - step_s / 2
        self.whole &= self._total_s > _LEAST_READ * logged_s
        before = np.searchsorted(clock_s, clock_s - self.duration_s + step_s / 2, "right") - 1
        before = np.maximum(before, 0)
        since_s = clock_s - clock_s[before]
        kept = np.exp(-since_s / LOAD_MEMORY_S) * (since_s > self.duration_s - step_s)
        sizes_a = self._sums(spans_s * np.abs(samples.current_a)) / logged_s
        self.load_a = _remembered(np.maximum(sizes_a, 0), before, kept)
        self.soc, self.temperature_c = self.means(samples.soc), self.means(samples.temperature_c)

    def means(self, values: Array) -> Array:
        """Over the rows of each block that have a voltage, and are not NaN in `values`."""
        known = np.isfinite(values)
        total_s = self._total_s if known.all() else self._sums(self._read_s * known)
        sums = self._sums(self._read_s * np.where(known, values, 0.0))
        return np.asarray(np.where(total_s > 1e-6, sums / np.maximum(total_s, 1e-6), values))

    def _sums(self, values: Array) -> Array:
        running = np.append(0.0, np.cumsum(values))
        return np.asarray(running[self._ends] - running[:-1])
