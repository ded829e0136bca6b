"""A pack table's `observer` section, and the estimator's state, as arrays for compiled code."""

import math
from typing import NamedTuple

import numpy as np

from obsdesign.cell.arrays import Flag, State
from obsdesign.core.arrays import Array
from obsdesign.pack.table import PackTable

FLAG_MEANINGS = {
    Flag.PAUSED: "no correction; charge was counted",
    Flag.BAD_READING: "a cell's voltage is missing or implausible",
    Flag.BAD_CURRENT: "the current is missing or implausible; taken as zero",
    Flag.TIME_STEP: "the elapsed time is outside the certified range",
    Flag.OUT_OF_LIMITS: "the current is outside the certified range",
    Flag.CONTRADICTION: "the voltages contradict the assumptions, and were set aside",
    Flag.UNPROVED: "no bound is proved until a restart; it is given as 1",
}


class PackArrays(NamedTuple):
    """The fields of `PackTables`, flattened."""

    signs: Array  # [side]: 1 for the minimum, -1 for the maximum
    sample_time_s: float
    gain: float
    eps_v: float
    switch_v: float
    dwell_samples: int
    radius: float
    margin: float
    drift: float
    rate: float
    transient: float
    transient_decay: float
    step_range_s: tuple[float, float]
    current_range_a: tuple[float, float]
    plausible_range_v: tuple[float, float]
    coulombic_efficiency: float
    soc: Array
    ocv_v: Array
    tau_s: Array
    soc_per_as: Array
    resistances_ohm: Array  # [cell, R0 then each pair]


STATE = np.dtype(
    [
        ("soc", "f8", 2),  # [side]; NaN until the first estimate
        ("filtered_a", "f8", 4),
        ("current_a", "f8"),
        ("since_correction_s", "f8"),
        ("envelope", "f8"),
        ("transient", "f8"),
        ("cell", "i8", 2),  # from 1; 0 until the first choice
        ("held", "i8", 2),  # corrections since the choice, up to dwell_samples
        ("started", "?"),
        ("lapsed", "?"),
    ],
    align=True,
)


def to_arrays(table: PackTable) -> PackArrays:
    observer, lookup = table.observer, table.observer.lookup
    fields = dict(observer) | dict(observer.envelope) | dict(lookup)
    fields |= {
        name: np.array(fields[name], float) for name in ("soc", "ocv_v", "tau_s", "soc_per_as")
    }
    fields["resistances_ohm"] = np.array(lookup.resistances_ohm).T.copy()
    fields["signs"] = np.array([1.0 if side == "min" else -1.0 for side in observer.sides])
    return PackArrays(**{name: fields[name] for name in PackArrays._fields})


def initial_state(arrays: PackArrays, soc: "float | Array | None") -> State:
    state: State = np.zeros(1, dtype=STATE)[0]
    state["soc"] = math.nan if soc is None else soc
    state["since_correction_s"] = arrays.sample_time_s
    state["envelope"], state["transient"] = 1.0, arrays.transient
    return state
