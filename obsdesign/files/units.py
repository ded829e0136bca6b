"""Column labels split into a name and a unit, and conversion between units."""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from obsdesign.core.arrays import Array


class Unit(NamedTuple):
    """`base = (value + offset) * scale`."""

    symbol: str
    scale: float
    offset: float = 0.0


# For each kind of quantity, its units with their other spellings. The base unit comes first.
_SPELLINGS: dict[str, dict[Unit, str]] = {
    "time": {
        Unit("s", 1): "sec secs second seconds",
        Unit("ms", 1e-3): "msec msecs millis millisec millisecond milliseconds",
        Unit("us", 1e-6): "usec usecs micros microsec microsecond microseconds",
        Unit("ns", 1e-9): "nsec nanos nanosecond nanoseconds",
        Unit("min", 60): "mins minute minutes",
        Unit("h", 3600): "hr hrs hour hours",
        Unit("d", 86400): "day days",
    },
    "voltage": {
        Unit("V", 1): "vdc volt volts",
        Unit("mV", 1e-3): "mvdc mvolt mvolts millivolt millivolts",
        Unit("uV", 1e-6): "uvolt uvolts microvolt microvolts",
    },
    "current": {
        Unit("A", 1): "amp amps ampere amperes",
        Unit("mA", 1e-3): "madc mamp mamps milliamp milliamps milliampere milliamperes",
        Unit("uA", 1e-6): "uamp uamps microamp microamps microampere microamperes",
        Unit("kA", 1e3): "",
    },
    "charge": {
        Unit("Ah", 1): "ahr amphr amphrs amphour amphours amperehour amperehours",
        Unit("mAh", 1e-3): "mahr mamphr mamphrs mamphour mamphours milliamphours milliamperehour",
        Unit("uAh", 1e-6): "uahr uamphr",
        Unit("As", 1 / 3600): "coulomb",
        Unit("mAs", 1 / 3.6e6): "",
    },
    "temperature": {
        Unit("degC", 1): "c oc celsius degreec degreesc degreecelsius degcelsius",
        Unit("K", 1, -273.15): "kelvin",
        Unit("degF", 5 / 9, -32): "f fahrenheit",
    },
    "fraction": {Unit("1", 1): "fraction frac pu 01", Unit("%", 1e-2): "percent pct"},
    "resistance": {
        Unit("ohm", 1): "ohms",
        Unit("mohm", 1e-3): "mohms milliohm milliohms",
        Unit("uohm", 1e-6): "uohms microohm microohms",
    },
    "capacitance": {Unit("F", 1): "farad", Unit("kF", 1e3): ""},
    "length": {Unit("m", 1): "meter metre", Unit("mm", 1e-3): "", Unit("um", 1e-6): "micron"},
    "force": {Unit("N", 1): "newton", Unit("kN", 1e3): "", Unit("lbf", 4.4482216152605): ""},
    "pressure": {
        Unit("Pa", 1): "pascal",
        Unit("kPa", 1e3): "",
        Unit("MPa", 1e6): "",
        Unit("bar", 1e5): "",
        Unit("psi", 6894.757293168): "",
    },
}
_UNITS = {
    kind: {
        word: unit
        for unit, words in units.items()
        for word in f"{unit.symbol.lower()} {words}".split()
    }
    for kind, units in _SPELLINGS.items()
}
_POWERS_OF_TEN = np.array([float(10**power) for power in range(23)])
# Names that a unit follows with nothing between, as in `TimeUS` or `CurrentmA`.
_STEMS = {
    "time": "timestamp|time",
    "current": "current|curr",
    "voltage": "voltage|volt|ocv",
    "charge": "capacity",
    "temperature": "temperature|temp",
}
_NO_UNIT = ("", "-", "--", "dimensionless")


