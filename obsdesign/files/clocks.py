"""A log's time, checked against a second clock in the same file."""

import contextlib

import numpy as np
from numpy.typing import NDArray

from obsdesign.core.arrays import Array
from obsdesign.core.errors import InputError
from obsdesign.files.gathering import Gathered
from obsdesign.files.numbers import to_numbers
from obsdesign.files.options import ReadOptions, stating
from obsdesign.files.roles import Choice, may_be_of_steps
from obsdesign.files.sheet import Sheet
from obsdesign.files.times import ClockTimes, holds_clock_times
from obsdesign.files.units import Unit, find_unit, unit_of, units_of

_STRETCHES = 15
# The years 1995 to 2050, as computers count them from 1970 and as spreadsheets and MATLAB do.
_EPOCHS: dict[str, list[tuple[float, float]]] = {
    "s": [(8e8, 2.5e9)],
    "ms": [(8e11, 2.5e12)],
    "us": [(8e14, 2.5e15)],
    "ns": [(8e17, 2.5e18)],
    "d": [(34_700, 54_800), (728_600, 748_800)],
}


class Clocks:
    """The time, and samples of the `other` column. One that cannot be read shows nothing."""

    def __init__(
        self, sheet: Sheet, time: Choice, other: int, data: Gathered, options: ReadOptions
    ) -> None:
        self._sheet, self._time, self._other, self._data = sheet, time, other, data
        self._rows = np.concatenate([rows for rows, _ in data.samples])
        self.other_unit: Unit | None = None
        readings = []
        for order in [options.date_order] if options.date_order else [None, "ymd", "dmy", "mdy"]:
            with contextlib.suppress(InputError):
                readings.append(self._read(ReadOptions(date_order=order)))
                if order is None:
                    break
        # Of the ways to read ambiguous dates, the one nearest the time cannot accuse it falsely.
        span_s = np.ptp(data.arrays["time"][self._rows])
        self._other_s = min(readings, key=lambda s: abs(np.ptp(s) - span_s), default=np.empty(0))

    def _read(self, options: ReadOptions) -> Array:
        sheet, samples = self._sheet, self._data.samples
        if holds_clock_times(samples[0][1]):
            clock = ClockTimes(sheet, self._other, options)
            for rows, cells in samples:
                clock.add(cells, rows)
            seconds = clock.seconds([])
        else:
            values = np.concatenate([to_numbers(sheet, self._other, c, r) for r, c in samples])
            text = unit_of(sheet.names[self._other], "time") or _epoch_unit(values[0])
            self.other_unit = find_unit(text, "time")
            seconds = values * (self.other_unit.scale if self.other_unit else np.nan)
        of_steps = may_be_of_steps(sheet.names[self._other]) and (np.diff(seconds) <= 0).any()
        if of_steps or not np.isfinite(seconds).all():
            raise InputError("it is no clock")
        return seconds

    @property
    def time_is_of_steps(self) -> bool:
        """Whether the time starts again while the other clock runs on, finely enough to serve."""
        time_s, steps_s = self._data.arrays["time"], np.diff(self._other_s)
        back = np.flatnonzero(time_s[1:] < time_s[:-1])
        restarts = (time_s[back + 1] <= 0.5 * time_s[back]).any()
        return bool(restarts and steps_s.any() and (steps_s >= 0).all() and self._tick_s <= 60)

    @property
    def _tick_s(self) -> float:
        """Dates are often cut to seconds, and by spreadsheets to minutes or days."""
        moved_s = self._other_s - self._other_s[0]
        return next((tick for tick in (86400.0, 60.0) if not (moved_s % tick).any()), 1.0)

    def _apart(self, own_s: Array, other_s: Array) -> NDArray[np.bool_]:
        return np.asarray(np.abs(own_s - other_s) > 2 * self._tick_s + 0.02 * np.abs(other_s))

    def join_steps(self) -> bool:
        """Add up a time that starts again at each step, if the other clock then agrees."""
        time_s = self._data.arrays["time"]
        ended_s = np.where(time_s[1:] < time_s[:-1], time_s[:-1], 0.0)
        joined_s = np.round(time_s + np.append(0, np.cumsum(ended_s)), 9)
        own_s, other_s = joined_s[self._rows] - joined_s[0], self._other_s - self._other_s[0]
        if not (np.abs(own_s - other_s) <= 2 * self._tick_s + 1e-4 * other_s).all():
            return False
        self._data.arrays["time"] = joined_s
        return True

    def compare(self, options: ReadOptions, notes: list[str]) -> bool:
        """Whether the other clock confirms the time's unit. One that shows another is refused."""
        if len(self._other_s) < 2 or np.ptp(self._other_s) == 0:
            return False
        time_s = self._data.arrays["time"][self._rows]
        span_s = max(np.ptp(time_s), np.ptp(self._other_s))
        count = int(np.clip(span_s / (20 * self._tick_s), 1, _STRETCHES))
        knots = np.unique(np.linspace(0, len(time_s) - 1, count + 1).astype(np.intp))
        own_s, other_s = np.diff(time_s[knots]), np.diff(self._other_s[knots])
        own, other = (repr(self._sheet.names[i]) for i in (self._time.column, self._other))
        # A pause, or a change to summer time, parts the clocks in a few stretches only.
        if self._apart(own_s, other_s).mean() > 0.5:
            problem = (
                f"two clocks disagree: column {own} spans {np.ptp(time_s):.6g} s, and column "
                f"{other} {np.ptp(self._other_s):.6g} s"
            )
            unit = self._fitting_unit(own_s, other_s)
            if unit and "time" not in options.units:
                raise InputError(
                    f"{self._sheet.source}: {problem}. They agree if the first is in {unit}; state "
                    f"its unit with {stating('units', unit, 'time')}, or take the second with "
                    f"{stating('columns', self._sheet.names[self._other], 'time')}."
                )
            notes.append(f"The log's {problem}. The first was used.")
            return False
        leaps = np.flatnonzero(self._apart(np.diff(time_s), np.diff(self._other_s)))
        if len(leaps):
            first = slice(leaps[0], leaps[0] + 2)
            notes.append(
                f"Two clocks part in {len(leaps)} place{'s' * (len(leaps) > 1)}: from "
                f"{time_s[first][0]:.10g} s, column {own} moves {np.diff(time_s[first])[0]:.6g} s "
                f"and column {other} {np.diff(self._other_s[first])[0]:.6g} s. The first was used, "
                "so any pause of the test is left out."
            )
        return bool(np.ptp(self._other_s) >= 10 * self._tick_s)

    def _fitting_unit(self, own_s: Array, other_s: Array) -> str:
        if self._data.clock_times:
            return ""
        as_written = own_s / (self._time.unit or self._time.target).scale
        fitting = [
            unit
            for unit in units_of("time")
            if self._apart(as_written * unit.scale, other_s).mean() < 0.5
        ]
        span_s = np.ptp(self._other_s)
        best = min(fitting, key=lambda u: abs(as_written.sum() * u.scale - span_s), default=None)
        return best.symbol if best else ""


def _epoch_unit(value: float) -> str:
    fitting = (unit for unit, spans in _EPOCHS.items() for low, high in spans if low < value < high)
    return next(fitting, "")
