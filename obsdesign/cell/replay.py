"""The observer over a whole log."""

from collections import defaultdict
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from obsdesign.cell import interval_notes
from obsdesign.cell.arrays import Arrays, capacity_range_ah, to_arrays
from obsdesign.cell.check import verify
from obsdesign.cell.kernel import KERNEL
from obsdesign.cell.pacing import PACING, STRAYED, CellPace
from obsdesign.cell.state import CAPACITY_FIELDS, NO_REGION, State
from obsdesign.cell.stays import Stays
from obsdesign.cell.table import GainTable
from obsdesign.core.arrays import Array
from obsdesign.core.display import Displayed
from obsdesign.core.family import ReplayRequest
from obsdesign.files.logs import Log, LogSource
from obsdesign.files.options import ReadOptions
from obsdesign.model.cell import Model
from obsdesign.runtime.estimator import Columns
from obsdesign.runtime.flags import UNPROVED
from obsdesign.runtime.log_checks import refuse_wrong_outputs
from obsdesign.runtime.observer import verified_estimator
from obsdesign.runtime.pacing import UNKNOWN_GAP
from obsdesign.runtime.replayer import EVENT_NOTES, Replayer, requested_log
from obsdesign.runtime.summary import FLAG_NOTES, Errors, Summary, some_rows

if TYPE_CHECKING:
    import pandas as pd

WARM_UP_S = 300.0
_REFERENCE_ROUNDING = 1e-4  # of an SOC as logs write it
_METHODS = {"soc": "observer", "soc_ekf": "EKF", "soc_coulomb": "coulomb counter"}


@dataclass(frozen=True)
class Replay(Displayed):
    """One value per log row. `region` and `stage` count from 1; `notes` say what was unusual.

    `switches` counts the changes of region. `shortest_stay_s` is the least time between two of
    them, or None with fewer than two. The capacities are None unless the table learns them.
    """

    time_s: Array = field(repr=False)
    soc: Array
    soc_error_bound: Array = field(repr=False)
    flags: NDArray[np.uint8] = field(repr=False)
    region: NDArray[np.int8] = field(repr=False)
    stage: NDArray[np.int8] = field(repr=False)
    reference_soc: Array | None = field(repr=False)
    notes: tuple[str, ...]
    soc_low: Array = field(repr=False)
    soc_high: Array = field(repr=False)
    switches: int = 0
    shortest_stay_s: float | None = None
    capacity_ah: Array | None = field(default=None, repr=False)
    capacity_low_ah: Array | None = field(default=None, repr=False)
    capacity_high_ah: Array | None = field(default=None, repr=False)

    def to_pandas(self) -> "pd.DataFrame":
        import pandas as pd

        return pd.DataFrame({k: v for k, v in vars(self).items() if isinstance(v, np.ndarray)})


def read_log_for(model: Model, log: "LogSource | Log", options: ReadOptions | None = None) -> Log:
    return _requested_log(model, ReplayRequest(log, options=options))


def _requested_log(model: Model, request: ReplayRequest) -> Log:
    is_watched = model.operation.tested_temperature_c is not None
    outputs, is_needed = model.output_columns, model.uses_temperature
    return requested_log(request, outputs, temperature=is_needed, optional=is_watched)


class CellReplayer(Replayer[Arrays, State, CellPace, Replay]):
    family_pacing = PACING
    _proves_nothing = False
    event_notes = EVENT_NOTES | {
        UNKNOWN_GAP: EVENT_NOTES[UNKNOWN_GAP]
        + ", and the gains were raised to make up for what it may have missed",
        STRAYED: "follow current that left the current window since a correction; the claim "
        "does not cover that, so go by the running bound",
    }

    def __init__(self, table: GainTable, request: ReplayRequest) -> None:
        estimator = verified_estimator(table, verify, KERNEL, to_arrays)
        model = table.model
        log = _requested_log(model, request)
        refuse_wrong_outputs(model, log, table.observer.plausible_ranges)
        self._has_interval = estimator.table.has_interval
        self._capacity_columns = CAPACITY_FIELDS if estimator.table.learns_capacity else ()
        summary = _Summary()
        if self._has_interval:
            summary = _IntervalSummary()
            self.event_notes = {**self.event_notes, **interval_notes.EVENTS}
        self._stays = summary.stays
        super().__init__(estimator, log, log.measurements, model, request.initial_soc, summary)
        if request.initial_soc is None and not table.covers_any_start and not self._has_interval:
            self.first_notes.append(
                "The first estimate came from the readings, so no bound is proved. Give an initial "
                f"SOC within {table.claim.initial_soc_error:.15g} of the truth."
            )

    def prove_nothing(self) -> None:
        self.state.unproved = True
        self._proves_nothing = True

    def own_columns(self, shown: Columns) -> Columns:
        region = shown["region"].astype(np.int8) + 1
        region[shown["region"] == NO_REGION] = 0
        soc, bound = shown["soc"].copy(), shown["soc_error_bound"].copy()
        flags = shown["flags"].astype(np.uint8)
        if self._proves_nothing:  # an interval would prove itself again
            bound[:] = 1.0
            flags |= UNPROVED
        low, high = np.maximum(0.0, soc - bound), np.minimum(1.0, soc + bound)
        if self._has_interval and not self._proves_nothing:
            low, high = shown["soc_low"].copy(), shown["soc_high"].copy()
        return {
            "soc": soc,
            "soc_error_bound": bound,
            "flags": flags,
            "region": region,
            "stage": shown["stage"].astype(np.int8) + 1,
            "soc_low": low,
            "soc_high": high,
            **self._capacities(shown),
        }

    def _capacities(self, shown: Columns) -> Columns:
        columns = {name: shown[name].copy() for name in self._capacity_columns}
        if columns and self._proves_nothing:
            least_ah, most_ah = capacity_range_ah(self.arrays)
            columns["capacity_low_ah"][:], columns["capacity_high_ah"][:] = least_ah, most_ah
        return columns

    def columns(self, shown: Columns, part: slice) -> Columns:
        """The interval's come last, so that the others keep their places."""
        columns = super().columns(shown, part)
        ends = {
            name: columns.pop(name) for name in ("soc_low", "soc_high", *self._capacity_columns)
        }
        return columns | ends

    def result(self) -> Replay:
        (columns,) = self.pieces(self.rows)
        names = "time_s", "soc", "soc_error_bound", "flags", "region", "stage"
        own = {
            name: columns[name] for name in (*names, "soc_low", "soc_high", *self._capacity_columns)
        }
        return Replay(
            **own,
            reference_soc=self.log.reference_soc,
            notes=self.notes(),
            switches=self._stays.switches,
            shortest_stay_s=self._stays.shortest_s,
        )


