"""The files of a health export."""

import ast
from collections.abc import Callable, Iterator
from dataclasses import replace
from importlib.resources import files

import numpy as np

from obsdesign.codegen import c99, matlab, python, spreadsheet
from obsdesign.codegen.source import fill
from obsdesign.health import saved, vectors
from obsdesign.health.arrays import (
    COMPENSATED,
    FLAG_MEANINGS,
    LAYOUT,
    OUTPUTS,
    HealthArrays,
    state_size,
    to_arrays,
)
from obsdesign.health.check import HealthVerdict
from obsdesign.health.voltage import DAMPING
from obsdesign.runtime.framing import with_crc

Filler = Callable[..., str]


def render(verdict: HealthVerdict, prefix: str, to: str) -> dict[str, str | bytes]:
    arrays = to_arrays(verdict.table.observer)
    # A source file must say what its figures mean, as the terminal does.
    told = replace(verdict, summary=" ".join([verdict.summary, *verdict.lines()]))
    if to == "csv":
        return {
            f"{name}.csv": spreadsheet.sheet(list(rows))
            for name, rows in _sheets(told, arrays).items()
        }

    def source(template: str, **values: object) -> str:
        return fill(
            template,
            told,
            prefix,
            units="voltage in V, temperature in degC, resistance in ohm",
            t=arrays,
            warm=arrays.reads_temperature,
            flags=[(flag.name, flag.value, text) for flag, text in FLAG_MEANINGS.items()],
            outputs=OUTPUTS,
            layout=LAYOUT,
            size=state_size(arrays),
            damping=DAMPING,
            **values,
        )

    if to == "matlab":
        tables = matlab.mat_file(verdict.table, arrays._asdict())
        return {"tables.mat": tables, **{file: source(file) for file in ("init.m", "step.m")}}
    if to == "python":
        constants = {name: python.literal(value) for name, value in arrays._asdict().items()}
        code = "\n\n".join(map(_below_imports, ("fitting", "kernel", "saved")))
        name = ascii(verdict.table.name)
        return {"observer.py": source("observer.py", constants=constants, code=code, name=name)}
    return _c_files(verdict, arrays, source)


def _below_imports(module: str) -> str:
    """The reference runtime's own text, which needs no compiler to run."""
    text = (files("obsdesign.health") / f"{module}.py").read_text(encoding="utf-8")
    imports = [
        node for node in ast.parse(text).body if isinstance(node, ast.Import | ast.ImportFrom)
    ]
    lines = text.splitlines()[imports[-1].end_lineno :]
    return "\n".join(line for line in lines if not line.startswith("@")).strip() + "\n"


def _c_files(
    verdict: HealthVerdict, arrays: HealthArrays, source: Filler
) -> dict[str, str | bytes]:
    header = saved.header_of(verdict.table.sha256)
    saved_bytes = len(header) + 4 * (state_size(arrays) + COMPENSATED + 1)
    values = {
        "c": c99.literal,
        "string": c99.string,
        "pairs": len(arrays.rc_tau_s),
        "fields": [
            (name, "".join(f"[{length}]" for length in np.shape(value)), np.asarray(value, float))
            for name, value in arrays._asdict().items()
            if np.size(value) and name != "reads_temperature"
        ],
        "header": header,
        "saved_bytes": saved_bytes,
        "foreign": with_crc(saved.MAGIC.ljust(saved_bytes - 4, b"\0")),
        "cases": vectors.list_cases(verdict.table, arrays),
        "checked": vectors.CHECKED,
        "samples": vectors.SAMPLES,
    }
    return {
        file: source(file, **values)
        for file in ("observer.h", "observer.c", "tables.h", "selftest.c")
    }


def _sheets(verdict: HealthVerdict, arrays: HealthArrays) -> dict[str, Iterator[spreadsheet.Data]]:
    """Segments, bands and pairs count from 1."""
    # Through JSON, so that every number is written as it is in gains.json.
    observer = verdict.table.observer.model_dump(mode="json")
    lookup, adaptation, doubts = (observer[key] for key in ("lookup", "adaptation", "doubts"))
    facts = spreadsheet.about(verdict) | verdict.figures()
    facts |= {
        "coulombic_efficiency": lookup["coulombic_efficiency"],
        "rate_factors": adaptation["rate_factors"],
    }
    for section in (
        observer,
        adaptation,
        observer["kalman"],
        {f"doubt_{k}": v for k, v in doubts.items()},
    ):
        facts |= {
            key: value for key, value in section.items() if not isinstance(value, list | dict)
        }
    facts |= {key: value for key, value in observer.items() if isinstance(value, list)}
    for key in [key for key, value in facts.items() if isinstance(value, list)]:
        facts[f"{key}_low"], facts[f"{key}_high"] = facts.pop(key)
    bands, segments = map(range, arrays.doubt_r0_ohm.shape)
    sheets = {
        "about": ({"key": key, "value": value} for key, value in facts.items()),
        "factors": (
            {
                "factor": name,
                "low": adaptation["factor_ranges"][i][0],
                "high": adaptation["factor_ranges"][i][1],
                **{
                    key: adaptation[key][i]
                    for key in ("new_factors", "ratio_weights", "prior_v2", "range_weights")
                },
            }
            for i, name in enumerate(("r0", "rc", "speed"))
        ),
        "curves": (
            {
                "temperature_c": celsius,
                "soc": soc,
                "ocv_v": lookup["outputs"][0][row][knot],
                "r0_ohm": lookup["r0_ohm"][row][knot],
                "capacity_ah": lookup["capacity_ah"][row],
                **{
                    f"rc{pair + 1}_r_ohm": ohms[row] for pair, ohms in enumerate(lookup["rc_r_ohm"])
                },
            }
            for row, celsius in enumerate(lookup["temperature_c"])
            for knot, soc in enumerate(lookup["soc"])
        ),
        "segments": (
            {
                "band": band + 1,
                "segment": segment + 1,
                "ocv_slopes_v": adaptation["ocv_slopes_v"][segment],
                "doubt_ocv_v_per_as": doubts["ocv_v_per_as"][segment],
                "doubt_r0_ohm": doubts["r0_ohm"][band][segment],
            }
            for band in bands
            for segment in segments
        ),
        "pairs": (
            {
                "pair": pair + 1,
                "band": band + 1,
                "rc_tau_s": tau_s,
                "rc_weights": adaptation["rc_weights"][pair],
                "pulse_share_mean": adaptation["pulse_shares"][pair][0],
                "pulse_share_gap": adaptation["pulse_shares"][pair][1],
                "doubt_rc_ohm": doubts["rc_ohm"][pair][band],
                **{f"doubt_{key}": doubts[key][pair] for key in ("rc_v", "rc_bend", "rc_peak_v")},
            }
            for pair, tau_s in enumerate(lookup["rc_tau_s"])
            for band in bands
        ),
    }
    return {name: rows for name, rows in sheets.items() if name != "pairs" or lookup["rc_tau_s"]}
