"""The interval holds the true SOC, and gets as narrow as the claim needs.

docs/interval.md has the proofs.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from obsdesign.cell.proof.counting import CUT_ROUNDING, WIDE_RADIUS, Counting
from obsdesign.cell.proof.cut_errors import CutErrors, find_cut_errors
from obsdesign.cell.proof.overlap import Readings, widest_overlap
from obsdesign.cell.table import Bound, GainTable
from obsdesign.core.formats import round_up
from obsdesign.core.rounding import ROUNDOFF, float32_above, float32_below
from obsdesign.model.budget import Budget
from obsdesign.model.enclosures import remaining_share
from obsdesign.proof.ledger import Ledger

FOREVER_S = 1e9
_IN_DOUBT_S = 1800.0
_MOST_BLOCKS_IN_DOUBT = 500  # so that the steps of the radius outweigh their rounding
_UP = 1 + 2.0**-13


class Radius(NamedTuple):
    """How near to both ends the runtime keeps the estimate, wherever the interval allows it."""

    first: float
    step: float  # it falls by this with each block, so that the estimate does not leap
    last: float
    in_service: float  # from a full charge until the next is late
    in_doubt: float  # after a contradiction


class IntervalProof:
    """What follows from a table's interval. The claim's own figures are used only for `radius`."""

    def __init__(self, table: GainTable, budget: Budget | None = None) -> None:
        assert table.observer.interval is not None
        self.table, self.interval, claim = table, table.observer.interval, table.claim
        self.budget = budget or Budget(table.model, table.observer.lookup)
        self.counting = Counting(self.budget, self.interval.block_samples)
        first_a = claim.initial_polarisation_a or ()
        self.initial_stale_a = self.counting.initial_stale_a(first_a, claim.initial_rc_error_v)
        self.initial_load_a = float32_above(claim.initial_load_a or 0.0)
        self._block_s = self.interval.block_samples * table.model.operation.sample_time_s

    @cached_property
    def errors(self) -> CutErrors:
        return find_cut_errors(self.budget)

    @property
    def light_blocks(self) -> int:
        """Of any so many blocks, one cuts the interval as far as the claim needs."""
        light = self.interval.light_load
        return 1 if light is None else max(1, math.ceil(light.every_s / self._block_s - 1e-9))

    @property
    def light_load_a(self) -> float:
        """The limit on that block's load, and on its mean and filtered currents."""
        estimates_a = [term.largest_estimate_a for term in self.budget.polarisation]
        largest_a = max([self.counting.largest_load_a, *estimates_a])
        light = self.interval.light_load
        return largest_a if light is None else min(largest_a, light.current_a)

    @property
    def general_claim(self) -> Bound:
        """The one that assumes no full charge."""
        claim = self.table.claim
        return claim.without_full_charge or Bound(
            soc_error_bound=claim.soc_error_bound or 0.0,
            settling_time_s=claim.settling_time_s or 0.0,
        )

    def blocks_by(self, time_s: float) -> int:
        """How many have surely ended at a sample this long after the start."""
        steps = math.floor(time_s / self.budget.longest_step_s * (1 - 1e-12))
        return (steps + 1) // self.interval.block_samples

    def readings(self, stale_a: list[float], *, after_fault: bool = False) -> Readings:
        """What each SOC may be taken to allow in a light block, with `h` unknown."""
        budget, light = self.budget, self.interval.light_load
        filtered_a = [term.largest_estimate_a for term in budget.polarisation]
        if after_fault:  # a wrong reading has driven them too, by less than it left unknown
            filtered_a = [a + left_a for a, left_a in zip(filtered_a, stale_a, strict=False)]
        limit_a = max([self.counting.largest_load_a, *filtered_a])
        limit_a = _UP * (limit_a if light is None else min(limit_a, light.current_a))
        error_v = np.array(self.interval.error_v) + limit_a * np.array(self.interval.error_v_per_a)
        error_v += budget.hysteresis_v + np.dot(stale_a, [lag.ohm for lag in self.counting.lags])
        low_a, high_a = _UP * np.array(self.table.observer.current_range_a)
        signals = [(-budget.r0_ohm, max(low_a, -limit_a), min(high_a, limit_a))]
        for term, left_a, largest_a in zip(budget.polarisation, stale_a, filtered_a, strict=False):
            error_v += term.r_ohm * left_a
            most_a = min(limit_a, _UP * largest_a)
            beyond_a = left_a if after_fault else 0.0
            ends_a = max(low_a - beyond_a, -most_a), min(high_a + beyond_a, most_a)
            signals.append((-term.r_ohm, *ends_a))
        sensors = [np.full_like(error_v, error) for error in self.interval.sensor_errors]
        errors = _UP * np.array([error_v, *sensors]) + self.errors.rounding[:, None, None, None]
        least, most = budget.outputs - errors[:, 0], budget.outputs + errors[:, 1]
        return Readings(budget.soc, least, most, signals)

    @property
    def widening(self) -> float:
        """The most that counting adds to each end, from one light block to the end of the next."""
        return (self.light_blocks + 1) * self.counting.block_spread + 2 * CUT_ROUNDING

    @property
    def uncut_half_width(self) -> float:
        low, high = self.table.model.cell.soc_range
        return (high - low) / 2 + self.counting.block_spread + CUT_ROUNDING

    def half_width_from(self, time_s: float, *, after_fault: bool = False) -> float:
        """Half the interval's width at most, at every sample this long after the start."""
        counting, soc_range = self.counting, self.table.model.cell.soc_range
        uncut = self.uncut_half_width
        stale_a, load_a = self.initial_stale_a, self.initial_load_a
        before = self.blocks_by(time_s) - self.light_blocks  # the last light block
        if after_fault:
            load_a, before = counting.largest_unknown_a, before - 2  # up to two blocks are spoilt
            stale_a = [max(a, _UP * counting.stale_per_a * load_a) for a in stale_a]
        if before < 0:
            # A given first estimate, and a fault, leave an interval that may pass the SOC range.
            return uncut if self.table.covers_any_start and not after_fault else math.inf
        faded_a = load_a * _kept(counting.load_kept, before + 1)
        if faded_a > min(self.light_load_a, counting.largest_load_a):
            return uncut
        left_a = [
            a * _kept(lag.kept, before) for a, lag in zip(stale_a, counting.lags, strict=True)
        ]
        left_a = [max(a, 1e-12) for a in left_a]  # where the runtime stops their decay
        readings = self.readings(left_a, after_fault=after_fault)
        return min(uncut, widest_overlap(readings, soc_range) / 2 + self.widening)

    def earliest_s(self, half_width: float, *, after_fault: bool = False) -> float | None:
        """A time, nearly the first, from which the interval is so narrow; None if there is none."""

        def reached(time_s: float) -> bool:
            return self.half_width_from(time_s, after_fault=after_fault) <= half_width

        early_s, late_s = 0.0, self.counting.longest_block_s * (self.light_blocks + 1)
        late_s += 4 * max((lag.tau_s for lag in self.counting.lags), default=0.0)
        while not reached(late_s):
            early_s, late_s = late_s, 2 * late_s
            if late_s > FOREVER_S:
                return None
        for _ in range(5):
            middle_s = (early_s + late_s) / 2
            early_s, late_s = (early_s, middle_s) if reached(middle_s) else (middle_s, late_s)
        return round_up(late_s, 2)

    @cached_property
    def recovery_time_s(self) -> float | None:
        """From the sample after a fault or a rest until the bound without full charges holds."""
        general = self.general_claim
        if self.half_width_from(FOREVER_S) + CUT_ROUNDING > general.soc_error_bound:
            return None
        narrow_s = self.earliest_s(general.soc_error_bound - CUT_ROUNDING, after_fault=True)
        # The radius falls as after a start, once the spoilt blocks and any doubt are over.
        near_s = (
            general.settling_time_s + (self._blocks_in_doubt + 4) * self.counting.longest_block_s
        )
        return None if narrow_s is None else round_up(max(narrow_s, near_s), 2)

    @property
    def sure_full_soc(self) -> float:
        """About the least `soc_low` that a full cell at rest gives. It is no part of a proof."""
        budget, model = self.budget, self.table.model
        resting_a = model.errors.current_a
        error_v = np.array(self.interval.error_v) + budget.hysteresis_v
        error_v += resting_a * (np.array(self.interval.error_v_per_a) + np.abs(budget.r0_ohm))
        sensors = [np.full_like(error_v, error) for error in self.interval.sensor_errors]
        errors, soc = np.array([error_v, *sensors]), np.linspace(*model.cell.soc_range, 4001)
        ends = np.array([budget.outputs - errors[:, 0], budget.outputs + errors[:, 1]])
        least, most = np.apply_along_axis(lambda row: np.interp(soc, budget.soc, row), 3, ends)
        like_full = ((most >= least[..., -1:]) & (least <= most[..., -1:])).all(axis=0).any(axis=0)
        return float(soc[max(0, like_full.argmax() - 1)] - self.counting.block_spread)

    @property
    def drift_between_full_charges(self) -> float:
        """It includes the block in which the charge ends."""
        full, counting = self.interval.full_charge, self.counting
        assert full is not None
        charge_as = 2 * 3600 * full.every_cycles * max(self.budget.lookup.capacity_ah)
        return counting.drift(full.every_s, charge_as) + counting.block_spread

    @property
    def most_counted_drift(self) -> float:
        """Where the runtime's own sum of that drift is flagged. It leaves out the ends' rounding.

        That is up to 3/4 of `block_rounding` a block, and the sum's own is up to 1/8 either way.
        """
        full, counting = self.interval.full_charge, self.counting
        assert full is not None
        blocks = 1 + full.every_s / (counting.samples * self.budget.shortest_step_s)
        return self.drift_between_full_charges - 7 / 8 * counting.block_rounding * blocks

    @property
    def half_width_in_service(self) -> float:
        """Likewise from the first full charge on."""
        full, share = self.interval.full_charge, self.counting.capacity_share
        assert full is not None
        low, high = self.table.model.cell.soc_range
        anchored = max(0.0, high - full.soc) / 2 + self.drift_between_full_charges
        # With more net charge since the anchor, the SOC range cuts off more than the capacity adds.
        net = (high - low) / (1 + share) if share < 1 else math.inf
        return _UP * (anchored + share * net) + self.counting.block_spread + 4 * CUT_ROUNDING

    @property
    def radius(self) -> Radius:
        general, claimed = self.general_claim, self.table.claim.soc_error_bound or 0.0
        last = float32_below(min(1.0, general.soc_error_bound) - CUT_ROUNDING / 2)
        in_service = min(last, float32_below(claimed - CUT_ROUNDING / 2))
        blocks = self.blocks_by(general.settling_time_s)
        step = float32_above(_UP * (WIDE_RADIUS - last) / max(1, blocks) + 4 * ROUNDOFF)
        in_doubt = float32_below(WIDE_RADIUS + step * self._blocks_in_doubt)
        return Radius(WIDE_RADIUS if blocks else last, step, last, in_service, in_doubt)

    @property
    def _blocks_in_doubt(self) -> int:
        return min(_MOST_BLOCKS_IN_DOUBT, math.floor(_IN_DOUBT_S / self._block_s))


