"""An observer's error dynamics with each curve replaced by a chord. For analysis, not proof."""

import math
from numbers import Integral
from typing import TYPE_CHECKING

import numpy as np

from obsdesign.cell.sources import TableSource, as_table
from obsdesign.cell.table import GainTable
from obsdesign.core.arrays import Array
from obsdesign.core.errors import InputError
from obsdesign.lipschitz.check import GainCertificate
from obsdesign.lipschitz.spec import as_number
from obsdesign.model.curves import blend

if TYPE_CHECKING:
    import control

_NOISE_PROBES = 41
_LEAST_CHORD = 0.02


def error_dynamics(
    source: TableSource | GainCertificate,
    region: int | None = None,
    *,
    stage: int = -1,
    temperature_c: float | None = None,
) -> "control.StateSpace":
    """Give the linear dynamics of the estimate's error, `e+ = (Ad - L C) e - L v`.

    For a gain table, `C` holds the chords of the curves across a region at rest, and the states are
    the RC voltages and SOC. For a certificate, each Jacobian is in the middle of its bounds.

    Parameters
    ----------
    source : GainTable, path or GainCertificate
        A single cell's gain table, or a general model's gain. The latter takes no other argument.
    region : int, optional
        Counted from 0; needed if there are several.
    stage : int, default -1
        Counted from 0, or from the end if negative.
    temperature_c : float, optional
        In degC; by default 25, or the nearest that the gain table covers.

    Returns
    -------
    control.StateSpace
        From the outputs' errors `v` to the states' errors `e`; in continuous time for such a model.

    Raises
    ------
    InputError
        If there is no such region, stage or temperature.

    Examples
    --------
    With `table` from `help(obsdesign)`:

    >>> from obsdesign import lipschitz
    >>> print(max(abs(lipschitz.error_dynamics(table, region=0).poles())) < 1)
    True
    """
    import control

    if isinstance(source, GainCertificate):
        if (region, stage, temperature_c) != (None, -1, None):
            raise InputError("region, stage, temperature_c: a general model has none of these.")
        system, gain = source.system, source.gain
        a = system.a + (system.dynamics.low + system.dynamics.high) / 2
        c = system.c + (system.outputs.low + system.outputs.high) / 2
        return control.ss(a - gain @ c, -gain, np.eye(len(a)), 0, dt=system.sample_time_s or 0)
    table = as_table(source)
    regions, (low_c, high_c) = table.observer.regions, table.model.temperature_range_c
    region = _as_index(
        "region", 0 if region is None and len(regions) == 1 else region, len(regions)
    )
    stage = _as_index("stage", stage, len(table.observer.stages))
    if temperature_c is None:
        temperature_c = float(np.clip(25.0, low_c, high_c))
    if not low_c <= as_number("temperature_c", temperature_c) <= high_c:
        raise InputError(f"temperature_c: the gain table covers {low_c:g} to {high_c:g} degC.")
    low, high = np.clip(regions[region].enter, *table.model.cell.soc_range).tolist()
    span = (low, high) if high - low > 1e-6 else regions[region].enter
    step, gain = _matrices(table, stage, region, span, temperature_c)
    states = [*(f"v{pair}" for pair in range(1, len(step))), "soc"]
    names = {"inputs": table.model.output_names, "outputs": states, "states": states}
    step_s = table.model.operation.sample_time_s
    return control.ss(step, -gain, np.eye(len(step)), 0, dt=step_s, **names)


def _as_index(name: str, value: object, count: int) -> int:
    if (
        isinstance(value, bool)
        or not isinstance(value, Integral)
        or not -count <= int(value) < count
    ):
        raise InputError(f"{name}: give a whole number from 0 to {count - 1} (got {value!r:.40}).")
    return int(value) % count


def _matrices(
    table: GainTable, stage: int, region: int, span: tuple[float, float], temperature_c: float
) -> tuple[Array, Array]:
    observer, lookup = table.observer, table.observer.lookup
    grid_c = np.array(lookup.temperature_c)
    band = int(np.clip(np.searchsorted(grid_c, temperature_c, "right") - 1, 0, lookup.bands - 1))
    kept = [*np.exp(-observer.sample_time_s / np.array(lookup.rc_tau_s)), 1.0]
    seen = np.zeros((len(lookup.outputs), len(kept)))
    seen[0, :-1] = -1
    for output, rows in enumerate(lookup.outputs):
        start, end = np.interp(span, lookup.soc, blend(grid_c, np.array(rows), temperature_c))
        seen[output, -1] = (end - start) / (span[1] - span[0])
    gain = np.zeros(seen.T.shape)
    if region not in observer.stages[stage].counting_regions:
        gain[-table.corrected_states :] = observer.stages[stage].gains[band][region]
    return np.diag(kept) - gain @ seen, gain


def noise_gain(table: GainTable) -> float:
    """The RMS SOC error that white noise of the stated RMS on every output causes at rest.

    It is that of the last stage, at the worst SOC and temperature. The chords reach as far as the
    bound to either side, since a plateau alone would hold the error to nothing.
    """
    from scipy.linalg import solve_discrete_lyapunov

    observer, model = table.observer, table.model
    reach = max(table.claim.soc_error_bound or 0.0, _LEAST_CHORD)
    edges, worst = [region.enter[1] for region in observer.regions[:-1]], 0.0
    for soc in np.linspace(*model.cell.soc_range, _NOISE_PROBES).tolist():
        region = int(np.searchsorted(edges, soc, "right"))
        if region in observer.stages[-1].counting_regions:
            continue
        span = max(0.0, soc - reach), min(1.0, soc + reach)
        for temperature_c in observer.lookup.temperature_c:
            step, gain = _matrices(table, -1, region, span, temperature_c)
            if not gain.any():
                continue
            if np.abs(np.linalg.eigvals(step)).max() >= 1:
                return math.inf
            noise = gain * model.output_noises
            worst = max(worst, float(solve_discrete_lyapunov(step, noise @ noise.T)[-1, -1]))
    return math.sqrt(worst)
