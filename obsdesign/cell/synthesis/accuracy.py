"""The default design: gains for accuracy alone, as the interval beside them carries the claim.

Each stage holds a scalar Kalman filter's gain for one variance, per band and region. The curves are
linearised over that variance, so a large error meets a secant and not a local slope.
"""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from obsdesign.cell.synthesis.plan import ModePlan, Plan, StagePlan, as_float32
from obsdesign.cell.synthesis.problem import Problem
from obsdesign.cell.synthesis.refine import fine_edges
from obsdesign.cell.synthesis.stable_gains import excess
from obsdesign.cell.synthesis.tuning import FIRST_RATE_PER_S, LARGEST_RATE, Tuner
from obsdesign.cell.table import LoadedStart, Schedule
from obsdesign.core.arrays import Array
from obsdesign.core.rounding import float32_above

# These were chosen on the training logs of five cells, around a flat optimum.
_DEVIATIONS = tuple(0.15 / 2**stage for stage in range(6))  # the RMS error that a stage is for
_ERROR_MEMORY_S = 100.0  # a model's error lasts, so samples this close count as one
_GROWTH = 0.6  # the deviation grows by half this share of what may have been miscounted
_HALF_GAIN_IN_NOISES = 16.0
_BLOCK_BOUND_IN_NOISES = 4.0
_LEAST_GAIN_SCALE = 0.125
_IDLE_C_RATE = 0.02
_UNSEEN_SHARE = 0.9
_UNSEEN_DEVIATION = 0.06
_ALLOWED_GAIN_CHANGE = 0.3  # within a region


def design_for_accuracy(problem: Problem) -> Iterator[Plan]:
    kalman, options = _Kalman(problem), problem.options
    edges = problem.starting_edges if options.inner_edges is not None else _choose_edges(kalman)
    partition = problem.partition(edges)
    limit = float32_above(problem.spec.largest_soc_error)
    conditions = problem.mode_conditions(partition.leave, limit)
    stages, shares = [], []
    for deviation in _DEVIATIONS:
        problem.progress(f"Gains for an error of {100 * deviation:.2g} points")
        found = [kalman.gains(span, deviation) for span in partition.leave]
        gains, share = (np.stack(parts, axis=1) for parts in zip(*found, strict=True))
        for mode in conditions:
            factor = excess(problem, mode, gains[mode.key])
            gains[mode.key] /= factor
            share[mode.key] /= factor
        modes = {mode.key: ModePlan(as_float32(gains[mode.key])[None]) for mode in conditions}
        # `prove_stability` finds the limit, rate and target, once the claim is known.
        stages.append(StagePlan(None, limit, 0.5, 0.0, modes, _LEAST_GAIN_SCALE))
        shares.append(share.tolist())
    rc_share = 1.0 if options.initial_rc_share is None else options.initial_rc_share
    schedule = Schedule(
        variances=tuple(deviation**2 for deviation in _DEVIATIONS),
        shares=tuple(shares),
        growths=tuple(_GROWTH * deviation for deviation in _DEVIATIONS),
        loaded_start=_loaded_start(problem) if rc_share > 0 else None,
    )
    yield Plan(
        partition,
        tuple(stages),
        options.initial_soc_error or 1.0,
        problem.initial_rc_v(rc_share),
        initial_share=rc_share,
        schedule=schedule,
        half_gain_v=_HALF_GAIN_IN_NOISES * float(np.median(kalman.noise_v)),
    )


def _loaded_start(problem: Problem) -> LoadedStart | None:
    """None if every lag has built up before the gains have settled."""
    budget, spec = problem.budget, problem.spec
    slowest_s = max([*budget.rc_tau_s, *(term.tau_s for term in budget.polarisation)], default=0.0)
    if slowest_s < 0.5 * _ERROR_MEMORY_S:
        return None
    above_a = spec.errors.current_a + _IDLE_C_RATE * min(problem.lookup.capacity_ah)
    return LoadedStart(above_a=above_a, unseen_share=_UNSEEN_SHARE, variance=_UNSEEN_DEVIATION**2)


class _Kalman:
    """With block errors the voltage's noise follows them; otherwise it is the stated one."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self._tuner = problem, Tuner(problem)
        spec, lookup = problem.spec, problem.lookup
        self._soc = np.linspace(*spec.cell.soc_range, 101)
        self.noise_v = np.full((lookup.bands, len(self._soc)), spec.output_noises[0])
        if block := spec.errors.block:
            usual_a = min(0.5 * min(lookup.capacity_ah), spec.max_load_a)
            for band in range(lookup.bands):
                middle_c = np.mean([lookup.temperature_c[row] for row in lookup.band_rows(band)])
                bound_v = np.mean(block.limits_v(self._soc, middle_c, usual_a), axis=0)
                least_v = 1e-3 * spec.errors.voltage_v
                self.noise_v[band] = np.maximum(bound_v, least_v) / _BLOCK_BOUND_IN_NOISES

    def gains(self, span: tuple[float, float], deviation: float) -> tuple[Array, Array]:
        """`[band, output]`, and per band the share of the variance that they remove."""
        step_s, units = self.problem.step_s, self._tuner.noise
        slopes, bends, _ = self._tuner.linearise(span, deviation)
        noise = np.ones_like(slopes)
        noise[:, 0] = [np.interp(np.mean(span), self._soc, row) / units[0] for row in self.noise_v]
        # A curve's bend within the deviation misleads a linear gain just as noise does.
        variances = (noise**2 + bends) * max(1.0, _ERROR_MEMORY_S / step_s)
        direction = deviation**2 * slopes / variances
        information = (direction * slopes).sum(axis=1)
        fastest = min(LARGEST_RATE, FIRST_RATE_PER_S * step_s)
        divisor = np.maximum(1 + information, information / fastest)
        return direction / divisor[:, None] / units, information / divisor

    def pulls(self, span: tuple[float, float]) -> Array:
        """`[stage, band, output]`: the gains, in shares of an error that each output removes."""
        pulls = []
        for deviation in _DEVIATIONS:
            size = self._tuner.linearise(span, deviation).size * self._tuner.noise
            pulls.append(self.gains(span, deviation)[0] * size)
        return np.array(pulls)


def _choose_edges(kalman: _Kalman) -> list[float]:
    """Cut SOC finely, and then join neighbours for as long as their gains are alike."""
    fine = fine_edges(kalman.problem.starting_edges)
    pulls = np.array([kalman.pulls(span) for span in pairwise(fine)])
    strengths = np.abs(pulls).sum(axis=3, keepdims=True)
    typical, edges, first = np.median(strengths, axis=0), [0.0], 0
    for last in range(1, len(pulls)):
        joined = slice(first, last + 1)
        allowed = _ALLOWED_GAIN_CHANGE * np.maximum(strengths[joined].max(axis=0), typical)
        if np.any(np.ptp(pulls[joined], axis=0) > allowed):
            edges.append(fine[last])
            first = last
    return [*edges, 1.0]
