"""The health estimator, one sample at a time."""

import math
from dataclasses import dataclass

import numpy as np

from obsdesign.cell.observer import check_initial_soc, check_restore
from obsdesign.core.arrays import Array
from obsdesign.core.errors import InputError
from obsdesign.core.rounding import to_float32
from obsdesign.health import kernel
from obsdesign.health.arrays import (
    OUTPUTS,
    PHASE,
    SOC,
    HealthArrays,
    HealthFlag,
    state_size,
    to_arrays,
)
from obsdesign.health.check import verify
from obsdesign.health.saved import from_bytes, header_of, to_bytes
from obsdesign.health.table import HealthTable
from obsdesign.proof.table import AnyTable
from obsdesign.proof.table_file import table_of
from obsdesign.runtime.framing import refusal


def health_table(table: AnyTable) -> HealthTable:
    advice = "design one from a file with [health]"
    return table_of(
        HealthTable, table, lambda name: f"table: it is of the {name} family; {advice}."
    )


def verified_arrays(table: HealthTable) -> HealthArrays:
    """The runtime reports proved bounds, so it runs only tables that verify."""
    verify(table).require()
    return to_arrays(table.observer)


def initial_state(arrays: HealthArrays, soc: float | None) -> Array:
    state = np.empty(state_size(arrays))
    # A start on a knot, such as 0.1, must choose its segment as firmware does.
    kernel.start(arrays, state, math.nan if soc is None else to_float32(soc))
    return state


def run_samples(arrays: HealthArrays, state: Array, samples: Array) -> Array:
    """`OUTPUTS` and then the flags, for rows of elapsed time, current, voltage and temperature."""
    outputs = np.empty((len(samples), len(OUTPUTS) + 1))
    kernel.run(arrays, state, np.ascontiguousarray(samples), outputs)
    return outputs


@dataclass(frozen=True)
class HealthEstimate:
    """docs/health.md explains each field. `state_of_health` is NaN until it is first identified."""

    soc: float
    ocv_v: float
    resistance_ohm: float
    resistance_ratio: float
    resistance_ratio_bound: float
    state_of_health: float
    excitation: float
    r0_factor: float
    rc_factor: float
    tau_factor: float
    voltage_error_v: float
    voltage_rms_v: float
    voltage_rms_bound_v: float
    flags: HealthFlag

    @property
    def identifiable(self) -> bool:
        return not self.flags & HealthFlag.NOT_IDENTIFIABLE


class HealthObserver:
    """A Kalman filter for SOC and OCV, and an adaptive observer for the circuit's parameters.

    Without `initial_soc`, the first valid sample gives the first estimate.
    """

    def __init__(self, table: AnyTable, *, initial_soc: float | None = None) -> None:
        check_initial_soc(initial_soc)
        self.table = health_table(table)
        self._arrays = verified_arrays(self.table)
        self._header = header_of(self.table.sha256)
        self._state = initial_state(self._arrays, initial_soc)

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
        if temperature_c is None and self._arrays.reads_temperature:
            raise InputError("temperature_c: this table has a temperature term; pass the reading.")
        out = np.empty(len(OUTPUTS))
        flags = kernel.step(
            self._arrays,
            self._state,
            self._arrays.sample_time_s if elapsed_s is None else float(elapsed_s),
            float(current_a),
            float(voltage_v),
            math.nan if temperature_c is None else float(temperature_c),
            out,
        )
        values = dict(zip(OUTPUTS, out.tolist(), strict=True))
        return HealthEstimate(**values, flags=HealthFlag(flags))

    def restart(self) -> None:
        """Begin again from the present SOC with the health unknown, as after a change of cell."""
        soc = self._state[SOC] if self._state[PHASE] else None
        self._state = initial_state(self._arrays, soc)

    def save(self) -> bytes:
        """The state, as bytes that this table's C and Python exports read too."""
        return to_bytes(self._header, self._state)

    def restore(self, saved: bytes, *, rest_s: float | None = None) -> None:
        """Go on from a saved state, or raise `InputError` if it is corrupt or another table's.

        With a `rest_s` of 0 the run goes on as if never stopped. After any other time switched
        off, known or not, the SOC and the identified health are kept and learning begins again.
        """
        check_restore(saved, rest_s)
        if problem := from_bytes(self._arrays, self._header, bytes(saved), self._state):
            raise refusal(problem)
        if rest_s != 0:
            kernel.rest(self._arrays, self._state, math.nan if rest_s is None else float(rest_s))
