"""A pack with an interval over a whole log."""

import numpy as np

from obsdesign.cell import interval_notes
from obsdesign.cell.pacing import CellPace
from obsdesign.core.arrays import Array
from obsdesign.core.errors import InputError
from obsdesign.core.family import ReplayRequest
from obsdesign.files.logs import Log
from obsdesign.pack.interval.arrays import IntervalPackArrays, to_arrays
from obsdesign.pack.interval.check import verify
from obsdesign.pack.interval.kernel import KERNEL
from obsdesign.pack.interval.pacing import PACING
from obsdesign.pack.interval.state import State
from obsdesign.pack.interval.table import IntervalPackTable
from obsdesign.pack.replay import PackReplay, PackSummary, cell_voltages, own_columns, whole_replay
from obsdesign.runtime.estimator import Columns
from obsdesign.runtime.flags import BAD_READING, UNPROVED
from obsdesign.runtime.observer import verified_estimator
from obsdesign.runtime.replayer import EVENT_NOTES, Replayer, requested_log
from obsdesign.runtime.summary import FLAG_NOTES


class IntervalPackReplayer(Replayer[IntervalPackArrays, State, CellPace, PackReplay]):
    """The log has a voltage column for each cell, and a temperature column for each sensor."""

    family_pacing = PACING
    event_notes = EVENT_NOTES | interval_notes.EVENTS
    _proves_nothing = False

    def __init__(self, table: IntervalPackTable, request: ReplayRequest) -> None:
        estimator = verified_estimator(table, verify, KERNEL, to_arrays)
        cells, model = table.model.cells, table.cell.model
        outputs = model.output_columns if cells.count == 1 else ()
        needs_one = model.uses_temperature and cells.sensors == 1
        log = requested_log(request, outputs, temperature=needs_one, optional=True)
        readings, faulty = cell_voltages(log, cells.count, table.cell.observer.plausible_ranges[0])
        if cells.sensors > 1:
            readings = np.hstack([readings, _temperatures_c(log, cells.sensors)])
        what = f"voltage (cell {faulty}) or temperature" if faulty else "temperature"
        bad = {BAD_READING: f"have a missing or implausible {what}; only charge was counted"}
        self._sides = table.observer.sides
        summary = PackSummary(self._sides, FLAG_NOTES | interval_notes.FLAGS | bad)
        super().__init__(estimator, log, readings, model, request.initial_soc, summary)
        if cells.sensors > 1:  # the reader's choice of one among them is not used
            unused = "The temperature is column"
            self.first_notes = [note for note in self.first_notes if not note.startswith(unused)]

    def prove_nothing(self) -> None:
        self._proves_nothing = True  # in the state, an interval would prove itself again

    def own_columns(self, shown: Columns) -> Columns:
        ends = ["soc_low", "soc_high", "soc_max_low", "soc_max_high"][: 2 * len(self._sides)]
        columns = own_columns(shown, self._sides) | {name: shown[name] for name in ends}
        if self._proves_nothing:
            columns["flags"] |= UNPROVED
            for name in ("soc_error_bound", *ends):
                columns[name][:] = 0.0 if name.endswith("low") else 1.0
        return columns

    def result(self) -> PackReplay:
        return whole_replay(self, self._sides)


def _temperatures_c(log: Log, sensors: int) -> Array:
    read_c = log.cell_temperatures_c
    if read_c is None or read_c.shape[1] != sensors:
        raise InputError(
            f"{log.source}: the gain table is for {sensors} temperature sensors, but the log has "
            f"{0 if read_c is None else read_c.shape[1]} numbered temperatures that can be read; "
            f"give it the columns 'Cell Temperature 1 / degC' to 'Cell Temperature {sensors} / "
            "degC', or design for the sensors that it has."
        )
    return read_c
