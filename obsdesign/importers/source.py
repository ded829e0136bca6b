"""Another tool's equivalent circuit, in this package's units and signs."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from obsdesign.core.arrays import Array
from obsdesign.core.errors import InputError

AXES = ("soc", "temperature_c", "current_a")
MAX_PAIRS = 4


@dataclass(frozen=True)
class Quantity:
    """A function of SOC, degC and discharge current, named as the user knows it."""

    label: str
    function: Callable[[Array, Array, Array], ArrayLike]
    knots: dict[str, Array] = field(default_factory=dict)  # by axis, where it is tabulated
    may_dip: bool = False  # it has a sign, or is a spline that can overshoot below zero

    @classmethod
    def constant(cls, label: str, value: float) -> Self:
        return cls(label, lambda *_: value)

    def on(self, soc: ArrayLike, degrees: ArrayLike, current_a: ArrayLike = 0.0) -> Array:
        """`[current, temperature, soc]`: the values on a grid, finite or not."""
        axes = (np.atleast_1d(np.asarray(axis, float)) for axis in (current_a, degrees, soc))
        currents, temperatures, socs = np.meshgrid(*axes, indexing="ij", sparse=True)
        with np.errstate(all="ignore"):
            values = np.asarray(self.function(socs, temperatures, currents), float)
        return np.broadcast_to(values, (currents.size, temperatures.size, socs.size))


@dataclass(frozen=True)
class Pair:
    r_ohm: Quantity
    timing: Quantity
    timing_key: str  # "tau_s" or "c_farad"


@dataclass(frozen=True)
class Source:
    """`origin` names it in messages, and `notes` tell the user what was found in it."""

    origin: str
    name: str
    capacity_ah: Quantity
    ocv: Quantity
    r0_ohm: Quantity
    pairs: tuple[Pair, ...]
    efficiency: Quantity = field(default=Quantity.constant("efficiency", 1.0))
    hysteresis_v: Quantity = field(default=Quantity.constant("hysteresis", 0.0))
    #: Moving one capacity of charge is so many time constants of `hysteresis_v`.
    hysteresis_rate: Quantity = field(default=Quantity.constant("hysteresis rate", 0.0))
    instant_hysteresis_v: Quantity = field(default=Quantity.constant("hysteresis", 0.0))
    diffusion_tau_s: float = 0.0
    heating_k_per_w: float | None = None  # None without a thermal model
    tested_c: tuple[float, float] | None = None  # beyond these it has no values
    notes: tuple[str, ...] = ()

    @property
    def circuit(self) -> list[Quantity]:
        return [self.r0_ohm, *(part for p in self.pairs for part in (p.r_ohm, p.timing))]


def require_few_pairs(origin: str, count: int) -> None:
    if count > MAX_PAIRS:
        raise InputError(
            f"{origin}: it has {count} RC pairs, and the observer holds at most {MAX_PAIRS}; fit "
            "it again with fewer."
        )


def as_number(origin: str, label: str, value: object) -> float:
    """A finite number that is not negative."""
    if isinstance(value, int | float | np.integer | np.floating) and 0 <= value <= 1e30:
        return float(value)
    raise InputError(f"{origin}: {label} must be a number, 0 or more (got {repr(value)[:40]}).")
