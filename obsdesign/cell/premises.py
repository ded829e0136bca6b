"""How the adversary keeps a table's premises about use, as late and as barely as it can."""

import math
from typing import Annotated, NamedTuple

from obsdesign.cell.adversary import Plant
from obsdesign.cell.arrays import Arrays
from obsdesign.cell.state import State
from obsdesign.cell.table import GainTable
from obsdesign.core.arrays import Array
from obsdesign.runtime.compiled import inlined
from obsdesign.runtime.structs import Field, Struct

_BARELY = 0.999
_SPARE = 1.05  # on the charge that a full charge is expected to take


class Premises(NamedTuple):
    """Of one claim. The one in service needs only the full charges, and the other none."""

    light_blocks: int = 0  # 0 if no light load is assumed
    heavy_blocks: int = 0  # after a light one, so many leave time for the load to fade
    light_a: float = math.inf  # a true current whose reading is light
    easing_a: float = math.inf  # the true current while the load fades
    full_every_s: float = 0.0  # 0 if no full charge is assumed
    full_every_as: float = 0.0
    full_hold_s: float = 0.0  # at the top, for the readings to show it


class Use(Struct):
    """What the premises count, from the readings. The observer's own watch is under test."""

    load_a: Annotated[float, Field("of the last block")]
    block_a: Annotated[float, Field("this block's mean of |I| so far, or its least")]
    filtered_a: Annotated[Array, Field("this block's means, or those at its least", "terms")]
    heavy_blocks: Annotated[int, Field("since the last light one")]
    since_full_s: Annotated[float, Field("or since the start")]
    since_full_as: Annotated[float, Field("likewise")]
    charging: Annotated[bool, Field("until the interval shows a full cell")]


def find_premises(table: GainTable, t: Arrays, *, in_service: bool) -> Premises:
    model, interval = table.model, table.observer.interval
    if interval is None:
        return Premises()
    fading_s = [term.tau_s for term in model.cell.polarisation or ()]
    fading_s += [model.errors.block.load_memory_s] if model.errors.block else []
    block_s = interval.block_samples * model.operation.step_range_s[0]
    if in_service and (full := interval.full_charge):
        charge_as = 2 * 3600 * full.every_cycles * max(table.observer.lookup.capacity_ah)
        hold_s = 6 * max([*fading_s, *t.lag_tau_s, 0.0]) + 4 * t.longest_block_s
        return Premises(
            full_every_s=full.every_s,
            full_every_as=_BARELY * charge_as,
            full_hold_s=min(full.every_s / 4, hold_s),
        )
    if interval.light_load is None:
        return Premises()
    share = model.errors.current_share or 0.0
    light_a = max(0.0, _BARELY * (t.light_load_a - model.errors.current_a) / (1 + share))
    # A filtered current may have to cross zero, and the sensor's offset never fades.
    memories = math.log(max(1.0, t.peak_reading_a / max(light_a, 1e-3 * t.light_load_a)))
    easing = 2 + math.ceil(memories * max(fading_s) / block_s) if fading_s else 1
    heavy_blocks = max(0, t.light_blocks - easing)
    easing_a = 0.0 if fading_s and heavy_blocks else light_a
    return Premises(t.light_blocks, heavy_blocks, light_a, easing_a)


@inlined
def light_limit_a(premises: Premises, use: Use, is_heavy: bool) -> float:
    """The largest true current for now. A first load or polarisation must fade, too."""
    if is_heavy and use.heavy_blocks < premises.heavy_blocks:
        return math.inf
    if use.heavy_blocks > 0 and premises.light_blocks > 0:
        return premises.easing_a if is_heavy else min(premises.light_a, premises.easing_a)
    return premises.light_a


@inlined
def plan_full_charge(
    p: Plant, premises: Premises, use: Use, missing_as: float, step_s: float
) -> float:
    """Begin to charge when it is time. Returns the largest current that the cycles leave."""
    charge_a = min(-p.current_limits_a[0], p.max_load_a)
    needed_as = _SPARE * missing_as / p.efficiency
    left_s = premises.full_every_s - use.since_full_s
    if (left_s - premises.full_hold_s) * charge_a <= needed_as:
        use.charging = True
    if use.charging:
        return min(charge_a, _BARELY * missing_as / step_s)
    reserved_as = needed_as * (1 + p.current_share) + p.current_error_a * left_s
    spare_as = premises.full_every_as - use.since_full_as - reserved_as
    # What is drawn now must be put back as well.
    return max(0.0, spare_as / (4 * step_s))


@inlined
def count_light_blocks(t: Arrays, s: State, use: Use, sample: int, measured_a: float) -> None:
    """After the observer's step, whose filtered currents the premise is about."""
    first, weight = sample % t.block_samples == 0, 1 / t.block_samples
    if t.averages:
        use.block_a = (0.0 if first else use.block_a) + weight * abs(measured_a)
        for term in range(len(t.polarisation_tau_s)):
            so_far_a = 0.0 if first else use.filtered_a[term]
            use.filtered_a[term] = so_far_a + weight * s.filtered_a[term]
    else:
        load_a = abs(measured_a)
        for term in range(len(t.polarisation_tau_s)):
            load_a = max(load_a, abs(s.filtered_a[term]))
        use.block_a = load_a if first else min(use.block_a, load_a)
    if (sample + 1) % t.block_samples == 0:
        largest_a = use.load_a = max(use.block_a, t.load_kept * use.load_a)
        for term in range(len(t.polarisation_tau_s)):
            largest_a = max(largest_a, abs(use.filtered_a[term]))
        use.heavy_blocks = 0 if largest_a <= t.light_load_a else use.heavy_blocks + 1
