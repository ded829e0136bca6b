"""Which way a log's current counts: by its format, or by the voltage's response to it."""

from typing import Literal

import numpy as np

from obsdesign.core.arrays import Array
from obsdesign.core.errors import InputError
from obsdesign.files.counters import net_discharge_ah
from obsdesign.files.makers import maker_of
from obsdesign.files.options import ReadOptions, stating
from obsdesign.files.sheet import BATCH_ROWS, Sheet, overlapping_slices

Direction = Literal["charge", "discharge"]


def orient(
    sheet: Sheet,
    arrays: dict[str, Array],
    voltage_v: Array | None,
    options: ReadOptions,
    notes: list[str],
) -> tuple[str | None, bool]:
    """Make discharge positive. Return what the file's positive does, and if the voltage objects."""
    current, state = arrays["current"], arrays.pop("state", None)
    maker = maker_of(sheet.names)
    usual = maker.positive_current if maker else None
    if state is not None and _is_unsigned(current, state, usual == "charge"):
        # A step's last reading may stand in the first row of the rest that follows.
        stateless = (state == 0) & (current > 0.02 * _sustained_peak(current))
        if (lasting := stateless[1:] & stateless[:-1]).any():
            raise InputError(
                f"{sheet.source}: the current has no sign, and at "
                f"{arrays['time'][np.argmax(lasting)]:.10g} s it flows in a state that says "
                "neither charge nor discharge; export the log with a sign, or name those states so."
            )
        current[state < 0] *= -1
        notes.append("The current has no sign, so each row's state gave it one.")
        return "as each row's state says", False
    if not ((current > 0) | (current < 0)).any():
        return None, False
    shown = None if voltage_v is None else voltage_response(current, voltage_v)
    direction: str | None = options.positive_current or usual
    if direction is None:
        direction, witness = shown, "The voltage's response shows"
        if shown is None:
            direction, witness = _counted_direction(arrays), "The charge counters show"
        if direction is None and state is not None:
            direction, witness = _stated_direction(current, state), "The rows' states show"
        if direction not in ("charge", "discharge"):
            hint = "; it may have none" if shown == "both" else ""
            raise InputError(
                f"{sheet.source}: neither the format nor the voltage's response shows the "
                f"current's sign{hint}. State what positive "
                f"current does with {stating('positive_current', 'charge')} or discharge."
            )
        notes.append(f"{witness} that positive current {direction}s, so it was read that way.")
    contradicted = shown not in (None, direction)
    if shown == "both":
        notes.append(
            "The current is never negative, but the voltage answers it both ways; if it has no "
            "sign, export the log with one, or with its state column."
        )
    elif contradicted:
        reason = (
            f"as {maker.name} has it" if maker and not options.positive_current else "as stated"
        )
        notes.append(
            f"The current's sign looks reversed: it was read as positive on {direction}, {reason}, "
            f"but the voltage says otherwise. If so, use {stating('positive_current', str(shown))}."
        )
    if direction == "charge":
        np.negative(current, out=current)
    return direction, contradicted


def _is_unsigned(current: Array, state: Array, charge_is_positive: bool) -> bool:
    """Whether rows that say they discharge have the sign of those that charge."""
    if not (current[state > 0] > 0).any() or (current[state != 0] < 0).any():
        return False
    return charge_is_positive or bool((current[state < 0] > 0).any())


def _stated_direction(current: Array, state: Array) -> Direction | None:
    agreeing = int(np.sum(current[state > 0] > 0) + np.sum(current[state < 0] < 0))
    opposing = int(np.sum(current[state > 0] < 0) + np.sum(current[state < 0] > 0))
    if min(agreeing, opposing) >= 0.05 * (agreeing + opposing):
        return None
    return "discharge" if agreeing > opposing else "charge"


