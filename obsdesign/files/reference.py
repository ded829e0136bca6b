"""A log's reference SOC, checked against its current."""

from itertools import pairwise

import numpy as np

from obsdesign.core.arrays import Array
from obsdesign.files.sheet import overlapping_slices

_STRETCHES = 64
_LEVELS = 16  # of the current, each way
_NOTABLE = 0.03  # of SOC: a reference in whole percent moves less by rounding


def reference_notes(label: str, time_s: Array, current_a: Array, soc: Array) -> list[str]:
    """The reference must fall in proportion to the discharge, whatever the capacity is."""
    if (load_a := _load_against(current_a, soc)) is not None:
        return [
            f"Column {label!r} moves against the current: it {'rises' if load_a > 0 else 'falls'} "
            f"while about {abs(load_a):.3g} A {'discharge' if load_a > 0 else 'charge'} the cell. "
            "Check that the current has its sign, and that the reference is no depth of discharge."
        ]
    knots = np.unique(np.linspace(0, len(soc) - 1, _STRETCHES + 1).astype(np.intp))
    stretches = [slice(first, last + 1) for first, last in pairwise(knots)]
    moved = np.array([_moved_ah(time_s[rows], current_a[rows]) for rows in stretches])
    fallen = -np.diff(soc[knots])
    known = np.isfinite(fallen) & np.isfinite(moved.reshape(-1, 2)[:, 0])
    if known.sum() < 8:
        return []
    (moved_ah, doubt_ah), fallen, start_s = moved[known].T, fallen[known], time_s[knots[:-1]][known]
    clear = np.abs(moved_ah) > np.maximum(3 * doubt_ah, 0.1 * np.abs(moved_ah).max())
    if not clear.any():
        return []
    per_ah = np.median(fallen[clear] / moved_ah[clear])
    miss = np.abs(fallen - per_ah * moved_ah)
    # The share leaves room for a capacity that fades, or moves with the temperature.
    leaps = miss > _NOTABLE + abs(per_ah) * (0.5 * np.abs(moved_ah) + doubt_ah)
    if not leaps.any():
        return []
    at = int(np.argmax(leaps))
    return [
        f"Column {label!r} does not follow the current after {start_s[at]:.10g} s: it moves by "
        f"{-100 * fallen[at]:.3g} points, where the current gives "
        f"{-100 * per_ah * moved_ah[at] + 0.0:.3g}. Check for missing rows, or a reference that "
        "was reset."
    ]


def _load_against(current_a: Array, soc: Array) -> float | None:
    """A level of steady load under which the reference goes the wrong way, beyond its noise."""
    peak_a = max(np.fmax.reduce(current_a), -np.fmin.reduce(current_a))
    if not peak_a > 0:
        return None
    sums = np.zeros((4, 2 * _LEVELS + 1))
    for rows in overlapping_slices(len(soc)):
        flow_a, fallen = current_a[rows], -np.diff(soc[rows])
        steady = (np.abs(np.diff(flow_a)) < 0.5 * np.abs(flow_a[1:])) & (np.abs(fallen) < _NOTABLE)
        flow_a, fallen = flow_a[1:][steady], fallen[steady]
        level = np.rint(_LEVELS * (1 + flow_a / peak_a)).astype(np.intp)
        for total, weights in zip(sums, (None, flow_a, fallen, fallen**2), strict=True):
            total += np.bincount(level, weights, len(total))
    count, flow_a, fallen, squares = sums
    against = -fallen * np.sign(np.arange(-_LEVELS, _LEVELS + 1))
    shown = against > np.maximum(0.005, 4 * np.sqrt(squares))
    worst = int(np.argmax(against * shown))
    return float(flow_a[worst] / count[worst]) if shown.any() else None


def _moved_ah(time_s: Array, current_a: Array) -> tuple[float, float]:
    """The discharge, and how much it depends on when between two rows the current changed."""
    hours = np.diff(time_s) / 3600
    return float(current_a[:-1] @ hours), float(np.abs(np.diff(current_a)) @ hours)
