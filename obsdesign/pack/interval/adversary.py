"""Packs and readings whose every error and tolerance sits at one of its limits."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from obsdesign.core.arrays import Array
from obsdesign.model.curves import as_curve
from obsdesign.pack.interval.plant import Course, Plant
from obsdesign.pack.interval.table import IntervalPackTable

SENSORS = ("reading high", "reading low", "hiding the extreme cells", "changing sides")
_INSIDE = 1 - 1e-9  # so that no rounding here passes a limit
_VOLTAGES_AT_ONCE = 100_000


@dataclass(frozen=True)
class Scenario:
    soc: float
    imbalance: float  # the width of the cells' first SOCs
    sensors: str
    is_heavy: bool  # pulses up to the limits, or else a load that counts as light
    rests_first: bool  # for half of the run
    first_estimate: float
    seed: int


class Samples(NamedTuple):
    elapsed_s: Array
    current_a: Array  # as read
    voltages_v: Array  # [row, cell]
    temperatures_c: Array  # [row, sensor]
    soc: Array  # [row, cell], the truth


class Adversary:
    """It keeps the block errors on the estimator's own blocks, which is all that the proof uses."""

    def __init__(self, table: IntervalPackTable, case: Scenario) -> None:
        self._table, self._model, self._case = table, table.model.nominal, case
        self._random, self._count = np.random.default_rng(case.seed), table.model.cells.count
        assert table.cell.observer.interval is not None
        self._interval = table.cell.observer.interval
        self._plant = self._build_plant()
        self._current_sides = self._sides()
        self._load_a = np.full(self._count, table.cell.claim.initial_load_a or 0.0)
        self._direction = int(self._random.choice([-1, 1]))

        low_c, high_c = (
            self._model.operation.tested_temperature_c or self._model.temperature_range_c
        )
        cells = table.model.cells
        shares = self._random.choice([0.0, self._random.random(), 1.0], cells.sensors)
        self._read_c = low_c + (high_c - low_c) * shares
        off_c = _INSIDE * self._model.errors.temperature_c * self._sides()
        self._true_c = np.clip(self._read_c[np.array(cells.sensor) - 1] + off_c, low_c, high_c)

    def _sides(self) -> Array:
        """Per cell, 1 or -1; half of the time the same for all."""
        sides = self._random.choice([-1.0, 1.0], self._random.choice([1, self._count]))
        return np.asarray(sides * np.ones(self._count))

    def _build_plant(self) -> Plant:
        model, claim, case = self._table.model, self._table.cell.claim, self._case
        (low, high), spread = model.cell.soc_range, model.cells.spread
        room = 1e-3 * (high - low)
        lowest = np.clip(case.soc - case.imbalance / 2, low + room, high - room - case.imbalance)
        plant = Plant.at_rest(model, lowest + case.imbalance * self._random.random(self._count))
        sides = self._sides()
        plant.capacity_factors *= (1 + spread * sides) * (1 + model.tolerances.capacity * sides)
        share = (1 + spread) * (1 + model.tolerances.resistance) - 1
        plant.resistance_factors *= np.maximum(0, 1 + share * self._sides())
        firsts = [*claim.initial_rc_error_v, *(claim.initial_polarisation_a or ())]
        plant.lags += np.outer(firsts, self._sides())
        plant.hysteresis += self._sides()
        return plant

    def run(self, blocks: int) -> Iterator[Samples]:
        """It ends early if a cell is about to leave the SOC range."""
        operation, size = self._model.operation, self._interval.block_samples
        (low, high), last_s = self._model.cell.soc_range, 0.0
        jitter = _INSIDE * operation.timing_jitter * self._random.choice([-1, 1, 1], 2)
        at_once = max(1, _VOLTAGES_AT_ONCE // (size * self._count))
        for first in range(0, blocks, at_once):
            read_a = self._drive(range(first, min(blocks, first + at_once)), blocks)
            held_s = operation.sample_time_s * (1 + self._random.choice(jitter, len(read_a)))
            true_a = self._true_a(read_a)
            course = self._plant.run(true_a, self._true_c + 0 * true_a, held_s)
            inside = ((course.soc >= low) & (course.soc <= high)).all(axis=1)
            rows = len(read_a) if inside.all() else int(inside.argmin()) // size * size
            read_c = np.tile(self._read_c, (len(read_a), 1))
            elapsed_s, last_s = np.append(last_s, held_s[:-1]), held_s[-1]
            if rows:
                columns = elapsed_s, read_a, self._readings_v(course), read_c, course.soc
                yield Samples(*(column[:rows] for column in columns))
            if not inside.all():
                return

    def _drive(self, blocks: range, total: int) -> Array:
        """Current readings. A block's pulse comes at its start, so any window holds at most one."""
        model, size, light = self._model, self._interval.block_samples, self._interval.light_load
        errors, (low, high) = model.errors, model.cell.soc_range
        limits_a = [model.operation.max_charge_a, model.operation.max_discharge_a, model.max_load_a]
        readable_a = _INSIDE * np.array(limits_a) * (1 - (errors.current_share or 0.0))
        *peaks_a, load_a = np.maximum(0.0, readable_a - errors.current_a)
        width = max(1, int(size * load_a / max(*peaks_a, load_a, 1e-30)))
        most_a = load_a * size / width
        if not self._case.is_heavy:
            width, most_a = size, min(load_a, 0.9 * light.current_a if light else load_a)
        capacity_ah = as_curve(model.cell.capacity_ah)(0.0, self._true_c)
        per_a = model.operation.sample_time_s / 3600 / capacity_ah / self._plant.capacity_factors
        soc, read_a = self._plant.soc.copy(), np.zeros((len(blocks), size))
        for row, block in zip(read_a, blocks, strict=True):
            if self._random.random() < 0.02:
                self._direction *= -1
            if not (self._case.rests_first and block < total / 2):
                row[:width] = self._direction * min(most_a, peaks_a[self._direction > 0])
            after = soc - 1.6 * per_a * row.sum()
            if after.min() < low + 0.005 if self._direction > 0 else after.max() > high - 0.005:
                row[:], self._direction = 0.0, -self._direction
            soc -= per_a * self._true_a(row).sum(axis=0)
        return read_a.ravel()

    def _true_a(self, read_a: Array) -> Array:
        errors, operation, read_a = self._model.errors, self._model.operation, read_a[:, None]
        share, sides = errors.current_share or 0.0, self._current_sides
        off_a = (errors.current_a + share * np.abs(read_a)) / (1 - share * sides * np.sign(read_a))
        true_a = read_a + _INSIDE * sides * off_a
        return np.asarray(np.clip(true_a, -operation.max_charge_a, operation.max_discharge_a))

    def _readings_v(self, course: Course) -> Array:
        model, size = self._model, self._interval.block_samples
        errors, exact_v = model.errors, self._plant.voltages_v(course)

        def mean(values: Array) -> Array:
            blocks = values.reshape(*values.shape[:-2], len(exact_v) // size, size, self._count)
            return np.asarray(blocks.mean(axis=-2))

        means = Course(*map(mean, course))
        sides = self._pushes(means.soc)
        off_v = sides * errors.voltage_v
        if block := errors.block:
            loads_a = mean(np.abs(course.current_a))
            for load_a in loads_a:
                faded_a = self._load_a * np.exp(-block.duration_s / block.load_memory_s)
                load_a[:] = self._load_a = np.maximum(load_a, faded_a)
            below_v, above_v = block.limits_v(means.soc, means.temperature_c, loads_a)
            off_v = self._plant.voltages_v(means) - mean(exact_v)
            off_v += np.where(sides > 0, above_v, -below_v)
        off_v = np.clip(off_v, -errors.voltage_v, errors.voltage_v)
        off_v += sides * model.tolerances.hysteresis_v
        return np.asarray(exact_v + _INSIDE * np.repeat(off_v, size, axis=0))

    def _pushes(self, soc: Array) -> Array:
        """The side of each voltage's error, as [block, cell]."""
        if self._case.sensors == "changing sides":
            return np.asarray(self._random.choice([-1.0, 1.0], soc.shape))
        if self._case.sensors == "hiding the extreme cells":
            return np.where(soc < soc.mean(axis=1, keepdims=True), 1.0, -1.0)
        return np.full(soc.shape, 1.0 if self._case.sensors == "reading high" else -1.0)
