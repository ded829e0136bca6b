"""Decide whether a pack table's claim follows from its model, with no solver."""

import math
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property
from itertools import pairwise
from typing import Any

from obsdesign.core.formats import points
from obsdesign.core.rounding import to_float32
from obsdesign.model.budget import NUMERICS
from obsdesign.pack import bounds
from obsdesign.pack.budget import PackBudget
from obsdesign.pack.paper import PaperFigures, paper_figures
from obsdesign.pack.sentences import list_assumptions, state_claim
from obsdesign.pack.table import PackTable
from obsdesign.proof.ledger import Ledger
from obsdesign.proof.verdict import BaseVerdict, run_checks

_LARGEST = 1e6  # keeps every float32 product in a step far from overflow


@dataclass(frozen=True)
class PackVerdict(BaseVerdict[PackTable]):
    """The outcome of `verify` for a pack. `soc_error_bound` holds for each extreme it tracks."""

    cell_error_bound: float | None = None
    dwell_time_s: float | None = None
    budget: PackBudget | None = field(default=None, repr=False, compare=False)

    @property
    def error_budget(self) -> dict[str, float]:
        """What the bound is made of, in SOC, the largest part first."""
        if self.budget is None:
            return {}
        table, recursion = self.table, self.table.observer.envelope
        slope_v, settled = table.proof.slope_v, float(bounds.settled_error(recursion))
        parts = {name: volts / slope_v for name, volts in self.budget.ocv_items.items()}
        parts["flat stretches of the OCV"] = table.proof.residual_v / slope_v
        parts[NUMERICS] += recursion.radius - sum(parts.values())
        lags = settled - recursion.radius > 1.001 * recursion.margin
        parts["lag behind the counted charge" if lags else "eps"] = settled - recursion.radius
        parts["left of the start"] = table.claim.soc_error_bound - settled
        return dict(sorted(((n, p) for n, p in parts.items() if p > 0), key=lambda item: -item[1]))

    @cached_property
    def paper(self) -> PaperFigures | None:
        """Khalil et al.'s figures for this pack, for comparison; None where their premises fail."""
        return paper_figures(self.table) if self.verified else None

    def lines(self) -> list[str]:
        parts = ", ".join(f"{name} {100 * part:.2f}" for name, part in self.error_budget.items())
        lines = [f"The bound is made of, in points: {parts}."]
        if self.paper is not None:
            lines.append(
                "For comparison, Theorem 1 of Khalil et al., without sensor errors or sampling, "
                f"gives {points(self.paper.ultimate_bound)}."
            )
        return lines

    def figures(self) -> dict[str, Any]:
        return {
            "cell_error_bound": self.cell_error_bound,
            "dwell_time_s": self.dwell_time_s,
            "cells": self.table.model.cells.count,
            "track": self.table.observer.track,
            "soc_range": list(self.table.model.cell.soc_range),
            "error_budget": self.error_budget,
            "paper": self.paper and self.paper.to_dict(),
        }


def verify(table: PackTable) -> PackVerdict:
    budget, checks = run_checks(table, _prove)
    if budget is None:
        return PackVerdict.refuted(table, checks)
    claim = table.claim
    return PackVerdict(
        table,
        checks,
        verified=True,
        soc_error_bound=claim.soc_error_bound,
        settling_time_s=claim.settling_time_s,
        initial_soc_error=1.0,
        summary=state_claim(table),
        assumptions=tuple(list_assumptions(table)),
        cell_error_bound=claim.cell_error_bound,
        dwell_time_s=claim.dwell_time_s,
        budget=budget,
    )


def _prove(table: PackTable, ledger: Ledger) -> PackBudget | None:
    _check_settings(table, ledger)
    _check_ranges(table, ledger)
    if not ledger.clean:
        return None
    observer, lookup, proof = table.observer, table.observer.lookup, table.proof
    budget = PackBudget(table.model, lookup)
    (low_v, high_v), (least_v, most_v) = lookup.plausible_range_v, budget.reading_range_v
    detail = f"it must include every allowed reading, [{least_v:.6g}, {most_v:.6g}]"
    ledger.require("guards", "plausible_range_v", low_v <= least_v and most_v <= high_v, detail)

    shortfall = bounds.least_residual(lookup, table.model.cell.soc_range, proof.slope_v)
    needed = ("the table's shortfall from the slope", shortfall)
    ledger.at_most("slope bound", "OCV", needed, ("residual_v", proof.residual_v))

    least = bounds.least_error_bound(
        budget, proof, observer.gain, observer.eps_v, table.claim.initial_rc_share
    )
    for name, stated in observer.envelope:
        proved = ("what the model gives", least[name])
        if name == "rate":  # the only one of which less is safer
            ledger.at_most("running bound", name, (name, stated), proved)
        else:
            ledger.at_most("running bound", name, proved, (name, stated))
    _check_claim(table, budget, ledger)
    return budget


