"""A certificate for gains that come from elsewhere: a user, or another design method."""

from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from itertools import product

import numpy as np

from obsdesign.cell.synthesis.ladder import build_stages
from obsdesign.cell.synthesis.lines import best_line, rising_unit
from obsdesign.cell.synthesis.lmi import Loop
from obsdesign.cell.synthesis.plan import Partition, Plan, as_float32
from obsdesign.cell.synthesis.problem import ModeConditions, Problem
from obsdesign.cell.synthesis.search import GainSearch, search
from obsdesign.core.arrays import Array
from obsdesign.core.errors import NoCertificateError

NEARBY_STARTS = (0.3, 0.1, 0.03)
STEEPEST_STEP = 0.5  # of the error, so that a continuous design survives sampling


def hold_times_s(problem: Problem) -> Array:
    """Per state, the factor that turns a continuous-time gain into one per sample."""
    tau_s = np.array(problem.budget.rc_tau_s)
    return np.array([*(-np.expm1(-problem.step_s / tau_s) * tau_s), problem.step_s])


def certify_given_gains(problem: Problem) -> Iterator[Plan]:
    """Certify the gains in `design.regions`."""
    spec, regions = problem.spec, problem.options.regions
    gains = np.zeros(
        (problem.lookup.bands, len(regions), len(spec.cell.rc) + 1, len(spec.output_names))
    )
    for index, region in enumerate(regions):
        for name, column in (region.gain or {}).items():
            gains[:, index, -len(column) :, spec.output_names.index(name)] = column
    return certify_gains(problem, problem.partition(problem.starting_edges), gains)


def certify_gains(
    problem: Problem, partition: Partition, gains: Array, notes: tuple[str, ...] = ()
) -> Iterator[Plan]:
    """Yield plans for `gains[band, region, state, output]`, from the strongest claim down."""
    gains, options = as_float32(gains), problem.options
    for index in range(len(partition.enter)):
        if not gains[:, index, -1].any(axis=1).all():
            raise NoCertificateError(
                f"Region {index + 1} has no gain on SOC, so an error there would last; "
                "give it one.",
                soc=partition.enter[index],
            )
        if (np.abs(gains[:, index, -1]) > problem.gain_caps).any():
            raise NoCertificateError(
                f"The SOC gain of region {index + 1} exceeds design.max_gain. Raise the cap, or "
                "ask for a slower decay.",
                soc=partition.enter[index],
            )
    if not gains[:, :, :-1].any() and options.lyapunov != "per-region":
        starts = [options.initial_soc_error] if options.initial_soc_error else [1.0, *NEARBY_STARTS]
        shares = [1.0, 0.0] if options.initial_rc_share is None else [options.initial_rc_share]
        source = _Constant(problem, partition, gains[:, :, -1])
        refusals = []
        for soc_error, rc_share in product(starts, shares):
            try:
                plan = build_stages(problem, partition, source, soc_error, rc_share)
            except NoCertificateError as error:
                refusals.append(error)
                continue
            yield replace(plan, notes=notes)
        if options.count_in_bands:  # the LMI over all states would correct in the bands
            if refusals:
                raise refusals[-1]
            return

    def loops(conditions: list[ModeConditions], limit: float) -> list[Loop]:
        return [_split(mode, gains[mode.key], limit) for mode in conditions]

    yield from search(problem, GainSearch(partition, loops, gains, notes=notes))


class _Constant:
    """The same SOC gains in every stage; the stages then only tighten the proof."""

    shrinks_under_load = False

    def __init__(self, problem: Problem, partition: Partition, soc_gains: Array) -> None:
        self._gains = soc_gains
        conditions = problem.mode_conditions(partition.leave, 0.25)
        pulls = [
            np.abs(s.secants.rise @ soc_gains[s.key]).sum() / s.secants.distance.sum()
            for s in conditions
        ]
        self.rates = [float(np.clip(min(pulls), 1e-7, 0.5))]

    def gains(self, conditions: list[ModeConditions], rate: float) -> Array:
        return np.array([self._gains[mode.key] for mode in conditions])

    def unproved_gain(self, band: int, region: int, rate: float) -> Array:
        return np.asarray(self._gains[band, region])


def _split(mode: ModeConditions, gain: Array, limit: float) -> Loop:
    """One joint slope bound if every row of the gain weights the outputs alike, else one each."""
    used, soc_row = np.flatnonzero(gain.any(axis=0)), gain[-1]
    pivot = int(np.flatnonzero(soc_row)[0])
    alike = all(
        Fraction(row[output]) * Fraction(soc_row[pivot])
        == Fraction(row[pivot]) * Fraction(soc_row[output])
        for row in gain
        for output in used
    )
    if alike and len(used) > 1:
        return Loop(mode, (best_line(mode, soc_row, limit),), gain[:, [pivot]] / soc_row[pivot])
    units = np.array([rising_unit(mode, int(output)) for output in used])
    return Loop(mode, tuple(best_line(mode, unit, limit) for unit in units), gain @ units.T)
