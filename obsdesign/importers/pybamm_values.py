"""PyBaMM's Thevenin parameter values, whose circuit takes degC, current and SOC."""

import math
import os
import re
from collections.abc import Callable, Collection, Mapping
from functools import partial
from pathlib import Path
from typing import Any, Unpack

import numpy as np

from obsdesign.core.arrays import Array
from obsdesign.core.errors import InputError
from obsdesign.core.records import parse
from obsdesign.importers import pybamm_json
from obsdesign.importers.conditions import Keywords
from obsdesign.importers.imported import Imported, convert
from obsdesign.importers.source import AXES, Pair, Quantity, Source, as_number, require_few_pairs
from obsdesign.model.curves import Curve

_OCV, _CAPACITY, _R0 = "Open-circuit voltage [V]", "Cell capacity [A.h]", "R0 [Ohm]"
_DIFFUSION = "Diffusion time constant [s]"
_COOLING = "Cell-jig heat transfer coefficient [W/K]", "Jig-air heat transfer coefficient [W/K]"
_CIRCUIT_ARGUMENTS = "temperature_c", "current_a", "soc"

# From a key, and the axes that its function takes in order.
Reader = Callable[[str, tuple[str, ...]], Quantity]


def from_pybamm(
    parameter_values: object,
    *,
    ocv: object = None,
    rc_pairs: int | None = None,
    **conditions: Unpack[Keywords],
) -> Imported:
    """Import the values of a PyBaMM or PyBOP equivalent circuit.

    Parameters
    ----------
    parameter_values : pybamm.ParameterValues, dict or path
        The values, or their JSON file. Only the file can be read without PyBaMM.
    ocv : curve or path, optional
        For values that lack an OCV; it replaces one that they have.
    rc_pairs : int, optional
        PyBaMM's "number of rc elements"; by default all that have values.
    **conditions
        What the source does not state. The claim is only as true as these are.

    Other Parameters
    ----------------
    name : str
        The cell's; by default from the source.
    soc_range : (float, float)
        Where the true SOC stays; by default 0.05 to 0.95.
    temperature_range_c : (float, float)
        In degC; by default 10 to 40, within the source's temperatures.
    max_discharge_a, max_charge_a : float
        Limits on the true current, in A; by default 1C.
    sample_time_s : float
        The observer's step, in s; by default 1.
    voltage_error_v : float
        The sensor's error plus the source's own against the real cell, in V; by default 0.01.
    current_error_a : float
        In A; by default 0.5 % of the larger limit.
    temperature_error_c : float
        In degC; by default 1.
    plain : bool
        Use no `cell.hysteresis` or `cell.polarisation`, as in format version 1; by default False.

    Returns
    -------
    Imported
        Its `spec` goes to `design`, its `notes` say what was assumed and left out, and
        `save(folder)` writes a design file.

    Raises
    ------
    InputError
        If the values are not of a usable circuit, or a condition is out of range.

    Examples
    --------
    >>> import obsdesign
    >>> import json, pathlib
    >>> values = {"Cell capacity [A.h]": 3, "R0 [Ohm]": 0.02, "R1 [Ohm]": 0.01, "C1 [F]": 3000}
    >>> _ = pathlib.Path("fit.json").write_text(json.dumps(values))
    >>> imported = obsdesign.from_pybamm("fit.json", ocv={"polynomial": [3.2, 1.0]})
    >>> imported.spec.cell.r0_ohm
    0.02
    """
    read: Reader
    if isinstance(parameter_values, str | os.PathLike):
        path = Path(parameter_values)
        origin, name, values = str(path), path.stem, pybamm_json.load(path)
        read = partial(pybamm_json.quantity, origin, values)
    else:
        origin, name = "the PyBaMM values", "pybamm-cell"
        values = _as_parameter_values(parameter_values)
        read = partial(_live_quantity, origin, values)
    keys = set(values.keys())
    for key in (_R0, _CAPACITY):
        if key not in keys:
            raise InputError(
                f"{origin}: {key!r} is missing; give the values of a Thevenin equivalent circuit. "
                "Electrochemical parameter sets and BPX files hold none."
            )

    def number(key: str) -> float:
        return as_number(origin, repr(key), read(key, ()).on(0.5, 25.0).item())

    numbers, notes = _pair_numbers(origin, keys, rc_pairs)
    if _DIFFUSION in keys:
        notes.append(f"{_DIFFUSION!r} is given, so the diffusion element is taken to be in use.")
    if ocv is not None and _OCV in keys:
        notes.append(f"The OCV that was given replaces {_OCV!r}.")
    if ocv is None and _OCV not in keys:
        raise InputError(
            f"{origin}: {_OCV!r} is missing; give its curve with --ocv FILE (ocv= in Python)."
        )
    cooling = [number(key) for key in _COOLING if key in keys]
    source = Source(
        origin,
        name,
        read(_CAPACITY, ()),
        read(_OCV, ("soc",)) if ocv is None else _given_ocv(ocv),
        read(_R0, _CIRCUIT_ARGUMENTS),
        tuple(_pair(origin, keys, read, j) for j in numbers),
        diffusion_tau_s=number(_DIFFUSION) if _DIFFUSION in keys else 0.0,
        heating_k_per_w=sum(1 / k if k else math.inf for k in cooling) if cooling else None,
        notes=tuple(notes),
    )
    return convert(source, conditions)


