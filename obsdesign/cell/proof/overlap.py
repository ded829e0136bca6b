"""The largest distance between two SOCs that can give the same readings, bounded from above.

Pairs of SOCs fall into rectangles between knots. In each, the gap between what the two SOCs allow
an output to read is concave, so a gap that is positive at the corners is positive throughout.
Only the part of a rectangle that is wider than the result so far need be separated. Rectangles that
no output separates are halved until they can no longer decide the result.
"""

from dataclasses import dataclass

import numpy as np

from obsdesign.core.arrays import Array
from obsdesign.model.enclosures import DOUBLE_SLACK

PRECISION = 2e-3  # the result is at most this share above a distance that is attained
_FINEST = 1e-5
_MOST_RECTANGLES = 300_000
_MOST_HALVINGS = 20
_PIECE = 20_000
_PROBES = 512
_NEAR = 1e-12  # outweighs the rounding of a corner


@dataclass(frozen=True)
class Readings:
    """What each SOC allows. All is linear between knots and between temperatures."""

    soc: Array
    least: Array  # [output, temperature, knot]
    most: Array
    #: Each adds `rows[temperature, knot]` times a value between its two ends to the voltage.
    signals: list[tuple[Array, float, float]]


def widest_overlap(
    readings: Readings, soc_range: tuple[float, float], precision: float = PRECISION
) -> float:
    edges = np.unique(np.clip(readings.soc, *soc_range))
    lower, upper = np.triu_indices(len(edges) - 1)
    rectangles = np.array([edges[lower], edges[lower + 1], edges[upper], edges[upper + 1]])
    attained, widest = 0.0, 0.0
    temperatures = readings.least.shape[1]
    for band in range(max(1, temperatures - 1)):
        gaps = _Gaps(readings, range(band, min(band + 2, temperatures)))
        left = rectangles
        for halvings in range(_MOST_HALVINGS + 1):
            separated = np.empty(left.shape[1], bool)
            for start in range(0, left.shape[1], _PIECE):
                piece = slice(start, start + _PIECE)
                separated[piece], distance = gaps.examine(left[:, piece], widest - _NEAR)
                attained = max(attained, distance)
            left = left[:, ~separated]
            if left.size:
                attained = max(attained, gaps.probe(left[:, np.argmax(left[3] - left[0])]))
            widest = max(widest, (1 + precision) * attained + _FINEST)
            left = left[:, left[3] - left[0] > widest]
            if not 0 < 4 * left.shape[1] <= _MOST_RECTANGLES or halvings == _MOST_HALVINGS:
                break
            left = _halved(left)
        widest = max(widest, float((left[3] - left[0]).max(initial=0.0)))
    return min(widest, soc_range[1] - soc_range[0]) * (1 + 1e-12)


def _halved(rectangles: Array) -> Array:
    a, b, c, d = rectangles
    lower_halves = ((a, (a + b) / 2), ((a + b) / 2, b))
    upper_halves = ((c, (c + d) / 2), ((c + d) / 2, d))
    return np.hstack([np.array([*x, *y]) for x in lower_halves for y in upper_halves])


def _widest_alike(apart: Array, distance: Array) -> float:
    return float(distance[(~apart.any(axis=0)).any(axis=0)].max(initial=0.0))


class _Gaps:
    """Within one band of temperature."""

    def __init__(self, readings: Readings, rows: range) -> None:
        self._soc, self._outputs = readings.soc, len(readings.least)
        self._ends = [(low, high) for _, low, high in readings.signals]
        tables = np.array([*readings.least, *readings.most, *(r for r, _, _ in readings.signals)])
        self._tables = tables[:, rows]  # [table, row, knot]
        slopes = np.diff(self._tables) / np.diff(self._soc)
        sizes = np.abs(self._tables).max(axis=(1, 2)) + np.abs(slopes).max(axis=(1, 2))
        least, most, signals = np.split(sizes, [self._outputs, 2 * self._outputs])
        self._slack = DOUBLE_SLACK * (least + most)
        self._slack[0] += DOUBLE_SLACK * signals @ np.abs(self._ends).reshape(-1, 2).sum(axis=1)

    def examine(self, rectangles: Array, beyond: float) -> tuple[Array, float]:
        """Where one output separates all pairs `beyond` apart, and the widest corner left alike."""
        a, b, c, d = rectangles
        # Those pairs form the rectangle with one corner cut off.
        b, c = np.clip(d - beyond, a, b), np.clip(a + beyond, c, d)
        socs = a, b, c, d, np.clip(c - beyond, a, b), np.clip(b + beyond, c, d)
        values = [self._at(soc) for soc in socs]
        apart, attained = [], 0.0
        for lower, upper in ((0, 2), (0, 3), (1, 3), (1, 5), (4, 2)):
            apart.append(self._apart(values[lower], values[upper]))
            attained = max(attained, _widest_alike(apart[-1], socs[upper] - socs[lower]))
        return np.all(apart, axis=(0, 2)).any(axis=0), attained

    def probe(self, rectangle: Array) -> float:
        """The widest pair on its diagonal that reads alike. Halving alone would find it late."""
        a, b, c, d = rectangle
        lower, upper = np.linspace(b, a, _PROBES), np.linspace(c, d, _PROBES)
        return _widest_alike(self._apart(self._at(lower), self._at(upper)), upper - lower)

    def _at(self, soc: Array) -> Array:
        return np.array([[np.interp(soc, self._soc, row) for row in rows] for rows in self._tables])

    def _apart(self, lower: Array, upper: Array) -> Array:
        return np.concatenate([self._exceeds(upper, lower), self._exceeds(lower, upper)])

    def _exceeds(self, one: Array, other: Array) -> Array:
        """`[output, row, pair]`: whether all that one SOC allows is above all that another does."""
        outputs = self._outputs
        gaps = one[:outputs] - other[outputs : 2 * outputs]
        for (low, high), rise in zip(self._ends, (one - other)[2 * outputs :], strict=True):
            gaps[0] += np.minimum(low * rise, high * rise)
        return np.asarray(gaps > self._slack[:, None, None])
