"""The claim of a table with an interval, over SOC and over time."""

from typing import TYPE_CHECKING, Any

import numpy as np

from obsdesign.cell.proof.interval import IntervalProof
from obsdesign.cell.proof.interval_breakdown import IntervalBreakdown
from obsdesign.core.arrays import Array
from obsdesign.core.formats import duration, points
from obsdesign.reports.plots import style
from obsdesign.reports.plots.curves import draw_floor

if TYPE_CHECKING:
    from matplotlib.axes import Axes

HALF_WIDTH = "half width"
_TIMES = 6  # each costs a search for the widest overlap


def _claims(proof: IntervalProof) -> list[tuple[str, str, float, float]]:
    """Each claim's label, colour, bound and start."""
    general, claim = proof.general_claim, proof.table.claim
    claims = [("claim", style.RED, general.soc_error_bound, general.settling_time_s)]
    if proof.interval.full_charge:
        start_s = claim.settling_time_s or 0.0
        claims.append(("in service", style.GREEN, claim.soc_error_bound or 0.0, start_s))
    return claims


def draw_over_soc(ax: "Axes", breakdown: IntervalBreakdown) -> None:
    draw_floor(ax, breakdown.floor_curve)
    soc, half_width = breakdown.half_width_curve
    ax.plot(soc, 100 * half_width, color=style.BLUE, linewidth=1.6, label=HALF_WIDTH)
    for label, colour, bound, _ in _claims(breakdown.proof):
        ax.axhline(100 * bound, color=colour, linestyle="--", linewidth=1.2, label=label)
        style.make_room(ax, 100 * bound)
    style.legend(ax)


def half_width_over_time(proof: IntervalProof) -> tuple[Array, Array]:
    """Times, and what half the interval stays within from each on, with no full charge."""
    first_s = proof.budget.longest_step_s
    cut_s = proof.counting.longest_block_s * proof.light_blocks
    claim_s = max(first_s, proof.general_claim.settling_time_s)
    end_s = min(1e15, 4 * max(claim_s, proof.table.claim.settling_time_s or 0.0, cut_s))
    falling_s = np.linspace(cut_s, max(cut_s, min(claim_s, end_s)), _TIMES)
    times_s = np.unique([first_s, *falling_s, min(claim_s, end_s), end_s])
    half_widths = np.minimum(1.0, [proof.half_width_from(time_s) for time_s in times_s])
    return times_s, np.minimum.accumulate(half_widths)


def draw_over_time(ax: "Axes", breakdown: IntervalBreakdown) -> None:
    times_s, half_widths = half_width_over_time(breakdown.proof)
    # The bound never rises, so steps stay on the safe side of it.
    ax.plot(times_s, 100 * half_widths, drawstyle="steps-post", color=style.BLUE, label=HALF_WIDTH)
    claims = _claims(breakdown.proof)
    for label, colour, bound, start_s in claims:
        corner = [max(times_s[0], start_s), times_s[-1]], [100 * bound] * 2
        ax.plot(*corner, "o--", markevery=[0], ms=4, color=colour, lw=1.2, label=label)
        ax.axhline(100 * bound, color=colour, linestyle=":", linewidth=0.6)
        text, above = f"{points(bound)} from {duration(start_s)}", half_widths[0] < bound
        place: dict[str, Any] = {"textcoords": "offset points", "va": "bottom" if above else "top"}
        ax.annotate(text, (times_s[0], 100 * bound), (4, 3 if above else -3), color=colour, **place)
    bounds = [bound for _, _, bound, _ in claims]
    top = max(1.3 * half_widths[0], 1.8 * max(bounds))
    style.log_errors(ax, max(55 * min(half_widths[-1], *bounds), 1e-4), 100 * top)
    style.log_times(ax, times_s[0], times_s[-1])
    ax.set_xlabel("time since the start")
    style.legend(ax)
