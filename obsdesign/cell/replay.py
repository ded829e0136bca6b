"""The observer over a whole log."""

import weakref
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from obsdesign.cell.arrays import Arrays, initial_state
from obsdesign.cell.observer import check_initial_soc, verified_arrays
from obsdesign.cell.proof.limits import Limits
from obsdesign.cell.sources import TableSource, as_table
from obsdesign.cell.table import GainTable
from obsdesign.core.arrays import Array
from obsdesign.core.display import Displayed
from obsdesign.files.gathering import Progress
from obsdesign.files.logs import Log, LogSource, read_log
from obsdesign.files.options import ReadOptions
from obsdesign.files.sheet import overlapping_slices
from obsdesign.model.cell import Model
from obsdesign.runtime import log_checks, pacing

if TYPE_CHECKING:
    import pandas as pd

_COLUMNS = ("time_s", "soc", "soc_error_bound", "flags", "region", "stage", "reference_soc")


@dataclass(frozen=True)
class Replay(Displayed):
    """One value per log row. `region` and `stage` count from 1; `notes` say what was unusual."""

    time_s: Array = field(repr=False)
    soc: Array
    soc_error_bound: Array = field(repr=False)
    flags: NDArray[np.uint8] = field(repr=False)
    region: NDArray[np.int8] = field(repr=False)
    stage: NDArray[np.int8] = field(repr=False)
    reference_soc: Array | None = field(repr=False)
    notes: tuple[str, ...]

    def to_pandas(self) -> "pd.DataFrame":
        import pandas as pd

        return pd.DataFrame(columns_of(self))


def columns_of(result: Replay) -> dict[str, NDArray[np.generic]]:
    return {name: values for name in _COLUMNS if (values := getattr(result, name)) is not None}


def read_log_for(
    model: Model,
    log: "LogSource | Log",
    options: ReadOptions | None = None,
    progress: Progress | None = None,
) -> Log:
    if isinstance(log, Log):
        return log
    return read_log(
        log,
        model.output_columns,
        needs_temperature=model.uses_temperature,
        options=options,
        only_needed=True,
        progress=progress,
    )


def elapsed_times_s(log: Log, sample_time_s: float, step_range_s: Iterable[float]) -> Array:
    """The time between rows, with the rounding of large timestamps removed."""
    elapsed_s = np.diff(log.time_s, prepend=log.time_s[0])
    shortest_s, longest_s = step_range_s
    nearest_s = np.clip(elapsed_s, shortest_s, longest_s)
    rounding_s = 2.0**-50 * np.abs(log.time_s) + 1e-7 * sample_time_s
    return np.where(np.abs(elapsed_s - nearest_s) <= rounding_s, nearest_s, elapsed_s)


def replay(
    table: TableSource,
    log: "LogSource | Log",
    *,
    initial_soc: float | None = None,
    options: ReadOptions | None = None,
) -> Replay:
    """Run a table over a log: a path or a DataFrame, read as docs/files.md describes.

    Without `initial_soc`, the first valid row gives it. `options` settle what the log leaves open.
    """
    run = Replayer(table, log, initial_soc=initial_soc, options=options)
    (result,) = run.pieces(run.rows)
    return result


@dataclass(frozen=True)
class _Prepared:
    arrays: Arrays
    drift: float
    stray_drift: float


# By identity: a table is immutable, and hashing one takes as long as replaying hours of a log.
_prepared: dict[int, _Prepared] = {}


def _prepare(table: GainTable) -> _Prepared:
    if id(table) not in _prepared:
        arrays, limits = verified_arrays(table), Limits(table)
        weakref.finalize(table, _prepared.pop, id(table), None)
        _prepared[id(table)] = _Prepared(arrays, limits.drift, limits.stray_drift)
    return _prepared[id(table)]


