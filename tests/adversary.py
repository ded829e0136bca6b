"""Drives the separately written plant against a table, with every error at its limit."""

import math
from typing import Any, NamedTuple

from plant import Meter, Plant, value

import obsdesign

INSIDE = 1 - 1e-7
BROKEN = ~(obsdesign.Flag.PAUSED | obsdesign.Flag.LONG_PAUSE)


class Row(NamedTuple):
    time_s: float
    truth: float
    readings: dict
    result: Any

    @property
    def error(self):
        return abs(self.result.soc - self.truth)

    @property
    def miss(self):
        """Positive if the truth is outside the interval or the running bound."""
        result = self.result
        beyond = result.soc_low - self.truth, self.truth - result.soc_high
        return max(*beyond, self.error - result.soc_error_bound)


class Rig:
    """A random cell within `model`, wired to a table's observer.

    The sensors lean towards an SOC beyond the estimate, so as to keep it wrong. `share` scales
    their errors, and the first estimate's.
    """

    def __init__(self, model, table, random, *, soc=None, share=1.0):
        self.model, self.table, self.random, self.share = model, table, random, share
        self.operation, errors = model["operation"], model["errors"]
        tolerances, claim = model.get("tolerances", {}), table.claim
        low, high = model["cell"]["soc_range"]
        starts = [low, high, random.uniform(low, high), random.uniform(low, high)]
        self.plant = Plant(
            model,
            soc=float(random.choice(starts)) if soc is None else soc,
            rc_v=[self.sign() * limit for limit in claim.initial_rc_error_v],
            capacity_scale=1 + self.sign() * tolerances.get("capacity", 0),
            resistance_scale=1 + self.sign() * tolerances.get("resistance", 0),
            filtered_a=[self.sign() * limit for limit in claim.initial_polarisation_a or ()],
            h=self.sign() if "hysteresis" in model["cell"] else 0.0,
        )
        self.meter = Meter(model, self.plant)
        self.side, self.current_side = self.sign(), share * self.sign()
        self.offset_c = share * self.sign() * errors.get("temperature_c", 0)
        self.estimate = min(1, max(0, self.plant.soc + share * self.side * claim.initial_soc_error))
        self.observer = obsdesign.Observer(table, initial_soc=self.estimate)
        self.activity, self.warming = random.choice([0, 0.3, 1]), random.uniform(0, 0.02)
        self.limits_a = -self.operation["max_charge_a"], self.operation["max_discharge_a"]
        self.range_c = table.model.temperature_range_c
        self.time_s = self.elapsed_s = self.wanted_a = 0.0
        self.samples, self.rows = 0, []

    def sign(self):
        return INSIDE * float(self.random.choice([-1, 1]))

    def within_load(self, current_a):
        spare_a = self.meter.spare_a(INSIDE * self.operation.get("max_load_a", math.inf))
        return min(spare_a, max(-spare_a, current_a))

    def next_current_a(self):
        """Pulses at the limits, which keep the duty and the light load that the table assumes."""
        if self.samples % 37 == 0:
            self.wanted_a = self.activity * float(self.random.choice(self.limits_a))
        true_a, observer = self.wanted_a, self.table.observer
        if (duty := observer.duty) and self.samples % duty.period_samples >= duty.pause_samples:
            offset_a = INSIDE * self.current_side * self.model["errors"]["current_a"]
            low_a, high_a = (edge_a - offset_a for edge_a in observer.current_window_a)
            true_a = min(max(true_a, low_a), high_a) * 0.999
            true_a /= 1 + self.model["errors"].get("current_share", 0)
        if observer.interval and observer.interval.light_load:
            true_a = self._eased_a(true_a)
        return self.within_load(true_a)

    def _eased_a(self, true_a):
        """A light current for most of each period, so that load and polarisation have faded."""
        interval, errors = self.table.observer.interval, self.model["errors"]
        light, step_s = interval.light_load, self.operation["sample_time_s"]
        light_a = max(0, light.current_a - errors["current_a"]) / 1.001
        light_a /= 1 + errors.get("current_share", 0)
        memories_s = [term["tau_s"] for term in self.plant.terms]
        if "block" in errors:
            memories_s.append(errors["block"].get("load_memory_s", 120))
        memories = 1 + math.log(max(1, max(map(abs, self.limits_a)) / light.current_a))
        easing_s = memories * max(memories_s, default=0) + 3 * interval.block_samples * step_s
        period = max(1, int(light.every_s / step_s) - interval.block_samples)
        if easing_s < light.every_s / 2:
            if self.samples % period * step_s >= easing_s:
                return true_a
            light_a *= not memories_s
        return min(light_a, max(-light_a, true_a))

    def sample(self, true_a, step_s=None, temperature_c=None):
        """Read the cell, and let `true_a` flow for a step. Returns its SOC and the readings."""
        plant, errors, (low, high) = self.plant, self.model["errors"], self.plant.cell["soc_range"]
        jitter = self.sign() * self.operation.get("timing_jitter", 0.02)
        step_s = self.operation["sample_time_s"] * (1 + jitter) if step_s is None else step_s
        cold_c, hot_c = self.range_c
        plant.temperature_c = cold_c + (hot_c - cold_c) * math.sin(self.warming * self.samples) ** 2
        if temperature_c is not None:
            plant.temperature_c = temperature_c
        if not low <= plant.soc_after(true_a, step_s) <= high:
            true_a = 0.0
        lure = min(1, max(0, self.estimate + 0.02 * self.side))

        def lean(curve):
            gap = value(curve, lure, plant.temperature_c)
            gap -= value(curve, plant.soc, plant.temperature_c)
            return INSIDE * math.copysign(self.share, gap)

        leans = {name: lean(sensor["curve"]) for name, sensor in plant.sensors.items()}
        outputs = self.meter.read(true_a, leans | {"voltage": lean(plant.cell["ocv"])})
        error_a = errors["current_a"] + errors.get("current_share", 0) * abs(true_a)
        readings = {
            "current_a": true_a + self.current_side * error_a,
            "voltage_v": outputs.pop("voltage"),
            "sensors": outputs,
            "temperature_c": plant.temperature_c + self.offset_c,
            "elapsed_s": self.elapsed_s,
        }
        truth = plant.soc
        plant.advance(true_a, step_s)
        self.time_s, self.samples = self.time_s + step_s, self.samples + 1
        self.elapsed_s, self.step_s = self.elapsed_s + step_s, step_s
        return truth, readings

    def step(self, true_a, step_s=None, temperature_c=None, falsify=None):
        """Show the observer a sample. `falsify` returns readings to put in the place of others."""
        time_s = self.time_s
        truth, readings = self.sample(true_a, step_s, temperature_c)
        readings |= falsify(readings) if falsify else {}
        result = self.observer.step(**readings)
        self.estimate, self.elapsed_s = result.soc, self.step_s
        self.rows.append(Row(time_s, truth, readings, result))
        return self.rows[-1]

    def drive(self, seconds, current_a=None):
        """Returns the rows. Without a current it draws pulses."""
        first, end_s = len(self.rows), self.time_s + seconds
        while self.time_s < end_s:
            self.step(self.next_current_a() if current_a is None else self.within_load(current_a))
        return self.rows[first:]


def worst_settled_error(model, table, random):
    """Run one random scenario, asserting the runtime's own bound and interval at every sample.

    The cell is never fully charged on purpose, so the claim is the one without full charges.
    """
    claim, worst = table.claim.without_full_charge or table.claim, 0.0
    seconds = 1.2 * claim.settling_time_s + 200 * model["operation"]["sample_time_s"]
    for row in Rig(model, table, random).drive(seconds):
        assert not row.result.flags & BROKEN, row
        assert row.miss <= 0, row
        if row.time_s >= claim.settling_time_s:
            assert row.result.soc_error_bound <= claim.soc_error_bound, row
            worst = max(worst, row.error)
    return worst
