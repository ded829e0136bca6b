"""A cylindrical cell as two lumps, core and surface. The values are illustrative.

The states are both temperatures in degC, and the inputs the current and the coolant's temperature.
Only the surface is measured. The core is heated by a resistance that falls as it warms.
"""

import numpy as np
from scipy.linalg import expm

STEP_S = 1.0
CORE_J_K, SURFACE_J_K = 63.0, 4.5
INNER_K_W, OUTER_K_W = 1.9, 3.2  # from the core to the surface, and from there to the coolant
RESISTANCE_OHM, FALL_PER_K = 0.010, 0.025  # at 25 degC

# The rates of (core, surface) over (core, surface, heat, coolant).
RATES = np.array(
    [
        np.array([-1 / INNER_K_W, 1 / INNER_K_W, 1, 0]) / CORE_J_K,
        np.array([1 / INNER_K_W, -1 / INNER_K_W - 1 / OUTER_K_W, 0, 1 / OUTER_K_W]) / SURFACE_J_K,
    ]
)
# Exact if the heat and the coolant are held for a step.
A, B = np.hsplit(expm(STEP_S * np.vstack([RATES, np.zeros((2, 4))]))[:2], 2)


def heat_w(core_c, current_a):
    return current_a**2 * RESISTANCE_OHM * np.exp(-FALL_PER_K * (core_c - 25))


def advance(x, u):
    return A @ x + B @ [heat_w(x[0], u[0]), u[1]]


def measure(x, u):
    return [x[1]]
