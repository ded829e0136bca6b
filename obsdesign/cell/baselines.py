"""An extended Kalman filter and a coulomb counter on the table's own model, for comparison."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import product
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from obsdesign.cell.arrays import Arrays, to_arrays
from obsdesign.cell.first_estimate import saturated_a
from obsdesign.cell.kernel import counted_soc, screen
from obsdesign.cell.replay import WARM_UP_S, CellReplayer, Replay, read_log_for
from obsdesign.cell.sources import TableSource, as_table
from obsdesign.cell.table import GainTable
from obsdesign.core.arrays import Array
from obsdesign.core.display import Displayed
from obsdesign.core.errors import InputError
from obsdesign.core.family import ReplayRequest
from obsdesign.files.logs import REFERENCE_SOC, Log, LogSource
from obsdesign.files.options import ReadOptions
from obsdesign.model.cell import Model
from obsdesign.runtime.compiled import compiled, inlined
from obsdesign.runtime.estimator import Columns
from obsdesign.runtime.flags import BAD_CURRENT, BAD_READING
from obsdesign.runtime.interpolation import (
    Position,
    across,
    at_temperature,
    locate,
    locate_temperature,
)

if TYPE_CHECKING:
    import pandas as pd

_FIRST_MISS = 0.2
_FIRST_HYSTERESIS_MISS = 0.58  # of a value that is uniform from -1 to 1
_SLOPE_HALF_WIDTH = 0.015  # measured tables are too rough to differentiate knot by knot


class EkfTuning(NamedTuple):
    """Standard deviations; those of the process are per square root of a second."""

    soc_process: float
    rc_process_v: float
    voltage_v: float
    sensor_scale: float  # times each further sensor's error bound


@dataclass(frozen=True)
class Comparison(Displayed):
    """Three estimates of one log's SOC, from the same first guess."""

    observer: Replay = field(repr=False)
    ekf: Array = field(repr=False)
    coulomb: Array = field(repr=False)
    tuning: EkfTuning

    def to_pandas(self) -> "pd.DataFrame":
        return self.observer.to_pandas().assign(soc_ekf=self.ekf, soc_coulomb=self.coulomb)

    def errors(self) -> "pd.DataFrame":
        """RMS and peak error of each method after 300 s, against the log's reference SOC."""
        import pandas as pd

        time_s, reference = self.observer.time_s, self.observer.reference_soc
        if reference is None:
            raise InputError(f"the log: errors need a column {REFERENCE_SOC!r}; add it.")
        estimates = {"observer": self.observer.soc, "ekf": self.ekf, "coulomb": self.coulomb}
        rows = {name: rms_and_peak(time_s, soc - reference) for name, soc in estimates.items()}
        return pd.DataFrame.from_dict(rows, orient="index", columns=["rms", "peak"])


def rms_and_peak(time_s: Array, error: Array) -> tuple[float, float]:
    """Of the error after the warm-up, or of all of it in a shorter log."""
    known = np.isfinite(error)
    late = known & (time_s >= time_s[0] + WARM_UP_S)
    kept = error[late if late.any() else known]
    return float(np.sqrt(np.mean(kept**2))), float(np.abs(kept).max())


def compare(
    table: TableSource,
    log: "LogSource | Log",
    *,
    initial_soc: float | None = None,
    tune_on: Sequence["LogSource | Log"] = (),
    options: ReadOptions | None = None,
) -> Comparison:
    """Replay a log with a gain table's observer, an EKF and a coulomb counter.

    Parameters
    ----------
    table : GainTable or path
        A single cell's gain table.
    log : path or pandas.DataFrame
        As for `replay`.
    initial_soc : float, optional
        The first estimate of all three, from 0 to 1. Without it, the first valid row gives it.
    tune_on : list of path or pandas.DataFrame, optional
        Logs with a reference SOC, on which the EKF's covariances are searched. Without any, they
        follow from the stated errors.
    options : ReadOptions or dict, optional
        Settles what a file leaves open, such as its units or the sign of its current.

    Returns
    -------
    Comparison
        `observer` is the replay, and `ekf` and `coulomb` the other two estimates. `errors()` gives
        the RMS and peak error of each, if the log has a reference SOC.

    Raises
    ------
    InputError
        If a log is unusable, or the gain table is of another family.
    NoCertificateError
        If the gain table does not verify.

    Examples
    --------
    With `table` and `log` from `help(obsdesign)`:

    >>> import obsdesign
    >>> errors = obsdesign.compare(table, log, initial_soc=0.5).errors()
    >>> print(errors.loc["observer", "rms"] < errors.loc["coulomb", "rms"])
    True
    """
    run = BaselineReplayer(as_table(table), ReplayRequest(log, initial_soc, options), tune_on)
    return Comparison(run.result(), run.ekf, run.coulomb, run.tuning)


