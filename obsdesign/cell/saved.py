"""The observer's state as bytes, and what a time switched off does to it.

The exported C and Python read and write the same bytes; docs/exports.md gives the layout.
"""

import math
import struct
from functools import cached_property

import numpy as np

from obsdesign.cell.arrays import State, initial_state, to_arrays
from obsdesign.cell.proof.limits import Limits
from obsdesign.cell.table import GainTable
from obsdesign.core.rounding import to_float32
from obsdesign.runtime.framing import CORRUPT, refusal, unpack, with_crc

MAGIC = b"OBS\x01"
_NO_REGION = 255
_UNKNOWN, _FIRST, _RUNNING = range(3)


class SavedStates:
    """Writes and reads the states of one table."""

    def __init__(self, table: GainTable) -> None:
        self._table, self._arrays = table, to_arrays(table)
        self._pairs = len(self._arrays.rc_tau_s)
        self.header = MAGIC + bytes.fromhex(table.sha256[:16])
        self.layout = struct.Struct(f"<12s{7 + 2 * self._pairs}fIQ4B")
        self.size = self.layout.size + 4
        #: The largest reading that a cell without current can give.
        self.rest_current_a = Limits(table).rest_current_a

    @cached_property
    def rest_growth_per_s(self) -> float:
        """What a second at rest adds to the envelope; NaN if the proof does not cover a rest."""
        return Limits(self._table).rest_growth_per_s

    def save(self, state: State) -> bytes:
        known = not math.isnan(state["soc"])
        reals = [
            *_two_floats(state["soc"] if known else 0.0),
            *_two_floats(state["envelope"]),
            state["current_a"],
            state["temperature_c"],
            state["since_correction_s"],
            *state["rc_v"][: self._pairs],
            *state["rc_correction_v"][: self._pairs],
        ]
        body = self.layout.pack(
            self.header,
            *map(_one_float, reals),
            min(state["corrections"], self._table.observer.stages[state["stage"]].samples or 0),
            state["pause_debt"],
            _NO_REGION if state["region"] < 0 else state["region"],
            state["stage"],
            _RUNNING if state["started"] else _FIRST if known else _UNKNOWN,
            int(state["lapsed"]),
        )
        return with_crc(body)

    def restore(self, saved: bytes, rest_s: float | None) -> State:
        """The state `rest_s` without current after the save; None if that time is not known."""
        state = self._read(saved)
        if rest_s != 0 and not math.isnan(state["soc"]):
            self._rest(state, rest_s)
        return state

    def _read(self, saved: bytes) -> State:
        arrays, pairs = self._arrays, self._pairs
        fields = unpack(saved, self.header, self.layout)
        *reals, corrections, debt, region, stage, phase, lapsed = fields
        if not (
            all(map(math.isfinite, reals))
            and (region < len(arrays.thresholds) or region == _NO_REGION)
            and stage < len(arrays.envelopes)
            and phase <= _RUNNING
            and debt <= arrays.correcting_samples * arrays.pause_samples
        ):
            raise refusal(CORRUPT)
        state = initial_state(arrays, None if phase == _UNKNOWN else reals[0] + reals[1])
        state["envelope"] = reals[2] + reals[3]
        state["current_a"], state["temperature_c"], state["since_correction_s"] = reals[4:7]
        state["rc_v"][:pairs] = reals[7 : 7 + pairs]
        state["rc_correction_v"][:pairs] = reals[7 + pairs :]
        state["corrections"], state["pause_debt"] = corrections, debt
        state["region"], state["stage"] = -1 if region == _NO_REGION else region, stage
        state["started"] = phase == _RUNNING
        state["lapsed"] |= bool(lapsed)
        return state

    def _rest(self, state: State, rest_s: float | None) -> None:
        """A rest is a long pause at zero current. The stage stays if it can, so the SOC does."""
        arrays, pairs = self._arrays, self._pairs
        # With no sample since the last restore, part of the rest may be counted already.
        rested = state["started"] and abs(state["current_a"]) <= self.rest_current_a
        if rest_s is None or not rested or math.isnan(self.rest_growth_per_s):
            state["lapsed"] = True
        else:
            grown = state["envelope"] + self.rest_growth_per_s * rest_s
            state["envelope"] = min(grown, arrays.envelope_cap)
            while state["envelope"] > arrays.envelopes[state["stage"], 0]:
                if state["stage"] == 0:
                    state["lapsed"] = True
                    break
                state["stage"] -= 1
                state["corrections"] = arrays.envelopes[state["stage"], 4]
        off_s = math.inf if rest_s is None else rest_s
        state["rc_v"][:pairs] *= [math.exp(-off_s / tau_s) for tau_s in arrays.rc_tau_s.tolist()]
        state["rc_v"] += state["rc_correction_v"]
        state["rc_correction_v"] = 0.0
        if not arrays.corrects_rc:
            state["soc"] = min(1.0, max(0.0, state["soc"]))
        state["since_correction_s"] += off_s
        state["current_a"], state["started"] = 0.0, False


def _one_float(value: float) -> float:
    return to_float32(np.clip(value, -1e38, 1e38))


def _two_floats(value: float) -> tuple[float, float]:
    high = _one_float(value)
    return high, value - high
