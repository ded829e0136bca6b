"""Convex programs built from terms that cvxpy compiles only once.

A design solves hundreds of programs that repeat a few small constraints with other numbers, and
cvxpy takes far longer to compile each than the solver takes to solve it. So a *term* is a
function that writes one such constraint, or one part of the cost, in cvxpy. It is compiled with
its numbers as parameters, and a program is any number of copies of terms that share unknowns.
"""

import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import cache
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from obsdesign.core.arrays import Array
from obsdesign.solvers.affine import affine_data
from obsdesign.solvers.cones import Cones, Sizes

Indices: TypeAlias = NDArray[np.intp]
#: Returns cvxpy constraints and `Minimize` terms, which must keep to cvxpy's rules for parameters.
Term: TypeAlias = Callable[..., list[Any]]


@dataclass(frozen=True)
class Unknowns:
    """An array of a program's unknowns, each given by its place in the solution."""

    places: Indices

    def __getitem__(self, index: Any) -> "Unknowns":
        return Unknowns(self.places[index])


@dataclass(frozen=True)
class _Slot:
    """The kind of a term's argument, which is all that its compiled form depends on."""

    unknown: bool
    shape: tuple[int, ...]


@dataclass(frozen=True)
class _Entries:
    """The entries of a matrix that can be other than zero, as affine in the parameters."""

    rows: Indices
    columns: Indices
    weights: Array  # [constant and parameters, entry]


@dataclass(frozen=True)
class _Compiled:
    sizes: Sizes
    columns: int  # the elements of the unknown arguments, and then those that cvxpy adds
    quadratic: _Entries
    cost: _Entries
    matrix: _Entries
    offset: Array  # [constant and parameters, row]


class Program:
    """Minimise the sum of the terms' costs under all their constraints."""

    def __init__(self) -> None:
        self.size = 0
        self.solution: Array | None = None
        self._added: list[tuple[Term, dict[str, Any], Array | None]] = []

    def unknowns(self, *shape: int) -> Unknowns:
        self.size += math.prod(shape)
        return Unknowns(np.arange(self.size - math.prod(shape), self.size).reshape(shape))

    def symmetric(self, count: int, order: int) -> Unknowns:
        """`count` symmetric matrices."""
        upper, place = np.triu_indices(order), np.zeros((order, order), dtype=np.intp)
        place[upper] = place[upper[::-1]] = np.arange(len(upper[0]))
        return self.unknowns(count, len(upper[0]))[:, place]

    def add(self, term: Term, *, balance: Array | None = None, **arguments: Any) -> None:
        """Add one copy of a term per row of its arguments; a single row serves every copy.

        `Unknowns` reach the term as variables, arrays as parameters, and the rest as they are, at
        the price of one compilation per value. With `balance`, the term must be one matrix
        inequality, and each copy's `M` becomes `diag(balance) M diag(balance)`.
        """
        self._added.append((term, arguments, balance))

    def value(self, unknowns: Unknowns) -> Array:
        assert self.solution is not None
        return self.solution[unknowns.places]

    def cones(self, solver: str) -> Cones:
        """The whole program in the form that a solver takes."""
        width, height, parts = self.size, 0, []
        kinds, offsets, socs, psds = [], [], list[int](), list[int]()
        for term, arguments, balance in self._added:
            slots = tuple((name, _slot(value)) for name, value in arguments.items())
            compiled = _compile(term, slots, solver)
            numbers, places = _rows(arguments)
            copies, sizes = len(numbers), compiled.sizes
            added = compiled.columns - places.shape[1]
            fresh = np.arange(width, width + copies * added).reshape(copies, added)
            columns = np.concatenate([places, fresh], axis=1)
            rows = height + np.arange(copies * len(sizes.kinds)).reshape(copies, len(sizes.kinds))
            width, height = width + fresh.size, height + rows.size
            squares, cost, matrix = compiled.quadratic, compiled.cost, compiled.matrix
            entries, offset = _mix(numbers, matrix.weights), _mix(numbers, compiled.offset)
            if balance is not None:
                scale = _congruence(balance, solver)
                entries, offset = entries * scale[:, matrix.rows], offset * scale
            parts.append(
                [
                    _mix(numbers, squares.weights),
                    columns[:, squares.rows],
                    columns[:, squares.columns],
                    _mix(numbers, cost.weights),
                    columns[:, cost.columns],
                    entries,
                    rows[:, matrix.rows],
                    columns[:, matrix.columns],
                ]
            )
            offsets.append(offset.ravel())
            kinds.append(sizes.kinds[None].repeat(copies, 0).ravel())
            socs += sizes.soc * copies
            psds += sizes.psd * copies
        p, p_rows, p_columns, c, c_columns, a, a_rows, a_columns = (
            np.concatenate([block.ravel() for block in blocks])
            for blocks in zip(*parts, strict=True)
        )
        # Solvers want the rows ordered by their kind of cone.
        kind = np.concatenate(kinds)
        order, moved = np.argsort(kind, kind="stable"), np.empty(height, dtype=np.intp)
        moved[order] = np.arange(height)
        return Cones(
            _sparse(p, p_rows, p_columns, (width, width)),
            np.bincount(c_columns, c, width).astype(np.float64),
            _sparse(a, moved[a_rows], a_columns, (height, width)),
            np.concatenate(offsets)[order],
            Sizes(int(np.sum(kind == 0)), int(np.sum(kind == 1)), tuple(socs), tuple(psds)),
        )


