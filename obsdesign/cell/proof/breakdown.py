"""What a verified bound is made of. It explains the claim and is no part of its proof."""

from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

import numpy as np

from obsdesign.cell.proof.modes import Mode
from obsdesign.cell.proof.secants import find_secants, held_estimates
from obsdesign.cell.proof.timeline import Timeline
from obsdesign.cell.table import GainTable
from obsdesign.core.arrays import Array
from obsdesign.model.budget import Budget
from obsdesign.model.floor import Floor, find_floor
from obsdesign.model.frontier import highest

STARTUP = "left from start-up"


@dataclass(frozen=True)
class RegionFigures:
    """`bound` is what the error settles within while the estimate stays in the region."""

    soc: tuple[float, float]
    floor: float
    bound: float | None


@dataclass(frozen=True)
class Breakdown:
    """Figures for the tracking stage, each computed when first asked for."""

    table: GainTable
    budget: Budget
    tracking: list[Mode]
    timeline: Timeline

    @cached_property
    def floor_curve(self) -> Floor:
        return find_floor(self.table.model, self.table.observer.lookup)

    @property
    def floor(self) -> float:
        return self.floor_curve.worst

    @cached_property
    def regions(self) -> list[RegionFigures]:
        claimed, bounds = self.table.claim.soc_error_bound, dict[int, float]()
        if claimed is not None:
            for mode, local in zip(self.tracking, self._local_bounds().tolist(), strict=True):
                # With RC gains, only the figure for all regions together is known.
                proved = claimed if self.table.observer.corrects_rc else min(claimed, local)
                bounds[mode.region] = max(proved, bounds.get(mode.region, 0.0))
        return [
            RegionFigures(region.enter, self.floor_curve.within(*region.enter), bounds.get(index))
            for index, region in enumerate(self.table.observer.regions)
        ]

    @cached_property
    def error_budget(self) -> dict[str, float]:
        """The bound, shared among its sources by how far it would fall without each."""
        claimed, final = self.table.claim.soc_error_bound, self.timeline.final_bound
        if claimed is None:
            return {}
        whole = self._local_bounds().max()
        falls = {s: float(whole - self._local_bounds(without=s).max()) for s in self._pushes[0]}
        scale = final / (sum(falls.values()) or 1.0)
        parts = {source: scale * fall for source, fall in falls.items()} | {
            STARTUP: claimed - final
        }
        return {
            source: part for source, part in sorted(parts.items(), key=lambda i: -i[1]) if part > 0
        }

    def to_dict(self) -> dict[str, Any]:
        regions = [asdict(region) for region in self.regions]
        return {"floor": self.floor, "error_budget": self.error_budget, "regions": regions}

    @cached_property
    def _pushes(self) -> list[dict[str, float]]:
        gain_scale = self.table.observer.stages[-1].least_trust
        return [_pushes(self.budget, mode, self.timeline, gain_scale) for mode in self.tracking]

    @cached_property
    def _lines(self) -> tuple[Array, Array, Array]:
        """Falling error limits, rates, and `[mode, limit, rate]` the residual of that line."""
        limit = min(1.0, self.table.observer.stages[-1].envelope.limit)
        limits = limit * 0.75 ** np.arange(1 if self.table.observer.corrects_rc else 12)
        rates = np.minimum(1.0, self.timeline.spans[-1].rate * 2 ** np.linspace(-6, 6, 37))
        residuals = np.full((len(self.tracking), len(limits), len(rates)), np.inf)
        for index, mode in enumerate(self.tracking):
            held = held_estimates(self.table.observer.regions[mode.region].leave, clamped=True)
            for step, limit in enumerate(limits.tolist()):
                secants = find_secants(self.budget, mode.band, held, limit, mode.currents_a)
                if secants is not None:
                    pull = secants.rise @ mode.gain[-1]
                    weakest = np.maximum(-pull, pull - 2 * secants.distance)
                    residuals[index, step] = highest(rates, secants.distance, weakest)
        return limits, rates, residuals

    def _local_bounds(self, without: str | None = None) -> Array:
        """Per mode, what the error settles within; each bound found may then be assumed."""
        limits, rates, residuals = self._lines
        pushed = [
            sum(p for source, p in push.items() if source != without) for push in self._pushes
        ]
        drift = sum(d for source, d in self.budget.drift_items().items() if source != without)
        reached = ((residuals + np.array(pushed)[:, None, None]) / rates).min(axis=2)
        reached += self.timeline.pause_samples * drift
        bounds = np.minimum(reached[:, 0], limits[0])
        for limit, column in zip(limits, reached.T, strict=True):
            bounds = np.where(bounds < limit, np.minimum(bounds, column), bounds)
        return np.asarray(bounds)


def _pushes(budget: Budget, mode: Mode, timeline: Timeline, gain_scale: float) -> dict[str, float]:
    """Per source, how far it can push the SOC estimate per correction."""
    peak_a = max(map(abs, mode.currents_a))
    items = budget.output_items(mode.band, mode.secants.true_span, peak_a, with_rc=True)
    pushes = {source: float(np.abs(mode.gain[-1]) @ errors) for source, errors in items.items()}
    pauses, paused = float(1 / timeline.correcting_share - 1), budget.drift_items()
    for source, drift in budget.drift_items(peak_a).items():
        pushes[source] = pushes.get(source, 0.0) + (drift + pauses * paused[source]) / gain_scale
    return pushes
