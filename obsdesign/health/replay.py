"""The health estimator over a whole log."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from obsdesign.core.arrays import Array
from obsdesign.core.family import ReplayRequest
from obsdesign.core.formats import points, round_up
from obsdesign.files.logs import VOLTAGE
from obsdesign.health.arrays import HealthArrays, to_arrays
from obsdesign.health.check import verify
from obsdesign.health.kernel import KERNEL
from obsdesign.health.observer import Figures
from obsdesign.health.pacing import PACING, HealthPace
from obsdesign.health.state import Estimate, HealthFlag, State
from obsdesign.health.table import HealthTable
from obsdesign.runtime.estimator import Columns
from obsdesign.runtime.log_checks import refuse_wrong_outputs
from obsdesign.runtime.observer import verified_estimator
from obsdesign.runtime.pacing import GAP, OFF_BEAT
from obsdesign.runtime.replayer import EVENT_NOTES, Replayer, SummedUp, requested_log
from obsdesign.runtime.summary import FLAG_NOTES, Summary, row_of

_FLAG_NOTES: dict[int, str] = {
    HealthFlag.BAD_READING: FLAG_NOTES[HealthFlag.BAD_READING],
    HealthFlag.BAD_CURRENT: "have no valid current, and were not learnt from",
    HealthFlag.TIME_STEP: "are late, or follow a change of current or temperature between the "
    "table's samples, and were not learnt from; resample the log, or design for its sample_time_s",
    HealthFlag.OUT_OF_LIMITS: FLAG_NOTES[HealthFlag.OUT_OF_LIMITS]
    + "; learning began again after each",
    HealthFlag.CONTRADICTION: "fit no cell within the stated errors and ranges; if the cell may be "
    "older or colder than that, widen health.resistance_range",
}
_BY_STEPS_NOTES: dict[int, str] = _FLAG_NOTES | {
    HealthFlag.OUT_OF_LIMITS: FLAG_NOTES[HealthFlag.OUT_OF_LIMITS]
    + "; from the first of them on, nothing is proved but the ratio's whole range"
}


@dataclass(frozen=True, repr=False)
class HealthReplay(SummedUp, Figures[Array]):
    """One value per log row; docs/health.md explains each. `notes` say what was unusual."""

    table: HealthTable
    time_s: Array
    flags: NDArray[np.uint16]
    reference_soc: Array | None
    log_notes: tuple[str, ...] = ()
    resistance_ratio_low: Array | None = None  # these two only in a proof by steps
    resistance_ratio_high: Array | None = None

    @property
    def identifiable(self) -> NDArray[np.bool_]:
        return np.asarray(self.flags & HealthFlag.NOT_IDENTIFIABLE == 0)

    @property
    def notes(self) -> tuple[str, ...]:
        return (*self.log_notes, *self._summary.notes())

    @property
    def alarms(self) -> list[str]:
        """What a certificate shows on its first screen."""
        flagged = self._summary.flagged
        flags = (HealthFlag.CONTRADICTION, HealthFlag.OUT_OF_TOLERANCE)
        return [f"{flagged(flag)} are flagged {flag.name}." for flag in flags if flagged(flag)]

    def __repr__(self) -> str:
        return f"<HealthReplay of {self.table.name!r}: {len(self.soc)} rows>"


class HealthReplayer(Replayer[HealthArrays, State, HealthPace, HealthReplay]):
    family_pacing = PACING
    event_notes = EVENT_NOTES | {
        OFF_BEAT: "come at another interval than the table's; charge was counted over the actual "
        "time",
        GAP: "follow a gap (the longest is {gap_s:g} s)",
    }

    def __init__(self, table: HealthTable, request: ReplayRequest) -> None:
        estimator = verified_estimator(table, verify, KERNEL, to_arrays)
        self._table, arrays = table, estimator.table
        log = requested_log(request, [VOLTAGE], temperature=arrays.reads_temperature)
        refuse_wrong_outputs(table.model, log, [arrays.voltage_range_v])
        model, summary = table.model, _Summary(table)
        super().__init__(estimator, log, log.measurements, model, request.initial_soc, summary)

    def prove_nothing(self) -> None:
        self.pace.learns_nothing = True
        self.first_notes.append("With its times or its sign in question, no row was learnt from.")

    def own_columns(self, shown: Columns) -> Columns:
        flags = shown.pop("flags")
        if not self._table.model.by_steps:
            del shown["resistance_ratio_low"], shown["resistance_ratio_high"]
        identifiable = flags & HealthFlag.NOT_IDENTIFIABLE == 0
        return shown | {"identifiable": identifiable.astype(int), "flags": flags}

    def result(self) -> HealthReplay:
        (columns,) = self.pieces(self.rows)
        names = ("time_s", *Estimate.fields(), "flags")
        own = {name: columns[name] for name in names if name in columns}
        return HealthReplay(
            table=self._table,
            **own,
            reference_soc=self.log.reference_soc,
            log_notes=self.log_notes(),
            _columns=columns,
            _summary=self.summary,
        )


class _Summary(Summary):
    def __init__(self, table: HealthTable) -> None:
        super().__init__(_BY_STEPS_NOTES if table.model.by_steps else _FLAG_NOTES)
        self._observer, self._excitation, self._changed = table.observer, 0.0, False
        self._identifiable_rows = 0
        self._identified: dict[str, Any] = {}  # the last of those rows
        self._last: dict[str, Any] = {}
        self._unproved: list[Array] = []  # resistances and ratios, until there is such a row

    def add(self, columns: Columns) -> None:
        super().add(columns)
        ratio, rows = columns["resistance_ratio"], np.flatnonzero(columns["identifiable"])
        self._excitation = max(self._excitation, columns["excitation"].max())
        self._changed |= bool((np.abs(ratio - 1) > columns["resistance_ratio_bound"]).any())
        self._identifiable_rows += len(rows)
        self._last = row_of(columns, len(ratio) - 1)
        if len(rows):
            self._identified = row_of(columns, int(rows[-1]))
        if not self._identified:
            learnt = columns["voltage_rms_v"] > 0
            self._unproved.append(np.array([columns["resistance_ohm"][learnt], ratio[learnt]]))

    def notes(self) -> list[str]:
        notes = super().notes()
        required = self._observer.required_excitation
        tolerance = self._observer.resistance_tolerance
        if not self._identified:
            cause = "this table proves no resistance error at any excitation"
            if required is not None and self._excitation >= required:
                cause = "wherever the excitation suffices, the readings contradict the assumptions"
            elif required is not None:
                cause = (
                    f"its excitation reaches {self._excitation:.3g}, and the proof needs "
                    f"{round_up(required):g}. It takes larger and more frequent steps of current"
                )
            notes.append(f"The parameters are not identifiable from this log: {cause}.")
        void = (
            f"the tolerance of {100 * (tolerance or 0):.6g} % that the SOC certificate assumed. "
            "That certificate does not cover such a cell; design it again with the present "
            "resistance, or with a wider tolerances.resistance."
        )
        if rows := self.flagged(HealthFlag.OUT_OF_TOLERANCE):
            notes.append(f"{rows} have an estimated resistance outside {void}")
        elif tolerance is None and self._changed:
            notes.append(
                f"The resistance has changed. With no tolerances.resistance, it is outside {void}"
            )
        if rows := self.flagged(HealthFlag.END_OF_LIFE):
            notes.append(f"{rows} are at or past the end of life.")
        return notes

    def lines(self) -> list[str]:
        lines, last = [self.course()], self._identified
        broken = self.flagged(HealthFlag.CONTRADICTION) or self.flagged(HealthFlag.OUT_OF_LIMITS)
        if self._observer.steps and not broken:
            low = math.floor(1000 * self._last["resistance_ratio_low"]) / 10
            high = math.ceil(1000 * self._last["resistance_ratio_high"]) / 10
            lines.append(
                f"At the end the resistance is proved to lie between {low:g} and {high:g} % of the "
                "new cell's, under the table's assumptions."
            )
        if not last:
            lines.append("The parameters are not identifiable, so there is no state of health.")
            if (learnt := np.hstack(self._unproved)).size:
                ohm, ratio = np.median(learnt, axis=1)
                lines.append(
                    f"Unproved, the median resistance is {1000 * ohm:.4g} mOhm, and "
                    f"{100 * ratio:.1f} % of the new cell's."
                )
            return lines
        bound = points(last["resistance_ratio_bound"])
        proof = f"That share is proved to within {bound}, under the table's assumptions."
        if broken:
            proof = f"Its bound of {bound} is not proved, as the log breaks the assumptions."
        return [
            *lines,
            f"The parameters are identifiable in {self._identifiable_rows} rows. At the last of "
            f"them, {last['time_s']:.10g} s, the resistance is {1000 * last['resistance_ohm']:.4g} "
            f"mOhm: {100 * last['resistance_ratio']:.1f} % of the new cell's. {proof}",
            f"State of health: {last['state_of_health']:.2f}.",
        ]
