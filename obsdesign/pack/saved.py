"""The estimator's state as bytes. The exported C and Python read and write the same."""

import math
import struct

import numpy as np

from obsdesign.cell.arrays import State
from obsdesign.core.rounding import float32_above
from obsdesign.pack.arrays import initial_state, to_arrays
from obsdesign.pack.table import PackTable
from obsdesign.runtime.framing import CORRUPT, refusal, unpack, with_crc

MAGIC = b"OBP\x01"
_UNKNOWN, _FIRST, _RUNNING = range(3)


class SavedStates:
    """Writes and reads the states of one table."""

    def __init__(self, table: PackTable) -> None:
        self._arrays = to_arrays(table)
        self._sides, self._pairs = len(self._arrays.signs), len(self._arrays.tau_s)
        self.header = MAGIC + bytes.fromhex(table.sha256[:16])
        self.layout = struct.Struct(
            f"<12s{2 * self._sides + 4 + self._pairs}f{2 * self._sides + 2}I"
        )
        self.size = self.layout.size + 4
        #: The largest reading that a pack without current can give.
        self.rest_current_a = float32_above(table.model.errors.current_a)

    def save(self, state: State) -> bytes:
        known, sides = not math.isnan(state["soc"][0]), self._sides
        soc = np.nan_to_num(state["soc"][:sides])
        rounded = soc.astype(np.float32)
        body = self.layout.pack(
            self.header,
            *np.column_stack([rounded, soc - rounded]).ravel(),
            float32_above(state["envelope"]),
            float32_above(state["transient"]),
            state["current_a"],
            min(state["since_correction_s"], 1e30),
            *state["filtered_a"][: self._pairs],
            *state["cell"][:sides],
            *state["held"][:sides],
            _RUNNING if state["started"] else _FIRST if known else _UNKNOWN,
            int(state["lapsed"]),
        )
        return with_crc(body)

    def restore(self, saved: bytes, rest_s: float | None) -> State:
        """The state `rest_s` without current after the save; None if that time is not known."""
        state = self._read(saved)
        if rest_s == 0 or math.isnan(state["soc"][0]):
            return state
        # With no sample since the last restore, part of the rest may be counted already.
        rested = state["started"] and abs(state["current_a"]) <= self.rest_current_a
        state["lapsed"] |= rest_s is None or not rested
        off_s = math.inf if rest_s is None else rest_s
        state["filtered_a"][: self._pairs] *= [
            math.exp(-off_s / t) for t in self._arrays.tau_s.tolist()
        ]
        state["since_correction_s"] += off_s
        # Cells balance and leak while the pack is off, so neither their SOCs nor their order hold.
        state["envelope"], state["current_a"], state["started"] = 1.0, 0.0, False
        state["cell"], state["held"] = 0, 0
        return state

    def _read(self, saved: bytes) -> State:
        arrays, sides = self._arrays, self._sides
        *numbers, phase, lapsed = unpack(saved, self.header, self.layout)
        soc, reals = numbers[: 2 * sides], numbers[2 * sides : -2 * sides]
        cells, held = numbers[-2 * sides : -sides], numbers[-sides:]
        if not (
            all(map(math.isfinite, numbers))
            and max(cells) <= len(arrays.soc_per_as)
            and max(held) <= arrays.dwell_samples
            and phase <= _RUNNING
        ):
            raise refusal(CORRUPT)
        state = initial_state(arrays, None)
        if phase != _UNKNOWN:
            state["soc"][:sides] = np.add(soc[::2], soc[1::2])
        state["envelope"], state["transient"] = reals[:2]
        state["current_a"], state["since_correction_s"] = reals[2:4]
        state["filtered_a"][: self._pairs] = reals[4:]
        state["cell"][:sides], state["held"][:sides] = cells, held
        state["started"], state["lapsed"] = phase == _RUNNING, bool(lapsed)
        return state
