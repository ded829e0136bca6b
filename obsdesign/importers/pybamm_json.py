"""Parameter files of PyBOP and PyBaMM, read as data: nothing in them is imported or run."""

import json
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from obsdesign.core.arrays import Array
from obsdesign.core.errors import InputError
from obsdesign.files.text import read_text
from obsdesign.importers.source import AXES, Quantity

_MAX_MEGABYTES = 16
_MAX_TERMS = 1000
_MAX_TABLES = 16
_MAX_DEPTH = 100
_OPERATIONS: dict[str, np.ufunc] = {
    "Addition": np.add,
    "Subtraction": np.subtract,
    "Multiplication": np.multiply,
    "Division": np.divide,
    "Power": np.power,
    "Minimum": np.minimum,
    "Maximum": np.maximum,
    "Negate": np.negative,
    "AbsoluteValue": np.abs,
    **{name: getattr(np, name.lower()) for name in ("Exp", "Log", "Sqrt", "Sin", "Cos", "Tanh")},
}

Term = Callable[[Mapping[str, Array]], Any]  # from the axes by name


def load(path: Path) -> dict[str, Any]:
    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(dict(pairs)) < len(pairs):
            raise ValueError("a key appears twice")
        return dict(pairs)

    text = read_text(path, max_megabytes=_MAX_MEGABYTES)
    try:
        data = json.loads(text, object_pairs_hook=unique, parse_int=float)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not valid JSON ({error}); correct it.") from None
    if not isinstance(data, dict):
        raise InputError(f'{path}: expected parameters by name, such as {{"R0 [Ohm]": 0.01}}.')
    return data


def quantity(
    origin: str, values: Mapping[str, Any], key: str, arguments: tuple[str, ...]
) -> Quantity:
    """A number, or an expression as `ParameterValues.to_json` writes it."""
    parser = _Parser(values, arguments)
    try:
        term = parser.term(values[key], {}, 0)
    except (ValueError, TypeError, KeyError, IndexError, AttributeError) as error:
        reason = f"no {error}" if isinstance(error, KeyError) else str(error)
        raise InputError(
            f"{origin}: {key!r} cannot be read ({reason[:200]}); give a number, or load the file "
            "in PyBaMM and pass its values to obsdesign.from_pybamm."
        ) from None
    return Quantity(repr(key), lambda *p: term(dict(zip(AXES, p, strict=True))), parser.knots)


class _Parser:
    def __init__(self, values: Mapping[str, Any], arguments: tuple[str, ...]) -> None:
        self.values, self.arguments = values, arguments
        self.knots: dict[str, Array] = {}
        self.terms = self.tables = 0

    def term(self, node: Any, scope: dict[str, str], depth: int) -> Term:
        """`scope` gives the axis that each of a function's own names stands for."""
        self.terms += 1
        if self.terms > _MAX_TERMS or depth > _MAX_DEPTH:
            raise ValueError(f"over {_MAX_TERMS} terms or {_MAX_DEPTH} levels, or it is circular")
        if isinstance(node, float):
            return lambda _: node
        if not isinstance(node, dict):
            raise ValueError(f"{node!r:.40} is no number or expression")
        kind = _kind(node)
        if kind == "Scalar":
            return self.term(node["value"], scope, depth + 1)
        if kind == "Parameter" and node["name"] in scope:
            return lambda axes: axes[scope[node["name"]]]
        if kind == "Parameter":
            if _kind(self.values[node["name"]]) == "ExpressionFunctionParameter":
                raise ValueError(f"it uses the function {node['name']!r} as a number")
            return self.term(self.values[node["name"]], {}, depth + 1)
        if kind == "ExpressionFunctionParameter":
            if len(node["func_args"]) != len(self.arguments):
                raise ValueError(f"it must take ({', '.join(self.arguments)})")
            scope = dict(zip(node["func_args"], self.arguments, strict=True))
            return self.term(node["children"][0], scope, depth + 1)
        if kind != "Interpolant" and kind not in _OPERATIONS:
            raise ValueError(f"{kind!r} is not supported")
        parts = [self.term(child, scope, depth + 1) for child in node["children"]]
        if kind == "Interpolant":
            operation = self._interpolant(node, scope)
        elif len(parts) == _OPERATIONS[kind].nin:
            operation = _OPERATIONS[kind]
        else:
            raise ValueError(f"{kind!r} has {len(parts)} operands")
        return lambda axes: operation(*(part(axes) for part in parts))

    def _interpolant(self, node: dict[str, Any], scope: dict[str, str]) -> Callable[..., Any]:
        from scipy import interpolate

        self.tables += 1
        grids, table = [np.array(x, float) for x in node["x"]], np.array(node["y"], float)
        if self.tables > _MAX_TABLES or not 1 <= len(grids) <= 3:
            raise ValueError(f"over {_MAX_TABLES} tables, or one without 1 to 3 axes")
        if table.ndim != len(grids) or min(table.shape) < 2:
            raise ValueError("a table's values do not match its axes")
        for grid, child in zip(grids, node["children"], strict=True):
            if _kind(child) == "Parameter" and child["name"] in scope:
                self.knots[scope[child["name"]]] = grid
        method, beyond = node["interpolator"], bool(node["extrapolate"])
        if method == "linear":
            linear = interpolate.RegularGridInterpolator(
                grids, table, bounds_error=False, fill_value=None if beyond else np.nan
            )

            def read(*point: Array) -> Array:
                spread = np.broadcast_arrays(*point)
                return np.reshape(linear(np.stack(spread, axis=-1)), spread[0].shape)

            return read
        if len(grids) == 1 and method == "cubic":
            return interpolate.CubicSpline(grids[0], table, extrapolate=beyond)
        if len(grids) == 1 and method == "pchip":
            return interpolate.PchipInterpolator(grids[0], table, extrapolate=beyond)
        raise ValueError(f"{method!r} interpolation over {len(grids)} axes is not supported")


def _kind(node: Any) -> str:
    return str(node.get("$type", "")).rpartition(".")[2] if isinstance(node, dict) else ""
