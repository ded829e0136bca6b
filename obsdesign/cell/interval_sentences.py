"""The claim of a table with an interval, and what it assumes about use and faults, in words."""

from obsdesign.cell.proof.ageing import reference_c, reference_capacity_ah
from obsdesign.cell.proof.interval import IntervalProof
from obsdesign.cell.table import Ageing, Bound, FullCharge
from obsdesign.core.formats import duration, points, round_down, round_up


def state_interval_claim(proof: IntervalProof, start: str) -> str:
    """A premise about use stands in it, as a reader may see nothing else."""
    return _state_soc_claim(proof, start) + _state_capacity_claim(proof.interval.ageing)


def _state_capacity_claim(ageing: Ageing | None) -> str:
    if ageing is None:
        return ""
    return (
        " The true capacity lies between capacity_low_ah and capacity_high_ah. All this assumes "
        f"that it changes by at most {_per_cent(ageing.per_cycle)} a cycle plus "
        f"{_per_cent(ageing.per_year)} a year."
    )


def _per_cent(share: float) -> str:
    return f"{100 * share:.12g} %"


def ageing_sentences(proof: IntervalProof) -> list[str]:
    ageing, model = proof.interval.ageing, proof.table.model
    if ageing is None:
        return []
    cycle_ah = round_up(2 * max(proof.budget.lookup.capacity_ah) * (1 - 1e-7), 6)
    return [
        "The capacity is the model's times a share that is the same at every temperature and "
        f"SOC; it is reported for the model's {reference_capacity_ah(model):.6g} Ah. That share "
        f"changes by at most {_per_cent(ageing.per_cycle)} for each {cycle_ah:g} Ah in and out, "
        f"plus {_per_cent(ageing.per_year)} for each 365 days, and no faster in any part of them. "
        f"It changes by at most {_per_cent(ageing.per_unknown_rest)} in a step or a time off of "
        "unknown length. That also bounds its change from the last sample before a restart, or "
        "the one that gave a carried capacity, to the next valid sample, apart from the times off "
        "that a restore is told of.",
        "A carried capacity held the truth at its sample, as the capacity at "
        f"{reference_c(model):.6g} degC. A restart keeps what was learnt, so the assumptions must "
        "also have held before it, on the same cell; otherwise start a new observer.",
    ]


def _state_soc_claim(proof: IntervalProof, start: str) -> str:
    claim, full = proof.table.claim, proof.interval.full_charge
    general = f"{_never_off(proof.general_claim)}{_if_light(proof)}"
    if full is None:
        return f"Under the assumptions, {start}, the SOC estimate is {general}."
    in_service = Bound(
        soc_error_bound=claim.soc_error_bound or 0.0, settling_time_s=claim.settling_time_s or 0.0
    )
    return (
        f"Under the assumptions, {start}, the SOC estimate is {_never_off(in_service)}, if a "
        f"full charge lifts soc_low to {_full_soc(full.soc)} {how_often(full)}. "
        f"Without full charges it is {general}."
    )


def how_often(full: FullCharge) -> str:
    cycles = f"{full.every_cycles:g} cycle{'s' * (full.every_cycles != 1)}"
    return f"at least every {full.every_s / 3600:g} h and {cycles}"


def _never_off(bound: Bound) -> str:
    return (
        f"never off by more than {points(bound.soc_error_bound)} once "
        f"{duration(bound.settling_time_s)} have passed"
    )


def _if_light(proof: IntervalProof) -> str:
    light = proof.interval.light_load
    if light is None:
        return ""
    limit, every = (
        round_down(light.current_a * (1 + 1e-7), 4),
        f"{round_down(light.every_s, 6):g} s",
    )
    if block := proof.table.model.errors.block:
        lasting = f"{block.duration_s:.15g} s"
        return f", if the recent load is within {limit:g} A for a block of {lasting} in any {every}"
    if proof.table.model.cell.polarisation:
        currents = "the current reading and the filtered currents"
        return f", if {currents} are all within {limit:g} A at least once in any {every}"
    return f", if the current reads within {limit:g} A at least once in any {every}"


def _full_soc(soc: float) -> str:
    return f"{round_up(soc * (1 - 1e-7), 6):g}"


def use_sentences(proof: IntervalProof) -> list[str]:
    interval, model, sentences = proof.interval, proof.table.model, []
    if light := interval.light_load:
        limit = f"{round_down(light.current_a * (1 + 1e-7), 4):g} A"
        scope = "For the bound without full charges: of" if interval.full_charge else "Of"
        if model.errors.block:
            sentences.append(
                f"{scope} any {proof.light_blocks} consecutive blocks of the observer, one has a "
                f"load and mean filtered currents within {limit}, as the observer computes them "
                "from the readings."
            )
        else:
            filtered = ", as are the filtered currents there" if model.cell.polarisation else ""
            sentences.append(
                f"{scope} any {proof.light_blocks} consecutive blocks of {interval.block_samples} "
                f"samples, one has a sample whose current reading is within {limit} of zero"
                f"{filtered}."
            )
    if full := interval.full_charge:
        capacity_ah = max(proof.table.observer.lookup.capacity_ah)
        charge_ah = round_down(2 * full.every_cycles * capacity_ah, 4)
        sentences.append(
            f"A full charge comes within {full.every_s / 3600:.15g} h of the start and of the "
            f"last, and before the readings add up to {charge_ah:g} Ah in and out "
            f"({full.every_cycles:.15g} cycles). It is one whose readings lift the interval's "
            f"lower end to {_full_soc(full.soc)} at the end of a block. A full cell at rest is "
            f"sure to reach about {round_down(proof.sure_full_soc, 3):g}; for more, check your "
            "charges with `validate`."
        )
    if sentences:
        sentences[-1] += " The observer flags LONG_PAUSE once a lapse puts the claim in doubt."
    return sentences


def recovery_sentences(proof: IntervalProof) -> list[str]:
    time_s, offset_a = proof.recovery_time_s, proof.table.model.errors.current_a
    plausible_a = round_down(4 * proof.budget.peak_reading_a, 4)
    again = "This claim then applies only after a restart."
    if time_s is not None:
        charged = ", and in service from the next full charge" if proof.interval.full_charge else ""
        again = f"This claim applies again {duration(time_s)} after the last of them{charged}."
    return [
        "The observer is not switched off, and flags no fault. The interval and the running bound "
        "outlast both on three conditions. While a fault is flagged, the true current is within "
        f"the limits, or within twice a reading of up to {plausible_a:g} A. At any temperature, "
        "the capacity and the RC pairs stay within what the model's range allows. During a rest "
        f"of known length, the true current is within {offset_a:.15g} A of zero. {again}"
    ]
