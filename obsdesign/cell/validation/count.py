"""Whether one capacity and a current error within its bound explain the reference throughout.

With the capacity at `c` times the model's, `c * SOC + discharged` is constant. Over every stretch,
it may move only by the count's error in that stretch, plus the reference's error at both ends.
That is a linear program in `c`, whose stretches are added as they are found to fail. A capacity
that may age adds its change in the stretch, and half its change in the whole log.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import linprog

from obsdesign.cell.proof.ageing import YEAR_S
from obsdesign.cell.table import GainTable
from obsdesign.cell.validation.findings import Finding, at_least, judged, not_tested
from obsdesign.cell.validation.samples import Samples
from obsdesign.core.arrays import Array

CHECK = "charge count"
_LEAST_MOVE = 0.02  # less SOC than this says nothing about a capacity
_MAX_STRETCHES = 60
_CAPACITY_RATIOS = 0.01, 100.0


class _Explanation(NamedTuple):
    used: float  # the least share of every allowance that explains the reference
    capacity_ratio: float
    first: int  # the stretch that takes the most
    last: int


def check_count(table: GainTable, samples: Samples) -> Finding:
    model, reference = table.model, samples.log.reference_soc
    rows = np.flatnonzero(np.isfinite(reference)) if reference is not None else np.empty(0, int)
    if len(rows) < 2:
        return not_tested(samples, CHECK, "The SOC itself is counted; it needs a reference SOC.")
    soc, counted = samples.soc[rows], samples.discharged.middle[rows]
    aged = _aged(table, samples)
    spread = (samples.discharged.half_width + aged)[rows]
    tolerance = model.tolerances.capacity
    ends = 2 * samples.reference_error * (1 + tolerance) + np.max(aged) / 2
    best = _explain(soc, counted, spread, ends, tolerance)
    if best.used <= 1 and np.ptp(soc) < _LEAST_MOVE:
        return not_tested(samples, CHECK, f"The SOC moves by only {100 * np.ptp(soc):.2g} points.")

    free = _explain(soc, counted, spread, ends, None)
    first, last = best.first, best.last
    moved, count = soc[last] - soc[first], counted[first] - counted[last]
    detail = f"The reference fits a capacity of {100 * free.capacity_ratio:.1f} % of the model's"
    detail += f"; the tolerance is {100 * tolerance:g} %."
    mend = (
        f"Correct cell.capacity_ah, or raise tolerances.capacity to "
        f"{at_least(abs(free.capacity_ratio - 1))}."
    )
    if free.used > 1:
        detail = "No constant capacity explains the reference."
        mend = (
            "Look for an offset in the current, or a leap in the reference. Else raise "
            f"errors.current_a, errors.current_share and the reference's error "
            f"{at_least(free.used)} times."
        )
    if best.used > 1:
        detail += (
            f" From {samples.time_s[rows[first]]:.10g} to {samples.time_s[rows[last]]:.10g} s, the "
            f"reference moves {100 * moved:+.2f} points and the count {100 * count:+.2f}."
        )
    # The stretch's miss is `used` times its allowance, of which the capacity takes a part.
    allowed = spread[last] - spread[first] + ends + tolerance * abs(moved)
    used = np.full(len(samples), np.nan)
    used[rows[last]] = best.used
    return judged(samples, CHECK, (used - 1) * allowed, "SOC", detail=detail, mend=mend, used=used)


def _aged(table: GainTable, samples: Samples) -> Array | float:
    """How far the capacity may have changed by each sample, as a share of the model's."""
    ageing = table.observer.interval and table.observer.interval.ageing
    if not ageing:
        return 0.0
    moved = np.abs(np.diff(samples.discharged.middle, prepend=0.0))
    years = (samples.time_s - samples.time_s[0]) / YEAR_S
    return np.asarray(ageing.per_cycle * np.cumsum(moved) / 2 + ageing.per_year * years)


def _explain(
    soc: Array, counted: Array, spread: Array, ends: float, tolerance: float | None
) -> _Explanation:
    """With no tolerance, the capacity is free."""
    best = _Explanation(0.0, 1.0, 0, len(soc) - 1)
    # Each row is [a, b, limit] of `a * c + b * used <= limit`.
    rows = [] if tolerance is None else [[1.0, -tolerance, 1.0], [-1.0, -tolerance, -1.0]]
    for _ in range(_MAX_STRETCHES):
        level = best.capacity_ratio * soc + counted
        miss, sign, first, last = max(
            _largest_rise(sign * level - best.used * spread, sign) for sign in (1, -1)
        )
        if miss <= (best.used + 1e-6) * ends:
            break
        allowed = spread[last] - spread[first] + ends
        moved, count = soc[last] - soc[first], counted[first] - counted[last]
        rows.append([sign * moved / allowed, -1.0, sign * count / allowed])
        program = np.array(rows)
        solved = linprog(
            [0, 1], program[:, :2], program[:, 2], bounds=[_CAPACITY_RATIOS, (0, None)]
        )
        if solved.x is None:  # a miss too vast for the solver
            return _Explanation(best.used + miss / allowed, best.capacity_ratio, first, last)
        best = _Explanation(float(solved.x[1]), float(solved.x[0]), first, last)
    return best


def _largest_rise(values: Array, sign: int) -> tuple[float, int, int, int]:
    """From any row to a later one: the rise, the given sign, and the two rows."""
    last = int(np.argmax(values - np.minimum.accumulate(values)))
    first = last - int(np.argmin(values[last::-1]))
    return float(values[last] - values[first]), sign, first, last
