"""The currents at which a correction is safe when R0 varies with SOC."""

import math

import numpy as np

from obsdesign.model.cell import Model
from obsdesign.model.floor import find_floor
from obsdesign.model.lookup import Lookup

_WORTH_A_WINDOW = 1.25  # a window adds an assumption, so the full range may cost this much
_FLOOR_AT_EDGE = 1.1


def choose_window(
    model: Model, lookup: Lookup, floor_at_rest: float, given_a: tuple[float, float] | None
) -> tuple[float, float]:
    """The widest span of measured current in which the floor stays near its value at rest."""
    low_a, high_a = model.measured_current_range_a
    if given_a is not None:
        given_low_a, given_high_a = given_a
        # A window given as the current limits is meant to be no window.
        return (
            low_a if given_low_a <= -model.operation.max_charge_a else given_low_a,
            high_a if given_high_a >= model.operation.max_discharge_a else given_high_a,
        )
    if np.ptp(lookup.r0_ohm, axis=1).max() == 0:
        return low_a, high_a

    def ratio(current_a: float) -> float:
        return find_floor(model, lookup, current_a, points=226).worst / floor_at_rest

    def edge(limit_a: float) -> float:
        if ratio(limit_a) <= _FLOOR_AT_EDGE:
            return limit_a
        # A cell at rest must always be inside the window, whatever the current sensor's offset.
        good_a, bad_a = math.copysign(model.errors.current_a, limit_a) * 1.1, limit_a
        for _ in range(8):
            middle_a = (good_a + bad_a) / 2
            good_a, bad_a = (
                (middle_a, bad_a) if ratio(middle_a) <= _FLOOR_AT_EDGE else (good_a, middle_a)
            )
        return float(np.clip(float(f"{good_a:.2g}"), low_a, high_a))

    if max(ratio(low_a), ratio(high_a)) <= _WORTH_A_WINDOW:
        return low_a, high_a
    return edge(low_a), edge(high_a)
