"""Try changes on a table's interval. Its claim needs no gains, so each trial takes no design."""

from collections.abc import Collection, Iterator
from typing import Any

import numpy as np

from obsdesign.cell.advice.hints import NO_SLACK, WORTH_A_HINT, Hint
from obsdesign.cell.proof.breakdown import STARTUP
from obsdesign.cell.proof.cut_errors import VOLTAGE_ERROR, find_cut_errors
from obsdesign.cell.proof.interval import FOREVER_S, IntervalProof
from obsdesign.cell.proof.interval_breakdown import FULL_CHARGE, LOAD, SLACK, IntervalBreakdown
from obsdesign.cell.slack import DEFAULT_SLACK, SETTLED, least_loose_bound
from obsdesign.cell.table import FullCharge, LightLoad, with_interval
from obsdesign.core.formats import duration, round_down, round_up
from obsdesign.model.budget import CAPACITY, CURRENT, HYSTERESIS, RESISTANCE, TEMPERATURE, Budget
from obsdesign.model.cell import Model
from obsdesign.model.floor import find_floor
from obsdesign.model.scaling import scaled_block

_DAILY_H, _DAILY_CYCLES, _FULL_SOC, _LEAST_FULL_SOC = 24.0, 2.0, 0.98, 0.5
_LIGHT_C_RATE, _LIGHT_EVERY_S = 0.2, 600.0
_KNEES, _BLIND = (0.1, 0.2, 0.3), 0.8
_HALVED = {
    "errors.current_a": ("a current sensor with half the offset", CURRENT),
    "errors.current_share": ("a current sensor with half the gain error", CURRENT),
    "tolerances.capacity": ("knowing the capacity twice as well", CAPACITY),
    "errors.voltage_v": ("a voltage sensor and model with half the error", VOLTAGE_ERROR),
    "tolerances.hysteresis_v": ("half the OCV's distance from its curve", HYSTERESIS),
    "tolerances.resistance": ("knowing the resistances twice as well", RESISTANCE),
    "errors.temperature_c": ("a temperature sensor with half the error", TEMPERATURE),
}
_BY_COUNTING = (CURRENT, CAPACITY)


def interval_hints(breakdown: IntervalBreakdown) -> list[Hint]:
    """The changes that help, the best first."""
    trials = _Trials(breakdown)
    tried = trials.in_service() if breakdown.proof.interval.full_charge else trials.by_readings()
    enough = WORTH_A_HINT * trials.claimed
    helpful = [hint for hint in tried if hint.bound is not None and hint.bound <= enough]
    return sorted(helpful, key=lambda hint: hint.bound or 0.0)