def _kept(share: float, blocks: int) -> float:
    """What outlasts so many float32 multiplications by `share`."""
    share *= 1 + 2 * ROUNDOFF
    if share == 0:
        return 0.0 if blocks else 1.0
    return 1.0 if share >= 1 else remaining_share(1 - share, blocks)


def check_interval(proof: IntervalProof, ledger: Ledger) -> None:
    """The stored errors cover the true ones, and each claim is at least the half width."""
    table, interval, needed = proof.table, proof.interval, proof.errors
    model, observer = table.model, table.observer
    whole = model.errors.block is None or interval.block_samples == model.block_samples
    ledger.require("interval", "block_samples", whole, "it must be that of errors.block")
    plain = not observer.corrects_rc and observer.duty is None
    plain &= not any(stage.counting_regions for stage in observer.stages)
    plain &= all(region.dwell_samples <= 1 for region in observer.regions)
    detail = "it needs a bound, gains on SOC alone, and no duty, dwell or counting region"
    ledger.require("interval", "table", plain and table.claim.soc_error_bound is not None, detail)
    first = ("the largest first error", min(table.claim.initial_soc_error, model.largest_soc_error))
    ledger.at_most("interval", "start", first, ("initial_envelope", observer.initial_envelope))
    schedule = interval.schedule
    in_range = all(1e-20 <= value <= 1 for value in (*schedule.variances, *schedule.growths))
    in_range &= 0 <= np.min(schedule.shares) <= np.max(schedule.shares) <= 1
    ledger.require("interval", "schedule", in_range, "its numbers must lie between 0 and 1")
    for name, stored, least in (
        ("error_v", np.array(interval.error_v), needed.error_v),
        ("error_v_per_a", np.array(interval.error_v_per_a), needed.error_v_per_a),
    ):
        side, row, knot = np.unravel_index(np.argmax(least - stored), stored.shape)
        where = f"{name} {('below', 'above')[side]} SOC {observer.lookup.soc[knot]:.4g}"
        error = ("the error", float(least[side, row, knot]))
        ledger.at_most("interval", where, error, ("the table's", float(stored[side, row, knot])))
        # The rounding was counted for errors of about the size that is needed.
        ledger.require(
            "interval",
            name,
            bool(np.all(stored <= 2 * least + 1e-30)),
            "it must be within twice what is needed",
        )
    sensors = zip(model.sensors, needed.sensors.tolist(), interval.sensor_errors, strict=True)
    for name, sensor_error, held in sensors:
        ledger.at_most("interval", name, ("the error", sensor_error), ("the table's", held))
    if ledger.clean:
        _check_claims(proof, ledger)


def _check_claims(proof: IntervalProof, ledger: Ledger) -> None:
    general, claim, full = proof.general_claim, proof.table.claim, proof.interval.full_charge
    half_width = proof.half_width_from(general.settling_time_s) + CUT_ROUNDING
    proved = ("half the interval from settling_time_s on", half_width)
    ledger.at_most("claim", "bound", proved, ("soc_error_bound", general.soc_error_bound))
    if full is None:
        return
    bound, start_s = claim.soc_error_bound or 0.0, claim.settling_time_s or 0.0
    margin = proof.counting.block_rounding + 2 * CUT_ROUNDING
    reachable = full.soc < proof.table.model.cell.soc_range[1] - margin
    ledger.require("claim", "full charge", reachable, "its SOC must be within cell.soc_range")
    proved = ("half the interval in service", proof.half_width_in_service + CUT_ROUNDING)
    ledger.at_most("claim", "in service", proved, ("soc_error_bound", bound))
    without = ("that without a full charge", general.soc_error_bound)
    ledger.at_most("claim", "in service", ("soc_error_bound", bound), without)
    first = ("the time to the first full charge", full.every_s)
    ledger.at_most("claim", "in service", first, ("settling_time_s", start_s))
