"""A pack's table as rows for a spreadsheet. Cells count from 1."""

from obsdesign.codegen.interface import Records
from obsdesign.codegen.spreadsheet import about, ends
from obsdesign.pack.check import PackVerdict


def list_sheets(verdict: PackVerdict) -> dict[str, Records]:
    # Through JSON, so that every number is written as it is in gains.json.
    observer = verdict.table.observer.model_dump(mode="json")
    error_bound, lookup = observer.pop("envelope"), observer.pop("lookup")
    facts = about(verdict) | verdict.table.claim.model_dump() | observer | error_bound
    facts["coulombic_efficiency"] = lookup["coulombic_efficiency"]
    facts |= {f"shared_tau{n}_s": tau_s for n, tau_s in enumerate(lookup["tau_s"], start=1)}
    for name in ("step_range_s", "current_range_a", "plausible_range_v"):
        facts |= ends(name, lookup[name])
    per_cell = zip(lookup["soc_per_as"], *lookup["resistances_ohm"], strict=True)
    return {
        "about": [{"key": key, "value": value} for key, value in facts.items()],
        "ocv": [
            {"soc": s, "ocv_v": v} for s, v in zip(lookup["soc"], lookup["ocv_v"], strict=True)
        ],
        "cells": [
            {"cell": number, "soc_per_as": per_as, **{f"r{j}_ohm": r for j, r in enumerate(ohms)}}
            for number, (per_as, *ohms) in enumerate(per_cell, start=1)
        ],
    }
