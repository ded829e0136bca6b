"""The health estimator over a whole log."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from obsdesign.cell.observer import check_initial_soc
from obsdesign.cell.replay import elapsed_times_s
from obsdesign.core.arrays import Array
from obsdesign.core.display import Displayed
from obsdesign.core.errors import InputError
from obsdesign.core.formats import points, round_up
from obsdesign.files.logs import Log, LogSource, read_log
from obsdesign.files.options import ReadOptions
from obsdesign.health.arrays import OUTPUTS, HealthFlag
from obsdesign.health.observer import initial_state, run_samples, verified_arrays
from obsdesign.health.table import HealthTable

if TYPE_CHECKING:
    import pandas as pd

_FLAG_NOTES = {
    HealthFlag.BAD_READING: "have a missing or implausible reading; only charge was counted",
    HealthFlag.BAD_CURRENT: "have a missing or implausible current; it was taken as zero",
    HealthFlag.TIME_STEP: "come at another interval than the table's, and were not learnt from",
    HealthFlag.OUT_OF_LIMITS: "have a current or temperature outside the certified range; "
    "learning began again after each",
    HealthFlag.CONTRADICTION: "fit no cell within the stated errors and ranges; if the cell may "
    "be older or colder than that, widen health.resistance_range",
}


@dataclass(frozen=True, repr=False)
class HealthReplay(Displayed):
    """One value per log row; docs/health.md explains each. `notes` say what was unusual."""

    table: HealthTable
    time_s: Array
    soc: Array
    ocv_v: Array
    resistance_ohm: Array
    resistance_ratio: Array
    resistance_ratio_bound: Array
    state_of_health: Array
    excitation: Array
    r0_factor: Array
    rc_factor: Array
    tau_factor: Array
    voltage_error_v: Array
    voltage_rms_v: Array
    voltage_rms_bound_v: Array
    flags: NDArray[np.uint16]
    reference_soc: Array | None
    log_notes: tuple[str, ...] = ()

    @property
    def identifiable(self) -> NDArray[np.bool_]:
        return np.asarray(self.flags & HealthFlag.NOT_IDENTIFIABLE == 0)

    @property
    def notes(self) -> tuple[str, ...]:
        faults = [
            f"{rows} {text}." for flag, text in _FLAG_NOTES.items() if (rows := self._rows(flag))
        ]
        return (*self.log_notes, *faults, *self._health_notes())

    @property
    def alarms(self) -> list[str]:
        """What a certificate shows on its first screen."""
        flags = (HealthFlag.CONTRADICTION, HealthFlag.OUT_OF_TOLERANCE)
        return [f"{rows} are flagged {flag.name}." for flag in flags if (rows := self._rows(flag))]

    def _rows(self, flag: HealthFlag) -> str:
        rows = np.flatnonzero(self.flags & flag)
        if not len(rows):
            return ""
        return f"{len(rows)} of {len(self.flags)} rows, the first at {self.time_s[rows[0]]:.10g} s,"

    def _health_notes(self) -> list[str]:
        observer, notes = self.table.observer, []
        required, tolerance = observer.required_excitation, observer.resistance_tolerance
        if not self.identifiable.any():
            cause = "this table proves no resistance error at any excitation"
            if required is not None and self.excitation.max() >= required:
                cause = "wherever the excitation suffices, the readings contradict the assumptions"
            elif required is not None:
                cause = (
                    f"its excitation reaches {self.excitation.max():.3g}, and the proof needs "
                    f"{round_up(required):g}. It takes larger and more frequent steps of current"
                )
            notes.append(f"The parameters are not identifiable from this log: {cause}.")
        changed = np.abs(self.resistance_ratio - 1) > self.resistance_ratio_bound
        void = (
            f"the tolerance of {100 * (tolerance or 0):.6g} % that the SOC certificate assumed. "
            "That certificate does not cover such a cell; design it again with the present "
            "resistance, or with a wider tolerances.resistance."
        )
        if rows := self._rows(HealthFlag.OUT_OF_TOLERANCE):
            notes.append(f"{rows} have an estimated resistance outside {void}")
        elif tolerance is None and changed.any():
            notes.append(
                f"The resistance has changed. With no tolerances.resistance, it is outside {void}"
            )
        if rows := self._rows(HealthFlag.END_OF_LIFE):
            notes.append(f"{rows} are at or past the end of life.")
        return notes

    def lines(self) -> list[str]:
        lines = [
            f"{len(self.soc)} rows; the SOC goes from {self.soc[0]:.3f} to {self.soc[-1]:.3f}."
        ]
        rows = np.flatnonzero(self.identifiable)
        if not len(rows):
            lines.append("The parameters are not identifiable, so there is no state of health.")
            if (learnt := self.voltage_rms_v > 0).any():
                ohm, ratio = (
                    np.median(v[learnt]) for v in (self.resistance_ohm, self.resistance_ratio)
                )
                lines.append(
                    f"Unproved, the median resistance is {1000 * ohm:.4g} mOhm, and "
                    f"{100 * ratio:.1f} % of the new cell's."
                )
            return lines
        last = rows[-1]
        bound = points(self.resistance_ratio_bound[last])
        proof = f"That share is proved to within {bound}, under the table's assumptions."
        if (self.flags & (HealthFlag.CONTRADICTION | HealthFlag.OUT_OF_LIMITS)).any():
            proof = f"Its bound of {bound} is not proved, as the log breaks the assumptions."
        return [
            *lines,
            f"The parameters are identifiable in {len(rows)} rows. At the last of them, "
            f"{self.time_s[last]:.10g} s, the resistance is {1000 * self.resistance_ohm[last]:.4g} "
            f"mOhm: {100 * self.resistance_ratio[last]:.1f} % of the new cell's. {proof}",
            f"State of health: {self.state_of_health[last]:.2f}.",
        ]

    def to_pandas(self) -> "pd.DataFrame":
        import pandas as pd

        columns = {name: getattr(self, name) for name in ("time_s", *OUTPUTS)}
        columns |= {"identifiable": self.identifiable.astype(int), "flags": self.flags}
        if self.reference_soc is not None:
            columns["reference_soc"] = self.reference_soc
        return pd.DataFrame(columns)

    def __repr__(self) -> str:
        return f"<HealthReplay of {self.table.name!r}: {len(self.soc)} rows>"


def replay(
    table: HealthTable,
    log: "LogSource | Log",
    *,
    initial_soc: float | None = None,
    options: ReadOptions | None = None,
) -> HealthReplay:
    check_initial_soc(initial_soc)
    arrays = verified_arrays(table)
    if not isinstance(log, Log):
        log = read_log(
            log, needs_temperature=arrays.reads_temperature, options=options, only_needed=True
        )
    voltage_v, (low_v, high_v) = log.measurements[:, 0], arrays.voltage_range_v
    if not ((voltage_v >= low_v) & (voltage_v <= high_v)).any():
        raise InputError(
            f"{log.source}: no voltage lies between {low_v:.4g} and {high_v:.4g} V, where this "
            "cell's must; check the unit, and that the log is of this cell."
        )
    elapsed_s = elapsed_times_s(log, arrays.sample_time_s, arrays.step_range_s)
    notes = list(log.notes)
    usual_s = float(np.median(elapsed_s[1:])) if len(elapsed_s) > 1 else arrays.sample_time_s
    if not arrays.step_range_s[0] <= usual_s <= arrays.step_range_s[1]:
        notes.append(
            f"Most rows come every {usual_s:g} s, but only those that come every "
            f"{arrays.sample_time_s:g} s are learnt from; resample the log, or design for its "
            "sample_time_s."
        )
    samples = np.column_stack([elapsed_s, log.current_a, voltage_v, log.temperature_c])
    *columns, flags = run_samples(arrays, initial_state(arrays, initial_soc), samples).T
    return HealthReplay(
        table,
        log.time_s,
        **dict(zip(OUTPUTS, columns, strict=True)),
        flags=flags.astype(np.uint16),
        reference_soc=log.reference_soc,
        log_notes=tuple(notes),
    )
