"""A single-particle model in six states, with the values of PyBaMM's Chen2020 set at 25 degC.

Diffusion is reduced to three lags in the positive particle and two in the negative. The states:

    soc                           the charge left, as a share of 5 Ah
    positive, negative            how far each surface's stoichiometry runs ahead of its mean
    positive_mid, positive_fast   the parts of `positive` that its two faster lags hold
    negative_fast                 likewise

The input is the current, positive on discharge, and the output the terminal voltage. The five
leads are the model's own: their true values are those that the measured current gives them.
"""

from dataclasses import dataclass

import numpy as np

STEP_S = 1.0
CAPACITY_AS = 5 * 3600
FARADAY = 96485.33212
THERMAL_V = 2 * 8.314462618 * 298.15 / FARADAY
AREA_M2 = 0.065 * 1.58
ELECTROLYTE_MOL_M3 = 1000.0


@dataclass(frozen=True)
class Electrode:
    volume_m3: float  # of active material
    radius_m: float
    diffusivity_m2_s: float
    most_mol_m3: float
    full_mol_m3: float  # in a full cell
    rate_constant: float
    direction: int  # of the stoichiometry on discharge
    window: tuple[float, float]  # every true surface stays within it
    lags: tuple[tuple[float, float], ...]  # each one's share of the steady lead, and tau in s

    @property
    def capacity_as(self):
        return FARADAY * self.most_mol_m3 * self.volume_m3

    @property
    def diffusion_s(self):
        return self.radius_m**2 / self.diffusivity_m2_s

    @property
    def steady_lead_per_a(self):
        return self.diffusion_s / 15 / self.capacity_as

    def surface(self, soc, lead):
        moved = (1 - soc) * CAPACITY_AS / self.capacity_as + lead
        return self.full_mol_m3 / self.most_mol_m3 + self.direction * moved

    def exchange_a(self, surface):
        area_m2 = 3 * self.volume_m3 / self.radius_m
        root = np.sqrt(ELECTROLYTE_MOL_M3 * surface * (1 - surface))
        return area_m2 * self.rate_constant * self.most_mol_m3 * root

    def overpotential_v(self, surface, current_a):
        return THERMAL_V * np.arcsinh(current_a / (2 * self.exchange_a(surface)))

    def sampled(self):
        """A and B, exact for a held current, over the lead and then its faster parts."""
        shares, tau_s = np.transpose(self.lags)
        kept, to_states = np.exp(-STEP_S / tau_s), np.eye(len(tau_s))
        to_states[0] = 1
        a = to_states @ np.diag(kept) @ np.linalg.inv(to_states)
        return a, to_states @ (shares * (1 - kept) * self.steady_lead_per_a)


POSITIVE = Electrode(
    volume_m3=0.665 * 75.6e-6 * AREA_M2,
    radius_m=5.22e-6,
    diffusivity_m2_s=4e-15,
    most_mol_m3=63104.0,
    full_mol_m3=17038.0,
    rate_constant=3.42e-6,
    direction=1,
    window=(0.37, 0.78),
    lags=((0.5887, 309.0), (0.2826, 48.49), (0.1206, 4.473)),
)
NEGATIVE = Electrode(
    volume_m3=0.75 * 85.2e-6 * AREA_M2,
    radius_m=5.86e-6,
    diffusivity_m2_s=3.3e-14,
    most_mol_m3=33133.0,
    full_mol_m3=29866.0,
    rate_constant=6.48e-7,
    direction=-1,
    window=(0.235, 0.7),
    lags=((0.6633, 42.72), (0.2844, 4.124)),
)

A, B = np.eye(6), np.full(6, -STEP_S / CAPACITY_AS)
A[1:4, 1:4], B[1:4] = POSITIVE.sampled()
A[4:, 4:], B[4:] = NEGATIVE.sampled()


def positive_v(surface, current_a):
    """An estimate may leave the window. The curve goes on there as a line, which pulls it back."""
    y = np.clip(surface, *POSITIVE.window)
    open_circuit_v = (
        4.4875
        - 0.8090 * y
        - 0.0428 * np.tanh(18.5138 * (y - 0.5542))
        - 17.7326 * np.tanh(15.7890 * (y - 0.3117))
        + 17.5842 * np.tanh(15.9308 * (y - 0.3120))
    )
    return open_circuit_v - POSITIVE.overpotential_v(y, current_a) - 1.2 * (surface - y)


def negative_v(surface, current_a):
    x = np.clip(surface, *NEGATIVE.window)
    open_circuit_v = (
        0.2482
        + 1.9793 * np.exp(-39.3631 * x)
        - 0.0909 * np.tanh(29.8538 * (x - 0.1234))
        - 0.04478 * np.tanh(14.9159 * (x - 0.2769))
        - 0.0205 * np.tanh(30.4444 * (x - 0.6103))
    )
    return open_circuit_v + NEGATIVE.overpotential_v(x, current_a)


def advance(x, u):
    return A @ x + B * u[0]


def measure(x, u):
    positive, negative = POSITIVE.surface(x[0], x[1]), NEGATIVE.surface(x[0], x[4])
    return [positive_v(positive, u[0]) - negative_v(negative, u[0])]
