"""Quantities that vary with SOC and temperature."""

import math
from collections.abc import Callable
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Discriminator, Field, Tag, ValidationInfo, model_validator

from obsdesign.core.arrays import Array
from obsdesign.core.errors import InputError
from obsdesign.core.records import NonNegative, Number, Positive, Record

MAX_SOC_POINTS = 100_000
MAX_TEMPERATURE_POINTS = 32
_FUNCTION_TOLERANCE = 2e-5  # of the function's span


def _rows_or_numbers(values: Any) -> str:
    first = values[0] if isinstance(values, list | tuple | np.ndarray) and len(values) else None
    return "<rows>" if isinstance(first, list | tuple | np.ndarray) else "<numbers>"


_Values = Annotated[
    Annotated[tuple[Number, ...], Tag("<numbers>")]
    | Annotated[tuple[tuple[Number, ...], ...], Tag("<rows>")],
    Discriminator(_rows_or_numbers),
]


class Curve(Record):
    """A quantity over SOC, temperature or both: points joined by lines, or a formula.

    The formula is `sum(c_k soc^k) + sum(a sin(b soc + c))`. Wherever a curve is expected, a
    dictionary of these keys or a function of SOC serves too. Its unit is that of the key that holds
    it. Call it with an SOC, and optionally a temperature, to evaluate it.

    Parameters
    ----------
    file : str, optional
        A file to read the points from, beside the design file. The keys of `ReadOptions` may stand
        next to it.
    soc : list of float, optional
        The points' SOCs, as rising fractions. They must cover `cell.soc_range`.
    temperature_c : list of float, optional
        The points' rising temperatures, in degC.
    values : list of float, or of rows, optional
        One per point; with both axes, one row per temperature.
    polynomial : list of float, optional
        The coefficients `c_k`, the constant first.
    sines : list of (float, float, float), optional
        Each term's amplitude `a`, frequency `b` and phase `c`.
    sampling_error : list of float, optional
        Set when a function is sampled: its measured distance from each segment.

    Raises
    ------
    InputError
        If the keys give neither points nor a formula, or both, or the file is unusable.

    Examples
    --------
    >>> import obsdesign
    >>> ocv = obsdesign.Curve(soc=[0, 0.5, 1], values=[3.0, 3.7, 4.2])
    >>> print(ocv([0.25, 0.75]))
    [3.35 3.95]
    """

    file: str | None = Field(None, exclude=True)
    soc: tuple[Number, ...] | None = Field(None, min_length=2, max_length=MAX_SOC_POINTS)
    temperature_c: tuple[Number, ...] | None = Field(
        None, min_length=2, max_length=MAX_TEMPERATURE_POINTS
    )
    values: _Values | None = None
    polynomial: tuple[Number, ...] | None = Field(None, min_length=1, max_length=33)
    sines: tuple[tuple[Number, Number, Number], ...] | None = Field(
        None, min_length=1, max_length=32
    )
    sampling_error: tuple[NonNegative, ...] | None = None

    @model_validator(mode="before")
    @classmethod
    def _resolve(cls, data: Any, info: ValidationInfo) -> Any:
        if callable(data):
            return _sample(data)
        if isinstance(data, str):
            raise ValueError(
                f"to read a curve write {{ file = {data[:60]!a} }}; numbers take no quotes"
            )
        if not isinstance(data, dict) or data.get("file") is None:
            return data
        folder = (info.context or {}).get("folder", Path())
        if folder is None:
            raise ValueError("a gain table must hold its curves, not name a file")
        from obsdesign.files.curve_tables import read_curve_file  # the verifier loads no reader

        try:
            return read_curve_file(folder, data, info.field_name, info.data)
        except InputError as error:
            raise ValueError(f"in {error}") from None

    @model_validator(mode="after")
    def _check(self) -> Self:
        axes = [axis for axis in (self.temperature_c, self.soc) if axis is not None]
        if self.polynomial is not None or self.sines is not None:
            if axes or self.values is not None or self.sampling_error is not None:
                raise ValueError("give points or a formula (`polynomial`, `sines`), not both")
            return self
        if self.values is None or not axes:
            raise ValueError("give `file`, `soc` with `values`, `polynomial` or `sines`")
        if np.array(self.values, dtype=object).shape != tuple(map(len, axes)):
            wanted = " rows of ".join(str(len(axis)) for axis in axes)
            raise ValueError(f"`values` must hold {wanted} numbers, one per grid point")
        if any(b - a < 1e-12 for axis in axes for a, b in pairwise(axis)):
            raise ValueError("`soc` and `temperature_c` must rise strictly; sort the points")
        if self.soc is not None and (self.soc[0] < -0.5 or self.soc[-1] > 1.5):
            raise ValueError(
                f"SOC runs from {self.soc[0]:g} to {self.soc[-1]:g}; give it as a fraction of 1"
            )
        if self.temperature_c and not -100 <= self.temperature_c[0] < self.temperature_c[-1] <= 200:
            raise ValueError("temperatures must lie between -100 and 200; give them in degC")
        if self.sampling_error is not None and len(self.sampling_error) != len(self.soc or ()) - 1:
            raise ValueError("`sampling_error` must hold one number per SOC segment")
        return self

    @property
    def is_table(self) -> bool:
        """Whether it is given by points, and not by a formula."""
        return self.values is not None

    def __call__(self, soc: ArrayLike, temperature_c: ArrayLike = 25.0) -> Array:
        """Evaluate the curve. The arguments broadcast, and beyond its points the end values hold.

        Parameters
        ----------
        soc : array_like
            As fractions.
        temperature_c : array_like, default 25.0
            In degC.

        Returns
        -------
        numpy.ndarray
            The values.
        """
        points, degrees = np.asarray(soc, np.float64), np.asarray(temperature_c, np.float64)
        if degrees.ndim:
            grid = self.temperature_c or (25.0,)
            shares = (np.interp(degrees, grid, unit) for unit in np.eye(len(grid)))
            return np.asarray(sum(s * self(points, t) for s, t in zip(shares, grid, strict=True)))
        if self.values is None:
            total = np.polynomial.polynomial.polyval(points, self.polynomial or (0.0,))
            for amplitude, frequency, phase in self.sines or ():
                total = total + amplitude * np.sin(frequency * points + phase)
            return np.asarray(total, dtype=np.float64)
        row = np.array(self.values)
        if self.temperature_c is not None:
            row = blend(np.array(self.temperature_c), row, float(degrees))
        if self.soc is None:
            return np.full(points.shape, row)
        return np.asarray(np.interp(points, self.soc, row))


