"""C99 for firmware, holding only the paths that the table needs, and its self-test."""

import math
import struct
from typing import Any

import numpy as np

from obsdesign.cell.arrays import Arrays, to_arrays
from obsdesign.cell.check import Verdict
from obsdesign.cell.saved import MAGIC, SavedStates
from obsdesign.cell.vectors import list_cases
from obsdesign.codegen.source import fill, nested
from obsdesign.runtime.framing import with_crc


def render(verdict: Verdict, prefix: str) -> dict[str, str]:
    table = verdict.table
    arrays, saved = to_arrays(table), SavedStates(table)
    warm, debt = table.model.uses_temperature, arrays.correcting_samples * arrays.pause_samples
    sensors = [f"sensor_{name}" for name in table.model.sensors]
    pairs = range(len(arrays.rc_tau_s))
    values: dict[str, Any] = {
        # In the order in which they are saved.
        "float_fields": [
            *(f"{name}[{part}]" for name in ("soc", "envelope") for part in (0, 1)),
            *("current_a", "temperature_c", "since_correction_s"),
            *(f"rc_v[{pair}]" for pair in pairs),
            *(f"rc_pending_v[{pair}]" for pair in pairs if arrays.corrects_rc),
        ],
        "t": arrays,
        "saved": saved,
        "header_words": struct.unpack("<3I", saved.header),
        "pairs": len(pairs),
        "pending": arrays.corrects_rc and len(pairs) > 0,
        "warm": warm,
        "counting": bool(arrays.counting.any()),
        "rest_is_proved": not math.isnan(saved.rest_growth_per_s),
        "most_debt": debt,
        "debt_type": "uint32_t" if debt + arrays.correcting_samples < 2**32 else "uint64_t",
        "readings": ["voltage_v", *sensors],
        "inputs": ["elapsed_s", "current_a", "voltage_v", *sensors, *["temperature_c"] * warm],
        "cases": list_cases(table, saved),
        "foreign": with_crc(MAGIC.ljust(saved.layout.size, b"\0")),
        "c": literal,
        "string": string,
        **_tables(arrays),
    }
    files = ("observer.h", "observer.c", "tables.h", "selftest.c")
    return {file: fill(file, verdict, prefix, **values) for file in files}


def _tables(t: Arrays) -> dict[str, object]:
    curves = np.concatenate([t.outputs, [t.r0_ohm]]).transpose(2, 0, 1).tolist()
    stages = [
        [limit, rate, target, -1.0 if math.isnan(growth) else growth, trust, _count(samples)]
        for (limit, rate, target, growth, samples), trust in zip(
            t.envelopes.tolist(), t.least_trust.tolist(), strict=True
        )
    ]
    return {
        "knots": list(zip(t.soc.tolist(), curves, strict=True)),
        "stages": stages,
        "nominal_shares": -np.expm1(-t.sample_time_s / t.rc_tau_s),
        "soc_per_as": 1 / (3600 * t.capacity_ah[0]),
        "chords": t.outputs[:, :, -1] - t.outputs[:, :, 0],
    }


def _count(samples: float) -> int:
    return 0 if math.isnan(samples) else int(samples)


def literal(value: Any) -> str:
    """A number, or nested numbers, in C. Each float reads back as the same float32."""
    return nested(value.tolist() if isinstance(value, np.ndarray) else value, _number, "{}")


def _number(value: float) -> str:
    if isinstance(value, int):
        return f"{value:d}u"
    if not math.isfinite(value):
        return "NAN" if math.isnan(value) else "INFINITY" if value > 0 else "-INFINITY"
    return f"{np.float32(value)!s}f"


def string(text: str | bytes) -> str:
    """A string literal with no quote, trigraph or comment mark in it."""
    if isinstance(text, bytes):
        return '"' + "".join(f"\\{byte:o}" for byte in text) + '"'
    plain = (
        chr(b) if 32 <= b < 127 and chr(b) not in '"\\?*' else f"\\{b:03o}" for b in text.encode()
    )
    return '"' + "".join(plain) + '"'
