"""A verified claim and its assumptions, in plain words."""

from obsdesign.cell.interval_sentences import (
    ageing_sentences,
    recovery_sentences,
    state_interval_claim,
    use_sentences,
)
from obsdesign.cell.proof.interval import IntervalProof
from obsdesign.cell.proof.limits import Limits
from obsdesign.cell.proof.recovery import recovery_threshold
from obsdesign.cell.proof.settings import counting_bands
from obsdesign.cell.proof.timeline import Timeline
from obsdesign.cell.table import GainTable
from obsdesign.core.formats import duration, points, round_down, round_up
from obsdesign.model.cell import Model
from obsdesign.proof import sentences as shared


def state_claim(table: GainTable, basis: Timeline | IntervalProof) -> str:
    claim = table.claim
    start = "from any first estimate"
    if not table.covers_any_start:
        miss = round_down(100 * claim.initial_soc_error)
        start = f"from a first estimate off by at most {miss:g} points"
    if isinstance(basis, IntervalProof):
        return state_interval_claim(basis, start)
    if claim.soc_error_bound is None or claim.settling_time_s is None:
        return (
            "Only convergence without errors is proved: if the cell matches the tables exactly, "
            f"then {start} the SOC error stays within {points(basis.bound_from(0))} and tends "
            f"to zero, in the end at {round_down(basis.decay_rate_per_s, 2):g}/s or faster"
            f"{_if_corrected(table)}. "
            "No bound is claimed under the stated sensor and model errors."
        )
    return (
        f"Under the assumptions, {start}, the SOC estimate is never off by more than "
        f"{points(claim.soc_error_bound)} once {duration(claim.settling_time_s)} have passed"
        f"{_if_corrected(table)}."
    )


def _if_corrected(table: GainTable) -> str:
    """A premise about use stands in the claim, as a reader may see nothing else."""
    duty, step_s = table.observer.duty, table.model.operation.sample_time_s
    if duty is None:
        return ""
    low_a, high_a = Limits(table).correcting_currents_a
    conditions = []
    if (low_a, high_a) != table.model.measured_current_range_a or not counting_bands(table):
        conditions.append(
            f"the current reads between {round_down(abs(low_a)):g} A of charge and "
            f"{round_down(high_a):g} A of discharge"
        )
    if counting_bands(table):
        conditions.append("the estimate is outside the counting bands")
    return (
        f", if {' and '.join(conditions)} for {duty.correcting_samples * step_s:.15g} s of any "
        f"{duty.period_samples * step_s:.15g} s"
    )


def list_assumptions(table: GainTable, interval: IntervalProof | None = None) -> list[str]:
    """Everything that the claim needs. Stated limits appear in full, as rounding may widen them."""
    model, claim = table.model, table.claim
    has_bound = claim.soc_error_bound is not None
    followed = "the model in the table" if has_bound else "the observer's tables of the model"
    sentences = [
        f"The cell follows {followed}, and its true SOC stays "
        f"{shared.between(model.cell.soc_range)}.",
        f"The true current stays {shared.current_limits(model.operation)}.",
        *(_error_sentences(table) if has_bound else _ERROR_FREE),
        shared.regular_samples(model.operation, "observer"),
    ]
    if model.uses_temperature:
        error_c = model.errors.temperature_c if has_bound else 0
        sentences.append(
            f"The cell's temperature stays {shared.between(model.temperature_range_c)} degC, and "
            f"within {error_c:.15g} K of the last reading."
        )
    if tested_c := model.operation.tested_temperature_c:
        sentences.append(
            f"The cell's temperature stays {shared.between(tested_c)} degC. The observer checks "
            "that only if it is given a temperature."
        )
    if interval is not None:
        sentences += [*ageing_sentences(interval), *recovery_sentences(interval)]
    elif has_bound:
        sentences.append(_rest_sentence(table))
    start = f"{shared.AT_THE_START} the SOC estimate lies between 0 and 1"
    if claim.initial_rc_error_v:
        limits = ", ".join(f"{round_down(1000 * error, 4):g}" for error in claim.initial_rc_error_v)
        start += "; the RC voltages start at zero in the observer, "
        start += f"and within {limits} mV of zero in the cell"
    if claim.initial_polarisation_a:
        limits = ", ".join(f"{round_down(a, 4):g}" for a in claim.initial_polarisation_a)
        start += f"; the polarisation currents are within {limits} A of zero"
    if claim.initial_load_a is not None:
        start += f"; the load before it was at most {claim.initial_load_a:.15g} A"
    if model.cell.hysteresis:
        start += "; the hysteresis is anywhere between its branches"
    use = _duty_sentences(table) if interval is None else use_sentences(interval)
    return [*sentences, start + ".", *use]


