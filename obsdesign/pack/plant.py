"""Simulated cells in series, for `simulate` and `stress`."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from obsdesign.core.arrays import Array
from obsdesign.model.curves import as_curve
from obsdesign.pack.model import PackModel
from obsdesign.runtime.compiled import compiled


@dataclass
class Plant:
    """The true values and the present state of every cell; the last axis is the cell."""

    model: PackModel
    capacity_ah: Array
    resistances_ohm: Array  # [R0 then each pair]
    tau_s: Array  # [pair]
    soc: Array
    rc_v: Array  # [pair]

    @classmethod
    def at_rest(cls, model: PackModel, soc: Array) -> Self:
        """Cells that have just their listed values."""
        cells, tau_s = model.cells, model.cells.time_constants_s
        return cls(model, np.array(cells.capacity_ah), cells.resistances_ohm, tau_s, soc, 0 * tau_s)

    def run(self, current_a: Array, held_s: Array) -> tuple[Array, Array]:
        """SOCs and voltages as [row, cell], at the start of each row's current."""
        efficiency = self.model.cell.coulombic_efficiency
        removed_ah = np.cumsum(np.where(current_a < 0, efficiency, 1) * current_a * held_s) / 3600
        soc = self.soc - np.outer([0.0, *removed_ah], 1 / self.capacity_ah)
        self.soc = soc[-1].copy()
        drop_v = _drops(self.resistances_ohm, self.tau_s, self.rc_v, current_a, held_s)
        r0, (middle_ohm, swing) = self.model.cell.r0_ohm, self.model.r0_swing
        if swing:
            beyond_ohm = (as_curve(r0)(soc[:-1]) / middle_ohm - 1) * self.resistances_ohm[0]
            drop_v += beyond_ohm * current_a[:, None]
        return soc[:-1], self.model.cell.ocv(soc[:-1]) - drop_v


@compiled
def _drops(r_ohm: Array, tau_s: Array, rc_v: Array, current_a: Array, held_s: Array) -> Array:
    drop_v, shares = np.outer(current_a, r_ohm[0]), np.empty(tau_s.shape)
    for row in range(len(current_a)):
        for pair in range(len(tau_s)):
            for cell in range(tau_s.shape[1]):
                if row == 0 or held_s[row] != held_s[row - 1]:
                    shares[pair, cell] = -math.expm1(-held_s[row] / tau_s[pair, cell])
                drop_v[row, cell] += rc_v[pair, cell]
                gap_v = r_ohm[pair + 1, cell] * current_a[row] - rc_v[pair, cell]
                rc_v[pair, cell] += shares[pair, cell] * gap_v
    return drop_v
