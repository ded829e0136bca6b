"""The claim of a pack with an interval and its assumptions, in plain words."""

from collections.abc import Sequence

from obsdesign.cell.interval_sentences import state_interval_claim
from obsdesign.cell.proof.interval import IntervalProof
from obsdesign.core.formats import duration, points, round_down
from obsdesign.pack.interval.table import IntervalPackTable
from obsdesign.pack.sentences import DRAWN, EXTREMES


def state_claim(table: IntervalPackTable, proof: IntervalProof) -> str:
    extremes = " and the ".join(EXTREMES[side] for side in table.observer.sides)
    start = f"for the {extremes} SOC in the pack, from any first estimate"
    claim, proved = table.claim, table.cell.claim
    text = state_interval_claim(proof, start)
    if (claim.soc_error_bound, claim.settling_time_s) != (
        proved.soc_error_bound,
        proved.settling_time_s,
    ):
        after = duration(claim.settling_time_s)
        text += f" The table claims only {points(claim.soc_error_bound)} after {after}."
    return (
        f"{text} The cell named for an extreme never changes twice in less than "
        f"{round_down(claim.dwell_time_s):g} s."
    )


def list_assumptions(table: IntervalPackTable, of_each_cell: Sequence[str]) -> list[str]:
    model, cells = table.model, table.model.cells
    sentences = [
        f"Each of the {cells.count} cells keeps every assumption below by itself, with its own "
        "SOC, current, polarisation, hysteresis and errors, against the pack's one current "
        "reading. The voltages come in the table's order, and a delay between their readings "
        "counts as a voltage error.",
        "The tolerances below include the listed values and the spread. All cells have the model's "
        "time constants; what a cell's own would change counts as a voltage error.",
    ]
    if cells.drawn:
        sentences.append(DRAWN)
    if cells.sensors > 1:
        sentences.append(
            f"A cell's temperature reading is that of its own among the {cells.sensors} sensors."
        )
    elif model.nominal.uses_temperature:
        sentences.append("One temperature reading stands for every cell.")
    if table.cell.claim.without_full_charge:
        sentences.append(
            "A full charge is one of the lowest cell: it is that cell's interval which must be "
            "lifted, so the pack must be balanced."
        )
    return [*sentences, *of_each_cell]
