"""The full kind of fit: polarisation, hysteresis, and errors of block means."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from obsdesign.cell.response import voltage_v
from obsdesign.cell.spec import Spec
from obsdesign.core.arrays import Array
from obsdesign.core.formats import round_down, round_up
from obsdesign.core.records import parse
from obsdesign.fitting import advice, assembly, usage
from obsdesign.fitting.ambiguity import widest_ambiguity
from obsdesign.fitting.blocks import LOAD_MEMORY_S, Blocks
from obsdesign.fitting.conditions import TEMPERATURE_MARGIN_C, Conditions
from obsdesign.fitting.envelope import MARGIN, BlockMisses, envelope
from obsdesign.fitting.grid import SocGrid
from obsdesign.fitting.holdout import Fold
from obsdesign.fitting.notes import Notes
from obsdesign.fitting.regression import Regression, Tables
from obsdesign.fitting.request import Request
from obsdesign.fitting.residuals import Residuals
from obsdesign.fitting.samples import LOADED_C_RATE
from obsdesign.fitting.search import Search
from obsdesign.fitting.sources import Sources
from obsdesign.fitting.states import Form
from obsdesign.fitting.steps import StepMisses
from obsdesign.model.cell import BlockErrors, Cell, Model

_CLEARLY_TIGHTER = 0.85
_HIGHEST_FULL_SOC = 0.98
_FULL_SOC_MARGIN, _BLOCKS_PER_CHARGE, _CARRIED_S = 0.002, 300, 1800.0


class FullFit:
    """`cell` and its `voltage_v` and `drop_v` per sample are those of the fit to all samples."""

    def __init__(
        self, sources: Sources, conditions: Conditions, request: Request, folds: list[Fold]
    ) -> None:
        self._sources, self._conditions, self._request = sources, conditions, request
        samples = conditions.samples
        self._grid = SocGrid.spanning(conditions.covered_soc, conditions.soc_range)
        self._blocks = blocks = Blocks(samples, conditions.step_s)
        self._regression = regression = Regression(
            conditions, sources, self._grid, blocks, keep_ocv=request.keep_ocv
        )
        self._form = form = Search(regression, conditions, folds).best()
        self._problem = regression.problem(form)
        self._tables = tables = regression.tables(form, self._problem.solution)
        self.cell = parse(Cell, self._cell_keys(form), "the fitted cell")
        self.sensor_surface = surface = tables.surface

        place, block_place = (
            (samples.soc, samples.temperature_c),
            (blocks.soc, blocks.temperature_c),
        )
        self._basis, self._block_basis = surface.basis(*place), surface.basis(*block_place)
        self._drivers = regression.states.drivers(form, regression.first_h)
        self._block_drivers = [blocks.means(driver) for driver in self._drivers]
        self._kept_v = regression.kept_v(*place)
        self._block_v = blocks.means(samples.outputs[:, 0]) - regression.kept_v(*block_place)
        parts_v = tables.parts_v(self._basis, self._drivers)
        self.voltage_v, self.drop_v = self._kept_v + parts_v.sum(axis=0), -parts_v[2:].sum(axis=0)
        unknown_a = [0 * samples.soc] * 3 + [regression.states.unknown_a(t) for t in form.terms]
        self._unknown_v = tables.parts_v(self._basis, unknown_a).sum(axis=0)
        self._sides_v = self._block_sides_v(tables)
        self._steps = StepMisses(samples, conditions.step_s, conditions.capacity_ah)
        self._steps.add(self.voltage_v)
        self._by_other_logs = np.zeros(len(samples), bool)
        for fold in folds:
            self._by_other_logs |= fold.judged & fold.whole_logs
        low, high = conditions.soc_range
        self._judged = blocks.whole & (blocks.soc > low - 0.005) & (blocks.soc < high + 0.005)

    def predict(self, fold: Fold) -> Array:
        """Each sample's voltage by the fold's fit. Its blocks' errors are kept for the envelope."""
        values = self._problem.solution_without(fold.left_out[self._regression.origins])
        tables, blocks = self._regression.tables(self._form, values), self._blocks
        sides_v, rows = self._block_sides_v(tables), fold.judged[blocks.middle]
        self._sides_v[:, rows] = np.maximum(self._sides_v, sides_v)[:, rows]
        predicted_v: Array = self._kept_v + tables.parts_v(self._basis, self._drivers).sum(axis=0)
        self._steps.add(predicted_v, fold.judged)
        return predicted_v

    @property
    def misses(self) -> BlockMisses:
        blocks, rows, conditions = self._blocks, self._judged, self._conditions
        mean_a = blocks.means(conditions.samples.current_a)
        loaded = blocks.load_a > LOADED_C_RATE * conditions.capacity_ah
        return BlockMisses(
            log=conditions.samples.log[rows],
            soc=blocks.soc[rows],
            temperature_c=blocks.temperature_c[rows],
            load_a=blocks.load_a[rows],
            charging=(loaded & (-mean_a > 0.95 * blocks.load_a))[rows],
            by_other_logs=self._by_other_logs[blocks.middle][rows],
            sides_v=self._sides_v[:, rows],
        )

    def bound(self, residuals: Residuals, output: int, name: str, predicted: Array) -> float:
        """On the error of one sample."""
        samples, (low, high) = self._conditions.samples, self._conditions.soc_range
        sizes = np.abs(samples.outputs - predicted)[:, output] - self._unknown_v * (output == 0)
        rows = samples.readable & (samples.soc >= low) & (samples.soc <= high)
        largest = max(residuals.bound(output, name, 1.0), float(np.nanmax(sizes[rows])))
        return round_up(MARGIN * largest, 2)

    def complete(
        self, keys: dict[str, Any], residuals: Residuals, predicted: Array, notes: Notes
    ) -> Spec:
        """The spec, from the keys that both kinds of fit share."""
        conditions, request, misses = self._conditions, self._request, self.misses
        block = self._block_errors(misses)
        keys["errors"] |= {"block": block, "current_share": request.current_error_share}
        for output, sensor in enumerate(keys["sensors"].values(), 1):
            own = conditions.samples.outputs[:, output] - predicted[:, output]
            needed = MARGIN * self._largest_mean(own, residuals.errors(output))
            sensor["block_error"] = round_up(max(needed, 0.01 * sensor["error"]), 2)
        tolerance = request.capacity_tolerance
        if tolerance is None:
            tolerance = round_up(round(conditions.capacity_spread, 3), 2)
        keys |= {"operation": self._operation_keys(), "tolerances": {"capacity": tolerance}}
        model = parse(Model, {k: v for k, v in keys.items() if k != "name"}, "the fitted cell")
        design = self._light_load_keys(model, block) | self._full_charge_keys(block, notes)
        spec = parse(Spec, keys | {"design": design | request.design_keys}, "the fitted cell")
        advice.add_notes(spec, block, misses, self._sources, conditions, notes)
        return spec

    def _block_sides_v(self, tables: Tables) -> Array:
        """How far each block lies below and above, beyond what earlier currents may explain."""
        errors_v = self._block_v - tables.parts_v(self._block_basis, self._block_drivers).sum(
            axis=0
        )
        return np.asarray([-errors_v, errors_v] - self._blocks.means(self._unknown_v))

    def _table(self, values: Array, digits: int) -> Any:
        return assembly.table(values, self._grid.points, self._conditions.temperatures_c, digits)

    def _cell_keys(self, form: Form) -> dict[str, Any]:
        ocv_v, gap_v, r0_ohm, *r_ohm = self._tables.values
        terms = [
            term.model_dump() | {"r_ohm": self._table(values, 4)}
            for term, values in zip(form.terms, r_ohm, strict=True)
        ]
        hysteresis = {"voltage_v": self._table(gap_v, 4), "charge_ah": form.charge_ah}
        return {
            "capacity_ah": self._conditions.capacity_ah,
            "soc_range": self._conditions.soc_range,
            "ocv": self._sources.ocv if self._request.keep_ocv else self._table(ocv_v, 6),
            "r0_ohm": self._table(r0_ohm, 4),
            "polarisation": terms or None,
            "hysteresis": hysteresis if form.charge_ah else None,
        }

    def _block_errors(self, misses: BlockMisses) -> BlockErrors:
        ocv_v = self.cell.ocv(self._grid.points, self._conditions.temperatures_c[:, None])
        found = np.vectorize(round_up)(envelope(misses, self._tables, ocv_v, self._grid))
        keys: dict[str, Any] = {"duration_s": self._blocks.duration_s}
        keys["load_memory_s"] = LOAD_MEMORY_S
        for side, (at_rest, per_a) in zip(("below", "above"), found, strict=True):
            keys[f"{side}_v"], keys[f"{side}_v_per_a"] = (
                self._table(at_rest, 3),
                self._table(per_a, 3),
            )
        r0_ohm, share = self._tables.values[2].max(axis=0), self._request.current_error_share
        keys["steps"] = self._steps.errors(
            self._grid.points, r0_ohm, self._by_other_logs, share or 0
        )
        return parse(BlockErrors, keys, "the fitted cell")

    def _largest_mean(self, own: Array, held_out: Array) -> float:
        errors = (own, np.where(np.isfinite(held_out), held_out, own))
        return float(max(np.nanmax(np.abs(self._blocks.means(e))[self._judged]) for e in errors))

    def _operation_keys(self) -> dict[str, Any]:
        conditions, samples = self._conditions, self._conditions.samples
        keys = assembly.operation_keys(conditions, samples.readable, usage.CURRENT_MARGIN)
        load_a = round_up(
            usage.LOAD_MARGIN * float(self._blocks.load_a[self._blocks.whole].max()), 2
        )
        keys["max_load_a"] = min(load_a, max(keys["max_discharge_a"], keys["max_charge_a"]))
        if len(conditions.temperatures_c) > 1:
            keys["temperature_range_c"] = conditions.temperatures_c[[0, -1]].tolist()
        elif conditions.has_temperature and not self.cell.ocv.temperature_c:
            seen_c = samples.temperature_c[samples.readable]
            keys["tested_temperature_c"] = (
                float(np.floor(seen_c.min())) - TEMPERATURE_MARGIN_C,
                float(np.ceil(seen_c.max())) + TEMPERATURE_MARGIN_C,
            )
        return keys

    def _light_load_keys(self, model: Model, block: BlockErrors) -> dict[str, float]:
        light_a = usage.light_load_a(self._conditions, self._blocks, self._drivers[3:])
        if light_a is None:
            return {}
        light, heavy = (widest_ambiguity(model, block, a) for a in (light_a, model.max_load_a))
        if light.half_width > _CLEARLY_TIGHTER * heavy.half_width:
            return {}
        return {"light_load_a": light_a, "longest_pause_s": usage.LONGEST_PAUSE_S}

    def _shown_soc(self, block: BlockErrors, rows: NDArray[np.intp]) -> float:
        """About how far these blocks of a full charge lift the interval's lower end."""
        blocks, soc = self._blocks, np.linspace(*self.cell.soc_range, 2001)
        rows = rows[:: 1 + len(rows) // _BLOCKS_PER_CHARGE, None]
        degrees_c, (_, h, *negated_a) = blocks.temperature_c[rows], self._block_drivers
        current_a, *filtered_a = (-driver[rows] for driver in negated_a)
        highest_v = voltage_v(self.cell, soc, degrees_c, current_a, filtered_a, h[rows])
        highest_v = highest_v + block.limits_v(soc, degrees_c, blocks.load_a[rows])[1]
        possible = highest_v >= blocks.means(self._conditions.samples.outputs[:, 0])[rows]
        # Counting carries a cut upwards for a while, before its own error undoes that.
        later = np.searchsorted(blocks.clock_s, blocks.clock_s[rows] + _CARRIED_S) - 1
        counted = np.maximum(0, blocks.soc[later] - blocks.soc[rows]).ravel()
        return float(np.max(soc[possible.argmax(axis=1)] + counted))

    def _full_charge_keys(self, block: BlockErrors, notes: Notes) -> dict[str, float]:
        conditions, stated_h = self._conditions, self._request.full_charge_every_h
        if stated_h is None:
            return {}
        keys = {"full_charge_every_h": stated_h}
        shown = [self._shown_soc(block, rows) for rows in usage.full_charges(conditions.samples)]
        if shown:
            reached = round_down(min(shown) - _FULL_SOC_MARGIN)
            keys["full_soc"] = float(np.clip(reached, 0.5, _HIGHEST_FULL_SOC))
        else:
            notes.add(
                "No log charges the cell to full, so nothing shows that a full charge can be "
                "recognised; add a log of your charger's."
            )
        if seen := usage.between_full_charges(conditions.samples, conditions.capacity_ah):
            hours, cycles = seen
            keys["full_charge_every_cycles"] = round_up(usage.USE_MARGIN * cycles, 2)
            if hours > stated_h:
                notes.add(
                    f"The logs go {hours:.3g} h between full charges, longer than "
                    f"--full-charge-every-h {stated_h:g}."
                )
        return keys
