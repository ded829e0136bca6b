"""Stress and replay results. They can contradict a claim, but never prove one."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from obsdesign.cell.check import Verdict
from obsdesign.core.arrays import Array
from obsdesign.core.formats import duration
from obsdesign.reports.document import Block, Heading, Notice, Paragraph, Picture, Table
from obsdesign.reports.plots import runs, style
from obsdesign.reports.wording import bound_points, count, plain_points

if TYPE_CHECKING:
    from obsdesign.cell.replay import Replay
    from obsdesign.cell.stress import StressResult
    from obsdesign.reports.certificate import Evidence

CellEvidence: TypeAlias = "Evidence[Replay, StressResult]"


def _errors(replay: "Replay") -> Array:
    """NaN where the log has no reference."""
    reference = np.nan if replay.reference_soc is None else replay.reference_soc
    return np.asarray(np.abs(replay.soc - reference))


def _settled_errors(verdict: Verdict, replay: "Replay") -> Array:
    errors = _errors(replay)[replay.time_s - replay.time_s[0] >= (verdict.settling_time_s or 0.0)]
    return np.asarray(errors[np.isfinite(errors)])


def contradictions(verdict: Verdict, evidence: CellEvidence) -> list[Block]:
    """What a reviewer must see on the first screen."""
    notices: list[Block] = []
    for name, replay in evidence.replays:
        claimed = np.inf if verdict.soc_error_bound is None else verdict.soc_error_bound
        if (_settled_errors(verdict, replay) > claimed).any() or _outside(replay):
            text = (
                f"In {name} the estimate is further from the reference than the bound allows. "
                "That run does not meet the assumptions, or its reference is wrong."
            )
            notices.append(Notice("bad", "A replay left the bound.", text))
    return notices


def _outside(replay: "Replay") -> int:
    reference = np.clip(np.nan if replay.reference_soc is None else replay.reference_soc, 0, 1)
    return int((np.maximum(replay.soc_low - reference, reference - replay.soc_high) > 1e-4).sum())


def stress_table(result: "StressResult") -> Table:
    rows = [
        ["outcome", "BROKEN: an error passed the bound" if result.broken else "no run broke it"],
        *_search_rows(result),
    ]
    if other := result.without_full_charge:
        rows += [[f"without full charges: {name}", text] for name, text in _search_rows(other)]
    return Table(["stress search", "result"], rows, words=(0, 1))


def _search_rows(result: "StressResult") -> list[list[str]]:
    rows = [
        ["runs", str(result.runs)],
        [
            f"worst error from {duration(result.settling_time_s)} on",
            f"{plain_points(result.worst_error)} points",
        ],
        ["bound", f"{bound_points(result.bound)} points"],
        ["worst case", result.describe_worst_case()],
    ]
    if result.premises_kept is False:
        rows.append(["premises about use", "no run could keep them, so the bound went untested"])
    return rows


def replay_rows(replay: "Replay") -> list[list[str]]:
    # It loads numba, which a design need not.
    from obsdesign.cell.interval_notes import capacity_of, span_of

    rows = [
        ["length", f"{count(len(replay.soc), 'row')}, {duration(float(np.ptp(replay.time_s)))}"],
        ["estimate", f"from {replay.soc[0]:.3f} to {replay.soc[-1]:.3f}"],
        ["running bound at the end", f"{bound_points(replay.soc_error_bound[-1])} points"],
        ["interval at the end", span_of(replay.soc_low[-1], replay.soc_high[-1])],
    ]
    rows.append(["switches of region", str(replay.switches)])
    if replay.shortest_stay_s is not None:
        rows.append(["shortest stay", f"{replay.shortest_stay_s:.6g} s"])
    if learnt := _capacities_ah(replay):
        rows.append(["capacity at the end", capacity_of(*(series[-1] for series in learnt))])
    if np.isfinite(_errors(replay)).any():
        rows.append(["rows outside the running bound", str(_outside(replay))])
    else:
        rows.append(["error", "unknown: the log has no reference SOC"])
    return rows + [["note", note] for note in replay.notes]


def _capacities_ah(replay: "Replay") -> list[Array]:
    """The estimate and both ends, or nothing."""
    columns = replay.capacity_ah, replay.capacity_low_ah, replay.capacity_high_ah
    return [column for column in columns if column is not None]


def replay_plots(replay: "Replay", estimates: Mapping[str, Array]) -> dict[str, style.Draw]:
    plots: dict[str, style.Draw] = {
        "soc": lambda ax: runs.draw_soc(ax, replay, estimates),
        "error": lambda ax: runs.draw_error(ax, replay, estimates),
    }
    if learnt := _capacities_ah(replay):
        plots["capacity"] = lambda ax: runs.draw_capacity(ax, replay, *learnt)
    return plots


def replay_picture(replay: "Replay", estimates: Mapping[str, Array], name: str) -> Picture:
    caption = (
        "The interval, from soc_low to soc_high, and the running bound are the runtime's own. The "
        "bound is 100 points where none is proved."
    )
    plots = list(replay_plots(replay, estimates).values())
    return style.stacked(name, caption, plots, 1.95 * len(plots))


def evidence_section(verdict: Verdict, evidence: CellEvidence) -> list[Block]:
    blocks: list[Block] = []
    if evidence.stress is not None:
        text = "Simulated cells with their errors at the stated limits, searched for the worst run."
        if verdict.soc_error_bound is None:
            text = "Simulated cells with no errors, as the claim assumes, searched for the worst."
        blocks += [Heading("Stress", 3), Paragraph(text), stress_table(evidence.stress)]
    for number, (name, replay) in enumerate(evidence.replays, start=1):
        rows, errors = replay_rows(replay), _errors(replay)
        start = f"from {duration(verdict.settling_time_s or 0.0)} on"
        if np.isfinite(errors).any():
            settled = _settled_errors(verdict, replay)
            rows[4:4] = [
                ["error over the whole log", _rms_and_peak(errors[np.isfinite(errors)])],
                [f"error {start}", _rms_and_peak(settled) if len(settled) else "log too short"],
            ]
        blocks += [
            Heading(f"Replay of {name}", 3),
            Table(["replay", "result"], rows, words=(0, 1)),
            replay_picture(replay, {"estimate": replay.soc}, f"replay-{number}"),
        ]
    return blocks


def _rms_and_peak(errors: Array) -> str:
    rms = float(np.sqrt(np.mean(errors**2)))
    return f"{plain_points(rms)} points RMS, {plain_points(errors.max())} at most"
