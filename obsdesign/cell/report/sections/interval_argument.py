"""Why the checks prove the claim of a table with an interval. docs/interval.md has the proofs."""

from obsdesign.cell.interval_sentences import how_often
from obsdesign.cell.proof.interval import IntervalProof
from obsdesign.core.formats import duration, points, round_down
from obsdesign.reports.document import Block, Formula, Heading, Paragraph, Table
from obsdesign.reports.wording import bound_points, count


def interval_argument(proof: IntervalProof) -> list[Block]:
    opening = (
        "Beside its estimate the observer keeps an interval that holds the true SOC z. It starts "
        "as the whole SOC range, or around a given first estimate if the claim assumes one. "
        "Counting moves it, and once in each block of "
        f"{count(proof.interval.block_samples, 'sample')} the readings cut it. The claim rests on "
        "this interval, and not on the gains."
    )
    return [
        Heading("The argument"),
        Paragraph(opening),
        *_count(proof),
        *_cut(proof),
        *_overlap(proof),
        *_claim(proof),
        *_in_service(proof),
        _recovery(proof),
    ]


def _count(proof: IntervalProof) -> list[Block]:
    counting = proof.counting
    text = (
        "Count. Both ends move by the counted change of SOC m, and apart by the drift d that the "
        f"current's error and rounding allow: {bound_points(3600 * counting.drift_per_s)} points "
        f"an hour and {bound_points(3600 * counting.drift_per_as)} points for each Ah in or out."
    )
    spread = "d"
    if counting.capacity_share:
        spread = "(d + c\\,|m|)"
        nature = "is an unknown constant, so its tolerance"
        if counting.scale:
            nature = "changes slowly, and the drift includes that. So its uncertainty"
        text += (
            f" The capacity {nature} c is paid only on the net charge since the interval was last "
            "at its narrowest."
        )
    ends = rf"z_\mathrm{{low}}^{{+}} = z_\mathrm{{low}} + m - {spread}, \qquad "
    ends += rf"z_\mathrm{{high}}^{{+}} = z_\mathrm{{high}} + m + {spread}"
    return [Paragraph(text), Formula(ends)]


def _cut(proof: IntervalProof) -> list[Block]:
    model = proof.table.model
    readings = "mean readings" if model.errors.block else "sample with the least current"
    parts = ["the stated errors and tolerances", "the tables' and float32's own errors"]
    if model.cell.hysteresis:
        parts.append("the hysteresis that is still possible")
    if proof.counting.lags:
        parts.append("what is left of the unknown first RC voltages and polarisation")
    text = (
        f"Cut. The block's {readings} y must lie in an envelope around what the model predicts at "
        f"the true SOC, for every output. The envelope holds {', '.join(parts[:-1])} and "
        f"{parts[-1]}; the verifier checks that the table's is wide enough at every knot. The "
        "interval shrinks to the hull of its SOCs that pass, allowing for the count within the "
        "block. So it keeps the true SOC:"
    )
    return [
        Paragraph(text),
        Formula(
            r"\hat{y}(z) - \mathrm{below}(z) \leq y \leq \hat{y}(z) + \mathrm{above}(z),"
            r"\qquad z_\mathrm{low} \leq z \leq z_\mathrm{high}"
        ),
    ]


def _overlap(proof: IntervalProof) -> list[Block]:
    load = "any allowed load"
    if proof.interval.light_load:
        load = f"any load within {round_down(proof.light_load_a * (1 + 1e-7), 4):g} A"
    conditions = [load]
    if proof.table.model.uses_temperature:
        conditions.append("at any temperature")
    if proof.table.model.cell.hysteresis:
        conditions.append("with the hysteresis unknown")
    text = (
        "Overlap. Two SOCs can both pass a cut only if their envelopes overlap. The verifier "
        f"bounds the largest distance W between two such SOCs, under {', '.join(conditions)}. "
        "After such a cut the interval is no wider than W, whatever it was before."
    )
    return [Paragraph(text)]


def _claim(proof: IntervalProof) -> list[Block]:
    claim = proof.general_claim
    half_width = proof.half_width_from(claim.settling_time_s)
    when = "Every block brings such a cut"
    if proof.interval.light_load:
        when = f"One of any {count(proof.light_blocks, 'block')} brings such a cut, as assumed"
    text = (
        f"Claim. {when}, and counting adds at most D = {points(proof.widening)} to each end before "
        f"the next. From {duration(claim.settling_time_s)} on, half the interval is at most "
        f"{points(half_width)}. By then the observer also holds its estimate within the bound B = "
        f"{points(claim.soc_error_bound)} of both ends, and so of the true SOC:"
    )
    by_cuts = r"W / 2 + D \leq "
    if half_width >= proof.uncut_half_width:
        by_cuts = ""
        text = f"{text[:-1]}. Here the cuts prove no more than the SOC range itself does."
    return [
        Paragraph(text),
        Formula(
            rf"(z_\mathrm{{high}} - z_\mathrm{{low}}) / 2 \leq {by_cuts}B, \qquad "
            r"|z - \hat{z}| \leq \max(\hat{z} - z_\mathrm{low},\; z_\mathrm{high} - \hat{z}) \leq B"
        ),
    ]


def _in_service(proof: IntervalProof) -> list[Block]:
    full = proof.interval.full_charge
    if full is None:
        return []
    top = proof.table.model.cell.soc_range[1]
    text = (
        f"Claim in service. A full charge leaves the interval between SOC {full.soc:.4g} and "
        f"{top:g}. Until the next one, counting adds a drift of at most "
        f"{points(proof.drift_between_full_charges)} to each end, and the capacity's tolerance on "
        "a net charge that the SOC range limits. Cuts only narrow that. So from the first full "
        f"charge on, half the interval is at most {points(proof.half_width_in_service)}, however "
        "flat the curves are. The observer then holds its estimate that near to both ends, until "
        "the next full charge is late."
    )
    return [Paragraph(text)]


def _recovery(proof: IntervalProof) -> Paragraph:
    time_s, charged = proof.recovery_time_s, proof.interval.full_charge is not None
    again = "No time is proved after which the claim applies again, short of a restart."
    if time_s is not None:
        again = f"The claim{' without full charges' * charged} applies again after "
        again += f"{duration(time_s)}{', and that in service from the next full charge' * charged}."
    return Paragraph(
        "Recovery. A fault, a gap or a rest widens the interval by the charge and the RC voltages "
        "that it may hide, and the running bound goes on. A cut that leaves no SOC is a "
        "contradiction: it is flagged, and the interval becomes the whole range. After that, or "
        "a rest of unknown length, no bound is given until the next cut. As a cut's width does "
        f"not depend on the past, the bound returns by itself. {again}"
    )


def claims_table(proof: IntervalProof) -> list[Block]:
    """The claim in service beside the one without."""
    full, light, claim = proof.interval.full_charge, proof.interval.light_load, proof.table.claim
    if full is None:
        return []
    general, eased = proof.general_claim, "nothing"
    if light:
        limit_a = round_down(light.current_a * (1 + 1e-7), 4)
        eased = f"a load within {limit_a:g} A at least every {duration(light.every_s)}"
    charged = f"a full charge {how_often(full)}"
    rows = [
        ("in service", charged, claim.soc_error_bound, claim.settling_time_s or 0.0),
        ("without full charges", eased, general.soc_error_bound, general.settling_time_s),
    ]
    headers = ["claim", "assumes about use", "bound / points", "holds from"]
    return [Table(headers, [[a, b, bound_points(c), duration(d)] for a, b, c, d in rows], (0, 1))]
