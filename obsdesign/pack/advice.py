"""What to write in place of a table that the limiting-cell estimator cannot take."""

import numpy as np

from obsdesign.core.arrays import Array
from obsdesign.core.formats import round_up
from obsdesign.model.cell import Model
from obsdesign.model.curves import Curve


def corners(curve: Curve, model: Model) -> Array:
    """[temperature, SOC]: a table's values wherever it can peak within the model's ranges."""
    soc = np.clip([*(curve.soc or ()), *model.cell.soc_range], *model.cell.soc_range)
    return np.array([curve(soc, degrees) for degrees in model.temperature_knots_c])


def replacements(model: Model) -> list[str]:
    """The edits that make a cell fit for a pack, with tolerances for the tables they remove."""
    cell, tolerances, changes = model.cell, model.tolerances, []
    resistances = {f"rc[{index}].r_ohm": pair.r_ohm for index, pair in enumerate(cell.rc)}
    r0 = cell.r0_ohm
    if isinstance(r0, Curve) and (r0.temperature_c or r0.sampling_error):
        resistances = {"r0_ohm": r0} | resistances
    for key, values in (
        ("capacity", {"capacity_ah": cell.capacity_ah}),
        ("resistance", resistances),
    ):
        middles = {n: middle_of(v, model) for n, v in values.items() if isinstance(v, Curve)}
        changes += [f"cell.{name} = {middle:g}" for name, (middle, _) in middles.items()]
        if middles:
            widest = (1 + max(s for _, s in middles.values())) * (1 + getattr(tolerances, key))
            changes.append(f"tolerances.{key} = {round_up(widest - 1):g}")
    for index, pair in enumerate(cell.rc):
        if pair.tables and not isinstance(pair.tau_s, float):
            changes.append(
                f"one cell.rc[{index}].tau_s, adding the voltage that it misses to "
                "errors.voltage_v (no spread or tolerance covers a time constant that changes)"
            )
    if cell.ocv.temperature_c is not None:
        rows = corners(cell.ocv, model)
        distances_v = np.abs(rows[:, None] - rows).max(axis=(1, 2))
        changes += [
            f"cell.ocv at {model.temperature_knots_c[int(distances_v.argmin())]:g} degC alone",
            f"tolerances.hysteresis_v = {round_up(tolerances.hysteresis_v + distances_v.min()):g}",
        ]
    return changes


def middle_of(curve: Curve, model: Model) -> tuple[float, float]:
    """A short number near the middle of a table, and the table's distance as a share of it."""
    values, slack = corners(curve, model), max(curve.sampling_error or [0.0])
    middle = float(f"{(values.min() + values.max()) / 2:.4g}")
    return middle, (float(np.abs(values - middle).max()) + slack) / middle if middle else 0.0