def squeeze(text: str) -> str:
    """Letters and digits in lower case: what stays when people respell a name."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", text).lower())


def _spelling(text: str) -> str:
    text = unicodedata.normalize("NFKC", text).lower()
    text = text.partition(" vs")[0]  # as in "V vs. Ref."
    text = text.replace("\u03c9", "ohm").replace("\u03bc", "u")
    # A degree sign survives few changes of encoding; any other lost sign might be a prefix.
    text = re.sub(r"^[^\x00-\x7f]+(1\u20442)?\s*(?=[cf]$)|^\?(?=c$)", "", text)
    return re.sub(r"[\s.*_\u00b7-]", "", text)


def same_spelling(one: str, other: str) -> bool:
    return _spelling(one) == _spelling(other)


def find_unit(text: str, kind: str) -> Unit | None:
    return _UNITS[kind].get(_spelling(text))


def kinds_of(text: str) -> list[str]:
    spelling = _spelling(text)
    return [kind for kind, units in _UNITS.items() if spelling in units]


def unit_within(label: str, wanted: str) -> str:
    """Another unit of `wanted`'s kind among a label's words, as in `R0_mOhm_25C`; or nothing."""
    words = re.findall(r"[^\W\d_]{2,}", label[:200])
    # As in R0mOhm, tauMin, and "t (h) total".
    for tail in (r"[mu][A-Z][a-zA-Z]*", r"(?<=[a-z])[A-Z][a-z]+", r"(?<=[(\[_])\w(?=[)\]_])"):
        words += re.findall(tail, label[:200])
    for kind in kinds_of(wanted):
        for unit in (find_unit(word, kind) for word in words):
            if unit and unit != find_unit(wanted, kind):
                return unit.symbol
    return ""


def base_unit(kind: str) -> Unit:
    return next(iter(_SPELLINGS[kind]))


def units_of(kind: str) -> list[Unit]:
    return list(_SPELLINGS[kind])


def unit_choices(kind: str) -> str:
    return ", ".join(unit.symbol for unit in _SPELLINGS[kind])


class Label(NamedTuple):
    name: str  # without the unit
    unit: str  # as written; empty if there is none

    @property
    def key(self) -> str:
        return squeeze(self.name)


@lru_cache(maxsize=4096)
def split_label(label: str) -> Label:
    """Split `I (mA)`, `I [mA]`, `I/mA`, `I in mA`, `i_ma` or `CurrentmA`."""
    text = " ".join(unicodedata.normalize("NFKC", label[:200]).split())
    marked = re.fullmatch(r"(.+?) ?[(\[{](?:in )?([^()\[\]]*)[)\]}]", text) or re.fullmatch(
        r"([^/]+?) ?/ ?(.*)", text
    )
    if marked:
        unit = marked[2].strip()
        return Label(marked[1], "" if unit.lower() in _NO_UNIT else unit)
    if kinds_of(text):  # such as "Amp-hr"
        return Label(text, "")
    for pattern in (
        r"(.+?)[ _]((?:deg|degrees?|ampere)[ _]\w+)",
        r"(.+?)(?:,? in |[ _,.#-]+)([^ _,.#-]+)[_.]?",  # MATLAB writes I_mA_, and R I..mA.
        r"(.+?)(%|\u00b0.)",
    ):
        last = re.fullmatch(pattern, text, re.IGNORECASE)
        if last and not last[2].isdigit() and kinds_of(last[2]):
            return Label(last[1], last[2])
    for kind, stem in _STEMS.items():
        glued = re.fullmatch(rf"(?i)(.*(?:{stem}))(\w+)", text)
        # One letter counts only as a capital: "Times" and "VOLTS" are plurals.
        marked_off = glued and (len(glued[2]) > 1 or (glued[1][-1] + glued[2]).swapcase().istitle())
        if glued and marked_off and find_unit(glued[2], kind):
            return Label(glued[1], glued[2])
    return Label(text, "")


def unit_of(label: str, kind: str) -> str:
    """A label's unit as written. A name such as `mAmps` or `chgAh` is its own unit."""
    name, unit = split_label(label)
    if unit or (len(name) > 1 and find_unit(name, kind)):
        return unit or name
    counted = re.search(r"m?(ah|amphours|amphr)", squeeze(name))
    return counted[0] if counted and kind == "charge" else ""


def convert(values: Array, unit: Unit, target: Unit) -> Array:
    """Convert to the very float that the value would be if it were typed in the `target` unit.

    In floats 3701.2 / 1000 is not 3.7012, so the result is rounded to 15 significant digits.
    """
    if unit == target:
        return values
    with np.errstate(all="ignore"):
        scaled = (values + unit.offset) * unit.scale / target.scale - target.offset
        if unit.offset or target.offset:
            return np.round(scaled, 10)
        decimals = np.nan_to_num(14 - np.floor(np.log10(np.abs(scaled))))
        power = _POWERS_OF_TEN[np.clip(decimals, 0, 22).astype(int)]
        return np.where(decimals > 22, scaled, np.rint(scaled * power) / power)
