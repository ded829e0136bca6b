"""What holds while one gain is active: the slope bounds and the size of the disturbances."""

from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from obsdesign.cell.proof.limits import Limits
from obsdesign.cell.proof.secants import Secants, find_secants, held_estimates
from obsdesign.cell.proof.size import require_checkable
from obsdesign.cell.table import GainTable, ModeProof, SlopeBound
from obsdesign.core.arrays import Array
from obsdesign.model.budget import Budget
from obsdesign.proof.ledger import Ledger


@dataclass(frozen=True)
class Mode:
    """One gain in one stage, temperature band and region, with the slopes and errors there."""

    stage: int
    band: int
    region: int
    name: str
    gain: tuple[tuple[float, ...], ...]
    proof: ModeProof
    secants: Secants
    currents_a: tuple[float, float]
    output_errors: Array
    drift: float


@dataclass(frozen=True)
class Channel:
    """One scalar correction: `direction * (s e_z - voltage_weight * sum(e_rc) + w)`."""

    direction: list[Fraction]
    slopes: tuple[Fraction, Fraction]
    voltage_weight: Fraction
    disturbance: Fraction  # bounds |w|


def each_mode(table: GainTable, budget: Budget) -> Iterator[Mode]:
    """Every mode that can apply a correction while the error is within its stage's limit."""
    require_checkable(table)
    observer = table.observer
    limits = Limits(table, budget)
    currents_a = limits.correcting_currents_a
    peak_a = max(map(abs, currents_a))
    spans = [held_estimates(r.leave, clamped=not observer.corrects_rc) for r in observer.regions]
    elapsed, drift = 0, limits.correcting_drift
    for index, stage in enumerate(observer.stages):
        first_a = table.claim.initial_polarisation_a or ()
        startup_v = budget.polarisation_transient_v(first_a, elapsed)
        if not observer.corrects_rc:
            startup_v += budget.rc_transient_v(table.claim.initial_rc_error_v, elapsed)
        elapsed += stage.samples or 0
        for band in range(observer.lookup.bands):
            for region, (low, high) in enumerate(spans):
                secants = find_secants(budget, band, (low, high), stage.envelope.limit, currents_a)
                if secants is None or region in stage.counting_regions:
                    continue
                errors = budget.output_errors(
                    band, secants.true_span, peak_a, with_rc=not observer.corrects_rc
                )
                errors[0] += startup_v
                name = mode_name(table, index, band, region)
                gain, proof = stage.gains[band][region], table.proof.modes[index][band][region]
                yield Mode(
                    index, band, region, name, gain, proof, secants, currents_a, errors, drift
                )


def mode_name(table: GainTable, stage: int, band: int, region: int) -> str:
    name = f"stage {stage + 1}, region {region + 1}"
    if table.observer.lookup.bands > 1:
        name += f", temperature band {band + 1}"
    return name


def check_slopes(mode: Mode, ledger: Ledger) -> None:
    """Recompute each slope bound from the curves."""
    for bound in mode.proof.slopes:
        weights, secants = np.array(bound.weights), mode.secants
        if not bound.low <= bound.high:
            ledger.at_most("slope bound", mode.name, ("low", bound.low), ("high", bound.high))
        elif bound.residual == 0:
            low, high = secants.slope_range(weights)
            ledger.at_most("slope bound", mode.name, ("low", bound.low), ("the least slope", low))
            ledger.at_most("slope bound", mode.name, ("the top slope", high), ("high", bound.high))
        else:
            excess = secants.excess(weights, bound.low, bound.high)
            worst = int(np.argmax(excess))
            place = (
                f"true SOC {secants.true_soc[worst]:.4f}, estimate {secants.estimate[worst]:.4f}"
            )
            needed = (f"the curves' excess at {place}", float(excess[worst]))
            ledger.at_most("slope bound", mode.name, needed, ("the residual", bound.residual))


def split_gain(mode: Mode, ledger: Ledger) -> list[Channel] | None:
    """Write the gain exactly as one direction per slope bound, times that bound's weights."""
    channels = [_channel(mode, bound) for bound in mode.proof.slopes]
    pairs = list(zip(channels, mode.proof.slopes, strict=True))
    exact = all(
        value == sum(c.direction[state] * Fraction(bound.weights[output]) for c, bound in pairs)
        for state, row in enumerate(mode.gain)
        for output, value in enumerate(row)
    )
    if not exact:
        ledger.require(
            "gain", mode.name, False, "it must weight the outputs as its slope bounds do"
        )
    return channels if exact else None


def _channel(mode: Mode, bound: SlopeBound) -> Channel:
    weights = [Fraction(weight) for weight in bound.weights]
    pivot = next((output for output, weight in enumerate(weights) if weight), None)
    noise = sum(abs(w) * Fraction(e) for w, e in zip(weights, mode.output_errors, strict=True))
    return Channel(
        direction=[
            Fraction(0) if pivot is None else Fraction(row[pivot]) / weights[pivot]
            for row in mode.gain
        ],
        slopes=(Fraction(bound.low), Fraction(bound.high)),
        voltage_weight=weights[0],
        disturbance=abs(Fraction(bound.residual)) + noise,
    )
