"""The observer, one sample at a time."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from obsdesign.cell.arrays import Arrays, capacity_range_ah, to_arrays
from obsdesign.cell.capacity import carry_capacity
from obsdesign.cell.check import verify
from obsdesign.cell.kernel import KERNEL
from obsdesign.cell.sources import TableSource, as_table
from obsdesign.cell.state import State
from obsdesign.core.errors import InputError
from obsdesign.runtime.flags import Flag
from obsdesign.runtime.observer import BaseObserver, verified_estimator


@dataclass(frozen=True)
class Estimate:
    """`soc_error_bound` is proved under the gain table's assumptions; it is 1 when nothing is.

    Likewise the true SOC lies between `soc_low` and `soc_high`. If the capacity is learnt,
    the true one lies between `capacity_low_ah` and `capacity_high_ah`; otherwise they are None.
    """

    soc: float
    soc_error_bound: float
    flags: Flag
    soc_low: float = 0.0
    soc_high: float = 1.0
    capacity_ah: float | None = None
    capacity_low_ah: float | None = None
    capacity_high_ah: float | None = None


class Observer(BaseObserver[Arrays, State]):
    """Runs a single cell's gain table, one sample at a time.

    The step is `xhat+ = Ad xhat + Bd u + L (y - yhat)`, with `L` chosen by stage, temperature and
    region.

    After `restore` the bound grows to match `rest_s`. Without that the SOC and the gains are kept,
    but no bound is proved until the readings have cut the interval again or, in a gain table
    without one, until `restart`.

    Parameters
    ----------
    table : GainTable or path
        A single cell's gain table.
    initial_soc : float, optional
        The first estimate, from 0 to 1. Without it, the first valid sample gives it.
    initial_capacity_ah : (float, float), optional
        Carries a learnt capacity to a new gain table: the `capacity_low_ah` and `capacity_high_ah`
        of the last estimate for this cell, in Ah. Every bound then rests on them. `restart` keeps
        the capacity too, so another cell needs a new observer.

    Raises
    ------
    InputError
        If an argument is unusable, or the gain table is of another family.
    NoCertificateError
        If the gain table does not verify.

    Examples
    --------
    With `table` from `help(obsdesign)`:

    >>> import obsdesign
    >>> observer = obsdesign.Observer(table)
    >>> for _ in range(1000):
    ...     estimate = observer.step(current_a=0.0, voltage_v=3.7)
    >>> round(estimate.soc, 2), estimate.soc_low <= 0.5 <= estimate.soc_high
    (0.5, True)
    """

    def __init__(
        self,
        table: TableSource,
        *,
        initial_soc: float | None = None,
        initial_capacity_ah: tuple[float, float] | None = None,
    ) -> None:
        self.table = as_table(table)
        estimator = verified_estimator(self.table, verify, KERNEL, to_arrays)
        super().__init__(estimator, 1 + len(self.table.model.sensors), initial_soc)
        if initial_capacity_ah is not None:
            self._carry(initial_capacity_ah)

    def _carry(self, capacity_ah: tuple[float, float]) -> None:
        arrays = self._estimator.table
        if not arrays.learns_capacity:
            raise InputError(
                "initial_capacity_ah: design the gain table with design.learn_capacity."
            )
        try:
            low_ah, high_ah = map(float, capacity_ah)
        except (TypeError, ValueError):
            low_ah = high_ah = math.nan
        if not carry_capacity(arrays, self._state, low_ah, high_ah):
            least_ah, most_ah = capacity_range_ah(arrays)
            raise InputError(
                f"initial_capacity_ah: give (low, high) in Ah, overlapping the {least_ah:.4g} to "
                f"{most_ah:.4g} Ah that the gain table allows (got {capacity_ah!r})."
            )

    def step(
        self,
        *,
        current_a: float,
        voltage_v: float,
        sensors: Mapping[str, float] | None = None,
        temperature_c: float | None = None,
        elapsed_s: float | None = None,
    ) -> Estimate:
        """Take a sample, and return the estimate for its instant. NaN marks a missing reading.

        Parameters
        ----------
        current_a : float
            In A, positive for discharge.
        voltage_v : float
            The terminal voltage, in V.
        sensors : dict of str to float, optional
            A reading of each further sensor, by name and in its own unit.
        temperature_c : float, optional
            In degC; needed if a curve varies with temperature.
        elapsed_s : float, optional
            The time since the last sample, in s; by default the gain table's sample time.

        Returns
        -------
        Estimate
            `soc` with its proved `soc_error_bound`, the `soc_low` and `soc_high` that hold the true
            SOC, and `flags`. If the capacity is learnt, `capacity_ah` and its two ends too.

        Raises
        ------
        InputError
            If a sensor or a needed temperature is left out. A bad reading only sets a flag.
        """
        model, sensors = self.table.model, sensors or {}
        if sensors.keys() != model.sensors.keys():
            raise InputError(
                f"sensors: give a reading for each of {list(model.sensors)} (got {list(sensors)})."
            )
        if temperature_c is None and model.uses_temperature:
            raise InputError("temperature_c: the gain table is scheduled on temperature; pass it.")
        readings = [voltage_v, *(sensors[name] for name in model.sensors)]
        shown, flags = self._step(elapsed_s, current_a, readings, temperature_c)
        soc, bound, low, high = shown[:4]
        if self.table.observer.interval is None:
            low, high = max(0.0, soc - bound), min(1.0, soc + bound)
        capacities_ah = shown[4:] if self._estimator.table.learns_capacity else ()
        return Estimate(soc, bound, Flag(flags), low, high, *capacities_ah)
