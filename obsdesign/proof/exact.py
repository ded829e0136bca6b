"""Matrix questions decided in rational arithmetic."""

import math
from collections.abc import Iterable, Sequence
from fractions import Fraction
from typing import Any, TypeAlias

from flint import fmpq, fmpq_mat

Exact: TypeAlias = Any  # a flint.fmpq_mat
Real: TypeAlias = float | Fraction


def rational(value: Real) -> Any:
    return fmpq(*value.as_integer_ratio())


def matrix(rows: Iterable[Iterable[Real]]) -> Exact:
    return fmpq_mat([[rational(value) for value in row] for row in rows])


def diagonal(values: Sequence[Real]) -> Exact:
    return matrix([[v if i == j else 0 for j in range(len(values))] for i, v in enumerate(values)])


def is_semidefinite(symmetric: Exact) -> bool:
    """Decide `x' M x >= 0` for all x, by symmetric Gaussian elimination (LDL')."""
    rows = symmetric.tolist()
    for k, pivot_row in enumerate(rows):
        pivot = pivot_row[k]
        if pivot < 0 or (pivot == 0 and any(value != 0 for value in pivot_row[k:])):
            return False
        for i in range(k + 1, len(rows)):
            if pivot_row[i] != 0:
                factor = pivot_row[i] / pivot
                for j in range(i, len(rows)):
                    rows[i][j] -= factor * pivot_row[j]
    return True


def is_positive_definite(square: Exact) -> bool:
    return bool(square == square.transpose() and is_semidefinite(square) and square.det() != 0)


def quadratic_form(square: Exact, vector: Iterable[Real]) -> Fraction:
    row = matrix([vector])
    value = (row * square * row.transpose())[0, 0]
    return Fraction(int(value.p), int(value.q))


def sqrt_above(value: Fraction) -> float:
    """A double that is at least the square root of `value`."""
    if value == 0:
        return 0.0
    return math.inf if value > 1e300 else math.sqrt(float(value) + 1e-300) * (1 + 2.0**-50)
