"""Where a fit's errors are too large to be useful, and what test would help."""

import numpy as np

from obsdesign.cell.spec import Spec
from obsdesign.fitting.ambiguity import Ambiguity, widest_ambiguity
from obsdesign.fitting.conditions import Conditions
from obsdesign.fitting.envelope import LEAST_V, MARGIN, BlockMisses
from obsdesign.fitting.notes import Notes
from obsdesign.fitting.sources import Sources
from obsdesign.model.cell import BlockErrors

_USEFUL_BOUND, _LEAST_V = 0.1, MARGIN * LEAST_V
_NEAR_SOC, _NEAR_C = 0.06, 12.0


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
    widest = widest_ambiguity(spec, block, load_a)
    if widest.half_width <= _USEFUL_BOUND:
        return
    at = f" at {widest.temperature_c:g} degC" if spec.uses_temperature else ""
    opening = (
        f"Under {load_a:g} A the readings may not tell SOC {widest.low:.2f} from "
        f"{widest.high:.2f}{at}, so expect a fixed bound "
        f"of about {100 * widest.half_width:.0f} points"
    )
    if spec.design.full_charge_every_h is not None:
        opening += " but for the full charges"
    worst = _worst_error(spec, widest, misses, sources)
    notes.add(" ".join(filter(None, [f"{opening}.", _flatness(spec, block), worst])))


def _flatness(spec: Spec, block: BlockErrors) -> str:
    """Said if the curve is to blame: even the least errors would leave a wide bound."""
    least = BlockErrors(duration_s=block.duration_s, below_v=_LEAST_V, above_v=_LEAST_V)
    if widest_ambiguity(spec, least, 0.0).half_width < _USEFUL_BOUND:
        return ""
    if spec.design.full_charge_every_h is not None:
        return "The OCV is too flat, which no test will change."
    return (
        "The OCV is too flat, which no test will change; if the cell is charged to full "
        "regularly, state --full-charge-every-h."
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
    knee = ", or leave that knee out with --soc-range" if not 0.2 < soc < 0.95 else ""
    return (
        f"The largest error behind this is in {sources.dynamic[misses.log[row]].name}: "
        f"{1000 * errors_v[side, row]:.0f} mV {('below', 'above')[side]} the model at SOC "
        f"{soc:.2f}, under a load of {load_a:.2g} A. Check that log's SOC and add {test}{knee}."
    )
