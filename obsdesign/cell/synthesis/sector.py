"""The `sector` method: LMI 16 of Movahedi et al. (2020), region by region.

    [ (A - LC)'P + P(A - LC) + sigma P - K1' M K2    -PL + (K1 + K2)' M / 2 ]
    [                     *                                   -M            ]  < 0

The paper has `M = I`. A free diagonal `M` makes the answer independent of the sensors' units.
"""

from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import NDArray

from obsdesign.cell.synthesis.cones import informative_bounds, jacobian_bounds
from obsdesign.cell.synthesis.given import STEEPEST_STEP, certify_gains, hold_times_s
from obsdesign.cell.synthesis.lmi import state_units
from obsdesign.cell.synthesis.plan import ModePlan, Partition, Plan, StagePlan, as_float32
from obsdesign.cell.synthesis.problem import ModeConditions, Problem
from obsdesign.cell.synthesis.stable_gains import excess
from obsdesign.cell.table import Schedule
from obsdesign.core.arrays import Array
from obsdesign.core.errors import NoCertificateError
from obsdesign.core.rounding import float32_above
from obsdesign.regions.jacobian import slope_ranges
from obsdesign.solvers.solver import SolverFailedError

_Mask = NDArray[np.bool_]
_REACH = 0.02  # how far beyond its region each Jacobian bound must hold
_SIGMA_PER_S = 0.004


def design_sector(problem: Problem) -> Iterator[Plan]:
    partition = problem.partition(problem.starting_edges)
    if problem.options.has_interval:
        return iter([_beside_interval(problem, partition)])
    return _without_interval(problem, partition)


def _beside_interval(problem: Problem, partition: Partition) -> Plan:
    """The interval needs uncorrected RC voltages, so SOC is the LMI's only state."""
    limit, options = float32_above(problem.spec.largest_soc_error), problem.options
    conditions, modes = problem.mode_conditions(partition.leave, limit), {}
    for mode in conditions:
        bounds = informative_bounds(problem, mode)
        used = _has_one_sign(bounds)
        gain = np.zeros((1, len(used)))
        if used.any():
            gain = _sampled_gain(problem, mode, bounds, used, as_printed=False)
            gain /= excess(problem, mode, gain[0])
        modes[mode.key] = ModePlan(as_float32(gain))
    correcting = {region for (_, region), mode in modes.items() if mode.gain.any()}
    if not correcting:
        mode = problem.mode_conditions(partition.leave, _REACH)[0]
        bounds = jacobian_bounds(problem, mode)
        reason = _explain(problem, mode, bounds, np.ones(len(bounds), bool))
        raise NoCertificateError(reason, soc=mode.span)
    regions = len(partition.enter)
    notes = [f"LMI 16 is feasible in {len(correcting)} of the {regions} regions."]
    if counting := [str(region + 1) for region in range(regions) if region not in correcting]:
        notes.append(f"No sensor says enough in region {', '.join(counting)}: charge is counted.")
    rc_share = 1.0 if options.initial_rc_share is None else options.initial_rc_share
    # With a least gain scale of 1 the variance has no effect.
    unchanged = np.zeros((1, problem.lookup.bands, regions)).tolist()
    return Plan(
        partition,
        (StagePlan(None, limit, 0.5, 0.0, modes),),
        options.initial_soc_error or 1.0,
        problem.initial_rc_v(rc_share),
        notes=tuple(notes),
        initial_share=rc_share,
        schedule=Schedule(variances=(1.0,), shares=unchanged, growths=(1.0,), loaded_start=None),
    )


def _without_interval(problem: Problem, partition: Partition) -> Iterator[Plan]:
    """The paper's bounds come first. If they fail, so does their explanation."""
    try:
        yield from _on_all_states(problem, partition, jacobian_bounds)
    except NoCertificateError as refusal:
        try:
            yield from _on_all_states(problem, partition, informative_bounds)
        except NoCertificateError:
            raise refusal from None


def _on_all_states(
    problem: Problem, partition: Partition, find_bounds: Callable[[Problem, ModeConditions], Array]
) -> Iterator[Plan]:
    """The claim rests on these gains, so every region needs one."""
    spec = problem.spec
    conditions = problem.mode_conditions(partition.leave, _REACH, corrects_rc=True, error_free=True)
    slopes = [find_bounds(problem, mode) for mode in conditions]
    monotonic = [_has_one_sign(bounds) for bounds in slopes]
    # A band does without the sensor that turns in it, but no sensor is ignored.
    never_used = ~np.any(monotonic, axis=0) & (np.arange(len(spec.output_names)) > 0)
    never_used &= np.any(slopes, axis=(0, 2))
    gains = np.zeros(
        (problem.lookup.bands, len(partition.enter), len(spec.cell.rc) + 1, len(never_used))
    )
    for mode, bounds, usable in zip(conditions, slopes, monotonic, strict=True):
        if not bounds.any():
            raise NoCertificateError(f"No sensor says enough in {mode}.", soc=mode.span)
        used = usable | never_used if usable.any() else np.ones_like(usable)
        as_printed = bool((used != usable).any())
        gains[mode.key] = _sampled_gain(problem, mode, bounds, used, as_printed=as_printed)
    reached = sorted({mode.region for mode in conditions})
    gains = gains[:, np.clip(np.arange(len(partition.enter)), reached[0], reached[-1])]
    note = f"LMI 16 is feasible in each of the {len(reached)} regions that the SOC range reaches."
    return certify_gains(problem, partition, gains, (note,))


