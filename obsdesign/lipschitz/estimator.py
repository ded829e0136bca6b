"""A general model's kernel with one table's numbers, without the user's functions."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from obsdesign.core.arrays import Array
from obsdesign.lipschitz import kernel
from obsdesign.lipschitz.arrays import to_arrays
from obsdesign.lipschitz.state import Estimate, State
from obsdesign.lipschitz.table import SystemTable
from obsdesign.runtime.estimator import Estimator


class SystemEstimator(Estimator[Any, State]):
    """It proves nothing by itself: whoever shows its bound has verified the table."""

    @classmethod
    def of(cls, table: SystemTable) -> "SystemEstimator":
        return cls(kernel.KERNEL, to_arrays(table), table.sha256)

    def start(self, first: ArrayLike | None, /) -> State:
        """From a first estimate of every state; with None, nothing is proved."""
        state, x = State.zeroed(), np.empty_like(self.table.middles)
        x[:] = np.nan if first is None else first
        kernel.start(self.table, state, x)
        return state

    def take(
        self, state: State, inputs: Array, readings: Array, predicted: Array, expected: Array
    ) -> dict[str, Any]:
        """One step. Returns the fields of the estimate, and `flags`."""
        estimate, states = Estimate.zeroed(), len(predicted)
        flags = kernel.step(self.table, state, inputs, readings, predicted, expected, estimate)
        return {
            "x": estimate.x[:states],
            "error_bounds": estimate.error_bounds[:states],
            "region": int(estimate.region),
            "flags": flags,
        }
