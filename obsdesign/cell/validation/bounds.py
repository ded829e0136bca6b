"""The bounds themselves, by replays against the reference."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from obsdesign.cell.replay import CellReplayer, Replay
from obsdesign.cell.table import GainTable
from obsdesign.cell.validation.findings import Finding, judged, not_tested, share, worst_row
from obsdesign.cell.validation.samples import Samples
from obsdesign.core.arrays import Array
from obsdesign.core.family import ReplayRequest
from obsdesign.core.formats import duration, points
from obsdesign.runtime.flags import CONTRADICTION, UNPROVED

_TOO_VAGUE = "The true SOC is known no better than the bound."
_MEND = (
    "Mend the broken premises. If there is none, check the reference, and validate again with a "
    "smaller reference error to see which premise is the cause."
)


def replays(table: GainTable, samples: Samples) -> dict[str, Replay]:
    """By its start: the usual run, then from the lowest and highest estimate the claim allows."""
    soc = float(np.clip(samples.soc[0], 0, 1))
    starts: list[float | None] = [None, 0.0, 1.0]
    if not table.covers_any_start:
        reach = max(0.0, table.claim.initial_soc_error - samples.soc_range.half_width[0])
        starts = [soc, max(0.0, soc - reach), min(1.0, soc + reach)]
    # The checks here say more about the reference than a replay's notes do.
    log = replace(samples.log, reference_soc=None)
    return {
        "" if start is None else f" The first estimate was {start:.3g}.": CellReplayer(
            table, ReplayRequest(log, start)
        ).result()
        for start in starts
    }


def outside_interval(samples: Samples, replay: Replay) -> Array:
    """How far the true SOC must lie outside the observer's interval; NaN where none is proved."""
    low, high = np.clip(samples.soc_range, 0, 1)
    excess = np.maximum(replay.soc_low - high, low - replay.soc_high)
    return np.where(replay.flags & UNPROVED == 0, excess, np.nan)


def check_bounds(table: GainTable, samples: Samples, replay: Replay) -> Iterator[Finding]:
    claim = table.claim
    if claim.soc_error_bound is None or claim.settling_time_s is None:
        reason = "The table claims only convergence with no error at all, which no log can show."
        yield not_tested(samples, "fixed claim", reason)
        return
    yield _contradictions(samples, replay)
    yield _running_bound(samples, replay)
    yield _claim(samples, replay, "fixed claim", claim.soc_error_bound, claim.settling_time_s)
    if general := claim.without_full_charge:
        check = "claim without full charge"
        yield _claim(samples, replay, check, general.soc_error_bound, general.settling_time_s)


def _contradictions(samples: Samples, replay: Replay) -> Finding:
    flagged = replay.flags & CONTRADICTION != 0
    detail = "The observer flags no contradiction."
    if flagged.any():
        detail = "The observer flags a contradiction: no cell within the premises reads like this."
    mend = "Mend the broken premises. If there is none, raise the bound that is most used."
    return judged(samples, "consistency", flagged.astype(float), "flags", detail=detail, mend=mend)


def _running_bound(samples: Samples, replay: Replay) -> Finding:
    excess, bound = outside_interval(samples, replay), replay.soc_error_bound
    proved = np.isfinite(excess)
    if not proved.any():
        return not_tested(samples, "running bound", "The observer proves no bound on this log.")
    used = np.where(proved, share(np.abs(samples.soc_range.distance(replay.soc)), bound), np.nan)
    detail = f"Its median is {100 * np.median(bound[proved]):.3g} points"
    if not proved.all():
        detail += f", on the {np.count_nonzero(proved)} of {len(proved)} samples that have one"
    if np.nanmax(excess) > 0:
        # The interval's nearer end may be far closer to the estimate than the bound is.
        used = 1 + excess / np.maximum(bound, samples.reference_error)
        row = worst_row(used)
        detail = (
            f"The reference lies {100 * excess[row]:.3g} points outside the observer's "
            f"{replay.soc_low[row]:.3f} to {replay.soc_high[row]:.3f}"
        )
    elif (samples.soc_range.half_width >= bound)[proved].all():
        return not_tested(samples, "running bound", _TOO_VAGUE)
    detail += "."
    return judged(samples, "running bound", excess, "SOC", detail=detail, mend=_MEND, used=used)


def _claim(samples: Samples, replay: Replay, check: str, bound: float, from_s: float) -> Finding:
    settled = samples.elapsed_s >= from_s
    if not settled.any():
        return not_tested(samples, check, f"The log ends before it starts, at {duration(from_s)}.")
    error = np.where(settled, np.abs(samples.soc_range.distance(replay.soc)), np.nan)
    if np.nanmax(error) <= bound <= samples.soc_range.half_width[settled].min():
        return not_tested(samples, check, _TOO_VAGUE)
    peak = np.abs(samples.soc - replay.soc)[settled].max()
    detail = (
        f"From {duration(from_s)} on, the estimate is up to {100 * peak:.3g} points from the "
        f"reference; the bound is {points(bound)}."
    )
    used = share(error, bound)
    return judged(samples, check, error - bound, "SOC", detail=detail, mend=_MEND, used=used)
