"""The pack's estimator, one sample at a time."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from obsdesign.core.errors import InputError
from obsdesign.pack.arrays import PackArrays, to_arrays
from obsdesign.pack.check import verify
from obsdesign.pack.kernel import KERNEL
from obsdesign.pack.state import State
from obsdesign.pack.table import PackTable
from obsdesign.proof.table import AnyTable
from obsdesign.proof.table_file import table_of
from obsdesign.runtime.flags import Flag
from obsdesign.runtime.observer import BaseObserver, verified_estimator


@dataclass(frozen=True, kw_only=True)
class PackEstimate:
    """`soc` is the lowest SOC, or the highest if only that is tracked.

    `soc_error_bound` is proved for both under the table's assumptions; it is 1 when nothing is.
    Cells count from 1, and are 0 until one is chosen. An extreme that is not tracked has None.
    """

    soc: float
    soc_min: float | None = None
    soc_max: float | None = None
    cell_min: int | None = None
    cell_max: int | None = None
    soc_error_bound: float
    flags: Flag


class PackObserver(BaseObserver[PackArrays, State]):
    """Follows a pack's extreme SOCs with a state whose size does not depend on its cells.

    Without `initial_soc`, the first valid sample gives the first estimates. After `restore` with a
    `rest_s` in which no cell carried more than the current error, the cells are chosen and the
    bound settles anew. Without one the SOCs are kept, but no bound is proved until `restart`.
    """

    def __init__(self, table: AnyTable, *, initial_soc: float | None = None) -> None:
        self.table = table_of(
            PackTable,
            table,
            lambda name: f"table: it is of the {name} family; give a pack's table.",
        )
        estimator = verified_estimator(self.table, verify, KERNEL, to_arrays)
        super().__init__(estimator, len(estimator.table.soc_per_as), initial_soc)

    def step(
        self, *, current_a: float, voltages_v: ArrayLike, elapsed_s: float | None = None
    ) -> PackEstimate:
        """Take a sample and return the estimates for its instant. Positive current discharges.

        `elapsed_s` is the time since the last sample, by default the table's. NaN marks a
        missing reading.
        """
        arrays, readings = self._estimator.table, np.asarray(voltages_v, dtype=np.float64)
        if readings.shape != arrays.soc_per_as.shape:
            raise InputError(
                f"voltages_v: give one for each of the {len(arrays.soc_per_as)} cells "
                f"(got the shape {readings.shape})."
            )
        values, flags = self._step(elapsed_s, current_a, readings, None)
        soc_min, soc_max, bound, cell_min, cell_max = values
        return PackEstimate(
            soc=soc_min if arrays.tracks_min else soc_max,
            soc_min=soc_min if arrays.tracks_min else None,
            soc_max=soc_max if arrays.tracks_max else None,
            cell_min=cell_min if arrays.tracks_min else None,
            cell_max=cell_max if arrays.tracks_max else None,
            soc_error_bound=bound,
            flags=Flag(flags),
        )
