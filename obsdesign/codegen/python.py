"""One Python file that needs only the standard library."""

import math

import numpy as np

from obsdesign.cell.arrays import to_arrays
from obsdesign.cell.check import Verdict
from obsdesign.cell.saved import SavedStates
from obsdesign.codegen.source import fill, nested


def render(verdict: Verdict, prefix: str) -> dict[str, str]:
    saved = SavedStates(verdict.table)
    values = to_arrays(verdict.table)._asdict() | {
        "rest_current_a": saved.rest_current_a,
        "rest_growth_per_s": saved.rest_growth_per_s,
    }
    constants = {name.upper(): literal(value) for name, value in values.items()}
    name = ascii(verdict.table.name)
    source = fill("observer.py", verdict, prefix, constants=constants, saved=saved, name=name)
    return {"observer.py": source}


def literal(value: object) -> str:
    """A number, or an array of them, in Python. NaN becomes None."""
    return nested(np.asarray(value).tolist(), _number, "[]")


def _number(value: float) -> str:
    return "None" if math.isnan(value) else repr(value)