def _has_one_sign(bounds: Array) -> _Mask:
    return np.asarray(bounds[:, 0] * bounds[:, 1] > 0)


def _sampled_gain(
    problem: Problem, mode: ModeConditions, bounds: Array, used: _Mask, *, as_printed: bool
) -> Array:
    problem.progress(f"Solving LMI 16 in {mode}")
    options, step_s = problem.options, problem.step_s
    tau_s = np.array(_corrected_tau_s(problem))
    sigma = min(_SIGMA_PER_S, 0.1 / step_s, *(1 / tau_s))
    wished = max(options.decay_rate_per_s or 0, 8 / (options.settling_time_s or np.inf))
    wished = 0.0 if options.has_interval else wished  # an interval settles whatever the gains
    if wished:
        sigma = 5 * problem.per_correction(wished) / step_s  # V decays twice as fast as the error
    for _ in range(6):
        solved = solve_lmi16(problem, bounds, used, sigma, as_printed=as_printed)
        if solved is None:
            raise NoCertificateError(_explain(problem, mode, bounds, used), soc=mode.span)
        gain: Array = solved * hold_times_s(problem)[-len(solved) :, None]
        gentle = np.abs(gain[-1]) @ np.abs(bounds).max(axis=1) <= STEEPEST_STEP
        if wished or (gentle and (np.abs(gain[-1]) <= problem.gain_caps).all()):
            break
        sigma /= 4
    return gain


def _corrected_tau_s(problem: Problem) -> list[float]:
    return [] if problem.options.has_interval else list(problem.budget.rc_tau_s)


def solve_lmi16(
    problem: Problem, bounds: Array, used: _Mask, sigma: float, *, as_printed: bool
) -> Array | None:
    """The smallest continuous-time gain `[state, output]` that satisfies LMI 16, if one does."""
    import cvxpy as cp

    corrected_tau_s, outputs = _corrected_tau_s(problem), np.flatnonzero(used)
    states = len(corrected_tau_s) + 1
    units = state_units(problem)[-states:]
    scale = np.sqrt(np.abs(bounds[outputs].prod(axis=1))) + 1e-12
    soc = np.eye(states)[-1]
    low, high = (np.outer(bounds[outputs, end] / scale, soc) for end in (0, 1))
    linear = np.outer((outputs == 0) / scale, (soc - 1) * units)
    dynamics = np.diag([*(-1 / tau_s for tau_s in corrected_tau_s), 0.0]) / sigma
    lyapunov, weighted = (
        cp.Variable((states, states), symmetric=True),
        cp.Variable((states, len(outputs))),
    )
    if as_printed:
        multiplier = cp.Variable(nonneg=True) * np.diag((scale / scale.max()) ** 2)
    else:
        multiplier = cp.diag(cp.Variable(len(outputs), nonneg=True))
    moved = lyapunov @ dynamics - weighted @ linear
    coupling = -weighted + (low + high).T @ multiplier / 2
    block = cp.bmat(
        [
            [moved + moved.T + lyapunov - low.T @ multiplier @ high, coupling],
            [coupling.T, -multiplier],
        ]
    )
    constraints = [lyapunov >> np.eye(states), (block + block.T) / 2 << 0]
    objective = cp.Minimize(cp.norm(weighted, "fro") + 1e-3 * cp.trace(lyapunov))
    if not problem.solvers.solve(cp.Problem(objective, constraints)):
        return None
    if np.linalg.eigvalsh(lyapunov.value)[0] <= 0:
        raise SolverFailedError("The solver's answer to LMI 16 is wrong. Try another solver.")
    gain = np.zeros((states, len(used)))
    gain[:, outputs] = (
        np.linalg.solve(lyapunov.value, weighted.value) * units[:, None] * sigma / scale
    )
    return gain


def _explain(problem: Problem, mode: ModeConditions, bounds: Array, used: _Mask) -> str:
    span = mode.span[0] - _REACH, mode.span[1] + _REACH
    at_rest, reasons = slope_ranges(problem.spec, span), []
    for name, (low, high), in_use in zip(problem.spec.output_names, bounds, used, strict=True):
        if in_use and low * high <= 0:
            rest = at_rest.get(name)
            if rest is not None and rest.low * rest.high <= 0:
                reasons.append(
                    f"the {name} is not monotonic there: its slope runs from {rest.low:.4g} "
                    f"(SOC {rest.low_soc:.3f}) to {rest.high:.4g} (SOC {rest.high_soc:.3f})"
                )
            else:
                reasons.append(
                    f"the {name}'s slope bounds, {low:.4g} to {high:.4g} with the load, include "
                    "zero"
                )
    if not reasons:
        return f"LMI 16 is infeasible in {mode} at this decay rate. Lower design.decay_rate_per_s."
    return (
        f"LMI 16 is infeasible in {mode}: {'; '.join(reasons)}. Only the outputs' slopes make "
        "SOC observable, so the LMI needs their lower and upper bounds to share a sign (K1'K2 > "
        "0). Put narrow regions around the turning points (leave out design.region_edges to have "
        "them found), or use --method lmi, which also handles flat stretches."
    )
