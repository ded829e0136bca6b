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

    After `restore` with a time switched off, known or not, the SOC and the identified health are
    kept and learning begins again. `restart` forgets the health too, as after a change of cell.

    Parameters
    ----------
    table : HealthTable or path
        A gain table of the health family.
    initial_soc : float, optional
        The first estimate, from 0 to 1. Without it, the first valid sample gives it.

    Raises
    ------
    InputError
        If an argument is unusable, or the gain table is of another family.
    NoCertificateError
        If the gain table does not verify.

    Examples
    --------
    With `table` from `help(obsdesign.health)`:

    >>> from obsdesign import health
    >>> observer = health.HealthObserver(table)
    >>> for _, row in health.simulate(table, resistance=1.3).iterrows():
    ...     now = observer.step(current_a=-row["Current / A"], voltage_v=row["Voltage / V"])
    >>> now.resistance_ratio_low <= 1.3 <= now.resistance_ratio_high
    True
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
        """Take a sample, and return the estimate for its instant. NaN marks a missing reading.

        Parameters
        ----------
        current_a : float
            In A, positive for discharge.
        voltage_v : float
            The terminal voltage, in V.
        temperature_c : float, optional
            In degC; needed if the gain table has a temperature term.
        elapsed_s : float, optional
            The time since the last sample, in s; by default the gain table's sample time.

        Returns
        -------
        HealthEstimate
            `resistance_ratio` with its proved `resistance_ratio_bound`, `state_of_health`, which is
            NaN until it is first identified, `soc` and `flags`. docs/health.md lists the rest.

        Raises
        ------
        InputError
            If a needed temperature is left out. A bad reading only sets a flag.
        """
        if temperature_c is None and self._estimator.table.reads_temperature:
            raise InputError(
                "temperature_c: the gain table has a temperature term; pass the reading."
            )
        values, flags = self._step(elapsed_s, current_a, voltage_v, temperature_c)
        ends = values[-2:] if self._estimator.table.has_steps else ()
        fields: tuple[Any, ...] = (*values[:-2], HealthFlag(flags), *ends)
        return HealthEstimate(*fields)