class BaselineReplayer(CellReplayer):
    """Adds the columns `soc_ekf` and `soc_coulomb`, which start at the observer's first SOC."""

    def __init__(
        self, table: GainTable, request: ReplayRequest, tune_on: Sequence["LogSource | Log"]
    ) -> None:
        super().__init__(table, request)
        logs = [read_log_for(table.model, log, request.options) for log in tune_on]
        self._table, self.tuning = table, tune_ekf(table, logs)

    def columns(self, shown: Columns, part: slice) -> Columns:
        if part.start == 0:
            self.ekf = run_ekf(self._table, self.log, self.tuning, shown["soc"][0])
            self.coulomb = run_ekf(self._table, self.log, None, shown["soc"][0])
        baselines = {"soc_ekf": self.ekf[part], "soc_coulomb": self.coulomb[part]}
        return super().columns(shown, part) | baselines


def run_ekf(
    table: GainTable, log: "LogSource | Log", tuning: EkfTuning | None, initial_soc: float
) -> Array:
    """One SOC per row. Without a tuning it only counts charge."""
    data = read_log_for(table.model, log)
    elapsed_s = np.diff(data.time_s, prepend=data.time_s[0])
    inputs = elapsed_s, data.current_a, data.measurements, data.temperature_c
    arrays, used = to_arrays(table), tuning or EkfTuning(0.0, 0.0, 0.0, 0.0)
    first, process = _deviations(arrays, used)
    return _filter(arrays, used, first, process, tuning is not None, float(initial_soc), *inputs)


def tune_ekf(table: GainTable, logs: Sequence["LogSource | Log"]) -> EkfTuning:
    """The covariances with the least RMS error from wrong starts, with a current offset."""
    model, capacity_ah = table.model, min(table.observer.lookup.capacity_ah)
    usual_a = min(model.max_load_a, capacity_ah / 2)
    offset_a, error_v = model.errors.current_error_a(usual_a), _usual_error_v(model, usual_a)
    # An offset is no white noise; this random walk matches its drift over about a minute.
    walk = 8 * max(offset_a / 3600 / capacity_ah, 1e-7)
    stated = EkfTuning(walk, 1e-3 * error_v, error_v, 1.0)
    if not logs:
        return stated
    runs = [run for log in logs for run in _training_runs(read_log_for(model, log), offset_a)]

    def score(tuning: EkfTuning) -> float:
        return sum(
            rms_and_peak(run.time_s, run_ekf(table, run, tuning, guess) - truth)[0]
            for run, truth, guess in runs
        )

    factors = product((0.2, 1, 5), (1, 30), (0.3, 1, 4), (0.3, 1, 4, 30) if model.sensors else (1,))
    return min((EkfTuning(*np.multiply(stated, scale).tolist()) for scale in factors), key=score)


def _usual_error_v(model: Model, load_a: float) -> float:
    """Beside `errors.block`, the bound on a single sample is for the worst knee and pulse."""
    if model.errors.block is None:
        return model.errors.voltage_v
    soc, degrees = np.linspace(*model.cell.soc_range), np.array(model.temperature_knots_c)
    typical_v = float(np.median(model.errors.block.limits_v(soc, degrees[:, None], load_a)))
    return min(model.errors.voltage_v, max(typical_v, model.errors.voltage_noise_v or 1e-6))


def _training_runs(log: Log, offset_a: float) -> Iterator[tuple[Log, Array, float]]:
    """Tails of the log, each with its true SOC and a wrong first guess."""
    if log.reference_soc is None or not np.isfinite(log.reference_soc).all():
        raise InputError(f"{log.source}: tuning needs a complete column {REFERENCE_SOC!r}; add it.")
    for share, miss, sign in product(
        (0.05, 0.2, 0.35, 0.5, 0.7), (_FIRST_MISS, -_FIRST_MISS), (1, -1)
    ):
        rows = slice(int(share * len(log.time_s)), None)
        truth, current_a = log.reference_soc[rows], log.current_a[rows] + sign * offset_a
        run = Log(
            log.source,
            log.time_s[rows],
            current_a,
            log.measurements[rows],
            log.temperature_c[rows],
            truth,
        )
        yield run, truth, float(np.clip(truth[0] + miss, 0, 1))


@inlined
def _output_at(
    t: Arrays, output: int, temperature: Position, soc: float, current_a: float
) -> float:
    """An output, leaving out what the lags add."""
    position = locate(t.soc, soc)
    value = across(t.outputs[output], temperature, position)
    return value - across(t.r0_ohm, temperature, position) * current_a if output == 0 else value


