"""A change to a design file that narrows the bound, and those that the shares suggest."""

from typing import NamedTuple

from obsdesign.cell.proof.breakdown import STARTUP, Breakdown
from obsdesign.cell.proof.interval_breakdown import SLACK
from obsdesign.model.budget import (
    CAPACITY,
    CURRENT,
    HYSTERESIS,
    RESISTANCE,
    TEMPERATURE,
    VARIATION,
)

WORTH_A_HINT = 0.95  # a change must narrow the bound to this share of it
_LADDER_SLACK_RANGE = 1.28, 1.4  # of the floor: where the default slack leaves a ladder's bound


class Hint(NamedTuple):
    """`keys` are dotted keys of the design file, with the values to try."""

    change: str
    keys: dict[str, object]
    source: str  # the share of the bound that it is aimed at
    bound: float | None = None  # about what a design would then prove, if that is known

    def __str__(self) -> str:
        keys = ", ".join(f"{key} = {_value(value)}" for key, value in self.keys.items())
        text = f"{self.change} ({keys})" if keys else self.change
        return text if self.bound is None else f"{text}, for about {100 * self.bound:.1f} points"


def _value(value: object) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_value, value))}]"
    return f"{value:.6g}"


NO_SLACK = Hint("giving up some accuracy for the bound", {"design.bound_slack": 0}, SLACK)
_BY_SOURCE = {
    "voltage error": "a better voltage sensor or model, and so a smaller errors.voltage_v",
    CURRENT: "a better current sensor, and so a smaller errors.current_a",
    CAPACITY: "a smaller tolerances.capacity",
    RESISTANCE: "a smaller tolerances.resistance, or tighter current limits",
    TEMPERATURE: "a smaller errors.temperature_c, or tighter current limits",
    HYSTERESIS: "less hysteresis, as with a smaller tolerances.hysteresis_v",
    VARIATION: "tighter current limits, or cell.polarisation in place of the RC pairs that vary",
    STARTUP: "a longer design.settling_time_s",
}


def ladder_hints(breakdown: Breakdown) -> list[Hint]:
    """With no figures: a claim that rests on its gains is known only once they are designed."""
    hints = [NO_SLACK] if _traded_for_accuracy(breakdown) else []
    changes = _BY_SOURCE | {
        f"{name} error": f"a better {name} sensor or curve, and so a smaller sensors.{name}.error"
        for name in breakdown.table.model.sensors
    }
    largest = next(iter(breakdown.error_budget), "")
    if largest in changes:
        hints.append(Hint(changes[largest], {}, largest))
    return hints


def _traded_for_accuracy(breakdown: Breakdown) -> bool:
    """A table does not hold its slack, but its gains show it."""
    table, final = breakdown.table, breakdown.timeline.final_bound
    if table.origin.method != "lmi" or table.observer.corrects_rc:
        return False
    shrinks_under_load = any(stage.least_trust < 1 for stage in table.observer.stages)
    low, high = _LADDER_SLACK_RANGE
    reweighted = bool(table.model.sensors) and table.model.states_noise
    reweighted &= low * breakdown.floor <= final <= high * breakdown.floor
    # These are not in the floor, and no gain removes them.
    loaded = sum(breakdown.error_budget.get(s, 0.0) for s in (RESISTANCE, TEMPERATURE, VARIATION))
    return (shrinks_under_load or reweighted) and breakdown.floor + loaded < WORTH_A_HINT * final
