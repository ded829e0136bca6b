"""A pack's claim and its assumptions, in plain words."""

from obsdesign.core.formats import duration, points, round_down
from obsdesign.pack.table import PackTable
from obsdesign.proof import sentences as shared

EXTREMES = {"min": "lowest", "max": "highest"}
DRAWN = (
    "The listed values were drawn at random. The claim is about that invented pack: for a real "
    "one, list its measured values or state a spread."
)


def state_claim(table: PackTable) -> str:
    claim, sides = table.claim, table.observer.sides
    extremes = " and of the ".join(EXTREMES[side] for side in sides)
    subject = (
        f"estimates of the {extremes} SOC are"
        if len(sides) > 1
        else f"estimate of the {extremes} SOC is"
    )
    return (
        f"Under the assumptions, from any first estimate, the {subject} never off by more than "
        f"{points(claim.soc_error_bound)} once {duration(claim.settling_time_s)} have passed. The "
        f"cell named for an extreme is then within {points(claim.cell_error_bound)} of it, and it "
        f"never changes twice in less than {round_down(claim.dwell_time_s):g} s."
    )


def list_assumptions(table: PackTable) -> list[str]:
    """Everything that the claim needs. Stated limits appear in full, as rounding may widen them."""
    model, cells = table.model, table.model.cells
    operation, errors = model.operation, model.errors
    sentences = [
        f"Each of the {cells.count} cells follows the model in the table, with the OCV and the "
        "coulombic efficiency that all share and its own listed values, and its true SOC stays "
        f"{shared.between(model.cell.soc_range)}.",
        *_value_sentences(table),
        f"Each cell's true current stays {shared.current_limits(operation)}.",
        f"Until the next sample, each cell's true current, balancing and self-discharge included, "
        f"is within {errors.current_a:.15g} A of the pack's reading.",
        f"Sensor plus model error is at most {errors.voltage_v:.15g} V in each cell's voltage, of "
        "any shape in time and from cell to cell. The voltages come in the table's order, and a "
        "delay between their readings counts as such an error.",
        shared.regular_samples(operation, "estimator"),
        "The estimator is not switched off. After a rest of known length, with each cell's true "
        f"current within {errors.current_a:.15g} A of zero, the claim starts again: its bounds "
        f"apply once {duration(table.claim.settling_time_s)} have passed since the next sample.",
    ]
    if cells.pairs:
        share = table.claim.initial_rc_share * (1 + model.resistance_share)
        sentences.append(
            f"{shared.AT_THE_START} each RC voltage is at most "
            f"{100 * share:.13g} % of its own listed resistance times "
            f"{model.peak_current_a:.15g} A, either way."
        )
    return [
        *sentences,
        *shared.sampled_functions(model.nominal),
        "The runtime follows the documented step, in float64 or float32; its rounding is budgeted.",
    ]


def _value_sentences(table: PackTable) -> list[str]:
    model, cells = table.model, table.model.cells
    least, greatest = model.capacity_factors
    sentences = []
    if cells.drawn:
        sentences.append(DRAWN)
    if greatest > 1 or model.resistance_share > 0:
        sentences.append(
            f"Each capacity is from {100 * least:.13g} to {100 * greatest:.13g} % of the listed "
            f"one, each resistance within {100 * model.resistance_share:.13g} % of it, and each "
            f"time constant fixed and within {100 * cells.spread:.13g} %."
        )
    if model.r0_share:
        sentences.append(
            "R0 varies with SOC, so it alone may be up to "
            f"{100 * (model.resistance_share + model.r0_share):.13g} % from the listed value, "
            "which stands for the middle between its least and its greatest."
        )
    if model.tolerances.hysteresis_v:
        sentences.append(
            f"Each cell's OCV is within {model.tolerances.hysteresis_v:.15g} V of the curve."
        )
    return sentences
