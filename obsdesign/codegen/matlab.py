"""A .mat file of tables, and the functions that run it in MATLAB or Octave."""

import io
from collections.abc import Mapping
from typing import Any, cast

import numpy as np
from scipy.io import savemat

from obsdesign.cell.arrays import to_arrays
from obsdesign.cell.check import Verdict
from obsdesign.codegen.source import fill
from obsdesign.proof.table import BaseTable

# The usual header holds the time of writing, so equal tables would give different files.
_HEADER = b"MATLAB 5.0 MAT-file, written by obsdesign".ljust(116)


def render(verdict: Verdict, prefix: str) -> dict[str, str | bytes]:
    return {
        "tables.mat": mat_file(verdict.table, to_arrays(verdict.table)._asdict()),
        **{file: fill(file, verdict, prefix) for file in ("init.m", "step.m")},
    }


def mat_file(table: BaseTable, values: Mapping[str, object]) -> bytes:
    """The values as arrays of doubles, with the table's `name_utf8` and `sha256`."""
    stream = io.BytesIO()
    numbers = {name: np.asarray(item, float) for name, item in values.items()}
    # Bytes, because MATLAB and Octave read a file's non-ASCII characters differently.
    name = np.frombuffer(table.name.encode(), np.uint8)
    variables = {**numbers, "name_utf8": name, "sha256": table.sha256}
    savemat(cast(Any, stream), variables, oned_as="row")  # its stubs know only paths
    return _HEADER + stream.getvalue()[len(_HEADER) :]
