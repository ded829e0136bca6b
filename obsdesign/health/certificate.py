"""The health family's part of a certificate."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from obsdesign.core.errors import NoCertificateError
from obsdesign.core.formats import duration, points, round_up
from obsdesign.health import plots
from obsdesign.health.advice import advise, disturbances_v, step_widths
from obsdesign.health.check import HealthVerdict
from obsdesign.health.sentences import doubt_assumed_soc, millivolts
from obsdesign.health.spec import HealthModel, HealthSpec
from obsdesign.health.table import HealthTable
from obsdesign.reports import document as d
from obsdesign.reports.certificate import Certificate, Evidence
from obsdesign.reports.plots.style import one_plot
from obsdesign.reports.sections.cell import parameters
from obsdesign.reports.wording import numbers, span

if TYPE_CHECKING:
    from obsdesign.health.replay import HealthReplay
    from obsdesign.health.stress import HealthStress

MEANINGS = {
    "settings": "the runtime's constants agree with the model",
    "gains": "the filter and the memory are stable, and the fit has one solution",
    "projection": "the ranges are the model's, and hold every cell that it allows",
    "float32": "the runtime's sums stay within the range of float32",
    "disturbance": "the runtime's disturbance covers every error",
    "enclosure": "the runtime's tables enclose every cell that the model allows",
    "guards": "the runtime's guards agree with the assumptions",
    "excitation": "the required excitation takes data, and is not plainly out of reach",
    "claim": "the proved errors are within the claim",
}


def _cannot_tell(verdict: HealthVerdict) -> bool:
    """Whether a new cell and one at its end of life could give the same estimate."""
    return (verdict.state_of_health_error_bound or 1.0) >= 0.5


def banner(verdict: HealthVerdict) -> d.Banner:
    claim, required = verdict.table.claim, verdict.required_excitation
    bound = claim.resistance_error_bound
    health = verdict.state_of_health_error_bound
    figures = [("State of health error", "none" if health is None else f"{round_up(health, 2):g}")]
    if claim.voltage_rms_bound_v is not None:
        excitation = "none suffices" if required is None else f"{round_up(required):g}"
        rms = millivolts(claim.voltage_rms_bound_v)
        figures = [("At an excitation of", excitation), ("Voltage fit, RMS", rms)]
    figures = [
        ("Resistance error", "none" if bound is None else points(bound)),
        *figures,
        ("SOC error", "not proved"),
        ("Checks passed", f"{len(verdict.checks)} of {len(verdict.checks)}"),
        ("One point is", "1 % of new"),
    ]
    if bound is None:
        return d.Banner("caution", "Verified for boundedness only", verdict.summary, figures)
    if _cannot_tell(verdict):
        return d.Banner("caution", "Verified, but too wide to be useful", verdict.summary, figures)
    if doubt_assumed_soc(verdict.table.model):
        return d.Banner("caution", "Verified, on a doubtful SOC", verdict.summary, figures)
    return d.Banner("good", "Verified", verdict.summary, figures)


def overview(verdict: HealthVerdict) -> list[d.Block]:
    """What the figures mean, and what to do about a wide bound."""
    table = verdict.table
    blocks: list[d.Block] = [d.Paragraph(" ".join(verdict.lines()))]
    if _cannot_tell(verdict):
        lead = "The proof cannot tell a new cell from one at its end of life."
        blocks.append(d.Notice("caution", lead, advise(table.model, table.observer)))
    return blocks


def conditions(verdict: HealthVerdict) -> d.Lists:
    left_out = [
        "Whether a real cell meets the assumptions. The model and its error bounds are inputs.",
        "The SOC, the OCV and the resistance in ohms, which is read at that SOC.",
        "The ratio at another SOC or temperature, or for another length of pulse.",
        "Each factor on its own: only their weighted sum, the resistance, has an error bound.",
        "Whether a drive excites the cell enough. The runtime measures that, and says.",
        "The state of health while it is held from the last identifiable sample.",
        "The warnings of tolerance and end of life. They judge the estimate, not its bound, so "
        "their absence proves nothing.",
        "Capacity fade, which is tolerated but not estimated.",
        "The code and hardware that run the table.",
    ]
    return d.Lists({"Assumptions": verdict.assumptions, "Not covered": left_out})


def convergence_picture(table: HealthTable) -> d.Picture:
    shown = "The bound that the runtime reports, in a simulation of the new cell"
    if table.model.by_steps:
        shown = "Half the distance between the ends, in a simulation of a cell at its end of life"
    caption = (
        f"{shown} at the reference SOC and temperature under trains of pulses. The parameters are "
        "identifiable under the claim's line."
    )
    return one_plot("convergence", partial(plots.draw_convergence, table=table), caption=caption)


def gains_table(table: HealthTable) -> d.Table:
    observer, adaptation = table.observer, table.observer.adaptation
    times_s = -observer.sample_time_s / np.log(
        [max(1 - adaptation.filter_share, 1e-30), 1 - adaptation.forgetting]
    )
    rows = [
        ["regressor filter", f"{times_s[0]:.4g} s", "removes the OCV; the observer's gain"],
        ["memory", f"{times_s[1]:.4g} s", "how long a sample counts"],
        ["pull", f"{numbers(adaptation.prior_v2)} V²", "towards the last identified factors"],
        [
            "dead zone",
            f"{1000 * adaptation.dead_zone_v:.3g} mV",
            "smaller regressors teach nothing",
        ],
        [
            "resistance weights",
            numbers(adaptation.ratio_weights),
            "of R0, the pairs and their speed",
        ],
    ]
    if (warm_up_s := table.claim.warm_up_s) is not None:
        rows.append(["warm-up", duration(warm_up_s), "at most, until the RC voltages are known"])
    return d.Table(["gain", "value", "role"], rows, words=(0, 1, 2))


def _ageing_table(model: HealthModel) -> d.Table:
    health = model.health
    term = (
        "on"
        if model.reads_temperature
        else f"off; tables read at {model.operating_temperature_c:g} degC"
    )
    rows = [
        ["resistances, over the new cell's", span(*health.resistance_range)],
        ["time constants, over the new cell's", span(*health.time_constant_range)],
        ["end of life", f"{100 * health.end_of_life:g} %"],
        [
            "temperature term",
            term if model.uses_temperature else "none; no table varies with temperature",
        ],
    ]
    return d.Table(["ageing", "value"], rows, words=(0, 1))


def sections(
    verdict: HealthVerdict, evidence: "Evidence[HealthReplay, HealthStress]"
) -> list[d.Block]:
    table = verdict.table
    alarms = [
        d.Notice("bad", f"{name}:", note)
        for name, replay in evidence.replays
        for note in replay.alarms
    ]
    return [
        *alarms,
        *overview(verdict),
        conditions(verdict),
        d.Heading("The new cell and its ageing"),
        parameters(table.model),
        _ageing_table(table.model),
        one_plot("resistance", partial(plots.draw_new_resistance, table=table), 2.2),
        d.Heading("Excitation and the bound"),
        convergence_picture(table),
        _sources_table(table),
        d.Heading("Gains"),
        gains_table(table),
        d.Heading("The argument"),
        *(_STEP_ARGUMENT if table.model.by_steps else _ARGUMENT),
    ]


def _sources_table(table: HealthTable) -> d.Table:
    model, observer = table.model, table.observer
    if observer.steps:
        heading, scale, sources = "about / points", 100, step_widths(model, observer.steps)
    else:
        heading, scale, sources = "disturbance / mV", 1000, disturbances_v(model, observer)
    return d.Table(
        ["source", heading],
        [[name, f"{scale * amount:.3g}"] for name, amount in sources.items()],
        words=(0,),
        caption="The main disturbances at the reference point, under steps "
        "of half the current's span",
    )


_STEP_ARGUMENT: list[d.Block] = [
    d.Paragraph(
        "From one sample to the next, the OCV and a model's slow error hardly move, while the drop "
        "follows the current at once. The runtime encloses the SOC and each lag, and so each part "
        "of the voltage's fall. It weighs these by the change of current, and sums them over a "
        "window of one or more steps:"
    ),
    d.Formula(r"Y \in \theta_0 [X] + \theta_1 [P] \pm E"),
    d.Paragraph(
        "Here Y is the measured fall, [X] and [P] enclose what R0 and the lags of the new cell "
        "would give, and E bounds the rest, rounding included. For each factor θ1 on the lags this "
        "confines the factor θ0 on R0, and with it the ratio"
    ),
    d.Formula(r"r = c_0 \theta_0 + c_1 \theta_1"),
    d.Paragraph(
        "The ends are cut to what each window allows, and widen with time as fast as the cell can "
        "age. If nothing is left, a premise has failed: that is flagged, and the proof begins "
        "again. The gains only choose an estimate between the ends."
    ),
]


_ARGUMENT: list[d.Block] = [
    d.Paragraph(
        "A high-pass filter removes the OCV, so the proof needs no SOC. What is left of the "
        "voltage drop, y, is linear in three factors θ, with a disturbance w. From the measured "
        "current, the runtime sums a bound N on the RMS of w over its memory. The estimate is the "
        "least point, within the factors' ranges, of"
    ),
    d.Formula(
        r"J(\vartheta) = \sum_k a_k\,(y_k - \varphi_k^T \vartheta)^2 + \|\vartheta - p\|_M^2"
    ),
    d.Paragraph(
        "where p holds the last identified factors. The true factors are within the ranges too, so "
        "with G the weighted sum of the regressors' products, and m the most that the last "
        "term can be,"
    ),
    d.Formula(r"J(\hat\theta) + \|\hat\theta - \theta\|_{G+M}^2 \leq J(\theta) \leq N^2 + m"),
    d.Paragraph(
        "The first term bounds the voltage error. The second confines the factors to an ellipsoid, "
        "whose half-width along the resistance is one over the excitation."
    ),
]


def failure(spec: HealthSpec, error: NoCertificateError) -> list[d.Block]:
    text = (
        "Without health.resistance_error, the design claims what the errors and the current "
        "limits allow. A shorter health.pulse_s is easier to identify."
    )
    return [
        d.Heading("What to try"),
        d.Paragraph(text),
        d.Heading("What was asked"),
        _ageing_table(spec),
        parameters(spec),
    ]


CERTIFICATE = Certificate(
    "Health estimator certificate", MEANINGS, banner, sections, failure, overview=overview
)