def blend(grid: Array, rows: Array, point: float) -> Array:
    """Interpolate linearly between `rows`, one per grid point."""
    weights = np.array([np.interp(point, grid, unit) for unit in np.eye(len(grid))])
    return np.asarray(np.tensordot(weights, rows, axes=1))


def as_curve(value: float | Curve) -> Curve:
    return value if isinstance(value, Curve) else Curve(polynomial=(value,))


def _number_or_curve(value: Any) -> str:
    return "<curve>" if isinstance(value, dict | str) or callable(value) else "<number>"


_as_curve = Annotated[Curve, Tag("<curve>")]
_either = Discriminator(_number_or_curve)
PositiveOrCurve = Annotated[Annotated[Positive, Tag("<number>")] | _as_curve, _either]
NonNegativeOrCurve = Annotated[Annotated[NonNegative, Tag("<number>")] | _as_curve, _either]


def _sample(function: Callable[[float], float]) -> dict[str, object]:
    """Tabulate a function, halving each segment that misses it."""

    def value(soc: float) -> float:
        try:
            with np.errstate(all="ignore"):
                return float(function(soc))
        except (ArithmeticError, ValueError):
            return math.nan
        except TypeError as error:
            raise ValueError(
                f"the function must take one SOC and return one number ({error})"
            ) from None

    # Fits are often singular at 0 or 1; the table then stops just short.
    grid = [k / 256 for k in range(257)]
    grid[0] = 0.0 if math.isfinite(value(0.0)) else 2**-12
    grid[-1] = 1.0 if math.isfinite(value(1.0)) else 1 - 2**-12
    defined = [soc for soc in grid if math.isfinite(value(soc))]
    if len(defined) < 2:
        raise ValueError("the function is not finite between SOC 0 and 1")
    tolerance = _FUNCTION_TOLERANCE * float(np.ptp([value(soc) for soc in defined]))
    knots, errors = [defined[0]], []
    pending = list(pairwise(defined))[::-1]
    while pending:
        low, high = pending.pop()
        probes = np.array([value(soc) for soc in np.linspace(low, high, 10).tolist()])
        if not np.isfinite(probes).all():
            raise ValueError(f"the function is not finite near SOC {low:.4f}")
        error = float(np.abs(probes - np.linspace(probes[0], probes[-1], 10)).max())
        if error > tolerance and high - low > 2**-13:
            pending += [((low + high) / 2, high), (low, (low + high) / 2)]
        else:
            knots.append(high)
            errors.append(float(f"{2 * error:.2g}"))  # doubled, for what lies between the probes
    return {"soc": knots, "values": [value(soc) for soc in knots], "sampling_error": errors}
