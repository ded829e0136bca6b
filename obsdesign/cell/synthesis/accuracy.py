"""The default design: gains for accuracy alone, as the interval beside them carries the claim.

Each stage holds a scalar Kalman filter's gain for one variance, per band and region. The curves are
linearised over that variance, so a large error meets a secant and not a local slope.
"""

from collections.abc import Iterator

import numpy as np

from obsdesign.cell.synthesis.lines import fixed_line
from obsdesign.cell.synthesis.plan import ModePlan, Plan, StagePlan, as_float32
from obsdesign.cell.synthesis.problem import ModeConditions, Problem
from obsdesign.cell.synthesis.refine import choose_partition
from obsdesign.cell.synthesis.tuning import Tuner
from obsdesign.cell.table import Schedule
from obsdesign.core.arrays import Array
from obsdesign.core.rounding import float32_above, float32_below
from obsdesign.model.frontier import highest

FIRST_DEVIATION = 0.2
STAGE_RATIO = 2.0  # of deviations
LAST_DEVIATION = 0.002
ERROR_MEMORY_S = 100.0  # a model's error lasts, so samples this close count as one
DRIFT_WEIGHT = 2.5
FASTEST_PER_S = 0.08
LARGEST_SHARE = 0.4
LEAST_GAIN_SCALE = 1 / 32
LOCAL = 1.0
BEND = 1.0


def design_for_accuracy(problem: Problem) -> Iterator[Plan]:
    tuner, options = Tuner(problem), problem.options
    partition = choose_partition(problem, tuner, tuner.tracking_rate())
    limit = float32_above(problem.spec.largest_soc_error)
    conditions = problem.mode_conditions(partition.leave, limit)
    shape = (problem.lookup.bands, len(partition.enter))
    deviations, stages, shares = _deviations(), [], []
    for deviation in deviations:
        problem.progress(f"Gains for an error of {100 * deviation:.2g} points")
        found = [_kalman_gain(problem, tuner, mode, deviation) for mode in conditions]
        gains = as_float32(np.array([gain for gain, _ in found]))
        shares.append(np.reshape([share for _, share in found], shape).tolist())
        stages.append(_proved_stage(conditions, gains, limit))
    schedule = Schedule(
        variances=tuple(deviation**2 for deviation in deviations),
        shares=tuple(shares),
        initial_variance=FIRST_DEVIATION**2,
        variance_per_sample=_variance_per_sample(problem),
    )
    share = 1.0 if options.initial_rc_share is None else options.initial_rc_share
    soc_error, rc_v = options.initial_soc_error or 1.0, problem.initial_rc_v(share)
    yield Plan(partition, tuple(stages), soc_error, rc_v, initial_share=share, schedule=schedule)


def _proved_stage(conditions: list[ModeConditions], gains: Array, limit: float) -> StagePlan:
    """Each mode gets the slope bound with which its correction shrinks the smallest errors."""
    modes, rate, target = {}, 1.0, 0.0
    for mode, gain in zip(conditions, gains, strict=True):
        pull, distance = mode.secants.rise @ gain, mode.secants.distance
        noise = float(np.abs(gain) @ mode.errors)
        high = float(np.clip(np.max(pull / np.maximum(distance, 1e-9)), 1e-9, 1.0))
        slopes = high * np.geomspace(1e-4, 1, 80)
        shrunk_above = (highest(slopes, distance, -pull) + noise) / slopes
        line = fixed_line(mode, gain, float(slopes[shrunk_above.argmin()]), high)
        modes[mode.key] = ModePlan(gain[None], (line,))
        rate, target = min(rate, line.low), max(target, (line.residual + noise) / line.low)
    rate, target = float32_below(LEAST_GAIN_SCALE * rate), float32_above(1.00001 * target)
    return StagePlan(None, limit, rate, target, modes, LEAST_GAIN_SCALE)


def _deviations() -> list[float]:
    deviations = [FIRST_DEVIATION]
    while deviations[-1] / STAGE_RATIO > LAST_DEVIATION:
        deviations.append(deviations[-1] / STAGE_RATIO)
    return deviations


def _variance_per_sample(problem: Problem) -> float:
    capacity_ah = min(problem.lookup.capacity_ah)
    drift_per_s = problem.budget.drift(capacity_ah) / problem.step_s
    return max(1e-20, min(1.0, (DRIFT_WEIGHT * drift_per_s) ** 2 * ERROR_MEMORY_S * problem.step_s))


def _kalman_gain(
    problem: Problem, tuner: Tuner, mode: ModeConditions, deviation: float
) -> tuple[Array, float]:
    slopes, bends, _ = (values[mode.band] for values in tuner.linearise(mode.span, deviation))
    noise = np.ones(len(slopes))
    if block := problem.spec.errors.block:
        soc = np.linspace(*problem.spec.cell.soc_range, 101)
        degrees = np.mean(
            [problem.lookup.temperature_c[r] for r in problem.lookup.band_rows(mode.band)]
        )
        size = np.add(*block.limits_v(soc, degrees, 0.5 * min(problem.lookup.capacity_ah)))
        noise[0] = (np.interp(np.mean(mode.span), soc, size) / np.median(size)) ** (2 * LOCAL)
    samples = max(1.0, ERROR_MEMORY_S / problem.step_s)
    direction = deviation**2 * slopes / ((noise + BEND * bends) * samples)
    information = float(direction @ slopes)
    gain = direction / (1 + information) / tuner.noise
    share = information / (1 + information)
    secants = mode.secants
    steepest = float(np.max(secants.rise @ gain / np.maximum(secants.distance, 1e-4)))
    fastest = min(LARGEST_SHARE, FASTEST_PER_S * problem.step_s)
    over_cap = np.max(np.abs(gain) / problem.gain_caps) * (1 + 1e-6)
    excess = max(1.0, share / fastest, steepest, float(over_cap))
    return gain / excess, share / excess
