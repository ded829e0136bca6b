"""The health estimator, one sample at a time."""

from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from obsdesign.core.errors import InputError
from obsdesign.health.arrays import HealthArrays, to_arrays
from obsdesign.health.check import verify
from obsdesign.health.kernel import KERNEL
from obsdesign.health.state import HealthFlag, State
from obsdesign.health.table import HealthTable
from obsdesign.proof.table import AnyTable
from obsdesign.proof.table_file import table_of
from obsdesign.runtime.observer import BaseObserver, verified_estimator

V = TypeVar("V")


def health_table(table: AnyTable) -> HealthTable:
    advice = "design one from a file with [health]"
    return table_of(
        HealthTable, table, lambda name: f"table: it is of the {name} family; {advice}."
    )


@dataclass(frozen=True)
class Figures(Generic[V]):
    """The kernel's estimate: numbers for a sample, or arrays for a log."""

    soc: V
    ocv_v: V
    resistance_ohm: V
    resistance_ratio: V
    resistance_ratio_bound: V
    state_of_health: V
    excitation: V
    r0_factor: V
    rc_factor: V
    tau_factor: V
    voltage_error_v: V
    voltage_rms_v: V
    voltage_rms_bound_v: V


@dataclass(frozen=True)
class HealthEstimate(Figures[float]):
    """docs/health.md explains each field. `state_of_health` is NaN until it is first identified."""

    flags: HealthFlag
    resistance_ratio_low: float | None = None  # these two only in a proof by steps
    resistance_ratio_high: float | None = None

    @property
    def identifiable(self) -> bool:
        return not self.flags & HealthFlag.NOT_IDENTIFIABLE


class HealthObserver(BaseObserver[HealthArrays, State]):
    """A Kalman filter for SOC and OCV, and an adaptive observer for the circuit's parameters.

    Without `initial_soc`, the first valid sample gives the first estimate. After `restore` with a
    time switched off, known or not, the SOC and the identified health are kept and learning begins
    again. `restart` forgets the health too, as after a change of cell.
    """

    def __init__(self, table: AnyTable, *, initial_soc: float | None = None) -> None:
        self.table = health_table(table)
        super().__init__(verified_estimator(self.table, verify, KERNEL, to_arrays), 1, initial_soc)

    def step(
        self,
        *,
        current_a: float,
        voltage_v: float,
        temperature_c: float | None = None,
        elapsed_s: float | None = None,
    ) -> HealthEstimate:
        """Take a sample and return the estimate for its instant. Positive current discharges.

        `elapsed_s` is the time since the last sample, by default the table's. NaN marks a
        missing reading.
        """
        if temperature_c is None and self._estimator.table.reads_temperature:
            raise InputError("temperature_c: this table has a temperature term; pass the reading.")
        values, flags = self._step(elapsed_s, current_a, voltage_v, temperature_c)
        ends = values[-2:] if self._estimator.table.has_steps else ()
        fields: tuple[Any, ...] = (*values[:-2], HealthFlag(flags), *ends)
        return HealthEstimate(*fields)
