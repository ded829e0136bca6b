"""A general model's part of its certificate, and of the report of a failed design."""

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from obsdesign.core.errors import NoCertificateError
from obsdesign.core.formats import duration
from obsdesign.lipschitz import plots
from obsdesign.lipschitz.bounds import reached_regions
from obsdesign.lipschitz.check import SystemVerdict
from obsdesign.lipschitz.model import Quantity, SystemModel, SystemSpec
from obsdesign.lipschitz.sentences import name_regions, rounded_up
from obsdesign.lipschitz.spec import Remainder
from obsdesign.lipschitz.table import SystemTable
from obsdesign.reports import document as d
from obsdesign.reports.certificate import Certificate, Evidence
from obsdesign.reports.plots import style
from obsdesign.reports.wording import NONE, numbers, span

if TYPE_CHECKING:
    from obsdesign.lipschitz.stress import SystemStress

MEANINGS = {
    "thresholds": "each estimate belongs to one region, which it does not leave at once",
    "guards": "no guard of the runtime trips under the assumptions",
    "Lyapunov matrix": "the radius is a norm of the error",
    "jump": "a switch multiplies the radius by no more than stated",
    "contraction": "each gain shrinks the radius in every region that it can meet",
    "dwell time": "the timer makes each stay outweigh a jump",
    "error limit": "no error ever passes the limit on which the other checks rest",
    "margin": "the estimate stays where the model's bounds hold",
    "claim": "the settled errors are within the claim",
}
_ARGUMENT: list[d.Block] = [
    d.Heading("The argument"),
    d.Paragraph(
        "The observer runs your model, and adds the active region's gain times what the readings "
        "differ by. Suppose that the error e has kept its limits so far. The thresholds and the "
        "timer then tell which regions can lie between the estimate and the truth, and the gain "
        "was checked at every corner of their bounds. So the radius r, the root of e'Pe, obeys:"
    ),
    d.Formula(r"r_{k+1} \leq \rho\, r_k + d"),
    d.Paragraph(
        "Here d is the most that the disturbances and float32 rounding can add. A switch "
        "multiplies r by at most μ, and the timer holds each region for N samples; with a common "
        "matrix, μ is 1. The radius therefore tends to at most S:"
    ),
    d.Formula(
        r"r_k \leq S + (\mu^{1/N}\rho)^k\,\max(0,\, r_0 - S), \qquad "
        r"S = \frac{d}{1-\rho}\cdot\frac{\mu\,(1-\rho^N)}{1-\mu\rho^N}"
    ),
    d.Paragraph(
        "Each state's error is at most r times the ellipsoid's width along it. That is within the "
        "limits, which closes the induction. docs/general-models-proof.md has the rest."
    ),
]


def banner(verdict: SystemVerdict) -> d.Banner:
    model = verdict.table.model
    figures = [
        (f"Bound on {state.name}", state.amount(rounded_up(verdict.error_bounds[state.name])))
        for state in model.states
    ]
    figures += [
        ("Holds from", duration(verdict.table.settling_time_s)),
        ("Dwell time", f"{verdict.dwell_time_s:.6g} s" if verdict.dwell_time_s else "none needed"),
    ]
    if verdict.cautions():
        return d.Banner("caution", "Verified, but a bound says little", verdict.summary, figures)
    return d.Banner("good", "Verified", verdict.summary, figures)


def conditions(verdict: SystemVerdict) -> d.Lists:
    not_covered = [
        "Whether your functions keep to the table's matrices and bounds, and whether the real "
        "system keeps to the disturbances. They are inputs, and the proof does not test them.",
        "The time between samples.",
        "Sensor faults, lost samples, time switched off, and a state or input outside its range.",
        "The code and hardware that run the table.",
    ]
    return d.Lists({"Assumptions": verdict.assumptions, "Not covered": not_covered})


def bounds_table(table: SystemTable) -> d.Table:
    claim = table.claim
    rows = [
        [state.label, f"{state.first_error:.6g}", rounded_up(limit), rounded_up(bound)]
        for state, limit, bound in zip(
            table.model.states, claim.error_limits, claim.error_bounds, strict=True
        )
    ]
    return d.Table(["error of", "at the start", "at any time", "once settled"], rows, words=(0,))


def regions_table(table: SystemTable) -> d.Table:
    model, modes = table.model, table.observer.regions
    limit = table.claim.error_limits[model.scheduled]
    rows = [
        [
            str(index + 1),
            span(*mode.enter),
            span(*mode.leave),
            f"{mode.dwell_samples * model.sample_time_s:.6g}",
            name_regions(reached_regions(model, modes, index, limit)),
        ]
        for index, mode in enumerate(modes)
    ]
    headers = ["region", "enter within", "leave outside", "dwell / s", "its gain serves"]
    return d.Table(headers, rows, (4,), f"Regions over {model.states[model.scheduled].label}")


