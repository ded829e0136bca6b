"""The pack's estimator over a whole log."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from obsdesign.core.arrays import Array
from obsdesign.core.errors import InputError
from obsdesign.core.family import ReplayRequest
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
from obsdesign.runtime.summary import FLAG_NOTES, Errors, Summary

_MAX_CELLS_NAMED = 8


@dataclass(frozen=True)
class PackReplay(SummedUp):
    """One value per log row. `socs` and `cells` have an entry for "min", "max" or both.

    Cells count from 1, and are 0 until one is chosen. `soc_error_bound` holds for both extremes.
    """

    time_s: Array = field(repr=False)
    socs: dict[str, Array]
    cells: dict[str, NDArray[np.int64]] = field(repr=False)
    soc_error_bound: Array = field(repr=False)
    flags: NDArray[np.uint8] = field(repr=False)
    reference_soc: Array | None = field(repr=False)
    notes: tuple[str, ...]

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
        voltages_v = log.measurements[:, :1] if log.cell_voltages_v is None else log.cell_voltages_v
        faulty = _faulty_cells(estimator.table, log, voltages_v)
        notes = FLAG_NOTES | {
            BAD_READING: f"have a missing or implausible voltage (cell {faulty}); only charge was "
            "counted",
            OUT_OF_LIMITS: "have a current outside the certified range",
            CONTRADICTION: "have voltages that contradict the assumptions; they were set aside",
        }
        self._sides = table.observer.sides
        model = table.model.nominal
        summary = _Summary(self._sides, notes)
        super().__init__(estimator, log, voltages_v, model, request.initial_soc, summary)

    def prove_nothing(self) -> None:
        self.state.unproved = True

    def own_columns(self, shown: Columns) -> Columns:
        names = [f"{quantity}_{side}" for quantity in ("soc", "cell") for side in self._sides]
        columns = {"soc": shown[names[0]], "soc_error_bound": shown["soc_error_bound"]}
        return columns | {"flags": shown["flags"].astype(np.uint8)} | {n: shown[n] for n in names}

    def result(self) -> PackReplay:
        (columns,) = self.pieces(self.rows)
        return PackReplay(
            self.log.time_s,
            {side: columns[f"soc_{side}"] for side in self._sides},
            {side: columns[f"cell_{side}"] for side in self._sides},
            columns["soc_error_bound"],
            columns["flags"],
            self.log.reference_soc,
            self.notes(),
            _columns=columns,
            _summary=self.summary,
        )


def _faulty_cells(arrays: PackArrays, log: Log, voltages_v: Array) -> str:
    """Name the cells that have an implausible voltage; refuse a log in which one has no other."""
    count, (low_v, high_v) = len(arrays.soc_per_as), arrays.plausible_range_v
    if voltages_v.shape[1] != count:
        raise InputError(
            f"{log.source}: the table is for {count} cells, but the log has {voltages_v.shape[1]} "
            f"cell voltages; give it the columns 'Cell Voltage 1 / V' to 'Cell Voltage {count} / "
            "V', or design for the cells that it has."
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
    return ", ".join(faulty)


class _Summary(Summary):
    def __init__(self, sides: Iterable[str], flag_notes: dict[int, str]) -> None:
        super().__init__(flag_notes)
        self._changes, self._errors, self._outside = dict.fromkeys(sides, 0), Errors(), 0

    def add(self, columns: Columns) -> None:
        for side in self._changes:
            cells = np.append(self.last.get(f"cell_{side}", 0), columns[f"cell_{side}"])
            self._changes[side] += int(np.count_nonzero(np.diff(cells[cells > 0])))
        if "reference_soc" in columns:
            error = np.abs(columns["soc"] - columns["reference_soc"])
            self._errors.add(error)
            self._outside += int(np.count_nonzero(error > columns["soc_error_bound"]))
        super().add(columns)

    def lines(self) -> list[str]:
        lines = [f"{self.rows} rows."]
        for side, changes in self._changes.items():
            first, last = self.first[f"soc_{side}"], self.last[f"soc_{side}"]
            lines.append(
                f"The {EXTREMES[side]} SOC goes from {first:.3f} to {last:.3f}, and ends in "
                f"cell {self.last[f'cell_{side}']}; changes of cell: {changes}."
            )
        if self._errors.count:
            lines.append(
                f"Against the reference, the {EXTREMES[next(iter(self._changes))]} is off by "
                f"{100 * self._errors.rms:.2f} points RMS and {100 * self._errors.peak:.2f} at the "
                f"peak; rows outside the running bound: {self._outside}."
            )
        return lines
