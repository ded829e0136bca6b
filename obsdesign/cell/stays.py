"""How often a replay changes its region, and how long it stays."""

import math

import numpy as np

from obsdesign.runtime.estimator import Columns


class Stays:
    """Gathered piece by piece. The log cuts the first and the last stay, so they do not count."""

    def __init__(self) -> None:
        self.switches = 0
        self.shortest_s: float | None = None
        self._region, self._last_switch_s = 0, -math.inf

    def add(self, columns: Columns) -> None:
        regions = columns["region"]
        before = np.roll(regions, 1)
        before[0] = self._region
        # Region 0 stands for none yet, so leaving it is no switch.
        times_s = columns["time_s"][(regions != before) & (before != 0)]
        self._region = regions[-1]
        if len(times_s) == 0:
            return
        self.switches += len(times_s)
        shortest_s = float(np.diff(times_s, prepend=self._last_switch_s).min())
        self._last_switch_s = float(times_s[-1])
        if shortest_s < (math.inf if self.shortest_s is None else self.shortest_s):
            self.shortest_s = shortest_s

    def line(self) -> str:
        if self.shortest_s is None:
            return f"Switches of region: {self.switches}."
        return f"Switches of region: {self.switches}; the shortest stay is {self.shortest_s:.6g} s."