def _check_settings(table: PackTable, ledger: Ledger) -> None:
    """The conditions on which the other checks rely."""
    model, observer, lookup = table.model, table.observer, table.observer.lookup
    for name, stored, stated in (
        ("sample_time_s", observer.sample_time_s, model.operation.sample_time_s),
        ("coulombic_efficiency", lookup.coulombic_efficiency, model.cell.coulombic_efficiency),
    ):
        detail = "it must be the model's value, as a float32"
        ledger.require("settings", name, stored == to_float32(stated), detail)
    recursion = observer.envelope
    rows = [lookup.ocv_v, lookup.plausible_range_v, lookup.current_range_a, lookup.soc_per_as]
    rows += [*lookup.resistances_ohm, tuple(value for _, value in recursion)]
    sizes = [max(map(abs, row)) for row in rows]
    conditions = {
        "gain": (1e-12 <= observer.gain <= _LARGEST, f"it must lie from 1e-12 to {_LARGEST:g}"),
        "switch_v": (0 < observer.switch_v <= observer.eps_v, "it needs 0 < switch_v <= eps_v"),
        "eps_v": (observer.eps_v <= max(lookup.ocv_v), "it must not exceed the OCV"),
        "dwell_samples": (observer.dwell_samples >= 1, "it must be 1 or more"),
        "slope_v": (table.proof.slope_v > 0, "it must be positive"),
        "envelope": (
            0 < recursion.rate < 1 and 0 <= recursion.transient_decay < 1,
            "it needs 0 < rate < 1 and 0 <= transient_decay < 1",
        ),
        "sizes": (max(sizes) <= _LARGEST, f"no number in the tables may exceed {_LARGEST:g}"),
    }
    for name, (holds, detail) in conditions.items():
        ledger.require("settings", name, holds, detail)
    rising = all(low <= high for low, high in pairwise(lookup.ocv_v))
    ledger.require("ranking", "ocv_v", rising, "the table must never fall as the SOC rises")


def _check_ranges(table: PackTable, ledger: Ledger) -> None:
    lookup, operation = table.observer.lookup, table.model.operation
    steps_s = [operation.sample_time_s * (1 + side * operation.timing_jitter) for side in (-1, 1)]
    for name, stored, (low, high) in (
        ("step_range_s", lookup.step_range_s, steps_s),
        ("current_range_a", lookup.current_range_a, table.model.nominal.measured_current_range_a),
    ):
        # A wider range would let the runtime report a bound outside the stated assumptions.
        ends = zip(stored, (low, high), strict=True)
        tight = all(math.isclose(a, b, rel_tol=1e-6, abs_tol=1e-30) for a, b in ends)
        detail = f"it must be [{low:.7g}, {high:.7g}], rounded outward"
        ledger.require("guards", name, tight and stored[0] <= low and high <= stored[1], detail)


def _check_claim(table: PackTable, budget: PackBudget, ledger: Ledger) -> None:
    observer, claim = table.observer, table.claim
    samples = bounds.samples_by(observer.lookup, claim.settling_time_s)
    error = (
        "the error proved from settling_time_s on",
        bounds.error_from(observer.envelope, samples),
    )
    ledger.at_most("claim", "bound", error, ("soc_error_bound", claim.soc_error_bound))
    gap = bounds.cell_error_from(observer, table.proof, budget, samples)
    proved = ("its proved distance from the extreme", gap)
    ledger.at_most("claim", "chosen cell", proved, ("cell_error_bound", claim.cell_error_bound))
    stay_s = observer.dwell_samples * Fraction(observer.lookup.step_range_s[0])
    claimed = ("dwell_time_s", claim.dwell_time_s)
    ledger.at_most("dwell time", "timer", claimed, ("the shortest stay that it enforces", stay_s))
