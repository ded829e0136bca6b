"""Every way in which the real cell may differ from the runtime's tables, as disturbances."""

import math
from collections.abc import Iterator

import numpy as np

from obsdesign.core.arrays import Array
from obsdesign.core.rounding import ROUNDOFF
from obsdesign.model.cell import Model
from obsdesign.model.curves import Curve
from obsdesign.model.enclosures import decay_factor
from obsdesign.model.lookup import Lookup
from obsdesign.model.mismatch import Mismatch, find_mismatch, peak_within
from obsdesign.model.polarisation import bound_polarisation
from obsdesign.model.variation import bound_variation

CURRENT = "current error"
HYSTERESIS = "OCV hysteresis"
RESISTANCE = "resistance tolerance"
CAPACITY = "capacity tolerance"
TEMPERATURE = "temperature error"
NUMERICS = "tables and rounding"
VARIATION = "RC variation"
#: With RC gains, a varying pair may start at this multiple of `rc_peak_v`; it leaves room to round.
LARGEST_START = 1.01
_UP = 1 + 1e-12  # the terms are non-negative, so their own rounding is relative


class Budget:
    """Disturbance bounds, itemised by source. With `error_free`, every one is zero."""

    def __init__(self, model: Model, lookup: Lookup, *, error_free: bool = False) -> None:
        self.model, self.lookup, self.error_free = model, lookup, error_free
        self._scale = 0.0 if error_free else _UP
        self.soc = np.array(lookup.soc)
        self.outputs = np.array(lookup.outputs)
        self.r0_ohm = np.array(lookup.r0_ohm)
        operation, cell = model.operation, model.cell
        self.peak_current_a = max(operation.max_discharge_a, operation.max_charge_a)
        self.peak_error_a = model.errors.current_error_a(self.peak_current_a)
        self.peak_reading_a = self.peak_current_a + self.peak_error_a
        self.shortest_step_s, self.longest_step_s = operation.step_range_s
        self.polarisation = bound_polarisation(model, lookup)
        #: `M` by temperature and knot, which is zero without hysteresis.
        self.hysteresis_v = np.zeros_like(self.r0_ohm)
        if lookup.hysteresis:
            self.hysteresis_v = np.array(lookup.hysteresis.voltage_v)
        half_gap_v = cell.hysteresis.voltage_v if cell.hysteresis else None
        self.hysteresis_mismatch = self._mismatch(half_gap_v, self.hysteresis_v)
        #: Per RC pair, the time constant that the observer predicts with.
        self.rc_tau_s = [
            held_s if pair.varies else pair.time_constant_s
            for pair, held_s in zip(cell.rc, lookup.rc_tau_s, strict=True)
        ]
        knots_c = np.array(lookup.temperature_c)
        #: By index, the pairs that vary. All other RC figures are about the observer's fixed pair.
        self.rc_variation = {
            j: bound_variation(model, pair, knots_c, np.array(lookup.rc_r_ohm[j]), self.rc_tau_s[j])
            for j, pair in enumerate(cell.rc)
            if pair.varies
        }
        #: Per RC pair, the longest time constant of the cell itself.
        self.rc_longest_tau_s = [
            self.rc_variation[j].longest_tau_s if j in self.rc_variation else tau_s
            for j, tau_s in enumerate(self.rc_tau_s)
        ]
        #: Per RC pair, the least and the greatest share of its voltage that outlasts a step.
        self.rc_decay = [
            (decay_factor(self.longest_step_s, tau)[0], decay_factor(self.shortest_step_s, tau)[1])
            for tau in self.rc_tau_s
        ]
        self.output_mismatch = [
            self._mismatch(curve, rows)
            for curve, rows in zip(model.output_curves, self.outputs, strict=True)
        ]
        self.r0_mismatch = self._mismatch(cell.r0_ohm, self.r0_ohm)
        self.capacity_mismatch = self._mismatch(cell.capacity_ah, self._flat(lookup.capacity_ah))
        self._rc_mismatch = [
            self._mismatch(None if pair.varies else pair.r_ohm, self._flat(row))
            for pair, row in zip(cell.rc, lookup.rc_r_ohm, strict=True)
        ]
        self._rc_ohm = np.array([max(np.abs(row)) for row in lookup.rc_r_ohm])
        worst_ohm = self._rc_ohm + [mismatch.total() for mismatch in self._rc_mismatch]
        for j, variation in self.rc_variation.items():
            worst_ohm[j] = max(worst_ohm[j], variation.largest_ohm)
        #: Per RC pair, the largest voltage that the current limits can build up.
        self.rc_peak_v: Array = worst_ohm * (1 + model.tolerances.resistance) * self.peak_current_a
        self.rc_items = self._itemise_rc()
        #: Per RC pair, the error that open-loop prediction settles within.
        self.rc_settled_v: Array = self._scale * np.sum(list(self.rc_items.values()), axis=0)
        #: Per output, the most that float32 adds to an innovation; docs/mathematics.md counts it.
        self.output_rounding = self._output_rounding()

    def _flat(self, per_temperature: tuple[float, ...]) -> Array:
        return np.outer(per_temperature, np.ones(len(self.soc)))

    def _mismatch(self, source: float | Curve | None, rows: Array) -> Mismatch:
        return find_mismatch(self.model, self.lookup, source, rows)

    def _peak(self, rows: Array, band: int, span: tuple[float, float]) -> float:
        return max(peak_within(self.soc, rows[row], span) for row in self.lookup.band_rows(band))

    def _itemise_rc(self) -> dict[str, Array]:
        model, peak_a = self.model, self.peak_current_a
        table = np.array([mismatch.table for mismatch in self._rc_mismatch])
        total = np.array([mismatch.total() for mismatch in self._rc_mismatch])
        step_share = np.array([1 - greatest for _, greatest in self.rc_decay])
        estimate_v = self._rc_ohm * self.peak_reading_a
        return {
            CURRENT: self._rc_ohm * self.peak_error_a,
            RESISTANCE: model.tolerances.resistance * (self._rc_ohm + total) * peak_a,
            TEMPERATURE: (total - table) * peak_a,
            # One rounding a step is forgotten only as fast as the voltage itself decays.
            NUMERICS: table * peak_a + estimate_v * ROUNDOFF * (64 + 1.5 / step_share),
        }

    @property
    def load_terms(self) -> list[tuple[Array, float]]:
        """Each table that the runtime adds to the OCV, and the most that it is multiplied by."""
        terms = [(term.r_ohm, term.largest_estimate_a) for term in self.polarisation]
        return [(self.r0_ohm, self.peak_reading_a), *terms, (self.hysteresis_v, 1.0)]

    def _output_rounding(self) -> Array:
        size = np.abs(self.outputs).max(axis=(1, 2)) + self.model.output_errors
        span = np.ptp(self.outputs, axis=(1, 2)) + self.model.output_errors
        slope = np.abs(np.diff(self.outputs) / np.diff(self.soc)).max(axis=(1, 2))
        load_v = 2 * self.rc_peak_v.sum()
        for rows, factor in self.load_terms:
            load_v += np.abs(rows).max() * factor
            slope[0] += np.abs(np.diff(rows) / np.diff(self.soc)).max() * factor
        size[0] = 2.5 * (size[0] + load_v)  # more terms are summed
        span[0] += 2 * load_v
        return np.asarray(ROUNDOFF * (4 * size + 16 * span + 2 * slope))

    def output_items(
        self, band: int, true_soc: tuple[float, float], current_a: float, *, with_rc: bool
    ) -> dict[str, Array]:
        """Per source, the error in each output while the measured current is within `current_a`.

        `with_rc` counts the settled error of uncorrected RC voltages as voltage error.
        """
        model = self.model
        units = np.eye(len(self.outputs))
        true_a = min(self.peak_current_a, model.errors.largest_true_a(current_a))
        r0_ohm = self._peak(self.r0_ohm, band, true_soc)
        r0 = self.r0_mismatch
        items = {
            f"{name} error": error * unit
            for name, error, unit in zip(
                model.output_names, model.output_errors, units, strict=True
            )
        }
        curves = self.output_mismatch
        for source, amount in {
            HYSTERESIS: units[0] * model.tolerances.hysteresis_v,
            CURRENT: units[0] * r0_ohm * model.errors.current_error_a(true_a),
            RESISTANCE: units[0] * model.tolerances.resistance * (r0_ohm + r0.total(band)) * true_a,
            TEMPERATURE: units[0] * r0.temperature[band] * true_a
            + [curve.temperature[band] for curve in curves],
            NUMERICS: units[0] * r0.table * true_a
            + [c.table for c in curves]
            + self.output_rounding,
        }.items():
            if with_rc and source in self.rc_items:
                amount = amount + units[0] * self.rc_items[source].sum()
            items[source] = items.get(source, 0.0) + amount
        for source, amount_v in self._term_items(band, true_soc):
            items[source] = items[source] + units[0] * amount_v
        for j, variation in self.rc_variation.items():
            # With RC gains the first voltage is part of the state, and decays at the wrong rate.
            start_v = 0.0 if with_rc else variation.start_share * LARGEST_START * self.rc_peak_v[j]
            amount = units[0] * (variation.within(true_soc) + start_v)
            items[VARIATION] = items.get(VARIATION, 0.0) + amount
        return {source: self._scale * amount for source, amount in items.items()}

    def _term_items(self, band: int, true_soc: tuple[float, float]) -> Iterator[tuple[str, float]]:
        """What polarisation adds once its first currents have decayed, and hysteresis."""
        tolerance = self.model.tolerances.resistance
        for term in self.polarisation:
            r_ohm, mismatch = self._peak(term.r_ohm, band, true_soc), term.mismatch
            yield CURRENT, r_ohm * term.error_a
            yield RESISTANCE, tolerance * (r_ohm + mismatch.total(band)) * term.largest_a
            yield TEMPERATURE, mismatch.temperature[band] * term.largest_a
            yield NUMERICS, mismatch.table * term.largest_a
        # At rest nothing shows where h is, so the estimate may be at the other end.
        yield HYSTERESIS, 2 * self._peak(self.hysteresis_v, band, true_soc)
        yield HYSTERESIS, self.hysteresis_mismatch.total(band)

    def output_errors(
        self, band: int, true_soc: tuple[float, float], current_a: float, *, with_rc: bool
    ) -> Array:
        items = self.output_items(band, true_soc, current_a, with_rc=with_rc)
        return np.asarray(np.sum(list(items.values()), axis=0))

    @property
    def table_errors(self) -> list[float]:
        """Per output, how far the tables can be from the model at any allowed current."""
        errors = [mismatch.table for mismatch in self.output_mismatch]
        circuit_ohm = self.r0_mismatch.table + sum(pair.table for pair in self._rc_mismatch)
        errors[0] += circuit_ohm * self.peak_current_a
        return errors

    @property
    def capacity_table_error(self) -> float:
        """How far the tabulated capacity can be from the model's, as a share of it."""
        return self.capacity_mismatch.table / min(self.lookup.capacity_ah)

    def drift_items(self, current_a: float = math.inf) -> dict[str, float]:
        """Per source, the SOC miscounted in a step, with the reading within `current_a`."""
        true_a = min(self.peak_current_a, self.model.errors.largest_true_a(current_a))
        error_a = self.model.errors.current_error_a(true_a)
        hours = self.longest_step_s / 3600
        table_ah, mismatch = min(self.lookup.capacity_ah), self.capacity_mismatch
        least_ah = table_ah - mismatch.total()
        if least_ah <= 0:
            return {NUMERICS: math.inf}
        per_ah = true_a * hours / (table_ah * least_ah)
        fade = self.model.tolerances.capacity
        items = {
            CURRENT: error_a * hours / table_ah,
            CAPACITY: true_a * hours / least_ah * fade / (1 - fade),
            TEMPERATURE: per_ah * float(mismatch.temperature.max()),
            NUMERICS: per_ah * mismatch.table + 16 * ROUNDOFF * self.largest_soc_step + 2.0**-44,
        }
        return {source: self._scale * amount for source, amount in items.items()}

    def drift(self, current_a: float = math.inf) -> float:
        return sum(self.drift_items(current_a).values())

    @property
    def largest_soc_step(self) -> float:
        """The most that counting charge moves the estimate in one step."""
        charge_as = _UP * self.peak_reading_a * self.longest_step_s
        return charge_as / 3600 / min(self.lookup.capacity_ah)

    def rc_transient_v(self, initial_v: tuple[float, ...], samples: int) -> float:
        """What is left of the first RC errors after `samples` steps without correction."""
        elapsed_s = samples * self.shortest_step_s
        shares = [decay_factor(elapsed_s, tau)[1] for tau in self.rc_longest_tau_s]
        return _UP * float(np.dot(initial_v, shares))

    def polarisation_transient_v(self, initial_a: tuple[float, ...], samples: int) -> float:
        """Likewise for the first polarisation currents."""
        elapsed_s, total_v = samples * self.shortest_step_s, 0.0
        for term, first_a in zip(self.polarisation, initial_a, strict=True):
            total_v += term.largest_ohm * first_a * decay_factor(elapsed_s, term.tau_s)[1]
        return self._scale * total_v

    def output_ranges(self, initial_rc_v: tuple[float, ...], initial_a: tuple[float, ...]) -> Array:
        """Per output, the lowest and highest reading that the assumptions allow."""
        soc_range = self.model.cell.soc_range
        soc = np.clip(self.soc, *soc_range)
        rest = np.array([[np.interp(soc, self.soc, row) for row in rows] for rows in self.outputs])
        r0_ohm = np.array([np.interp(soc, self.soc, row) for row in self.r0_ohm])
        loaded = [rest[0] - r0_ohm * current for current in self.model.measured_current_range_a]
        ranges = np.column_stack([rest.min(axis=(1, 2)), rest.max(axis=(1, 2))])
        rc_v = np.maximum(self.rc_peak_v, initial_rc_v).sum()
        rc_v += sum(rows.max() * factor for rows, factor in self.load_terms[1:])
        rc_v += self.polarisation_transient_v(initial_a, 0)
        ranges[0] = np.min(loaded) - rc_v, np.max(loaded) + rc_v
        bands = range(self.lookup.bands)
        errors = [self.output_errors(b, soc_range, math.inf, with_rc=False) for b in bands]
        return np.asarray(ranges + np.outer(np.max(errors, axis=0), [-1, 1]))
