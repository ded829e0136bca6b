"""Numbers as a report writes them. A bound is never rounded down."""

from collections.abc import Iterable

from obsdesign.core.formats import round_up

NONE = "\N{EN DASH}"


def bound_points(soc: float | None) -> str:
    return NONE if soc is None else f"{round_up(100 * soc):g}"


def plain_points(soc: float) -> str:
    """For a figure that was found or observed, and bounds nothing."""
    return f"{100 * soc:.3g}"


def span(low: float, high: float, digits: int = 4) -> str:
    return f"{low:.{digits}g} to {high:.{digits}g}"


def numbers(values: Iterable[float]) -> str:
    return ", ".join(f"{value:.4g}" for value in values)


def count(amount: int, noun: str) -> str:
    return f"1 {noun}" if amount == 1 else f"{amount} {noun}s"
