"""A log at the table's rate, with the ranges in which its true current and SOC must lie."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from obsdesign.core.arrays import Array
from obsdesign.core.errors import InputError
from obsdesign.files.logs import Log
from obsdesign.files.options import stating
from obsdesign.model.cell import Model
from obsdesign.model.curves import as_curve
from obsdesign.runtime.compiled import compiled
from obsdesign.runtime.log_checks import spread_coarse_times
from obsdesign.runtime.pacing import GAP_RATIO

_RESTING_SHARE = 0.005  # of the peak current, as in a replay
_LEAST_REFERENCE_ERROR = 1e-6  # the rounding of a written SOC


class Range(NamedTuple):
    """Per sample, the least and the most that a quantity can be."""

    low: Array
    high: Array

    @property
    def middle(self) -> Array:
        return (self.low + self.high) / 2

    @property
    def half_width(self) -> Array:
        return (self.high - self.low) / 2

    def distance(self, values: Array | float) -> Array:
        """How far values lie above the range, or below it if negative."""
        return np.asarray(values - np.clip(values, self.low, self.high))

    def magnitudes(self) -> "Range":
        return Range(np.abs(self.distance(0.0)), np.maximum(-self.low, self.high))


def hull(*values: Array) -> Range:
    return Range(np.minimum.reduce(values), np.maximum.reduce(values))


@dataclass(frozen=True)
class Samples:
    """Positive current discharges. A sample's current is the mean over the step that follows it."""

    name: str
    log: Log  # one row per sample, with NaN where a value is missing
    steps_s: Array
    current_a: Range
    temperature_c: Array  # as read, with missing values bridged; NaN if the log has none
    discharged: Range  # the SOC taken out since the first sample, at the model's capacity
    soc: Array  # the reference, or the count from its last value
    soc_range: Range
    reference_error: float

    def __len__(self) -> int:
        return len(self.soc)

    @property
    def time_s(self) -> Array:
        return self.log.time_s

    @property
    def elapsed_s(self) -> Array:
        return np.asarray(self.time_s - self.time_s[0])


def sample_log(
    model: Model, name: str, log: Log, initial_soc: float | None, reference_error: float
) -> Samples:
    if log.reference_soc is None and initial_soc is None:
        raise InputError(
            f"{log.source}: it has no reference SOC. Name that column with "
            f"{stating('columns', 'NAME', 'reference_soc')}, or give the true SOC of the first "
            "row with --initial-soc (initial_soc in Python)."
        )
    if log.reference_soc is not None and np.nanmax(np.abs(log.reference_soc - 0.5)) > 1:
        raise InputError(
            f"{log.source}: the reference SOC runs from {np.nanmin(log.reference_soc):.4g} to "
            f"{np.nanmax(log.reference_soc):.4g}, far beyond 0 to 1; correct it, or state its unit "
            f"with {stating('units', '%', 'reference_soc')}."
        )
    log = _at_table_rate(model, log)
    steps_s = np.diff(log.time_s, append=log.time_s[-1])
    temperature_c = _bridged(log.time_s, log.temperature_c)
    read_a = _read_current_a(model, log, steps_s)
    current_a = Range(-_most_current_a(model, -read_a.low), _most_current_a(model, read_a.high))
    discharged = _discharged(model, current_a, steps_s, temperature_c)

    known = np.full(len(steps_s), np.nan) if log.reference_soc is None else log.reference_soc
    if log.reference_soc is None:
        known[0] = initial_soc
    reference_error = max(reference_error, _LEAST_REFERENCE_ERROR)
    soc, soc_range = _true_soc(model, known, discharged, reference_error)
    return Samples(
        name, log, steps_s, current_a, temperature_c, discharged, soc, soc_range, reference_error
    )


def step_range_s(model: Model, time_s: Array) -> tuple[float, float]:
    """The steps that the table allows, and what the rounding of these times adds."""
    step_s, jitter = model.operation.sample_time_s, model.operation.timing_jitter
    rounding_s = 2.0**-50 * float(np.abs(time_s[[0, -1]]).max()) + 1e-7 * step_s
    return step_s * (1 - jitter) - rounding_s, step_s * (1 + jitter) + rounding_s


def true_temperatures_c(model: Model, read_c: Array) -> list[Array | float]:
    """The temperatures at which to try the model: the reading, and each end of its error."""
    if not model.uses_temperature:
        return [25.0]
    error_c = model.errors.temperature_c
    return [read_c + shift_c for shift_c in sorted({-error_c, 0.0, error_c})]


