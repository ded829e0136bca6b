"""A cell that ages, written apart from the package. Its design file is `ageing_spec`."""

import numpy as np
from cells import linear_cell

STEP_S, MODEL_AH = 5.0, 2.0
ERROR_V, ERROR_A, ERROR_SHARE = 0.01, 0.004, 0.005
YEAR_S = 365 * 86400


def ageing_spec(**design):
    return linear_cell(
        cell={"rc": []},
        operation={"sample_time_s": STEP_S},
        errors={"voltage_v": ERROR_V, "current_a": ERROR_A, "current_share": ERROR_SHARE},
        tolerances={"capacity": 0.25, "resistance": 0.2},
        design={"learn_capacity": True, **design},
    )


class AgeingCell:
    """Its capacity is `share` of the model's, and gains the given shares by the cycle and year."""

    def __init__(self, share, per_cycle=0.0, per_year=0.0, soc=0.9):
        self.share, self.per_cycle, self.per_year = share, per_cycle, per_year
        self.soc, self.resistance = soc, 1.0

    def rest(self, time_s):
        self.share += self.per_year * time_s / YEAR_S

    def towards(self, soc, current_a, rest_steps=10):
        """The currents that take it about there, and let it rest."""
        steps = int(abs(soc - self.soc) * self.share * MODEL_AH * 3600 / (current_a * STEP_S))
        return np.repeat([np.copysign(current_a, self.soc - soc), 0.0], [steps, rest_steps])

    def run(self, true_a, voltage_lean=0.0, current_lean=0.0):
        """Rows for an observer, the SOC and the capacity. A lean is a share of an error's limit."""
        cycles = np.abs(true_a) * STEP_S / (2 * 3600 * MODEL_AH)
        aged = np.cumsum(self.per_cycle * cycles + self.per_year * STEP_S / YEAR_S)
        shares = self.share + np.append(0.0, aged)
        moved = np.cumsum(true_a * STEP_S / (3600 * MODEL_AH * shares[:-1]))
        soc = self.soc - np.append(0.0, moved)
        self.soc, self.share = soc[-1], shares[-1]
        assert soc.min() >= 0.05 and soc.max() <= 0.95 and np.abs(shares - 1).max() <= 0.25
        voltage_v = 3.0 + soc[:-1] - self.resistance * 0.02 * true_a
        voltage_v += 0.9999 * voltage_lean * ERROR_V
        read_a = true_a + 0.999 * current_lean * (ERROR_A + ERROR_SHARE * np.abs(true_a))
        rows = np.column_stack(np.broadcast_arrays(STEP_S, read_a, voltage_v, 25.0))
        return rows, soc[:-1], MODEL_AH * shares[:-1]
