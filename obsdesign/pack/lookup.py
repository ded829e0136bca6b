"""Build the runtime's tables of a pack."""

import numpy as np
from scipy.optimize import minimize_scalar

from obsdesign.core.arrays import Array
from obsdesign.core.rounding import float32_outward
from obsdesign.model.lookup import build_lookup
from obsdesign.pack.budget import PackBudget
from obsdesign.pack.model import PackModel
from obsdesign.pack.spec import PackOptions
from obsdesign.pack.table import PackLookup

# A cell that collapses must be followed, not taken for a broken wire.
_PLAUSIBLE_SHARES = (0.5, 0.25)


def build_pack_lookup(model: PackModel, options: PackOptions) -> PackLookup:
    nominal, operation = build_lookup(model.nominal), model.operation
    ocv_v = _never_falling(np.array(nominal.soc), np.array(nominal.outputs[0][0]), model)
    jitter_s = operation.sample_time_s * (1 + operation.timing_jitter * np.array([-1, 1]))
    draft = PackLookup(
        step_range_s=float32_outward(*jitter_s),
        current_range_a=float32_outward(*model.nominal.measured_current_range_a),
        plausible_range_v=(0.0, 0.0),
        soc=nominal.soc,
        ocv_v=ocv_v.tolist(),
        coulombic_efficiency=model.cell.coulombic_efficiency,
        tau_s=options.tau_s or shared_time_constants(model, options.time_constant or "tightest"),
        soc_per_as=(1 / (3600 * np.array(model.cells.capacity_ah))).tolist(),
        resistances_ohm=model.cells.resistances_ohm.tolist(),
    )
    (low_v, high_v), (below, above) = PackBudget(model, draft).reading_range_v, _PLAUSIBLE_SHARES
    plausible_v = float32_outward(low_v - below * abs(low_v), high_v + above * abs(high_v))
    return draft.model_copy(update={"plausible_range_v": plausible_v})


def _never_falling(soc: Array, ocv_v: Array, model: PackModel) -> Array:
    """The nearest such table within the SOC range; the verifier charges the distance."""
    low, high = model.cell.soc_range
    first, last = np.flatnonzero((soc >= low - 3e-6) & (soc <= high + 3e-6))[[0, -1]]
    inside, values = ocv_v[first : last + 1], ocv_v.copy()
    ceiling, floor = np.maximum.accumulate(inside), np.minimum.accumulate(inside[::-1])[::-1]
    values[first : last + 1] = (ceiling + floor) / 2
    values[: first + 1] = np.minimum.accumulate(values[first::-1])[::-1]
    return np.maximum.accumulate(values)


def shared_time_constants(model: PackModel, rule: str) -> tuple[float, ...]:
    """Per pair: the cells' mean, the paper's minimax, or the one with the least proved error."""
    cells = model.cells

    def choose(r_ohm: Array, tau_s: Array) -> float:
        ends_s = np.outer([1 - cells.spread, 1 + cells.spread], tau_s)
        if rule == "mean" or np.ptp(ends_s) == 0:
            return float(tau_s.mean())
        if rule == "minimax":
            return float(2 / (1 / ends_s.min() + 1 / ends_s.max()))
        logs = np.log(ends_s)
        best = minimize_scalar(
            lambda shared: (r_ohm * np.abs(logs - shared)).max(), bounds=(logs.min(), logs.max())
        )
        return float(f"{np.exp(best.x):.5g}")

    return tuple(map(choose, cells.resistances_ohm[1:], cells.time_constants_s))
