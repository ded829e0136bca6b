"""A source's functions as tables, with as few points as keep the voltage right."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from obsdesign.core.arrays import Array
from obsdesign.core.errors import InputError
from obsdesign.importers.conditions import Conditions
from obsdesign.importers.source import Pair, Quantity, Source
from obsdesign.model.cell import MAX_PAIR_SOC_POINTS

_TOLERANCE_V = 2e-4  # per table and axis
_OCV_TOLERANCE_V = 2e-5
_CAPACITY_TOLERANCE = 1e-3
_SHARE_OF_HYSTERESIS = 0.02
_MAX_TEMPERATURES = 16  # each adds a band of gains
_MAX_OCV_POINTS = 1024
_MAX_SOURCE_KNOTS = {"soc": 256, "temperature_c": 32, "current_a": 16}


@dataclass(frozen=True)
class Grid:
    """Where the source is evaluated: evenly over the operating range, and at its own knots."""

    soc: Array
    ocv_soc: Array
    degrees: Array
    currents_a: Array

    @classmethod
    def over(cls, source: Source, conditions: Conditions) -> Self:
        def axis(name: str, span: tuple[float, float], points: int) -> Array:
            parts = [*source.circuit, source.capacity_ah]
            if name != "soc":
                parts.append(source.ocv)
            own = _within(span, [part.knots.get(name, ()) for part in parts])
            thinned = own[:: 1 + len(own) // _MAX_SOURCE_KNOTS[name]]
            return _within(span, [np.linspace(*span, points).round(6), thinned])

        limits_a = -conditions.max_charge_a, conditions.max_discharge_a
        own_soc = source.ocv.knots.get("soc", ())
        return cls(
            axis("soc", conditions.soc_range, 181),
            _within((0.0, 1.0), [np.linspace(0, 1, 4001), own_soc, conditions.soc_range]),
            axis("temperature_c", conditions.temperature_range_c, 31),
            _within(limits_a, [axis("current_a", limits_a, 17), [0.0]]),
        )

    def finer(self) -> Self:
        """With the midpoints in SOC and temperature, where a table is furthest off."""
        axes = {name: getattr(self, name) for name in ("soc", "ocv_soc", "degrees")}
        return replace(self, **{n: np.union1d(a, (a[1:] + a[:-1]) / 2) for n, a in axes.items()})


def _within(span: tuple[float, float], groups: list[Any]) -> Array:
    inner = np.unique(np.concatenate(groups).round(9))
    return np.array([span[0], *inner[(inner > span[0] + 1e-8) & (inner < span[1] - 1e-8)], span[1]])


@dataclass(frozen=True)
class _Sampled:
    """`values[temperature, soc]`, and the change in each that counts as one tolerance."""

    soc: Array
    values: Array
    tolerance: Array | float
    most_points: int = MAX_PAIR_SOC_POINTS

    def table(self, degrees: Array, rows: list[int]) -> float | dict[str, Any]:
        """A number, or a curve without the axes along which nothing changes."""
        flat = 1e-9 * np.abs(self.values).max()
        over_c, over_soc = (np.ptp(self.values, axis=axis).max() > flat for axis in (0, 1))
        bends = _fewest_knots(degrees, self.values.T, np.array(flat + 1e-30), 3)
        rows = [0] if not over_c else rows if len(bends) > 2 else bends
        values = self.values[rows]
        tolerance = np.broadcast_to(self.tolerance, self.values.shape)[rows]
        kept = _fewest_knots(self.soc, values, tolerance, self.most_points) if over_soc else [0]
        rounded = np.vectorize(lambda value: float(f"{value:.7g}"))(values[:, kept]).squeeze()
        axes = {"soc": self.soc[kept], "temperature_c": degrees[rows]}
        curve = {name: axis.tolist() for name, axis in axes.items() if len(axis) > 1}
        return curve | {"values": rounded.tolist()} if curve else float(rounded)


def _fewest_knots(axis: Array, rows: Array, tolerance: Array, most: int) -> list[int]:
    """Add the worst point until every row of `rows`, each along `axis`, is within tolerance."""
    kept = [0, len(axis) - 1]
    while len(kept) < most:
        place = np.interp(axis, axis[kept], np.arange(len(kept)))
        left = np.minimum(place.astype(int), len(kept) - 2)
        start, end = rows[:, np.take(kept, left)], rows[:, np.take(kept, left + 1)]
        miss = (np.abs(start + (place - left) * (end - start) - rows) / tolerance).max(axis=0)
        if miss.max() <= 1:
            break
        kept = sorted([*kept, int(np.argmax(miss))])
    return kept


def checked(source: Source, part: Quantity, *axes: Array, positive: bool = False) -> Array:
    """`part` on a grid of SOC, degC and perhaps current, refused where it makes no sense."""
    values = part.on(*axes)
    sound = np.abs(values) <= 1e12
    if not part.may_dip:
        sound &= values > 0 if positive else values >= 0
    if not sound.all():
        index = np.unravel_index(np.argmin(sound), values.shape)
        labels = "SOC {:.4g}", "{:.4g} degC", "{:.4g} A"
        place = ", ".join(
            t.format(a[i]) for t, a, i in zip(labels, axes, index[::-1], strict=False)
        )
        raise InputError(
            f"{source.origin}: {part.label} is {values[index]:.4g} at {place}, but must be finite "
            f"and {'above zero' if positive else 'not negative'}; correct it, or narrow the "
            "operating range."
        )
    return values


def best_current_a(source: Source, grid: Grid) -> float:
    """The current whose resistances serve best for all others."""
    parts = [source.r0_ohm, *(pair.r_ohm for pair in source.pairs)]
    axes = grid.soc[::10], grid.degrees[::5], grid.currents_a
    ohm = np.array([checked(source, part, *axes) for part in parts])
    amps = np.abs(grid.currents_a)[:, None, None]
    miss_v = [(np.abs(ohm - ohm[:, [k]]).sum(axis=0) * amps).max() for k in range(len(amps))]
    return float(grid.currents_a[np.argmin(miss_v + 1e-12 * amps.ravel())])


def tabulate(
    source: Source, conditions: Conditions, grid: Grid, current_a: float, hysteresis_v: float
) -> dict[str, Any]:
    """The keys of a `Cell`, and `half_gap_v` for its hysteresis.

    A pair with no resistance in the operating range is None.
    """
    axes = grid.soc, grid.degrees, np.array([current_a])
    capacity_ah = checked(source, source.capacity_ah, grid.soc[:1], grid.degrees, positive=True)[0]
    r0_ohm = np.maximum(0.0, checked(source, source.r0_ohm, *axes)[0])
    cell = {
        "capacity_ah": _Sampled(grid.soc[:1], capacity_ah, _CAPACITY_TOLERANCE * capacity_ah),
        "ocv": _sample_ocv(source, conditions, grid),
        "r0_ohm": _Sampled(grid.soc, r0_ohm, _TOLERANCE_V / conditions.peak_a),
    }
    if not conditions.plain:
        soc = np.linspace(0, 1, 201)
        half_gap_v = np.maximum(0.0, checked(source, source.hysteresis_v, soc, grid.degrees)[0])
        cell["half_gap_v"] = _Sampled(soc, half_gap_v, _TOLERANCE_V)
    pairs = [_sample_pair(source, pair, conditions, axes) for pair in source.pairs]
    parts = [part for group in (cell, *pairs) for part in group.values()]
    values = np.hstack([part.values for part in parts]).T
    tolerance = np.hstack([np.broadcast_to(part.tolerance, part.values.shape) for part in parts]).T
    # Beside a large hysteresis, more temperatures would only slow the design.
    coarser = max(1.0, _SHARE_OF_HYSTERESIS * hysteresis_v / _TOLERANCE_V)
    rows = _fewest_knots(grid.degrees, values, coarser * tolerance, _MAX_TEMPERATURES)

    def tables(group: dict[str, _Sampled]) -> dict[str, Any]:
        return {key: part.table(grid.degrees, rows) for key, part in group.items()}

    rc = [tables(pair) for pair in pairs]
    return tables(cell) | {"rc": [pair if pair["r_ohm"] else None for pair in rc]}


def _sample_ocv(source: Source, conditions: Conditions, grid: Grid) -> _Sampled:
    """From 0 to 1, where the estimate may go, but a fit may be singular beyond `soc_range`."""
    low, high = conditions.soc_range
    inside = (grid.ocv_soc >= low - 1e-9) & (grid.ocv_soc <= high + 1e-9)
    stated = checked(source, source.ocv, grid.ocv_soc[inside], grid.degrees, positive=True)
    if np.ptp(stated, axis=2).min() < 1e-6:
        raise InputError(
            f"{source.origin}: {source.ocv.label} does not change with SOC, so the voltage says "
            "nothing about it; give the cell's OCV curve."
        )
    values = source.ocv.on(grid.ocv_soc, grid.degrees)[0]
    sane = ((values > 0) & (values < 2 * stated.max())).all(axis=0)
    soc = grid.ocv_soc.copy()
    soc[np.flatnonzero(inside)[[0, -1]]] = low, high
    tolerance = np.where(inside, _OCV_TOLERANCE_V, _TOLERANCE_V)
    return _Sampled(soc[sane], values[:, sane], tolerance[sane], _MAX_OCV_POINTS)


def _sample_pair(
    source: Source, pair: Pair, conditions: Conditions, axes: tuple[Array, Array, Array]
) -> dict[str, _Sampled]:
    soc, by_farad = axes[0], pair.timing_key == "c_farad"
    r_ohm = np.maximum(0.0, checked(source, pair.r_ohm, *axes, positive=by_farad)[0])
    timing = checked(source, pair.timing, *axes, positive=True)[0]
    if by_farad and np.ptp(r_ohm * timing) <= 1e-9 * np.max(r_ohm * timing):
        timing, by_farad = r_ohm * timing, False
    share = _TOLERANCE_V / max(_TOLERANCE_V, r_ohm.max() * conditions.peak_a)
    tolerance_ohm = share * r_ohm if by_farad else _TOLERANCE_V / conditions.peak_a
    return {
        "r_ohm": _Sampled(soc, r_ohm, tolerance_ohm),
        "c_farad" if by_farad else "tau_s": _Sampled(soc, timing, share * timing),
    }
