"""What every family's observer does alike: run a verified table, restart, save and restore."""

import math
import numbers
from collections.abc import Callable
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from obsdesign.core.errors import InputError
from obsdesign.proof.remembered import value_hash, was_verified
from obsdesign.proof.table import BaseTable
from obsdesign.proof.verdict import BaseVerdict
from obsdesign.runtime.estimator import Estimator, Kernel, S, T

TableT = TypeVar("TableT", bound=BaseTable)

_MOST_KEPT = 32
# By value, since a table that was changed in place keeps its identity.
_estimators: dict[bytes, Estimator[Any, Any]] = {}


def verified_estimator(
    table: TableT,
    verify: Callable[[TableT], BaseVerdict[TableT]],
    kernel: Kernel[T, S],
    to_arrays: Callable[[TableT], T],
) -> Estimator[T, S]:
    """The runtime reports proved bounds, so it runs only tables that verify."""
    key = value_hash(table)
    estimator = _estimators.get(key)
    if estimator is None:
        if not was_verified(table):
            verify(table).require()
        if len(_estimators) >= _MOST_KEPT:
            _estimators.clear()
        estimator = _estimators[key] = Estimator(kernel, to_arrays(table), table.sha256)
    return estimator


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


class BaseObserver(Generic[T, S]):
    """A family adds `step`, which names its readings and its estimate."""

    def __init__(
        self, estimator: Estimator[T, S], reading_count: int, initial_soc: float | None
    ) -> None:
        check_initial_soc(initial_soc)
        self._estimator, self._state = estimator, estimator.start(initial_soc)
        # A step is a run of one row, in arrays that are made once.
        self._sample, self._readings = np.empty((1, 3)), np.empty((1, reading_count))
        self._estimate = np.zeros(1, estimator.kernel.estimate.numpy_type())
        self._flags = np.empty(1, np.int64)

    def _step(
        self,
        elapsed_s: float | None,
        current_a: float,
        readings: ArrayLike,
        temperature_c: float | None,
    ) -> tuple[tuple[Any, ...], int]:
        """The fields of the kernel's estimate, and the flags."""
        table, sample = self._estimator.table, self._sample
        sample[0, 0] = table.sample_time_s if elapsed_s is None else float(elapsed_s)
        sample[0, 1] = float(current_a)
        sample[0, 2] = math.nan if temperature_c is None else float(temperature_c)
        self._readings[0] = readings
        self._estimator.kernel.step_rows(
            table, self._state, sample, self._readings, self._estimate, self._flags
        )
        return self._estimate.item(0), self._flags.item(0)

    def restart(self) -> None:
        """Begin the proof again from the present SOC, if there is one, and forget all else.

        This is a new start, so the claim's assumptions about the first errors must hold now.
        Only a learnt capacity is kept.
        """
        self._state = self._estimator.restart(self._state)

    def save(self) -> bytes:
        """Give the state, to carry it across a reboot.

        Returns
        -------
        bytes
            What `restore` takes. This gain table's C and Python exports read it too.
        """
        return self._estimator.save(self._state)

    def restore(self, saved: bytes, *, rest_s: float | None = None) -> None:
        """Go on from a saved state.

        Parameters
        ----------
        saved : bytes
            What `save` returned.
        rest_s : float, optional
            The time from the last sample before the save to the next one, in s, if no current
            flowed in it. With 0, the run goes on as if never stopped. The class says what others
            do.

        Raises
        ------
        InputError
            If the state is corrupt or another gain table's, or `rest_s` is negative.
        """
        check_restore(saved, rest_s)
        self._state = self._estimator.restore(bytes(saved), rest_s)