@compiled
def _first_rows(time_s: Array, step_s: float, shortest_s: float) -> NDArray[np.intp]:
    """The row at which each sample starts: the nearest to one step after the sample before."""
    rows, count = np.zeros(len(time_s), np.intp), 1
    for row in range(1, len(time_s)):
        since_s = time_s[row] - time_s[rows[count - 1]]
        if row + 1 == len(time_s):
            starts = since_s >= shortest_s
        else:
            next_s = time_s[row + 1] - time_s[rows[count - 1]]
            starts = since_s >= step_s / 2 and step_s - since_s <= next_s - step_s
        if starts:
            rows[count] = row
            count += 1
    return rows[:count]


def _at_table_rate(model: Model, log: Log) -> Log:
    """Rows within one of the table's steps are averaged, each for as long as it lasts."""
    time_s = np.require(spread_coarse_times(log, log.measurements[:, 0]), float, ["C", "W"])
    step_s, shortest_s = model.operation.sample_time_s, step_range_s(model, time_s)[0]
    if np.diff(time_s).min(initial=np.inf) >= shortest_s:
        return replace(log, time_s=time_s)
    rows = _first_rows(time_s, step_s, shortest_s)
    if len(rows) == len(time_s):
        return replace(log, time_s=time_s)
    weights_s = np.diff(time_s, append=time_s[-1]) + 1e-12 * step_s

    def means(values: Array) -> Array:
        known = np.isfinite(values)
        total = np.add.reduceat(np.where(known, values, 0.0) * weights_s, rows)
        with np.errstate(invalid="ignore"):
            return np.asarray(total / np.add.reduceat(known * weights_s, rows))

    reference = log.reference_soc
    if reference is not None:  # each sample's first value that is not missing
        known = np.flatnonzero(np.isfinite(reference))
        held, first = np.unique(np.searchsorted(rows, known, "right") - 1, return_index=True)
        values, reference = reference[known[first]], np.full(len(rows), np.nan)
        reference[held] = values
    note = f"Its {len(time_s)} rows were averaged into {len(rows)} samples of {step_s:g} s."
    return replace(
        log,
        time_s=time_s[rows],
        current_a=means(log.current_a),
        measurements=np.column_stack([means(column) for column in log.measurements.T]),
        temperature_c=means(log.temperature_c),
        reference_soc=reference,
        charge_ah=None if log.charge_ah is None else log.charge_ah[rows],
        cell_voltages_v=None,
        notes=(*log.notes, note),
    )


def _bridged(time_s: Array, values: Array) -> Array:
    known = np.isfinite(values)
    return np.asarray(np.interp(time_s, time_s[known], values[known])) if known.any() else values


def _read_current_a(model: Model, log: Log, steps_s: Array) -> Range:
    """What a sensor would have read as each step's mean. The log says less of a long step."""
    operation, read_a = model.operation, log.current_a
    next_a = np.append(read_a[1:], read_a[-1])
    long = steps_s > step_range_s(model, log.time_s)[1]
    low_a, high_a = hull(read_a, np.where(long, next_a, read_a))
    usual_s = max(float(np.median(steps_s)), operation.sample_time_s)
    resting = np.maximum(-low_a, high_a) <= _RESTING_SHARE * model.peak_current_a
    unknown = ~np.isfinite(low_a + high_a) | ((steps_s > GAP_RATIO * usual_s) & ~resting)
    return Range(
        np.where(unknown, np.fmin(low_a, -operation.max_charge_a), low_a),
        np.where(unknown, np.fmax(high_a, operation.max_discharge_a), high_a),
    )


def _most_current_a(model: Model, read_a: Array) -> Array:
    """The largest `I` that is within `A + S |I|` of a reading."""
    shifted_a = read_a + model.errors.current_a
    return np.asarray(shifted_a / (1 - (model.errors.current_share or 0.0) * np.sign(shifted_a)))


def _discharged(model: Model, current_a: Range, steps_s: Array, temperature_c: Array) -> Range:
    cell = model.cell
    capacity = as_curve(cell.capacity_ah)
    capacities_as = [3600 * capacity(0.0, t) for t in true_temperatures_c(model, temperature_c)]
    stored_a = [np.where(a < 0, cell.coulombic_efficiency * a, a) for a in current_a]
    steps = hull(*(a * steps_s / q for a in stored_a for q in capacities_as))
    return Range(*(np.append(0.0, np.cumsum(step[:-1])) for step in steps))


def _true_soc(model: Model, known: Array, discharged: Range, error: float) -> tuple[Array, Range]:
    """Where the reference has no value, count from its last one, with every error of a count."""
    rows, is_known = np.arange(len(known)), np.isfinite(known)
    anchors = np.maximum.accumulate(np.where(is_known, rows, is_known.argmax()))
    since = Range(*(total - total[anchors] for total in discharged))
    tolerance = model.tolerances.capacity
    fallen = hull(*(soc / (1 + share) for soc in since for share in (-tolerance, tolerance)))
    start = known[anchors]
    return start - since.middle, Range(start - fallen.high - error, start - fallen.low + error)
