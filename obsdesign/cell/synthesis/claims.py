"""An interval's stored errors, and the claims to make with it. Nothing here is trusted."""

from typing import Any

import numpy as np

from obsdesign.cell.proof.cut_errors import find_cut_errors
from obsdesign.cell.proof.interval import FOREVER_S, IntervalProof
from obsdesign.cell.proof.overlap import PRECISION
from obsdesign.cell.slack import DEFAULT_SLACK, SETTLED, least_loose_bound
from obsdesign.cell.synthesis.problem import Problem
from obsdesign.cell.table import Ageing, FullCharge, GainTable, LightLoad, with_interval
from obsdesign.core.errors import NoCertificateError
from obsdesign.core.formats import round_down, round_up
from obsdesign.model.cell import MAX_BLOCK_SAMPLES

_BLOCK_S = 30.0
_BLOCK_DRIFT_SHARE = 0.005  # of the floor
_WORTH_A_PREMISE = 1.1  # a premise about use must narrow the bound by this factor
_TIME_CONSTANTS_TO_FORGET = 5.0
_MARGIN = 1 + 1.1 * PRECISION  # another machine's verifier may find a slightly larger overlap


def tabulate_errors(problem: Problem) -> dict[str, Any]:
    """A table's interval, so far with no premise about use."""
    errors, up = find_cut_errors(problem.budget), 1 + 1e-6
    return {
        "block_samples": _block_samples(problem),
        "error_v": (up * errors.error_v).tolist(),
        "error_v_per_a": (up * errors.error_v_per_a).tolist(),
        "sensor_errors": (up * errors.sensors).tolist(),
        "light_load": None,
        "full_charge": None,
        "ageing": _ageing(problem),
    }


def _ageing(problem: Problem) -> Ageing | None:
    options = problem.options
    if not options.learn_capacity:
        return None
    return Ageing(
        per_cycle=options.ageing_per_cycle,
        per_year=options.ageing_per_year,
        per_unknown_rest=options.ageing_per_unknown_rest,
    )


def _block_samples(problem: Problem) -> int:
    """Longer blocks cost less to run, but counting adds more between two cuts."""
    if problem.spec.errors.block:
        return problem.spec.block_samples
    block_s = min(_BLOCK_S, (problem.options.settling_time_s or FOREVER_S) / 20)
    by_drift = _BLOCK_DRIFT_SHARE * problem.floor / problem.budget.drift()
    return int(np.clip(min(block_s / problem.step_s, by_drift), 1, MAX_BLOCK_SAMPLES))


def choose_claim(problem: Problem, draft: GainTable) -> tuple[dict[str, Any], dict[str, Any]]:
    """The entries of the claim, and the interval's premises about use."""
    options = problem.options
    problem.progress("Finding the widest set of SOCs that read alike")
    slack = options.bound_slack
    if slack is None:
        slack = DEFAULT_SLACK if problem.spec.states_noise else 0.0
    allowed = min((1 + slack) * problem.floor, 0.98 * problem.spec.largest_soc_error)
    light = _light_load(problem, draft, allowed)
    proof = _proof(problem, draft, light_load=light)
    if slack > 0:
        allowed = max(allowed, least_loose_bound(proof, problem.floor))
    time_s = options.settling_time_s
    if time_s is None:
        time_s = proof.earliest_s(SETTLED * proof.half_width_from(FOREVER_S)) or FOREVER_S
        if slack > 0:  # a claim made before the readings count would pull a good estimate away
            time_s = max(time_s, _time_to_forget_s(problem))
    elif proof.half_width_from(time_s) >= proof.uncut_half_width > proof.half_width_from(FOREVER_S):
        at_rest = ", or set design.initial_rc_share = 0 if the cell always starts at rest"
        raise NoCertificateError(
            f"Nothing can be proved within {time_s:g} s: unknown RC voltages hide the SOC for "
            "longer. Allow a longer design.settling_time_s"
            f"{'' if options.initial_rc_share == 0 else at_rest}."
        )
    bound = round_up(max(allowed, _MARGIN * proof.half_width_from(time_s) + 2e-6))
    claim: dict[str, Any] = {"soc_error_bound": bound, "settling_time_s": time_s}
    full_soc = options.full_soc or round_down(proof.sure_full_soc, 3)
    if options.full_charge_every_h is None or full_soc <= 0:
        return claim, {"light_load": light}
    full = FullCharge(
        soc=full_soc,
        every_s=3600 * options.full_charge_every_h,
        every_cycles=options.full_charge_every_cycles,
    )
    in_service = round_up(_proof(problem, draft, full_charge=full).half_width_in_service + 2e-6)
    if in_service >= bound:
        return claim, {"light_load": light}
    tighter = {"soc_error_bound": in_service, "settling_time_s": full.every_s}
    return tighter | {"without_full_charge": claim}, {"light_load": light, "full_charge": full}


def _time_to_forget_s(problem: Problem) -> float:
    budget, block = problem.budget, problem.spec.errors.block
    memories_s = [*budget.rc_longest_tau_s, *(term.tau_s for term in budget.polarisation)]
    if block:
        memories_s.append(block.load_memory_s)
    return round_up(_TIME_CONSTANTS_TO_FORGET * max(memories_s, default=0.0), 2)


def _proof(problem: Problem, draft: GainTable, **use: object) -> IntervalProof:
    return IntervalProof(with_interval(draft, **use), problem.budget)


def _light_load(problem: Problem, draft: GainTable, allowed: float) -> LightLoad | None:
    """The user's, or else the mildest that brings the bound near its value at rest, if it pays."""
    options = problem.options

    def premise(current_a: float) -> LightLoad:
        return LightLoad(current_a=current_a, every_s=options.longest_pause_s)

    def half_width(light: LightLoad | None) -> float:
        return _proof(problem, draft, light_load=light).half_width_from(FOREVER_S)

    if options.light_load_a is not None:
        return premise(options.light_load_a)
    # A fitted cell's logs show what use it gets, and `fit` writes the premise if there is one.
    if problem.spec.errors.block:
        return None
    if (options.settling_time_s or FOREVER_S) < 2 * options.longest_pause_s:
        return None
    under_any_load = half_width(None)
    if under_any_load <= max(allowed, _WORTH_A_PREMISE * problem.floor):
        return None
    # A cell at rest must always count as lightly loaded, whatever the current sensor's offset.
    least_a = round_up(max(1.1 * problem.spec.errors.current_a, 1e-3 * problem.peak_a), 2)
    enough = max(allowed / SETTLED, 1.05 * half_width(premise(least_a)))
    if under_any_load <= _WORTH_A_PREMISE * enough:
        return None
    light_a, heavy_a = least_a, problem.peak_a
    for _ in range(7):
        middle_a = (light_a + heavy_a) / 2
        if half_width(premise(middle_a)) <= enough:
            light_a = middle_a
        else:
            heavy_a = middle_a
    return premise(max(least_a, round_down(light_a, 2)))