def _sparse(values: Array, rows: Indices, columns: Indices, shape: tuple[int, int]) -> Any:
    """Entries in one place add up."""
    from scipy import sparse

    matrix = sparse.csc_array((values, (rows, columns)), shape=shape)
    matrix.eliminate_zeros()
    return matrix


def _slot(value: Any) -> Hashable:
    if isinstance(value, Unknowns):
        return _Slot(True, value.places.shape[1:])
    return _Slot(False, value.shape[1:]) if isinstance(value, np.ndarray) else value


def _rows(arguments: dict[str, Any]) -> tuple[Array, Indices]:
    """Per copy, a one and then its parameters, and the places of its unknowns."""
    numbers = [np.ones(1), *(v for v in arguments.values() if isinstance(v, np.ndarray))]
    places = [v.places for v in arguments.values() if isinstance(v, Unknowns)]
    (copies,) = {len(part) for part in (*numbers, *places)} - {1} or {1}

    def joined(parts: list[Any]) -> Any:
        flat = [part.reshape(len(part), math.prod(part.shape[1:])) for part in parts]
        return np.concatenate([p if len(p) == copies else p.repeat(copies, 0) for p in flat], 1)

    return joined(numbers), joined(places)


def _mix(numbers: Array, weights: Array) -> Array:
    # Unlike BLAS, this adds in an order that does not depend on the number of threads.
    return np.asarray(np.einsum("cp,pe->ce", numbers, weights))


def _congruence(balance: Array, solver: str) -> Array:
    """Per copy, the factor on each stored entry of a symmetric matrix."""
    triangle = np.tril_indices if solver == "clarabel" else np.triu_indices
    rows, columns = triangle(balance.shape[1])
    return np.asarray(balance[:, rows] * balance[:, columns])


@cache
def _compile(term: Term, slots: tuple[tuple[str, Any], ...], solver: str) -> _Compiled:
    import cvxpy as cp

    arguments = dict(slots)
    variables, parameters = [], []
    for name, slot in slots:
        if isinstance(slot, _Slot) and slot.unknown:
            arguments[name] = cp.Variable(slot.shape)
            variables.append(arguments[name])
        elif isinstance(slot, _Slot):
            arguments[name] = cp.Parameter(slot.shape)
            parameters.append(arguments[name])
    parts = term(**arguments)
    costs = [part for part in parts if isinstance(part, cp.Minimize)]
    constraints = [part for part in parts if not isinstance(part, cp.Minimize)]
    problem = cp.Problem(sum(costs, cp.Minimize(0)), constraints)
    sizes, data = affine_data(problem, variables, parameters, quadratic=solver != "picos")
    rows = np.arange(len(sizes.kinds)) if solver == "clarabel" else _lower_triangles(sizes)
    return _Compiled(
        sizes,
        data.cost.shape[2],
        _entries(data.quadratic),
        _entries(data.cost),
        _entries(data.matrix[:, rows]),
        data.offset[:, rows],
    )


def _lower_triangles(sizes: Sizes) -> Indices:
    """Clarabel's rows in the order of SCS, which stores the other triangle of each matrix."""
    parts = [np.flatnonzero(sizes.kinds < 3)]
    for order in sizes.psd:
        row, column = np.triu_indices(order)
        parts.append(sum(map(len, parts)) + column * (column + 1) // 2 + row)
    return np.concatenate(parts)


def _entries(weights: Array) -> _Entries:
    rows, columns = np.nonzero(weights.any(axis=0))
    return _Entries(rows, columns, np.ascontiguousarray(weights[:, rows, columns]))
