"""The capacity of a fit, and which log or flag is at fault if the figures for it differ."""

from dataclasses import dataclass

import numpy as np

from obsdesign.core.errors import InputError
from obsdesign.files.logs import Log
from obsdesign.fitting.notes import Notes
from obsdesign.fitting.request import Request
from obsdesign.fitting.sources import Source, Sources
from obsdesign.runtime.log_charge import is_like, reference_capacity_ah

_NOTABLE_SHARE = 0.02
_STATED, _BY_REFERENCE = "As stated.", "From the logs' charge against their reference SOC."


@dataclass(frozen=True)
class Capacity:
    ah: float
    origin: str  # a sentence for the design file
    source: str  # what to check if it is wrong


def implied_capacities_ah(logs: list[Source]) -> dict[str, float]:
    implied = {s.path: q for s in logs if (q := reference_capacity_ah(s.log))}
    for path, implied_ah in implied.items():
        if implied_ah < 0:
            raise InputError(
                f"{path}: the reference SOC rises as the cell discharges; if it is a depth of "
                "discharge, give 1 minus it. Otherwise check --positive-current."
            )
    return implied


def find_capacity(sources: Sources, request: Request, implied: dict[str, float]) -> Capacity | None:
    _require_agreement(sources.dynamic, implied, request.capacity_ah)
    if request.capacity_ah is not None:
        return Capacity(request.capacity_ah, _STATED, "--capacity-ah")
    if implied:
        capacity_ah = float(f"{np.median(list(implied.values())):.4g}")
        return Capacity(capacity_ah, _BY_REFERENCE, f"the capacity from {', '.join(implied)}")
    if (test := sources.slow_test) is not None:
        origin = f"The charge that {test.source} moves."
        return Capacity(
            float(f"{test.capacity_ah:.4g}"), origin, f"the capacity from {test.source}"
        )
    return None


def capacity_spread(
    logs: list[Source],
    implied: dict[str, float],
    capacity_ah: float,
    request: Request,
    notes: Notes,
) -> float:
    """The largest share by which a log's own capacity differs."""
    allowed = request.capacity_tolerance
    if allowed is None:
        allowed = _NOTABLE_SHARE if request.plain else np.inf
    shares = {path: abs(own_ah / capacity_ah - 1) for path, own_ah in implied.items()}
    largest = max(shares.values(), default=0.0)
    for source in logs:
        if shares.get(source.path, 0.0) > allowed + 1e-3:
            notes.add(
                f"Here its reference SOC implies {implied[source.path]:.4g} Ah, not "
                f"{capacity_ah:g} Ah; cover that with --capacity-tolerance "
                f"{np.ceil(100 * largest) / 100:g}.",
                source.name,
            )
    return largest


def _require_agreement(
    logs: list[Source], implied: dict[str, float], stated_ah: float | None
) -> None:
    if not implied:
        return
    middle_ah = float(np.median(list(implied.values())))
    if all(is_like(own_ah, middle_ah) for own_ah in implied.values()):
        if stated_ah is None or all(is_like(q, stated_ah) for q in implied.values()):
            return
        if not any(is_like(q, stated_ah) for q in implied.values()):
            whose = "its" if len(implied) == 1 else "their"
            unit = ", which is in Ah, not mAh" if is_like(stated_ah, 1000 * middle_ah) else ""
            raise InputError(
                f"{', '.join(implied)}: {whose} reference SOC implies {middle_ah:.4g} Ah, not "
                f"{stated_ah:g} Ah; correct or leave out --capacity-ah{unit}. If that is right, "
                "check the units of time and current."
            )
    found = ", ".join(f"{own_ah:.4g} Ah in {path}" for path, own_ah in implied.items())
    trusted_ah = middle_ah if stated_ah is None else stated_ah
    odd = [path for path, own_ah in implied.items() if not is_like(own_ah, trusted_ah)]
    is_outvoted = len(odd) < len(implied) / (2 if stated_ah is None else 1)
    ends = min(implied, key=implied.__getitem__), max(implied, key=implied.__getitem__)
    raise InputError(
        f"The logs disagree on the capacity: their charge and reference SOC give {found}. "
        f"{_cause(*(next(s.log for s in logs if s.path == path) for path in ends))} Correct "
        f"{' and '.join(odd) if is_outvoted else 'the log that is wrong'}, or leave it out."
    )


def _cause(one: Log, other: Log) -> str:
    """A current in the wrong unit changes the resistance too; a wrong clock does not."""
    one_ohm, other_ohm = _step_ohm(one), _step_ohm(other)
    if not one_ohm * other_ohm > 0:
        return "A time or a current may be in the wrong unit."
    if 1 / 3 < one_ohm / other_ohm < 3:
        return "Their resistances agree, so suspect a clock or a reference, not a current."
    return "Their resistances differ too, so suspect the unit of a current, or another cell."


def _step_ohm(log: Log) -> float:
    steps_a, steps_v = np.diff(log.current_a), np.diff(log.measurements[:, 0])
    rows = np.isfinite(steps_v) & (np.abs(steps_a) > 0.1 * np.nanmax(np.abs(log.current_a)))
    return float(np.median(np.abs(steps_v[rows] / steps_a[rows]))) if rows.any() else 0.0
