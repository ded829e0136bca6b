"""A family's kernel, and that kernel with one table's numbers."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from obsdesign.core.arrays import Array
from obsdesign.core.errors import InputError
from obsdesign.runtime.compiled import by_reference, compiled
from obsdesign.runtime.primitives import UNKNOWN
from obsdesign.runtime.sampling import Sampled
from obsdesign.runtime.saved_bytes import Slot, state_from_bytes, state_to_bytes
from obsdesign.runtime.structs import Struct, length_of

T = TypeVar("T", bound=Sampled)
S = TypeVar("S", bound=Struct)
#: One array for each field of a kernel's estimate, and `flags`.
Columns = dict[str, NDArray[Any]]


@dataclass(frozen=True)
class Kernel(Generic[T, S]):
    """The one source of a family's step. Each function takes the table's arrays and the state.

    They keep to the subset that `codegen` prints, which docs/development.md describes.
    """

    state: type[S]
    estimate: type[Struct]
    flags: Mapping[Any, str]  # the members of an IntFlag, with their meanings
    saved_magic: bytes  # opens a saved state; its last byte is the layout's version
    #: Fills a zeroed state, from a SOC or from `UNKNOWN`; a general model's takes an array.
    start: Callable[[T, S, Any], None]
    #: Takes the elapsed time, current, readings and temperature; fills the estimate; returns flags.
    #: One that takes other arguments names them in its `Interface`, and is not compiled.
    step: Callable[..., int]
    #: The SOCs of the second state become those of a new start in the first, which is zeroed.
    restart: Callable[[T, S, S], None]
    #: Whether a state that was just read can have been saved.
    is_possible: Callable[[T, S], bool]
    #: Goes on after a time switched off, in seconds or `UNKNOWN`.
    rest: Callable[[T, S, float], None]
    #: Sorts the saved numbers, where they do not keep the order of the state's fields.
    saved_order: Callable[[Slot], Any] = lambda _: 0

    @cached_property
    def step_rows(self) -> Callable[..., None]:
        step = self.step

        def step_rows(
            arrays: T, state: S, samples: Array, readings: Array, estimates: Any, flags: Any
        ) -> None:
            table = by_reference(arrays)
            for row in range(len(samples)):
                elapsed_s, current_a, celsius = samples[row, 0], samples[row, 1], samples[row, 2]
                out = estimates[row]
                flags[row] = step(table, state, elapsed_s, current_a, readings[row], celsius, out)

        return compiled(step_rows, around=step, allocates=False)


@dataclass(frozen=True)
class Estimator(Generic[T, S]):
    """It proves nothing by itself: whoever shows its bound has verified the table."""

    kernel: Kernel[T, S]
    table: T
    sha256: str = ""  # of the gain table; only a saved state needs it

    def start(self, soc: float | None, /) -> S:
        state = self.kernel.state.zeroed()
        self.kernel.start(self.table, state, UNKNOWN if soc is None else float(soc))
        return state

    def restart(self, before: S) -> S:
        state = self.kernel.state.zeroed()
        self.kernel.restart(self.table, state, before)
        return state

    def run(
        self,
        state: S,
        elapsed_s: ArrayLike,
        current_a: ArrayLike,
        readings: ArrayLike,
        temperature_c: ArrayLike = UNKNOWN,
    ) -> Columns:
        """Take one step for each row of `readings`. The other inputs may be single numbers."""
        readings = np.require(readings, float, ["C", "W"])
        samples = np.empty((len(readings), 3))
        samples[:, 0], samples[:, 1], samples[:, 2] = elapsed_s, current_a, temperature_c
        estimates = np.zeros(len(readings), self.kernel.estimate.numpy_type())
        flags = np.empty(len(readings), np.int64)
        self.kernel.step_rows(self.table, state, samples, readings, estimates, flags)
        return {name: estimates[name] for name in self.kernel.estimate.fields()} | {"flags": flags}

    @property
    def saved_header(self) -> bytes:
        return self.kernel.saved_magic + bytes.fromhex(self.sha256[:16])

    @cached_property
    def saved_slots(self) -> list[Slot]:
        slots = []
        for name, field in self.kernel.state.fields().items():
            if field.saved_as is None or not (field.saved_if_absent or field.only_if(self.table)):
                continue
            parts = [{float: "real", int: "count", bool: "bool"}[field.kind]]
            if field.saved_upward:
                parts = ["upward"]
            if field.compensated:
                parts.append("remainder")
            length = length_of(field, self.table)
            most = field.most(self.table) if field.kind is int else 1
            for item in [None] if length is None else range(length):
                slots += [Slot(name, item, part, field.saved_as, most) for part in parts]
        return sorted(slots, key=self.kernel.saved_order)

    def save(self, state: S) -> bytes:
        return state_to_bytes(state, self.saved_header, self.saved_slots)

    def restore(self, saved: bytes, rest_s: float | None) -> S:
        """The state `rest_s` without current after the save; None if that time is not known."""
        state = self.kernel.state.zeroed()
        problem = state_from_bytes(state, self.saved_header, self.saved_slots, saved)
        if not problem and not self.kernel.is_possible(self.table, state):
            problem = "it is corrupt"
        if problem:
            raise InputError(f"saved state: {problem}; start a new observer without it.")
        if rest_s != 0:
            self.kernel.rest(self.table, state, UNKNOWN if rest_s is None else float(rest_s))
        return state
