"""The limits and errors that no other tool's model holds, and their defaults."""

from typing import Self, TypedDict

import numpy as np
from pydantic import StrictBool, model_validator

from obsdesign.core.errors import InputError
from obsdesign.core.records import Name, NonNegative, Number, Positive, Record, parse
from obsdesign.importers.source import Source

_USUAL_C = 10.0, 40.0
_CURRENT_ERROR_SHARE = 0.005  # of the larger limit


class Keywords(TypedDict, total=False):
    """What every importer takes; docs/importing.md lists the defaults."""

    name: str | None
    soc_range: tuple[float, float] | None
    temperature_range_c: tuple[float, float] | None
    max_discharge_a: float | None
    max_charge_a: float | None
    sample_time_s: float | None
    voltage_error_v: float | None
    current_error_a: float | None
    temperature_error_c: float | None
    plain: bool | None


class Conditions(Record):
    name: Name
    soc_range: tuple[Number, Number] = (0.05, 0.95)
    temperature_range_c: tuple[Number, Number]
    max_discharge_a: NonNegative
    max_charge_a: NonNegative
    sample_time_s: Positive = 1.0
    voltage_error_v: Positive = 0.01
    current_error_a: NonNegative = 0.0
    temperature_error_c: NonNegative = 1.0
    plain: StrictBool = False  # only the keys of format version 1

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not 0 <= self.soc_range[0] <= self.soc_range[1] - 0.01 <= 0.99:
            raise ValueError("`soc_range` must be low and high, as fractions between 0 and 1")
        if not -90 <= self.temperature_range_c[0] <= self.temperature_range_c[1] - 0.1 <= 190:
            raise ValueError(
                "`temperature_range_c` must be low and high, in degC, 0.1 K apart or more"
            )
        if self.peak_a == 0:
            raise ValueError("`max_discharge_a` or `max_charge_a` must be above zero")
        return self

    @property
    def peak_a(self) -> float:
        return max(self.max_discharge_a, self.max_charge_a)


def settle(source: Source, keywords: Keywords) -> tuple[Conditions, set[str]]:
    """The conditions, and the names of those that the user left to their defaults."""
    given = {key: value for key, value in keywords.items() if value is not None}
    cold, hot = tested_c = source.tested_c or (-np.inf, np.inf)
    usual_c = max(cold, _USUAL_C[0]), min(hot, _USUAL_C[1])
    capacity_ah = float(source.capacity_ah.on(0.5, np.clip(25.0, cold, hot)).item())
    if not 0 < capacity_ah < 1e9:
        raise InputError(f"{source.origin}: {source.capacity_ah.label} must be above zero, in Ah.")
    defaults = {
        "name": source.name[:200] or "cell",
        "temperature_range_c": usual_c if usual_c[1] - usual_c[0] >= 1 else tested_c,
        **dict.fromkeys(["max_discharge_a", "max_charge_a"], float(f"{capacity_ah:.3g}")),
    }
    conditions = parse(Conditions, defaults | given, source.origin)
    if "current_error_a" not in given:
        error_a = float(f"{_CURRENT_ERROR_SHARE * conditions.peak_a:.2g}")
        conditions = conditions.model_copy(update={"current_error_a": error_a})
    low, high = conditions.temperature_range_c
    if low < cold or high > hot:
        raise InputError(
            f"{source.origin}: it has values from {cold:g} to {hot:g} degC only; keep "
            "temperature_range_c within them."
        )
    return conditions, set(Conditions.model_fields) - {"name", *given}
