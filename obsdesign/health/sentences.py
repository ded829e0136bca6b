"""A verified claim about health, and its assumptions, in plain words."""

import numpy as np

from obsdesign.core.formats import duration, points, round_up
from obsdesign.core.rounding import to_float32
from obsdesign.health.spec import HealthModel
from obsdesign.health.table import HealthTable
from obsdesign.proof import sentences as shared


def millivolts(bound_v: float) -> str:
    return f"{round_up(1000 * bound_v):g} mV"


def tolerance_of(model: HealthModel) -> float | None:
    """The resistance tolerance to watch, if there is one."""
    return to_float32(model.tolerances.resistance) or None


def health_error(table: HealthTable) -> float | None:
    """The state of health is linear in the resistance, and clamping it adds no error."""
    bound = table.claim.resistance_error_bound
    # The last term covers the float32 rounding of the end of life.
    return None if bound is None else bound / (table.observer.end_of_life - 1) + 1e-5


def _pulse(model: HealthModel) -> str:
    text = f"a {model.health.pulse_s:.15g} s pulse at SOC {model.reference_soc:.15g}"
    if model.uses_temperature:
        text += f" and {model.reference_temperature_c:.15g} degC"
    return text


def _lags(model: HealthModel) -> str:
    return "lags, without saturation" if model.cell.polarisation else "RC pairs"


def state_claim(table: HealthTable) -> str:
    claim, required = table.claim, table.observer.required_excitation
    resistance = (
        "Under the assumptions the parameters are not identifiable: no resistance error is proved, "
        "and no state of health is reported."
    )
    error_v, rms_v, warm_up_s = (
        claim.voltage_error_bound_v,
        claim.voltage_rms_bound_v,
        claim.warm_up_s,
    )
    if error_v is None or rms_v is None or warm_up_s is None:
        return _claim_by_steps(table)
    if claim.resistance_error_bound is not None and required is not None:
        resistance = (
            "Under the assumptions, whenever the parameters are reported as identifiable, which "
            f"takes a measured excitation of about {round_up(required):g}, the resistance of "
            f"{_pulse(table.model)}, in per cent of the new cell's, is off by at most "
            f"{points(claim.resistance_error_bound)}."
        )
    return (
        f"{resistance} With any excitation the parameters stay within their ranges, and from "
        f"{duration(warm_up_s)} after a start or a fault the predicted voltage is off by at "
        f"most {millivolts(error_v)}, and the fitted one by "
        f"{millivolts(rms_v)} RMS over the memory. No bound is proved for the "
        "Kalman filter's SOC."
    )


def _claim_by_steps(table: HealthTable) -> str:
    bound = table.claim.resistance_error_bound
    narrow = (
        "No pulses that were tried bring them close, so no state of health is reported."
        if bound is None
        else "Steps of current bring them together. Whenever the parameters are reported as "
        f"identifiable, the estimate is off by at most {points(bound)}."
    )
    return (
        f"Under the assumptions the resistance of {_pulse(table.model)}, in per cent of the new "
        f"cell's, lies between the reported ends at every sample. {narrow} No bound is proved for "
        "the Kalman filter's SOC."
    )


def doubt_assumed_soc(model: HealthModel) -> list[str]:
    """A remark, if the SOC is assumed to be better than readings at rest can ever make it."""
    assumed, (low, high) = model.health.assumed_soc_error, model.cell.soc_range
    if assumed is None or 2 * assumed >= high - low:
        return []
    error_v = model.errors.voltage_v + model.tolerances.hysteresis_v
    soc = np.linspace(low, high - 2 * assumed, 2001)
    ocv, knots_c = model.cell.ocv, model.temperature_knots_c
    gap_v = min(np.abs(ocv(soc + 2 * assumed, t) - ocv(soc, t)).min() for t in knots_c)
    if gap_v >= 2 * error_v:
        return []
    return [
        f"No estimator can be relied on to keep health.assumed_soc_error = {assumed:g}: SOCs twice "
        f"that far apart differ by {1000 * gap_v:.3g} mV at rest, and each reading may be off by "
        f"{1000 * error_v:.3g} mV. The claim rests on it; raise it, or remove it and set "
        'health.proof = "steps".'
    ]


def define_health(table: HealthTable) -> str:
    model, error = table.model, health_error(table)
    return (
        f"Resistance is the drop across R0 and the {_lags(model)}, per ampere, after "
        f"{_pulse(model)} from rest. The state of health falls from 1 when new to 0 at "
        f"{100 * model.health.end_of_life:.15g} % of the new resistance"
        + ("." if error is None else f", so it is identified to within {round_up(error, 2):g}.")
    )


def state_tolerance(table: HealthTable) -> str:
    tolerance = table.model.tolerances.resistance
    if not tolerance:
        return "No SOC certificate is watched; tolerances.resistance or health.soc_table names one."
    return (
        f"The SOC certificate's resistance tolerance of {100 * tolerance:g} % is watched: an "
        "identified estimate beyond it raises OUT_OF_TOLERANCE. Without that flag the cell may "
        "still be beyond it."
    )


