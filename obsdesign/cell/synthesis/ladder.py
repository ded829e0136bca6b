"""The default design: a ladder of SOC gains, each stage assuming what the earlier ones proved.

The RC voltages run open loop. Their errors then decay on their own and act as voltage error.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Protocol

import numpy as np

from obsdesign.cell.synthesis.error_bound import Fit, fit_error_bound
from obsdesign.cell.synthesis.plan import ModePlan, Partition, Plan, StagePlan, as_float32
from obsdesign.cell.synthesis.problem import ModeConditions, Problem
from obsdesign.cell.synthesis.refine import choose_partition
from obsdesign.cell.synthesis.tuning import TIME_CONSTANTS_PER_STAGE, Tuner
from obsdesign.cell.synthesis.weights import WeightProgram
from obsdesign.core.arrays import Array
from obsdesign.core.errors import NoCertificateError
from obsdesign.core.rounding import float32_above

_MAX_STAGES = 28
_LIMIT_MARGIN = 1.001
_WORTH_A_STAGE = 0.985  # a further stage must shrink the proved error to this share
_STAGE_GROWTH = 1.3
_DEFAULT_SLACK = 0.3  # with noise figures, the bound may exceed the floor by this, for accuracy
_DRIFT_SHARE = 0.02  # of the floor, when only the bound matters
_LEAST_RATE_SHARE = 0.25  # of the nominal rate, even in the worst case
_ACCURACY_FIRST_ABOVE_PER_S = 0.003  # unknown RC voltages leave little to prove this early
_UNCONSTRAINED_BOUND = 2.0
_LEAST_GAIN_SCALE = 0.25
_SHRINK_UNDER_LOAD_UNTIL_S = 3600.0  # later stages need their full gain to prove the bound
_FOREVER = 2**30


class GainSource(Protocol):
    """Supplies each stage's nominal rate and its SOC gains."""

    rates: list[float]
    shrinks_under_load: bool

    def gains(self, conditions: list[ModeConditions], rate: float) -> Array: ...

    def unproved_gain(self, band: int, region: int, rate: float) -> Array: ...


class _Optimised:
    """The least-squares gains, moved as little as the bound requires."""

    def __init__(
        self, problem: Problem, tuner: Tuner, partition: Partition, tracking_rate: float
    ) -> None:
        self.problem, self.tuner, self.partition = problem, tuner, partition
        self.rates = tuner.rates(tracking_rate)
        given = problem.options.bound_slack
        default = _DEFAULT_SLACK if problem.spec.states_noise else 0.0
        self.slack = default if given is None else given
        options = problem.options
        self.speed_first = bool(
            options.settling_time_s or options.decay_rate_per_s or not self.slack
        )
        self.shrinks_under_load = not self.speed_first

    def gains(self, conditions: list[ModeConditions], rate: float) -> Array:
        problem = self.problem
        program = WeightProgram(problem, conditions, proving_rate(problem, rate))
        wishes = [self.tuner.prefer(s.band, s.span, self.tuner.spread(rate)) for s in conditions]
        least_rate = rate if self.speed_first else _LEAST_RATE_SHARE * rate
        if not self.speed_first and rate > max(
            self.rates[-1], _ACCURACY_FIRST_ABOVE_PER_S * problem.step_s
        ):
            # A bound beyond any error leaves only the limits on overshoot and on the gain.
            nearest = program.nearest(wishes, rate, _UNCONSTRAINED_BOUND, least_rate)
            if nearest is not None:
                return as_float32(nearest)
        tightest, bounds = program.tightest()
        bound = max(1.01 * bounds.max(), (1 + self.slack) * problem.floor)
        nearest = program.nearest(wishes, rate, bound, least_rate) if bound < np.inf else None
        return as_float32(tightest if nearest is None else nearest)

    def unproved_gain(self, band: int, region: int, rate: float) -> Array:
        wish = self.tuner.prefer(band, self.partition.leave[region], self.tuner.spread(rate))
        caps = self.problem.gain_caps * (1 - 1e-6)
        return as_float32(np.clip(rate * wish.weights, -caps, caps))


def proving_rate(problem: Problem, rate: float) -> float:
    """A rate at which the current's error costs little, for finding the least bound."""
    drift = problem.budget.drift() * (1 + problem.pauses_per_correction)
    return max(rate, min(drift / (_DRIFT_SHARE * problem.floor), 0.02 * problem.step_s, 0.1))


def design_ladders(problem: Problem) -> Iterator[Plan]:
    """Yield a design, and then ever faster ones if a settling time is asked for."""
    tuner, options = Tuner(problem), problem.options
    speedups = (1, 3, 9) if options.settling_time_s else (1,)
    rates = sorted({tuner.tracking_rate(speedup) for speedup in speedups})
    partition = choose_partition(problem, tuner, proving_rate(problem, rates[0]))
    rc_share = 1.0 if options.initial_rc_share is None else options.initial_rc_share
    for rate in rates:
        source = _Optimised(problem, tuner, partition, rate)
        yield build_stages(problem, partition, source, options.initial_soc_error or 1.0, rc_share)


