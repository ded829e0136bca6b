"""Linear algebra over the three factors, for the kernel."""

from typing import NamedTuple

from obsdesign.core.arrays import Array
from obsdesign.runtime.compiled import inlined
from obsdesign.runtime.sampling import LARGEST


class Vector(NamedTuple):
    """A number for each factor: that of R0, of the RC resistances, and of their speed."""

    r0: float
    rc: float
    speed: float


class Matrix(NamedTuple):
    """A symmetric matrix, as a row for each factor."""

    r0: Vector
    rc: Vector
    speed: Vector


@inlined
def clamp(value: float, low: float, high: float) -> float:
    """NaN becomes `low`."""
    return min(high, max(low, value))


@inlined
def vector_of(row: Array) -> Vector:
    return Vector(row[0], row[1], row[2])


@inlined
def dot(a: Vector, b: Vector) -> float:
    return a.r0 * b.r0 + a.rc * b.rc + a.speed * b.speed


@inlined
def each_times(a: Vector, b: Vector) -> Vector:
    return Vector(a.r0 * b.r0, a.rc * b.rc, a.speed * b.speed)


@inlined
def add_scaled(a: Vector, scale: float, b: Vector) -> Vector:
    """a + scale b"""
    return Vector(a.r0 + scale * b.r0, a.rc + scale * b.rc, a.speed + scale * b.speed)


@inlined
def into_box(x: Vector, low: Vector, high: Vector) -> Vector:
    return Vector(
        clamp(x.r0, low.r0, high.r0),
        clamp(x.rc, low.rc, high.rc),
        clamp(x.speed, low.speed, high.speed),
    )


@inlined
def distance(a: Vector, b: Vector) -> float:
    return abs(a.r0 - b.r0) + abs(a.rc - b.rc) + abs(a.speed - b.speed)


@inlined
def residual(b: Vector, h: Matrix, x: Vector) -> Vector:
    """b - h x"""
    return Vector(b.r0 - dot(h.r0, x), b.rc - dot(h.rc, x), b.speed - dot(h.speed, x))


@inlined
def plus_diagonal(h: Matrix, scale: float, diagonal: Vector) -> Matrix:
    return Matrix(
        Vector(h.r0.r0 + scale * diagonal.r0, h.r0.rc, h.r0.speed),
        Vector(h.rc.r0, h.rc.rc + scale * diagonal.rc, h.rc.speed),
        Vector(h.speed.r0, h.speed.rc, h.speed.speed + scale * diagonal.speed),
    )


@inlined
def solve(h: Matrix, b: Vector, loose: Vector) -> Vector:
    """Solve the rows and columns of h x = b where `loose` is 1, by LDL; elsewhere x is 0."""
    h10 = h.rc.r0 * loose.rc * loose.r0
    h20 = h.speed.r0 * loose.speed * loose.r0
    l10 = h10 / h.r0.r0
    l20 = h20 / h.r0.r0
    d1 = h.rc.rc - l10 * h10
    h21 = h.speed.rc * loose.speed * loose.rc - l20 * h10
    l21 = h21 / d1
    d2 = h.speed.speed - l20 * h20 - l21 * h21
    first = b.r0 * loose.r0
    second = b.rc * loose.rc - l10 * first
    speed = (b.speed * loose.speed - l20 * first - l21 * second) / d2
    rc = second / d1 - l21 * speed
    return Vector(first / h.r0.r0 - l10 * rc - l20 * speed, rc, speed)


@inlined
def _one_if(condition: bool) -> float:
    if condition:
        return 1.0
    return 0.0


@inlined
def _where(face: int, side: int) -> Vector:
    """1 for each factor on this side in a face of the box: 0 is inside, 1 low and 2 high."""
    r0 = _one_if(face % 3 == side)
    rc = _one_if(face // 3 % 3 == side)
    return Vector(r0, rc, _one_if(face // 9 == side))


@inlined
def project(h: Matrix, pull: Vector, low: Vector, high: Vector) -> Vector:
    """The x between `low` and `high` that minimises x'hx - 2 pull'x.

    It lies inside one of the box's 27 faces, and is the only point that no descent moves.
    """
    best = Vector(0.0, 0.0, 0.0)
    least = LARGEST
    for face in range(27):
        fixed = each_times(_where(face, 1), low)
        fixed = add_scaled(fixed, 1.0, each_times(_where(face, 2), high))
        x = add_scaled(fixed, 1.0, solve(h, residual(pull, h, fixed), _where(face, 0)))
        inside = into_box(x, low, high)
        if face == 0 and distance(inside, x) <= 0.0:
            return x
        left = residual(pull, h, inside)
        descent = Vector(left.r0 / h.r0.r0, left.rc / h.rc.rc, left.speed / h.speed.speed)
        moved = distance(into_box(add_scaled(inside, 1.0, descent), low, high), inside)
        if moved < least:
            best = inside
            least = moved
    return best
