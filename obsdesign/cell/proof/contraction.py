"""In one step the error stays within its stage's running bound.

With SOC the only corrected state, that bound is on `|e_z|` and the conditions are scalar.
With RC gains it is on `sqrt(e' P e)`, which is at least `|e_z|`, and they are matrix inequalities.
"""

import math
from fractions import Fraction
from itertools import product

import numpy as np

from obsdesign.cell.proof.limits import Limits
from obsdesign.cell.proof.modes import Channel, Mode
from obsdesign.cell.table import BRIDGING_STAGE, GainTable, Stage
from obsdesign.model.budget import Budget
from obsdesign.model.enclosures import root
from obsdesign.proof import exact
from obsdesign.proof.ledger import Ledger


def check_lyapunov(table: GainTable, ledger: Ledger) -> None:
    """Each P is positive definite, and measures at least the SOC error."""
    matrices = all_matrices(table)
    soc_only = exact.diagonal([0.0] * (table.corrected_states - 1) + [1.0])
    for index, lyapunov in enumerate(matrices):
        where = "common P" if len(matrices) == 1 else f"P of region {index + 1}"
        if index == len(table.proof.lyapunov):
            where = "bridging P"
        definite = exact.is_positive_definite(lyapunov)
        if ledger.require(
            "Lyapunov matrix", where, definite, "it must be symmetric positive definite"
        ):
            covers = exact.is_semidefinite(lyapunov - soc_only)
            ledger.require("Lyapunov matrix", where, covers, "e'Pe must be at least e_z squared")


def check_scalar_step(mode: Mode, channels: list[Channel], stage: Stage, ledger: Ledger) -> None:
    """`|e+| <= target + (1 - rate) max(0, |e| - target)`, at both ends of the gain scale."""
    pulls = [sorted(c.direction[0] * slope for slope in c.slopes) for c in channels]
    least, most = (sum((pull[end] for pull in pulls), Fraction(0)) for end in (0, 1))
    noise = sum(abs(c.direction[0]) * c.disturbance for c in channels)
    for gain_scale in sorted({Fraction(stage.least_trust), Fraction(1)}):
        share = min(gain_scale * least, 2 - gain_scale * most)
        removed = ("the share of the error removed", share)
        ledger.at_most("contraction", mode.name, ("the stated rate", stage.envelope.rate), removed)
        added = ("the error added per step", gain_scale * noise + Fraction(mode.drift))
        allowed = ("the error removed at the target", share * Fraction(stage.envelope.target))
        ledger.at_most("disturbance", mode.name, added, allowed)


def check_matrix_step(
    table: GainTable, budget: Budget, mode: Mode, channels: list[Channel], ledger: Ledger
) -> None:
    """`V+ <= shrink^2 V + sum(t_j w_j^2)` at every corner of the slopes and the RC decays."""
    recursion = table.observer.stages[mode.stage].envelope
    lyapunov = lyapunov_of(table, mode)
    kept = 1 - Fraction(recursion.rate)
    shrink = kept
    if len(table.proof.lyapunov) > 1:
        dwell = table.observer.regions[mode.region].dwell_samples
        if not ledger.require("dwell time", mode.name, dwell > 0, "it must be a sample or more"):
            return
        # Each sample of the dwell pays for its part of the jump at the switch.
        shrink /= Fraction(root(table.proof.jump, dwell))
    multipliers = [Fraction(value) for value in mode.proof.multipliers]
    states = table.corrected_states
    allowance = exact.diagonal([0.0] * states + [*multipliers])
    embed = exact.matrix(np.eye(states, states + len(multipliers)).tolist())
    allowance += embed.transpose() * lyapunov * embed * exact.rational(shrink**2)
    pushes = [[-g * c.disturbance for g in c.direction] for c in channels]
    pushes += _state_pushes(budget, mode.drift)
    holds = True
    for decays, slopes in product(
        product(*budget.rc_decay), product(*(c.slopes for c in channels))
    ):
        rows = _diagonal([Fraction(decay) for decay in (*decays, 1.0)])
        for channel, slope in zip(channels, slopes, strict=True):
            seen = [-channel.voltage_weight] * (states - 1) + [slope]
            for row, gain in zip(rows, channel.direction, strict=True):
                row[:] = [value - gain * part for value, part in zip(row, seen, strict=True)]
        step = exact.matrix([*row, *(push[i] for push in pushes)] for i, row in enumerate(rows))
        holds = holds and exact.is_semidefinite(allowance - step.transpose() * lyapunov * step)
    detail = "e'Pe must shrink at the stated rate, and pay for a switch within the dwell time"
    ledger.require("contraction", mode.name, holds, detail)
    room = (1 - kept**2) * (Fraction(recursion.target) / Fraction(table.proof.jump)) ** 2
    total = ("the sum of the multipliers", sum(multipliers, Fraction(0)))
    ledger.at_most("disturbance", mode.name, total, ("what the target allows", room))


