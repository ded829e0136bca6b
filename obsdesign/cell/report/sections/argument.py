"""Why the checks prove the claim, for the kind of table at hand."""

from obsdesign.cell.table import GainTable
from obsdesign.core.formats import points, round_up
from obsdesign.reports.document import Block, Formula, Heading, Paragraph, Table
from obsdesign.reports.wording import numbers

_SLOPE_BOUND: list[Block] = [
    Paragraph(
        "The observer predicts the RC voltages and the SOC z from the current I, and corrects "
        "them with the gain L of its stage, temperature band and region. The outputs y are "
        "the voltage and any further sensors."
    ),
    Formula(
        r"\hat{x}^{+} = A \hat{x} + B_I I + L\,(y - \hat{y}), \qquad e = x - \hat{x},"
        r"\qquad e_z = z - \hat{z}"
    ),
    Paragraph(
        "Slope bound. For every estimate at which a gain can be active, and every true SOC "
        "within the stage's limit of it, the output curves h with the weights w obey:"
    ),
    Formula(
        r"w^T (h(z) - h(\hat{z})) = s\, e_z + r, \qquad \mathrm{low} \leq s \leq \mathrm{high},"
        r"\qquad |r| \leq \mathrm{residual}"
    ),
]
_SCALAR_STEP: list[Block] = [
    Paragraph(
        "Contraction and disturbance. Under load the gain is scaled by θ, between the "
        "stage's least gain scale and 1. With N the weighted sensor and model errors plus the "
        "residual, and δ the charge miscounted in a step, at both ends of θ:"
    ),
    Formula(
        r"\mathrm{rate} \leq k = \min(\theta\,\mathrm{low},\; 2 - \theta\,\mathrm{high}),"
        r"\qquad \theta N + \delta \leq k \cdot \mathrm{target}"
    ),
]
_MATRIX_STEP: list[Block] = [
    Paragraph(
        "Contraction and disturbance. The error of all states steps as Me + Bu, with each "
        "disturbance in u scaled to at most 1. With multipliers t, and with the jump J = 1 and "
        "the dwell n = 1 if all regions share P, at every corner of the slopes and the RC decays:"
    ),
    Formula(
        r"[M \;\; B]^T P\, [M \;\; B] \preceq \mathrm{diag}(\lambda^2 P,\, t),"
        r"\qquad \lambda = (1 - \mathrm{rate})\, J^{-1/n}"
    ),
    Formula(
        r"\Sigma_j\, t_j \leq (1 - (1 - \mathrm{rate})^2)\, (\mathrm{target} / J)^2,"
        r"\qquad e_z^2 \leq e^T P e, \qquad P_j \preceq J^2 P_i"
    ),
]


def argument_section(table: GainTable) -> list[Block]:
    observer = table.observer
    blocks: list[Block] = [
        Heading("The argument"),
        *_SLOPE_BOUND,
        *(_MATRIX_STEP if observer.corrects_rc else _SCALAR_STEP),
        Paragraph(
            "Running bound and claim. So each correction keeps the SOC error within a bound E, "
            "which must stay within each stage's limit and end within the claim:"
        ),
        Formula(
            r"|e_z| \leq E, \qquad E^{+} = \mathrm{target} + (1 - \mathrm{rate})"
            r"\max(0,\, E - \mathrm{target})"
        ),
    ]
    if observer.duty is not None:
        growth = max(stage.envelope.pause_growth or 0.0 for stage in observer.stages)
        text = (
            f"A sample without a correction adds at most {round_up(100 * growth):g} points to E. "
            f"The bound allows for {observer.duty.pause_samples} such samples in any "
            f"{observer.duty.period_samples}, in the worst order."
        )
        blocks.append(Paragraph(text))
    if observer.corrects_rc:
        common = len(table.proof.lyapunov) == 1
        rows = [
            ["all" if common else str(number), "; ".join(map(numbers, matrix))]
            for number, matrix in enumerate(table.proof.lyapunov, start=1)
        ]
        caption = f"Lyapunov matrices, with J = {round_up(table.proof.jump, 5):g}"
        if bridging := table.proof.bridging_lyapunov:
            rows.append(["bridging", "; ".join(map(numbers, bridging))])
            caption += "; each region's lies between the bridging one and J² times it"
        blocks.append(Table(["region", "P, row by row"], rows, words=(1,), caption=caption))
    return blocks


def gains_proof_section(table: GainTable, gain_bound: float) -> list[Block]:
    """Beside an interval, which carries the claim."""
    outcome = f"Here the largest target is {points(gain_bound)}."
    if gain_bound >= min(stage.envelope.limit for stage in table.observer.stages):
        outcome += (
            " That reaches the limit, as a region has no gain, or a curve is flat or turns back "
            "within it. So this does not show that the gains alone converge; the interval limits "
            "the estimate instead."
        )
    return [
        Heading("The gains' own proof"),
        Paragraph(
            "The claim does not use this. It shows that the gains are stable: first, that no "
            "correction removes more than the whole error, at any error, current and temperature. "
            "The rest is for a cell at rest and without errors."
        ),
        *_SLOPE_BOUND,
        Paragraph(
            "Contraction. The variance and the load scale the gain by θ, between the stage's least "
            "gain scale and 1. At both ends of θ:"
        ),
        Formula(
            r"\mathrm{rate} \leq k = \min(\theta\,\mathrm{low},\; 2 - \theta\,\mathrm{high}),"
            r"\qquad \theta \cdot \mathrm{residual} \leq k \cdot \mathrm{target}"
        ),
        Paragraph(
            "So in any stage, each correction removes the share given as its rate from the error's "
            "excess over the target, for every error up to the limit. That limit covers the bound "
            f"that needs no full charge. {outcome}"
        ),
    ]
