"""Search for the run that comes closest to breaking a pack's claim."""

import math
from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from obsdesign.core.arrays import Array
from obsdesign.core.display import Displayed
from obsdesign.core.errors import InputError
from obsdesign.core.family import Progress
from obsdesign.core.formats import duration, points
from obsdesign.pack.arrays import to_arrays
from obsdesign.pack.kernel import KERNEL
from obsdesign.pack.model import PackModel
from obsdesign.pack.plant import Plant
from obsdesign.pack.table import PackTable
from obsdesign.reports.wording import plain_points
from obsdesign.runtime.compiled import compiled
from obsdesign.runtime.estimator import Estimator

_VOLTAGE_BUDGET, _MAX_VOLTAGES_PER_RUN, _BLOCK = 40_000_000, 2_000_000_000, 500_000
_ROUNDING = 1e-9
_SENSORS = ("reading high", "reading low", "hiding the extreme cells", "swapping the cells")


@dataclass(frozen=True)
class Scenario:
    soc: float
    imbalance: float  # the width of the cells' first SOCs
    sensors: str
    half_period_s: float  # of a current that swings between its limits
    travel: float  # how far that current may move an SOC
    first_estimate: float
    seed: int


@dataclass(frozen=True)
class PackStress(Displayed):
    """The worst that the runs did, beside what the claim allows. Errors count once it settles."""

    worst_error: float
    bound: float
    worst_cell_error: float
    cell_error_bound: float
    shortest_stay_s: float | None  # None if no chosen cell changed twice
    dwell_time_s: float
    switches: int
    settling_time_s: float
    running_bound_excess: float  # positive if an error ever passed the runtime's own bound
    false_alarms: int  # samples that the runtime flagged, though the assumptions held
    worst_case: Scenario
    runs: int

    @property
    def broken(self) -> bool:
        excesses = (
            self.worst_error - self.bound,
            self.worst_cell_error - self.cell_error_bound,
            self.dwell_time_s - (self.shortest_stay_s or math.inf),
            self.running_bound_excess,
            self.false_alarms,
        )
        return max(excesses) > _ROUNDING

    def lines(self) -> list[str]:
        case, stay_s = self.worst_case, self.shortest_stay_s
        return [
            f"Worst of {self.runs} runs, from {duration(self.settling_time_s)} on: "
            f"{plain_points(self.worst_error)} points; the bound is {points(self.bound)}.",
            f"Worst case: cells {plain_points(case.imbalance)} points apart near SOC "
            f"{case.soc:.3f}, sensors {case.sensors}, the current reversing every "
            f"{case.half_period_s:.3g} s or sooner.",
            f"The chosen cell was up to {plain_points(self.worst_cell_error)} points from the "
            f"extreme; the bound is {points(self.cell_error_bound)}.",
            f"It changed {self.switches} times"
            + ("" if stay_s is None else f", after {stay_s:.6g} s at the soonest")
            + f"; the dwell time is {self.dwell_time_s:.6g} s.",
            *["An error passed the runtime's own bound."] * (self.running_bound_excess > _ROUNDING),
            *[f"{self.false_alarms} valid samples were flagged."] * (self.false_alarms > 0),
        ]

    def to_dict(self) -> dict[str, Any]:
        return asdict(self) | {"broken": self.broken}


