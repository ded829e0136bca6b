"""An OCV as a line plus a remainder, with rigorous bounds on the remainder's derivatives."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from flint import arb, arb_poly

from obsdesign.core.arrays import Array
from obsdesign.core.errors import InputError
from obsdesign.core.records import parse
from obsdesign.lipschitz.spec import as_matrix, as_number
from obsdesign.model.curves import Curve
from obsdesign.model.enclosures import lower, upper
from obsdesign.regions.turning import probe_points

_INTERVALS = 1000
_MAX_SINES = 16
_RIDGE = 1e-5  # keeps two sines of nearly one frequency from cancelling at a huge amplitude


@dataclass(frozen=True)
class OcvSplit:
    """`OCV(z) = slope_v z + offset_v + f(z)` over `soc_range`."""

    slope_v: float
    offset_v: float
    soc_range: tuple[float, float]
    remainder_slopes_v: tuple[float, float]  # bounds on f'

    @property
    def lipschitz_constant(self) -> float:
        """Of `f`, in volts per unit SOC."""
        return max(map(abs, self.remainder_slopes_v))


def as_span(name: str, value: object) -> tuple[float, float]:
    low, high = as_matrix(name, value, (1, 2))[0].tolist()
    if low > high:
        raise InputError(f"{name}: give (low, high), in that order.")
    return low, high


def _as_ocv(ocv: object, soc_range: object) -> tuple[Curve, tuple[float, float]]:
    curve, (low, high) = parse(Curve, ocv, "ocv"), as_span("soc_range", soc_range)
    if curve.temperature_c is not None:
        raise InputError("ocv: give the curve at one temperature, over SOC alone.")
    first, last = (max(0, curve.soc[0]), min(1, curve.soc[-1])) if curve.soc else (0, 1)
    if not first <= low <= high - 1e-6 or high > last:
        raise InputError(f"soc_range: give a stretch of SOC between {first:g} and {last:g}.")
    return curve, (low, high)


def derivative_bounds(curve: Curve, span: tuple[float, float], order: int) -> Array:
    """`[interval, (low, high)]`: a formula's derivative on equal intervals, or a table's slopes."""
    if curve.soc is not None:
        assert order == 1
        points = pairwise(zip(curve.soc, np.ravel(curve.values or ()).tolist(), strict=True))
        balls = [
            (arb(end) - start) / (arb(right) - left)
            for (left, start), (right, end) in points
            if right > span[0] and left < span[1]
        ]
        return np.array([(lower(ball), upper(ball)) for ball in balls])
    polynomials = [arb_poly(list(curve.polynomial or (0.0,)))]
    for _ in range(order + 2):
        polynomials.append(polynomials[-1].derivative())

    def derivative(degree: int, soc: arb) -> arb:
        turn = degree * arb.pi() / 2
        waves = (a * arb(b) ** degree * (b * soc + c + turn).sin() for a, b, c in curve.sines or ())
        return sum(waves, polynomials[degree](soc))

    balls = []
    for left, right in pairwise(np.linspace(*span, _INTERVALS + 1).tolist()):
        interval, middle = arb(left).union(arb(right)), arb((left + right) / 2)
        step = interval - middle
        # Taylor's theorem, with the last term enclosed over the whole interval.
        slope = derivative(order + 1, middle) + derivative(order + 2, interval) * step / 2
        balls.append(derivative(order, middle) + slope * step)
    return np.array([(lower(ball), upper(ball)) for ball in balls])


def split_ocv(
    ocv: Curve, soc_range: tuple[float, float], *, slope_v: float | None = None
) -> OcvSplit:
    """Split an OCV into a line and a remainder, `OCV(z) = slope_v z + offset_v + f(z)`.

    Parameters
    ----------
    ocv : Curve
        Given by points or a formula, over SOC alone.
    soc_range : (float, float)
        Where the remainder is bounded.
    slope_v : float, optional
        The line's slope, in V per unit of SOC; by default it leaves the least Lipschitz constant.

    Returns
    -------
    OcvSplit
        With `slope_v`, `offset_v`, and the remainder's `lipschitz_constant`.

    Raises
    ------
    InputError
        If the range is unusable, or the curve is a Python function or varies with temperature.

    Examples
    --------
    >>> import obsdesign
    >>> from obsdesign import lipschitz
    >>> split = lipschitz.split_ocv(obsdesign.Curve(polynomial=[3.2, 0.5, 0.5]), (0, 1))
    >>> round(split.slope_v, 2), round(split.lipschitz_constant, 2)
    (1.0, 0.5)
    """
    curve, span = _as_ocv(ocv, soc_range)
    if curve.sampling_error is not None:
        raise InputError(
            "ocv: samples of a Python function do not bound its slope; give points, a polynomial "
            "or sines (see fit_sines)."
        )
    slopes = derivative_bounds(curve, span, 1)
    low, high = float(slopes.min()), float(slopes.max())
    slope = (low + high) / 2 if slope_v is None else as_number("slope_v", slope_v)
    soc = probe_points(curve, span)
    rest = curve(soc) - slope * soc
    bounds = lower(arb(low) - slope), upper(arb(high) - slope)
    return OcvSplit(slope, float(rest.min() + rest.max()) / 2, span, bounds)


def fit_sines(ocv: Curve, soc_range: tuple[float, float], *, terms: int = 6) -> Curve:
    """Fit `alpha z + beta + sum(a sin(b z + c))` (Kim et al., equation 6) by least squares.

    The fit is a different cell from the given curve: add their distance to the voltage error.

    Parameters
    ----------
    ocv : Curve
        Over SOC alone.
    soc_range : (float, float)
        Where to fit it.
    terms : int, default 6
        How many sines, from 1 to 16.

    Returns
    -------
    Curve
        With a `polynomial` and `sines`.

    Raises
    ------
    InputError
        If an argument is out of range, or the curve varies with temperature.

    Examples
    --------
    >>> import obsdesign
    >>> from obsdesign import lipschitz
    >>> ocv = obsdesign.Curve(soc=[0, 0.2, 0.6, 1], values=[3.2, 3.5, 3.8, 4.2])
    >>> smooth = lipschitz.fit_sines(ocv, (0.05, 0.95), terms=2)
    >>> print(abs(smooth(0.4) - ocv(0.4)) < 0.01)
    True
    """
    from scipy.optimize import least_squares

    curve, span = _as_ocv(ocv, soc_range)
    if isinstance(terms, bool) or not isinstance(terms, int) or not 1 <= terms <= _MAX_SINES:
        raise InputError(f"terms: give a whole number from 1 to {_MAX_SINES} (got {terms!r:.40}).")
    soc = np.linspace(*span, 401)
    line = np.polynomial.polynomial.polyfit(soc, curve(soc), 1)
    rest = curve(soc) - line[0] - line[1] * soc

    # For given frequencies the rest is linear, so only they are searched, one more at a time.
    def solve(frequencies: Array) -> tuple[Array, Array]:
        angles = np.outer(soc, frequencies)
        basis = np.column_stack([np.sin(angles), np.cos(angles), np.ones_like(soc), soc])
        basis = np.vstack([basis, _RIDGE * len(soc) * np.eye(basis.shape[1])])
        goal = np.concatenate([rest, np.zeros(basis.shape[1])])
        weights = np.linalg.lstsq(basis, goal, rcond=None)[0]
        return weights, basis @ weights - goal

    def misses(frequencies: Array) -> Array:
        return solve(frequencies)[1]

    grid = np.pi / (span[1] - span[0]) * np.linspace(0.5, 4 * terms, 16 * terms)
    frequencies = np.zeros(0)
    for _ in range(terms):
        starts: list[Array] = [np.append(frequencies, frequency) for frequency in grid]
        start = min(starts, key=lambda trial: float(np.linalg.norm(misses(trial))))
        frequencies = least_squares(
            misses, start, bounds=(0, 2 * grid[-1]), gtol=1e-14, max_nfev=60
        ).x
    weights = solve(frequencies)[0]
    phasors = weights[:terms] + 1j * weights[terms : 2 * terms]
    sines = np.column_stack([np.abs(phasors), frequencies, np.angle(phasors)])
    return Curve(
        polynomial=(line + weights[-2:]).tolist(), sines=sines[frequencies.argsort()].tolist()
    )
