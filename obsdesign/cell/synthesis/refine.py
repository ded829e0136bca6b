"""Choose the regions: cut SOC finely, then merge neighbours that gain nothing apart."""

from itertools import pairwise, product

import numpy as np

from obsdesign.cell.synthesis.plan import Partition
from obsdesign.cell.synthesis.problem import Problem
from obsdesign.cell.synthesis.tuning import Tuner
from obsdesign.cell.synthesis.weights import WeightProgram
from obsdesign.cell.table import MAX_REGIONS
from obsdesign.core.arrays import Array
from obsdesign.core.rounding import float32_above

_FINEST_WIDTH = 0.02
_ALLOWED_LOSS = np.array([1.01, 1.15])  # of the bound near the truth, and from any start
_ALLOWED_GAIN_CHANGE = 0.12

Span = tuple[float, float]


def choose_partition(problem: Problem, tuner: Tuner, rate: float) -> Partition:
    """The user's regions, or the fewest that keep the bound and the preferred gains."""
    if problem.options.inner_edges is not None:
        return problem.partition(problem.starting_edges)
    fixed = problem.starting_edges if problem.options.count_in_bands else [0.0, 1.0]
    edges = fine_edges(problem.starting_edges)
    allowed = _ALLOWED_LOSS * _bounds(problem, list(pairwise(edges)), rate).max(axis=0)
    costs: dict[Span, float] = {}
    while True:
        problem.progress(f"Merging regions ({len(edges) - 1} left)")
        spans = [(edges[i - 1], edges[i + 1]) for i in range(1, len(edges) - 1)]
        spans = [span for span, edge in zip(spans, edges[1:-1], strict=True) if edge not in fixed]
        new = {
            span: _gain_change(problem, tuner, span, rate) for span in spans if span not in costs
        }
        similar = [span for span, change in new.items() if change <= _ALLOWED_GAIN_CHANGE]
        costs |= dict.fromkeys(new, np.inf)
        for span, bounds in zip(similar, _bounds(problem, similar, rate), strict=True):
            costs[span] = new[span] if (bounds <= allowed).all() else np.inf
        before = len(edges)
        for low, high in sorted((s for s in spans if costs[s] < np.inf), key=costs.__getitem__):
            if low in edges and high in edges and edges.index(high) == edges.index(low) + 2:
                del edges[edges.index(low) + 1]
        if len(edges) == before:
            return problem.partition(edges)


def fine_edges(coarse: list[float]) -> list[float]:
    width = max(_FINEST_WIDTH, 1 / max(1, MAX_REGIONS - len(coarse)))
    parts = [
        np.linspace(a, b, max(1, round((b - a) / width)) + 1)[:-1] for a, b in pairwise(coarse)
    ]
    return [*np.round(np.concatenate(parts), 3).tolist(), 1.0]


def _bounds(problem: Problem, spans: list[Span], rate: float) -> Array:
    """Per span, the least bound for errors near the floor and for any error."""
    largest = problem.spec.largest_soc_error
    held = [problem.partition([]).widen(span) for span in spans]
    bounds = np.zeros((len(spans), 2))
    for column, limit in enumerate((min(largest, 1.5 * problem.floor), largest)):
        conditions = problem.mode_conditions(held, float32_above(limit))
        if conditions:
            reached = WeightProgram(problem, conditions, rate).tightest()[1]
            np.maximum.at(bounds[:, column], [mode.region for mode in conditions], reached)
    return bounds


def _gain_change(problem: Problem, tuner: Tuner, span: Span, rate: float) -> float:
    """How far the preferred gain of any third of the span is from that of the whole.

    The search stops at the first change that is too large.
    """
    # Outside the SOC range the estimate only has to find its way back.
    low, high = problem.spec.cell.soc_range
    weight = 0.3 if span[1] <= low or span[0] >= high else 1.0
    spread, worst = tuner.spread(rate), 0.0
    thirds = pairwise(np.linspace(*span, 4).tolist())
    for band, third in product(range(problem.lookup.bands), thirds):
        whole, part = (tuner.prefer(band, each, spread) for each in (span, third))
        change = float(np.linalg.norm((part.weights - whole.weights) * part.price))
        worst = max(worst, weight * change)
        if worst > _ALLOWED_GAIN_CHANGE:
            break
    return worst
