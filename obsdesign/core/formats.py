"""Numbers in sentences. A bound is never rounded down."""

from decimal import ROUND_CEILING, ROUND_FLOOR, Context

USEFUL_BOUND = 0.1  # a gauge that can be further off than this cannot set a reserve or a limit


def round_up(value: float, digits: int = 3) -> float:
    """Round away from a false statement: a bound goes up."""
    return float(Context(digits, ROUND_CEILING).create_decimal(f"{value:.14g}"))


def round_down(value: float, digits: int = 3) -> float:
    return float(Context(digits, ROUND_FLOOR).create_decimal(f"{value:.14g}"))


def points(soc: float) -> str:
    return f"{round_up(100 * soc):g} points"


def duration(time_s: float) -> str:
    for unit, seconds, below in (("s", 1, 300), ("min", 60, 3 * 3600)):
        if time_s < below:
            return f"{round_up(time_s / seconds):g} {unit}"
    return f"{round_up(time_s / 3600):g} h"


def column_label(name: str, unit: str) -> str:
    """Return the label of an output's column: `thickness` in `mm` is `Thickness / mm`."""
    return f"{name.replace('_', ' ').title()} / {unit}"
