"""A pack table's numbers as the kernel reads them."""

from typing import Annotated, NamedTuple

import numpy as np

from obsdesign.core.arrays import Array
from obsdesign.core.rounding import float32_above
from obsdesign.pack.table import PackTable
from obsdesign.runtime.sampling import plausible_current_a


class PackArrays(NamedTuple):
    """docs/pack-proof.md explains those that the table stores."""

    tracks_min: bool
    tracks_max: bool
    sample_time_s: float
    step_range_s: tuple[float, float]
    current_range_a: tuple[float, float]
    plausible_current_a: float
    rest_current_a: float  # the largest reading that a pack without current can give
    plausible_range_v: tuple[float, float]
    coulombic_efficiency: float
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
    signs: Annotated[Array, "sides"]  # 1 for the minimum, -1 for the maximum
    tau_s: Annotated[Array, "pairs"]
    soc: Annotated[Array, "knots"]
    ocv_v: Annotated[Array, "knots"]
    soc_per_as: Annotated[Array, "cells"]
    resistances_ohm: Annotated[Array, "cells", "resistances"]  # R0, then each pair's


def to_arrays(table: PackTable) -> PackArrays:
    observer, lookup = table.observer, table.observer.lookup
    return PackArrays(
        tracks_min="min" in observer.sides,
        tracks_max="max" in observer.sides,
        sample_time_s=observer.sample_time_s,
        step_range_s=lookup.step_range_s,
        current_range_a=lookup.current_range_a,
        plausible_current_a=plausible_current_a(lookup.current_range_a),
        rest_current_a=float32_above(table.model.errors.current_a),
        plausible_range_v=lookup.plausible_range_v,
        coulombic_efficiency=lookup.coulombic_efficiency,
        gain=observer.gain,
        eps_v=observer.eps_v,
        switch_v=observer.switch_v,
        dwell_samples=observer.dwell_samples,
        **dict(observer.envelope),
        signs=np.array([1.0 if side == "min" else -1.0 for side in observer.sides]),
        tau_s=np.array(lookup.tau_s, float),
        soc=np.array(lookup.soc),
        ocv_v=np.array(lookup.ocv_v),
        soc_per_as=np.array(lookup.soc_per_as),
        resistances_ohm=np.array(lookup.resistances_ohm).T.copy(),
    )
