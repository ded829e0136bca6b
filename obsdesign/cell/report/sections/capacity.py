"""How a table learns the capacity, and what swing of SOC gives what accuracy."""

from obsdesign.cell.proof.interval import IntervalProof
from obsdesign.cell.swings import list_swings, swing_current_a, swing_rest_s
from obsdesign.core.formats import duration, round_up
from obsdesign.reports.document import Block, Formula, Heading, Paragraph, Table
from obsdesign.reports.wording import bound_points


def capacity_section(proof: IntervalProof) -> list[Block]:
    if proof.counting.scale is None:
        return []
    tolerance = proof.table.model.tolerances.capacity
    method = (
        f"The capacity Q starts as anything within {100 * tolerance:.15g} % of the model's. Two "
        "intervals of the SOC and the charge q counted between them enclose it. The observer "
        "intersects such enclosures, widens the result as fast as the cell may age, and counts "
        "with it, so the running bound narrows as it learns. The fixed claim assumes that nothing "
        "is learnt. A contradiction returns the capacity's interval to the whole tolerance."
    )
    formula = (
        r"z_\mathrm{low,1} - z_\mathrm{high,2} - d \;\leq\; q / Q \;\leq\; "
        r"z_\mathrm{high,1} - z_\mathrm{low,2} + d"
    )
    rows = [
        [
            f"{100 * (swing.upper_soc - swing.lower_soc):.0f}",
            f"{swing.upper_soc:.2f} and {swing.lower_soc:.2f}",
            f"{bound_points(swing.upper_width)} and {bound_points(swing.lower_width)}",
            bound_points(swing.drift),
            "nothing" if swing.accuracy is None else f"{round_up(100 * swing.accuracy, 2):g}",
        ]
        for swing in list_swings(proof)
    ]
    headers = ["swing / points", "best between SOC", "intervals / points", "drift d / points"]
    reading = (
        f"Each row is one swing at {swing_current_a(proof):.3g} A, with a rest of "
        f"{duration(swing_rest_s(proof))} at both ends. It gives the widest intervals that a "
        "search finds at those SOCs, and how far from the truth they can leave either end of the "
        "capacity's enclosure. A slower swing drifts more, and real readings mostly do better. The "
        "observer remembers four ends of earlier intervals and not all, so it can need several "
        "such swings. These figures are estimates and no part of the proof. The interval that the "
        "observer reports holds at every sample."
    )
    return [
        Heading("The capacity"),
        Paragraph(method),
        Formula(formula),
        Table([*headers, "capacity within / %"], rows),
        Paragraph(reading),
    ]
