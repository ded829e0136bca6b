"""Assumptions that several families state in the same words, with their limits in full."""

from obsdesign.model.cell import Model, Operation

#: When an observer that has an SOC begins to predict, and so when its first errors are assumed.
AT_THE_START = (
    "At the first sample after a start or restart, valid or not (with no SOC yet, at the first "
    "valid one),"
)


def between(limits: tuple[float, float]) -> str:
    return f"between {limits[0]:.15g} and {limits[1]:.15g}"


def current_limits(operation: Operation) -> str:
    return (
        f"between {operation.max_charge_a:.15g} A of charge and "
        f"{operation.max_discharge_a:.15g} A of discharge"
    )


def sample_time(operation: Operation) -> str:
    return f"{operation.sample_time_s:.15g} s, give or take {100 * operation.timing_jitter:.15g} %"


def regular_samples(operation: Operation, runner: str) -> str:
    return (
        f"Samples come every {sample_time(operation)}; the {runner} is told the elapsed time, no "
        "reading is missing, and the claim is about the sample instants."
    )


def sampled_functions(model: Model) -> list[str]:
    return [
        f"The function given for {name} is within its table's sampling error, which was measured "
        "and not proved."
        for name in model.sampled_functions
    ]
