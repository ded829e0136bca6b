"""What is said about a replay's rows, gathered piece by piece."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from obsdesign.core.arrays import Array
from obsdesign.runtime.estimator import Columns
from obsdesign.runtime.flags import (
    BAD_CURRENT,
    BAD_READING,
    CONTRADICTION,
    LONG_PAUSE,
    OUT_OF_LIMITS,
    UNPROVED,
)

FLAG_NOTES = {
    BAD_READING: "have a missing or implausible reading; only charge was counted",
    BAD_CURRENT: "have no valid current, which ends the proof",
    OUT_OF_LIMITS: "have a current or temperature outside the certified range",
    CONTRADICTION: "contradict the stated errors or SOC range; corrections were limited",
    LONG_PAUSE: "follow fewer corrections than the claim assumes; the running bound grows",
    UNPROVED: "have no proved bound, which is shown as 1",
}


def some_rows(count: int, rows: int, first_s: float) -> str:
    return f"{count} of {rows} rows, the first at {first_s:.10g} s,"


def row_of(columns: Columns, row: int) -> dict[str, Any]:
    return {name: values[row] for name, values in columns.items()}


class Errors:
    """The RMS and the peak of the errors that are known."""

    def __init__(self) -> None:
        self.count, self.peak, self._squares = 0, 0.0, 0.0

    def add(self, errors: Array) -> None:
        known = np.isfinite(errors)
        sizes = np.abs(errors if known.all() else errors[known])
        self.count += len(sizes)
        self.peak = max(self.peak, sizes.max(initial=0.0))
        self._squares += sizes @ sizes

    @property
    def rms(self) -> float:
        return float(np.sqrt(self._squares / self.count))


class Summary(ABC):
    """It keeps the first and the last row, and counts the flags."""

    def __init__(self, flag_notes: dict[int, str]) -> None:
        self.flag_notes, self.rows = flag_notes, 0
        self.first: dict[str, Any] = {}
        self.last: dict[str, Any] = {}
        self._flagged: dict[int, tuple[int, float]] = {}  # how many rows, and the first one's time

    def add(self, columns: Columns) -> None:
        flags = columns["flags"]
        self.rows += len(flags)
        self.first, self.last = self.first or row_of(columns, 0), row_of(columns, -1)
        raised = int(np.bitwise_or.reduce(flags))
        for flag in (1 << bit for bit in range(raised.bit_length()) if raised >> bit & 1):
            flagged = flags & flag != 0
            count, first_s = self._flagged.get(flag, (0, columns["time_s"][flagged.argmax()]))
            self._flagged[flag] = count + int(np.count_nonzero(flagged)), first_s

    def flagged(self, flag: int) -> str:
        """The subject of a sentence about the rows with a flag; empty if there is none."""
        count, first_s = self._flagged.get(flag, (0, 0.0))
        return some_rows(count, self.rows, first_s) if count else ""

    def notes(self) -> list[str]:
        found = [(self.flagged(flag), text) for flag, text in self.flag_notes.items()]
        return [f"{rows} {text}." for rows, text in found if rows]

    @abstractmethod
    def lines(self) -> list[str]:
        """The outcome, for a terminal."""

    def course(self) -> str:
        first, last = self.first["soc"], self.last["soc"]
        return f"{self.rows} rows; the SOC goes from {first:.3f} to {last:.3f}."
