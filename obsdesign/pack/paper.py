"""The constants and bounds of Khalil et al., for comparison. No claim rests on them.

They are for a continuous estimator with one RC pair, exact parameters and no sensor error.
"""

import math
from dataclasses import asdict, dataclass

import numpy as np

from obsdesign.pack.table import PackTable


@dataclass(frozen=True)
class PaperFigures:
    """Named as in their Propositions 1 to 3 and Theorem 1, with SOC as a fraction."""

    cells: int
    a1: float  # the least OCV slope, in V
    a2: float  # the greatest
    gain_per_v_s: float
    tau_d: float
    eps_v: float
    mu: float
    d: float  # the largest |1 / tau_d - 1 / tau_i|
    rc_norm_v: float  # the Euclidean norm of all RC voltages, at a sustained peak current
    rc_peak_v: float  # the largest of them
    soc_per_s: float  # the fastest that a cell's SOC moves

    @property
    def a(self) -> float:
        return min(self.gain_per_v_s * self.a1, 1 / self.tau_d)

    @property
    def c1(self) -> float:
        return max(1.0, 2 / self.a1)

    @property
    def c2(self) -> float:
        return self.a / 2

    @property
    def c3(self) -> float:
        return 4 / self.a1

    @property
    def c4(self) -> float:
        return 2 / self.a1 * math.sqrt(self.tau_d / self.a)

    @property
    def b(self) -> float:
        return min(1 / (2 * self.tau_d), self.c2)

    @property
    def overshoot(self) -> float:
        """Theorem 1's factor on the first error, which fades at the rate `b`."""
        return math.sqrt(self.cells) / self.a1 + self.c1

    @property
    def eps_term(self) -> float:
        return (1 / self.a1 + self.c3) * self.eps_v

    @property
    def mismatch_term(self) -> float:
        return (math.sqrt(self.cells) * self.tau_d / self.a1 + self.c4) * self.d * self.rc_norm_v

    @property
    def ultimate_bound(self) -> float:
        """What Theorem 1 leaves once the first error has faded."""
        return self.eps_term + self.mismatch_term

    @property
    def dwell_time_s(self) -> float:
        """Proposition 3's `mu eps / M` for a start at rest, with the `M` of docs/pack-proof.md."""
        return self.mu * self.eps_v / (2 * self.a2 * self.soc_per_s + 4 * self.d * self.rc_peak_v)

    def to_dict(self) -> dict[str, float]:
        derived = [name for name, item in vars(PaperFigures).items() if isinstance(item, property)]
        return asdict(self) | {name: getattr(self, name) for name in derived}


def paper_figures(table: PackTable) -> PaperFigures | None:
    """None unless there is one RC pair, and the OCV table rises throughout the SOC range."""
    model, observer, lookup = table.model, table.observer, table.observer.lookup
    cells, (low, high), knots = model.cells, model.cell.soc_range, np.array(lookup.soc)
    inside = (knots[1:] > low + 1e-6) & (knots[:-1] < high - 1e-6)
    slopes = (np.diff(lookup.ocv_v) / np.diff(knots))[inside]
    if cells.pairs != 1 or slopes.min() <= 0:
        return None
    tau_s = np.outer(cells.rc_tau_s[0], [1 - cells.spread, 1 + cells.spread])
    rc_v = np.array(cells.rc_r_ohm[0]) * model.peak_current_a
    return PaperFigures(
        cells=cells.count,
        a1=float(slopes.min()),
        a2=float(slopes.max()),
        gain_per_v_s=observer.gain / observer.sample_time_s,
        tau_d=lookup.tau_s[0],
        eps_v=observer.eps_v,
        mu=observer.switch_v / observer.eps_v,
        d=float(np.abs(1 / lookup.tau_s[0] - 1 / tau_s).max()),
        rc_norm_v=float(np.linalg.norm(rc_v)),
        rc_peak_v=float(rc_v.max()),
        soc_per_s=model.peak_current_a / (3600 * min(cells.capacity_ah)),
    )
