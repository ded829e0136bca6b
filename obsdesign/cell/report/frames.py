"""Results as DataFrames, with SOC as a fraction."""

from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from obsdesign.cell.table import GainTable
from obsdesign.proof.verdict import BaseVerdict
from obsdesign.reports.plots.curves import Curves

if TYPE_CHECKING:
    from obsdesign.cell.report.tradeoff import TradeOff
    from obsdesign.cell.stress import StressResult
    from obsdesign.regions.partition import MonotonicPartition


def curves_frame(curves: Curves) -> pd.DataFrame:
    temperatures, points = len(curves.temperatures_c), len(curves.soc)
    columns = [("soc", np.tile(curves.soc, temperatures))]
    if temperatures > 1:
        columns.append(("temperature_c", np.repeat(curves.temperatures_c, points)))
    # A sensor's name has no space, so with its unit it cannot take another column's.
    labels = [f"{name} / {unit}" for name, unit in zip(curves.names, curves.units, strict=True)]
    columns += zip(labels, curves.values.reshape(len(labels), -1), strict=True)
    return pd.DataFrame(dict(columns))


def gains_frame(table: GainTable) -> pd.DataFrame:
    observer = table.observer
    states = [*(f"v{pair + 1}" for pair in range(table.corrected_states - 1)), "soc"]
    return pd.DataFrame(
        {
            "stage": stage + 1,
            "band": band + 1,
            "region": region + 1,
            "soc_low": observer.regions[region].enter[0],
            "soc_high": observer.regions[region].enter[1],
            "state": state,
        }
        | {f"gain_{name}": gain for name, gain in zip(table.model.output_names, row, strict=True)}
        for stage, band, region in np.ndindex(
            len(observer.stages), observer.lookup.bands, len(observer.regions)
        )
        for state, row in zip(states, observer.stages[stage].gains[band][region], strict=True)
    )


def checks_frame(verdict: BaseVerdict[Any]) -> pd.DataFrame:
    return pd.DataFrame(map(asdict, verdict.checks)).astype({"margin": float})


def partition_frame(partition: "MonotonicPartition") -> pd.DataFrame:
    return pd.DataFrame(
        {"region": n, "soc_low": r.soc[0], "soc_high": r.soc[1], "turning": ", ".join(r.turning)}
        for n, r in enumerate(partition.regions, start=1)
    )


def stress_frame(result: "StressResult") -> pd.DataFrame:
    return pd.DataFrame([result.to_dict() | {"worst_case": result.describe_worst_case()}])


def trade_off_frame(result: "TradeOff") -> pd.DataFrame:
    names = ("settling_time_s", "soc_error_bound", "refusal")
    rows = [{name: getattr(point, name) for name in names} for point in result.points]
    return pd.DataFrame(rows).astype({"soc_error_bound": float})