def stress(table: PackTable, runs: int | None, seed: int, progress: Progress) -> PackStress:
    """Play the table against packs whose errors sit at their limits. It need not be verified."""
    claim, model, random = table.claim, table.model, np.random.default_rng(seed)
    shortest_s = model.operation.sample_time_s * (1 - model.operation.timing_jitter)
    stays = 4 * min(table.observer.dwell_samples, 10_000)
    samples = math.ceil(3 * claim.settling_time_s / shortest_s) + stays + 200
    if samples * model.cells.count > _MAX_VOLTAGES_PER_RUN:
        raise InputError(
            f"claim.settling_time_s: a run would take {samples} samples of {model.cells.count} "
            "cells, too many to simulate; design for a shorter settling time."
        )
    runs = runs or int(np.clip(_VOLTAGE_BUDGET // (samples * model.cells.count), 8, 400))
    results: list[PackStress] = []
    for index in range(runs):
        progress(f"Run {index + 1} of {runs}")
        case = _scenario(model, random, index)
        if index >= runs / 2 and results:
            best = max(results, key=lambda result: result.worst_error).worst_case
            fresh = [name for name in vars(case) if random.random() < 0.25] or ["seed"]
            case = replace(best, **{name: getattr(case, name) for name in fresh})
        results.append(_play(table, case, samples))
    stays_s = [result.shortest_stay_s for result in results if result.shortest_stay_s]
    return replace(
        max(results, key=lambda result: result.worst_error),
        worst_cell_error=max(result.worst_cell_error for result in results),
        shortest_stay_s=min(stays_s, default=None),
        switches=sum(result.switches for result in results),
        running_bound_excess=max(result.running_bound_excess for result in results),
        false_alarms=sum(result.false_alarms for result in results),
        runs=runs,
    )


def _scenario(model: PackModel, random: np.random.Generator, index: int) -> Scenario:
    """Every other round of the sensors' faults starts where the OCV is flattest."""
    low, high = model.cell.soc_range
    soc = np.linspace(low, high, 101)
    ocv_v = model.cell.ocv(soc)
    flattest = float(soc[2 + np.argmin(ocv_v[4:] - ocv_v[:-4])])
    tau_s = float(model.cells.time_constants_s.max(initial=10 * model.operation.sample_time_s))
    return Scenario(
        soc=random.uniform(low, high) if index // len(_SENSORS) % 2 else flattest,
        imbalance=(high - low) * float(random.choice([0.0, 0.01, 0.04, 0.15])),
        sensors=_SENSORS[index % len(_SENSORS)],
        half_period_s=tau_s * 10 ** random.uniform(-0.7, 1),
        travel=float(random.choice([0.03, 0.08, 1.0])),
        first_estimate=float(random.integers(2)),
        seed=int(random.integers(2**31)),
    )


def _build_plant(table: PackTable, case: Scenario, random: np.random.Generator) -> Plant:
    """Each true value, and each first RC voltage, sits at one of its limits."""
    model, (low, high) = table.model, table.model.cell.soc_range
    count, operation = model.cells.count, model.operation
    lowest = np.clip(case.soc - case.imbalance / 2, low, high - case.imbalance)
    soc = lowest + case.imbalance * random.random(count)
    if random.random() < 0.7:
        # The cell with the most resistance leads alone, so that no other covers for its errors.
        ends = random.permutation([lowest, lowest + case.imbalance])
        soc[:] = ends[0]
        soc[np.argmax(model.cells.resistances_ohm.sum(axis=0))] = ends[1]
    plant = Plant.at_rest(model, np.clip(soc, low, high))
    sides = random.choice([-1, 1], (3, 1 if random.random() < 0.7 else count))
    plant.capacity_ah *= random.choice(model.capacity_factors, count)
    plant.resistances_ohm *= np.maximum(0, 1 + model.resistance_share * sides[0])
    plant.tau_s *= 1 + model.cells.spread * sides[1]
    first_a = np.where(sides[2] > 0, operation.max_discharge_a, -operation.max_charge_a)
    plant.rc_v += table.claim.initial_rc_share * plant.resistances_ohm[1:] * first_a
    return plant


@compiled
def _swing(
    limits_a: Array, room_as: Array, efficiency: float, half_period_s: float, held_s: Array
) -> Array:
    """A square wave that turns early, or rests, rather than remove a charge outside `room_as`."""
    current_a, removed_as, since_s, side = np.zeros(len(held_s)), 0.0, 0.0, 1
    for row in range(len(held_s)):
        if since_s >= half_period_s:
            side, since_s = 1 - side, 0.0
        since_s += held_s[row]
        after_as = removed_as + limits_a[side] * held_s[row] * (1.0 if side else efficiency)
        if room_as[0] <= after_as <= room_as[1]:
            current_a[row], removed_as = limits_a[side], after_as
        else:
            since_s = half_period_s
    return current_a


def _blocks(table: PackTable, case: Scenario, samples: int) -> Iterator[tuple[Array, ...]]:
    """Elapsed times, current readings, voltage readings and true SOCs, in blocks of rows."""
    model, random = table.model, np.random.default_rng(case.seed)
    plant, operation = _build_plant(table, case, random), model.operation
    jitter = operation.timing_jitter * random.choice(
        [[-1], [-1], [1], [-1, 1, 0, 1]][case.seed % 4], samples
    )
    held_s = operation.sample_time_s * (1 + jitter)
    low_as, high_as = ((plant.soc - end) * 3600 * plant.capacity_ah for end in model.cell.soc_range)
    travel_as = case.travel * 3600 * plant.capacity_ah.min()
    current_a = _swing(
        np.array([-operation.max_charge_a, operation.max_discharge_a]),
        np.clip([high_as.max(), low_as.min()], -travel_as, travel_as),
        model.cell.coulombic_efficiency,
        case.half_period_s,
        held_s,
    )
    read_a = current_a + model.errors.current_a * random.choice([-1, 1])
    elapsed_s = np.roll(held_s, 1)
    error_v = model.errors.voltage_v + model.tolerances.hysteresis_v
    length = max(1, _BLOCK // model.cells.count)
    for rows in (slice(first, first + length) for first in range(0, samples, length)):
        soc, voltages_v = plant.run(current_a[rows], held_s[rows])
        voltages_v += error_v * _pushes(case.sensors, soc, random)
        yield elapsed_s[rows], read_a[rows], voltages_v, soc


def _pushes(sensors: str, soc: Array, random: np.random.Generator) -> Array:
    """Each voltage's error, as a share of its bound."""
    if sensors == "swapping the cells":
        return np.asarray(random.choice([-1.0, 1.0], soc.shape))
    if sensors == "hiding the extreme cells":
        lower = soc < soc.mean(axis=1, keepdims=True)
        extreme = (soc == soc.min(axis=1, keepdims=True)) | (soc == soc.max(axis=1, keepdims=True))
        return np.where(lower == extreme, 1.0, -1.0)
    return np.array(1.0 if sensors == "reading high" else -1.0)


def _play(table: PackTable, case: Scenario, samples: int) -> PackStress:
    claim, sides = table.claim, table.observer.sides
    estimator = Estimator(KERNEL, to_arrays(table))
    state, parts = estimator.start(case.first_estimate), []
    for elapsed_s, current_a, voltages_v, soc in _blocks(table, case, samples):
        out = estimator.run(state, elapsed_s, current_a, voltages_v)
        estimates = np.array([out[f"soc_{side}"] for side in sides])
        cells = np.array([out[f"cell_{side}"] for side in sides])
        truth = np.array([sign * (sign * soc).min(axis=1) for sign in estimator.table.signs])
        chosen = soc[np.arange(len(soc)), cells - 1]
        errors = [np.abs(values - truth).max(axis=0) for values in (estimates, chosen)]
        parts.append(np.vstack([elapsed_s, *errors, out["soc_error_bound"], out["flags"], cells]))
    elapsed_s, error, cell_error, bound, flagged, *chosen_cells = np.hstack(parts)
    time_s = np.cumsum(elapsed_s) - elapsed_s[0]
    settled = time_s >= claim.settling_time_s
    changes_s = [time_s[1:][np.diff(side) != 0] for side in chosen_cells]
    stays_s = np.concatenate([np.diff(times_s) for times_s in changes_s])
    return PackStress(
        worst_error=float(error[settled].max()),
        bound=claim.soc_error_bound,
        worst_cell_error=float(cell_error[settled].max()),
        cell_error_bound=claim.cell_error_bound,
        # The rounding of a long sum of steps must not pass for a short stay.
        shortest_stay_s=float(f"{stays_s.min():.8g}") if len(stays_s) else None,
        dwell_time_s=claim.dwell_time_s,
        switches=sum(map(len, changes_s)),
        settling_time_s=claim.settling_time_s,
        running_bound_excess=float((error - bound).max()),
        false_alarms=int(np.count_nonzero(flagged)),
        worst_case=case,
        runs=1,
    )