def gains_table(table: SystemTable) -> d.Table:
    model = table.model
    rows = [
        [str(number), state.name, *(f"{gain:.4g}" for gain in gains)]
        for number, mode in enumerate(table.observer.regions, start=1)
        for state, gains in zip(model.states, mode.gain, strict=True)
    ]
    headers = ["region", "state", *(f"from {output.name}" for output in model.outputs)]
    return d.Table(headers, rows, (1,), "Gains per sample")


def _remainder_rows(
    model: SystemModel, letter: str, rows: Sequence[Quantity], remainders: Sequence[Remainder]
) -> list[list[str]]:
    """One for each bound that is not zero in every region."""
    lines = []
    for i, j in np.argwhere(Remainder.hull(remainders).largest).tolist():
        name = f"slope of {letter}: {rows[i].name} over {model.states[j].name}"
        lines.append([name, *(span(part.low[i, j], part.high[i, j]) for part in remainders)])
    if any(part.radius for part in remainders):
        constants = [f"{part.radius:.4g}" for part in remainders]
        lines.append([f"Lipschitz constant of {letter}", *constants])
    return lines


def model_blocks(model: SystemModel) -> list[d.Block]:
    states = [
        [state.label, span(*state.range), f"{state.disturbance:.4g}", numbers(row)]
        for state, row in zip(model.states, model.a, strict=True)
    ]
    outputs = [
        [output.label, NONE, f"{output.disturbance:.4g}", numbers(row)]
        for output, row in zip(model.outputs, model.c, strict=True)
    ]
    headers = ["state or output", "range", "disturbance", "row of A or C"]
    caption = f"Sampled every {model.sample_time_s:.6g} s; the table has every digit"
    blocks: list[d.Block] = [d.Table(headers, states + outputs, (0, 3), caption)]
    systems = [model.system_over([index]) for index in range(len(model.regions))]
    rows = _remainder_rows(model, "f", model.states, [system.dynamics for system in systems])
    rows += _remainder_rows(model, "h", model.outputs, [system.outputs for system in systems])
    if not rows:
        return [*blocks, d.Paragraph("The model is linear: neither f nor h depends on the state.")]
    headers = [model.scheduling, *(span(*region.range) for region in model.regions)]
    caption = "Bounds on the remainders, to four digits; all others are zero"
    return [*blocks, d.Table(headers, rows, (0,), caption)]


def overview(verdict: SystemVerdict) -> list[d.Block]:
    caption = (
        "The proved error of the scheduling state; the others fall in proportion. On the right, "
        "each gain's thresholds, and the regions against whose bounds it was checked."
    )
    drawn: list[style.Draw] = [
        partial(plots.draw_over_time, verdict=verdict),
        partial(plots.draw_regions, table=verdict.table),
    ]
    return [bounds_table(verdict.table), style.side_by_side("bound", caption, drawn)]


def sections(verdict: SystemVerdict, evidence: "Evidence[None, SystemStress]") -> list[d.Block]:
    table, proof = verdict.table, verdict.table.proof
    matrices = "All regions share one Lyapunov matrix, so a switch needs no dwell time."
    if proof.jump > 1:
        matrices = f"Regions have their own Lyapunov matrices, and μ is {proof.jump:.6g}."
    return [
        *(d.Notice("caution", *caution) for caution in verdict.cautions()),
        conditions(verdict),
        d.Heading("The bounds"),
        *overview(verdict),
        d.Heading("The model"),
        *model_blocks(table.model),
        d.Heading("The observer"),
        regions_table(table),
        gains_table(table),
        d.Paragraph(
            f"In each region the radius falls at {proof.decay_rate_per_s:.6g}/s. {matrices}"
        ),
        *_ARGUMENT,
    ]


def failure(spec: SystemSpec, error: NoCertificateError) -> list[d.Block]:
    wishes = spec.design.model_dump(mode="json", exclude_defaults=True) or {"all keys": "default"}
    return [
        d.Heading("The model"),
        *model_blocks(spec.system),
        d.Heading("What was asked"),
        d.Table(["[design]", "value"], [[k, str(v)] for k, v in wishes.items()], words=(0, 1)),
    ]


CERTIFICATE = Certificate(
    "State observer certificate", MEANINGS, banner, sections, failure, overview=overview
)
