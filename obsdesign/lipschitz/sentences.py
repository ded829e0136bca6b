"""A general model's claim and its assumptions, in plain words."""

from collections.abc import Iterable, Sequence

from obsdesign.core.formats import duration, round_up
from obsdesign.lipschitz.model import Quantity, SystemInput, SystemState
from obsdesign.lipschitz.table import SystemTable
from obsdesign.proof.sentences import between


def name_regions(indices: range) -> str:
    if len(indices) == 1:
        return f"region {indices[0] + 1}"
    return f"regions {indices[0] + 1} to {indices[-1] + 1}"


def rounded_up(bound: float) -> str:
    return f"{round_up(bound):g}"


def _each(quantities: Sequence[Quantity], texts: Iterable[str]) -> str:
    pairs = zip(quantities, texts, strict=True)
    return ", ".join(f"{quantity.name} {quantity.amount(text)}" for quantity, text in pairs)


def _ranges(quantities: Sequence[SystemState | SystemInput]) -> str:
    return _each(quantities, (between(quantity.range) for quantity in quantities))


def state_claim(table: SystemTable) -> str:
    errors = _each(table.model.states, map(rounded_up, table.claim.error_bounds))
    when = "from the first sample on"
    if table.claim.settling_samples:
        when = f"once {duration(table.settling_time_s)} have passed"
    return f"Under the assumptions, {when}, no estimate is off by more than: {errors}."


def state_limits(table: SystemTable) -> str:
    errors = _each(table.model.states, map(rounded_up, table.claim.error_limits))
    return f"At no time is one off by more than: {errors}."


def list_assumptions(table: SystemTable) -> list[str]:
    """Everything that the claim needs. Stated limits appear in full, as rounding may widen them."""
    model, states, outputs = table.model, table.model.states, table.model.outputs
    margins = [
        rounded_up(limit) if state.margin is None else f"{state.margin:.15g}"
        for state, limit in zip(states, table.claim.error_limits, strict=True)
    ]
    sentences = [
        "Your functions are advance(x, u) = A x + f(x, u) and measure(x, u) = C x + h(x, u), with "
        "the table's A and C. They are continuous in x, and f and h keep to the bounds of the "
        f"region in which {model.scheduling} lies. Nothing has checked your functions.",
        "Those bounds hold within the states' ranges and, since an estimate may leave them, this "
        f"far beyond: {_each(states, margins)}. The first and the last region extend outward.",
        f"The true states stay in their ranges: {_ranges(states)}.",
    ]
    if model.inputs:
        sentences.append(
            f"The bounds hold for all inputs u that are passed: {_ranges(model.inputs)}."
        )
    if model.scheduling_rate_per_s is not None:
        rate = states[model.scheduled].amount(f"{model.scheduling_rate_per_s:.15g}")
        sentences.append(f"The true {model.scheduling} moves by at most {rate} per second.")
    return [
        *sentences,
        "With the true state and the inputs as passed, advance misses the next true state by at "
        f"most: {_each(states, (f'{s.disturbance:.15g}' for s in states))}.",
        "Likewise, measure misses each reading by at most: "
        f"{_each(outputs, (f'{o.disturbance:.15g}' for o in outputs))}.",
        "These disturbances may have any shape in time. They must also cover errors in the inputs, "
        "what sampling and timing jitter leave out, the rounding of the readings, and that in your "
        "functions at the estimate.",
        "At the first sample after a start or restart, the estimate is off by at most: "
        f"{_each(states, (f'{s.first_error:.15g}' for s in states))}.",
        f"The observer is stepped every {model.sample_time_s:.15g} s, no reading or input is "
        "missing, and the claim is about the sample instants.",
        "The runtime follows the documented step, in float64 or float32; its rounding is budgeted.",
    ]
