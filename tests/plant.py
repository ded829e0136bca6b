"""A cell written apart from the package: it reads plain dictionaries and shares no code with it."""

import math
from bisect import bisect_right


def _interpolate(xs, ys, x):
    i = min(max(bisect_right(xs, x), 1), len(xs) - 1)
    return ys[i - 1] + (ys[i] - ys[i - 1]) * (x - xs[i - 1]) / (xs[i] - xs[i - 1])


def value(curve, soc, temperature_c):
    if callable(curve):
        return curve(soc)
    if not isinstance(curve, dict):
        return curve
    if "values" not in curve:
        total = sum(c * soc**k for k, c in enumerate(curve.get("polynomial", [])))
        return total + sum(a * math.sin(b * soc + c) for a, b, c in curve.get("sines", []))
    if "temperature_c" not in curve:
        return _interpolate(curve["soc"], curve["values"], soc)
    rows = curve["values"]
    if "soc" in curve:
        rows = [_interpolate(curve["soc"], row, soc) for row in rows]
    return _interpolate(curve["temperature_c"], rows, temperature_c)


class Plant:
    def __init__(
        self, model, soc, rc_v, capacity_scale=1.0, resistance_scale=1.0, filtered_a=(), h=0.0
    ):
        self.cell, self.sensors = model["cell"], model.get("sensors", {})
        self.soc, self.rc_v, self.temperature_c = soc, list(rc_v), 25.0
        self.capacity_scale, self.resistance_scale = capacity_scale, resistance_scale
        self.terms = self.cell.get("polarisation", [])
        self.filtered_a, self.h = list(filtered_a) or [0.0] * len(self.terms), h

    def _at(self, curve):
        return value(curve, self.soc, self.temperature_c)

    def point(self, current_a):
        """The arguments of `voltage_at` for this instant."""
        return self.soc, self.temperature_c, current_a, self.h, sum(self.rc_v), *self.filtered_a

    def voltage_at(self, soc, temperature_c, current_a, h, rc_v, *filtered_a):
        drop_v = value(self.cell["r0_ohm"], soc, temperature_c) * current_a
        for term, through_a in zip(self.terms, filtered_a, strict=True):
            drop_v += value(term["r_ohm"], soc, temperature_c) * through_a
        rest_v = value(self.cell["ocv"], soc, temperature_c)
        if "hysteresis" in self.cell:
            rest_v += h * value(self.cell["hysteresis"]["voltage_v"], soc, temperature_c)
        return rest_v - self.resistance_scale * drop_v - rc_v

    def voltage_v(self, current_a):
        return self.voltage_at(*self.point(current_a))

    def readings(self):
        return {name: self._at(sensor["curve"]) for name, sensor in self.sensors.items()}

    def soc_after(self, current_a, step_s):
        efficiency = self.cell.get("coulombic_efficiency", 1.0) if current_a < 0 else 1.0
        capacity_as = 3600 * self.capacity_scale * self._at(self.cell["capacity_ah"])
        return self.soc - efficiency * current_a * step_s / capacity_as

    def advance(self, current_a, step_s):
        for j, pair in enumerate(self.cell.get("rc", [])):
            at = {key: self._at(curve) for key, curve in pair.items()}
            kept = math.exp(-step_s / (at.get("tau_s") or at["r_ohm"] * at["c_farad"]))
            settled_v = self.resistance_scale * at["r_ohm"] * current_a
            self.rc_v[j] = kept * self.rc_v[j] + (1 - kept) * settled_v
        for k, term in enumerate(self.terms):
            goal_a = current_a / (1 + abs(current_a) / term.get("saturation_a", math.inf))
            self.filtered_a[k] += (goal_a - self.filtered_a[k]) * -math.expm1(
                -step_s / term["tau_s"]
            )
        if "hysteresis" in self.cell:
            moved = abs(current_a) * step_s / 3600 / self.cell["hysteresis"]["charge_ah"]
            self.h += ((1 if current_a < 0 else -1) - self.h) * -math.expm1(-moved)
        self.soc = self.soc_after(current_a, step_s)


class Meter:
    """Reads a plant's outputs, each as far off as the errors of a sample and of a block allow."""

    def __init__(self, model, plant):
        self.plant, self.errors, self.block = plant, model["errors"], model["errors"].get("block")
        self.extra_v = model.get("tolerances", {}).get("hysteresis_v", 0)
        step_s = model["operation"]["sample_time_s"]
        self.samples = round(self.block["duration_s"] / step_s) if self.block else 1
        self.points, self.loads_a = [], []
        self.history = {name: [] for name in ("voltage", *plant.sensors)}

    def spare_a(self, max_load_a):
        """The largest current that the next sample's block has room for."""
        others = self.points[max(0, len(self.points) - self.samples + 1) :]
        return max(0.0, self.samples * max_load_a - sum(abs(point[2]) for point in others))

    def sample_limit(self, name):
        if name == "voltage":
            return self.errors["voltage_v"] + self.extra_v
        return self.plant.sensors[name]["error"]

    def expect(self, current_a):
        """Begin a sample. Returns per output its exact value, and the limits on its error.

        These are how far below and above a block may lie, and the range of this sample's error
        that keeps the block which it ends within them.
        """
        self.points.append(self.plant.point(current_a))
        exact = {"voltage": self.plant.voltage_v(current_a), **self.plant.readings()}
        anything = -math.inf, math.inf
        if not self.block:
            return {name: (y, (math.inf, math.inf), anything) for name, y in exact.items()}
        points, n = self.points[-self.samples :], self.samples
        means = [sum(column) / len(points) for column in zip(*points, strict=True)]
        load_a = sum(abs(point[2]) for point in points) / n if len(points) == n else 0.0
        if len(self.loads_a) >= n:
            memories = self.block["duration_s"] / self.block.get("load_memory_s", 120)
            load_a = max(load_a, math.exp(-memories) * self.loads_a[-n])
        self.loads_a.append(load_a)
        found = {}
        for name, y in exact.items():
            if name == "voltage":
                centre = self.plant.voltage_at(*means)
                below, above = (
                    self.extra_v
                    + value(self.block[f"{side}_v"], *means[:2])
                    + value(self.block.get(f"{side}_v_per_a", 0), *means[:2]) * load_a
                    for side in ("below", "above")
                )
            else:
                centre = value(self.plant.sensors[name]["curve"], *means[:2])
                below = above = self.plant.sensors[name]["block_error"]
            room = anything
            if len(points) == n:
                total = y + sum(self.history[name][len(self.history[name]) - n + 1 :])
                room = n * (centre - below) - total, n * (centre + above) - total
            found[name] = y, (below, above), room
        return found

    def read(self, current_a, leans):
        """`leans` holds per output a share of its limit, from -1 to 1."""
        for name, (exact, (below, above), (least, most)) in self.expect(current_a).items():
            limit = self.sample_limit(name)
            error = leans[name] * min(limit, above if leans[name] > 0 else below)
            error = min(most - 1e-9, max(least + 1e-9, error))
            assert abs(error) <= limit, "no reading keeps both the sample's bound and the block's"
            self.history[name].append(exact + error)
        return {name: values[-1] for name, values in self.history.items()}
