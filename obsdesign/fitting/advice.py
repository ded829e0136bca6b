"""Where a fit's errors are too large to be useful, and what test would help."""

import numpy as np

from obsdesign.cell.spec import Spec
from obsdesign.core.formats import round_down
from obsdesign.fitting.ambiguity import Ambiguity, expected_bound, widest_ambiguity
from obsdesign.fitting.conditions import Conditions
from obsdesign.fitting.envelope import LEAST_V, MARGIN, BlockMisses
from obsdesign.fitting.notes import Notes
from obsdesign.fitting.sources import Sources
from obsdesign.model.cell import BlockErrors
from obsdesign.model.curves import as_curve

_USEFUL_BOUND, _LEAST_V = 0.1, MARGIN * LEAST_V
_NEAR_SOC, _NEAR_C = 0.06, 12.0
_LOWS, _HIGHS = (0.05, 0.1, 0.15, 0.2, 0.25, 0.3), (0.95, 0.9)
_CLEARLY_TIGHTER, _NEARLY_AS_TIGHT = 0.75, 1.1
_DAILY_H, _USEFUL_DRIFT = 24.0, 0.05


def add_notes(
    spec: Spec,
    block: BlockErrors,
    misses: BlockMisses,
    sources: Sources,
    conditions: Conditions,
    notes: Notes,
) -> None:
    if not conditions.has_charge:
        notes.add(
            "No log charges the cell, so the errors during and after a charge are not measured; "
            "add a log that does."
        )
    load_a = spec.design.light_load_a or spec.max_load_a
    widest, bound = widest_ambiguity(spec, block, load_a), expected_bound(spec, block, load_a)
    if bound <= _USEFUL_BOUND:
        return
    at = f" at {widest.temperature_c:g} degC" if spec.uses_temperature else ""
    opening = (
        f"Under {load_a:g} A the readings may not tell SOC {widest.low:.2f} from "
        f"{widest.high:.2f}{at}, so expect a fixed bound "
        f"of about {100 * bound:.0f} points"
    )
    if spec.design.full_charge_every_h is not None:
        opening += " but for the full charges"
    worst = _worst_error(spec, widest, misses, sources)
    flat, (low, high) = _flatness(spec, block), conditions.covered_soc
    # A flat cell needs its top, where a full charge is seen.
    highs = [high, *(z for z in _HIGHS if low + 0.5 < z < high and not flat)]
    lows = [low, *(z for z in _LOWS if low < z < high - 0.3)]
    narrower = _narrower_range(spec, block, load_a, lows, highs, bound)
    notes.add(" ".join(filter(None, [f"{opening}.", worst, narrower, flat])))


def _narrower_range(
    spec: Spec,
    block: BlockErrors,
    load_a: float,
    lows: list[float],
    highs: list[float],
    bound: float,
) -> str:
    """Said if a knee is to blame: the least cut that gains nearly all."""
    for high in highs:
        least = expected_bound(spec, block, load_a, (lows[-1], high))
        if least > _CLEARLY_TIGHTER * bound:
            continue
        for low in lows:
            found = expected_bound(spec, block, load_a, (low, high))
            if found <= min(_NEARLY_AS_TIGHT * least, _CLEARLY_TIGHTER * bound):
                return (
                    f"If the cell can be kept off the knee, --soc-range {low:g} {high:g} gives "
                    f"about {100 * found:.0f} points."
                )
    return ""


def _flatness(spec: Spec, block: BlockErrors) -> str:
    """Said if the curve is to blame: even the least errors would leave a wide bound."""
    least = BlockErrors(duration_s=block.duration_s, below_v=_LEAST_V, above_v=_LEAST_V)
    if widest_ambiguity(spec, least, 0.0).half_width < _USEFUL_BOUND:
        return ""
    flat, stated_h = (
        "The OCV is too flat, which no test will change",
        spec.design.full_charge_every_h,
    )
    per_a = (stated_h or _DAILY_H) / float(as_curve(spec.cell.capacity_ah)(0.5))
    needed_a, error_a = round_down(_USEFUL_DRIFT / per_a, 1), spec.errors.current_a
    if stated_h is None:
        return (
            f"{flat}. A tight bound takes regular full charges as well, and a good current sensor; "
            f"state yours, as in --full-charge-every-h {_DAILY_H:g} --current-error-a "
            f"{min(needed_a, error_a):g}."
        )
    if error_a * per_a <= _USEFUL_BOUND:
        return f"{flat}."
    return (
        f"{flat}. Between full charges, an error of {error_a:g} A miscounts "
        f"{min(100.0, 100 * error_a * per_a):.0f} points; a tight bound takes a sensor as good as "
        f"--current-error-a {needed_a:g}, or more frequent charges."
    )


def _worst_error(spec: Spec, widest: Ambiguity, misses: BlockMisses, sources: Sources) -> str:
    """An error above the model at the emptier end, or below it at the fuller, joins the two."""
    near = np.abs(misses.soc - [[widest.high], [max(widest.low, misses.soc.min())]]) <= _NEAR_SOC
    apart_c = np.abs(misses.temperature_c - widest.temperature_c)
    if spec.uses_temperature:
        near &= apart_c <= np.where(near, apart_c, np.inf).min(axis=1, keepdims=True) + _NEAR_C
    errors_v = np.where(near, misses.sides_v, 0.0)
    side, row = np.unravel_index(np.argmax(errors_v), errors_v.shape)
    if errors_v[side, row] <= _LEAST_V:
        return ""
    soc, load_a = misses.soc[row], misses.load_a[row]
    at = f" at {misses.temperature_c[row]:.0f} degC" if spec.uses_temperature else ""
    if misses.charging[row]:
        test = f"another charge at about {load_a:.2g} A{at}"
    elif load_a < 0.1 * spec.max_load_a:
        test = f"a test with long rests near that SOC{at}, after both charge and discharge"
    else:
        test = f"another drive through that SOC{at}, with loads of about {load_a:.2g} A"
    return (
        f"The largest error behind this is in {sources.dynamic[misses.log[row]].name}: "
        f"{1000 * errors_v[side, row]:.0f} mV {('below', 'above')[side]} the model at SOC "
        f"{soc:.2f}, under a load of {load_a:.2g} A. Check that log's SOC and add {test}."
    )
