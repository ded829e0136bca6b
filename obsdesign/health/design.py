"""From a health spec to a verified table."""

import math
from dataclasses import dataclass
from itertools import product

import numpy as np

from obsdesign.cell.table import GainTable
from obsdesign.core.errors import InputError, NoCertificateError
from obsdesign.core.family import Progress
from obsdesign.core.formats import duration, points, round_down, round_up
from obsdesign.health import gains
from obsdesign.health.advice import USUAL_SHARE, advise
from obsdesign.health.check import verify
from obsdesign.health.pulses import Trial, try_pulses, try_steps
from obsdesign.health.sentences import doubt_assumed_soc
from obsdesign.health.simulation import usual_pulse_s
from obsdesign.health.spec import HealthModel, HealthSpec
from obsdesign.health.step_design import plain_model, with_steps
from obsdesign.health.table import HealthClaim, HealthTable, HealthTables
from obsdesign.model.lookup import build_lookup
from obsdesign.proof.table import FORMAT, Origin
from obsdesign.proof.table_file import table_of
from obsdesign.version import __version__

_MARGIN = 1.75  # real drives excite less than a steady train of pulses
_STEP_MARGIN = 1.25
_LIGHT_SHARES = (0.25, 0.1)  # a heavy load can hide the SOC, and so the new cell's resistance
_FILTERS = (0.125, 0.25, 0.5, 1.0)  # in the trial's pulses
_RANGE_SHARES = (0.0, 0.003, 0.01, 0.02, 0.04, 0.08, 0.15, 0.3)
_LEAST_MEMORY_S, _PULSES_IN_MEMORY, _MOST_MEMORY_SAMPLES = 600.0, 60, 100_000


@dataclass(frozen=True)
class _Candidate:
    tables: HealthTables
    claim: HealthClaim
    trial: Trial
    filter_s: float


def design(spec: HealthSpec, progress: Progress) -> HealthTable:
    """Choose the filter that makes pulses most exciting, and the bound to claim."""
    model, memory_s = _with_soc_tolerance(spec), _memory_s(spec)
    progress("Choosing the filter")
    try:
        with np.errstate(over="raise"):
            best = _best_filter(spec, plain_model(model) if model.by_steps else model, memory_s)
            tables = with_steps(model, best.tables) if model.by_steps else best.tables
    except ArithmeticError:
        raise NoCertificateError(
            "The errors are too large for any finite bound; check [errors], [tolerances] and "
            "operation.temperature_range_c."
        ) from None
    claim, floor = best.claim, tables.doubts.ratio
    if tables.steps:
        bound, note = _choose_step_bound(spec, model, tables)
        claim = HealthClaim(**dict.fromkeys(HealthClaim.model_fields))
        floor = tables.steps.error.ratio_rounding
    else:
        bound, note = _choose_bound(spec, model, best)
    required = None if bound is None else gains.above(1 / (bound - floor) + 1e-9)
    notes = [f"Regressor filter {best.filter_s:g} s, memory {memory_s:g} s.", note]
    if not model.uses_temperature:
        notes.append(
            "No table of the cell varies with temperature, so there is no temperature term."
        )
    if spec.design is not None:
        notes.append("[design] holds a single cell's wishes, and is not used.")
    notes += doubt_assumed_soc(model)
    table = HealthTable(
        format=FORMAT,
        format_version=2 if model.by_steps else 1,
        family="health",
        name=spec.name,
        origin=Origin(
            generator=f"obsdesign {__version__}",
            method="steps" if model.by_steps else "adaptive",
            solvers=(),
            notes=tuple(notes),
        ),
        claim=gains.revised(claim, resistance_error_bound=bound),
        model=model,
        observer=gains.revised(tables, required_excitation=required),
    )
    progress("Verifying")
    verify(table).require()
    return table


def _with_soc_tolerance(spec: HealthSpec) -> HealthModel:
    """The model, with the resistance tolerance of the SOC table that the spec names."""
    model, path = spec.model, spec.health.soc_table
    if path is None:
        return model
    try:
        watched = table_of(
            GainTable,
            path,
            lambda name: f"{path} is of the {name} family; name a single cell's table.",
        )
    except InputError as error:
        raise InputError(f"health.soc_table: {error}") from None
    where = f"health.soc_table: {path}"
    theirs, tolerance = watched.model.cell, watched.model.tolerances.resistance
    if (theirs.r0_ohm, theirs.rc) != (model.cell.r0_ohm, model.cell.rc):
        raise InputError(f"{where} has another r0_ohm or rc; give both designs the same circuit.")
    if not tolerance:
        raise InputError(
            f"{where} allows for no change of resistance, so any ageing voids it; design it again "
            "with tolerances.resistance."
        )
    if model.tolerances.resistance not in (0, tolerance):
        raise InputError(
            f"{where} assumes a resistance tolerance of {tolerance:g}, but tolerances.resistance "
            f"is {model.tolerances.resistance:g}; remove one of the two keys."
        )
    return gains.revised(model, tolerances=gains.revised(model.tolerances, resistance=tolerance))


