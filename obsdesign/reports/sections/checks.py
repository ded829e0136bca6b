"""The verifier's checks: by kind, those that fail, and every one with its margin."""

import re
from collections import defaultdict
from typing import Any

from obsdesign.cell.check import Verdict
from obsdesign.core import family
from obsdesign.core.formats import round_down
from obsdesign.proof.ledger import Check
from obsdesign.proof.verdict import BaseVerdict
from obsdesign.reports.document import Block, Heading, Paragraph, Table
from obsdesign.reports.wording import NONE

_MODE = re.compile(r"stage (\d+), region (\d+)(?:, temperature band (\d+))?")
_LEAST_SHOWN = 1e-9
_MAX_FAILURES = 40
_STAGES_ACROSS = 10


def margin(check: Check) -> str:
    """The slack in per cent, rounded down."""
    if not check.holds:
        return "FAILS"
    if check.margin is None:
        return "holds"
    if check.margin < _LEAST_SHOWN:
        return "0"
    # Digits at the level of rounding noise would differ from one machine to the next.
    return f"{round_down(float(f'{100 * check.margin:.5g}'), 1 + (check.margin >= 1e-4)):g}"


def failed_regions(verdict: Verdict) -> list[int]:
    """The indices of the regions that a failed check names."""
    named = (
        re.search(r"regions? (\d+)(?: and (\d+))?", check.where)
        for check in verdict.checks
        if not check.holds
    )
    return sorted({int(n) - 1 for found in named if found for n in found.groups() if n})


def _meanings(verdict: BaseVerdict[Any]) -> dict[str, str]:
    return dict(family.part(verdict.table.family, "certificate").MEANINGS)


def summary_table(verdict: BaseVerdict[Any]) -> Table:
    kinds: defaultdict[str, list[Check]] = defaultdict(list)
    for check in verdict.checks:
        kinds[check.kind].append(check)
    rows = []
    for kind, group in kinds.items():
        # Margins that print alike count as equal, so rounding noise cannot pick the place.
        measured = [check for check in group if check.holds and check.margin is not None]
        worst = min(measured, key=lambda check: float(margin(check)), default=None)
        worst = next((check for check in group if not check.holds), worst)
        passed = f"{sum(check.holds for check in group)} of {len(group)}"
        tightest = [margin(worst), worst.where] if worst else [NONE, ""]
        rows.append([kind, _meanings(verdict).get(kind, ""), passed, *tightest])
    return Table(["kind", "shows that", "passed", "least margin / %", "at"], rows, words=(0, 1, 4))


def checks_section(verdict: BaseVerdict[Any]) -> list[Block]:
    text = (
        "The verifier recomputed these from the model in the table, with no solver, in rational "
        "arithmetic or with its rounding bounded. A margin is the slack relative to the larger "
        "side, rounded down, and shows as 0 below a billionth. Small margins are normal: a table "
        "states each figure only just on the safe side. The appendix lists every check."
    )
    if not verdict.verified:
        text = (
            "The verifier skips checks that rest on a failed one, so more may be wrong than is "
            "listed. Checks that pass prove nothing by themselves."
        )
    return [Heading("Checks"), Paragraph(text), summary_table(verdict)]


def failures(verdict: BaseVerdict[Any]) -> Table:
    failed = [check for check in verdict.checks if not check.holds]
    caption = f"The first {_MAX_FAILURES} of {len(failed)}" * (len(failed) > _MAX_FAILURES)
    rows = [[check.kind, check.where, check.detail] for check in failed[:_MAX_FAILURES]]
    return Table(["kind", "at", "what must hold, and does not"], rows, (0, 1, 2), caption)


def appendix(verdict: BaseVerdict[Any]) -> list[Block]:
    grids: dict[str, dict[tuple[int, int, int], list[str]]] = defaultdict(lambda: defaultdict(list))
    others: dict[tuple[str, str, str], list[str]] = defaultdict(list)
    for check in verdict.checks:
        if found := _MODE.fullmatch(check.where):
            stage, region, band = (int(number or 0) for number in found.groups())
            grids[check.kind][band, region, stage].append(margin(check))
        else:
            others[check.kind, check.detail, margin(check)].append(check.where)
    rows = [[kind, _places(at), detail, slack] for (kind, detail, slack), at in others.items()]
    blocks: list[Block] = [
        Heading("Appendix: every check", new_page=True),
        Table(["kind", "at", "condition", "margin / %"], rows, words=(0, 1, 2), dense=True),
    ]
    if grids:
        text = (
            "The remaining checks are made for each gain. A cell lists their margins in per cent; "
            "it has several where there are several slope bounds, outputs or ends of the trust. A "
            "dash marks a gain that is never applied, or a check that rests on a failed one."
        )
        blocks.append(Paragraph(text))
    for kind, cells in grids.items():
        blocks += _grids(f"{kind.capitalize()}: {_meanings(verdict).get(kind, 'margins')}", cells)
    return blocks


def _places(places: list[str]) -> str:
    """Shorten "stage 1, stage 2, stage 3" to "stages 1 to 3"."""
    noun = places[0].split()[0]
    if len(places) > 1 and places == [f"{noun} {n + 1}" for n in range(len(places))]:
        return f"{noun}s 1 to {len(places)}"
    return ", ".join(places)


def _grids(caption: str, cells: dict[tuple[int, int, int], list[str]]) -> list[Table]:
    places, stages = sorted({key[:2] for key in cells}), sorted({key[2] for key in cells})
    banded, tables = places[0][0] > 0, []
    for first in range(0, len(stages), _STAGES_ACROSS):
        shown = stages[first : first + _STAGES_ACROSS]
        rows = [
            [str(band)] * banded
            + [str(region), *(", ".join(cells.get((band, region, s), [NONE])) for s in shown)]
            for band, region in places
        ]
        headers = ["temperature band"] * banded + ["region", *(f"stage {s}" for s in shown)]
        tables.append(Table(headers, rows, caption=caption, dense=True))
    return tables