@inlined
def _lag_step(
    t: Arrays, lag: int, temperature: Position, current_a: float, elapsed_s: float
) -> tuple[float, float]:
    """What a lag tends to, and the share of its distance from there that outlasts a step."""
    term = lag - len(t.rc_tau_s)
    if term < 0:
        settled_v = at_temperature(t.rc_r_ohm[lag], temperature) * current_a
        return settled_v, math.exp(-elapsed_s / t.rc_tau_s[lag])
    if term < len(t.polarisation_tau_s):
        return saturated_a(t, term, current_a), math.exp(-elapsed_s / t.polarisation_tau_s[term])
    moved = abs(current_a) * elapsed_s * t.hysteresis_per_as
    return -math.copysign(1.0, current_a), math.exp(-moved)


@inlined
def _lag_volts(t: Arrays, lag: int, temperature: Position, soc: float) -> float:
    """What a unit of a lag adds to the voltage."""
    term = lag - len(t.rc_tau_s)
    if term < 0:
        return -1.0
    if term < len(t.polarisation_tau_s):
        return -across(t.polarisation_ohm[term], temperature, locate(t.soc, soc))
    return across(t.hysteresis_v, temperature, locate(t.soc, soc))


def _deviations(t: Arrays, tuning: EkfTuning) -> tuple[Array, Array]:
    """Of each state: at the start, where the lags are as after 1C, and of its process."""
    one_c_a = t.capacity_ah[0]
    states = [(r_ohm.mean() * one_c_a, tuning.rc_process_v) for r_ohm in t.rc_r_ohm]
    states += [(one_c_a, tuning.rc_process_v / max(r.mean(), 1e-9)) for r in t.polarisation_ohm]
    states += [(_FIRST_HYSTERESIS_MISS, 0.0)] * t.has_hysteresis
    first, process = zip(*states, (_FIRST_MISS, tuning.soc_process), strict=True)
    return np.array(first), np.array(process)


@compiled
def _filter(
    t: Arrays,
    tuning: EkfTuning,
    first: Array,
    process: Array,
    correct: bool,
    initial_soc: float,
    elapsed_s: Array,
    current_a: Array,
    readings: Array,
    temperature_c: Array,
) -> Array:
    """The state is the lags (each V_j, each i_k, h), then SOC. Without `correct` it only counts."""
    lags = len(first) - 1
    state, covariance = np.zeros(lags + 1), np.zeros((lags + 1, lags + 1))
    kept, seen, spread = np.ones(lags + 1), np.zeros(lags + 1), np.zeros(lags + 1)
    state[-1] = initial_soc
    for i in range(lags + 1):
        covariance[i, i] = first[i] ** 2
    estimates, held_a, temperature = np.empty(len(elapsed_s)), 0.0, Position(0, 0.0)
    for row in range(len(elapsed_s)):
        for lag in range(lags):
            settled, kept[lag] = _lag_step(t, lag, temperature, held_a, elapsed_s[row])
            state[lag] = settled + kept[lag] * (state[lag] - settled)
        state[-1] = min(
            1.0, max(0.0, state[-1] - counted_soc(t, temperature, held_a, elapsed_s[row]))
        )
        for i in range(lags + 1):
            for j in range(lags + 1):
                covariance[i, j] *= kept[i] * kept[j]
            covariance[i, i] += process[i] ** 2 * elapsed_s[row]
        flags = screen(t, current_a[row], readings[row], temperature_c[row])
        held_a = 0.0 if flags & BAD_CURRENT else current_a[row]
        if math.isfinite(temperature_c[row]):
            temperature = locate_temperature(t.temperature_c, temperature_c[row])
        usable = correct and not flags & (BAD_CURRENT | BAD_READING)
        for output in range(readings.shape[1] if usable else 0):
            soc = state[-1]
            low, high = max(0.0, soc - _SLOPE_HALF_WIDTH), min(1.0, soc + _SLOPE_HALF_WIDTH)
            # The slope at rest: a fitted R0's slope is mostly noise, and misleads the filter.
            rise = _output_at(t, output, temperature, high, 0.0)
            rise -= _output_at(t, output, temperature, low, 0.0)
            seen[-1] = rise / (high - low)
            for lag in range(lags):
                seen[lag] = _lag_volts(t, lag, temperature, soc) if output == 0 else 0.0
            innovation = readings[row, output] - _output_at(t, output, temperature, soc, held_a)
            variance = (
                tuning.voltage_v if output == 0 else tuning.sensor_scale * t.output_errors[output]
            ) ** 2
            for i in range(lags + 1):
                innovation -= seen[i] * state[i] if i < lags else 0.0
                spread[i] = 0.0
                for j in range(lags + 1):
                    spread[i] += covariance[i, j] * seen[j]
                variance += seen[i] * spread[i]
            for i in range(lags + 1):
                state[i] += spread[i] / variance * innovation
                for j in range(lags + 1):
                    covariance[i, j] -= spread[i] * spread[j] / variance
            state[-1] = min(1.0, max(0.0, state[-1]))
            if t.has_hysteresis:
                state[-2] = min(1.0, max(-1.0, state[-2]))
        estimates[row] = state[-1]
    return estimates
