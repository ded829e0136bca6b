"""Per output, the sector in which its slope over SOC lies in one region."""

import numpy as np

from obsdesign.cell.proof.secants import find_secants, held_estimates
from obsdesign.cell.synthesis.problem import ModeConditions, Problem
from obsdesign.core.arrays import Array

_INFORMATIVE = 0.3  # of its error: what an output must change by over the floor


def jacobian_bounds(problem: Problem, mode: ModeConditions) -> Array:
    """`[output, end]`: bounds on every slope, widened to any that the user gave."""
    slopes = [mode.secants.slope_range(unit) for unit in np.eye(len(mode.errors))]
    return _widened(problem, mode, np.array(slopes))


def informative_bounds(problem: Problem, mode: ModeConditions) -> Array:
    """Likewise at rest, with wiggles as a residual; zeros for an output that says too little.

    The secants reach as far as the floor, since a smaller error cannot be ruled out.
    """
    reach = min(problem.spec.largest_soc_error, problem.floor)
    held = held_estimates(mode.span, clamped=True)
    secants = find_secants(problem.budget, mode.band, held, reach, None)
    bounds = np.zeros((len(mode.errors), 2))
    if secants is None:
        return bounds
    for output, error in enumerate(_resting_errors(problem, mode)):
        for sign in (1.0, -1.0):
            if cone := _rising_cone(secants.distance, sign * secants.rise[:, output], error):
                bounds[output] = sorted(sign * slope for slope in cone)
    return np.where(bounds != 0, _widened(problem, mode, bounds), 0.0)


def _rising_cone(distance: Array, rise: Array, error: float) -> tuple[float, float] | None:
    """The least chord over the longest distance, and the steepest. The rest is a residual."""
    longest = distance >= 0.99 * distance.max()
    least_rise = float(rise[longest].min())
    if -rise.min() > error or least_rise < _INFORMATIVE * error:
        return None
    return least_rise / float(distance.max()), float(np.max(rise / np.maximum(distance, 1e-9)))


def _resting_errors(problem: Problem, mode: ModeConditions) -> Array:
    spec, lookup = problem.spec, problem.lookup
    voltage_v = spec.errors.voltage_v
    if block := spec.errors.block:
        middle_c = np.mean([lookup.temperature_c[row] for row in lookup.band_rows(mode.band)])
        voltage_v = float(np.median(block.limits_v(np.linspace(*mode.span, 21), middle_c, 0.0)))
    sensors = [sensor.block_error or sensor.error for sensor in spec.sensors.values()]
    return np.array([voltage_v, *sensors])


def _widened(problem: Problem, mode: ModeConditions, bounds: Array) -> Array:
    given = problem.options.regions[mode.region].slopes if problem.options.regions else {}
    rows = []
    for name, computed in zip(problem.spec.output_names, bounds.tolist(), strict=True):
        slopes = [*computed, *given.get(name, ())]
        rows.append((min(slopes), max(slopes)))
    return np.array(rows)
