"""Changes to a spec's data: any dotted key, and four short names for common ones."""

import re
from collections.abc import Callable
from typing import Any, TypeAlias

from obsdesign.api.families import FAMILIES, of_design
from obsdesign.core.errors import InputError
from obsdesign.core.family import SINGLE_CELL
from obsdesign.model.curves import Curve
from obsdesign.model.scaling import grow_resistances, scaled, tidy, widen_tolerance
from obsdesign.sweeps.values import is_number, show

Data: TypeAlias = dict[str, Any]

# The usual ends of life: 80 % of the capacity, 160 % of the resistance.
_FADE, _GROWTH = 0.2, 0.6
_TEMPERATURE_WINDOW_C = 2.5
_LARGER_IS_LOOSER = re.compile(
    r"error_scale|ageing|(operation\.)?sample_time_s|operation\.(max_\w+|timing_jitter)|"
    r"errors\.(?!\w*noise)\w+|errors\.block\.(below|above)_\w+|tolerances\.\w+|"
    r"sensors\.\w+\.(block_)?error|"
    r"design\.(initial_\w+|full_charge_every_\w+|ageing_per_\w+|resistance_growth|light_load_a|"
    r"longest_pause_s)"
)


def is_tolerance(key: str) -> bool:
    """Whether a larger value asks less of the hardware, or covers more."""
    if any(key in family.tolerance_keys for family in FAMILIES.values()):
        return True
    return bool(_LARGER_IS_LOOSER.fullmatch(key))


def check_key(key: object) -> None:
    if not isinstance(key, str) or not re.fullmatch(r"\w+(\.\w+|\[\d+\])*", key, re.ASCII):
        raise InputError(
            f"vary {key!r}: give a key of the design file, such as errors.voltage_v or "
            f"cell.rc[0].r_ohm, or one of {', '.join(SHORT_NAMES)}."
        )


def apply(data: Data, key: str, value: object) -> None:
    if key in SHORT_NAMES:
        SHORT_NAMES[key](data, value)
        return
    *parents, last = re.findall(r"\w+", key)
    place: Any = data
    for part in parents:
        index = _index(place, part, key)
        if isinstance(place, dict) and not isinstance(place.get(part), dict | list):
            # A number may give way to a curve.
            place[part] = {}
        place = place[index]
    if last == "file" and isinstance(place, dict):
        for name in Curve.model_fields:  # the curve that the file replaces
            place.pop(name, None)
    place[_index(place, last, key)] = value


def _index(place: object, part: str, key: str) -> str | int:
    if isinstance(place, dict):
        return part
    if isinstance(place, list) and part.isdigit() and int(part) < len(place):
        return int(part)
    size = (
        f"a list of {len(place)}, counted from 0" if isinstance(place, list) else "a single value"
    )
    raise InputError(f"{key}: there is no {part!r} in {size}.")


def _number(key: str, value: Any, low: float, high: float) -> float:
    if not is_number(value) or not low <= value <= high:
        raise InputError(f"{key}: give a number from {low:g} to {high:g} (got {show(value)[:40]}).")
    return float(value)


def _scale_errors(data: Data, value: object) -> None:
    factor = _number("error_scale", value, 1e-6, 1e6)
    sections = [(data["errors"], list(data["errors"]))]
    for sensor in data.get("sensors", {}).values():
        sections.append((sensor, ["error", "noise", "block_error"]))
    for section, names in sections:
        for name in names:
            if is_number(section.get(name)):
                section[name] = tidy(factor * section[name])
    block = data["errors"].get("block") or {}
    for name in [name for name in block if name.startswith(("below_", "above_"))]:
        block[name] = scaled(block[name], factor)


def _temperature_grids(data: object) -> list[list[float]]:
    if isinstance(data, dict) and isinstance(data.get("temperature_c"), list):
        return [data["temperature_c"]]
    items = data.values() if isinstance(data, dict) else data if isinstance(data, list) else ()
    return [grid for item in items for grid in _temperature_grids(item)]


def _set_temperature(data: Data, value: object) -> None:
    grids = _temperature_grids(data)
    if not grids:
        raise InputError(
            "temperature_c: nothing in this cell depends on temperature; give its parameters as "
            "curves over `temperature_c`."
        )
    if not isinstance(value, list):
        low, high = max(grid[0] for grid in grids), min(grid[-1] for grid in grids)
        middle = _number("temperature_c", value, low, high)
        value = [
            max(low, middle - _TEMPERATURE_WINDOW_C),
            min(high, middle + _TEMPERATURE_WINDOW_C),
        ]
    data["operation"]["temperature_range_c"] = value


def _age(data: Data, value: object) -> None:
    """Centre the model between new and aged, and widen its tolerances to reach both."""
    age = _number("ageing", value, 0, 2)
    if of_design(data, "ageing").name != SINGLE_CELL:
        raise InputError(
            "ageing: it is for single cells; vary pack.spread or health.resistance_range instead."
        )
    if age == 0:
        return
    factor = widen_tolerance(data["tolerances"], "capacity", 1 - _FADE * age, 1)
    data["cell"]["capacity_ah"] = scaled(data["cell"]["capacity_ah"], factor)
    grow_resistances(data, _GROWTH * age)


SHORT_NAMES: dict[str, Callable[[Data, object], None]] = {
    "error_scale": _scale_errors,
    "temperature_c": _set_temperature,
    "ageing": _age,
    "sample_time_s": lambda data, value: apply(data, "operation.sample_time_s", value),
}
