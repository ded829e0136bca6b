"""Round a solution to a table, and state the claim that it supports."""

import math
from collections.abc import Sequence
from itertools import permutations

import numpy as np
from scipy.linalg import eigvalsh

from obsdesign.core.arrays import Array
from obsdesign.core.formats import round_up
from obsdesign.core.rounding import float32_above, float32_below, float32_outward
from obsdesign.lipschitz import bounds
from obsdesign.lipschitz.contraction import GainCertificate
from obsdesign.lipschitz.model import SystemModel, SystemSpec
from obsdesign.lipschitz.table import (
    SystemClaim,
    SystemEvidence,
    SystemMode,
    SystemProof,
    SystemTable,
    SystemTables,
)
from obsdesign.proof.table import FORMAT, FORMAT_VERSION, Origin
from obsdesign.version import __version__

_HYSTERESIS_SHARE = 0.1  # of the narrowest region
_LEFT_AFTER_A_STAY = 0.25  # of the radius at one entry, at the next
_SETTLED = 1.1  # the claim, as a multiple of what the errors tend to
_ROOM = 1.001
_NOISE = 1e-9  # of a first error, in one step


def hysteresis_of(spec: SystemSpec) -> float:
    if spec.design.hysteresis is not None:
        return spec.design.hysteresis
    return _HYSTERESIS_SHARE * min(r.range[1] - r.range[0] for r in spec.system.regions)


def dwell_for(model: SystemModel, rate_per_s: float, jump: float) -> int:
    """In samples. A longer stay tightens the bound, but each gain must serve more regions."""
    if jump == 1:
        return 0
    return math.ceil(math.log(jump / _LEFT_AFTER_A_STAY) / (rate_per_s * model.sample_time_s))


def settled_radius_for(jump: float) -> float:
    """What switches with that dwell time make of the radius 1."""
    return (jump - _LEFT_AFTER_A_STAY) / (1 - _LEFT_AFTER_A_STAY)


def list_modes(spec: SystemSpec, dwell_samples: int, gains: Sequence[Array]) -> list[SystemMode]:
    gap = hysteresis_of(spec)
    return [
        SystemMode(
            enter=region.range,
            leave=(region.range[0] - gap, region.range[1] + gap),
            dwell_samples=dwell_samples,
            gain=gain.tolist(),
        )
        for region, gain in zip(spec.system.regions, gains, strict=True)
    ]


def build_table(
    spec: SystemSpec, certificates: Sequence[GainCertificate], planned_limits: Array
) -> SystemTable:
    """It has not been verified."""
    model, rate_per_s = spec.system, certificates[0].decay_rate_per_s
    proof = SystemProof(
        decay_rate_per_s=rate_per_s,
        jump=_jump([certificate.lyapunov for certificate in certificates]),
        regions=[
            SystemEvidence(lyapunov=item.lyapunov.tolist(), multipliers=item.multipliers)
            for item in certificates
        ],
    )
    gains = [_cleaned(model, certificate.gain) for certificate in certificates]
    modes = list_modes(spec, dwell_for(model, rate_per_s, proof.jump), gains)
    # The guards rest on the limits, and the limits, through the rounding, on the guards.
    radii = bounds.find_radii(model, _guarded(model, modes, planned_limits.tolist()), proof)
    limits = [_stated(_ROOM * error) for error in radii.errors_from(0)]
    observer = _guarded(model, modes, limits)
    origin = Origin(
        generator=f"obsdesign {__version__}",
        method=spec.design.method,
        solvers=certificates[0].solvers,
        notes=(),
    )
    return SystemTable(
        format=FORMAT,
        format_version=FORMAT_VERSION,
        family="system",
        name=spec.name,
        origin=origin,
        claim=_claim(bounds.find_radii(model, observer, proof), limits),
        model=model,
        observer=observer,
        proof=proof,
    )


def _cleaned(model: SystemModel, gain: Array) -> Array:
    """Without the solver's noise: entries that would hardly move their state are zero."""
    first_errors = [state.first_error for state in model.states]
    moves = np.abs(gain) * bounds.guard_needs(model, first_errors)[1]
    return np.where(moves < _NOISE * np.array(first_errors)[:, None], 0.0, gain)


def _jump(matrices: Sequence[Array]) -> float:
    if all((other == matrices[0]).all() for other in matrices):
        return 1.0
    squared = max(eigvalsh(new, old)[-1] for old, new in permutations(matrices, 2))
    return round_up(math.sqrt(squared) * (1 + 1e-6), 5)


def _stated(error: float) -> float:
    """The float32 just under three digits, so that a sentence can round it up to those."""
    return float32_below(round_up(error * (1 + 1e-6)))


def _guarded(model: SystemModel, modes: list[SystemMode], limits: list[float]) -> SystemTables:
    beyond, innovations = (_ROOM * need for need in bounds.guard_needs(model, limits))
    return SystemTables(
        regions=modes,
        plausible_states=[
            float32_outward(state.range[0] - room, state.range[1] + room)
            for state, room in zip(model.states, beyond.tolist(), strict=True)
        ],
        innovation_limits=[float32_above(need) for need in innovations.tolist()],
    )


def _claim(radii: bounds.Radii, limits: list[float]) -> SystemClaim:
    samples = 0
    if radii.first > _SETTLED * radii.settled:
        share = (_SETTLED - 1) * radii.settled / (radii.first - radii.settled)
        samples = math.ceil(np.log(share) / np.log(radii.fading))
    errors = [_stated(error) for error in radii.errors_from(samples)]
    return SystemClaim(error_bounds=errors, error_limits=limits, settling_samples=samples)
