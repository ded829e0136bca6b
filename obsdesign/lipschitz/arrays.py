"""A general model's table as the kernel reads it."""

from typing import Annotated, NamedTuple

import numpy as np

from obsdesign.core.arrays import Array
from obsdesign.core.rounding import float32_outward, to_float32
from obsdesign.lipschitz.table import SystemTable


class SystemArrays(NamedTuple):
    """docs/general-models-proof.md explains those that the table stores. A range is (low, high)."""

    sample_time_s: float
    scheduling: int  # the state that the regions divide, from 0
    settling_samples: int
    enter: Annotated[Array, "regions", "ends"]
    leave: Annotated[Array, "regions", "ends"]
    dwell_samples: Annotated[Array, "regions"]
    gain: Annotated[Array, "regions", "states", "outputs"]
    plausible_states: Annotated[Array, "states", "ends"]
    input_ranges: Annotated[Array, "inputs", "ends"]
    innovation_limits: Annotated[Array, "outputs"]
    middles: Annotated[Array, "states"]  # of the ranges; they stand in for a first estimate
    error_bounds: Annotated[Array, "states"]
    error_limits: Annotated[Array, "states"]


def to_arrays(table: SystemTable) -> SystemArrays:
    model, observer, modes = table.model, table.observer, table.observer.regions
    return SystemArrays(
        sample_time_s=model.sample_time_s,
        scheduling=model.scheduled,
        settling_samples=table.claim.settling_samples,
        enter=np.array([mode.enter for mode in modes]),
        leave=np.array([mode.leave for mode in modes]),
        dwell_samples=np.array([mode.dwell_samples for mode in modes], float),
        gain=np.array([mode.gain for mode in modes]),
        plausible_states=np.array(observer.plausible_states),
        input_ranges=np.reshape([float32_outward(*item.range) for item in model.inputs], (-1, 2)),
        innovation_limits=np.array(observer.innovation_limits),
        middles=np.array([to_float32(sum(state.range) / 2) for state in model.states]),
        error_bounds=np.array(table.claim.error_bounds),
        error_limits=np.array(table.claim.error_limits),
    )
