"""A solver's data for a cvxpy problem, as affine functions of the problem's parameters."""

from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from obsdesign.core.arrays import Array
from obsdesign.solvers.cones import Sizes

_PROBE = 2.0**200  # a constant vanishes beside it, so each weight comes back to the last bit


class Affine(NamedTuple):
    """Clarabel's data. The first axis has the constant, and then each element of each parameter.

    The columns are the elements of the variables, and then those that cvxpy adds.
    """

    quadratic: Array
    cost: Array
    matrix: Array
    offset: Array


def affine_data(
    problem: Any, variables: list[Any], parameters: list[Any], quadratic: bool
) -> tuple[Sizes, Affine]:
    """Without `quadratic`, squares in the cost become cones."""
    numbers = np.sqrt(2.0 + np.arange(_size(parameters)))  # all different, so a mix-up shows
    _assign(parameters, numbers)
    data = _solver_data(problem, quadratic)
    # The tensors are undocumented, so they count only if they give the documented data.
    with suppress(Exception):
        found, columns = _from_tensors(data, variables, parameters)
        if all(
            np.allclose(np.einsum("p,p...", np.r_[1, numbers], part), expected, 1e-9, 1e-9)
            for part, expected in zip(found, _dense(data, columns), strict=True)
        ):
            return Sizes.of(data), found
    return Sizes.of(data), _by_probing(problem, variables, parameters, quadratic)


def _from_tensors(
    data: dict[str, Any], variables: list[Any], parameters: list[Any]
) -> tuple[Affine, list[int]]:
    """Read from what cvxpy keeps to apply parameters, with the order of the columns."""
    reduced, width, height = data["param_prob"], len(data["c"]), len(data["b"])
    numbers = [-1, *_places(parameters, reduced.param_id_to_col)]  # the constant is stored last
    columns = _places(variables, reduced.var_id_to_col)
    columns += sorted(set(range(width)) - set(columns))

    def unfold(tensor: Any, *shape: int) -> Array:
        """As `[number, row, column]`. A column after the last unknown's holds the offsets."""
        return np.asarray(
            tensor.toarray()[:, numbers].T.reshape(len(numbers), *shape).swapaxes(1, 2)
        )

    linear = reduced.q if hasattr(reduced, "q") else reduced.c  # its name in older releases
    cost, matrix = unfold(linear, width + 1, 1), unfold(reduced.A, width + 1, height)
    squares = np.zeros((len(numbers), width, width))
    if "P" in data:
        squares = unfold(reduced.P, width, width)[:, columns][:, :, columns]
    return Affine(squares, cost[:, :, columns], -matrix[:, :, columns], matrix[:, :, -1]), columns


def _by_probing(
    problem: Any, variables: list[Any], parameters: list[Any], quadratic: bool
) -> Affine:
    """The same from the documented data alone, asked for once per number: twice as slow."""
    import cvxpy as cp

    # A price on each element of a variable shows which column cvxpy gives it.
    prices = [cp.Parameter(variable.shape) for variable in variables]
    priced = sum(cp.sum(cp.multiply(*pair)) for pair in zip(prices, variables, strict=True))
    problem = cp.Problem(problem.objective + cp.Minimize(priced), problem.constraints)
    count, marks = _size(parameters), np.arange(1, _size(prices) + 1)

    def data_at(numbers: Array, marked: bool = False) -> dict[str, Any]:
        _assign([*parameters, *prices], _PROBE * np.r_[numbers, marked * marks])
        return _solver_data(problem, quadratic)

    base = data_at(np.zeros(count))
    shown = data_at(np.zeros(count), marked=True)["c"] - base["c"]
    columns = np.argsort(np.where(shown == 0, np.inf, shown), kind="stable").tolist()
    probes = [_dense(data, columns) for data in (base, *map(data_at, np.eye(count)))]
    return Affine._make(
        np.array([constant, *((part - constant) / _PROBE for part in parts)])
        for constant, *parts in zip(*probes, strict=True)
    )


def _solver_data(problem: Any, quadratic: bool) -> dict[str, Any]:
    options = {"use_quad_obj": quadratic}
    return dict(problem.get_problem_data("CLARABEL", enforce_dpp=True, solver_opts=options)[0])


def _dense(data: dict[str, Any], columns: list[int]) -> list[Array]:
    """In the order of `Affine`'s fields."""
    squares = data["P"].toarray() if "P" in data else np.zeros((len(columns), len(columns)))
    cost, matrix = data["c"][None, columns], data["A"].toarray()[:, columns]
    return [squares[columns][:, columns], cost, matrix, data["b"]]


def _size(leaves: list[Any]) -> int:
    return sum(leaf.size for leaf in leaves)


def _assign(parameters: list[Any], numbers: Array) -> None:
    for parameter in parameters:
        parameter.value = numbers[: parameter.size].reshape(parameter.shape)
        numbers = numbers[parameter.size :]


def _places(leaves: list[Any], starts: dict[int, int]) -> list[int]:
    """Where cvxpy keeps each element, listed by rows; cvxpy itself goes by columns."""
    return [
        starts[leaf.id] + int(place)
        for leaf in leaves
        for place in np.arange(leaf.size).reshape(leaf.shape, order="F").flat
    ]
