"""Models of the thevenin package, whose functions take SOC and kelvin."""

import math
import os
from dataclasses import replace
from typing import Unpack

import numpy as np

from obsdesign.core.arrays import Array
from obsdesign.core.errors import InputError
from obsdesign.importers.conditions import Keywords
from obsdesign.importers.imported import Imported, convert
from obsdesign.importers.source import Pair, Quantity, Source, as_number, require_few_pairs

_ORIGIN = "the thevenin model"
_KELVIN = 273.15


def from_thevenin(model: object, **conditions: Unpack[Keywords]) -> Imported:
    """Import a model of the thevenin package. It needs `obsdesign[thevenin]`.

    Parameters
    ----------
    model : thevenin.Simulation or thevenin.Prediction
        The object itself. Its YAML files hold code, so they are never read here.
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
        If the model is not a usable circuit, or a condition is out of range.

    Examples
    --------
    >>> import obsdesign
    >>> import thevenin
    >>> imported = obsdesign.from_thevenin(thevenin.Simulation(), temperature_range_c=(20, 30))
    >>> imported.spec.cell.capacity_ah
    75.0
    """
    if isinstance(model, str | os.PathLike):
        raise InputError(
            f"{model}: thevenin's files hold code, so they are never read here; if you trust it, "
            "pass thevenin.Simulation(path) to obsdesign.from_thevenin."
        )
    if not hasattr(model, "num_RC_pairs"):
        raise InputError(
            f"model: expected a thevenin.Simulation or Prediction, got {type(model).__name__}."
        )

    def number(name: str) -> float:
        return as_number(_ORIGIN, name, getattr(model, name, None))

    count = int(number("num_RC_pairs"))
    require_few_pairs(_ORIGIN, count)
    hysteresis = Quantity.constant("M_hyst", 0.0)  # at a rate of zero it never builds up
    if number("gamma"):
        hysteresis = replace(_quantity(model, "M_hyst", with_kelvin=False), may_dip=True)
    heating = None
    if not getattr(model, "isothermal", True):
        cooling_w_per_k = number("h_therm") * number("A_therm")
        heating = 1 / cooling_w_per_k if cooling_w_per_k else math.inf
    source = Source(
        _ORIGIN,
        "thevenin-cell",
        Quantity.constant("capacity", number("capacity")),
        _quantity(model, "ocv", with_kelvin=False),
        _quantity(model, "R0"),
        tuple(
            Pair(_quantity(model, f"R{j}"), _quantity(model, f"C{j}"), "c_farad")
            for j in range(1, count + 1)
        ),
        efficiency=Quantity.constant("ce", number("ce")),
        hysteresis_v=hysteresis,
        hysteresis_rate=Quantity.constant("gamma", number("gamma")),
        heating_k_per_w=heating,
    )
    return convert(source, conditions)


def _quantity(model: object, name: str, *, with_kelvin: bool = True) -> Quantity:
    def value(*point: float) -> float:
        try:
            return float(np.asarray(getattr(model, name)(*point), float).item())
        except (ArithmeticError, ValueError):  # a fit's singular end, or beyond a table
            return math.nan
        except Exception as error:
            arguments = "SOC and kelvin" if with_kelvin else "SOC"
            raise InputError(
                f"{_ORIGIN}: {name} must be a function of {arguments} that returns a number "
                f"({error})."
            ) from error

    # thevenin calls them with one point at a time, so they need not take arrays.
    each = np.vectorize(value, otypes=[float])

    def function(soc: Array, degrees: Array, _: Array) -> Array:
        return np.asarray(each(soc, degrees + _KELVIN) if with_kelvin else each(soc))

    return Quantity(name, function)