class Replayer:
    """A replay that comes in pieces, so that a long one need not be held whole."""

    def __init__(
        self,
        table: TableSource,
        log: "LogSource | Log",
        *,
        initial_soc: float | None = None,
        options: ReadOptions | None = None,
        progress: Progress | None = None,
    ) -> None:
        check_initial_soc(initial_soc)
        table = as_table(table)
        self._log = log = read_log_for(table.model, log, options, progress)
        self._table = _prepare(table)
        self.rows, arrays = len(log.time_s), self._table.arrays
        self._time_s = _spread_coarse_times(log)
        usual_s = log_checks.usual_interval_s(arrays, self._time_s)
        log_checks.refuse_wrong_units(table.model, arrays, log, usual_s)
        self._state = initial_state(arrays, initial_soc)
        self._notes = [*log.notes, *log_checks.rate_notes(arrays, usual_s)]
        if self._time_s is not log.time_s:
            self._notes.append(
                "The clock is coarser than the samples, so rows that share a time were spread "
                "evenly up to the next. With their times guessed, no bound is proved."
            )
        if log.sign_contradicted or self._time_s is not log.time_s:
            self._state["lapsed"] = True
        if initial_soc is None and not table.covers_any_start:
            self._notes.append(
                "The first estimate came from the readings, so no bound is proved. Give an initial "
                f"SOC within {table.claim.initial_soc_error:.15g} of the truth."
            )

    def pieces(self, rows: int) -> Iterator[Replay]:
        """Run the log, once. The last piece carries the notes on all of it."""
        log, table = self._log, self._table
        series = self._time_s, log.current_a, log.measurements, log.temperature_c
        # One layout for every log, or Numba would compile again for each.
        time_s, current_a, readings, temperature_c = (
            np.require(a, float, ["C", "W"]) for a in series
        )
        charge_ah = np.empty(0) if log.charge_ah is None else log.charge_ah
        inputs = pacing.Rows(
            time_s,
            current_a,
            readings,
            temperature_c,
            charge_ah,
            _resolution_ah(charge_ah),
            table.drift,
            table.stray_drift,
        )
        pace, tally = np.zeros(1, pacing.PACE)[0], log_checks.Tally(log.time_s)
        for start in range(0, self.rows, rows):
            part = slice(start, min(start + rows, self.rows))
            size = part.stop - start
            soc, bound, flags = np.empty(size), np.empty(size), np.empty(size, np.uint8)
            region, stage = np.empty(size, np.int8), np.empty(size, np.int8)
            out = pacing.Estimates(soc, bound, flags, region, stage)
            pacing.run(table.arrays, self._state, pace, inputs, start, out)
            tally.add(start, flags)
            notes = (*self._notes, *tally.notes(pace)) if part.stop == self.rows else ()
            reference = None if log.reference_soc is None else log.reference_soc[part]
            yield Replay(
                log.time_s[part], soc, bound, flags, region + 1, stage + 1, reference, notes
            )


def _resolution_ah(charge_ah: Array) -> float:
    """The counter's smallest move, which is at least its resolution."""
    moves = (np.abs(np.diff(charge_ah[rows])) for rows in overlapping_slices(len(charge_ah)))
    return float(min((m.min(where=m > 1e-12, initial=np.inf) for m in moves), default=np.inf))


def _spread_coarse_times(log: Log) -> Array:
    """Where most rows share their time with other readings, space them out within it."""
    rows, intervals_s = log_checks.sampled_intervals_s(log.time_s)
    news = (log.current_a[rows + 1] != log.current_a[rows]) | (
        log.measurements[rows + 1, 0] != log.measurements[rows, 0]
    )
    hidden, ticks_s = np.sum(news & (intervals_s == 0)), intervals_s[intervals_s > 0]
    if hidden < max(10, 0.3 * news.sum()) or len(ticks_s) == 0:
        return log.time_s
    return pacing.spread(np.require(log.time_s, float, ["C", "W"]), float(np.median(ticks_s)))
