"""What each kind of check shows, and the margins of those that are made for each gain."""

import re
from collections import defaultdict
from typing import Any

from obsdesign.cell.check import Verdict
from obsdesign.proof.verdict import BaseVerdict
from obsdesign.reports.document import Block, Paragraph, Table
from obsdesign.reports.sections import checks
from obsdesign.reports.wording import NONE

MEANINGS = {
    "settings": "the runtime's constants agree with the model",
    "duty": "some cell can meet what is assumed about corrections",
    "lookup": "the runtime's tables stand for the model",
    "coverage": "the regions cover every estimate",
    "Lyapunov matrix": "P is positive definite and measures the SOC error",
    "switching": "a switch raises the Lyapunov function by at most the jump",
    "guards": "no guard of the runtime trips under the assumptions",
    "slope bound": "the curves stay within the stated slopes and residual",
    "gain": "the gain weights the outputs as its slope bounds do",
    "contraction": "each correction removes the stated share of the error",
    "disturbance": "the errors add no more than is removed at the target",
    "overshoot": "no correction removes more than the whole error",
    "dwell time": "the thresholds or a timer enforce each stay",
    "running bound": "the error stays within what each stage is proved for",
    "interval": "each cut allows for every error, so it keeps the true SOC",
    "claim": "the proved error is within the claim",
}
_MODE = re.compile(r"stage (\d+), region (\d+)(?:, temperature band (\d+))?")
_STAGES_ACROSS = 10

Margins = dict[tuple[int, int, int], list[str]]  # by temperature band, region and stage


def failed_regions(verdict: Verdict) -> list[int]:
    """The indices of the regions that a failed check names."""
    named = (
        re.search(r"regions? (\d+)(?: and (\d+))?", check.where)
        for check in verdict.checks
        if not check.holds
    )
    return sorted({int(n) - 1 for found in named if found for n in found.groups() if n})


def appendix(verdict: BaseVerdict[Any]) -> list[Block]:
    grids: dict[str, Margins] = defaultdict(lambda: defaultdict(list))
    others = []
    for check in verdict.checks:
        if found := _MODE.fullmatch(check.where):
            stage, region, band = (int(number or 0) for number in found.groups())
            grids[check.kind][band, region, stage].append(checks.margin(check))
        else:
            others.append(check)
    blocks = checks.appendix(others)
    if grids:
        text = (
            "The remaining checks are made for each gain. A cell lists their margins in per cent; "
            "it has several where there are several slope bounds, outputs or ends of the gain "
            "scale. A dash marks a gain that is never applied, or a check that rests on a failed "
            "one."
        )
        blocks.append(Paragraph(text))
    for kind, cells in grids.items():
        blocks += _grids(f"{kind.capitalize()}: {MEANINGS.get(kind, 'margins')}", cells)
    return blocks


def _grids(caption: str, cells: Margins) -> list[Table]:
    places, stages = sorted({key[:2] for key in cells}), sorted({key[2] for key in cells})
    banded, tables = places[0][0] > 0, []
    for first in range(0, len(stages), _STAGES_ACROSS):
        shown = stages[first : first + _STAGES_ACROSS]
        headers = ["temperature band", "region", *(f"stage {s}" for s in shown)]
        rows = [
            [str(band), str(region)]
            + [", ".join(cells.get((band, region, s), [NONE])) for s in shown]
            for band, region in places
        ]
        if not banded:
            headers, rows = headers[1:], [row[1:] for row in rows]
        tables.append(Table(headers, rows, caption=caption, dense=True))
    return tables
