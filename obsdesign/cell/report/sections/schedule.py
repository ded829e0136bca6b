"""The observer: its stages, gains, slope bounds and switching."""

from functools import partial
from typing import TYPE_CHECKING

from obsdesign.cell.check import Verdict
from obsdesign.cell.report import plots
from obsdesign.cell.report.dwell import describe_dwell
from obsdesign.cell.table import GainTable
from obsdesign.core.formats import round_down, round_up
from obsdesign.reports.document import Block, Heading, Paragraph, Picture, Table
from obsdesign.reports.plots import style
from obsdesign.reports.wording import NONE, bound_points, count, numbers, plain_points, span

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def gains_section(table: GainTable) -> list[Block]:
    observer, outputs = table.observer, len(table.model.output_names)

    def draw(figure: "Figure") -> None:
        rows, columns = (outputs + 1) // 2, min(outputs, 2)
        for output, ax in enumerate(style.panels(figure, rows, columns, left_in=1.0, gap_in=1.15)):
            if output < outputs:
                plots.draw_gains(ax, table, output)
            else:
                ax.remove()

    text = f"The observer has {count(len(observer.stages), 'stage')}"
    text += f" and {count(len(observer.regions), 'region')}, and corrects "
    text += "the RC voltages and SOC. " if observer.corrects_rc else "SOC alone. "
    if observer.interval is None:
        text += (
            "A stage is proved for errors up to its limit; each of its corrections removes the "
            "share given as its rate from the proved error's excess over its target. "
        )
    elif len(observer.stages) == 1:
        text += "Each region has one constant gain, and only counts charge if that is zero. "
    else:
        text += (
            "The gains are tuned for accuracy alone. A variance follows the estimate as in a "
            "scalar Kalman filter, and chooses the stage that is tuned for an error of that size. "
        )
    text += (
        "Gains are per sample and rounded here: the table's file holds those of every stage, "
        "exactly as verified."
    )
    return [
        Heading("Gains"),
        Paragraph(text),
        _stages(table),
        Picture("gains", "The last stage's gains on SOC.", draw, 0.4 + 1.8 * ((outputs + 1) // 2)),
        _gains_and_slopes(table),
    ]


def _stages(table: GainTable) -> Table:
    stages, interval = table.observer.stages, table.observer.interval
    used, uses = "corrections", [str(stage.samples or "no end") for stage in stages]
    if table.observer.dwell_timer:
        used, uses = "gains", ["bridging", "the region's own"]
    if interval is not None and len(stages) > 1:
        used = "tuned for / points"
        uses = [plain_points(variance**0.5) for variance in interval.schedule.variances]
    rows = [
        [
            str(number),
            use,
            f"{round_down(100 * stage.envelope.limit):g}",
            f"{round_down(stage.envelope.rate):g}",
            bound_points(stage.envelope.target),
            f"{stage.least_trust:.3g}",
        ]
        for number, (stage, use) in enumerate(zip(stages, uses, strict=True), start=1)
    ]
    headers = ["stage", used, "limit / points", "rate", "target / points"]
    return Table([*headers, "least gain scale"], rows, caption="Stages")


def _gains_and_slopes(table: GainTable) -> Table:
    observer, model = table.observer, table.model
    stage, banded = observer.stages[-1], observer.lookup.bands > 1
    rows, weighted = [], False
    for band, (gains, proofs) in enumerate(zip(stage.gains, table.proof.modes[-1], strict=True)):
        for region, (gain, proof) in enumerate(zip(gains, proofs, strict=True)):
            start = [plots.band_name(table, band)] if banded else []
            start += [str(region + 1), *map(numbers, zip(*gain, strict=True))]
            weighted |= any(slope.weights != gain[-1] for slope in proof.slopes)
            slopes = [
                [
                    f"{round_down(s.low, 4):g}",
                    f"{round_up(s.high, 4):g}",
                    f"{round_up(s.residual):g}",
                    numbers(s.weights),
                ]
                for s in proof.slopes
            ]
            for cells in slopes or [[NONE] * 4]:
                rows.append(start + cells)
                start = [""] * len(start)
    units = zip(model.output_names, model.output_units, strict=True)
    headers = ["temperature", "region"] if banded else ["region"]
    headers += [f"{name} gain, per {unit}" for name, unit in units]
    headers += ["low slope", "high slope", "residual", "weights"]
    caption = "Gains and proved slope bounds in the last stage"
    if observer.corrects_rc:
        states = [f"V{pair + 1}" for pair in range(len(model.cell.rc))]
        caption += f"; each gain is on {', '.join([*states, 'SOC'])}"
    if not weighted:
        caption += "; the weights are the gains"
        headers, rows = headers[:-1], [row[:-1] for row in rows]
    return Table(headers, rows, caption=caption, dense=observer.corrects_rc)


def regions_table(verdict: Verdict) -> Table:
    assert verdict.breakdown is not None
    observer, rows = verdict.table.observer, []
    pairs = zip(observer.regions, verdict.breakdown.regions, strict=True)
    for index, (region, figures) in enumerate(pairs):
        dwell_s = round_down(region.dwell_samples * observer.step_range_s[0])
        counting = index in observer.stages[-1].counting_regions
        rows.append(
            [
                str(index + 1),
                span(*region.enter, 5),
                span(*region.leave, 5),
                f"{region.dwell_samples} ({dwell_s:g} s)" if region.dwell_samples else NONE,
                plain_points(figures.floor) if figures.floor else NONE,
                "counts charge" if counting else bound_points(figures.bound),
            ]
        )
    headers = ["region", "entered in", "held in", "dwell / samples"]
    headers += ["floor / points", "bound / points"]
    if observer.interval is not None:  # no dwell time, and no bound by region
        headers, *rows = ([*row[:3], row[4]] for row in (headers, *rows))
    return Table(headers, rows, caption="Regions")


def switching_section(verdict: Verdict) -> list[Block]:
    table = verdict.table
    if len(table.observer.regions) == 1:
        text = "One region covers every SOC, so there is no threshold and no dwell time."
        return [Heading("Switching"), Paragraph(text)]

    caption = "The active region as the estimate rises and falls."
    loops = [
        partial(draw, table=table) for draw in (plots.draw_switching, plots.draw_narrowest_switch)
    ]
    return [
        Heading("Switching"),
        Paragraph(
            "The observer keeps its region while the estimate is in the span where that region is "
            f"held, and then enters the region that the estimate lies in. {describe_dwell(table)}"
        ),
        style.side_by_side("switching", caption, loops),
        regions_table(verdict),
    ]
