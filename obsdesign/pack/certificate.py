"""A pack's part of its certificate, and of the report of a failed design."""

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from obsdesign.core.errors import NoCertificateError
from obsdesign.core.formats import USEFUL_BOUND, duration, points, round_down
from obsdesign.pack import plots
from obsdesign.pack.check import PackVerdict
from obsdesign.pack.interval import blocks as interval_blocks
from obsdesign.pack.model import PackModel
from obsdesign.pack.paper import PaperFigures
from obsdesign.pack.spec import PackSpec
from obsdesign.pack.table import PackTable
from obsdesign.reports import document as d
from obsdesign.reports.certificate import Certificate, Evidence
from obsdesign.reports.plots import curves, style
from obsdesign.reports.sections.cell import parameters
from obsdesign.reports.wording import bound_points, count, numbers, plain_points

if TYPE_CHECKING:
    from obsdesign.pack.replay import PackReplay
    from obsdesign.pack.stress import PackStress

MEANINGS = {
    "settings": "the runtime's constants agree with the model, and are within its ranges",
    "ranking": "a higher OCV in the table never means a lower SOC",
    "guards": "no guard of the runtime trips under the assumptions",
    "slope bound": "the OCV table rises by the stated slope, less the residual",
    "running bound": "the running bound covers the worst cell's errors",
    "claim": "the proved errors are within the claim",
    "dwell time": "the timer enforces each stay",
}
INVENTED = d.Notice(
    "caution",
    "The cells are invented.",
    "Their values were drawn at random, so this table is for study and fits no real pack.",
)
_ARGUMENT: list[d.Block] = [
    d.Heading("The argument"),
    d.Paragraph(
        "Each cell's voltage, with its load taken off, is within D of the OCV table at its true "
        "SOC, plus a transient T that fades. D is the worst cell's, not a sum, so the number of "
        "cells plays no part. The table never falls, so the lowest of these OCV estimates is as "
        "close to the table at the lowest SOC. Over a distance x the table rises by at least "
        "a x - ρ, so the SOC read off that estimate, as at every switch, is off by at most:"  # noqa: RUF001
    ),
    d.Formula(r"S_k = (D + T_k + \rho)\,/\,a"),
    d.Paragraph(
        "The estimate is never left more than ε above the lowest OCV estimate, even while the "
        "timer holds another cell. No cell can pull it far below, as every cell is at least as "
        "full as the emptiest. With the gain g, and δ the charge miscounted in a step:"
    ),
    d.Formula(
        r"E_k = S_k + \max\left(\varepsilon / a,\;\; (E_{k-1} + \delta - S_k)\,/\,(1 + g a)\right)"
    ),
    d.Paragraph(
        "The highest SOC is the mirror image. The chosen cell lies within two such errors and the "
        "switching threshold of the extreme, plus what cells can drift apart while the timer runs. "
        "docs/pack-proof.md has the full proof."
    ),
]


def banner(verdict: PackVerdict) -> d.Banner:
    claim, model = verdict.table.claim, verdict.table.model
    figures = [
        ("Error bound", points(claim.soc_error_bound)),
        ("Holds from", duration(claim.settling_time_s)),
        ("Dwell time", f"{round_down(claim.dwell_time_s):g} s"),
        ("Cells", str(model.cells.count)),
        ("SOC range", "{:g} to {:g}".format(*model.cell.soc_range)),
        ("One point is", "1 % of SOC"),
    ]
    top = d.Banner("good", "Verified", verdict.summary, figures)
    if claim.soc_error_bound > USEFUL_BOUND:
        return replace(top, tone="caution", verdict="Verified, but too wide to be useful")
    return top


def warnings(verdict: PackVerdict) -> list[d.Block]:
    table, notices = verdict.table, []
    if table.claim.soc_error_bound > USEFUL_BOUND:
        text = (
            f'Its largest share is "{next(iter(verdict.error_budget))}". Where the OCV is this '
            "flat against the errors, the voltages cannot say which cell is the limiting one."
        )
        notices.append((f"The bound is over {points(USEFUL_BOUND)}.", text))
    blocks: list[d.Block] = [d.Notice("caution", *notice) for notice in notices]
    return [*blocks, INVENTED] if table.model.cells.drawn else blocks


def conditions(verdict: PackVerdict) -> d.Lists:
    not_covered = [
        "Whether a real pack meets the assumptions. The model and its error bounds are inputs, "
        "and the proof does not test them.",
        "Temperature, ageing and hysteresis, beyond what the stated errors, spread and tolerances "
        "absorb. Only the voltage error absorbs a time constant that changes during a run.",
        "The SOC of any cell between the extremes, and differences among cells in parallel.",
        f"The first {duration(verdict.table.claim.settling_time_s)} after each start, reset or "
        "rest, when only a wider bound holds.",
        "Sensor faults, lost samples, and an SOC or current outside its range.",
        "The code and hardware that run the table.",
    ]
    return d.Lists({"Assumptions": verdict.assumptions, "Not covered": not_covered})


