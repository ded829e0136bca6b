"""What the export tests need to know of each family: how to call it, and what to feed it."""

import struct
from functools import cached_property

import interval_packs
import numpy as np
from packs import hostile_run

import obsdesign
from obsdesign import health, pack
from obsdesign.cell.replay import read_log_for


def in_float32(rows):
    """So that every runtime sees the same numbers."""
    return np.asarray(rows, np.float32).astype(float)


def pulses(amplitude_a, count, lengths=(7, 7, 2, 2, 16, 16)):
    return np.resize(np.repeat(amplitude_a * (-1.0) ** np.arange(len(lengths)), lengths), count)


def _with_faults(rows, operation, rng):
    """Spoil values in the last fifth at random, and end with one fault of each kind."""
    count, columns = rows.shape
    for row in rng.integers(4 * count // 5, count - 5, size=count // 20):
        column = rng.integers(columns)
        scale = rng.choice([np.nan, np.inf, -np.inf, 0, -1, 0.5, 0.85, 0.93, 1.07, 1.1, 3, 20])
        rows[row, column] = float(scale) * (float(rows[row, column]) or 1.0)
    rows[-5, 0] *= 3
    rows[-4, 1] = np.nan
    rows[-3, 2] = np.nan
    rows[-2, 1] = 1.5 * operation.max_discharge_a
    return in_float32(rows)


class Case:
    """A table, made on first use. Each family's subclass describes its documented interface."""

    stem, matlab_stem = "observer", ""
    sources = ("soc_observer.c", "soc_selftest.c")
    c_state, c_estimate, c_name = "state", "estimate", "SOC_CELL_NAME"
    library_calls, libraries = frozenset(), ()
    flag_class = obsdesign.Flag
    #: The bound that the family's claim is about.
    claimed = "soc_error_bound"
    first_soc = 0.6
    may_pause = True
    #: Fields that are NaN, and SOC_UNKNOWN in C, until they are known.
    unknown_at_first = ()
    #: Whether the docs promise that the C's running bound is never below the reference's.
    rounds_its_bound_up = False

    def __init__(self, kind, make_table):
        self.kind, self._make_table = kind, make_table

    def __str__(self):
        return f"{type(self).__name__.lower()}-{self.kind}"

    @cached_property
    def table(self):
        return self._make_table()

    def reference(self, *, initial_soc=None):
        return self.observer_class(self.table, initial_soc=initial_soc)

    def assert_exercised(self, results):
        """A drive that does not reach the family's paths would agree with anything."""
        assert np.bitwise_or.reduce(results["flags"]) & 31 == 31

    def steady_rows(self, count, current_a, voltage_v):
        row = [self.table.model.operation.sample_time_s, current_a, *self.steady(voltage_v)]
        return np.tile(row, (count, 1))


class Cell(Case):
    """Rows end with the voltage, the further sensors and the temperature."""

    observer_class = obsdesign.Observer
    matlab_readings = "row(3:end - 1), row(end)"
    rounds_its_bound_up = True
    c_tolerance, restored_tolerance = 2e-5, 2e-6
    python_tolerance = octave_tolerance = 1e-10
    too_few_readings = {"voltage_v": 3.6}, "temperature_c"

    @property
    def fields(self):
        ends = ("soc_low", "soc_high") if self.table.format_version == 2 else ()
        return ("soc", "soc_error_bound", "flags", *ends)

    @property
    def matlab_outputs(self):
        return ", ".join(self.fields)

    matlab_fields = matlab_outputs

    @property
    def c_readings(self):
        model = self.table.model
        takes_temperature = model.uses_temperature or bool(model.operation.tested_temperature_c)
        count = len(model.output_names) + takes_temperature
        return ", ".join(f"in[{2 + index}]" for index in range(count))

    def readings(self, row):
        sensors = dict(zip(self.table.model.sensors, row[3:-1], strict=True))
        return {"voltage_v": row[2], "sensors": sensors, "temperature_c": row[-1]}

    def steady(self, voltage_v):
        return [voltage_v, *[0.5] * len(self.table.model.sensors), 25.0]

    @property
    def screened_ranges(self):
        observer = self.table.observer
        spans = [observer.step_range_s, observer.current_range_a, observer.current_window_a]
        return [*spans, *observer.plausible_ranges, observer.temperature_range_c]

    def impossible_fields(self, size):
        """Offsets and bytes for a debt, region, stage or phase that cannot be."""
        return [(size - back, b"\x40") for back in (16, 12, 8, 7, 6)]

    def rows_of(self, log):
        log = read_log_for(self.table.model, log)
        elapsed_s = np.diff(log.time_s, prepend=log.time_s[0])
        columns = [elapsed_s, log.current_a, log.measurements, log.temperature_c]
        return in_float32(np.column_stack(columns))

    def faulty_rows(self, count, seed):
        """A drive with jitter. Readings go missing throughout; in the last fifth, anything does."""
        table, rng = self.table, np.random.default_rng(seed)
        operation = table.model.operation
        levels_a = rng.uniform(-operation.max_charge_a, operation.max_discharge_a, count // 20)
        current_a = np.repeat(levels_a, 20) * rng.uniform(0.2, 0.5)
        current_a[::7] *= 2
        rows = self.rows_of(obsdesign.simulate(table, current_a=current_a, initial_soc=0.62))
        rows[::3, 0] = rng.uniform(*table.observer.step_range_s, len(rows[::3]))
        temperature_c = 25 + 3 * np.sin(np.arange(count) / 50)
        rows[:, -1] = np.clip(temperature_c, *table.model.temperature_range_c)
        if self.may_pause:
            rows[rng.integers(count, size=count // 100), 2] = np.nan
        return _with_faults(rows, self.table.model.operation, rng)

    @property
    def may_pause(self):
        return self.table.observer.stages[0].envelope.pause_growth is not None


class IntervalCell(Cell):
    """Its bound has a margin for rounding built in, so the C's may be a little under."""

    rounds_its_bound_up = False
    may_pause = True
    restored_tolerance = 2e-5

    def assert_exercised(self, results):
        super().assert_exercised(results)
        assert (results["soc_high"] - results["soc_low"]).min() < 0.15


class LearningCell(IntervalCell):
    @property
    def fields(self):
        return (*super().fields, "capacity_ah", "capacity_low_ah", "capacity_high_ah")


class Pack(Case):
    """Rows end with each cell's voltage."""

    observer_class = pack.PackObserver
    stem, matlab_stem = "pack", "_pack"
    sources = ("soc_pack.c", "soc_pack_selftest.c")
    c_state, c_estimate, c_name = "pack", "extremes", "SOC_PACK_NAME"
    c_readings, matlab_readings = "in + 2", "row(3:end)"
    matlab_outputs, matlab_fields = "soc, bound, flags, cells", "soc, cells, bound, flags"
    c_tolerance = restored_tolerance = 1e-5
    python_tolerance = octave_tolerance = 1e-12
    too_few_readings = {"voltages_v": [3.6]}, "voltages_v"

    @property
    def fields(self):
        sides = self.table.observer.sides
        extremes = [f"{kind}_{side}" for kind in ("soc", "cell") for side in sides]
        return (*extremes, "soc_error_bound", "flags")

    def readings(self, row):
        return {"voltages_v": row[2:]}

    def steady(self, voltage_v):
        return [voltage_v] * self.table.model.cells.count

    @property
    def screened_ranges(self):
        lookup = self.table.observer.lookup
        return [lookup.step_range_s, lookup.current_range_a, lookup.plausible_range_v]

    def impossible_fields(self, size):
        """Offsets and bytes for a cell, timer or phase that cannot be."""
        backs = range(12, 16 + 8 * len(self.table.observer.sides), 4)
        return [(size - back, struct.pack("<I", 2**30)) for back in backs]

    def rows_of(self, samples):
        return in_float32([[*sample[:2], *sample[2]] for sample in samples])

    def faulty_rows(self, count, seed):
        """A hostile drive. Readings go missing throughout; in the last fifth, anything does."""
        rng = np.random.default_rng(seed)
        rows = self.rows_of(hostile_run(self.table, rng, count))
        rows[:, 2:] += rng.normal(0, 1e-3, rows[:, 2:].shape)
        rows[[0, 50, 51, count // 2], -1] = np.nan
        return _with_faults(rows, self.table.model.operation, rng)


class IntervalPack(Pack):
    """Rows end with each cell's voltage, and then each sensor's temperature."""

    matlab_outputs = "soc, bound, flags, cells, soc_low, soc_high"
    matlab_fields = "soc, cells, bound, flags, soc_low, soc_high"
    c_tolerance = restored_tolerance = 2e-5
    python_tolerance = octave_tolerance = 1e-10

    @property
    def fields(self):
        stems = ["soc", "soc_max"][: len(self.table.observer.sides)]
        return (*super().fields, *(f"{stem}_{end}" for end in ("low", "high") for stem in stems))

    @property
    def c_readings(self):
        cells = self.table.model.cells
        return "in + 2" if cells.sensors > 1 else f"in + 2, in[{2 + cells.count}]"

    @property
    def matlab_readings(self):
        return "row(3:end)" if self.table.model.cells.sensors > 1 else "row(3:end - 1), row(end)"

    def readings(self, row):
        cells = self.table.model.cells
        temperature_c = row[2 + cells.count :] if cells.sensors > 1 else row[-1]
        return {"voltages_v": row[2 : 2 + cells.count], "temperature_c": temperature_c}

    def steady(self, voltage_v):
        return [*super().steady(voltage_v), *[25.0] * self.table.model.cells.sensors]

    @property
    def screened_ranges(self):
        observer = self.table.cell.observer
        spans = [observer.step_range_s, observer.current_range_a, observer.temperature_range_c]
        return [*spans, *observer.plausible_ranges]

    def impossible_fields(self, size):
        """Offsets and bytes for a cell or a timer that cannot be."""
        cells = self.table.model.cells
        means = 4 * (cells.count + (cells.sensors if cells.sensors > 1 else 0))
        return [(size - means - back, struct.pack("<I", 2**30)) for back in (8, 12, 16, 20)]

    def rows_of(self, samples):
        return in_float32([[*sample[:2], *sample[2], *sample[3]] for sample in samples])

    def faulty_rows(self, count, seed):
        rng = np.random.default_rng(seed)
        rows = self.rows_of(interval_packs.hostile_run(self.table, rng, count, reach=0.5))
        rows[[0, 50, 51, count // 2], 2] = np.nan
        return _with_faults(rows, self.table.model.operation, rng)


_HEALTH_IN_FLOAT32 = {
    "soc": 1e-4,
    "ocv_v": 1e-4,
    "resistance_ohm": 5e-4,
    "resistance_ratio": 5e-4,
    "resistance_ratio_bound": 5e-4,
    "state_of_health": 1e-3,
    "excitation": 0.01,
    "r0_factor": 5e-4,
    "rc_factor": 0.02,
    "tau_factor": 0.02,
    "voltage_error_v": 5e-4,
    "voltage_rms_v": 5e-4,
    "voltage_rms_bound_v": 5e-4,
    "flags": 0,
}


class Health(Case):
    """Rows end with the voltage and the temperature."""

    observer_class = health.HealthObserver
    library_calls = frozenset({"sqrtf", "expm1f", "fabsf", "memcpy", "memcmp", "memset"})
    libraries = ("-lm",)
    flag_class, claimed = health.HealthFlag, "voltage_rms_bound_v"
    first_soc = 0.1  # on a knot, which float32 moves
    unknown_at_first = ("state_of_health",)
    c_tolerance = restored_tolerance = _HEALTH_IN_FLOAT32
    python_tolerance, octave_tolerance = 1e-7, 1e-6
    fields = tuple(c_tolerance)
    matlab_readings, matlab_outputs = "row(3), row(4)", "now"
    matlab_fields = ", ".join(f"now.{name}" for name in fields)
    too_few_readings = {"voltage_v": 3.6}, "temperature_c"

    @property
    def c_readings(self):
        return "in[2], in[3]" if self.table.observer.reads_temperature else "in[2]"

    def readings(self, row):
        return {"voltage_v": row[2], "temperature_c": row[3]}

    def steady(self, voltage_v):
        return [voltage_v, 25.0]

    @property
    def screened_ranges(self):
        observer = self.table.observer
        spans = [observer.step_range_s, observer.current_range_a]
        return [*spans, observer.voltage_range_v, observer.temperature_range_c]

    def impossible_fields(self, size):
        """Offsets and bytes for a segment, phase or identified factor that cannot be."""
        return [(12 + 4 * index, struct.pack("<f", 1e6)) for index in (19, 20, 27, 28, 29)]

    def faulty_rows(self, count, seed):
        """A worn-out cell. The first readings are missing; in the last fifth, anything is."""
        rng = np.random.default_rng(seed)
        log = health.simulate(self.table, resistance=1.7, current_a=pulses(4.5, count)).to_numpy()
        rows = np.column_stack([rng.uniform(0.99, 1.01, count), -log[:, 2], log[:, 1], log[:, 3]])
        rows[:2, 2] = np.nan
        return _with_faults(rows, self.table.model.operation, rng)

    def assert_exercised(self, results):
        super().assert_exercised(results)
        assert results["flags"][3 * len(results) // 4] & health.HealthFlag.END_OF_LIFE


class HealthBySteps(Health):
    claimed = "resistance_error_bound"
    unknown_at_first = ("state_of_health", "voltage_rms_bound_v")
    c_tolerance = restored_tolerance = _HEALTH_IN_FLOAT32 | {
        "resistance_ratio_low": 1e-4,
        "resistance_ratio_high": 1e-4,
    }
    fields = tuple(c_tolerance)
    matlab_fields = ", ".join(f"now.{name}" for name in fields)