def _memory_s(spec: HealthSpec) -> float:
    health, step_s = spec.health, spec.operation.sample_time_s
    longest_s = _MOST_MEMORY_SAMPLES * step_s
    usual_s = max(_LEAST_MEMORY_S, _PULSES_IN_MEMORY * usual_pulse_s(spec))
    memory_s = health.memory_s or min(usual_s, longest_s)
    if not 10 * step_s <= memory_s <= longest_s:
        raise InputError(
            f"health.memory_s: give from {10 * step_s:g} to {longest_s:g} s at this sample time."
        )
    if (health.filter_s or 0) > memory_s / 4:
        raise InputError(
            f"health.filter_s: give at most a quarter of the memory, {memory_s / 4:g} s."
        )
    return memory_s


def _best_filter(spec: HealthSpec, model: HealthModel, memory_s: float) -> _Candidate:
    pulse_s, lookup = usual_pulse_s(model), build_lookup(model)
    usual_s = sorted({min(share * pulse_s, memory_s / 4) for share in _FILTERS})
    candidates = []
    for filter_s in [spec.health.filter_s] if spec.health.filter_s else usual_s:
        tables, claim = gains.build(model, lookup, memory_s=memory_s, filter_s=filter_s)
        tables = _with_range_weights(
            tables, try_pulses(model, tables, claim.warm_up_s or 0.0, USUAL_SHARE)
        )
        trial = try_pulses(model, tables, claim.warm_up_s or 0.0, USUAL_SHARE)
        candidates.append(_Candidate(tables, claim, trial, filter_s))
    return max(candidates, key=lambda candidate: candidate.trial.settled)


def _with_range_weights(tables: HealthTables, trial: Trial) -> HealthTables:
    """How far the bound leans on each factor's range, for such pulses. Any weights are sound."""
    adaptation = tables.adaptation
    weights, new = np.array(adaptation.ratio_weights), np.array(adaptation.new_factors)
    reaches = np.abs(np.transpose(adaptation.factor_ranges) - new).max(axis=0)

    def spread(shares: tuple[float, ...]) -> float:
        stiff = trial.information + np.diag(shares / reaches**2 + 1e-9)
        return float(weights @ np.linalg.solve(stiff, weights) * (1 + sum(shares)))

    # R0 is left to the data, or the bound would be that of its range.
    shares = min(product([0.0], _RANGE_SHARES, _RANGE_SHARES), key=spread)
    adaptation = gains.revised(adaptation, range_weights=(shares / reaches**2).tolist())
    return gains.revised(tables, adaptation=adaptation)


def _choose_bound(
    spec: HealthSpec, model: HealthModel, best: _Candidate
) -> tuple[float | None, str]:
    """The resistance error to claim, if one is within reach, and a note on what it takes."""
    adaptation, floor = best.tables.adaptation, best.tables.doubts.ratio
    halves = np.ptp(adaptation.factor_ranges, axis=1) / 2
    blind = float(np.abs(adaptation.ratio_weights) @ halves)
    loosest = floor + 0.9 * blind
    wanted = spec.health.resistance_error
    strongest = try_pulses(model, best.tables, best.claim.warm_up_s or 0.0, 1.0)
    for trial in (best.trial, strongest):
        bound = min(wanted or round_up(floor + _MARGIN / trial.settled, 2), round_up(loosest, 2))
        if floor + 1 / trial.settled < bound < floor + blind:
            low_a, high_a = trial.currents_a
            return bound, (
                f"Pulses between {low_a:g} and {high_a:g} A give an excitation of "
                f"{trial.settled:.3g} in simulation, and enough of it after "
                f"{duration(trial.time_to_s(1 / (bound - floor)))}."
            )
    return _out_of_reach(spec, model, best.tables, floor + 1 / strongest.settled)


def _choose_step_bound(
    spec: HealthSpec, model: HealthModel, tables: HealthTables
) -> tuple[float | None, str]:
    """Likewise by steps. The ends widen with the resistance, so a worn-out cell is tried."""
    low, high = model.health.resistance_range
    loosest, least = round_down(0.45 * (high - low), 2), math.inf
    for share in (USUAL_SHARE, 1.0, *_LIGHT_SHARES):
        trial = try_steps(model, tables, share)
        proved = 1 / trial.settled
        least = min(least, proved)
        bound = min(spec.health.resistance_error or round_up(_STEP_MARGIN * proved, 2), loosest)
        if 1.001 * proved < bound:
            low_a, high_a = trial.currents_a
            return bound, (
                f"In simulation, pulses between {low_a:g} and {high_a:g} A prove a cell at its end "
                f"of life to within {points(proved)}, and the claim after "
                f"{duration(trial.time_to_s(1 / bound))}."
            )
    return _out_of_reach(spec, model, tables, least)


def _out_of_reach(
    spec: HealthSpec, model: HealthModel, tables: HealthTables, proved: float
) -> tuple[None, str]:
    reason = (
        "Even pulses between the current limits prove the resistance only to within "
        f"{points(proved)}. {advise(model, tables)}"
    )
    if (wanted := spec.health.resistance_error) is not None:
        raise NoCertificateError(f"health.resistance_error = {wanted:g} is out of reach. {reason}")
    return None, reason