def _pair_numbers(
    origin: str, keys: Collection[str], wanted: int | None
) -> tuple[range, list[str]]:
    pattern = r"R(\d{1,6}) \[Ohm\]|C(\d{1,6}) \[F\]|tau(\d{1,6}) \[s\]"
    matches = filter(None, (re.fullmatch(pattern, str(key)) for key in keys))
    found = max(int("".join(match.groups(""))) for match in matches)
    if wanted is not None and (type(wanted) is not int or not 0 <= wanted <= found):
        raise InputError(f"{origin}: it has {found} RC pairs; give rc_pairs from 0 to {found}.")
    count = found if wanted is None else wanted
    require_few_pairs(origin, count)
    notes = []
    if count < found:
        notes = [f"As asked, only the first {count} of the {found} RC pairs are in use."]
    elif wanted is None and count > 1:
        notes = [
            f"All {count} RC pairs are imported. PyBaMM uses one unless its options say otherwise; "
            "to match that, give --rc-pairs 1 (rc_pairs=1 in Python)."
        ]
    return range(1, count + 1), notes


def _pair(origin: str, keys: Collection[str], read: Reader, number: int) -> Pair:
    names = f"R{number} [Ohm]", f"C{number} [F]", f"tau{number} [s]"
    r_ohm, farad, tau_s = (read(n, _CIRCUIT_ARGUMENTS) if n in keys else None for n in names)
    timing = tau_s or farad
    if r_ohm is None or timing is None:
        raise InputError(
            f"{origin}: RC pair {number} needs {names[0]!r}, and {names[1]!r} or {names[2]!r}; "
            "add what is missing."
        )
    if farad and tau_s:
        probes = np.linspace(0.05, 0.95, 19), np.linspace(10, 40, 7)
        product_s = r_ohm.on(*probes) * farad.on(*probes)
        if not np.allclose(product_s, tau_s.on(*probes), rtol=1e-6, equal_nan=True):
            raise InputError(
                f"{origin}: {names[2]!r} is not {names[0]!r} times {names[1]!r}; remove the one "
                "that was not fitted."
            )
    return Pair(r_ohm, farad, "c_farad") if farad else Pair(r_ohm, timing, "tau_s")


def _given_ocv(ocv: object) -> Quantity:
    curve = parse(Curve, {"file": Path(ocv)} if isinstance(ocv, str | os.PathLike) else ocv, "ocv")
    knots = {name: np.array(axis) for name in AXES[:2] if (axis := getattr(curve, name))}

    def function(soc: Array, degrees: Array, _: Array) -> Array:
        # A curve holds its end values, which would pass for data.
        covered = np.ones((), bool)
        for name, points in zip(AXES, (soc, degrees), strict=False):
            if name in knots:
                covered = covered & (points >= knots[name][0]) & (points <= knots[name][-1])
        return np.where(covered, curve(soc, degrees), np.nan)

    return Quantity("the OCV table", function, knots)


def _as_parameter_values(values: Any) -> Any:
    """A copy, so that the caller's values and their cache stay as they are."""
    if not isinstance(values, Mapping) and not hasattr(values, "process_symbol"):
        raise InputError(
            "parameter_values: expected pybamm.ParameterValues, a dictionary or a JSON file's "
            f"path, got {type(values).__name__}."
        )
    try:
        import pybamm
    except ImportError:
        raise InputError(
            "parameter_values: evaluating them needs PyBaMM; install obsdesign[pybamm], or give "
            "the path of a JSON file."
        ) from None
    try:
        return pybamm.ParameterValues(dict(values.items()))
    except (ValueError, TypeError, KeyError) as error:
        raise InputError(f"parameter_values: PyBaMM refuses them ({error}).") from error


def _live_quantity(origin: str, values: Any, key: str, arguments: tuple[str, ...]) -> Quantity:
    """PyBaMM itself evaluates the parameter, so every form that it takes is read as it would."""
    import pybamm

    def refusal(error: object) -> InputError:
        takes = f"a function of ({', '.join(arguments)}), or " if arguments else ""
        return InputError(
            f"{origin}: {key!r} cannot be evaluated ({error}); give {takes}a number. After a fit, "
            "put in the fitted values."
        )

    def expression(size: int) -> Any:
        inputs = {a: pybamm.InputParameter(f"{a} {size}", expected_size=size) for a in arguments}
        symbol = pybamm.FunctionParameter(key, inputs) if inputs else pybamm.Parameter(key)
        try:
            return values.process_symbol(symbol)
        except Exception as error:  # it runs the user's function
            raise refusal(error) from error

    nodes = list(expression(1).pre_order())
    axes = {f"{axis} 1": axis for axis in arguments}
    used = {node.name for node in nodes if isinstance(node, pybamm.InputParameter)}
    if used - axes.keys():
        raise refusal(f"it waits for the input {min(used - axes.keys())!r}")
    knots = {
        axes[child.name]: np.ravel(points)
        for node in nodes
        if isinstance(node, pybamm.Interpolant)
        for points, child in zip(node.x, node.children, strict=True)
        if child.name in axes
    }

    def function(*point: Array) -> Array:
        given = [p if f"{a} 1" in used else np.zeros(()) for a, p in zip(AXES, point, strict=True)]
        spread = np.broadcast_arrays(*given)
        size = spread[0].size
        inputs = {f"{a} {size}": p.reshape(-1, 1) for a, p in zip(AXES, spread, strict=True)}
        symbol = expression(size)
        try:
            result = np.ravel(symbol.evaluate(inputs=inputs)).astype(float)
            return np.broadcast_to(result, size).reshape(spread[0].shape)
        except Exception as error:
            raise refusal(error) from error

    return Quantity(repr(key), function, knots)
