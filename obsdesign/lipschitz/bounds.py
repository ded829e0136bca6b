"""The quantities of a general model's proof, each rounded to its safe side.

docs/general-models-proof.md has the proof. A radius is `sqrt(e'Pe)`, with the active region's `P`.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cache
from itertools import product
from typing import Any

import numpy as np
from flint import arb, fmpq_mat

from obsdesign.core.arrays import Array
from obsdesign.core.rounding import ROUNDOFF
from obsdesign.lipschitz.model import SystemModel
from obsdesign.lipschitz.spec import Remainder
from obsdesign.lipschitz.table import SystemMode, SystemProof, SystemTables
from obsdesign.model.enclosures import DOUBLE_SLACK, upper
from obsdesign.proof.exact import Exact, diagonal, matrix, sqrt_above

_UP = 1 + DOUBLE_SLACK  # covers the rounding of sums and products of positive doubles
_UNDERFLOW = 2.0**-120  # of float32, in all of one correction, even if flushed to zero


def reached_regions(
    model: SystemModel, modes: Sequence[SystemMode], index: int, error_limit: float
) -> range:
    """Those that the segment from the estimate to the truth can touch while a mode is active."""
    mode, limit = modes[index], Fraction(error_limit)
    enter = [Fraction(end) for end in mode.enter]
    low = min(enter[0], Fraction(mode.leave[0])) - limit
    high = max(enter[1], Fraction(mode.leave[1])) + limit
    if mode.dwell_samples > 1:
        if model.scheduling_rate_per_s is None:
            return range(len(modes))
        # The truth was within the limit of the entry, has moved since, and has the estimate near.
        held_s = (mode.dwell_samples - 1) * Fraction(model.sample_time_s)
        strayed = 2 * limit + held_s * Fraction(model.scheduling_rate_per_s)
        low, high = min(low, enter[0] - strayed), max(high, enter[1] + strayed)
    edges = [Fraction(region.range[0]) for region in model.regions[1:]]
    first = 0 if index == 0 else sum(edge < low for edge in edges)
    last = len(edges) if index == len(edges) else sum(edge <= high for edge in edges)
    return range(first, last + 1)


def _largest_change(linear: Array, remainder: Remainder, limits: Array) -> Array:
    """How far each row of a model's function can differ between the estimate and the truth."""
    slopes = np.maximum(np.abs(linear + remainder.low), np.abs(linear + remainder.high))
    return np.asarray(slopes @ limits + remainder.radius * math.hypot(*limits))


def guard_needs(model: SystemModel, error_limits: Sequence[float]) -> tuple[Array, Array]:
    """How far a prediction can lie beyond each state's range, and each reading from its own."""
    whole, limits = model.system_over(range(len(model.regions))), np.abs(error_limits)
    beyond = _largest_change(whole.a, whole.dynamics, limits)
    beyond += [state.disturbance for state in model.states]
    innovations = _largest_change(whole.c, whole.outputs, limits)
    innovations += [output.disturbance for output in model.outputs]
    # The runtime rounds the innovation before it compares it.
    return np.maximum(beyond, limits) * _UP, innovations * (1 + 2 * ROUNDOFF)


def step_rounding(observer: SystemTables, mode: SystemMode) -> Array:
    """What float32 can add to each state in one step that has passed the guards.

    Each term of the correction is rounded as a difference, as a product and in each partial sum.
    The new estimate is rounded once, and again if it is saved.
    """
    correction = np.abs(mode.gain) @ np.abs(observer.innovation_limits)
    estimate = np.abs(observer.plausible_states).max(axis=1) + correction
    roundings = (len(observer.innovation_limits) + 1) * correction + 2 * estimate
    # Either factor of a product may be flushed.
    factors = np.abs(mode.gain).sum(axis=1) + np.abs(observer.innovation_limits).sum()
    flushed = _UNDERFLOW * (1 + factors)
    return np.asarray(1.001 * ROUNDOFF * roundings + flushed)


def _fraction(value: Any) -> Fraction:
    return Fraction(int(value.p), int(value.q))


@cache
def _sign_products(count: int) -> Exact:
    """A row for each corner with a positive first sign: the products of every two of its signs."""
    corners = [np.array((1, *signs)) for signs in product((1, -1), repeat=count - 1)]
    return fmpq_mat([np.outer(corner, corner).ravel().tolist() for corner in corners])


def _farthest_corner(lyapunov: Exact, columns: Exact) -> float:
    """The largest radius of `columns @ signs`. It is convex and even, so half the corners do."""
    gram = columns.transpose() * lyapunov * columns
    values = _sign_products(gram.nrows()) * fmpq_mat(gram.nrows() ** 2, 1, gram.entries())
    return sqrt_above(_fraction(max(values.entries())))


@dataclass(frozen=True)
class Radii:
    """After `k` samples the radius is at most `settled + fading**k * max(0, first - settled)`."""

    first: float
    settled: float  # infinite, unless `fading` is below 1
    fading: float
    widths: tuple[float, ...]  # each state's largest error at a radius of 1
    pushes: tuple[float, ...]  # what the disturbances add in one step, in each region

    def errors_from(self, samples: int) -> list[float]:
        """Each state's largest error at that sample and at every later one."""
        radius = arb(self.settled)
        if self.first > self.settled:
            radius += arb(self.fading) ** samples * (arb(self.first) - self.settled)
        return [upper(radius * width) for width in self.widths]


def find_radii(model: SystemModel, observer: SystemTables, proof: SystemProof) -> Radii:
    """It takes the proof's decay rate and jump as true, and its matrices as positive definite."""
    states = range(len(model.states))
    firsts, pushes, widths = [], [], []
    for mode, evidence in zip(observer.regions, proof.regions, strict=True):
        lyapunov, rounding = matrix(evidence.lyapunov), step_rounding(observer, mode)
        inverse = lyapunov.inv()
        widths.append([sqrt_above(_fraction(inverse[i, i])) for i in states])
        first = (rounding + [state.first_error for state in model.states]) * _UP
        firsts.append(_farthest_corner(lyapunov, diagonal(first.tolist())))
        own = np.diag((rounding + [state.disturbance for state in model.states]) * _UP)
        sensed = [Fraction(output.disturbance) for output in model.outputs]
        columns = [
            own[i].tolist() + [Fraction(g) * v for g, v in zip(mode.gain[i], sensed, strict=True)]
            for i in states
        ]
        pushes.append(_farthest_corner(lyapunov, matrix(columns)))

    # Every region that is entered is used for a step, whatever its timer.
    stay = max(1, min(mode.dwell_samples for mode in observer.regions))
    exponent, jump = arb(proof.decay_rate_per_s) * model.sample_time_s, arb(proof.jump)
    settled = arb(max(pushes)) / -(-exponent).expm1()
    fading = upper((jump.log() / stay - exponent).exp())
    if proof.jump > 1:
        # The radius at an entry that one stay and one jump give back.
        kept = (-exponent * stay).exp()
        settled *= jump * (1 - kept) / (1 - jump * kept)
    return Radii(
        max(firsts),
        upper(settled) if fading < 1 else math.inf,
        fading,
        tuple(np.max(widths, axis=0).tolist()),
        tuple(pushes),
    )
