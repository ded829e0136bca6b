"""A model's numbers times a factor: for a better or worse model, or for an older cell."""

import math
from typing import Any

from obsdesign.model.cell import BlockErrors


def tidy(value: float) -> float:
    return float(f"{value:.12g}")


def scaled(value: Any, factor: float) -> Any:
    """A number, or a table as plain data, times `factor`."""
    if isinstance(value, dict):
        rows = [name for name in ("values", "sampling_error") if value.get(name) is not None]
        return value | {name: scaled(value[name], factor) for name in rows}
    if isinstance(value, list):
        return [scaled(item, factor) for item in value]
    return tidy(factor * value)


def scaled_block(block: BlockErrors, factor: float) -> BlockErrors:
    data = block.model_dump(mode="json")
    return BlockErrors(**data | {name: scaled(data[name], factor) for name in block.curves})


def widen_tolerance(
    tolerances: dict[str, float], name: str, shrink: float, stretch: float
) -> float:
    """Scale the two ends of a tolerance. Returns the factor that puts the model in their middle."""
    low, high = shrink * (1 - tolerances[name]), stretch * (1 + tolerances[name])
    centre = round((low + high) / 2, 6)
    reach = max(high - centre, centre - low) / centre
    tolerances[name] = tidy(math.ceil(1e6 * reach + 1e-3) / 1e6)
    return centre


def grow_resistances(data: dict[str, Any], growth: float) -> float:
    """Let a model's data cover its resistances up to this share higher. Returns their factor."""
    cell, tolerances = data["cell"], data["tolerances"]
    # Beyond 1 the tolerance reaches zero ohms, which no factor moves.
    shrink = 1 if tolerances["resistance"] < 1 else 0
    factor = widen_tolerance(tolerances, "resistance", shrink, 1 + growth)
    cell["r0_ohm"] = scaled(cell["r0_ohm"], factor)
    for pair in [*cell["rc"], *(cell.get("polarisation") or ())]:
        pair["r_ohm"] = scaled(pair["r_ohm"], factor)
        if pair.get("c_farad") is not None:  # the time constants stay
            pair["c_farad"] = scaled(pair["c_farad"], 1 / factor)
    return factor
