"""The pack's estimator, one sample at a time."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from obsdesign.cell.arrays import Flag
from obsdesign.cell.observer import check_initial_soc, check_restore
from obsdesign.core.errors import InputError
from obsdesign.pack import kernel
from obsdesign.pack.arrays import initial_state, to_arrays
from obsdesign.pack.check import verify
from obsdesign.pack.saved import SavedStates
from obsdesign.pack.table import PackTable
from obsdesign.proof.table import AnyTable
from obsdesign.proof.table_file import table_of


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


class PackObserver:
    """Follows a pack's extreme SOCs with a state whose size does not depend on its cells.

    Without `initial_soc`, the first valid sample gives the first estimates.
    """

    def __init__(self, table: AnyTable, *, initial_soc: float | None = None) -> None:
        check_initial_soc(initial_soc)
        table = table_of(
            PackTable,
            table,
            lambda name: f"table: it is of the {name} family; give a pack's table.",
        )
        verify(table).require()  # a bound is reported only if it is proved
        self.table, self._arrays = table, to_arrays(table)
        self._state = initial_state(self._arrays, initial_soc)

    def step(
        self, *, current_a: float, voltages_v: ArrayLike, elapsed_s: float | None = None
    ) -> PackEstimate:
        """Take a sample and return the estimates for its instant. Positive current discharges.

        `elapsed_s` is the time since the last sample, by default the table's. NaN marks a
        missing reading.
        """
        arrays, readings = self._arrays, np.ascontiguousarray(voltages_v, dtype=np.float64)
        if readings.shape != arrays.soc_per_as.shape:
            raise InputError(
                f"voltages_v: give one for each of the {len(arrays.soc_per_as)} cells "
                f"(got the shape {readings.shape})."
            )
        elapsed_s = arrays.sample_time_s if elapsed_s is None else float(elapsed_s)
        *soc, bound, flags = kernel.step(arrays, self._state, elapsed_s, float(current_a), readings)
        sides = self.table.observer.sides
        socs = dict(zip(sides, soc, strict=False))
        cells = dict(zip(sides, self._state["cell"].tolist(), strict=False))
        return PackEstimate(
            soc=soc[0],
            soc_min=socs.get("min"),
            soc_max=socs.get("max"),
            cell_min=cells.get("min"),
            cell_max=cells.get("max"),
            soc_error_bound=bound,
            flags=Flag(flags),
        )

    def restart(self) -> None:
        """Begin the proof again from the present SOCs, as after `Flag.UNPROVED`.

        This is a new start, so the assumption about the first RC voltages must hold now.
        """
        self._state = initial_state(self._arrays, self._state["soc"])

    def save(self) -> bytes:
        """The state, as bytes that this table's C and Python exports read too."""
        return self._saved_states.save(self._state)

    def restore(self, saved: bytes, *, rest_s: float | None = None) -> None:
        """Go on from a saved state, or raise `InputError` if it is corrupt or another table's.

        `rest_s` is the time from the last sample before the save to the next one, if no cell
        carried more than the current error in it; the cells are then chosen and the bound settles
        anew. With 0, the run goes on as if never stopped. Without it the SOCs are kept, but no
        bound is proved until `restart`.
        """
        check_restore(saved, rest_s)
        self._state = self._saved_states.restore(bytes(saved), rest_s)

    @cached_property
    def _saved_states(self) -> SavedStates:
        return SavedStates(self.table)
