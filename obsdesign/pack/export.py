"""A pack's table as C99, Python, MATLAB or CSV."""

import struct
from typing import Any

from obsdesign.codegen import c99, matlab, python, spreadsheet
from obsdesign.codegen.source import fill
from obsdesign.pack.arrays import FLAG_MEANINGS, to_arrays
from obsdesign.pack.check import PackVerdict
from obsdesign.pack.saved import MAGIC, SavedStates
from obsdesign.pack.vectors import list_cases
from obsdesign.runtime.framing import with_crc

Files = dict[str, str | bytes]


def render(verdict: PackVerdict, prefix: str, to: str) -> Files:
    return {"c": _c, "python": _python, "matlab": _matlab, "csv": _csv}[to](verdict, prefix)


def _fill(names: list[str], verdict: PackVerdict, prefix: str, **values: Any) -> Files:
    table = verdict.table
    values |= {
        "units": "each cell's voltage in V",
        "flags": [(flag.name, flag.value, meaning) for flag, meaning in FLAG_MEANINGS.items()],
        "sides": table.observer.sides,
        "cells": table.model.cells.count,
        "pairs": table.model.cells.pairs,
    }
    return {name: fill(name, verdict, prefix, **values) for name in names}


def _c(verdict: PackVerdict, prefix: str) -> Files:
    arrays, saved = to_arrays(verdict.table), SavedStates(verdict.table)
    sides = range(len(arrays.signs))
    return _fill(
        ["pack.h", "pack.c", "pack_tables.h", "pack_selftest.c"],
        verdict,
        prefix,
        t=arrays,
        saved=saved,
        # In the order in which they are saved.
        real_fields=[
            *(f"soc[{side}][{part}]" for side in sides for part in (0, 1)),
            *("envelope", "transient", "current_a", "since_correction_s"),
            *(f"filtered_a[{pair}]" for pair in range(len(arrays.tau_s))),
        ],
        whole_fields=[
            *(f"{n}[{side}]" for n in ("cell", "held") for side in sides),
            "phase",
            "lapsed",
        ],
        header_words=struct.unpack("<3I", saved.header),
        cases=list_cases(arrays, saved),
        foreign=with_crc(MAGIC.ljust(saved.layout.size, b"\0")),
        c=c99.literal,
        string=c99.string,
    )


def _python(verdict: PackVerdict, prefix: str) -> Files:
    saved = SavedStates(verdict.table)
    values = to_arrays(verdict.table)._asdict() | {"rest_current_a": saved.rest_current_a}
    constants = {name.upper(): python.literal(value) for name, value in values.items()}
    name = ascii(verdict.table.name)
    return _fill(["pack.py"], verdict, prefix, constants=constants, saved=saved, name=name)


def _matlab(verdict: PackVerdict, prefix: str) -> Files:
    tables = matlab.mat_file(verdict.table, to_arrays(verdict.table)._asdict())
    return {"pack_tables.mat": tables, **_fill(["pack_init.m", "pack_step.m"], verdict, prefix)}


def _csv(verdict: PackVerdict, prefix: str) -> Files:
    # Through JSON, so that every number is written as it is in gains.json.
    observer = verdict.table.observer.model_dump(mode="json")
    envelope, lookup = observer.pop("envelope"), observer.pop("lookup")
    facts = spreadsheet.about(verdict) | verdict.table.claim.model_dump() | observer | envelope
    facts["coulombic_efficiency"] = lookup["coulombic_efficiency"]
    facts |= {f"shared_tau{n}_s": tau_s for n, tau_s in enumerate(lookup["tau_s"], start=1)}
    for name in ("step_range_s", "current_range_a", "plausible_range_v"):
        facts[f"{name}_low"], facts[f"{name}_high"] = lookup[name]
    per_cell = zip(lookup["soc_per_as"], *lookup["resistances_ohm"], strict=True)
    sheets = {
        "about": [{"key": key, "value": value} for key, value in facts.items()],
        "ocv": [
            {"soc": s, "ocv_v": v} for s, v in zip(lookup["soc"], lookup["ocv_v"], strict=True)
        ],
        "cells": [
            {"cell": number, "soc_per_as": per_as, **{f"r{j}_ohm": r for j, r in enumerate(ohms)}}
            for number, (per_as, *ohms) in enumerate(per_cell, start=1)
        ],
    }
    return {f"pack_{name}.csv": spreadsheet.sheet(records) for name, records in sheets.items()}
