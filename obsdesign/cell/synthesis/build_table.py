"""Turn a plan into a table, filling in the constants that follow from it."""

from dataclasses import asdict
from typing import Any

import numpy as np

from obsdesign.cell.proof import contraction
from obsdesign.cell.proof.modes import each_mode
from obsdesign.cell.proof.settings import UNCAPPED
from obsdesign.cell.proof.switching import needs_dwell
from obsdesign.cell.proof.timeline import Timeline, trace
from obsdesign.cell.synthesis.claims import choose_claim, tabulate_errors
from obsdesign.cell.synthesis.plan import ModePlan, Plan, StagePlan
from obsdesign.cell.synthesis.problem import Problem
from obsdesign.cell.synthesis.stable_gains import prove_stability
from obsdesign.cell.synthesis.tuning import HALF_GAIN_IN_NOISES
from obsdesign.cell.table import GainTable
from obsdesign.core.errors import InputError, NoCertificateError
from obsdesign.core.formats import round_up
from obsdesign.core.records import parse
from obsdesign.core.rounding import float32_above, float32_outward
from obsdesign.model.budget import Budget
from obsdesign.proof.table import FORMAT
from obsdesign.version import __version__

_SETTLED = 1.015  # by default, the claim starts once the bound is this near its final value


def build_table(problem: Problem, plan: Plan) -> GainTable:
    """Return the table for a plan. It has not been verified."""
    data = _draft(problem, plan)
    if plan.schedule is not None:
        return _with_interval(problem, plan, data)
    draft, observer = _parse(data), data["observer"]
    budget = problem.exact_budget if plan.error_free else problem.budget
    observer["initial_envelope"] = float32_above(contraction.initial_error_bound(draft))
    growth = None
    if draft.observer.dwell_timer or not needs_dwell(draft):
        growth = contraction.pause_growth(draft, budget)
    for stage, limits in zip(observer["stages"], _innovation_limits(draft, budget), strict=True):
        stage["envelope"]["pause_growth"] = None if growth is None else float32_above(growth)
        stage["innovation_limits"] = limits
    if not plan.error_free:
        data["claim"] |= _best_claim(trace(_parse(data)), problem.options.settling_time_s)
    return _parse(data)


def _with_interval(problem: Problem, plan: Plan, data: dict[str, Any]) -> GainTable:
    spec, observer = problem.spec, data["observer"]
    observer["interval"] = tabulate_errors(problem) | {"schedule": plan.schedule}
    observer["initial_envelope"] = float32_above(min(1.0, plan.initial_soc_error))
    observer["envelope_cap"] = 1.0
    for stage in observer["stages"]:
        stage["innovation_limits"] = ()
    if spec.errors.block:
        data["claim"]["initial_load_a"] = round_up(plan.initial_share * spec.max_load_a, 6)
    claim, use = choose_claim(problem, _parse(data))
    data["claim"] |= claim
    observer["interval"] |= use
    envelopes, data["proof"]["modes"] = prove_stability(_parse(data), problem.budget)
    for stage, envelope in zip(observer["stages"], envelopes, strict=True):
        stage["envelope"] = envelope
    return _parse(data)


def _parse(data: dict[str, Any]) -> GainTable:
    try:
        return parse(GainTable, data, "the table")
    except InputError as error:
        raise NoCertificateError(f"The solver's answer is unusable: {error}") from None


