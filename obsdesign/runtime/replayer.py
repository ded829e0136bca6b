"""Any family's estimator over a whole log, in pieces, so that a long one need not be held whole."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Generic, TypeVar

import numpy as np

from obsdesign.core.arrays import Array
from obsdesign.core.display import Displayed
from obsdesign.core.family import ReplayRequest
from obsdesign.files.logs import Log, read_log
from obsdesign.model.cell import Model
from obsdesign.model.curves import as_curve
from obsdesign.runtime import log_checks, pacing
from obsdesign.runtime.estimator import Columns, Estimator, S, T
from obsdesign.runtime.gaps import with_guessed_gaps
from obsdesign.runtime.observer import check_initial_soc
from obsdesign.runtime.pacing import P
from obsdesign.runtime.summary import Summary, some_rows

if TYPE_CHECKING:
    import pandas as pd

R = TypeVar("R")

EVENT_NOTES = {
    pacing.REPEATED: "repeat the time before; the last current of each time holds",
    pacing.BETWEEN: "lie between the table's samples; their charge was counted",
    pacing.EARLY: "were taken early, in place of a sample that had no usable reading",
    pacing.OFF_BEAT: "come at another interval than the table's; charge was counted over the "
    "actual time, with one correction for each table interval",
    pacing.GAP: "follow a gap (the longest is {gap_s:g} s), which ends the proof",
    pacing.UNKNOWN_GAP: "follow a gap under load, in which the current is unknown",
    pacing.GUESSED: "follow a gap whose charge was judged by the voltage, as the last current "
    "cannot have held",
    pacing.COUNTED: "took their charge from the cycler's counter, as the current missed some",
    pacing.HELD: "have a missing or implausible current; the last valid one was held",
    pacing.ZEROED: "have had no valid current for too long to hold one; it was taken as zero",
}


def requested_log(
    request: ReplayRequest, outputs: Sequence[str], *, temperature: bool, optional: bool = False
) -> Log:
    """The log with the outputs, and the temperature if it is needed.

    With `optional` it also has any temperature and cells' voltages that the file holds.
    """
    check_initial_soc(request.initial_soc)
    if isinstance(request.log, Log):
        return request.log
    return read_log(
        request.log,
        outputs,
        needs_temperature=temperature,
        options=request.options,
        only_needed=not optional,
        progress=request.reading,
    )


@dataclass(frozen=True, kw_only=True)
class SummedUp(Displayed):
    """A whole replay that keeps what `obsdesign replay` would write and print."""

    _columns: Columns = field(repr=False)
    _summary: Summary = field(repr=False)

    def lines(self) -> list[str]:
        return self._summary.lines()

    def to_pandas(self) -> "pd.DataFrame":
        import pandas as pd

        return pd.DataFrame(self._columns)


class Replayer(ABC, Generic[T, S, P, R]):
    """It runs once: through `pieces`, or through `result`."""

    family_pacing: pacing.Pacing[T, S, P]
    event_notes: Mapping[int, str] = EVENT_NOTES

    def __init__(
        self,
        estimator: Estimator[T, S],
        log: Log,
        readings: Array,
        model: Model,
        initial_soc: float | None,
        summary: Summary,
    ) -> None:
        self.log, self.rows, self.summary = log, len(log.time_s), summary
        self.arrays, self.state = estimator.table, estimator.start(initial_soc)
        self.pace = self.family_pacing.pace.zeroed()
        time_s = log_checks.spread_coarse_times(log, readings[:, 0])
        usual_s = log_checks.usual_interval_s(self.arrays, time_s)
        capacity_ah = float(as_curve(model.cell.capacity_ah)(0.5))
        log_checks.refuse_wrong_units(self.arrays, log, usual_s, capacity_ah)
        self.first_notes = [*log.notes, *log_checks.rate_notes(self.arrays, usual_s)]
        unsigned = log_checks.lost_sign_notes(log, readings[:, 0])
        self.first_notes += unsigned or log_checks.capacity_notes(log, capacity_ah)
        if time_s is not log.time_s:
            self.first_notes.append(
                "The clock is coarser than the samples, so rows that share a time were spread "
                "evenly up to the next. With their times guessed, no bound is proved."
            )
        if log.sign_contradicted or unsigned or time_s is not log.time_s:
            self.prove_nothing()
        charge_ah = np.empty(0) if log.charge_ah is None else log.charge_ah
        series = time_s, log.current_a, readings, log.temperature_c, charge_ah
        # One layout for every log, or Numba would compile again for each.
        laid_out: Any = [np.require(values, float, ["C", "W"]) for values in series]
        no_guesses = np.empty(0, np.intp), np.empty((0, 0)), np.empty((0, 0))
        laid_out += [log_checks.resolution_ah(charge_ah), *no_guesses]
        self._inputs = with_guessed_gaps(model, pacing.Rows._make(laid_out), usual_s)

    @abstractmethod
    def prove_nothing(self) -> None:
        """The log's times, or the sign of its current, cannot be relied on."""

    @abstractmethod
    def own_columns(self, shown: Columns) -> Columns:
        """The family's columns, from what some rows show and their flags."""

    @abstractmethod
    def result(self) -> R:
        """The whole replay."""

    def columns(self, shown: Columns, part: slice) -> Columns:
        columns = {"time_s": self.log.time_s[part], **self.own_columns(shown)}
        if self.log.reference_soc is not None:
            columns["reference_soc"] = self.log.reference_soc[part]
        return columns

    def pieces(self, rows: int) -> Iterator[Columns]:
        """What `obsdesign replay` writes, so many rows at a time."""
        kind, run = self.family_pacing.shown, self.family_pacing.run
        shown, spare = kind.zeroed(), np.array([self.state])
        for start in range(0, self.rows, rows):
            part = slice(start, min(start + rows, self.rows))
            size = part.stop - start
            out = estimates, flags = np.empty(size, kind.numpy_type()), np.empty(size, np.uint16)
            run(self.arrays, self.state, self.pace, shown, spare, self._inputs, start, out)
            fields = {name: estimates[name] for name in kind.fields()} | {"flags": flags}
            columns = self.columns(fields, part)
            self.summary.add(columns)
            yield columns

    def log_notes(self) -> tuple[str, ...]:
        """On how the log was read and paced."""
        notes, pace = list(self.first_notes), self.pace
        for event, text in self.event_notes.items():
            if count := pace.counts[event]:
                rows = some_rows(count, self.rows, self.log.time_s[pace.first_rows[event]])
                notes.append(f"{rows} {text.format(gap_s=pace.longest_gap_s)}.")
        return tuple(notes)

    def notes(self) -> tuple[str, ...]:
        return (*self.log_notes(), *self.summary.notes())

    def lines(self) -> list[str]:
        return self.summary.lines()