def list_assumptions(table: HealthTable) -> list[str]:
    """Everything that the claim needs. Stated limits appear in full, as rounding may widen them."""
    model, health = table.model, table.model.health
    operation, errors, tolerances = model.operation, model.errors, model.tolerances
    factors = "R0 is the model's times one factor from {:.15g} to {:.15g}".format(
        *health.resistance_range
    )
    if model.lags:
        lags = "lags'" if model.cell.polarisation else "RC"
        factors += (
            f"; the {lags} resistances are the model's times a second factor in that range, and "
            "the time constants the model's times a third from {:.15g} to {:.15g}"
        ).format(*health.time_constant_range)
    sentences = [
        "The cell follows the model in the table, and its true SOC stays "
        f"{shared.between(model.cell.soc_range)}.",
        f"{factors}. A factor is the same at every SOC and temperature, and never jumps: its "
        f"rate of change is at every instant within {health.ageing_per_day:.15g} a day.",
        f"The true current stays {shared.current_limits(operation)}, also before the start and "
        "while the estimator is switched off.",
    ]
    if model.by_steps:
        return [*sentences, *_assumed_by_steps(model)]
    sentences += [
        f"Sensor plus model error is at most {errors.voltage_v:.15g} V in voltage, of any shape in "
        f"time. Capacity is within {100 * tolerances.capacity:.15g} % of the model's, and the OCV "
        f"within {tolerances.hysteresis_v:.15g} V of its curve.",
        "The estimator is told the elapsed time. A sample is on time unless it is flagged "
        f"TIME_STEP, which allows {shared.sample_time(operation)}. A late or early sample and a "
        "missing reading are faults: they interrupt learning, and the claim outlasts them.",
        "A time switched off counts as a fault that empties the memory: the bound on the predicted "
        f"voltage applies again {duration(table.claim.warm_up_s or 0.0)} after the next sample, "
        "and the one on the resistance once the parameters are identifiable again.",
        "The true current, balancing and self-discharge included, is within "
        f"{errors.current_a:.15g} A of the reading, and stays so until the next sample if that is "
        "on time.",
        *_temperature_sentences(model),
    ]
    if health.assumed_soc_error is not None:
        sentences.append(
            f"The reported SOC is within {health.assumed_soc_error:.15g} of the truth at every "
            "sample that is not paused, and the one before it. This is assumed, not proved."
        )
    return [
        *sentences,
        *shared.sampled_functions(model),
        "The runtime follows the documented step with the table's float32 constants. Rounding "
        "within the step is not budgeted.",
    ]


def _assumed_by_steps(model: HealthModel) -> list[str]:
    errors, tolerances = model.errors, model.tolerances
    share = f" plus {100 * errors.current_share:.15g} % of itself" if errors.current_share else ""
    return [
        *_voltage_sentences(model),
        f"Capacity is within {100 * model.capacity_tolerance:.15g} % of the model's, and the OCV "
        f"within {tolerances.hysteresis_v:.15g} V of its curve, besides the errors above.",
        f"The current that drives the model is within {errors.current_a:.15g} A{share} of the "
        "reading. If the next sample is on time, it is the true mean current until then, balancing "
        "and self-discharge included; how the current varies about it is part of the voltage's "
        "error.",
        "The estimator is told the elapsed time. After a restore it is told the time from the last "
        "sample before the save to the next one, or that this is not known. A sample is on time "
        "unless it is flagged TIME_STEP, which allows "
        f"{shared.sample_time(model.operation)}. A late or early sample and a missing reading "
        "interrupt learning, and the claim outlasts them.",
        *_temperature_sentences(model),
        *shared.sampled_functions(model),
        "The runtime follows the documented step with the table's constants, in float32 or better "
        "and in the order written. Its rounding is budgeted.",
    ]


def _voltage_sentences(model: HealthModel) -> list[str]:
    block, windows, sentences = model.errors.block, model.windows, []
    if windows is None:
        sentences.append(
            f"Sensor plus model error is at most {model.errors.voltage_v:.15g} V in voltage, of "
            "any shape in time."
        )
    else:
        step_s = model.operation.sample_time_s
        sentences.append(
            "Take the voltage's error from the aged model, with the current's reading across R0. "
            f"Over any {round(windows.duration_s / step_s)} consecutive steps that are on time, "
            "pass it and that reading through a high-pass filter that starts at zero, and at each "
            f"step keeps exp(-{step_s:.15g} / {windows.filter_s:.15g}) of its output and adds its "
            f"input's change. If the filtered current has an RMS of {windows.least_a:.15g} A or "
            "more, the least-squares slope through zero of the error against it is within "
            "errors.block.steps.error_ohm at the mean SOC, times R0's last factor."
        )
    if block is not None:
        sentences.append(
            f"Over any {model.block_samples} consecutive samples that are on time, the mean "
            "voltage lies within errors.block of the aged model at the means, with the errors per "
            f"ampere multiplied by {model.health.resistance_range[1]:.15g}. The load is their mean "
            "of |current|, or the load of the block before if that is more, faded by "
            f"exp(-{block.duration_s:.15g} / {block.load_memory_s:.15g})."
        )
    return sentences


def _temperature_sentences(model: HealthModel) -> list[str]:
    text = f"The cell's temperature stays {shared.between(model.known_temperature_c)} degC"
    if not model.uses_temperature:
        return [f"{text}."] if model.operation.tested_temperature_c else []
    text += ", and did so before the start"
    if model.reads_temperature:
        text += (
            f". It is within {model.errors.temperature_c:.15g} K of the surface reading, and stays "
            "so until the next sample, if that is on time"
        )
    if model.by_steps or model.cell.ocv.temperature_c is not None:
        text += f". It changes by at most {model.health.max_heating_c_per_s:.15g} K/s"
    return [f"{text}."]
