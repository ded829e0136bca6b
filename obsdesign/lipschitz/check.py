"""The verifier of a general model's table; docs/general-models-proof.md has the argument.

It is an induction over the samples. While every error is within its limit, the guards pass, the
rounding is within its budget and each gain meets only the regions that it was checked against. The
radius then keeps to its recursion, which keeps the next errors within their limits.
"""

from dataclasses import dataclass, field
from fractions import Fraction
from itertools import pairwise, permutations
from typing import Any

import numpy as np

from obsdesign.lipschitz import bounds, sentences
from obsdesign.lipschitz.contraction import GainCertificate as GainCertificate
from obsdesign.lipschitz.table import SystemTable
from obsdesign.proof.exact import is_positive_definite, is_semidefinite, matrix, rational
from obsdesign.proof.ledger import Ledger
from obsdesign.proof.verdict import BaseVerdict, Caution, run_checks

_LARGEST_RESULT = 1e37  # so that no sum in a step overflows float32


@dataclass(frozen=True)
class SystemVerdict(BaseVerdict[SystemTable]):
    """`error_bounds` hold from `settling_time_s` on, and `error_limits` always; both by name."""

    error_bounds: dict[str, float] = field(default_factory=dict)
    error_limits: dict[str, float] = field(default_factory=dict)
    dwell_time_s: float | None = None
    radii: bounds.Radii | None = field(default=None, repr=False)

    def lines(self) -> list[str]:
        return [sentences.state_limits(self.table)]

    def cautions(self) -> list[Caution]:
        return [
            Caution(
                f"The bound on {state.name} says little.",
                "The middle of its range is never further off than that.",
            )
            for state in self.table.model.states
            if self.error_bounds.get(state.name, 0.0) >= state.width / 2
        ]

    def figures(self) -> dict[str, Any]:
        names = ("error_bounds", "error_limits", "dwell_time_s")
        return {name: getattr(self, name) for name in names}


def verify(table: SystemTable) -> SystemVerdict:
    radii, checks = run_checks(table, _prove)
    if radii is None:
        return SystemVerdict.refuted(table, checks)
    model, claim = table.model, table.claim
    names = [state.name for state in model.states]
    return SystemVerdict(
        table,
        checks,
        verified=True,
        settling_time_s=table.settling_time_s,
        summary=sentences.state_claim(table),
        assumptions=tuple(sentences.list_assumptions(table)),
        error_bounds=dict(zip(names, claim.error_bounds, strict=True)),
        error_limits=dict(zip(names, claim.error_limits, strict=True)),
        dwell_time_s=min(m.dwell_samples for m in table.observer.regions) * model.sample_time_s,
        radii=radii,
    )


def _prove(table: SystemTable, ledger: Ledger) -> bounds.Radii | None:
    _check_thresholds(table, ledger)
    _check_guards(table, ledger)
    _check_matrices(table, ledger)
    if not ledger.clean:
        return None
    _check_contraction(table, ledger)
    radii = bounds.find_radii(table.model, table.observer, table.proof)
    detail = "the shortest stay must take off more than a switch can add"
    if not ledger.require("dwell time", "table", radii.fading < 1, detail):
        return None
    claim = table.claim
    always, settled = radii.errors_from(0), radii.errors_from(claim.settling_samples)
    for index, state in enumerate(table.model.states):
        limit = ("its limit", claim.error_limits[index])
        ledger.at_most("error limit", state.name, ("the error at any time", always[index]), limit)
        if state.margin is not None:
            ledger.at_most("margin", state.name, limit, ("the model's margin", state.margin))
        bound = ("the claim", claim.error_bounds[index])
        ledger.at_most("claim", state.name, ("the settled error", settled[index]), bound)
    return radii


def _check_thresholds(table: SystemTable, ledger: Ledger) -> None:
    modes = table.observer.regions
    joined = all(before.enter[1] == after.enter[0] for before, after in pairwise(modes))
    ledger.require("thresholds", "table", joined, "the spans to enter must join")
    for number, mode in enumerate(modes, start=1):
        nested = mode.leave[0] <= mode.enter[0] < mode.enter[1] <= mode.leave[1]
        detail = "the span to enter must rise, and lie within the span to leave"
        ledger.require("thresholds", f"region {number}", nested, detail)


def _check_guards(table: SystemTable, ledger: Ledger) -> None:
    model, observer = table.model, table.observer
    beyond, innovations = bounds.guard_needs(model, table.claim.error_limits)
    for state, need, (low, high) in zip(
        model.states, beyond.tolist(), observer.plausible_states, strict=True
    ):
        room = min(
            Fraction(state.range[0]) - Fraction(low), Fraction(high) - Fraction(state.range[1])
        )
        needed = ("a prediction's distance from the range", need)
        ledger.at_most("guards", state.name, needed, ("what is plausible", room))
    for output, need, limit in zip(
        model.outputs, innovations.tolist(), observer.innovation_limits, strict=True
    ):
        ledger.at_most("guards", output.name, ("the innovation", need), ("its limit", limit))
    gains = np.abs([mode.gain for mode in observer.regions])
    largest = float((gains @ np.abs(observer.innovation_limits)).max())
    detail = "no correction may overflow float32"
    ledger.require("guards", "table", largest <= _LARGEST_RESULT, detail)


def _check_matrices(table: SystemTable, ledger: Ledger) -> None:
    matrices = [matrix(evidence.lyapunov) for evidence in table.proof.regions]
    for number, lyapunov in enumerate(matrices, start=1):
        detail = "P must be symmetric and positive definite"
        ledger.require(
            "Lyapunov matrix", f"region {number}", is_positive_definite(lyapunov), detail
        )
    # An estimate may pass over regions in one step, so every pair counts.
    squared = rational(table.proof.jump) ** 2
    holds = all(is_semidefinite(old * squared - new) for old, new in permutations(matrices, 2))
    detail = f"no switch may multiply the radius by more than {table.proof.jump:.6g}"
    ledger.require("jump", "table", holds, detail)


def _check_contraction(table: SystemTable, ledger: Ledger) -> None:
    model, modes, proof = table.model, table.observer.regions, table.proof
    limit = abs(table.claim.error_limits[model.scheduled])
    for index, (mode, evidence) in enumerate(zip(modes, proof.regions, strict=True)):
        reached = bounds.reached_regions(model, modes, index, limit)
        certificate = GainCertificate(
            model.system_over(reached),
            np.array(mode.gain),
            proof.decay_rate_per_s,
            np.array(evidence.lyapunov),
            evidence.multipliers,
        )
        detail = (
            f"the radius must fall at {proof.decay_rate_per_s:.6g}/s within the bounds of "
            f"{sentences.name_regions(reached)}"
        )
        ledger.require("contraction", f"region {index + 1}", certificate.verify(), detail)
