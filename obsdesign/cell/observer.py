"""The observer, one sample at a time."""

import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from obsdesign.cell import kernel
from obsdesign.cell.arrays import Arrays, Flag, initial_state, to_arrays
from obsdesign.cell.check import verify
from obsdesign.cell.saved import SavedStates
from obsdesign.cell.sources import TableSource, as_table
from obsdesign.cell.table import GainTable
from obsdesign.core.errors import InputError
from obsdesign.proof.remembered import was_verified


def verified_arrays(table: GainTable) -> Arrays:
    """The runtime reports a proved bound, so it runs only tables that verify."""
    if not was_verified(table):
        verify(table).require()
    return to_arrays(table)


def check_initial_soc(soc: float | None) -> None:
    if soc is not None and not (isinstance(soc, numbers.Real) and 0 <= soc <= 1):
        raise InputError(
            f"initial SOC: give a fraction between 0 and 1 (got {soc!r}); 70 % is 0.7."
        )


def check_restore(saved: bytes, rest_s: float | None) -> None:
    if not isinstance(saved, bytes | bytearray | memoryview):
        raise InputError(f"saved state: give what `save` returned, not {type(saved).__name__}.")
    if rest_s is not None and not (isinstance(rest_s, numbers.Real) and 0 <= rest_s < math.inf):
        raise InputError(f"rest_s: give 0 or more seconds, or None if unknown (got {rest_s!r}).")


@dataclass(frozen=True)
class Estimate:
    """`soc_error_bound` is proved under the table's assumptions; it is 1 when nothing is."""

    soc: float
    soc_error_bound: float
    flags: Flag


class Observer:
    """`xhat+ = Ad xhat + Bd u + L (y - yhat)`, with `L` chosen by stage, temperature and region.

    Without `initial_soc`, the first valid sample gives the first estimate.
    """

    def __init__(self, table: TableSource, *, initial_soc: float | None = None) -> None:
        check_initial_soc(initial_soc)
        self.table = as_table(table)
        self._arrays = verified_arrays(self.table)
        self._state = initial_state(self._arrays, initial_soc)

    def step(
        self,
        *,
        current_a: float,
        voltage_v: float,
        sensors: Mapping[str, float] | None = None,
        temperature_c: float | None = None,
        elapsed_s: float | None = None,
    ) -> Estimate:
        """Take a sample and return the estimate for its instant. Positive current discharges.

        `elapsed_s` is the time since the last sample, by default the table's. NaN marks a
        missing reading.
        """
        model, sensors = self.table.model, sensors or {}
        if sensors.keys() != model.sensors.keys():
            raise InputError(
                f"sensors: give a reading for each of {list(model.sensors)} (got {list(sensors)})."
            )
        if temperature_c is None and model.uses_temperature:
            raise InputError("temperature_c: this table is scheduled on temperature; pass it.")
        soc, bound, flags = kernel.step(
            self._arrays,
            self._state,
            self._arrays.sample_time_s if elapsed_s is None else float(elapsed_s),
            float(current_a),
            np.array([voltage_v, *(sensors[name] for name in model.sensors)], dtype=np.float64),
            math.nan if temperature_c is None else float(temperature_c),
        )
        return Estimate(soc, bound, Flag(flags))

    def restart(self) -> None:
        """Begin the ladder and its proof again from the present SOC, as after `Flag.UNPROVED`.

        This is a new start, so the claim's assumptions about the first errors must hold now.
        """
        self._state = initial_state(self._arrays, float(np.clip(self._state["soc"], 0, 1)))

    def save(self) -> bytes:
        """The state, as bytes that this table's C and Python exports read too."""
        return self._saved_states.save(self._state)

    def restore(self, saved: bytes, *, rest_s: float | None = None) -> None:
        """Go on from a saved state, or raise `InputError` if it is corrupt or another table's.

        `rest_s` is the time from the last sample before the save to the next one, if the cell
        carried no current in it; the bound grows to match. With 0, the run goes on as if never
        stopped. Without it the SOC and the gains are kept, but no bound is proved until `restart`.
        """
        check_restore(saved, rest_s)
        self._state = self._saved_states.restore(bytes(saved), rest_s)

    @cached_property
    def _saved_states(self) -> SavedStates:
        return SavedStates(self.table)
