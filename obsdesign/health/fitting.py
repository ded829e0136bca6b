"""The adaptation law: least squares over the memory, projected onto the factors' ranges."""

import math

from obsdesign.core.arrays import Array
from obsdesign.health.arrays import ANCHOR, BOUNDED_V2, CREEP_V2, FACTORS, PRODUCTS, HealthArrays
from obsdesign.health.voltage import DAMPING
from obsdesign.runtime.compiled import inlined

Vector = tuple[float, float, float]
Matrix = tuple[Vector, Vector, Vector]


@inlined
def clamp(value: float, low: float, high: float) -> float:
    return min(high, max(low, value))


@inlined
def reach(t: HealthArrays, i: int, factor: float) -> float:
    """The furthest that the true factor can be from this one."""
    return float(max(factor - t.factor_ranges[i][0], t.factor_ranges[i][1] - factor))


@inlined
def ratio_of(t: HealthArrays, s: Array, at: int) -> float:
    return _dot(_three(t.ratio_weights, 0), _three(s, at))


@inlined
def _three(row: Array, at: int) -> Vector:
    return row[at], row[at + 1], row[at + 2]


@inlined
def _dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inlined
def _less(b: Vector, h: Matrix, x: Vector) -> Vector:
    return b[0] - _dot(h[0], x), b[1] - _dot(h[1], x), b[2] - _dot(h[2], x)


@inlined
def _stiffened(h: Matrix, diagonal: Vector, scale: float) -> Matrix:
    return (
        (h[0][0] + scale * diagonal[0], h[0][1], h[0][2]),
        (h[1][0], h[1][1] + scale * diagonal[1], h[1][2]),
        (h[2][0], h[2][1], h[2][2] + scale * diagonal[2]),
    )


@inlined
def _solve(h: Matrix, b: Vector, free: Vector) -> Vector:
    """Solve the rows and columns of `h x = b` where `free` is 1; elsewhere `x` is 0."""
    h10, h20 = h[1][0] * free[1] * free[0], h[2][0] * free[2] * free[0]
    l10, l20 = h10 / h[0][0], h20 / h[0][0]
    d1, h21 = h[1][1] - l10 * h10, h[2][1] * free[2] * free[1] - l20 * h10
    l21 = h21 / d1
    y0 = b[0] * free[0]
    y1 = b[1] * free[1] - l10 * y0
    x2 = (b[2] * free[2] - l20 * y0 - l21 * y1) / (h[2][2] - l20 * h20 - l21 * h21)
    x1 = y1 / d1 - l21 * x2
    return y0 / h[0][0] - l10 * x1 - l20 * x2, x1, x2


@inlined
def _project(h: Matrix, pull: Vector, low: Vector, high: Vector) -> Vector:
    """The `x` between `low` and `high` that minimises `x'hx - 2 pull'x`.

    It lies inside one of the box's 27 faces, and is the only point that no descent moves.
    """
    best, least = (0.0, 0.0, 0.0), math.inf
    for face in range(27):
        a, b, c = face % 3, face // 3 % 3, face // 9
        fixed = ((0.0, low[0], high[0])[a], (0.0, low[1], high[1])[b], (0.0, low[2], high[2])[c])
        x = _solve(h, _less(pull, h, fixed), (1.0 * (a == 0), 1.0 * (b == 0), 1.0 * (c == 0)))
        inside = (
            clamp(fixed[0] + x[0], low[0], high[0]),
            clamp(fixed[1] + x[1], low[1], high[1]),
            clamp(fixed[2] + x[2], low[2], high[2]),
        )
        if face == 0 and inside == x:
            return x
        descent, moved = _less(pull, h, inside), 0.0
        for i in range(3):
            moved += abs(clamp(inside[i] + descent[i] / h[i][i], low[i], high[i]) - inside[i])
        if moved < least:
            best, least = inside, moved
    return best


@inlined
def fit(t: HealthArrays, s: Array) -> Vector:
    """Update the factors; return the excitation, the fit's RMS error and the bound on that."""
    at, anchor, box = PRODUCTS, _three(s, ANCHOR), t.factor_ranges
    g = ((s[at], s[at + 1], s[at + 3]), (s[at + 1], s[at + 2], s[at + 4]), _three(s, at + 3))
    m = (
        t.prior_v2[0] + DAMPING * g[0][0],
        t.prior_v2[1] + DAMPING * g[1][1],
        t.prior_v2[2] + DAMPING * g[2][2],
    )
    h = _stiffened(g, m, 1.0)
    low = (box[0][0] - anchor[0], box[1][0] - anchor[1], box[2][0] - anchor[2])
    high = (box[0][1] - anchor[0], box[1][1] - anchor[1], box[2][1] - anchor[2])
    cross = _three(s, at + 6)
    move = _project(h, _less(cross, g, anchor), low, high)
    bounded_v = t.doubt_filter_gain * math.sqrt(s[BOUNDED_V2])
    budget_v2 = (bounded_v + math.sqrt(s[CREEP_V2]) + t.doubt_drift_v) ** 2
    for i in range(3):
        s[FACTORS + i] = clamp(anchor[i] + move[i], box[i][0], box[i][1])
        budget_v2 += m[i] * reach(t, i, anchor[i]) ** 2
    factors, weights = _three(s, FACTORS), _three(t.ratio_weights, 0)
    left_v2 = s[at + 9] - _dot(factors, cross) - _dot(factors, _less(cross, g, factors))
    # The ranges say something too about a factor that the current hardly excites.
    stiff, share = _stiffened(h, _three(t.range_weights, 0), budget_v2), 1.0
    for i in range(3):
        share += t.range_weights[i] * reach(t, i, factors[i]) ** 2
    spread = share * _dot(weights, _solve(stiff, weights, (1.0, 1.0, 1.0)))
    return 1 / math.sqrt(spread * budget_v2), math.sqrt(max(0.0, left_v2)), math.sqrt(budget_v2)
