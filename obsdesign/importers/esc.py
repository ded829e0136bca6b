"""Plett's enhanced self-correcting (ESC) cell models, as his MATLAB toolbox saves them."""

import os
from pathlib import Path
from typing import Any, Unpack

import numpy as np

from obsdesign.core.arrays import Array
from obsdesign.core.errors import InputError
from obsdesign.files.matlab import load_mat
from obsdesign.importers.conditions import Keywords
from obsdesign.importers.imported import Imported, convert
from obsdesign.importers.source import Pair, Quantity, Source, require_few_pairs
from obsdesign.model.curves import MAX_SOC_POINTS, MAX_TEMPERATURE_POINTS


def from_esc(path: str | os.PathLike[str], **conditions: Unpack[Keywords]) -> Imported:
    """Import a model of Plett's ESC toolbox.

    Parameters
    ----------
    path : path
        A `.mat` file that holds one model.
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
        If the file holds no usable model, or a condition is out of range.

    Examples
    --------
    >>> import obsdesign
    >>> from scipy.io import savemat
    >>> model = {"temps": 25, "SOC": [0, 1], "OCV0": [3.2, 4.2], "OCVrel": [0, 0], "QParam": 3}
    >>> model |= {"etaParam": 1, "R0Param": 0.02, "RParam": 0.01, "RCParam": 30, "MParam": 0}
    >>> savemat("model.mat", {"model": model})
    >>> obsdesign.from_esc("model.mat", max_discharge_a=9).spec.cell.capacity_ah
    3.0
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path: expected the path of a .mat file, got {type(path).__name__}.")
    model = _Model(Path(path))
    degrees, efficiency = model.degrees, model.parameter("etaParam")
    r_ohm, tau_s = model.columns("RParam"), np.abs(model.columns("RCParam", signed=True))
    if r_ohm.shape != tau_s.shape:
        raise InputError(f"{path}: RParam and RCParam must have the same size; correct them.")
    require_few_pairs(str(path), len(r_ohm))

    def pair(index: int) -> Pair:
        stated = model.spline("RParam", r_ohm[index]).function

        # The toolbox drives the pairs with the share of a charging current that is stored.
        def driven_ohm(soc: Array, degrees: Array, current_a: Array) -> Array:
            share = np.where(current_a < 0, efficiency.function(soc, degrees, current_a), 1.0)
            return np.asarray(share * stated(soc, degrees, current_a))

        timing = model.spline("RCParam", tau_s[index]).function
        return Pair(
            Quantity("RParam", driven_ohm, may_dip=True),
            Quantity("RCParam", lambda *point: np.abs(timing(*point))),
            "tau_s",
        )

    def optional(name: str) -> Quantity:
        if name not in model.fields:
            return Quantity.constant(name, 0.0)
        return model.parameter(name, signed=True, may_dip=True)

    notes = [
        f"RParam of pair {index + 1} is 0 at {degrees[row]:g} degC: the fit found no such pair "
        "there, so trust the model less near that temperature."
        for index, row in np.argwhere(r_ohm == 0)
    ]
    if len(degrees) == 1:
        notes.append(f"The model is for {degrees[0]:g} degC alone, and holds only near it.")
    source = Source(
        str(path),
        model.name,
        model.parameter("QParam"),
        model.ocv(),
        model.parameter("R0Param", may_dip=True),
        tuple(map(pair, range(len(r_ohm)))),
        efficiency=efficiency,
        hysteresis_v=model.parameter("MParam", signed=True, may_dip=True),
        hysteresis_rate=optional("GParam"),
        instant_hysteresis_v=optional("M0Param"),  # early models have none
        tested_c=(degrees.min(), degrees.max()) if len(degrees) > 1 else None,
        notes=tuple(notes),
    )
    return convert(source, conditions)


class _Model:
    """The file's one struct, with its fields checked as they are read."""

    def __init__(self, path: Path) -> None:
        variables = load_mat(path)
        structs = [v for v in (variables, *variables.values()) if isinstance(v, dict)]
        found = [struct for struct in structs if {"OCV0", "R0Param"} & struct.keys()]
        if len(found) != 1:
            raise InputError(
                f"{path}: it holds {len(found)} ESC models; save one struct with the fields OCV0, "
                "OCVrel, SOC, temps, QParam, etaParam, R0Param, RParam, RCParam and MParam. For a "
                "test log, use `obsdesign fit`."
            )
        self.path = path
        self.fields: dict[str, Any] = found[0]
        name = self.fields.get("name")
        self.name = name if isinstance(name, str) and name else path.stem
        self.degrees = self._axis("temps", 1, MAX_TEMPERATURE_POINTS)

    def _numbers(self, name: str) -> Array:
        value = self.fields.get(name)
        if isinstance(value, int | float | np.number | np.ndarray):
            array = np.atleast_1d(value)
            if array.dtype.kind in "fiu" and np.isfinite(array).all():
                return array.astype(float)
        problem = "is missing" if value is None else "must hold finite real numbers"
        raise InputError(f"{self.path}: the field {name} {problem}; save the whole fitted model.")

    def _axis(self, name: str, least: int, most: int) -> Array:
        axis = self._numbers(name)
        if axis.ndim != 1 or not least <= len(np.unique(axis)) == len(axis) <= most:
            raise InputError(
                f"{self.path}: {name} must list {least} to {most} different numbers; correct it."
            )
        return axis

    def columns(self, name: str, *, signed: bool = False) -> Array:
        """`[pair, temperature]`, from the file's one row per temperature."""
        values, rows = self._numbers(name), len(self.degrees)
        if values.size and (values.ndim > 2 or (len(values) != rows and rows > 1)):
            raise InputError(f"{self.path}: {name} must have one row per entry of temps ({rows}).")
        if not signed and (values < 0).any():
            raise InputError(f"{self.path}: {name} must not be negative; fit the model again.")
        return values.reshape(rows, values.size // rows).T

    def parameter(self, name: str, *, signed: bool = False, may_dip: bool = False) -> Quantity:
        columns = self.columns(name, signed=signed)
        if len(columns) != 1:
            raise InputError(f"{self.path}: {name} must have one value per entry of temps.")
        return self.spline(name, columns[0], may_dip=may_dip)

    def spline(self, name: str, values: Array, *, may_dip: bool = False) -> Quantity:
        """Between its temperatures the toolbox follows MATLAB's not-a-knot spline."""
        from scipy.interpolate import CubicSpline

        if len(values) == 1:
            return Quantity(name, lambda *_: values[0], may_dip=may_dip)
        order = np.argsort(self.degrees)
        curve = CubicSpline(self.degrees[order], values[order])
        knots = {"temperature_c": self.degrees}
        return Quantity(name, lambda _, degrees, __: curve(degrees), knots, may_dip)

    def ocv(self) -> Quantity:
        knots = self._axis("SOC", 2, MAX_SOC_POINTS)
        at_zero_c, per_kelvin = self._numbers("OCV0"), self._numbers("OCVrel")
        if not knots.shape == at_zero_c.shape == per_kelvin.shape or knots.max() > 1.5:
            raise InputError(
                f"{self.path}: OCV0 and OCVrel must have one value per entry of SOC, a fraction."
            )
        order = np.argsort(knots)

        def function(soc: Array, degrees: Array, _: Array) -> Array:
            base, slope = (
                np.interp(soc, knots[order], values[order], left=np.nan, right=np.nan)
                for values in (at_zero_c, per_kelvin)
            )
            return np.asarray(base + slope * (degrees if len(self.degrees) > 1 else self.degrees))

        return Quantity("OCV0 + T OCVrel", function, {"soc": knots})
