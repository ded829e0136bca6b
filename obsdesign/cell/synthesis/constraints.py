"""The constraints and costs that designs repeat, each written once in cvxpy.

`>>` constrains a matrix's symmetric part, and every matrix here is symmetric. Import this module
where it is used: cvxpy takes half a second to load.
"""

from typing import Any

import cvxpy as cp
import numpy as np

Terms = list[Any]


def cost(value: Any, price: Any) -> Terms:
    return [cp.Minimize(cp.sum(cp.multiply(price, value)))]


def priced_distance(value: Any, price: Any, priced_target: Any) -> Terms:
    return [cp.Minimize(cp.sum_squares(cp.multiply(price, value) - priced_target))]


def at_most(value: Any, factors: Any, limit: Any) -> Terms:
    return [cp.sum(cp.multiply(factors, value)) <= limit]


def within(value: Any, size: Any) -> Terms:
    return [-size <= value, value <= size]


def pull(
    weights: Any, sizes: Any, speed: Any, bound: Any, rise: Any, distance: Any, drift: Any
) -> Terms:
    """At one corner, the correction outweighs the errors wherever the error passes `bound`."""
    return [rise @ weights - cp.sum(sizes) - drift >= speed * (distance - bound)]


def above(lyapunov: Any, least: Any) -> Terms:
    return [lyapunov >> least]


def near_hub(lyapunov: Any, hub: Any, least: Any, most: Any) -> Terms:
    return [lyapunov >> least * hub, most * hub >> lyapunov]


def pausable(lyapunov: Any, loss: Any) -> Terms:
    """The RC block contracts without a correction."""
    return [cp.multiply(loss, lyapunov[:-1, :-1]) >> 0]


def pause_rise(lyapunov: Any, rise: Any, loss: Any, kept_push: Any, push_square: Any) -> Terms:
    """`rise` is at least what a push on the RC voltages adds to V, net of their decay."""
    block = lyapunov[:-1, :-1]
    cross = cp.sum(cp.multiply(kept_push, block), axis=1, keepdims=True)
    spare = rise - cp.sum(cp.multiply(push_square, block), keepdims=True)
    return [cp.bmat([[cp.multiply(loss, block), cross], [cross.T, spare]]) >> 0]


def decoupled(lyapunov: Any) -> Terms:
    return [lyapunov[-1, :-1] == 0]


def gain_cap(lyapunov: Any, column: Any, per_cap: Any) -> Terms:
    """`L'PL <= cap^2` caps the SOC gain, because `e'Pe >= e_z^2`."""
    return [cp.bmat([[lyapunov, per_cap * column], [per_cap * column.T, np.ones((1, 1))]]) >> 0]


def shared_allowance(allowance: Any, parts: Any, square: Any) -> Terms:
    """Two pushes along one direction act as one, which keeps the LMI small at no loss."""
    return [cp.diag(parts) >> allowance * square]


def disturbance(unknowns: Any, allowances: Any, spread: Any, pushes: Any) -> Terms:
    """`spread >= B inv(T) B'`, with the pushes `B` weighted by `P` and `T` their allowances.

    `unknowns` is `P`, followed by `Y = PL` if the gain is free.
    """
    pushed = unknowns @ pushes
    return [cp.bmat([[spread, pushed], [pushed.T, cp.diag(allowances)]]) >> 0]


def contraction(
    unknowns: Any, spread: Any, jitter: Any, motion: Any, radius: Any, ticks: Any, margin: float
) -> Terms:
    """The invariant-ellipsoid LMI at one corner of the slopes, in the delta operator.

    Its rows for the pushes are the same at each corner, so their Schur complement `spread` stands
    in for them. The multipliers for `jitter` are paid for out of the decay.
    """
    lyapunov, moved = unknowns[:, : unknowns.shape[0]], unknowns @ motion
    spare = -moved - moved.T - margin * lyapunov - cp.diag(cp.multiply(radius, jitter))
    block = [[spare - spread, moved.T + spread], [moved + spread, ticks * lyapunov - spread]]
    return [cp.bmat(block) >> 0]
