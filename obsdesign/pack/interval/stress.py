"""Search for the run that comes closest to breaking the claim of a pack with an interval."""

import math
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from obsdesign.core.display import Displayed
from obsdesign.core.errors import InputError
from obsdesign.core.family import Progress
from obsdesign.core.formats import duration, points
from obsdesign.pack.interval.adversary import SENSORS, Adversary, Scenario
from obsdesign.pack.interval.arrays import IntervalPackArrays, to_arrays
from obsdesign.pack.interval.kernel import KERNEL
from obsdesign.pack.interval.table import IntervalPackTable
from obsdesign.reports.wording import plain_points
from obsdesign.runtime.estimator import Estimator
from obsdesign.runtime.flags import LONG_PAUSE

_VOLTAGE_BUDGET, _MAX_VOLTAGES_PER_RUN, _MAX_ROWS = 8_000_000, 500_000_000, 5_000_000
_ROUNDING = 1e-9


@dataclass(frozen=True)
class IntervalPackStress(Displayed):
    """The worst that the runs did to either extreme, beside the bound without full charges."""

    worst_error: float
    bound: float
    settling_time_s: float
    worst_error_in_service: float | None  # None if no run had a full charge
    bound_in_service: float | None
    running_bound_excess: float  # positive if the truth ever left an interval or the running bound
    shortest_stay_s: float | None  # None if no named cell changed twice
    dwell_time_s: float
    false_alarms: int  # samples that the runtime flagged, though the assumptions held
    worst_case: Scenario
    runs: int

    @property
    def broken(self) -> bool:
        excesses = (
            self.worst_error - self.bound,
            (self.worst_error_in_service or 0.0) - (self.bound_in_service or 0.0),
            self.dwell_time_s - (self.shortest_stay_s or math.inf),
            self.running_bound_excess,
            self.false_alarms,
        )
        return max(excesses) > _ROUNDING

    def lines(self) -> list[str]:
        case, gap = self.worst_case, plain_points(abs(self.running_bound_excess))
        lines = [
            f"Worst error of {self.runs} runs: {plain_points(self.worst_error)} points, where the "
            f"bound is {points(self.bound)} from {duration(self.settling_time_s)} on.",
            f"That run began at SOC {case.soc:.2f}, with the sensors {case.sensors}.",
            f"The truth left an interval or the running bound, by {gap} points."
            if self.running_bound_excess > _ROUNDING
            else f"The truth stayed within both intervals, and came within {gap} points of an end.",
        ]
        if self.bound_in_service is not None and self.worst_error_in_service is not None:
            lines.append(
                f"After a full charge it was {plain_points(self.worst_error_in_service)} points, "
                f"where the bound is {points(self.bound_in_service)}."
            )
        if self.shortest_stay_s is not None:
            lines.append(
                f"The named cell changed after {self.shortest_stay_s:.6g} s at the soonest; the "
                f"dwell time is {self.dwell_time_s:.6g} s."
            )
        if self.false_alarms:
            lines.append(f"{self.false_alarms} valid samples were flagged.")
        return lines

    def to_dict(self) -> dict[str, Any]:
        return asdict(self) | {"broken": self.broken}


