"""Decide whether a pack's claim follows from the single cell's table in it, with no solver."""

from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

from obsdesign.cell import check as single
from obsdesign.pack.interval.sentences import list_assumptions, state_claim
from obsdesign.pack.interval.table import IntervalPackTable
from obsdesign.proof.ledger import Ledger
from obsdesign.proof.verdict import BaseVerdict, Caution, run_checks

# A key of the single cell's interval that the pack's step does not run must not pass unnoticed.
_COVERED = {
    "block_samples",
    "error_v",
    "error_v_per_a",
    "sensor_errors",
    "light_load",
    "full_charge",
    "schedule",
}


@dataclass(frozen=True)
class IntervalPackVerdict(BaseVerdict[IntervalPackTable]):
    """The outcome of `verify`. `soc_error_bound` holds for each extreme that is tracked."""

    dwell_time_s: float | None = None
    cell_error_bound: None = None  # nothing is claimed of the named cell's own SOC
    cell: single.Verdict | None = field(default=None, repr=False, compare=False)

    def lines(self) -> list[str]:
        return [] if self.cell is None else self.cell.lines()

    def cautions(self) -> list[Caution]:
        return [] if self.cell is None else self.cell.cautions()

    def figures(self) -> dict[str, Any]:
        breakdown = None if self.cell is None else self.cell.breakdown
        return {
            "cell_error_bound": self.cell_error_bound,
            "dwell_time_s": self.dwell_time_s,
            "cells": self.table.model.cells.count,
            "track": self.table.observer.track,
            "soc_range": list(self.table.model.cell.soc_range),
            **(breakdown.to_dict() if breakdown else {}),
            "cautions": [" ".join(caution) for caution in self.cautions()],
        }


def verify(table: IntervalPackTable) -> IntervalPackVerdict:
    cell, checks = run_checks(table, _prove)
    if cell is None:
        return IntervalPackVerdict.refuted(table, checks)
    assert cell.interval is not None
    return IntervalPackVerdict(
        table,
        checks,
        verified=True,
        soc_error_bound=table.claim.soc_error_bound,
        settling_time_s=table.claim.settling_time_s,
        initial_soc_error=1.0,
        summary=state_claim(table, cell.interval),
        assumptions=tuple(list_assumptions(table, cell.assumptions)),
        dwell_time_s=table.claim.dwell_time_s,
        cell=cell,
    )


def _prove(table: IntervalPackTable, ledger: Ledger) -> single.Verdict | None:
    _check_cover(table, ledger)
    if not ledger.clean:
        return None
    cell = single.verify(table.cell)
    ledger.checks.extend(cell.checks)
    if cell.soc_error_bound is None or cell.settling_time_s is None:
        return None
    claim, observer = table.claim, table.observer
    for name, proved, claimed in (
        ("soc_error_bound", cell.soc_error_bound, claim.soc_error_bound),
        ("settling_time_s", cell.settling_time_s, claim.settling_time_s),
    ):
        ledger.at_most("claim", f"pack's {name}", ("the cell's", proved), ("the pack's", claimed))
    stay_s = observer.dwell_samples * Fraction(table.cell.observer.step_range_s[0])
    stated = ("dwell_time_s", claim.dwell_time_s)
    ledger.at_most("dwell time", "timer", stated, ("the shortest stay that it enforces", stay_s))
    return cell


def _check_cover(table: IntervalPackTable, ledger: Ledger) -> None:
    """Every cell of the pack keeps the premises of the cell's table, and the pack can run it."""
    model, cell, covering = table.model, table.cell, table.cell.model
    for name in ("cell", "operation", "errors"):
        same = getattr(covering, name) == getattr(model, name)
        ledger.require("cover", name, same, "it must be the same in the pack and in its cell")
    for name, needed in (
        ("capacity", model.capacity_share),
        ("resistance", model.resistance_share),
        ("hysteresis_v", model.tolerances.hysteresis_v),
    ):
        covered = ("the cell's tolerance", getattr(covering.tolerances, name))
        ledger.at_most("cover", name, ("the furthest cell's distance", needed), covered)
    interval, lookup = cell.observer.interval, cell.observer.lookup
    keys = {name for name, value in interval or () if value is not None}
    shared_rows = [lookup.capacity_ah, *lookup.rc_r_ohm] if model.cells.sensors > 1 else []
    conditions = {
        "interval": (
            interval is not None and keys <= _COVERED,
            "the cell's claim must rest on an interval that only counts and cuts",
        ),
        "sensors": (not covering.sensors, "the cell may read only its voltage"),
        "start": (cell.covers_any_start, "the cell's claim must allow any first estimate"),
        "temperatures": (
            all(len(set(row)) == 1 for row in shared_rows),
            "with several sensors, the capacity and the RC pairs must not vary with temperature",
        ),
    }
    for name, (holds, detail) in conditions.items():
        ledger.require("cover", name, holds, detail)