class _Escapes:
    """The rows whose reference lies outside the running bound, `soc_low` to `soc_high`."""

    def __init__(self) -> None:
        self.count, self.first_s, self.worst, self.worst_s = 0, 0.0, 0.0, 0.0

    def add(self, columns: Columns) -> None:
        reference = np.clip(columns["reference_soc"], 0, 1)
        excess = np.maximum(columns["soc_low"] - reference, reference - columns["soc_high"])
        rows = np.flatnonzero(excess > _REFERENCE_ROUNDING)
        if len(rows) == 0:
            return
        if self.count == 0:
            self.first_s = columns["time_s"][rows[0]]
        self.count += len(rows)
        row = rows[excess[rows].argmax()]
        if excess[row] > self.worst:
            self.worst, self.worst_s = excess[row], columns["time_s"][row]

    def notes(self, rows: int) -> list[str]:
        if self.count == 0:
            return []
        return [
            f"{some_rows(self.count, rows, self.first_s)} have a reference outside the running "
            f"bound, by up to {100 * self.worst:.3g} points at {self.worst_s:.10g} s. So a stated "
            "error or another premise is false, or the reference is wrong; `obsdesign validate` "
            "with this table and log checks each premise."
        ]


class _Summary(Summary):
    """Each method's error after the warm-up, or in all of a shorter log."""

    def __init__(self) -> None:
        super().__init__(FLAG_NOTES)
        self._early: dict[str, Errors] = defaultdict(Errors)
        self._late: dict[str, Errors] = defaultdict(Errors)
        self._escapes, self.stays = _Escapes(), Stays()

    def add(self, columns: Columns) -> None:
        super().add(columns)
        self.stays.add(columns)
        if "reference_soc" in columns:
            self._escapes.add(columns)
        warm = np.searchsorted(columns["time_s"], self.first["time_s"] + WARM_UP_S)
        for name, method in _METHODS.items():
            if name in columns and "reference_soc" in columns:
                error = columns[name] - columns["reference_soc"]
                self._early[method].add(error[:warm])
                self._late[method].add(error[warm:])

    def notes(self) -> list[str]:
        return [*super().notes(), *self._escapes.notes(self.rows)]

    def lines(self) -> list[str]:
        errors = self._late if any(e.count for e in self._late.values()) else self._early
        scores = [
            f"  {method:16} {100 * error.rms:6.2f} RMS {100 * error.peak:6.2f} peak"
            for method, error in errors.items()
            if error.count
        ]
        if scores:
            scores.insert(0, f"Error against the reference after {WARM_UP_S:g} s, in points:")
        if self._escapes.count:
            scores.append(f"The reference is outside the bound in {self._escapes.count} rows.")
        return [self.course(), self.stays.line(), *scores]


class _IntervalSummary(_Summary):
    """It says how wide the running bound was too, which the claim does not tell."""

    def __init__(self) -> None:
        super().__init__()
        self.flag_notes, self._bound_sum = FLAG_NOTES | interval_notes.FLAGS, 0.0

    def add(self, columns: Columns) -> None:
        super().add(columns)
        self._bound_sum += float(columns["soc_error_bound"].sum())

    def course(self) -> str:
        ends = interval_notes.span_of(self.last["soc_low"], self.last["soc_high"])
        text = (
            f"{super().course()} The interval ends at {ends}, and the running bound is "
            f"{100 * self._bound_sum / self.rows:.3g} points on average."
        )
        if "capacity_ah" in self.last:
            learnt = interval_notes.capacity_of(*(self.last[name] for name in CAPACITY_FIELDS))
            text += f" The capacity ends at {learnt}."
        return text
