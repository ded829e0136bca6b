"""The instrument or standard that a log's columns show, and what it leaves unsaid."""

from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple

from obsdesign.files.units import split_label


class Maker(NamedTuple):
    name: str
    signatures: tuple[str, ...]  # each: names that occur together, as `squeeze` leaves them
    positive_current: Literal["charge", "discharge"] | None
    units: Mapping[str, str] = {}  # of the columns that state none
    in_base_units: bool = True  # any other time or current without a unit is in s or A
    zero_without_probe: bool = False  # in its temperature column


_MAKERS = (
    Maker(
        "Neware",
        (
            "datapoint steptype",
            "datapoint totaltime",
            "datapoint cumulativetime",
            "recordid realtime",
            "recordindex absolutetime",
            "index stepindex status timestamp chargeenergy",
        ),
        "charge",
        zero_without_probe=True,
    ),
    Maker("Arbin", ("datapoint stepindex cycleindex",), "charge"),
    Maker("Maccor", ("rec step cyc", "rec step cycle", "rec step dpttime"), "charge"),
    Maker("BioLogic", ("ns ecell", "ns ewe", "qqo"), "charge"),
    Maker("Bitrode", ("loop steptime mode", "loopcounter1 steptime"), "charge"),
    Maker("Novonix", ("runtime potential cyclenumber",), "charge"),
    Maker("Gamry", ("pt vf im",), None),  # its sign is a setting
    Maker(
        "PX4",
        ("timestamp voltage current discharged remaining", "timestamp voltagefiltered current"),
        "discharge",
        {"timestamp": "us"},
        zero_without_probe=True,
    ),
    Maker(
        "ArduPilot",
        ("volt curr currtot",),
        "discharge",
        {"currtot": "mAh"},
        zero_without_probe=True,
    ),
    Maker("Betaflight", ("vbatlatest amperagelatest",), "discharge", in_base_units=False),
)
_BDF = Maker("Battery Data Format", (), "charge")


def maker_of(names: Sequence[str]) -> Maker | None:
    keys = {split_label(name).key for name in names}
    for maker in _MAKERS:
        if any(keys.issuperset(signature.split()) for signature in maker.signatures):
            return maker
    labels = {"".join(name.lower().replace("_", " ").split()) for name in names}
    return _BDF if "testtime" in keys and labels & {"current/a", "currentampere"} else None