def _draft(problem: Problem, plan: Plan) -> dict[str, Any]:
    spec, budget, partition = problem.spec, problem.budget, plan.partition
    corrects_rc, bridging = plan.lyapunov is not None, plan.bridging_lyapunov
    has_timer = bridging is not None
    duty = {
        "period_samples": problem.pause_samples + problem.correcting_samples,
        "correcting_samples": problem.correcting_samples,
    }
    plausible = _plausible_ranges(problem, plan)
    bands, regions = range(problem.lookup.bands), range(len(partition.enter))

    def grid(stage: StagePlan) -> list[list[ModePlan]]:
        return [[stage.modes[band, region] for region in regions] for band in bands]

    return {
        "format": FORMAT,
        "format_version": 2 if plan.schedule or has_timer or spec.version_2_keys else 1,
        "family": "single-cell",
        "name": spec.name,
        "origin": {
            "generator": f"obsdesign {__version__}",
            "method": "given" if spec.design.has_gains else spec.design.method,
            "solvers": problem.solvers.used,
            "notes": plan.notes,
        },
        "claim": {
            "soc_error_bound": None,
            "settling_time_s": None,
            "initial_soc_error": plan.initial_soc_error,
            "initial_rc_error_v": plan.initial_rc_v,
            "initial_polarisation_a": problem.initial_polarisation_a(plan.initial_share) or None,
        },
        "model": spec.model,
        "observer": {
            "sample_time_s": problem.step_s,
            "step_range_s": float32_outward(budget.shortest_step_s, budget.longest_step_s),
            "current_range_a": float32_outward(*spec.measured_current_range_a),
            "current_window_a": problem.window_a,
            "temperature_range_c": float32_outward(*spec.allowed_temperature_readings_c),
            "plausible_ranges": plausible,
            "output_errors": spec.output_errors,
            "half_trust_v": plan.half_gain_v or HALF_GAIN_IN_NOISES * spec.output_noises[0],
            "corrects_rc": corrects_rc,
            "initial_envelope": 0.0,
            "envelope_cap": UNCAPPED if corrects_rc else float32_above(spec.largest_soc_error),
            "duty": duty if problem.pause_samples else None,
            "dwell_timer": has_timer or None,
            "lookup": problem.lookup,
            "regions": [
                {"enter": enter, "leave": leave, "dwell_samples": partition.dwell_samples}
                for enter, leave in zip(partition.enter, partition.leave, strict=True)
            ],
            "stages": [
                {
                    "samples": stage.samples,
                    "envelope": {
                        "limit": stage.limit,
                        "rate": stage.rate,
                        "target": stage.target,
                        "pause_growth": None,
                    },
                    "least_trust": stage.least_gain_scale,
                    "counting_regions": stage.counting_regions,
                    "gains": [
                        [(mode.gain + 0.0).tolist() for mode in band] for band in grid(stage)
                    ],
                    "innovation_limits": [[high - low for low, high in plausible] for _ in regions],
                }
                for stage in plan.stages
            ],
        },
        "proof": {
            "lyapunov": [matrix.tolist() for matrix in plan.lyapunov or (np.eye(1),)],
            "jump": plan.jump,
            "bridging_lyapunov": None if bridging is None else bridging.tolist(),
            "modes": [
                [[_evidence(mode) for mode in band] for band in grid(s)] for s in plan.stages
            ],
        },
    }


def _evidence(mode: ModePlan) -> dict[str, Any]:
    slopes = [{**asdict(line), "weights": (line.weights + 0.0).tolist()} for line in mode.lines]
    return {"slopes": slopes, "multipliers": mode.multipliers}


def _plausible_ranges(problem: Problem, plan: Plan) -> list[tuple[float, float]]:
    """What the assumptions allow, widened so that a cell beyond its SOC range is still followed."""
    initial_a = problem.initial_polarisation_a(plan.initial_share)
    allowed = problem.budget.output_ranges(plan.initial_rc_v, initial_a)
    rest, errors = problem.budget.outputs, np.array(problem.spec.output_errors)
    low = np.minimum(allowed[:, 0], rest.min(axis=(1, 2))) - 4 * errors
    high = np.maximum(allowed[:, 1], rest.max(axis=(1, 2))) + 4 * errors
    return [float32_outward(a, b) for a, b in zip(low.tolist(), high.tolist(), strict=True)]


def _innovation_limits(draft: GainTable, budget: Budget) -> list[list[list[float]]]:
    """The proved limits; where nothing is proved about errors, the plausible span stays."""
    wide = np.array([stage.innovation_limits for stage in draft.observer.stages])
    proved = np.zeros_like(wide)
    for mode in each_mode(draft, budget):
        row = proved[mode.stage, mode.region]
        row[:] = np.maximum(row, contraction.largest_innovations(draft, mode))
    limits = np.where((proved == 0) | budget.error_free, np.maximum(wide, proved), proved)
    return [
        [[round_up(1.0001 * value) for value in row] for row in stage] for stage in limits.tolist()
    ]


def _best_claim(timeline: Timeline, settling_time_s: float | None) -> dict[str, float]:
    if settling_time_s is None:
        bound = round_up(_SETTLED * timeline.final_bound)
        early_s, late_s = 0.0, 1e11
        for _ in range(50):
            middle_s = (early_s + late_s) / 2
            early_s, late_s = (
                (early_s, middle_s)
                if timeline.bound_from(middle_s) <= bound
                else (middle_s, late_s)
            )
        settling_time_s = 0.0 if timeline.bound_from(0) <= bound else round_up(late_s, 2)
    return {
        "soc_error_bound": round_up(1.000001 * timeline.bound_from(settling_time_s)),
        "settling_time_s": settling_time_s,
    }
