"""The pack's estimator, one sample at a time."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from obsdesign.core.arrays import Array
from obsdesign.core.errors import InputError
from obsdesign.pack.arrays import to_arrays
from obsdesign.pack.check import verify
from obsdesign.pack.interval import arrays, check, kernel
from obsdesign.pack.interval.table import IntervalPackTable
from obsdesign.pack.kernel import KERNEL
from obsdesign.pack.table import PackTable
from obsdesign.proof.table import AnyTable, BaseTable
from obsdesign.proof.table_file import parse_table, read_data
from obsdesign.runtime.estimator import Estimator
from obsdesign.runtime.flags import Flag
from obsdesign.runtime.observer import BaseObserver, verified_estimator


@dataclass(frozen=True, kw_only=True)
class PackEstimate:
    """`soc` is the lowest SOC, or the highest if only that is tracked.

    `soc_error_bound` is proved for both under the assumptions; it is 1 when nothing is.
    Cells count from 1, and are 0 until one is chosen. An extreme that is not tracked has None.
    With an interval, the truth of `soc` lies from `soc_low` to `soc_high`; if both extremes are
    tracked, that of `soc_max` lies from `soc_max_low` to `soc_max_high`.
    """

    soc: float
    soc_min: float | None = None
    soc_max: float | None = None
    cell_min: int | None = None
    cell_max: int | None = None
    soc_error_bound: float
    flags: Flag
    soc_low: float | None = None
    soc_high: float | None = None
    soc_max_low: float | None = None
    soc_max_high: float | None = None


class PackObserver(BaseObserver[Any, Any]):
    """Follows a pack's extreme SOCs, one sample at a time.

    `restore` takes a `rest_s` in which no cell carried more than the current error. An interval
    widens by that, or to the whole range without one. In a pack that has none, the cells are chosen
    and the bound settles anew; without a `rest_s` the SOCs are kept, but no bound is proved until
    `restart`.

    Parameters
    ----------
    table : gain table or path
        A pack's, with or without an interval.
    initial_soc : float, optional
        The first estimate, from 0 to 1. Without it, the first valid sample gives the first
        estimates.

    Raises
    ------
    InputError
        If an argument is unusable, or the gain table is of another family.
    NoCertificateError
        If the gain table does not verify.

    Examples
    --------
    With `table` from `help(obsdesign.pack)`:

    >>> from obsdesign import pack
    >>> observer = pack.PackObserver(table)
    >>> for _ in range(600):
    ...     estimate = observer.step(current_a=0.0, voltages_v=[3.7, 3.6, 3.8])
    >>> estimate.cell_min, abs(estimate.soc_min - 0.4) <= estimate.soc_error_bound
    (2, True)
    """

    def __init__(self, table: AnyTable, *, initial_soc: float | None = None) -> None:
        self.table = table = _pack_table(table)
        self._sensors, self._needs_temperature = 1, False
        estimator: Estimator[Any, Any]
        if isinstance(table, PackTable):
            estimator = verified_estimator(table, verify, KERNEL, to_arrays)
        else:
            estimator = verified_estimator(table, check.verify, kernel.KERNEL, arrays.to_arrays)
            self._sensors = table.model.cells.sensors
            self._needs_temperature = table.cell.model.uses_temperature
        fields = estimator.kernel.estimate.fields().items()
        self._shown = {
            n: i for i, (n, field) in enumerate(fields) if field.only_if(estimator.table)
        }
        self._shown["soc"] = self._shown[f"soc_{table.observer.sides[0]}"]
        self._cells = table.model.cells.count
        appended = self._sensors if self._sensors > 1 else 0
        super().__init__(estimator, self._cells + appended, initial_soc)

    def step(
        self,
        *,
        current_a: float,
        voltages_v: ArrayLike,
        temperature_c: ArrayLike | None = None,
        elapsed_s: float | None = None,
    ) -> PackEstimate:
        """Take a sample, and return the estimates for its instant. NaN marks a missing reading.

        Parameters
        ----------
        current_a : float
            In A, positive for discharge.
        voltages_v : array_like
            One per cell, in V.
        temperature_c : float or array_like, optional
            One per sensor, in degC; needed if a curve varies with temperature.
        elapsed_s : float, optional
            The time since the last sample, in s; by default the gain table's sample time.

        Returns
        -------
        PackEstimate
            `soc_min` and `soc_max` with their proved `soc_error_bound`, the cells `cell_min` and
            `cell_max` counted from 1, and `flags`. An extreme that is not tracked has None.

        Raises
        ------
        InputError
            If the number of voltages or temperatures is wrong. A bad reading only sets a flag.
        """
        readings, only_c = np.asarray(voltages_v, dtype=np.float64), None
        if readings.shape != (self._cells,):
            raise InputError(
                f"voltages_v: give one for each of the {self._cells} cells "
                f"(got the shape {readings.shape})."
            )
        if self._sensors > 1:
            readings = np.append(readings, self._temperatures_c(temperature_c))
        elif temperature_c is not None or self._needs_temperature:
            only_c = self._temperatures_c(temperature_c).item()
        values, flags = self._step(elapsed_s, current_a, readings, only_c)
        return PackEstimate(**{n: values[i] for n, i in self._shown.items()}, flags=Flag(flags))

    def _temperatures_c(self, given: ArrayLike | None) -> Array:
        if given is None and self._needs_temperature:
            raise InputError("temperature_c: the gain table depends on temperature; pass it.")
        read_c = (
            np.full(self._sensors, np.nan) if given is None else np.array(given, float, ndmin=1)
        )
        if read_c.shape != (self._sensors,):
            raise InputError(
                f"temperature_c: give one for each sensor, of which the table has {self._sensors} "
                f"(got the shape {read_c.shape})."
            )
        return read_c


def _pack_table(table: AnyTable) -> PackTable | IntervalPackTable:
    if isinstance(table, PackTable | IntervalPackTable):
        return table
    if isinstance(table, BaseTable):
        family = table.family
    else:
        data = read_data(table)
        family = data.get("family", "pack")
        if family == "pack" and data.get("format_version") == 2:
            return parse_table(IntervalPackTable, data, str(table))
        if family == "pack" or not isinstance(family, str):
            return parse_table(PackTable, data, str(table))
    raise InputError(f"table: it is of the {family[:40]} family; give a pack's gain table.")
