"""What the shared code asks of an observer family.

Each family implements `Family` in its `family.py`, and imports its modules inside the methods, so
that a command loads only the libraries that it uses. `api.families` lists them.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from importlib.resources import files
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, Protocol, TypeAlias, TypeVar

from obsdesign.core.errors import InputError

if TYPE_CHECKING:
    from obsdesign.codegen.interface import Interface
    from obsdesign.files.logs import Log, LogSource
    from obsdesign.files.options import ReadOptions
    from obsdesign.proof.table import BaseTable
    from obsdesign.proof.verdict import BaseVerdict
    from obsdesign.reports.certificate import Certificate
    from obsdesign.reports.document import Table

SINGLE_CELL = "single-cell"
Progress: TypeAlias = Callable[[str], None]
Result_co = TypeVar("Result_co", covariant=True)


class ReplayRequest(NamedTuple):
    log: "LogSource | Log"
    initial_soc: float | None = None
    options: "ReadOptions | None" = None
    reading: Callable[[float], None] | None = None  # is told the share that has been read


class Replaying(Protocol[Result_co]):
    """A run over a log, to be made once: through `pieces`, or through `result`."""

    rows: int

    def pieces(self, rows: int) -> Iterator[Mapping[str, Any]]:
        """The columns that `obsdesign replay` writes, `soc` among them, so many rows at a time."""

    def result(self) -> Result_co: ...

    def notes(self) -> Sequence[str]:
        """After the run, sentences on what was unusual."""

    def lines(self) -> Sequence[str]:
        """After the run, the outcome, for a terminal."""


class Stressed(Protocol):
    """A search for the worst case."""

    @property
    def broken(self) -> bool:
        """Whether a run contradicted the claim."""

    def lines(self) -> Sequence[str]:
        """The worst case beside the claim, for a terminal, which adds the outcome."""

    def to_dict(self) -> dict[str, Any]:
        """What `obsdesign stress --json` prints; it has `broken`."""


class Named(Protocol):
    """A spec."""

    @property
    def name(self) -> str: ...


SpecT = TypeVar("SpecT", bound=Named)
TableT = TypeVar("TableT", bound="BaseTable")
VerdictT = TypeVar("VerdictT", bound="BaseVerdict[Any]")
ReplayT = TypeVar("ReplayT")
StressT = TypeVar("StressT", bound=Stressed)


@dataclass(frozen=True)
class Runtime(Generic[TableT, VerdictT, ReplayT, StressT]):
    """What a family does with its kernel, and so with numba."""

    #: Reads and checks a log.
    replayer: Callable[[TableT, ReplayRequest], Replaying[ReplayT]]
    #: Takes the number of runs, or None for what fits in seconds, and the seed.
    stress: Callable[[TableT, int | None, int, Progress], StressT]
    #: What `codegen` needs to print a verified table.
    export: Callable[[VerdictT], "Interface"]


class Family(ABC, Generic[SpecT, TableT, VerdictT, ReplayT, StressT]):
    """One kind of observer. Specs and tables arrive parsed; the shared code handles the files."""

    name: str  # the `family` of its gain tables
    section: str | None = None  # the table that marks its design files
    tolerance_keys: tuple[str, ...] = ()  # its own design keys in which larger is looser

    @abstractmethod
    def spec_class(self) -> type[SpecT]:
        """The whole design file, with a `name` and a `model`."""

    @abstractmethod
    def table_class(self) -> type[TableT]: ...

    def variants(self) -> "Mapping[object, AnyFamily]":
        """By format version, what serves those of its tables that are of another class."""
        return {}

    def starter(self) -> str:
        """What `obsdesign init` writes: starter.toml in the family's package."""
        package = type(self).__module__.rpartition(".")[0]
        return (files(package) / "starter.toml").read_text(encoding="utf-8")

    def prepare(self, spec: SpecT, source: str, method: str | None, solver: str | None) -> SpecT:
        """The spec with the caller's choices in it, ready to design. Messages call it `source`."""
        self.refuse_options("design", {"method": method, "solver": solver})
        return spec

    @abstractmethod
    def design(self, spec: SpecT, progress: Progress) -> TableT:
        """A table that has verified, or `NoCertificateError`."""

    def describe_design(self, verdict: VerdictT) -> "Sequence[str | Table]":
        """What a terminal shows of a new design, ahead of its claim."""
        notes: Sequence[str] = verdict.table.origin.notes
        return notes

    @abstractmethod
    def verify(self, table: TableT) -> VerdictT:
        """It loads no file reader, solver, numba, pandas or matplotlib."""

    @abstractmethod
    def runtime(self) -> Runtime[TableT, VerdictT, ReplayT, StressT]: ...

    @abstractmethod
    def certificate(self) -> "Certificate[SpecT, VerdictT, ReplayT, StressT]": ...

    @abstractmethod
    def register_views(self) -> None:
        """Register the notebook view of each of its results with `reports.registry.view`."""

    def refuse_options(self, action: str, options: Mapping[str, object]) -> None:
        for name, value in options.items():
            if value is not None:
                raise InputError(
                    f"{name}: a {self.name} {action} has no such option; leave it out."
                )


AnyFamily: TypeAlias = Family[Any, Any, Any, Any, Any]


def single_cell_refusal(family: str, source: str, feature: str = "this") -> str:
    return (
        f"{source}: it is of the {family} family, and {feature} is for single cells only. For "
        "every family there are design, verify, stress, export, report and sweep."
    )


def require_single_cell(family: str, source: str, feature: str = "this") -> None:
    if family != SINGLE_CELL:
        raise InputError(single_cell_refusal(family, source, feature))
