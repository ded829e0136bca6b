"""A general model: linear dynamics and outputs, each plus a bounded nonlinear remainder."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from numbers import Real
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from obsdesign.core.arrays import Array
from obsdesign.core.errors import InputError
from obsdesign.model.enclosures import DOUBLE_SLACK

MAX_STATES = 20
MAX_VARYING_ENTRIES = 10  # each doubles the number of LMIs
_LARGEST = 1e30

Bounds: TypeAlias = "float | tuple[ArrayLike, ArrayLike] | Remainder"


def as_matrix(name: str, value: object, shape: tuple[int | None, int | None]) -> Array:
    """A read-only real matrix. A flat list is one row, or one column where `shape` asks for it."""
    try:
        given = np.asarray(value)
        matrix = given.astype(np.float64) if given.dtype.kind in "iufO" else None
    except (TypeError, ValueError, OverflowError):
        matrix = None
    if matrix is None or matrix.ndim > 2 or not matrix.size or not (abs(matrix) <= _LARGEST).all():
        raise InputError(f"{name}: give a matrix of finite real numbers, each within 1e30.")
    matrix = matrix.reshape(-1, 1) if matrix.ndim < 2 and shape[1] == 1 else np.atleast_2d(matrix)
    wanted = [size or found for size, found in zip(shape, matrix.shape, strict=True)]
    if list(matrix.shape) != wanted:
        raise InputError(f"{name}: its shape must be {wanted} (got {list(matrix.shape)}).")
    matrix.flags.writeable = False
    return matrix


def as_square(name: str, value: object) -> Array:
    size = len(as_matrix(name, value, (None, None)))
    return as_matrix(name, value, (size, size))


def as_number(name: str, value: object, least: float = -_LARGEST) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not least <= value <= _LARGEST:  # type: ignore[operator]
        raise InputError(f"{name}: give a number from {least:g} to 1e30 (got {value!r:.40}).")
    return float(value)


@dataclass(frozen=True, eq=False)
class Remainder:
    """`g(x) - g(y) = J (x - y) + r`, with `low <= J <= high` and `|r| <= radius |x - y|`."""

    low: Array
    high: Array
    radius: float

    @classmethod
    def parse(cls, name: str, bounds: object, shape: tuple[int, int]) -> Self:
        if isinstance(bounds, cls) and bounds.low.shape == shape:
            return bounds
        if not isinstance(bounds, tuple | list):
            zero = as_matrix(name, np.zeros(shape), shape)
            return cls(zero, zero, as_number(f"{name} (a Lipschitz constant)", bounds, 0.0))
        if len(bounds) != 2:
            raise InputError(f"{name}: give a Lipschitz constant, or Jacobian bounds (low, high).")
        low, high = (as_matrix(f"{name}[{end}]", bounds[end], shape) for end in (0, 1))
        if (low > high).any():
            entry = np.argwhere(low > high)[0].tolist()
            raise InputError(f"{name}: low exceeds high at entry {entry}; give (low, high).")
        return cls(low, high, 0.0)

    @classmethod
    def hull(cls, parts: Sequence["Remainder"]) -> Self:
        """Bounds that hold along a segment of which each piece keeps to one of the parts."""
        low = np.min([part.low for part in parts], axis=0)
        high = np.max([part.high for part in parts], axis=0)
        return cls(low, high, max(part.radius for part in parts))

    @property
    def varying_entries(self) -> int:
        return int(np.count_nonzero(self.low != self.high))

    @property
    def largest(self) -> Array:
        return np.asarray(np.maximum(np.abs(self.low), np.abs(self.high)))

    @property
    def lipschitz_constant(self) -> float:
        return self.radius + float(np.linalg.norm(self.largest, 2)) * (1 + DOUBLE_SLACK)

    def corners(self) -> Iterator[Array]:
        ends = [
            sorted({low, high}) for low, high in zip(self.low.flat, self.high.flat, strict=True)
        ]
        return (np.reshape(corner, self.low.shape) for corner in product(*ends))


@dataclass(frozen=True, eq=False, init=False, repr=False)
class System:
    """`dx/dt = A x + f(x, u)` and `y = C x + h(x, u)`; with a sample time, `x+ = A x + f(x, u)`.

    Parameters
    ----------
    a : array_like or control.StateSpace
        `A`, or a whole linear model. Known inputs cancel in the error, so its `B` and `D` do not
        matter.
    c : array_like, optional
        `C`. It is needed with a matrix `a`, and only then.
    dynamics : float or (array_like, array_like), default 0.0
        Bounds `f`: a Lipschitz constant in the Euclidean norm, or matrices `(low, high)` around its
        Jacobian over `x`.
    outputs : float or (array_like, array_like), default 0.0
        Bounds `h` likewise.
    sample_time_s : float, optional
        The step of a sampled model, in s. A `StateSpace` brings its own.

    Raises
    ------
    InputError
        If the shapes do not fit, a number is not finite, or there are over 20 states or outputs.

    Examples
    --------
    >>> from obsdesign import lipschitz
    >>> lipschitz.System([[0, 1], [0, -0.5]], [[1, 0]], dynamics=0.2)
    <System: 2 states, 1 outputs, continuous>
    """

    a: Array
    c: Array
    dynamics: Remainder
    outputs: Remainder
    sample_time_s: float | None

    def __init__(
        self,
        a: Any,
        c: ArrayLike | None = None,
        *,
        dynamics: Bounds = 0.0,
        outputs: Bounds = 0.0,
        sample_time_s: float | None = None,
    ) -> None:
        if sample_time_s is not None:
            sample_time_s = as_number("sample_time_s", sample_time_s, 1e-12)
        if all(hasattr(a, name) for name in ("A", "C", "dt")):
            if c is not None:
                raise InputError("c: a StateSpace brings its own C; leave `c` out.")
            # Only python-control means "either" by None; SciPy means continuous time.
            dt = 0 if a.dt is None and not hasattr(a, "isctime") else a.dt
            a, c, sample_time_s = a.A, a.C, _time_base(dt, sample_time_s)
        elif c is None:
            raise InputError("c: give the matrices `a` and `c`, or a control.StateSpace alone.")
        a = as_square("a", a)
        c = as_matrix("c", c, (None, len(a)))
        if max(c.shape) > MAX_STATES:
            raise InputError(
                f"The model has {len(a)} states and {len(c)} outputs; the limit is {MAX_STATES} "
                "of each. Reduce it first."
            )
        vars(self).update(
            a=a,
            c=c,
            dynamics=Remainder.parse("dynamics", dynamics, a.shape),
            outputs=Remainder.parse("outputs", outputs, c.shape),
            sample_time_s=sample_time_s,
        )

    @property
    def lipschitz_constant(self) -> float:
        """A Lipschitz constant of `f`, over all its rows."""
        return self.dynamics.lipschitz_constant

    def as_gain(self, gain: object) -> Array:
        """Check a gain's shape.

        Parameters
        ----------
        gain : array_like
            With a row per state and a column per output; for one output, a flat list serves.

        Returns
        -------
        numpy.ndarray
            The gain as a read-only matrix.

        Raises
        ------
        InputError
            If the shape is wrong, or a number is not finite.
        """
        return as_matrix("gain", gain, (len(self.a), len(self.c)))

    def vertices(self) -> list[tuple[Array, Array]]:
        """List the corners of the Jacobian bounds.

        Returns
        -------
        list of (numpy.ndarray, numpy.ndarray)
            The Jacobians of `f` and `h` at each.

        Raises
        ------
        InputError
            If over 10 entries vary.
        """
        count = self.dynamics.varying_entries + self.outputs.varying_entries
        if count > MAX_VARYING_ENTRIES:
            raise InputError(
                f"dynamics, outputs: {count} Jacobian entries vary, which makes 2^{count} vertex "
                f"LMIs; the limit is {MAX_VARYING_ENTRIES} entries. Give a Lipschitz constant "
                "in place of one pair of bounds."
            )
        return list(product(self.dynamics.corners(), self.outputs.corners()))

    def decay_of(self, closed_loop: Array) -> float:
        """Find how fast a linear error dies away, in this system's time base.

        Parameters
        ----------
        closed_loop : numpy.ndarray
            The error's matrix, such as `A - LC`.

        Returns
        -------
        float
            The rate in 1/s; negative if the error grows.
        """
        poles = np.linalg.eigvals(closed_loop)
        if self.sample_time_s is None:
            return -float(poles.real.max())
        return -math.log(max(float(np.abs(poles).max()), 1e-6)) / self.sample_time_s

    def __repr__(self) -> str:
        time = "continuous" if self.sample_time_s is None else f"every {self.sample_time_s:g} s"
        return f"<System: {len(self.a)} states, {len(self.c)} outputs, {time}>"


def _time_base(dt: Any, sample_time_s: float | None) -> float | None:
    """python-control writes True for "sampled, at an unknown rate", and None for "either"."""
    if dt is True and sample_time_s is None:
        raise InputError("a: this StateSpace is sampled at no stated rate; give `sample_time_s`.")
    if dt is True or dt is None:
        return sample_time_s
    if sample_time_s not in (None, dt):
        raise InputError(
            f"sample_time_s: the StateSpace has dt = {dt:g}. Leave `sample_time_s` out, and sample "
            "the model itself if you want a sampled observer."
        )
    return as_number("a.dt", dt, 1e-12) if dt else None


def as_system(system: object, continuous_for: str | None = None) -> System:
    if not isinstance(system, System):
        raise InputError(f"system: expected a lipschitz.System, got {type(system).__name__}.")
    if continuous_for and system.sample_time_s is not None:
        raise InputError(
            f"system: {continuous_for} is for continuous time. For a sampled model use "
            "design_gain or certify_gain."
        )
    return system
