"""Cycler logs of an invented 3 Ah cell, for the tutorial.

No model that `fit` writes matches it: its OCV is read at the particles' surface, its reaction is
not linear in the current, and it warms itself. The readings are noisy and rounded.
"""

import math

import numpy as np

from obsdesign.core.arrays import Array

CAPACITY_AH = 3.0
FULL_V = 4.2
EMPTY_SOC = 0.15
AMBIENT_C = 25.0
# Each drive's largest discharge current, in A.
DRIVES = {"town": 4.5, "hills": 7.5, "mixed": 6.0}
# Diffusion, as modes: a time constant, and the SOC per ampere by which the surface then lags.
_MODES = ((8.0, 0.0015), (45.0, 0.003), (400.0, 0.005))
_HYSTERESIS_V = 0.003


def _ocv_v(soc: float) -> float:
    knee_v = 0.35 * math.exp(-16 * soc)
    return 3.44 + 0.45 * soc + 0.3 * soc**2 + 0.012 * math.sin(3 * math.pi * soc) - knee_v


class _Cell:
    """Starts full and at rest. Positive current discharges, and a step lasts one second."""

    def __init__(self) -> None:
        self.soc, self.hysteresis, self.temperature_c = 1.0, 1.0, AMBIENT_C
        self.lags = [0.0] * len(_MODES)
        self.rows: list[tuple[float, float, float, float]] = []

    def voltage_v(self, current_a: float) -> float:
        cold = math.exp(0.015 * (AMBIENT_C - self.temperature_c))
        exchange_a = (1.5 + 10 * self.soc * (1 - self.soc)) / cold
        drop_v = 0.018 * cold * current_a + 0.0514 * math.asinh(current_a / (2 * exchange_a))
        return _ocv_v(self.soc - sum(self.lags)) + _HYSTERESIS_V * self.hysteresis - drop_v

    def hold(self, current_a: float, seconds: int) -> None:
        for _ in range(seconds):
            voltage_v = self.voltage_v(current_a)
            self.rows.append((current_a, voltage_v, self.temperature_c, self.soc))
            heat_w = current_a * (_ocv_v(self.soc) - voltage_v)
            self.temperature_c += (heat_w - 0.12 * (self.temperature_c - AMBIENT_C)) / 45
            moved = current_a / 3600 / CAPACITY_AH
            self.soc -= moved
            self.hysteresis -= 30 * (moved + abs(moved) * self.hysteresis)
            self.lags = [
                lag - math.expm1(-1 / tau_s) * (per_a * current_a - lag)
                for lag, (tau_s, per_a) in zip(self.lags, _MODES, strict=True)
            ]

    def drive(self, peak_a: float, random: np.random.Generator) -> None:
        """Pulls, braking and stops, with a rest of ten minutes now and then."""
        for down_to in (0.75, 0.5, 0.25, EMPTY_SOC):
            while self.soc > down_to:
                self.hold(peak_a * random.uniform(0.1, 1.0), int(random.integers(5, 40)))
                if self.soc < 0.95:  # braking would overcharge a full cell
                    self.hold(-peak_a * random.uniform(0.0, 0.3), int(random.integers(2, 8)))
                self.hold(0.0, int(random.integers(0, 45)))
            self.hold(0.0, 600)

    def charge(self) -> None:
        """At C/2 up to the full voltage, which is then held until the cell is full."""
        current_a = -CAPACITY_AH / 2
        while self.soc < 1.0 + current_a / 3600 / CAPACITY_AH:
            while self.voltage_v(current_a) > FULL_V:
                current_a *= 0.998
            self.hold(current_a, 1)


def sample_log(drive: str) -> dict[str, Array]:
    """A drive from full, a charge and rests, in the columns of the Battery Data Format."""
    cell, random = _Cell(), np.random.default_rng(list(DRIVES).index(drive))
    cell.hold(0.0, 300)
    cell.drive(DRIVES[drive], random)
    cell.charge()
    cell.hold(0.0, 900)
    current_a, voltage_v, temperature_c, soc = np.array(cell.rows).T
    return {
        "Test Time / s": np.arange(len(soc), dtype=float),
        "Current / A": np.round(random.normal(-current_a, 0.001), 4),
        "Voltage / V": np.round(random.normal(voltage_v, 0.0005), 4),
        "Surface Temperature / degC": np.round(random.normal(temperature_c, 0.05), 1),
        "Reference SOC / 1": soc.round(5),
    }