def stress(
    table: IntervalPackTable, runs: int | None, seed: int, progress: Progress
) -> IntervalPackStress:
    """Play the table against packs whose errors sit at their limits. It need not be verified."""
    if table.cell.observer.interval is None or table.cell.model.sensors:
        raise InputError("cell: a pack needs an interval and no sensors; design it again.")
    lags = {
        (len(m.cell.rc), len(m.cell.polarisation or ())) for m in (table.model, table.cell.model)
    }
    if len(lags) > 1:
        raise InputError("cell: its circuit is not that of the pack's model; design it again.")
    both = table.observer.model_copy(update={"track": "both"})
    arrays = to_arrays(table.model_copy(update={"observer": both}))
    estimator, random = Estimator(KERNEL, arrays), np.random.default_rng(seed)
    settling_s = (table.cell.claim.without_full_charge or table.claim).settling_time_s
    blocks = math.ceil(3 * settling_s / (arrays.block_samples * arrays.step_range_s[0])) + 20
    rows, count = blocks * arrays.block_samples, table.model.cells.count
    if rows * count > _MAX_VOLTAGES_PER_RUN or rows > _MAX_ROWS:
        raise InputError(
            f"claim.settling_time_s: a run would take {rows} samples of {count} cells, too many "
            "to simulate; design for a shorter settling time."
        )
    runs = runs or int(np.clip(_VOLTAGE_BUDGET // (rows * count), 4, 100))
    results = []
    for index in range(runs):
        progress(f"Run {index + 1} of {runs}")
        results.append(_play(table, estimator, _scenario(table, random, index), blocks))
    in_service = [r.worst_error_in_service for r in results if r.worst_error_in_service is not None]
    return replace(
        max(results, key=lambda result: result.worst_error),
        worst_error_in_service=max(in_service, default=None),
        running_bound_excess=max(result.running_bound_excess for result in results),
        shortest_stay_s=min(
            (r.shortest_stay_s for r in results if r.shortest_stay_s), default=None
        ),
        false_alarms=sum(result.false_alarms for result in results),
        runs=runs,
    )


def _scenario(table: IntervalPackTable, random: np.random.Generator, index: int) -> Scenario:
    """One run in five begins balanced and full, and one near empty, where errors are largest."""
    low, high = table.model.cell.soc_range
    is_empty, is_full = index % 5 == 0, index % 5 == 4
    share = 1.0 if is_full else random.uniform(0.01, 0.05 if is_empty else 0.98)
    return Scenario(
        soc=low + (high - low) * share,
        imbalance=0.0 if is_full else (high - low) * float(random.choice([0.0, 0.02, 0.15, 0.5])),
        sensors=SENSORS[index % len(SENSORS)],
        is_heavy=bool(random.random() < 0.4),
        rests_first=is_empty or is_full or bool(random.random() < 0.3),
        first_estimate=float(random.integers(2)),
        seed=int(random.integers(2**31)),
    )


def _play(
    table: IntervalPackTable,
    estimator: Estimator[IntervalPackArrays, Any],
    case: Scenario,
    blocks: int,
) -> IntervalPackStress:
    arrays, state, parts = estimator.table, estimator.start(case.first_estimate), [np.empty((7, 0))]
    for samples in Adversary(table, case).run(blocks):
        readings, read_c = samples.voltages_v, samples.temperatures_c
        if read_c.shape[1] > 1:
            readings = np.hstack([readings, read_c])
        out = estimator.run(state, samples.elapsed_s, samples.current_a, readings, read_c[:, 0])
        lowest, highest = samples.soc.min(axis=1), samples.soc.max(axis=1)
        error = np.maximum(np.abs(out["soc_min"] - lowest), np.abs(out["soc_max"] - highest))
        below = np.maximum(out["soc_low"] - lowest, out["soc_max_low"] - highest)
        above = np.maximum(lowest - out["soc_high"], highest - out["soc_max_high"])
        excess = np.max([error - out["soc_error_bound"], below, above], axis=0)
        shown = (out[name] for name in ("soc_low", "flags", "cell_min", "cell_max"))
        parts.append(np.vstack([samples.elapsed_s, error, excess, *shown]))
    elapsed_s, error, excess, low, flags, *cells = np.hstack(parts)
    time_s, general = np.cumsum(elapsed_s), table.cell.claim.without_full_charge or table.claim
    # The runtime watches the premises about use, so a run need not keep them throughout.
    is_kept = flags.astype(int) & LONG_PAUSE == 0
    ends_block = (1 + np.arange(len(low))) % arrays.block_samples == 0
    is_charged = np.maximum.accumulate(ends_block & (low >= (arrays.full_soc or 2.0) + 1e-6))
    in_service = error[is_charged & is_kept]
    stays_s = np.concatenate([np.diff(time_s[1:][np.diff(side) != 0]) for side in cells])
    return IntervalPackStress(
        worst_error=float(error[is_kept & (time_s >= general.settling_time_s)].max(initial=0.0)),
        bound=general.soc_error_bound,
        settling_time_s=general.settling_time_s,
        worst_error_in_service=float(in_service.max()) if len(in_service) else None,
        bound_in_service=table.claim.soc_error_bound if arrays.full_soc else None,
        running_bound_excess=float(excess.max(initial=-1.0)),
        # The rounding of a long sum of steps must not pass for a short stay.
        shortest_stay_s=float(f"{stays_s.min():.8g}") if len(stays_s) else None,
        dwell_time_s=table.claim.dwell_time_s,
        false_alarms=int(np.count_nonzero(flags.astype(int) & ~LONG_PAUSE)),
        worst_case=case,
        runs=1,
    )