def build_stages(
    problem: Problem, partition: Partition, source: GainSource, soc_error: float, rc_share: float
) -> Plan:
    """Add stages until the rates are used up and the proved error has stopped falling."""
    cap = float32_above(problem.spec.largest_soc_error)
    initial_rc_v = problem.initial_rc_v(rc_share)
    initial_a = problem.initial_polarisation_a(rc_share)
    burst = problem.pause_samples * problem.budget.drift()
    wish = problem.options.decay_rate_per_s
    least_rate = problem.per_correction(wish) * 1.0001 if wish else source.rates[-1] / 20
    level, elapsed, stages = min(cap, soc_error), 0, list[StagePlan]()
    for index in range(_MAX_STAGES):
        problem.progress(f"Stage {index + 1}: the proved error is {100 * level:.1f} points")
        repeats = index - (len(source.rates) - 1)
        rate = source.rates[min(index, len(source.rates) - 1)]
        samples = math.ceil(TIME_CONSTANTS_PER_STAGE / rate * _STAGE_GROWTH ** max(0, repeats))
        startup_v = problem.budget.rc_transient_v(initial_rc_v, elapsed)
        startup_v += problem.budget.polarisation_transient_v(initial_a, elapsed)
        calm = startup_v < 0.005 * problem.spec.errors.voltage_v
        if repeats > 0 and not calm:
            terms = problem.budget.polarisation
            slowest_s = max([*problem.budget.rc_longest_tau_s, *(term.tau_s for term in terms)])
            samples = max(samples, math.ceil(slowest_s / problem.step_s))
        samples = min(samples, _FOREVER // _MAX_STAGES)
        early = (
            source.shrinks_under_load
            and elapsed * problem.step_s < _SHRINK_UNDER_LOAD_UNTIL_S
            and repeats <= 0
        )
        gain_scale = _LEAST_GAIN_SCALE if early else 1.0
        limit = min(cap, float32_above(_LIMIT_MARGIN * (level + burst)))
        while True:
            conditions = problem.mode_conditions(partition.leave, limit)
            gains = source.gains(conditions, rate)
            fit = fit_error_bound(
                problem, conditions, gains, startup_v, (level, samples), least_rate, gain_scale
            )
            if limit == cap or _LIMIT_MARGIN * (fit.settled + burst) <= limit:
                break
            limit = min(cap, float32_above(max(1.05 * limit, 1.02 * (fit.settled + burst))))
        lasting = fit_error_bound(
            problem, conditions, gains, startup_v, (level, _FOREVER), least_rate
        )
        finished = repeats >= 0 and not early and calm and lasting.settled >= _WORTH_A_STAGE * level
        if finished or index == _MAX_STAGES - 1:
            if lasting.settled + burst >= 0.98 * cap:
                raise NoCertificateError(
                    _explain(problem, lasting, gains[conditions.index(lasting.worst)]),
                    soc=lasting.worst.span,
                )
            last = _stage(problem, partition, source, rate, lasting, None, limit)
            stages.append(_count_in_bands(problem, partition, last))
            break
        stages.append(_stage(problem, partition, source, rate, fit, samples, limit))
        level, elapsed = min(cap, fit.after(level, samples)), elapsed + samples
    return Plan(partition, tuple(stages), soc_error, initial_rc_v, initial_share=rc_share)


def _stage(
    problem: Problem,
    partition: Partition,
    source: GainSource,
    rate: float,
    fit: Fit,
    samples: int | None,
    limit: float,
) -> StagePlan:
    # Regions that the estimate cannot reach under the assumptions still get a working gain.
    modes = {
        (band, region): fit.modes.get((band, region))
        or ModePlan(source.unproved_gain(band, region, rate)[None])
        for band in range(problem.lookup.bands)
        for region in range(len(partition.enter))
    }
    return StagePlan(samples, limit, fit.rate, fit.target, modes, fit.least_gain_scale)


def _count_in_bands(problem: Problem, partition: Partition, stage: StagePlan) -> StagePlan:
    if not problem.options.count_in_bands:
        return stage
    bands = [region.soc for region in problem.monotonic if region.turning]
    counting = tuple(
        index
        for index, span in enumerate(partition.enter)
        if any(low < sum(span) / 2 < high for low, high in bands)
    )
    modes = {
        key: ModePlan(0 * mode.gain) if key[1] in counting else mode
        for key, mode in stage.modes.items()
    }
    return replace(stage, modes=modes, counting_regions=counting)


def _explain(problem: Problem, fit: Fit, gain: Array) -> str:
    secants = fit.worst.secants
    corner = int(secants.excess(gain, fit.rate, 2 - fit.rate).argmax())
    pull = float(secants.rise[corner] @ gain)
    cause = "the correction is too weak to overcome the errors"
    if pull < 0:
        cause = "the correction pushes the estimate away from the truth"
    elif pull > secants.distance[corner]:
        cause = "the correction overshoots"
    options = problem.options
    advice = []
    if options.inner_edges is not None:
        advice.append("give more regions, or let them be found")
    wishes = ("max_gain", "decay_rate_per_s", "settling_time_s", "current_window_a")
    advice += [f"relax design.{name}" for name in wishes if getattr(options, name)]
    advice += ["state smaller errors or tolerances", "narrow cell.soc_range", "add a sensor"]
    return (
        f"No bound can be proved. In {fit.worst}, with the estimate at "
        f"{secants.estimate[corner]:.3f} and the true SOC at {secants.true_soc[corner]:.3f}, "
        f"{cause}. Try one of these: {'; '.join(advice)}."
    )
