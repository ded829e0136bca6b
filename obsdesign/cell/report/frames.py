"""Results as DataFrames, with SOC as a fraction."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from obsdesign.cell.table import GainTable

if TYPE_CHECKING:
    from obsdesign.cell.report.tradeoff import TradeOff
    from obsdesign.cell.stress import StressResult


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


def stress_frame(result: "StressResult") -> pd.DataFrame:
    return pd.DataFrame([result.to_dict() | {"worst_case": result.describe_worst_case()}])


def trade_off_frame(result: "TradeOff") -> pd.DataFrame:
    names = ("settling_time_s", "soc_error_bound", "refusal")
    rows = [{name: getattr(point, name) for name in names} for point in result.points]
    return pd.DataFrame(rows).astype({"soc_error_bound": float})
