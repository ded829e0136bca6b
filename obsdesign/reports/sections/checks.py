"""The verifier's checks: by kind, those that fail, and every one with its margin."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

from obsdesign.core.formats import round_down
from obsdesign.proof.ledger import Check
from obsdesign.proof.verdict import BaseVerdict
from obsdesign.reports.document import Block, Heading, Paragraph, Table
from obsdesign.reports.wording import NONE

_LEAST_SHOWN = 1e-9
_MAX_FAILURES = 40


def margin(check: Check) -> str:
    """The slack in per cent, rounded down."""
    if not check.holds:
        return "FAILS"
    if check.margin is None:
        return "holds"
    if check.margin < _LEAST_SHOWN:
        return "0"
    # Digits at the level of rounding noise would differ from one machine to the next.
    per_cent = float(f"{100 * check.margin:.5g}")
    return f"{round_down(per_cent, 2 if check.margin >= 1e-4 else 1):g}"


def summary_table(verdict: BaseVerdict[Any], meanings: Mapping[str, str]) -> Table:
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
        rows.append([kind, meanings.get(kind, ""), passed, *tightest])
    return Table(["kind", "shows that", "passed", "least margin / %", "at"], rows, words=(0, 1, 4))


def checks_section(verdict: BaseVerdict[Any], meanings: Mapping[str, str]) -> list[Block]:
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
    return [Heading("Checks"), Paragraph(text), summary_table(verdict, meanings)]


def failures(verdict: BaseVerdict[Any]) -> Table:
    failed = [check for check in verdict.checks if not check.holds]
    caption = f"The first {_MAX_FAILURES} of {len(failed)}" if len(failed) > _MAX_FAILURES else ""
    rows = [[check.kind, check.where, check.detail] for check in failed[:_MAX_FAILURES]]
    return Table(["kind", "at", "what must hold, and does not"], rows, (0, 1, 2), caption)


def appendix(checks: Iterable[Check]) -> list[Block]:
    """Checks that differ only in their place share a row."""
    places: dict[tuple[str, str, str], list[str]] = defaultdict(list)
    for check in checks:
        places[check.kind, check.detail, margin(check)].append(check.where)
    rows = [[kind, _places(at), detail, slack] for (kind, detail, slack), at in places.items()]
    return [
        Heading("Appendix: every check", new_page=True),
        Table(["kind", "at", "condition", "margin / %"], rows, words=(0, 1, 2), dense=True),
    ]


def _places(places: list[str]) -> str:
    """Shorten "stage 1, stage 2, stage 3" to "stages 1 to 3"."""
    noun = places[0].split()[0]
    if len(places) > 1 and places == [f"{noun} {n + 1}" for n in range(len(places))]:
        return f"{noun}s 1 to {len(places)}"
    return ", ".join(places)