_ERROR_FREE = [
    "There is no error at all: the cell's curves, capacity and circuit equal the observer's own "
    "tables, the current is measured exactly, balancing and self-discharge included, and held "
    "between samples, and arithmetic is exact."
]


def _error_sentences(table: GainTable) -> list[str]:
    model, tolerances = table.model, table.model.tolerances
    outputs = zip(model.output_names, model.output_errors, model.output_units, strict=True)
    bounds = " and ".join(f"{error:.15g} {unit} in {name}" for name, error, unit in outputs)
    sentences = [
        f"Sensor plus model error is at most {bounds}, of any shape in time.",
        *_block_sentences(model),
        _current_sentence(model),
    ]
    if tolerances.capacity or tolerances.resistance or tolerances.hysteresis_v:
        interval = table.observer.interval
        constant = "" if interval is None or interval.ageing else "a constant share "
        sentences.append(
            f"Capacity is {constant}within {100 * tolerances.capacity:.15g} % of the model's, each "
            f"resistance within {100 * tolerances.resistance:.15g} % (time constants unchanged), "
            f"and the OCV within {tolerances.hysteresis_v:.15g} V of its curve."
        )
    sentences += [
        f"RC pair {j + 1} varies as the model states. The observer holds one time constant of "
        f"{table.observer.lookup.rc_tau_s[j]:.4g} s and a resistance that ignores SOC; the "
        "difference is budgeted."
        for j, pair in enumerate(model.cell.rc)
        if pair.varies
    ]
    sentences += shared.sampled_functions(model)
    if table.observer.corrects_rc:
        return [*sentences, "Arithmetic is exact: float32 rounding is not budgeted with RC gains."]
    return [
        *sentences,
        "The runtime follows the table's documented steps, in float64 or in float32 with a "
        "compensated SOC sum; that rounding is budgeted.",
    ]


def _block_sentences(model: Model) -> list[str]:
    block = model.errors.block
    if block is None:
        return []
    sensors = "".join(
        f" That of {name} is within {sensor.block_error:.15g} {sensor.unit}."
        for name, sensor in model.sensors.items()
    )
    return [
        f"Over any {model.block_samples} consecutive samples, the mean voltage lies within the "
        "bounds of errors.block, for that SOC, temperature and load, of the model at the block's "
        f"means.{sensors} The mean of |current| over them is at most {model.max_load_a:.15g} A. "
        "The load is that mean, or the load of the block before if that is more, faded with a time "
        f"constant of {block.load_memory_s:.15g} s, in a rest too."
    ]


def _current_sentence(model: Model) -> str:
    errors = model.errors
    if errors.current_share is None and errors.block is None:
        return (
            "Until the next sample, the true current, balancing and self-discharge included, is "
            f"within {errors.current_a:.15g} A of the reading."
        )
    share = f" plus {100 * errors.current_share:.15g} %" if errors.current_share else ""
    return (
        f"The current reading is within {errors.current_a:.15g} A{share} of the true mean current "
        "until the next sample, balancing and self-discharge included. That mean drives the model."
    )


def _rest_sentence(table: GainTable) -> str:
    threshold = recovery_threshold(table)
    if threshold is None:
        return "The observer is not switched off. After a rest, only a restart renews this claim."
    return (
        "The observer is not switched off. After a rest of known length, with the true current "
        f"within {table.model.errors.current_a:.15g} A of zero, this claim's bound applies again "
        "from the first sample that is not paused and whose running bound is at most "
        f"{threshold:g}."
    )


def _duty_sentences(table: GainTable) -> list[str]:
    observer = table.observer
    if observer.duty is None:
        return []
    low_a, high_a = Limits(table).correcting_currents_a
    conditions = [
        f"the measured current is between {round_down(abs(low_a), 4):g} A of charge and "
        f"{round_down(high_a, 4):g} A of discharge"
    ]
    if spans := counting_bands(table):
        listed = ", ".join(
            f"{round_down(low, 4):g} to {round_up(high, 4):g}" for low, high in spans
        )
        conditions.append(f"the estimate is outside the counting bands (SOC {listed})")
    period, pause = observer.duty.period_samples, observer.duty.pause_samples
    step_s = table.model.operation.sample_time_s
    return [
        f"In at least {observer.duty.correcting_samples} of any {period} consecutive samples "
        f"({period * step_s:.15g} s), {' and '.join(conditions)}. At other samples the observer "
        f"only counts charge, so no such stay may exceed {pause * step_s:.15g} s."
    ]
