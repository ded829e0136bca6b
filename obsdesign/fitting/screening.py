"""Faults in logs that would spoil a fit, or make its error bounds too small."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from obsdesign.core.arrays import Array
from obsdesign.core.errors import InputError
from obsdesign.files.logs import Log

_LARGEST = 1e12
_FEW_ROWS = 10
# How many spans of the other readings a few may lie beyond them.
_WILD_VOLTAGE, _WILD_CURRENT, _WILD_SENSOR = 2.0, 20.0, 5.0
_LEAST_SPAN = 0.2  # of the usual size, so that a quiet log may still hold a short pulse
_SHARED_ROWS = 0.95


def refuse_faulty_readings(path: str, log: Log, sensors: Sequence[str]) -> None:
    """One lost or overflowed reading would bend a least-squares fit."""
    voltage_v, *readings = log.measurements.T
    columns = [("voltage", voltage_v, _WILD_VOLTAGE), ("current", log.current_a, _WILD_CURRENT)]
    columns += [(name, x, _WILD_SENSOR) for name, x in zip(sensors, readings, strict=True)]
    for name, values, spans in columns:
        if (wild := _wild(values, spans)).size:
            raise InputError(
                f"{path}: its {name} is {values[wild[0]]:g} at {log.time_s[wild[0]]:g} s, far from "
                "all other readings; blank the faulty ones."
            )
    if np.nanmin(voltage_v) == np.nanmax(voltage_v):
        raise InputError(
            f"{path}: its voltage never changes; give a longer log, or name the right column with "
            "--column voltage=NAME."
        )


def _wild(values: Array, spans: float) -> NDArray[np.intp]:
    known, middle, reach = np.sort(values[np.isfinite(values)]), 0.0, _LARGEST
    if len(known) > 10 * _FEW_ROWS:
        low, high = np.clip(known[[_FEW_ROWS, -1 - _FEW_ROWS]], -_LARGEST, _LARGEST)
        middle = (low + high) / 2
        reach = (spans + 0.5) * max(high - low, _LEAST_SPAN * abs(middle)) or _LARGEST
    return np.flatnonzero((np.abs(values - middle) > reach) | (np.abs(values) > _LARGEST))


def refuse_copies(paths: Sequence[str], logs: Sequence[Log]) -> None:
    """A log is not left out of a fit while its copy stays in."""
    order = sorted(range(len(logs)), key=lambda index: -len(logs[index].time_s))
    rows = [np.column_stack([g.time_s, g.current_a, g.measurements[:, 0]]) for g in logs]
    owner = np.concatenate([np.full(len(rows[index]), index) for index in order])
    packed = np.concatenate([rows[index] for index in order]).view("V24").ravel()
    _, first, kind = np.unique(packed, return_index=True, return_inverse=True)
    for index in order:
        seen_in = np.bincount(owner[first[kind[owner == index]]], minlength=len(logs))
        seen_in[index] = 0
        if seen_in.sum() > _SHARED_ROWS * len(rows[index]):
            raise InputError(
                f"{paths[index]}: its rows are also in {paths[int(seen_in.argmax())]}, so it could "
                "not be left out of the fit; drop it."
            )


def widest_gap(soc: Array, soc_range: tuple[float, float]) -> tuple[float, float]:
    """The longest stretch of the range that holds no sample."""
    marks = np.unique(np.clip(np.append(soc, soc_range), *soc_range))
    widest = int(np.argmax(np.diff(marks)))
    return float(marks[widest]), float(marks[widest + 1])
