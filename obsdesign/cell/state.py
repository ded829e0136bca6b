"""What the single cell's kernel remembers, and what it reports. The order is the saved one."""

from typing import Annotated

from obsdesign.core.arrays import Array
from obsdesign.runtime.flags import Flag
from obsdesign.runtime.sampling import RUNNING
from obsdesign.runtime.structs import Field, Struct

NO_REGION = 255

FLAG_MEANINGS = {
    Flag.PAUSED: "no correction; charge was counted",
    Flag.BAD_READING: "a reading is missing or implausible",
    Flag.BAD_CURRENT: "the current is missing or implausible; taken as zero",
    Flag.TIME_STEP: "the elapsed time is outside the certified range",
    Flag.OUT_OF_LIMITS: "the current or temperature is outside the certified range",
    Flag.CONTRADICTION: "the readings contradict the assumptions",
    Flag.LONG_PAUSE: "corrections have been rarer than the claim assumes",
    Flag.UNPROVED: "no bound is proved until a restart; it is given as 1",
}


class State(Struct):
    soc: Annotated[float, Field("the estimate", compensated=True)]
    error_bound: Annotated[float, Field("the running bound", compensated=True)]
    current_a: Annotated[float, Field("held until the next sample")]
    temperature_c: Annotated[float, Field("likewise")]
    since_correction_s: Annotated[float, Field("the time since the last correction")]
    rc_v: Annotated[Array, Field("the voltage of each RC pair", "pairs")]
    rc_correction_v: Annotated[
        Array, Field("added after the next prediction", "pairs", only_if=lambda t: t.corrects_rc)
    ]
    corrections: Annotated[int, Field("in this stage, up to its samples", saved_as="I")]
    pause_debt: Annotated[
        int,
        Field(
            "rises with each pause, and falls with each correction",
            most=lambda t: t.most_pause_debt,
            only_if=lambda t: t.most_pause_debt > 0,
            saved_as="Q",
        ),
    ]
    segment: Annotated[
        int, Field("where the last search of the SOCs ended", most=lambda _: 1023, saved_as=None)
    ]
    region: Annotated[
        int, Field("from 0; 255 before the first estimate", most=lambda _: NO_REGION, saved_as="B")
    ]
    stage: Annotated[int, Field("from 0", most=lambda t: len(t.stages) - 1, saved_as="B")]
    phase: Annotated[
        int, Field("0: no SOC, 1: no sample yet, 2: running", most=lambda _: RUNNING, saved_as="B")
    ]
    unproved: Annotated[bool, Field("an assumption has failed since the start", saved_as="B")]


class Estimate(Struct):
    soc: Annotated[float, Field("at the instant of the sample, from 0 to 1")]
    soc_error_bound: Annotated[float, Field("proved under the assumptions; 1 when nothing is")]
