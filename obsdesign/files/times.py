"""A log's time column as seconds: numbers, h:m:s durations, or dates in any order."""

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from obsdesign.core.arrays import Array
from obsdesign.core.errors import InputError
from obsdesign.files.header import MISSING
from obsdesign.files.options import ReadOptions, stating
from obsdesign.files.sheet import Cells, Sheet
from obsdesign.files.units import find_unit, split_label

_DAY_S = 86400.0
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_CLOCK = (
    r"(?P<h>\d{1,9}):(?P<m>\d{1,9})(?::(?P<s>\d\d?)(?:[.,:](?P<part>\d{1,30}))?)? ?(?P<half>[ap]m)?"
)
_DURATION = rf"^(?:(?P<days>\d{{1,6}})(?: ?d[a-z]*,? *|[.-]))?{_CLOCK}$"
_MINUTES = r"^(\d{1,9}):(\d\d(?:[.,]\d{1,30})?)$"
_FOUR_FIELDS = r"^(\d{1,9}):(\d\d?:\d\d:\d\d(?:[.,]\d{1,30})?)$"
_DATE = (
    r"^(?P<a>\d{1,4}|[a-z]{3,9})[-/. ]+(?P<b>\d\d?|[a-z]{3,9})[-/., ]+(?P<c>\d{1,4})"
    rf"(?:[ t,_]+{_CLOCK})? ?(?:z|utc|gmt|(?P<zone>[-+]\d\d):?(?P<zone_m>\d\d)?)?$"
)
_AMOUNT = r"\d{1,9}(?:[.,]\d{1,30})?"
# As in "1h 2m 3.5s" or ISO 8601's "PT1H2M3.5S".
_IN_WORDS = (
    rf"^p?(?:(?P<days>{_AMOUNT}) ?d(?:ays?)?,? ?)?t?(?:(?P<h>{_AMOUNT}) ?h(?:rs?|ours?)?,? ?)?"
    rf"(?:(?P<m>{_AMOUNT}) ?m(?:ins?|inutes?)?,? ?)?(?:(?P<s>{_AMOUNT}) ?s(?:ecs?|econds?)?)?$"
)
# Other spellings, each with how it becomes one of those above.
_RESPELLINGS = (
    (r"^'", ""),
    (r"[\s\xa0]+([ap])\.? ?m\.?($| )", r" \1m\2"),
    (r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ", ""),
    (r"(\d)(st|nd|rd|th)\b", r"\1"),
    (r",? at ", " "),
    (r"^([a-z]{3}) (\d\d?) (\d\d:\d\d:[\d.]+) (\d{4})$", r"\4-\1-\2 \3"),
    ("^(\\d{4}) ?\u5e74 ?(\\d\\d?) ?\u6708 ?(\\d\\d?) ?\u65e5 ?", r"\1-\2-\3 "),
    (r"^((?:19|20)\d\d)(\d\d)(\d\d)([ t_-]\d\d:?\d\d)", r"\1-\2-\3\4"),
    (r"^(\d{4}-\d\d-\d\d)[ t_-](\d\d)[-._]?(\d\d)[-._]?(\d\d)", r"\1 \2:\3:\4"),
    (r"^(\d\d?[-/.]\d\d?[-/.]\d{4}) (\d\d?)\.(\d\d)\.(\d\d)", r"\1 \2:\3:\4"),
    (r"^(\d\d/[a-z]{3}/\d{4}):", r"\1 "),
    (r"^(\d\d?:\d\d:[\d.]+(?: [ap]m)?),? (\d{1,4}[-/.]\w{1,3}[-/.]\d{2,4})$", r"\2 \1"),
    (r" ?(utc|gmt)([-+]\d\d)", r"\2"),
)


def _plain(text: str) -> str:
    text = " ".join(text[:100].lower().split())
    for pattern, replacement in _RESPELLINGS:
        text = re.sub(pattern, replacement, text)
    return text


def _is_in_words(text: str) -> bool:
    """One amount with its unit, such as `5 s`, is a number."""
    found = re.match(_IN_WORDS, text)
    return found is not None and sum(map(bool, found.groups())) + text.startswith("p") > 1


def _some(cells: Cells) -> list[str]:
    picked = cells[:: 1 + len(cells) // 100].to_pylist()
    return [cell for cell in picked if cell]


def holds_clock_times(cells: Cells) -> bool:
    if isinstance(cells, np.ndarray):
        return cells.dtype.kind in "mM"
    return any(
        re.match(f"{_FOUR_FIELDS}|{_MINUTES}|{_DURATION}", text)
        or re.match(_DATE, text)
        or _is_in_words(text)
        for text in map(_plain, _some(cells))
    )


def date_columns(sheet: Sheet, time_column: int) -> list[int]:
    """A column named Date, if the time's is named just Time."""
    keys = [split_label(name).key for name in sheet.names]
    return [keys.index("date")] if keys[time_column] == "time" and "date" in keys else []


def with_dates(dates: Cells, times: Cells) -> Cells:
    """Join each date with its time of day. Times of any other kind stand alone."""
    if isinstance(times, np.ndarray) or not re.match(_DURATION, _plain(times[0].as_py() or "")):
        return times
    import pyarrow as pa
    import pyarrow.compute as pc

    days = pa.array(dates).cast("string")
    days = pc.replace_substring_regex(days, r"[ T]00:00:00[.0]*$", "")  # as workbooks store them
    if pc.any(pc.match_substring(days, ":")).as_py():  # a timestamp, so `times` are durations
        return times
    return pc.binary_join_element_wise(days, times, " ")


class ClockTimes:
    """Collects batches of durations or dates. Dates count from the first row."""

    def __init__(self, sheet: Sheet, column: int, options: ReadOptions) -> None:
        self._sheet, self._column = sheet, column
        self._orders = [options.date_order] if options.date_order else ["ymd", "dmy", "mdy"]
        self._first_field = _first_field(sheet.names[column], options.units.get("time", ""))
        self._in_words = False
        self._origin: Any = None
        self._clock_s: list[Array] = []
        self._dates: list[NDArray[np.int32]] = []  # per row, an index into `_spelled`
        self._spelled: dict[str, int] = {}

    def add(self, cells: Cells, places: Any) -> None:
        if isinstance(cells, np.ndarray):
            if self._origin is None:
                self._origin = cells[0] if cells.dtype.kind == "M" else np.timedelta64(0, "s")
            self._clock_s.append((cells - self._origin) / np.timedelta64(1, "s"))
            return
        import pyarrow as pa
        import pyarrow.compute as pc

        text = pc.utf8_lower(pc.utf8_trim_whitespace(cells.fill_null("")))
        text = pc.replace_substring_regex(text, r"[\s\x{a0}\x{202f}]+", " ")
        if any(_plain(cell) != cell for cell in _some(text)):
            for pattern, replacement in _RESPELLINGS:
                text = pc.replace_substring_regex(text, pattern, replacement)
        self._in_words |= not self._clock_s and any(map(_is_in_words, _some(text)))
        dated = bool(self._dates) or (not self._clock_s and re.match(_DATE, text[0].as_py()))
        if not dated and not self._in_words:
            text = self._in_three_fields(text, places)
        found = pc.extract_regex(
            text, _IN_WORDS if self._in_words else _DATE if dated else _DURATION
        )

        def field(name: str, prefix: str = "") -> Array:
            digits = pc.replace_substring(pc.struct_field(found, name).fill_null(""), ",", ".")
            digits = pc.if_else(pc.equal(digits, ""), "0", digits)
            return np.array(pc.binary_join_element_wise(prefix, digits, "").cast("float64"))

        hours, minutes, seconds = field("h"), field("m"), field("s")
        faulty = np.array(found.is_null()) | np.array(pc.equal(text, ""))
        if not self._in_words:
            faulty |= (seconds > 60) | ((minutes > 59) & (bool(dated) | (hours > 0)))
        if faulty.any():
            row = int(np.argmax(faulty))
            cell = cells[row].as_py() or ""
            problem = f"{cell[:40]!r} is not spelled as h:m:s or as a date like the rows above"
            if cell.strip().lower() in MISSING:
                problem = "is missing"
            raise InputError(
                f"{self._sheet.where(places[row], self._column)}: the time {problem}; "
                "correct it or remove the row."
            )
        if self._in_words:
            self._clock_s.append(_DAY_S * field("days") + 3600 * hours + 60 * minutes + seconds)
            return
        half = pc.struct_field(found, "half")
        afternoon = 12 * np.array(pc.equal(half, "pm"))
        hours = np.where(np.array(pc.equal(half, "")), hours, hours % 12 + afternoon)
        if dated:
            behind = np.array(pc.starts_with(pc.struct_field(found, "zone"), "-"))
            hours -= field("zone")
            minutes -= np.where(behind, -1, 1) * field("zone_m")
            parts = [pc.struct_field(found, name) for name in "abc"]
            coded = pc.binary_join_element_wise(*parts, pa.scalar(" ")).dictionary_encode()
            known = self._spelled
            codes = [known.setdefault(date, len(known)) for date in coded.dictionary.to_pylist()]
            self._dates.append(np.array(codes, dtype=np.int32)[np.array(coded.indices)])
        else:
            hours += 24 * field("days")
        self._clock_s.append(3600 * hours + 60 * minutes + seconds + field("part", "0."))

    def _in_three_fields(self, text: Cells, places: Any) -> Cells:
        """Write `m:s`, `h:m` and `d:h:m:s` as h:m:s, if it is clear which they are."""
        import pyarrow.compute as pc

        def found(pattern: str) -> bool:
            return bool(pc.any(pc.match_substring_regex(text, pattern)).as_py())

        def refusal(problem: str, one: str, other: str) -> InputError:
            return InputError(
                f"{self._sheet.where(places[0], self._column)}: {problem}; state the unit of the "
                f"first field with {stating('units', one, 'time')} or {other}."
            )

        if found(_MINUTES):
            # Hours and minutes have no fraction, and a clock drops its hours only below one.
            if not self._first_field and found(r"^\d+:\d\d[.,:]"):
                self._first_field = "min"
            if self._first_field not in ("min", "h"):
                raise refusal("times with one colon may be h:m or m:s", "min", "h")
            shape = r"0:\1:\2" if self._first_field == "min" else r"\1:\2:00"
            text = pc.replace_substring_regex(text, _MINUTES, shape)
        if found(_FOUR_FIELDS):
            if not self._first_field and found(r":\d\d:\d\d[.,]"):
                self._first_field = "d"
            if self._first_field not in ("d", "h"):
                raise refusal("times with three colons may be d:h:m:s or h:m:s:fraction", "d", "h")
            if self._first_field == "d":
                text = pc.replace_substring_regex(text, _FOUR_FIELDS, r"\1d \2")
        return text

    def seconds(self, notes: list[str]) -> Array:
        time_s = np.concatenate(self._clock_s)
        self._clock_s.clear()
        if self._dates:
            time_s += _DAY_S * self._days()[np.concatenate(self._dates)]
            time_s -= time_s[0]
        elif self._origin is None and time_s.max() < _DAY_S:
            midnights = np.flatnonzero(np.diff(time_s) < 3600 - _DAY_S) + 1
            time_s += _DAY_S * np.searchsorted(midnights, np.arange(len(time_s)), side="right")
            if len(midnights):
                notes.append("The time is a time of day; it was counted on past midnight.")
        return np.round(time_s, 9, out=time_s)

    def _days(self) -> Array:
        """Each distinct date's distance from the first, if every order that fits gives the same."""
        spelled = [date.split() for date in self._spelled]
        readings: dict[str, Array] = {}
        # An order that was stated for another log does not unsettle a year in front.
        for order in ["ymd"] if re.fullmatch(r"\d{4}", spelled[0][0]) else self._orders:
            try:
                days = np.array([_date(dict(zip(order, parts, strict=True))) for parts in spelled])
            except ValueError:
                continue
            readings[order] = (days - days[0]).astype(np.float64)
        # A first field of two digits is rarely the year, unless the log would else leap by years.
        if "ymd" in readings and len(self._orders) > 1 and len(spelled[0][0]) != 4:
            spans = [np.ptp(days) for order, days in readings.items() if order != "ymd"]
            if not spans or min(spans) <= np.ptp(readings["ymd"]):
                del readings["ymd"]
        where = f"{self._sheet.source}, column {self._sheet.names[self._column]!r}"
        if not readings:
            raise InputError(
                f"{where}: no order of day, month and year ({', '.join(self._orders)}) fits all "
                f"its dates; correct them, or state it with {stating('date_order', 'ymd')}."
            )
        first, *others = readings.values()
        if any((first != other).any() for other in others):
            likeliest, *rest = readings
            choice = (
                "the year first or last" if likeliest == "ymd" else "the day or the month first"
            )
            raise InputError(
                f"{where}: the date {'/'.join(spelled[-1])} may have {choice}; "
                f"state it with {stating('date_order', likeliest)} or {' or '.join(rest)}."
            )
        return np.asarray(first)


def _first_field(label: str, stated: str) -> str:
    """The unit of a clock's first field, by the option or by a label such as `Time (mm:ss)`."""
    layout = re.match(r"(?i)(d|h|m)[a-z]*:", split_label(label).unit)
    unit = find_unit(stated, "time")
    return unit.symbol if unit else layout[1].lower().replace("m", "min") if layout else ""


def _date(parts: dict[str, str]) -> np.datetime64:
    year, month = int(parts["y"]), parts["m"]
    number = int(month) if month.isdigit() else _MONTHS.index(month[:3]) + 1
    if year < 100:
        year += 2000
    return np.datetime64(f"{year:04}-{number:02}-{int(parts['d']):02}")
