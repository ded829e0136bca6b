"""The model of Kim et al., equation 10, whose states are terminal voltage, RC voltage and SOC."""

import numpy as np

from obsdesign.core.errors import InputError
from obsdesign.lipschitz.remainder import as_span, derivative_bounds, split_ocv
from obsdesign.lipschitz.spec import System
from obsdesign.model.cell import Model
from obsdesign.model.curves import Curve
from obsdesign.model.enclosures import DOUBLE_SLACK


def three_state_model(
    spec: Model,
    *,
    soc_range: tuple[float, float] | None = None,
    current_range_a: tuple[float, float] | None = None,
    slope_v: float | None = None,
) -> System:
    """Build the model of Kim et al., whose states are terminal voltage, RC voltage and SOC.

    With `OCV = alpha z + beta + f(z)`, `p1 = 1/(R0 C1)`, `p2 = 1/(R1 C1)` and `p3 = 1/(R0 Q)`:

            [ p1  p1 + p2  -alpha p1 ]        [ -p1 f(z) - f'(z) I / Q ]
        A = [ 0     -p2        0     ]    F = [           0            ]    C = [1 0 0]
            [ p3     p3    -alpha p3 ]        [        -p3 f(z)        ]

    The model leaves out `R0 dI/dt`, so it is for study: `design` does not use it.

    Parameters
    ----------
    spec : Spec
        A cell with one fixed RC pair, constant resistances and capacity, and a coulombic efficiency
        of 1.
    soc_range : (float, float), optional
        Where the Jacobian of `F` is bounded; by default the spec's range.
    current_range_a : (float, float), optional
        And for which currents, in A; by default the spec's limits.
    slope_v : float, optional
        `alpha`, in V per unit of SOC; by default that of a line-plus-sines OCV, else as in
        `split_ocv`.

    Returns
    -------
    System
        In continuous time.

    Raises
    ------
    InputError
        If the cell is of another kind, or its OCV is given by points and the current is not zero.

    Examples
    --------
    With `spec` from `help(obsdesign)`:

    >>> from obsdesign import lipschitz
    >>> lipschitz.three_state_model(spec)
    <System: 3 states, 1 outputs, continuous>
    """
    if not isinstance(spec, Model):
        raise InputError(f"spec: expected a Spec, got {type(spec).__name__}; see Spec.from_file.")
    cell, ocv, operation = spec.cell, spec.cell.ocv, spec.operation
    r1_ohm = cell.rc[0].r_ohm if len(cell.rc) == 1 and not cell.rc[0].varies else None
    r0_ohm, capacity_ah = cell.r0_ohm, cell.capacity_ah
    if (
        not isinstance(r1_ohm, float)
        or isinstance(r0_ohm, Curve)
        or isinstance(capacity_ah, Curve)
        or not r0_ohm
        or cell.coulombic_efficiency != 1
    ):
        raise InputError(
            "cell: the three-state model needs one fixed RC pair, a coulombic efficiency of 1, and "
            'constant, positive resistances and capacity. design(method="riccati") takes any cell.'
        )
    if current_range_a is None:
        current_range_a = -operation.max_charge_a, operation.max_discharge_a
    currents_a = as_span("current_range_a", current_range_a)
    if ocv.is_table and any(currents_a):
        raise InputError(
            "cell.ocv: its slope jumps at each point, so under load this model has no Lipschitz "
            "constant. Smooth the OCV with fit_sines, or give current_range_a=(0, 0)."
        )
    if slope_v is None and ocv.sines and len(ocv.polynomial or ()) == 2:
        slope_v = (ocv.polynomial or ())[1]
    split = split_ocv(ocv, cell.soc_range if soc_range is None else soc_range, slope_v=slope_v)

    alpha, capacity_as, p2 = split.slope_v, 3600 * capacity_ah, 1 / cell.rc[0].time_constant_s
    p1, p3 = p2 * r1_ohm / r0_ohm, 1 / (r0_ohm * capacity_as)
    slopes = derivative_bounds(ocv, split.soc_range, 1)
    bends = derivative_bounds(ocv, split.soc_range, 2) if any(currents_a) else 0 * slopes
    loads = np.hstack([-bends * current_a / capacity_as for current_a in currents_a])
    first = -p1 * (slopes - alpha)[:, :, None] + loads[:, None, :]
    low, high = np.zeros((3, 3)), np.zeros((3, 3))
    for row, values, factor in ((0, first, p1), (2, -p3 * (slopes - alpha), p3)):
        slack = DOUBLE_SLACK * (factor * (np.abs(slopes).max() + abs(alpha)) + np.abs(values).max())
        low[row, 2], high[row, 2] = values.min() - slack, values.max() + slack
    a = [[p1, p1 + p2, -alpha * p1], [0, -p2, 0], [p3, p3, -alpha * p3]]
    return System(a, [1, 0, 0], dynamics=(low, high))