class _Trials:
    def __init__(self, breakdown: IntervalBreakdown) -> None:
        self.breakdown, self.proof = breakdown, breakdown.proof
        self.model, self.lookup = self.proof.table.model, self.proof.table.observer.lookup
        self.claimed = self.proof.table.claim.soc_error_bound or 0.0
        # Only a settling time that the user fixed leaves so much from the start-up.
        startup = breakdown.error_budget.get(STARTUP, 0.0)
        self._early = startup if startup > (1 - WORTH_A_HINT) * self.claimed else 0.0

    def in_service(self) -> Iterator[Hint]:
        full = self.proof.interval.full_charge
        assert full is not None
        hours, cycles = full.every_s / 3600 / 2, full.every_cycles / 2
        if hours >= 0.1:
            yield self._charging("a full charge twice as often", CURRENT, hours, cycles, full.soc)
        if (soc := self._full_soc()) > full.soc:
            fuller = self._changed(full_charge=full.model_copy(update={"soc": soc}))
            keys: dict[str, object] = {"design.full_soc": soc}
            yield Hint("a fuller charge", keys, FULL_CHARGE, fuller.half_width_in_service)
        for hint, model in self._halved(_BY_COUNTING):
            yield hint._replace(bound=self._changed(model).half_width_in_service)

    def by_readings(self) -> Iterator[Hint]:
        shares = self.breakdown.error_budget
        yield NO_SLACK._replace(bound=self._claim(self.proof, slack=False))
        if self._early and (time_s := self.proof.earliest_s(_settled(self.proof))):
            later: dict[str, object] = {"design.settling_time_s": time_s}
            bound = self._claim(self.proof, early=False)
            yield Hint("a later start of the claim", later, STARTUP, bound)
        if (soc := self._full_soc()) >= _LEAST_FULL_SOC:
            change = "a full charge every day, if the cell gets one"
            yield self._charging(change, FULL_CHARGE, _DAILY_H, _DAILY_CYCLES, soc)
        yield from self._lighter_load()
        significant = [s for s, part in shares.items() if part > (1 - WORTH_A_HINT) * self.claimed]
        for hint, model in self._halved(significant):
            yield hint._replace(bound=self._claim(self._changed(model)))
        yield from self._without_knee()

    def _charging(self, change: str, source: str, hours: float, cycles: float, soc: float) -> Hint:
        keys: dict[str, object] = {"design.full_charge_every_h": hours}
        keys["design.full_charge_every_cycles"] = cycles
        if self.proof.interval.full_charge is None:
            keys["design.full_soc"] = soc
        full = FullCharge(soc=soc, every_s=3600 * hours, every_cycles=cycles)
        return Hint(change, keys, source, self._changed(full_charge=full).half_width_in_service)

    def _full_soc(self) -> float:
        """What the readings of a full cell prove, so that no hint assumes what cannot happen."""
        proof, (low, high) = self.proof, self.model.cell.soc_range
        resting = self._changed(light_load=LightLoad(current_a=1e-6, every_s=1.0))
        allowed = resting.readings([0.0] * len(proof.counting.lags))
        soc = np.linspace(low, high, 1001)

        def on_grid(tables: Any) -> Any:
            return np.array([[np.interp(soc, allowed.soc, row) for row in t] for t in tables])

        charged = proof.budget.outputs.copy()
        charged[0] += proof.budget.hysteresis_v
        read = on_grid(charged)[..., -1:]
        alike = (on_grid(allowed.least) <= read) & (read <= on_grid(allowed.most))
        lowest = soc[alike.all(axis=0).any(axis=0)].min(initial=high)
        return min(_FULL_SOC, round_down(float(lowest) - 0.005, 2))

    def _lighter_load(self) -> Iterator[Hint]:
        light = self.proof.interval.light_load
        current_a = min(_LIGHT_C_RATE * min(self.lookup.capacity_ah), self.proof.light_load_a / 2)
        # A cell at rest must count as lightly loaded, whatever the current sensor's offset.
        current_a = round_up(max(current_a, 1.1 * self.model.errors.current_a), 2)
        every_s = light.every_s if light else _LIGHT_EVERY_S
        eased = self._changed(light_load=LightLoad(current_a=current_a, every_s=every_s))
        change = f"a light load at least every {duration(every_s)}, if the cell gets one"
        yield Hint(change, {"design.light_load_a": current_a}, LOAD, self._claim(eased))

    def _halved(self, sources: Collection[str]) -> Iterator[tuple[Hint, Model]]:
        model, block = self.model, self.model.errors.block
        for key, (change, source) in _HALVED.items():
            section, name = key.split(".")
            value = getattr(getattr(model, section), name)
            if source not in sources or not value:
                continue
            if block and source == VOLTAGE_ERROR:
                hint = Hint("a model with half the errors of errors.block", {}, source)
                yield hint, _with(model, "errors", block=scaled_block(block, 0.5))
            else:
                hint = Hint(change, {key: value / 2}, source)
                yield hint, _with(model, section, **{name: value / 2})
        for name, sensor in model.sensors.items():
            if f"{name} error" in sources:
                key = "block_error" if block else "error"
                half = getattr(sensor, key) / 2
                sensors = model.sensors | {name: sensor.model_copy(update={key: half})}
                change = f"a {name} sensor and curve with half the error"
                hint = Hint(change, {f"sensors.{name}.{key}": half}, f"{name} error")
                yield hint, model.model_copy(update={"sensors": sensors})

    def _without_knee(self) -> Iterator[Hint]:
        """Further from empty only where the knee's errors hide most of the range."""
        low, high = self.model.cell.soc_range
        hints, is_blind = [], self.breakdown.floor > _BLIND
        for knee in _KNEES if is_blind else _KNEES[:1]:
            if low < knee < high / 2:
                bound = self._claim(
                    self._changed(_with(self.model, "cell", soc_range=(knee, high)))
                )
                keys: dict[str, object] = {"cell.soc_range": [knee, high]}
                hints.append(Hint("keeping the cell off empty", keys, VOLTAGE_ERROR, bound))
        yield from sorted(hints, key=lambda hint: hint.bound or 0.0)[:1]

    def _changed(self, model: Model | None = None, **use: object) -> IntervalProof:
        table, budget = self.proof.table, self.proof.budget
        if model is not None:
            budget = Budget(model, self.lookup)
            errors = find_cut_errors(budget)
            use |= {"error_v": errors.error_v, "error_v_per_a": errors.error_v_per_a}
            use |= {"sensor_errors": errors.sensors}
        changed = with_interval(table, **use).model_copy(update={"model": model or table.model})
        return IntervalProof(changed, budget)

    def _claim(self, proof: IntervalProof, *, slack: bool = True, early: bool = True) -> float:
        """As a design chooses it: the interval, or the floor with its slack if that is more."""
        shares, floor = self.breakdown.error_budget, self.breakdown.floor
        has_slack = slack and SLACK in shares
        factor = self.claimed / floor if has_slack else 1.0
        if has_slack and least_loose_bound(self.proof, floor):
            factor = 1 + DEFAULT_SLACK  # such a claim does not show what slack was given
        if proof.table.model is not self.model:
            floor = find_floor(proof.table.model, self.lookup).worst
        loose = least_loose_bound(proof, floor) if has_slack else 0.0
        return max(factor * floor, loose, _settled(proof) + early * self._early)


def _settled(proof: IntervalProof) -> float:
    return SETTLED * proof.half_width_from(FOREVER_S)


def _with(model: Model, section: str, **changes: object) -> Model:
    return model.model_copy(update={section: getattr(model, section).model_copy(update=changes)})
