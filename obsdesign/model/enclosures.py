"""Rigorous bounds on transcendental quantities, from Arb's ball arithmetic."""

import math
from itertools import pairwise
from typing import Any

import numpy as np
from flint import arb, arb_poly

from obsdesign.core.arrays import Array
from obsdesign.model.curves import Curve, blend

# Covers double rounding in a few hundred operations on numbers of a stated size.
DOUBLE_SLACK = 2.0**-44
_PROBES_PER_SEGMENT = 16


def upper(ball: Any) -> float:
    return math.nextafter(float(ball.upper()), math.inf) if ball.is_finite() else math.inf


def lower(ball: Any) -> float:
    return -upper(-ball)


def decay_factor(duration_s: float, tau_s: float) -> tuple[float, float]:
    """Enclose `exp(-duration / tau)`, allowing for rounding in the arguments."""
    ball = (-arb(duration_s) / arb(tau_s) * arb(1, DOUBLE_SLACK)).exp()
    return max(0.0, lower(ball)), min(1.0, upper(ball))


def remaining_share(rate: float, samples: int) -> float:
    """Bound `(1 - rate) ** samples` from above, for a rate between 0 and 1."""
    return min(1.0, upper((arb(-rate).log1p() * samples).exp()))


def root(value: float, degree: int) -> float:
    """Bound `value ** (1 / degree)` from above."""
    return 1.0 if value == 1 else upper((arb(value).log() / degree).exp())


def table_distance(
    curve: Curve,
    grid: tuple[Array, Array],
    rows: Array,
    soc_range: tuple[float, float],
    temperatures_c: list[float],
) -> float:
    """Bound the distance between `curve` and `rows[temperature, soc]` over the given ranges.

    `grid` holds the table's SOC and temperature knots; `temperatures_c` the curve's.
    """
    knots, temperature_knots = grid
    soc = np.concatenate([knots, curve.soc or (), soc_range])
    soc = np.unique(np.clip(soc, *soc_range))
    probes_c = np.clip([*temperatures_c, *temperature_knots], temperatures_c[0], temperatures_c[-1])
    tables = [
        (t, np.interp(soc, knots, blend(temperature_knots, rows, t))) for t in np.unique(probes_c)
    ]
    if curve.is_table:
        # Both are bilinear between these points, so their difference peaks at one of them.
        distance = max(float(np.abs(curve(soc, t) - table).max()) for t, table in tables)
        distance += DOUBLE_SLACK * float(np.abs(np.array(curve.values)).max())
    else:
        distinct = np.unique([table for _, table in tables], axis=0)
        distance = max(_formula_distance(curve, soc, table) for table in distinct)
    if curve.sampling_error is not None and curve.soc is not None:
        segments = zip(curve.sampling_error, pairwise(curve.soc), strict=True)
        distance += max(e for e, (a, b) in segments if b > soc_range[0] and a < soc_range[1])
    return distance + DOUBLE_SLACK * float(np.abs(rows).max())


def _formula_distance(curve: Curve, soc: Array, table: Array) -> float:
    polynomial, sines = arb_poly(list(curve.polynomial or (0.0,))), curve.sines or ()
    if polynomial.degree() < 2 and not sines:
        points = zip(soc.tolist(), table.tolist(), strict=True)
        return max(upper(abs(polynomial(arb(z)) - value)) for z, value in points)
    sine_curvature = sum((abs(arb(a)) * arb(b) * b for a, b, _ in sines), arb(0))
    worst = 0.0
    for (left, right), (start, end) in zip(
        pairwise(soc.tolist()), pairwise(table.tolist()), strict=True
    ):
        width = arb(right) - left
        local = polynomial(arb_poly([arb(left), width]))  # the segment mapped to [0, 1]
        curvature = sine_curvature * width * width
        curvature += sum((abs(c) * k * (k - 1) for k, c in enumerate(local.coeffs())), arb(0))
        between_probes = curvature / (8 * _PROBES_PER_SEGMENT**2)
        for probe in range(_PROBES_PER_SEGMENT + 1):
            share = arb(probe) / _PROBES_PER_SEGMENT
            value = local(share) - start - (arb(end) - start) * share
            value += sum((a * (b * (left + width * share) + c).sin() for a, b, c in sines), arb(0))
            worst = max(worst, upper(abs(value) + between_probes))
    return worst
