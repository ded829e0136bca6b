"""What the pack's kernel remembers, and what it reports. The order is the saved one."""

from typing import Annotated

from obsdesign.core.arrays import Array
from obsdesign.runtime.flags import Flag
from obsdesign.runtime.sampling import RUNNING
from obsdesign.runtime.structs import Counts, Field, Struct

FLAG_MEANINGS = {
    Flag.PAUSED: "no correction; charge was counted",
    Flag.BAD_READING: "a cell's voltage is missing or implausible",
    Flag.BAD_CURRENT: "the current is missing or implausible; taken as zero",
    Flag.TIME_STEP: "the elapsed time is outside the certified range",
    Flag.OUT_OF_LIMITS: "the current is outside the certified range",
    Flag.CONTRADICTION: "the voltages contradict the assumptions, and were set aside",
    Flag.UNPROVED: "no bound is proved until a restart; it is given as 1",
}


class State(Struct):
    soc: Annotated[Array, Field("the estimate of each extreme", "sides", compensated=True)]
    error_bound: Annotated[float, Field("the running bound", saved_upward=True)]
    transient: Annotated[float, Field("what the first RC voltages still add", saved_upward=True)]
    current_a: Annotated[float, Field("held until the next sample")]
    since_correction_s: Annotated[float, Field("the time since the last correction")]
    filtered_a: Annotated[Array, Field("the current through each pair's resistor", "pairs")]
    cell: Annotated[
        Counts,
        Field("from 1; 0 until chosen", "sides", most=lambda t: len(t.soc_per_as), saved_as="I"),
    ]
    held: Annotated[
        Counts,
        Field("corrections since then", "sides", most=lambda t: t.dwell_samples, saved_as="I"),
    ]
    phase: Annotated[
        int, Field("0: no SOC, 1: no sample yet, 2: running", most=lambda _: RUNNING, saved_as="I")
    ]
    unproved: Annotated[bool, Field("an assumption has failed since the start", saved_as="I")]


class Estimate(Struct):
    soc_min: Annotated[float, Field("the lowest SOC", only_if=lambda t: t.tracks_min)]
    soc_max: Annotated[float, Field("the highest SOC", only_if=lambda t: t.tracks_max)]
    soc_error_bound: Annotated[float, Field("proved under the assumptions; 1 when nothing is")]
    cell_min: Annotated[int, Field("from 1; 0 until chosen", only_if=lambda t: t.tracks_min)]
    cell_max: Annotated[int, Field("from 1; 0 until chosen", only_if=lambda t: t.tracks_max)]
