"""The pack's estimator over a whole log."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from obsdesign.cell.arrays import Flag
from obsdesign.cell.observer import check_initial_soc
from obsdesign.cell.replay import elapsed_times_s
from obsdesign.core.arrays import Array
from obsdesign.core.display import Displayed
from obsdesign.core.errors import InputError
from obsdesign.files.logs import Log, LogSource, read_log
from obsdesign.files.options import ReadOptions
from obsdesign.pack import kernel
from obsdesign.pack.arrays import FLAG_MEANINGS, PackArrays, initial_state, to_arrays
from obsdesign.pack.check import verify
from obsdesign.pack.sentences import EXTREMES
from obsdesign.pack.table import PackTable

if TYPE_CHECKING:
    import pandas as pd

_MAX_CELLS_NAMED = 8


@dataclass(frozen=True)
class PackReplay(Displayed):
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

    def lines(self) -> list[str]:
        lines = [f"{len(self.soc)} rows."]
        for side, soc in self.socs.items():
            chosen = self.cells[side][self.cells[side] > 0]
            changes = np.count_nonzero(np.diff(chosen))
            lines.append(
                f"The {EXTREMES[side]} SOC goes from {soc[0]:.3f} to {soc[-1]:.3f}, and ends in "
                f"cell {self.cells[side][-1]}; changes of cell: {changes}."
            )
        if self.reference_soc is not None and np.isfinite(self.reference_soc).any():
            error = np.abs(self.soc - self.reference_soc)
            lines.append(
                f"Against the reference, the {EXTREMES[next(iter(self.socs))]} is off by "
                f"{100 * np.sqrt(np.nanmean(error**2)):.2f} points RMS and "
                f"{100 * np.nanmax(error):.2f} at the peak; rows outside the running bound: "
                f"{np.count_nonzero(error > self.soc_error_bound)}."
            )
        return lines

    def to_pandas(self) -> "pd.DataFrame":
        import pandas as pd

        columns = {
            "time_s": self.time_s,
            "soc": self.soc,
            "soc_error_bound": self.soc_error_bound,
            "flags": self.flags,
            **{f"soc_{side}": soc for side, soc in self.socs.items()},
            **{f"cell_{side}": cell for side, cell in self.cells.items()},
            "reference_soc": self.reference_soc,
        }
        return pd.DataFrame({name: rows for name, rows in columns.items() if rows is not None})


def replay(
    table: PackTable,
    log: "LogSource | Log",
    *,
    initial_soc: float | None = None,
    options: ReadOptions | None = None,
) -> PackReplay:
    """Run a table over a log that has a voltage column for each cell."""
    check_initial_soc(initial_soc)
    verify(table).require()
    arrays, alone = to_arrays(table), table.model.cells.count == 1
    if not isinstance(log, Log):
        log = read_log(log, table.model.nominal.output_columns * alone, options=options)
    voltages_v = _cell_voltages(arrays, log)
    elapsed_s = elapsed_times_s(log, arrays.sample_time_s, arrays.step_range_s)
    state, sides = initial_state(arrays, initial_soc), table.observer.sides
    state["lapsed"] = log.sign_contradicted
    soc, cell, bound, flags = kernel.run(arrays, state, elapsed_s, log.current_a, voltages_v)
    return PackReplay(
        log.time_s,
        dict(zip(sides, soc, strict=True)),
        dict(zip(sides, cell, strict=True)),
        bound,
        flags,
        log.reference_soc,
        (*log.notes, *_notes(arrays, log, voltages_v, flags)),
    )


def _plausible(arrays: PackArrays, voltages_v: Array) -> NDArray[np.bool_]:
    low_v, high_v = arrays.plausible_range_v
    return (voltages_v >= low_v) & (voltages_v <= high_v)


def _cell_voltages(arrays: PackArrays, log: Log) -> Array:
    voltages_v = log.measurements[:, :1] if log.cell_voltages_v is None else log.cell_voltages_v
    count = len(arrays.soc_per_as)
    if voltages_v.shape[1] != count:
        raise InputError(
            f"{log.source}: the table is for {count} cells, but the log has {voltages_v.shape[1]} "
            f"cell voltages; give it the columns 'Cell Voltage 1 / V' to 'Cell Voltage {count} / "
            "V', or design for the cells that it has."
        )
    for index in np.flatnonzero(~_plausible(arrays, voltages_v).any(axis=0)):
        raise InputError(
            "{}: no voltage of cell {} lies between {:.4g} and {:.4g} V; check its unit and its "
            "wiring, and that the log is of this pack.".format(
                log.source, index + 1, *arrays.plausible_range_v
            )
        )
    return np.ascontiguousarray(voltages_v)


def _notes(arrays: PackArrays, log: Log, voltages_v: Array, flags: NDArray[np.uint8]) -> list[str]:
    notes = []
    for flag, meaning in FLAG_MEANINGS.items():
        if len(rows := np.flatnonzero(flags & flag)) == 0:
            continue
        if flag == Flag.BAD_READING:
            faulty = 1 + np.flatnonzero(~_plausible(arrays, voltages_v).all(axis=0))
            more = ", ..." * (len(faulty) > _MAX_CELLS_NAMED)
            meaning += f" (cell {', '.join(map(str, faulty[:_MAX_CELLS_NAMED]))}{more})"
        if flag == Flag.TIME_STEP:
            usual_s = np.median(np.diff(log.time_s))
            meaning += (
                f" (the log's usual step is {usual_s:g} s, the table's {arrays.sample_time_s:g})"
            )
        first_s = log.time_s[rows[0]]
        notes.append(
            f"In {len(rows)} of {len(flags)} rows, the first at {first_s:.10g} s: {meaning}."
        )
    return notes
