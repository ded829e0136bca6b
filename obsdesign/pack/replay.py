"""The pack's estimator over a whole log."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from obsdesign.cell.interval_notes import span_of
from obsdesign.core.arrays import Array
from obsdesign.core.errors import InputError
from obsdesign.core.family import ReplayRequest
from obsdesign.core.formats import points
from obsdesign.files.logs import Log
from obsdesign.pack.arrays import PackArrays, to_arrays
from obsdesign.pack.check import verify
from obsdesign.pack.kernel import KERNEL
from obsdesign.pack.pacing import PACING
from obsdesign.pack.sentences import EXTREMES
from obsdesign.pack.state import State
from obsdesign.pack.table import PackTable
from obsdesign.runtime.estimator import Columns
from obsdesign.runtime.flags import BAD_READING, CONTRADICTION, OUT_OF_LIMITS
from obsdesign.runtime.observer import verified_estimator
from obsdesign.runtime.pacing import Pace
from obsdesign.runtime.replayer import Replayer, SummedUp, requested_log
from obsdesign.runtime.summary import FLAG_NOTES, Errors, Summary, row_of

_MAX_CELLS_NAMED = 8


@dataclass(frozen=True)
class PackReplay(SummedUp):
    """One value per log row. `socs` and `cells` have an entry for "min", "max" or both.

    Cells count from 1, and are 0 until one is chosen. `soc_error_bound` holds for both extremes.
    A pack with an interval has `intervals` too: the ends between which each true extreme lies.
    """

    time_s: Array = field(repr=False)
    socs: dict[str, Array]
    cells: dict[str, NDArray[np.int64]] = field(repr=False)
    soc_error_bound: Array = field(repr=False)
    flags: NDArray[np.uint8] = field(repr=False)
    reference_soc: Array | None = field(repr=False)
    notes: tuple[str, ...]
    intervals: dict[str, tuple[Array, Array]] = field(default_factory=dict, repr=False)

    @property
    def soc(self) -> Array:
        """The lowest SOC, or the highest if only that is tracked."""
        return next(iter(self.socs.values()))


class PackReplayer(Replayer[PackArrays, State, Pace, PackReplay]):
    """The log has a voltage column for each cell."""

    family_pacing = PACING

    def __init__(self, table: PackTable, request: ReplayRequest) -> None:
        estimator = verified_estimator(table, verify, KERNEL, to_arrays)
        outputs = table.model.nominal.output_columns if table.model.cells.count == 1 else ()
        log = requested_log(request, outputs, temperature=False, optional=True)
        count, plausible_v = table.model.cells.count, estimator.table.plausible_range_v
        voltages_v, faulty = cell_voltages(log, count, plausible_v)
        notes = FLAG_NOTES | {
            BAD_READING: f"have a missing or implausible voltage (cell {faulty}); only charge was "
            "counted",
            OUT_OF_LIMITS: "have a current outside the certified range",
            CONTRADICTION: "have voltages that contradict the assumptions; they were set aside",
        }
        self._sides = table.observer.sides
        model = table.model.nominal
        summary = PackSummary(self._sides, notes)
        super().__init__(estimator, log, voltages_v, model, request.initial_soc, summary)

    def prove_nothing(self) -> None:
        self.state.unproved = True

    def own_columns(self, shown: Columns) -> Columns:
        return own_columns(shown, self._sides)

    def result(self) -> PackReplay:
        return whole_replay(self, self._sides)


def own_columns(shown: Columns, sides: Sequence[str]) -> Columns:
    """Those that every pack has."""
    names = [f"{quantity}_{side}" for quantity in ("soc", "cell") for side in sides]
    columns = {"soc": shown[names[0]], "soc_error_bound": shown["soc_error_bound"]}
    return columns | {"flags": shown["flags"].astype(np.uint8)} | {n: shown[n] for n in names}


def whole_replay(run: Replayer[Any, Any, Any, PackReplay], sides: Sequence[str]) -> PackReplay:
    (columns,) = run.pieces(run.rows)
    stems = dict(zip(sides, ("soc", "soc_max"), strict=False))
    return PackReplay(
        run.log.time_s,
        {side: columns[f"soc_{side}"] for side in sides},
        {side: columns[f"cell_{side}"] for side in sides},
        columns["soc_error_bound"],
        columns["flags"],
        run.log.reference_soc,
        run.notes(),
        {
            side: (columns[f"{stem}_low"], columns[f"{stem}_high"])
            for side, stem in stems.items()
            if "soc_low" in columns
        },
        _columns=columns,
        _summary=run.summary,
    )


def cell_voltages(log: Log, count: int, plausible_v: tuple[float, float]) -> tuple[Array, str]:
    """And the cells that have an implausible one. A log in which one has no other is refused."""
    voltages_v = log.measurements[:, :1] if log.cell_voltages_v is None else log.cell_voltages_v
    low_v, high_v = plausible_v
    if voltages_v.shape[1] != count:
        raise InputError(
            f"{log.source}: the gain table is for {count} cells, but the log has "
            f"{voltages_v.shape[1]} cell voltages; give it the columns 'Cell Voltage 1 / V' to "
            f"'Cell Voltage {count} / V', or design for the cells that it has."
        )
    plausible = (voltages_v >= low_v) & (voltages_v <= high_v)
    for cell in 1 + np.flatnonzero(~plausible.any(axis=0)):
        raise InputError(
            f"{log.source}: no voltage of cell {cell} lies between {low_v:.4g} and {high_v:.4g} V; "
            "check its unit and its wiring, and that the log is of this pack."
        )
    faulty = [str(cell) for cell in 1 + np.flatnonzero(~plausible.all(axis=0))]
    if len(faulty) > _MAX_CELLS_NAMED:
        faulty[_MAX_CELLS_NAMED:] = ["..."]
    return voltages_v, ", ".join(faulty)


class PackSummary(Summary):
    def __init__(self, sides: Iterable[str], flag_notes: dict[int, str]) -> None:
        super().__init__(flag_notes)
        self._changes, self._errors, self._outside = dict.fromkeys(sides, 0), Errors(), 0
        self._emptiest: dict[str, Any] = {}  # the first row with the least SOC
        self._bound_sum = 0.0

    def add(self, columns: Columns) -> None:
        for side in self._changes:
            cells = np.append(self.last.get(f"cell_{side}", 0), columns[f"cell_{side}"])
            self._changes[side] += int(np.count_nonzero(np.diff(cells[cells > 0])))
        if "reference_soc" in columns:
            error = np.abs(columns["soc"] - columns["reference_soc"])
            self._errors.add(error)
            self._outside += int(np.count_nonzero(error > columns["soc_error_bound"]))
        self._bound_sum += float(columns["soc_error_bound"].sum())
        if "min" in self._changes and columns["cell_min"].any():
            row = row_of(columns, int(np.where(columns["cell_min"], columns["soc"], 2).argmin()))
            if row["soc"] < self._emptiest.get("soc", 2):
                self._emptiest = row
        super().add(columns)

    def lines(self) -> list[str]:
        lines = [f"{self.rows} rows."]
        for side, changes in self._changes.items():
            first, last = self.first[f"soc_{side}"], self.last[f"soc_{side}"]
            lines.append(
                f"The {EXTREMES[side]} SOC goes from {first:.3f} to {last:.3f}, and ends in "
                f"cell {self.last[f'cell_{side}']}; changes of cell: {changes}."
            )
        if row := self._emptiest:
            ends = f" ({span_of(row['soc_low'], row['soc_high'])})" if "soc_low" in row else ""
            lines.append(
                f"The pack is emptiest at {row['time_s']:.10g} s, in cell {row['cell_min']}, with "
                f"an SOC of {abs(row['soc']):.3f}{ends} and a running bound of "
                f"{points(row['soc_error_bound'])}."
            )
        lines.append(f"The running bound is {points(self._bound_sum / self.rows)} on average.")
        if self._errors.count:
            lines.append(
                f"Against the reference, the {EXTREMES[next(iter(self._changes))]} is off by "
                f"{100 * self._errors.rms:.2f} points RMS and {100 * self._errors.peak:.2f} at the "
                f"peak; rows outside the running bound: {self._outside}."
            )
        return lines
