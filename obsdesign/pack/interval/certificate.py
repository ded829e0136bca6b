"""The certificate of a pack with an interval: the single cell's, and the step from it to a pack."""

from typing import TYPE_CHECKING

from obsdesign.cell.report.sections import bound, claim, margins
from obsdesign.cell.report.sections.interval_argument import interval_argument
from obsdesign.core.formats import duration, round_down
from obsdesign.pack import certificate as limiting
from obsdesign.pack.interval.blocks import pack_blocks
from obsdesign.pack.interval.check import IntervalPackVerdict
from obsdesign.reports import document as d
from obsdesign.reports.certificate import Certificate, Evidence

if TYPE_CHECKING:
    from obsdesign.pack.interval.stress import IntervalPackStress
    from obsdesign.pack.replay import PackReplay

MEANINGS = {
    "cover": "the single cell's table covers every cell of the pack",
    **margins.MEANINGS,
    "dwell time": "a timer enforces each stay on a cell",
}
_FROM_CELL_TO_PACK: list[d.Block] = [
    d.Heading("From one cell to the pack"),
    d.Paragraph(
        "Every cell keeps the premises above, so each one's SOC moves within the same count, and "
        "so does the lowest. The estimator keeps one interval around the lowest SOC and one around "
        "the highest. At the end of a block it cuts the span of both by each cell's own voltage "
        "and temperature, to an interval from l to h that holds that cell's SOC. Then"
    ),
    d.Formula(r"\min_i\, l_i \;\leq\; \min_i\, z_i \;\leq\; \min_i\, h_i"),
    d.Paragraph(
        "This is no wider than the cut of the cell with the least l, so the single cell's bound "
        "holds for the lowest SOC, whatever the number of cells. The highest is the mirror image. "
        "docs/pack-interval.md has the full proof."
    ),
]


def banner(verdict: IntervalPackVerdict) -> d.Banner:
    assert verdict.cell is not None
    table = verdict.table
    top = claim.banner(verdict.cell)
    own = [
        ("Cells", str(table.model.cells.count)),
        ("Dwell time", f"{round_down(table.claim.dwell_time_s):g} s"),
    ]
    *figures, unit = (figure for figure in top.figures if figure[0] != "Checks passed")
    return d.Banner(top.tone, top.verdict, verdict.summary, [*figures, *own, unit])


def warnings(verdict: IntervalPackVerdict) -> list[d.Block]:
    notices: list[d.Block] = [d.Notice("caution", *caution) for caution in verdict.cautions()]
    return [*notices, limiting.INVENTED] if verdict.table.model.cells.drawn else notices


def conditions(verdict: IntervalPackVerdict) -> d.Lists:
    not_covered = [
        "Whether a real pack meets the assumptions. The model and its error bounds are inputs, "
        "and the proof does not test them. A fit describes one cell: other cells, and ageing, need "
        "a spread or tolerances.",
        "Which cell is the extreme one. The named cell is the best guess from the last block.",
        "The SOC of any cell between the extremes, and differences among cells in parallel.",
        f"The first {duration(verdict.table.claim.settling_time_s)} after each start or reset, "
        "when only a wider bound holds.",
        "Sensor faults that raise no flag, and an SOC outside its range. After a flagged fault or "
        "a rest, only the running bound holds until the claim applies again.",
        "The code and hardware that run the table.",
    ]
    return d.Lists({"Assumptions": verdict.assumptions, "Not covered": not_covered})


def overview(verdict: IntervalPackVerdict) -> list[d.Block]:
    assert verdict.cell is not None
    return [*warnings(verdict), bound.bound_picture(verdict.cell)]


def sections(
    verdict: IntervalPackVerdict, evidence: "Evidence[PackReplay, IntervalPackStress]"
) -> list[d.Block]:
    cell = verdict.cell
    assert cell is not None
    assert cell.interval is not None
    _, *argument = interval_argument(cell.interval)
    return [
        *warnings(verdict),
        conditions(verdict),
        d.Heading("The pack"),
        *pack_blocks(verdict.table.model),
        *bound.bound_section(cell),
        *bound.budget_section(cell),
        d.Heading("The argument for one cell"),
        *argument,
        *_FROM_CELL_TO_PACK,
    ]


CERTIFICATE = Certificate(
    limiting.CERTIFICATE.title,
    MEANINGS,
    banner,
    sections,
    limiting.failure,
    overview=overview,
    appendix=margins.appendix,
)
