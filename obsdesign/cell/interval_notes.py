"""What a replay's events and flags mean with an interval, which widens where a ladder gives up."""

import math

from obsdesign.core.formats import round_down, round_up
from obsdesign.runtime.flags import BAD_CURRENT, CONTRADICTION, LONG_PAUSE, OUT_OF_LIMITS
from obsdesign.runtime.pacing import GAP, UNKNOWN_GAP

EVENTS = {
    GAP: "follow a gap (the longest is {gap_s:g} s); the interval widened by what it may hide",
    UNKNOWN_GAP: "follow a gap under load, in which the current is unknown",
}
FLAGS = {
    BAD_CURRENT: "have no valid current; the interval widened by what it may have been",
    OUT_OF_LIMITS: "have a current, load or temperature outside the certified range; the "
    "interval widened by what that may hide",
    CONTRADICTION: "contradict the stated errors or SOC range, so the interval may have missed the "
    "truth before; it started again from the whole range",
    LONG_PAUSE: "come when a light load or a full charge that the claim assumes is overdue; go by "
    "the running bound",
}


def span_of(low: float, high: float) -> str:
    """Rounded outwards."""
    return f"{math.floor(1000 * low) / 1000:.3f} to {math.ceil(1000 * high) / 1000:.3f}"


def capacity_of(estimate_ah: float, low_ah: float, high_ah: float) -> str:
    return f"{estimate_ah:.4g} Ah, between {round_down(low_ah, 4):g} and {round_up(high_ah, 4):g}"