def pause_growth(table: GainTable, budget: Budget) -> float | None:
    """The most that a sample without correction adds to the running bound, if bounded."""
    drift = Limits(table, budget).drift
    if not table.observer.corrects_rc:
        return drift
    growths = [_pause_growth(table, budget, drift, matrix) for matrix in all_matrices(table)]
    bounded = [growth for growth in growths if growth is not None]
    return max(bounded) if len(bounded) == len(growths) else None


def _pause_growth(
    table: GainTable, budget: Budget, drift: float, lyapunov: exact.Exact
) -> float | None:
    jump = table.proof.jump
    *rc_sizes, _ = (push[i] for i, push in enumerate(_state_pushes(budget, drift)))
    soc_only = exact.diagonal([0.0] * len(rc_sizes) + [1.0])
    rise = Fraction(0)  # the most that the RC pushes can add to e'Pe, net of their decay
    for decays in product(*budget.rc_decay):
        step = exact.diagonal([*decays, 1.0])
        loss = lyapunov - step * lyapunov * step
        if not (exact.is_semidefinite(loss) and exact.is_positive_definite(loss + soc_only)):
            return None
        worst = lyapunov + lyapunov * step * (loss + soc_only).inv() * step * lyapunov
        for push in product(*((-size, size) for size in rc_sizes), (Fraction(0),)):
            rise = max(rise, exact.quadratic_form(worst, push))
    growth = exact.sqrt_above(exact.quadratic_form(lyapunov, [0.0] * len(rc_sizes) + [drift]))
    if rise > 0:  # sqrt(x^2 + rise) <= x + rise / 2x, and the bound never falls below `least`
        least = min(initial_error_bound(table), *(s.envelope.target for s in table.observer.stages))
        growth += float(rise) * jump / (2 * least) if least > 0 else math.inf
    return (1 + 1e-12) * jump * growth if growth < 1 else None


def initial_error_bound(table: GainTable) -> float:
    """The least valid first running bound: the worst corner of the first errors."""
    claim = table.claim
    soc_error = min(claim.initial_soc_error, table.model.largest_soc_error)
    if not table.observer.corrects_rc:
        return soc_error
    corners = list(product(*((-error, error) for error in claim.initial_rc_error_v), (soc_error,)))
    worst = max(exact.quadratic_form(p, corner) for p in all_matrices(table) for corner in corners)
    return exact.sqrt_above(worst * Fraction(table.proof.jump) ** 2)


def largest_innovations(table: GainTable, mode: Mode) -> list[float]:
    """Per output, the largest innovation that the assumptions allow in a mode."""
    largest = mode.secants.largest_rise + mode.output_errors
    if table.observer.corrects_rc:
        inverse = lyapunov_of(table, mode).inv()
        squared = exact.quadratic_form(inverse, [1.0] * (table.corrected_states - 1) + [0.0])
        largest[0] += exact.sqrt_above(squared) * table.observer.stages[mode.stage].envelope.limit
    return [float(value) * (1 + 1e-12) for value in largest]


def lyapunov_of(table: GainTable, mode: Mode) -> exact.Exact:
    matrices, bridging = table.proof.lyapunov, table.proof.bridging_lyapunov
    if bridging is not None and mode.stage == BRIDGING_STAGE:
        return exact.matrix(bridging)
    return exact.matrix(matrices[mode.region if len(matrices) > 1 else 0])


def all_matrices(table: GainTable) -> list[exact.Exact]:
    """The common or the regions' Lyapunov matrices, and then any bridging one."""
    matrices = [*table.proof.lyapunov, table.proof.bridging_lyapunov]
    return [exact.matrix(rows) for rows in matrices if rows is not None]


def _state_pushes(budget: Budget, drift: float) -> list[list[Fraction]]:
    """Per state, the largest error that one step of prediction adds to it, as a vector."""
    sizes = [
        (1 - Fraction(least)) * Fraction(settled_v)
        for (least, _), settled_v in zip(budget.rc_decay, budget.rc_settled_v, strict=True)
    ] + [Fraction(drift)]
    return _diagonal(sizes)


def _diagonal(values: list[Fraction]) -> list[list[Fraction]]:
    places = range(len(values))
    return [[values[i] if i == j else Fraction(0) for j in places] for i in places]
