"""The observer, one sample at a time."""

from collections.abc import Mapping
from dataclasses import dataclass

from obsdesign.cell.arrays import Arrays, to_arrays
from obsdesign.cell.check import verify
from obsdesign.cell.kernel import KERNEL
from obsdesign.cell.sources import TableSource, as_table
from obsdesign.cell.state import State
from obsdesign.core.errors import InputError
from obsdesign.runtime.flags import Flag
from obsdesign.runtime.observer import BaseObserver, verified_estimator


@dataclass(frozen=True)
class Estimate:
    """`soc_error_bound` is proved under the table's assumptions; it is 1 when nothing is.

    Likewise the true SOC lies between `soc_low` and `soc_high`.
    """

    soc: float
    soc_error_bound: float
    flags: Flag
    soc_low: float = 0.0
    soc_high: float = 1.0


class Observer(BaseObserver[Arrays, State]):
    """`xhat+ = Ad xhat + Bd u + L (y - yhat)`, with `L` chosen by stage, temperature and region.

    Without `initial_soc`, the first valid sample gives the first estimate. After `restore` the
    bound grows to match `rest_s`. Without that the SOC and the gains are kept, but no bound is
    proved until the readings have cut the interval again or, in a table without one, until
    `restart`.
    """

    def __init__(self, table: TableSource, *, initial_soc: float | None = None) -> None:
        self.table = as_table(table)
        estimator = verified_estimator(self.table, verify, KERNEL, to_arrays)
        super().__init__(estimator, 1 + len(self.table.model.sensors), initial_soc)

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
        readings = [voltage_v, *(sensors[name] for name in model.sensors)]
        (soc, bound, low, high), flags = self._step(elapsed_s, current_a, readings, temperature_c)
        if self.table.observer.interval is None:
            low, high = max(0.0, soc - bound), min(1.0, soc + bound)
        return Estimate(soc, bound, Flag(flags), low, high)
