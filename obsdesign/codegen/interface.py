"""What a family tells the exports, beyond its kernel."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from obsdesign.codegen.selftest import Case
from obsdesign.codegen.tree import REAL, Axis, Type
from obsdesign.proof.verdict import BaseVerdict
from obsdesign.runtime.estimator import Estimator
from obsdesign.runtime.structs import Field, Struct, length_of

Data = dict[str, Any]
Records = Iterable[Data]


@dataclass(frozen=True, kw_only=True)
class Interface:
    """One table's exports. The texts are sentences for comments."""

    verdict: BaseVerdict[Any]
    estimator: Estimator[Any, Any]
    package: str  # its `templates` hold the step's signature in Python and in MATLAB
    title: str
    units: str  # of the inputs after time and current, such as "voltage in V"
    conventions: str = (
        "Units: time in s, current in A, {units}. SOC and its bound are fractions from 0 to 1. "
        "POSITIVE CURRENT DISCHARGES the cell."
    )
    readings: Axis
    reading_names: Sequence[str]  # C's arguments
    readings_as_array: bool = False  # C takes them all in one argument
    #: Each reading's name in an FMU, and its unit.
    reading_units: Mapping[str, str] = field(default_factory=lambda: {"voltage_v": "V"})
    log_columns: Sequence[str] = ()  # the readings' labels in a log; none if it replays no log
    #: What the kernel's functions take after the state, if not a cell's sample and a SOC.
    step_arguments: Mapping[str, Type] | None = None
    start_arguments: Mapping[str, Type] = field(default_factory=lambda: {"soc": REAL})
    restart_text: str
    rest_texts: tuple[str, str]  # what follows a known time off, and an unknown one
    cases: Callable[[], list[Case]]
    sheets: Callable[[], Mapping[str, Records]]
    mat_extras: Mapping[str, object] = field(default_factory=dict)  # that the kernel does not read
    placeholders: Collection[str] = ()  # of the table's entries; exports leave out those unread
    after_flags: Sequence[str] = ()  # fields that the estimate gained after its first release
    #: Takes the table, the state, and the ends of a capacity in Ah; returns whether it used them.
    carry_capacity: Callable[..., bool] | None = None
    needs_temperature: bool = True  # if the kernel reads one; otherwise it may be missing
    starts_exactly: bool = True  # a start from a given SOC saves the same bytes in float32
    compact: bool = False  # a large kernel, whose C is laid out for size
    subject: str = "cell"
    module: str = "observer"  # ends the names of the main C and Python files
    part: str = ""  # follows the prefix in the other files' names
    state_type: str = "state"
    estimate_type: str = "estimate"

    def entries(self, read: Collection[str]) -> Data:
        """The table's numbers for an export that shows them all, and whose code reads these."""
        entries = self.estimator.table._asdict().items()
        return {name: v for name, v in entries if name in read or name not in self.placeholders}

    def fields(self, struct: type[Struct]) -> dict[str, Field]:
        """Those that this table has."""
        table = self.estimator.table
        return {
            name: member
            for name, member in struct.fields().items()
            if member.only_if(table) and length_of(member, table) != 0
        }
