"""What the bound of an interval is made of. It explains the claim and is no part of its proof."""

from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from obsdesign.cell.proof.breakdown import STARTUP, RegionFigures
from obsdesign.cell.proof.interval import FOREVER_S, IntervalProof
from obsdesign.cell.proof.overlap import Readings, widest_overlap
from obsdesign.core.arrays import Array
from obsdesign.model.budget import CAPACITY, CURRENT, HYSTERESIS
from obsdesign.model.floor import Floor, find_floor

SLACK = "room for accuracy (design.bound_slack)"
UP_TO_FLOOR = "room up to the floor"
FULL_CHARGE = "what a full charge leaves open"
LOAD = "load"
_PRECISION = 0.01


@dataclass(frozen=True)
class IntervalBreakdown:
    """Each figure is computed when first asked for."""

    proof: IntervalProof

    @cached_property
    def floor_curve(self) -> Floor:
        return find_floor(self.proof.table.model, self.proof.table.observer.lookup)

    @property
    def floor(self) -> float:
        return self.floor_curve.worst

    @property
    def regions(self) -> list[RegionFigures]:
        table = self.proof.table
        return [
            RegionFigures(r.enter, self.floor_curve.within(*r.enter), table.claim.soc_error_bound)
            for r in table.observer.regions
        ]

    @cached_property
    def error_budget(self) -> dict[str, float]:
        """The bound, shared among its sources by how far it would fall without each."""
        parts = self._in_service() if self.proof.interval.full_charge else self._from_readings()
        ranked = sorted(parts.items(), key=lambda item: -item[1])
        return {source: part for source, part in ranked if part > 0}

    @property
    def gain_bound(self) -> float:
        """At rest and without errors, every correction shrinks an error above this."""
        return max(stage.envelope.target for stage in self.proof.table.observer.stages)

    @cached_property
    def half_width_curve(self) -> tuple[Array, Array]:
        """SOCs, and half the distance from each to the furthest that can read alike, by search."""
        soc = np.linspace(*self.proof.table.model.cell.soc_range, 181)
        low, high = alike_ends(self.proof, soc)
        return soc, np.maximum(soc - low, high - soc) / 2

    def to_dict(self) -> dict[str, Any]:
        proof = self.proof
        without, light = proof.table.claim.without_full_charge, proof.interval.light_load
        return {
            "floor": self.floor,
            "error_budget": self.error_budget,
            "regions": [asdict(region) for region in self.regions],
            "gain_bound": self.gain_bound,
            "recovery_time_s": proof.recovery_time_s,
            "soc_error_bound_without_full_charge": without and without.soc_error_bound,
            "settling_time_s_without_full_charge": without and without.settling_time_s,
            "light_load_a": light and light.current_a,
        }

    def _in_service(self) -> dict[str, float]:
        proof, full = self.proof, self.proof.interval.full_charge
        assert full is not None
        opened = (proof.table.model.cell.soc_range[1] - full.soc) / 2
        drift = proof.drift_between_full_charges
        rest = (proof.table.claim.soc_error_bound or 0.0) - opened - drift
        if proof.counting.capacity_share == 0:
            return {FULL_CHARGE: opened, CURRENT: drift + rest}
        return {FULL_CHARGE: opened, CURRENT: drift, CAPACITY: rest}

    def _from_readings(self) -> dict[str, float]:
        proof, claim = self.proof, self.proof.general_claim
        final = proof.half_width_from(FOREVER_S)
        at_start = min(claim.soc_error_bound, proof.half_width_from(claim.settling_time_s))
        readings = proof.readings([0.0] * len(proof.counting.lags))
        whole = self._half_overlap(readings)
        falls = {
            source: max(0.0, whole - self._half_overlap(narrower))
            for source, narrower in self._without_each_source(readings).items()
        }
        falls = {source: fall for source, fall in falls.items() if fall > _PRECISION * whole}
        counted = min(final, proof.widening)
        drifts = proof.budget.drift_items(proof.counting.largest_load_a)
        parts = _shared(final - counted, falls or {"voltage error": 1.0})
        for source, part in _shared(counted, drifts).items():
            parts[source] = parts.get(source, 0.0) + part
        spare = claim.soc_error_bound - at_start
        # Under a hundredth of the bound, what is spare comes from rounding it up.
        if spare < _PRECISION * claim.soc_error_bound:
            return parts | {STARTUP: claim.soc_error_bound - final}
        # No design claims less than the floor, so that much room is not the slack's doing.
        slack = min(spare, max(0.0, claim.soc_error_bound - self.floor))
        if slack < _PRECISION * claim.soc_error_bound:
            slack = 0.0
        return parts | {STARTUP: at_start - final, UP_TO_FLOOR: spare - slack, SLACK: slack}

    def _half_overlap(self, readings: Readings) -> float:
        return widest_overlap(readings, self.proof.table.model.cell.soc_range, _PRECISION) / 2

    def _without_each_source(self, readings: Readings) -> dict[str, Readings]:
        proof, errors = self.proof, self.proof.errors

        def narrowed(output: int, amount: Any) -> Readings:
            least, most = readings.least.copy(), readings.most.copy()
            below, above = np.broadcast_to(amount, (2, *least.shape[1:]))
            least[output] += below
            most[output] -= above
            return replace(readings, least=least, most=most)

        found = {LOAD: replace(readings, signals=[])}
        for source, fixed_v in errors.items_v.items():
            amount_v = fixed_v + proof.light_load_a * errors.items_v_per_a[source]
            if source == HYSTERESIS:
                amount_v = amount_v + proof.budget.hysteresis_v
            if amount_v.max() > 1e-3 * np.min(readings.most[0] - readings.least[0]):
                found[source] = narrowed(0, amount_v)
        for output, name in enumerate(proof.table.model.sensors, start=1):
            found[f"{name} error"] = narrowed(output, errors.sensors[output - 1])
        return found


def alike_ends(proof: IntervalProof, soc: Array) -> tuple[Array, Array]:
    """The lowest and the highest SOC that can read like each in a light block, by search."""
    readings = proof.readings([0.0] * len(proof.counting.lags))
    low, high = proof.table.model.cell.soc_range
    reach = np.geomspace(1e-4, high - low, 500)
    others = np.clip(soc + np.concatenate([-reach, reach])[:, None], low, high)
    alike = np.zeros(others.shape, bool)
    for row in range(readings.least.shape[1]):
        alike |= _read_alike(readings, row, soc, others)
    found = np.where(alike, others, soc)
    return np.minimum(soc, found.min(axis=0)), np.maximum(soc, found.max(axis=0))


def _read_alike(readings: Readings, row: int, one: Array, other: Array) -> Array:
    def at(soc: Array, rows: Array) -> Array:
        return np.asarray(np.interp(soc, readings.soc, rows[row]))

    alike = np.ones(other.shape, bool)
    for output, (least, most) in enumerate(zip(readings.least, readings.most, strict=True)):
        above, below = at(other, least) - at(one, most), at(one, least) - at(other, most)
        for rows, low, high in readings.signals if output == 0 else ():
            rise = at(other, rows) - at(one, rows)
            above += np.minimum(low * rise, high * rise)
            below -= np.maximum(low * rise, high * rise)
        alike &= (above <= 0) & (below <= 0)
    return alike


def _shared(total: float, weights: dict[str, float]) -> dict[str, float]:
    return {source: total * weight / sum(weights.values()) for source, weight in weights.items()}