def _counted_direction(arrays: dict[str, Array]) -> str | None:
    pair: dict[str, Array] = {
        role: arrays[role] for role in ("charged", "discharged") if role in arrays
    }
    if len(pair) < 2:
        return None
    fitting = [
        direction
        for direction, sign in (("discharge", 1), ("charge", -1))
        if net_discharge_ah(arrays["time"], sign * arrays["current"], pair) is not None
    ]
    return fitting[0] if len(fitting) == 1 else None


def voltage_response(current: Array, voltage_v: Array) -> Direction | Literal["both"] | None:
    """What positive current does, if the voltage shows it beyond doubt.

    A step towards charging raises the voltage at once. `both` is the mark of an unsigned current.
    """
    high, low = np.fmax.reduce(current), np.fmin.reduce(current)
    peak = _sustained_peak(current) or max(high, -low)
    for stride in (1, 8, 64):  # in a fast log, a step takes many rows
        flow, volts = current[::stride], voltage_v[::stride]
        votes = [_votes(flow[rows], volts[rows], peak) for rows in overlapping_slices(len(flow))]
        rises, falls = sum(up for up, _ in votes), sum(down for _, down in votes)
        if rises + falls >= (1 if stride == 1 else 5):
            break
    else:
        return _trend(current, voltage_v, peak)
    if min(rises, falls) <= 0.2 * (rises + falls):
        return "charge" if rises > falls else "discharge"
    return "both" if low >= 0 and min(rises, falls) > 1 else None


def _sustained_peak(current: Array) -> float:
    """The largest current that lasts two rows: a glitch must not set the scale."""
    sizes = (np.nan_to_num(np.abs(current[rows])) for rows in overlapping_slices(len(current)))
    return float(max((np.minimum(size[1:], size[:-1]).max() for size in sizes), default=0.0))


def _votes(current: Array, voltage_v: Array, peak: float) -> tuple[int, int]:
    with np.errstate(all="ignore"):
        step, response = np.diff(current), np.diff(voltage_v)
        size = np.abs(response)
        # A sample that drops out to zero says nothing about the sign.
        usable = size < 0.5 * np.abs(voltage_v[1:])
        usable &= np.abs(step) <= 3 * peak
        large = np.abs(step) > 0.1 * peak
        quiet = size[usable & ~large]
        noise = np.median(quiet[:: 1 + len(quiet) // 4096]) if len(quiet) else 0.0
        voting = usable & large & (size > max(6 * noise, 2e-4))
        # Noise alone would carry a few of many steps past that threshold, or a lone one by luck.
        if voting.sum() < 0.2 * (usable & large).sum():
            return 0, 0
        together = step[voting] * response[voting]
    return int((together > 0).sum()), int((together < 0).sum())


def _trend(current: Array, voltage_v: Array, peak: float) -> Direction | Literal["both"] | None:
    """Under the log's usual high load, charging raises the voltage in the long run."""
    stride = 1 + len(current) // BATCH_ROWS
    known = np.isfinite(voltage_v[::stride]) & np.isfinite(current[::stride])
    current, voltage_v = current[::stride][known], voltage_v[::stride][known]
    loads = np.abs(current[np.abs(current) > 0.02 * peak])
    if len(loads) < 10:
        return None
    # Not the peak, which a cycler's overshoot may set.
    side = np.sign(current) * (np.abs(current) > 0.8 * np.quantile(loads, 0.9))
    edges = np.concatenate([[0], np.flatnonzero(np.diff(side)) + 1, [len(side)]])
    shown: set[Direction] = set()
    for run in np.flatnonzero(np.diff(edges) >= max(10, 0.1 * len(loads))):
        volts, sign = voltage_v[edges[run] : edges[run + 1]], side[edges[run]]
        first, middle, last = (np.median(part) for part in np.array_split(volts, 9)[::4])
        moved = sign != 0 and abs(last - first) > 0.02 * abs(first)
        # Relaxation moves the voltage too, but it dies down.
        if moved and 0.15 < (last - middle) / (last - first) < 1:
            shown.add("charge" if (last - first) * sign > 0 else "discharge")
    if len(shown) == 2:
        return "both" if current.min() >= 0 else None
    return shown.pop() if shown else None
