"""The numbers of a table's interval as the kernel reads them, all from the proof's own."""

from typing import Any

import numpy as np

from obsdesign.cell.proof.interval import IntervalProof
from obsdesign.cell.table import GainTable
from obsdesign.core.rounding import float32_above, float32_outward

_FROM_COUNTING = (
    "longest_block_s",
    "count_scale",
    "capacity_share",
    "drift_per_s",
    "drift_per_as",
    "block_rounding",
    "largest_soc_per_as",
    "peak_reading_a",
    "stale_per_a",
    "hysteresis_per_drift",
    "hysteresis_per_soc",
    "hysteresis_rounding",
    "largest_load_a",
    "load_kept",
    "load_rate_per_s",
)


def interval_arrays(table: GainTable) -> dict[str, Any]:
    """By their names in `Arrays`; none for a table without an interval."""
    if table.observer.interval is None:
        return {}
    proof = IntervalProof(table)
    interval, counting, radius, model = proof.interval, proof.counting, proof.radius, table.model
    lags, schedule = counting.lags, interval.schedule
    errors = np.array([interval.error_v, interval.error_v_per_a])
    sides = 1 if np.array_equal(errors[:, 0], errors[:, 1]) else 2
    numbers = {name: getattr(counting, name) for name in _FROM_COUNTING}
    if interval.light_load:
        numbers |= {"light_blocks": proof.light_blocks, "light_load_a": proof.light_load_a}
    if lags and (loaded := schedule.loaded_start):
        numbers["allows_for_past"] = True
        numbers["slowest_lag"] = int(np.argmax([lag.tau_s for lag in lags]))
        numbers["loaded_above_a"] = loaded.above_a
        numbers["initial_lag_scale"] = 1 / (1 - loaded.unseen_share)
        numbers["unseen_variance"] = loaded.variance
    if full := interval.full_charge:
        shortest_block_s = interval.block_samples * proof.budget.shortest_step_s
        numbers["full_soc"] = full.soc
        numbers["most_blocks_since_full"] = float32_above(full.every_s / shortest_block_s + 1)
        numbers["most_drift_since_full"] = float32_above(proof.most_counted_drift)
    return numbers | {
        "has_interval": True,
        "averages": model.errors.block is not None,
        "capacity_varies": len(set(table.observer.lookup.capacity_ah)) > 1,
        "block_samples": interval.block_samples,
        "sample_weight": 1 / interval.block_samples,
        "soc_range": float32_outward(*model.cell.soc_range),
        "longest_lag_s": max((2 * lag.tau_s for lag in lags), default=0.0),
        "initial_load_a": proof.initial_load_a,
        "initial_radius": radius.first,
        "radius": radius.last,
        "radius_step": radius.step,
        "radius_in_doubt": radius.in_doubt,
        "radius_in_service": radius.in_service,
        "initial_variance": schedule.variances[0],
        "usual_spread": counting.block_spread,
        "least_gain_scale": max(stage.least_trust for stage in table.observer.stages),
        "initial_stale_a": np.array(proof.initial_stale_a),
        "stale_ohm": np.array([lag.ohm for lag in lags]),
        "stale_kept": np.array([lag.kept for lag in lags]),
        "lag_tau_s": np.array([lag.tau_s for lag in lags]),
        "lag_rate_per_s": np.array([lag.rate_per_s for lag in lags]),
        "cut_errors": np.array([0.0, *interval.sensor_errors]),
        "error_v": np.array(errors[0, :sides]),
        "error_v_per_a": np.array(errors[1, :sides]),
        "precisions": 1 / np.array(schedule.variances),
        "growths": np.array(schedule.growths),
        "shares": np.array(schedule.shares),
    }