def pack_blocks(model: PackModel, marked: tuple[float, float] | None = None) -> list[d.Block]:
    cells = model.cells
    columns = {
        "capacity / Ah": np.array(cells.capacity_ah),
        "R0 / mΩ": 1000 * np.array(cells.r0_ohm),
    }
    for number, (r_ohm, tau_s) in enumerate(zip(cells.rc_r_ohm, cells.rc_tau_s, strict=True), 1):
        columns |= {f"R{number} / mΩ": 1000 * np.array(r_ohm), f"τ{number} / s": np.array(tau_s)}
    rows = [
        [name, *(f"{figure:.4g}" for figure in (values.min(), values.mean(), values.max()))]
        for name, values in columns.items()
    ]
    shown = replace(curves.Curves.of_cell(model.cell), marked=[marked] if marked else [])
    return [
        replace(parameters(model.nominal), caption="The nominal cell"),
        d.Table(
            ["listed value", "least", "mean", "greatest"], rows, (0,), count(cells.count, "cell")
        ),
        curves.curves_picture(shown, "The OCV that all cells share, and its slope."),
    ]


def bound_picture(verdict: PackVerdict) -> d.Picture:
    caption = "The proved error of each extreme from any first estimate, and what it is made of."
    drawn = [partial(draw, verdict=verdict) for draw in (plots.draw_over_time, plots.draw_budget)]
    return style.side_by_side("bound", caption, drawn, gap_in=1.9)


def overview(verdict: PackVerdict) -> list[d.Block]:
    return [*warnings(verdict), bound_picture(verdict)]


def constants_table(table: PackTable) -> d.Table:
    observer, proof = table.observer, table.proof
    rows = [
        ["tracks", " and ".join(observer.sides)],
        ["gain", f"{observer.gain / observer.sample_time_s:.4g} per V and s"],
        [
            "shared time constants",
            f"{numbers(observer.lookup.tau_s)} s" if observer.lookup.tau_s else "",
        ],
        ["ε", f"{1000 * observer.eps_v:.4g} mV"],
        ["μ", f"{observer.switch_v / observer.eps_v:.3g}"],
        ["timer", count(observer.dwell_samples, "sample")],
        ["OCV slope and residual", f"{proof.slope_v:.4g} V and {1000 * proof.residual_v:.3g} mV"],
    ]
    return d.Table(["estimator", "value"], [row for row in rows if row[1]], words=(0, 1))


def _paper_section(paper: PaperFigures | None) -> list[d.Block]:
    heading = d.Heading("The paper's figures, for comparison")
    if paper is None:
        text = "Khalil et al. need one RC pair and an OCV that rises throughout; this pack differs."
        return [heading, d.Paragraph(text)]
    rows = [
        ["a1, a2: least and greatest OCV slope", f"{numbers([paper.a1, paper.a2])} V"],
        ["d: mismatch of the time constants", f"{paper.d:.4g} /s"],
        ["c1, c2, c3, c4", numbers([paper.c1, paper.c2, paper.c3, paper.c4])],
        ["Theorem 1: the term in ε", f"{plain_points(paper.eps_term)} points"],
        ["Theorem 1: with the term in d", f"{bound_points(paper.ultimate_bound)} points"],
        ["Proposition 3: dwell time without errors", f"{round_down(paper.dwell_time_s):g} s"],
    ]
    text = (
        "Khalil et al. bound a continuous estimator with exact parameters and no sensor errors, in "
        "a norm over all cells. These are their figures for this pack at a sustained peak current. "
        "They are no part of the claim, and the verifier does not check them."
    )
    return [heading, d.Paragraph(text), d.Table(["quantity", "value"], rows, words=(0, 1))]


def sections(verdict: PackVerdict, evidence: "Evidence[PackReplay, PackStress]") -> list[d.Block]:
    assert verdict.budget is not None
    worst = (
        f"Cell {verdict.budget.worst_cell + 1} has the least certain OCV estimate, "
        f"{1000 * verdict.budget.ocv_error_v:.3g} mV either way, and so sets the bound."
    )
    return [
        *warnings(verdict),
        conditions(verdict),
        d.Heading("The pack"),
        *pack_blocks(verdict.table.model),
        d.Heading("The estimator and its bound"),
        constants_table(verdict.table),
        d.Paragraph(worst),
        bound_picture(verdict),
        *_ARGUMENT,
        *_paper_section(verdict.paper),
    ]


def failure(spec: PackSpec, error: NoCertificateError) -> list[d.Block]:
    wishes = spec.design.model_dump(mode="json", exclude_defaults=True) or {"all keys": "default"}
    if spec.has_interval:
        shown = interval_blocks.pack_blocks(spec.interval_model)
    else:
        shown = pack_blocks(spec.limiting_model, error.soc)
        if error.soc:
            shown.insert(0, d.Paragraph("The flat stretch is marked in red."))
    return [
        d.Heading("The pack"),
        *shown,
        d.Heading("What was asked"),
        d.Table(["[design]", "value"], [[k, str(v)] for k, v in wishes.items()], words=(0, 1)),
    ]


CERTIFICATE = Certificate(
    "Pack estimator certificate", MEANINGS, banner, sections, failure, overview=overview
)
